#ifndef LUAR_COMPONENT_H
#define LUAR_COMPONENT_H

#include "lua.h"

/* Makes this the state that implements the world. */
void luaR_attach_world(lua_State *main);

#endif
