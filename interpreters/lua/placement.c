/* Compiled code has the addresses of its function's bytecode, caches and strings as constants. In the heap those shift
 * with any edit, and then rufus's cache would have none of the functions. So before they are requested, they move to a
 * place that a hash of their name or their text chooses, in an area that is at most half full.
 *
 * An edit thus displaces only what it newly overlaps. All functions move only if an area doubles, or if the heap below
 * it grows past the area's alignment. As in a copying collector, the old object holds a forwarding pointer until all
 * references are updated. */
#include "placement.h"

#include <string.h>

#include "bytecode.h"
#include "bytes.h"
#include "lstring.h"
#include "unit.h"

enum {
    PINNED = 1 << TESTBIT, /* A spare bit of `marked`. */
    MOVED = LUA_VNIL,      /* The type of an object whose `next` is its new address. */

    /* What is larger is mostly data. It stays, since its area would take up to four times its size. */
    MAX_OBJECT_SIZE = 1 << 20,
    MIN_AREA_SIZE = 64 << 10,
    MAX_PROBES = 1000
};

typedef struct {
    GCObject *object;
    size_t size;
    uint32_t hash;
    unsigned rank; /* The order in which it was found. */
} Item;

typedef struct {
    Item *items;
    int count, capacity;
    size_t total_size;
} Area;

/* Short strings have an area of their own, so that a function that grows displaces none. */
typedef struct {
    Area strings, others;
} Areas;

void luaR_pin_strings(lua_State *L) {
    for (int n = 0; n < G(L)->strt.size; n++)
        for (TString *string = G(L)->strt.hash[n]; string; string = string->u.hnext) string->marked |= PINNED;
}

/* ---- Finding what to move ---- */

static size_t in_grains(size_t size) { return size_class_of(size) * GRAIN; }

static void add(lua_State *L, Area *area, void *object, size_t size, uint32_t hash) {
    GCObject *header = object;
    if (header->marked & PINNED || size > MAX_OBJECT_SIZE) return;
    header->marked |= PINNED;
    luaM_growvector(L, area->items, area->count, area->capacity, Item, INT_MAX, "constants");
    area->items[area->count] = (Item){object, in_grains(size), hash, area->count};
    area->total_size += area->items[area->count++].size;
}

static size_t constants_size(const Proto *p) { return p->sizek * sizeof *p->k; }
static size_t code_size(const Proto *p) { return p->sizecode * sizeof *p->code; }

/* A function is known by its name, which outlasts an edit of its body, or else by its code. Outer functions come after
 * inner ones, since top-level code is edited most, and an item displaces only later ones. */
static void add_function(lua_State *L, Areas *areas, Proto *p, const char *name, uint32_t seed) {
    for (int pc = 0; pc < p->sizecode; pc++)
        if (GET_OPCODE(p->code[pc]) == OP_CLOSURE)
            add_function(L, areas, p->p[GETARG_Bx(p->code[pc])], luaR_closure_name(p, pc), seed);
    size_t size = in_grains(sizeof *p) + constants_size(p) + in_grains(code_size(p)) + luaR_attached_size(p);
    if (!p->unit || size > MAX_OBJECT_SIZE) return;
    uint32_t hash = *name ? hash_bytes(name, strlen(name), seed) : hash_bytes((char *)p->code, code_size(p), seed);
    add(L, &areas->others, p, size, hash);
    for (const TValue *k = p->k; k < p->k + p->sizek; k++) {
        if (!ttisstring(k)) continue;
        size_t length = tsslen(tsvalue(k));
        add(L, ttisshrstring(k) ? &areas->strings : &areas->others, gcvalue(k), sizelstring(length),
            hash_bytes(getstr(tsvalue(k)), length, 0));
    }
}

/* ---- Moving it ---- */

static void discard(void *block, size_t size) {
    if (size) luaR_free(memset(block, 0, size), size);
}

/* The function's parts follow it. The constants are copied without the bytes that mean nothing. */
static void move_function(lua_State *L, Proto *p, char *place, size_t size) {
    Proto *moved = memcpy(place, p, sizeof *p);
    moved->code = memcpy(place + in_grains(sizeof *p), p->code, code_size(p));
    moved->k = (TValue *)((char *)moved->code + in_grains(code_size(p)));
    for (int n = 0; n < p->sizek; n++) {
        if (ttype(&p->k[n]) > LUA_TBOOLEAN) setobj(L, &moved->k[n], &p->k[n])
        else settt_(&moved->k[n], rawtt(&p->k[n]));
    }
    discard(p->k, constants_size(p));
    discard(p->code, code_size(p));
    char *room = (char *)(moved->k + p->sizek);
    luaR_free_attached(moved);
    luaR_attach_from(moved, room, place + size - room);
}

static void move(lua_State *L, Item item, char *place) {
    if (item.object->tt == LUA_VPROTO) move_function(L, gco2p(item.object), place, item.size);
    else memcpy(place, item.object, sizelstring(tsslen(gco2ts(item.object))));
    item.object->tt = MOVED;
    item.object->next = (GCObject *)place;
}

