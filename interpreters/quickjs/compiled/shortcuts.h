/* Starts each site, and sends it along its route. */

INLINE Outcome try_shortcut(Run *r) {
    const Site *site = r->site;
    rufus_update_context((uintptr_t)site);
    rufus_frame_live(r->unit->slot_count + site->depth, 0);
    switch ((Route)site->route) {
    case STEP: return finish(r, step_by_value(r));
    case WINDOW_STEP: return window_step(r);
    case HANDLER:
    case IMMEDIATE: return UNHANDLED;
    case THROW: return rufus_cold(), step_by_value(r), fail(r);

    case CONSTANT: return give_shared(r, r->unit->constants[site->index]);
    case ATOM: return give_shared(r, string_value(site->string));
    case THIS: return give_shared(r, r->this_value);
    case SPECIAL_OBJECT: return special_object(r);
    case PICK: return give_shared(r, operand(r, site->index));
    case DROP: return drop(r, 0), go_on(r);
    case NIP_CATCH: return give(r, take_top(r));
    case GET_VARIABLE: return give_shared(r, variable(r));
    case PUT_VARIABLE: return put_variable(r);
    case CHECK_VARIABLE: return check_variable(r);
    case GET_GLOBAL: return get_global(r);
    case PUT_GLOBAL: return put_global(r);

    case ARITHMETIC: return arithmetic(r);
    case BITWISE: return bitwise(r);
    case ORDER: return order(r);
    case EQUALITY: return equality(r);
    case TYPE_OF: return type_of(r);
    case TYPE_TEST: return type_test(r);
    case NOT: return give(r, boolean(!is_truthy(r)));
    case INSTANCE_OF: return finish_test(r, instance_of(site, operand(r, 1), operand(r, 0)));
    case TO_KEY: return to_key(r);
    case TO_OBJECT: return is_object(operand(r, 0)) ? give(r, take(r, 0)) : step_slowly(r);

    case GET_FIELD: return get_field(r);
    case GET_LENGTH: return get_length(r);
    case PUT_FIELD:
    case DEFINE_FIELD: return put_field(r);
    case GET_PRIVATE: return get_private(r);
    case PUT_PRIVATE: return put_private(r);
    case GET_ELEMENT: return get_element(r);
    case PUT_ELEMENT: return put_element(r);

    case NEW_OBJECT: return finish_object(r, new_literal(site->index));
    case NEW_ARRAY: return array_literal(r);
    case NEW_REGEXP: return finish_object(r, new_regexp(operand(r, 1), operand(r, 0)));
    case CLOSURE: return finish_object(r, new_closure(site->function));
    case CALL: return call(r);
    case ITERATOR_NEXT: return call_value(r, operand(r, 2), operand(r, 3));
    case CONSTRUCT: return construct(r);
    case CHECK_CONSTRUCTING: return JS_IsUndefined(r->new_target) ? step_slowly(r) : go_on(r);
    case GET_SUPER: return get_super(r);

    case JUMP: return go_to(r, site->target);
    case BRANCH: return branch(r);
    case FOR_OF_START: return for_of_start(r);
    case FOR_OF_NEXT: return for_of_next(r);
    case FOR_OF_CLOSE: return finish(r, close_iteration(site, operand(r, 2), operand(r, 1)));
    case SUBROUTINE_RETURN: return go_to(r, site->target);
    case RETURN_ADDRESS_TEST:
        return int_in(operand(r, 0)) == site->pc - r->unit->code ? go_to(r, site->target) : go_on(r);
    case RETURN: return return_value(r);
    case EPILOGUE: return r->unit->kind == WHOLE_CALL ? epilogue(r) : restore_variables(r);
    case UNWIND_VALUE:
    case UNWIND_ITERATOR:
    case UNWIND_TO_HANDLER:
    case UNWIND_FRAME: return unwind(r);
    case ENTER: return enter(r);
    case LOOP_HEAD: return r->is_provisional && RARELY(--r->turns_left < 0) ? hand_back(r) : go_on(r);
    case HAND_BACK: return hand_back(r);
    case NOTHING: break;
    }
    __builtin_trap();
}
