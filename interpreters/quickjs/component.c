/* JavaScript's side of a WIT world. Values have the forms that jco and componentize-js give them. */
#include "component.h"

#include <math.h>
#include <quickjs-libc.h>
#include <stdlib.h>
#include <string.h>

#include "preinit.h"
#include "wit/language.h"

const Conventions CONVENTIONS = {CAMEL_CASE, PASCAL_CASE, KEBAB_CASE, .methods = "prototype"};

enum { HIDDEN = JS_PROP_WRITABLE | JS_PROP_CONFIGURABLE };

static JSContext *ctx;
static void (*resume_instance)(void);
static JSClassID handle_class;
static JSValue *prototypes; /* Of each imported resource. */
static JSAtom dispose_key;

static struct {
    JSValue *values;
    int count, capacity;
} stack;

static void *or_abort(void *allocation) {
    if (!allocation) abort();
    return allocation;
}

/* ---- The stack ---- */

/* Takes the value, or pushes the exception that it stands for. */
static bool push(JSValue value) {
    if (stack.count == stack.capacity)
        stack.values = or_abort(realloc(stack.values, (stack.capacity = 2 * stack.count + 16) * sizeof value));
    bool is_value = !JS_IsException(value);
    stack.values[stack.count++] = is_value ? value : JS_GetException(ctx);
    return is_value;
}

/* For what fails only when memory is out. */
static void push_new(JSValue value) {
    if (!push(value)) language_report(), abort();
}

static JSValue pop(void) { return stack.values[--stack.count]; }
static JSValue at(int index) { return stack.values[index]; }

int value_count(void) { return stack.count; }
void value_copy(int index) { push(JS_DupValue(ctx, at(index))); }

void value_pop_to(int count) {
    while (stack.count > count) JS_FreeValue(ctx, pop());
}

void value_replace(int index) {
    JSValue old = at(index);
    stack.values[index] = pop();
    JS_FreeValue(ctx, old);
}

uint32_t value_keep(void) {
    JSValue *box = or_abort(malloc(sizeof *box));
    *box = pop();
    return (uintptr_t)box;
}

void value_push_kept(uint32_t kept) { push(JS_DupValue(ctx, *(JSValue *)kept)); }
void value_release(uint32_t kept) { JS_FreeValue(ctx, *(JSValue *)kept), free((void *)kept); }

/* ---- Making values ---- */

void value_push_none(void) { push(JS_UNDEFINED); }
void value_push_boolean(bool value) { push(JS_NewBool(ctx, value)); }
void value_push_float(double value) { push(JS_NewNumber(ctx, isnan(value) ? NAN : value)); }
void value_push_string(const char *bytes, size_t size) { push_new(JS_NewStringLen(ctx, bytes, size)); }
void value_push_object(void) { push_new(JS_NewObject(ctx)); }
void value_push_list(size_t, bool) { push_new(JS_NewArray(ctx)); }
void value_push_type_error(const char *message) { push(JS_ThrowTypeError(ctx, "%s", message)); }

static JSValue new_integer(int64_t value, int kind) {
    if (kind == WIT_TYPE_U64) return JS_NewBigUint64(ctx, value);
    return kind == WIT_TYPE_S64 ? JS_NewBigInt64(ctx, value) : JS_NewInt64(ctx, value);
}

void value_push_integer(int64_t value, int kind) { push_new(new_integer(value, kind)); }

