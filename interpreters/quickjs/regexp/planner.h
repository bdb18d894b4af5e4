/* Makes the plan of a pattern. It finds the FIRST set of each instruction, as a parser generator does for a rule, by a
 * backward data-flow analysis. In `[a-z]*;` the loop's body starts with a letter and its exit with `;`, so the next
 * character decides the split, and the matcher keeps nothing to backtrack to. */

/* Beside the symbols, a set says whether the match can start anywhere but at the start of the subject. */
enum { PAST_START = SYMBOLS, SET_WORDS = PAST_START / 64 + 1 };

typedef struct {
    uint64_t words[SET_WORDS];
} Set;

/* Longer patterns get no plan, so that a Node can number their sets and resume points. */
enum { MAX_INSTRUCTIONS = 1 << 14 };

/* The search for a match is `split_goto_first`, `any` and `goto`, before the pattern itself. */
enum { SEARCH_LOOP_BYTES = 11 };

typedef struct {
    const uint8_t *code, *end;
    bool is_unicode;
    uint32_t count, set_count, resume_count;
    const uint8_t **instructions, **resume_points;
    uint16_t *number_at; /* Of the instruction at each offset. */
    Set *first, *sets;   /* For each instruction; and the distinct ones that the matcher needs. */
    Node *nodes;
} Planner;

INLINE bool has(const Set *set, uint32_t member) { return set->words[member / 64] >> member % 64 & 1; }
INLINE void add(Set *set, uint32_t member) { set->words[member / 64] |= 1ull << member % 64; }

static Set everything(void) {
    Set set = {0};
    for (uint32_t member = 0; member <= PAST_START; member++) add(&set, member);
    return set;
}

static Set either(Set a, Set b) {
    for (int n = 0; n < SET_WORDS; n++) a.words[n] |= b.words[n];
    return a;
}

static Set both(Set a, Set b) {
    for (int n = 0; n < SET_WORDS; n++) a.words[n] &= b.words[n];
    return a;
}

static Set first_at(const Planner *p, const uint8_t *pc) { return p->first[p->number_at[pc - p->code]]; }

static bool may_accept_wide(const uint8_t *pc) {
    if (*pc == REOP_char) return get_u16(pc + 1) >= WIDE_SYMBOL;
    return *pc != REOP_range || get_u16(after_instruction(pc) - 2) >= WIDE_SYMBOL;
}

/* Asks the matcher about each character, so that no test is written twice. Returns false if memory is out. */
static bool find_accepted(const Planner *p, const uint8_t *pc, Set *accepted) {
    add(accepted, PAST_START);
    if (may_accept_wide(pc)) add(accepted, WIDE_SYMBOL);
    if (*pc == REOP_char) return add(accepted, min_int(get_u16(pc + 1), WIDE_SYMBOL)), true;
    size_t size = after_instruction(pc) - pc;
    uint8_t *test = malloc(size + 1), character;
    if (!test) return false;
    memcpy(test, pc, size);
    test[size] = REOP_match;
    REExecContext s = {.cbuf = &character, .cbuf_end = &character + 1, .is_unicode = p->is_unicode};
    s.stack_buf = s.static_stack_buf;
    for (uint32_t symbol = 0; symbol < WIDE_SYMBOL; symbol++)
        if (character = symbol, match_unplanned(&s, NULL, test, &character) == 1) add(accepted, symbol);
    free(test);
    return true;
}

static Set first_of(const Planner *p, const uint8_t *pc, Set all) {
    const uint8_t *next = after_instruction(pc);
    Set set = {0};
    switch (*pc) {
    case REOP_goto: return first_at(p, jump_target(pc));
    case REOP_split_goto_first:
    case REOP_split_next_first:
    case REOP_loop ... REOP_loop_check_adv_split_next_first:
        return either(first_at(p, next), first_at(p, jump_target(pc)));
    case REOP_lookahead: return both(first_at(p, next), first_at(p, jump_target(pc)));
    case REOP_negative_lookahead: return first_at(p, jump_target(pc));
    case REOP_line_start:
        set = first_at(p, next);
        set.words[PAST_START / 64] &= ~(1ull << PAST_START % 64);
        return set;
    case REOP_line_end_m: add(&set, '\n'), add(&set, '\r'), add(&set, WIDE_SYMBOL); __attribute__((fallthrough));
    case REOP_line_end: return add(&set, END_SYMBOL), add(&set, PAST_START), both(set, first_at(p, next));
    case REOP_line_start_m:
    case REOP_save_start ... REOP_save_reset:
    case REOP_set_i32 ... REOP_not_word_boundary_i:
    case REOP_set_char_pos:
    case REOP_check_advance: return first_at(p, next);
    default: return all;
    }
}

static bool find_first_sets(Planner *p) {
    for (uint32_t n = 0; n < p->count; n++)
        if (tests_one_character(*p->instructions[n]) && !find_accepted(p, p->instructions[n], &p->first[n]))
            return false;
    Set all = everything();
    for (bool has_changed = true; has_changed;) {
        has_changed = false;
        for (uint32_t n = p->count; n--;) {
            if (tests_one_character(*p->instructions[n])) continue;
            Set set = first_of(p, p->instructions[n], all);
            has_changed |= memcmp(&set, &p->first[n], sizeof set) != 0;
            p->first[n] = set;
        }
    }
    return true;
}

/* ---- Nodes ---- */

static void record_first_set(Planner *p, const uint8_t *pc) {
    Set set = first_at(p, pc);
    add(&set, PAST_START);
    uint32_t number = 0;
    while (number < p->set_count && memcmp(&p->sets[number], &set, sizeof set)) number++;
    if (number == p->set_count) p->sets[p->set_count++] = set;
    p->nodes[pc - p->code].first_set = number;
}

