/* The builtins that a call does in place, where its method has the name of one. Each gives JS_UNINITIALIZED, and has
 * done nothing, if the arguments take the real function. */

INLINE JSValue char_code_at(JSValue string, JSValue index) {
    if (!is_flat_string(string) || !is_int(index) || (uint32_t)int_in(index) >= string_in(string)->len)
        return JS_UNINITIALIZED;
    return js_int32(code_unit_at(string_in(string), int_in(index)));
}

INLINE JSValue array_push(JSValue receiver, JSValue value) {
    if (!is_a(receiver, JS_CLASS_ARRAY)) return JS_UNINITIALIZED;
    return push_element(JS_VALUE_GET_OBJ(receiver), value);
}

INLINE JSValue math_of_int(Builtin builtin, int32_t n) {
    if (builtin == MATH_FLOOR) return js_int32(n);
    return n == INT32_MIN ? JS_UNINITIALIZED : js_int32(n < 0 ? -n : n);
}

INLINE JSValue math_of_one(Builtin builtin, JSValue argument) {
    double number;
    if (is_int(argument) && builtin != MATH_SQRT) return math_of_int(builtin, int_in(argument));
    if (!js_arith_to_float64(argument, &number)) return JS_UNINITIALIZED;
    if (builtin == MATH_FLOOR) return js_number(__builtin_floor(number));
    return js_number(builtin == MATH_ABS ? __builtin_fabs(number) : __builtin_sqrt(number));
}

INLINE JSValue math_of_two(Builtin builtin, JSValue left, JSValue right) {
    if (!is_int(left) || !is_int(right)) return JS_UNINITIALIZED;
    if (builtin == MATH_IMUL) return js_int32((uint32_t)int_in(left) * (uint32_t)int_in(right));
    return js_int32((builtin == MATH_MIN ? min_int : max_int)(int_in(left), int_in(right)));
}

INLINE int builtin_arguments(Builtin builtin) { return builtin >= MATH_IMUL && builtin <= MATH_MIN ? 2 : 1; }

/* The operands are the receiver, the function and its arguments. The result is never counted. */
INLINE JSValue try_builtin(const Run *r, Builtin builtin) {
    if (operand(r, r->site->index) != RUFUS_CONST(builtins[builtin].function)) return JS_UNINITIALIZED;
    if (builtin == CHAR_CODE_AT) return char_code_at(operand(r, 2), operand(r, 0));
    if (builtin == ARRAY_PUSH) return array_push(operand(r, 2), operand(r, 0));
    if (builtin_arguments(builtin) == 1) return math_of_one(builtin, operand(r, 0));
    return math_of_two(builtin, operand(r, 1), operand(r, 0));
}
