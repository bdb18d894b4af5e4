/* A pattern as a program, and the one matcher that runs it. rufus specializes that to each constant pattern.
 *
 * Lua's patterns repeat only single characters, so each repetition has at most one choice open at a time. The matcher
 * thus needs no stack: a step that fails jumps to the nearest retry before it. This is "%a*b%d" as a search:
 *
 *     0  FAIL
 *     1  WAIT        2  TAKE_MORE any, until [%ab]     fails to 0
 *     3  START
 *     4  RUN %a      5  GIVE_BACK until b              fails to 2
 *     6  ONE b       7  ONE %d                         both fail to 5
 *     8  SUCCEED */
#ifndef LUAR_MATCHER_H
#define LUAR_MATCHER_H

#include <stddef.h>
#include <stdint.h>

#include "inline.h"

enum { MAX_CAPTURES = 32, MAX_CHOICES = 32, POSITION_CAPTURE = -2 };

/* Also for the matcher of lstrlib.c, which names the members. */
typedef struct {
    const char *init;
    ptrdiff_t len;
} Capture;

typedef struct {
    uint32_t words[8];
    uint16_t count;
    uint16_t exception; /* If it has just one byte, or lacks just one: that byte. */
} ByteSet;

INLINE int set_has(const ByteSet *set, unsigned char byte) { return set->words[byte / 32] >> byte % 32 & 1; }

typedef enum {
    FAIL,
    SUCCEED,
    START,    /* The match starts here. */
    ONE,      /* Takes a byte of `set`. */
    SPAN,     /* Takes all that it can, for good. */
    OPTIONAL, /* Takes one if it can, for good. */
    /* Each of these three opens the choice `index`, and is followed by its retry. */
    RUN,
    OPTION,
    WAIT,
    /* The retries. They go on where the next byte is in `follow`. Only WAIT may skip its own. */
    GIVE_BACK,
    TAKE_MORE,
    SEEK, /* The same if it may take anything, and only one byte may follow. */
    /* These have the capture `index`. */
    OPEN,
    CLOSE,
    POSITION,
    REPEAT,
    BALANCE, /* From the byte `index` to the byte `closer`. */
    FRONTIER,
    AT_END
} StepKind;

typedef struct {
    uint8_t kind, index, closer;
    uint8_t on_failure; /* A step's number. */
    uint16_t set, follow; /* Offsets in the program. */
} Step;

/* It holds no address, so that equal patterns share their code, also from one build to the next. */
typedef struct {
    uint32_t size, captures;
    Step steps[]; /* Then the sets. */
} Program;

enum { FIRST_STEP = 1 };

INLINE const ByteSet *set_at(const Program *program, size_t offset) {
    return (const ByteSet *)((const char *)program + offset);
}

typedef struct {
    const char *subject, *end; /* A 0 follows the subject. */
    const char *start;         /* Of the match that was found. */
    Capture *captures;
} Search;

/* Finds the first match from `from` on, and gives its end; or NULL. */
typedef const char *Matcher(const Program *program, Search *search, const char *from);

Matcher luaR_match;

/* A program from malloc. NULL if the pattern is malformed or long: Lua's own matcher knows when that is an error. */
Program *luaR_parse_pattern(const char *text, size_t length);

#endif
