/* The front end that all builds of Lua share. */
#ifndef LUA_FRONT_H
#define LUA_FRONT_H

#include "lua.h"

/* A state with the standard libraries, and its collector stopped. Exits if there is no memory. */
lua_State *front_open(void);

/* Starts the clock, the random numbers and the collector. */
void front_start(lua_State *L);

/* `lua_pcall`, with a traceback in the error. */
int front_call(lua_State *L, int nargs, int nresults);

/* Prints the error on top. */
void front_report(lua_State *L);

/* Does what `lua` does for this command line, closes the state, and returns the exit code. If the stack holds a
 * function and its file's name, that is the script and all the arguments are its own. */
int front_run(lua_State *L, int argc, char **argv);

#endif
