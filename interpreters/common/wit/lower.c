/* From the language's values to the host's.
 *
 * wit-dylib's code cannot be told of an error. So a value is first checked whole, and its numbers, lengths and cases
 * are written on a tape, in the order in which that code then asks for them. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "call.h"

/* ---- Errors ---- */

typedef struct {
    char text[512];
} Message;

static void append(Message *message, const char *format, ...) {
    size_t length = strlen(message->text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message->text + length, sizeof message->text - length, format, arguments);
    va_end(arguments);
}

/* A path starts with the words for an argument or a result. */
static void append_path(Message *message, const Path *path) {
    if (!path->parent) return append(message, path->index ? "%s %zu" : "%s", path->name, path->index);
    append_path(message, path->parent);
    if (!path->parent->parent) append(message, ", field ");
    if (!path->name) append(message, "[%zu]", path->index + CONVENTIONS.first_element);
    else append(message, "%s%s", path->parent->parent ? "." : "", wit_spell(path->name, CONVENTIONS.members));
}

/* The value on top is not what was `expected`. `found` may be NULL. */
static bool mismatch(const Call *call, const Path *path, const char *expected, const char *found) {
    Message message = {0};
    FunctionName name = wit_parse_name(call->name);
    if (name.resource) append(&message, "%s%s", wit_spell(name.resource, CONVENTIONS.classes), name.member ? "." : "");
    if (name.member) append(&message, "%s", wit_spell(name.member, CONVENTIONS.members));
    append(&message, ": ");
    append_path(&message, path);
    append(&message, ": expected %s, got %s", expected, found ? found : value_type_name(value_count() - 1));
    value_push_type_error(message.text);
    return false;
}

/* ---- Writing the tape ---- */

static bool put(Call *call, int64_t integer) { return wit_append(&call->tape, (Item){integer}), true; }

static bool lower_integer(Call *call, int value, int kind, const Path *path) {
    static const struct {
        const char *name;
        int64_t least, most;
    } RANGES[] = {
        [WIT_TYPE_U8] = {"a u8", 0, UINT8_MAX},       [WIT_TYPE_S8] = {"an s8", INT8_MIN, INT8_MAX},
        [WIT_TYPE_U16] = {"a u16", 0, UINT16_MAX},    [WIT_TYPE_S16] = {"an s16", INT16_MIN, INT16_MAX},
        [WIT_TYPE_U32] = {"a u32", 0, UINT32_MAX},    [WIT_TYPE_S32] = {"an s32", INT32_MIN, INT32_MAX},
        [WIT_TYPE_U64] = {"a u64", INT64_MIN, INT64_MAX}, [WIT_TYPE_S64] = {"an s64", INT64_MIN, INT64_MAX},
    };
    int64_t integer;
    if (value_to_integer(value, kind, &integer) && integer >= RANGES[kind].least && integer <= RANGES[kind].most)
        return put(call, integer);
    if (value_kind(value) != VALUE_NUMBER) return mismatch(call, path, RANGES[kind].name, NULL);
    Message number = {0};
    append(&number, "%.15g", value_to_float(value));
    return mismatch(call, path, RANGES[kind].name, number.text);
}

/* Takes one character from UTF-8. Gives -1 if that is malformed. */
static int32_t decode(const char **text, const char *end) {
    static const int32_t LEAST[] = {0, 0, 0x80, 0x800, 0x10000};
    uint32_t lead = (uint8_t)*(*text)++;
    if (lead < 0x80) return lead;
    int size = __builtin_clz(~(lead << 24));
    if (size < 2 || size > 4 || end - *text < size - 1) return -1;
    int32_t code = lead & 0x7f >> size;
    for (int n = 1; n < size; n++) {
        if ((**text & 0xc0) != 0x80) return -1;
        code = code << 6 | (*(*text)++ & 0x3f);
    }
    return code < LEAST[size] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000) ? -1 : code;
}

/* They last as long as the call. NULL if the value has none. */
static const char *bytes_of(Call *call, int value, size_t *size) {
    char *bytes = value_to_bytes(value, size);
    if (bytes) wit_append(&call->blocks, (Item){.pointer = bytes});
    return bytes;
}

static bool put_bytes(Call *call, const char *bytes, size_t size) {
    return put(call, (uintptr_t)bytes), put(call, size);
}

static bool lower_text(Call *call, int value, bool is_character, const Path *path) {
    const char *expected = is_character ? "one character" : "a string";
    if (value_kind(value) != VALUE_STRING) return mismatch(call, path, expected, NULL);
    size_t size, characters = 0;
    const char *text = bytes_of(call, value, &size);
    int32_t code = 0;
    for (const char *next = text; next < text + size; characters++)
        if ((code = decode(&next, text + size)) < 0) return mismatch(call, path, expected, "text that is not Unicode");
    if (!is_character) return put_bytes(call, text, size);
    return characters == 1 ? put(call, code) : mismatch(call, path, expected, characters ? "several" : "none");
}

