/* Included by lvm.c just above its main loop. It redefines the loop's macros so that one body serves four modes. */
#include "bytecode.h"
#include "data.h"
#include "hot.h"
#include "shortcuts.h"

/* Last, since it redefines functions. */
#include "handlers.h"

/* COUNTING interprets too, and looks for what is hot.
 * A mode from STEP on does one instruction, with the opcode `mode - STEP`, or with any if it is ANY_STEP. */
enum { INTERPRETED, COUNTING, COMPILED, STEP, ANY_STEP = STEP + NUM_OPCODES };

#define INTERPRETING (mode <= COUNTING)

/* Goes on with whatever frame is left, if `enters` ran this one in compiled code. */
#define vmhandover(enters) {                                                  \
    const CallInfo *last = ci->callstatus & CIST_FRESH ? ci->previous : NULL; \
    if (enters) {                                                             \
        if (L->ci == last || L->status != LUA_OK) return;                     \
        ci = L->ci;                                                           \
        goto startfunc;                                                       \
    }                                                                         \
}

/* The interpreter hands each frame that it starts or returns to over to compiled code, if there is some. */
#define vmenter()                                                                       \
    if (INTERPRETING) {                                                                 \
        ci->room = run->room;                                                           \
        if (mode == COUNTING) luaR_count_call(L, ci);                                   \
        if (ci_func(ci)->p->unit && run->room >= 0) vmhandover(luaR_enter(L, run->room)); \
    } else {                                                                            \
        trap = 0;                                                                       \
    }

#define vmstart() ({                       \
    if (mode >= STEP) pc = run->site->pc;  \
    if (mode == COMPILED) {                \
        k = (TValue *)run->unit->k;        \
        pc = run->pc;                      \
        rufus_push_context((uintptr_t)pc); \
    }                                      \
})

/* Whether a step includes the instruction at `pc`: the call of arithmetic's metamethod, or more data. */
INLINE int step_goes_on(const lua_State *L, const Site *site, const Instruction *pc) {
    if (is_metamethod_call(*pc)) return 1;
    return site->starts_data && pc < site->data_end && GET_OPCODE(*pc) != OP_CALL && !L->hookmask;
}

#define vmnext() ({                                                              \
    if (mode == COMPILED) {                                                      \
        rufus_update_context((uintptr_t)pc);                                     \
    } else if (mode == ANY_STEP && step_goes_on(L, run->site, pc)) {             \
        base = ci->func.p + 1;                                                   \
    } else if (mode >= STEP) {                                                   \
        savepc(L);                                                               \
        return;                                                                  \
    }                                                                            \
})

/* After so many turns, provisional code asks whether it is outdated. */
INLINE int provisional_turns(void) { return 16 * luaR_threshold; }

/* Whether the interpreter is to go on at `pc`. It enters again at the next turn, and then finds any newer code. */
INLINE int hands_back(Run *run, const Instruction *pc) {
    if (pc >= run->first && pc <= run->last) {
        if (!run->is_provisional || !run->site->is_loop_head || run->turns_left-- > 0) return 0;
        rufus_cold();
        run->turns_left = provisional_turns();
        if (!rufus_tier_outdated(run->slot)) return 0;
    }
    run->ci->u.l.savedpc = pc;
    /* At the first instruction, the frame is taken for a call, with the arguments up to L->top. */
    run->L->top.p = run->ci->top.p;
    return exit_with(run, PENDING), 1;
}

INLINE Outcome run_data(Run *run) {
    StkId func = (StkId)luaR_run_data(run->L, run->site);
    if (!func) return exit_with(run, PENDING);
    set_frame(run, func);
    run->pc = run->site->data_end;
    return DONE;
}

/* Moves are the commonest instructions, and come in rows. A branch for them is easier to predict than the dispatch. */
INLINE const Instruction *after_moves(StkId base, const Instruction *pc) {
    for (; GET_OPCODE(*pc) == OP_MOVE; pc++)
        setobjs2s(cast(lua_State *, NULL), base + GETARG_A(*pc), base + GETARG_B(*pc));
    return pc;
}

