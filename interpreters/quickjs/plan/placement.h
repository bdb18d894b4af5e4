/* Decides where each variable lives, and which checks of the temporal dead zone are needed.
 *
 * A variable that only this function's reads and writes can reach gets a private slot. Arguments and variables share
 * one numbering here, as they do in `vardefs`. */

typedef struct {
    bool is_shared, is_used;
    int writes, slot;
} Variable;

static bool is_local_access(const Draft *d) {
    return d->site.route >= GET_VARIABLE && d->site.route <= CHECK_VARIABLE && d->site.place != VAR_REF;
}

static Variable *variable_of(const Planner *p, Variable *variables, const Draft *d) {
    return &variables[d->site.index + (d->site.place == VAR_BUF ? p->b->arg_count : 0)];
}

static void share_range(Variable *first, int count) {
    for (int n = 0; n < count; n++) first[n].is_shared = true;
}

static void find_shared_variables(Planner *p, Variable *args) {
    const JSFunctionBytecode *b = p->b;
    Variable *vars = args + b->arg_count;
    for (int n = 0; n < b->arg_count + b->var_count; n++) args[n].is_shared = b->vardefs[n].is_captured;
    FOR_EACH_DRAFT(d, p) {
        const uint8_t *pc = d->site.pc;
        if (d->site.route == CLOSURE || d->site.route == CONSTANT) {
            JSValue constant = d->site.route == CONSTANT ? b->cpool[d->site.index] : JS_UNDEFINED;
            const JSFunctionBytecode *inner = d->site.route == CLOSURE ? d->site.function : NULL;
            if (tag_of(constant) == JS_TAG_FUNCTION_BYTECODE) inner = JS_VALUE_GET_PTR(constant);
            for (int n = 0; inner && n < inner->closure_var_count; n++) {
                const JSClosureVar *capture = &inner->closure_var[n];
                if (capture->closure_type == JS_CLOSURE_LOCAL) vars[capture->var_idx].is_shared = true;
                if (capture->closure_type == JS_CLOSURE_ARG) args[capture->var_idx].is_shared = true;
            }
        }
        switch (d->site.op) {
        case OP_eval:
        case OP_apply_eval: share_range(args, b->arg_count + b->var_count); break;
        case OP_special_object:
            share_range(args, pc[1] == OP_SPECIAL_OBJECT_MAPPED_ARGUMENTS ? b->arg_count : 0);
            break;
        case OP_make_arg_ref: share_range(args + get_u16(pc + 5), 1); break;
        case OP_make_loc_ref: share_range(vars + get_u16(pc + 5), 1); break;
        case OP_close_loc: share_range(vars + get_u16(pc + 1), 1); break;
        case OP_using_dispose:
        case OP_using_dispose_async: share_range(vars + get_u16(pc + 1), 2); break;
        }
    }
}

/* A whole call need not count an argument that it never replaces, nor `this`. */
static void find_borrowed_variables(Planner *p, Variable *variables) {
    for (int n = 0; n < p->b->arg_count; n++)
        if (!variables[n].is_shared && variables[n].is_used && !variables[n].writes)
            p->unit.borrowed |= 1ull << variables[n].slot;
    FOR_EACH_DRAFT(d, p) {
        if (d->site.route != THIS && d->site.route != SPECIAL_OBJECT) continue;
        if (d[1].site.route != PUT_VARIABLE || d[1].site.place != VAR_BUF || d[1].is_target) continue;
        const Variable *variable = variable_of(p, variables, d + 1);
        bool is_held_by_caller = d->site.route == THIS || d->site.index != OP_SPECIAL_OBJECT_HOME_OBJECT;
        if (variable->is_shared || variable->writes > 1 || !is_held_by_caller) continue;
        p->unit.borrowed |= 1ull << variable->slot;
    }
}

static bool place_variables(Planner *p) {
    int count = p->b->arg_count + p->b->var_count;
    Variable *variables = calloc(count + 1, sizeof *variables);
    if (!variables) return false;
    find_shared_variables(p, variables);
    FOR_EACH_DRAFT(d, p) {
        if (!is_local_access(d)) continue;
        variable_of(p, variables, d)->is_used |= !d->hands_back;
        variable_of(p, variables, d)->writes += d->site.route == PUT_VARIABLE;
    }
    for (int n = 0; n < count; n++) {
        Variable *variable = &variables[n];
        variable->is_shared |= variable->is_used && p->unit.slot_count == MAX_PRIVATE_VARIABLES;
        p->unit.has_shared_variables |= variable->is_shared;
        if (variable->is_used && !variable->is_shared) p->variable_in_slot[variable->slot = p->unit.slot_count++] = n;
    }
    if (p->unit.kind == WHOLE_CALL) find_borrowed_variables(p, variables);
    FOR_EACH_DRAFT(d, p) {
        const Variable *variable = is_local_access(d) ? variable_of(p, variables, d) : NULL;
        if (!variable || variable->is_shared || !variable->is_used) continue;
        d->site.place = PRIVATE_SLOT;
        d->site.index = variable->slot;
    }
    free(variables);
    return true;
}

/* ---- The temporal dead zone ----
 *
 * A forward data-flow analysis. A handler gets the state at the start of its `try`: a variable that has become
 * uninitialized since belongs to an inner scope, which cannot be entered again without doing that again. */

static bool add_uninitialized(Draft *d, uint64_t slots) {
    bool grows = slots & ~d->uninitialized;
    d->uninitialized |= slots;
    return grows;
}

static uint64_t uninitialized_after(const Draft *d) {
    if (!is_private_access(d, PUT_VARIABLE) && !is_private_access(d, CHECK_VARIABLE)) return d->uninitialized;
    uint64_t bit = 1ull << d->site.index;
    return d->site.op == OP_set_loc_uninitialized ? d->uninitialized | bit : d->uninitialized & ~bit;
}

static void remove_needless_checks(Planner *p) {
    for (bool has_changed = true; has_changed;) {
        has_changed = false;
        FOR_EACH_DRAFT(d, p) {
            if (!d->is_reached) continue;
            if (falls_through(d)) add_uninitialized(d + 1, uninitialized_after(d));
            if (d->target) has_changed |= add_uninitialized(d->target, uninitialized_after(d)) && d->target <= d;
        }
    }
    FOR_EACH_DRAFT(d, p) {
        if (!is_private_access(d, CHECK_VARIABLE) || d->site.op == OP_put_loc_check_init) continue;
        if (!(d->uninitialized >> d->site.index & 1)) d->site.route = NOTHING;
    }
}
