/* Finds the files whose modules another chunk puts in package.preload. */
#include "preload.h"

#include "bytecode.h"

/* Pushes a table of the chunk that preloads each module in its top-level code. */
static void push_providers(lua_State *L, int chunks) {
    lua_newtable(L);
    for (int n = 1; lua_rawgeti(L, chunks, n) != LUA_TNIL; n++, lua_pop(L, 1)) {
        const Proto *p = proto_at(L, -1);
        for (int pc = 0; pc < p->sizecode; pc++) {
            const char *name = GET_OPCODE(p->code[pc]) == OP_CLOSURE ? luaR_preloaded_name(p, pc) : NULL;
            if (name) lua_pushvalue(L, -1), lua_setfield(L, -3, name);
        }
    }
    lua_pop(L, 1);
}

static int is_shadowed(lua_State *L, int providers, int names, int chunk) {
    int has_providers = 1;
    for (int n = 1; lua_rawgeti(L, names, n) != LUA_TNIL; n++, lua_pop(L, 1))
        has_providers &= lua_rawget(L, providers) != LUA_TNIL && !lua_rawequal(L, -1, chunk);
    lua_pop(L, 1);
    return has_providers;
}

void luaR_drop_preloaded(lua_State *L, int chunks, int files, int names_of) {
    enum { PROVIDERS = 1, SHADOWED, PATH, NAMES, CHUNK };
    int base = lua_gettop(L);
    push_providers(L, chunks);
    lua_newtable(L);
    for (lua_pushnil(L); lua_next(L, names_of); lua_settop(L, base + PATH)) {
        lua_getfield(L, files, lua_tostring(L, base + PATH));
        lua_pushboolean(L, is_shadowed(L, base + PROVIDERS, base + NAMES, base + CHUNK));
        lua_rawset(L, base + SHADOWED);
    }
    lua_newtable(L);
    for (int n = 1, kept = 0; lua_rawgeti(L, chunks, n) != LUA_TNIL; n++, lua_pop(L, 1)) {
        lua_rawget(L, base + SHADOWED);
        if (!lua_toboolean(L, -1)) lua_rawgeti(L, chunks, n), lua_rawseti(L, -3, ++kept);
    }
    lua_pop(L, 1);
    lua_replace(L, chunks);
    lua_settop(L, base);
}
