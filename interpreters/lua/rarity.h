/* Guesses which instructions seldom run. In a large program they get small code, which calls the slow paths at once. */
#ifndef LUAR_RARITY_H
#define LUAR_RARITY_H

#include "unit.h"

/* The `least` for a program of so many instructions. It changes in few steps, since each empties the cache. */
float luaR_rarity_for(int size);

/* Marks the sites that are expected to run less often than `least` times in a call. */
void luaR_find_rare_sites(lua_State *L, const Proto *p, float least, Site *sites);

#endif
