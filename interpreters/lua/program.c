/* Gathers a program's files at build time, and warns of those that are missing or broken.
 *
 * Each file may bring more names that are required and more paths to look along (imports.c), and each name is looked up
 * along each path, until nothing is new. That may take in more than a run will load: the run's own package.path decides
 * what `require` finds (bundle.c). */
#include "program.h"

#include <stdlib.h>
#include <string.h>

#include "bundle.h"
#include "bytecode.h"
#include "c_modules.h"
#include "imports.h"
#include "lauxlib.h"
#include "lmem.h"
#include "lualib.h"
#include "placement.h"
#include "preload.h"
#include "rarity.h"
#include "routines.h"
#include "rufus.h"
#include "sites.h"
#include "texts.h"
#include "unit.h"

/* A file is analyzed once for each name that it is required by, since it may compute other names from its own. This
 * ends a series such as that of `require("." .. ...)`, whose names all lead to one file. */
enum { MAX_NAMES_OF_FILE = 8 };

/* The values at these indices, while the program is loaded. */
enum {
    CHUNKS = 1, /* The functions to compile, in order. It keeps them alive. */
    FILES,      /* By its normal path, each file's function or the error of loading it. */
    ALIASES,    /* By a name that the build's path does not lead to it, a further file. */
    TEXTS,      /* By a string constant that is a chunk, its function. */
    NAMES_OF,   /* By its normal path, the list of a file's names. */
    FOUND,      /* The names for which there is a file. */
    NAMES,      /* These four are the lists of `Imports`. */
    PATHS,
    PROVIDED,
    DEMANDS,
    PACKAGE,
    BUILD_PATH, /* package.path */
    SCRIPT      /* The script's name. */
};

static int count(lua_State *L, int list) { return lua_rawlen(L, list); }

/* An item of a list of strings, which keeps it alive. */
static const char *item(lua_State *L, int list, int n) {
    lua_rawgeti(L, list, n);
    const char *string = lua_tostring(L, -1);
    lua_pop(L, 1);
    return string;
}

static int has_field(lua_State *L, int table, const char *key) {
    int type = lua_getfield(L, table, key);
    lua_pop(L, 1);
    return type != LUA_TNIL;
}

static void warn(lua_State *L, const char *message, const char *place) {
    rufus_warning_t *warning = malloc(sizeof *warning);
    if (!warning || !(message = strdup(message)) || !(place = strdup(place))) luaM_error(L);
    rufus_warn(warning, message, place);
}

/* Finds the imports of the function on top. `name` is NULL for the script. */
static void analyze(lua_State *L, const char *name, const char *file) {
    Setting setting = {lua_tostring(L, SCRIPT), lua_tostring(L, BUILD_PATH), name, file};
    luaR_find_imports(L, proto_at(L, -1), setting, (Imports){NAMES, PATHS, PROVIDED, DEMANDS});
}

/* Pushes a file's function, or the error of loading it. Returns whether it is a function. */
static int load_chunk(lua_State *L, const char *file) {
    if (luaL_loadfile(L, file) != LUA_OK) return 0;
    lua_pushvalue(L, -1);
    lua_rawseti(L, CHUNKS, count(L, CHUNKS) + 1);
    return 1;
}

/* Warns of the error on top, and leaves it without the file's name at its start, which the run may spell otherwise. */
static void note_broken_file(lua_State *L, const char *file) {
    const char *error = lua_tostring(L, -1), *source = lua_pushfstring(L, "@%s", file);
    char name[LUA_IDSIZE];
    luaO_chunkid(name, source, strlen(source));
    int has_line = !strncmp(error, name, strlen(name)) && error[strlen(name)] == ':';
    if (has_line) error += strlen(name);
    const char *normal = luaR_push_normal_path(L, file);
    warn(L, "a required file does not parse", lua_pushfstring(L, has_line ? "%s%s" : "%s: %s", normal, error));
    lua_pushstring(L, error);
    lua_replace(L, -5);
    lua_pop(L, 3);
}

