/* Questions about a function's bytecode. */
#ifndef LUAR_BYTECODE_H
#define LUAR_BYTECODE_H

#include "builtins.h"

/* Where the instruction at `pc` may jump, or -1. */
int luaR_jump_target(const Proto *p, int pc);

/* The last instruction before `pc` that sets the register, or -1. Branches are ignored. */
int luaR_last_write(const Proto *p, int pc, int reg);

/* The name of the variable or field whose value the register seems to hold at `pc`, or "". */
const char *luaR_name_in(const Proto *p, int pc, int reg);

/* The string constant that the register seems to hold at `pc`, or NULL. */
const char *luaR_string_in(const Proto *p, int pc, int reg);

/* The builtin that the call at `pc` seems to call, by its name. */
Builtin luaR_callee(const Proto *p, int pc);

#endif
