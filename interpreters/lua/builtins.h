/* Shortcuts for library functions: they do the common case with no CallInfo and no API, and decline the rest.
 *
 * Each takes the stack from the function on, and returns the count of the results that it left there. */
#ifndef LUAR_BUILTINS_H
#define LUAR_BUILTINS_H

#include <math.h>

#include "lvm.h"
#include "tables.h"

enum { DECLINED = -1 };

typedef enum {
    NO_BUILTIN,
    /* These call nothing, and are copied into compiled code where a call seems to name them. */
    ABS, ASSERT, BYTE, FLOOR, MAX, MIN, SETMETATABLE, SQRT, TYPE,
    LAST_INLINE = TYPE,
    CEIL, CHAR, CONCAT, COS, EXP, FIND, GETMETATABLE, INSERT, IPAIRS, IPAIRS_STEP, LEN, MATCH, NEXT, PAIRS, RAWEQUAL,
    RAWGET, REMOVE, SELECT, SIN, SUB, TOSTRING, UNPACK, YIELD,
    BUILTINS
} Builtin;

extern lua_CFunction luaR_builtins[BUILTINS];
extern TString *luaR_type_names[LUA_NUMTYPES];

/* Takes the functions from the libraries of a new state. */
void luaR_find_builtins(lua_State *L);

/* The builtin that a variable or field of this name is likely to hold: `floor`, `mfloor` or `math_floor`. */
Builtin luaR_guess_builtin(const char *name);

/* Tries the shortcut of whatever is at `func`, with the arguments up to L->top. */
int luaR_call_builtin(lua_State *L, StkId func);

/* Does one turn of a generic `for` over `next`, whose state starts at `loop`. Returns whether it could. */
int luaR_next_in_loop(StkId loop);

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

INLINE int set_metatable(lua_State *L, StkId func, const TValue *object, const TValue *metatable) {
    if (!ttistable(object) || !ttistable(metatable)) return DECLINED;
    Table *t = hvalue(object), *mt = hvalue(metatable);
    if (t->metatable || isblack(t) || !(mt->flags & 1u << TM_GC)) return DECLINED;
    t->metatable = mt;
    sethvalue2s(L, func, t);
    return 1;
}

/* `wanted` is how many results the caller will look at, or LUA_MULTRET. */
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
    case TYPE:
        if (nargs != 1) return DECLINED;
        setgcfield(s2v(func), luaR_type_names[ttype(x)]);
        settt_(s2v(func), ctb(LUA_VSHRSTR));
        return 1;
    default: return DECLINED;
    }
}

#endif
