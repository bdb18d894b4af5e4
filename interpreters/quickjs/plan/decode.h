/* Splits the bytecode into drafts. QuickJS fuses instructions to save dispatches. Here they are taken apart again, so
 * that `inc_loc`, for one, is a read, an increment and a write. */

enum { MAX_DRAFTS_PER_INSTRUCTION = 4 };

/* What is known of each offset in the bytecode. */
typedef struct {
    Draft *first;
    bool is_target, is_loop_head;
    int loops_starting; /* Less those that have just ended. */
} Position;

/* Returns NULL if the instruction has no label. */
static const uint8_t *label_of(const uint8_t *pc) {
    switch (short_opcode_info(*pc).fmt) {
    case OP_FMT_label8: return pc + 1 + get_i8(pc + 1);
    case OP_FMT_label16: return pc + 1 + get_i16(pc + 1);
    case OP_FMT_label: return pc + 1 + get_i32(pc + 1);
    case OP_FMT_atom_label_u8: return pc + 5 + get_i32(pc + 5);
    default: return NULL;
    }
}

#define FOR_EACH_INSTRUCTION(pc, b)                                                            \
    for (const uint8_t *pc = (b)->byte_code_buf; pc < (b)->byte_code_buf + (b)->byte_code_len; \
         pc += instruction_size(*pc))

static void find_labels(const JSFunctionBytecode *b, Position *positions) {
    FOR_EACH_INSTRUCTION(pc, b) {
        const uint8_t *label = label_of(pc);
        if (!label) continue;
        Position *target = &positions[label - b->byte_code_buf];
        target->is_target = true;
        if (label > pc || *pc == OP_catch || *pc == OP_gosub) continue;
        target->is_loop_head = true;
        target->loops_starting++;
        positions[pc + instruction_size(*pc) - b->byte_code_buf].loops_starting--;
    }
}

static Draft *add_draft(Planner *p, const uint8_t *pc, int op, Route route, int operands, int pushed) {
    Draft *d = &p->drafts[p->draft_count++];
    *d = (Draft){.site = {.pc = pc, .op = op, .route = route, .operands = operands}, .pushed = pushed};
    return d;
}

/* A draft that does what the opcode's row in QuickJS's table says. */
static Draft *add_instruction(Planner *p, const uint8_t *pc, int op) {
    const JSOpCode *info = &short_opcode_info(op);
    return add_draft(p, pc, op, ROUTES[op], info->n_pop, info->n_push);
}

/* The lowest `count` operands stay where they are. */
static void keep_operands(Draft *d, int count) {
    d->kept = count;
    d->pushed -= count;
}

/* ---- Variables ---- */

static void add_access(Planner *p, const uint8_t *pc, Route route, Place place, int index) {
    Draft *d = add_draft(p, pc, *pc, route, route == PUT_VARIABLE, route == GET_VARIABLE);
    d->site.place = place;
    d->site.index = index;
}

/* The opcodes for a place come in the order get, put, set. `set` leaves its operand on the stack. */
static void add_move(Planner *p, const uint8_t *pc, int move, Place place, int index) {
    if (move > 0) add_access(p, pc, PUT_VARIABLE, place, index);
    if (move != 1) add_access(p, pc, GET_VARIABLE, place, index);
}

/* `add_loc` follows the one instruction that pushes its right operand, and the left one goes before that. */
static bool add_to_variable(Planner *p, const uint8_t *pc) {
    if (!p->draft_count) return false;
    /* The read takes over that draft's place among the labels. */
    Draft *left = &p->drafts[p->draft_count - 1];
    Site right = left->site;
    bool is_push = !right.operands && left->pushed == 1;
    left->site = (Site){.pc = right.pc, .op = OP_get_loc, .route = GET_VARIABLE, .place = VAR_BUF, .index = pc[1]};
    add_draft(p, right.pc, right.op, right.route, 0, 1)->site = right;
    add_instruction(p, pc, OP_add);
    add_access(p, pc, PUT_VARIABLE, VAR_BUF, pc[1]);
    return is_push;
}

