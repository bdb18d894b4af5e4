/* Building tables: by a plan, from a template, and by appending. */
#include "tables.h"

#include <string.h>

#include "ldo.h"
#include "lmem.h"
#include "unit.h"

void luaR_lay_out(lua_State *L, Table *t, const TablePlan *plan) {
    unsigned hash_size = (unsigned)plan->key_count > plan->hash_size ? (unsigned)plan->key_count : plan->hash_size;
    if (plan->array_size || hash_size) luaH_resize(L, t, plan->array_size, hash_size);
    if (!plan->key_count) return;
    for (int i = 0; i < plan->key_count; i++) {
        TValue key;
        setsvalue(L, &key, plan->keys[i]);
        luaH_set(L, t, &key, &key);
    }
    for (int i = 0; i < sizenode(t); i++) {
        TValue *slot = gval(gnode(t, i));
        if (isempty(slot)) continue;
        val_(slot).i = plan->hash_size;
        settt_(slot, LUA_VRESERVED);
    }
    t->flags |= MAY_HAVE_RESERVED;
}

int luaR_drop_reserved(lua_State *L, Table *t) {
    const TValue *reserved = NULL;
    unsigned used = 0;
    for (int i = 0; i < sizenode(t); i++) {
        if (is_reserved(gval(gnode(t, i)))) reserved = gval(gnode(t, i));
        else used += !keyisnil(gnode(t, i));
    }
    if (reserved) {
        /* Lua would not have resized here, so the hint for the border must outlast it. */
        unsigned declared = val_(reserved).i, limit = t->alimit;
        lu_byte flags = t->flags;
        luaH_resize(L, t, luaH_realasize(t), used > declared ? used : declared);
        t->alimit = limit;
        t->flags = flags;
    }
    t->flags &= ~MAY_HAVE_RESERVED;
    return reserved != NULL;
}

const Template *luaR_new_template(lua_State *L, Proto *p, const Table *t) {
    if (!fits_template(t->alimit, allocsizenode(t))) return NULL;
    size_t node_bytes = allocsizenode(t) * sizeof(Node), array_bytes = t->alimit * sizeof(TValue);
    size_t size = sizeof(Table) + node_bytes + array_bytes;
    Template *template = luaR_attach(L, p, offsetof(Template, table) + size);
    *template = (Template){size, node_bytes, isdummy(t) ? 0 : (char *)t->lastfree - (char *)t->node, *t};
    char *nodes = (char *)(&template->table + 1);
    memcpy(nodes, t->node, node_bytes);
    if (array_bytes) memcpy(nodes + node_bytes, t->array, array_bytes);
    return template;
}

Table *luaR_instantiate(lua_State *L, const Template *template) {
    global_State *g = G(L);
    size_t size = template->size;
    __builtin_assume(size >= sizeof(Table) && size <= MAX_SMALL);
    Table *t = g->GCdebt > 0 ? NULL : luaR_allocate(size);
    if (!t) return NULL;
    copy_grains(t, &template->table, size);
    char *nodes = (char *)(t + 1);
    if (template->node_bytes) {
        t->node = (Node *)nodes;
        t->lastfree = (Node *)(nodes + template->free_offset);
    }
    if (template->table.alimit) t->array = (TValue *)(nodes + template->node_bytes);
    t->marked = luaC_white(g);
    t->next = g->allgc;
    g->allgc = obj2gco(t);
    g->GCdebt += size;
    return t;
}

/* As `luaM_saferealloc_`, with a small block's case inline. */
INLINE void *grow_array(lua_State *L, void *old, size_t old_size, size_t size) {
    if (size > MAX_SMALL || !luaR_ready[size_class_of(size)]) return luaM_saferealloc_(L, old, old_size, size);
    void *array = allocate_in_class(size_class_of(size));
    if (old) copy_grains(array, old, old_size), luaR_free(old, old_size);
    G(L)->GCdebt += size - old_size;
    return array;
}

int luaR_append(lua_State *L, Table *t, lua_Integer index, const TValue *value) {
    unsigned size = array_size_of(t);
    unsigned doubled = size ? 2 * size : 1;
    if (index != size + 1 || (size & (size - 1))) return 0;
    if (doubled > MAX_SIZET / sizeof(TValue)) return 0;
    for (int i = 0; i < allocsizenode(t); i++)
        if (!keyisshrstr(gnode(t, i)) || isempty(gval(gnode(t, i)))) return 0;
    for (unsigned i = 0; i < size; i++)
        if (isempty(&t->array[i])) return 0;

    TValue *array = grow_array(L, t->array, size * sizeof *array, doubled * sizeof *array);
    setobj2t(L, &array[size], value);
    for (unsigned i = size + 1; i < doubled; i++) setempty(&array[i]);
    t->array = array;
    t->alimit = doubled;
    setrealasize(t);
    return 1;
}
