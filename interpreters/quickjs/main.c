/* quickjs.wasm: an interpreter when it is run, and a compiler when rufus takes its snapshot. */
#define RUFUS_IMPLEMENTATION
#define RUFUS_INIT
#include "rufus.h"

#include <quickjs-libc.h>

#include "build.h"
#include "compiler.h"
#include "component.h"
#include "embedded.h"
#include "preinit.h"
#include "wit/world.h"

/* wasmtime gives Wasm 512 KiB of stack, and the rest is a margin for the estimates of frames. The variable sets another
 * size in KiB, for a host with more, up to the size of the shadow stack less the same margin. */
enum { DEFAULT_STACK_KIB = 440, MAX_STACK_KIB = 4000 };
static const char STACK_VARIABLE[] = "QUICKJS_STACK_KIB";

/* In a snapshot. If its top level has run, that has left a function to call. */
static Program *program;
static JSValue main_function = JS_UNDEFINED;

static void limit_stack(JSRuntime *rt) {
    const char *text = getenv(STACK_VARIABLE);
    char *end = NULL;
    unsigned long kib = text ? strtoul(text, &end, 10) : DEFAULT_STACK_KIB;
    if (kib < 1 || kib > MAX_STACK_KIB || (end && *end)) {
        fprintf(stderr, "quickjs: %s must be a number from 1 to %d\n", STACK_VARIABLE, MAX_STACK_KIB);
        exit(EXIT_FAILURE);
    }
    JS_UpdateStackTop(rt);
    JS_SetMaxStackSize(rt, kib << 10);
}

#ifndef NDEBUG
/* Shows that this build finds leaks. */
static JSValue leak(JSContext *ctx, JSValue, int, JSValue *argv) { return JS_DupValue(ctx, argv[0]), JS_UNDEFINED; }
#endif

static Program *open_program(Seeds seeds) {
    Program *opened = front_open(seeds, compiler_attach);
#ifndef NDEBUG
    JSValue global = JS_GetGlobalObject(opened->ctx);
    JS_SetPropertyStr(opened->ctx, global, "leakForTest", JS_NewCFunction(opened->ctx, leak, "leakForTest", 1));
    JS_FreeValue(opened->ctx, global);
#endif
    limit_stack(JS_GetRuntime(opened->ctx));
    return opened;
}

static void resume(void) {
    limit_stack(JS_GetRuntime(program->ctx));
    compiler_refresh();
}

/* Prints any error, and then gives false. */
static bool preinitialize(const char *adapter) {
    JSValue result = run_top_level(program, adapter);
    if (!wit_world && !JS_IsException(result)) result = main_function = find_main(program->ctx, result);
    if (JS_IsException(result)) return js_std_dump_error(program->ctx), false;
    return !wit_world || component_bind(result);
}

int rufus_init(int argc, char **argv) {
    Build build = build_start(argv + (argc > 0));
    if (!*build.files)
        return fputs("quickjs: name the script to compile after --, and then any further files\n", stderr), 1;
    program = open_program(FIXED_SEEDS);
    if (wit_world) component_attach(program->ctx, resume);
    for (char **file = build.files; *file; file++)
        if (!front_load(program, *file)) return 1;
    if (!compiler_check_imports()) return js_std_dump_error(program->ctx), 1;
    if ((build.preinit || wit_world) && !preinitialize(build.adapter)) return 1;
    compiler_request_all();
    build_finish();
    return 0;
}

int main(int argc, char **argv) {
    if (program) {
        embedded_mount();
        resume();
    } else {
        if (argc < 2) return front_usage();
        program = open_program(RANDOM_SEEDS);
        compiler_start_tiering();
        if (!front_load(program, *++argv)) return EXIT_FAILURE;
        argc--;
    }
    int count = argc > 0 ? argc - 1 : 0;
    int status = JS_IsUndefined(main_function) ? front_run(program, count, argv + 1)
                                               : run_main(program, main_function, count, argv + 1);
#ifndef NDEBUG
    compiler_detach();
    front_close(program);
#endif
    return status;
}
