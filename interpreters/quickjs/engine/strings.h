/* The operators, on strings. */

/* Whether the string's block can take this many more bytes. */
INLINE bool has_room_to_append(const JSString *string, uint32_t length) {
    return js_arena_usable_size(realm.rt, string) > sizeof *string + string->len + length;
}

/* Most pieces are too short to repay a call of the host's memory.copy. */
INLINE void copy_characters(uint8_t *to, const uint8_t *from, uint32_t length) {
    enum { MAX_LOOP = 48 };
    typedef uint64_t __attribute__((aligned(1), may_alias)) Word;
    if (length > MAX_LOOP) return (void)memcpy(to, from, length);
    uint32_t n = 0;
    for (; n + sizeof(Word) <= length; n += sizeof(Word)) *(Word *)(to + n) = *(const volatile Word *)(from + n);
    for (; n < length; n++) to[n] = ((const volatile uint8_t *)from)[n];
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
        copy_characters((uint8_t *)(sum + 1), characters_of(left), left->len);
    }
    copy_characters((uint8_t *)(sum + 1) + left->len, characters_of(right), right->len);
    ((uint8_t *)(sum + 1))[length] = 0;
    sum->len = length;
    return string_value(sum);
}

OUTLINE JSValue add_slowly(const Site *site, JSValue left, JSValue right) {
    if (!is_flat_string(left) || !is_flat_string(right)) return step2(site, left, right);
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
