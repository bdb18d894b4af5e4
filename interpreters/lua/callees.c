/* A call of a variable, or of a method of `self`, is expected to reach the chunk's only function of that name. A field
 * or a method of any other object is too often another module's. */
#include "callees.h"

#include <string.h>

#include "bytecode.h"

/* Enters the functions inside `p` in the table on top of the stack. A name that several have leads to NULL. */
static void name_functions(lua_State *L, const Proto *p) {
    for (int pc = 0; pc < p->sizecode; pc++) {
        if (GET_OPCODE(p->code[pc]) != OP_CLOSURE) continue;
        Proto *child = p->p[GETARG_Bx(p->code[pc])];
        const char *name = luaR_closure_name(p, pc);
        lua_pushlightuserdata(L, lua_getfield(L, -1, name) == LUA_TNIL && *name ? child : NULL);
        lua_setfield(L, -3, name);
        lua_pop(L, 1);
        name_functions(L, child);
    }
}

static int calls_own_function(const Proto *p, int pc) {
    int at = luaR_last_write(p, pc, GETARG_A(p->code[pc]));
    if (at < 0) return 0;
    OpCode op = GET_OPCODE(p->code[at]);
    if (op == OP_SELF) return !strcmp(luaR_table_at(p, at), "self");
    return op == OP_MOVE || op == OP_GETUPVAL || op == OP_GETTABUP;
}

static void expect_in(lua_State *L, const Proto *p) {
    for (int pc = 0; p->unit && pc < p->sizecode; pc++) {
        Site *site = (Site *)&p->unit->sites[pc];
        if (site->starts_data || is_inline(site->builtin) || GET_OPCODE(p->code[pc]) != OP_CALL) continue;
        if (!calls_own_function(p, pc)) continue;
        lua_getfield(L, -1, luaR_name_in(p, pc, GETARG_A(p->code[pc])));
        const Proto *callee = lua_touserdata(L, -1);
        if (callee) site->builtin = NO_BUILTIN, site->callee = &callee->entry;
        lua_pop(L, 1);
    }
    for (int n = 0; n < p->sizep; n++) expect_in(L, p->p[n]);
}

void luaR_expect_callees(lua_State *L, Proto *chunk) {
    lua_newtable(L);
    name_functions(L, chunk);
    expect_in(L, chunk);
    lua_pop(L, 1);
}
