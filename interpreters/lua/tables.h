/* What makes tables quick to search, build and free.
 *
 * A table's `layout` sums up the short strings among its keys. The low byte is its shape: tables that got the same keys
 * in the same order have the same one, and it picks the way of an inline cache. The other bits are a Bloom filter,
 * which proves most absent keys absent. */
#ifndef LUAR_TABLES_H
#define LUAR_TABLES_H

#include "bytes.h"
#include "heap.h"
#include "lgc.h"
#include "ltable.h"

enum { WAYS_PER_SIZE = 8, SMALL_SIZES = 7, WAYS = 64, FILTER_BITS = 56 };

/* An inline cache for one key: for each shape, the offset of the node where the key was last found. It is only a
 * guess, so nothing ever invalidates it. Tables of one way have one size, or are larger than any offset. */
typedef struct {
    uint16_t offset[WAYS];
} Cache;

INLINE uint16_t *way(Cache *cache, const Table *t) { return (uint16_t *)((char *)cache + (uint8_t)t->layout); }

INLINE uint64_t luaR_empty_layout(const Table *t) {
    unsigned size = t->lsizenode;
    unsigned first = size < SMALL_SIZES ? size * WAYS_PER_SIZE : SMALL_SIZES * (WAYS_PER_SIZE - 1) + size;
    return (first < WAYS ? first : WAYS - 1) * sizeof(uint16_t);
}

INLINE uint32_t mixed_hash(const TString *key) { return key->hash * 0x9E3779B1u; }

/* The two bits that stand for `key` in the filter. */
INLINE uint64_t filter_bits(const TString *key) {
    uint32_t hash = mixed_hash(key);
    return 256ull << ((hash >> 16) * FILTER_BITS >> 16) | 256ull << ((hash & 0xFFFF) * FILTER_BITS >> 16);
}

INLINE void luaR_note_key(Table *t, const TString *key) {
    uint64_t varying = t->lsizenode < SMALL_SIZES ? (WAYS_PER_SIZE - 1) * sizeof(uint16_t) : 0;
    uint64_t shape = t->layout * 3 + (mixed_hash(key) >> 28);
    t->layout = (t->layout & ~varying) | (shape & varying) | filter_bits(key);
}

INLINE int surely_lacks(const Table *t, uint64_t bits) { return (t->layout & bits) != bits; }

INLINE int holds_key(const Node *node, const TString *key) { return keystrval(node) == key && keyisshrstr(node); }

INLINE int in_array(const Table *t, lua_Integer index) { return l_castS2U(index) - 1u < t->alimit; }
INLINE TValue *element(const Table *t, lua_Integer index) { return &t->array[(unsigned)index - 1]; }

/* Whether `alimit` is the border that `luaH_getn` would find, as it is after each `t[#t + 1] = v`. */
INLINE int ends_at_limit(const Table *t) {
    unsigned limit = t->alimit;
    if (limit && isempty(element(t, limit))) return 0;
    return isrealasize(t) || ispow2(limit) ? isdummy(t) : isempty(element(t, limit + 1));
}

INLINE lua_Unsigned length_of(Table *t) { return ends_at_limit(t) ? t->alimit : luaH_getn(t); }

INLINE unsigned array_size_of(const Table *t) {
    return isrealasize(t) || ispow2(t->alimit) ? t->alimit : 2u << (31 - __builtin_clz(t->alimit));
}

/* The node of a short string, or NULL. */
INLINE Node *find_node(const Table *t, const TString *key) {
    Node *node = gnode(t, lmod(key->hash, sizenode(t)));
    for (; !holds_key(node, key); node += gnext(node))
        if (!gnext(node)) return NULL;
    return node;
}

INLINE unsigned hash_address(uintptr_t address) { return stirred(address); }

/* The same for a key that is a table. */
INLINE Node *find_table_node(const Table *t, const GCObject *key) {
    Node *node = gnode(t, lmod(hash_address((uintptr_t)key), sizenode(t)));
    for (; gckey(node) != key || keytt(node) != ctb(LUA_VTABLE); node += gnext(node))
        if (!gnext(node)) return NULL;
    return node;
}

/* Whether `t` is known, without a search, to have no such metamethod. */
INLINE int lacks_metamethod(const Table *t, TMS event) { return !t->metatable || t->metatable->flags & 1u << event; }

/* Reserved nodes.
 *
 * A new table already has the keys that it is about to be assigned, so those stores are as quick as any other. Until
 * one gets a value that is not nil, its slot is a variant of nil whose payload is the hash size that the constructor
 * declared. Where a border lies depends on when the nodes run out, so before a reservation could change that, the table
 * gets the nodes that it would have in Lua: when they are full, or when a key comes that is a number.
 * A table that gets its first nodes as it grows has some to spare. They are reserved too, for no key. */
#define LUA_VRESERVED makevariant(LUA_TNIL, 3)

