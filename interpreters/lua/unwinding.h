/* Errors and yields that return through the frames, where Lua would throw. A Wasm exception costs microseconds.
 *
 * The thread's `status` is set, and each frame that finds it so returns at once, up to the `pcall` or `resume` that
 * would have caught the throw. Compiled frames, the interpreter and `pcall` do so. Any other C frame has called Lua
 * through `luaD_call`, which counts in `nCcalls`; so there is none if that still equals the thread's `plainCcalls`. */
#ifndef LUAR_UNWINDING_H
#define LUAR_UNWINDING_H

#include "inline.h"
#include "lstate.h"

/* The status of a thread while an error returns through its frames. */
enum { LUA_UNWINDING = LUA_ERRERR + 2 };

INLINE int can_unwind(const lua_State *L) { return L->nCcalls == L->plainCcalls; }

/* These do what `lua_error`, `lua_yield` and `lua_pcallk` do, but may return with the status set. The C function that
 * calls them must then have no further effect. */
int luaR_raise(lua_State *L);
int luaR_yield(lua_State *L, int results);
int luaR_pcall(lua_State *L, int arguments, int handler, lua_KContext context, lua_KFunction continuation);

/* The same for the error of calling or indexing `value`, in the Lua frame L->ci. */
void luaR_raise_call_error(lua_State *L, const TValue *value);
void luaR_raise_index_error(lua_State *L, const TValue *value);

/* From ldo.c and ldebug.c. */
int luaD_finishpcallk(lua_State *L, CallInfo *ci);
const char *luaG_describe(lua_State *L, const TValue *value, int is_called);

#endif
