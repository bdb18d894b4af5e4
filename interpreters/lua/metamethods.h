/* Shortcuts for the metamethods that a profile has seen. Each is an ordinary call, and so can be inlined. */
#ifndef LUAR_METAMETHODS_H
#define LUAR_METAMETHODS_H

#include "control.h"
#include "fields.h"

/* Finds the Lua function that `object` has for this event, at the node where it usually is. */
INLINE int find_metamethod(const Run *r, const TValue *object, TMS event, const Node **node) {
    const TString *key = r->unit->event_keys[event];
    Route route = RUFUS_USUAL(USUAL_METAMETHOD, luaR_survey_metamethod(object, key));
    if (!route) return 0;
    if (ttistable(object) && table_in(object)->metatable && getCcalls(r->L) < LUAI_MAXCCALLS - 1) {
        const Table *metatable = metatable_of(table_in(object));
        *node = node_for(&metatable->node[key_node_of(route)], key);
        if (has_node(metatable, key_node_of(route)) && *head_of(*node) == head_for(key, ctb(LUA_VLCL))) return 1;
    }
    rufus_cold();
    return 0;
}

/* Calls the function in `node` just past the registers, as `luaT_callTMres` does. Gives its result, or NULL if the
 * instruction was finished by Lua's own code, and the interpreter is to go on. */
INLINE const TValue *call_metamethod(Run *r, const Node *node, const TValue *a, const TValue *b) {
    int first = r->unit->registers;
    reg(r, first)->value_ = node->u.value_;
    settt_(reg(r, first), ctb(LUA_VLCL));
    setobj(r->L, reg(r, first + 1), a);
    setobj(r->L, reg(r, first + 2), b);
    r->L->top.p = slot_of(r, first + 3);
    r->ci->u.l.savedpc = r->pc;
    ptrdiff_t saved_func = savestack(r->L, r->func);
    r->L->nCcalls++;
    int count = entry_of_closure(reg(r, first))(r->L, slot_of(r, first), want_of(1, CIST_FRESH), r->ci->room);
    if (count < 1) {
        rufus_cold();
        if (count == PENDING) return luaR_finish_metamethod(r->L, r->ci), NULL;
        luaR_pad_results(restorestack(r->L, saved_func) + 1 + first, count, 1);
    }
    r->L->nCcalls--;
    set_frame(r, restorestack(r->L, saved_func));
    DISCARD(r->ci->u.l.savedpc);
    DISCARD(r->L->top);
    return reg(r, first);
}

/* OP_MMBIN and OP_MMBINK, whose result goes where that of the arithmetic before them would. */
INLINE Outcome arithmetic_by_metamethod(Run *r, OpCode op, const TValue *b) {
    const Node *node;
    int is_flipped = op == OP_MMBINK && GETARG_k(r->i);
    if (!find_metamethod(r, reg_a(r), GETARG_C(r->i), &node)) return step_slowly(r, op);
    const TValue *result = call_metamethod(r, node, is_flipped ? b : reg_a(r), is_flipped ? reg_a(r) : b);
    if (!result) return exit_with(r, PENDING);
    setobj(r->L, reg(r, GETARG_A(r->pc[-2])), result);
    return DONE;
}

/* OP_LT and OP_LE, and OP_EQ on two tables that are not the same. */
INLINE Outcome compare_by_metamethod(Run *r, OpCode op, const TValue *a, const TValue *b) {
    const Node *node;
    if (!find_metamethod(r, a, op == OP_EQ ? TM_EQ : op == OP_LT ? TM_LT : TM_LE, &node)) return step_slowly(r, op);
    const TValue *result = call_metamethod(r, node, a, b);
    if (!result) return exit_with(r, PENDING);
    return end_test(r, !l_isfalse(result) == GETARG_k(r->i));
}

#endif
