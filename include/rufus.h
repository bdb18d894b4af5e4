/* rufus.h: what an interpreter tells rufus. The contract is docs/abi.md.
 *
 * Define RUFUS_IMPLEMENTATION before including this in exactly one file of the program.
 *
 * On Wasm each intrinsic is an import that rufus removes. On any other target, or with RUFUS_DISABLE, it is its
 * polyfill and a request does nothing, so one source builds everywhere.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef RUFUS_H
#define RUFUS_H

#include <stddef.h>
#include <stdint.h>

#if defined(__wasm32__) && !defined(RUFUS_DISABLE)
#define RUFUS_ENABLED 1
#define RUFUS_INTRINSIC(name, polyfill) __attribute__((import_module("rufus"), import_name(name), nothrow));
#define RUFUS_API
#else
#define RUFUS_ENABLED 0
#define RUFUS_INTRINSIC(name, polyfill) { polyfill; }
#define RUFUS_API static inline
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Contexts: rufus makes one copy of the code for each value, usually the pc. ---- */

RUFUS_API void rufus_push_context(uint32_t pc) RUFUS_INTRINSIC("push.context", (void)pc)
RUFUS_API void rufus_update_context(uint32_t pc) RUFUS_INTRINSIC("update.context", (void)pc)
RUFUS_API void rufus_pop_context(void) RUFUS_INTRINSIC("pop.context", (void)0)

/* Returns `value`, as a constant: what follows is copied for each of lo..=hi, until the context changes. */
RUFUS_API uint32_t rufus_specialize_value(uint32_t value, uint32_t lo, uint32_t hi)
    RUFUS_INTRINSIC("specialize.value", (void)lo; (void)hi; return value)

/* ---- Staging: both answers to a question must lead to the same behaviour. ---- */

RUFUS_API int rufus_in_specialized(void) RUFUS_INTRINSIC("in.specialized", return 0)
RUFUS_API int rufus_is_constant(uint64_t value) RUFUS_INTRINSIC("is.constant", (void)value; return 0)

/* Promises that these bytes never change after the snapshot. Returns `start`. Both arguments must be constant.
 * The promise binds the whole request, even where a run-time branch goes round the call. */
RUFUS_API const void *rufus_const_memory(const void *start, uint32_t size)
    RUFUS_INTRINSIC("const.memory", (void)size; return start)

/* The argument given to the request as its `index`th specialization global. Traps in generic code. */
RUFUS_API uint64_t rufus_read_specialization_global(uint32_t index)
    RUFUS_INTRINSIC("read.specialization.global", (void)index; __builtin_trap())

/* ---- Slow paths ---- */

/* This path is rare, from its last branch until it joins one that is not. */
RUFUS_API void rufus_cold(void) RUFUS_INTRINSIC("cold", (void)0)

/* This path is rare, and the rest of this call runs in generic code. */
RUFUS_API void rufus_leave(void) RUFUS_INTRINSIC("leave", (void)0)

/* ---- Learning from the running program ---- */

/* Returns `value`. Where a profile shows one usual value, what follows is copied for it, until the context changes. */
RUFUS_API uint32_t rufus_profile_value(uint32_t value) RUFUS_INTRINSIC("profile.value", return value)

/* How many calls and loop turns make a function worth a request at run time. 0 if the host takes no such requests. */
RUFUS_API uint32_t rufus_tier_threshold(void) RUFUS_INTRINSIC("tier.threshold", return 0)

/* The host takes the pending requests off the list, and fills the slots of those that are ready, now and only now. */
RUFUS_API void rufus_tier_poll(void) RUFUS_INTRINSIC("tier.poll", (void)0)

/* The host never writes to this slot again, so that its memory can be freed. */
RUFUS_API void rufus_tier_forget(const void *slot) RUFUS_INTRINSIC("tier.forget", (void)slot)

/* ---- Registers: 256 for each activation, zero at first. The index must be constant in specialized code. ---- */

#if RUFUS_ENABLED
uint64_t rufus_read_reg(uint64_t index) RUFUS_INTRINSIC("read.reg", )
void rufus_write_reg(uint64_t index, uint64_t value) RUFUS_INTRINSIC("write.reg", )
#define RUFUS_REGISTERS ((void)0)
#else
/* A function that uses registers starts with `RUFUS_REGISTERS;`. */
#define RUFUS_REGISTERS uint64_t rufus_registers_[256] = {0}
#define rufus_read_reg(index) (rufus_registers_[index])
#define rufus_write_reg(index, value) ((void)(rufus_registers_[index] = (value)))
#endif

