/* Which of a function's registers are live, and which are captured. Lua allocates them as a stack, so each answer is a
 * count from the first register on. Unlike those of bytecode.h, these answers must be right. */
#ifndef LUAR_LIVENESS_H
#define LUAR_LIVENESS_H

#include "lobject.h"

/* A count that stands for the whole frame. */
enum { ALL_REGISTERS = 255 };

/* Fills in, for each instruction, the registers that may be read from there on. `live` starts as zeros. A named local
 * counts as read while it is in scope, since the debug library may do so. */
void luaR_find_live_registers(const Proto *p, lu_byte *live);

/* The registers that an upvalue may point to. */
int luaR_captured_registers(const Proto *p);

#endif
