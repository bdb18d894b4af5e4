/* Virtual locals and a virtual operand stack, with calls that read and write both. */
#include "machine.h"

#include "exits.h"

OUT_OF_LINE void inspect(uint32_t r, uint32_t depth) {
    for (uint32_t i = 0; i < depth; i++) state.frame[r] = mix(state.frame[r], stack[i]++);
    state.frame[r] += state.frame[(r + 1) % REGISTERS];
}

INLINE uint64_t get_any(uint32_t r) { return rufus_read_local(&state.frame[r], r); }

#define ENTER()
#define LEAVE() CALL_OUT(5)
#define GET(r) get_any(r)
#define SET(r, value) rufus_write_local(&state.frame[r], r, value)
#define GET_ANY(r) get_any(r)
#define CALL_OUT(r) (rufus_sync_stack(), inspect(r, depth))
#define PUSH_AT(slot, value) rufus_push_stack(slot, value)
#define POP_AT(slot) rufus_pop_stack(slot)
#include "loop.h"
