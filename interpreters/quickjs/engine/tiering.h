/* Finds what is hot, under a host that compiles while the program runs.
 *
 * Calls and branches add to a function's heat. Once it is hot, its next call asks for its code. An activation that gets
 * hot by itself asks for the function's loops, which the interpreter enters at their heads. */

/* A report is two calls to the host, so it is made for so many calls and branches at once. */
enum { MAX_REPORT_PERIOD = 512, MAX_BRANCH_PERIOD = 64 };

static uint32_t unreported;

void compiler_start_tiering(void) {
    tier_threshold = rufus_tier_threshold();
    if (!tier_threshold) return;
    branch_period = min_uint32(tier_threshold, MAX_BRANCH_PERIOD);
    program_traits.is_open = true;
    pattern_start_tiering(tier_threshold);
}

/* Makes the request if it is new. A report takes all events since the last one for those of the function that is
 * running, as a sampling profiler does. */
static void note_hot(JSFunctionBytecode *b, UnitKind kind, uint32_t events) {
    bool is_new = !(kind == WHOLE_CALL ? b->compiled.call_request : b->compiled.resume_request);
    if (is_new) request_unit(b, kind);
    if ((unreported += events) < min_uint32(tier_threshold, MAX_REPORT_PERIOD) && !is_new) return;
    rufus_tier_poll();
    rufus_tier_count(kind == WHOLE_CALL ? &b->compiled.entry : &b->compiled.resume, unreported);
    unreported = 0;
}

OUTLINE void count_call(JSFunctionBytecode *b) {
    if (b->compiled.heat < tier_threshold) b->compiled.heat++;
    if (b->compiled.heat < tier_threshold) return;
    if (b->func_kind == JS_FUNC_NORMAL) note_hot(b, WHOLE_CALL, 1);
    else if (!b->compiled.resume && !likely_runs_once(b)) note_hot(b, COROUTINE, 1);
}

OUTLINE void count_branches(JSFunctionBytecode *b, int reports) {
    if (!tier_threshold || b->compiled.resume) return;
    if (b->compiled.heat < tier_threshold) b->compiled.heat += branch_period;
    if ((uint32_t)reports >= tier_threshold / branch_period)
        note_hot(b, b->func_kind == JS_FUNC_NORMAL || likely_runs_once(b) ? LOOPS_ONLY : COROUTINE, branch_period);
    else if (b->compiled.call_request) note_hot(b, WHOLE_CALL, branch_period);
}
