/* A program in one file often lies beside the files that it was made of. `require` asks package.preload first, so
 * those files stay in the bundle, but are not worth compiling. */
#ifndef LUAR_PRELOAD_H
#define LUAR_PRELOAD_H

#include "lua.h"

/* Takes such files out of the list `chunks`. The other two tables give each file's function and names, by its path. */
void luaR_drop_preloaded(lua_State *L, int chunks, int files, int names_of);

#endif
