/* Upvalues that alias a register of their own function's frame.
 *
 * Compiled code keeps registers in Wasm locals between calls, and takes it that its own upvalues lie elsewhere. Only
 * `debug.upvaluejoin` can make that false. A thread with such a frame gets a hook that does nothing, so the interpreter
 * runs it until the frame returns. Compiled code already looks out for hooks, and needs no check of its own. */
#ifndef LUAR_ALIASES_H
#define LUAR_ALIASES_H

#include "lstate.h"

/* A bit of `hookmask` beside Lua's own. While it is set, the thread's `aliased` is valid. */
enum { MASK_ALIASED = LUA_MASKCOUNT << 1 };

/* After `variable` has become an upvalue of `closure`. */
void luaR_note_join(lua_State *L, const LClosure *closure, const UpVal *variable);

/* When `ci` returns on a thread that has any hook. */
void luaR_note_return(lua_State *L, const CallInfo *ci);

#endif
