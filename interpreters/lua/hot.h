/* Finds what is hot, under a host that compiles while the program runs.
 *
 * A function counts down its calls, and the turns of its loops. When a count runs out, the host is asked for code and
 * told how hot that is. A loop that is long in one call is compiled alone, and is entered at its head. */
#ifndef LUAR_HOT_H
#define LUAR_HOT_H

#include "build.h"
#include "calls.h"

/* How many calls and turns are hot. While it is 0, nothing is counted. */
extern int luaR_threshold;

/* The interpreter in the mode that counts. It is called through the pointer, which is NULL unless there is a threshold,
 * so that a compiled program can do without it. */
void luaR_count(lua_State *L, CallInfo *ci);
extern void (*luaR_counting_loop)(lua_State *L, CallInfo *ci);

/* Asks the host for the threshold, before any function is loaded. */
void luaR_start_counting(void);

void luaR_hot_call(lua_State *L, Proto *p);

/* L->ci is at the head of a loop. Runs that in compiled code, if it can, and returns what `luaR_enter` does. */
int luaR_hot_turn(lua_State *L, int room);

/* Before a function with a `hot` is freed. */
void luaR_forget(Proto *p);

INLINE void luaR_count_call(lua_State *L, const CallInfo *ci) {
    Proto *p = clLvalue(s2v(ci->func.p))->p;
    if (ci->u.l.savedpc == p->code && p->entry == luaR_interpret && luai_unlikely(--p->calls_left <= 0))
        luaR_hot_call(L, p);
}

#endif
