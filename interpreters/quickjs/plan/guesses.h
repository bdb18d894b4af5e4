/* Says what the operands of each site are, or are likely to be, from where they come from and from names. */

static struct {
    bool is_open; /* More functions may come, of which nothing is known. */
    bool names_typed_array;
} program_traits;

static void note_program_traits(const JSFunctionBytecode *b) {
    FOR_EACH_INSTRUCTION(pc, b) {
        if (*pc != OP_get_var) continue;
        for (JSClassID class_id = JS_CLASS_UINT8C_ARRAY; is_typed_array(class_id); class_id++)
            program_traits.names_typed_array |= get_u32(pc + 1) == realm.rt->class_array[class_id].class_name;
    }
}

static bool pushes_nullish(const Site *site) {
    return site->route == IMMEDIATE && (site->op == OP_undefined || site->op == OP_null);
}

static bool pushes_singleton(const Site *site) {
    return pushes_nullish(site) ||
           (site->route == IMMEDIATE && (site->op == OP_push_true || site->op == OP_push_false));
}

static bool pushes_atom(const Site *site) { return site->route == ATOM || site->route == TYPE_OF; }

static bool likely_pushes_int(const Site *site) {
    return (site->route == IMMEDIATE && !pushes_singleton(site)) || site->route == BITWISE || site->route == GET_LENGTH;
}

static bool has_int_operand(const Draft *d) {
    return likely_pushes_int(producer_of(d, 0)) || likely_pushes_int(producer_of(d, 1));
}

static Hint equality_hint(const Draft *d) {
    const Site *left = producer_of(d, 1), *right = producer_of(d, 0);
    if (pushes_atom(left) && pushes_atom(right)) return COMPARE_BITS;
    if (d->site.op < OP_strict_eq) {
        if (pushes_nullish(left) || pushes_nullish(right)) return NULLISH;
    } else {
        if (pushes_singleton(left) || pushes_singleton(right)) return COMPARE_BITS;
        if (pushes_atom(left) || pushes_atom(right)) return pushes_atom(left) ? LEFT_IS_ATOM : RIGHT_IS_ATOM;
    }
    return has_int_operand(d) ? LIKELY_INTS : ANY_OPERANDS;
}

static bool pushes_string(const Planner *p, const Site *site) {
    return pushes_atom(site) || (site->route == ARITHMETIC && site->hint == CONCATENATES) ||
           (site->route == CONSTANT && is_flat_string(p->b->cpool[site->index]));
}

static bool appends_to_its_variable(const Draft *d) {
    const Draft *next = d + 1;
    while (next->site.route == NOTHING || next->site.route == CHECK_VARIABLE || next->site.op == OP_dup) next++;
    return is_private_access(next, PUT_VARIABLE) && next->site.index == operand_cell(d, 1)->lender;
}

static bool is_string_method(JSAtom name) { return find_own_property1(class_prototype(JS_CLASS_STRING), name); }

static bool is_likely_constructor(const Planner *p) {
    const JSString *name = realm.rt->atom_array[p->b->func_name];
    bool is_capitalized = name->len && code_unit_at(name, 0) >= 'A' && code_unit_at(name, 0) <= 'Z';
    return is_capitalized || p->unit.reads_new_target;
}

static Builtin likely_builtin(const Draft *d) {
    if (d->site.op != OP_call_method && d->site.op != OP_tail_call_method) return NO_BUILTIN;
    const Site *method = producer_of(d, d->site.index);
    for (Builtin builtin = NO_BUILTIN + 1; method->route == GET_FIELD && builtin < INLINE_BUILTINS; builtin++)
        if (atom_at(method) == builtins[builtin].name && d->site.index == builtin_arguments(builtin)) return builtin;
    return NO_BUILTIN;
}

static void guess(Planner *p, Draft *d) {
    Site *site = &d->site;
    switch (site->route) {
    case BRANCH:
    case NOT: site->hint = gives_boolean(producer_of(d, 0)->route) ? IS_BOOLEAN : ANY_OPERANDS; break;
    case EQUALITY: site->hint = equality_hint(d); break;
    case CONSTANT: p->unit.likely_has_floats |= is_float(p->b->cpool[site->index]); break;
    case ARITHMETIC:
        p->unit.likely_has_floats |= site->op == OP_div || (site->op == OP_mul && !has_int_operand(d));
        if (site->op != OP_add) break;
        if (pushes_string(p, producer_of(d, 0)) || pushes_string(p, producer_of(d, 1))) site->hint = CONCATENATES;
        site->appends = appends_to_its_variable(d);
        break;
    case GET_FIELD:
        d->cache_count = 1;
        if (site->kept && is_string_method(atom_at(site))) site->hint = OF_STRING;
        break;
    case PUT_FIELD:
        d->cache_count = 2;
        if (is_likely_constructor(p)) site->hint = ADDS;
        break;
    case DEFINE_FIELD: {
        Draft *literal = operand_cell(d, 1)->producer;
        if (literal && literal->site.route == NEW_OBJECT && literal->site.index < MAX_PINNED_PROPERTIES)
            literal->site.index++;
        d->cache_count = 2;
        break;
    }
    case GET_GLOBAL:
    case PUT_GLOBAL:
    case CONSTRUCT: d->cache_count = 1; break;
    case CALL:
        site->builtin = likely_builtin(d);
        p->unit.likely_has_floats |= site->builtin == MATH_SQRT || site->builtin == MATH_FLOOR;
        break;
    }
}

static void guess_operands(Planner *p) {
    p->unit.likely_has_typed_arrays = program_traits.names_typed_array || program_traits.is_open;
    FOR_EACH_DRAFT(d, p) if (d->is_reached) guess(p, d);
}
