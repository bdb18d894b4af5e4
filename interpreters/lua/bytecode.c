/* Questions about a function's bytecode. The answers about registers are guesses. */
#include "bytecode.h"

#include "lfunc.h"
#include "lopcodes.h"

/* How far back to look for a register's value. It keeps the work linear. */
enum { HORIZON = 1000 };

int luaR_jump_target(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    switch (GET_OPCODE(i)) {
    case OP_JMP: return pc + 1 + GETARG_sJ(i);
    case OP_FORPREP: return pc + 2 + GETARG_Bx(i);
    case OP_TFORPREP: return pc + 1 + GETARG_Bx(i);
    case OP_FORLOOP:
    case OP_TFORLOOP: return pc + 1 - GETARG_Bx(i);
    case OP_LFALSESKIP: return pc + 2;
    default: return testTMode(GET_OPCODE(i)) ? pc + 2 : -1;
    }
}

int luaR_last_write(const Proto *p, int pc, int reg) {
    for (int at = pc - 1; at >= 0 && at >= pc - HORIZON; at--)
        if (testAMode(GET_OPCODE(p->code[at])) && GETARG_A(p->code[at]) == reg) return at;
    return -1;
}

static const char *string_constant(const Proto *p, int index) {
    return ttisstring(&p->k[index]) ? getstr(tsvalue(&p->k[index])) : NULL;
}

const char *luaR_string_in(const Proto *p, int pc, int reg) {
    int at = luaR_last_write(p, pc, reg);
    if (at < 0) return NULL;
    if (GET_OPCODE(p->code[at]) == OP_LOADK) return string_constant(p, GETARG_Bx(p->code[at]));
    return GET_OPCODE(p->code[at]) == OP_LOADKX ? string_constant(p, GETARG_Ax(p->code[at + 1])) : NULL;
}

static const char *name_read_by(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    switch (GET_OPCODE(i)) {
    case OP_MOVE: return luaF_getlocalname(p, GETARG_B(i) + 1, pc);
    case OP_GETUPVAL: return p->upvalues[GETARG_B(i)].name ? getstr(p->upvalues[GETARG_B(i)].name) : NULL;
    case OP_GETTABUP:
    case OP_GETFIELD: return string_constant(p, GETARG_C(i));
    case OP_SELF: return GETARG_k(i) ? string_constant(p, GETARG_C(i)) : luaR_string_in(p, pc, GETARG_C(i));
    case OP_GETTABLE: return luaR_string_in(p, pc, GETARG_C(i));
    default: return NULL;
    }
}

const char *luaR_name_in(const Proto *p, int pc, int reg) {
    int at = luaR_last_write(p, pc, reg);
    const char *name = at < 0 ? NULL : name_read_by(p, at);
    return name ? name : "";
}

Builtin luaR_callee(const Proto *p, int pc) {
    return luaR_guess_builtin(luaR_name_in(p, pc, GETARG_A(p->code[pc])));
}
