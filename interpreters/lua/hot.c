/* What the interpreter does with a hot function: count on, make requests, and enter loops. */
#include "hot.h"

#include "ldebug.h"
#include "ldo.h"
#include "rufus.h"
#include "unit.h"

/* A report is two calls to the host, so it is made for so many calls or turns at once. */
enum { MAX_PERIOD = 1000, MAX_THRESHOLD = 1 << 24 };

typedef struct {
    Entry entry;
    int turns; /* Since its last report. */
    int is_requested;
} Loop;

typedef struct Hot {
    int is_requested;
    int call_period, turn_period; /* What the function's countdowns started from. */
    unsigned calls;               /* Before the current countdown. */
    unsigned calls_at_report;     /* All its calls, when a loop was last reported. */
    Loop *loops[];                /* By the pc of the head. */
} Hot;

/* A call, if `head` is negative, or a turn. */
typedef struct {
    Proto *p;
    int head;
} Event;

int luaR_threshold;
void (*luaR_counting_loop)(lua_State *L, CallInfo *ci);
static int period;

void luaR_start_counting(void) {
    uint32_t threshold = rufus_tier_threshold();
    luaR_threshold = threshold < MAX_THRESHOLD ? threshold : MAX_THRESHOLD;
    if (threshold) luaR_counting_loop = luaR_count;
    period = luaR_threshold < MAX_PERIOD ? luaR_threshold : MAX_PERIOD;
}

static int go_cold(Proto *p) {
    p->calls_left = p->turns_left = INT_MAX;
    return 0;
}

/* Does `work` unseen by the program: it neither collects nor throws. If memory is out, the function goes cold. */
static int quietly(lua_State *L, Pfunc work, Event event) {
    lu_byte stopped = G(L)->gcstopem;
    G(L)->gcstopem = 1;
    int done = luaD_rawrunprotected(L, work, &event) == LUA_OK;
    G(L)->gcstopem = stopped;
    return done || go_cold(event.p);
}

static void add_counts(lua_State *L, void *data) {
    Event *event = data;
    Proto *p = event->p;
    if (!p->hot) {
        p->hot = luaR_attach(L, p, sizeof(Hot) + p->sizecode * sizeof(Loop *));
        p->hot->call_period = p->hot->turn_period = luaR_threshold;
    }
    if (event->head >= 0) p->hot->loops[event->head] = luaR_attach(L, p, sizeof(Loop));
}

/* Returns whether the event has a count to go to. */
INLINE int has_counts(lua_State *L, Event event) {
    Proto *p = event.p;
    if (p->hot && (event.head < 0 || p->hot->loops[event.head])) return 1;
    /* The host has spent its budget. */
    if (!p->hot && !rufus_tier_threshold()) return go_cold(p);
    return quietly(L, add_counts, event);
}

BUILD_ONLY(request) void luaR_request_hot(lua_State *L, void *data) {
    Event *event = data;
    if (event->head < 0) luaR_request_function(L, event->p);
    else luaR_request_loop(L, event->p, event->head, &event->p->hot->loops[event->head]->entry);
}

/* Tells the host of so many events of the function or loop, for which it first makes the request. */
static void report(lua_State *L, Event event, int count) {
    Loop *loop = event.head < 0 ? NULL : event.p->hot->loops[event.head];
    int *is_requested = loop ? &loop->is_requested : &event.p->hot->is_requested;
    if (!*is_requested) *is_requested = quietly(L, luaR_request_hot, event);
    rufus_tier_poll();
    rufus_tier_count(loop ? &loop->entry : &event.p->entry, count);
}

void luaR_hot_call(lua_State *L, Proto *p) {
    Event event = {p, -1};
    if (!has_counts(L, event)) return;
    int calls = p->hot->call_period;
    p->hot->calls += calls;
    p->calls_left = p->hot->call_period = period;
    report(L, event, calls);
}

/* Gives the loop's code, or NULL. The turns since the countdown began are all taken for this loop's. */
INLINE Entry count_turn(lua_State *L, Event event) {
    if (!has_counts(L, event)) return NULL;
    Proto *p = event.p;
    Hot *hot = p->hot;
    Loop *loop = hot->loops[event.head];
    if (!loop->entry) {
        int turns = loop->turns += hot->turn_period;
        p->turns_left = hot->turn_period = hot->turn_period > period ? period : hot->turn_period;
        if (turns < (loop->is_requested ? period : luaR_threshold)) return NULL;
        /* The loops of a function that is called often are short, so the whole function is what pays. */
        unsigned calls = hot->calls + hot->call_period - p->calls_left;
        int is_short = calls - hot->calls_at_report > 1;
        hot->calls_at_report = calls;
        loop->turns = 0;
        report(L, is_short ? (Event){p, -1} : event, turns);
    }
    /* From now on every interpreted turn of this function looks for code. */
    if (loop->entry) p->turns_left = hot->turn_period = 1;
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
