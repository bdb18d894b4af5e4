/* One activation of compiled code, and the moves that every shortcut is made of. */
#ifndef LUAR_RUN_H
#define LUAR_RUN_H

#include "liveness.h"
#include "lopcodes.h"
#include "rufus.h"
#include "slow.h"

/* The kinds of object whose fields rufus tells apart. A variable is what an upvalue points to, a header is that of any
 * object, and a constant never changes while compiled code runs. The values in nodes have a kind for each key. */
enum {
    KIND_lua_State, KIND_CallInfo, KIND_Table, KIND_Element, KIND_Node, KIND_Cache, KIND_LClosure, KIND_UpVal,
    KIND_Variable, KIND_Proto, KIND_Header, KIND_Constant, KIND_global_State, KIND_FreeList, KIND_FIRST_KEY, KINDS = 256
};

#define OBJECT_OF_KIND(kind, pointer) ((__typeof__(&*(pointer)))rufus_object(pointer, kind))
#define OBJECT(kind, pointer) OBJECT_OF_KIND(KIND_##kind, pointer)

/* The collector's mark has one kind in all objects. */
#define HEADER(object) OBJECT(Header, (GCObject *)(object))

/* Nothing reads this field before it writes it. */
#define DISCARD(field) rufus_discard(&(field), sizeof(field))

/* LLVM keeps all of this in locals, and rufus knows `unit`, `site`, `pc` and `i` as constants. */
typedef struct {
    lua_State *L;
    CallInfo *ci, *caller;
    const Unit *unit;
    const Site *site;
    StkId func; /* The registers follow it. */
    const Instruction *pc; /* The next instruction. */
    Instruction i;
    int room;
    const Instruction *first, *last; /* The part of the function that is compiled. */
    int is_provisional, turns_left;
    const void *slot; /* Of the request, under a host that tiers. */
    int result; /* What to return, unless there is a tail call. */
    struct {
        int is_due;
        Entry entry;
        StkId func;
        unsigned want;
        int room;
    } tail;
} Run;

typedef enum {
    UNHANDLED, /* Lua's own handler follows. */
    DONE,      /* Go on at `pc`. */
    EXIT       /* Return, or do the tail call. */
} Outcome;

/* A shortcut may look at so many slots past the last register. */
enum { SPARE_SLOTS = 3 };

/* `for (int n = 0; n < count; n++)`, which rufus unrolls, so that the registers in it are constant. */
#define UNROLLED(n, count) \
    _Pragma("nounroll")    \
    for (int n = (rufus_push_context(0), 0); n < (count) || (rufus_pop_context(), 0); rufus_update_context(++n))

/* What a profile counts at an instruction. */
enum { USUAL_ROUTE, USUAL_TAG, USUAL_ABSENCE, USUAL_ALLOCATION, USUAL_METAMETHOD, USUAL_COUNT, USUAL_CALLEE,
       USUAL_LOOKUP, USUAL_VISIT };

/* Whether `condition` holds, and always did here while the profile was recorded. Elsewhere the code behind it goes. */
#define AS_PROFILED(condition) (RUFUS_USUAL(USUAL_ABSENCE, condition) && (condition))

/* An expression that calls functions which leave the frame alone, so that it can stay in locals. */
#define PRIVATE(expression) \
    ({ rufus_frame_private(1); __auto_type value_ = (expression); rufus_frame_private(0); value_; })

INLINE StkId slot_of(const Run *r, int index) { return r->func + 1 + index; }
INLINE TValue *reg(const Run *r, int index) { return s2v(slot_of(r, index)); }
INLINE TValue *reg_a(const Run *r) { return reg(r, GETARG_A(r->i)); }
INLINE TValue *reg_b(const Run *r) { return reg(r, GETARG_B(r->i)); }
INLINE const TValue *reg_or_constant_c(const Run *r) {
    return TESTARG_k(r->i) ? &r->unit->k[GETARG_C(r->i)] : reg(r, GETARG_C(r->i));
}

