/* Gathers a program's modules at build time, and serves them to `require` at run time. */
#include "program.h"

#include <string.h>

#include "bytecode.h"
#include "lauxlib.h"
#include "lfunc.h"
#include "lopcodes.h"
#include "unit.h"

/* Tables at these indices, while the program is loaded. A module is its function, or the error of loading it. */
enum {
    CHUNKS = 1, /* Every function loaded, in order. It keeps them alive. */
    BY_FILE,    /* Each module, by its file's name. */
    BY_NAME,    /* That name, by the module's. */
    WANTED,     /* The names that are required, in order. */
    PATHS,      /* package.path, and the strings of the program that look like additions to it. */
    PACKAGE
};

static const Proto *proto_at(lua_State *L, int index) { return ((const LClosure *)lua_topointer(L, index))->p; }

static void append(lua_State *L, int list) { lua_rawseti(L, list, lua_rawlen(L, list) + 1); }

static const char *without_dot(const char *file) {
    while (!strncmp(file, "./", 2)) file += 2;
    return file;
}

/* The literal in `require "name"` or `pcall(require, "name")`, or NULL. */
static const char *required_at(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    if (GET_OPCODE(i) != OP_CALL && GET_OPCODE(i) != OP_TAILCALL) return NULL;
    int callee = GETARG_A(i) + !strcmp(luaR_name_in(p, pc, GETARG_A(i)), "pcall");
    return strcmp(luaR_name_in(p, pc, callee), "require") ? NULL : luaR_string_in(p, pc, callee + 1);
}

/* Notes what a function requires, and where it may look. */
static void scan(lua_State *L, const Proto *p) {
    for (int pc = 0; pc < p->sizecode; pc++)
        if (required_at(p, pc)) lua_pushstring(L, required_at(p, pc)), append(L, WANTED);
    for (int n = 0; n < p->sizek; n++) {
        const char *string = ttisstring(&p->k[n]) ? getstr(tsvalue(&p->k[n])) : "";
        if (strstr(string, "?.lua") || strstr(string, "?/init.lua")) lua_pushstring(L, string), append(L, PATHS);
    }
    for (int n = 0; n < p->sizep; n++) scan(L, p->p[n]);
}

/* Takes in `file` as the module `name`, and pushes its function or its error. */
static void add_module(lua_State *L, const char *name, const char *file) {
    if (lua_getfield(L, BY_FILE, without_dot(file)) == LUA_TNIL) {
        lua_pop(L, 1);
        if (luaL_loadfile(L, file) == LUA_OK) lua_pushvalue(L, -1), append(L, CHUNKS);
        lua_pushvalue(L, -1);
        lua_setfield(L, BY_FILE, without_dot(file));
    }
    lua_pushstring(L, file);
    lua_setfield(L, BY_NAME, name);
}

/* The file `a/b.lua` or `a/b/init.lua` is the module `a.b`. */
static void add_file(lua_State *L, const char *file) {
    const char *path = without_dot(file);
    size_t length = strlen(path);
    if (length > 4 && !strcmp(path + length - 4, ".lua")) length -= 4;
    if (length > 5 && !strncmp(path + length - 5, "/init", 5)) length -= 5;
    const char *name = luaL_gsub(L, lua_pushlstring(L, path, length), "/", ".");
    add_module(L, name, lua_pushfstring(L, "%s%s", *path == '/' || *path == '.' ? "" : "./", path));
    if (!lua_isfunction(L, -1)) lua_error(L);
    lua_settop(L, PACKAGE);
}

/* Looks for a module along one path. The program decides at run time which path counts, so each file is taken. */
static void search(lua_State *L, int wanted, int path) {
    lua_rawgeti(L, WANTED, wanted);
    const char *name = lua_tostring(L, -1);
    lua_getfield(L, PACKAGE, "loaded");
    if (lua_getfield(L, -1, name) == LUA_TNIL) {
        lua_getfield(L, PACKAGE, "searchpath");
        lua_pushstring(L, name);
        lua_rawgeti(L, PATHS, path);
        lua_call(L, 2, 1);
        if (lua_isstring(L, -1)) add_module(L, name, lua_tostring(L, -1));
    }
    lua_settop(L, PACKAGE);
}

