/* A register machine with integers and floats. */
#include <stdint.h>

enum { REGISTERS = 8, LIMIT = 256 };

enum { INTEGER, FLOAT };

typedef struct {
    int64_t type;
    union {
        int64_t integer;
        double real;
    };
} Value;

enum {
    CONST,  /* r[a] = constants[b] */
    MOVE,   /* r[a] = r[b] */
    ADD,    /* r[a] = r[b] + r[c] */
    MUL,    /* r[a] = r[b] * r[c] */
    REM,    /* r[a] = r[b] % r[c] */
    JUMP,   /* go to code[a] */
    LESS,   /* go to code[a] if r[b] < r[c] */
    CALL,   /* r[a] = functions[b](r[c]) */
    RETURN, /* return r[a] */
};

typedef struct {
    uint8_t op, a, b, c;
} Instruction;

typedef struct {
    char name[16];
    int length, constant_count;
    Instruction code[LIMIT];
    Value constants[LIMIT];
} Function;

extern Function functions[LIMIT];
extern int function_count;

/* Fills `functions` from a file. On a mistake, says what it is and exits. */
void load(const char *path);
