/* Included by the files that make and free closures, upvalues and strings. It has the common cases inline. */
#ifndef LUAR_OBJECTS_H
#define LUAR_OBJECTS_H

#include "heap.h"
#include "lgc.h"

INLINE GCObject *new_object(lua_State *L, int tag, size_t size) {
    if (size > MAX_SMALL || !luaR_ready[size_class_of(size)]) return luaC_newobj(L, tag, size);
    global_State *g = G(L);
    GCObject *object = allocate_in_class(size_class_of(size));
    *object = (GCObject){.next = g->allgc, .tt = tag, .marked = luaC_white(g)};
    g->allgc = object;
    g->GCdebt += size;
    return object;
}

INLINE void free_block(lua_State *L, void *block, size_t size) {
    if (block) luaR_free(block, size);
    G(L)->GCdebt -= size;
}

#define luaC_newobj(L, tag, size) new_object(L, tag, size)
#define luaM_free_ free_block

#endif
