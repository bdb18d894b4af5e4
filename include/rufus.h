/* rufus.h: what an interpreter tells rufus. The contract is docs/abi.md.
 *
 * Define RUFUS_IMPLEMENTATION before including this in exactly one file of the program. It takes C99 or C++11, GCC or
 * Clang, and no C library.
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
#define RUFUS_EXPORT_(name, function) __attribute__((export_name(name))) function; function
#else
#define RUFUS_ENABLED 0
#define RUFUS_INTRINSIC(name, polyfill) { polyfill; }
#define RUFUS_API static inline
#endif

#ifdef __cplusplus
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wold-style-cast"
#pragma GCC diagnostic ignored "-Wshadow" /* rufus_request is a struct and a function. */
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

/* Reads a variable, field or element that never changes after the snapshot, and whose address is constant. */
#define RUFUS_CONST(place) (*(__typeof__(place) const *)rufus_const_memory(&(place), sizeof(place)))

/* The argument given to the request as its `index`th specialization global. Traps in generic code. */
RUFUS_API uint64_t rufus_read_specialization_global(uint32_t index)
    RUFUS_INTRINSIC("read.specialization.global", (void)index; __builtin_trap())

/* ---- Slow paths ---- */

/* This path is rare, from its last branch until it joins one that is not. */
RUFUS_API void rufus_cold(void) RUFUS_INTRINSIC("cold", (void)0)

/* A side exit: this path is rare, and the rest of this call runs in generic code. */
RUFUS_API void rufus_leave(void) RUFUS_INTRINSIC("leave", (void)0)

/* ---- Profiles and tiering ---- */

/* Returns `value`. Where a profile shows one usual value, what follows is copied for it, until the context changes. */
RUFUS_API uint32_t rufus_profile_value(uint32_t value) RUFUS_INTRINSIC("profile.value", return value)

/* Type feedback. A training build counts values under a constant key, in each context. A build with its profile gets
 * the value that was all but always counted there, as a constant, or else 0. Check it: it is only a guess. */
RUFUS_API int rufus_profile_recording(void) RUFUS_INTRINSIC("profile.recording", return 0)
RUFUS_API void rufus_profile_count(uint32_t key, uint32_t value) RUFUS_INTRINSIC("profile.count", (void)key; (void)value)
RUFUS_API uint32_t rufus_profile_usual(uint32_t key) RUFUS_INTRINSIC("profile.usual", (void)key; return 0)

/* With a profile: 1, but for the general code that runs once a guess has failed, which had better try no more. */
RUFUS_API int rufus_profile_trusted(void) RUFUS_INTRINSIC("profile.trusted", return 0)

/* What `expression` usually was here, or 0. Only a training build evaluates it. */
#define RUFUS_USUAL(key, expression) \
    (rufus_profile_recording() ? rufus_profile_count(key, expression) : (void)0, rufus_profile_usual(key))

/* Keys name what a program meets only at run time, such as a pattern that it builds. A training run saves them in its
 * profile. The init function of a build with that profile reads them back, and can request code for them. */
RUFUS_API void rufus_profile_save_key(const void *key, uint32_t size)
    RUFUS_INTRINSIC("profile.save.key", (void)key; (void)size)

/* Returns the size of the list of keys, and copies the list to `buffer` if it fits. A profile may hold any bytes. */
RUFUS_API uint32_t rufus_profile_saved_keys(void *buffer, uint32_t capacity)
    RUFUS_INTRINSIC("profile.saved.keys", (void)buffer; (void)capacity; return 0)

/* Returns the key at `*cursor` in such a list, sets `*size`, and moves the cursor to the next key or to the end. */
static inline const char *rufus_next_key(const char **cursor, uint32_t *size) {
    __builtin_memcpy(size, *cursor, sizeof *size);
    *cursor += sizeof *size + *size;
    return *cursor - *size;
}

