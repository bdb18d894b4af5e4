/* Adds the sites that stand for no instruction: for exceptions, for returns, and for the interpreter to come in.
 *
 * QuickJS unwinds by scanning the stack for a catch offset. Here the stack at each site is known, so an exception goes
 * down a chain of sites, one for each value to release, to a handler or out of the frame. Chains share their ends. */

/* A function has an epilogue for each return, which knows the types at that point, while they have at most so many
 * releases in all. */
enum { MAX_COPIED_RELEASES = 16 };

static Draft *add_extra(Planner *p, Route route, int depth, Draft *target) {
    Draft *d = &p->extras[p->extra_count++];
    *d = (Draft){.site = {.route = route, .depth = depth}, .target = target, .is_reached = true};
    return d;
}

static Draft *unwinding_site(Planner *p, Route route, int depth, Draft *next) {
    for (Draft *d = next->first_child; d; d = d->next_sibling)
        if (d->site.route == route && d->site.depth == depth) return d;
    Draft *d = add_extra(p, route, depth, next);
    d->next_sibling = next->first_child;
    return next->first_child = d;
}

static void plan_unwinding(Planner *p, Draft *epilogue) {
    p->cells[0].unwind = add_extra(p, UNWIND_FRAME, 0, epilogue);
    for (Cell *cell = p->cells + 1; cell < p->cells + p->cell_count; cell++) {
        Draft *next = cell->below->unwind;
        if (cell->kind == CATCH_OFFSET) cell->unwind = add_extra(p, UNWIND_TO_HANDLER, cell->depth, cell->label);
        else if (cell->kind == ITERATOR_OFFSET) cell->unwind = unwinding_site(p, UNWIND_ITERATOR, cell->depth, next);
        else cell->unwind = cell->is_loan ? next : unwinding_site(p, UNWIND_VALUE, cell->depth, next);
    }
    FOR_EACH_DRAFT(d, p)
        if (d->is_reached) d->on_error = operand_cell(d, d->site.operands - (uses_window(d) ? 0 : d->kept))->unwind;
}

/* `ret` compares its address with that of each call of its subroutine. Returns false if it has none. */
static bool plan_subroutine_return(Planner *p, Draft *ret) {
    if (ret->stack->kind != RETURN_ADDRESS) return false;
    Draft *subroutine = ret->stack->label;
    if (!subroutine->return_tests) {
        subroutine->return_tests = &p->extras[p->extra_count];
        Draft *test = NULL;
        FOR_EACH_DRAFT(call, p) {
            if (!call->is_reached || call->site.op != OP_gosub || call->target != subroutine) continue;
            test = add_extra(p, RETURN_ADDRESS_TEST, ret->site.depth, call + 1);
            test->site.pc = call->site.pc + instruction_size(OP_gosub);
            call[1].is_target = true;
        }
        test->site.route = JUMP;
    }
    ret->target = subroutine->return_tests;
    return true;
}

static void plan_returns(Planner *p, Draft *shared_epilogue) {
    int returns = 0, releases = p->unit.slot_count - __builtin_popcountll(p->unit.borrowed);
    FOR_EACH_DRAFT(d, p) returns += d->is_reached && d->site.route == RETURN;
    FOR_EACH_DRAFT(d, p) {
        if (d->hands_back) d->site.route = HAND_BACK;
        if (d->site.route == HAND_BACK || d->site.route == LOOP_HEAD) d->target = shared_epilogue;
        if (!d->is_reached || d->site.route != RETURN) continue;
        d->target = (returns - 1) * releases <= MAX_COPIED_RELEASES ? add_extra(p, EPILOGUE, 0, NULL) : shared_epilogue;
        int lender = d->stack->lender;
        d->site.moves =
            d->site.depth == 1 && d->stack->is_loan && lender != NO_LENDER && !is_borrowed(&p->unit, lender);
        if (d->site.moves) d->site.index = lender;
    }
}

static bool plan_exits(Planner *p) {
    p->extras = calloc(p->cell_count + 2 * p->draft_count + 1, sizeof *p->extras);
    if (!p->extras) return false;
    FOR_EACH_DRAFT(d, p)
        if (d->is_reached && d->is_entry) add_extra(p, ENTER, d->site.depth, d)->site.pc = d->site.pc;
    p->unit.entry_count = p->extra_count;

    Draft *epilogue = add_extra(p, EPILOGUE, 0, NULL);
    plan_unwinding(p, epilogue);
    FOR_EACH_DRAFT(d, p)
        if (d->is_reached && d->site.route == SUBROUTINE_RETURN && !plan_subroutine_return(p, d)) return false;
    plan_returns(p, epilogue);
    return true;
}
