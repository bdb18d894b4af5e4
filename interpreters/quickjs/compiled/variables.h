/* Shortcuts for constants and variables. */

INLINE JSValue *shared_variable(const Run *r) {
    int index = r->site->index;
    if (r->site->place != VAR_REF)
        return OBJECT(Variable, (r->site->place == ARG_BUF ? r->arg_buf : r->var_buf) + index);
    const JSVarRef *reference = *OBJECT(Capture, OBJECT(JSObject, r->callee)->u.func.var_refs + index);
    return OBJECT(Variable, OBJECT(JSVarRef, reference)->pvalue);
}

INLINE JSValue variable(const Run *r) {
    return r->site->place == PRIVATE_SLOT ? r->slots[r->site->index] : *shared_variable(r);
}

INLINE bool is_borrowed(const Unit *unit, int slot) { return unit->borrowed >> slot & 1; }

INLINE Outcome put_variable(Run *r) {
    int index = r->site->index;
    if (r->site->place != PRIVATE_SLOT) {
        JSValue value = take(r, 0);
        replace(shared_variable(r), value);
    } else if (is_borrowed(r->unit, index)) {
        r->slots[index] = operand(r, 0);
    } else {
        replace(&r->slots[index], take(r, 0));
    }
    return go_on(r);
}

INLINE Outcome check_variable(Run *r) {
    bool initializes = r->site->op == OP_put_loc_check_init || r->site->op == OP_put_var_ref_check_init;
    JSValue value = variable(r);
    if (JS_IsUninitialized(value) == initializes) return go_on(r);
    rufus_cold();
    throw_for_variable(r->site, initializes ? JS_UNDEFINED : JS_UNINITIALIZED);
    return fail(r);
}

INLINE Cache *cache_of(const Run *r) { return OBJECT(Cache, r->site->cache); }

INLINE Outcome get_global(Run *r) {
    const JSValue *place = (const JSValue *)cache_of(r)->offset;
    if (RARELY(!place)) return finish(r, get_global_slowly(r->site));
    return give(r, retain(*OBJECT(Property, place)));
}

INLINE Outcome put_global(Run *r) {
    JSValue *place = (JSValue *)cache_of(r)->offset;
    if (RARELY(!place)) return finish(r, put_global_slowly(r->site, operand(r, 0)));
    replace(OBJECT(Property, place), take(r, 0));
    return go_on(r);
}

INLINE Outcome special_object(Run *r) {
    if (r->site->index == OP_SPECIAL_OBJECT_THIS_FUNC) return give_shared(r, object_value(r->callee));
    if (r->site->index == OP_SPECIAL_OBJECT_NEW_TARGET) return give_shared(r, r->new_target);
    const JSObject *home = OBJECT(JSObject, r->callee)->u.func.home_object;
    return give_shared(r, home ? object_value(home) : JS_UNDEFINED);
}
