/* Parses formats, and interprets them. */
#include "formats.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "bytes.h"
#include "concat.h"
#include "numbers.h"
#include "patterns.h"
#include "rufus.h"

/* So many numbers, each as long as "%99.99f" can be, fit with the literals in what ROOM_FOR_STRINGS leaves. */
enum { MAX_CONVERSIONS = 32, MAX_FLOAT_TEXT = 420 };

/* ---- The conversions. Each gives the end of what it wrote, or NULL. ---- */

INLINE int has_room(const char *to, size_t length) {
    return (uint64_t)(to - luaR_scratch) + length <= ROOM_FOR_STRINGS;
}

OUTLINE static char *write_text(char *to, const TValue *value) {
    if (ttisnumber(value)) {
        int length = luaR_write_number(to, value);
        return length ? to + length : NULL;
    }
    if (!ttisstring(value) || !has_room(to, tsslen(tsvalue(value)))) return NULL;
    copy_bytes(to, getstr(tsvalue(value)), tsslen(tsvalue(value)));
    return to + tsslen(tsvalue(value));
}

/* It leaves to Lua the bytes that take a number. */
OUTLINE static char *write_quoted(char *to, const TValue *value) {
    if (!ttisstring(value) || !has_room(to, 2 * (size_t)tsslen(tsvalue(value)))) return NULL;
    *to++ = '"';
    for (const char *at = getstr(tsvalue(value)), *end = at + tsslen(tsvalue(value)); at < end; *to++ = *at++) {
        if (*at == '"' || *at == '\\' || *at == '\n') *to++ = '\\';
        else if ((unsigned char)*at < ' ' || *at == 127) return NULL;
    }
    *to++ = '"';
    return to;
}

OUTLINE static char *write_hex(char *to, uint64_t number, char ten) {
    int length = (64 - __builtin_clzll(number | 1) + 3) / 4;
    for (char *at = to + length; at > to; number /= 16) *--at = number % 16 + (number % 16 < 10 ? '0' : ten - 10);
    return to + length;
}

/* "inf" and "nan" are padded by other rules. */
OUTLINE static char *write_float(char *to, const TValue *value, char conversion, int precision) {
    if (!ttisnumber(value) || !isfinite(nvalue(value))) return NULL;
    double number = nvalue(value);
    int length =
        conversion == 'f' ? luaR_write_fixed(to, number, precision) : luaR_write_general(to, number, precision);
    if (!length) length = snprintf(to, MAX_FLOAT_TEXT, conversion == 'f' ? "%.*f" : "%.*g", precision, number);
    return to + length;
}

/* Zeros go after a sign. */
OUTLINE static char *pad(char *start, char *end, int width, char padding) {
    int missing = width - (end - start);
    if (missing <= 0) return end;
    char *gap = padding == '-' ? end : start + (padding == '0' && *start == '-');
    for (volatile char *at = end; at-- > gap;) at[missing] = *at;
    for (volatile char *at = gap; at < gap + missing; at++) *at = padding == '0' ? '0' : ' ';
    return end + missing;
}

INLINE char *convert(const Piece *piece, char *to, const TValue *value) {
    char *end;
    switch (piece->conversion) {
    case 'c': return ttisinteger(value) ? (*to = ivalue(value), to + 1) : NULL;
    case 'd': return ttisinteger(value) ? to + luaR_write_integer(to, ivalue(value)) : NULL;
    case 'x': case 'X': return ttisinteger(value) ? write_hex(to, ivalue(value), piece->conversion - 'x' + 'a') : NULL;
    case 'f': case 'g': return write_float(to, value, piece->conversion, piece->precision < 0 ? 6 : piece->precision);
    case 'q': return write_quoted(to, value);
    default:
        end = write_text(to, value);
        /* With a width, a zero in the string is an error. */
        return end && piece->width && memchr(to, 0, end - to) ? NULL : end;
    }
}

static char *run_format(const Format *format, const TValue *argument) {
    char *to = luaR_scratch;
    const Piece *piece = format->pieces;
    for (rufus_push_context((uintptr_t)piece); piece->conversion != END_OF_FORMAT;
         rufus_update_context((uintptr_t)++piece)) {
        if (piece->conversion == LITERAL) {
            *(Word *)to = *(const Word *)piece->literal;
            to += piece->width;
            continue;
        }
        char *end = convert(piece, to, argument++);
        if (!end) return rufus_pop_context(), NULL;
        to = piece->width ? pad(to, end, piece->width, piece->padding) : end;
    }
    return rufus_pop_context(), to;
}

/* ---- Parsing ---- */

static int parse_two_digits(const char **at) {
    int number = 0;
    for (int n = 0; n < 2 && isdigit((unsigned char)**at); n++) number = 10 * number + *(*at)++ - '0';
    return number;
}

/* Reads what follows a `%`. Returns whether it is a conversion that is done here. */
static int parse_conversion(const char **at, Piece *piece) {
    *piece = (Piece){.padding = **at == '-' || **at == '0' ? *(*at)++ : ' ', .precision = -1};
    if (**at == '0') return 0;
    piece->width = parse_two_digits(at);
    if (**at == '.') ++*at, piece->precision = parse_two_digits(at);
    switch (piece->conversion = *(*at)++) {
    case 'f': case 'g': return 1;
    case 'i': piece->conversion = 'd'; return piece->precision < 0;
    case 'd': case 'x': case 'X': return piece->precision < 0;
    case 'c': case 's': return piece->precision < 0 && piece->padding != '0' && (piece->width || piece->padding == ' ');
    case 'q': return (*at)[-2] == '%';
    default: return 0;
    }
}

static void *parse(const char *text, size_t length) {
    Format *format = calloc(1, sizeof *format + (length + 1) * sizeof(Piece));
    if (!format) return NULL;
    Piece *end = format->pieces;
    for (const char *at = text; at < text + length;) {
        if (*at == '%' && *++at != '%') {
            if (!parse_conversion(&at, end++) || ++format->arguments > MAX_CONVERSIONS) return free(format), NULL;
            continue;
        }
        if (end == format->pieces || end[-1].conversion != LITERAL || end[-1].width == sizeof end->literal)
            end++->conversion = LITERAL;
        end[-1].literal[end[-1].width++] = *at++;
    }
    format->size = (char *)(end + 1) - (char *)format;
    Format *smaller = realloc(format, format->size);
    return smaller ? smaller : format;
}

/* What has a `%` and is no format does not parse. Prose is mostly the message of an error. */
static int resembles(const char *text, size_t length) {
    int spaces = 0;
    for (size_t n = 0; n < length; n++) spaces += text[n] == ' ';
    return spaces < 3 && memchr(text, '%', length) && !luaR_resembles_pattern(text, length);
}

static const Grammar GRAMMAR = {
    "format", (void (*)(void))(Formatter *)run_format, parse, resembles, {"format", "fmt"}, 1};

Language luaR_formats = {.grammar = &GRAMMAR};
