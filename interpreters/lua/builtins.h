/* Shortcuts for library functions: they do the common case with no CallInfo and no API, and decline the rest.
 *
 * Each takes the stack from the function on, and returns the count of the results that it left there. One that makes
 * objects declines if the collector is due, and never runs it. */
#ifndef LUAR_BUILTINS_H
#define LUAR_BUILTINS_H

#include <math.h>

#include "calls.h"
#include "lvm.h"
#include "tables.h"

enum { DECLINED = -1 };

/* Those up to LAST_INLINE have a case that is copied into compiled code. IPAIRS_STEP is what `ipairs` returns, and
 * SUB_ONE is a call such as `s:sub(i, i)`. */
#define EACH_BUILTIN(X)                                                                                              \
    X(ABS, math, abs) X(ASSERT, _G, assert) X(BYTE, string, byte) X(FLOOR, math, floor) X(IPAIRS, _G, ipairs)        \
    X(MAX, math, max) X(MIN, math, min) X(PAIRS, _G, pairs) X(SETMETATABLE, _G, setmetatable) X(SQRT, math, sqrt)    \
    X(SUB_ONE, string, sub) X(TYPE, _G, type) X(INSERT, table, insert) X(SUB, string, sub)                           \
    X(CEIL, math, ceil) X(CHAR, string, char) X(CONCAT, table, concat) X(COS, math, cos) X(EXP, math, exp)           \
    X(FIND, string, find) X(FORMAT, string, format) X(GETMETATABLE, _G, getmetatable) X(GSUB, string, gsub)          \
    X(IPAIRS_STEP, _G, ipairs) X(LEN, string, len) X(MATCH, string, match) X(MATH_TYPE, math, type) X(NEXT, _G, next) \
    X(RAWEQUAL, _G, rawequal) X(RAWGET, _G, rawget) X(REMOVE, table, remove) X(SELECT, _G, select) X(SIN, math, sin) \
    X(TONUMBER, _G, tonumber) X(TOSTRING, _G, tostring) X(UNPACK, table, unpack) X(YIELD, coroutine, yield)          \
    X(STRING_PACK, string, pack) X(STRING_UNPACK, string, unpack)

#define BUILTIN_ENUMERATOR(builtin, library, name) builtin,
typedef enum { NO_BUILTIN, EACH_BUILTIN(BUILTIN_ENUMERATOR) BUILTINS, LAST_INLINE = TYPE } Builtin;

INLINE int is_inline(Builtin builtin) { return builtin && builtin <= LAST_INLINE; }

/* A builtin's Entry takes any callee, and is quick if that is the builtin. */
#define DECLARE_BUILTIN(builtin, library, name) \
    int luaR_builtin_##builtin(lua_State *L, StkId func, unsigned want, int room);
EACH_BUILTIN(DECLARE_BUILTIN)

extern const Entry luaR_builtin_entries[BUILTINS];
extern lua_CFunction luaR_builtins[BUILTINS];

/* Strings that are never freed. */
extern TString *luaR_type_names[LUA_NUMTYPES], *luaR_characters[UCHAR_MAX + 1];
extern struct Names {
    TString *empty, *metatable, *pairs, *tostring, *integer, *float_;
} luaR_names;

/* Takes the functions from the libraries of a new state. */
void luaR_find_builtins(lua_State *L);

/* The builtin that a variable or field of this name is likely to hold: `floor`, `mfloor` or `math_floor`. */
Builtin luaR_guess_builtin(const char *name);

int luaR_is_string_builtin(Builtin builtin);

/* On Wasm, a function's address is a small index. */
enum { MAX_BUILTIN_ADDRESS = 511 };
extern lu_byte luaR_builtin_at[MAX_BUILTIN_ADDRESS + 1];

INLINE Builtin builtin_of(const TValue *f) {
    return ttislcf(f) && (uintptr_t)fvalue(f) <= MAX_BUILTIN_ADDRESS ? luaR_builtin_at[(uintptr_t)fvalue(f)]
                                                                     : NO_BUILTIN;
}

#define MAYBE_UNUSED __attribute__((unused))
#define SHORTCUT_PARAMETERS                                                                             \
    MAYBE_UNUSED lua_State *L, MAYBE_UNUSED StkId func, MAYBE_UNUSED int nargs, MAYBE_UNUSED TValue *x, \
        MAYBE_UNUSED TValue *y, MAYBE_UNUSED TValue *z

/* Defines a builtin's Entry, and starts the body of its shortcut. That has at least one argument; x, y and z are the
 * first three. */
#define SHORTCUT(builtin)                                                                                   \
    INLINE int shortcut_##builtin(SHORTCUT_PARAMETERS);                                                     \
    int luaR_builtin_##builtin(lua_State *L, StkId func, unsigned want, int room) {                         \
        if (!is_builtin(s2v(func), builtin)) TAIL return entry_of(s2v(func))(L, func, want, room);          \
        int nargs = L->top.p - func - 1, count = DECLINED;                                                  \
        if (nargs) count = shortcut_##builtin(L, func, nargs, s2v(func + 1), s2v(func + 2), s2v(func + 3)); \
        if (count == DECLINED) TAIL return luaR_call_c(L, func, want, room);                                \
        return padded(func, count, want);                                                                   \
    }                                                                                                       \
    INLINE int shortcut_##builtin(SHORTCUT_PARAMETERS)

INLINE int is_collector_due(const lua_State *L) { return G(L)->GCdebt > 0; }

