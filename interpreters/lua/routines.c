/* The texts that have a program: those of the build for good, and the others for as long as they are in a cache. */
#include "routines.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "bytecode.h"
#include "bytes.h"
#include "formats.h"
#include "keys.h"
#include "lauxlib.h"
#include "lmem.h"
#include "lstring.h"
#include "packing.h"
#include "patterns.h"
#include "rufus.h"

enum {
    MAX_LENGTH = 1000,
    /* To parse a pattern costs about as much as Lua's search of so many bytes. */
    WORK_TO_PARSE = 64,
    /* A text is saved in a profile after this many uses. */
    USES_TO_SAVE = 100,
    MAX_NAME = 60
};

static Language *const LANGUAGES[] = {&luaR_patterns, &luaR_formats, &luaR_packings, &luaR_unpackings, NULL};

typedef struct Cached {
    Routine routine;
    size_t uses, length;
    char text[];
} Cached;

unsigned luaR_dropped_routines;

INLINE unsigned hash_of(TString *text) { return text->tt == LUA_VSHRSTR ? text->hash : luaS_hashlongstr(text); }

INLINE int has_bytes(const TString *text, const char *bytes, size_t length) {
    return length == tsslen(text) && same_bytes(bytes, getstr(text), length);
}

/* Only short strings are interned. */
INLINE Routine *find_constant(const Language *language, TString *text) {
    Routine *routine = language->constants[hash_of(text) % ROUTINE_BUCKETS];
    for (; routine && routine->constant != text; routine = routine->next)
        if (text->tt == LUA_VLNGSTR && has_bytes(text, getstr(routine->constant), tsslen(routine->constant))) break;
    return routine;
}

static Routine parse(const Grammar *grammar, const TString *text) {
    return (Routine){.run = grammar->interpreter, .program = grammar->parse(getstr(text), tsslen(text))};
}

OUTLINE static Cached *replace(Cached *old, const Grammar *grammar, const TString *text) {
    if (old) free(old->routine.program);
    free(old);
    luaR_dropped_routines++;
    Cached *new = malloc(sizeof *new + tsslen(text));
    if (!new) return NULL;
    *new = (Cached){.routine = parse(grammar, text), .length = tsslen(text)};
    memcpy(new->text, getstr(text), new->length);
    return new;
}

const Routine *luaR_find_routine(Language *language, TString *text, size_t work) {
    if (tsslen(text) > MAX_LENGTH) return NULL;
    const Routine *constant = find_constant(language, text);
    if (constant) return constant;

    unsigned hash = hash_of(text);
    __auto_type bucket = &language->cache[hash % ROUTINE_BUCKETS];
    if (!bucket->entry || !has_bytes(text, bucket->entry->text, bucket->entry->length)) {
        if (work < WORK_TO_PARSE && bucket->last_miss != hash) return bucket->last_miss = hash, NULL;
        bucket->last_miss = 0;
        bucket->entry = replace(bucket->entry, language->grammar, text);
    }
    Cached *cached = bucket->entry;
    if (!cached || !cached->routine.program) return NULL;
    if (cached->uses < USES_TO_SAVE && ++cached->uses == USES_TO_SAVE)
        luaR_save_key(language->grammar->name, cached->text, cached->length);
    return &cached->routine;
}

/* ---- At build time ---- */

static void request(lua_State *L, Language *language, TString *text) {
    if (tsslen(text) > MAX_LENGTH || find_constant(language, text)) return;
    Routine parsed = parse(language->grammar, text), **bucket = &language->constants[hash_of(text) % ROUTINE_BUCKETS];
    if (!parsed.program) return;
    struct {
        Routine routine;
        rufus_request_t request;
        rufus_arg_t args[2];
        char name[MAX_NAME];
    } *r = malloc(sizeof *r);
    if (!r) luaM_error(L);
    r->routine = (Routine){parsed.run, parsed.program, text, *bucket};
    *bucket = &r->routine;

    snprintf(r->name, sizeof r->name, "%s %s", language->grammar->name, getstr(text));
    for (char *byte = r->name; *byte; byte++) *byte = isprint((unsigned char)*byte) ? *byte : '?';
    r->args[0] = rufus_arg_buffer(parsed.program, *(uint32_t *)parsed.program);
    r->args[1] = rufus_arg_name(r->name);
    rufus_request(&r->request, &r->routine.run, parsed.run, r->args, 2);
}

static int ends_with(const char *name, const char *end) {
    return strlen(name) >= strlen(end) && !strcasecmp(name + strlen(name) - strlen(end), end);
}

/* The constant that the call at `pc` seems to pass as a text of this grammar, or NULL. */
static TString *text_at(const Grammar *grammar, const Proto *p, int pc, const char *callee) {
    int a = GETARG_A(p->code[pc]), b = GETARG_B(p->code[pc]), takes_text = 0;
    for (const char *const *name = grammar->callees; *name; name++) takes_text |= ends_with(callee, *name);
    if (!takes_text || (b && b <= grammar->argument)) return NULL;
    int at = luaR_last_write(p, pc, a), is_self = grammar->argument == 1 && GET_OPCODE(p->code[at]) == OP_SELF;
    const char *bytes =
        is_self ? luaR_string_in(p, at, GETARG_B(p->code[at])) : luaR_string_in(p, pc, a + grammar->argument);
    return bytes ? string_with_bytes(bytes) : NULL;
}

void luaR_request_routines(lua_State *L, const Proto *p) {
    for (const TValue *k = p->k; k < p->k + p->sizek; k++)
        for (Language *const *language = LANGUAGES; ttisstring(k) && *language; language++)
            if ((*language)->grammar->resembles(getstr(tsvalue(k)), tsslen(tsvalue(k))))
                request(L, *language, tsvalue(k));
    for (int pc = 0; pc < p->sizecode; pc++) {
        const char *callee = is_call_instruction(p->code[pc]) ? luaR_name_in(p, pc, GETARG_A(p->code[pc])) : "";
        for (Language *const *language = LANGUAGES; *callee && *language; language++) {
            TString *text = text_at((*language)->grammar, p, pc, callee);
            if (text) request(L, *language, text);
        }
    }
    for (int n = 0; n < p->sizep; n++) luaR_request_routines(L, p->p[n]);
}

void luaR_request_saved_routines(lua_State *L) {
    for (Language *const *language = LANGUAGES; *language; language++) {
        luaR_push_saved_keys(L, (*language)->grammar->name);
        for (int n = 1; lua_rawgeti(L, -1, n) != LUA_TNIL; n++, lua_pop(L, 1))
            request(L, *language, tsvalue(s2v(L->top.p - 1)));
        lua_pop(L, 1);
        luaL_ref(L, LUA_REGISTRYINDEX);
    }
}
