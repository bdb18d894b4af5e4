/* Finds the program for a pattern's text, and its code. */
#ifndef LUAR_PATTERNS_H
#define LUAR_PATTERNS_H

#include "lobject.h"
#include "matcher.h"

typedef struct {
    Matcher *match; /* `luaR_match`, or what rufus has made of it. */
    Program *program;
} Pattern;

/* Counts the patterns that were dropped. While it stays the same, so does each Pattern that was found. */
extern unsigned luaR_dropped_patterns;

/* NULL if Lua's own matcher is to run: for an error, or for a short subject and a pattern that has not come before. */
const Pattern *luaR_find_pattern(TString *text, size_t subject_length);

/* Asks rufus to compile the constants that seem to be patterns, in a chunk that is never freed. */
void luaR_request_patterns(lua_State *L, const Proto *chunk);

#endif
