/* From the text of a pattern to its program.
 *
 * The text is first split into items. A pass from the last item to the first then finds the bytes that may follow each,
 * which a retry looks ahead for. A repetition needs no retry if none of its own bytes may follow it, or if nothing
 * after it can fail. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "bytes.h"
#include "matcher.h"

/* With these limits Lua's matcher never finds a pattern too complex, and a step's number fits in a byte. */
enum { MAX_ITEMS = 200 };

typedef struct {
    StepKind kind;
    uint8_t index, closer;
    ByteSet set, follow;
} Item;

typedef struct {
    const unsigned char *next, *end;
    int count, captures, repetitions;
    uint32_t open; /* A bit for each capture that is not yet closed. */
    Item items[MAX_ITEMS];
} Parser;

/* ---- Sets ---- */

static void add_range(ByteSet *set, unsigned first, unsigned last) {
    for (unsigned byte = first; byte <= last; byte++) set->words[byte / 32] |= 1u << byte % 32;
}

static void add_all(ByteSet *set, const ByteSet *more) {
    for (int n = 0; n < 8; n++) set->words[n] |= more->words[n];
}

static ByteSet complement(ByteSet set) {
    for (int n = 0; n < 8; n++) set.words[n] = ~set.words[n];
    return set;
}

static ByteSet any_byte(void) { return complement((ByteSet){0}); }

static ByteSet just(unsigned byte) {
    ByteSet set = {0};
    return add_range(&set, byte, byte), set;
}

static int overlap(const ByteSet *a, const ByteSet *b) {
    for (int n = 0; n < 8; n++)
        if (a->words[n] & b->words[n]) return 1;
    return 0;
}

/* Fills in the count and the exception. */
static ByteSet summarized(ByteSet set) {
    set.count = set.exception = 0;
    for (int n = 0; n < 8; n++) set.count += __builtin_popcount(set.words[n]);
    for (int n = 0; n < 8; n++) {
        uint32_t odd_ones = set.count == 1 ? set.words[n] : set.count == 255 ? ~set.words[n] : 0;
        if (odd_ones) set.exception = 32 * n + __builtin_ctz(odd_ones);
    }
    return set;
}

static int is_zero(int byte) { return byte == 0; }

/* What `%` and this byte stand for. WASI has no locale in which a class differs. */
static ByteSet escaped(unsigned char byte) {
    static const char LETTERS[] = "acdglpsuwxz";
    static int (*const TESTS[])(int) = {isalpha, iscntrl, isdigit,  isgraph, islower, ispunct,
                                        isspace, isupper, isalnum, isxdigit, is_zero};
    static ByteSet classes[sizeof LETTERS];
    const char *letter = byte ? strchr(LETTERS, tolower(byte)) : NULL;
    if (!letter) return just(byte);
    ByteSet *class = &classes[letter - LETTERS];
    if (!class->count) {
        for (unsigned n = 0; n < 256; n++)
            if (TESTS[letter - LETTERS](n)) add_range(class, n, n);
        *class = summarized(*class);
    }
    return islower(byte) ? *class : complement(*class);
}

/* ---- Items. Each function returns 0 if Lua's matcher is to have the pattern. ---- */

static int skip(Parser *p, char byte) { return p->next < p->end && *p->next == byte && p->next++; }

/* After the opening bracket. The first byte of a set never closes it. */
static int parse_brackets(Parser *p, ByteSet *set) {
    int is_negated = skip(p, '^');
    const unsigned char *first = p->next;
    do {
        if (p->next >= p->end) return 0;
        p->next += *p->next == '%' ? 2 : 1;
    } while (p->next >= p->end || *p->next != ']');
    const unsigned char *close = p->next++;

    *set = (ByteSet){0};
    for (const unsigned char *at = first; at < close; at++) {
        if (*at == '%') {
            ByteSet class = escaped(*++at);
            add_all(set, &class);
        } else if (at[1] == '-' && at + 2 < close) {
            add_range(set, at[0], at[2]);
            at += 2;
        } else {
            add_range(set, *at, *at);
        }
    }
    if (is_negated) *set = complement(*set);
    return 1;
}

static int add_item(Parser *p, Item item) {
    if (p->count == MAX_ITEMS) return 0;
    p->items[p->count++] = item;
    return 1;
}

static int add_repetition(Parser *p, StepKind kind, ByteSet set) {
    return p->repetitions < MAX_CHOICES && add_item(p, (Item){.kind = kind, .index = p->repetitions++, .set = set});
}

/* After a class of single bytes. */
static int parse_suffix(Parser *p, ByteSet set) {
    if (skip(p, '*')) return add_repetition(p, RUN, set);
    if (skip(p, '?')) return add_repetition(p, OPTION, set);
    if (skip(p, '-')) return add_repetition(p, WAIT, set);
    return add_item(p, (Item){.kind = ONE, .set = set}) && (!skip(p, '+') || add_repetition(p, RUN, set));
}

