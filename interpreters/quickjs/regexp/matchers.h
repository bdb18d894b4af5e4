/* The functions that run QuickJS's matcher: as it is, and with a plan. */

OUTLINE intptr_t match_unplanned(REExecContext *s, uint8_t **capture, const uint8_t *pc, const uint8_t *at) {
    return lre_exec_backtrack(s, capture, pc, at, NULL, s);
}

typedef intptr_t (*Matcher)(REExecContext *s, uint8_t **capture, const uint8_t *at, const Plan *plan, int is_wide);

/* What rufus specializes, to its last two arguments. */
static intptr_t match_planned(REExecContext *whole, uint8_t **capture, const uint8_t *at, const Plan *plan,
                              int is_wide) {
    __builtin_assume(plan);
    REExecContext s;
    s.cbuf = whole->cbuf;
    s.cbuf_end = whole->cbuf_end;
    s.cbuf_type = is_wide ? 1 + plan->is_unicode : 0;
    s.capture_count = plan->capture_count;
    s.is_unicode = plan->is_unicode;
    s.stack_buf = whole->stack_buf;
    s.stack_size = whole->stack_size;
    rufus_push_context((uintptr_t)plan->start);
    return lre_exec_backtrack(&s, capture, plan->start, at, plan, whole);
}
