/* Parses the layouts that have no alignment, and interprets them in both directions. */
#include "packing.h"

#include <stdlib.h>

#include "bytes.h"
#include "concat.h"
#include "rufus.h"

#define EACH_FIELD(field, layout)                                                     \
    for (const Field *field = (rufus_push_context((uintptr_t)layout->fields), layout->fields); \
         field->kind != END_OF_LAYOUT; rufus_update_context((uintptr_t)++field))

#define FINISH(result) return rufus_pop_context(), (result)

INLINE int spare_bits(const Field *field) { return 64 - 8 * field->size; }

/* Turns the low bytes round, if the field is big-endian. */
INLINE uint64_t in_order(const Field *field, uint64_t bits) {
    return field->is_big_endian ? __builtin_bswap64(bits) >> spare_bits(field) : bits;
}

/* The number that the low bytes stand for. */
INLINE uint64_t extended(const Field *field, uint64_t bits) {
    bits <<= spare_bits(field);
    return field->kind == SIGNED ? (uint64_t)((int64_t)bits >> spare_bits(field)) : bits >> spare_bits(field);
}

typedef union {
    uint64_t bits;
    double wide;
    float narrow;
} Float;

static char *pack(const Layout *layout, const TValue *value) {
    char *to = luaR_scratch;
    EACH_FIELD(field, layout) {
        uint64_t bits;
        if (field->kind == FLOAT) {
            if (!ttisnumber(value)) FINISH(NULL);
            bits = field->size == sizeof(float) ? (uint32_t)(Float){.narrow = nvalue(value)}.bits
                                                : (Float){.wide = nvalue(value)}.bits;
        } else {
            if (field->kind == COUNTED_STRING ? !ttisstring(value) : !ttisinteger(value)) FINISH(NULL);
            bits = field->kind == COUNTED_STRING ? tsslen(tsvalue(value)) : l_castS2U(ivalue(value));
            if (extended(field, bits) != bits) FINISH(NULL);
        }
        *(Word *)to = in_order(field, bits);
        to += field->size;
        if (field->kind == COUNTED_STRING) {
            if (to - luaR_scratch + bits > ROOM_FOR_STRINGS) FINISH(NULL);
            copy_bytes(to, getstr(tsvalue(value)), bits);
            to += bits;
        }
        value++;
    }
    FINISH(to);
}

/* It loads the word that ends with the field. That may start in the string's header. */
static const char *unpack(const Layout *layout, lua_State *L, const char *from, const char *end) {
    EACH_FIELD(field, layout) {
        if (end - from < field->size) FINISH(NULL);
        from += field->size;
        uint64_t word = *(const Word *)(from - sizeof(Word));
        Float read = {extended(field, in_order(field, word >> spare_bits(field)))};
        if (field->kind == FLOAT) {
            return_float(L->top.p, field->size == sizeof(float) ? read.narrow : read.wide);
        } else if (field->kind == COUNTED_STRING) {
            if (read.bits > (size_t)(end - from)) FINISH(NULL);
            return_string(L->top.p, new_string(L, from, read.bits));
            from += read.bits;
        } else {
            return_integer(L->top.p, read.bits);
        }
        L->top.p++;
    }
    FINISH(from);
}

/* ---- Parsing ---- */

/* A size that is 0 or too large makes the field invalid. */
static int parse_size(const char **at, int usual) {
    if (**at < '0' || **at > '9') return usual;
    int size = *(*at)++ - '0';
    return size > 8 || (**at >= '0' && **at <= '9') ? 0 : size;
}

static Field parse_field(const char **at, int is_big_endian) {
    char letter = *(*at)++;
    FieldKind sign = letter >= 'a' ? SIGNED : UNSIGNED;
    switch (letter) {
    case 'b': case 'B': return (Field){sign, 1, is_big_endian};
    case 'h': case 'H': return (Field){sign, sizeof(short), is_big_endian};
    case 'i': case 'I': return (Field){sign, parse_size(at, sizeof(int)), is_big_endian};
    case 'j': case 'J': return (Field){sign, sizeof(lua_Integer), is_big_endian};
    case 'f': return (Field){FLOAT, sizeof(float), is_big_endian};
    case 'd': case 'n': return (Field){FLOAT, sizeof(double), is_big_endian};
    case 's': return (Field){COUNTED_STRING, parse_size(at, sizeof(size_t)), is_big_endian};
    default: return (Field){0};
    }
}

static void *parse(const char *text, size_t length) {
    Layout *layout = calloc(1, sizeof *layout + (length + 1) * sizeof(Field));
    if (!layout) return NULL;
    int is_big_endian = 0;
    for (const char *at = text; at < text + length;) {
        if (*at == ' ') at++;
        else if (*at == '<' || *at == '>' || *at == '=') is_big_endian = *at++ == '>';
        else if (!(layout->fields[layout->values++] = parse_field(&at, is_big_endian)).size) return free(layout), NULL;
    }
    layout->size = sizeof *layout + (layout->values + 1) * sizeof(Field);
    return layout;
}

/* A byte order, and a field that has a size. Tags such as "<b" have none. */
static int resembles(const char *text, size_t length) {
    return length > 2 && (*text == '<' || *text == '>') && strpbrk(text, "1248");
}

static const Grammar PACKING = {"pack", (void (*)(void))(Packer *)pack, parse, resembles, {"pack"}, 1};
static const Grammar UNPACKING = {"unpack", (void (*)(void))(Unpacker *)unpack, parse, resembles, {"unpack"}, 1};

Language luaR_packings = {.grammar = &PACKING}, luaR_unpackings = {.grammar = &UNPACKING};
