/* Starts errors and yields that need no throw, and catches such errors in a coroutine. */
#include "unwinding.h"

#include "ldebug.h"
#include "ldo.h"
#include "lgc.h"

/* In a coroutine, a throw goes back to `resume`, and so ends all nested C calls. A program may rely on that to stay
 * under their limit. */
enum { MAX_KEPT_C_CALLS = 32 };

int luaR_raise(lua_State *L) {
    const TValue *error = s2v(L->top.p - 1);
    int is_out_of_memory = ttisshrstring(error) && tsvalue(error) == G(L)->memerrmsg;
    int is_deep = yieldable(L) && getCcalls(L) > MAX_KEPT_C_CALLS;
    if (!can_unwind(L) || is_deep || is_out_of_memory) return lua_error(L);
    if (L->errfunc) {
        /* The handler goes below the message. The stack has EXTRA_STACK slots to spare. */
        StkId message = L->top.p++ - 1;
        setobjs2s(L, message + 1, message);
        setobjs2s(L, message, restorestack(L, L->errfunc));
        luaD_callnoyield(L, message, 1);
    }
    L->status = LUA_UNWINDING;
    return 0;
}

int luaR_yield(lua_State *L, int results) {
    if (!can_unwind(L) || !yieldable(L)) return lua_yield(L, results);
    L->ci->u.c.k = NULL;
    L->ci->u2.nyield = results;
    L->status = LUA_YIELD;
    return 0;
}

/* Where the thread cannot yield, Lua runs the call protected, and `luaD_rawrunprotected` ends the unwinding. */
int luaR_pcall(lua_State *L, int arguments, int handler, lua_KContext context, lua_KFunction continuation) {
    CallInfo *ci = L->ci;
    int stays_plain = can_unwind(L) && yieldable(L);
    L->plainCcalls += stays_plain;
    int status = lua_pcallk(L, arguments, LUA_MULTRET, handler, context, continuation);
    L->plainCcalls -= stays_plain;
    if (L->status != LUA_UNWINDING) return status;
    L->status = LUA_OK;
    L->ci = ci;
    setcistrecst(ci, LUA_ERRRUN);
    return luaD_finishpcallk(L, ci);
}

static void raise_type_error(lua_State *L, const TValue *value, const char *action, int is_called) {
    const char *type = luaT_objtypename(L, value), *variable = luaG_describe(L, value, is_called);
    const Proto *p = ci_func(L->ci)->p;
    const char *message = luaO_pushfstring(L, "attempt to %s a %s value%s", action, type, variable);
    luaG_addinfo(L, message, p->source, luaG_getfuncline(p, pcRel(L->ci->u.l.savedpc, p)));
    setobjs2s(L, L->top.p - 2, L->top.p - 1);
    L->top.p--;
    luaC_checkGC(L);
    luaR_raise(L);
}

void luaR_raise_call_error(lua_State *L, const TValue *value) { raise_type_error(L, value, "call", 1); }

void luaR_raise_index_error(lua_State *L, const TValue *value) { raise_type_error(L, value, "index", 0); }
