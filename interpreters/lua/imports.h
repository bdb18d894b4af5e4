/* Finds out from a chunk's bytecode which modules it may require, and where it may look for them. */
#ifndef LUAR_IMPORTS_H
#define LUAR_IMPORTS_H

#include "values.h"

/* The stack indices of lists of distinct strings, to which each chunk adds. */
typedef struct {
    int names;    /* The modules that may be required. */
    int paths;    /* The values that package.path may have, or parts of them. */
    int provided; /* The modules that are put in package.preload or package.loaded. */
    int demands;  /* Each `require "name"` outside `pcall`, as "FILE:LINE\0NAME". */
} Imports;

void luaR_find_imports(lua_State *L, const Proto *chunk, Setting setting, Imports imports);

#endif
