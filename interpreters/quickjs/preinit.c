#include "preinit.h"

#include <quickjs-libc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* What js_std_loop_once gives in place of the milliseconds until there is more to do. */
enum { LOOP_IS_IDLE = -1, LOOP_HAS_THROWN = -2 };

/* The promises that are rejected and have no handler yet, the latest first. QuickJS's own list is emptied only by
 * exiting. */
typedef struct Rejection {
    struct Rejection *next;
    JSValue promise;
} Rejection;

static Rejection *rejections;

/* Takes it off the list, and gives its promise. */
static JSValue take_rejection(Rejection **link) {
    Rejection taken = **link;
    free(*link);
    *link = taken.next;
    return taken.promise;
}

static void track_rejection(JSContext *ctx, JSValue promise, JSValue, bool is_handled, void *) {
    Rejection **link = &rejections;
    if (is_handled) {
        while (*link && JS_VALUE_GET_PTR((*link)->promise) != JS_VALUE_GET_PTR(promise)) link = &(*link)->next;
        if (*link) JS_FreeValue(ctx, take_rejection(link));
        return;
    }
    Rejection *rejection = malloc(sizeof *rejection);
    if (!rejection) abort();
    *rejection = (Rejection){rejections, JS_DupValue(ctx, promise)};
    rejections = rejection;
}

void report_rejections(JSContext *ctx) {
    while (rejections) {
        JSValue promise = take_rejection(&rejections);
        fputs("Unhandled promise rejection: ", stderr);
        JS_Throw(ctx, JS_PromiseResult(ctx, promise));
        js_std_dump_error(ctx);
        JS_FreeValue(ctx, promise);
    }
}

JSValue await_value(JSContext *ctx, JSValue value) {
    if (JS_IsException(value)) return value;
    if (!JS_IsPromise(value)) {
        if (!JS_IsJobPending(JS_GetRuntime(ctx)) || js_std_loop_once(ctx) != LOOP_HAS_THROWN) return value;
        return JS_FreeValue(ctx, value), JS_EXCEPTION;
    }
    JS_PromiseMarkAsHandled(ctx, value);
    int delay = 0;
    do {
        if (delay > 0) usleep(delay < 1000 ? 1000 * delay : 999999);
        delay = js_std_loop_once(ctx);
    } while (delay >= 0 && JS_PromiseState(ctx, value) == JS_PROMISE_PENDING);

    JSPromiseStateEnum state = JS_PromiseState(ctx, value);
    JSValue result = delay == LOOP_HAS_THROWN        ? JS_EXCEPTION
                     : state == JS_PROMISE_FULFILLED ? JS_PromiseResult(ctx, value)
                     : state == JS_PROMISE_REJECTED ? JS_Throw(ctx, JS_PromiseResult(ctx, value))
                                                    : JS_ThrowPlainError(ctx, "nothing will settle an awaited promise");
    JS_FreeValue(ctx, value);
    return result;
}

/* Takes a script's or a module's code. */
static JSValue evaluate(JSContext *ctx, JSValue code) {
    if (JS_IsException(code)) return code;
    JSModuleDef *module = JS_IsModule(code) ? JS_VALUE_GET_PTR(code) : NULL;
    JSValue result = await_value(ctx, JS_EvalFunction(ctx, code));
    if (JS_IsException(result)) return result;
    JS_FreeValue(ctx, result);
    if (rejections) return JS_Throw(ctx, JS_PromiseResult(ctx, rejections->promise));
    return module ? JS_GetModuleNamespace(ctx, module) : JS_GetGlobalObject(ctx);
}

JSValue run_top_level(Program *program, const char *adapter) {
    JSContext *ctx = program->ctx;
    const File *file = program->files;
    JS_SetHostPromiseRejectionTracker(JS_GetRuntime(ctx), track_rejection, NULL);
    front_set_arguments(program, 0, NULL);
    if (JS_IsModule(file->code)) js_module_set_import_meta(ctx, file->code, false, true);
    JSValue exports = evaluate(ctx, JS_DupValue(ctx, file->code));
    if (!adapter || JS_IsException(exports)) return exports;

    int as_module = JS_EVAL_TYPE_MODULE | JS_EVAL_FLAG_COMPILE_ONLY;
    JSValue module = evaluate(ctx, JS_Eval(ctx, adapter, strlen(adapter), "<adapter>", as_module));
    JSAtom name = JS_NewAtom(ctx, "default");
    JSValue adapted = JS_IsException(module) ? module : JS_Invoke(ctx, module, name, 1, &exports);
    JS_FreeAtom(ctx, name);
    JS_FreeValue(ctx, module);
    JS_FreeValue(ctx, exports);
    return adapted;
}

JSValue find_main(JSContext *ctx, JSValue exports) {
    JSValue main = JS_GetPropertyStr(ctx, exports, "default");
    if (!JS_IsFunction(ctx, main)) JS_FreeValue(ctx, main), main = JS_GetPropertyStr(ctx, exports, "main");
    JS_FreeValue(ctx, exports);
    if (JS_IsFunction(ctx, main)) return main;
    JS_FreeValue(ctx, main);
    return JS_ThrowTypeError(ctx, "with --preinit, the script must export the function to run, as default or `main`");
}

int run_main(Program *program, JSValue main, int argc, char **argv) {
    JSContext *ctx = program->ctx;
    JS_SetHostPromiseRejectionTracker(JS_GetRuntime(ctx), js_std_promise_rejection_tracker, NULL);
    front_set_arguments(program, argc, argv);
    JSValue arguments = JS_NewArray(ctx);
    for (int n = 0; n < argc; n++) JS_SetPropertyUint32(ctx, arguments, n, JS_NewString(ctx, argv[n]));
    JSValue result = JS_Call(ctx, main, JS_UNDEFINED, 1, &arguments);
    JS_FreeValue(ctx, arguments);
    JS_FreeValue(ctx, main);
    return front_finish(program, result, true);
}
