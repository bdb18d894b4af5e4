/* Included at the end of QuickJS's interpreter, to undo what modes.h has redefined. */
#pragma pop_macro("unlikely")
#undef js_dup
#undef JS_FreeValue
#undef js_poll_interrupts
#undef js_add_slow
#undef js_binary_arith_slow
#undef js_binary_logic_slow
#undef js_not_slow
#undef js_post_inc_slow
#undef js_relational_slow
#undef js_shr_slow
#undef js_unary_arith_slow
