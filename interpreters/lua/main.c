/* lua.wasm: an interpreter when it is run, and a compiler when rufus takes its snapshot. */
#include <wasi/libc-environ.h>
#include <wasi/libc.h>

#include "front.h"
#include "heap.h"
#include "hot.h"
#include "lauxlib.h"
#include "lualib.h"
#include "program.h"
#include "unit.h"

/* In a snapshot: the state, with the script and its name on the stack. */
static lua_State *program;

/* For the buffers of the library; Lua's core calls the heap directly. Only `state` itself came from malloc. */
static void *allocate(void *state, void *block, size_t old_size, size_t new_size) {
    if (block != state) return luaR_realloc(block, old_size, new_size);
    free(state);
    return NULL;
}

/* The main thread's stack never shrinks below this many slots. A smaller one is halved by one collection and doubled by
 * the next few calls, which shows in `collectgarbage "count"` as memory that was not freed. */
enum { MIN_STACK_SLOTS = 256 };

static lua_State *open_state(void) {
    lua_State *L = front_open();
    lua_setallocf(L, allocate, lua_getextraspace(L));
    if (!lua_checkstack(L, MIN_STACK_SLOTS)) abort();
    L->base_ci.room = STACK_ROOM;
    luaR_find_builtins(L);
    return L;
}

/* package.path and package.cpath come from the variables of this run. If it has none for package.path, that stays the
 * build's, which is the one that leads to the bundled files. */
static void reset_paths(lua_State *L) {
    int has_path = getenv("LUA_PATH" LUA_VERSUFFIX) || getenv("LUA_PATH");
    lua_getglobal(L, LUA_LOADLIBNAME);
    lua_State *fresh = luaL_newstate();
    if (!fresh) abort();
    luaL_requiref(fresh, LUA_LOADLIBNAME, luaopen_package, 0);
    for (const char *const *field = (const char *const[]){"cpath", has_path ? "path" : NULL, NULL}; *field; field++) {
        lua_getfield(fresh, 1, *field);
        lua_pushstring(L, lua_tostring(fresh, -1));
        lua_setfield(L, -2, *field);
    }
    lua_close(fresh);
    lua_pop(L, 1);
}

int main(int argc, char **argv) {
    if (program) reset_paths(program);
    else luaR_start_counting();
    return front_run(program ? program : open_state(), argc, argv);
}

static int load(lua_State *L) {
    char **files = lua_touserdata(L, 1);
    if (!*files) return luaL_error(L, "name the script to compile after --, and then any further modules");
    luaR_load_program(L, files);
    lua_pushstring(L, *files);
    return 2;
}

static char **arguments(void) {
    size_t count, size;
    if (__wasi_args_sizes_get(&count, &size)) abort();
    char **argv = calloc(count + 1, sizeof *argv);
    if (!argv || __wasi_args_get((uint8_t **)argv, malloc(size))) abort();
    return argv + (count > 0);
}

__attribute__((export_name("wizer-initialize"))) void initialize(void) {
    lua_State *L = program = open_state();
    lua_pushcfunction(L, load);
    lua_pushlightuserdata(L, arguments());
    if (lua_pcall(L, 1, 2, 0) != LUA_OK) {
        fprintf(stderr, "lua: %s\n", lua_tostring(L, -1));
        exit(EXIT_FAILURE);
    }
    /* This is a full collection, which each run would otherwise start with. */
    lua_gc(L, LUA_GCGEN, 0, 0);
    /* libc has cached the variables and folders of the build. */
    __wasilibc_deinitialize_environ();
    __wasilibc_reset_preopens();
}

void _start(void);

__attribute__((export_name("wizer.resume"))) void resume(void) { _start(); }
