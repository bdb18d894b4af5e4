/* The shortcuts of the basic and the math library, and of iteration. */
#include "builtins.h"
#include "iteration.h"

#define INLINE_CASE_ONLY(builtin) \
    SHORTCUT(builtin) { return inline_builtin(builtin, L, func, nargs, LUA_MULTRET); }

INLINE_CASE_ONLY(ABS)
INLINE_CASE_ONLY(FLOOR)
INLINE_CASE_ONLY(MAX)
INLINE_CASE_ONLY(MIN)
INLINE_CASE_ONLY(SETMETATABLE)
INLINE_CASE_ONLY(SQRT)
INLINE_CASE_ONLY(SUB_ONE)
INLINE_CASE_ONLY(TYPE)

SHORTCUT(CEIL) { return ttisfloat(x) ? return_rounded(func, ceil(fltvalue(x))) : DECLINED; }
SHORTCUT(COS) { return ttisnumber(x) ? return_float(func, cos(nvalue(x))) : DECLINED; }
SHORTCUT(EXP) { return ttisnumber(x) ? return_float(func, exp(nvalue(x))) : DECLINED; }
SHORTCUT(SIN) { return ttisnumber(x) ? return_float(func, sin(nvalue(x))) : DECLINED; }

SHORTCUT(MATH_TYPE) {
    if (!ttisnumber(x)) return return_nil(func);
    return return_short_string(func, ttisinteger(x) ? luaR_names.integer : luaR_names.float_);
}

SHORTCUT(ASSERT) { return l_isfalse(x) ? DECLINED : move_values(func, func + 1, nargs); }

SHORTCUT(SELECT) {
    if (ttisshrstring(x) && tsvalue(x) == luaR_characters['#']) return return_integer(func, nargs - 1);
    if (!ttisinteger(x) || ivalue(x) < 1 || ivalue(x) > nargs) return DECLINED;
    return move_values(func, func + 1 + ivalue(x), nargs - ivalue(x));
}

SHORTCUT(GETMETATABLE) {
    if (ttisfulluserdata(x)) return DECLINED;
    Table *metatable = ttistable(x) ? hvalue(x)->metatable : G(L)->mt[ttype(x)];
    if (!metatable) return return_nil(func);
    if (has_metafield(metatable, luaR_names.metatable)) return DECLINED;
    sethvalue2s(L, func, metatable);
    return 1;
}

SHORTCUT(RAWEQUAL) {
    if (nargs < 2) return DECLINED;
    settt_(s2v(func), luaV_rawequalobj(x, y) ? LUA_VTRUE : LUA_VFALSE);
    return 1;
}

SHORTCUT(RAWGET) { return nargs >= 2 && ttistable(x) ? return_slot(func, luaH_get(hvalue(x), y)) : DECLINED; }

SHORTCUT(TONUMBER) {
    if (nargs > 1) return DECLINED;
    if (ttisnumber(x)) return return_value(func, x);
    int is_number = ttisstring(x) && luaO_str2num(getstr(tsvalue(x)), s2v(func)) == tsslen(tsvalue(x)) + 1;
    return is_number ? 1 : return_nil(func);
}

SHORTCUT(TOSTRING) {
    if (has_metafield(G(L)->mt[ttype(x)], luaR_names.tostring)) return DECLINED;
    if (ttisstring(x)) return return_value(func, x);
    if (!ttisnumber(x) || is_collector_due(L)) return DECLINED;
    luaO_tostring(L, x);
    return return_value(func, x);
}

/* It needs its frame. */
SHORTCUT(YIELD) { return DECLINED; }

/* ---- Iteration. The stack has EXTRA_STACK slots past its end, so three results always fit. ---- */

SHORTCUT(IPAIRS) { return start_loop(func, luaR_builtins[IPAIRS_STEP], IPAIRS); }

SHORTCUT(PAIRS) {
    if (!ttistable(x) || has_metafield(hvalue(x)->metatable, luaR_names.pairs)) return DECLINED;
    return start_loop(func, luaR_builtins[NEXT], PAIRS);
}

SHORTCUT(IPAIRS_STEP) {
    if (nargs < 2 || !ttistable(x) || !ttisinteger(y)) return DECLINED;
    lua_Integer index = intop(+, ivalue(y), 1);
    const TValue *slot = luaH_getint(hvalue(x), index);
    if (isempty(slot)) return lacks_metamethod(hvalue(x), TM_INDEX) ? return_nil(func) : DECLINED;
    return return_integer(func, index) + return_value(func + 1, slot);
}

int luaR_ends_sequence(Table *t, lua_Integer index) {
    if (!lacks_metamethod(t, TM_INDEX)) return 0;
    if (in_array(t, index)) return isempty(element(t, index));
    return (isdummy(t) && isrealasize(t)) || isempty(luaH_getint(t, index));
}

/* Leaves the first key from `position` on and its value at `to`, counting the array and then the nodes. Returns the
 * position after that, or 0 at the end. */
INLINE unsigned find_entry(const Table *t, unsigned array_size, unsigned position, StkId to) {
    for (; position < array_size; position++) {
        if (isempty(&t->array[position])) continue;
        return_integer(to, position + 1), return_value(to + 1, &t->array[position]);
        return position + 1;
    }
    for (const Node *node = gnode(t, position - array_size), *end = gnode(t, sizenode(t)); node < end;
         node++, position++) {
        if (isempty(gval(node))) continue;
        getnodekey(cast(lua_State *, NULL), s2v(to), node);
        return_value(to + 1, gval(node));
        return position + 1;
    }
    return return_nil(to), 0;
}

SHORTCUT(NEXT) {
    if (!ttistable(x)) return DECLINED;
    const Table *t = hvalue(x);
    unsigned array_size = array_size_of(t), position = 0;
    if (nargs > 1 && ttisinteger(y) && l_castS2U(ivalue(y)) - 1u < array_size) {
        position = ivalue(y);
    } else if (nargs > 1 && !ttisnil(y)) {
        const Node *node = ttisshrstring(y) ? find_node(t, tsvalue(y)) : NULL;
        if (!node || isempty(gval(node))) return DECLINED;
        position = array_size + (node - t->node) + 1;
    }
    return find_entry(t, array_size, position, func) ? 2 : 1;
}

/* Where to go on after `key`, or -1. `guess` is what the last turn said. */
INLINE int position_after(const Table *t, unsigned array_size, const TValue *key, unsigned guess) {
    if (ttisnil(key)) return 0;
    if (ttisinteger(key) && l_castS2U(ivalue(key)) - 1u < array_size) return ivalue(key);
    unsigned index = guess - array_size - 1;
    if (index >= (unsigned)sizenode(t)) return -1;
    const Node *node = gnode(t, index);
    return keytt(node) == rawtt(key) && keyival(node) == val_(key).i && !is_reserved(gval(node)) ? (int)guess : -1;
}

/* The loop's fourth value is nil, so its payload is free to remember the position, which saves a search each turn. */
int luaR_next_in_loop(StkId loop) {
    TValue *state = s2v(loop + 1), *position = s2v(loop + 3);
    if (!is_builtin(s2v(loop), NEXT) || !ttistable(state) || !ttisnil(position)) return 0;
    const Table *t = hvalue(state);
    unsigned array_size = array_size_of(t);
    int start = position_after(t, array_size, s2v(loop + 2), val_(position).i);
    if (start < 0) return 0;
    val_(position).i = find_entry(t, array_size, start, loop + 4);
    return 1;
}
