/* Questions about a function's bytecode. */
#ifndef LUAR_BYTECODE_H
#define LUAR_BYTECODE_H

#include "builtins.h"
#include "lopcodes.h"

/* Of the Lua function at this index of the stack. */
INLINE Proto *proto_at(lua_State *L, int index) { return ((const LClosure *)lua_topointer(L, index))->p; }

static inline int is_call_instruction(Instruction i) {
    return GET_OPCODE(i) == OP_CALL || GET_OPCODE(i) == OP_TAILCALL;
}

INLINE int is_metamethod_call(Instruction i) { return GET_OPCODE(i) >= OP_MMBIN && GET_OPCODE(i) <= OP_MMBINK; }

/* Where the instruction at `pc` may jump, or -1. */
int luaR_jump_target(const Proto *p, int pc);

int luaR_has_loop(const Proto *p);

/* The last instruction before `pc` that sets the register, or -1. Branches are ignored. */
int luaR_last_write(const Proto *p, int pc, int reg);

/* The name of the variable or field whose value the register seems to hold at `pc`, or "". */
const char *luaR_name_in(const Proto *p, int pc, int reg);

/* The string constant that the register seems to hold at `pc`, or NULL. */
const char *luaR_string_in(const Proto *p, int pc, int reg);

/* Whether the register seems to hold a number at `pc`; and one that is a length plus something. */
int luaR_holds_number(const Proto *p, int pc, int reg);
int luaR_holds_next_index(const Proto *p, int pc, int reg);

/* Whether the instruction at `pc` asks if the register is true, or is nil. */
int luaR_tests_presence(const Proto *p, int pc, int reg);

/* The name of the field that the instruction at `pc` reads or writes, or NULL. A global is a field of _ENV. */
const char *luaR_field_at(const Proto *p, int pc);

/* The name of the variable or field that seems to hold the table in which it does so, or "". */
const char *luaR_table_at(const Proto *p, int pc);

/* The name of the field or upvalue that the instruction at `pc` assigns, or NULL. */
const char *luaR_assigned_at(const Proto *p, int pc);

/* The name of the variable or field that receives the closure made at `pc`, or "". */
const char *luaR_closure_name(const Proto *p, int pc);

/* If that closure goes into package.preload, the name of its module. Else NULL. */
const char *luaR_preloaded_name(const Proto *p, int pc);

/* The builtin that the call at `pc` seems to call, by its name. */
Builtin luaR_callee(const Proto *p, int pc);

#endif