/* ---- A virtual operand stack and locals. Call rufus_sync_stack before other code looks at their memory. ---- */

RUFUS_API void rufus_push_stack(uint64_t *at, uint64_t value) RUFUS_INTRINSIC("push.stack", *at = value)
RUFUS_API uint64_t rufus_pop_stack(uint64_t *at) RUFUS_INTRINSIC("pop.stack", return *at)
RUFUS_API uint64_t rufus_read_stack(uint64_t *at, uint32_t depth) RUFUS_INTRINSIC("read.stack", (void)depth; return *at)
RUFUS_API void rufus_write_stack(uint64_t *at, uint32_t depth, uint64_t value)
    RUFUS_INTRINSIC("write.stack", (void)depth; *at = value)
RUFUS_API uint64_t rufus_read_local(uint64_t *at, uint32_t index) RUFUS_INTRINSIC("read.local", (void)index; return *at)
RUFUS_API void rufus_write_local(uint64_t *at, uint32_t index, uint64_t value)
    RUFUS_INTRINSIC("write.local", (void)index; *at = value)
RUFUS_API void rufus_sync_stack(void) RUFUS_INTRINSIC("sync.stack", (void)0)

/* ---- A declared frame: plain loads and stores, which rufus keeps in Wasm locals. ---- */

/* Returns `base`. Until it declares another frame, this function touches these slots only through pointers computed
 * from the result. The functions that it calls may do anything to them. */
RUFUS_API void *rufus_frame(void *base, uint32_t slots, uint32_t slot_size)
    RUFUS_INTRINSIC("frame", (void)slots; (void)slot_size; return base)

/* Stores what is delayed and forgets the rest, as a call does. Put it on both sides of an access by another pointer. */
RUFUS_API void rufus_frame_sync(void) RUFUS_INTRINSIC("frame.sync", (void)0)

/* From rufus_frame_private(1) to rufus_frame_private(0), callees do not read, write or move the frame, nor throw. */
RUFUS_API void rufus_frame_private(int on) RUFUS_INTRINSIC("frame.private", (void)on)

/* ---- Diagnostics ---- */

RUFUS_API void rufus_assert_const32(uint32_t value, uint32_t line)
    RUFUS_INTRINSIC("assert.const32", (void)value; (void)line)
RUFUS_API void rufus_trace_line(uint32_t line) RUFUS_INTRINSIC("trace.line", (void)line)
RUFUS_API void rufus_abort_specialization(uint32_t line, uint32_t fatal)
    RUFUS_INTRINSIC("abort.specialization", (void)line; (void)fatal)
RUFUS_API void rufus_print(const char *message, uint32_t line, uint32_t value)
    RUFUS_INTRINSIC("print", (void)message; (void)line; (void)value)

/* ---- Requests ----
 *
 *     static rufus_request_t request;
 *     static rufus_arg_t args[2];
 *     args[0] = rufus_arg_memory(code, size);
 *     args[1] = rufus_arg_runtime();
 *     rufus_request(&request, (rufus_func_t *)&compiled, (rufus_func_t)interpret, args, 2);
 *
 * The request, its arguments and the slot must stay in place until the snapshot, or until rufus_cancel. */

typedef void (*rufus_func_t)(void);

typedef struct rufus_request {
    struct rufus_request *next, *prev;
    uint32_t user_id;
    uint32_t num_globals; /* So many leading arguments are specialization globals. Set it after rufus_request. */
    rufus_func_t generic;
    const void *args;
    uint32_t args_size;
    rufus_func_t *slot;
} rufus_request_t;

typedef struct rufus_arg {
    uint32_t specialize, type;
    uint64_t value;
} rufus_arg_t;

enum {
    RUFUS_ARG_I32 = 0,
    RUFUS_ARG_I64 = 1,
    RUFUS_ARG_F32 = 2,
    RUFUS_ARG_F64 = 3,
    RUFUS_ARG_INLINE_BUFFER = 4,
    RUFUS_ARG_MEMORY = 5,
    RUFUS_ARG_BUFFER = 6,
    RUFUS_ARG_NAME = 7,
    RUFUS_ARG_NONE = 255
};

