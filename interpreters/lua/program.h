/* The files of a compiled program. */
#ifndef LUAR_PROGRAM_H
#define LUAR_PROGRAM_H

#include "unit.h"

/* Loads the script `files[0]`, the modules `files[1..]` and every module that they seem to require. Makes `require`
 * find them, asks rufus to compile them, and pushes the script's function. Raises an error if one of `files` does not
 * load, and leaves a warning for any other module that is missing or does not. */
Traits luaR_load_program(lua_State *L, char **files);

#endif
