/* Questions about a function's bytecode. The answers about registers are guesses. */
#include "bytecode.h"

#include <string.h>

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

int luaR_has_loop(const Proto *p) {
    for (int pc = 0; pc < p->sizecode; pc++) {
        int target = luaR_jump_target(p, pc);
        if (target >= 0 && target <= pc) return 1;
    }
    return 0;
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

/* Whether the instruction gives the register a number, or takes it for one. */
static int is_numeric_use(Instruction i, int reg) {
    OpCode op = GET_OPCODE(i);
    if (op == OP_FORPREP || op == OP_FORLOOP) return GETARG_A(i) + 3 == reg;
    if (op >= OP_ADD && op <= OP_SHR && GETARG_C(i) == reg) return 1;
    if ((op >= OP_ADDI && op <= OP_SHR) || op == OP_LT || op == OP_LE) return GETARG_A(i) == reg || GETARG_B(i) == reg;
    return (op == OP_LOADI || op == OP_LEN || (op >= OP_EQI && op <= OP_GEI)) && GETARG_A(i) == reg;
}

/* The variable that the register is at `pc`, or NULL. */
static const LocVar *variable_in(const Proto *p, int pc, int reg) {
    for (const LocVar *variable = p->locvars; variable < p->locvars + p->sizelocvars && variable->startpc <= pc;
         variable++)
        if (pc < variable->endpc && reg-- == 0) return variable;
    return NULL;
}

int luaR_holds_number(const Proto *p, int pc, int reg) {
    const LocVar *variable = variable_in(p, pc, reg);
    int written = luaR_last_write(p, variable ? variable->startpc : pc, reg);
    if (written >= 0 && is_numeric_use(p->code[written], reg)) return 1;
    if (!variable) return 0;
    int first = variable->startpc > pc - HORIZON ? variable->startpc - (variable->startpc > 0) : pc - HORIZON;
    for (int at = first; at < variable->endpc && at < pc + HORIZON; at++)
        if (is_numeric_use(p->code[at], reg)) return 1;
    return 0;
}

int luaR_holds_next_index(const Proto *p, int pc, int reg) {
    int at = luaR_last_write(p, pc, reg);
    return at > 0 && GET_OPCODE(p->code[at]) == OP_ADDI && GET_OPCODE(p->code[at - 1]) == OP_LEN;
}

int luaR_tests_presence(const Proto *p, int pc, int reg) {
    Instruction i = p->code[pc];
    switch (GET_OPCODE(i)) {
    case OP_TEST: return GETARG_A(i) == reg;
    case OP_TESTSET: case OP_NOT: return GETARG_B(i) == reg;
    case OP_EQK: return GETARG_A(i) == reg && ttisnil(&p->k[GETARG_B(i)]);
    default: return 0;
    }
}

static const char *upvalue_name(const Proto *p, int index) {
    return p->upvalues[index].name ? getstr(p->upvalues[index].name) : NULL;
}

const char *luaR_field_at(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    switch (GET_OPCODE(i)) {
    case OP_GETTABUP:
    case OP_GETFIELD: return string_constant(p, GETARG_C(i));
    case OP_SELF: return GETARG_k(i) ? string_constant(p, GETARG_C(i)) : luaR_string_in(p, pc, GETARG_C(i));
    case OP_GETTABLE: return luaR_string_in(p, pc, GETARG_C(i));
    case OP_SETTABUP:
    case OP_SETFIELD: return string_constant(p, GETARG_B(i));
    case OP_SETTABLE: return luaR_string_in(p, pc, GETARG_B(i));
    default: return NULL;
    }
}

const char *luaR_table_at(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    OpCode op = GET_OPCODE(i);
    int table = testAMode(op) ? GETARG_B(i) : GETARG_A(i);
    const char *name =
        op == OP_GETTABUP || op == OP_SETTABUP ? upvalue_name(p, table) : luaF_getlocalname(p, table + 1, pc);
    return name ? name : luaR_name_in(p, pc, table);
}

const char *luaR_assigned_at(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    if (GET_OPCODE(i) == OP_SETUPVAL) return upvalue_name(p, GETARG_B(i));
    return testAMode(GET_OPCODE(i)) ? NULL : luaR_field_at(p, pc);
}

const char *luaR_closure_name(const Proto *p, int pc) {
    const char *name = luaF_getlocalname(p, GETARG_A(p->code[pc]) + 1, pc + 1);
    if (!name) name = luaR_assigned_at(p, pc + 1);
    return name ? name : "";
}

const char *luaR_preloaded_name(const Proto *p, int pc) {
    OpCode next = GET_OPCODE(p->code[pc + 1]);
    int is_stored = next == OP_SETFIELD || next == OP_SETTABLE;
    return is_stored && !strcmp(luaR_table_at(p, pc + 1), "preload") ? luaR_field_at(p, pc + 1) : NULL;
}

static const char *name_read_by(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    switch (GET_OPCODE(i)) {
    case OP_MOVE: return luaF_getlocalname(p, GETARG_B(i) + 1, pc);
    case OP_GETUPVAL: return upvalue_name(p, GETARG_B(i));
    default: return luaR_field_at(p, pc);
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
