/* Asks rufus for the functions of a program. */

/* A longer function is taken to run once if it is the top level of a file, or if it makes so many closures, as the
 * wrapper of a bundled module does. Only its loops are compiled. */
enum { LONG_FUNCTION_BYTES = 4000, MANY_CLOSURES = 32 };

static bool likely_runs_once(const JSFunctionBytecode *b) {
    int closures = 0;
    for (int n = 0; n < b->cpool_count; n++) closures += tag_of(b->cpool[n]) == JS_TAG_FUNCTION_BYTECODE;
    return b->byte_code_len > LONG_FUNCTION_BYTES && (b->func_name == JS_ATOM__eval_ || closures >= MANY_CLOSURES);
}

/* As in `app.js:12:5 parse`. Returns NULL if memory is out. */
static char *request_name(const JSFunctionBytecode *b, UnitKind kind) {
    char file[256], function[ATOM_GET_STR_BUF_SIZE], name[sizeof file + sizeof function + 32];
    snprintf(name, sizeof name, "%s:%d:%d%s%s%s", JS_AtomGetStr(realm.ctx, file, sizeof file, b->filename), b->line_num,
             b->col_num, b->func_name ? " " : "",
             b->func_name ? JS_AtomGetStr(realm.ctx, function, sizeof function, b->func_name) : "",
             kind == LOOPS_ONLY ? " (loops)" : "");
    return strdup(name);
}

/* A function that cannot be planned gets a request with no unit, and stays interpreted. */
static void request_unit(JSFunctionBytecode *b, UnitKind kind) {
    Request **link = kind == WHOLE_CALL ? &b->compiled.call_request : &b->compiled.resume_request;
    Request *request = *link ? NULL : calloc(1, sizeof *request);
    if (!request) return;
    *link = request;
    request->name = request_name(b, kind);
    request->unit = request->name ? plan_unit(b, kind) : NULL;
    if (!request->unit && kind != LOOPS_ONLY && !tier_threshold)
        rufus_warn(&request->warning, "this function stays interpreted, since it could not be analyzed", request->name);
    if (!request->unit) return;
    request->args[GLOBAL_UNIT] = rufus_arg_memory(request->unit, unit_size(request->unit));
    request->args[GLOBAL_PROVISIONAL] = rufus_arg_provisional();
    request->args[GLOBALS] = rufus_arg_name(request->name);
    Entry *slot = kind == WHOLE_CALL ? &b->compiled.entry : &b->compiled.resume;
    rufus_request(&request->request, (rufus_func_t *)slot, (rufus_func_t)run_compiled, request->args, GLOBALS + 1);
    request->request.num_globals = GLOBALS;
}

static void free_request(Request *request) {
    if (!request) return;
    if (request->unit) {
        rufus_cancel(&request->request);
        rufus_tier_forget(request->request.slot);
        /* Some of its caches may be in the list. */
        empty_listed_caches();
        free(request->unit->caches);
    }
    free(request->unit);
    free(request->name);
    free(request);
}

static void forget_function(JSFunctionBytecode *b) {
    free_request(b->compiled.call_request);
    free_request(b->compiled.resume_request);
}

/* The bytecode of a literal follows its source among the constants. */
static void request_literals(const JSFunctionBytecode *b) {
    for (int n = 1; n < b->cpool_count; n++)
        if (is_flat_string(b->cpool[n]) && JS_VALUE_GET_STRING(b->cpool[n])->kind == JS_STRING_KIND_INDIRECT)
            request_regexp(JS_VALUE_GET_STRING(b->cpool[n]), b->cpool[n - 1]);
}

#define FOR_EACH_FUNCTION(b)                                                                       \
    for (JSFunctionBytecode *b = next_function(&realm.rt->gc_obj_list); b; b = next_function(&b->header.link))

static JSFunctionBytecode *next_function(struct list_head *after) {
    for (struct list_head *link = after->next; link != &realm.rt->gc_obj_list; link = link->next) {
        JSGCObjectHeader *object = list_entry(link, JSGCObjectHeader, link);
        if (JS_GC_TYPE(object) == JS_GC_OBJ_TYPE_FUNCTION_BYTECODE) return (JSFunctionBytecode *)object;
    }
    return NULL;
}

void compiler_request_all(void) {
    /* The time of the build stays out of the snapshot. compiler_refresh makes both again. */
    realm.ctx->time_origin = 0;
    JS_SetPropertyStr(realm.ctx, realm.ctx->global_obj, "performance", JS_UNDEFINED);
    JS_RunGC(realm.rt);
    realm.rt->malloc_gc_threshold = next_gc_threshold(realm.rt->malloc_state.malloc_size);
    FOR_EACH_FUNCTION(b) note_program_traits(b);
    FOR_EACH_FUNCTION(b) {
        request_unit(b, likely_runs_once(b) ? LOOPS_ONLY : b->func_kind == JS_FUNC_NORMAL ? WHOLE_CALL : COROUTINE);
        request_literals(b);
    }
    request_saved_patterns();
    return_kept_blocks(realm.rt);
    clear_free_memory();
}
