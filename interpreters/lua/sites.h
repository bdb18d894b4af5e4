/* Filling in the sites of a unit, whose data is marked already. */
#ifndef LUAR_SITES_H
#define LUAR_SITES_H

#include "unit.h"

void luaR_describe_sites(lua_State *L, Proto *p, Site *sites);

/* The number of instructions that are not data. */
int luaR_compiled_size(const Proto *p, const Site *sites);

/* Whether the function, or one inside it, reads `coroutine.yield` or calls a `yield`. */
int luaR_uses_yield(const Proto *p);

/* Lets a coroutine go on in compiled code after the calls in which it may be suspended. */
void luaR_find_resume_points(lua_State *L, Proto *p, Unit *unit);

#endif
