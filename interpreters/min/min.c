/* Min's interpreter, and all that it takes to make a compiler of it.
 *
 *     rufus run --dir . min.wasm sum.min [N]                    interprets sum.min, with N in the accumulator
 *     rufus -w min.wasm --dir . -o sum.wasm -- sum.min          compiles it
 *     rufus run sum.wasm [N]
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define RUFUS_IMPLEMENTATION
#define RUFUS_INIT
#include "min.h"
#include "rufus.h"

/* Out of line, or every PRINT of a compiled program would hold a copy. */
__attribute__((noinline)) static void print(uint64_t value) { printf("%" PRIu64 "\n", value); }

/* Compiled code keeps the registers in Wasm locals. To the interpreter, an array is faster. */
#define GET(r) (rufus_in_specialized() ? rufus_read_reg(r) : registers[r])
#define SET(r, value) (rufus_in_specialized() ? rufus_write_reg(r, value) : (void)(registers[r] = (value)))

static void execute(const uint64_t *code, uint64_t acc) {
    static uint64_t registers[REGISTERS];
    RUFUS_REGISTERS;
    const uint64_t *pc = code;
    rufus_push_context(0);
    for (;;) {
        switch (*pc) {
        case LOAD_IMMEDIATE: acc = pc[1], pc += 2; break;
        case LOAD_REG: acc = GET(pc[1]), pc += 2; break;
        case STORE_REG: SET(pc[1], acc), pc += 2; break;
        case ADD: acc = GET(pc[1]) + GET(pc[2]), pc += 3; break;
        case SUB: acc = GET(pc[1]) - GET(pc[2]), pc += 3; break;
        case MUL: acc = GET(pc[1]) * GET(pc[2]), pc += 3; break;
        case LESS: acc = GET(pc[1]) < GET(pc[2]), pc += 3; break;
        case JMPNZ: pc = acc ? code + pc[1] : pc + 2; break;
        case PRINT: print(acc), pc += 1; break;
        default: rufus_pop_context(); return;
        }
        /* rufus copies the loop's body for each pc. In each copy `*pc` is known, so only one case is left. */
        rufus_update_context((uint32_t)(pc - code));
    }
}

static uint64_t program[MAX_WORDS];
static uint32_t words;

/* rufus replaces this with `execute` specialized to the program. */
static void (*run)(const uint64_t *, uint64_t) = execute;

/* `rufus -w` calls this, takes a snapshot, and then serves the request. */
int rufus_init(int argc, char **argv) {
    static rufus_request_t request;
    static rufus_arg_t args[3];
    if (argc < 2) return fputs("min: name a program after --\n", stderr), 2;
    words = assemble(argv[1], program);
    args[0] = rufus_arg_name(argv[1]);
    args[1] = rufus_arg_memory(program, words * sizeof *program);
    args[2] = rufus_arg_runtime();
    rufus_request(&request, (rufus_func_t *)&run, (rufus_func_t)execute, args, 3);
    return 0;
}

/* The arguments are the program, unless the snapshot has it, and then the accumulator. */
int main(int argc, char **argv) {
    int next = 1;
    if (!words && argc < 2) return fputs("usage: min PROGRAM [NUMBER]\n", stderr), 2;
    if (!words) words = assemble(argv[next++], program);
    run(program, next < argc ? strtoull(argv[next], NULL, 0) : 0);
    return 0;
}