/* Bundles `file`, if that is still to do, and takes it for the module `name`. */
static void add_module(lua_State *L, const char *name, const char *file) {
    int top = lua_gettop(L);
    const char *normal = luaR_push_normal_path(L, file);
    if (lua_getfield(L, FILES, normal) == LUA_TNIL) {
        if (!load_chunk(L, file)) note_broken_file(L, file);
        lua_pushvalue(L, -1);
        lua_setfield(L, FILES, normal);
    }
    luaR_add_string(L, FOUND, name);
    /* Another file may come before a further one, under the same name. */
    luaR_add_string(L, NAMES, name);
    if (lua_isfunction(L, -1)) {
        luaL_getsubtable(L, NAMES_OF, normal);
        if (!has_field(L, -1, name) && count(L, -1) < MAX_NAMES_OF_FILE) {
            luaR_add_string(L, lua_gettop(L), name);
            lua_pop(L, 1);
            analyze(L, name, file);
        }
    }
    lua_settop(L, top);
}

/* Pushes the first file for a module along a path, or nil. */
static const char *push_file_of(lua_State *L, const char *name, const char *path) {
    lua_getfield(L, PACKAGE, "searchpath");
    lua_pushstring(L, name);
    lua_pushstring(L, path);
    lua_call(L, 2, 1);
    return lua_tostring(L, -1);
}

/* Whether it is one of the standard libraries, which are loaded already. */
static int is_library(lua_State *L, const char *name) {
    lua_getfield(L, PACKAGE, "loaded");
    int is_loaded = has_field(L, -1, name);
    lua_pop(L, 1);
    return is_loaded;
}

static void search(lua_State *L, const char *name, const char *path) {
    if (is_library(L, name) || strstr(name, UNKNOWN_PART)) return;
    const char *file = push_file_of(L, name, path);
    if (file) add_module(L, name, file);
    lua_pop(L, 1);
}

/* ---- The further files of the command line ---- */

/* Pushes the module's name that turns `template` into `file`, or returns NULL. Either way it may push more. */
static const char *push_name_under(lua_State *L, const char *template, const char *file) {
    const char *pattern = luaR_push_normal_path(L, template), *normal = luaR_push_normal_path(L, file);
    const char *mark = strstr(pattern, LUA_PATH_MARK);
    if (!mark || strncmp(normal, pattern, mark - pattern)) return NULL;
    /* A template may have several marks, so each length of the name is tried. */
    const char *start = normal + (mark - pattern);
    for (size_t length = strlen(start); length > 0; length--, lua_pop(L, 2)) {
        const char *stem = lua_pushlstring(L, start, length);
        if (!strcmp(luaL_gsub(L, pattern, LUA_PATH_MARK, stem), normal)) return luaL_gsub(L, stem, LUA_DIRSEP, ".");
    }
    return NULL;
}

/* Takes a further file for each module that `path` would look for there. */
static void name_further_file(lua_State *L, const char *file, const char *path) {
    int top = lua_gettop(L);
    for (const char *template; (template = luaR_push_next_part(L, &path)); lua_settop(L, top)) {
        const char *name = push_name_under(L, template, file);
        if (name) add_module(L, name, file);
    }
}

/* Whatever the path is, the file `a/b.lua` or `a/b/init.lua` is the module `a.b`. */
static void add_further_file(lua_State *L, const char *file) {
    int top = lua_gettop(L);
    while (!strncmp(file, "./", 2)) file += 2;
    size_t length = strlen(file);
    if (length > 4 && !strcmp(file + length - 4, ".lua")) length -= 4;
    if (length > 5 && !strncmp(file + length - 5, "/init", 5)) length -= 5;
    const char *name = luaL_gsub(L, lua_pushlstring(L, file, length), LUA_DIRSEP, ".");
    file = lua_pushfstring(L, "%s%s", *file == '/' || *file == '.' ? "" : "./", file);

    const char *normal = luaR_push_normal_path(L, file);
    if (!has_field(L, FILES, normal)) {
        if (!load_chunk(L, file)) lua_error(L);
        lua_setfield(L, FILES, normal);
    }
    if (!push_file_of(L, name, lua_tostring(L, BUILD_PATH))) {
        lua_pushstring(L, file);
        lua_setfield(L, ALIASES, name);
    }
    add_module(L, name, file);
    lua_settop(L, top);
}

/* ---- The whole program ---- */