/* The upvalues of `searcher`. */
#define FILES lua_upvalueindex(1)
#define NAMES lua_upvalueindex(2)
#define PACKAGE_TABLE lua_upvalueindex(3)
#define FILE_SEARCHER lua_upvalueindex(4)

/* Pushes the first file for `name` along package.path that the program holds, else the one of the build, or nil. */
static void find_file(lua_State *L, const char *name) {
    lua_getfield(L, PACKAGE_TABLE, "path");
    const char *path = luaL_optstring(L, -1, "");
    for (const char *rest = luaL_gsub(L, path, LUA_PATH_MARK, luaL_gsub(L, name, ".", LUA_DIRSEP)); *rest;) {
        size_t length = strcspn(rest, LUA_PATH_SEP);
        int found = lua_getfield(L, FILES, without_dot(lua_pushlstring(L, rest, length))) != LUA_TNIL;
        lua_pop(L, found ? 1 : 2);
        if (found) return;
        rest += length + (rest[length] != 0);
    }
    lua_getfield(L, NAMES, name);
}

/* Stands in for Lua's searcher of files, and asks that one for what the program does not hold. */
static int searcher(lua_State *L) {
    const char *name = luaL_checkstring(L, 1);
    lua_getfield(L, PACKAGE_TABLE, "path");
    if (lua_isstring(L, -1)) find_file(L, name);
    if (!lua_isstring(L, -1)) {
        lua_settop(L, 1);
        lua_pushvalue(L, FILE_SEARCHER);
        lua_insert(L, 1);
        lua_call(L, 1, LUA_MULTRET);
        return lua_gettop(L);
    }
    const char *file = lua_tostring(L, -1);
    if (lua_getfield(L, FILES, without_dot(file)) != LUA_TFUNCTION)
        return luaL_error(L, "error loading module '%s' from file '%s':\n\t%s", name, file, lua_tostring(L, -1));

    /* A new closure each time, as from a file: the last one may have changed its _ENV. */
    const Proto *p = proto_at(L, -1);
    LClosure *closure = luaF_newLclosure(L, p->sizeupvalues);
    closure->p = (Proto *)p;
    setclLvalue2s(L, L->top.p - 1, closure);
    luaF_initupvals(L, closure);
    lua_pushglobaltable(L);
    if (!lua_setupvalue(L, -2, 1)) lua_pop(L, 1);
    lua_insert(L, -2);
    return 2;
}

static void install_searcher(lua_State *L) {
    lua_getfield(L, PACKAGE, "searchers");
    lua_pushvalue(L, BY_FILE);
    lua_pushvalue(L, BY_NAME);
    lua_pushvalue(L, PACKAGE);
    lua_rawgeti(L, -4, 2);
    lua_pushcclosure(L, searcher, 4);
    lua_rawseti(L, -2, 2);
    lua_pop(L, 1);
}

void luaR_load_program(lua_State *L, char **files) {
    lua_settop(L, 0);
    while (lua_gettop(L) < PACKAGE - 1) lua_newtable(L);
    lua_getglobal(L, "package");
    lua_getfield(L, PACKAGE, "path");
    append(L, PATHS);
    if (luaL_loadfile(L, *files) != LUA_OK) lua_error(L);
    append(L, CHUNKS);
    while (*++files) add_file(L, *files);

    /* Each module may bring more names and paths. Every pair of them is tried once. */
    int yields = 0, chunks = 0, names_tried = 0, paths_tried = 0;
    while (chunks < (int)lua_rawlen(L, CHUNKS)) {
        lua_rawgeti(L, CHUNKS, ++chunks);
        scan(L, proto_at(L, -1));
        yields |= luaR_uses_yield(proto_at(L, -1));
        lua_pop(L, 1);
        int names = lua_rawlen(L, WANTED), paths = lua_rawlen(L, PATHS);
        for (int name = 1; name <= names; name++)
            for (int path = paths; path > (name <= names_tried ? paths_tried : 0); path--) search(L, name, path);
        names_tried = names, paths_tried = paths;
    }

    for (int n = 1; n <= chunks; n++) {
        lua_rawgeti(L, CHUNKS, n);
        luaR_request(L, (Proto *)proto_at(L, -1), n == 1, yields);
        lua_pop(L, 1);
    }
    install_searcher(L);
    lua_pushvalue(L, CHUNKS);
    luaL_ref(L, LUA_REGISTRYINDEX);
    lua_rawgeti(L, CHUNKS, 1);
}
