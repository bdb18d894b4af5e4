/* Min: a machine with an accumulator and 256 registers, each of 64 bits. */
#ifndef MIN_H
#define MIN_H

#include <stdint.h>

/* An instruction is one word, followed by a word for each operand. */
enum {
    LOAD_IMMEDIATE, /* n:     acc = n */
    LOAD_REG,       /* r:     acc = r */
    STORE_REG,      /* r:     r = acc */
    ADD,            /* r s:   acc = r + s */
    SUB,            /* r s:   acc = r - s */
    MUL,            /* r s:   acc = r * s */
    LESS,           /* r s:   acc = r < s */
    JMPNZ,          /* label: jump there unless acc is 0 */
    PRINT,          /*        print acc */
    HALT
};

enum { REGISTERS = 256, MAX_WORDS = 1 << 16 };

/* Assembles a file into `code` and returns the count of words. On a mistake, says what it is and exits. */
uint32_t assemble(const char *path, uint64_t code[MAX_WORDS]);

#endif
