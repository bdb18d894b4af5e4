/* The calls that compiled code does not do by itself. */
#include "calls.h"

#include "builtins.h"
#include "ldebug.h"
#include "ldo.h"
#include "lfunc.h"
#include "lopcodes.h"
#include "lvm.h"
#include "unit.h"

#define TAIL __attribute__((musttail))

INLINE int nresults_of(unsigned want) { return (short)want; }

/* What an Entry returns after Lua's own code has ended a call, whose results start at `first`. */
INLINE int ended(lua_State *L, StkId first) { return L->hookmask || L->status != LUA_OK ? PENDING : L->top.p - first; }

void luaR_pad_results(StkId first, int count, int wanted) {
    for (; count < wanted; count++) setnilvalue(s2v(first + count));
}

/* Leaves the results of an Entry as Lua's own code expects them. They start at this offset in the stack. */
INLINE void adjust_results(lua_State *L, ptrdiff_t results, int count, int wanted) {
    StkId first = restorestack(L, results);
    luaR_pad_results(first, count, wanted);
    L->top.p = first + (wanted == LUA_MULTRET ? count : wanted);
}

/* Interprets `ci`, which was just pushed. */
INLINE int interpret(lua_State *L, CallInfo *ci, int room) {
    ptrdiff_t results = savestack(L, ci->func.p);
    ci->callstatus |= CIST_FRESH;
    ci->room = room;
    luaV_execute(L, ci);
    return ended(L, restorestack(L, results));
}

/* Takes back `ci`, which Lua's own code just pushed, and gives the call to the function's Entry. */
#define REENTER(ci)                                                                     \
    if (room < 0 || !luaR_can_enter(L, s2v(ci->func.p))) return interpret(L, ci, room); \
    L->ci = ci->previous;                                                               \
    TAIL return ci_func(ci)->p->entry(L, ci->func.p, want_of(ci->nresults, ci->callstatus), room)

int luaR_interpret(lua_State *L, StkId func, unsigned want, int room) {
    CallInfo *ci = luaD_precall(L, func, nresults_of(want));
    ci->callstatus = want >> 16;
    return interpret(L, ci, room);
}

int luaR_prepare_call(lua_State *L, StkId func, unsigned want, int room) {
    const Proto *p = getproto(s2v(func));
    StkId end = func + 1 + p->numparams;
    if (L->top.p < end && end < L->stack_last.p) {
        while (L->top.p < end) setnilvalue(s2v(L->top.p++));
        TAIL return p->entry(L, func, want, room);
    }
    CallInfo *ci = luaD_precall(L, func, nresults_of(want));
    ci->callstatus = want >> 16;
    REENTER(ci);
}

int luaR_try_yield(lua_State *L, StkId func, int nresults) {
    CallInfo *ci = L->ci->next;
    if (!is_builtin(s2v(func), YIELD) || !yieldable(L) || L->nCcalls != L->resumeCcalls || L->hookmask) return 0;
    if (!ci || L->stack_last.p - L->top.p <= LUA_MINSTACK) return 0;
    L->ci = ci;
    ci->func.p = func;
    ci->top.p = L->top.p + LUA_MINSTACK;
    ci->nresults = nresults;
    ci->callstatus = CIST_C;
    ci->u.c.k = NULL;
    ci->u2.nyield = L->top.p - func - 1;
    L->status = LUA_YIELD;
    return 1;
}

OUTLINE static int call_with_frame(lua_State *L, StkId func, unsigned want, int room) {
    if (luaR_try_yield(L, func, nresults_of(want))) return PENDING;
    CallInfo *ci = luaD_precall(L, func, nresults_of(want));
    if (!ci) return ended(L, L->ci->next->func.p);
    REENTER(ci);
}

int luaR_call_other(lua_State *L, StkId func, unsigned want, int room) {
    int count = luaR_call_builtin(L, func);
    if (count == DECLINED) TAIL return call_with_frame(L, func, want, room);
    for (; count < nresults_of(want); count++) setnilvalue(s2v(func + count));
    return count;
}

int luaR_tail_call(lua_State *L, StkId func, unsigned instruction, int room) {
    CallInfo *ci = L->ci;
    /* When it is resumed, the OP_RETURN that follows ends the frame. */
    if (luaR_try_yield(L, func, LUA_MULTRET)) return PENDING;
    int moved_by = GETARG_C(instruction) ? ci->u.l.nextraargs + GETARG_C(instruction) : 0;
    if (TESTARG_k(instruction)) luaF_closeupval(L, ci->func.p + 1);
    if (ttisLclosure(s2v(func))) {
        StkId first = ci->func.p - moved_by, to = first;
        for (; func < L->top.p; func++, to++) setobjs2s(L, to, func);
        L->top.p = to;
        L->ci = ci->previous;
        TAIL return getproto(s2v(first))->entry(L, first, want_of(ci->nresults, ci->callstatus | CIST_TAIL), room);
    }
    int count = luaR_call_builtin(L, func);
    if (count != DECLINED) L->top.p = func + count;
    else count = luaD_pretailcall(L, ci, func, L->top.p - func, moved_by);
    if (count >= 0) {
        ci->func.p -= moved_by;
        luaD_poscall(L, ci, count);
        return ended(L, ci->func.p);
    }
    REENTER(ci);
}

int luaR_resume(lua_State *L, Entry entry, int room) {
    const CallInfo *ci = L->ci;
    const Proto *p = ci_func(ci)->p;
    ptrdiff_t results = savestack(L, ci->func.p - (p->is_vararg ? ci->u.l.nextraargs + p->numparams + 1 : 0));
    int wanted = ci->nresults, count = entry(L, NULL, RESUME, room);
    if (count != PENDING) adjust_results(L, results, count, wanted);
    return count;
}

int luaR_enter(lua_State *L, int room) {
    CallInfo *ci = L->ci;
    const Proto *p = ci_func(ci)->p;
    if (room < 0 || !luaR_can_enter(L, s2v(ci->func.p))) return 0;
    if (ci->u.l.savedpc != p->code) {
        if (!site_at(p->unit, ci->u.l.savedpc)->resume_point) return 0;
        return luaR_resume(L, p->entry, room), 1;
    }
    L->ci = ci->previous;
    ptrdiff_t results = savestack(L, ci->func.p);
    int wanted = ci->nresults, count = p->entry(L, ci->func.p, want_of(wanted, ci->callstatus), room);
    if (count != PENDING) adjust_results(L, results, count, wanted);
    return 1;
}

void luaR_call_from_c(lua_State *L, StkId func, int nresults) {
    CallInfo *caller = L->ci;
    int room = caller->room - C_FRAMES;
    ptrdiff_t results = savestack(L, func);
    int count = getproto(s2v(func))->entry(L, func, want_of(nresults, CIST_FRESH), room);
    if (count != PENDING) {
        adjust_results(L, results, count, nresults);
    } else if (L->status == LUA_OK && L->ci != caller) {
        L->ci->room = room;
        luaV_execute(L, L->ci);
    }
}

void luaR_finish_metamethod(lua_State *L, CallInfo *caller) {
    if (L->ci != caller) {
        L->ci->room = caller->room - C_FRAMES;
        luaV_execute(L, L->ci);
    }
    L->nCcalls--;
    luaV_finishOp(L);
    L->top.p = caller->top.p;
}
