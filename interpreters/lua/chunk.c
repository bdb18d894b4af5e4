/* The functions of one file, listed for the analyses that look across them. */
#include "chunk.h"

#include <stdlib.h>
#include <string.h>

#include "bytecode.h"
#include "lfunc.h"
#include "lmem.h"
#include "lopcodes.h"

/* Appends a function and those inside it to the list that ends in `*tail`. Returns the list's new end. */
static Function **append(lua_State *L, Function **tail, const Proto *p, const Function *parent, int closure_pc) {
    Function *function = *tail = malloc(sizeof *function + (p->sizecode + 1) * sizeof(int));
    if (!function) luaM_error(L);
    const char *name = parent ? luaR_closure_name(parent->p, closure_pc) : "";
    *function = (Function){p, parent, closure_pc, name, (int *)(function + 1), NULL};
    for (int pc = p->sizecode; pc >= 0; pc--) {
        function->first_jump_to[pc] = pc;
        int target = pc < p->sizecode ? luaR_jump_target(p, pc) : -1;
        if (target > pc) function->first_jump_to[target] = pc;
    }
    tail = &function->next;
    for (int pc = 0; pc < p->sizecode; pc++)
        if (GET_OPCODE(p->code[pc]) == OP_CLOSURE) tail = append(L, tail, p->p[GETARG_Bx(p->code[pc])], function, pc);
    return tail;
}

Function *luaR_list_functions(lua_State *L, const Proto *chunk) {
    Function *list;
    append(L, &list, chunk, NULL, 0);
    return list;
}

void luaR_free_functions(Function *list) {
    for (Function *function; (function = list); free(function)) list = function->next;
}

int luaR_holds_function(const Function *user, int pc, int reg, const Function *function) {
    if (function->parent == user && luaR_last_write(user->p, pc, reg) == function->closure_pc) return 1;
    return *function->name && !strcmp(luaR_name_in(user->p, pc, reg), function->name);
}
