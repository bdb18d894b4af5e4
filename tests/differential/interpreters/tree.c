/* A tree walker with no annotation at all. A node's children are at the distances in the two halves of its `k`. */
#include "machine.h"

static int32_t fuel_left;

static uint64_t walk(const Inst *node) {
    const Inst *left = node + (node->k & 0xffff), *right = node + (node->k >> 16);
    uint64_t value = 0;
    switch (node->op) {
    case CONST: return node->k;
    case MOVE: return state.frame[node->a];
    case STORE: state.frame[node->a] = walk(left); return walk(right);
    case JUMP_IF: return walk(state.frame[node->a] & 1 ? left : right);
    case JUMP:
        while (--fuel_left > 0 && walk(left) & 1) value += walk(right);
        return value;
    default: value = walk(left); return compute(node->op, value, walk(right));
    }
}

EXPORT("run") uint64_t run(const Inst *code, uint64_t x, uint64_t y, int32_t fuel) {
    state.frame[0] = x;
    state.frame[1] = y;
    fuel_left = fuel;
    return walk(code);
}
