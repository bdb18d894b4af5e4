/* lua.wasm: an interpreter when it is run, and a compiler when rufus takes its snapshot. */
#include <wasi/libc-environ.h>
#include <wasi/libc.h>

#include "build.h"
#include "c_modules.h"
#include "component.h"
#include "embedded.h"
#include "front.h"
#include "heap.h"
#include "hot.h"
#include "lauxlib.h"
#include "lualib.h"
#include "preinit.h"
#include "program.h"
#include "unit.h"
#include "wit/world.h"

/* In a snapshot: the state. A command has the function to run and the script's name on the stack. */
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
    luaR_install_c_modules(L);
    return L;
}

/* package.path and package.cpath come from the variables of this run. If it has none for package.path, that stays the
 * build's, which is the one that leads to the bundled files. */
static void reset_paths(lua_State *L) {
    int has_path = getenv("LUA_PATH" LUA_VERSUFFIX) || getenv("LUA_PATH");
    luaL_requiref(L, LUA_LOADLIBNAME, luaopen_package, 0);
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
    if (program) reset_paths(program), embedded_mount();
    else luaR_start_counting();
    return front_run(program ? program : open_state(), argc, argv);
}

/* The top level has returned the value on top. */
static void find_main(lua_State *L) {
    if (lua_istable(L, -1)) lua_getfield(L, -1, "main");
    if (!lua_isfunction(L, -1) && lua_getglobal(L, "main") != LUA_TFUNCTION)
        luaL_error(L, "with --preinit, the script must return the function to run, or define `main`");
}

BUILD_ONLY(load) int luaR_load(lua_State *L) {
    Build build = build_start(lua_touserdata(L, 1));
    const char *script = *build.files;
    if (!script) return luaL_error(L, "name the script to compile after --, and then any further modules");
    if (wit_world) luaR_attach_world(L), wit_define_imports();
    Traits traits = luaR_load_program(L, build.files);
    if (build.preinit || wit_world) luaR_run_top_level(L, script, build.adapter, traits);
    if (wit_world) {
        if (!wit_bind_exports()) exit(EXIT_FAILURE);
        return 0;
    }
    if (build.preinit) find_main(L);
    lua_pushstring(L, script);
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
    lua_pushcfunction(L, luaR_load);
    lua_pushlightuserdata(L, arguments());
    if (lua_pcall(L, 1, LUA_MULTRET, 0) != LUA_OK) front_report(L), exit(EXIT_FAILURE);
    /* This is a full collection, which each run would otherwise start with. */
    lua_gc(L, LUA_GCGEN, 0, 0);
    luaR_pack_heap();
    build_finish();
    /* libc has the output, the variables and the folders of the build. */
    fflush(NULL);
    clearerr(stdin);
    __wasilibc_deinitialize_environ();
    __wasilibc_reset_preopens();
}

void _start(void);

__attribute__((export_name("wizer.resume"))) void resume(void) { _start(); }
