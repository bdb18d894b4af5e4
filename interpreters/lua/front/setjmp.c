/* The run-time half of setjmp, which zig's C library lacks. LLVM lowers setjmp and longjmp to Wasm exceptions and these
 * three functions. The contract is SetjmpLongjmp.md, in the WebAssembly tool conventions. */
#include <stdint.h>

typedef struct {
    void *invocation;
    uint32_t label;
    struct {
        void *buffer;
        int value;
    } thrown;
} Jump;

enum { LONGJMP_TAG = 1 };

void __wasm_setjmp(Jump *jump, uint32_t label, void *invocation) {
    jump->invocation = invocation;
    jump->label = label;
}

uint32_t __wasm_setjmp_test(const Jump *jump, void *invocation) {
    return jump->invocation == invocation ? jump->label : 0;
}

void __wasm_longjmp(Jump *jump, int value) {
    jump->thrown.buffer = jump;
    jump->thrown.value = value ? value : 1;
    __builtin_wasm_throw(LONGJMP_TAG, &jump->thrown);
}
