/* Included above QuickJS's matcher, which the patch gives a plan as an argument. With none, it is the stock matcher. */

static intptr_t run_matcher(REExecContext *s, uint8_t **capture, const uint8_t *pc, const uint8_t *at,
                            Pattern *pattern);

INLINE const Node *node_at(const Plan *plan, const uint8_t *pc) { return &plan->nodes[pc - plan->code]; }

INLINE bool may_start(const Plan *plan, const uint8_t *pc, uint32_t symbol) {
    uint32_t set = node_at(plan, pc)->first_set;
    return set == ALL_SYMBOLS || plan->planes[set / SETS_PER_PLANE][symbol] & 1 << set % SETS_PER_PLANE;
}

INLINE bool tests_one_character(int op) {
    return (op >= REOP_char && op <= REOP_not_space) || (op >= REOP_range && op <= REOP_range32_i);
}

INLINE bool is_split(int op) { return op == REOP_split_goto_first || op == REOP_split_next_first; }

INLINE const uint8_t *after_instruction(const uint8_t *pc) {
    switch (*pc) {
    case REOP_range:
    case REOP_range_i: return pc + 3 + 4 * get_u16(pc + 1);
    case REOP_range32:
    case REOP_range32_i: return pc + 3 + 8 * get_u16(pc + 1);
    case REOP_back_reference ... REOP_backward_back_reference_i: return pc + 2 + pc[1];
    default: return pc + RUFUS_CONST(reopcode_info[*pc].size);
    }
}

/* Each jump has its distance in its last four bytes. */
INLINE const uint8_t *jump_target(const uint8_t *pc) {
    const uint8_t *next = after_instruction(pc);
    return next + get_i32(next - 4);
}

/* The choice of a split that is tried first, or the other one. */
INLINE const uint8_t *choice_of(const uint8_t *split, bool is_first) {
    return (*split == REOP_split_goto_first) == is_first ? jump_target(split) : after_instruction(split);
}

typedef enum { UNHANDLED, DONE, NO_MATCH } Outcome;

INLINE Outcome go_to(const uint8_t **pc, const uint8_t *next) {
    *pc = next;
    return DONE;
}

/* A choice that cannot start with the next symbol is neither tried nor remembered. */
INLINE Outcome split_on(const Plan *plan, const uint8_t **pc, uint32_t symbol, bool is_wide) {
    const uint8_t *first = choice_of(*pc, true), *second = choice_of(*pc, false);
    if (!may_start(plan, first, symbol)) return go_to(pc, second);
    if (!is_wide && node_at(plan, *pc)->is_decided) return go_to(pc, first);
    return may_start(plan, second, symbol) ? UNHANDLED : go_to(pc, first);
}

INLINE Outcome try_shortcut(const Plan *plan, const uint8_t **pc, const uint8_t **at, const REExecContext *s) {
    int op = **pc;
    if (!is_split(op) && !tests_one_character(op)) return UNHANDLED;
    if (*at >= s->cbuf_end) return is_split(op) ? split_on(plan, pc, END_SYMBOL, false) : NO_MATCH;
    uint32_t unit = s->cbuf_type ? *(const uint16_t *)*at : **at;
    if (unit >= WIDE_SYMBOL) {
        if (is_split(op)) return split_on(plan, pc, WIDE_SYMBOL, true);
        return may_start(plan, *pc, WIDE_SYMBOL) ? UNHANDLED : NO_MATCH;
    }
    if (is_split(op)) return split_on(plan, pc, unit, false);
    if (op == REOP_char ? unit != get_u16(*pc + 1) : op != REOP_any && !may_start(plan, *pc, unit)) return NO_MATCH;
    *at += s->cbuf_type ? 2 : 1;
    return go_to(pc, after_instruction(*pc));
}

#define FETCH()                                              \
    if (plan) {                                              \
        rufus_update_context((uintptr_t)pc);                 \
        Outcome outcome = try_shortcut(plan, &pc, &cptr, s); \
        if (outcome == DONE) continue;                       \
        if (outcome == NO_MATCH) goto no_match;              \
    }                                                        \
    const uint8_t *instruction = pc;                         \
    opcode = *pc++

/* All failures share one context, which no pc is. */
#define BACKTRACK() if (plan) rufus_update_context((uintptr_t)plan)

/* The pc has come off the stack. */
#define RESUME()                               \
    if (plan && !plan->resume_count) return 0; \
    if (plan)                                  \
        pc = plan->resume_points[rufus_specialize_value(node_at(plan, pc)->resume_point, 0, plan->resume_count - 1)]

/* So has that after a lookahead, but it is the next one. */
#define RESUME_AFTER_LOOKAHEAD() pc = instruction + 1

/* With a plan, `s` is a copy of `whole` that LLVM keeps in locals, so that rufus knows its constants. */
#define stack_realloc(s, count) ({                                          \
    if (plan) rufus_cold();                                                 \
    int has_failed_ = stack_realloc(whole, count);                          \
    (s)->stack_buf = whole->stack_buf, (s)->stack_size = whole->stack_size; \
    has_failed_;                                                            \
})

#define lre_poll_timeout(s) (plan ? 0 : lre_poll_timeout(whole))
