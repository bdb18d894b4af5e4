/* Each handler is a function, and goes on to the next by a tail call through a constant table, as in CPython. */
#include "machine.h"

#include "exits.h"

#define PARAMS const Inst *code, const Inst *pc, uint64_t *frame, uint64_t top, int32_t fuel
#define HANDLER(name) static uint64_t name(PARAMS)
#define GO(to)                                                                                                         \
    do {                                                                                                               \
        pc = (to);                                                                                                     \
        rufus_update_context((uint32_t)(uintptr_t)pc);                                                                 \
        __attribute__((musttail)) return handlers[pc->op](code, pc, frame, top, fuel);                                 \
    } while (0)
#define SIMPLE(name, effect) HANDLER(name) { effect; GO(pc + 1); }
#define BINARY(name, op) SIMPLE(name, frame[pc->a] = compute(op, frame[pc->b], frame[pc->c]))
#define BRANCH(name, condition)                                                                                        \
    HANDLER(name) {                                                                                                    \
        if (!(condition)) GO(pc + 1);                                                                                  \
        if (--fuel <= 0) return top;                                                                                   \
        GO(code + pc->k);                                                                                              \
    }

typedef uint64_t (*Handler)(PARAMS);
static const Handler handlers[EXIT + 1];

OUT_OF_LINE void inspect(uint64_t *frame, uint32_t r) { frame[r] += frame[(r + 1) % REGISTERS]; }

HANDLER(do_return) { return (void)code, (void)pc, mix(top, frame[0]) + (uint32_t)fuel; }
HANDLER(do_switch) { GO(pc + 1 + rufus_specialize_value((uint32_t)frame[pc->a] % pc->k, 0, pc->k - 1)); }
SIMPLE(do_const, frame[pc->a] = pc->k)
SIMPLE(do_move, frame[pc->a] = frame[pc->b])
SIMPLE(do_load, frame[pc->a] = state.heap[frame[pc->b] % HEAP])
SIMPLE(do_store, state.heap[frame[pc->b] % HEAP] = frame[pc->a])
SIMPLE(do_push, top = mix(top, frame[pc->a]))
SIMPLE(do_pop, frame[pc->a] = top)
SIMPLE(do_pick, frame[pc->a] = frame[frame[pc->b] % REGISTERS])
SIMPLE(do_inspect, inspect(frame, pc->a))
SIMPLE(do_exit, (frame[pc->a] = pc->c % 2 ? exit_in_callee(frame[pc->b], pc) : exit_if_odd(frame[pc->b]), after_exit()))
BINARY(do_add, ADD)
BINARY(do_sub, SUB)
BINARY(do_mul, MUL)
BINARY(do_shift, SHIFT)
BINARY(do_less, LESS)
BINARY(do_divide, DIVIDE)
BINARY(do_convert, CONVERT)
BRANCH(do_jump, 1)
BRANCH(do_jump_if, frame[pc->a] & 1)
BRANCH(do_jump_less, frame[pc->a] < frame[pc->b])

static const Handler handlers[EXIT + 1] = {
    do_return, do_const, do_move, do_add, do_sub, do_mul, do_shift, do_less, do_divide, do_convert, do_load, do_store,
    do_jump, do_jump_if, do_jump_less, do_switch, do_push, do_pop, do_pick, do_inspect, do_add, do_exit,
};

EXPORT("run") uint64_t run(const Inst *code, uint64_t x, uint64_t y, int32_t fuel) {
    rufus_const_memory(handlers, sizeof handlers);
    state.frame[0] = x;
    rufus_push_context((uint32_t)(uintptr_t)code);
    uint64_t result = handlers[code->op](code, code, state.frame, y, fuel);
    rufus_pop_context();
    return result;
}
