/* Characters of strings, and the operators that take strings. */

/* The strings of one Latin-1 character. They are atoms, so that a comparison with a literal needs no look at them. */
static JSString *single_characters[256];

INLINE bool is_shared_character(uint32_t unit) { return unit < countof(single_characters) && single_characters[unit]; }
INLINE JSValue shared_character(uint32_t unit) { return js_dup(string_value(single_characters[unit])); }

/* The characters of a string that a program can see, which is never an indirect one. */
INLINE const uint8_t *characters_of(const JSString *string) {
    const JSStringSlice *slice = (const JSStringSlice *)(string + 1);
    const uint8_t *start = (const uint8_t *)(string + 1);
    return string->kind == JS_STRING_KIND_NORMAL ? start : (const uint8_t *)(slice->parent + 1) + slice->start;
}

INLINE uint32_t code_unit_at(const JSString *string, uint32_t index) {
    const uint8_t *characters = characters_of(string);
    return string->is_wide_char ? ((const uint16_t *)characters)[index] : characters[index];
}

INLINE JSValue character_at(const JSString *string, uint32_t index) {
    uint32_t unit = code_unit_at(string, index);
    return is_shared_character(unit) ? shared_character(unit) : js_new_string_char(realm.ctx, unit);
}

/* A loan of the value as a flat string, which a rope keeps once it has made it. NULL if it is no string. */
INLINE JSString *flat_string(JSValue value) {
    if (tag_of(value) == JS_TAG_STRING_ROPE)
        JS_FreeValueRT(realm.rt, value = js_linearize_string_rope(realm.ctx, value));
    return is_flat_string(value) ? JS_VALUE_GET_STRING(value) : NULL;
}

/* Whether the string's block can take this many more bytes. */
INLINE bool has_room_to_append(const JSString *string, uint32_t length) {
    return js_arena_usable_size(realm.rt, string) > sizeof *string + string->len + length;
}

/* Appends in place if `is_last_use` of `left`, and then leaves room for more. Returns a new reference, or
 * JS_UNINITIALIZED for anything but short Latin-1 strings. */
INLINE JSValue concatenate(JSString *left, const JSString *right, bool is_last_use) {
    uint32_t length = left->len + right->len;
    if (left->is_wide_char || right->is_wide_char || right->len > JS_STRING_ROPE_SHORT_LEN ||
        left->len > JS_STRING_ROPE_SHORT2_LEN)
        return JS_UNINITIALIZED;
    if (!left->len) return js_dup(string_value(right));
    JSString *sum = left;
    bool is_unshared = is_last_use && JS_REF_COUNT(left) == 1 && !left->atom_type;
    if (is_unshared && left->kind == JS_STRING_KIND_NORMAL && has_room_to_append(left, right->len)) {
        JS_REF_COUNT(sum)++;
        sum->hash = 0;
    } else {
        sum = js_alloc_string_rt(realm.rt, is_unshared ? length + length / 2 : length, false);
        if (!sum) return JS_UNINITIALIZED;
        memcpy((uint8_t *)(sum + 1), characters_of(left), left->len);
    }
    memcpy((uint8_t *)(sum + 1) + left->len, characters_of(right), right->len);
    ((uint8_t *)(sum + 1))[length] = 0;
    sum->len = length;
    return string_value(sum);
}

OUTLINE JSValue add_slowly(const Site *site, JSValue left, JSValue right) {
    if (!is_flat_string(left) || !is_flat_string(right)) return calculate(site, left, right);
    bool is_last_use = !is_loan(site, 1) || site->appends;
    JSValue sum = concatenate(JS_VALUE_GET_STRING(left), JS_VALUE_GET_STRING(right), is_last_use);
    if (JS_IsUninitialized(sum)) return step2(site, left, right);
    drop_operand(site, 0, right);
    drop_operand(site, 1, left);
    return sum;
}

OUTLINE bool strictly_equal(JSValue left, JSValue right) {
    if (!is_flat_string(left) || !is_flat_string(right)) return js_strict_eq(realm.ctx, left, right);
    JSString *a = JS_VALUE_GET_STRING(left), *b = JS_VALUE_GET_STRING(right);
    if (a == b || a->len != b->len) return a == b;
    if (a->atom_type == JS_ATOM_TYPE_STRING && b->atom_type == JS_ATOM_TYPE_STRING) return false;
    return js_string_eq(a, b);
}

OUTLINE JSValue loosely_compare(const Site *site, JSValue left, JSValue right) {
    if (tag_of(left) != tag_of(right)) return step2(site, left, right);
    bool is_equal = strictly_equal(left, right);
    drop_operand(site, 0, right);
    drop_operand(site, 1, left);
    return js_bool(is_equal == (site->op == OP_eq));
}

/* These names are never freed, so the result is a loan. */
OUTLINE JSValue type_name(JSValue value) {
    return string_value(realm.rt->atom_array[js_operator_typeof(realm.ctx, value)]);
}

OUTLINE bool is_truthy_slowly(JSValue value) { return JS_ToBool(realm.ctx, value); }

OUTLINE bool is_callable(JSValue value) { return JS_IsFunction(realm.ctx, value); }
