/* Runs a script's top level in the build, and compiles the functions that it loads. */
#ifndef LUAR_PREINIT_H
#define LUAR_PREINIT_H

#include "unit.h"

/* Replaces the script's function, which is on top, by its result. If there is an `adapter`, that text is run with this
 * result, and gives the final one. */
void luaR_run_top_level(lua_State *L, const char *script, const char *adapter, Traits traits);

#endif
