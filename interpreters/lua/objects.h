/* Included by the files that make closures, upvalues and strings. It has the common case of `luaC_newobj` inline. */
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

#define luaC_newobj new_object

#endif
