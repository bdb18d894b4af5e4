/* The function that rufus specializes to each unit. */

/* The specialization globals of a request. Provisional code is soon replaced, so it stays in no loop for long. */
enum { GLOBAL_UNIT, GLOBAL_PROVISIONAL, GLOBALS };

/* Provisional code hands back after so many turns, for each call that makes a function hot. */
enum { PROVISIONAL_TURNS = 16 };

/* What any compiled call takes of the host's stack, and so of the shadow stack. */
enum { MIN_FRAME_BYTES = 144 };

/* A call has this on the shadow stack, and then the declared frame, the window, and the shared variables. */
typedef struct {
    JSStackFrame frame;
    Arguments arguments;
    JSValue values[];
} Activation;

INLINE void push_frame(Run *r, Activation *activation, uint32_t call, JSValue *argv) {
    const Unit *unit = r->unit;
    int argc = call & ~CONSTRUCTING;
    JSStackFrame *frame = OBJECT(JSStackFrame, r->frame = &activation->frame);
    frame->prev_frame = r->caller = CURRENT_FRAME;
    frame->cur_func = object_value(r->callee);
    frame->is_strict_mode = unit->is_strict;
    frame->is_constructor = call & CONSTRUCTING;
    CURRENT_FRAME = r->frame;

    r->new_target =
        unit->reads_new_target && call & CONSTRUCTING ? *OBJECT(Argument, &pending_new_target) : JS_UNDEFINED;
    r->arguments = unit->steps_read_arguments ? &activation->arguments : &NO_ARGUMENTS;
    if (unit->steps_read_arguments) activation->arguments = (Arguments){r->this_value, r->new_target, argc, argv};

    r->arg_buf = r->window + unit->window_size;
    r->var_buf = r->arg_buf + unit->arg_count;
    if (unit->has_shared_variables) open_shared_variables(r->frame, r->arg_buf, argc, argv);
    UNROLLED(slot, unit->slot_count) {
        int variable = unit->variable_in_slot[slot];
        JSValue value = JS_UNDEFINED;
        if (variable < unit->arg_count) value = *OBJECT(Argument, variable < argc ? argv + variable : &absent_property);
        r->slots[slot] = is_borrowed(unit, slot) ? value : retain(value);
    }
}

INLINE void adopt_frame(Run *r, const Arguments *arguments) {
    r->frame = CURRENT_FRAME;
    r->arguments = arguments;
    r->new_target = arguments->new_target;
    r->arg_buf = r->frame->arg_buf;
    r->var_buf = r->frame->var_buf;
    UNROLLED(slot, r->unit->slot_count) r->slots[slot] = *home_of_slot(r, slot);
}

/* It is an Entry. For a unit that resumes, `call` is the number of the entry point, and `argv` points to Arguments. */
static JSValue run_compiled(JSObject *callee, JSValue this_value, uint32_t call, JSValue *argv) {
    const Unit *unit = (const Unit *)(uintptr_t)rufus_read_specialization_global(GLOBAL_UNIT);
    rufus_const_memory(unit->code, unit->code_size);
    rufus_const_memory(unit->constants, unit->constant_count * sizeof *unit->constants);
    rufus_const_memory(&unit->function->byte_code_buf, sizeof unit->function->byte_code_buf);
    JSContext *ctx = RUFUS_CONST(realm.ctx);

    /* With side exits and inlined callees, a hot function takes about twice as much of the host's stack. */
    uint32_t surcharge = RUFUS_USUAL(IS_HOT, true) ? unit->frame_bytes - MIN_FRAME_BYTES : 0;
    Activation *activation = __builtin_alloca(unit->frame_bytes + surcharge);
    if (unit->kind == WHOLE_CALL && RARELY((uintptr_t)activation < STACK_LIMIT)) return throw_stack_overflow();
    if (unit->boxes_this && !is_object(this_value)) {
        if (RARELY(!is_nullish(this_value))) return call_with_boxed_this(callee, this_value, call, argv);
        this_value = RUFUS_CONST(ctx->global_obj);
    }

    Run r = {.unit = unit, .site = unit->sites, .callee = callee, .this_value = this_value};
    rufus_tag(sizeof(JSValue), 32, 32, JS_TAG_FIRST, JS_TAG_SHORT_BIG_INT);
    r.slots = rufus_frame(activation->values, unit->slot_count + unit->stack_size, sizeof(JSValue));
    r.stack = r.slots + unit->slot_count;
    r.window = activation->values + unit->slot_count + unit->stack_size;
    rufus_frame_private(1);
    if (unit->kind == WHOLE_CALL) {
        push_frame(&r, activation, call, argv);
    } else {
        adopt_frame(&r, (const Arguments *)argv);
        r.is_provisional = rufus_read_specialization_global(GLOBAL_PROVISIONAL);
        if (r.is_provisional) r.turns_left = PROVISIONAL_TURNS * min_uint32(tier_threshold, 1 << 24);
        r.site += unit->first_entry + rufus_specialize_value(call, 0, unit->entry_count - 1);
    }
    rufus_push_context((uintptr_t)r.site);
    return execute(ctx, JS_UNDEFINED, JS_UNDEFINED, JS_UNDEFINED, 0, NULL, 0, COMPILED, &r, NULL);
}
