/* Shortcuts for the opcodes that make tables. */
#ifndef LUAR_ALLOCATION_H
#define LUAR_ALLOCATION_H

#include "fields.h"

/* The most nodes, and the most elements, that a hot constructor fills in by code of its own. */
enum { MAX_UNROLLED_PART = 8 };

/* A constructor with at most this many elements stores each by code of its own. */
enum { MAX_UNROLLED_ELEMENTS = 16 };

INLINE void copy_node(Node *to, const Node *from) {
    Node *head = keyisshrstr(from) ? node_for(to, keystrval(from)) : OBJECT(Node, to);
    if (is_reserved(gval(from))) head->u.value_ = from->u.value_;
    *head_of(head) = *head_of(from);
    head_of(OBJECT(Node, to))[1] = head_of(from)[1];
}

/* Does what `luaR_instantiate` does, from a constant template, so that the stores that follow know the table. */
INLINE Table *instantiate(const Run *r, const Template *template) {
    global_State *g = OBJECT(global_State, G(r->L));
    Block **ready = OBJECT(FreeList, &luaR_ready[size_class_of(template->size)]);
    if (g->GCdebt > 0 || !*ready) return NULL;
    Table *t = OBJECT(Table, (Table *)*ready);
    *ready = (Block *)t->next;

    const Table *from = &template->table;
    Node *nodes = (Node *)(t + 1);
    TValue *array = (TValue *)((char *)nodes + template->node_bytes);
    t->next = g->allgc;
    t->tt = LUA_VTABLE;
    HEADER(t)->marked = luaC_white(g);
    t->flags = from->flags;
    t->lsizenode = from->lsizenode;
    t->alimit = from->alimit;
    t->array = from->alimit ? array : NULL;
    t->node = template->node_bytes ? nodes : from->node;
    t->lastfree = template->node_bytes ? (Node *)((char *)nodes + template->free_offset) : NULL;
    t->metatable = NULL;
    t->layout = from->layout;
    UNROLLED(n, (int)(template->node_bytes / sizeof(Node))) copy_node(&nodes[n], (const Node *)(from + 1) + n);
    UNROLLED(n, (int)from->alimit) setempty(OBJECT(Element, &array[n]));
    g->allgc = (GCObject *)t;
    g->GCdebt += template->size;
    return t;
}

/* The site's template as constant memory, if the site is hot and the template small. */
INLINE const Template *hot_template(const Run *r) {
    if (!RUFUS_USUAL(USUAL_ALLOCATION, 1)) return NULL;
    const Template *template = r->site->template;
    template = rufus_const_memory(template, offsetof(Template, table) + RUFUS_CONST(template->size));
    int has_few_nodes = template->node_bytes <= MAX_UNROLLED_PART * sizeof(Node);
    return has_few_nodes && template->table.alimit <= MAX_UNROLLED_PART ? template : NULL;
}

INLINE Outcome new_table(Run *r) {
    if (!r->site->template) return delegate(r, OP_NEWTABLE, luaR_step);
    const Template *template = hot_template(r);
    Table *t = template ? instantiate(r, template) : PRIVATE(luaR_instantiate(r->L, r->site->template));
    if (!t) return slowly(r, OP_NEWTABLE, luaR_new_table);
    sethvalue(r->L, reg_a(r), t);
    r->pc++;
    return DONE;
}

INLINE Outcome set_list(Run *r) {
    int count = GETARG_B(r->i);
    if (count == 0 || count > MAX_UNROLLED_ELEMENTS || GETARG_C(r->i) || TESTARG_k(r->i))
        return delegate(r, OP_SETLIST, luaR_step_SETLIST);
    const Table *t = table_in(reg_a(r));
    if (t->alimit < (unsigned)count || isblack(HEADER(t))) return step_slowly(r, OP_SETLIST);
    TValue *array = t->array;
    UNROLLED(n, count) setobj(r->L, OBJECT(Element, &array[n]), reg(r, GETARG_A(r->i) + 1 + n));
    return DONE;
}

#endif
