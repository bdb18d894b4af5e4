/* Connects RegExp objects to regexp/. The string that holds a pattern's bytecode is never an atom, so its link for the
 * table of atoms is free to point to the Pattern. */
#include "regexp/patterns.h"

static const struct {
    int flag;
    char letter;
} REGEXP_FLAGS[] = {
    {LRE_FLAG_IGNORECASE, 'i'}, {LRE_FLAG_MULTILINE, 'm'},    {LRE_FLAG_DOTALL, 's'},
    {LRE_FLAG_UNICODE, 'u'},    {LRE_FLAG_UNICODE_SETS, 'v'}, {LRE_FLAG_STICKY, 'y'},
};

/* A profile has a key for each pattern that was built at run time and ran often: its flags, a slash and its source. */
static void save_pattern_key(JSRegExp *re) {
    size_t length;
    const char *source = JS_ToCStringLen(realm.ctx, &length, string_value(re->pattern));
    if (!source) return JS_FreeValue(realm.ctx, JS_GetException(realm.ctx));
    DynBuf key;
    js_dbuf_init(realm.ctx, &key);
    for (size_t n = 0; n < countof(REGEXP_FLAGS); n++)
        if (lre_get_flags(str8(re->bytecode)) & REGEXP_FLAGS[n].flag) dbuf_putc(&key, REGEXP_FLAGS[n].letter);
    dbuf_putc(&key, '/');
    dbuf_put(&key, source, length);
    if (!dbuf_error(&key)) rufus_profile_save_key(key.buf, key.size);
    dbuf_free(&key);
    JS_FreeCString(realm.ctx, source);
}

static Pattern *pattern_of(JSString *bytecode) {
    if (!bytecode->hash_next) bytecode->hash_next = (uintptr_t)pattern_acquire(str8(bytecode));
    return (Pattern *)(uintptr_t)bytecode->hash_next;
}

static void forget_regexp(JSString *bytecode) {
    if (bytecode->hash_next) pattern_release((Pattern *)(uintptr_t)bytecode->hash_next);
}

static int run_regexp(JSContext *ctx, JSRegExp *re, uint8_t **capture, JSString *subject, int start) {
    Pattern *pattern = re->bytecode->kind == JS_STRING_KIND_INDIRECT ? pattern_of(re->bytecode) : NULL;
    if (pattern && pattern_count_run(pattern, subject->len - start, subject->is_wide_char)) save_pattern_key(re);
    return pattern_exec(capture, str8(re->bytecode), str8(subject), start, subject->len, subject->is_wide_char, ctx,
                        pattern);
}

/* Asks rufus for the matchers of a compiled pattern. */
static void request_regexp(JSString *bytecode, JSValue source) {
    Pattern *pattern = pattern_of(bytecode);
    const char *name = JS_ToCString(realm.ctx, source);
    if (pattern && name) pattern_request(pattern, name);
    JS_FreeCString(realm.ctx, name);
}

/* A profile may hold any bytes, so a key is parsed as a program's pattern would be. */
static void request_pattern_key(const char *key, uint32_t length) {
    const char *slash = memchr(key, '/', length);
    if (!slash) return;
    JSValue flags = JS_NewStringLen(realm.ctx, key, slash - key);
    JSValue source = JS_NewStringLen(realm.ctx, slash + 1, key + length - (slash + 1));
    JSValue bytecode = js_compile_regexp(realm.ctx, source, flags);
    if (JS_IsException(bytecode)) JS_FreeValue(realm.ctx, JS_GetException(realm.ctx));
    else request_regexp(JS_VALUE_GET_STRING(bytecode), source);
    JS_FreeValue(realm.ctx, bytecode);
    JS_FreeValue(realm.ctx, source);
    JS_FreeValue(realm.ctx, flags);
}

static void request_saved_patterns(void) {
    uint32_t size = rufus_profile_saved_keys(NULL, 0), length;
    char *list = size ? malloc(size) : NULL;
    if (!list) return;
    rufus_profile_saved_keys(list, size);
    for (const char *cursor = list; cursor < list + size;) {
        const char *key = rufus_next_key(&cursor, &length);
        request_pattern_key(key, length);
    }
    free(list);
}
