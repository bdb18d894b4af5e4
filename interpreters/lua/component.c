/* Lua's side of a WIT world. The stack of values is that of the running function. */
#include "component.h"

#include <string.h>

#include "front.h"
#include "lauxlib.h"
#include "wit/language.h"

const Conventions CONVENTIONS = {SNAKE_CASE, SNAKE_CASE, SNAKE_CASE, .first_element = 1, .constructor = "new"};

/* The thread that calls an import, or else the main one. */
static lua_State *L;

void luaR_attach_world(lua_State *main) { L = main; }

/* For the few slots that a function here may take. */
static lua_State *with_room(void) {
    if (!lua_checkstack(L, 8)) abort();
    return L;
}

/* ---- The stack ---- */

int value_count(void) { return lua_gettop(L); }
void value_pop_to(int count) { lua_settop(L, count); }
void value_copy(int index) { lua_pushvalue(with_room(), index + 1); }
void value_replace(int index) { lua_replace(L, index + 1); }

uint32_t value_keep(void) { return luaL_ref(with_room(), LUA_REGISTRYINDEX); }
void value_push_kept(uint32_t kept) { lua_rawgeti(with_room(), LUA_REGISTRYINDEX, (int)kept); }
void value_release(uint32_t kept) { luaL_unref(with_room(), LUA_REGISTRYINDEX, kept); }

/* ---- Making values ---- */

void value_push_none(void) { lua_pushnil(with_room()); }
void value_push_boolean(bool value) { lua_pushboolean(with_room(), value); }
void value_push_integer(int64_t value, UNUSED int kind) { lua_pushinteger(with_room(), value); }
void value_push_float(double value) { lua_pushnumber(with_room(), value); }
void value_push_string(const char *bytes, size_t size) { lua_pushlstring(with_room(), bytes, size); }
void value_push_object(void) { lua_newtable(with_room()); }
void value_push_type_error(const char *message) { lua_pushstring(with_room(), message); }

bool value_push_packed(const void *elements, size_t length, int kind) {
    if (kind == WIT_TYPE_U8) value_push_string(elements, length);
    return kind == WIT_TYPE_U8;
}

/* As in the result of `table.pack`, `n` is the length of a list that may have holes. */
void value_push_list(size_t length, bool may_hold_none) {
    lua_createtable(with_room(), length, may_hold_none);
    if (may_hold_none) lua_pushinteger(L, length), lua_setfield(L, -2, "n");
}

/* A resource's metatable is in the registry under its description, and has this key. */
static const char IS_HANDLE;

Handle *value_push_handle(size_t resource) {
    Handle *handle = lua_newuserdatauv(with_room(), sizeof *handle, 0);
    lua_rawgetp(L, LUA_REGISTRYINDEX, &wit_world->resources[resource]);
    lua_setmetatable(L, -2);
    return handle;
}

void value_set_field(int object, const char *name) { lua_setfield(with_room(), object + 1, name); }
void value_set_element(int list, size_t index) { lua_rawseti(L, list + 1, index + 1); }

/* ---- Reading values ---- */

ValueKind value_kind(int index) {
    switch (lua_type(L, index + 1)) {
    case LUA_TNIL: return VALUE_NONE;
    case LUA_TBOOLEAN: return VALUE_BOOLEAN;
    case LUA_TNUMBER: return VALUE_NUMBER;
    case LUA_TSTRING: return VALUE_STRING;
    case LUA_TFUNCTION: return VALUE_FUNCTION;
    case LUA_TTABLE:
    case LUA_TUSERDATA: return VALUE_OBJECT;
    default: return VALUE_OTHER;
    }
}

const char *value_type_name(int index) { return luaL_typename(L, index + 1); }
bool value_is_true(int index) { return lua_toboolean(L, index + 1); }
double value_to_float(int index) { return lua_tonumber(L, index + 1); }

/* As everywhere in Lua, an unsigned integer from 2^63 up is a negative one. */
bool value_to_integer(int index, UNUSED int kind, int64_t *value) {
    int is_integer = 0;
    if (lua_type(L, index + 1) == LUA_TNUMBER) *value = lua_tointegerx(L, index + 1, &is_integer);
    return is_integer;
}

char *value_to_bytes(int index, size_t *size) {
    if (lua_type(L, index + 1) != LUA_TSTRING) return NULL;
    const char *bytes = lua_tolstring(L, index + 1, size);
    char *copy = malloc(*size + 1);
    if (!copy) abort();
    return memcpy(copy, bytes, *size);
}

static Handle *to_handle(lua_State *thread, int index) {
    if (lua_type(thread, index) != LUA_TUSERDATA || !lua_getmetatable(thread, index)) return NULL;
    bool is_handle = lua_rawgetp(thread, -1, &IS_HANDLE) != LUA_TNIL;
    lua_pop(thread, 2);
    return is_handle ? lua_touserdata(thread, index) : NULL;
}

Handle *value_to_handle(int index) { return to_handle(with_room(), index + 1); }

size_t value_field_count(int index) {
    size_t count = 0;
    if (lua_istable(L, index + 1))
        for (lua_pushnil(with_room()); lua_next(L, index + 1); lua_pop(L, 1)) count++;
    return count;
}

static int measure(lua_State *thread) { return lua_len(thread, 1), 1; }

