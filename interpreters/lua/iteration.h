/* Turns of a generic `for` that need no call of the iterator. */
#ifndef LUAR_ITERATION_H
#define LUAR_ITERATION_H

#include "lstate.h"

/* Does one turn over `next`, for the loop whose state starts at `loop`. Returns whether it could. */
int luaR_next_in_loop(StkId loop);

/* Whether `ipairs` stops at this index. */
int luaR_ends_sequence(Table *t, lua_Integer index);

#endif
