/* Nested contexts: one unrolls a loop in a handler, and one a loop in a function of its own. */
#include "machine.h"

#include "exits.h"

OUT_OF_LINE uint64_t power(uint64_t base, const Inst *inst) {
    uint64_t result = 1;
    rufus_push_context(0);
    for (uint32_t n = 0; n < inst->c; rufus_update_context(++n)) result = result & 1 ? result * base : result + 3;
    rufus_pop_context();
    return result;
}

#define ENTER() RUFUS_REGISTERS
#define LEAVE() (state.frame[0] = GET(4) ^ GET(5))
#define GET(r) rufus_read_reg(r)
#define SET(r, value) rufus_write_reg(r, value)
#define GET_ANY(r) GET(rufus_specialize_value(r, 0, REGISTERS - 1))
#define CALL_OUT(r) SET(r, power(GET(r), pc - 1))
#define SUM_UP_TO(last)                                                                                                \
    ({                                                                                                                 \
        uint64_t sum = 0;                                                                                              \
        rufus_push_context(0);                                                                                         \
        for (uint32_t r = 0; r <= (last); rufus_update_context(++r)) sum = mix(sum, GET(r));                           \
        rufus_pop_context();                                                                                           \
        sum;                                                                                                           \
    })
#include "loop.h"
