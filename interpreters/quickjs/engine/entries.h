/* The ways between C, the interpreter and compiled code. */

/* A unit, and what rufus needs to find it. */
typedef struct Request {
    Unit *unit;
    char *name;
    rufus_request_t request;
    rufus_arg_t args[3];
    rufus_warning_t warning;
} Request;

/* tiering.h */
static uint32_t tier_threshold;
OUTLINE void count_call(JSFunctionBytecode *b);

OUTLINE JSValue interpret(JSContext *ctx, JSValue callee, JSValue this_value, JSValue new_target, int argc,
                          JSValue *argv, int flags) {
    return execute(ctx, callee, this_value, new_target, argc, argv, flags, INTERPRETED, NULL, NULL);
}

/* All calls from QuickJS's own code come here. */
static JSValue JS_CallInternal(JSContext *ctx, JSValueConst callee, JSValueConst this_value, JSValueConst new_target,
                               int argc, JSValueConst *argv, int flags) {
    /* The interpreter's own calls have no flags. Any other has come through helpers, whose frames count too. */
    CHARGE_STACK_DYNAMICALLY(flags ? 3 * C_FRAME_BYTES / 2 : C_FRAME_BYTES / 2);
    if (has_class(callee, JS_CLASS_BYTECODE_FUNCTION)) {
        JSObject *function = JS_VALUE_GET_OBJ(callee);
        JSFunctionBytecode *b = function->u.func.function_bytecode;
        if (!b->compiled.entry && tier_threshold) count_call(b);
        if (b->compiled.entry) {
            pending_new_target = new_target;
            uint32_t call = argc | (flags & JS_CALL_FLAG_CONSTRUCTOR ? CONSTRUCTING : 0);
            return b->compiled.entry(function, this_value, call, argv);
        }
    } else if (is_object(callee)) {
        JSClassCall *call = ctx->rt->class_array[JS_VALUE_GET_OBJ(callee)->class_id].call;
        if (call) return call(ctx, callee, this_value, argc, argv, flags);
    } else if (flags & JS_CALL_FLAG_GENERATOR && tier_threshold) {
        const JSAsyncFunctionState *state = JS_VALUE_GET_PTR(callee);
        count_call(JS_VALUE_GET_OBJ(state->frame.cur_func)->u.func.function_bytecode);
    }
    return interpret(ctx, callee, this_value, new_target, argc, argv, flags);
}

/* ---- Entries ---- */

INLINE void push_native_frame(JSStackFrame *frame, JSObject *callee) {
    frame->prev_frame = realm.rt->current_stack_frame;
    frame->cur_func = object_value(callee);
    frame->is_strict_mode = frame->is_constructor = false;
    realm.rt->current_stack_frame = frame;
}

static JSValue call_in_general(JSObject *callee, JSValue this_value, uint32_t call, JSValue *argv) {
    int argc = call & ~CONSTRUCTING, flags = JS_CALL_FLAG_COPY_ARGV;
    JSValue new_target = JS_UNDEFINED;
    if (call & CONSTRUCTING) {
        flags |= JS_CALL_FLAG_CONSTRUCTOR;
        new_target = pending_new_target;
        if (callee->class_id != JS_CLASS_BYTECODE_FUNCTION) this_value = new_target;
    }
    return JS_CallInternal(realm.ctx, object_value(callee), this_value, new_target, argc, argv, flags);
}

/* For a C function with the usual parameters. */
static JSValue call_native(JSObject *callee, JSValue this_value, uint32_t call, JSValue *argv) {
    enum { MAX_PADDED = 2 };
    JSValue padded[MAX_PADDED];
    if (unlikely(call & CONSTRUCTING || js_check_stack_overflow(realm.rt, 0)))
        return call_in_general(callee, this_value, call, argv);
    if (call < callee->u.cfunc.length) {
        if (callee->u.cfunc.length > MAX_PADDED) return call_in_general(callee, this_value, call, argv);
        padded[0] = call ? argv[0] : JS_UNDEFINED;
        padded[1] = JS_UNDEFINED;
        argv = padded;
    }
    JSStackFrame frame;
    push_native_frame(&frame, callee);
    JSCFunctionType function = callee->u.cfunc.c_function;
    JSValue result = callee->u.cfunc.cproto == JS_CFUNC_generic
                         ? function.generic(realm.ctx, this_value, call, argv)
                         : function.generic_magic(realm.ctx, this_value, call, argv, callee->u.cfunc.magic);
    realm.rt->current_stack_frame = frame.prev_frame;
    return result;
}

