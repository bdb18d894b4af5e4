/* Finds the builtins: in a state's libraries, and by a variable's name. */
#include "builtins.h"

#include <string.h>
#include <strings.h>

#include "lauxlib.h"

#define BUILTIN_NAME(builtin, library, name) [builtin] = {#library, #name},
static const struct {
    const char *library, *name;
} NAMES[BUILTINS] = {EACH_BUILTIN(BUILTIN_NAME)};

#define BUILTIN_ENTRY(builtin, library, name) [builtin] = luaR_builtin_##builtin,
const Entry luaR_builtin_entries[BUILTINS] = {[NO_BUILTIN] = luaR_call_c, EACH_BUILTIN(BUILTIN_ENTRY)};

lua_CFunction luaR_builtins[BUILTINS];
lu_byte luaR_builtin_at[MAX_BUILTIN_ADDRESS + 1];
TString *luaR_type_names[LUA_NUMTYPES], *luaR_characters[UCHAR_MAX + 1];
struct Names luaR_names;

/* A string that the registry keeps alive. */
static TString *permanent_string(lua_State *L, const char *text, size_t length) {
    lua_pushlstring(L, text, length);
    TString *string = tsvalue(s2v(L->top.p - 1));
    luaL_ref(L, LUA_REGISTRYINDEX);
    return string;
}

static TString *permanent_name(lua_State *L, const char *name) { return permanent_string(L, name, strlen(name)); }

void luaR_find_builtins(lua_State *L) {
    for (int builtin = NO_BUILTIN + 1; builtin < BUILTINS; builtin++) {
        lua_getglobal(L, NAMES[builtin].library);
        lua_getfield(L, -1, NAMES[builtin].name);
        if (builtin == IPAIRS_STEP) lua_pushinteger(L, 0), lua_call(L, 1, 1);
        luaR_builtins[builtin] = lua_tocfunction(L, -1);
        lua_pop(L, 2);
        uintptr_t address = (uintptr_t)luaR_builtins[builtin];
        if (address <= MAX_BUILTIN_ADDRESS) luaR_builtin_at[address] = builtin;
    }
    for (int type = 0; type < LUA_NUMTYPES; type++) luaR_type_names[type] = permanent_name(L, ttypename(type));
    for (int c = 0; c <= UCHAR_MAX; c++) luaR_characters[c] = permanent_string(L, &(char){c}, 1);
    luaR_names.empty = permanent_name(L, "");
    luaR_names.metatable = permanent_name(L, "__metatable");
    luaR_names.pairs = permanent_name(L, "__pairs");
    luaR_names.tostring = permanent_name(L, "__tostring");
    luaR_names.integer = permanent_name(L, "integer");
    luaR_names.float_ = permanent_name(L, "float");
}

Builtin luaR_guess_builtin(const char *name) {
    size_t length = strlen(name);
    for (int builtin = NO_BUILTIN + 1; builtin < BUILTINS; builtin++) {
        const char *own = NAMES[builtin].name, *library = NAMES[builtin].library;
        if (builtin == SUB_ONE || strlen(own) > length || strcasecmp(name + length - strlen(own), own)) continue;
        size_t prefix = length - strlen(own);
        if (prefix && name[prefix - 1] == '_') prefix--;
        if (!strncmp(name, library, prefix)) return builtin;
    }
    return NO_BUILTIN;
}

int luaR_is_string_builtin(Builtin builtin) { return builtin && !strcmp(NAMES[builtin].library, "string"); }
