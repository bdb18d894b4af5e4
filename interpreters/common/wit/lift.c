/* From the host's values to the language's. The parts of a value come first, and then what joins them. */
#include <stdlib.h>

#include "call.h"

#define PUSH_INTEGER(name, type, kind) \
    WIT_EXPORT(void, push_##name)(UNUSED void *cx, type value) { value_push_integer(value, WIT_TYPE_##kind); }

PUSH_INTEGER(u8, uint8_t, U8)
PUSH_INTEGER(u16, uint16_t, U16)
PUSH_INTEGER(u32, uint32_t, U32)
PUSH_INTEGER(u64, uint64_t, U64)
PUSH_INTEGER(s8, int8_t, S8)
PUSH_INTEGER(s16, int16_t, S16)
PUSH_INTEGER(s32, int32_t, S32)
PUSH_INTEGER(s64, int64_t, S64)

WIT_EXPORT(void, push_bool)(UNUSED void *cx, bool value) { value_push_boolean(value); }
WIT_EXPORT(void, push_f32)(UNUSED void *cx, float value) { value_push_float(value); }
WIT_EXPORT(void, push_f64)(UNUSED void *cx, double value) { value_push_float(value); }

WIT_EXPORT(void, push_char)(UNUSED void *cx, uint32_t code) {
    char bytes[4];
    size_t size = 1 + (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    for (size_t n = size - 1; n > 0; n--, code >>= 6) bytes[n] = 0x80 | (code & 0x3f);
    bytes[0] = size == 1 ? code : 0xff00 >> size | code;
    value_push_string(bytes, size);
}

WIT_EXPORT(void, push_string)(UNUSED void *cx, uint8_t *bytes, size_t size) {
    value_push_string((char *)bytes, size);
    if (size) free(bytes);
}

WIT_EXPORT(void, push_record)(UNUSED void *cx, size_t index) {
    const wit_record_t *record = &wit_world->records[index];
    int object = value_count(), first = object - record->nfields;
    value_push_object();
    for (size_t n = 0; n < record->nfields; n++) {
        value_copy(first + n);
        value_set_field(object, wit_spell(record->fields[n].name, CONVENTIONS.members));
    }
    value_collapse(first);
}

WIT_EXPORT(void, push_tuple)(UNUSED void *cx, size_t index) {
    size_t length = wit_world->tuples[index].ntypes;
    int list = value_count(), first = list - length;
    value_push_list(length, false);
    for (size_t n = 0; n < length; n++) value_copy(first + n), value_set_element(list, n);
    value_collapse(first);
}

WIT_EXPORT(void, push_flags)(UNUSED void *cx, size_t index, uint32_t bits) {
    const wit_flags_t *flags = &wit_world->flags[index];
    int object = value_count();
    value_push_object();
    for (size_t n = 0; n < flags->nnames; n++) {
        value_push_boolean(bits >> n & 1);
        value_set_field(object, wit_spell(flags->names[n], CONVENTIONS.members));
    }
}

static void push_tag(const char *name) {
    const char *tag = wit_spell(name, CONVENTIONS.cases);
    value_push_string(tag, __builtin_strlen(tag));
}

WIT_EXPORT(void, push_enum)(UNUSED void *cx, size_t index, uint32_t n) { push_tag(wit_world->enums[index].names[n]); }

static void push_case(Call *call, unsigned kind, size_t index, uint32_t n) {
    Cases cases = wit_cases(kind, index);
    int object = value_count();
    call->last_case = n;
    value_push_object();
    push_tag(wit_case(&cases, n).name);
    value_set_field(object, "tag");
    if (wit_is(wit_case(&cases, n).ty, WIT_TYPE_EMPTY)) return;
    value_copy(object - 1);
    value_set_field(object, "val");
    value_collapse(object - 1);
}

WIT_EXPORT(void, push_variant)(void *cx, size_t index, uint32_t n) { push_case(cx, WIT_TYPE_VARIANT, index, n); }
WIT_EXPORT(void, push_result)(void *cx, size_t index, uint32_t n) { push_case(cx, WIT_TYPE_RESULT, index, n); }

WIT_EXPORT(void, push_option)(void *cx, size_t index, uint32_t is_some) {
    if (wit_is(wit_world->options[index].ty, WIT_TYPE_OPTION)) push_case(cx, WIT_TYPE_OPTION, index, is_some);
    else if (!is_some) value_push_none();
}

WIT_EXPORT(bool, push_list)(void *cx, size_t index, uint8_t *bytes, size_t length) {
    wit_type_t element = wit_world->lists[index].ty;
    if (value_push_packed(bytes, length, WIT_TYPE_KIND(wit_dealias(element)))) {
        if (length) free(bytes);
        return true;
    }
    value_push_list(length, wit_is(element, WIT_TYPE_OPTION));
    if (length) wit_append(&((Call *)cx)->lists, (Item){.list = {0, length}});
    return false;
}

WIT_EXPORT(void, list_append)(void *cx, UNUSED size_t index) {
    Vector *lists = &((Call *)cx)->lists;
    Item *innermost = &lists->items[lists->count - 1];
    value_set_element(value_count() - 2, innermost->list.next);
    if (++innermost->list.next == innermost->list.length) lists->count--;
}

WIT_EXPORT(void, push_own)(void *cx, size_t resource, uint32_t handle) {
    if (wit_world->resources[resource].rep) return wit_reclaim(resource, handle);
    /* A resource of the receiver's own type is its successor, as in a cursor, and must not keep a chain alive. */
    int receiver = ((Call *)cx)->receiver;
    uint32_t parent = 0;
    if (receiver >= 0 && value_to_handle(receiver)->resource != resource) {
        value_copy(receiver);
        parent = value_keep();
    }
    *value_push_handle(resource) = (Handle){resource, handle, OWNED, parent};
}

/* An exported resource is lent as its representation. */
WIT_EXPORT(void, push_borrow)(void *cx, size_t resource, uint32_t handle) {
    if (wit_world->resources[resource].rep) return value_push_kept(handle);
    *value_push_handle(resource) = (Handle){resource, handle, BORROWED, 0};
    value_copy(value_count() - 1);
    wit_append(&((Call *)cx)->borrowed, (Item){value_keep()});
}
