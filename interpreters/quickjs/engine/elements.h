/* Properties whose keys are values, past the fast path for arrays. */

/* ---- Typed arrays ---- */

#define TYPED_ELEMENT(array, member, index) (*OBJECT(Bytes, (array)->u.array.u.member + (index)))

/* Returns JS_UNINITIALIZED for any other class, or past the end. */
INLINE JSValue typed_element(const JSObject *array, JSClassID class_id, uint32_t index) {
    if (index >= array->u.array.count) return JS_UNINITIALIZED;
    switch (class_id) {
    case JS_CLASS_UINT8C_ARRAY:
    case JS_CLASS_UINT8_ARRAY: return js_int32(TYPED_ELEMENT(array, uint8_ptr, index));
    case JS_CLASS_INT8_ARRAY: return js_int32(TYPED_ELEMENT(array, int8_ptr, index));
    case JS_CLASS_UINT16_ARRAY: return js_int32(TYPED_ELEMENT(array, uint16_ptr, index));
    case JS_CLASS_INT16_ARRAY: return js_int32(TYPED_ELEMENT(array, int16_ptr, index));
    case JS_CLASS_UINT32_ARRAY: return js_uint32(TYPED_ELEMENT(array, uint32_ptr, index));
    case JS_CLASS_INT32_ARRAY: return js_int32(TYPED_ELEMENT(array, int32_ptr, index));
    case JS_CLASS_FLOAT32_ARRAY: return js_float64(TYPED_ELEMENT(array, float_ptr, index));
    case JS_CLASS_FLOAT64_ARRAY: return js_float64(TYPED_ELEMENT(array, double_ptr, index));
    default: return JS_UNINITIALIZED;
    }
}

/* Returns false if the store takes more than this. */
INLINE bool set_typed_element(const JSObject *array, JSClassID class_id, uint32_t index, JSValue value) {
    if (!is_typed_array(class_id) || index >= array->u.array.count) return false;
    const JSObject *buffer = OBJECT(JSObject, OBJECT(Capture, array->u.array.u1.typed_array)->buffer);
    if (OBJECT(Capture, buffer->u.array_buffer)->immutable) return false;
    if (class_id == JS_CLASS_FLOAT32_ARRAY || class_id == JS_CLASS_FLOAT64_ARRAY) {
        double number;
        if (!js_arith_to_float64(value, &number)) return false;
        if (class_id == JS_CLASS_FLOAT32_ARRAY) TYPED_ELEMENT(array, float_ptr, index) = number;
        else TYPED_ELEMENT(array, double_ptr, index) = number;
        return true;
    }
    if (!is_int(value)) return false;
    switch (class_id) {
    case JS_CLASS_UINT8_ARRAY:
    case JS_CLASS_INT8_ARRAY: return TYPED_ELEMENT(array, uint8_ptr, index) = int_in(value), true;
    case JS_CLASS_UINT16_ARRAY:
    case JS_CLASS_INT16_ARRAY: return TYPED_ELEMENT(array, uint16_ptr, index) = int_in(value), true;
    case JS_CLASS_UINT32_ARRAY:
    case JS_CLASS_INT32_ARRAY: return TYPED_ELEMENT(array, uint32_ptr, index) = int_in(value), true;
    default: return false;
    }
}

OUTLINE JSValue any_typed_element(const JSObject *array, uint32_t index) {
    array = OBJECT(JSObject, array);
    return typed_element(array, array->class_id, index);
}

OUTLINE bool set_any_typed_element(const JSObject *array, uint32_t index, JSValue value) {
    array = OBJECT(JSObject, array);
    return set_typed_element(array, array->class_id, index, value);
}

/* ---- Any key ---- */

