/* Makes objects, arrays and closures with their final shape, where QuickJS would look it up or build it. */

static JSValue pending_new_target;

/* The properties have room for `capacity`, and are not initialized. Returns NULL if memory is out. */
INLINE JSObject *allocate_object(JSShape *shape, JSClassID class_id, int capacity) {
    js_dup_shape(shape);
    js_trigger_gc(realm.rt, sizeof(JSObject));
    JSObject *object = allocate_block(sizeof *object);
    JSProperty *properties = allocate_block(max_int(capacity, shape->prop_size) * sizeof *properties);
    if (unlikely(!object || !properties)) {
        js_free_rt(realm.rt, object);
        js_free_rt(realm.rt, properties);
        js_free_shape(realm.rt, shape);
        return NULL;
    }
    *object = (JSObject){
        .extensible = true, .class_id = class_id, .shape = shape, .prop = properties, .u.func.entry = call_other};
    JS_REF_COUNT(object) = 1;
    add_gc_object(realm.rt, &object->header, JS_GC_OBJ_TYPE_JS_OBJECT);
    return object;
}

INLINE JSValue object_or_exception(const JSObject *object) { return object ? object_value(object) : JS_EXCEPTION; }

OUTLINE JSValue new_literal(int capacity) {
    return object_or_exception(allocate_object(realm.object_shape, JS_CLASS_OBJECT, capacity));
}

/* An array with this shape whose length is `count`. The caller fills its elements, and then sets how many it has. */
INLINE JSObject *allocate_array(JSShape *shape, uint32_t count) {
    JSValue *values = count ? allocate_block(count * sizeof *values) : NULL;
    JSObject *array = values || !count ? allocate_object(shape, JS_CLASS_ARRAY, 0) : NULL;
    if (unlikely(!array)) return js_free_rt(realm.rt, values), NULL;
    array->is_exotic = array->fast_array = true;
    array->u.array.u1.size = count;
    array->u.array.u.values = values;
    array->prop[0].u.value = js_int32(count);
    return array;
}

/* Takes the values. */
OUTLINE JSValue new_array(uint32_t count, const volatile JSValue *values) {
    JSObject *array = allocate_array(realm.ctx->array_shape, count);
    for (uint32_t n = 0; n < count; n++) {
        if (array) array->u.array.u.values[n] = values[n];
        else JS_FreeValueRT(realm.rt, values[n]);
    }
    if (array) array->u.array.count = count;
    return object_or_exception(array);
}

/* Takes both strings. */
OUTLINE JSValue new_regexp(JSValue source, JSValue bytecode) {
    JSObject *regexp = allocate_object(realm.ctx->regexp_shape, JS_CLASS_REGEXP, 0);
    if (!regexp) return JS_FreeValueRT(realm.rt, source), JS_FreeValueRT(realm.rt, bytecode), JS_EXCEPTION;
    regexp->prop[0].u.value = js_int32(0);
    regexp->u.regexp = (JSRegExp){JS_VALUE_GET_STRING(source), JS_VALUE_GET_STRING(bytecode)};
    return object_value(regexp);
}

OUTLINE JSValue new_closure(JSFunctionBytecode *b) {
    JSStackFrame *frame = realm.rt->current_stack_frame;
    JSVarRef **outer = JS_VALUE_GET_OBJ(frame->cur_func)->u.func.var_refs;
    JSValue bytecode = js_dup(JS_MKPTR(JS_TAG_FUNCTION_BYTECODE, b));
    if (b->func_kind != JS_FUNC_NORMAL) return js_closure(realm.ctx, bytecode, outer, frame);

    JSShape *shape = b->has_prototype ? realm.function_shape : realm.arrow_shape;
    JSObject *closure = allocate_object(shape, JS_CLASS_BYTECODE_FUNCTION, 0);
    if (!closure) return JS_FreeValueRT(realm.rt, bytecode), JS_EXCEPTION;
    closure->prop[0].u.value = js_int32(b->defined_arg_count);
    closure->prop[1].u.value = JS_AtomToString(realm.ctx, b->func_name ? b->func_name : JS_ATOM_empty_string);
    if (b->has_prototype) {
        closure->is_constructor = true;
        closure->prop[2].u.init.realm_and_id = (uintptr_t)JS_DupContext(realm.ctx) | JS_AUTOINIT_ID_PROTOTYPE;
        closure->prop[2].u.init.opaque = NULL;
    }
    if (b->compiled.entry) closure->u.func.entry = b->compiled.entry;
    return js_closure2(realm.ctx, object_value(closure), b, outer, frame);
}

