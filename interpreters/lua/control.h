/* Shortcuts for the opcodes that call and return. */
#ifndef LUAR_CONTROL_H
#define LUAR_CONTROL_H

#include "access.h"
#include "iteration.h"

/* Leaves `wanted` results from register `a` on, where there are `count`. */
INLINE Outcome adjust_results(Run *r, int a, int count, int wanted) {
    if (wanted == LUA_MULTRET) r->L->top.p = slot_of(r, a + count);
    else UNROLLED(n, wanted - count) setnilvalue(reg(r, a + count + n));
    return DONE;
}

INLINE Entry entry_of_closure(const TValue *callee) {
    return OBJECT(Proto, OBJECT(LClosure, clLvalue(callee))->p)->entry;
}

INLINE const Entry *expected_callee(const Run *r) { return r->site->builtin ? NULL : r->site->callee; }

INLINE int call_entry(Run *r, int a, unsigned want, int is_usually_lua) {
    /* The entry of the builtin that the site expects takes any callee. But a profile can do more for a Lua function. */
    if (r->site->builtin > LAST_INLINE && r->site->entry && !is_usually_lua && !rufus_profile_recording())
        return r->site->entry(r->L, slot_of(r, a), want, r->ci->room);
    Entry entry = luaR_call_other;
    if (ttisLclosure(reg(r, a))) entry = entry_of_closure(reg(r, a));
    else if (expected_callee(r)) rufus_cold();
    /* A text that a training run interprets is compiled with its profile, so this call is not counted. */
    if (rufus_profile_recording() && entry == luaR_interpret)
        return luaR_interpret(r->L, slot_of(r, a), want, r->ci->room);
    return RUFUS_EXPECT(entry, expected_callee(r))(r->L, slot_of(r, a), want, r->ci->room);
}

/* Calls register `a`, with the arguments up to L->top. */
INLINE Outcome call(Run *r, int a, int wanted) {
    int is_usually_lua = RUFUS_USUAL(USUAL_CALLEE, ttisLclosure(reg(r, a)));
    r->ci->u.l.savedpc = r->pc;
    ptrdiff_t saved_func = savestack(r->L, r->func);
    int count = call_entry(r, a, want_of(wanted, 0), is_usually_lua);
    /* The first way is longer, but shows that an inlined callee has not moved the stack. */
    int may_inline = expected_callee(r) || rufus_profile_trusted();
    StkId func = may_inline ? restorestack(r->L, saved_func) : r->ci->func.p;
    if (count < (wanted > 0 ? wanted : 0)) {
        if (wanted <= 0 || count < 0) return exit_with(r, PENDING);
        if (wanted == 1) setnilvalue(s2v(func + 1 + a));
        else luaR_pad_results(func + 1 + a, count, wanted);
    }
    set_frame(r, func);
    DISCARD(r->ci->u.l.savedpc);
    if (wanted == LUA_MULTRET) r->L->top.p = slot_of(r, a + count);
    else DISCARD(r->L->top);
    return DONE;
}

/* Does the call here, if it is to the builtin that the site expects. If not, the rest of the site is cold. */
INLINE int call_builtin(Run *r, int wanted) {
    int a = GETARG_A(r->i), b = GETARG_B(r->i);
    Builtin builtin = r->site->builtin;
    if (!is_inline(builtin)) return 0;
    if (ttislcf(reg(r, a)) && fvalue(reg(r, a)) == r->site->function) {
        int nargs = b ? b - 1 : r->L->top.p - slot_of(r, a + 1);
        if (builtin == IPAIRS || builtin == PAIRS) {
            if (nargs && (builtin == IPAIRS || (ttistable(reg(r, a + 1)) && !table_in(reg(r, a + 1))->metatable)))
                return adjust_results(r, a, start_loop(slot_of(r, a), r->site->iterator, builtin), wanted), 1;
        } else if (inline_builtin(builtin, r->L, slot_of(r, a), nargs, wanted) != DECLINED) {
            return adjust_results(r, a, 1, wanted), 1;
        }
    }
    rufus_cold();
    return 0;
}

INLINE void end_arguments(Run *r) {
    if (GETARG_B(r->i)) r->L->top.p = slot_of(r, GETARG_A(r->i) + GETARG_B(r->i));
}

INLINE Outcome ordinary_call(Run *r) {
    int wanted = GETARG_C(r->i) - 1;
    if (call_builtin(r, wanted)) return DONE;
    end_arguments(r);
    return call(r, GETARG_A(r->i), wanted);
}

