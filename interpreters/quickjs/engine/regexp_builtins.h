/* Entries for the builtins that run a regular expression. QuickJS follows the specification to the letter: it reads
 * eight getters for the flags, calls `exec` as a method, and makes an array of each match. While the program has
 * changed none of that, these entries do the same work on offsets. */

/* ---- Whether RegExp is as it was ---- */

static const char *const REGEXP_PROPERTY_NAMES[] = {
    "exec", "constructor", "flags", "hasIndices", "global", "ignoreCase", "multiline", "dotAll", "unicode",
    "unicodeSets", "sticky",
};

static const JSAtom REGEXP_SYMBOLS[] = {
    JS_ATOM_Symbol_match, JS_ATOM_Symbol_replace, JS_ATOM_Symbol_split, JS_ATOM_Symbol_species,
};

/* The first is `exec`, and the last is the constructor's. */
static struct {
    JSObject *holder;
    JSAtom name;
    int flags;
    JSProperty original; /* Its functions are held, so that their addresses are not used again. */
    const JSProperty *now;
} regexp_properties[countof(REGEXP_PROPERTY_NAMES) + countof(REGEXP_SYMBOLS)];

/* While the caches have this epoch, the holders have kept their shapes, and `now` is valid. */
static uint64_t regexp_epoch = UINT64_MAX;

static void remember_regexp_properties(JSContext *ctx) {
    for (size_t n = 0, named = countof(REGEXP_PROPERTY_NAMES); n < countof(regexp_properties); n++) {
        __auto_type known = &regexp_properties[n];
        known->name = n < named ? JS_NewAtom(ctx, REGEXP_PROPERTY_NAMES[n]) : REGEXP_SYMBOLS[n - named];
        bool is_static = known->name == JS_ATOM_Symbol_species;
        known->holder = is_static ? JS_VALUE_GET_OBJ(ctx->regexp_ctor) : class_prototype(JS_CLASS_REGEXP);
        JSPropertyDescriptor held;
        JS_GetOwnPropertyInternal(ctx, &held, known->holder, known->name);
        JSProperty *property;
        known->flags = find_own_property(&property, known->holder, known->name)->flags;
        known->original = *property;
    }
}

static void forget_regexp_properties(JSContext *ctx) {
    for (size_t n = 0; n < countof(regexp_properties); n++) {
        free_property(ctx->rt, &regexp_properties[n].original, regexp_properties[n].flags);
        JS_FreeAtom(ctx, regexp_properties[n].name);
    }
}

OUTLINE bool locate_regexp_properties(void) {
    for (size_t n = 0; n < countof(regexp_properties); n++) {
        __auto_type known = &regexp_properties[n];
        JSProperty *property;
        const JSShapeProperty *description = find_own_property(&property, known->holder, known->name);
        if (!description || (description->flags ^ known->flags) & JS_PROP_TMASK) return false;
        known->holder->is_watched = true;
        known->now = property;
    }
    regexp_epoch = caches.epoch;
    return true;
}

/* Whether the first `count` of the properties are the original ones. */
INLINE bool is_regexp_intact(size_t count) {
    if (regexp_epoch != caches.epoch && !locate_regexp_properties()) return false;
    for (size_t n = 0; n < count; n++)
        if (regexp_properties[n].now->u.value != regexp_properties[n].original.u.value) return false;
    return true;
}

/* ---- Searches ---- */

/* A pattern with more captures and registers takes the general code. */
enum { MAX_CAPTURES = 48 };

typedef struct {
    JSObject *regexp;
    JSString *subject;
    int flags, groups;
    uint8_t *capture[MAX_CAPTURES];
} Search;

enum { NOT_FOUND, FOUND, GIVEN_UP };

/* Returns false unless these are a plain RegExp and a string. */
INLINE bool begin_search(Search *search, JSValue regexp, JSValue subject) {
    if (!has_class(regexp, JS_CLASS_REGEXP) || !(search->subject = flat_string(subject))) return false;
    JSObject *object = search->regexp = JS_VALUE_GET_OBJ(regexp);
    if (object->shape != realm.ctx->regexp_shape || object->prop[0].u.value > INT32_MAX) return false;
    const uint8_t *bytecode = str8(object->u.regexp.bytecode);
    search->flags = lre_get_flags(bytecode);
    search->groups = lre_get_capture_count(bytecode);
    return !(search->flags & (LRE_FLAG_INDICES | LRE_FLAG_NAMED_GROUPS)) &&
           lre_get_alloc_count(bytecode) <= MAX_CAPTURES;
}

/* Of the start (2n) or the end (2n + 1) of group n, or -1 if that has not matched. */
INLINE int offset_of(const Search *search, int n) {
    if (!search->capture[n] || !search->capture[n ^ 1]) return -1;
    return (search->capture[n] - characters_of(search->subject)) >> search->subject->is_wide_char;
}

static int search_from(Search *search, uint32_t start) {
    if (start > search->subject->len) return NOT_FOUND;
    int status = run_regexp(realm.ctx, &search->regexp->u.regexp, search->capture, search->subject, start);
    return status < 0 ? GIVEN_UP : status;
}