static bool lower_field(Call *call, int object, const char *name, wit_type_t type, const Path *parent) {
    return value_get_field(object, wit_spell(name, CONVENTIONS.members)) &&
           wit_lower(call, type, &(Path){parent, name, 0});
}

static bool lower_element(Call *call, int list, size_t index, wit_type_t type, const Path *parent) {
    return value_get_element(list, index) && wit_lower(call, type, &(Path){parent, NULL, index});
}

static bool lower_record(Call *call, int value, const wit_record_t *record, const Path *path) {
    if (value_kind(value) != VALUE_OBJECT) return mismatch(call, path, "a record", NULL);
    for (const wit_field_t *field = record->fields; field < record->fields + record->nfields; field++)
        if (!lower_field(call, value, field->name, field->ty, path)) return false;
    return true;
}

static bool lower_flags(Call *call, int value, const wit_flags_t *flags, const Path *path) {
    if (value_kind(value) != VALUE_OBJECT) return mismatch(call, path, "flags", NULL);
    uint32_t bits = 0, given = 0;
    for (size_t n = 0; n < flags->nnames; n++, value_pop_to(value + 1)) {
        if (!value_get_field(value, wit_spell(flags->names[n], CONVENTIONS.members))) return false;
        if (value_kind(value + 1) == VALUE_NONE) continue;
        if (value_kind(value + 1) != VALUE_BOOLEAN)
            return mismatch(call, &(Path){path, flags->names[n], 0}, "a boolean", NULL);
        bits |= (uint32_t)value_is_true(value + 1) << n;
        given++;
    }
    if (value_field_count(value) > given) return mismatch(call, path, "flags", "a key that is no flag");
    return put(call, bits);
}

static bool lower_tuple(Call *call, int value, const wit_tuple_t *tuple, const Path *path) {
    int64_t length = value_length(value);
    if (length < 0 || length > tuple->ntypes)
        return mismatch(call, path, "a tuple", length < 0 ? NULL : "a longer one");
    for (size_t n = 0; n < tuple->ntypes; n++)
        if (!lower_element(call, value, n, tuple->types[n], path)) return false;
    return true;
}

static bool lower_list(Call *call, int value, wit_type_t element, const Path *path) {
    size_t size;
    const char *bytes = wit_is(element, WIT_TYPE_U8) ? bytes_of(call, value, &size) : NULL;
    if (bytes) return put_bytes(call, bytes, size);
    int64_t length = value_length(value);
    if (length < 0 || length > INT32_MAX) return mismatch(call, path, "a list", NULL);
    put_bytes(call, NULL, length);
    for (size_t n = 0; n < length; n++)
        if (!lower_element(call, value, n, element, path)) return false;
    return true;
}

static bool is_text(const char *text, size_t size, const char *name) {
    return strlen(name) == size && !memcmp(name, text, size);
}

/* Puts and gives the number of the case whose name is on top, in the language's spelling or WIT's. -1 is an error. */
static int lower_tag(Call *call, const Cases *cases, const Path *path) {
    size_t size = 0;
    const char *tag = value_kind(value_count() - 1) == VALUE_STRING ? bytes_of(call, value_count() - 1, &size) : NULL;
    for (size_t n = 0; tag && n < cases->count; n++) {
        const char *name = wit_case(cases, n).name;
        if (is_text(tag, size, wit_spell(name, CONVENTIONS.cases)) || is_text(tag, size, name)) return put(call, n), n;
    }
    Message expected = {"one of"}, found = {0};
    for (size_t n = 0; n < cases->count && strlen(expected.text) < sizeof expected.text / 3; n++)
        append(&expected, "%s '%s'", n ? "," : "", wit_spell(wit_case(cases, n).name, CONVENTIONS.cases));
    if (tag) append(&found, "'%.*s'", size < 40 ? (int)size : 40, tag);
    mismatch(call, path, expected.text, tag ? found.text : NULL);
    return -1;
}

/* A case with no payload may be given as its tag alone, and an enum's always is. */
static bool lower_case(Call *call, int value, wit_type_t type, const Path *path) {
    Cases cases = wit_cases(WIT_TYPE_KIND(type), WIT_TYPE_INDEX(type));
    bool is_object = value_kind(value) == VALUE_OBJECT && !cases.names;
    if (is_object && !value_get_field(value, "tag")) return false;
    int n = lower_tag(call, &cases, is_object ? &(Path){path, "tag", 0} : path);
    if (n < 0) return false;
    wit_type_t payload = wit_case(&cases, n).ty;
    if (wit_is(payload, WIT_TYPE_EMPTY)) return true;
    return is_object ? lower_field(call, value, "val", payload, path) : mismatch(call, path, "`tag` and `val`", NULL);
}

