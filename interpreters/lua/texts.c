/* Finds the texts that are chunks, among the string constants and in the profile, and serves them to `load`. */
#include "texts.h"

#include <string.h>

#include "bundle.h"
#include "bytecode.h"
#include "keys.h"
#include "lauxlib.h"
#include "lstring.h"

#define ORIGINAL lua_upvalueindex(1)
#define TEXTS lua_upvalueindex(2) /* It also maps the function of a text that has been loaded to true. */

#define KIND_OF_KEY "chunk"

/* A longer text is data rather than code. It is not saved, nor kept as a reader gives it. */
enum { MAX_SAVED_LENGTH = 1 << 20 };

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

/* Takes the text that is on top of the stack. It may leave other values there. */
static void add_text(lua_State *L, const char *name, int texts, int chunks) {
    size_t length;
    const char *text = lua_tolstring(L, -1, &length);
    lua_pushvalue(L, -1);
    if (lua_rawget(L, texts) != LUA_TNIL) return;
    lua_pop(L, 1);
    if (luaL_loadbufferx(L, text, length, name, "t") || !is_worth_compiling(proto_at(L, -1))) return;
    lua_pushvalue(L, -1);
    lua_rawseti(L, chunks, lua_rawlen(L, chunks) + 1);
    lua_rawset(L, texts);
}

static void add_texts(lua_State *L, const Proto *p, const char *name, int texts, int chunks) {
    for (int n = 0, top = lua_gettop(L); n < p->sizek; n++, lua_settop(L, top)) {
        if (!ttisstring(&p->k[n])) continue;
        lua_pushlstring(L, getstr(tsvalue(&p->k[n])), tsslen(tsvalue(&p->k[n])));
        add_text(L, name, texts, chunks);
    }
    for (int n = 0; n < p->sizep; n++) add_texts(L, p->p[n], name, texts, chunks);
}

void luaR_find_saved_texts(lua_State *L, int texts, int chunks) {
    luaR_push_saved_keys(L, KIND_OF_KEY);
    int list = lua_gettop(L);
    for (int n = 1; lua_rawgeti(L, list, n) != LUA_TNIL; n++, lua_settop(L, list)) {
        const char *name = lua_pushfstring(L, "=(load %d)", n);
        lua_insert(L, -2);
        add_text(L, name, texts, chunks);
    }
    lua_settop(L, list - 1);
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
    Proto *p = proto_at(L, -1);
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

/* If the text at this index was compiled, pushes a new closure of it and returns 1. `env` is an index, or 0. */
static int push_compiled(lua_State *L, int text, const char *name, int env) {
    lua_pushvalue(L, text);
    if (lua_rawget(L, TEXTS) != LUA_TFUNCTION || !take_name(L, name)) return lua_pop(L, 1), 0;
    luaR_renew_closure(L);
    if (env) lua_pushvalue(L, env), lua_setupvalue(L, -2, 1);
    return 1;
}

/* The function on top was just parsed from the text at this index. */
static void save_text(lua_State *L, int text) {
    if (lua_rawlen(L, text) <= MAX_SAVED_LENGTH && *lua_tostring(L, text) != *LUA_SIGNATURE &&
        is_worth_compiling(proto_at(L, -1)))
        luaR_save_key(KIND_OF_KEY, lua_tostring(L, text), lua_rawlen(L, text));
}

static int load_string(lua_State *L, int env) {
    if (push_compiled(L, 1, luaL_optstring(L, 2, lua_tostring(L, 1)), env)) return 1;
    int results = lua_tocfunction(L, ORIGINAL)(L);
    if (results == 1) save_text(L, 1);
    return results;
}

/* The values that follow `load`'s own arguments while a reader runs. */
enum { LAST_PIECE = 5, PIECES, PARSED, WHOLE_TEXT };

/* Calls the reader, and keeps its pieces for as long as `total` is short enough. */
static const char *read_and_keep(lua_State *L, void *total, size_t *size) {
    luaL_checkstack(L, 2, "too many nested functions");
    lua_pushvalue(L, 1);
    lua_call(L, 0, 1);
    lua_replace(L, LAST_PIECE);
    const char *piece = lua_tolstring(L, LAST_PIECE, size);
    if (!piece && !lua_isnil(L, LAST_PIECE)) luaL_error(L, "reader function must return a string");
    if (piece && (*(uint64_t *)total += *size) <= MAX_SAVED_LENGTH) {
        lua_pushvalue(L, LAST_PIECE);
        lua_rawseti(L, PIECES, lua_rawlen(L, PIECES) + 1);
    }
    return piece;
}

/* Lua parses the text as it comes, since it stops reading at an error. Only then is it known. */
static int load_from_reader(lua_State *L, int env) {
    const char *name = luaL_optstring(L, 2, "=(load)"), *mode = luaL_optstring(L, 3, "bt");
    uint64_t length = 0;
    lua_settop(L, LAST_PIECE);
    lua_newtable(L);
    if (lua_load(L, read_and_keep, &length, name, mode) != LUA_OK) return luaL_pushfail(L), lua_insert(L, -2), 2;
    if (env) lua_pushvalue(L, env), lua_setupvalue(L, PARSED, 1), lua_settop(L, PARSED);
    if (length > MAX_SAVED_LENGTH || !is_worth_compiling(proto_at(L, -1))) return 1;

    luaL_Buffer text;
    luaL_buffinit(L, &text);
    for (lua_Unsigned n = 1; n <= lua_rawlen(L, PIECES); n++) lua_rawgeti(L, PIECES, n), luaL_addvalue(&text);
    luaL_pushresult(&text);
    if (push_compiled(L, WHOLE_TEXT, name, env)) return 1;
    lua_pushvalue(L, PARSED);
    save_text(L, WHOLE_TEXT);
    return 1;
}

static int load(lua_State *L) {
    int env = lua_isnone(L, 4) ? 0 : 4, takes_text = strchr(luaL_optstring(L, 3, "t"), 't') != NULL;
    if (takes_text && lua_type(L, 1) == LUA_TSTRING) return load_string(L, env);
    if (takes_text && lua_isfunction(L, 1)) return load_from_reader(L, env);
    return lua_tocfunction(L, ORIGINAL)(L);
}

void luaR_install_texts(lua_State *L, int texts) {
    lua_getglobal(L, "load");
    lua_pushvalue(L, texts);
    lua_pushcclosure(L, load, 2);
    lua_setglobal(L, "load");
}