bool value_push_packed(const void *elements, size_t length, int kind) {
    static const struct {
        JSTypedArrayEnum type;
        size_t size;
    } ARRAYS[] = {
        [WIT_TYPE_U8] = {JS_TYPED_ARRAY_UINT8, 1},       [WIT_TYPE_S8] = {JS_TYPED_ARRAY_INT8, 1},
        [WIT_TYPE_U16] = {JS_TYPED_ARRAY_UINT16, 2},     [WIT_TYPE_S16] = {JS_TYPED_ARRAY_INT16, 2},
        [WIT_TYPE_U32] = {JS_TYPED_ARRAY_UINT32, 4},     [WIT_TYPE_S32] = {JS_TYPED_ARRAY_INT32, 4},
        [WIT_TYPE_U64] = {JS_TYPED_ARRAY_BIG_UINT64, 8}, [WIT_TYPE_S64] = {JS_TYPED_ARRAY_BIG_INT64, 8},
        [WIT_TYPE_F32] = {JS_TYPED_ARRAY_FLOAT32, 4},    [WIT_TYPE_F64] = {JS_TYPED_ARRAY_FLOAT64, 8},
    };
    if (kind > WIT_TYPE_F64 || !ARRAYS[kind].size) return false;
    push_new(JS_NewArrayBufferCopy(ctx, elements, length * ARRAYS[kind].size));
    JSValue arguments[] = {pop(), JS_UNDEFINED, JS_UNDEFINED};
    push_new(JS_NewTypedArray(ctx, 3, arguments, ARRAYS[kind].type));
    JS_FreeValue(ctx, arguments[0]);
    return true;
}

Handle *value_push_handle(size_t resource) {
    Handle *handle = or_abort(calloc(1, sizeof *handle));
    push_new(JS_NewObjectProtoClass(ctx, prototypes[resource], handle_class));
    JS_SetOpaque(at(stack.count - 1), handle);
    return handle;
}

void value_set_field(int object, const char *name) {
    if (JS_DefinePropertyValueStr(ctx, at(object), name, pop(), JS_PROP_C_W_E) < 0) abort();
}

void value_set_element(int list, size_t index) {
    if (JS_DefinePropertyValueUint32(ctx, at(list), index, pop(), JS_PROP_C_W_E) < 0) abort();
}

/* ---- Reading values ---- */

ValueKind value_kind(int index) {
    JSValue value = at(index);
    if (JS_IsUndefined(value) || JS_IsNull(value)) return VALUE_NONE;
    if (JS_IsObject(value)) return JS_IsFunction(ctx, value) ? VALUE_FUNCTION : VALUE_OBJECT;
    if (JS_IsString(value)) return VALUE_STRING;
    return JS_IsNumber(value) ? VALUE_NUMBER : JS_IsBool(value) ? VALUE_BOOLEAN : VALUE_OTHER;
}

const char *value_type_name(int index) {
    static const char *const NAMES[] = {"undefined", "boolean", "number", "string", "function", "object", "symbol"};
    return JS_IsNull(at(index)) ? "null" : JS_IsBigInt(at(index)) ? "bigint" : NAMES[value_kind(index)];
}

bool value_is_true(int index) { return JS_ToBool(ctx, at(index)); }

double value_to_float(int index) {
    double value;
    JS_ToFloat64(ctx, &value, at(index));
    return value;
}

bool value_to_integer(int index, int kind, int64_t *value) {
    if (JS_IsNumber(at(index))) {
        double real = value_to_float(index);
        if (real != trunc(real) || fabs(real) > 0x1p53 || (real < 0 && kind == WIT_TYPE_U64)) return false;
        return *value = real, true;
    }
    if (!JS_IsBigInt(at(index)) || JS_ToBigInt64(ctx, value, at(index))) return false;
    JSValue wrapped = new_integer(*value, kind == WIT_TYPE_U64 ? kind : WIT_TYPE_S64);
    bool fits = JS_IsStrictEqual(ctx, wrapped, at(index));
    JS_FreeValue(ctx, wrapped);
    return fits;
}

char *value_to_bytes(int index, size_t *size) {
    bool is_string = JS_IsString(at(index));
    if (!is_string && JS_GetTypedArrayType(at(index)) != JS_TYPED_ARRAY_UINT8) return NULL;
    const void *bytes = is_string ? (const void *)or_abort((void *)JS_ToCStringLen(ctx, size, at(index)))
                                  : JS_GetUint8Array(ctx, size, at(index));
    /* An array whose buffer is detached is empty. */
    if (!bytes) *size = 0, JS_FreeValue(ctx, JS_GetException(ctx));
    char *copy = or_abort(malloc(*size + 1));
    if (bytes) memcpy(copy, bytes, *size);
    if (is_string) JS_FreeCString(ctx, bytes);
    return copy;
}

Handle *value_to_handle(int index) { return JS_GetOpaque(at(index), handle_class); }

