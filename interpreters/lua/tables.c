/* Building tables: by a plan, and from a template. */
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
