/* The files that a compiled program holds. `require` finds them as if they lay at their paths.
 *
 * The bundle is an overlay on the file system: a search goes along the run's own package.path, and stops at the first
 * file that is bundled or real. For whatever is not bundled, each function here calls the one of Lua's that it
 * replaces, so the results and messages are Lua's. */
#include "bundle.h"

#include <string.h>

#include "lauxlib.h"
#include "lfunc.h"
#include "lgc.h"
#include "lualib.h"

/* The upvalues of each replacement. The first is the one that Lua's searcher expects. */
#define PACKAGE lua_upvalueindex(1)
#define ORIGINAL lua_upvalueindex(2)
#define FILES lua_upvalueindex(3)
#define ALIASES lua_upvalueindex(4)
#define BUILD_PATH lua_upvalueindex(5)

const char *luaR_push_normal_path(lua_State *L, const char *path) {
    luaL_Buffer buffer;
    char *normal = luaL_buffinitsize(L, &buffer, strlen(path));
    size_t size = 0;
    int removable_parts = 0;
    for (size_t length; *(path += strspn(path, "/")); path += length) {
        length = strcspn(path, "/");
        int is_parent = length == 2 && !memcmp(path, "..", 2);
        if (is_parent && removable_parts > 0) {
            while (size > 0 && normal[--size] != '/') continue;
            removable_parts--;
        } else if (length > 1 || *path != '.') {
            if (size > 0) normal[size++] = '/';
            memcpy(normal + size, path, length);
            size += length;
            removable_parts += !is_parent;
        }
    }
    luaL_pushresultsize(&buffer, size);
    return lua_tostring(L, -1);
}

const char *luaR_push_next_part(lua_State *L, const char **list) {
    if (!**list) return NULL;
    size_t length = strcspn(*list, LUA_PATH_SEP);
    const char *part = lua_pushlstring(L, *list, length);
    *list += length + ((*list)[length] != '\0');
    return part;
}

/* Pushes the bundle's entry for a file, and returns its type: a function, an error message, or nil. */
static int push_entry(lua_State *L, const char *file) {
    luaR_push_normal_path(L, file);
    return lua_rawget(L, FILES);
}

static int is_bundled(lua_State *L, const char *file) {
    int type = push_entry(L, file);
    lua_pop(L, 1);
    return type != LUA_TNIL;
}

static int is_readable(const char *file) {
    FILE *stream = fopen(file, "r");
    if (stream) fclose(stream);
    return stream != NULL;
}

/* Runs Lua's function in this frame, on the first `count` arguments, so that a traceback shows no more than usual. */
static int run_original(lua_State *L, int count) {
    lua_settop(L, count);
    return lua_tocfunction(L, ORIGINAL)(L);
}

/* The first file along `path` for a name whose separators are replaced, if it is a bundled one. Else NULL. */
static const char *find_bundled(lua_State *L, const char *name, const char *path) {
    const char *files = luaL_gsub(L, path, LUA_PATH_MARK, name);
    for (const char *file; (file = luaR_push_next_part(L, &files)); lua_pop(L, 1)) {
        if (is_bundled(L, file)) return file;
        if (is_readable(file)) break;
    }
    return NULL;
}

void luaR_set_source(lua_State *L, Proto *p, TString *source) {
    p->source = source;
    luaC_objbarrier(L, p, source);
    for (int n = 0; n < p->sizep; n++) luaR_set_source(L, p->p[n], source);
}

void luaR_renew_closure(lua_State *L) {
    Proto *p = clLvalue(s2v(L->top.p - 1))->p;
    LClosure *closure = luaF_newLclosure(L, p->sizeupvalues);
    closure->p = p;
    setclLvalue2s(L, L->top.p - 1, closure);
    luaF_initupvals(L, closure);
    lua_pushglobaltable(L);
    if (!lua_setupvalue(L, -2, 1)) lua_pop(L, 1);
}

/* Does what luaL_loadfile does, for a bundled file, and returns whether it succeeded. Messages and debug.getinfo name
 * the file as this caller spells it. */
static int load_bundled(lua_State *L, const char *file) {
    lua_pushfstring(L, "@%s", file);
    TString *source = tsvalue(s2v(L->top.p - 1));
    int is_function = push_entry(L, file) == LUA_TFUNCTION;
    if (is_function) {
        /* A precompiled file has a source of its own. */
        Proto *p = clLvalue(s2v(L->top.p - 1))->p;
        if (p->source && *getstr(p->source) == '@' && is_bundled(L, getstr(p->source) + 1))
            luaR_set_source(L, p, source);
        luaR_renew_closure(L);
    } else if (*lua_tostring(L, -1) == ':') {
        char name[LUA_IDSIZE];
        luaO_chunkid(name, getstr(source), tsslen(source));
        lua_pushstring(L, name);
        lua_insert(L, -2);
        lua_concat(L, 2);
    }
    lua_remove(L, -2);
    return is_function;
}