/* As `exec` does. */
static int search_once(Search *search) {
    if (!(search->flags & (LRE_FLAG_GLOBAL | LRE_FLAG_STICKY))) return search_from(search, 0);
    JSValue *last_index = &search->regexp->prop[0].u.value;
    int status = search_from(search, int_in(*last_index));
    if (status != GIVEN_UP) *last_index = js_int32(status == FOUND ? offset_of(search, 1) : 0);
    return status;
}

INLINE uint32_t next_index(const Search *search, uint32_t index) {
    return string_advance_index(search->subject, index, search->flags & (LRE_FLAG_UNICODE | LRE_FLAG_UNICODE_SETS));
}

INLINE void add_offsets(DynBuf *offsets, int start, int end) {
    dbuf_put_u32(offsets, start), dbuf_put_u32(offsets, end);
}

static void add_groups(DynBuf *offsets, const Search *search, int first, int end) {
    for (int group = first; group < end; group++)
        add_offsets(offsets, offset_of(search, 2 * group), offset_of(search, 2 * group + 1));
}

/* Lists the first `groups` groups of each match that `replace` or `match` finds. Returns false to give up. */
static bool search_all(Search *search, int groups, DynBuf *offsets) {
    int status;
    js_dbuf_init(realm.ctx, offsets);
    if (search->flags & LRE_FLAG_GLOBAL) {
        search->regexp->prop[0].u.value = js_int32(0);
        for (int start = 0; (status = search_from(search, start)) == FOUND;) {
            add_groups(offsets, search, 0, groups);
            start = offset_of(search, 1);
            if (start == offset_of(search, 0)) start = next_index(search, start);
        }
    } else if ((status = search_once(search)) == FOUND) {
        add_groups(offsets, search, 0, groups);
    }
    if (status != GIVEN_UP && !dbuf_error(offsets)) return true;
    return dbuf_free(offsets), false;
}

/* ---- Results ---- */

INLINE JSValue piece_at(JSString *subject, int start, int end) {
    return start < 0 ? JS_UNDEFINED : js_sub_string(realm.ctx, subject, start, end);
}

/* Returns false, having freed the array, if the value is an exception. */
INLINE bool append_piece(JSObject *array, JSValue piece) {
    if (JS_IsException(piece)) return JS_FreeValueRT(realm.rt, object_value(array)), false;
    array->u.array.u.values[array->u.array.count++] = piece;
    return true;
}

/* Frees the offsets. */
static JSValue array_of_pieces(JSString *subject, DynBuf *offsets) {
    const int *pairs = (const int *)offsets->buf;
    uint32_t count = offsets->size / (2 * sizeof *pairs);
    JSObject *array = allocate_array(realm.ctx->array_shape, count);
    for (uint32_t n = 0; array && n < count; n++)
        if (!append_piece(array, piece_at(subject, pairs[2 * n], pairs[2 * n + 1]))) array = NULL;
    dbuf_free(offsets);
    return object_or_exception(array);
}

static JSValue match_array(const Search *search) {
    JSObject *array = allocate_array(realm.ctx->regexp_result_shape, search->groups);
    if (!array) return JS_EXCEPTION;
    array->prop[1].u.value = js_int32(offset_of(search, 0));
    array->prop[2].u.value = js_dup(string_value(search->subject));
    array->prop[3].u.value = JS_UNDEFINED;
    for (int group = 0; group < search->groups; group++)
        if (!append_piece(array,
                          piece_at(search->subject, offset_of(search, 2 * group), offset_of(search, 2 * group + 1))))
            return JS_EXCEPTION;
    return object_value(array);
}

/* ---- The entries ---- */

ENTRY(regexp_exec) {
    Search search;
    int status = call && begin_search(&search, this_value, argv[0]) ? search_once(&search) : GIVEN_UP;
    return status == GIVEN_UP ? IN_GENERAL : status == FOUND ? match_array(&search) : JS_NULL;
}

ENTRY(regexp_test) {
    Search search;
    int status =
        call && begin_search(&search, this_value, argv[0]) && is_regexp_intact(1) ? search_once(&search) : GIVEN_UP;
    return status == GIVEN_UP ? IN_GENERAL : js_bool(status == FOUND);
}

INLINE bool begin_string_method(Search *search, JSValue this_value, JSValue regexp) {
    return begin_search(search, regexp, this_value) && is_regexp_intact(countof(regexp_properties));
}

ENTRY(match_regexp) {
    Search search;
    DynBuf offsets;
    if (!call || !begin_string_method(&search, this_value, argv[0])) return IN_GENERAL;
    if (!(search.flags & LRE_FLAG_GLOBAL)) {
        int status = search_once(&search);
        return status == GIVEN_UP ? IN_GENERAL : status == FOUND ? match_array(&search) : JS_NULL;
    }
    if (!search_all(&search, 1, &offsets)) return IN_GENERAL;
    return offsets.size ? array_of_pieces(search.subject, &offsets) : JS_NULL;
}

