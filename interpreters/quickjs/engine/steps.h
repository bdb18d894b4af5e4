/* Has the interpreter do one instruction for compiled code. That is the slow path of every shortcut, so an instruction
 * means what QuickJS's handler says. A step that throws has released all its operands. */

/* What the host's stack needs for a step, beyond what that has on the shadow stack. */
enum { STEP_FRAME_BYTES = 560 };

OUTLINE JSValue run_step(const Step *step, const Arguments *arguments) {
    CHARGE_STACK(STEP_FRAME_BYTES);
    save_pc(step->site);
    return execute(realm.ctx, JS_UNDEFINED, arguments->this_value, arguments->new_target, arguments->argc,
                   arguments->argv, 0, STEPPING, NULL, step);
}

static const Arguments NO_ARGUMENTS = {.this_value = JS_UNDEFINED, .new_target = JS_UNDEFINED};

/* Returns an exception, or whether the instruction has jumped. */
OUTLINE JSValue step_in_window(const Site *site, JSValue *window, const Arguments *arguments) {
    for (int n = 0; site->loans >> n; n++) take_operand(site, n, window[site->operands - 1 - n]);
    return run_step(&(Step){site, window, site->operands, realm.rt->current_stack_frame->var_buf}, arguments);
}

enum { MAX_VALUE_OPERANDS = 3 };

/* Returns the instruction's result, if it has one. */
OUTLINE JSValue step3(const Site *site, JSValue a, JSValue b, JSValue c) {
    JSValue window[MAX_VALUE_OPERANDS + 1] = {a, b, c};
    if (JS_IsException(step_in_window(site, window, &NO_ARGUMENTS))) return JS_EXCEPTION;
    if (site->kept) JS_FreeValueRT(realm.rt, window[0]);
    return site->results ? window[site->kept] : JS_UNDEFINED;
}

OUTLINE JSValue step2(const Site *site, JSValue a, JSValue b) { return step3(site, a, b, 0); }
OUTLINE JSValue step1(const Site *site, JSValue a) { return step3(site, a, 0, 0); }
OUTLINE JSValue step0(const Site *site) { return step3(site, 0, 0, 0); }

/* For an operator with one result. A unary one gets its operand twice. On numbers, it cannot throw. */
OUTLINE JSValue calculate(const Site *site, JSValue left, JSValue right) {
    JSValue window[] = {left, right, JS_UNDEFINED};
    if (!JS_IsNumber(left) || !JS_IsNumber(right)) return step2(site, left, right);
    return execute(realm.ctx, JS_UNDEFINED, JS_UNDEFINED, JS_UNDEFINED, 0, NULL, 0, CALCULATING, NULL,
                   &(Step){site, window, site->operands, NULL});
}

/* The check of a variable that holds `value` has failed. Has the handler throw its error. */
OUTLINE void throw_for_variable(const Site *site, JSValue value) {
    JSValue *var_buf = (JSValue *)((uintptr_t)&value - get_u16(site->pc + 1) * sizeof value);
    run_step(&(Step){site, &value, 0, var_buf}, &NO_ARGUMENTS);
}

/* ---- Unwinding ---- */

/* The first frame that an exception reaches gives it its stack trace. */
OUTLINE void complete_exception(void) {
    if (needs_backtrace(realm.rt->current_exception) || JS_IsUndefined(realm.ctx->error_back_trace))
        build_backtrace(realm.ctx, realm.rt->current_exception, JS_UNDEFINED, NULL, 0, 0, 0);
}

/* An error from C code has its trace at once. The parser gives it another, with the place of a bad pattern. */
static void forget_stack_trace(JSValue error) {
    if (has_class(error, JS_CLASS_ERROR)) assign(&JS_VALUE_GET_OBJ(error)->u.object_data, JS_UNDEFINED);
}

OUTLINE void unwind_iterator(JSValue iterator) {
    complete_exception();
    JS_IteratorClose(realm.ctx, iterator, true);
}

OUTLINE JSValue catch_exception(void) {
    complete_exception();
    assign(&realm.ctx->error_back_trace, JS_UNDEFINED);
    return JS_GetException(realm.ctx);
}
