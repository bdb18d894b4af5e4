/* The two ways in which most tables grow. Each has the effect of Lua's rehash, with far less work. */
#include "lmem.h"
#include "objects.h"
#include "tables.h"

enum { FIRST_NODES = 4 };

/* As `luaM_saferealloc_`, with a small block's case inline. */
INLINE void *grow_block(lua_State *L, void *old, size_t old_size, size_t size) {
    if (size > MAX_SMALL || !luaR_ready[size_class_of(size)]) return luaM_saferealloc_(L, old, old_size, size);
    void *block = allocate_in_class(size_class_of(size));
    if (old) copy_grains(block, old, old_size), luaR_free(old, old_size);
    G(L)->GCdebt += size - old_size;
    return block;
}

int luaR_append(lua_State *L, Table *t, lua_Integer index, const TValue *value) {
    unsigned size = array_size_of(t);
    unsigned doubled = size ? 2 * size : 1;
    if (index != size + 1 || !ispow2(size)) return 0;
    if (doubled > MAX_SIZET / sizeof(TValue)) return 0;
    for (int i = 0; i < allocsizenode(t); i++)
        if (!keyisshrstr(gnode(t, i)) || isempty(gval(gnode(t, i)))) return 0;
    for (unsigned i = 0; i < size; i++)
        if (isempty(&t->array[i])) return 0;

    TValue *array = grow_block(L, t->array, size * sizeof *array, doubled * sizeof *array);
    setobj2t(L, &array[size], value);
    for (unsigned i = size + 1; i < doubled; i++) setempty(&array[i]);
    t->array = array;
    t->alimit = doubled;
    setrealasize(t);
    return 1;
}

/* How many keys the nodes have, if a rehash would leave the array as it is. Else -1. */
INLINE int count_keys(const Table *t) {
    int count = 0;
    for (const Node *node = t->node; node < t->node + sizenode(t); node++) {
        if (isempty(gval(node))) continue;
        if (!keyisshrstr(node) && keytt(node) != ctb(LUA_VTABLE)) return -1;
        count++;
    }
    unsigned size = array_size_of(t), used = 0;
    for (unsigned n = 0; n < size; n++) used += !isempty(&t->array[n]);
    return !size || (ispow2(size) && used > size / 2) ? count : -1;
}

INLINE Node *main_position(const Table *t, const Node *node) {
    unsigned hash = keyisshrstr(node) ? keystrval(node)->hash : hash_address((uintptr_t)gckey(node));
    return gnode(t, lmod(hash, sizenode(t)));
}

INLINE void move_node(Table *t, Node *to, const Node *from, int next) {
    *to = *from;
    gnext(to) = next;
    if (keyisshrstr(to)) luaR_note_key(t, keystrval(to));
}

/* Each main position goes to the first key that wants it. The others then take free nodes, so no key moves twice. */
INLINE void move_nodes(Table *t, Node *old, const Node *end) {
    Node *colliding = old;
    for (const Node *from = old; from < end; from++) {
        if (isempty(gval(from))) continue;
        Node *home = main_position(t, from);
        if (keyisnil(home)) move_node(t, home, from, 0);
        else *colliding++ = *from;
    }
    for (const Node *from = old; from < colliding; from++) {
        Node *home = main_position(t, from);
        while (!keyisnil(--t->lastfree)) continue;
        move_node(t, t->lastfree, from, gnext(home) ? home + gnext(home) - t->lastfree : 0);
        gnext(home) = t->lastfree - home;
    }
}

int luaR_grow_nodes(lua_State *L, Table *t) {
    int count = count_keys(t);
    if (count < 0 || (size_t)count >= MAX_SIZET / sizeof(Node) / 2) return 0;
    int has_spare_nodes = count < FIRST_NODES / 2 && !t->array;
    unsigned size = has_spare_nodes ? FIRST_NODES : count ? 2u << (31 - __builtin_clz(count)) : 1;
    size_t old_size = allocsizenode(t);
    Node *old = t->node, *nodes = grow_block(L, NULL, 0, size * sizeof *nodes);
    for (Node *node = nodes; node < nodes + size; node++)
        *node = (Node){.u.tt_ = has_spare_nodes ? LUA_VRESERVED : LUA_VEMPTY};
    if (has_spare_nodes) t->flags |= MAY_HAVE_RESERVED;

    t->alimit = array_size_of(t);
    setrealasize(t);
    t->node = nodes;
    t->lastfree = nodes + size;
    t->lsizenode = __builtin_ctz(size);
    t->layout = luaR_empty_layout(t);
    move_nodes(t, old, old + old_size);
    if (old_size) luaM_freearray(L, old, old_size);
    return 1;
}