static int parse_escape(Parser *p) {
    if (p->next == p->end) return 0;
    unsigned char byte = *p->next++;
    if (byte == 'b') {
        if (p->end - p->next < 2) return 0;
        p->next += 2;
        return add_item(p, (Item){.kind = BALANCE, .index = p->next[-2], .closer = p->next[-1]});
    } else if (byte == 'f') {
        Item item = {.kind = FRONTIER};
        return skip(p, '[') && parse_brackets(p, &item.set) && add_item(p, item);
    } else if (isdigit(byte)) {
        int index = byte - '1', is_closed = index >= 0 && index < p->captures && !(p->open >> index & 1);
        return is_closed && add_item(p, (Item){.kind = REPEAT, .index = index});
    }
    return parse_suffix(p, escaped(byte));
}

static int parse_item(Parser *p) {
    unsigned char byte = *p->next++;
    switch (byte) {
    case '(':
        if (p->captures == MAX_CAPTURES) return 0;
        if (skip(p, ')')) return add_item(p, (Item){.kind = POSITION, .index = p->captures++});
        p->open |= 1u << p->captures;
        return add_item(p, (Item){.kind = OPEN, .index = p->captures++});
    case ')': {
        if (!p->open) return 0;
        int innermost = 31 - __builtin_clz(p->open);
        p->open ^= 1u << innermost;
        return add_item(p, (Item){.kind = CLOSE, .index = innermost});
    }
    case '%': return parse_escape(p);
    case '[': {
        ByteSet set;
        return parse_brackets(p, &set) && parse_suffix(p, set);
    }
    case '.': return parse_suffix(p, any_byte());
    default:
        return byte == '$' && p->next == p->end ? add_item(p, (Item){.kind = AT_END}) : parse_suffix(p, just(byte));
    }
}

static int parse_items(Parser *p) {
    if (!skip(p, '^')) add_repetition(p, WAIT, any_byte()), add_item(p, (Item){.kind = START});
    while (p->next < p->end)
        if (!parse_item(p)) return 0;
    return !p->open && add_item(p, (Item){.kind = SUCCEED});
}

/* ---- Steps ---- */

/* The end of the subject counts as the byte 0. */
static void look_ahead(Parser *p) {
    ByteSet follow = any_byte();
    int may_fail = 0;
    for (Item *item = p->items + p->count; item-- > p->items;) {
        item->follow = follow;
        switch (item->kind) {
        case RUN:
        case OPTION:
            if (!may_fail || !overlap(&item->set, &follow)) item->kind = item->kind == RUN ? SPAN : OPTIONAL;
            __attribute__((fallthrough));
        case WAIT: add_all(&follow, &item->set); continue;
        case ONE:
        case FRONTIER: follow = item->set; break;
        case BALANCE: follow = just(item->index); break;
        case AT_END: follow = just(0); break;
        case REPEAT: follow = any_byte(); break;
        default: continue;
        }
        may_fail = 1;
    }
}

static int has_retry(const Item *item) { return item->kind == RUN || item->kind == OPTION || item->kind == WAIT; }

/* The offset of a set in the program, which grows by it if it is new. The sets start at `first`. */
static uint16_t intern(Program *program, size_t first, const ByteSet *set) {
    for (size_t offset = first; offset < program->size; offset += sizeof *set)
        if (same_bytes((char *)program + offset, (const char *)set->words, sizeof set->words)) return offset;
    *(ByteSet *)((char *)program + program->size) = summarized(*set);
    program->size += sizeof *set;
    return program->size - sizeof *set;
}

static Program *assemble(const Parser *p) {
    int steps = FIRST_STEP + p->count;
    for (int n = 0; n < p->count; n++) steps += has_retry(&p->items[n]);
    size_t first_set = sizeof(Program) + steps * sizeof(Step);
    Program *program = malloc(first_set + steps * sizeof(ByteSet));
    if (!program) return NULL;
    *program = (Program){.size = first_set, .captures = p->captures};

    Step *step = program->steps;
    *step++ = (Step){.kind = FAIL};
    uint8_t last_retry = 0;
    for (const Item *item = p->items; item < p->items + p->count; item++) {
        Step made = {item->kind, item->index, item->closer, last_retry, intern(program, first_set, &item->set), 0};
        if (has_retry(item)) {
            made.follow = intern(program, first_set, &item->follow);
            *step++ = made;
            int seeks = set_at(program, made.set)->count == 256 && set_at(program, made.follow)->count == 1;
            made.kind = item->kind != WAIT ? GIVE_BACK : seeks ? SEEK : TAKE_MORE;
            last_retry = step - program->steps;
        }
        *step++ = made;
    }
    Program *smaller = realloc(program, program->size);
    return smaller ? smaller : program;
}

Program *luaR_parse_pattern(const char *text, size_t length) {
    static Parser parser;
    parser.next = (const unsigned char *)text, parser.end = parser.next + length;
    parser.count = parser.captures = parser.repetitions = parser.open = 0;
    if (!parse_items(&parser)) return NULL;
    look_ahead(&parser);
    return assemble(&parser);
}
