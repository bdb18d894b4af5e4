/* The one context that compiled code runs in, and the words for its values and objects. */

static struct {
    JSRuntime *rt;
    JSContext *ctx;
    JSShape *object_shape, *arrow_shape, *function_shape, *iterator_result_shape;
} realm;

/* The kinds of object whose fields rufus tells apart. A count is that of any counted value. Most helpers declare
 * none, since a profile optimizes only those of the runtime's functions that use no intrinsic. */
enum {
    KIND_JSObject, KIND_JSShape, KIND_JSString, KIND_JSVarRef, KIND_StackLimit, KIND_CurrentFrame, KIND_Argument,
    KIND_JSStackFrame, KIND_JSArrayIteratorData, KIND_Count, KIND_Cache, KIND_Property, KIND_Element, KIND_Variable,
    KIND_Capture,
    KIND_Bytes
};

#define OBJECT(kind, pointer) ((__typeof__(&*(pointer)))rufus_object(pointer, KIND_##kind))

INLINE int tag_of(JSValue value) { return JS_VALUE_GET_TAG(value); }
INLINE bool is_object(JSValue value) { return tag_of(value) == JS_TAG_OBJECT; }
INLINE bool is_int(JSValue value) { return tag_of(value) == JS_TAG_INT; }
INLINE bool is_float(JSValue value) { return JS_TAG_IS_FLOAT64(tag_of(value)); }
INLINE bool is_flat_string(JSValue value) { return tag_of(value) == JS_TAG_STRING; }
INLINE bool is_nullish(JSValue value) { return (uint32_t)(tag_of(value) - JS_TAG_NULL) <= 1; }

INLINE int32_t int_in(JSValue value) { return JS_VALUE_GET_INT(value); }
INLINE JSValue object_value(const JSObject *object) { return JS_MKPTR(JS_TAG_OBJECT, object); }
INLINE JSValue string_value(const JSString *string) { return JS_MKPTR(JS_TAG_STRING, string); }
INLINE JSObject *class_prototype(JSClassID class_id) { return JS_VALUE_GET_OBJ(realm.ctx->class_proto[class_id]); }

INLINE bool has_class(JSValue value, JSClassID class_id) {
    return is_object(value) && JS_VALUE_GET_OBJ(value)->class_id == class_id;
}

/* Stores a value that the caller owns, and frees the one that it replaces. */
INLINE void assign(JSValue *place, JSValue value) { set_value(realm.ctx, place, value); }

/* The helpers of compiled code get the operands of a site, and release those that are not loans. */
INLINE JSValue take_operand(const Site *site, int n, JSValue value) { return is_loan(site, n) ? js_dup(value) : value; }

INLINE void drop_operand(const Site *site, int n, JSValue value) {
    if (!is_loan(site, n)) JS_FreeValueRT(realm.rt, value);
}

/* Comes before a helper throws or calls anything, for the stack trace. */
INLINE void save_pc(const Site *site) { realm.rt->current_stack_frame->cur_pc = (uint8_t *)site->pc + 1; }
