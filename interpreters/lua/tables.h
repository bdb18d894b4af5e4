/* What makes tables quick to search, build and free.
 *
 * A table's `layout` sums up the short strings among its keys. The low byte is its shape: tables that got the same keys
 * in the same order have the same one, and it picks the way of an inline cache. The other bits are a Bloom filter,
 * which proves most absent keys absent. */
#ifndef LUAR_TABLES_H
#define LUAR_TABLES_H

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

/* Whether `t` is known, without a search, to have no such metamethod. */
INLINE int lacks_metamethod(const Table *t, TMS event) { return !t->metatable || t->metatable->flags & 1u << event; }

/* A table as a constructor leaves it, but with no values: a Table, then its nodes, then its array. */
typedef struct {
    uint32_t size;
    uint32_t node_bytes, free_offset;
    Table table;
} Template;

/* It belongs to `p`. NULL if the table would not fit in one small block. The collector must be stopped. */
const Template *luaR_new_template(lua_State *L, Proto *p, unsigned array_size, unsigned hash_size, TString **keys,
                                  int count);

/* Neither collects nor throws: returns NULL if the collector is due or memory is out. */
Table *luaR_instantiate(lua_State *L, const Template *template);

/* Where a rehash for this new key would only double the array, does that and stores the value. Else returns 0. */
int luaR_append(lua_State *L, Table *t, const TValue *key, const TValue *value);

/* A raw store, which is quickest where it extends the array part. */
INLINE void luaR_set_integer(lua_State *L, Table *t, lua_Integer index, TValue *value) {
    if (index == t->alimit + 1 && !isrealasize(t) && !ispow2(t->alimit)) t->alimit++;
    if (in_array(t, index)) setobj2t(L, element(t, index), value)
    else luaH_setint(L, t, index, value);
    luaC_barrierback(L, obj2gco(t), value);
}

INLINE void luaR_free_table(lua_State *L, Table *t) {
    size_t node_bytes = allocsizenode(t) * sizeof(Node);
    size_t array_bytes = (isrealasize(t) ? t->alimit : luaH_realasize(t)) * sizeof(TValue);
    if (node_bytes) luaR_free(t->node, node_bytes);
    if (array_bytes) luaR_free(t->array, array_bytes);
    luaR_free_small(t);
    G(L)->GCdebt -= sizeof(Table) + node_bytes + array_bytes;
}

#endif