/* The cache holds the empty shape of the last prototype. */
static JSValue new_instance(Cache *cache, JSValue new_target) {
    JSValue prototype = peek_property(new_target, JS_ATOM_prototype);
    if (is_object(prototype) && cache->shape && cache->shape->proto == JS_VALUE_GET_OBJ(prototype))
        return object_or_exception(allocate_object(cache->shape, JS_CLASS_OBJECT, cache->shape->notes.capacity));
    JSValue instance = js_create_from_ctor(realm.ctx, new_target, JS_CLASS_OBJECT);
    if (is_object(instance)) {
        pin_shape(cache->shape = JS_VALUE_GET_OBJ(instance)->shape);
        list_cache(cache);
    }
    return instance;
}

/* Prepares a call of the callee's entry with CONSTRUCTING, and returns the `this` for it. */
OUTLINE JSValue begin_construction(const Site *site, JSValue callee, JSValue new_target) {
    save_pc(site);
    if (!is_object(callee) || !JS_VALUE_GET_OBJ(callee)->is_constructor)
        return JS_CallConstructorInternal(realm.ctx, callee, new_target, 0, NULL, 0);
    const JSObject *constructor = JS_VALUE_GET_OBJ(callee);
    bool is_base = constructor->class_id == JS_CLASS_BYTECODE_FUNCTION &&
                   !constructor->u.func.function_bytecode->is_derived_class_constructor;
    JSValue instance = is_base ? new_instance(site->cache, new_target) : JS_UNDEFINED;
    pending_new_target = new_target;
    return instance;
}

/* Chooses between the two, and frees the other. */
OUTLINE JSValue end_construction(JSValue instance, JSValue result) {
    bool is_result = is_object(result) || JS_IsException(result);
    JS_FreeValueRT(realm.rt, is_result ? instance : result);
    return is_result ? result : instance;
}

/* ---- instanceof ---- */

/* 1 or 0; or -1 if a proxy or a method of the program has a say. */
static int ordinary_instance_of(JSValue value, JSValue constructor) {
    if (!has_class(constructor, JS_CLASS_BYTECODE_FUNCTION) && !has_class(constructor, JS_CLASS_C_FUNCTION)) return -1;
    JSValue method = peek_property(constructor, JS_ATOM_Symbol_hasInstance);
    if (!JS_IsCFunction(realm.ctx, method, js_function_hasInstance, 0)) return -1;
    if (!is_object(value)) return 0;
    JSValue prototype = peek_property(constructor, JS_ATOM_prototype);
    if (!is_object(prototype)) return -1;
    const JSObject *object = JS_VALUE_GET_OBJ(value);
    for (; object->shape->proto; object = object->shape->proto)
        if (object->shape->proto == JS_VALUE_GET_OBJ(prototype)) return 1;
    return object->class_id == JS_CLASS_PROXY ? -1 : 0;
}

OUTLINE JSValue instance_of(const Site *site, JSValue value, JSValue constructor) {
    int answer = ordinary_instance_of(value, constructor);
    if (answer < 0) return step2(site, value, constructor);
    drop_operand(site, 0, constructor);
    drop_operand(site, 1, value);
    return js_bool(answer);
}
