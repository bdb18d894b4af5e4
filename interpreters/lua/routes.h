/* A route says where a field was found, in one word that a profile can count: through how many metatables, and at which
 * node of each table on the way. Compiled code then looks only there. It checks each step, so any word is safe. */
#ifndef LUAR_ROUTES_H
#define LUAR_ROUTES_H

#include "unit.h"

typedef uint32_t Route;

/* From the lowest bit: 1, the count of hops, the key's node, and for each hop the node of `__index`. */
enum { NO_ROUTE = 0, MAX_HOPS = 3, HOPS_BITS = 2, KEY_BITS = 11, HOP_BITS = 6, FIRST_HOP = 1 + HOPS_BITS + KEY_BITS };

INLINE unsigned bits_at(Route route, int first, int count) { return route >> first & ((1u << count) - 1); }
INLINE int hops_of(Route route) { return bits_at(route, 1, HOPS_BITS); }
INLINE unsigned key_node_of(Route route) { return bits_at(route, 1 + HOPS_BITS, KEY_BITS); }
INLINE unsigned hop_node_of(Route route, int hop) { return bits_at(route, FIRST_HOP + hop * HOP_BITS, HOP_BITS); }

/* For training: the route to the site's key from `object`, and the tag that is there. Each is 0 if there is none. */
Route luaR_survey_route(lua_State *L, const Site *site, const TValue *object);
unsigned luaR_survey_tag(lua_State *L, const Site *site, const TValue *object);

/* The route within the metatable of `object` to a Lua function that has this key. */
Route luaR_survey_metamethod(const TValue *object, const TString *key);

#endif
