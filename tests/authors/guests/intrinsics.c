/* Calls every intrinsic of rufus.h, as C and as C++. Each digit of the result says that something worked. */
#define RUFUS_IMPLEMENTATION
#include "rufus.h"

#ifdef __wasm__
#define EXPORT(name) __attribute__((export_name(name)))
#else
#define EXPORT(name)
#endif

static const uint8_t code[] = {2, 3}, table[] = {0, 0, 4, 6};
static uint64_t memory[2], slots[1];
extern uint64_t factor;
uint64_t factor = 10;

static uint32_t heap[1], *volatile heap_start = heap;

static __attribute__((noinline)) void *take(void) { return heap_start; }
static __attribute__((noinline)) void give_back(void *count) { *(volatile uint32_t *)count = 0; }

/* Makes an object that is only a count, and says whether the second release freed it. */
static __attribute__((always_inline)) inline int is_freed_last(void) {
    uint32_t *count = (uint32_t *)rufus_allocation(take(), sizeof *count);
    *count = 1;
    rufus_retain(count, 1);
    if (rufus_release(count, 1) || rufus_release(count, 0) || !rufus_release(count, 1)) return 0;
    give_back(rufus_deallocation(count));
    return 1;
}

static uint64_t interpret(const uint8_t *pc, uint64_t x) {
    RUFUS_REGISTERS;
    const uint8_t *constants = (const uint8_t *)rufus_const_memory(table, sizeof table);
    uint64_t *frame = (uint64_t *)rufus_frame(slots, 1, sizeof *slots);
    rufus_tag(sizeof *slots, 0, 1, 0, 1);
    rufus_push_context(0);
    for (uint32_t i = 0; i < sizeof code; rufus_update_context(++i)) {
        rufus_assert_const32(constants[pc[i]], __LINE__);
        rufus_write_reg(1, rufus_read_reg(1) + constants[pc[i]]);
    }
    rufus_pop_context();
    rufus_trace_line(__LINE__);
    rufus_print("the sum", __LINE__, (uint32_t)rufus_read_reg(1));
    if (rufus_read_reg(1) != 10) rufus_abort_specialization(__LINE__, 1);

    rufus_push_stack(&memory[0], rufus_read_reg(1));
    rufus_write_stack(&memory[0], 0, rufus_read_stack(&memory[0], 0) * RUFUS_CONST(factor));
    rufus_assert_const32((uint32_t)RUFUS_CONST(factor), __LINE__);
    rufus_write_local(&memory[1], 0, rufus_pop_stack(&memory[0]));
    rufus_write_local(&memory[1], 0, rufus_read_local(&memory[1], 0) + 20);
    rufus_sync_stack();

    rufus_frame_private(1);
    *frame = *(uint64_t *)rufus_object(&memory[1], 1) + rufus_specialize_value(rufus_profile_value((uint32_t)x), 0, 9);
    rufus_frame_private(0);
    rufus_frame_live(1, 0);
    rufus_discard(rufus_object(&memory[1], 1), sizeof *memory);
    rufus_frame_sync();
    if (rufus_profile_trusted()) return 0;
    if (!is_freed_last() || RUFUS_USUAL(1, (uint32_t)x) > 9 || RUFUS_EXPECT(&take, NULL) != &take) return 0;
    if (x == 8) rufus_cold(), *frame = 0;
    if (x == 9) rufus_leave(), *frame = 1;
    if (rufus_in_specialized() && rufus_is_constant(*pc)) *frame += 1000 * rufus_read_specialization_global(0);
    return *frame;
}

static uint64_t (*compiled)(const uint8_t *, uint64_t) = interpret;

EXPORT("wizer-initialize") void initialize(void);
void initialize(void) {
    static rufus_request_t request, withdrawn;
    static rufus_arg_t args[3];
    static rufus_func_t unused;
    args[0] = rufus_arg_i64(7);
    args[1] = rufus_arg_buffer(code, sizeof code);
    args[2] = rufus_arg_runtime();
    rufus_request(&withdrawn, &unused, NULL, NULL, 0);
    rufus_request(&request, (rufus_func_t *)&compiled, (rufus_func_t)interpret, args, 3);
    request.num_globals = 1;
    rufus_cancel(&withdrawn);
    rufus_tier_forget(&unused);
    rufus_tier_count(&unused, rufus_tier_outdated(&unused));
}

EXPORT("run") uint64_t run(uint64_t x);
uint64_t run(uint64_t x) {
    rufus_profile_save_key(&x, sizeof x);
    if (rufus_profile_saved_keys(NULL, 0)) return 0;
    if (rufus_tier_threshold()) rufus_tier_poll();
    return compiled(code, x) + (rufus_processed() ? 1000000 : 0);
}

#ifndef __wasm__
#include <stdio.h>

int main(void) {
    initialize();
    return printf("%d\n", (int)run(5)) < 0;
}
#endif
