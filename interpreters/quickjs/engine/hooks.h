/* What quickjs.patch refers to. The functions are defined after quickjs.c. */
#include <quickjs.h>
#include <libregexp.h>

#include "inline.h"
#include "c_library.h"
#include "rufus.h"
#include "unit.h"

struct JSFunctionBytecode;
struct JSRegExp;
struct JSShape;
struct JSString;

/* What compiled code calls. Every object has one. It borrows all its arguments. `call` is their number, and
 * CONSTRUCTING if `pending_new_target` has just been set. */
typedef JSValue (*Entry)(JSObject *callee, JSValue this_value, uint32_t call, JSValue *argv);
enum { CONSTRUCTING = 1 << 30 };

/* Part of each function's bytecode. rufus fills `entry` and `resume`, for the two units. */
typedef struct {
    Entry entry, resume;
    struct Request *call_request, *resume_request;
    uint32_t heat; /* Calls and branches in the interpreter, under a host that tiers. */
} Compiled;

/* Part of each shape: see caches.h. */
typedef struct {
    uint32_t id;
    struct JSShape *next_pinned;
    bool is_pinned;
    uint8_t capacity; /* Of an empty shape: how many properties its objects have come to need. */
} ShapeNotes;
enum { NO_SHAPE_ID = 1 };
#define FRESH_SHAPE_NOTES ((ShapeNotes){.id = NO_SHAPE_ID})

/* heap.h */
INLINE void *reuse_block(size_t size);
INLINE void *reuse_zeroed_block(size_t size);
INLINE bool keep_block(void *block);
INLINE void *regrow_block(void *block, size_t size);
static void return_kept_blocks(JSRuntime *rt);
OUTLINE void free_value(JSRuntime *rt, JSValue value);
INLINE size_t next_gc_threshold(size_t live_bytes);

/* caches.h */
INLINE void before_reshaping(JSObject *object);
INLINE void keep_empty_shape(struct JSShape *shape);
static void unpin_shapes(JSRuntime *rt);

/* steps.h */
static void forget_stack_trace(JSValue error);

/* strings.h */
INLINE bool is_shared_character(uint32_t unit);
INLINE JSValue shared_character(uint32_t unit);

/* iteration.h */
static JSValue new_iterator_result(JSValue value, bool is_done);

/* regexps.h */
static int run_regexp(JSContext *ctx, struct JSRegExp *re, uint8_t **capture, struct JSString *subject, int start);
static void forget_regexp(struct JSString *bytecode);

/* entries.h */
static JSValue call_other(JSObject *callee, JSValue this_value, uint32_t call, JSValue *argv);

/* requests.h */
static void forget_function(struct JSFunctionBytecode *b);

/* QuickJS can see only the shadow stack, while it is the host's stack that runs out. So each function that may recurse
 * takes at least as much of the former as it does of the latter. */
#define CHARGE_STACK(bytes) ({ char charge_[bytes]; __asm__ volatile("" : : "r"(charge_)); })

/* The same for an amount that is not constant. It lasts until the function returns. */
#define CHARGE_STACK_DYNAMICALLY(bytes) __asm__ volatile("" : : "r"(__builtin_alloca(bytes)))

/* For a C function that checks the stack, and those between it and the next check. */
enum { C_FRAME_BYTES = 320 };

/* Parsers recurse through many functions that keep nearly nothing on the shadow stack. They get only a share of it. */
#define WITH_SHARE_OF_STACK(rt, divisor, parse) ({                                  \
    uintptr_t limit_ = (rt)->stack_limit, here_ = js_get_stack_pointer();           \
    if (here_ > limit_) (rt)->stack_limit = here_ - (here_ - limit_) / (divisor);   \
    __auto_type result_ = (parse);                                                  \
    (rt)->stack_limit = limit_;                                                     \
    result_;                                                                        \
})
#define WITH_PARSER_STACK(rt, parse) WITH_SHARE_OF_STACK(rt, 12, parse)
#define lre_compile(...) WITH_SHARE_OF_STACK(ctx->rt, 3, lre_compile(__VA_ARGS__))

/* ---- The interpreter's loop: see modes.h ---- */

typedef enum {
    INTERPRETED, /* As in stock QuickJS. */
    STEPPING,    /* One instruction, for compiled code. */
    CALCULATING, /* The same for an operator on numbers, in a function with little else in it. */
    COMPILED     /* What rufus specializes. */
} Mode;

/* What an activation was called with. */
typedef struct {
    JSValue this_value, new_target;
    int argc;
    JSValue *argv;
} Arguments;

/* One instruction of the current frame. Its operands are in `window`, where it leaves its results. */
typedef struct {
    const Site *site;
    JSValue *window;
    int operands;
    JSValue *var_buf;
} Step;

/* One activation of compiled code. LLVM keeps all of this in locals, and rufus knows `unit` and `site`. */
typedef struct {
    const Unit *unit;
    const Site *site;
    JSObject *callee;
    JSValue this_value, new_target;
    const Arguments *arguments; /* If a step reads them. */
    struct JSStackFrame *frame, *caller;
    JSValue *slots, *stack;     /* The declared frame: private variables, and then the operand stack. */
    JSValue *arg_buf, *var_buf; /* The other variables. */
    JSValue *window;            /* For the operands of a call or a step. */
    JSValue result;
    bool is_provisional;
    int turns_left;
} Run;

typedef enum {
    UNHANDLED, /* QuickJS's own handler follows. */
    DONE,      /* Go on at `site`. */
    EXIT       /* Return `result`. */
} Outcome;

/* compiled/ */
INLINE JSValue retain(JSValue value);
INLINE void release(JSValue value);
INLINE Outcome try_shortcut(Run *r);
INLINE Outcome step_slowly(Run *r);

/* entries.h */
static int find_entry_point(const struct JSFunctionBytecode *b, const uint8_t *pc);
static bool resume_compiled(int point, JSValue this_value, JSValue new_target, int argc, JSValue *argv);

/* tiering.h. The interpreter reports once in `branch_period` branches, and says how often this activation has. */
static int branch_period = INT32_MAX;
OUTLINE void count_branches(struct JSFunctionBytecode *b, int reports);

#include "routes.h"
