/* Making strings from parts. */
#ifndef LUAR_CONCAT_H
#define LUAR_CONCAT_H

#include "builtins.h"
#include "lstring.h"

/* Where a shortcut that calls no Lua code builds its result. It declines what does not fit. */
enum { SCRATCH_SIZE = 64 << 10 };
extern char luaR_scratch[SCRATCH_SIZE];

/* Formats and packings check only their strings for room. All else that they write fits in the rest. */
enum { ROOM_FOR_STRINGS = SCRATCH_SIZE - (16 << 10) };

INLINE TString *new_string(lua_State *L, const char *bytes, size_t length) {
    if (length > 1) return luaS_newlstr(L, bytes, length);
    return length ? luaR_characters[(unsigned char)*bytes] : luaR_names.empty;
}

/* Joins at least one value, with a separator unless it is for the operator. NULL if any is not a string or a plain
 * number, or the result is too long. */
TString *luaR_join(lua_State *L, const TValue *values, size_t count, const TString *separator);

/* Writes a number as `tostring` does, and gives its length; or 0 if that takes the C library. */
int luaR_write_number(char *to, const TValue *number);

#endif
