/* Integers and floats in a declared frame, which calls read, write and move. A shape defines `Value`, its
 * accessors and `DECLARE_TAG`, and then includes this. */

Value *base;

INLINE Value *declare(void) { return rufus_frame(base, REGISTERS, sizeof(Value)); }
INLINE double as_number(const Value *v) { return is_int(v) ? int_of(v) : float_of(v); }
INLINE uint64_t as_bits(const Value *v) { return is_int(v) ? (uint32_t)int_of(v) : bits_of(float_of(v)) >> 40; }

/* Engines differ in the bits of a NaN. */
INLINE void set_number(Value *v, double number) { set_float(v, number == number ? number : 0.5); }

/* Like a saved pc: each instruction stores it, and only the slow path reads it. */
uint64_t saved_op;

OUT_OF_LINE void compute_slowly(Value *a, const Value *b, const Value *c) {
    set_number(a, as_number(b) / (WORD(&saved_op, 4) + 1) - as_number(c));
}

OUT_OF_LINE uint64_t scramble(uint64_t value) { return state.heap[0] = mix(state.heap[0], value); }

/* Nothing is promised of calls to these two, so their effects are inferred: on one kind of object, and on the frame. */
OUT_OF_LINE uint64_t exchange(uint64_t value) { return WORD(&state.heap[value % HEAP], 1) += value; }
OUT_OF_LINE uint64_t peek(const Value *v) { return as_bits(v); }

/* As an interpreter does when its stack grows. */
OUT_OF_LINE void move_frame(uint32_t r) {
    Value *first = (Value *)state.frame, *to = base == first ? first + REGISTERS : first;
    for (uint32_t i = 0; i < REGISTERS; i++) copy(&to[i], &base[(i + r) % REGISTERS]);
    base = to;
}

INLINE void compute_in(int op, Value *a, const Value *b, const Value *c) {
    WORD(&saved_op, 4) = op;
    if (op == CONVERT) {
        if (is_int(b)) set_float(a, int_of(b));
        else set_int(a, (int32_t)as_bits(b));
    } else if (is_int(b) && is_int(c)) {
        set_int(a, (int32_t)compute(op, (uint64_t)int_of(b), (uint64_t)int_of(c)));
    } else if (op <= MUL && !is_int(b) && !is_int(c)) {
        set_number(a, op == MUL ? float_of(b) * float_of(c) : float_of(b) + float_of(c));
    } else {
        rufus_cold();
        compute_slowly(a, b, c);
    }
    rufus_discard(rufus_object(&saved_op, 4), sizeof saved_op);
}

/* Calls that leave the frame alone or only read it, and an access through another pointer. */
INLINE uint64_t sum_up_to(const Value *frame, uint32_t last) {
    uint64_t sum = as_bits(&frame[last]);
    if (last % 3 == 0) {
        /* Or the callee would be inlined. */
        rufus_cold();
        return exchange(sum);
    }
    if (last == 4) return peek(&frame[sum % REGISTERS]);
    rufus_frame_private(1);
    sum = scramble(sum);
    rufus_frame_private(0);
    if (last % 2 == 0) return sum;
    rufus_frame_sync();
    sum += as_bits(&base[0]);
    set_int(&base[last], 7);
    rufus_frame_sync();
    return sum;
}

#define ENTER()                                                                                                        \
    DECLARE_TAG();                                                                                                     \
    base = (Value *)state.frame + (x & 1) * REGISTERS;                                                                 \
    Value *frame = declare()
#define LEAVE()
#define GET(r) as_bits(&frame[r])
#define SET(r, value) set_int(&frame[r], (int32_t)(value))
#define GET_ANY(r) GET(r)
#define COPY(a, b) copy(&frame[a], &frame[b])
#define COMPUTE(op, a, b, c) compute_in(op, &frame[a], &frame[b], &frame[c])
#define CALL_OUT(r) (move_frame(r), frame = declare())
#define SUM_UP_TO(last) sum_up_to(frame, last)
#include "loop.h"
