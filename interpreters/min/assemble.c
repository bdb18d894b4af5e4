/* Min's assembler. A line is `[label:] [instruction operand ...] [; comment]`; see sum.min. */
#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "min.h"

/* An operand is a number, a register or a label. */
static const struct {
    const char *name, *operands;
} instructions[] = {
    [LOAD_IMMEDIATE] = {"loadi", "n"}, [LOAD_REG] = {"load", "r"}, [STORE_REG] = {"store", "r"},
    [ADD] = {"add", "rr"},             [SUB] = {"sub", "rr"},      [MUL] = {"mul", "rr"},
    [LESS] = {"less", "rr"},           [JMPNZ] = {"jmpnz", "l"},   [PRINT] = {"print", ""},
    [HALT] = {"halt", ""},
};

/* A label's definition or use. */
typedef struct Mention {
    struct Mention *next;
    uint32_t word, line;
    char name[];
} Mention;

typedef struct {
    const char *path;
    uint64_t *code;
    uint32_t words, line;
    Mention *labels, *jumps;
} Assembler;

static const char SPACE[] = " ,\t\r\n";

static _Noreturn void fail(const Assembler *a, const char *problem, const char *text) {
    fprintf(stderr, "%s:%u: %s: %s\n", a->path, a->line, problem, text);
    exit(1);
}

static void emit(Assembler *a, uint64_t word) {
    if (a->words == MAX_WORDS) fail(a, "too long a program", a->path);
    a->code[a->words++] = word;
}

static void mention(Assembler *a, Mention **list, const char *name) {
    Mention *m = malloc(sizeof *m + strlen(name) + 1);
    if (!m) fail(a, "out of memory", name);
    *m = (Mention){*list, a->words, a->line};
    strcpy(m->name, name);
    *list = m;
}

static const Mention *find(const Mention *list, const char *name) {
    while (list && strcmp(list->name, name)) list = list->next;
    return list;
}

static uint64_t operand(Assembler *a, char kind, const char *text) {
    if (kind == 'l') return mention(a, &a->jumps, text), 0;
    const char *digits = text + (kind == 'r');
    char *end;
    errno = 0;
    uint64_t value = strtoull(digits, &end, 10);
    int valid = isdigit(*digits) && !*end && !errno;
    if (kind == 'r' && !(valid && *text == 'r' && value < REGISTERS)) fail(a, "not a register, r0 to r255", text);
    if (!valid) fail(a, "not a number of 64 bits", text);
    return value;
}

static void assemble_line(Assembler *a, char *line) {
    line[strcspn(line, ";")] = 0;
    char *word = strtok(line, SPACE);
    if (word && word[strlen(word) - 1] == ':') {
        word[strlen(word) - 1] = 0;
        if (find(a->labels, word)) fail(a, "label defined twice", word);
        mention(a, &a->labels, word);
        word = strtok(NULL, SPACE);
    }
    if (!word) return;

    uint64_t op = 0;
    while (strcmp(word, instructions[op].name))
        if (op++ == HALT) fail(a, "unknown instruction", word);
    emit(a, op);
    for (const char *kind = instructions[op].operands; *kind; kind++) {
        const char *text = strtok(NULL, SPACE);
        if (!text) fail(a, "too few operands", word);
        emit(a, operand(a, *kind, text));
    }
    if (strtok(NULL, SPACE)) fail(a, "too many operands", word);
}

uint32_t assemble(const char *path, uint64_t code[MAX_WORDS]) {
    Assembler a = {.path = path, .code = code};
    FILE *file = fopen(path, "r");
    if (!file) perror(path), exit(1);
    char *line = NULL;
    for (size_t size = 0; getline(&line, &size, file) >= 0; assemble_line(&a, line)) a.line++;
    if (ferror(file)) perror(path), exit(1);
    fclose(file);
    emit(&a, HALT);

    for (const Mention *jump = a.jumps; jump; jump = jump->next) {
        const Mention *label = find(a.labels, jump->name);
        a.line = jump->line;
        if (!label) fail(&a, "unknown label", jump->name);
        code[jump->word] = label->word;
    }
    return a.words;
}
