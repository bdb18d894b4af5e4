/* A bytecode loop with no annotation at all. */
#include "machine.h"

OUT_OF_LINE void inspect(uint32_t r) { state.frame[r] += state.frame[(r + 1) % REGISTERS]; }

/* Two cases only, since nothing here can say what range a computed pc has. */
INLINE uint32_t case_of(uint32_t value) { return value == 1; }

#define CONTEXT(verb, ...)
#define CASE_OF(value, count) case_of(value)
#define ENTER()
#define LEAVE()
#define GET(r) state.frame[r]
#define SET(r, value) (state.frame[r] = (value))
#define GET_ANY(r) GET(r)
#define CALL_OUT(r) inspect(r)
#include "loop.h"
