/* Reads a program such as primes.txt. The tutorial never changes this file. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "vm.h"

Function functions[LIMIT];
int function_count;

/* An operand is a register, a number, a target or a function. */
static const struct {
    const char *name, *operands;
} forms[] = {
    [CONST] = {"const", "rn"}, [MOVE] = {"move", "rr"}, [ADD] = {"add", "rrr"},
    [MUL] = {"mul", "rrr"},    [REM] = {"rem", "rrr"},  [JUMP] = {"jump", "t"},
    [LESS] = {"less", "trr"},  [CALL] = {"call", "rfr"}, [RETURN] = {"return", "r"},
};

static int line_number;

static void require(int condition, const char *problem) {
    if (condition) return;
    fprintf(stderr, "line %d: %s\n", line_number, problem);
    exit(1);
}

static const char *next_word(void) {
    const char *word = strtok(NULL, " \n");
    require(word != NULL, "too few operands");
    return word;
}

static uint8_t operand(Function *f, char kind, const char *word) {
    if (kind == 'n') {
        f->constants[f->constant_count] = strchr(word, '.') ? (Value){FLOAT, .real = atof(word)}
                                                            : (Value){INTEGER, .integer = atoll(word)};
        return (uint8_t)f->constant_count++;
    }
    unsigned long index = strtoul(word + (*word == 'r'), NULL, 10);
    require(index < (kind == 'r' ? REGISTERS : LIMIT), "operand out of range");
    return (uint8_t)index;
}

static void add_instruction(Function *f, const char *name) {
    uint8_t op = 0, operands[3] = {0};
    while (strcmp(name, forms[op].name)) require(op++ < RETURN, "unknown instruction");
    require(f->length < LIMIT, "too long a function");
    for (int i = 0; forms[op].operands[i]; i++) operands[i] = operand(f, forms[op].operands[i], next_word());
    f->code[f->length++] = (Instruction){op, operands[0], operands[1], operands[2]};
}

static void verify(const Function *f) {
    require(f->length && f->code[f->length - 1].op == RETURN, "a function does not end in a return");
    for (const Instruction *i = f->code; i < f->code + f->length; i++) {
        require((i->op != JUMP && i->op != LESS) || i->a < f->length, "a jump leaves its function");
        require(i->op != CALL || i->b < function_count, "a call names no function");
    }
}

void load(const char *path) {
    FILE *file = fopen(path, "r");
    if (!file) perror(path), exit(1);
    for (char line[256]; fgets(line, sizeof line, file);) {
        line_number++;
        const char *word = strtok(line, " \n");
        if (!word || *word == ';') continue;
        if (!strcmp(word, "function")) {
            require(function_count < LIMIT, "too many functions");
            snprintf(functions[function_count++].name, sizeof functions->name, "%s", next_word());
        } else {
            require(function_count, "an instruction outside a function");
            add_instruction(&functions[function_count - 1], word);
        }
    }
    fclose(file);
    require(function_count, "no function");
    for (int i = 0; i < function_count; i++) verify(&functions[i]);
}
