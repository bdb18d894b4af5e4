/* What a table constructor makes. */
#ifndef LUAR_CONSTRUCTORS_H
#define LUAR_CONSTRUCTORS_H

#include "tables.h"

/* The template for the OP_NEWTABLE at `pc`, or NULL. */
const Template *luaR_template_at(lua_State *L, Proto *p, int pc);

#endif
