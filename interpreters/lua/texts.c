/* Finds the string constants that are chunks, and serves them to `load`. */
#include "texts.h"

#include <string.h>

#include "bundle.h"
#include "bytecode.h"
#include "lauxlib.h"
#include "lstring.h"

#define ORIGINAL lua_upvalueindex(1)
#define TEXTS lua_upvalueindex(2) /* It also maps the function of a text that has been loaded to true. */

static Proto *proto_on_top(lua_State *L) { return clLvalue(s2v(L->top.p - 1))->p; }

static int names_load(const Proto *p) {
    for (int pc = 0; pc < p->sizecode; pc++) {
        const char *field = luaR_field_at(p, pc);
        if (field && (!strcmp(field, "load") || !strcmp(field, "loadstring"))) return 1;
    }
    for (int n = 0; n < p->sizep; n++)
        if (names_load(p->p[n])) return 1;
    return 0;
}

/* Any other text is no slower to interpret than to load. */
static int is_worth_compiling(const Proto *p) { return p->sizep > 0 || luaR_has_loop(p); }

static void add_texts(lua_State *L, const Proto *p, const char *name, int texts, int chunks) {
    for (int n = 0, top = lua_gettop(L); n < p->sizek; n++, lua_settop(L, top)) {
        if (!ttisstring(&p->k[n])) continue;
        const TString *constant = tsvalue(&p->k[n]);
        const char *text = lua_pushlstring(L, getstr(constant), tsslen(constant));
        lua_pushvalue(L, -1);
        if (lua_rawget(L, texts) != LUA_TNIL) continue;
        lua_pop(L, 1);
        if (luaL_loadbufferx(L, text, tsslen(constant), name, "t") || !is_worth_compiling(proto_on_top(L))) continue;
        lua_pushvalue(L, -1);
        lua_rawseti(L, chunks, lua_rawlen(L, chunks) + 1);
        lua_rawset(L, texts);
    }
    for (int n = 0; n < p->sizep; n++) add_texts(L, p->p[n], name, texts, chunks);
}

void luaR_find_texts(lua_State *L, const Proto *chunk, int texts, int chunks) {
    if (!names_load(chunk)) return;
    /* This names its requests. `load` gives the text the name that Lua would. */
    const char *name = lua_pushfstring(L, "%s (load)", chunk->source ? getstr(chunk->source) : "=?");
    add_texts(L, chunk, name, texts, chunks);
    lua_pop(L, 1);
}

/* Gives the function on top this name, unless it has been loaded under another: its closures would see the change. */
static int take_name(lua_State *L, const char *name) {
    Proto *p = proto_on_top(L);
    lua_pushvalue(L, -1);
    int is_in_use = lua_rawget(L, TEXTS) != LUA_TNIL;
    lua_pop(L, 1);
    if (is_in_use) return !strcmp(getstr(p->source), name);
    lua_pushvalue(L, -1);
    lua_pushboolean(L, 1);
    lua_rawset(L, TEXTS);
    luaR_set_source(L, p, luaS_new(L, name));
    return 1;
}

static int load(lua_State *L) {
    int count = lua_gettop(L);
    if (lua_type(L, 1) == LUA_TSTRING && strchr(luaL_optstring(L, 3, "t"), 't')) {
        const char *name = luaL_optstring(L, 2, lua_tostring(L, 1));
        lua_pushvalue(L, 1);
        if (lua_rawget(L, TEXTS) == LUA_TFUNCTION && take_name(L, name)) {
            luaR_renew_closure(L);
            if (count >= 4) lua_pushvalue(L, 4), lua_setupvalue(L, -2, 1);
            return 1;
        }
        lua_pop(L, 1);
    }
    return lua_tocfunction(L, ORIGINAL)(L);
}

void luaR_install_texts(lua_State *L, int texts) {
    lua_getglobal(L, "load");
    lua_pushvalue(L, texts);
    lua_pushcclosure(L, load, 2);
    lua_setglobal(L, "load");
}
