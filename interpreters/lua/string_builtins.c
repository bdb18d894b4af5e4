/* The shortcuts of the string library. */
#include "bytes.h"
#include "concat.h"
#include "formats.h"
#include "packing.h"
#include "patterns.h"

SHORTCUT(LEN) { return ttisstring(x) ? return_integer(func, tsslen(tsvalue(x))) : DECLINED; }

typedef struct {
    const char *start;
    size_t length;
} Slice;

/* The bytes from `first` to `last`, as `string.sub` counts them. */
INLINE Slice slice(const TString *string, lua_Integer first, lua_Integer last) {
    lua_Integer length = tsslen(string);
    if (first < 0) first += length + 1;
    if (last < 0) last += length + 1;
    if (first < 1) first = 1;
    if (last > length) last = length;
    return first > last ? (Slice){"", 0} : (Slice){getstr(string) + first - 1, last - first + 1};
}

SHORTCUT(SUB) {
    if (nargs < 2 || !ttisstring(x) || !ttisinteger(y) || (nargs > 2 && !ttisinteger(z))) return DECLINED;
    Slice part = slice(tsvalue(x), ivalue(y), nargs > 2 ? ivalue(z) : -1);
    if (part.length > 1 && is_collector_due(L)) return DECLINED;
    return return_string(func, new_string(L, part.start, part.length));
}

SHORTCUT(BYTE) {
    if (!ttisstring(x) || (nargs > 1 && !ttisinteger(y)) || (nargs > 2 && !ttisinteger(z))) return DECLINED;
    lua_Integer first = nargs > 1 ? ivalue(y) : 1;
    Slice part = slice(tsvalue(x), first, nargs > 2 ? ivalue(z) : first);
    if ((ptrdiff_t)part.length >= L->stack_last.p - func) return DECLINED;
    for (size_t n = 0; n < part.length; n++) return_integer(func + n, (unsigned char)part.start[n]);
    return part.length;
}

SHORTCUT(CHAR) {
    if (nargs > SCRATCH_SIZE || (nargs > 1 && is_collector_due(L))) return DECLINED;
    for (int n = 0; n < nargs; n++) {
        const TValue *code = s2v(func + 1 + n);
        if (!ttisinteger(code) || l_castS2U(ivalue(code)) > UCHAR_MAX) return DECLINED;
        luaR_scratch[n] = ivalue(code);
    }
    return return_string(func, new_string(L, luaR_scratch, nargs));
}

/* ---- Formats ---- */

INLINE int return_scratch(lua_State *L, StkId func, const char *end) {
    return end ? return_string(func, new_string(L, luaR_scratch, end - luaR_scratch)) : DECLINED;
}

SHORTCUT(FORMAT) {
    const Routine *routine = ttisstring(x) && !is_collector_due(L) ? find_routine(&luaR_formats, tsvalue(x), 0) : NULL;
    if (!routine || nargs - 1 < ((const Format *)routine->program)->arguments) return DECLINED;
    /* `%s` would ask these. */
    const global_State *g = G(L);
    if (has_metafield(g->mt[LUA_TSTRING], luaR_names.tostring) || g->mt[LUA_TNUMBER]) return DECLINED;
    return return_scratch(L, func, ((Formatter *)routine->run)(routine->program, y));
}

SHORTCUT(STRING_PACK) {
    const Routine *routine = ttisstring(x) && !is_collector_due(L) ? find_routine(&luaR_packings, tsvalue(x), 0) : NULL;
    if (!routine || nargs - 1 < ((const Layout *)routine->program)->values) return DECLINED;
    return return_scratch(L, func, ((Packer *)routine->run)(routine->program, y));
}

/* The results are made above the arguments, which must outlast an emergency collection. */
SHORTCUT(STRING_UNPACK) {
    if (nargs < 2 || !ttisstring(x) || !ttisstring(y) || (nargs > 2 && !ttisinteger(z))) return DECLINED;
    const Routine *routine = find_routine(&luaR_unpackings, tsvalue(x), 0);
    const char *data = getstr(tsvalue(y));
    lua_Unsigned skipped = nargs > 2 ? l_castS2U(ivalue(z)) - 1u : 0;
    if (!routine || skipped > tsslen(tsvalue(y)) || is_collector_due(L)) return DECLINED;
    int count = ((const Layout *)routine->program)->values;
    StkId first = L->top.p;
    if (L->stack_last.p - first <= count) return DECLINED;
    const char *end = ((Unpacker *)routine->run)(routine->program, L, data + skipped, data + tsslen(tsvalue(y)));
    L->top.p = first;
    return end ? move_values(func, first, count) + return_integer(func + count, end - data + 1) : DECLINED;
}

/* ---- Patterns ---- */

static Capture captures[MAX_CAPTURES];

INLINE Search search_in(const TString *subject) {
    return (Search){.subject = getstr(subject), .end = getstr(subject) + tsslen(subject), .captures = captures};
}

INLINE void set_to_capture(lua_State *L, StkId to, const Search *search, Capture capture) {
    if (capture.len == POSITION_CAPTURE) return_integer(to, capture.init - search->subject + 1);
    else return_string(to, new_string(L, capture.init, capture.len));
}

