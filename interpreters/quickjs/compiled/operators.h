/* Shortcuts for operators. For numbers, most only choose which of the handler's paths are compiled in place. */

INLINE JSValue boolean(bool truth) { return JS_MKVAL(JS_TAG_BOOL, truth); }

/* The first operand, which is the only one of a unary operator. */
INLINE JSValue left_operand(const Run *r) { return operand(r, r->site->operands - 1); }

INLINE bool has_int_operands(const Run *r) { return is_int(left_operand(r)) && is_int(operand(r, 0)); }
INLINE bool expects_floats(const Run *r) { return r->unit->likely_has_floats || is_profiled(); }

INLINE bool has_number_operands(const Run *r, double *left, double *right) {
    return js_arith_to_float64(left_operand(r), left) && js_arith_to_float64(operand(r, 0), right);
}

INLINE Outcome arithmetic(Run *r) {
    double left, right;
    if (r->site->hint != CONCATENATES) {
        if (has_int_operands(r) || (expects_floats(r) && has_number_operands(r, &left, &right))) return UNHANDLED;
        rufus_cold();
    }
    return r->site->op == OP_add ? finish(r, add_slowly(r->site, operand(r, 1), operand(r, 0))) : step_slowly(r);
}

/* A float whose integer part fits 64 bits becomes the integer that the operator would make of it. */
INLINE bool truncate_operand(const Run *r, int n) {
    JSValue *slot = operand_slot(r, n);
    if (is_int(*slot)) return true;
    if (!is_float(*slot) || !(__builtin_fabs(JS_VALUE_GET_FLOAT64(*slot)) < 0x1p63)) return false;
    *slot = js_int32((int64_t)JS_VALUE_GET_FLOAT64(*slot));
    return true;
}

INLINE Outcome bitwise(Run *r) {
    if (has_int_operands(r)) return UNHANDLED;
    if (expects_floats(r) && truncate_operand(r, 0) && truncate_operand(r, r->site->operands - 1)) return UNHANDLED;
    return step_slowly(r);
}

INLINE Outcome order(Run *r) {
    double left, right;
    if (has_int_operands(r)) return UNHANDLED;
    if (!expects_floats(r) || !has_number_operands(r, &left, &right)) return step_slowly(r);
    switch (r->site->op) {
    case OP_lt: return give(r, boolean(left < right));
    case OP_lte: return give(r, boolean(left <= right));
    case OP_gt: return give(r, boolean(left > right));
    default: return give(r, boolean(left >= right));
    }
}

INLINE Outcome answer(Run *r, bool truth) {
    drop_all(r);
    return give(r, boolean(truth));
}

/* Objects, integers, booleans, null and undefined. */
INLINE bool is_identified_by_bits(JSValue value) {
    return (uint32_t)(tag_of(value) - JS_TAG_OBJECT) <= JS_TAG_UNDEFINED - JS_TAG_OBJECT;
}

INLINE bool equals_atom(JSValue value, JSValue atom) {
    if (value == atom) return true;
    if (!tag_is_string(tag_of(value))) return false;
    if (is_flat_string(value) && string_in(value)->atom_type == JS_ATOM_TYPE_STRING) return false;
    return strictly_equal(value, atom);
}

INLINE Outcome equality(Run *r) {
    JSValue left = operand(r, 1), right = operand(r, 0);
    bool is_strict = r->site->op >= OP_strict_eq, is_negated = r->site->op == OP_neq || r->site->op == OP_strict_neq;
    bool is_equal;
    if (r->site->hint == COMPARE_BITS) {
        is_equal = left == right;
    } else if (r->site->hint == NULLISH) {
        is_equal = is_nullish(left) && is_nullish(right);
    } else if (r->site->hint == RIGHT_IS_ATOM) {
        is_equal = equals_atom(left, right);
    } else if (r->site->hint == LEFT_IS_ATOM) {
        is_equal = equals_atom(right, left);
    } else if (is_strict ? is_identified_by_bits(left) && is_identified_by_bits(right) : has_int_operands(r)) {
        is_equal = left == right;
    } else {
        if (r->site->hint == LIKELY_INTS || (is_strict && !is_flat_string(left)) ||
            (is_strict && !is_flat_string(right)))
            rufus_cold();
        if (!is_strict) return finish_test(r, loosely_compare(r->site, left, right));
        is_equal = strictly_equal(left, right);
    }
    return answer(r, is_equal != is_negated);
}

INLINE Outcome type_of(Run *r) {
    JSValue name = string_value(JS_VALUE_GET_STRING(type_name(operand(r, 0))));
    drop(r, 0);
    return give_shared(r, name);
}

INLINE Outcome type_test(Run *r) {
    JSValue value = operand(r, 0);
    switch (r->site->op) {
    case OP_is_null: return answer(r, JS_IsNull(value));
    case OP_is_undefined_or_null: return answer(r, is_nullish(value));
    case OP_typeof_is_function: return answer(r, is_object(value) && is_callable(value));
    default: return answer(r, JS_IsUndefined(value));
    }
}

/* Consumes the operand. */
INLINE bool is_truthy(const Run *r) {
    JSValue value = operand(r, 0);
    if (r->site->hint == IS_BOOLEAN || (uint32_t)tag_of(value) <= JS_TAG_UNDEFINED) return int_in(value);
    bool truth = true;
    if (!is_object(value)) truth = RARELY(!is_flat_string(value)) ? is_truthy_slowly(value) : string_in(value)->len;
    drop(r, 0);
    return truth;
}

/* The key stays as it is, and so does the object beneath it. */
INLINE Outcome to_key(Run *r) {
    JSValue key = operand(r, 0);
    if (!is_int(key) && !is_flat_string(key)) return step_slowly(r);
    if (r->site->kept && is_nullish(operand(r, 1))) return step_slowly(r);
    return give(r, take(r, 0));
}
