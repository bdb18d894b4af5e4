/* Shortcuts for calls, and for what makes objects. */

INLINE void note_pc(const Run *r) { OBJECT(JSStackFrame, r->frame)->cur_pc = (uint8_t *)r->site->pc + 1; }

INLINE JSValue call_entry(const Run *r, JSValue callee, JSValue this_value, uint32_t flags) {
    JSObject *function = object_in(callee);
    copy_operands_to_window(r, r->site->index);
    return function->u.func.entry(function, this_value, r->site->index | flags, r->window);
}

/* What is not an object gets a stand-in, whose entry throws. */
INLINE Outcome call_value(Run *r, JSValue callee, JSValue this_value) {
    note_pc(r);
    JSValue result = call_entry(r, is_object(callee) ? callee : object_value(&not_a_function), this_value, 0);
    drop_all(r);
    return finish(r, result);
}

INLINE Outcome call(Run *r) {
    int argc = r->site->index;
    if (r->site->builtin) {
        JSValue result = try_builtin(r, r->site->builtin);
        if (!JS_IsUninitialized(result)) return drop_all(r), give(r, result);
        rufus_cold();
    }
    return call_value(r, operand(r, argc), r->site->operands > argc + 1 ? operand(r, argc + 1) : JS_UNDEFINED);
}

/* The operands are the function, the new target and the arguments. */
INLINE Outcome construct(Run *r) {
    JSValue callee = operand(r, r->site->index + 1);
    JSValue result = begin_construction(r->site, callee, operand(r, r->site->index));
    if (!RARELY(JS_IsException(result))) {
        JSValue instance = result;
        result = call_entry(r, callee, instance, CONSTRUCTING);
        result = JS_IsUndefined(result) ? instance : end_construction(instance, result);
    }
    drop_all(r);
    return JS_IsException(result) ? fail(r) : give(r, object_value(JS_VALUE_GET_OBJ(result)));
}

/* Ends an instruction whose helper has made an object. */
INLINE Outcome finish_object(Run *r, JSValue result) {
    return JS_IsException(result) ? fail(r) : give(r, object_value(JS_VALUE_GET_OBJ(result)));
}

INLINE Outcome array_literal(Run *r) {
    copy_operands_to_window(r, r->site->operands);
    return finish_object(r, new_array(r->site->operands, r->window));
}
