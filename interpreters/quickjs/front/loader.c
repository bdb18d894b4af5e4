/* Parses the files of a program, as scripts or as modules. */
#include <errno.h>
#include <quickjs-libc.h>
#include <stdlib.h>
#include <string.h>

#include "front.h"

/* QuickJS takes a byte-order mark for white space, which a `#!` line or JSON must not start with. */
static uint8_t *read_source(JSContext *ctx, size_t *size, const char *path) {
    static const char MARK[] = "\xef\xbb\xbf";
    uint8_t *text = js_load_file(ctx, size, path);
    if (text && !strncmp((char *)text, MARK, strlen(MARK)))
        memmove(text, text + strlen(MARK), (*size -= strlen(MARK)) + 1);
    return text;
}

static JSModuleDef *load_import(JSContext *ctx, const char *path, void *opaque, JSValue attributes) {
    JSValue type = JS_IsObject(attributes) ? JS_GetPropertyStr(ctx, attributes, "type") : JS_UNDEFINED;
    const char *name = JS_ToCString(ctx, type);
    bool is_binary = name && !strcmp(name, "bytes");
    JS_FreeCString(ctx, name);
    JS_FreeValue(ctx, type);
    return js_module_load(ctx, path, opaque, attributes, is_binary ? js_load_file : read_source);
}

/* How far the parser came in this file, as a number that grows with the line and the column. An error that is not in
 * this file comes after all of it. */
static int64_t position_of(JSContext *ctx, JSValue error, const char *path) {
    JSValue stack = JS_GetPropertyStr(ctx, error, "stack");
    const char *text = JS_ToCString(ctx, stack), *place = text ? strstr(text, path) : NULL;
    int line, column;
    bool is_here = place && sscanf(place + strlen(path), ":%d:%d", &line, &column) == 2;
    JS_FreeCString(ctx, text);
    JS_FreeValue(ctx, stack);
    return is_here ? (int64_t)line << 32 | column : INT64_MAX;
}

/* A file is a module if its name says so, or if it is not a script. If it is neither, the error is that of the reading
 * which came further. */
static JSValue parse(JSContext *ctx, const char *text, size_t size, const char *path) {
    const char *extension = strrchr(path, '.');
    int as_module = JS_EVAL_TYPE_MODULE | JS_EVAL_FLAG_COMPILE_ONLY;
    if (extension && !strcmp(extension, ".mjs")) return JS_Eval(ctx, text, size, path, as_module);
    JSValue code = JS_Eval(ctx, text, size, path, JS_EVAL_TYPE_GLOBAL | JS_EVAL_FLAG_COMPILE_ONLY);
    if (!JS_IsException(code)) return code;
    JSValue errors[2] = {JS_GetException(ctx), JS_UNDEFINED};
    code = JS_Eval(ctx, text, size, path, as_module);
    if (JS_IsException(code)) {
        errors[1] = JS_GetException(ctx);
        JS_Throw(ctx, JS_DupValue(ctx, errors[position_of(ctx, errors[1], path) > position_of(ctx, errors[0], path)]));
    }
    JS_FreeValue(ctx, errors[0]);
    JS_FreeValue(ctx, errors[1]);
    return code;
}

static JSValue parse_file(JSContext *ctx, const char *path) {
    size_t size;
    char *text = (char *)read_source(ctx, &size, path);
    if (!text) return JS_ThrowReferenceError(ctx, "cannot read %s: %s", path, strerror(errno));
    JSValue code = parse(ctx, text, size, path);
    js_free(ctx, text);
    if (JS_IsModule(code)) js_module_set_import_meta(ctx, code, false, false);
    return code;
}

/* As an import names the file. */
static const char *without_leading_dot(const char *path) {
    while (!strncmp(path, "./", 2)) path += 2;
    return path;
}

bool front_load(Program *program, const char *path) {
    path = without_leading_dot(path);
    File **link = &program->files;
    while (*link) link = &(*link)->next;
    JSValue code = parse_file(program->ctx, path);
    if (JS_IsException(code)) return js_std_dump_error(program->ctx), false;
    if (!(*link = malloc(sizeof **link))) abort();
    **link = (File){NULL, strdup(path), code};
    return true;
}

/* `loadScript(path)` runs a file. One that was loaded with the program need not be there any more. */
static JSValue load_script(JSContext *ctx, JSValue, int, JSValue *argv) {
    const char *path = JS_ToCString(ctx, argv[0]);
    if (!path) return JS_EXCEPTION;
    const File *file = ((Program *)JS_GetContextOpaque(ctx))->files;
    while (file && strcmp(file->path, without_leading_dot(path))) file = file->next;
    JSValue code = file ? JS_DupValue(ctx, file->code) : parse_file(ctx, without_leading_dot(path));
    JS_FreeCString(ctx, path);
    return JS_IsException(code) ? code : JS_EvalFunction(ctx, code);
}

void front_add_loader(Program *program) {
    JSContext *ctx = program->ctx;
    JS_SetModuleLoaderFunc2(JS_GetRuntime(ctx), NULL, load_import, js_module_check_attributes, NULL);
    JSValue global = JS_GetGlobalObject(ctx);
    JS_SetPropertyStr(ctx, global, "loadScript", JS_NewCFunction(ctx, load_script, "loadScript", 1));
    JS_FreeValue(ctx, global);
}