/* The atom of a key that is one already, which the caller need not free; or else JS_ATOM_NULL. */
INLINE JSAtom atom_in(JSValue key) {
    if (is_int(key)) return int_in(key) >= 0 ? __JS_AtomFromUInt32(int_in(key)) : JS_ATOM_NULL;
    if (!is_flat_string(key) && tag_of(key) != JS_TAG_SYMBOL) return JS_ATOM_NULL;
    JSString *string = JS_VALUE_GET_PTR(key);
    uint32_t index;
    if (is_flat_string(key) && (string->atom_type != JS_ATOM_TYPE_STRING || is_num_string(&index, string)))
        return JS_ATOM_NULL;
    return js_get_atom_index(realm.rt, string);
}

/* Returns JS_UNINITIALIZED unless the lookup meets only ordinary objects and data. */
INLINE JSValue ordinary_property(JSObject *object, JSAtom atom) {
    for (; object; object = object->shape->proto) {
        JSProperty *property;
        const JSShapeProperty *description = find_own_property(&property, object, atom);
        if (description) return description->flags & JS_PROP_TMASK ? JS_UNINITIALIZED : js_dup(property->u.value);
        if (object->is_exotic) return JS_UNINITIALIZED;
    }
    return JS_UNDEFINED;
}

OUTLINE JSValue get_element_slowly(const Site *site, JSValue receiver, JSValue key) {
    JSValue value = JS_UNINITIALIZED;
    if (is_object(receiver)) {
        JSObject *object = JS_VALUE_GET_OBJ(receiver);
        if (!is_int(key) || !js_get_fast_array_element(realm.ctx, object, int_in(key), &value)) {
            JSAtom atom = atom_in(key);
            if (atom != JS_ATOM_NULL) value = ordinary_property(object, atom);
        }
    } else if (is_flat_string(receiver) && is_int(key)) {
        const JSString *string = JS_VALUE_GET_STRING(receiver);
        if ((uint32_t)int_in(key) < string->len) value = character_at(string, int_in(key));
    }
    if (JS_IsUninitialized(value)) {
        CHARGE_STACK(C_FRAME_BYTES);
        save_pc(site);
        value = JS_GetPropertyValue(realm.ctx, receiver, js_dup(key));
    }
    drop_operand(site, 0, key);
    drop_operand(site, 1, receiver);
    return value;
}

/* Whether elements can be added at the end of this object with no look at anything else. */
INLINE bool is_growable_array(const JSObject *array) {
    return array->class_id == JS_CLASS_ARRAY && array->fast_array && array->extensible &&
           array->shape == realm.ctx->array_shape && realm.ctx->std_array_prototype;
}

/* Where the value of an existing element or own property is, if it can be overwritten; or else NULL. */
INLINE JSValue *writable_place(JSObject *object, JSValue key) {
    if (object->class_id == JS_CLASS_ARRAY && is_int(key) && (uint32_t)int_in(key) < object->u.array.count)
        return &object->u.array.u.values[int_in(key)];
    JSAtom atom = object->is_exotic ? JS_ATOM_NULL : atom_in(key);
    JSProperty *property;
    const JSShapeProperty *description = atom == JS_ATOM_NULL ? NULL : find_own_property(&property, object, atom);
    return description && is_writable_value(description) ? &property->u.value : NULL;
}

OUTLINE JSValue put_element_slowly(const Site *site, JSValue receiver, JSValue key, JSValue value) {
    if (!is_object(receiver)) return step3(site, receiver, key, value);
    JSObject *object = JS_VALUE_GET_OBJ(receiver);
    int status = 0;
    value = take_operand(site, 0, value);
    JSValue *place = writable_place(object, key);
    if (place) {
        assign(place, value);
    } else {
        CHARGE_STACK(C_FRAME_BYTES);
        save_pc(site);
        bool appends = is_growable_array(object) && key == js_int32(object->u.array.count);
        status = appends ? add_fast_array_element(realm.ctx, object, value, JS_PROP_THROW_STRICT)
                         : JS_SetPropertyValue(realm.ctx, receiver, js_dup(key), value, JS_PROP_THROW_STRICT);
    }
    drop_operand(site, 1, key);
    drop_operand(site, 2, receiver);
    return status < 0 ? JS_EXCEPTION : JS_UNDEFINED;
}