/* Returns false if the instruction is about no variable. */
static bool decode_variable(Planner *p, const uint8_t *pc) {
    static const Place PLACES[] = {VAR_BUF, ARG_BUF, VAR_REF};
    int op = *pc;
    switch (op) {
    case OP_get_loc ... OP_set_var_ref:
        add_move(p, pc, (op - OP_get_loc) % 3, PLACES[(op - OP_get_loc) / 3], get_u16(pc + 1));
        break;
    case OP_get_loc0 ... OP_set_var_ref3:
        add_move(p, pc, (op - OP_get_loc0) / 4 % 3, PLACES[(op - OP_get_loc0) / 12], (op - OP_get_loc0) % 4);
        break;
    case OP_get_loc8 ... OP_set_loc8: add_move(p, pc, op - OP_get_loc8, VAR_BUF, pc[1]); break;
    case OP_get_loc0_loc1:
        add_access(p, pc, GET_VARIABLE, VAR_BUF, 0);
        add_access(p, pc, GET_VARIABLE, VAR_BUF, 1);
        break;
    case OP_get_loc_check ... OP_put_var_ref_check_init: {
        Place place = op < OP_get_var_ref_check ? VAR_BUF : VAR_REF;
        add_access(p, pc, CHECK_VARIABLE, place, get_u16(pc + 1));
        add_move(p, pc, op != OP_get_loc_check && op != OP_get_var_ref_check, place, get_u16(pc + 1));
        break;
    }
    case OP_set_loc_uninitialized:
        add_instruction(p, pc, OP_using_dispose_init); /* It pushes that value. */
        add_access(p, pc, PUT_VARIABLE, VAR_BUF, get_u16(pc + 1));
        break;
    case OP_inc_loc:
    case OP_dec_loc:
        add_access(p, pc, GET_VARIABLE, VAR_BUF, pc[1]);
        add_instruction(p, pc, op == OP_inc_loc ? OP_inc : OP_dec);
        add_access(p, pc, PUT_VARIABLE, VAR_BUF, pc[1]);
        break;
    default: return false;
    }
    return true;
}

/* ---- Other instructions ---- */

/* Exotic objects treat numbers apart. */
static bool is_cacheable_name(JSAtom atom) {
    return !__JS_AtomIsTaggedInt(atom) && !JS_AtomIsNumericIndex(realm.ctx, atom);
}

static bool reads_arguments(int op) {
    return op == OP_special_object || op == OP_rest || op == OP_init_ctor || op == OP_push_this;
}

static void make_step(Planner *p, Draft *d) {
    int op = d->site.op;
    bool is_by_value = d->site.operands <= MAX_VALUE_OPERANDS && d->pushed <= 1 && !d->kept;
    d->site.route = is_by_value && !label_of(d->site.pc) && !reads_arguments(op) ? STEP : WINDOW_STEP;
    p->unit.steps_read_arguments |= reads_arguments(op);
    p->unit.reads_new_target |= op == OP_init_ctor;
}

static void decode_call(Planner *p, Draft *d) {
    const uint8_t *pc = d->site.pc;
    int op = d->site.op, argc = op >= OP_call0 && op <= OP_call3 ? op - OP_call0 : get_u16(pc + 1);
    d->site.index = argc;
    d->site.operands += argc;
    d->pushed = 1;
    if (op == OP_tail_call || op == OP_tail_call_method) add_instruction(p, pc, OP_return);
}

/* Adds what QuickJS's table does not say. */
static void decode_operands(Planner *p, Draft *d) {
    Site *site = &d->site;
    const uint8_t *pc = site->pc;
    switch (site->op) {
    case OP_call_constructor ... OP_array_from:
    case OP_call0 ... OP_call3:
    case OP_eval: return decode_call(p, d);
    case OP_push_const: site->route = (site->index = get_u32(pc + 1)) == get_u32(pc + 1) ? CONSTANT : STEP; break;
    case OP_push_const8: site->index = pc[1]; break;
    case OP_fclosure: site->function = JS_VALUE_GET_PTR(p->b->cpool[get_u32(pc + 1)]); break;
    case OP_fclosure8: site->function = JS_VALUE_GET_PTR(p->b->cpool[pc[1]]); break;
    case OP_push_empty_string: site->string = realm.rt->atom_array[JS_ATOM_empty_string]; break;
    case OP_push_atom_value:
        if (!__JS_AtomIsTaggedInt(atom_at(site))) site->string = realm.rt->atom_array[atom_at(site)];
        if (!site->string || site->string->atom_type != JS_ATOM_TYPE_STRING) *site = (Site){.pc = pc, .op = *pc};
        break;
    case OP_push_this:
        if (!p->unit.is_strict && p->unit.kind != WHOLE_CALL) site->route = STEP;
        else p->unit.boxes_this = !p->unit.is_strict;
        break;
    case OP_special_object:
        site->index = pc[1];
        p->unit.reads_new_target |= pc[1] == OP_SPECIAL_OBJECT_NEW_TARGET;
        if (pc[1] < OP_SPECIAL_OBJECT_THIS_FUNC || pc[1] > OP_SPECIAL_OBJECT_HOME_OBJECT) site->route = STEP;
        break;
    case OP_check_ctor: p->unit.reads_new_target = true; break;
    case OP_get_field:
    case OP_get_field2:
    case OP_put_field:
    case OP_define_field:
        if (!is_cacheable_name(atom_at(site))) site->route = STEP;
        else if (site->op == OP_get_field2 || site->op == OP_define_field) keep_operands(d, 1);
        break;
    case OP_get_array_el2:
    case OP_to_propkey2: keep_operands(d, 1); break;
    case OP_iterator_next: site->index = 1; __attribute__((fallthrough));
    case OP_iterator_call: keep_operands(d, 3); break;
    case OP_iterator_get_value_done:
        /* It clears the iterator of `for await` once that is done. */
        site->operands += d->kept = 3;
        break;
    case OP_for_of_next:
        site->operands += pc[1];
        d->kept = site->operands;
        d->pushed = 2;
        break;
    case OP_copy_data_properties:
        d->kept = site->operands = 1 + max_int(pc[1] & 3, max_int(pc[1] >> 2 & 7, pc[1] >> 5));
        d->pushed = 0;
        break;
    case OP_gosub:
        d->pushed = 1;
        add_draft(p, pc, OP_gosub, JUMP, 0, 0);
        break;
    }
}