INLINE int has_metafield(Table *mt, TString *key) {
    return mt && !surely_lacks(mt, filter_bits(key)) && !isempty(luaH_getshortstr(mt, key));
}

INLINE int is_builtin(const TValue *f, Builtin builtin) { return ttislcf(f) && fvalue(f) == luaR_builtins[builtin]; }

INLINE int return_value(StkId func, const TValue *value) {
    setobj2s(cast(lua_State *, NULL), func, value);
    return 1;
}

INLINE int return_integer(StkId func, lua_Integer value) {
    setivalue(s2v(func), value);
    return 1;
}

INLINE int return_float(StkId func, lua_Number value) {
    setfltvalue(s2v(func), value);
    return 1;
}

INLINE int return_string(StkId func, TString *string) {
    setsvalue2s(cast(lua_State *, NULL), func, string);
    return 1;
}

/* Its tag is a constant, which compiled code then knows. */
INLINE int return_short_string(StkId func, TString *string) {
    setgcfield(s2v(func), string);
    settt_(s2v(func), ctb(LUA_VSHRSTR));
    return 1;
}

INLINE int return_nil(StkId func) {
    setnilvalue(s2v(func));
    return 1;
}

/* What a table's slot holds, which may be a variant of nil that must not get out. */
INLINE int return_slot(StkId func, const TValue *slot) {
    return isempty(slot) ? return_nil(func) : return_value(func, slot);
}

/* The table is in its place already. */
INLINE int start_loop(StkId func, lua_CFunction step, Builtin builtin) {
    setfvalue(s2v(func), step);
    return 2 + (builtin == PAIRS ? return_nil(func + 2) : return_integer(func + 2, 0));
}

INLINE int return_rounded(StkId func, lua_Number rounded) {
    lua_Integer value;
    return lua_numbertointeger(rounded, &value) ? return_integer(func, value) : DECLINED;
}

/* `a` if `left < right`, else `b`. */
INLINE int return_if_less(StkId func, const TValue *left, const TValue *right, const TValue *a, const TValue *b) {
    if (ttisinteger(left) && ttisinteger(right))
        return return_integer(func, ivalue(left) < ivalue(right) ? ivalue(a) : ivalue(b));
    if (ttisfloat(left) && ttisfloat(right))
        return return_float(func, fltvalue(left) < fltvalue(right) ? fltvalue(a) : fltvalue(b));
    return DECLINED;
}

INLINE int string_byte(StkId func, const TValue *string, lua_Integer index) {
    if (!ttisstring(string) || l_castS2U(index) - 1u >= tsslen(tsvalue(string))) return DECLINED;
    return return_integer(func, (unsigned char)getstr(tsvalue(string))[(size_t)index - 1]);
}

INLINE int one_character(StkId func, const TValue *string, lua_Integer index, const TValue *last) {
    if (!ttisinteger(last) || ivalue(last) != index || string_byte(func, string, index) == DECLINED) return DECLINED;
    return return_short_string(func, luaR_characters[ivalue(s2v(func))]);
}

INLINE int set_metatable(lua_State *L, StkId func, const TValue *object, const TValue *metatable) {
    if (!ttistable(object) || !ttistable(metatable)) return DECLINED;
    Table *t = hvalue(object), *mt = hvalue(metatable);
    if (t->metatable || isblack(t) || !(mt->flags & 1u << TM_GC)) return DECLINED;
    t->metatable = mt;
    sethvalue2s(L, func, t);
    return 1;
}

/* The cases that call nothing and give one result. `wanted` is how many the caller will look at, or LUA_MULTRET. */
INLINE int inline_builtin(Builtin builtin, lua_State *L, StkId func, int nargs, int wanted) {
    const TValue *x = s2v(func + 1), *y = s2v(func + 2);
    switch (builtin) {
    case ABS:
        if (nargs != 1) return DECLINED;
        if (ttisinteger(x)) return return_integer(func, ivalue(x) < 0 ? intop(-, 0, ivalue(x)) : ivalue(x));
        return ttisfloat(x) ? return_float(func, fabs(fltvalue(x))) : DECLINED;
    case ASSERT:
        if (nargs < 1 || l_isfalse(x)) return DECLINED;
        return nargs == 1 || wanted == 0 || wanted == 1 ? return_value(func, x) : DECLINED;
    case BYTE:
        if (nargs == 1) return string_byte(func, x, 1);
        return nargs == 2 && ttisinteger(y) ? string_byte(func, x, ivalue(y)) : DECLINED;
    case FLOOR:
        if (nargs != 1) return DECLINED;
        if (ttisinteger(x)) return return_integer(func, ivalue(x));
        return ttisfloat(x) ? return_rounded(func, floor(fltvalue(x))) : DECLINED;
    case MAX: return nargs == 2 ? return_if_less(func, x, y, y, x) : DECLINED;
    case MIN: return nargs == 2 ? return_if_less(func, y, x, y, x) : DECLINED;
    case SETMETATABLE: return nargs == 2 ? set_metatable(L, func, x, y) : DECLINED;
    case SQRT: return nargs == 1 && ttisnumber(x) ? return_float(func, sqrt(nvalue(x))) : DECLINED;
    case SUB_ONE: return nargs == 3 && ttisinteger(y) ? one_character(func, x, ivalue(y), s2v(func + 3)) : DECLINED;
    case TYPE: return nargs == 1 ? return_short_string(func, luaR_type_names[ttype(x)]) : DECLINED;
    default: return DECLINED;
    }
}

#endif
