/* Shortcuts for the opcodes whose key is a constant short string: fields, globals and methods.
 *
 * With a profile, each first tries the usual route, and expects the usual tag there. Else it asks the site's cache. */
#ifndef LUAR_FIELDS_H
#define LUAR_FIELDS_H

#include "routes.h"
#include "run.h"

/* A node's head is the word after its value: the value's tag, the key's tag, and the key's first six bytes. So one
 * comparison checks a key and a type. Compiled code stores whole heads, since to load a word that was written in part
 * stalls the CPU. */
typedef uint64_t __attribute__((may_alias)) Head;

_Static_assert(offsetof(Node, u.tt_) == 8 && offsetof(Node, u.key_val) == 10 && sizeof(Node) == 24, "a head is a word");

INLINE Head head_for(const TString *key, lu_byte tag) {
    return (Head)(uintptr_t)key << 16 | ctb(LUA_VSHRSTR) << 8 | tag;
}

INLINE int has_key(Head head, const TString *key) { return head >> 8 == head_for(key, 0) >> 8; }
INLINE int is_empty_tag(lu_byte tag) { return novariant(tag) == LUA_TNIL; }

/* A node where this key is expected. Each key has a kind of its own, as far as there are kinds. */
INLINE Node *node_for(const Node *node, const TString *key) {
    return OBJECT_OF_KIND(KIND_FIRST_KEY + (uintptr_t)key / GRAIN % (KINDS - KIND_FIRST_KEY), (Node *)node);
}

INLINE Head *head_of(const Node *node) { return (Head *)node + 1; }

INLINE Node *cached_node(Cache *cache, const Table *t, const TString *key) {
    t = OBJECT(Table, t);
    return node_for((Node *)((char *)t->node + *OBJECT(Cache, way(cache, t))), key);
}

/* Whether `t` has a node with this constant index. */
INLINE int has_node(const Table *t, unsigned index) { return t->lsizenode >= 32 - __builtin_clzg(index, 32); }

INLINE Outcome load_node(Run *r, const Node *node, lu_byte tag) {
    reg_a(r)->value_ = node->u.value_;
    settt_(reg_a(r), tag);
    return DONE;
}

/* Sets `t` to the table in `node`, if that is a metatable's `__index`. */
INLINE int take_class(const Run *r, const Node *node, const Table **t) {
    if (*head_of(node) != head_for(r->unit->event_keys[TM_INDEX], ctb(LUA_VTABLE))) return 0;
    *t = table_in(gval(node));
    return 1;
}

/* The same, if `cache` finds the node. */
INLINE int find_class(const Run *r, Cache *cache, const Table *metatable, const Table **t) {
    return metatable && take_class(r, cached_node(cache, metatable, r->unit->event_keys[TM_INDEX]), t);
}

/* Whether the site's key is surely not found through the metatable of `t`. */
INLINE int inherits_nothing(const Run *r, const Table *t) {
    if (!t->metatable) return 1;
    return find_class(r, &luaR_class_cache, t->metatable, &t) && surely_lacks(t, r->site->filter_bits) && !t->metatable;
}

/* Takes one hop of a route, unless the route is shorter. */
INLINE int hop(const Run *r, Route route, int number, const Table **t) {
    if (number >= hops_of(route)) return 1;
    if (!surely_lacks(*t, r->site->filter_bits) || !(*t)->metatable) return 0;
    const Table *metatable = metatable_of(*t);
    unsigned index = hop_node_of(route, number);
    return has_node(metatable, index) &&
           take_class(r, node_for(&metatable->node[index], r->unit->event_keys[TM_INDEX]), t);
}

/* What a profile expects of a field. */
typedef struct {
    Route route;
    lu_byte tag; /* 0 if it varies. */
} Guess;

INLINE Guess guess_at(const Run *r, const TValue *object) {
    Route route = RUFUS_USUAL(USUAL_ROUTE, luaR_survey_route(r->L, r->site, object));
    return (Guess){route, RUFUS_USUAL(USUAL_TAG, luaR_survey_tag(r->L, r->site, object))};
}

/* Finds the node that a guess names, if it has the site's key, and any tag that the guess has. */
INLINE int follow_guess(const Run *r, Guess guess, const Table *t, Node **node) {
    _Static_assert(MAX_HOPS == 3, "each hop is written out");
    if (!rufus_profile_trusted()) return 0;
    if (!hop(r, guess.route, 0, &t) || !hop(r, guess.route, 1, &t) || !hop(r, guess.route, 2, &t)) return 0;
    if (!has_node(t, key_node_of(guess.route))) return 0;
    *node = node_for(&t->node[key_node_of(guess.route)], r->site->key);
    return guess.tag ? *head_of(*node) == head_for(r->site->key, guess.tag) : has_key(*head_of(*node), r->site->key);
}

