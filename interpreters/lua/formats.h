/* The texts of `string.format` as one of the little languages. */
#ifndef LUAR_FORMATS_H
#define LUAR_FORMATS_H

#include "routines.h"

typedef struct {
    uint8_t conversion; /* Its letter, or one of the two below. */
    uint8_t padding;    /* ' ' or '0' before the text, or '-' for spaces after it. */
    uint8_t width;      /* Of a literal: its length. */
    int8_t precision;   /* -1 if there is none. */
    char literal[8];
} Piece;

enum { END_OF_FORMAT, LITERAL };

typedef struct {
    uint32_t size;
    int arguments;
    Piece pieces[];
} Format;

/* Writes to the scratch buffer, and gives the text's end. NULL if an argument needs Lua's own function. */
typedef char *Formatter(const Format *format, const TValue *arguments);

extern Language luaR_formats;

#endif
