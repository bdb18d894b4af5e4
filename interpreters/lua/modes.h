/* Included by lvm.c just above its main loop. It redefines the loop's macros so that one body serves four modes. */
#include "bytecode.h"
#include "data.h"
#include "hot.h"
#include "shortcuts.h"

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

/* A jump back is a turn of a loop. */
#define vmnext() ({                                                              \
    if (mode == COMPILED) {                                                      \
        rufus_update_context((uintptr_t)pc);                                     \
    } else if (mode == COUNTING && pc <= run->pc && --cl->p->heat <= 0) {        \
        savepc(L);                                                               \
        vmhandover(luaR_hot_turn(L, run->room));                                 \
    } else if (mode == ANY_STEP && step_goes_on(L, run->site, pc)) {             \
        base = ci->func.p + 1;                                                   \
    } else if (mode >= STEP) {                                                   \
        savepc(L);                                                               \
        return;                                                                  \
    }                                                                            \
})

/* Whether the interpreter is to go on at `pc`. It enters again at the next turn, and then finds any newer code. */
INLINE int hands_back(Run *run, const Instruction *pc) {
    if (pc >= run->first && pc <= run->last) {
        if (!run->is_provisional || !run->site->is_loop_head || run->turns_left-- > 0) return 0;
        rufus_cold();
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
    for (; GET_OPCODE(*pc) == OP_MOVE; pc++) setobjs2s(cast(lua_State *, NULL), base + GETARG_A(*pc), base + GETARG_B(*pc));
    return pc;
}

#undef vmfetch
#define vmfetch() {                                         \
    if (INTERPRETING && l_unlikely(trap)) {                 \
        trap = luaG_traceexec(L, pc);                       \
        updatebase(ci);                                     \
    }                                                       \
    if (INTERPRETING && !trap) pc = after_moves(base, pc);  \
    if (mode == COUNTING) run->pc = pc;                     \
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

/* As `luaD_precall`, with the shortcuts of the builtins. */
INLINE CallInfo *luaR_precall(lua_State *L, StkId func, int nresults) {
    if (ttisLclosure(s2v(func))) return push_lua_frame(L, func, nresults);
    Builtin builtin = builtin_of(s2v(func));
    if (!builtin || L->hookmask) return luaD_precall(L, func, nresults);
    ptrdiff_t results = savestack(L, func);
    int count = luaR_builtin_entries[builtin](L, func, want_of(nresults, 0), L->ci->room);
    if (count != PENDING) L->top.p = restorestack(L, results) + count;
    return NULL;
}

/* The common cases of three more functions that the interpreter calls. */
INLINE void finish_call(lua_State *L, CallInfo *ci, int count) {
    if (L->hookmask) return luaD_poscall(L, ci, count);
    int wanted = ci->nresults == LUA_MULTRET ? count : ci->nresults;
    padded(ci->func.p, move_values(ci->func.p, L->top.p - count, count), want_of(wanted, 0));
    L->top.p = ci->func.p + wanted;
    L->ci = ci->previous;
}

INLINE const TValue *get_short_string(Table *t, TString *key) {
    static const TValue ABSENT = {ABSTKEYCONSTANT};
    const Node *node = find_node(t, key);
    return node ? gval(node) : &ABSENT;
}

INLINE void finish_set(lua_State *L, const TValue *object, TValue *key, TValue *value, const TValue *slot) {
    if (!slot || !checktag(slot, LUA_VEMPTY) || hvalue(object)->metatable) return luaV_finishset(L, object, key, value, slot);
    setobj2t(L, (TValue *)slot, value);
    invalidateTMcache(hvalue(object));
    luaC_barrierback(L, gcvalue(object), value);
}

#define luaD_poscall finish_call
#define luaH_getshortstr get_short_string
#define luaV_finishset finish_set

#undef vmcase
#define vmcase(l) \
    case l:       \
        op = l;   \
        if (mode == COMPILED) vmtry(shortcut(run, op));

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
