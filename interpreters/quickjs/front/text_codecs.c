/* `TextEncoder` and `TextDecoder`, for UTF-8. QuickJS does the conversions. */
#include <string.h>
#include <strings.h>

#include "front.h"

#define COUNT(array) (int)(sizeof(array) / sizeof *(array))

static JSClassID encoder_class, decoder_class;

enum { MAX_SEQUENCE = 4 };

typedef struct {
    bool is_fatal, keeps_mark, has_started;
    uint8_t pending[MAX_SEQUENCE]; /* The start of a character whose rest is yet to come. */
    size_t pending_size;
} Decoder;

static bool is_continuation(uint8_t byte) { return (byte & 0xc0) == 0x80; }
static size_t sequence_size(uint8_t lead) {
    return lead < 0xc2 || lead > 0xf4 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
}

/* Takes a string, and replaces its lone surrogates. */
static JSValue well_formed(JSContext *ctx, JSValue text) {
    if (JS_IsException(text)) return text;
    JSAtom method = JS_NewAtom(ctx, "toWellFormed");
    JSValue result = JS_Invoke(ctx, text, method, 0, NULL);
    JS_FreeAtom(ctx, method);
    JS_FreeValue(ctx, text);
    return result;
}

static const char *to_utf8(JSContext *ctx, JSValue value, size_t *size) {
    JSValue text = well_formed(ctx, JS_IsUndefined(value) ? JS_NewString(ctx, "") : JS_ToString(ctx, value));
    const char *bytes = JS_IsException(text) ? NULL : JS_ToCStringLen(ctx, size, text);
    JS_FreeValue(ctx, text);
    return bytes;
}

static JSValue new_instance(JSContext *ctx, JSValue new_target, JSClassID class_id) {
    JSValue prototype = JS_GetPropertyStr(ctx, new_target, "prototype");
    JSValue instance = JS_IsException(prototype) ? prototype : JS_NewObjectProtoClass(ctx, prototype, class_id);
    JS_FreeValue(ctx, prototype);
    return instance;
}

/* ---- TextEncoder ---- */

static JSValue new_encoder(JSContext *ctx, JSValue new_target, int, JSValue *) {
    return new_instance(ctx, new_target, encoder_class);
}

static JSValue encode(JSContext *ctx, JSValue, int, JSValue *argv) {
    size_t size;
    const char *bytes = to_utf8(ctx, argv[0], &size);
    if (!bytes) return JS_EXCEPTION;
    JSValue array = JS_NewUint8ArrayCopy(ctx, (const uint8_t *)bytes, size);
    JS_FreeCString(ctx, bytes);
    return array;
}

static JSValue encode_into(JSContext *ctx, JSValue, int, JSValue *argv) {
    size_t size, room, read = 0, written = 0;
    const char *bytes = to_utf8(ctx, argv[0], &size);
    uint8_t *destination = bytes ? JS_GetUint8Array(ctx, &room, argv[1]) : NULL;
    if (!destination) return JS_FreeCString(ctx, bytes), JS_EXCEPTION;
    for (size_t next; written < size && written + (next = sequence_size(bytes[written])) <= room; written += next)
        read += next == MAX_SEQUENCE ? 2 : 1;
    memcpy(destination, bytes, written);
    JS_FreeCString(ctx, bytes);
    JSValue result = JS_NewObject(ctx);
    JS_SetPropertyStr(ctx, result, "read", JS_NewInt64(ctx, read));
    JS_SetPropertyStr(ctx, result, "written", JS_NewInt64(ctx, written));
    return result;
}

/* ---- TextDecoder ---- */

/* 1 or 0, or -1 after an exception. */
static int option(JSContext *ctx, JSValue options, const char *name) {
    JSValue value = JS_IsObject(options) ? JS_GetPropertyStr(ctx, options, name) : JS_FALSE;
    int is_set = JS_ToBool(ctx, value);
    JS_FreeValue(ctx, value);
    return is_set;
}

