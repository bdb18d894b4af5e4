/* Gives what compiled code refers to an address that an edit of the program does not change. */
#ifndef LUAR_PLACEMENT_H
#define LUAR_PLACEMENT_H

#include "lua.h"

/* The strings that exist now are never moved. They have the same addresses in every build, and C may point to them. */
void luaR_pin_strings(lua_State *L);

/* Moves the functions that have a unit, in the list of chunks at this index, and their string constants. They lose
 * their units, and get room for new ones. The collector must be stopped, and must never free these chunks. */
void luaR_place_chunks(lua_State *L, int chunks);

#endif
