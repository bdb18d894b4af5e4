#include "preinit.h"

#include <string.h>

#include "front.h"
#include "lauxlib.h"
#include "lfunc.h"
#include "routines.h"
#include "sites.h"

/* Collects the garbage, stops the collector, and pushes a table that has a closure under the address of each function.
 * The closures only keep them alive. */
static void push_functions(lua_State *L) {
    lua_gc(L, LUA_GCCOLLECT);
    lua_gc(L, LUA_GCSTOP);
    lua_newtable(L);
    for (GCObject *object = G(L)->allgc; object; object = object->next) {
        if (object->tt != LUA_VPROTO) continue;
        LClosure *closure = luaF_newLclosure(L, 0);
        closure->p = gco2p(object);
        setclLvalue2s(L, L->top.p++, closure);
        lua_rawsetp(L, -2, object);
    }
}

/* Goes along the collector's list, since the order of a table's keys depends on their addresses. */
static Proto *next_new(lua_State *L, int old, GCObject *object) {
    for (; object; object = object->next) {
        if (object->tt != LUA_VPROTO) continue;
        int type = lua_rawgetp(L, old, object);
        lua_pop(L, 1);
        if (type == LUA_TNIL) return gco2p(object);
    }
    return NULL;
}

#define FOR_EACH_NEW(p, old) for (Proto *p = next_new(L, old, G(L)->allgc); p; p = next_new(L, old, p->next))

static void call(lua_State *L, int arguments) {
    if (front_call(L, arguments, 1) != LUA_OK) lua_error(L);
}

void luaR_run_top_level(lua_State *L, const char *script, const char *adapter, Traits traits) {
    push_functions(L);
    lua_insert(L, -2);
    int old = lua_gettop(L) - 1;

    lua_newtable(L);
    lua_pushstring(L, script);
    lua_rawseti(L, -2, 0);
    lua_setglobal(L, "arg");
    front_start(L);
    call(L, 0);
    if (adapter) {
        if (luaL_loadbuffer(L, adapter, strlen(adapter), "=adapter") != LUA_OK) lua_error(L);
        lua_insert(L, -2);
        call(L, 1);
    }

    push_functions(L);
    luaL_ref(L, LUA_REGISTRYINDEX);
    FOR_EACH_NEW(p, old) traits.may_yield |= luaR_uses_yield(p);
    FOR_EACH_NEW(p, old) {
        luaR_request_alone(L, p, traits);
        luaR_request_routines(L, p);
    }
    lua_remove(L, old);
}
