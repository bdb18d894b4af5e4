/* Numbers as text, for the cases that need no more than 128 bits. On Wasm the C library works in software floats. */
#ifndef LUAR_NUMBERS_H
#define LUAR_NUMBERS_H

#include <stdint.h>

/* The most bytes that any of these writes. */
enum { MAX_NUMBER_TEXT = 44 };

/* LUA_NUMBER_FMT has this precision. */
enum { FLOAT_DIGITS = 14 };

/* Each writes what `printf` does for "%lld", "%.*f" or "%.*g", with a 0 after it, and gives its length. Those for
 * floats give 0 if the number is very large or small. */
int luaR_write_integer(char *to, int64_t number);
int luaR_write_fixed(char *to, double number, int decimals);
int luaR_write_general(char *to, double number, int digits);

/* Reads a text such as "-12.50" and gives its end. NULL if it has any other form, or too many digits. */
const char *luaR_read_decimal(const char *text, double *number);

#endif
