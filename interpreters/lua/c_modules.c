#include "c_modules.h"

#include "lauxlib.h"
#include "lualib.h"

/* `cargo xtask lua-runtime` defines this, as `X(lpeg) X(socket_core)`. */
#ifndef USER_MODULES
#define USER_MODULES
#endif
#define MODULES USER_MODULES X(lfs)

#define X(name) int luaopen_##name(lua_State *L);
MODULES
#undef X

#define X(name) {#name, luaopen_##name},
static const luaL_Reg LINKED[] = {MODULES{NULL, NULL}};

/* As in Lua, the module `a.b-2` is opened by `luaopen_a_b`. */
lua_CFunction luaR_find_c_module(const char *name) {
    for (const luaL_Reg *module = LINKED; module->name; module++) {
        size_t n = 0;
        while (module->name[n] && module->name[n] == (name[n] == '.' ? '_' : name[n])) n++;
        if (!module->name[n] && (!name[n] || name[n] == '-')) return module->func;
    }
    return NULL;
}

/* Its upvalues are those of Lua's searcher, and then that itself, which runs in this frame. */
static int searcher(lua_State *L) {
    lua_CFunction open = luaR_find_c_module(luaL_checkstring(L, 1));
    if (!open) return lua_tocfunction(L, lua_upvalueindex(2))(L);
    lua_pushcfunction(L, open);
    lua_pushliteral(L, ":linked:");
    return 2;
}

void luaR_install_c_modules(lua_State *L) {
    enum { C_SEARCHER = 3 };
    lua_getglobal(L, LUA_LOADLIBNAME);
    lua_getfield(L, -1, "searchers");
    lua_insert(L, -2);
    lua_rawgeti(L, -2, C_SEARCHER);
    lua_pushcclosure(L, searcher, 2);
    lua_rawseti(L, -2, C_SEARCHER);
    lua_pop(L, 1);
}
