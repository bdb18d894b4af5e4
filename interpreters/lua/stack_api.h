/* Included by ltablib.c. It redefines the calls of Lua's API that the library makes for each element, so that their
 * common cases are inline. An index is one of the library's own arguments, or counts back from the top. */
#ifndef LUAR_STACK_API_H
#define LUAR_STACK_API_H

#include "ldo.h"
#include "tables.h"

INLINE TValue *value_at(lua_State *L, int index) { return s2v(index < 0 ? L->top.p + index : L->ci->func.p + index); }

INLINE void push_copy(lua_State *L, const TValue *value) {
    setobj2s(L, L->top.p, value);
    L->top.p++;
}

/* Element `n` of the value at `index`, if that is a table whose array has it. Else NULL. */
INLINE TValue *stored_element(lua_State *L, int index, lua_Integer n) {
    const TValue *object = value_at(L, index);
    if (!ttistable(object) || !in_array(hvalue(object), n) || isempty(element(hvalue(object), n))) return NULL;
    return element(hvalue(object), n);
}

INLINE void push_element(lua_State *L, int index, lua_Integer n) {
    const TValue *slot = stored_element(L, index, n);
    if (slot) push_copy(L, slot);
    else lua_geti(L, index, n);
}

INLINE void pop_to_element(lua_State *L, int index, lua_Integer n) {
    TValue *slot = stored_element(L, index, n);
    if (slot) {
        setobj2t(L, slot, value_at(L, -1));
        luaC_barrierback(L, gcvalue(value_at(L, index)), slot);
        L->top.p--;
    } else {
        lua_seti(L, index, n);
    }
}

#undef lua_call
#undef lua_isnil
#undef lua_pop
#define lua_call(L, arguments, results) luaD_callnoyield(L, L->top.p - ((arguments) + 1), results)
#define lua_geti push_element
#define lua_isnil(L, index) ttisnil(value_at(L, index))
#define lua_pop(L, count) (L->top.p -= (count))
#define lua_pushvalue(L, index) push_copy(L, value_at(L, index))
#define lua_seti pop_to_element
#define lua_toboolean(L, index) !l_isfalse(value_at(L, index))

#endif
