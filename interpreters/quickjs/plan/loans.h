/* Walks the operand stack through the function, and finds the values on it that need not be counted.
 *
 * In `f(a.b, c)`, the variable `c` holds its value until the call has returned, so the stack can have it as a *loan*.
 * A read of a private variable or of a constant starts as one, and so does a copy of a value lower on the stack. It
 * stops being one, from the start, if its variable is written, if it meets another value where paths join, or if it
 * goes to an instruction that must own its operands. One walk is enough: sites learn the answers only after it. */

static void own(Cell *cell) { cell->is_loan = false; }

static void own_all(Cell *top) {
    for (; top->depth; top = top->below) own(top);
}

static Cell *push_cell(Planner *p, Cell *below, Draft *producer) {
    Cell *cell = &p->cells[p->cell_count++];
    *cell = (Cell){.below = below, .depth = below->depth + 1, .producer = producer, .lender = NO_LENDER};
    return cell;
}

/* Returns false if the stacks of two paths do not fit together. */
static bool reach(Planner *p, Draft *d, Cell *stack) {
    if (d >= p->drafts + p->draft_count) return false;
    if (!d->is_reached) {
        d->is_reached = true;
        d->stack = stack;
        p->worklist[p->work_count++] = d;
    }
    if (d->stack->depth != stack->depth) return false;
    for (Cell *a = d->stack, *b = stack; a != b; a = a->below, b = b->below) {
        if (a->kind != b->kind || a->label != b->label) return false;
        own(a), own(b);
        a->producer = b->producer = NULL;
    }
    return true;
}

static bool gives_boolean(Route route) {
    return route == ORDER || route == EQUALITY || route == TYPE_TEST || route == NOT || route == INSTANCE_OF;
}

static void describe_result(Draft *d, Cell *result) {
    const Site *site = &d->site;
    switch (site->route) {
    case GET_VARIABLE:
        result->is_loan = site->place == PRIVATE_SLOT;
        if (result->is_loan) result->lender = site->index;
        break;
    case PICK:
        result->is_loan = true;
        result->lender = operand_cell(d, site->index)->lender;
        break;
    case IMMEDIATE:
        if (site->op == OP_catch) result->kind = CATCH_OFFSET, result->label = d->target;
        if (site->op == OP_gosub) result->kind = RETURN_ADDRESS, result->label = d[1].target;
        result->is_loan = true;
        break;
    case SPECIAL_OBJECT: result->is_loan = site->index != OP_SPECIAL_OBJECT_HOME_OBJECT; break;
    case CONSTANT:
    case ATOM:
    case THIS:
    case TYPE_OF: result->is_loan = true; break;
    default:
        if (site->op == OP_for_of_start || site->op == OP_for_await_of_start) result->kind = ITERATOR_OFFSET;
        result->is_loan = gives_boolean(site->route);
    }
}

static bool may_remove_markers(const Site *site) {
    return site->route == DROP || site->route == NIP_CATCH || site->route == RETURN || site->route == FOR_OF_CLOSE ||
           site->route == SUBROUTINE_RETURN || site->op == OP_nip;
}

/* How many more cells an instruction of `with` leaves when it jumps. */
static int pushed_by_jump(int op) {
    return op == OP_with_put_var ? -1 : op == OP_with_get_var || op == OP_with_delete_var ? 1 : 2;
}

static void count_variable_operands(Draft *d) {
    if (d->site.route == RETURN) d->site.operands = d->stack->depth;
    if (d->site.route != NIP_CATCH || !d->stack->depth) return;
    const Cell *marker = d->stack->below;
    while (marker->depth && marker->kind != CATCH_OFFSET && marker->kind != ITERATOR_OFFSET) marker = marker->below;
    d->site.operands = d->stack->depth - marker->depth + 1;
}

static bool visit(Planner *p, Draft *d) {
    const Site *site = &d->site;
    count_variable_operands(d);
    if (site->operands > d->stack->depth || (site->route == PICK && site->index >= d->stack->depth)) return false;
    if (d->is_entry || d->hands_back) own_all(d->stack);

    Cell *cell = d->stack;
    for (int n = 0; n < site->operands; n++, cell = cell->below) {
        if (site->route < FIRST_BORROWER || n >= LOAN_BITS) own(cell);
        if (cell->kind != VALUE && n < site->operands - d->kept && !may_remove_markers(site)) return false;
    }
    Cell *const base = operand_cell(d, site->operands - d->kept);
    if (is_private_access(d, PUT_VARIABLE))
        for (cell = base; cell->depth; cell = cell->below)
            if (cell->lender == site->index) own(cell);

    Cell *top = base;
    for (int n = 0; n < d->pushed; n++) top = d->result = push_cell(p, top, d->pushed == 1 ? d : NULL);
    if (d->pushed) describe_result(d, top);

    if (d->target) {
        Cell *at_target = top;
        if (site->op == OP_catch) at_target = push_cell(p, base, NULL);
        if (site->route == WINDOW_STEP) {
            at_target = base;
            for (int n = 0; n < d->pushed + pushed_by_jump(site->op); n++) at_target = push_cell(p, at_target, NULL);
        }
        if (!reach(p, d->target, at_target)) return false;
    }
    bool has_returned = site->route == JUMP;
    return !falls_through(d) || reach(p, d + 1, has_returned ? top->below : top);
}

static void record_loans(Draft *d) {
    Site *site = &d->site;
    site->depth = d->stack->depth;
    site->results = d->pushed;
    site->kept = uses_window(d) ? 0 : d->kept;
    site->lends = d->result && d->result->is_loan;
    const Cell *cell = d->stack;
    for (int n = 0; n < site->operands && n < LOAN_BITS; n++, cell = cell->below)
        if (cell->is_loan || n >= site->operands - site->kept) site->loans |= 1 << n;
}

/* Returns false if memory is out, or for bytecode that QuickJS's compiler is not known to make. */
static bool find_loans(Planner *p) {
    enum { MAX_CELLS_AT_TARGET = 2 };
    size_t cells = 1;
    FOR_EACH_DRAFT(d, p) cells += d->pushed + (d->target ? MAX_CELLS_AT_TARGET : 0);
    p->cells = calloc(cells, sizeof *p->cells);
    p->worklist = calloc(p->draft_count, sizeof *p->worklist);
    if (!p->cells || !p->worklist) return false;
    reach(p, p->drafts, &p->cells[p->cell_count++]);
    while (p->work_count)
        if (!visit(p, p->worklist[--p->work_count])) return false;
    FOR_EACH_DRAFT(d, p) if (d->is_reached) record_loans(d);
    return true;
}
