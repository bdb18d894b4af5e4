/* A small interpreter that is annotated well. The tests plant their mistakes in copies of it. */
#include <stdint.h>

#define RUFUS_IMPLEMENTATION
#include "rufus.h"

enum { HALT, ADD, MUL, SHOW, COUNT_DOWN, JUMP_UNLESS_ZERO, JUMP };

typedef struct {
    uint32_t at;
    uint32_t shown;
} Machine;

static const uint16_t program[] = {ADD, 3, SHOW, MUL, 5, COUNT_DOWN, JUMP_UNLESS_ZERO, 0, JUMP, 11, SHOW, HALT};
uint32_t targets[16];

__attribute__((noinline)) void show(Machine *vm, uint32_t value) { vm->shown += value; }
__attribute__((noinline)) uint32_t resolve(uint32_t label) { return targets[label]; }

static uint32_t interpret(const uint16_t *code, Machine *vm, uint32_t count) {
    uint32_t acc = 0;
    uint32_t pc = 0;
    rufus_push_context(0);
    for (;;) {
        switch (code[pc]) {
        case ADD:
            acc += code[pc + 1];
            pc += 2;
            break;
        case MUL:
            acc *= code[pc + 1];
            pc += 2;
            break;
        case SHOW:
            show(vm, acc);
            pc += 1;
            break;
        case COUNT_DOWN:
            count -= 1;
            pc += 1;
            break;
        case JUMP_UNLESS_ZERO:
            pc = count ? code[pc + 1] : pc + 2;
            break;
        case JUMP:
            pc = code[pc + 1];
            break;
        default:
            rufus_pop_context();
            return acc;
        }
        rufus_update_context(pc);
    }
}

static uint32_t (*compiled)(const uint16_t *, Machine *, uint32_t) = interpret;

__attribute__((export_name("wizer-initialize"))) void initialize(void) {
    static rufus_request_t request;
    static rufus_arg_t args[2];
    for (uint32_t n = 0; n < 16; n++) targets[n] = n;
    args[0] = rufus_arg_name("demo");
    args[1] = rufus_arg_memory(program, sizeof program);
    rufus_request(&request, (rufus_func_t *)&compiled, (rufus_func_t)interpret, args, 2);
}

__attribute__((export_name("run"))) uint32_t run(uint32_t count) {
    static Machine vm;
    return compiled(program, &vm, count) + vm.shown;
}
