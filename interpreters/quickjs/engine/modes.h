/* Included at the top of QuickJS's interpreter, which the patch renames to `execute`. It redefines the macros of the
 * loop so that one body serves each Mode. modes_end.h undoes that. */

#define BEGIN()                                                          \
    int branches_left = 0, reports = 0;                                  \
    if (mode == COMPILED) {                                              \
        /* The handlers' stores to `sf` go to a local, and so vanish. */ \
        b = run->unit->function;                                         \
        ctx = caller_ctx;                                                \
        goto restart;                                                    \
    }                                                                    \
    if (mode == CALCULATING) {                                           \
        ctx = caller_ctx;                                                \
        sp = step->window + step->operands;                              \
        goto restart;                                                    \
    }                                                                    \
    if (mode == STEPPING) {                                              \
        ctx = caller_ctx;                                                \
        sf = rt->current_stack_frame;                                    \
        func_obj = sf->cur_func;                                         \
        p = JS_VALUE_GET_OBJ(func_obj);                                  \
        b = p->u.func.function_bytecode;                                 \
        var_refs = p->u.func.var_refs;                                   \
        arg_buf = sf->arg_buf;                                           \
        var_buf = step->var_buf;                                         \
        stack_buf = step->window;                                        \
        sp = stack_buf + step->operands;                                 \
        goto restart;                                                    \
    }

/* At the start, after a suspension, at a handler, and now and then after a branch, compiled code may take over. */
#define RESTART()                                                                        \
    if (0) {                                                                             \
    report:                                                                              \
        count_branches(b, ++reports);                                                    \
    }                                                                                    \
    if (mode == INTERPRETED) {                                                           \
        branches_left = b->compiled.resume ? 0 : branch_period;                          \
        int point = b->compiled.resume ? find_entry_point(b, pc) : -1;                   \
        if (point >= 0) {                                                                \
            bool has_thrown = !resume_compiled(point, this_obj, new_target, argc, argv); \
            pc = sf->cur_pc;                                                             \
            sp = sf->cur_sp;                                                             \
            sf->cur_sp = NULL;                                                           \
            if (has_thrown) goto exception;                                              \
        }                                                                                \
    }

#undef SWITCH
#define SWITCH(pc)                                                    \
    if (mode == COMPILED) {                                           \
        Outcome outcome = try_shortcut(run);                          \
        if (outcome == EXIT) return run->result;                      \
        if (outcome == DONE) continue;                                \
        sp = run->stack + run->site->depth;                           \
    }                                                                 \
    if (0) {                                                          \
    slow_path:                                                        \
        step_slowly(run);                                             \
        continue;                                                     \
    }                                                                 \
    if (mode == INTERPRETED) {                                        \
        opcode = *pc++;                                               \
    } else {                                                          \
        const Site *site = mode == COMPILED ? run->site : step->site; \
        opcode = site->op;                                            \
        pc = (uint8_t *)site->pc + 1;                                 \
    }                                                                 \
    switch (opcode)

/* The second label only takes the colon that follows. */
#undef CASE
#define CASE(op)                                                            \
    case op:                                                                \
        if (mode > STEPPING && !has_compiled_handler(op)) __builtin_trap(); \
    case 256 + op

#undef DEFAULT
#define DEFAULT                                \
    default:                                   \
        if (mode > STEPPING) __builtin_trap(); \
    case 256 + OP_COUNT

/* A step returns whether it has jumped. */
#undef BREAK
#define BREAK {                                                                                     \
    if (mode == STEPPING) return js_bool(pc != step->site->pc + instruction_size(*step->site->pc)); \
    if (mode == CALCULATING) return step->window[0];                                                \
    if (mode == COMPILED) run->site++;                                                              \
    break;                                                                                          \
}

#pragma push_macro("unlikely")
#undef unlikely
#define unlikely(condition) (__builtin_expect(!!(condition), 0) && (mode == COMPILED ? rufus_cold() : (void)0, true))

#define js_dup(value) (mode == COMPILED ? retain(value) : js_dup(value))
#define JS_FreeValue(ctx, value) (mode == COMPILED ? release(value) : JS_FreeValue(ctx, value))
#define js_poll_interrupts(ctx) ({ if (mode == INTERPRETED && --branches_left < 0) goto report; 0; })

/* A handler calls these before it has changed anything, so a step can start the instruction again. */
#define SLOW_PATH(call) ({ if (mode == COMPILED) goto slow_path; call; })
#define js_add_slow(...) SLOW_PATH(js_add_slow(__VA_ARGS__))
#define js_binary_arith_slow(...) SLOW_PATH(js_binary_arith_slow(__VA_ARGS__))
#define js_binary_logic_slow(...) SLOW_PATH(js_binary_logic_slow(__VA_ARGS__))
#define js_not_slow(...) SLOW_PATH(js_not_slow(__VA_ARGS__))
#define js_post_inc_slow(...) SLOW_PATH(js_post_inc_slow(__VA_ARGS__))
#define js_relational_slow(...) SLOW_PATH(js_relational_slow(__VA_ARGS__))
#define js_shr_slow(...) SLOW_PATH(js_shr_slow(__VA_ARGS__))
#define js_unary_arith_slow(...) SLOW_PATH(js_unary_arith_slow(__VA_ARGS__))
