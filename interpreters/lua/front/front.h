/* The front end that all builds of Lua share. */
#ifndef LUA_FRONT_H
#define LUA_FRONT_H

#include "lua.h"

/* A state with the standard libraries, and its collector stopped. Exits if there is no memory. */
lua_State *front_open(void);

/* Does what `lua` does for this command line, closes the state, and returns the exit code. If the stack holds a
 * function and its file's name, that is the script and all the arguments are its own. */
int front_run(lua_State *L, int argc, char **argv);

#endif