#undef vmfetch
#define vmfetch() {                                         \
    if (INTERPRETING && l_unlikely(trap)) {                 \
        trap = luaG_traceexec(L, pc);                       \
        updatebase(ci);                                     \
    }                                                       \
    if (INTERPRETING && !trap) pc = after_moves(base, pc);  \
    if (mode == COMPILED) {                                 \
        run->site = site_at(run->unit, pc);                 \
        keep_live_registers(run, pc);                       \
        if (hands_back(run, pc)) return;                    \
        if (run->site->starts_data) {                       \
            if (run_data(run) == EXIT) return;              \
            pc = run->pc;                                   \
            continue;                                       \
        }                                                   \
        base = run->func + 1;                               \
        cl = clLvalue(s2v(run->func));                      \
    }                                                       \
    i = *pc++;                                              \
}

#undef vmdispatch
#define vmdispatch(o) OpCode op; switch (mode >= STEP && mode < ANY_STEP ? (OpCode)(mode - STEP) : (o))

/* Acts on the Outcome of a shortcut. */
#define vmtry(attempt) {           \
    run->pc = pc, run->i = i;      \
    Outcome outcome = (attempt);   \
    pc = run->pc;                  \
    if (outcome == EXIT) return;   \
    if (outcome == DONE) continue; \
}

INLINE int may_jump_back(OpCode op) {
    return (op >= OP_JMP && op <= OP_TESTSET) || op == OP_FORLOOP || (op >= OP_TFORPREP && op <= OP_TFORLOOP);
}

#undef vmcase
#define vmcase(l)                                               \
    case l:                                                     \
        op = l;                                                 \
        if (mode == COUNTING && may_jump_back(l)) run->pc = pc; \
        if (mode == COMPILED) vmtry(shortcut(run, op));

/* A jump back is a turn of a loop. The other instructions count nothing. */
#undef vmbreak
#define vmbreak {                                                                                        \
    if (mode == COUNTING && may_jump_back(op) && pc < run->pc && l_unlikely(--cl->p->turns_left <= 0)) { \
        savepc(L);                                                                                       \
        vmhandover(luaR_hot_turn(L, run->room));                                                         \
    }                                                                                                    \
    break;                                                                                               \
}

/* Whatever Lua protects is a slow path of compiled code, which therefore never has to look for a trap. */
#undef Protect
#define Protect(exp) ({                                \
    if (mode == COMPILED) vmtry(step_slowly(run, op)); \
    savestate(L, ci), (exp), updatetrap(ci);           \
})

#undef updatetrap
#define updatetrap(ci) (trap = mode == COMPILED ? 0 : ci->u.l.trap)

#undef savestate
#define savestate(L, ci) (mode == COMPILED ? (void)0 : (void)(savepc(L), L->top.p = ci->top.p))

/* Where this fails, the next instruction is the call of a metamethod. */
#undef tonumberns
#define tonumberns(o, n)                               \
    (ttisfloat(o)     ? ((n) = fltvalue(o), 1)         \
     : ttisinteger(o) ? ((n) = cast_num(ivalue(o)), 1) \
                      : (mode == COMPILED ? rufus_cold() : (void)0, 0))

#define floatforloop(ra) (mode == COMPILED && !run->site->over_floats ? rufus_cold() : (void)0, floatforloop(ra))

/* A register never holds the variants of nil that mark empty slots. */
#undef l_isfalse
#define l_isfalse(o) (rawtt(o) <= LUA_VFALSE)

/* fmod works a bit at a time, and most operands are whole. */
OUTLINE static lua_Number float_mod(lua_Number a, lua_Number b) {
    if (a > 0 && b > 0 && a < 0x1p63 && b < 0x1p63 && floor(a) == a && floor(b) == b)
        return (lua_Integer)a % (lua_Integer)b;
    return luaV_modf(NULL, a, b);
}

#define luaV_modf(L, a, b) (mode == COMPILED ? PRIVATE(float_mod(a, b)) : float_mod(a, b))
#define pow(a, b) (mode == COMPILED ? PRIVATE(pow(a, b)) : pow(a, b))
