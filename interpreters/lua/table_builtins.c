/* The shortcuts of the table library. They take tables whose metatable, if any, has no say in an element. */
#include <string.h>

#include "builtins.h"
#include "concat.h"

/* To move more elements than this, memmove repays its call into the engine. */
enum { MAX_MOVED_SINGLY = 12 };

INLINE int is_plain_table(const lua_State *L, const TValue *value) {
    if (!ttistable(value)) return 0;
    Table *metatable = hvalue(value)->metatable;
    if (!metatable) return 1;
    /* A class's `__index` is asked only for an empty slot, and each shortcut declines at one. */
    return !fasttm(L, metatable, TM_LEN) && !fasttm(L, metatable, TM_NEWINDEX);
}

/* Whether the elements from `first` to `last` are all in the array, and none is left to a metamethod. To read past
 * `alimit`, Lua would move it, and with it the border. */
INLINE int has_elements(const Table *t, lua_Integer first, lua_Integer last) {
    if (first < 1 || last > t->alimit) return 0;
    for (lua_Integer index = first; t->metatable && index <= last; index++)
        if (isempty(element(t, index))) return 0;
    return 1;
}

/* Moves `count` elements by one place, up or down. */
INLINE void shift(TValue *to, const TValue *from, unsigned count) {
    if (count > MAX_MOVED_SINGLY) memmove(to, from, count * sizeof *to);
    else if (to < from) for (unsigned n = 0; n < count; n++) setobj(cast(lua_State *, NULL), to + n, from + n)
    else while (count--) setobj(cast(lua_State *, NULL), to + count, from + count)
}

SHORTCUT(INSERT) {
    if (nargs < 2 || nargs > 3 || !is_plain_table(L, x)) return DECLINED;
    Table *t = hvalue(x);
    lua_Integer last = length_of(t);
    if (nargs == 2) return luaR_set_integer(L, t, intop(+, last, 1), y), 0;

    /* With room in the array, no rehash can move the elements meanwhile. */
    if (!ttisinteger(y) || ivalue(y) > last || last >= array_size_of(t) || !has_elements(t, ivalue(y), last))
        return DECLINED;
    luaR_set_integer(L, t, last + 1, element(t, last));
    shift(element(t, ivalue(y) + 1), element(t, ivalue(y)), last - ivalue(y));
    return luaR_set_integer(L, t, ivalue(y), z), 0;
}

SHORTCUT(REMOVE) {
    if (!is_plain_table(L, x) || (nargs > 1 && !ttisinteger(y))) return DECLINED;
    Table *t = hvalue(x);
    lua_Integer last = length_of(t), index = nargs > 1 ? ivalue(y) : last;
    if (index > last || !in_array(t, last) || !has_elements(t, index, last)) return DECLINED;
    return_slot(func, element(t, index));
    shift(element(t, index), element(t, index + 1), last - index);
    setempty(element(t, last));
    return 1;
}

/* Takes a range from the arguments, from the one with this number on. It is the whole list by default. */
INLINE int take_range(StkId func, int nargs, int number, Table *t, lua_Integer *first, lua_Integer *last) {
    const TValue *from = s2v(func + number), *to = s2v(func + number + 1);
    if ((nargs >= number && !ttisinteger(from)) || (nargs > number && !ttisinteger(to))) return 0;
    *first = nargs >= number ? ivalue(from) : 1;
    *last = nargs > number ? ivalue(to) : (lua_Integer)length_of(t);
    return *first > *last || has_elements(t, *first, *last);
}

SHORTCUT(UNPACK) {
    lua_Integer first, last;
    if (!is_plain_table(L, x) || !take_range(func, nargs, 2, hvalue(x), &first, &last)) return DECLINED;
    if (first > last) return 0;
    const TValue *elements = element(hvalue(x), first);
    int count = last - first + 1;
    if (count >= L->stack_last.p - func) return DECLINED;
    for (int n = 0; n < count; n++) return_slot(func + n, &elements[n]);
    return count;
}

SHORTCUT(CONCAT) {
    lua_Integer first, last;
    if (!is_plain_table(L, x) || (nargs > 1 && !ttisstring(y)) || is_collector_due(L)) return DECLINED;
    if (!take_range(func, nargs, 3, hvalue(x), &first, &last)) return DECLINED;
    if (first > last) return return_short_string(func, luaR_names.empty);
    TString *joined =
        luaR_join(L, element(hvalue(x), first), last - first + 1, nargs > 1 ? tsvalue(y) : luaR_names.empty);
    return joined ? return_string(func, joined) : DECLINED;
}
