/* The C modules that are linked into the runtime, since WASI cannot load any. */
#ifndef LUAR_C_MODULES_H
#define LUAR_C_MODULES_H

#include "lua.h"

/* The function that opens a module, or NULL. */
lua_CFunction luaR_find_c_module(const char *name);

/* Makes `require` look here before it looks along package.cpath. */
void luaR_install_c_modules(lua_State *L);

#endif
