/* Values live in rufus's registers, some at large indices, and constants depend on specialization globals. */
#include "machine.h"

#include "exits.h"

OUT_OF_LINE uint64_t exchange(uint64_t value) { return state.heap[value % HEAP] += value; }

/* Its register is its own, and waits for a callee that may exit. */
OUT_OF_LINE uint64_t exit_two_deep(uint64_t value, const Inst *inst) {
    RUFUS_REGISTERS;
    rufus_write_reg(0, value + inst->a);
    uint64_t result = exit_in_callee(value, inst);
    return mix(result, rufus_read_reg(0));
}

/* Generic code has no specialization globals, so it computes the values that the request gives them. */
#define GLOBAL(n) (has_globals ? rufus_read_specialization_global(n) : 1000u + (n))

#define ENTER()                                                                                                        \
    RUFUS_REGISTERS;                                                                                                   \
    const int has_globals = rufus_in_specialized()
#define LEAVE() (state.frame[0] = GET(4) ^ GET(5))
#define GET(r) rufus_read_reg((r) * 60)
#define SET(r, value) rufus_write_reg((r) * 60, value)
#define GET_ANY(r) GET(rufus_specialize_value(r, 0, REGISTERS - 1))
#define CALL_OUT(r) SET(r, exchange(GET(r)))
#define CONSTANT(i) ((i).k + GLOBAL((i).b % 2))
#define EXIT_IN_CALLEE exit_two_deep
#include "loop.h"
