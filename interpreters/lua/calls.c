/* The calls that compiled code does not do by itself. */
#include "calls.h"

#include "builtins.h"
#include "lapi.h"
#include "ldebug.h"
#include "ldo.h"
#include "lvm.h"
#include "unit.h"
#include "unwinding.h"

/* What an Entry returns after Lua's own code has ended a call, whose results start at `first`. */
INLINE int ended(lua_State *L, StkId first) { return L->hookmask || L->status != LUA_OK ? PENDING : L->top.p - first; }

void luaR_pad_results(StkId first, int count, int wanted) { padded(first, count, want_of(wanted, 0)); }

/* Leaves the results of an Entry as Lua's own code expects them. They start at this offset in the stack. */
INLINE void leave_results(lua_State *L, ptrdiff_t results, int count, int wanted) {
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
    CallInfo *ci = push_lua_frame(L, func, nresults_of(want));
    ci->callstatus = want >> 16;
    return interpret(L, ci, room);
}

OUTLINE static int make_room(lua_State *L, StkId func, unsigned want, int room) {
    CallInfo *ci = luaD_precall(L, func, nresults_of(want));
    ci->callstatus = want >> 16;
    REENTER(ci);
}

int luaR_prepare_call(lua_State *L, StkId func, unsigned want, int room) {
    const Proto *p = getproto(s2v(func));
    StkId top = L->top.p, end = func + 1 + p->numparams;
    if (top >= end || end >= L->stack_last.p) TAIL return make_room(L, func, want, room);
    _Pragma("nounroll") for (; top < end; top++) setnilvalue(s2v(top));
    L->top.p = end;
    TAIL return p->entry(L, func, want, room);
}

/* Puts the `__call` of the value at `func` below it, if that is a function and there is room. */
INLINE int insert_call_metamethod(lua_State *L, StkId func) {
    const TValue *method = luaT_gettmbyobj(L, s2v(func), TM_CALL);
    if (!ttisfunction(method) || L->top.p + 1 >= L->stack_last.p) return 0;
    for (StkId to = L->top.p++; to > func; to--) setobjs2s(L, to, to - 1);
    setobj2s(L, func, method);
    return 1;
}

INLINE int is_callable(lua_State *L, const TValue *value) {
    return ttisfunction(value) || !ttisnil(luaT_gettmbyobj(L, value, TM_CALL));
}

/* For a callee that is no function, or a stack that must grow. */
OUTLINE static int call_generally(lua_State *L, StkId func, unsigned want, int room) {
    if (!ttisfunction(s2v(func)) && insert_call_metamethod(L, func))
        TAIL return entry_of(s2v(func))(L, func, want, room);
    if (!is_callable(L, s2v(func))) return luaR_raise_call_error(L, s2v(func)), PENDING;
    ptrdiff_t results = savestack(L, func);
    CallInfo *ci = luaD_precall(L, func, nresults_of(want));
    if (!ci) return ended(L, restorestack(L, results));
    REENTER(ci);
}

int luaR_call_c(lua_State *L, StkId func, unsigned want, int room) {
    const TValue *callee = s2v(func);
    CallInfo *ci = L->ci->next;
    StkId top = L->top.p + LUA_MINSTACK;
    if (!(ttislcf(callee) || ttisCclosure(callee)) || !ci || top >= L->stack_last.p)
        TAIL return call_generally(L, func, want, room);
    ci->func.p = func;
    ci->top.p = top;
    ci->nresults = nresults_of(want);
    ci->callstatus = CIST_C;
    ci->room = room;
    L->ci = ci;
    int count = (ttislcf(callee) ? fvalue(callee) : clCvalue(callee)->f)(L);
    if (L->status != LUA_OK) return PENDING;
    if (L->hookmask || hastocloseCfunc(ci->nresults)) return luaD_poscall(L, ci, count), ended(L, ci->func.p);
    L->ci = ci->previous;
    return padded(ci->func.p, move_values(ci->func.p, L->top.p - count, count), want);
}

int luaR_call_other(lua_State *L, StkId func, unsigned want, int room) {
    TAIL return luaR_builtin_entries[builtin_of(s2v(func))](L, func, want, room);
}

/* The frame of the caller stays until a C function returns. If that is PENDING, the OP_RETURN that follows ends it. */
OUTLINE static int tail_call_generally(lua_State *L, StkId func, unsigned instruction, int room) {
    CallInfo *ci = L->ci;
    if (TESTARG_k(instruction)) luaF_closeupval(L, ci->func.p + 1);
    if (!ttisfunction(s2v(func))) insert_call_metamethod(L, func);
    if (ttisLclosure(s2v(func))) TAIL return luaR_tail_call(L, func, instruction, room);
    if (!ttisfunction(s2v(func)) && is_callable(L, s2v(func))) {
        if (luaD_pretailcall(L, ci, func, L->top.p - func, ci->func.p - results_of(ci, instruction)) >= 0)
            return PENDING;
        REENTER(ci);
    }
    ptrdiff_t results = savestack(L, func);
    int count = luaR_call_other(L, func, want_of(LUA_MULTRET, 0), room);
    if (count == PENDING) return PENDING;
    L->ci = ci->previous;
    return move_values(results_of(ci, instruction), restorestack(L, results), count);
}

int luaR_tail_call(lua_State *L, StkId func, unsigned instruction, int room) {
    const CallInfo *ci = L->ci;
    if (!ttisLclosure(s2v(func)) || (TESTARG_k(instruction) && has_open_upvalues(L, ci->func.p + 1)))
        TAIL return tail_call_generally(L, func, instruction, room);
    StkId first = results_of(ci, instruction);
    L->top.p = first + move_values(first, func, L->top.p - func);
    L->ci = ci->previous;
    TAIL return getproto(s2v(first))->entry(L, first, want_of(ci->nresults, ci->callstatus | CIST_TAIL), room);
}

int luaR_resume(lua_State *L, Entry entry, int room) {
    const CallInfo *ci = L->ci;
    const Proto *p = ci_func(ci)->p;
    ptrdiff_t results = savestack(L, ci->func.p - (p->is_vararg ? ci->u.l.nextraargs + p->numparams + 1 : 0));
    int wanted = ci->nresults, count = entry(L, NULL, RESUME, room);
    if (count != PENDING) leave_results(L, results, count, wanted);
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
    if (count != PENDING) leave_results(L, results, count, wanted);
    return 1;
}

void luaR_call_from_c(lua_State *L, StkId func, int nresults) {
    CallInfo *caller = L->ci;
    int room = caller->room - C_FRAMES;
    ptrdiff_t results = savestack(L, func);
    int count = getproto(s2v(func))->entry(L, func, want_of(nresults, CIST_FRESH), room);
    if (count != PENDING) {
        leave_results(L, results, count, nresults);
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
