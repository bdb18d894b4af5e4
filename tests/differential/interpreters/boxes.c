/* Counted boxes beside tagged integers, as in CPython and QuickJS. The digest has no address, since an allocation may
 * be dropped; it has the values, the counts and how many boxes leak. */
#include "machine.h"

#include "exits.h"

enum { BOX = 3, BOXES = 32, LIVE = REGISTERS };

typedef struct Box {
    uint32_t count;
    struct Box *next;
    uint64_t number;
} Box;

/* An integer has its lowest bit set. */
typedef uintptr_t Value;

Box boxes[BOXES], *free_list;
uint32_t made, in_use;
Value slots[REGISTERS + 2];

OUT_OF_LINE void *take(void) {
    Box *box = free_list ? free_list : &boxes[made++ % BOXES];
    free_list = box->next;
    *box = (Box){0xdead, NULL, 0xdead};
    in_use++;
    return box;
}

OUT_OF_LINE void give_back(Box *box) {
    *box = (Box){0xdead, free_list, 0xdead};
    free_list = box;
    in_use--;
}

INLINE int is_box(Value value) { return !(value & 1); }
INLINE Box *box_in(Value value) { return rufus_object((void *)value, BOX); }
INLINE uint64_t number_in(Value value) { return is_box(value) ? box_in(value)->number : value >> 1; }

INLINE Value boxed(uint64_t number) {
    Value value = (Value)rufus_allocation(take(), sizeof(Box));
    box_in(value)->count = 1;
    box_in(value)->number = number;
    return value;
}

INLINE Value value_of(uint64_t number) { return number < 256 ? (Value)number << 1 | 1 : boxed(number); }

INLINE Value retained(Value value) {
    rufus_retain(&box_in(value)->count, is_box(value));
    return value;
}

INLINE void release(Value value) {
    if (rufus_release(&box_in(value)->count, is_box(value))) give_back(rufus_deallocation((void *)value));
}

INLINE void assign(Value *slot, Value value) {
    Value old = *slot;
    *slot = value;
    release(old);
}

/* It sees the counts of the registers and of the operands. */
OUT_OF_LINE void inspect(uint32_t live) {
    for (uint32_t i = 0; i < live; i++)
        state.frame[i] = mix(state.frame[i], number_in(slots[i]) + (is_box(slots[i]) ? box_in(slots[i])->count : 0));
}

/* As a stack machine would: the operands are pushed, the result is a temporary, and a second step makes it final. */
INLINE void compute_in(Value *frame, int op, uint32_t a, uint32_t b, uint32_t c) {
    Value *top = &frame[REGISTERS];
    top[0] = retained(frame[b]);
    top[1] = retained(frame[c]);
    uint64_t x = number_in(top[0]), y = number_in(top[1]);
    if (x % 5 == 0) {
        rufus_cold();
        inspect(LIVE + 2);
    }
    release(top[1]);
    release(top[0]);
    top[0] = boxed(compute(op, x, y));
    if (y % 7 == 0) {
        rufus_cold();
        inspect(LIVE + 1);
        assign(&frame[a], top[0]);
    } else {
        uint64_t number = number_in(top[0]);
        release(top[0]);
        assign(&frame[a], op == MUL ? boxed(number) : value_of(number));
    }
    rufus_frame_live(LIVE, 0);
}

#define ENTER()                                                                                                        \
    rufus_tag(sizeof(Value), 0, 1, 0, 1);                                                                              \
    Value *frame = rufus_frame(slots, REGISTERS + 2, sizeof *frame);                                                   \
    for (int r = 0; r < REGISTERS; r++) frame[r] = 1
#define LEAVE()                                                                                                        \
    inspect(LIVE);                                                                                                     \
    for (int r = 0; r < REGISTERS; r++) assign(&frame[r], 1);                                                          \
    result += count_in_use()
#define GET(r) number_in(frame[r])
#define SET(r, number) assign(&frame[r], value_of(number))
#define GET_ANY(r) GET(r)
#define COPY(a, b) assign(&frame[a], retained(frame[b]))
#define COMPUTE(op, a, b, c) compute_in(frame, op, a, b, c)
#define CALL_OUT(r) inspect(LIVE)

/* With nothing alive, this is the same however many allocations were dropped. */
OUT_OF_LINE uint32_t count_in_use(void) { return *(volatile uint32_t *)&in_use; }

#include "loop.h"