static void record_resume_point(Planner *p, const uint8_t *pc) {
    Node *node = &p->nodes[pc - p->code];
    if (p->resume_count && p->resume_points[node->resume_point] == pc) return;
    node->resume_point = p->resume_count;
    p->resume_points[p->resume_count++] = pc;
}

static bool always_matches(const uint8_t *pc) {
    while (*pc == REOP_save_start || *pc == REOP_save_end || (*pc == REOP_goto && jump_target(pc) > pc))
        pc = *pc == REOP_goto ? jump_target(pc) : after_instruction(pc);
    return *pc == REOP_match;
}

/* No narrow symbol starts both choices; or the first is one more turn of a greedy loop after which nothing can fail. */
static bool is_decided(const Planner *p, const uint8_t *split) {
    const uint8_t *first = choice_of(split, true), *second = choice_of(split, false);
    if (tests_one_character(*first) && always_matches(second)) {
        const uint8_t *next = after_instruction(first);
        if ((*next == REOP_goto ? jump_target(next) : next) == split) return true;
    }
    Set common = both(first_at(p, first), first_at(p, second));
    for (int n = 0; n < WIDE_SYMBOL / 64; n++)
        if (common.words[n]) return false;
    return !has(&common, END_SYMBOL);
}

static void fill_nodes(Planner *p) {
    p->sets[p->set_count++] = everything();
    for (uint32_t n = 0; n < p->count; n++) {
        const uint8_t *pc = p->instructions[n];
        if (tests_one_character(*pc)) {
            record_first_set(p, pc);
        } else if (is_split(*pc)) {
            record_first_set(p, choice_of(pc, true));
            record_first_set(p, choice_of(pc, false));
            record_resume_point(p, choice_of(pc, false));
            p->nodes[pc - p->code].is_decided = is_decided(p, pc);
        } else if (*pc >= REOP_loop_split_goto_first && *pc <= REOP_loop_check_adv_split_next_first) {
            bool is_greedy = *pc == REOP_loop_split_goto_first || *pc == REOP_loop_check_adv_split_goto_first;
            record_resume_point(p, is_greedy ? after_instruction(pc) : jump_target(pc));
        } else if (*pc == REOP_negative_lookahead) {
            record_resume_point(p, jump_target(pc));
        }
    }
}

/* The plan is one block, with its own copy of the code. */
static Plan *lay_out(const Planner *p, const uint8_t *bytecode) {
    size_t code_size = p->end - p->code, plane_count = (p->set_count + SETS_PER_PLANE - 1) / SETS_PER_PLANE;
    size_t size = sizeof(Plan) + p->resume_count * sizeof(uint8_t *) + code_size * (sizeof(Node) + 1) +
                  plane_count * sizeof(Plane);
    Plan *plan = calloc(1, size);
    if (!plan) return NULL;
    const uint8_t **resume_points = (const uint8_t **)(plan + 1);
    Node *nodes = memcpy(resume_points + p->resume_count, p->nodes, code_size * sizeof(Node));
    Plane *planes = (Plane *)(nodes + code_size);
    const uint8_t *code = memcpy(planes + plane_count, p->code, code_size);
    for (uint32_t n = 0; n < p->resume_count; n++) resume_points[n] = code + (p->resume_points[n] - p->code);
    for (uint32_t set = 0; set < p->set_count; set++)
        for (uint32_t symbol = 0; symbol < SYMBOLS; symbol++)
            planes[set / SETS_PER_PLANE][symbol] |= has(&p->sets[set], symbol) << set % SETS_PER_PLANE;

    const uint8_t *start = code;
    if (!(lre_get_flags(bytecode) & LRE_FLAG_STICKY)) {
        Set first = first_at(p, p->code + SEARCH_LOOP_BYTES);
        if (!has(&first, PAST_START)) start += SEARCH_LOOP_BYTES;
    }
    *plan = (Plan){code, start, nodes, planes, resume_points, p->resume_count, lre_get_capture_count(bytecode), size,
                   p->is_unicode};
    return plan;
}

/* Returns NULL if the pattern is too long, or memory is out. */
static Plan *plan_pattern(const uint8_t *bytecode) {
    size_t code_size = get_u32(bytecode + RE_HEADER_BYTECODE_LEN);
    Planner p = {.code = bytecode + RE_HEADER_LEN, .end = bytecode + RE_HEADER_LEN + code_size};
    p.is_unicode = lre_get_flags(bytecode) & (LRE_FLAG_UNICODE | LRE_FLAG_UNICODE_SETS);
    for (const uint8_t *pc = p.code; pc < p.end; pc = after_instruction(pc)) p.count++;
    if (p.count > MAX_INSTRUCTIONS) return NULL;
    p.instructions = calloc(2 * p.count, sizeof *p.instructions);
    p.first = calloc(2 * p.count + 1, sizeof *p.first);
    p.number_at = calloc(code_size, sizeof *p.number_at);
    p.nodes = calloc(code_size, sizeof *p.nodes);
    Plan *plan = NULL;
    if (p.instructions && p.first && p.number_at && p.nodes) {
        p.resume_points = p.instructions + p.count;
        p.sets = p.first + p.count;
        uint32_t n = 0;
        for (const uint8_t *pc = p.code; pc < p.end; pc = after_instruction(pc))
            p.instructions[p.number_at[pc - p.code] = n++] = pc;
        if (find_first_sets(&p)) {
            fill_nodes(&p);
            plan = lay_out(&p, bytecode);
        }
    }
    free(p.instructions);
    free(p.first);
    free(p.number_at);
    free(p.nodes);
    return plan;
}