/* The calls and loop iterations after which to request a function at run time. 0 if the host does not tier. */
RUFUS_API uint32_t rufus_tier_threshold(void) RUFUS_INTRINSIC("tier.threshold", return 0)

    /* The host takes the pending requests off the list, and fills the slots of those that are ready, now and only now.
     */
    RUFUS_API void rufus_tier_poll(void) RUFUS_INTRINSIC("tier.poll", (void)0)

    /* The request for this slot, which a poll has taken, was interpreted for so many more calls and loop iterations.
     * The host then compiles it only once that pays. A guest that calls this must do so for all its requests. */
    RUFUS_API void rufus_tier_count(const void *slot, uint32_t events)
        RUFUS_INTRINSIC("tier.count", (void)slot; (void)events)

    /* 0 while provisional code for this slot gains nothing by handing a loop back, since no other code is on its way.
     */
    RUFUS_API uint32_t rufus_tier_outdated(const void *slot) RUFUS_INTRINSIC("tier.outdated", (void)slot; return 0)

    /* The host never writes to this slot again, so that its memory can be freed. */
    RUFUS_API void rufus_tier_forget(const void *slot) RUFUS_INTRINSIC("tier.forget", (void)slot)

/* ---- Registers: 256 for each activation, zero at first. The index must be constant in specialized code. ---- */

#if RUFUS_ENABLED
        uint64_t rufus_read_reg(uint64_t index)
            RUFUS_INTRINSIC("read.reg", ) void rufus_write_reg(uint64_t index, uint64_t value)
                RUFUS_INTRINSIC("write.reg", )
#define RUFUS_REGISTERS ((void)0)
#else
/* A function that uses registers starts with `RUFUS_REGISTERS;`. */
#define RUFUS_REGISTERS uint64_t rufus_registers_[256] = {0}
#define rufus_read_reg(index) (rufus_registers_[index])
#define rufus_write_reg(index, value) ((void)(rufus_registers_[index] = (value)))
#endif

    /* ---- A virtual operand stack and locals. Call rufus_sync_stack before other code looks at their memory. ---- */

    RUFUS_API void rufus_push_stack(uint64_t *at, uint64_t value)
        RUFUS_INTRINSIC("push.stack", *at = value) RUFUS_API uint64_t rufus_pop_stack(uint64_t *at)
            RUFUS_INTRINSIC("pop.stack", return *at) RUFUS_API uint64_t rufus_read_stack(uint64_t *at, uint32_t depth)
                RUFUS_INTRINSIC("read.stack", (void)depth; return *at) RUFUS_API
    void rufus_write_stack(uint64_t *at, uint32_t depth, uint64_t value)
        RUFUS_INTRINSIC("write.stack", (void)depth; *at = value) RUFUS_API uint64_t
    rufus_read_local(uint64_t *at, uint32_t index) RUFUS_INTRINSIC("read.local", (void)index; return *at) RUFUS_API
    void rufus_write_local(uint64_t *at, uint32_t index, uint64_t value)
        RUFUS_INTRINSIC("write.local", (void)index; *at = value) RUFUS_API void rufus_sync_stack(void)
            RUFUS_INTRINSIC("sync.stack", (void)0)

    /* ---- A declared frame: plain loads and stores, which rufus keeps in Wasm locals. ---- */

    /* Returns `base`. Until it declares another frame, this function touches these slots only through pointers computed
     * from the result. The functions that it calls may do anything to them. */
    RUFUS_API void *rufus_frame(void *base, uint32_t slots, uint32_t slot_size)
        RUFUS_INTRINSIC("frame", (void)slots; (void)slot_size; return base)

    /* Stores what is delayed and forgets the rest, as a call does. Put it on both sides of an access by another
       pointer. */
    RUFUS_API void rufus_frame_sync(void) RUFUS_INTRINSIC("frame.sync", (void)0)

    /* From rufus_frame_private(1) to rufus_frame_private(0), callees do not read, write or move the frame, nor throw.
     */
    RUFUS_API void rufus_frame_private(int on) RUFUS_INTRINSIC("frame.private", (void)on)

    /* Here, between two instructions, only the frame's first `live` slots will be read before they are written. Only
     * its first `shared` are ever reached by a pointer in another function's specialized code, as captured variables
     * are. */
    RUFUS_API void rufus_frame_live(uint32_t live, uint32_t shared)
        RUFUS_INTRINSIC("frame.live", (void)live; (void)shared)

    /* ---- Tags: rufus copies a loop for the types that it carries. ---- */

    /* A value has `size` bytes, and its type tag in the `bits` bits from bit `start` on. Tags go from `first` to
     * `last`, which may wrap around, and all other contents are one more type. Give constants. It promises nothing. */
    RUFUS_API void rufus_tag(uint32_t size, uint32_t start, uint32_t bits, uint32_t first, uint32_t last)
        RUFUS_INTRINSIC("tag", (void)size; (void)start; (void)bits; (void)first; (void)last)

