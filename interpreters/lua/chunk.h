/* The functions of one file, listed for the analyses that look across them. */
#ifndef LUAR_CHUNK_H
#define LUAR_CHUNK_H

#include "lobject.h"

typedef struct Function {
    const Proto *p;
    const struct Function *parent; /* NULL for the main function. */
    int closure_pc;                /* Where the parent makes its closure. */
    const char *name;              /* The variable or field that receives that, or "". */
    int *first_jump_to;            /* For each pc, the first instruction that jumps forward to it, or else that pc. */
    struct Function *next;
} Function;

/* The chunk's main function, which heads a list of them all. */
Function *luaR_list_functions(lua_State *L, const Proto *chunk);
void luaR_free_functions(Function *list);

/* Whether the register seems to hold `function` at this pc of `user`: its new closure, or a variable of its name. */
int luaR_holds_function(const Function *user, int pc, int reg, const Function *function);

#endif
