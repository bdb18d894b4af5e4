/* The slow paths for calls, returns and varargs. Their common cases call nothing else, and so save no registers. */
#include "lfunc.h"
#include "lopcodes.h"
#include "slow.h"

/* What `luaR_call` takes of the engine's stack, with `luaR_run_data` before it. */
enum { CALL_FRAME = 256 };

uintptr_t luaR_call(lua_State *L, const Site *site) {
    Instruction i = *site->pc;
    CallInfo *ci = L->ci;
    StkId func = ci->func.p + 1 + GETARG_A(i);
    int wanted = GETARG_C(i) - 1;
    ci->u.l.savedpc = site->pc + 1;
    if (GETARG_B(i)) L->top.p = func + GETARG_B(i);
    int count = entry_of(s2v(func))(L, func, want_of(wanted, 0), ci->room - CALL_FRAME);
    if (count == PENDING) return 0;
    func = ci->func.p + 1 + GETARG_A(i);
    L->top.p = func + padded(func, count, want_of(wanted, 0));
    return (uintptr_t)ci->func.p;
}

uintptr_t luaR_prepare_varargs(lua_State *L, const Site *site) {
    CallInfo *ci = L->ci;
    StkId func = ci->func.p, top = L->top.p;
    int parameters = GETARG_A(*site->pc), moved_by = top - func;
    if (L->stack_last.p - ci->top.p <= moved_by) TAIL return luaR_step(L, site);
    ci->u.l.nextraargs = moved_by - 1 - parameters;
    setobjs2s(L, top, func);
    for (int n = 1; n <= parameters; n++) {
        setobjs2s(L, top + n, func + n);
        setnilvalue(s2v(func + n));
    }
    ci->top.p += moved_by;
    return (uintptr_t)(ci->func.p = top);
}

uintptr_t luaR_get_varargs(lua_State *L, const Site *site) {
    Instruction i = *site->pc;
    const CallInfo *ci = L->ci;
    StkId func = ci->func.p, to = func + 1 + GETARG_A(i);
    int extra = ci->u.l.nextraargs, wanted = GETARG_C(i) - 1;
    int count = wanted == LUA_MULTRET || extra < wanted ? extra : wanted;
    if (L->stack_last.p - to <= count) TAIL return luaR_step(L, site);
    L->top.p = to + padded(to, move_values(to, func - extra, count), want_of(wanted, 0));
    return (uintptr_t)func;
}

OUTLINE static int close_and_return(lua_State *L, const Site *site) {
    CallInfo *ci = L->ci;
    if (L->tbclist.p <= ci->func.p) {
        luaF_closeupval(L, ci->func.p + 1);
        TAIL return luaR_return(L, site);
    }
    ci->callstatus |= CIST_FRESH;
    luaR_step(L, site);
    return L->hookmask ? PENDING : L->top.p - ci->func.p;
}

int luaR_return(lua_State *L, const Site *site) {
    Instruction i = *site->pc;
    const CallInfo *ci = L->ci;
    StkId base = ci->func.p + 1, first = base + GETARG_A(i);
    if (TESTARG_k(i) && (L->tbclist.p >= base || has_open_upvalues(L, base))) TAIL return close_and_return(L, site);
    L->ci = ci->previous;
    return move_values(results_of(ci, i), first, GETARG_B(i) ? GETARG_B(i) - 1 : L->top.p - first);
}
