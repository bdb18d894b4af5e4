/* Shortcuts for the opcodes that read, write and make tables. */
#ifndef LUAR_ACCESS_H
#define LUAR_ACCESS_H

#include "run.h"

/* A constructor with at most this many elements stores each by code of its own. */
enum { MAX_UNROLLED_ELEMENTS = 16 };

INLINE TValue *upvalue(const Run *r, int index) { return OBJECT(Variable, upvalue_at(r, index)->v.p); }

/* As `lacks_metamethod`, with kinds. */
INLINE int has_no_metamethod(const Table *t, TMS event) { return !t->metatable || metatable_of(t)->flags & 1u << event; }

/* The node where `cache` expects its key. With a profile its offset is a constant, so the node's loads need not wait
 * for those of the shape and the cache. */
INLINE Node *guess_node(Cache *cache, const Table *t) {
    return OBJECT(Node, (Node *)((char *)t->node + rufus_profile_value(*OBJECT(Cache, way(cache, t)))));
}

INLINE Outcome load(Run *r, const TValue *slot) {
    setobj(r->L, reg_a(r), slot);
    return DONE;
}

INLINE Outcome load_nil(Run *r) {
    setnilvalue(reg_a(r));
    return DONE;
}

/* Sets `t` to the table that `metatable` has for `__index`, if `cache` finds one. */
INLINE int find_class(const Run *r, Cache *cache, const Table *metatable, const Table **t) {
    if (!metatable) return 0;
    const Node *node = guess_node(cache, OBJECT(Table, metatable));
    const TValue *class = value_for(node, r->unit->index_key);
    if (!holds_key(node, r->unit->index_key) || !ttistable(class)) return 0;
    *t = table_in(class);
    return 1;
}

/* Whether the site's key is surely not found through the metatable of `t`. */
INLINE int inherits_nothing(const Run *r, const Table *t) {
    if (!t->metatable) return 1;
    return find_class(r, &luaR_class_cache, t->metatable, &t) && surely_lacks(t, r->site->filter_bits) && !t->metatable;
}

INLINE Outcome get_field(Run *r, OpCode op, const TValue *object) {
    if (ttistable(object)) {
        const Table *t = table_in(object);
        const Node *node = guess_node(r->site->cache, t);
        const TValue *value = value_for(node, r->site->key);
        if (holds_key(node, r->site->key) && !isempty(value)) return load(r, value);
        rufus_cold();
        int is_absent = ((keystrval(node) == r->site->key) & keyisshrstr(node)) | surely_lacks(t, r->site->filter_bits);
        if (AS_PROFILED(is_absent) && inherits_nothing(r, t)) return load_nil(r);
    }
    return slowly(r, op, luaR_get_field);
}

/* Sets `t` to the first table that may have the object's method. */
INLINE int find_holder(const Run *r, const TValue *object, const Table **t) {
    Cache *cache = r->site->cache + 1;
    if (r->site->of_strings && ttisstring(object)) return find_class(r, cache, OBJECT(Constant, G(r->L)->mt)[LUA_TSTRING], t);
    if (!ttistable(object)) return 0;
    *t = table_in(object);
    return !surely_lacks(*t, r->site->filter_bits) || find_class(r, cache, (*t)->metatable, t);
}

INLINE Outcome get_method(Run *r) {
    const Site *site = r->site;
    if (!site->key) return delegate(r, OP_SELF, luaR_step);
    const TValue *object = reg_b(r);
    const Table *t;
    if (find_holder(r, object, &t)) {
        const Node *node = guess_node(site->cache, t);
        const TValue *method = value_for(node, site->key);
        if (holds_key(node, site->key) && !isempty(method)) {
            setobj(r->L, reg(r, GETARG_A(r->i) + 1), object);
            return load(r, method);
        }
    }
    return slowly(r, OP_SELF, luaR_get_method);
}

INLINE Outcome get_element(Run *r, OpCode op, int is_index, lua_Integer index) {
    const TValue *object = reg_b(r);
    if (is_index && ttistable(object) && in_array(table_in(object), index)) {
        const TValue *slot = slot_at(table_in(object), index);
        if (!isempty(slot)) return load(r, slot);
        rufus_cold();
        if (AS_PROFILED(!table_in(object)->metatable)) return load_nil(r);
    }
    return step_slowly(r, op);
}

/* Stores the instruction's value, unless that takes a metamethod or the collector's barrier. A node that is reserved
 * stays so if the value is nil. */
INLINE int store(Run *r, const Table *t, TValue *slot, int may_be_reserved) {
    const TValue *value = reg_or_constant_c(r);
    if (isempty(slot)) {
        if (!has_no_metamethod(t, TM_NEWINDEX)) return 0;
        if (may_be_reserved && ttisstrictnil(value)) return 1;
    }
    if (NEEDS_BARRIER(t, value)) return 0;
    setobj(r->L, slot, value);
    return 1;
}

INLINE Outcome set_field(Run *r, OpCode op, const TValue *object) {
    if (ttistable(object)) {
        Table *t = table_in(object);
        Node *node = guess_node(r->site->cache, t);
        if (holds_key(node, r->site->key) && store(r, t, value_for(node, r->site->key), 1)) {
            if (r->site->event_bit) t->flags &= ~r->site->event_bit;
            return DONE;
        }
    }
    return slowly(r, op, luaR_set_field);
}

INLINE Outcome set_element(Run *r, OpCode op, int is_index, lua_Integer index) {
    const TValue *object = reg_a(r);
    if (is_index && ttistable(object)) {
        const Table *t = table_in(object);
        if (in_array(t, index) && store(r, t, slot_at(t, index), 0)) return DONE;
    }
    return slowly(r, op, luaR_set_element);
}

INLINE Outcome new_table(Run *r) {
    if (!r->site->template) return delegate(r, OP_NEWTABLE, luaR_step);
    Table *t = PRIVATE(luaR_instantiate(r->L, r->site->template));
    if (!t) return slowly(r, OP_NEWTABLE, luaR_new_table);
    sethvalue(r->L, reg_a(r), t);
    r->pc++;
    return DONE;
}

INLINE Outcome set_list(Run *r) {
    int count = GETARG_B(r->i);
    if (count == 0 || count > MAX_UNROLLED_ELEMENTS || GETARG_C(r->i) || TESTARG_k(r->i))
        return delegate(r, OP_SETLIST, luaR_step);
    const Table *t = table_in(reg_a(r));
    if (t->alimit < (unsigned)count || isblack(t)) return step_slowly(r, OP_SETLIST);
    TValue *array = t->array;
    UNROLLED(n, count) setobj(r->L, OBJECT(Element, &array[n]), reg(r, GETARG_A(r->i) + 1 + n));
    return DONE;
}

INLINE Outcome length(Run *r) {
    const TValue *object = reg_b(r);
    lua_Integer size;
    if (ttistable(object) && has_no_metamethod(table_in(object), TM_LEN)) {
        Table *t = table_in(object);
        size = ends_at_limit(t) ? t->alimit : PRIVATE(luaH_getn(t));
    } else if (ttisstring(object)) {
        const TString *string = OBJECT(Constant, tsvalue(object));
        size = tsslen(string);
    } else {
        return step_slowly(r, OP_LEN);
    }
    setivalue(reg_a(r), size);
    return DONE;
}

#endif
