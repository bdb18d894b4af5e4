/* quickjs.wasm: an interpreter when it is run, and a compiler when rufus takes its snapshot. */
#define RUFUS_IMPLEMENTATION
#define RUFUS_INIT
#include "rufus.h"

#include <quickjs-libc.h>

#include "compiler.h"
#include "front/front.h"

/* wasmtime gives Wasm 512 KiB of stack, and the rest is a margin for the estimates of frames. The variable sets another
 * size in KiB, for a host with more, up to the size of the shadow stack less the same margin. */
enum { DEFAULT_STACK_KIB = 440, MAX_STACK_KIB = 4000 };
static const char STACK_VARIABLE[] = "QUICKJS_STACK_KIB";

/* In a snapshot. */
static Program *program;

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

int rufus_init(int argc, char **argv) {
    if (argc < 2) return fputs("quickjs: name the script to compile after --, and then any further files\n", stderr), 1;
    program = open_program(FIXED_SEEDS);
    for (int n = 1; n < argc; n++)
        if (!front_load(program, argv[n])) return 1;
    if (!compiler_check_imports()) return js_std_dump_error(program->ctx), 1;
    compiler_request_all();
    return 0;
}

int main(int argc, char **argv) {
    if (program) {
        limit_stack(JS_GetRuntime(program->ctx));
        compiler_refresh();
    } else {
        if (argc < 2) return front_usage();
        program = open_program(RANDOM_SEEDS);
        compiler_start_tiering();
        if (!front_load(program, *++argv)) return EXIT_FAILURE;
        argc--;
    }
    int status = front_run(program, argc > 0 ? argc - 1 : 0, argv + 1);
#ifndef NDEBUG
    compiler_detach();
    front_close(program);
#endif
    return status;
}