size_t value_field_count(int index) {
    JSPropertyEnum *keys;
    uint32_t count, given = 0;
    if (JS_GetOwnPropertyNames(ctx, &keys, &count, at(index), JS_GPN_STRING_MASK | JS_GPN_ENUM_ONLY))
        return JS_FreeValue(ctx, JS_GetException(ctx)), SIZE_MAX;
    for (uint32_t n = 0; n < count; n++) {
        push(JS_GetProperty(ctx, at(index), keys[n].atom));
        given += value_kind(stack.count - 1) != VALUE_NONE;
        JS_FreeValue(ctx, pop());
    }
    JS_FreePropertyEnum(ctx, keys, count);
    return given;
}

int64_t value_length(int index) {
    int64_t length = -1;
    bool is_list = JS_IsArray(at(index)) || JS_IsProxy(at(index)) || JS_GetTypedArrayType(at(index)) >= 0;
    if (is_list && JS_GetLength(ctx, at(index), &length)) length = -1, JS_FreeValue(ctx, JS_GetException(ctx));
    return length;
}

bool value_get_field(int object, const char *name) { return push(JS_GetPropertyStr(ctx, at(object), name)); }
bool value_get_element(int list, size_t index) { return push(JS_GetPropertyUint32(ctx, at(list), index)); }

/* ---- Imports ---- */

/* The error of a `result` is thrown, as the `payload` of an Error. */
static JSValue throw_payload(const wit_import_func_t *function, JSValue payload) {
    JS_ThrowPlainError(ctx, "%s has failed", function->name);
    JSValue error = JS_GetException(ctx);
    if (JS_IsString(payload)) JS_DefinePropertyValueStr(ctx, error, "message", JS_DupValue(ctx, payload), HIDDEN);
    JS_DefinePropertyValueStr(ctx, error, "payload", payload, JS_PROP_C_W_E);
    return JS_Throw(ctx, error);
}

static JSValue call_import(JSContext *, JSValue receiver, int argc, JSValue *argv, int role, void *function) {
    if (!function) return JS_ThrowTypeError(ctx, "this resource has no constructor");
    int first = stack.count;
    if (role == METHOD) push(JS_DupValue(ctx, receiver));
    for (int n = 0; n < argc; n++) push(JS_DupValue(ctx, argv[n]));
    Outcome outcome = wit_call_import(function, first);
    JSValue result = pop();
    value_pop_to(first);
    return outcome == RETURNED ? result : outcome == FAILED ? throw_payload(function, result) : JS_Throw(ctx, result);
}

void language_push_import(const wit_import_func_t *function, Role role) {
    const char *name = wit_spell(wit_parse_name(function->name).member, CAMEL_CASE);
    push_new(
        JS_NewCClosure(ctx, call_import, name, NULL, function->nparams - (role == METHOD), role, (void *)function));
}

static JSValue dispose(JSContext *, JSValue receiver, int, JSValue *) {
    Handle *handle = JS_GetOpaque2(ctx, receiver, handle_class);
    return handle ? (wit_drop(handle), JS_UNDEFINED) : JS_EXCEPTION;
}

static void finalize(JSRuntime *, JSValue object) {
    Handle *handle = JS_GetOpaque(object, handle_class);
    wit_drop(handle);
    free(handle);
}

void language_push_class(size_t resource, const wit_import_func_t *constructor) {
    const char *name = wit_spell(wit_world->resources[resource].name, PASCAL_CASE);
    push_new(JS_NewCClosure(ctx, call_import, name, NULL, 0, CONSTRUCTOR, (void *)constructor));
    JSValue prototype = prototypes[resource] = JS_NewObject(ctx);
    JS_DefinePropertyValue(ctx, prototype, dispose_key, JS_NewCFunction(ctx, dispose, "[Symbol.dispose]", 0), HIDDEN);
    JS_SetConstructorBit(ctx, at(stack.count - 1), true);
    JS_SetConstructor(ctx, at(stack.count - 1), prototype);
}

