/* A stack machine whose floats are counted boxes, beside integers that have their lowest bit set. */
#define RUFUS_IMPLEMENTATION
#define RUFUS_INIT
#include "rufus.h"

#include <stdio.h>
#include <stdlib.h>

#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline))

typedef uintptr_t Value;
typedef struct Box {
    uint32_t count;
    struct Box *next;
    double number;
} Box;

enum { GET, SET, ADD, MUL, LOOP, END };
enum { X, SUM, STEP, TURNS, ONE, LOCALS, SLOTS = LOCALS + 4, BOX = 1 };

/* `sum = sum + (x * x + step) * x + x; x = x + step` for each turn, and then a loop that only counts. */
static const uint8_t program[] = {
    GET, SUM, GET, X, GET, X, MUL, GET, STEP, ADD, GET, X, MUL, ADD, GET, X, ADD, SET, SUM,
    GET, X, GET, STEP, ADD, SET, X, LOOP, 0,
    GET, TURNS, GET, ONE, ADD, SET, TURNS, LOOP, 28, END,
};

static Value slots[SLOTS];
static Box *free_list;

OUTLINE void *take(void) {
    Box *box = free_list ? free_list : calloc(1, sizeof *box);
    free_list = box->next;
    return box;
}

OUTLINE void give_back(Box *box) { box->next = free_list, free_list = box; }

INLINE int is_box(Value value) { return !(value & 1); }
INLINE Box *box_in(Value value) { return rufus_object((void *)value, BOX); }
INLINE double number_in(Value value) { return is_box(value) ? box_in(value)->number : (intptr_t)value >> 1; }

INLINE Value boxed(double number) {
    Value value = (Value)rufus_allocation(take(), sizeof(Box));
    box_in(value)->count = 1, box_in(value)->number = number;
    return value;
}

INLINE void release(Value value) {
    if (rufus_release(&box_in(value)->count, is_box(value))) give_back(rufus_deallocation((void *)value));
}

OUTLINE Value compute_mixed(int op, Value a, Value b) {
    double x = number_in(a), y = number_in(b);
    release(a), release(b);
    return boxed(op == ADD ? x + y : x * y);
}

INLINE Value compute(int op, Value a, Value b, int is_counting) {
    if (is_counting && !is_box(a) && !is_box(b)) return a + b - 1;
    if (is_counting || !is_box(a) || !is_box(b)) return rufus_cold(), compute_mixed(op, a, b);
    double x = box_in(a)->number, y = box_in(b)->number;
    release(a), release(b);
    return boxed(op == ADD ? x + y : x * y);
}

static void execute(const uint8_t *code, uint32_t turns) {
    Value *frame = rufus_frame(slots, SLOTS, sizeof *frame);
    uint32_t pc = 0, top = LOCALS, left = turns;
    int is_counting = 0;
    rufus_tag(sizeof(Value), 0, 1, 0, 1);
    for (rufus_push_context(0); code[pc] != END; rufus_update_context(pc)) {
        rufus_frame_live(top, 0);
        int op = code[pc++];
        if (op == GET) {
            Value value = frame[top++] = frame[code[pc++]];
            rufus_retain(&box_in(value)->count, is_box(value));
        } else if (op == SET) {
            Value *local = &frame[code[pc++]], old = *local;
            *local = frame[--top];
            release(old);
        } else if (op != LOOP) {
            top--, frame[top - 1] = compute(op, frame[top - 1], frame[top], is_counting);
        } else if (--left) {
            pc = code[pc];
        } else {
            pc++, left = turns, is_counting = 1;
        }
    }
    rufus_pop_context();
}

static void (*run)(const uint8_t *, uint32_t) = execute;

int rufus_init(int argc, char **argv) {
    static rufus_request_t request;
    static rufus_arg_t args[2];
    (void)argc, (void)argv;
    args[0] = rufus_arg_memory(program, sizeof program);
    args[1] = rufus_arg_runtime();
    rufus_request(&request, (rufus_func_t *)&run, (rufus_func_t)execute, args, 2);
    return 0;
}

int main(int argc, char **argv) {
    slots[X] = boxed(0), slots[SUM] = boxed(0), slots[STEP] = boxed(1e-7);
    slots[TURNS] = 1, slots[ONE] = 3;
    run(program, argc > 1 ? strtoul(argv[1], NULL, 0) : 1);
    return printf("%g %g\n", number_in(slots[SUM]), number_in(slots[TURNS])) < 0;
}
