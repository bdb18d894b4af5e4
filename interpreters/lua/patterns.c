/* The patterns that have a program: the constant ones for good, and the others for as long as they are in a cache. */
#include "patterns.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bytecode.h"
#include "bytes.h"
#include "lmem.h"
#include "lstring.h"
#include "rufus.h"

enum {
    BUCKETS = 256,
    MAX_LENGTH = 1000,
    /* To parse a pattern costs about as much as Lua's search of so many bytes. */
    LONG_SUBJECT = 64,
    MAX_NAME = 60
};

typedef struct Known {
    Pattern pattern;
    const TString *constant; /* NULL in the cache. */
    struct Known *next;
    size_t length;
    char text[];
} Known;

static struct {
    Known *constants, *cached;
    unsigned last_miss; /* A hash. */
} buckets[BUCKETS];

unsigned luaR_dropped_patterns;

INLINE unsigned hash_of(TString *text) { return text->tt == LUA_VSHRSTR ? text->hash : luaS_hashlongstr(text); }

static int has_text(const Known *known, const TString *text) {
    return known->length == tsslen(text) && same_bytes(known->text, getstr(text), known->length);
}

/* Only short strings are interned. */
INLINE Known *find_constant(TString *text) {
    Known *known = buckets[hash_of(text) % BUCKETS].constants;
    while (known && known->constant != text && (text->tt == LUA_VSHRSTR || !has_text(known, text))) known = known->next;
    return known;
}

static Known *parse(const TString *text) {
    Known *known = tsslen(text) <= MAX_LENGTH ? malloc(sizeof *known + tsslen(text)) : NULL;
    if (!known) return NULL;
    *known = (Known){.pattern = {luaR_match, luaR_parse_pattern(getstr(text), tsslen(text))}, .length = tsslen(text)};
    memcpy(known->text, getstr(text), known->length);
    return known;
}

static void discard(Known *known) {
    if (known) free(known->pattern.program);
    free(known);
}

OUTLINE static const Pattern *find_in_cache(TString *text, size_t subject_length) {
    unsigned hash = hash_of(text);
    __auto_type bucket = &buckets[hash % BUCKETS];
    if (!bucket->cached || !has_text(bucket->cached, text)) {
        if (subject_length < LONG_SUBJECT && bucket->last_miss != hash) return bucket->last_miss = hash, NULL;
        discard(bucket->cached);
        luaR_dropped_patterns++;
        bucket->last_miss = 0;
        bucket->cached = parse(text);
    }
    return bucket->cached && bucket->cached->pattern.program ? &bucket->cached->pattern : NULL;
}

const Pattern *luaR_find_pattern(TString *text, size_t subject_length) {
    const Known *known = find_constant(text);
    return known ? &known->pattern : find_in_cache(text, subject_length);
}

/* ---- At build time ---- */

/* Prose and formats seldom have an anchor, or a repeated class. */
static int looks_like_pattern(const TString *text) {
    const char *bytes = getstr(text);
    for (size_t n = 1; n < tsslen(text); n++) {
        int follows_class = bytes[n - 1] == ']' || bytes[n - 1] == '.' || (n > 1 && bytes[n - 2] == '%');
        if (follows_class && (bytes[n] == '*' || bytes[n] == '+' || bytes[n] == '-')) return 1;
    }
    return tsslen(text) > 1 && *bytes == '^';
}

static int ends_with(const char *name, const char *end) {
    return strlen(name) >= strlen(end) && !strcmp(name + strlen(name) - strlen(end), end);
}

/* The constant that the instruction at `pc` seems to pass as a pattern, or NULL. */
static TString *pattern_at(const Proto *p, int pc) {
    if (!is_call_instruction(p->code[pc]) || GETARG_B(p->code[pc]) == 1 || GETARG_B(p->code[pc]) == 2) return NULL;
    const char *callee = luaR_name_in(p, pc, GETARG_A(p->code[pc]));
    if (!ends_with(callee, "find") && !ends_with(callee, "match") && !ends_with(callee, "gsub")) return NULL;
    const char *bytes = luaR_string_in(p, pc, GETARG_A(p->code[pc]) + 2);
    return bytes ? (TString *)(bytes - offsetof(TString, contents)) : NULL;
}

static void request(lua_State *L, TString *text) {
    Known *known = find_constant(text) ? NULL : parse(text);
    if (!known || !known->pattern.program) return discard(known);
    known->constant = text;
    known->next = buckets[hash_of(text) % BUCKETS].constants;
    buckets[hash_of(text) % BUCKETS].constants = known;

    struct {
        rufus_request_t request;
        rufus_arg_t args[2];
        char name[MAX_NAME];
    } *r = malloc(sizeof *r);
    if (!r) luaM_error(L);
    snprintf(r->name, sizeof r->name, "pattern %s", getstr(text));
    for (char *byte = r->name; *byte; byte++) *byte = isprint((unsigned char)*byte) ? *byte : '?';
    r->args[0] = rufus_arg_buffer(known->pattern.program, known->pattern.program->size);
    r->args[1] = rufus_arg_name(r->name);
    rufus_request(&r->request, (rufus_func_t *)&known->pattern.match, (rufus_func_t)luaR_match, r->args, 2);
}

void luaR_request_patterns(lua_State *L, const Proto *p) {
    for (int n = 0; n < p->sizek; n++)
        if (ttisstring(&p->k[n]) && looks_like_pattern(tsvalue(&p->k[n]))) request(L, tsvalue(&p->k[n]));
    for (int pc = 0; pc < p->sizecode; pc++) {
        TString *text = pattern_at(p, pc);
        if (text) request(L, text);
    }
    for (int n = 0; n < p->sizep; n++) luaR_request_patterns(L, p->p[n]);
}