/* For the method `next` of a built-in iterator, and for a generator's `return` and `throw`. */
static JSValue call_iterator_method(JSObject *callee, JSValue this_value, uint32_t call, JSValue *argv) {
    if (js_check_stack_overflow(realm.rt, 0)) return JS_ThrowStackOverflow(realm.ctx);
    JSStackFrame frame;
    push_native_frame(&frame, callee);
    JSValue argument = call ? argv[0] : JS_UNDEFINED;
    int done; /* 2 if the value is a whole result. */
    JSValue value =
        callee->u.cfunc.c_function.iterator_next(realm.ctx, this_value, 1, &argument, &done, callee->u.cfunc.magic);
    if (!JS_IsException(value) && done != 2) value = new_iterator_result(value, done);
    realm.rt->current_stack_frame = frame.prev_frame;
    return value;
}

/* For the entries of builtins, which leave all but their common cases to the C function. */
#define ENTRY(name) static JSValue name(JSObject *callee, JSValue this_value, uint32_t call, JSValue *argv)
#define IN_GENERAL call_native(callee, this_value, call, argv)

/* Each object's first entry. It leaves a better one for the next call, if there is one. */
static JSValue call_other(JSObject *callee, JSValue this_value, uint32_t call, JSValue *argv) {
    if (callee->class_id == JS_CLASS_BYTECODE_FUNCTION) {
        Entry entry = callee->u.func.function_bytecode->compiled.entry;
        if (entry) callee->u.func.entry = entry;
    } else if (callee->class_id == JS_CLASS_C_FUNCTION) {
        JSCFunctionEnum kind = callee->u.cfunc.cproto;
        if (kind == JS_CFUNC_generic || kind == JS_CFUNC_generic_magic) callee->u.func.entry = call_native;
        if (kind == JS_CFUNC_iterator_next) callee->u.func.entry = call_iterator_method;
    }
    return call_in_general(callee, this_value, call, argv);
}

/* A function that is not strict sees a primitive `this` as an object. */
OUTLINE JSValue call_with_boxed_this(JSObject *callee, JSValue this_value, uint32_t call, JSValue *argv) {
    JSValue box = JS_ToObject(realm.ctx, this_value);
    if (JS_IsException(box)) return box;
    JSValue result = call_in_general(callee, box, call, argv);
    JS_FreeValueRT(realm.rt, box);
    return result;
}

/* Compiled code calls this in place of a value that is not an object. */
static JSValue throw_not_a_function(JSObject *, JSValue, uint32_t, JSValue *) {
    return JS_ThrowTypeErrorNotAFunction(realm.ctx);
}

static const JSObject not_a_function = {.u.func.entry = throw_not_a_function};

OUTLINE JSValue throw_stack_overflow(void) { return JS_ThrowStackOverflow(realm.ctx); }

/* ---- The part of a frame that closures and steps can reach ---- */

/* `memory` has room for the arguments, the variables, and the references to them. */
OUTLINE void open_shared_variables(JSStackFrame *frame, JSValue *memory, int argc, const JSValue *argv) {
    const JSFunctionBytecode *b = JS_VALUE_GET_OBJ(frame->cur_func)->u.func.function_bytecode;
    frame->arg_buf = memory;
    frame->var_buf = memory + b->arg_count;
    frame->var_refs = (JSVarRef **)(frame->var_buf + b->var_count);
    frame->var_ref_count = b->var_ref_count;
    frame->cur_gc_obj = NULL;
    int given = min_int(argc, b->arg_count);
    for (int n = 0; n < b->arg_count + b->var_count; n++) memory[n] = n < given ? js_dup(argv[n]) : JS_UNDEFINED;
    for (int n = 0; n < b->var_ref_count; n++) ((JSVarRef *volatile *)frame->var_refs)[n] = NULL;
}

OUTLINE void close_shared_variables(JSStackFrame *frame) {
    close_var_refs(realm.rt, frame);
    for (JSValue *value = frame->arg_buf; value < (JSValue *)frame->var_refs; value++) JS_FreeValueRT(realm.rt, *value);
}

/* ---- From the interpreter into the middle of a function ---- */

/* Returns -1 if compiled code cannot start at this pc, or lacks the stack. */
static int find_entry_point(const JSFunctionBytecode *b, const uint8_t *pc) {
    const Unit *unit = b->compiled.resume_request->unit;
    const Site *entries = unit->sites + unit->first_entry;
    uint32_t low = 0, high = unit->entry_count;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (entries[middle].pc < pc) low = middle + 1;
        else high = middle;
    }
    bool is_found = low < unit->entry_count && entries[low].pc == pc;
    return is_found && !js_check_stack_overflow(realm.rt, unit->frame_bytes) ? (int)low : -1;
}

/* Runs the current frame from that point on. Leaves its `cur_pc` and `cur_sp` where the interpreter goes on, and
 * returns false if that is with an exception. */
OUTLINE bool resume_compiled(int point, JSValue this_value, JSValue new_target, int argc, JSValue *argv) {
    Arguments arguments = {this_value, new_target, argc, argv};
    JSObject *callee = JS_VALUE_GET_OBJ(realm.rt->current_stack_frame->cur_func);
    Entry resume = callee->u.func.function_bytecode->compiled.resume;
    return !JS_IsException(resume(callee, this_value, point, (JSValue *)&arguments));
}
