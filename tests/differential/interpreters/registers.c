/* Values live in rufus's registers. */
#include "machine.h"

OUT_OF_LINE uint64_t exchange(uint64_t value) { return state.heap[value % HEAP] += value; }

#define ENTER() RUFUS_REGISTERS
#define LEAVE() (state.frame[0] = GET(4) ^ GET(5))
#define GET(r) rufus_read_reg(r)
#define SET(r, value) rufus_write_reg(r, value)
#define GET_ANY(r) GET(rufus_specialize_value(r, 0, REGISTERS - 1))
#define CALL_OUT(r) SET(r, exchange(GET(r)))
#include "loop.h"
