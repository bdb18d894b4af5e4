/* Shortcuts for loops, exceptions and the ends of a function. */

INLINE Outcome branch(Run *r) {
    bool jumps_if = r->site->op == OP_if_true || r->site->op == OP_if_true8;
    return is_truthy(r) == jumps_if ? go_to(r, r->site->target) : go_on(r);
}

INLINE Outcome for_of_start(Run *r) {
    copy_operands_to_window(r, 1);
    return finish_in_window(r, start_iteration(r->site, r->window));
}

INLINE bool is_array_iterator(JSValue iterator, JSValue next) {
    return is_a(iterator, JS_CLASS_ARRAY_ITERATOR) && is_a(next, JS_CLASS_C_FUNCTION) &&
           object_in(next)->u.cfunc.c_function.iterator_next == js_array_iterator_next;
}

/* The lowest operands are the iterator and its method `next`. Above them all go the value and whether it is done. */
INLINE Outcome for_of_next(Run *r) {
    JSValue iterator = operand(r, r->site->operands - 1);
    if (!is_array_iterator(iterator, operand(r, r->site->operands - 2))) return window_step(r);
    JSArrayIteratorData *state = OBJECT(JSArrayIteratorData, object_in(iterator)->u.array_iterator_data);
    if (state->kind != JS_ITERATOR_KIND_VALUE || !is_object(state->obj) ||
        !is_in_array(object_in(state->obj), state->idx))
        return window_step(r);
    *operand_slot(r, -1) = retain(*element_at(object_in(state->obj), state->idx++));
    *operand_slot(r, -2) = JS_FALSE;
    return go_on(r);
}

/* Keeps the top of the stack, and drops the other operands. */
INLINE JSValue take_top(const Run *r) {
    JSValue top = take(r, 0);
    UNROLLED(n, r->site->operands - 1) drop(r, n + 1);
    return top;
}

/* ---- Leaving ---- */

INLINE Outcome return_value(Run *r) {
    if (r->site->moves) {
        r->result = operand(r, 0);
        r->slots[r->site->index] = JS_UNDEFINED;
    } else {
        r->result = take_top(r);
    }
    return go_to(r, r->site->target);
}

INLINE void pop_frame(const Run *r) {
    if (r->unit->has_shared_variables) close_shared_variables(r->frame);
    CURRENT_FRAME = r->caller;
    rufus_discard(OBJECT(JSStackFrame, r->frame), sizeof *r->frame);
    rufus_frame_live(0, 0);
}

INLINE Outcome epilogue(Run *r) {
    UNROLLED(slot, r->unit->slot_count) if (!is_borrowed(r->unit, slot)) release(r->slots[slot]);
    pop_frame(r);
    return EXIT;
}

INLINE JSValue *home_of_slot(const Run *r, int slot) {
    int variable = r->unit->variable_in_slot[slot], arg_count = r->unit->arg_count;
    return variable < arg_count ? &r->arg_buf[variable] : &r->var_buf[variable - arg_count];
}

INLINE JSValue *interpreter_stack(const Run *r) { return r->var_buf + r->unit->var_count; }

/* The first half of handing back. The second is shared, and is the epilogue of such a unit. */
INLINE Outcome hand_back(Run *r) {
    UNROLLED(n, r->site->depth) interpreter_stack(r)[n] = r->stack[n];
    r->frame->cur_pc = (uint8_t *)r->site->pc;
    r->frame->cur_sp = interpreter_stack(r) + r->site->depth;
    r->result = JS_UNDEFINED;
    return go_to(r, r->site->target);
}

INLINE Outcome restore_variables(Run *r) {
    UNROLLED(slot, r->unit->slot_count) *home_of_slot(r, slot) = r->slots[slot];
    rufus_frame_live(0, 0);
    return EXIT;
}

INLINE Outcome enter(Run *r) {
    UNROLLED(n, r->site->depth) r->stack[n] = interpreter_stack(r)[n];
    return go_to(r, r->site->target);
}

/* ---- Exceptions ---- */

INLINE Outcome unwind_frame(Run *r) {
    r->result = JS_EXCEPTION;
    if (r->unit->kind != WHOLE_CALL) {
        r->frame->cur_sp = interpreter_stack(r);
        return go_to(r, r->site->target);
    }
    complete_exception();
    UNROLLED(slot, r->unit->slot_count) if (!is_borrowed(r->unit, slot)) release_slowly(r->slots[slot]);
    pop_frame(r);
    return EXIT;
}

INLINE Outcome unwind(Run *r) {
    switch (r->site->route) {
    case UNWIND_VALUE: release_slowly(operand(r, 0)); break;
    case UNWIND_ITERATOR: unwind_iterator(operand(r, 2)); break;
    case UNWIND_TO_HANDLER: *operand_slot(r, 0) = catch_exception(); break;
    default: return unwind_frame(r);
    }
    return go_to(r, r->site->target);
}
