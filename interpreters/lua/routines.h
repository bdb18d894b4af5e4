/* Patterns, formats and packings are little languages, each with an interpreter. A text in one becomes a program. rufus
 * specializes the interpreter to those that the build knows: the constants, and the texts that a profile has saved. */
#ifndef LUAR_ROUTINES_H
#define LUAR_ROUTINES_H

#include "inline.h"
#include "lobject.h"

typedef struct Routine {
    void (*run)(void); /* The language's interpreter, or what rufus has made of it. */
    void *program;     /* It starts with its size as a uint32_t. It holds no address, so equal ones share code. */
    const TString *constant; /* Its text, if the build knew that. */
    struct Routine *next;
} Routine;

enum { ROUTINE_BUCKETS = 256 };

typedef struct {
    const char *name; /* Of its requests, and of its keys in a profile. */
    void (*interpreter)(void);
    /* A program from malloc. NULL if the text is malformed or unusual: Lua's own code knows when that is an error. */
    void *(*parse)(const char *text, size_t length);
    /* Whether a constant is worth code, though no call is seen to take it. */
    int (*resembles)(const char *text, size_t length);
    /* How the names of the functions end that take such a text, and as which argument. */
    const char *callees[4];
    int argument;
} Grammar;

typedef struct {
    const Grammar *grammar;
    Routine *constants[ROUTINE_BUCKETS];
    struct {
        struct Cached *entry;
        unsigned last_miss; /* A hash. */
    } cache[ROUTINE_BUCKETS];
} Language;

/* The string whose contents these are. */
INLINE TString *string_with_bytes(const char *bytes) { return (TString *)(bytes - offsetof(TString, contents)); }

/* Counts the routines that were dropped from a cache. While it stays the same, so does each one that was found. */
extern unsigned luaR_dropped_routines;

const Routine *luaR_find_routine(Language *language, TString *text, size_t work);

/* NULL if Lua's own code is to run: for an error, or for a new text with little `work`, in bytes. */
INLINE const Routine *find_routine(Language *language, TString *text, size_t work) {
    const Routine *routine = language->constants[text->hash % ROUTINE_BUCKETS];
    return routine && routine->constant == text ? routine : luaR_find_routine(language, text, work);
}

/* Asks rufus to compile the constants that seem to be in one of the languages, in a chunk that is never freed. */
void luaR_request_routines(lua_State *L, const Proto *chunk);

/* The same for the texts that the profile has saved. */
void luaR_request_saved_routines(lua_State *L);

#endif
