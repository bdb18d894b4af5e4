/* The texts of `string.pack` and `string.unpack`: two of the little languages, with one syntax. */
#ifndef LUAR_PACKING_H
#define LUAR_PACKING_H

#include "routines.h"

typedef enum { END_OF_LAYOUT, SIGNED, UNSIGNED, FLOAT, COUNTED_STRING } FieldKind;

typedef struct {
    uint8_t kind;
    uint8_t size; /* In bytes, at most 8. Of a string, that of its length. */
    uint8_t is_big_endian;
} Field;

typedef struct {
    uint32_t size;
    int values;
    Field fields[];
} Layout;

/* Writes to the scratch buffer, and gives the end. NULL if a value needs Lua's own function. */
typedef char *Packer(const Layout *layout, const TValue *values);

/* Pushes the values that start at `from`, and gives their end. NULL if the data is too short. */
typedef const char *Unpacker(const Layout *layout, lua_State *L, const char *from, const char *end);

extern Language luaR_packings, luaR_unpackings;

#endif
