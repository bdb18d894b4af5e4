/* The builtins that compiled code knows. A site may test for one and do it in place; see inline_builtins.h. Others
 * have an entry of their own, for the arguments with which they cannot throw. */

typedef enum {
    NO_BUILTIN, CHAR_CODE_AT, ARRAY_PUSH, MATH_ABS, MATH_FLOOR, MATH_IMUL, MATH_MAX, MATH_MIN, MATH_SQRT,
    INLINE_BUILTINS
} Builtin;

ENTRY(string_char_at) {
    if (call != 1 || !is_flat_string(this_value) || !is_int(argv[0])) return IN_GENERAL;
    const JSString *string = JS_VALUE_GET_STRING(this_value);
    return (uint32_t)int_in(argv[0]) < string->len ? character_at(string, int_in(argv[0])) : IN_GENERAL;
}

/* Whether the array's elements are all there, so that its length is their number. */
INLINE bool is_dense(const JSObject *array) { return array->prop[0].u.value == js_int32(array->u.array.count); }

INLINE void set_dense_length(JSObject *array, uint32_t length) {
    array->u.array.count = length;
    array->prop[0].u.value = js_int32(length);
}

/* Returns the new length, or JS_UNINITIALIZED if it takes the real function. */
OUTLINE JSValue push_element(JSObject *array, JSValue value) {
    uint32_t count = array->u.array.count;
    if (!is_growable_array(array) || !is_dense(array)) return JS_UNINITIALIZED;
    /* QuickJS would start with room for 1, 2 and 3. */
    enum { MIN_CAPACITY = 4 };
    if (count == array->u.array.u1.size && expand_fast_array(realm.ctx, array, max_uint32(count + 1, MIN_CAPACITY)))
        return JS_UNINITIALIZED;
    array->u.array.u.values[count] = js_dup(value);
    set_dense_length(array, count + 1);
    return js_int32(count + 1);
}

ENTRY(array_pop) {
    if (!is_object(this_value)) return IN_GENERAL;
    JSObject *array = JS_VALUE_GET_OBJ(this_value);
    if (!is_growable_array(array) || !is_dense(array) || !array->u.array.count) return IN_GENERAL;
    set_dense_length(array, array->u.array.count - 1);
    return array->u.array.u.values[array->u.array.count];
}

/* It keeps its frame, which shows in stack traces. */
ENTRY(function_call) {
    if (!call || !is_object(this_value) || js_check_stack_overflow(realm.rt, 0)) return IN_GENERAL;
    JSStackFrame frame;
    push_native_frame(&frame, callee);
    JSObject *function = JS_VALUE_GET_OBJ(this_value);
    JSValue result = function->u.func.entry(function, argv[0], call - 1, argv + 1);
    realm.rt->current_stack_frame = frame.prev_frame;
    return result;
}

/* The first INLINE_BUILTINS are in the order of Builtin. None is a constructor. */
static const struct {
    const char *global, *name;
    bool is_method;
    Entry entry;
} BUILTINS[] = {
    [CHAR_CODE_AT] = {"String", "charCodeAt", true, NULL},
    [ARRAY_PUSH] = {"Array", "push", true, NULL},
    [MATH_ABS] = {"Math", "abs", false, NULL},
    [MATH_FLOOR] = {"Math", "floor", false, NULL},
    [MATH_IMUL] = {"Math", "imul", false, NULL},
    [MATH_MAX] = {"Math", "max", false, NULL},
    [MATH_MIN] = {"Math", "min", false, NULL},
    [MATH_SQRT] = {"Math", "sqrt", false, NULL},
    {"String", "charAt", true, string_char_at},
    {"Array", "pop", true, array_pop},
    {"Function", "call", true, function_call},
    {"RegExp", "exec", true, regexp_exec},
    {"RegExp", "test", true, regexp_test},
    {"String", "match", true, match_regexp},
    {"String", "replace", true, replace_regexp},
    {"String", "split", true, split_at_regexp},
};

/* The functions as they were before the program ran, and their names. */
static struct {
    JSValue function;
    JSAtom name;
} builtins[countof(BUILTINS)];

static void find_builtins(JSContext *ctx) {
    for (size_t n = NO_BUILTIN + 1; n < countof(BUILTINS); n++) {
        JSValue holder = JS_GetPropertyStr(ctx, ctx->global_obj, BUILTINS[n].global);
        if (BUILTINS[n].is_method) assign(&holder, JS_GetProperty(ctx, holder, JS_ATOM_prototype));
        builtins[n].name = JS_NewAtom(ctx, BUILTINS[n].name);
        builtins[n].function = JS_GetProperty(ctx, holder, builtins[n].name);
        if (BUILTINS[n].entry) JS_VALUE_GET_OBJ(builtins[n].function)->u.func.entry = BUILTINS[n].entry;
        JS_FreeValue(ctx, holder);
    }
}

static void forget_builtins(JSContext *ctx) {
    for (size_t n = NO_BUILTIN + 1; n < countof(BUILTINS); n++) {
        JS_FreeValue(ctx, builtins[n].function);
        JS_FreeAtom(ctx, builtins[n].name);
    }
}