/* Declares or sets the exports of a module: its object's members, and that itself as the default. */
static int visit_exports(JSModuleDef *module, bool sets) {
    JSValue object = JS_GetModulePrivateValue(ctx, module);
    JSPropertyEnum *keys;
    uint32_t count;
    if (JS_GetOwnPropertyNames(ctx, &keys, &count, object, JS_GPN_STRING_MASK)) abort();
    for (uint32_t n = 0; n < count; n++) {
        const char *name = JS_AtomToCString(ctx, keys[n].atom);
        if (sets) JS_SetModuleExport(ctx, module, name, JS_GetProperty(ctx, object, keys[n].atom));
        else JS_AddModuleExport(ctx, module, name);
        JS_FreeCString(ctx, name);
    }
    JS_FreePropertyEnum(ctx, keys, count);
    JSValue member = JS_GetPropertyStr(ctx, object, "default");
    if (JS_IsUndefined(member) && sets) JS_SetModuleExport(ctx, module, "default", JS_DupValue(ctx, object));
    if (JS_IsUndefined(member) && !sets) JS_AddModuleExport(ctx, module, "default");
    JS_FreeValue(ctx, member);
    JS_FreeValue(ctx, object);
    return 0;
}

static int set_exports(JSContext *, JSModuleDef *module) { return visit_exports(module, true); }

void language_define_module(const char *name) {
    JSModuleDef *module = or_abort(JS_NewCModule(ctx, name, set_exports));
    JS_SetModulePrivateValue(ctx, module, pop());
    visit_exports(module, false);
}

/* ---- Exports ---- */

/* A function that returns a `result` has thrown the value on top. An Error with no payload is a bug, unless its message
 * is all that is wanted. */
static Outcome take_payload(wit_type_t type) {
    int thrown = stack.count - 1;
    if (!JS_IsObject(at(thrown))) return FAILED;
    JSAtom payload = JS_NewAtom(ctx, "payload");
    bool has_payload = JS_HasProperty(ctx, at(thrown), payload) > 0;
    JS_FreeAtom(ctx, payload);
    if (!has_payload && !JS_IsError(at(thrown))) return FAILED;
    int kind = WIT_TYPE_KIND(wit_dealias(type));
    if (!has_payload && kind != WIT_TYPE_STRING && kind != WIT_TYPE_EMPTY) return THREW;
    return value_get_field(thrown, has_payload ? "payload" : "message") ? FAILED : THREW;
}

Outcome language_call(int function, Role role, const wit_result_t *result) {
    /* An import that the function calls may move the stack. */
    int argc = stack.count - function - 2;
    JSValue argv[argc + 1];
    memcpy(argv, stack.values + function + 2, argc * sizeof *argv);
    JSValue value = role == CONSTRUCTOR ? JS_CallConstructor(ctx, at(function), argc, argv)
                                        : JS_Call(ctx, at(function), at(function + 1), argc, argv);
    Outcome outcome = push(await_value(ctx, value)) ? RETURNED : result ? take_payload(result->err) : THREW;
    value_collapse(function);
    report_rejections(ctx);
    return outcome;
}

bool language_dispose(int object) {
    if (!push(JS_GetProperty(ctx, at(object), dispose_key))) return false;
    return value_kind(stack.count - 1) != VALUE_FUNCTION ||
           push(JS_Call(ctx, at(stack.count - 1), at(object), 0, NULL));
}

void language_report(void) {
    JS_Throw(ctx, pop());
    js_std_dump_error(ctx);
}

void language_resume(void) { resume_instance(); }

void component_attach(JSContext *context, void (*resume)(void)) {
    static const char DISPOSE[] = "Symbol.dispose";
    ctx = context;
    resume_instance = resume;
    prototypes = or_abort(calloc(wit_world->num_resources + 1, sizeof *prototypes));
    JS_NewClassID(JS_GetRuntime(ctx), &handle_class);
    JS_NewClass(JS_GetRuntime(ctx), handle_class, &(JSClassDef){.class_name = "Resource", .finalizer = finalize});
    dispose_key = JS_ValueToAtom(ctx, JS_Eval(ctx, DISPOSE, strlen(DISPOSE), "<wit>", JS_EVAL_TYPE_GLOBAL));
    wit_define_imports();
}

bool component_bind(JSValue exports) { return push(exports), wit_bind_exports(); }