/* Looks up every name along every path, and names the further files by every path. Each pair is tried once. */
static void gather(lua_State *L, char **further) {
    for (int names_tried = 0, paths_tried = 0; names_tried < count(L, NAMES) || paths_tried < count(L, PATHS);) {
        int names = count(L, NAMES), paths = count(L, PATHS);
        for (int path = 1; path <= paths; path++) {
            int is_new = path > paths_tried;
            for (int name = is_new ? 1 : names_tried + 1; name <= names; name++)
                search(L, item(L, NAMES, name), item(L, PATHS, path));
            for (char **file = further; is_new && *file; file++) name_further_file(L, *file, item(L, PATHS, path));
        }
        names_tried = names, paths_tried = paths;
    }
}

static void warn_of_missing_modules(lua_State *L) {
    for (int n = 1; n <= count(L, DEMANDS); n++) {
        const char *place = item(L, DEMANDS, n), *name = place + strlen(place) + 1;
        if (is_library(L, name) || luaR_find_c_module(name)) continue;
        if (has_field(L, FOUND, name) || has_field(L, PROVIDED, name)) continue;
        warn(L, lua_pushfstring(L, "module '%s' is required, and the build found no file for it", name), place);
        lua_pop(L, 1);
    }
}

/* A text that is found may hold further ones. Returns the number of the next chunk. */
static int gather_texts_from(lua_State *L, int n) {
    for (; n <= count(L, CHUNKS); n++, lua_pop(L, 1)) {
        lua_rawgeti(L, CHUNKS, n);
        luaR_find_texts(L, proto_at(L, -1), TEXTS, CHUNKS);
    }
    return n;
}

/* The constants come first, so that they keep the names under which a profile has counted them. */
static void gather_texts(lua_State *L) {
    int first_saved = gather_texts_from(L, 1);
    luaR_find_saved_texts(L, TEXTS, CHUNKS);
    gather_texts_from(L, first_saved);
}

static Proto *chunk_at(lua_State *L, int n) {
    lua_rawgeti(L, CHUNKS, n);
    Proto *chunk = proto_at(L, -1);
    lua_pop(L, 1);
    return chunk;
}

static int describe_chunks(lua_State *L, Traits traits) {
    int size = 0;
    for (int n = 1; n <= count(L, CHUNKS); n++) size += luaR_describe(L, chunk_at(L, n), n == 1, traits);
    return size;
}

/* The first units only tell how large the program is, and how much room each function needs where it is placed. */
static Traits request_chunks(lua_State *L) {
    Traits traits = {0};
    for (int n = 1; n <= count(L, CHUNKS); n++) traits.may_yield |= luaR_uses_yield(chunk_at(L, n));
    traits.rare_below = luaR_rarity_for(describe_chunks(L, traits));
    luaR_place_chunks(L, CHUNKS);
    describe_chunks(L, traits);
    for (int n = 1; n <= count(L, CHUNKS); n++) {
        luaR_request(L, chunk_at(L, n));
        luaR_request_routines(L, chunk_at(L, n));
    }
    luaR_request_saved_routines(L);
    return traits;
}

Traits luaR_load_program(lua_State *L, char **files) {
    luaR_pin_strings(L);
    lua_settop(L, 0);
    luaL_checkstack(L, SCRIPT + 2 * LUA_MINSTACK, NULL);
    while (lua_gettop(L) < PACKAGE - 1) lua_newtable(L);
    lua_getglobal(L, LUA_LOADLIBNAME);
    lua_getfield(L, PACKAGE, "path");
    lua_pushstring(L, files[0]);
    luaR_add_string(L, PATHS, lua_tostring(L, BUILD_PATH));

    /* The analysis makes garbage, which would take room in the snapshot if its memory were not used again. */
    lua_gc(L, LUA_GCRESTART);
    if (!load_chunk(L, files[0])) lua_error(L);
    analyze(L, NULL, files[0]);
    lua_pop(L, 1);
    for (char **file = files + 1; *file; file++) add_further_file(L, *file);
    gather(L, files + 1);
    warn_of_missing_modules(L);
    luaR_drop_preloaded(L, CHUNKS, FILES, NAMES_OF);
    gather_texts(L);
    lua_gc(L, LUA_GCCOLLECT);
    lua_gc(L, LUA_GCSTOP);

    Traits traits = request_chunks(L);
    luaR_install_bundle(L, FILES, ALIASES, lua_tostring(L, BUILD_PATH));
    luaR_install_texts(L, TEXTS);
    lua_pushvalue(L, CHUNKS);
    luaL_ref(L, LUA_REGISTRYINDEX);
    lua_rawgeti(L, CHUNKS, 1);
    return traits;
}
