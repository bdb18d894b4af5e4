/* The slow paths of compiled code. Each does a site's whole instruction, in the frame L->ci, and may run anything.
 *
 * It returns where the frame now starts, plus JUMPED if a test or OP_FORPREP jumped, or 0 if the call is PENDING. */
#ifndef LUAR_SLOW_H
#define LUAR_SLOW_H

#include "unit.h"

enum { JUMPED = 1 };

typedef uintptr_t SlowPath(lua_State *L, const Site *site);

/* Lua's own handler, for any opcode that stays in its frame. In data it goes on up to the next call. */
SlowPath luaR_step;

/* The same for one opcode each, without the dispatch. */
#define FREQUENT_STEPS(X) X(GETTABLE) X(GETI) X(SETFIELD) X(MMBIN) X(CLOSE) X(EQ) X(LT) X(LE) X(CLOSURE) X(SETLIST)
#define DECLARE_STEP(name) SlowPath luaR_step_##name;
FREQUENT_STEPS(DECLARE_STEP)

/* These also fill the site's cache. */
SlowPath luaR_get_field, luaR_get_method, luaR_set_field;

SlowPath luaR_get_element, luaR_set_element, luaR_new_table, luaR_concat;
SlowPath luaR_call, luaR_prepare_varargs, luaR_get_varargs;

/* What `t` has for this key, or NULL if `__index` may have a say. The key comes in parts, so the frame is left alone. */
const TValue *luaR_look_up(Table *t, lu_byte key_tag, lua_Integer key_bits);

/* Does any OP_RETURN, and returns what an Entry does. */
int luaR_return(lua_State *L, const Site *site);

/* Where `__index` is in the metatables of objects that lack a field. Each method has such a cache of its own. */
extern Cache luaR_class_cache;

#endif