/* The same for a tag that is a member of a struct. */
#define RUFUS_TAG_MEMBER(Type, member) \
    rufus_tag(sizeof(Type), 8 * offsetof(Type, member), 8 * sizeof(((Type *)0)->member), 0, UINT32_MAX)

    /* ---- Kinds of object: a store to one field leaves what rufus knows of the others. ---- */

    /* Returns `object`. `kind` is a literal below 256. What lies at a constant offset from the result is a field of
     * that kind: it is in no frame, and is no field of another kind or at another offset. */
    RUFUS_API void *rufus_object(const void *object, uint32_t kind)
        RUFUS_INTRINSIC("object", (void)kind; return (void *)(uintptr_t)object)

    /* Nothing reads these fields of a declared object before it writes them, so their last stores need not happen. */
    RUFUS_API void rufus_discard(const void *start, uint32_t size) RUFUS_INTRINSIC("discard", (void)start; (void)size)

    /* ---- Allocation and reference counts: an object that does not escape is never made, and counts cancel. ---- */

    /* Mark direct calls of the allocator, as in `rufus_allocation(allocate(heap, 16), 16)` and
     * `give_back(heap, rufus_deallocation(box))`. Each returns its pointer. Such a call may be put off or dropped. */
    RUFUS_API void *rufus_allocation(void *object, uint32_t size)
        RUFUS_INTRINSIC("allocation", (void)size; return object) RUFUS_API void *rufus_deallocation(void *object)
            RUFUS_INTRINSIC("deallocation", return object)

    /* If `is_counted`, adds 1 to the count, which is at least 1; or subtracts 1, and returns whether that left 0. */
    RUFUS_API void rufus_retain(uint32_t *count, int is_counted)
        RUFUS_INTRINSIC("retain", if (is_counted)++ *count) RUFUS_API int rufus_release(uint32_t *count, int is_counted)
            RUFUS_INTRINSIC("release", return is_counted && --*count == 0)

    /* ---- Calls with no profile ---- */

    /* Returns `callee`, which is about to be called, and is likely to be what a request leaves in `*slot`. rufus may
     * then test for that, and inline it. `slot` is a constant, or NULL. It promises nothing. */
    RUFUS_API uintptr_t rufus_expect_callee(uintptr_t callee, const void *slot)
        RUFUS_INTRINSIC("expect.callee", (void)slot; return callee)

/* The same with the type of a function pointer kept. */
#define RUFUS_EXPECT(callee, slot) ((__typeof__(callee))rufus_expect_callee((uintptr_t)(callee), slot))

    /* ---- Diagnostics ---- */

    RUFUS_API void rufus_assert_const32(uint32_t value, uint32_t line)
        RUFUS_INTRINSIC("assert.const32", (void)value; (void)line) RUFUS_API void rufus_trace_line(uint32_t line)
            RUFUS_INTRINSIC("trace.line", (void)line) RUFUS_API
    void rufus_abort_specialization(uint32_t line, uint32_t fatal)
        RUFUS_INTRINSIC("abort.specialization", (void)line; (void)fatal) RUFUS_API
    void rufus_print(const char *message, uint32_t line, uint32_t value)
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
    uint32_t num_globals; /* How many leading arguments are specialization globals. Set it after rufus_request. */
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
    RUFUS_ARG_PROVISIONAL = 8,
    RUFUS_ARG_NONE = 255
};

static inline rufus_arg_t rufus_arg_(uint32_t type, uint64_t value) {
    rufus_arg_t arg = {type != RUFUS_ARG_NONE, type, value};
    return arg;
}

static inline rufus_arg_t rufus_arg_range_(uint32_t type, const void *start, size_t size) {
    return rufus_arg_(type, (uint32_t)(uintptr_t)start | (uint64_t)size << 32);
}

