/* A plain interpreter. docs/tutorial.md makes a compiler of it. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "vm.h"

static Value stack[LIMIT * REGISTERS];
static const Instruction *pc; /* Here, so that an error can say where it happened. */

static _Noreturn void fail(const char *problem) {
    const Function *f = functions;
    while (pc > f->code + f->length) f++;
    fprintf(stderr, "%s, instruction %d: %s\n", f->name, (int)(pc - f->code) - 1, problem);
    exit(1);
}

static double real(Value v) { return v.type == FLOAT ? v.real : (double)v.integer; }

static inline Value arithmetic(int op, Value x, Value y) {
    if (x.type == INTEGER && y.type == INTEGER) {
        uint64_t i = (uint64_t)x.integer, j = (uint64_t)y.integer;
        if (op == REM && y.integer <= 0) fail("the divisor is not positive");
        return (Value){INTEGER, .integer = op == REM ? x.integer % y.integer : (int64_t)(op == ADD ? i + j : i * j)};
    }
    double u = real(x), v = real(y);
    return (Value){FLOAT, .real = op == REM ? fmod(u, v) : op == ADD ? u + v : u * v};
}

static inline int less(Value x, Value y) {
    if (x.type == INTEGER && y.type == INTEGER) return x.integer < y.integer;
    return real(x) < real(y);
}

static Value call(int function, Value *r, Value argument);

/* Runs a function, whose registers start at `r`, and leaves its result in r[0]. */
static void interpret(const Instruction *code, const Value *constants, Value *r) {
    pc = code;
    for (;;) {
        Instruction i = *pc++;
        switch (i.op) {
        case CONST: r[i.a] = constants[i.b]; break;
        case MOVE: r[i.a] = r[i.b]; break;
        case ADD: r[i.a] = arithmetic(ADD, r[i.b], r[i.c]); break;
        case MUL: r[i.a] = arithmetic(MUL, r[i.b], r[i.c]); break;
        case REM: r[i.a] = arithmetic(REM, r[i.b], r[i.c]); break;
        case JUMP: pc = code + i.a; break;
        case LESS: if (less(r[i.b], r[i.c])) pc = code + i.a; break;
        case CALL: r[i.a] = call(i.b, r + REGISTERS, r[i.c]); break;
        default: r[0] = r[i.a]; return;
        }
    }
}

static Value call(int function, Value *r, Value argument) {
    const Function *f = &functions[function];
    const Instruction *caller = pc;
    if (r == stack + LIMIT * REGISTERS) fail("the stack is full");
    r[0] = argument;
    interpret(f->code, f->constants, r);
    pc = caller;
    return r[0];
}

/* vm PROGRAM NUMBER: calls the program's first function with the number, and prints the result. */
int main(int argc, char **argv) {
    if (argc < 3) return fputs("usage: vm PROGRAM NUMBER\n", stderr), 2;
    load(argv[1]);
    Value result = call(0, stack, (Value){INTEGER, .integer = atoll(argv[argc - 1])});
    if (result.type == INTEGER) printf("%" PRId64 "\n", result.integer);
    else printf("%g\n", result.real);
    return 0;
}
