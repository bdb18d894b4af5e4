/* Calls in both directions, and the lifetimes of what they pass. */
#include <stdio.h>
#include <stdlib.h>
#include <wasi/libc-environ.h>

#include "../embedded.h"
#include "call.h"
#include "exports.h"

/* Whether an export has been called. Before that, the top level is running in the build, where there is no host. */
static bool is_instantiated;

/* ---- Memory ---- */

/* An empty block is not from malloc. */
__attribute__((export_name("cabi_realloc"))) void *cabi_realloc(void *old, size_t old_size, size_t alignment,
                                                                size_t size) {
    if (!size) return free(old_size ? old : NULL), (void *)alignment;
    void *block = realloc(old_size ? old : NULL, size);
    if (!block) abort();
    return block;
}

WIT_EXPORT(void, dealloc_bytes)(void *cx, void *block, UNUSED size_t size, UNUSED size_t alignment, bool defer) {
    if (defer) wit_append(&((Call *)cx)->blocks, (Item){.pointer = block});
    else free(block);
}

void wit_append(Vector *vector, Item item) {
    if (vector->count == vector->capacity) {
        vector->capacity = 2 * vector->capacity + 16;
        if (vector->capacity > SIZE_MAX / sizeof item) abort();
        if (!(vector->items = realloc(vector->items, vector->capacity * sizeof item))) abort();
    }
    vector->items[vector->count++] = item;
}

static void free_memory(Call *call) {
    for (size_t n = 0; n < call->blocks.count; n++) free(call->blocks.items[n].pointer);
    free(call->blocks.items);
    free(call->tape.items);
    free(call->lists.items);
}

/* ---- Resources ---- */

static void release_parent(Handle *handle) {
    if (handle->parent) value_release(handle->parent);
    handle->parent = 0;
}

static void drop_handle(Handle *handle) {
    handle->state = GONE;
    wit_world->resources[handle->resource].drop(handle->number);
    release_parent(handle);
}

static void take_back(Handle *handle) { handle->state = OWNED; }

void wit_drop(Handle *handle) {
    if (handle->state == OWNED) drop_handle(handle);
}

/* `finish` may be NULL. */
static void release_handles(Vector *kept, void (*finish)(Handle *)) {
    for (size_t n = 0; n < kept->count; n++) {
        int top = value_count();
        value_push_kept(kept->items[n].integer);
        if (finish) finish(value_to_handle(top));
        value_pop_to(top);
        value_release(kept->items[n].integer);
    }
    free(kept->items);
}

/* WIT has no exceptions, so an error that reaches the host is a trap. */
static _Noreturn void fail(void) {
    fflush(stdout);
    language_report();
    __builtin_trap();
}

/* The representation whose handle is being dropped by us, and not by the host. */
static uint32_t reclaimed;

void wit_reclaim(size_t resource, uint32_t handle) {
    value_push_kept(reclaimed = wit_world->resources[resource].rep(handle));
    wit_world->resources[resource].drop(handle);
    reclaimed = 0;
}

WIT_EXPORT(void, resource_dtor)(UNUSED size_t resource, size_t kept) {
    int object = value_count();
    value_push_kept(kept);
    value_release(kept);
    if (kept != reclaimed && !language_dispose(object)) fail();
    value_pop_to(object);
    fflush(stdout);
}

/* ---- Imports ---- */

static bool lower_arguments(Call *call, const wit_import_func_t *function, int first) {
    bool has_receiver = call->receiver >= 0;
    for (size_t n = 0; n < function->nparams; n++) {
        if (first + (int)n < call->base) value_copy(first + n);
        else value_push_none();
        Path path = {NULL, n == 0 && has_receiver ? "the receiver" : "argument", n + !has_receiver};
        if (!wit_lower(call, function->params[n], &path)) return false;
    }
    return true;
}

Outcome wit_call_import(const wit_import_func_t *function, int first) {
    if (!is_instantiated)
        return value_push_type_error("the top level runs in the build, where no import can be called"), THREW;
    bool is_method = wit_parse_name(function->name).role == METHOD;
    Call call = {.name = function->name, .base = value_count(), .receiver = is_method ? first : -1};
    Outcome outcome = THREW;
    if (lower_arguments(&call, function, first)) {
        fflush(stdout);
        function->impl(&call);
        outcome = wit_as_result(function->result) && call.last_case ? FAILED : RETURNED;
        if (wit_as_result(function->result)) value_get_field(call.base, "val");
        else if (wit_is(function->result, WIT_TYPE_EMPTY)) value_push_none();
    }
    value_collapse(call.base);
    release_handles(&call.moved, outcome == THREW ? take_back : release_parent);
    release_handles(&call.lent, NULL);
    free_memory(&call);
    return outcome;
}

/* ---- Exports ---- */

WIT_EXPORT(void *, export_start)(size_t which) {
    if (!is_instantiated) {
        is_instantiated = true;
        __wasilibc_maybe_reinitialize_environ_eagerly();
        embedded_mount();
        language_resume();
    }
    Call *call = malloc(sizeof *call);
    if (!call) abort();
    *call = (Call){.name = wit_world->export_funcs[which].name, .base = value_count(), .receiver = -1};
    value_push_kept(wit_bindings[which].function);
    if (wit_parse_name(call->name).role != METHOD) value_push_kept(wit_bindings[which].owner);
    return call;
}

/* An object may have a method other than its class's, as one of a subclass does. */
static void dispatch(int function, const char *member) {
    int end = value_count();
    if (!value_get_field(function + 1, wit_spell(member, CONVENTIONS.members))) fail();
    if (value_kind(end) == VALUE_FUNCTION) value_replace(function);
    value_pop_to(end);
}

WIT_EXPORT(void, export_call)(void *cx, size_t which) {
    Call *call = cx;
    FunctionName name = wit_parse_name(call->name);
    wit_type_t type = wit_world->export_funcs[which].result;
    const wit_result_t *result = wit_as_result(type);
    if (name.role == METHOD) dispatch(call->base, name.member);
    Outcome outcome = language_call(call->base, name.role, result);
    if (outcome == THREW) fail();
    if (result) {
        wit_append(&call->tape, (Item){outcome == FAILED});
        type = outcome == FAILED ? result->err : result->ok;
    }
    if (!wit_lower(call, type, &(Path){NULL, outcome == FAILED ? "error" : "result", 0})) fail();

    /* This cannot wait for `export_finish`, in which the host may not be called. */
    release_handles(&call->moved, release_parent);
    release_handles(&call->borrowed, drop_handle);
    fflush(stdout);
}

WIT_EXPORT(void, export_finish)(void *cx, UNUSED size_t which) {
    free_memory(cx);
    free(cx);
}
