/* Included by lstrlib.c after its matcher, which tries one place. Here a pattern's program tries them all. */
#ifndef LUAR_SEARCH_H
#define LUAR_SEARCH_H

_Static_assert(MAX_CAPTURES == LUA_MAXCAPTURES && POSITION_CAPTURE == CAP_POSITION, "the captures are Lua's");

/* `p` is the pattern, past any anchor. To `gmatch`, which skips none, a `^` is a plain byte. */
static void choose_matcher(MatchState *ms, const char *p, int anchor) {
    ms->text = string_with_bytes(p - anchor);
    ms->pattern = *p == '^' && !anchor ? NULL : find_pattern(ms->text, ms->src_end - ms->src_init);
    ms->dropped = luaR_dropped_routines;
}

/* Does what `match` does. It may first move `*s` past places where that fails, and to the end if it fails at all. */
INLINE const char *search(MatchState *ms, const char **s, const char *p) {
    /* The cache may have changed since the last match. */
    if (ms->pattern && ms->dropped != luaR_dropped_routines) choose_matcher(ms, p, p != getstr(ms->text));
    if (!ms->pattern) return match(ms, *s, p);
    Search found = {.subject = ms->src_init, .end = ms->src_end, .captures = ms->capture};
    const char *end = run_pattern(ms->pattern, &found, *s);
    *s = end ? found.start : ms->src_end;
    ms->level = captures_of(ms->pattern);
    return end;
}

#endif