/* Returns false for bytecode that QuickJS's compiler is not known to make. */
static bool decode_instruction(Planner *p, const uint8_t *pc) {
    int op = *pc;
    if (op == OP_add_loc) return add_to_variable(p, pc);
    if (decode_variable(p, pc)) return true;
    if (ROUTES[op] == PICK) {
        int count = short_opcode_info(op).n_pop;
        for (int n = 0; n < count; n++) add_draft(p, pc, op, PICK, 0, 1)->site.index = count - 1;
    } else if (op == OP_return_undef) {
        add_instruction(p, pc, OP_undefined);
        add_instruction(p, pc, OP_return);
    } else {
        Draft *d = add_instruction(p, pc, op);
        decode_operands(p, d);
        if (d->site.route == STEP) make_step(p, d);
    }
    return true;
}

/* ---- Where the interpreter and compiled code meet ---- */

static bool suspends(int op) { return op >= OP_initial_yield && op <= OP_await; }

static bool ends_activation(int op) {
    return op == OP_return || op == OP_return_undef || op == OP_return_async || op == OP_tail_call ||
           op == OP_tail_call_method;
}

/* `let` makes an assignment `dup`, a write and `drop`. */
static void remove_copy_for_assignment(Planner *p) {
    Draft *drop = &p->drafts[p->draft_count - 1], *copy = drop - 3;
    if (p->draft_count < 4 || drop->site.route != DROP || drop[-1].site.route != PUT_VARIABLE) return;
    if (drop[-2].site.route != CHECK_VARIABLE || copy->site.op != OP_dup) return;
    if (copy->hands_back || drop->hands_back || drop->is_target || drop[-2].is_target) return;
    copy->site.route = drop->site.route = NOTHING;
    copy->pushed = drop->site.operands = 0;
}

static bool decode_all(Planner *p, Position *positions, bool enters_loops) {
    const JSFunctionBytecode *b = p->b;
    UnitKind kind = p->unit.kind;
    int loop_depth = 0;
    bool follows_suspension = true;
    FOR_EACH_INSTRUCTION(pc, b) {
        Position *position = &positions[pc - b->byte_code_buf];
        Draft *first = position->first = &p->drafts[p->draft_count];
        bool is_loop_entry = enters_loops && position->is_loop_head;
        if (is_loop_entry) add_draft(p, pc, OP_nop, LOOP_HEAD, 0, 0);
        if (*pc == OP_add_loc && position->is_target) return false;
        if (!decode_instruction(p, pc)) return false;

        loop_depth += position->loops_starting;
        bool is_outside = kind == LOOPS_ONLY && !loop_depth;
        if (is_outside || (kind != WHOLE_CALL && (suspends(*pc) || ends_activation(*pc))))
            for (Draft *d = first + is_loop_entry; d < p->drafts + p->draft_count; d++) d->hands_back = true;
        first->is_target = position->is_target;
        first->is_entry = is_loop_entry || (kind != WHOLE_CALL && follows_suspension && !is_outside);
        follows_suspension = suspends(*pc);
        remove_copy_for_assignment(p);
    }
    return true;
}

/* `enters_loops` lets the interpreter come in at the head of each loop. */
static bool decode(Planner *p, bool enters_loops) {
    const JSFunctionBytecode *b = p->b;
    size_t instructions = 0;
    FOR_EACH_INSTRUCTION(pc, b) instructions++;
    p->drafts = calloc(instructions, MAX_DRAFTS_PER_INSTRUCTION * sizeof *p->drafts);
    Position *positions = calloc(b->byte_code_len + 1, sizeof *positions);
    bool is_decoded = p->drafts && positions && (find_labels(b, positions), decode_all(p, positions, enters_loops));
    if (is_decoded) {
        FOR_EACH_DRAFT(d, p) {
            const uint8_t *label = label_of(d->site.pc);
            bool is_last = d + 1 == p->drafts + p->draft_count || d[1].site.pc != d->site.pc;
            if (label && is_last) d->target = positions[label - b->byte_code_buf].first;
            /* An exception that is thrown into a coroutine is caught by the interpreter. */
            if (d->site.op == OP_catch && p->unit.kind == COROUTINE) d->target->is_entry = true;
        }
    }
    free(positions);
    return is_decoded;
}