/* `string.find` or `string.match`. A pattern with no special byte finds what a plain search does, or has no program. */
INLINE int search_once(Builtin builtin, lua_State *L, StkId func, const TString *subject, TString *text,
                       lua_Unsigned skipped) {
    const Routine *pattern = skipped <= tsslen(subject) ? find_pattern(text, tsslen(subject)) : NULL;
    if (!pattern) return DECLINED;
    Search search = search_in(subject);
    const char *end = run_pattern(pattern, &search, search.subject + skipped);
    if (!end) return return_nil(func);

    int count = captures_of(pattern);
    if (builtin == MATCH && !count) captures[count++] = (Capture){search.start, end - search.start};
    if (count && (is_collector_due(L) || L->stack_last.p - L->top.p <= count + 2)) return DECLINED;
    /* Above the arguments, which must outlast an emergency collection. */
    StkId first = L->top.p, to = func;
    for (int n = 0; n < count; n++, L->top.p++) set_to_capture(L, L->top.p, &search, captures[n]);
    L->top.p = first;
    if (builtin == FIND) {
        to += return_integer(to, search.start - search.subject + 1);
        to += return_integer(to, end - search.subject);
    }
    return to - func + move_values(to, first, count);
}

static int find_plain(StkId func, const TString *subject, const TString *text, lua_Unsigned skipped) {
    size_t length = tsslen(text);
    if (!length || skipped > tsslen(subject)) return DECLINED;
    const char *start = getstr(subject), *end = start + tsslen(subject);
    for (const char *at = start + skipped; (size_t)(end - at) >= length; at++) {
        if (!(at = memchr(at, *getstr(text), end - at - length + 1))) break;
        if (same_bytes(at, getstr(text), length))
            return return_integer(func, at - start + 1) + return_integer(func + 1, at - start + length);
    }
    return return_nil(func);
}

SHORTCUT(FIND) {
    if (nargs < 2 || !ttisstring(x) || !ttisstring(y) || (nargs > 2 && !ttisinteger(z))) return DECLINED;
    lua_Unsigned skipped = nargs > 2 ? l_castS2U(ivalue(z)) - 1u : 0;
    if (nargs > 3 && !l_isfalse(s2v(func + 4))) return find_plain(func, tsvalue(x), tsvalue(y), skipped);
    return search_once(FIND, L, func, tsvalue(x), tsvalue(y), skipped);
}

SHORTCUT(MATCH) {
    if (nargs < 2 || !ttisstring(x) || !ttisstring(y) || (nargs > 2 && !ttisinteger(z))) return DECLINED;
    return search_once(MATCH, L, func, tsvalue(x), tsvalue(y), nargs > 2 ? l_castS2U(ivalue(z)) - 1u : 0);
}

/* What `gsub` puts in the place of a match, if that is a text with no `%`, or in a table with no `__index`. Else its
 * start is NULL. */
INLINE Slice replacement_for(lua_State *L, const TValue *replacement, const Search *search, Slice match,
                             int has_capture) {
    const TValue *value = replacement;
    if (ttistable(replacement)) {
        set_to_capture(L, L->top.p, search, has_capture ? captures[0] : (Capture){match.start, match.length});
        value = luaH_get(hvalue(replacement), s2v(L->top.p));
        if (isempty(value) && !lacks_metamethod(hvalue(replacement), TM_INDEX)) return (Slice){0};
        if (l_isfalse(value)) return match;
    }
    return ttisstring(value) ? (Slice){getstr(tsvalue(value)), tsslen(tsvalue(value))} : (Slice){0};
}

/* Adds to the scratch buffer. Gives the new end, or NULL if it is full. */
INLINE char *add_slice(char *to, Slice part) {
    if (!to || part.length > (size_t)(luaR_scratch + SCRATCH_SIZE - to)) return NULL;
    return copy_bytes(to, part.start, part.length), to + part.length;
}

/* Goes on from a first match, which ends at `end`. It declines at an empty match, for which Lua has further rules. */
OUTLINE static int replace_all(lua_State *L, StkId func, const Routine *pattern, Search search, const char *end) {
    const TValue *replacement = s2v(func + 3);
    if (ttisfunction(replacement) || is_collector_due(L)) return DECLINED;
    if (ttisstring(replacement) && memchr(getstr(tsvalue(replacement)), '%', tsslen(tsvalue(replacement))))
        return DECLINED;
    int is_anchored = *getstr(tsvalue(s2v(func + 2))) == '^', count = 0, is_changed = 0;
    const char *from = search.subject;
    char *to = luaR_scratch;
    for (; end; from = end, end = is_anchored ? NULL : run_pattern(pattern, &search, from), count++) {
        Slice match = {search.start, end - search.start};
        Slice text = replacement_for(L, replacement, &search, match, captures_of(pattern));
        if (!match.length || !text.start) return DECLINED;
        is_changed |= text.start != match.start || text.length != match.length;
        if (!(to = add_slice(add_slice(to, (Slice){from, match.start - from}), text))) return DECLINED;
    }
    if (!(to = add_slice(to, (Slice){from, search.end - from}))) return DECLINED;
    if (is_changed) return_scratch(L, func, to);
    else return_value(func, s2v(func + 1));
    return 1 + return_integer(func + 1, count);
}

SHORTCUT(GSUB) {
    if (nargs != 3 || !ttisstring(x) || !ttisstring(y)) return DECLINED;
    if (!(ttisstring(z) || ttistable(z) || ttisfunction(z)) || tsslen(tsvalue(x)) > SCRATCH_SIZE / 2) return DECLINED;
    const Routine *pattern = find_pattern(tsvalue(y), tsslen(tsvalue(x)));
    if (!pattern) return DECLINED;
    Search search = search_in(tsvalue(x));
    const char *end = run_pattern(pattern, &search, search.subject);
    if (end) return replace_all(L, func, pattern, search, end);
    return return_value(func, x) + return_integer(func + 1, 0);
}
