/* How compiled functions call each other, the interpreter and C.
 *
 * A call to an Entry has the function at `func` and its arguments from there up to L->top. The callee pushes its own
 * CallInfo, and returns the count of the results that it left from `func` on. Or it returns PENDING: then each caller
 * returns that too, up to the nearest interpreter, which goes on from L->ci. That is how errors and yields unwind,
 * how running functions come to see a hook, and how the code of one loop ends. */
#ifndef LUAR_CALLS_H
#define LUAR_CALLS_H

#include "inline.h"
#include "ldo.h"
#include "lfunc.h"
#include "lopcodes.h"
#include "lstate.h"

enum { PENDING = -1 };

/* `want` is the callee's `nresults` and, above it, its `callstatus`. If it is RESUME, L->ci goes on from its
 * saved pc, and `func` means nothing. */
typedef int (*Entry)(lua_State *L, StkId func, unsigned want, int room);

#define RESUME UINT_MAX

INLINE unsigned want_of(int nresults, unsigned callstatus) { return (unsigned short)nresults | callstatus << 16; }
INLINE int nresults_of(unsigned want) { return (short)want; }

#define TAIL __attribute__((musttail))

/* Copies upwards from the first, and gives the count. */
INLINE int move_values(StkId to, StkId from, int count) {
    for (int n = 0; n < count; n++) setobjs2s(cast(lua_State *, NULL), to + n, from + n);
    return count;
}

/* Adds nil to the `count` results at `func` until there are as many as are wanted, and gives the new count. */
INLINE int padded(StkId func, int count, unsigned want) {
    for (; count < nresults_of(want); count++) setnilvalue(s2v(func + count));
    return count;
}

/* Where the results go of the frame that this OP_RETURN or OP_TAILCALL ends. Varargs have moved the frame up. */
INLINE StkId results_of(const CallInfo *ci, Instruction i) {
    return ci->func.p - (GETARG_C(i) ? ci->u.l.nextraargs + GETARG_C(i) : 0);
}

INLINE int has_open_upvalues(const lua_State *L, StkId level) { return L->openupval && uplevel(L->openupval) >= level; }

/* A compiled call uses the engine's stack, which a program can neither measure nor outgrow and live. So each frame
 * takes its estimated size from a `room`, and where that is used up, the interpreter goes on: its calls use none.
 * To start the interpreter, or to call from C, takes C_FRAMES of it. */
enum { STACK_ROOM = 272 << 10, C_FRAMES = 512 };

/* Whether one more nested C call could overflow wasmtime's 512 KiB. It then fails as Lua's 200th does. */
INLINE int luaR_is_out_of_stack(const lua_State *L) {
    enum { USABLE = 490 << 10, MORE_FOR_EACH_C_CALL = 1100 };
    return STACK_ROOM - L->ci->room + (int)getCcalls(L) * MORE_FOR_EACH_C_CALL > USABLE;
}

/* Does what `luaD_precall` does for a Lua function, with the common case inline. */
INLINE CallInfo *push_lua_frame(lua_State *L, StkId func, int nresults) {
    const Proto *p = getproto(s2v(func));
    CallInfo *ci = L->ci->next;
    StkId top = func + 1 + p->maxstacksize;
    if (!ci || top >= L->stack_last.p || L->top.p <= func + p->numparams) return luaD_precall(L, func, nresults);
    ci->func.p = func;
    ci->top.p = top;
    ci->u.l.savedpc = p->code;
    ci->nresults = nresults;
    ci->callstatus = 0;
    return L->ci = ci;
}

/* The entry of a function that is not compiled. */
int luaR_interpret(lua_State *L, StkId func, unsigned want, int room);

/* The entries of anything but a Lua function. The second tries no builtin's shortcut. */
int luaR_call_other(lua_State *L, StkId func, unsigned want, int room);
int luaR_call_c(lua_State *L, StkId func, unsigned want, int room);

INLINE Entry entry_of(const TValue *callee) { return ttisLclosure(callee) ? getproto(callee)->entry : luaR_call_other; }

/* Where a compiled function goes when it lacks arguments, stack, a CallInfo or room. */
int luaR_prepare_call(lua_State *L, StkId func, unsigned want, int room);

/* Does a tail call from L->ci, to anything. `instruction` is the OP_TAILCALL. */
int luaR_tail_call(lua_State *L, StkId func, unsigned instruction, int room);

/* `padded`, out of line. */
void luaR_pad_results(StkId first, int count, int wanted);

/* Runs the frame L->ci in compiled code, if it can. Returns whether it did; then the frame is gone or PENDING. */
int luaR_enter(lua_State *L, int room);

/* Runs the frame L->ci on from its middle, in `entry`, and leaves any results as Lua's own code expects them. */
int luaR_resume(lua_State *L, Entry entry, int room);

INLINE int luaR_can_enter(lua_State *L, const TValue *func) {
    return ttisLclosure(func) && getproto(func)->entry != luaR_interpret && !L->hookmask;
}

/* Does what `luaD_call` does, for a function that passes `luaR_can_enter`. */
void luaR_call_from_c(lua_State *L, StkId func, int nresults);

/* After compiled code in `caller` has called a metamethod that is PENDING: runs that to its end, and finishes the
 * instruction. */
void luaR_finish_metamethod(lua_State *L, CallInfo *caller);

#endif