static bool check_label(JSContext *ctx, JSValue value) {
    if (JS_IsUndefined(value)) return true;
    const char *label = JS_ToCString(ctx, value);
    bool is_utf8 = label && (!strcasecmp(label, "utf-8") || !strcasecmp(label, "utf8"));
    if (label && !is_utf8) JS_ThrowRangeError(ctx, "the encoding '%s' is not supported, only utf-8 is", label);
    JS_FreeCString(ctx, label);
    return is_utf8;
}

static JSValue new_decoder(JSContext *ctx, JSValue new_target, int, JSValue *argv) {
    int is_fatal, keeps_mark;
    if (!check_label(ctx, argv[0]) || (is_fatal = option(ctx, argv[1], "fatal")) < 0 ||
        (keeps_mark = option(ctx, argv[1], "ignoreBOM")) < 0)
        return JS_EXCEPTION;
    JSValue instance = new_instance(ctx, new_target, decoder_class);
    Decoder *decoder = JS_IsException(instance) ? NULL : js_malloc(ctx, sizeof *decoder);
    if (!decoder) return JS_FreeValue(ctx, instance), JS_EXCEPTION;
    *decoder = (Decoder){.is_fatal = is_fatal, .keeps_mark = keeps_mark};
    JS_SetOpaque(instance, decoder);
    return instance;
}

static void free_decoder(JSRuntime *rt, JSValue instance) { js_free_rt(rt, JS_GetOpaque(instance, decoder_class)); }

/* The bytes of a buffer or of a view of one, or NULL after an exception. */
static const uint8_t *bytes_in(JSContext *ctx, JSValue source, size_t *size) {
    *size = 0;
    if (JS_IsUndefined(source)) return (const uint8_t *)"";
    if (JS_GetTypedArrayType(source) < 0 && !JS_IsDataView(source)) return JS_GetArrayBuffer(ctx, size, source);
    JSValue parts[] = {JS_GetPropertyStr(ctx, source, "buffer"), JS_GetPropertyStr(ctx, source, "byteOffset"),
                       JS_GetPropertyStr(ctx, source, "byteLength")};
    JSValue view = JS_NewTypedArray(ctx, COUNT(parts), parts, JS_TYPED_ARRAY_UINT8);
    const uint8_t *bytes = JS_IsException(view) ? NULL : JS_GetUint8Array(ctx, size, view);
    for (int n = 0; n < COUNT(parts); n++) JS_FreeValue(ctx, parts[n]);
    JS_FreeValue(ctx, view);
    return bytes;
}

static size_t unfinished_tail(const uint8_t *bytes, size_t size) {
    for (size_t tail = 1; tail < MAX_SEQUENCE && tail <= size; tail++)
        if (!is_continuation(bytes[size - tail])) return sequence_size(bytes[size - tail]) > tail ? tail : 0;
    return 0;
}

/* Bytes are valid if the text has the same ones. */
static JSValue to_text(JSContext *ctx, const Decoder *decoder, const uint8_t *bytes, size_t size) {
    JSValue text = well_formed(ctx, JS_NewStringLen(ctx, (const char *)bytes, size));
    if (!decoder->is_fatal || JS_IsException(text)) return text;
    size_t encoded_size;
    const char *encoded = JS_ToCStringLen(ctx, &encoded_size, text);
    bool is_valid = encoded && encoded_size == size && !memcmp(encoded, bytes, size);
    JS_FreeCString(ctx, encoded);
    return is_valid ? text : (JS_FreeValue(ctx, text), JS_ThrowTypeError(ctx, "the bytes are not valid UTF-8"));
}