static inline uint32_t rufus_length_(const char *text) {
    uint32_t length = 0;
    while (text[length]) length++;
    return length;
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

/* An i32 that is 1 in code which a later tier will replace, and else 0. Both must lead to the same behaviour. */
static inline rufus_arg_t rufus_arg_provisional(void) { return rufus_arg_(RUFUS_ARG_PROVISIONAL, 0); }

/* The request's name in warnings and profilers. It may stand anywhere in the list and takes no parameter. */
static inline rufus_arg_t rufus_arg_name(const char *name) {
    return rufus_arg_range_(RUFUS_ARG_NAME, name, rufus_length_(name));
}

#if RUFUS_ENABLED
extern rufus_request_t *rufus_pending;
extern volatile uint8_t rufus_processed_;

#ifdef RUFUS_IMPLEMENTATION
rufus_request_t *rufus_pending;
volatile uint8_t rufus_processed_;
RUFUS_EXPORT_("rufus.pending.head", rufus_request_t **rufus_pending_head_(void)) { return &rufus_pending; }
RUFUS_EXPORT_("rufus.is.specialized", volatile uint8_t *rufus_flag_(void)) { return &rufus_processed_; }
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

/* ---- Warnings about the program that was loaded, which rufus reports among its own ----
 *
 *     static rufus_warning_t warning;
 *     rufus_warn(&warning, "this label is never used", "main.s:12");
 */

typedef struct rufus_warning {
    struct rufus_warning *next;
    const char *message;
    uint32_t message_size;
    const char *place;
    uint32_t place_size;
} rufus_warning_t;

#if RUFUS_ENABLED
extern rufus_warning_t *rufus_warnings;

#ifdef RUFUS_IMPLEMENTATION
rufus_warning_t *rufus_warnings;
RUFUS_EXPORT_("rufus.warnings.head", rufus_warning_t **rufus_warnings_head_(void)) { return &rufus_warnings; }
#endif
#endif

/* `message` says what is wrong, and `place`, which may be NULL, where. Each call needs a `warning` of its own. It and
 * both strings must stay in place until the snapshot. */
static inline void rufus_warn(rufus_warning_t *warning, const char *message, const char *place) {
    rufus_warning_t filled = {NULL, message, rufus_length_(message), place, place ? rufus_length_(place) : 0};
    *warning = filled;
#if RUFUS_ENABLED
    warning->next = rufus_warnings;
    rufus_warnings = warning;
#endif
}

/* ---- Starting a WASI program ----
 *
 * With RUFUS_INIT defined beside RUFUS_IMPLEMENTATION, `rufus -w` runs the program's constructors and then rufus_init,
 * which you write. It gets the arguments after `--`, loads the bytecode, makes the requests, and returns 0, or else
 * the build fails. The output starts at `main`, with the memory that rufus_init left and with the arguments,
 * variables and folders of its own run. Without `rufus -w`, only `main` runs. */

int rufus_init(int argc, char **argv);

#ifdef __cplusplus
}
#endif

#if RUFUS_ENABLED && defined(RUFUS_IMPLEMENTATION) && defined(RUFUS_INIT)
#include <stdio.h>
#include <stdlib.h>
#include <wasi/api.h>
#include <wasi/libc-environ.h>

#ifdef __cplusplus
extern "C" {
#endif

void __wasm_call_ctors(void);
void __wasilibc_reset_preopens(void);
int __main_void(void);

RUFUS_EXPORT_("wizer-initialize", void rufus_initialize_(void)) {
    size_t count, size;
    __wasm_call_ctors();
    if (__wasi_args_sizes_get(&count, &size)) abort();
    char **argv = (char **)calloc(count + 1, sizeof *argv);
    uint8_t *text = (uint8_t *)malloc(size + 1);
    if (!argv || !text || __wasi_args_get((uint8_t **)argv, text)) abort();
    int status = rufus_init((int)count, argv);
    if (status) exit(status);

    /* The C library must forget the build: each run would print what is buffered, and look in the wrong folders. */
    fflush(NULL);
    clearerr(stdin);
    __wasilibc_reset_preopens();
    __wasilibc_deinitialize_environ();
}

RUFUS_EXPORT_("wizer.resume", void rufus_resume_(void)) {
    __wasilibc_maybe_reinitialize_environ_eagerly();
    exit(__main_void());
}

#ifdef __cplusplus
}
#endif
#endif

/* ---- Requests in C++, checked against the function's type ----
 *
 *     static rufus::Specialized<int(const uint8_t *, uint32_t, Vm *)> run(interpret);
 *     run.request("main", rufus::memory(code, length), rufus::constant(length), rufus::runtime());
 *     run(code, length, vm);
 */

