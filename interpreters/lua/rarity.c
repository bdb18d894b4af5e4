/* Static estimates of how often each instruction runs, after Wu and Larus. */
#include "rarity.h"

#include <stdlib.h>

#include "bytecode.h"
#include "lmem.h"

enum { TURNS_OF_LOOP = 8, LARGE_PROGRAM = 24000 /* About 2.4 MiB of code. */ };

float luaR_rarity_for(int size) { return size < LARGE_PROGRAM ? 0 : size < LARGE_PROGRAM * 3 / 2 ? 0.1f : 0.4f; }

typedef struct {
    float chance; /* That a call, or a turn of the loops around it, gets here. */
    int loops;    /* How many more start here than have just ended. */
} Estimate;

static int falls_through(OpCode op) {
    return op != OP_JMP && op != OP_TFORPREP && op != OP_LFALSESKIP && !(op >= OP_RETURN && op <= OP_RETURN1);
}

/* The share of runs in which the instruction goes to its target. That of a test is the code that it guards. */
static float chance_of_target(const Proto *p, int pc) {
    OpCode op = GET_OPCODE(p->code[pc]);
    if (!testTMode(op)) return !falls_through(op);
    /* A value is seldom a given constant, which keeps the end of a chain of `elseif` from fading. */
    if (op == OP_EQK || op == OP_EQI) return GETARG_k(p->code[pc]) ? 0.75f : 0.25f;
    return 0.5f;
}

void luaR_find_rare_sites(lua_State *L, const Proto *p, float least, Site *sites) {
    Estimate *estimates = calloc(p->sizecode + 1, sizeof *estimates);
    if (!estimates) luaM_error(L);
    for (int pc = 0; pc < p->sizecode; pc++) {
        int target = luaR_jump_target(p, pc);
        if (target >= 0 && target <= pc) estimates[target].loops++, estimates[pc + 1].loops--;
    }
    estimates[0].chance = 1;
    for (int pc = 0, depth = 0; pc < p->sizecode; pc++) {
        float chance = estimates[pc].chance, runs = chance;
        depth += estimates[pc].loops;
        for (int n = 0; n < depth && runs < least; n++) runs *= TURNS_OF_LOOP;
        sites[pc].is_rare = runs < least;
        /* What goes round a loop leaves it in the end, at its foot. */
        int target = luaR_jump_target(p, pc);
        float leaving = target > pc ? chance * chance_of_target(p, pc) : 0;
        if (target > pc) estimates[target].chance += leaving;
        if (target >= 0 || falls_through(GET_OPCODE(p->code[pc]))) estimates[pc + 1].chance += chance - leaving;
    }
    free(estimates);
}
