/* Redefines the functions that Lua's handlers call most, so that their common cases are inline, and so that the
 * interpreter too takes the builtins' shortcuts. */
#ifndef LUAR_HANDLERS_H
#define LUAR_HANDLERS_H

#include "concat.h"

INLINE CallInfo *start_call(lua_State *L, StkId func, int nresults) {
    if (ttisLclosure(s2v(func))) return push_lua_frame(L, func, nresults);
    Builtin builtin = builtin_of(s2v(func));
    if (!builtin || L->hookmask) return luaD_precall(L, func, nresults);
    ptrdiff_t results = savestack(L, func);
    int count = luaR_builtin_entries[builtin](L, func, want_of(nresults, 0), L->ci->room);
    if (count != PENDING) L->top.p = restorestack(L, results) + count;
    return NULL;
}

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
    if (!slot || !checktag(slot, LUA_VEMPTY) || hvalue(object)->metatable)
        return luaV_finishset(L, object, key, value, slot);
    setobj2t(L, (TValue *)slot, value);
    invalidateTMcache(hvalue(object));
    luaC_barrierback(L, gcvalue(object), value);
}

INLINE void get_length(lua_State *L, StkId result, const TValue *object) {
    if (ttistable(object) && !hvalue(object)->metatable) return_integer(result, length_of(hvalue(object)));
    else luaV_objlen(L, result, object);
}

INLINE void concatenate(lua_State *L, int count) {
    TString *joined = luaR_join(L, s2v(L->top.p - count), count, NULL);
    if (joined) return_string((L->top.p -= count - 1) - 1, joined);
    else luaV_concat(L, count);
}

#define luaD_precall start_call
#define luaV_objlen get_length
#define luaV_concat concatenate
#define luaD_poscall finish_call
#define luaH_getshortstr get_short_string
#define luaV_finishset finish_set

#endif