/* A table that has fields and no elements is no list. */
int64_t value_length(int index) {
    if (!lua_istable(L, index + 1)) return -1;
    lua_pushliteral(with_room(), "n");
    bool has_n = lua_rawget(L, index + 1) == LUA_TNUMBER;
    if (!has_n) {
        lua_pop(L, 1);
        lua_pushcfunction(L, measure);
        lua_pushvalue(L, index + 1);
        lua_pcall(L, 1, 1, 0);
    }
    int64_t length = lua_isinteger(L, -1) ? lua_tointeger(L, -1) : -1;
    lua_pop(L, 1);
    return length == 0 && value_field_count(index) > has_n ? -1 : length;
}

static int index_table(lua_State *thread) { return lua_gettable(thread, 1), 1; }

/* The key is on top. An error in `__index` must not unwind through a call that has memory to free. */
static bool get(int object) {
    lua_pushvalue(L, -1);
    if (lua_istable(L, object) && (lua_rawget(L, object) != LUA_TNIL || !lua_getmetatable(L, object)))
        return lua_remove(L, -2), true;
    lua_pop(L, lua_istable(L, object) ? 2 : 1);
    lua_pushcfunction(L, index_table);
    lua_pushvalue(L, object);
    lua_rotate(L, -3, 2);
    return lua_pcall(L, 2, 1, 0) == LUA_OK;
}

bool value_get_field(int object, const char *name) { return lua_pushstring(with_room(), name), get(object + 1); }
bool value_get_element(int list, size_t index) { return lua_pushinteger(with_room(), index + 1), get(list + 1); }

/* ---- Imports ---- */

/* A `result` is Lua's usual pair: the value, or nil and the error. `true` stands for a payload that there is not. */
static int call_import(lua_State *thread) {
    const wit_import_func_t *function = lua_touserdata(thread, lua_upvalueindex(1));
    const wit_result_t *result = wit_as_result(function->result);
    lua_State *outer = L;
    L = thread;
    Outcome outcome = wit_call_import(function, 0);
    L = outer;
    if (outcome == THREW) {
        if (lua_type(thread, -1) == LUA_TSTRING) luaL_where(thread, 1), lua_insert(thread, -2), lua_concat(thread, 2);
        return lua_error(thread);
    }
    if (result && WIT_TYPE_KIND(outcome == FAILED ? result->err : result->ok) == WIT_TYPE_EMPTY)
        lua_pushboolean(thread, 1);
    if (outcome == FAILED) return lua_pushnil(thread), lua_insert(thread, -2), 2;
    return WIT_TYPE_KIND(function->result) != WIT_TYPE_EMPTY;
}

void language_push_import(const wit_import_func_t *function, UNUSED Role role) {
    lua_pushlightuserdata(with_room(), (void *)function);
    lua_pushcclosure(L, call_import, 1);
}

static int drop(lua_State *thread) {
    Handle *handle = to_handle(thread, 1);
    luaL_argexpected(thread, handle, 1, "resource");
    lua_State *outer = L;
    L = thread;
    wit_drop(handle);
    L = outer;
    return 0;
}

void language_push_class(size_t resource, UNUSED const wit_import_func_t *constructor) {
    static const luaL_Reg CLASS[] = {{"drop", drop}, {0}}, METATABLE[] = {{"__gc", drop}, {"__close", drop}, {0}};
    luaL_newlibtable(with_room(), CLASS);
    luaL_setfuncs(L, CLASS, 0);
    lua_newtable(L);
    luaL_setfuncs(L, METATABLE, 0);
    lua_pushvalue(L, -2);
    lua_setfield(L, -2, "__index");
    lua_pushstring(L, wit_spell(wit_world->resources[resource].name, SNAKE_CASE));
    lua_setfield(L, -2, "__name");
    lua_pushboolean(L, 1);
    lua_rawsetp(L, -2, &IS_HANDLE);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &wit_world->resources[resource]);
}

void language_define_module(const char *name) {
    luaL_getsubtable(with_room(), LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
    lua_insert(L, -2);
    lua_setfield(L, -2, name);
    lua_pop(L, 1);
}

/* ---- Exports ---- */

/* Whether the two values on top are a failure: nil or false, and then an error. Without an error, it is one if the
 * first cannot be the value, and the type needs no error. */
static bool is_failure(const wit_result_t *result) {
    if (lua_toboolean(L, -2)) return false;
    if (!lua_isnil(L, -1)) return true;
    int kind = WIT_TYPE_KIND(wit_dealias(result->ok));
    if (kind == WIT_TYPE_EMPTY) return lua_isboolean(L, -2);
    return lua_isnil(L, -2) && kind != WIT_TYPE_OPTION && WIT_TYPE_KIND(result->err) == WIT_TYPE_EMPTY;
}

Outcome language_call(int function, Role role, const wit_result_t *result) {
    int first = function + 1;
    if (role != METHOD) lua_remove(L, first + 1);
    if (front_call(with_room(), lua_gettop(L) - first, 2) != LUA_OK) return THREW;
    bool has_failed = result && is_failure(result);
    lua_remove(L, has_failed ? first : first + 1);
    return has_failed ? FAILED : RETURNED;
}

bool language_dispose(int object) {
    if (luaL_getmetafield(with_room(), object + 1, "__close") == LUA_TNIL) return true;
    lua_pushvalue(L, object + 1);
    return front_call(L, 1, 0) == LUA_OK;
}

void language_report(void) { front_report(L); }

void language_resume(void) { front_start(L); }
