/* Patterns as one of the little languages. */
#ifndef LUAR_PATTERNS_H
#define LUAR_PATTERNS_H

#include "matcher.h"
#include "routines.h"

extern Language luaR_patterns;

/* Prose and formats seldom have an anchor or a repeated class, or are all in brackets. */
int luaR_resembles_pattern(const char *text, size_t length);

INLINE const Routine *find_pattern(TString *text, size_t subject_length) {
    return find_routine(&luaR_patterns, text, subject_length);
}

INLINE int captures_of(const Routine *pattern) { return ((const Program *)pattern->program)->captures; }

INLINE const char *run_pattern(const Routine *pattern, Search *search, const char *from) {
    return ((Matcher *)pattern->run)(pattern->program, search, from);
}

#endif
