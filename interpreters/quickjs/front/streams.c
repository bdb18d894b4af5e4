/* `console` and `print`; and `Javy.IO`, which programs that were written for Javy use for the standard streams. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "front.h"

#define COUNT(array) (int)(sizeof(array) / sizeof *(array))

/* As `String(value)`, which takes symbols too. An object that has no text of its own gets that of its class. */
static JSValue text_of(JSContext *ctx, JSValue value) {
    if (JS_IsSymbol(value)) {
        JSAtom to_string = JS_NewAtom(ctx, "toString");
        JSValue text = JS_Invoke(ctx, value, to_string, 0, NULL);
        JS_FreeAtom(ctx, to_string);
        return text;
    }
    JSValue text = JS_ToString(ctx, value);
    if (!JS_IsException(text) || !JS_IsObject(value)) return text;
    JS_FreeValue(ctx, JS_GetException(ctx));
    return JS_ToObjectString(ctx, value);
}

static JSValue print(JSContext *ctx, JSValue, int argc, JSValue *argv, int descriptor) {
    FILE *stream = descriptor == STDERR_FILENO ? stderr : stdout;
    for (int n = 0; n < argc; n++) {
        size_t size;
        JSValue text = text_of(ctx, argv[n]);
        const char *bytes = JS_IsException(text) ? NULL : JS_ToCStringLen(ctx, &size, text);
        JS_FreeValue(ctx, text);
        if (!bytes) return JS_EXCEPTION;
        if (n) fputc(' ', stream);
        fwrite(bytes, 1, size, stream);
        JS_FreeCString(ctx, bytes);
    }
    fputc('\n', stream);
    fflush(stream);
    return JS_UNDEFINED;
}

enum { READ, WRITE };

/* Takes a file descriptor and a Uint8Array, and returns how many bytes it has moved. */
static JSValue transfer(JSContext *ctx, JSValue, int, JSValue *argv, int direction) {
    int32_t descriptor;
    size_t size;
    if (JS_ToInt32(ctx, &descriptor, argv[0])) return JS_EXCEPTION;
    uint8_t *bytes = JS_GetUint8Array(ctx, &size, argv[1]);
    if (!bytes) return JS_EXCEPTION;
    fflush(stdout);
    ssize_t moved = direction == READ ? read(descriptor, bytes, size) : write(descriptor, bytes, size);
    if (moved >= 0) return JS_NewInt64(ctx, moved);
    return JS_ThrowPlainError(ctx, "cannot %s file %d: %s", direction == READ ? "read" : "write", descriptor,
                              strerror(errno));
}

static const JSCFunctionListEntry CONSOLE[] = {
    JS_CFUNC_MAGIC_DEF("log", 0, print, STDOUT_FILENO),   JS_CFUNC_MAGIC_DEF("info", 0, print, STDOUT_FILENO),
    JS_CFUNC_MAGIC_DEF("debug", 0, print, STDOUT_FILENO), JS_CFUNC_MAGIC_DEF("warn", 0, print, STDERR_FILENO),
    JS_CFUNC_MAGIC_DEF("error", 0, print, STDERR_FILENO),
};

static const JSCFunctionListEntry IO[] = {
    JS_CFUNC_MAGIC_DEF("readSync", 2, transfer, READ),
    JS_CFUNC_MAGIC_DEF("writeSync", 2, transfer, WRITE),
};

enum { HIDDEN = JS_PROP_WRITABLE | JS_PROP_CONFIGURABLE };

static const JSCFunctionListEntry JAVY[] = {JS_OBJECT_DEF("IO", IO, COUNT(IO), HIDDEN)};

static const JSCFunctionListEntry GLOBALS[] = {
    JS_OBJECT_DEF("console", CONSOLE, COUNT(CONSOLE), HIDDEN),
    JS_OBJECT_DEF("Javy", JAVY, COUNT(JAVY), HIDDEN),
    JS_CFUNC_MAGIC_DEF("print", 0, print, STDOUT_FILENO),
};

void front_add_streams(JSContext *ctx, JSValue global) {
    JS_SetPropertyFunctionList(ctx, global, GLOBALS, COUNT(GLOBALS));
}
