/* Guesses which function of its chunk a call reaches, by name. */
#ifndef LUAR_CALLEES_H
#define LUAR_CALLEES_H

#include "unit.h"

/* Tells each call in the units of `chunk` and of its functions what to expect. */
void luaR_expect_callees(lua_State *L, Proto *chunk);

#endif
