/* The common cases of the iterator protocol. */

/* Does `for_of_start` in the window. An array gets a new iterator, and a generator is its own. */
OUTLINE JSValue start_iteration(const Site *site, JSValue *window) {
    JSValue iterable = window[0], method = peek_property(iterable, JS_ATOM_Symbol_iterator), next = JS_UNINITIALIZED;
    bool is_array = has_class(iterable, JS_CLASS_ARRAY) && method == realm.ctx->array_proto_values;
    if (is_array) next = peek_property(realm.ctx->class_proto[JS_CLASS_ARRAY_ITERATOR], JS_ATOM_next);
    else if (is_object(iterable) && JS_IsCFunction(realm.ctx, method, js_iterator_proto_iterator, 0))
        next = peek_property(iterable, JS_ATOM_next);
    if (JS_IsUninitialized(next)) return step_in_window(site, window, &NO_ARGUMENTS);
    if (is_array) {
        save_pc(site);
        window[0] = js_create_array_iterator(realm.ctx, iterable, 0, NULL, JS_ITERATOR_KIND_VALUE);
        JS_FreeValueRT(realm.rt, iterable);
        if (JS_IsException(window[0])) return JS_EXCEPTION;
    }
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