/* Whether this return or tail call has upvalues to close or varargs to drop. */
INLINE int must_tidy(const Run *r) { return TESTARG_k(r->i) || GETARG_C(r->i); }

/* Moves `count` registers, from A on, down to the function's own slot, and pops the frame. */
INLINE void pop_frame(Run *r, int count) {
    UNROLLED(n, count) setobj(r->L, reg(r, n - 1), reg(r, GETARG_A(r->i) + n));
    keep_slots(r, count);
    r->L->ci = r->caller;
    rufus_discard(r->ci, offsetof(CallInfo, previous));
    rufus_discard(&r->ci->u, sizeof *r->ci - offsetof(CallInfo, u));
    DISCARD(r->L->top);
}

/* Replaces this frame by that of the closure in register A. `count` includes that. */
INLINE Outcome tail_call_closure(Run *r, int count) {
    exit_to(r, entry_of_closure(reg_a(r)), r->func, want_of(r->ci->nresults, r->ci->callstatus | CIST_TAIL));
    pop_frame(r, count);
    r->L->top.p = r->func + count;
    return EXIT;
}

INLINE Outcome tail_call(Run *r) {
    int count = GETARG_B(r->i);
    /* The OP_RETURN that follows a tail call passes on a builtin's results. */
    if (call_builtin(r, LUA_MULTRET)) return DONE;
    if (r->site->builtin > LAST_INLINE && ttislcf(reg_a(r)))
        return end_arguments(r), call(r, GETARG_A(r->i), LUA_MULTRET);
    if (!must_tidy(r) && !r->site->builtin && ttisLclosure(reg_a(r))) {
        StkId first = slot_of(r, GETARG_A(r->i));
        unsigned most = r->unit->registers - GETARG_A(r->i);
        unsigned expected = count ? (unsigned)count : RUFUS_USUAL(USUAL_COUNT, r->L->top.p - first);
        if (count || (expected && expected <= most && r->L->top.p == first + expected))
            return tail_call_closure(r, expected);
    }
    end_arguments(r);
    r->ci->u.l.savedpc = r->pc;
    return exit_to(r, luaR_tail_call, slot_of(r, GETARG_A(r->i)), r->i);
}

INLINE Outcome return_values(Run *r, int count) {
    pop_frame(r, count);
    return exit_with(r, count);
}

INLINE Outcome general_return(Run *r) {
    int count = GETARG_B(r->i) - 1;
    if (!must_tidy(r) && count != LUA_MULTRET) return return_values(r, count);
    if (!must_tidy(r) && r->L->top.p == slot_of(r, GETARG_A(r->i) + 1)) return return_values(r, 1);
    return exit_with(r, luaR_return(r->L, r->site));
}

INLINE Outcome start_iteration(Run *r) {
    int closing = GETARG_A(r->i) + 3;
    if (!l_isfalse(reg(r, closing))) {
        rufus_cold();
        r->ci->u.l.savedpc = r->pc;
        r->L->top.p = r->ci->top.p;
        luaF_newtbcupval(r->L, slot_of(r, closing));
    }
    r->pc += GETARG_Bx(r->i);
    return DONE;
}

/* One turn of `ipairs`, within the array part or at its end. */
INLINE int next_element(Run *r, int a) {
    if (!ttislcf(reg(r, a)) || fvalue(reg(r, a)) != r->site->function) return 0;
    if (!ttistable(reg(r, a + 1)) || !ttisinteger(reg(r, a + 2))) return 0;
    Table *t = table_in(reg(r, a + 1));
    lua_Integer index = intop(+, ivalue(reg(r, a + 2)), 1);
    if (!in_array(t, index) || isempty(slot_at(t, index)))
        return PRIVATE(luaR_ends_sequence(t, index)) && return_nil(slot_of(r, a + 4));
    setobj(r->L, reg(r, a + 5), slot_at(t, index));
    setivalue(reg(r, a + 4), index);
    return 1;
}

INLINE Outcome iterate(Run *r) {
    int a = GETARG_A(r->i), wanted = GETARG_C(r->i);
    if (r->site->builtin) {
        if (r->site->builtin == NEXT ? luaR_next_in_loop(slot_of(r, a)) : next_element(r, a))
            return adjust_results(r, a + 4, 2, wanted);
        rufus_cold();
    }
    for (int n = 0; n < 3; n++) setobj(r->L, reg(r, a + 4 + n), reg(r, a + n));
    r->L->top.p = slot_of(r, a + 7);
    return call(r, a + 4, wanted);
}

#endif
