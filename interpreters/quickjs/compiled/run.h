/* The moves that every shortcut is made of.
 *
 * No callee can reach the declared frame. A call or a step gets copies of its operands, and a variable that a closure
 * captures lives elsewhere. So the frame stays in locals from the first instruction to the last. */

#define CURRENT_FRAME (*OBJECT(CurrentFrame, &RUFUS_CONST(realm.rt)->current_stack_frame))
#define STACK_LIMIT (*OBJECT(StackLimit, &RUFUS_CONST(realm.rt)->stack_limit))

/* `for (int n = 0; n < count; n++)`, which rufus unrolls, so that the slots in it are constant. */
#define UNROLLED(n, count) \
    _Pragma("nounroll")    \
    for (int n = (rufus_push_context(0), 0); n < (count) || (rufus_pop_context(), 0); rufus_update_context(++n))

/* A condition that is seldom true. */
#define RARELY(condition) (__builtin_expect(!!(condition), 0) && (rufus_cold(), true))

/* What a profile counts at a site. */
enum { USUAL_CLASS, IS_HOT };

/* Whether branch counts will tell which paths matter, so that it costs nothing to offer more of them. */
INLINE bool is_profiled(void) { return rufus_profile_recording() || rufus_profile_trusted(); }

/* ---- Objects, with their kinds declared ---- */

INLINE JSObject *object_in(JSValue value) { return OBJECT(JSObject, JS_VALUE_GET_OBJ(value)); }
INLINE JSString *string_in(JSValue value) { return OBJECT(JSString, JS_VALUE_GET_STRING(value)); }
INLINE uint32_t shape_id_of(const JSObject *object) { return OBJECT(JSShape, object->shape)->notes.id; }
INLINE bool is_a(JSValue value, JSClassID class_id) {
    return is_object(value) && object_in(value)->class_id == class_id;
}

/* ---- Reference counts ---- */

INLINE uint32_t *count_in(JSValue value) { return OBJECT(Count, (uint32_t *)&JS_REF_COUNT(JS_VALUE_GET_PTR(value))); }

INLINE JSValue retain(JSValue value) {
    rufus_retain(count_in(value), JS_VALUE_HAS_REF_COUNT(value));
    return value;
}

INLINE void release(JSValue value) {
    if (RARELY(rufus_release(count_in(value), JS_VALUE_HAS_REF_COUNT(value)))) destroy(value);
}

/* Stores a value that the caller owns, and releases the one that it replaces. */
INLINE void replace(JSValue *place, JSValue value) {
    JSValue old = *place;
    *place = value;
    release(old);
}

/* ---- The operand stack. Operand 0 is the top. ---- */

INLINE JSValue *operand_slot(const Run *r, int n) { return &r->stack[r->site->depth - 1 - n]; }
INLINE JSValue operand(const Run *r, int n) { return *operand_slot(r, n); }

/* An operand that is to be stored. All operands are taken before any is dropped, since one may have lent another. */
INLINE JSValue take(const Run *r, int n) { return is_loan(r->site, n) ? retain(operand(r, n)) : operand(r, n); }

INLINE void drop(const Run *r, int n) {
    if (!is_loan(r->site, n)) release(operand(r, n));
}

INLINE void drop_all(const Run *r) {
    UNROLLED(n, r->site->operands) drop(r, n);
}

INLINE Outcome go_to(Run *r, int distance) {
    r->site += distance;
    return DONE;
}

INLINE Outcome go_on(Run *r) { return go_to(r, 1); }

/* Ends an instruction whose operands are gone. */
INLINE Outcome give(Run *r, JSValue result) {
    *operand_slot(r, r->site->operands - r->site->kept - 1) = result;
    return go_on(r);
}

/* The same for a value that something else holds. */
INLINE Outcome give_shared(Run *r, JSValue result) { return give(r, r->site->lends ? result : retain(result)); }

INLINE Outcome fail(Run *r) {
    rufus_cold();
    return go_to(r, r->site->on_error);
}

/* Ends an instruction with what its helper has returned. */
INLINE Outcome finish(Run *r, JSValue result) {
    if (JS_IsException(result)) return fail(r);
    return r->site->results ? give(r, result) : go_on(r);
}

/* The same for a result that is true or false, so that its tag is known. */
INLINE Outcome finish_test(Run *r, JSValue result) {
    return JS_IsException(result) ? fail(r) : give(r, JS_MKVAL(JS_TAG_BOOL, int_in(result)));
}

INLINE Outcome exit_with(Run *r, JSValue result) {
    r->result = result;
    return EXIT;
}

/* ---- Steps ---- */

INLINE void copy_operands_to_window(const Run *r, int count) {
    UNROLLED(n, count) *OBJECT(Argument, r->window + n) = operand(r, count - 1 - n);
}

/* Ends a step that has left its results in the window. Only the instructions of `with` jump. */
INLINE Outcome finish_in_window(Run *r, JSValue has_jumped) {
    if (JS_IsException(has_jumped)) return fail(r);
    int base = r->site->depth - r->site->operands;
    int depth = r->site->target ? max_int(r->site[1].depth, r->site[r->site->target].depth) : r->site[1].depth;
    UNROLLED(n, depth - base) r->stack[base + n] = r->window[n];
    return r->site->target && int_in(has_jumped) ? go_to(r, r->site->target) : go_on(r);
}

INLINE Outcome window_step(Run *r) {
    copy_operands_to_window(r, r->site->operands);
    return finish_in_window(r, step_in_window(r->site, r->window, r->arguments));
}

INLINE JSValue step_by_value(const Run *r) {
    switch (r->site->operands) {
    case 0: return step0(r->site);
    case 1: return step1(r->site, operand(r, 0));
    case 2: return step2(r->site, operand(r, 1), operand(r, 0));
    default: return step3(r->site, operand(r, 2), operand(r, 1), operand(r, 0));
    }
}

INLINE Outcome step_slowly(Run *r) {
    rufus_cold();
    if (r->site->results > 1) return window_step(r);
    if (!is_operator(r->site->route)) return finish(r, step_by_value(r));
    JSValue result = calculate(r->site, operand(r, r->site->operands - 1), operand(r, 0));
    return r->site->route == ORDER ? finish_test(r, result) : finish(r, result);
}