/* The specification tries a sticky copy of the pattern at each index, which finds what a search does. */
ENTRY(split_at_regexp) {
    Search search;
    if (call != 1 || !begin_string_method(&search, this_value, argv[0])) return IN_GENERAL;
    int length = search.subject->len, piece = 0, status = NOT_FOUND;
    if (!length || search.flags & LRE_FLAG_STICKY) return IN_GENERAL;
    DynBuf offsets;
    js_dbuf_init(realm.ctx, &offsets);
    for (int start = 0;
         start < length && (status = search_from(&search, start)) == FOUND && offset_of(&search, 0) < length;) {
        if (offset_of(&search, 1) == piece) {
            start = next_index(&search, start);
            continue;
        }
        add_offsets(&offsets, piece, offset_of(&search, 0));
        add_groups(&offsets, &search, 1, search.groups);
        start = piece = offset_of(&search, 1);
    }
    add_offsets(&offsets, piece, length);
    if (status == GIVEN_UP || dbuf_error(&offsets)) return dbuf_free(&offsets), IN_GENERAL;
    return array_of_pieces(search.subject, &offsets);
}

/* The group that `$` and the character at `index` stand for, if that is `&` or one digit; or else -1. */
static int group_named_at(const JSString *text, uint32_t index, int groups) {
    uint32_t unit = index < text->len ? code_unit_at(text, index) : 0;
    if (unit == '&') return 0;
    bool has_second_digit = index + 1 < text->len && is_num(code_unit_at(text, index + 1));
    return unit >= '1' && unit <= '9' && (int)unit - '0' < groups && !has_second_digit ? (int)unit - '0' : -1;
}

static bool names_only_groups(const JSString *text, int groups) {
    for (uint32_t n = 0; n < text->len; n++)
        if (code_unit_at(text, n) == '$' && group_named_at(text, n + 1, groups) < 0) return false;
    return true;
}

static void add_substitution(StringBuffer *out, const Search *search, const int *match, JSString *text) {
    uint32_t done = 0;
    for (uint32_t n = 0; n < text->len; n++) {
        if (code_unit_at(text, n) != '$') continue;
        const int *group = match + 2 * group_named_at(text, n + 1, search->groups);
        string_buffer_concat(out, text, done, n);
        if (group[0] >= 0) string_buffer_concat(out, search->subject, group[0], group[1]);
        done = ++n + 1;
    }
    string_buffer_concat(out, text, done, text->len);
}

/* Returns false after an exception. */
static bool add_result_of_call(StringBuffer *out, const Search *search, const int *match, JSValue function) {
    JSValue args[MAX_CAPTURES / 2 + 2], result = JS_UNDEFINED;
    for (int group = 0; group < search->groups; group++)
        if (JS_IsException(args[group] = piece_at(search->subject, match[2 * group], match[2 * group + 1])))
            result = JS_EXCEPTION;
    args[search->groups] = js_int32(match[0]);
    args[search->groups + 1] = string_value(search->subject);
    if (!JS_IsException(result)) result = JS_Call(realm.ctx, function, JS_UNDEFINED, search->groups + 2, args);
    for (int group = 0; group < search->groups; group++) JS_FreeValueRT(realm.rt, args[group]);
    return !JS_IsException(result) && !string_buffer_concat_value_free(out, JS_ToStringFree(realm.ctx, result));
}

static JSValue replace_matches(const Search *search, const DynBuf *offsets, JSString *text, JSValue function) {
    StringBuffer out;
    string_buffer_init2(realm.ctx, &out, search->subject->len, search->subject->is_wide_char);
    int done = 0;
    for (const int *match = (const int *)offsets->buf; (const uint8_t *)match < offsets->buf + offsets->size;
         match += 2 * search->groups) {
        string_buffer_concat(&out, search->subject, done, match[0]);
        if (text) add_substitution(&out, search, match, text);
        else if (!add_result_of_call(&out, search, match, function)) return string_buffer_free(&out), JS_EXCEPTION;
        done = match[1];
    }
    string_buffer_concat(&out, search->subject, done, search->subject->len);
    return string_buffer_end(&out);
}

/* A function that it calls sees the frames of both builtins in its stack trace. */
ENTRY(replace_regexp) {
    enum { SYMBOL_REPLACE = countof(REGEXP_PROPERTY_NAMES) + 1 };
    Search search;
    DynBuf offsets;
    if (call != 2 || !begin_string_method(&search, this_value, argv[0]) || js_check_stack_overflow(realm.rt, 0))
        return IN_GENERAL;
    JSString *text = flat_string(argv[1]);
    bool is_simple = text ? names_only_groups(text, search.groups) : JS_IsFunction(realm.ctx, argv[1]);
    if (!is_simple || !search_all(&search, search.groups, &offsets)) return IN_GENERAL;
    if (!offsets.size) return js_dup(string_value(search.subject));
    JSStackFrame outer, inner;
    push_native_frame(&outer, callee);
    push_native_frame(&inner, JS_VALUE_GET_OBJ(regexp_properties[SYMBOL_REPLACE].original.u.value));
    JSValue result = replace_matches(&search, &offsets, text, argv[1]);
    realm.rt->current_stack_frame = outer.prev_frame;
    dbuf_free(&offsets);
    return result;
}
