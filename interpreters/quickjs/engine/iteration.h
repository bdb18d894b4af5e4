/* The common cases of `for`-`of`. */

/* Does `for_of_start` in the window. */
OUTLINE JSValue start_iteration(const Site *site, JSValue *window) {
    JSValue array = window[0];
    if (!has_class(array, JS_CLASS_ARRAY) ||
        peek_property(array, JS_ATOM_Symbol_iterator) != realm.ctx->array_proto_values)
        return step_in_window(site, window, &NO_ARGUMENTS);
    JSValue next = peek_property(realm.ctx->class_proto[JS_CLASS_ARRAY_ITERATOR], JS_ATOM_next);
    if (JS_IsUninitialized(next)) return step_in_window(site, window, &NO_ARGUMENTS);
    save_pc(site);
    window[0] = js_create_array_iterator(realm.ctx, array, 0, NULL, JS_ITERATOR_KIND_VALUE);
    JS_FreeValueRT(realm.rt, array);
    if (JS_IsException(window[0])) return JS_EXCEPTION;
    window[1] = js_dup(next);
    window[2] = JS_NewCatchOffset(realm.ctx, 0);
    return JS_FALSE;
}

/* An iterator that has ended is undefined, and one of an array has no method `return`. */
OUTLINE JSValue close_iteration(const Site *site, JSValue iterator, JSValue next) {
    if (!JS_IsUndefined(iterator) && !JS_IsUndefined(peek_property(iterator, JS_ATOM_return)))
        return step3(site, iterator, next, JS_UNDEFINED);
    JS_FreeValueRT(realm.rt, next);
    JS_FreeValueRT(realm.rt, iterator);
    return JS_UNDEFINED;
}

static JSValue new_iterator_result(JSValue value, bool is_done) {
    JSObject *result = allocate_object(realm.iterator_result_shape, JS_CLASS_OBJECT, 0);
    if (!result) return JS_FreeValueRT(realm.rt, value), JS_EXCEPTION;
    result->prop[0].u.value = value;
    result->prop[1].u.value = js_bool(is_done);
    return object_value(result);
}
