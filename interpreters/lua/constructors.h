/* What a table constructor makes. Compiled and interpreted code lay a table out by the same plan, so `next` and the
 * length operator cannot tell which of them made it. */
#ifndef LUAR_CONSTRUCTORS_H
#define LUAR_CONSTRUCTORS_H

#include "tables.h"

/* The template for the OP_NEWTABLE at `pc`, or NULL. The collector must be stopped. */
const Template *luaR_template_at(lua_State *L, Proto *p, int pc);

/* Does the OP_NEWTABLE at `pc`, which declares these sizes, for the interpreter. */
void luaR_construct(lua_State *L, StkId result, Proto *p, int pc, unsigned array_size, unsigned hash_size);

#endif