enum {
    MAX_RESERVED_KEYS = 16,    /* More would not fit in a template. */
    MAY_HAVE_RESERVED = 1 << 6 /* A bit of a table's `flags`. */
};

_Static_assert(!(MAY_HAVE_RESERVED & (maskflags | BITRAS)), "the bit is free");

INLINE int is_reserved(const TValue *slot) { return checktag(slot, LUA_VRESERVED); }

/* The sizes that a constructor declares, and the keys to reserve. */
typedef struct {
    unsigned array_size, hash_size;
    int key_count;
    TString *keys[MAX_RESERVED_KEYS];
} TablePlan;

/* Gives a new table its array and its nodes. */
void luaR_lay_out(lua_State *L, Table *t, const TablePlan *plan);

int luaR_drop_reserved(lua_State *L, Table *t);

/* Gives up the nodes that are still reserved. Returns whether there were any. */
INLINE int luaR_release_reserved(lua_State *L, Table *t) {
    return t->flags & MAY_HAVE_RESERVED && luaR_drop_reserved(L, t);
}

/* Dead keys.
 *
 * The collector kills the key of an empty node. If Lua then assigns that key again it may pick another node, or rehash,
 * so the order of `next` would depend on when the collector ran, and that differs between compiled and interpreted
 * code. Here a dead string keeps its hash, in the half of the key that its address leaves free, and regains its node. */
INLINE lua_Integer dead_key_bits(GCObject *key) {
    uint64_t hash = novariant(key->tt) == LUA_TSTRING ? gco2ts(key)->hash : 0;
    return hash << 32 | (uintptr_t)key;
}

INLINE void luaR_kill_key(Node *node) {
    keyival(node) = dead_key_bits(gckey(node));
    setdeadkey(node);
}

/* Whether `key` is that of a dead node, for `next`. Lua compares only addresses, since it puts a new key before the
 * dead ones of its chain. A revived key may come after a dead one whose address it has taken over. */
INLINE int luaR_had_key(const Node *node, const TValue *key) { return keyival(node) == dead_key_bits(gcvalue(key)); }

/* Stores a new string key and its value if the chain from its main position `node` has it dead. Else returns 0. */
INLINE int luaR_revive_key(lua_State *L, Table *t, Node *node, const TValue *key, const TValue *value) {
    for (; !keyisdead(node) || l_castS2U(keyival(node)) >> 32 != tsvalue(key)->hash; node += gnext(node))
        if (!gnext(node)) return 0;
    setnodekey(L, node, key);
    t->layout |= filter_bits(tsvalue(key));
    luaC_barrierback(L, obj2gco(t), key);
    setobj2t(L, gval(node), value);
    return 1;
}

/* A table as a constructor leaves it, but with no values: a Table, then its nodes, then its array. */
typedef struct {
    uint32_t size;
    uint32_t node_bytes, free_offset;
    Table table;
} Template;

/* Whether a table with these parts fits in one small block. */
INLINE int fits_template(uint64_t array_size, uint64_t hash_size) {
    return sizeof(Table) + hash_size * sizeof(Node) + array_size * sizeof(TValue) <= MAX_SMALL;
}

/* A copy of `t`, which was just laid out. It belongs to `p`. NULL if it does not fit. */
const Template *luaR_new_template(lua_State *L, Proto *p, const Table *t);

/* Neither collects nor throws: returns NULL if the collector is due or memory is out. */
Table *luaR_instantiate(lua_State *L, const Template *template);

/* Where a rehash for this new index would only double the array, does that and stores the value. Else returns 0. */
int luaR_append(lua_State *L, Table *t, lua_Integer index, const TValue *value);

/* The same where it would only make more nodes, for a key that is no number. The caller then stores that. */
int luaR_grow_nodes(lua_State *L, Table *t);

/* After `#t`, `alimit` is the border, and the array may go on. This takes in the next element, as Lua would. */
INLINE void extend_limit(Table *t, lua_Integer index) {
    if (index == t->alimit + 1 && !isrealasize(t) && !ispow2(t->alimit)) t->alimit++;
}

/* A raw store, which is quickest where it extends the array part. */
INLINE void luaR_set_integer(lua_State *L, Table *t, lua_Integer index, TValue *value) {
    extend_limit(t, index);
    if (in_array(t, index)) setobj2t(L, element(t, index), value)
    else if (!isdummy(t) || ttisnil(value) || !luaR_append(L, t, index, value)) luaH_setint(L, t, index, value);
    luaC_barrierback(L, obj2gco(t), value);
}

INLINE void luaR_free_table(lua_State *L, Table *t) {
    size_t node_bytes = allocsizenode(t) * sizeof(Node);
    size_t array_bytes = array_size_of(t) * sizeof(TValue);
    if (node_bytes) luaR_free(t->node, node_bytes);
    if (array_bytes) luaR_free(t->array, array_bytes);
    luaR_free_small(t);
    G(L)->GCdebt -= sizeof(Table) + node_bytes + array_bytes;
}

#endif
