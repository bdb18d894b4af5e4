/* Finds what is hot, under a host that compiles while the program runs.
 *
 * Calls and branches add to a function's heat. Once it is hot, its next call asks for its code. An activation that gets
 * hot by itself asks for the function's loops, which the interpreter enters at their heads. */

/* A poll is a call to the host, so it is made only once in so many hot calls and reports of branches. */
enum { POLL_INTERVAL = 64, MAX_BRANCH_PERIOD = 64 };

static uint32_t until_poll;

void compiler_start_tiering(void) {
    tier_threshold = rufus_tier_threshold();
    if (!tier_threshold) return;
    branch_period = min_uint32(tier_threshold, MAX_BRANCH_PERIOD);
    program_traits.is_open = true;
    pattern_start_tiering(tier_threshold);
}

static void request_hot(JSFunctionBytecode *b, UnitKind kind) {
    bool is_new = !(kind == WHOLE_CALL ? b->compiled.call_request : b->compiled.resume_request);
    if (is_new) request_unit(b, kind);
    if (!is_new && until_poll--) return;
    until_poll = min_uint32(tier_threshold, POLL_INTERVAL) - 1;
    rufus_tier_poll();
}

OUTLINE void count_call(JSFunctionBytecode *b) {
    if (b->compiled.heat < tier_threshold) b->compiled.heat++;
    if (b->compiled.heat < tier_threshold) return;
    if (b->func_kind == JS_FUNC_NORMAL) request_hot(b, WHOLE_CALL);
    else if (!b->compiled.resume && !likely_runs_once(b)) request_hot(b, COROUTINE);
}

OUTLINE void count_branches(JSFunctionBytecode *b, int reports) {
    if (!tier_threshold || b->compiled.resume) return;
    if (b->compiled.heat < tier_threshold) b->compiled.heat += branch_period;
    if ((uint32_t)reports < tier_threshold / branch_period) return;
    request_hot(b, b->func_kind == JS_FUNC_NORMAL || likely_runs_once(b) ? LOOPS_ONLY : COROUTINE);
}