#ifdef __cplusplus
extern "C++" {
namespace rufus {

namespace detail {
struct Runtime {};
template <class T> struct Constant { T value; };
template <class T> struct Encoded { rufus_arg_t raw; };

/* Whether a T is one Wasm value. Any other type would put the arguments after it out of step. */
template <class T> struct IsScalar { static constexpr bool value = !__is_class(T) && !__is_union(T) && sizeof(T) <= 8; };
template <class T> struct IsScalar<T &> { static constexpr bool value = true; };
template <class T, class C> struct IsScalar<T C::*> { static constexpr bool value = false; };
template <> struct IsScalar<void> { static constexpr bool value = true; };

inline rufus_arg_t encode(float value) { return rufus_arg_f32(value); }
inline rufus_arg_t encode(double value) { return rufus_arg_f64(value); }
template <class T> rufus_arg_t encode(T value) {
    return sizeof value > 4 ? rufus_arg_i64(static_cast<uint64_t>(value)) : rufus_arg_i32(static_cast<uint32_t>(value));
}

/* What a request may say of a parameter of type T. */
template <class T> struct Argument {
    static_assert(IsScalar<T>::value, "rufus: a parameter must be a number, an enum, a pointer or a reference");
    Argument(Runtime) : raw(rufus_arg_runtime()) {}
    Argument(Encoded<T> encoded) : raw(encoded.raw) {}
    Argument(Constant<T> constant) : raw(encode(constant.value)) {}
    rufus_arg_t raw;
};

template <class T> struct Argument<T *> {
    Argument(Runtime) : raw(rufus_arg_runtime()) {}
    Argument(Encoded<const T *> encoded) : raw(encoded.raw) {}
    template <class U> Argument(Constant<U *> constant) : raw(address(constant.value)) {}
    static rufus_arg_t address(T *pointer) { return rufus_arg_i32((uint32_t)(uintptr_t)pointer); }
    rufus_arg_t raw;
};
} // namespace detail

/* Any value. */
inline detail::Runtime runtime() { return {}; }

/* Always this value. A number must have the parameter's very type: `rufus::constant<uint64_t>(1)`. */
template <class T> detail::Constant<T> constant(T value) { return {value}; }

/* As rufus_arg_memory and rufus_arg_buffer, but these count elements. */
template <class T> detail::Encoded<const T *> memory(const T *start, size_t count) {
    return {rufus_arg_memory(start, count * sizeof(T))};
}
template <class T> detail::Encoded<const T *> buffer(const T *start, size_t count) {
    return {rufus_arg_buffer(start, count * sizeof(T))};
}

/* As rufus_arg_provisional, for a bool. */
inline detail::Encoded<bool> provisional() { return {rufus_arg_provisional()}; }

template <class Function> class Specialized;

/* A request and its slot. Calls go to the generic function until rufus has made a better one. */
template <class Result, class... Parameters> class Specialized<Result(Parameters...)> {
    static_assert(detail::IsScalar<Result>::value, "rufus: the result must be void, a number, an enum or a pointer");

  public:
    using Pointer = Result (*)(Parameters...);

    constexpr explicit Specialized(Pointer generic) : generic_(generic), slot_(), request_(), args_() {}
    Specialized(const Specialized &) = delete;
    Specialized &operator=(const Specialized &) = delete;
    ~Specialized() { cancel(); }

    /* Takes an argument for each parameter, and replaces any earlier request. `name` must last as the bytes do. */
    void request(const char *name, detail::Argument<Parameters>... arguments) {
        cancel();
        const rufus_arg_t args[] = {rufus_arg_name(name), arguments.raw...};
        __builtin_memcpy(args_, args, sizeof args);
        rufus_request(&request_, &slot_, reinterpret_cast<rufus_func_t>(generic_), args_, 1 + sizeof...(Parameters));
    }

    /* Withdraws the request, and goes back to the generic function. */
    void cancel() {
        rufus_cancel(&request_);
        if (request_.slot) rufus_tier_forget(&slot_);
        slot_ = nullptr;
    }

    void count(uint32_t events) const { rufus_tier_count(&slot_, events); }
    bool is_specialized() const { return slot_ != nullptr; }
    Pointer get() const { return slot_ ? reinterpret_cast<Pointer>(slot_) : generic_; }
    Result operator()(Parameters... arguments) const { return get()(arguments...); }

  private:
    Pointer generic_;
    rufus_func_t slot_;
    rufus_request_t request_;
    rufus_arg_t args_[1 + sizeof...(Parameters)];
};

} // namespace rufus
}
#pragma GCC diagnostic pop
#endif

#endif
