/* Makes the context, and runs a program in it. */
#include "front.h"

#include <quickjs-libc.h>
#include <stdlib.h>
#include <string.h>

static const char GLOBALS[] =
    "import * as std from 'qjs:std'; import * as os from 'qjs:os';"
    "const { setTimeout, clearTimeout, setInterval, clearInterval } = os;"
    "Object.assign(globalThis, { std, os, setTimeout, clearTimeout, setInterval, clearInterval });";

static int fixed_bytes(void *, uint8_t *bytes, size_t size) {
    for (size_t n = 0; n < size; n++) bytes[n] = rand() >> 8;
    return 0;
}

static void *or_exit(void *allocation) {
    if (!allocation) fputs("quickjs: out of memory\n", stderr), exit(EXIT_FAILURE);
    return allocation;
}

Program *front_open(Seeds seeds, void (*prepare)(JSContext *ctx)) {
    JSRuntimeOptions options = {.version = JS_RUNTIME_OPTIONS_VERSION, .malloc_functions = &front_allocator};
    if (seeds == FIXED_SEEDS) options.random_bytes = fixed_bytes;
    JSRuntime *rt = or_exit(JS_NewRuntime3(&options));
    js_std_init_handlers(rt);
    JS_SetHostPromiseRejectionTracker(rt, js_std_promise_rejection_tracker, NULL);
    Program *program = or_exit(calloc(1, sizeof *program));
    JSContext *ctx = program->ctx = or_exit(JS_NewContext(rt));
    JS_SetContextOpaque(ctx, program);
    if (prepare) prepare(ctx);

    js_init_module_std(ctx, "qjs:std");
    js_init_module_os(ctx, "qjs:os");
    JS_FreeValue(ctx, JS_Eval(ctx, GLOBALS, strlen(GLOBALS), "<globals>", JS_EVAL_TYPE_MODULE));
    JSValue global = JS_GetGlobalObject(ctx);
    front_add_streams(ctx, global);
    front_add_text_codecs(ctx, global);
    JS_FreeValue(ctx, global);
    front_add_loader(program);
    return program;
}

void front_set_arguments(Program *program, int argc, char **argv) {
    JSContext *ctx = program->ctx;
    const char *script = program->files->path;
    JSValue global = JS_GetGlobalObject(ctx), args = JS_NewArray(ctx);
    for (int n = 0; n <= argc; n++) JS_SetPropertyUint32(ctx, args, n, JS_NewString(ctx, n ? argv[n - 1] : script));
    JS_SetPropertyStr(ctx, global, "scriptArgs", args);
    JS_FreeValue(ctx, global);
}

int front_run(Program *program, int argc, char **argv) {
    JSContext *ctx = program->ctx;
    JSValue code = program->files->code;
    front_set_arguments(program, argc, argv);
    if (JS_IsModule(code)) js_module_set_import_meta(ctx, code, false, true);
    return front_finish(program, JS_EvalFunction(ctx, JS_DupValue(ctx, code)), JS_IsModule(code));
}

/* If a promise is rejected, the loop reports it as it does any other that is not handled. */
int front_finish(Program *program, JSValue result, bool is_awaited) {
    JSContext *ctx = program->ctx;
    bool has_failed = JS_IsException(result) || js_std_loop(ctx);
    if (has_failed) js_std_dump_error(ctx);
    if (!has_failed && is_awaited && JS_PromiseState(ctx, result) == JS_PROMISE_PENDING) {
        fprintf(stderr, "quickjs: %s awaits a promise that nothing will settle\n", program->files->path);
        has_failed = true;
    }
    JS_FreeValue(ctx, result);
    return has_failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

void front_close(Program *program) {
    JSRuntime *rt = JS_GetRuntime(program->ctx);
    for (File *file = program->files, *next; file; file = next) {
        next = file->next;
        JS_FreeValue(program->ctx, file->code);
        free(file->path);
        free(file);
    }
    JS_SetDumpFlags(rt, JS_ABORT_ON_LEAKS);
    js_std_free_handlers(rt);
    JS_FreeContext(program->ctx);
    JS_FreeRuntime(rt);
    free(program);
}

int front_usage(void) {
    fputs("usage: quickjs SCRIPT [ARGS]\n", stderr);
    return EXIT_FAILURE;
}
