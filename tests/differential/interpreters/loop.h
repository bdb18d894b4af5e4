/* The interpreter loop. A shape defines where values live, with the macros below, and then includes this.
 *
 * ENTER and LEAVE frame a run. GET and SET take a register that the bytecode names, and GET_ANY one that is computed.
 * CALL_OUT runs code that reads and writes the frame. The rest have defaults. */

#ifndef CONTEXT
#define CONTEXT(verb, ...) rufus_##verb##_context(__VA_ARGS__)
#define CASE_OF(value, count) rufus_specialize_value(value, 0, (count) - 1)
#endif
#ifndef COMPUTE
#define COMPUTE(op, a, b, c) SET(a, compute(op, GET(b), GET(c)))
#define COPY(a, b) SET(a, GET(b))
#endif
#ifndef PUSH_AT
#define PUSH_AT(slot, value) (WORD(slot, 2) = (value))
#define POP_AT(slot) WORD(slot, 2)
#endif
#ifndef CONSTANT
#define CONSTANT(i) (i).k
#endif
#ifndef EXIT_IN_CALLEE
#define EXIT_IN_CALLEE exit_in_callee
#endif
#ifndef SUM_UP_TO
#define SUM_UP_TO(last) (GET(0) + GET(last))
#endif

EXPORT("run") uint64_t run(const Inst *code, uint64_t x, uint64_t y, int32_t fuel) {
    const Inst *pc = code;
    uint32_t depth = 0;
    ENTER();
    SET(0, x);
    SET(1, y);
    CONTEXT(push, (uint32_t)(uintptr_t)pc);
    for (;;) {
        Inst i = *pc++;
        switch (i.op) {
        case CONST: SET(i.a, CONSTANT(i)); break;
        case MOVE: COPY(i.a, i.b); break;
        case ADD: COMPUTE(ADD, i.a, i.b, i.c); break;
        case SUB: COMPUTE(SUB, i.a, i.b, i.c); break;
        case MUL: COMPUTE(MUL, i.a, i.b, i.c); break;
        case SHIFT: COMPUTE(SHIFT, i.a, i.b, i.c); break;
        case LESS: COMPUTE(LESS, i.a, i.b, i.c); break;
        case DIVIDE: COMPUTE(DIVIDE, i.a, i.b, i.c); break;
        case CONVERT: COMPUTE(CONVERT, i.a, i.b, i.b); break;
        case LOAD: SET(i.a, WORD(&state.heap[rufus_profile_value(GET(i.b) % HEAP)], 1)); break;
        case STORE: {
            uint32_t index = GET(i.b) % HEAP, usual = RUFUS_USUAL(0, index);
            if (usual && rufus_profile_trusted() && usual == index) WORD(&state.heap[usual], 1) = GET(i.a);
            else WORD(&state.heap[index], 1) = GET(i.a);
            break;
        }
        case JUMP_IF:
            if (GET(i.a) & 1) goto jump;
            break;
        case JUMP_LESS:
            if (GET(i.a) < GET(i.b)) goto jump;
            break;
        case JUMP:
        jump:
            if (--fuel <= 0) goto done;
            pc = code + i.k;
            break;
        case SWITCH: pc += CASE_OF((uint32_t)GET(i.a) % i.k, i.k); break;
        case PUSH:
            if (depth < STACK) PUSH_AT(&stack[depth++], GET(i.a));
            break;
        case POP:
            if (depth > 0) SET(i.a, POP_AT(&stack[--depth]));
            break;
        case PICK: SET(i.a, GET_ANY((uint32_t)GET(i.b) % REGISTERS)); break;
        case INSPECT: CALL_OUT(i.a); break;
        case SUM: SET(i.a, SUM_UP_TO(i.b)); break;
#ifdef HAS_EXITS
        case EXIT: {
            uint64_t value = GET(i.b);
            value = i.c % 2 ? EXIT_IN_CALLEE(value, pc - 1) : exit_if_odd(value);
            SET(i.a, value);
            after_exit();
            break;
        }
#endif
        default: goto done;
        }
        CONTEXT(update, (uint32_t)(uintptr_t)pc);
    }
done:
    CONTEXT(pop);
    uint64_t result = mix(mix(mix(GET(0), GET(1)), mix(GET(2), GET(3))), depth);
    LEAVE();
    return result;
}