static inline rufus_arg_t rufus_arg_(uint32_t type, uint64_t value) {
    rufus_arg_t arg = {type != RUFUS_ARG_NONE, type, value};
    return arg;
}

static inline rufus_arg_t rufus_arg_range_(uint32_t type, const void *start, size_t size) {
    return rufus_arg_(type, (uint32_t)(uintptr_t)start | (uint64_t)size << 32);
}

static inline rufus_arg_t rufus_arg_runtime(void) { return rufus_arg_(RUFUS_ARG_NONE, 0); }
static inline rufus_arg_t rufus_arg_i32(uint32_t value) { return rufus_arg_(RUFUS_ARG_I32, value); }
static inline rufus_arg_t rufus_arg_i64(uint64_t value) { return rufus_arg_(RUFUS_ARG_I64, value); }

/* A pointer that is always this one. What it points to may change. */
static inline rufus_arg_t rufus_arg_pointer(const void *p) { return rufus_arg_i32((uint32_t)(uintptr_t)p); }

static inline rufus_arg_t rufus_arg_f32(float value) {
    uint32_t bits;
    __builtin_memcpy(&bits, &value, sizeof bits);
    return rufus_arg_(RUFUS_ARG_F32, bits);
}

static inline rufus_arg_t rufus_arg_f64(double value) {
    uint64_t bits;
    __builtin_memcpy(&bits, &value, sizeof bits);
    return rufus_arg_(RUFUS_ARG_F64, bits);
}

/* A pointer that is always `start`, to bytes that never change after the snapshot. They may point to each other. */
static inline rufus_arg_t rufus_arg_memory(const void *start, size_t size) {
    return rufus_arg_range_(RUFUS_ARG_MEMORY, start, size);
}

/* A pointer to any copy of the bytes that these hold at the snapshot. Equal buffers share one function. */
static inline rufus_arg_t rufus_arg_buffer(const void *start, size_t size) {
    return rufus_arg_range_(RUFUS_ARG_BUFFER, start, size);
}

/* The request's name in warnings and profilers. It may stand anywhere in the list and takes no parameter. */
static inline rufus_arg_t rufus_arg_name(const char *name) {
    size_t size = 0;
    while (name[size]) size++;
    return rufus_arg_range_(RUFUS_ARG_NAME, name, size);
}

#if RUFUS_ENABLED
extern rufus_request_t *rufus_pending;
extern volatile uint8_t rufus_processed_;

#ifdef RUFUS_IMPLEMENTATION
rufus_request_t *rufus_pending;
volatile uint8_t rufus_processed_;
__attribute__((export_name("rufus.pending.head"))) rufus_request_t **rufus_pending_head_(void) { return &rufus_pending; }
__attribute__((export_name("rufus.is.specialized"))) volatile uint8_t *rufus_flag_(void) { return &rufus_processed_; }
#endif
#endif

/* Whether rufus has handled this module's requests. */
static inline int rufus_processed(void) {
#if RUFUS_ENABLED
    return rufus_processed_;
#else
    return 0;
#endif
}

/* Asks for `generic`, specialized to `args`, to be stored in `*slot`. If that cannot be done, `*slot` stays as it is.
 * Parameters after the last argument are run-time values. */
static inline void rufus_request(rufus_request_t *request, rufus_func_t *slot, rufus_func_t generic,
                                 const rufus_arg_t *args, size_t count) {
    rufus_request_t filled = {NULL, NULL, 0, 0, generic, args, (uint32_t)(count * sizeof *args), slot};
    *request = filled;
#if RUFUS_ENABLED
    request->next = rufus_pending;
    if (rufus_pending) rufus_pending->prev = request;
    rufus_pending = request;
#endif
}

/* Withdraws a request, so that its memory can be freed. Harmless if it was handled or withdrawn before. */
static inline void rufus_cancel(rufus_request_t *request) {
#if RUFUS_ENABLED
    if (rufus_pending == request) rufus_pending = request->next;
#endif
    if (request->prev) request->prev->next = request->next;
    if (request->next) request->next->prev = request->prev;
    request->next = request->prev = NULL;
}

#ifdef __cplusplus
}
#endif

#endif
