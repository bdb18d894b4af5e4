/* What the test interpreters share: an instruction set, and the state that a test compares after a run.
 *
 * Each exports `run(code, x, y, fuel)`. A jump that is taken burns fuel, so every program ends. */
#define RUFUS_IMPLEMENTATION
#include "rufus.h"

#define EXPORT(name) __attribute__((export_name(name)))
#define INLINE static inline __attribute__((always_inline))
#define OUT_OF_LINE static __attribute__((noinline, unused))
#define WORD(at, kind) (*(uint64_t *)rufus_object(at, kind))

enum {
    RETURN, CONST, MOVE, ADD, SUB, MUL, SHIFT, LESS, DIVIDE, CONVERT, LOAD, STORE,
    JUMP, JUMP_IF, JUMP_LESS, SWITCH, PUSH, POP, PICK, INSPECT, SUM, EXIT,
};

/* `a`, `b` and `c` are registers. `k` is a constant, a target, or how many instructions a switch chooses from. */
typedef struct {
    uint8_t op, a, b, c;
    uint32_t k;
} Inst;

enum { REGISTERS = 6, HEAP = 8, STACK = 8, FRAME = 4 * REGISTERS };

struct {
    uint64_t heap[HEAP], frame[FRAME];
} state;
uint64_t stack[STACK];

INLINE uint64_t mix(uint64_t hash, uint64_t value) { return (hash ^ value) * 0x9e3779b97f4a7c15u + (hash >> 29); }

EXPORT("digest") uint64_t digest(void) {
    uint64_t hash = 0;
    for (int i = 0; i < HEAP; i++) hash = mix(hash, state.heap[i]);
    for (int i = 0; i < FRAME; i++) hash = mix(hash, state.frame[i]);
    return hash;
}

INLINE uint64_t compute(int op, uint64_t x, uint64_t y) {
    switch (op) {
    case ADD: return x + y;
    case SUB: return x - y;
    case MUL: return x * y;
    case SHIFT: return x >> (y & 63);
    case LESS: return (int64_t)x < (int64_t)y;
    case DIVIDE:
        if (y == 0) __builtin_trap();
        return x / y;
    default: return (uint64_t)(int32_t)x;
    }
}
