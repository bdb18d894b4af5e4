/* Shortcuts for properties and elements. */

/* Ends a read of a value that the receiver holds. */
INLINE Outcome give_property(Run *r, JSValue value) {
    retain(value);
    drop_all(r);
    return give(r, value);
}

INLINE Outcome get_field(Run *r) {
    JSValue receiver = operand(r, 0);
    const Cache *cache = cache_of(r);
    if (r->site->hint == OF_STRING && is_flat_string(receiver)) {
        if (cache->shape_id == STRING_SHAPE_ID) return give_property(r, *OBJECT(Property, (JSValue *)cache->offset));
    } else if (is_object(receiver) && shape_id_of(object_in(receiver)) == cache->shape_id) {
        return give_property(r, OBJECT(Property, cached_property(cache, object_in(receiver)))->u.value);
    }
    rufus_cold();
    return finish(r, get_field_slowly(r->site, receiver));
}

INLINE Outcome get_length(Run *r) {
    JSValue receiver = operand(r, 0), length;
    if (is_a(receiver, JS_CLASS_ARRAY) && is_int(length = OBJECT(Property, object_in(receiver)->prop)->u.value)) {
        length = js_int32(int_in(length));
    } else if (is_flat_string(receiver)) {
        length = js_int32(string_in(receiver)->len);
    } else {
        rufus_cold();
        return finish(r, get_length_slowly(r->site, receiver));
    }
    drop(r, 0);
    return give(r, length);
}

/* A proxy, whose shape has no prototype, takes the step. */
INLINE Outcome get_super(Run *r) {
    const JSObject *prototype =
        is_object(operand(r, 0)) ? OBJECT(JSShape, object_in(operand(r, 0))->shape)->proto : NULL;
    return prototype ? give_property(r, object_value(prototype)) : step_slowly(r);
}

/* Ends a write of operand `n`. */
INLINE Outcome store(Run *r, JSValue *place, int n) {
    replace(place, take(r, n));
    UNROLLED(other, r->site->operands) if (other != n) drop(r, other);
    return go_on(r);
}

INLINE Outcome put_field(Run *r) {
    JSValue receiver = operand(r, 1);
    if (r->site->route == PUT_FIELD && (r->site->hint != ADDS || is_profiled())) {
        const Cache *cache = cache_of(r);
        if (is_object(receiver) && shape_id_of(object_in(receiver)) == cache->shape_id)
            return store(r, OBJECT(Property, (JSValue *)((char *)object_in(receiver)->prop + cache->offset)), 0);
        rufus_cold();
    }
    return finish(r, put_field_slowly(r->site, receiver, operand(r, 0)));
}

INLINE Outcome get_private(Run *r) {
    const JSValue *place = find_private_field(operand(r, 1), operand(r, 0));
    return place ? give_property(r, *OBJECT(Property, place)) : step_slowly(r);
}

INLINE Outcome put_private(Run *r) {
    JSValue *place = find_private_field(operand(r, 2), operand(r, 0));
    return place ? store(r, OBJECT(Property, place), 1) : step_slowly(r);
}

/* ---- Elements ---- */

INLINE bool is_in_array(const JSObject *object, uint32_t index) {
    return object->class_id == JS_CLASS_ARRAY && index < object->u.array.count;
}

INLINE JSValue *element_at(const JSObject *array, uint32_t index) {
    return OBJECT(Element, array->u.array.u.values + index);
}

/* The class of typed array that a profile has seen here, as a constant; or else 0. */
INLINE JSClassID usual_typed_array(const JSObject *object) {
    JSClassID usual = RUFUS_USUAL(USUAL_CLASS, object->class_id);
    return usual && is_typed_array(usual) && rufus_profile_trusted() ? usual : 0;
}

INLINE Outcome get_element(Run *r) {
    JSValue receiver = operand(r, 1), key = operand(r, 0);
    if (is_object(receiver) && is_int(key)) {
        const JSObject *object = object_in(receiver);
        JSClassID usual = usual_typed_array(object);
        JSValue number = JS_UNINITIALIZED;
        if (usual) {
            if (object->class_id == usual) number = typed_element(object, usual, int_in(key));
        } else if (is_in_array(object, int_in(key))) {
            JSValue value = retain(*element_at(object, int_in(key)));
            drop(r, 1);
            return give(r, value);
        } else if (r->unit->likely_has_typed_arrays) {
            number = any_typed_element(object, int_in(key));
        }
        if (!JS_IsUninitialized(number)) return drop(r, 1), give(r, number);
    }
    rufus_cold();
    return finish(r, get_element_slowly(r->site, receiver, key));
}

INLINE Outcome put_element(Run *r) {
    JSValue receiver = operand(r, 2), key = operand(r, 1), value = operand(r, 0);
    if (is_object(receiver) && is_int(key)) {
        const JSObject *object = object_in(receiver);
        JSClassID usual = usual_typed_array(object);
        bool is_stored = false;
        if (usual) {
            is_stored = object->class_id == usual && set_typed_element(object, usual, int_in(key), value);
        } else if (is_in_array(object, int_in(key))) {
            replace(element_at(object, int_in(key)), take(r, 0));
            is_stored = true;
        } else if (r->unit->likely_has_typed_arrays) {
            is_stored = set_any_typed_element(object, int_in(key), value);
        }
        if (is_stored) return drop(r, 2), go_on(r);
    }
    rufus_cold();
    return finish(r, put_element_slowly(r->site, receiver, key, value));
}