static JSValue decode(JSContext *ctx, JSValue this_value, int, JSValue *argv) {
    static const uint8_t MARK[] = {0xef, 0xbb, 0xbf};
    Decoder *decoder = JS_GetOpaque2(ctx, this_value, decoder_class);
    int has_more = decoder ? option(ctx, argv[1], "stream") : -1;
    size_t size;
    const uint8_t *given = has_more < 0 ? NULL : bytes_in(ctx, argv[0], &size);
    uint8_t *bytes = given ? js_malloc(ctx, MAX_SEQUENCE + size) : NULL;
    if (!bytes) return JS_EXCEPTION;
    memcpy(bytes, decoder->pending, decoder->pending_size);
    memcpy(bytes + decoder->pending_size, given, size);
    size += decoder->pending_size;
    size -= decoder->pending_size = has_more ? unfinished_tail(bytes, size) : 0;
    memcpy(decoder->pending, bytes + size, decoder->pending_size);

    /* QuickJS would decode the halves of a surrogate pair, which UTF-8 does not have. */
    for (size_t n = 0; n + 1 < size; n++)
        if (bytes[n] == 0xed && bytes[n + 1] >= 0xa0) bytes[n] = 0xff;

    bool has_mark = !decoder->has_started && size >= sizeof MARK && !memcmp(bytes, MARK, sizeof MARK);
    size_t skipped = has_mark && !decoder->keeps_mark ? sizeof MARK : 0;
    decoder->has_started = has_more && (decoder->has_started || size);
    JSValue text = to_text(ctx, decoder, bytes + skipped, size - skipped);
    js_free(ctx, bytes);
    return text;
}

enum { FATAL, IGNORE_MARK };

static JSValue decoder_option(JSContext *ctx, JSValue this_value, int which) {
    const Decoder *decoder = JS_GetOpaque2(ctx, this_value, decoder_class);
    return decoder ? JS_NewBool(ctx, which == FATAL ? decoder->is_fatal : decoder->keeps_mark) : JS_EXCEPTION;
}

/* ---- The classes ---- */

static const JSCFunctionListEntry ENCODER[] = {
    JS_PROP_STRING_DEF("encoding", "utf-8", JS_PROP_CONFIGURABLE),
    JS_CFUNC_DEF("encode", 1, encode),
    JS_CFUNC_DEF("encodeInto", 2, encode_into),
};

static const JSCFunctionListEntry DECODER[] = {
    JS_PROP_STRING_DEF("encoding", "utf-8", JS_PROP_CONFIGURABLE),
    JS_CGETSET_MAGIC_DEF("fatal", decoder_option, NULL, FATAL),
    JS_CGETSET_MAGIC_DEF("ignoreBOM", decoder_option, NULL, IGNORE_MARK),
    JS_CFUNC_DEF("decode", 2, decode),
};

static void add_class(JSContext *ctx, JSValue global, JSClassID *class_id, JSClassDef definition,
                      JSCFunction *construct, const JSCFunctionListEntry *members, int member_count) {
    JS_NewClass(JS_GetRuntime(ctx), JS_NewClassID(JS_GetRuntime(ctx), class_id), &definition);
    JSValue prototype = JS_NewObject(ctx);
    JSValue constructor = JS_NewCFunction2(ctx, construct, definition.class_name, 2, JS_CFUNC_constructor, 0);
    JS_SetPropertyFunctionList(ctx, prototype, members, member_count);
    JS_SetConstructor(ctx, constructor, prototype);
    JS_SetClassProto(ctx, *class_id, prototype);
    JS_DefinePropertyValueStr(ctx, global, definition.class_name, constructor, JS_PROP_WRITABLE | JS_PROP_CONFIGURABLE);
}

void front_add_text_codecs(JSContext *ctx, JSValue global) {
    add_class(ctx, global, &encoder_class, (JSClassDef){.class_name = "TextEncoder"}, new_encoder, ENCODER,
              COUNT(ENCODER));
    add_class(ctx, global, &decoder_class, (JSClassDef){.class_name = "TextDecoder", .finalizer = free_decoder},
              new_decoder, DECODER, COUNT(DECODER));
}