static bool lower_handle(Call *call, int value, size_t index, bool is_given, const Path *path) {
    const wit_resource_t *resource = &wit_world->resources[index];
    Message expected = {0};
    Handle *handle = value_to_handle(value);
    const char *found = NULL;
    if (resource->new) {
        /* The object itself is the resource. */
        if (!handle && value_kind(value) == VALUE_OBJECT)
            return value_copy(value), put(call, resource->new(value_keep()));
    } else if (handle && handle->resource != index) {
        found = wit_world->resources[handle->resource].name;
    } else if (handle && handle->state == GONE) {
        found = "one that was dropped, given away, or lent to an earlier call";
    } else if (handle && handle->state == BORROWED && is_given) {
        found = "one that is only borrowed";
    } else if (handle) {
        if (is_given) handle->state = GONE;
        value_copy(value);
        wit_append(is_given ? &call->moved : &call->lent, (Item){value_keep()});
        return put(call, handle->number);
    }
    append(&expected, "the resource %s", wit_spell(resource->name, CONVENTIONS.classes));
    return mismatch(call, path, expected.text, found);
}

static bool lower_value(Call *call, int value, wit_type_t type, const Path *path) {
    size_t index = WIT_TYPE_INDEX(type);
    switch (WIT_TYPE_KIND(type)) {
    case WIT_TYPE_EMPTY: return true;
    case WIT_TYPE_BOOL:
        return value_kind(value) == VALUE_BOOLEAN ? put(call, value_is_true(value))
                                                  : mismatch(call, path, "a boolean", NULL);
    case WIT_TYPE_F32:
    case WIT_TYPE_F64:
        if (value_kind(value) != VALUE_NUMBER) return mismatch(call, path, "a number", NULL);
        return wit_append(&call->tape, (Item){.real = value_to_float(value)}), true;
    case WIT_TYPE_CHAR: return lower_text(call, value, true, path);
    case WIT_TYPE_STRING: return lower_text(call, value, false, path);
    case WIT_TYPE_RECORD: return lower_record(call, value, &wit_world->records[index], path);
    case WIT_TYPE_FLAGS: return lower_flags(call, value, &wit_world->flags[index], path);
    case WIT_TYPE_TUPLE: return lower_tuple(call, value, &wit_world->tuples[index], path);
    case WIT_TYPE_LIST: return lower_list(call, value, wit_world->lists[index].ty, path);
    case WIT_TYPE_OPTION:
        if (value_kind(value) == VALUE_NONE) return put(call, 0);
        if (wit_is(wit_world->options[index].ty, WIT_TYPE_OPTION)) return lower_case(call, value, type, path);
        return put(call, 1) && lower_value(call, value, wit_dealias(wit_world->options[index].ty), path);
    case WIT_TYPE_ENUM:
    case WIT_TYPE_VARIANT:
    case WIT_TYPE_RESULT: return lower_case(call, value, type, path);
    case WIT_TYPE_OWN: return lower_handle(call, value, index, true, path);
    case WIT_TYPE_BORROW: return lower_handle(call, value, index, false, path);
    default: return lower_integer(call, value, WIT_TYPE_KIND(type), path);
    }
}

bool wit_lower(Call *call, wit_type_t type, const Path *path) {
    int value = value_count() - 1;
    if (!lower_value(call, value, wit_dealias(type), path)) return false;
    value_pop_to(value);
    return true;
}

/* ---- Reading the tape ---- */

static Item next(Call *call) { return call->tape.items[call->position++]; }

#define POP_NUMBER(name, type, field) \
    WIT_EXPORT(type, pop_##name)(void *cx) { return next(cx).field; }
#define POP_CASE(name) \
    WIT_EXPORT(uint32_t, pop_##name)(void *cx, UNUSED size_t index) { return next(cx).integer; }
#define POP_NOTHING(name) \
    WIT_EXPORT(void, pop_##name)(UNUSED void *cx, UNUSED size_t index) {}

POP_NUMBER(u8, uint8_t, integer)
POP_NUMBER(u16, uint16_t, integer)
POP_NUMBER(u32, uint32_t, integer)
POP_NUMBER(u64, uint64_t, integer)
POP_NUMBER(s8, int8_t, integer)
POP_NUMBER(s16, int16_t, integer)
POP_NUMBER(s32, int32_t, integer)
POP_NUMBER(s64, int64_t, integer)
POP_NUMBER(bool, bool, integer)
POP_NUMBER(char, uint32_t, integer)
POP_NUMBER(f32, float, real)
POP_NUMBER(f64, double, real)
POP_CASE(flags)
POP_CASE(enum)
POP_CASE(option)
POP_CASE(result)
POP_CASE(variant)
POP_CASE(own)
POP_CASE(borrow)
POP_NOTHING(record)
POP_NOTHING(tuple)
POP_NOTHING(iter_next)
POP_NOTHING(iter)

WIT_EXPORT(size_t, pop_string)(void *cx, char **bytes) {
    *bytes = (char *)(uintptr_t)next(cx).integer;
    return next(cx).integer;
}

/* With no bytes, the elements follow. */
WIT_EXPORT(size_t, pop_list)(void *cx, UNUSED size_t index, void **bytes) {
    return wit_dylib_pop_string(cx, (char **)bytes);
}