INLINE Table *table_in(const TValue *value) { return OBJECT(Table, hvalue(value)); }
INLINE TValue *slot_at(const Table *t, lua_Integer index) { return OBJECT(Element, element(t, index)); }
INLINE Table *metatable_of(const Table *t) { return OBJECT(Table, t->metatable); }

/* As `lacks_metamethod`, with kinds. */
INLINE int has_no_metamethod(const Table *t, TMS event) {
    return !t->metatable || metatable_of(t)->flags & 1u << event;
}

/* Whether to store `value` in the object takes the collector's barrier. */
#define NEEDS_BARRIER(object, value) \
    (iscollectable(value) && isblack(HEADER(object)) && iswhite(HEADER(gcvalue(value))))

INLINE UpVal *upvalue_at(const Run *r, int index) {
    return OBJECT(UpVal, OBJECT(LClosure, clLvalue(reg(r, -1)))->upvals[index]);
}

/* The frame is the function's own slot and its registers. */
INLINE void set_frame(Run *r, StkId func) {
    r->func = rufus_frame(func, 1 + r->unit->registers + SPARE_SLOTS, sizeof *func);
}

/* Only so many slots of the frame are live. */
INLINE void keep_slots(const Run *r, int count) {
    rufus_frame_live(count, r->unit->captured ? 1 + r->unit->captured : 0);
}

/* Before the instruction at `pc`. */
INLINE void keep_live_registers(const Run *r, const Instruction *pc) {
    int live = r->unit->live[pc - r->unit->code];
    keep_slots(r, 1 + live + (live == ALL_REGISTERS ? SPARE_SLOTS : 0));
}

INLINE Outcome load(Run *r, const TValue *slot) {
    setobj(r->L, reg_a(r), slot);
    return DONE;
}

INLINE Outcome load_nil(Run *r) {
    setnilvalue(reg_a(r));
    return DONE;
}

/* Whether the instruction's value may be stored with no barrier, in an empty slot too if `is_empty`. */
INLINE int may_store(const Run *r, const Table *t, int is_empty) {
    return (!is_empty || has_no_metamethod(t, TM_NEWINDEX)) && !NEEDS_BARRIER(t, reg_or_constant_c(r));
}

INLINE Outcome exit_with(Run *r, int result) {
    r->result = result;
    return EXIT;
}

/* It reads the CallInfo, so it comes before that is popped. */
INLINE Outcome exit_to(Run *r, Entry entry, StkId func, unsigned want) {
    r->tail.room = r->ci->room + r->unit->frame_bytes;
    r->tail.is_due = 1;
    r->tail.entry = entry;
    r->tail.func = func;
    r->tail.want = want;
    return EXIT;
}

/* Ends a test: takes the jump that follows it, or skips it. */
INLINE Outcome end_test(Run *r, int jumps) {
    r->pc += jumps ? GETARG_sJ(*r->pc) + 1 : 1;
    return DONE;
}

/* The slow path of an opcode that has none of its own. */
INLINE SlowPath *step_for(OpCode op) {
#define STEP_CASE(name) case OP_##name: return luaR_step_##name;
    switch (op) {
        FREQUENT_STEPS(STEP_CASE)
    default: return luaR_step;
    }
}

/* Has `path` do this instruction. */
INLINE Outcome delegate(Run *r, OpCode op, SlowPath *path) {
    uintptr_t result = path(r->L, r->site);
    if (!result) return exit_with(r, PENDING);
    int is_test = op >= OP_EQ && op <= OP_GEI;
    set_frame(r, (StkId)(is_test || op == OP_FORPREP ? result & ~(uintptr_t)JUMPED : result));
    if (is_test) return end_test(r, result & JUMPED);
    if (op == OP_FORPREP && result & JUMPED) r->pc += GETARG_Bx(r->i) + 1;
    if ((op >= OP_ADDI && op <= OP_SHR) || op == OP_NEWTABLE || (op == OP_SETLIST && TESTARG_k(r->i))) r->pc++;
    return DONE;
}

INLINE Outcome slowly(Run *r, OpCode op, SlowPath *path) {
    rufus_cold();
    return delegate(r, op, path);
}

INLINE Outcome step_slowly(Run *r, OpCode op) { return slowly(r, op, step_for(op)); }

#endif
