/* What the interpreter does with a hot function: count on, make requests, and enter loops. */
#include "hot.h"

#include "ldebug.h"
#include "ldo.h"
#include "rufus.h"
#include "unit.h"

/* A poll is a call to the host, so it is made only once in so many hot calls and turns. */
enum { POLL_INTERVAL = 200, MAX_THRESHOLD = 1 << 24 };

typedef struct {
    Entry entry;
    int turns;
    unsigned call; /* The function's `calls` when `turns` was 0. */
    int is_requested;
} Loop;

typedef struct Hot {
    unsigned calls;
    int is_requested, has_hot_loop;
    Loop *loops[]; /* By the pc of the head. */
} Hot;

/* A call, if `head` is negative, or a turn. */
typedef struct {
    Proto *p;
    int head;
} Event;

int luaR_threshold;
static int until_poll;

void luaR_start_counting(void) {
    uint32_t threshold = rufus_tier_threshold();
    luaR_threshold = threshold < MAX_THRESHOLD ? threshold : MAX_THRESHOLD;
}

static void poll(void) {
    until_poll = luaR_threshold < POLL_INTERVAL ? luaR_threshold : POLL_INTERVAL;
    rufus_tier_poll();
}

/* Does `work` unseen by the program: it neither collects nor throws. If memory is out, the function goes cold. */
static int quietly(lua_State *L, Pfunc work, Event event) {
    lu_byte stopped = G(L)->gcstopem;
    G(L)->gcstopem = 1;
    int done = luaD_rawrunprotected(L, work, &event) == LUA_OK;
    G(L)->gcstopem = stopped;
    if (!done) event.p->heat = INT_MAX;
    return done;
}

static void add_counts(lua_State *L, void *data) {
    Event *event = data;
    Proto *p = event->p;
    if (!p->hot) p->hot = luaR_attach(L, p, sizeof(Hot) + p->sizecode * sizeof(Loop *));
    if (event->head >= 0) p->hot->loops[event->head] = luaR_attach(L, p, sizeof(Loop));
}

static void request(lua_State *L, void *data) {
    Event *event = data;
    if (event->head < 0) luaR_request_function(L, event->p);
    else luaR_request_loop(L, event->p, event->head, &event->p->hot->loops[event->head]->entry);
    poll();
}

/* Returns whether the event has a count to go to. */
INLINE int notice(lua_State *L, Event event) {
    Proto *p = event.p;
    p->heat = 0;
    if (--until_poll <= 0) poll();
    if (p->hot && (event.head < 0 || p->hot->loops[event.head])) return 1;
    /* The host has spent its budget. */
    if (!p->hot && !rufus_tier_threshold()) return p->heat = INT_MAX, 0;
    return quietly(L, add_counts, event);
}

/* While its loops are long and compiled, little is left of a function that is worth a request. */
void luaR_hot_call(lua_State *L, Proto *p) {
    Event event = {p, -1};
    if (!notice(L, event)) return;
    Hot *hot = p->hot;
    hot->calls++;
    if (hot->is_requested || (hot->has_hot_loop && hot->calls < (unsigned)luaR_threshold)) return;
    hot->is_requested = 1;
    quietly(L, request, event);
}

/* Gives the loop's code, or NULL. Once the whole function is requested, only a loop that is long in one call is. */
INLINE Entry count_turn(lua_State *L, Event event) {
    if (!notice(L, event)) return NULL;
    Hot *hot = event.p->hot;
    Loop *loop = hot->loops[event.head];
    if (loop->is_requested) return loop->entry;
    if (hot->is_requested && loop->call != hot->calls) loop->call = hot->calls, loop->turns = 0;
    if (++loop->turns < luaR_threshold) return NULL;
    loop->is_requested = hot->has_hot_loop = 1;
    quietly(L, request, event);
    return loop->entry;
}

int luaR_hot_turn(lua_State *L, int room) {
    CallInfo *ci = L->ci;
    for (int entered = 0;; entered = 1) {
        Proto *p = ci_func(ci)->p;
        const Instruction *head = ci->u.l.savedpc;
        Entry entry = count_turn(L, (Event){p, head - p->code});
        if (!entry || room < 0 || L->hookmask) return entered;
        int count = luaR_resume(L, entry, room);
        /* A jump from the end of an inner loop may lead straight to the head of an outer one. That is a turn too. */
        int jumped_back = count == PENDING && L->ci == ci && !L->hookmask && L->status == LUA_OK &&
                          ci_func(ci)->p == p && ci->u.l.savedpc < head;
        if (!jumped_back) return 1;
    }
}

void luaR_forget(Proto *p) {
    if (p->hot->is_requested) rufus_tier_forget(&p->entry);
    for (int pc = 0; pc < p->sizecode; pc++) {
        const Loop *loop = p->hot->loops[pc];
        if (loop && loop->is_requested) rufus_tier_forget(&loop->entry);
    }
    luaR_free_attached(p);
}
