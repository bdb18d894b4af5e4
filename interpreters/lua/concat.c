/* Concatenation, for the operator and for `table.concat`. A number goes into the result with no string of its own. */
#include "concat.h"

#include "bytes.h"
#include "lopcodes.h"
#include "numbers.h"
#include "slow.h"

/* Up to this length, to copy the result twice costs less than to measure it first. */
enum { MAX_COPIED_TWICE = 256 };

char luaR_scratch[SCRATCH_SIZE];

int luaR_write_number(char *to, const TValue *number) {
    if (ttisinteger(number)) return luaR_write_integer(to, ivalue(number));
    int length = luaR_write_general(to, fltvalue(number), FLOAT_DIGITS);
    if (length && !memchr(to, '.', length)) to[length++] = '.', to[length++] = '0';
    return length;
}

INLINE char *append(char *to, const TString *string) {
    size_t length = tsslen(string);
    copy_bytes(to, getstr(string), length);
    return to + length;
}

/* For a result that is known to be a long string. */
OUTLINE static TString *join_long(lua_State *L, const TValue *values, size_t count, const TString *separator) {
    char digits[MAX_NUMBER_TEXT];
    uint64_t length = (uint64_t)(count - 1) * tsslen(separator);
    for (const TValue *value = values; value < values + count; value++) {
        size_t part = ttisstring(value)   ? tsslen(tsvalue(value))
                      : ttisnumber(value) ? luaR_write_number(digits, value)
                                          : 0;
        if (!part && !ttisstring(value)) return NULL;
        length += part;
    }
    if (length > INT_MAX) return NULL;

    TString *result = luaS_createlngstrobj(L, length);
    char *to = getlngstr(result);
    for (const TValue *value = values; value < values + count; value++) {
        if (separator != luaR_names.empty && value > values) to = append(to, separator);
        to = ttisstring(value) ? append(to, tsvalue(value)) : to + luaR_write_number(to, value);
    }
    return result;
}

INLINE TString *join(lua_State *L, const TValue *values, size_t count, const TString *separator) {
    char *to = luaR_scratch;
    size_t gap = separator ? tsslen(separator) : 0;
    /* As in Lua, the operator does not copy a string to add an empty one. */
    for (int n = 0; n < 2 && !separator && count == 2; n++)
        if (ttislngstring(&values[n]) && ttisshrstring(&values[!n]) && tsvalue(&values[!n]) == luaR_names.empty)
            return tsvalue(&values[n]);
    for (const TValue *value = values;;) {
        size_t length = ttisstring(value) ? tsslen(tsvalue(value)) : 0;
        int is_last = value == values + count - 1;
        if ((uint64_t)(to - luaR_scratch) + length + (is_last ? 0 : gap) > MAX_COPIED_TWICE)
            return join_long(L, values, count, separator ? separator : luaR_names.empty);
        if (ttisstring(value)) copy_bytes(to, getstr(tsvalue(value)), length);
        else if (!ttisnumber(value) || !(length = luaR_write_number(to, value))) return NULL;
        to += length, value++;
        if (is_last) return new_string(L, luaR_scratch, to - luaR_scratch);
        if (gap) to = append(to, separator);
    }
}

TString *luaR_join(lua_State *L, const TValue *values, size_t count, const TString *separator) {
    return join(L, values, count, separator);
}

_Static_assert(sizeof(StackValue) == sizeof(TValue), "registers are an array of values");

uintptr_t luaR_concat(lua_State *L, const Site *site) {
    Instruction i = *site->pc;
    CallInfo *ci = L->ci;
    StkId first = ci->func.p + 1 + GETARG_A(i);
    ci->u.l.savedpc = site->pc + 1;
    L->top.p = first + GETARG_B(i);
    TString *joined = is_collector_due(L) ? NULL : join(L, s2v(first), GETARG_B(i), NULL);
    if (!joined) return luaR_step(L, site);
    return_string(first, joined);
    return (uintptr_t)ci->func.p;
}
