/* The table of patterns, by their bytecode. One that is built at run time finds the matchers of an equal literal or of
 * a profile's key here, and keeps its plan from one RegExp object to the next. */

/* A pattern is planned once its runs have cost about as much as that does. A run counts 1, and 1 more for each so many
 * characters. */
enum { RUNS_BEFORE_PLANNING = 32, CHARACTERS_PER_RUN = 256 };

/* Patterns that nothing uses are freed once there are so many. */
enum { MAX_IDLE_PATTERNS = 256, BUCKETS = 1024 };

/* Under a host that tiers, a pattern that waits for its matcher polls once in so many runs. A run counts as
 * several turns of a loop. */
enum { POLL_INTERVAL = 64, EVENTS_PER_RUN = 8 };

typedef struct {
    Matcher matcher;
    char *name; /* NULL until it is requested. */
    uint32_t runs;
    rufus_request_t request;
    rufus_arg_t args[6];
} Compiled;

struct Pattern {
    Pattern *next;
    uint32_t users, runs, size;
    bool is_planned;
    Plan *plan;
    Compiled compiled[2]; /* For narrow characters, and for wide ones. */
    uint8_t bytecode[];
};

static struct {
    Pattern *buckets[BUCKETS];
    uint32_t idle, tier_threshold;
} patterns;

void pattern_start_tiering(uint32_t threshold) { patterns.tier_threshold = threshold; }

static void free_pattern(Pattern *pattern) {
    for (Compiled *compiled = pattern->compiled; compiled < endof(pattern->compiled); compiled++) {
        if (!compiled->name) continue;
        rufus_cancel(&compiled->request);
        rufus_tier_forget(&compiled->matcher);
        free(compiled->name);
    }
    free(pattern->plan);
    free(pattern);
}

void pattern_release(Pattern *released) {
    if (--released->users || ++patterns.idle <= MAX_IDLE_PATTERNS) return;
    for (Pattern **bucket = patterns.buckets; bucket < endof(patterns.buckets); bucket++) {
        for (Pattern **link = bucket, *pattern; (pattern = *link);) {
            if (pattern->users) link = &pattern->next;
            else *link = pattern->next, free_pattern(pattern);
        }
    }
    patterns.idle = 0;
}

/* The flags that the matcher needs are `u`, `v` and `y`. The first two bytes say no more. */
static uint16_t matching_flags(const uint8_t *bytecode) {
    return lre_get_flags(bytecode) & (LRE_FLAG_UNICODE | LRE_FLAG_UNICODE_SETS | LRE_FLAG_STICKY);
}

Pattern *pattern_acquire(const uint8_t *bytecode) {
    enum { START = RE_HEADER_CAPTURE_COUNT };
    uint32_t size = RE_HEADER_LEN + get_u32(bytecode + RE_HEADER_BYTECODE_LEN), hash = 0;
    for (uint32_t n = START; n < size; n++) hash = hash * 31 + bytecode[n];
    Pattern **bucket = &patterns.buckets[hash % BUCKETS], *pattern;
    for (pattern = *bucket; pattern; pattern = pattern->next) {
        if (pattern->size != size || matching_flags(pattern->bytecode) != matching_flags(bytecode)) continue;
        if (memcmp(pattern->bytecode + START, bytecode + START, size - START)) continue;
        patterns.idle -= !pattern->users++;
        return pattern;
    }
    pattern = malloc(sizeof *pattern + size);
    if (!pattern) return NULL;
    *pattern = (Pattern){.next = *bucket, .users = 1, .size = size};
    memcpy(pattern->bytecode, bytecode, size);
    return *bucket = pattern;
}

static void plan_once(Pattern *pattern) {
    if (!pattern->is_planned) pattern->plan = plan_pattern(pattern->bytecode);
    pattern->is_planned = true;
}

static void request_matcher(Pattern *pattern, bool is_wide, const char *source) {
    enum { MAX_NAME = 100 };
    Compiled *compiled = &pattern->compiled[is_wide];
    if (!pattern->plan || compiled->name || !(compiled->name = malloc(MAX_NAME))) return;
    snprintf(compiled->name, MAX_NAME, "%sregexp /%s/", is_wide ? "wide " : "", source);
    const rufus_arg_t args[] = {
        rufus_arg_name(compiled->name), rufus_arg_runtime(), rufus_arg_runtime(), rufus_arg_runtime(),
        rufus_arg_memory(pattern->plan, pattern->plan->size), rufus_arg_i32(is_wide),
    };
    memcpy(compiled->args, args, sizeof args);
    rufus_request(&compiled->request, (rufus_func_t *)&compiled->matcher, (rufus_func_t)match_planned, compiled->args,
                  countof(args));
}

void pattern_request(Pattern *pattern, const char *source) {
    pattern->users++;
    plan_once(pattern);
    request_matcher(pattern, false, source);
    request_matcher(pattern, true, source);
}

bool pattern_count_run(Pattern *pattern, uint32_t length, bool is_wide) {
    Compiled *compiled = &pattern->compiled[is_wide];
    if (compiled->matcher) return false;
    uint32_t threshold = patterns.tier_threshold;
    if (threshold && ++compiled->runs >= threshold) {
        plan_once(pattern);
        request_matcher(pattern, is_wide, "...");
        if ((compiled->runs - threshold) % POLL_INTERVAL == 0) {
            rufus_tier_poll();
            rufus_tier_count(&compiled->matcher, POLL_INTERVAL * EVENTS_PER_RUN);
        }
    }
    if (pattern->is_planned || (pattern->runs += 1 + length / CHARACTERS_PER_RUN) < RUNS_BEFORE_PLANNING) return false;
    plan_once(pattern);
    return true;
}

static intptr_t run_matcher(REExecContext *s, uint8_t **capture, const uint8_t *pc, const uint8_t *at,
                            Pattern *pattern) {
    if (!pattern || !pattern->plan) return match_unplanned(s, capture, pc, at);
    bool is_wide = s->cbuf_type;
    Matcher matcher = pattern->compiled[is_wide].matcher;
    return (matcher ? matcher : match_planned)(s, capture, at, pattern->plan, is_wide);
}