/* Large items come first, since small ones would leave them no gap. */
static int compare(const void *left, const void *right) {
    const Item *a = left, *b = right;
    int by_size = __builtin_clz(a->size) - __builtin_clz(b->size);
    return by_size ? by_size : (int)(a->rank - b->rank);
}

static size_t power_of_two_from(size_t size) { return (size_t)1 << luaO_ceillog2(size); }

static size_t size_of(const Area *area) {
    return power_of_two_from(2 * area->total_size > MIN_AREA_SIZE ? 2 * area->total_size : MIN_AREA_SIZE);
}

/* Open addressing, with a new hash for each probe. An item that finds no gap stays in the heap. */
static void fill(lua_State *L, const Area *area, char *start) {
    size_t grains = size_of(area) / GRAIN;
    char *is_used = calloc(grains, 1);
    if (!is_used) luaM_error(L);
    for (const Item *item = area->items; item < area->items + area->count; item++) {
        size_t needed = item->size / GRAIN;
        for (uint64_t probe = 0; probe < MAX_PROBES; probe++) {
            size_t at = stirred(stirred(probe << 32 | item->hash)) % grains;
            if (at + needed > grains || memchr(is_used + at, 1, needed)) continue;
            memset(is_used + at, 1, needed);
            move(L, *item, start + at * GRAIN);
            break;
        }
    }
    free(memset(is_used, 0, grains));
}

/* ---- Updating the references ---- */

static void *forwarded(void *object) {
    const GCObject *header = object;
    return header && header->tt == MOVED ? header->next : object;
}

#define FORWARD(pointer) ((pointer) = forwarded(pointer))

static void forward_value(TValue *value) {
    if (iscollectable(value)) FORWARD(val_(value).gc);
}

static void forward_table(Table *t) {
    for (unsigned n = 0; n < luaH_realasize(t); n++) forward_value(&t->array[n]);
    for (Node *node = t->node; node < t->node + allocsizenode(t); node++) {
        forward_value(gval(node));
        if (keyiscollectable(node)) FORWARD(gckey(node));
    }
}

static void forward_function(Proto *p) {
    FORWARD(p->source);
    for (int n = 0; n < p->sizek; n++) forward_value(&p->k[n]);
    for (int n = 0; n < p->sizep; n++) FORWARD(p->p[n]);
    for (int n = 0; n < p->sizeupvalues; n++) FORWARD(p->upvalues[n].name);
    for (int n = 0; n < p->sizelocvars; n++) FORWARD(p->locvars[n].varname);
}

/* No code has run yet, so no other kind of object refers to a function or a constant. */
static void forward_all(lua_State *L) {
    global_State *g = G(L);
    for (GCObject **link = &g->allgc, *object; (object = FORWARD(*link)); link = &object->next) {
        if (object->tt == LUA_VTABLE) forward_table(gco2t(object));
        if (object->tt == LUA_VPROTO) forward_function(gco2p(object));
        if (object->tt == LUA_VLCL) FORWARD(gco2lcl(object)->p);
    }
    for (StkId slot = L->stack.p; slot < L->top.p; slot++) forward_value(s2v(slot));
    for (StkId slot = L->top.p; slot < L->stack_last.p + EXTRA_STACK; slot++) setnilvalue(s2v(slot));
    for (int n = 0; n < g->strt.size; n++)
        for (TString **link = &g->strt.hash[n]; FORWARD(*link);) link = &(*link)->u.hnext;
    for (int n = 0; n < STRCACHE_N; n++)
        for (int way = 0; way < STRCACHE_M; way++) FORWARD(g->strcache[n][way]);
}

static void free_originals(lua_State *L, Area *area) {
    for (const Item *item = area->items; item < area->items + area->count; item++) {
        GCObject *moved = forwarded(item->object);
        if (moved != item->object)
            discard(item->object, moved->tt == LUA_VPROTO ? sizeof(Proto) : sizelstring(tsslen(gco2ts(moved))));
    }
    if (area->items) luaM_freearray(L, (Item *)memset(area->items, 0, area->count * sizeof(Item)), area->capacity);
}

void luaR_place_chunks(lua_State *L, int chunks) {
    Areas areas = {0};
    /* The script is the first chunk. */
    for (int n = lua_rawlen(L, chunks); n > 0; n--, lua_pop(L, 1)) {
        lua_rawgeti(L, chunks, n);
        Proto *p = proto_at(L, -1);
        add_function(L, &areas, p, "main", p->source ? hash_bytes(getstr(p->source), tsslen(p->source), 0) : 0);
    }
    qsort(areas.others.items, areas.others.count, sizeof(Item), compare);

    size_t size = size_of(&areas.strings) + size_of(&areas.others);
    size_t alignment = power_of_two_from(__builtin_wasm_memory_size(0) * (64 << 10) / 4);
    char *start;
    if (posix_memalign((void **)&start, alignment, size)) luaM_error(L);
    memset(start, 0, size);
    fill(L, &areas.strings, start);
    fill(L, &areas.others, start + size_of(&areas.strings));
    forward_all(L);
    free_originals(L, &areas.strings);
    free_originals(L, &areas.others);
}