static int searcher(lua_State *L) {
    const char *name = luaL_checkstring(L, 1);
    lua_getfield(L, PACKAGE, "path");
    const char *path = lua_tostring(L, -1);
    if (!path) return run_original(L, 1);

    const char *file = find_bundled(L, luaL_gsub(L, name, ".", LUA_DIRSEP), path);
    if (!file) {
        int has_alias = *path && strstr(path, lua_tostring(L, BUILD_PATH));
        int results = run_original(L, 1);
        if (!has_alias || lua_isfunction(L, -results)) return results;
        if (lua_getfield(L, ALIASES, name) == LUA_TNIL) return lua_pop(L, 1), results;
        file = lua_tostring(L, -1);
    }
    if (!load_bundled(L, file))
        return luaL_error(L, "error loading module '%s' from file '%s':\n\t%s", name, file, lua_tostring(L, -1));
    lua_pushstring(L, file);
    return 2;
}

static int searchpath(lua_State *L) {
    int count = lua_gettop(L);
    const char *name = luaL_checkstring(L, 1), *path = luaL_checkstring(L, 2);
    const char *separator = luaL_optstring(L, 3, "."), *replacement = luaL_optstring(L, 4, LUA_DIRSEP);
    if (*separator) name = luaL_gsub(L, name, separator, replacement);
    return find_bundled(L, name, path) ? 1 : run_original(L, count);
}

/* The first argument, if it names a file that only the bundle has. A real one comes first here: it may be data that
 * the program has just written. */
static const char *only_bundled(lua_State *L) {
    const char *file = luaL_optstring(L, 1, NULL);
    return file && is_bundled(L, file) && !is_readable(file) ? file : NULL;
}

static int loadfile(lua_State *L) {
    const char *file = only_bundled(L), *mode = luaL_optstring(L, 2, "t");
    if (!file || !strchr(mode, 't')) return run_original(L, lua_gettop(L));
    int has_environment = !lua_isnone(L, 3);
    if (!load_bundled(L, file)) {
        luaL_pushfail(L);
        lua_insert(L, -2);
        return 2;
    }
    if (has_environment) {
        lua_pushvalue(L, 3);
        if (!lua_setupvalue(L, -2, 1)) lua_pop(L, 1);
    }
    return 1;
}

static int finish_dofile(lua_State *L, int status, lua_KContext context) {
    (void)status, (void)context;
    return lua_gettop(L) - 1;
}

static int dofile(lua_State *L) {
    const char *file = only_bundled(L);
    if (!file) return run_original(L, 1);
    lua_settop(L, 1);
    if (!load_bundled(L, file)) return lua_error(L);
    lua_callk(L, 0, LUA_MULTRET, 0, finish_dofile);
    return finish_dofile(L, LUA_OK, 0);
}

void luaR_install_bundle(lua_State *L, int files, int aliases, const char *path) {
    int base = lua_gettop(L), globals = base + 1, package = base + 2, searchers = base + 3;
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    lua_pushglobaltable(L);
    lua_getfield(L, globals, LUA_LOADLIBNAME);
    lua_getfield(L, package, "searchers");

    /* With no name, it is the searcher of Lua files. */
    enum { FILE_SEARCHER = 2 };
    const struct {
        int table;
        const char *name;
        lua_CFunction function;
    } replacements[] = {
        {searchers, NULL, searcher},
        {package, "searchpath", searchpath},
        {globals, "loadfile", loadfile},
        {globals, "dofile", dofile},
    };
    for (size_t n = 0; n < sizeof replacements / sizeof *replacements; n++) {
        if (replacements[n].name) lua_pushstring(L, replacements[n].name);
        else lua_pushinteger(L, FILE_SEARCHER);
        lua_pushvalue(L, package);
        lua_pushvalue(L, -2);
        lua_rawget(L, replacements[n].table);
        lua_pushvalue(L, files);
        lua_pushvalue(L, aliases);
        lua_pushstring(L, path);
        lua_pushcclosure(L, replacements[n].function, 5);
        lua_rawset(L, replacements[n].table);
    }
    lua_settop(L, base);
}
