/* The command line of `lua`, without its interactive mode. */
#include "front.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lauxlib.h"
#include "lualib.h"

static const char USAGE[] = "usage: lua [options] [script [args]]\n"
                            "  -e code   run 'code'\n"
                            "  -l mod    require 'mod' into the global 'mod'; with g=mod, into the global 'g'\n"
                            "  -v        show the version\n"
                            "  -W        turn warnings on\n"
                            "  --        stop handling options\n"
                            "  -         run standard input";

lua_State *front_open(void) {
    lua_State *L = luaL_newstate();
    if (!L) fputs("lua: not enough memory\n", stderr), exit(EXIT_FAILURE);
    lua_gc(L, LUA_GCSTOP);
    luaL_openlibs(L);
    return L;
}

static int add_traceback(lua_State *L) {
    const char *message = lua_tostring(L, 1);
    if (!message && luaL_callmeta(L, 1, "__tostring") && lua_type(L, -1) == LUA_TSTRING) return 1;
    if (!message) message = lua_pushfstring(L, "(error object is a %s value)", luaL_typename(L, 1));
    luaL_traceback(L, L, message, 1);
    return 1;
}

static void check(lua_State *L, int status) {
    if (status != LUA_OK) lua_error(L);
}

int front_call(lua_State *L, int nargs, int nresults) {
    int handler = lua_gettop(L) - nargs;
    lua_pushcfunction(L, add_traceback);
    lua_insert(L, handler);
    int status = lua_pcall(L, nargs, nresults, handler);
    lua_remove(L, handler);
    return status;
}

static void call(lua_State *L, int nargs, int nresults) { check(L, front_call(L, nargs, nresults)); }

static int has_operand(const char *option) { return option[1] == 'e' || option[1] == 'l'; }

/* Checks the options and returns where the script's name is, or `argc`. */
static int find_script(lua_State *L, int argc, char **argv) {
    for (int i = 1; i < argc; i++) {
        const char *option = argv[i];
        if (option[0] != '-' || !option[1]) return i;
        if (!strcmp(option, "--")) return i + 1;
        if (has_operand(option)) {
            if (!option[2] && ++i == argc) luaL_error(L, "'%s' needs argument\n%s", option, USAGE);
        } else if (strcmp(option, "-v") && strcmp(option, "-W")) {
            luaL_error(L, "unrecognized option '%s'\n%s", option, USAGE);
        }
    }
    return argc;
}

static void require_global(lua_State *L, const char *operand) {
    const char *equals = strchr(operand, '=');
    const char *global = lua_pushlstring(L, operand, strcspn(operand, equals ? "=" : "-"));
    lua_getglobal(L, "require");
    lua_pushstring(L, equals ? equals + 1 : operand);
    call(L, 1, 1);
    lua_setglobal(L, global);
    lua_pop(L, 1);
}

/* Returns whether the options alone are something to do. */
static int run_options(lua_State *L, int script, char **argv) {
    int enough = 0;
    for (int i = 1; i < script; i++) {
        const char *option = argv[i];
        const char *operand = !has_operand(option) ? NULL : option[2] ? option + 2 : argv[++i];
        switch (option[1]) {
        case 'e':
            check(L, luaL_loadbuffer(L, operand, strlen(operand), "=(command line)"));
            call(L, 0, 0);
            enough = 1;
            break;
        case 'l': require_global(L, operand); break;
        case 'v': puts(LUA_COPYRIGHT), enough = 1; break;
        case 'W': lua_warning(L, "@on", 0); break;
        }
    }
    return enough;
}

/* Sets `arg`, with `argv[zero]` at index 0, and leaves it on the stack. */
static void set_arg(lua_State *L, int argc, char **argv, int zero) {
    lua_createtable(L, argc > zero ? argc - zero - 1 : 0, zero + 1);
    for (int i = 0; i < argc; i++) {
        lua_pushstring(L, argv[i]);
        lua_rawseti(L, -2, i - zero);
    }
    lua_pushvalue(L, -1);
    lua_setglobal(L, "arg");
}

/* Calls the function on top of the stack with the elements of the table at `arg`. */
static void run_script(lua_State *L, int arg, int count) {
    luaL_checkstack(L, count + 3, "too many arguments to script");
    for (int i = 1; i <= count; i++) lua_rawgeti(L, arg, i);
    call(L, count, 0);
}

/* Lua's own seed changes only once a second, and a snapshot would keep it for ever. `math` may be gone by now. */
static void seed_random(lua_State *L) {
    int top = lua_gettop(L);
    lua_Integer seed[2];
    if (getentropy(seed, sizeof seed)) luaL_error(L, "the host gives no random numbers");
    luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
    if (lua_getfield(L, -1, LUA_MATHLIBNAME) == LUA_TTABLE && lua_getfield(L, -1, "randomseed") == LUA_TFUNCTION) {
        lua_pushinteger(L, seed[0]);
        lua_pushinteger(L, seed[1]);
        lua_call(L, 2, 0);
    }
    lua_settop(L, top);
}

void front_start(lua_State *L) {
    wasi_start_clock();
    seed_random(L);
    lua_gc(L, LUA_GCRESTART);
    lua_gc(L, LUA_GCGEN, 0, 0);
}

void front_report(lua_State *L) {
    const char *message = lua_tostring(L, -1);
    fprintf(stderr, "lua: %s\n", message ? message : "(error message not a string)");
}

static int protected_run(lua_State *L) {
    char **argv = lua_touserdata(L, -1);
    int argc = (int)lua_tointeger(L, -2);
    lua_pop(L, 2);
    front_start(L);

    if (lua_isfunction(L, 1)) {
        set_arg(L, argc, argv, 0);
        lua_pushvalue(L, 2);
        lua_rawseti(L, -2, 0);
        lua_pushvalue(L, 1);
        run_script(L, 3, argc > 0 ? argc - 1 : 0);
        return 0;
    }

    int script = find_script(L, argc, argv);
    set_arg(L, argc, argv, script < argc ? script : 0);
    int enough = run_options(L, script, argv);
    if (script < argc) {
        int is_stdin = !strcmp(argv[script], "-") && strcmp(argv[script - 1], "--");
        check(L, luaL_loadfile(L, is_stdin ? NULL : argv[script]));
        run_script(L, 1, argc - script - 1);
    } else if (!enough) {
        if (isatty(STDIN_FILENO)) luaL_error(L, "there is no interactive mode\n%s", USAGE);
        check(L, luaL_loadfile(L, NULL));
        call(L, 0, 0);
    }
    return 0;
}

int front_run(lua_State *L, int argc, char **argv) {
    lua_pushcfunction(L, protected_run);
    lua_insert(L, 1);
    lua_pushinteger(L, argc);
    lua_pushlightuserdata(L, argv);
    int status = lua_pcall(L, lua_gettop(L) - 1, 0, 0);
    if (status != LUA_OK) front_report(L);
    lua_close(L);
    return status == LUA_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}