/* Loads a field that is where the profile says, with the type that it says. If it is not, the rest is cold. */
INLINE int load_as_guessed(Run *r, Guess guess, const Table *t) {
    Node *node;
    if (!guess.route || is_empty_tag(guess.tag)) return 0;
    if (follow_guess(r, guess, t, &node)) return load_node(r, node, guess.tag), 1;
    rufus_cold();
    return 0;
}

/* Finds the table's own node for the site's key: by a route whose tag varies, or else by the cache. */
INLINE int find_own_node(const Run *r, Guess guess, const Table *t, Node **node) {
    if (guess.route && !hops_of(guess.route) && !guess.tag) {
        if (follow_guess(r, guess, t, node)) return 1;
        rufus_cold();
    }
    *node = cached_node(r->site->cache, t, r->site->key);
    return has_key(*head_of(*node), r->site->key);
}

INLINE Outcome get_field(Run *r, OpCode op, const TValue *object) {
    Guess guess = guess_at(r, object);
    if (ttistable(object)) {
        const Table *t = table_in(object);
        if (load_as_guessed(r, guess, t)) return DONE;
        Node *node;
        int is_found = find_own_node(r, guess, t, &node);
        node = node_for(node, r->site->key);
        if (is_found && !is_empty_tag(*head_of(node))) return load_node(r, node, *head_of(node));
        if (r->site->is_tested && (is_found | surely_lacks(t, r->site->filter_bits)) && !t->metatable)
            return load_nil(r);
        rufus_cold();
        if (AS_PROFILED(is_found | surely_lacks(t, r->site->filter_bits)) && inherits_nothing(r, t)) return load_nil(r);
    }
    return slowly(r, op, luaR_get_field);
}

/* Sets `t` to the first table that may have the object's method. */
INLINE int find_holder(const Run *r, const TValue *object, const Table **t) {
    Cache *cache = r->site->cache + 1;
    if (r->site->of_strings && ttisstring(object))
        return find_class(r, cache, OBJECT(global_State, G(r->L))->mt[LUA_TSTRING], t);
    if (!ttistable(object)) return 0;
    *t = table_in(object);
    return !surely_lacks(*t, r->site->filter_bits) || find_class(r, cache, (*t)->metatable, t);
}

INLINE int load_method(Run *r, const TValue *object) {
    Guess guess = guess_at(r, object);
    if (guess.route && ttistable(object) && load_as_guessed(r, guess, table_in(object))) return 1;
    const Table *t;
    if (!find_holder(r, object, &t)) return 0;
    const Node *node = cached_node(r->site->cache, t, r->site->key);
    if (!has_key(*head_of(node), r->site->key) || is_empty_tag(*head_of(node))) return 0;
    return load_node(r, node, *head_of(node)), 1;
}

INLINE Outcome get_method(Run *r) {
    if (!r->site->key) return delegate(r, OP_SELF, luaR_step);
    TValue object;
    setobj(r->L, &object, reg_b(r));
    if (!load_method(r, reg_b(r))) return slowly(r, OP_SELF, luaR_get_method);
    setobj(r->L, reg(r, GETARG_A(r->i) + 1), &object);
    return DONE;
}

/* Stores the instruction's value over one with this tag, unless that takes a metamethod or the collector's barrier. A
 * node that is reserved stays so if the value is nil. */
INLINE int store_node(Run *r, Table *t, Node *node, lu_byte tag) {
    const TValue *value = reg_or_constant_c(r);
    if (!may_store(r, t, is_empty_tag(tag))) return 0;
    if (is_empty_tag(tag) && ttisstrictnil(value)) return 1;
    node->u.value_ = value->value_;
    *head_of(node) = head_for(r->site->key, 0) | rawtt(value);
    if (r->site->event_bit) t->flags &= ~r->site->event_bit;
    return 1;
}

INLINE Outcome set_field(Run *r, OpCode op, const TValue *object) {
    Guess guess = guess_at(r, object);
    if (ttistable(object)) {
        Table *t = table_in(object);
        Node *node;
        if (guess.route && !hops_of(guess.route) && guess.tag) {
            if (follow_guess(r, guess, t, &node) && store_node(r, t, node, guess.tag)) return DONE;
            rufus_cold();
        }
        if (find_own_node(r, guess, t, &node)) {
            node = node_for(node, r->site->key);
            if (store_node(r, t, node, *head_of(node))) return DONE;
        }
    }
    return slowly(r, op, luaR_set_field);
}

#endif
