/* Finds the frames whose registers an upvalue aliases, and notices when they are gone. */
#include "aliases.h"

#include "ldebug.h"
#include "ldo.h"
#include "lfunc.h"

static int owns(const lua_State *thread, StkId slot) { return slot >= thread->stack.p && slot < thread->stack_last.p; }

/* The thread whose stack holds an open upvalue's slot: as a rule the running one, else one of those in `twups`. */
static lua_State *owner_of(lua_State *L, StkId slot) {
    if (owns(L, slot)) return L;
    lua_State *thread = G(L)->twups;
    while (thread && !owns(thread, slot)) thread = thread->twups;
    return thread;
}

void luaR_note_join(lua_State *L, const LClosure *closure, const UpVal *variable) {
    lua_State *thread = upisopen(variable) ? owner_of(L, uplevel(variable)) : NULL;
    if (!thread) return;
    const CallInfo *ci = thread->ci;
    while (ci->func.p >= uplevel(variable)) ci = ci->previous;
    if (!isLua(ci) || ci_func(ci) != closure) return;

    ptrdiff_t frame = savestack(thread, ci->func.p);
    if (!(thread->hookmask & MASK_ALIASED) || frame < thread->aliased) thread->aliased = frame;
    thread->hookmask |= MASK_ALIASED;
}

/* If an error ends the aliased frame, the return of the call that catches it comes here. */
void luaR_note_return(lua_State *L, const CallInfo *ci) {
    if (L->hookmask & MASK_ALIASED && savestack(L, ci->func.p) <= L->aliased) L->hookmask &= ~MASK_ALIASED;
}
