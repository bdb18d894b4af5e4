/* Finds a function's data, and runs it one instruction at a time. */
#include "data.h"

#include "bytecode.h"
#include "lopcodes.h"

/* A stretch is data if the weights of its instructions add up to MIN_WEIGHT: that is 250 constants in a list, or 50 small
 * records, either of which would be about 25 KB of code. It ends where its sum has fallen by MAX_FALL. */
enum { MIN_WEIGHT = 1000, MAX_FALL = 100 };

/* Data may hold jumps that go forward by at most this, as `and`, `or` and comparisons make them. */
enum { MAX_JUMP = 16 };

/* Constants and what they are put into speak for data. Local variables, arithmetic and tests speak against it. */
static int weight(Instruction i) {
    OpCode op = GET_OPCODE(i);
    switch (op) {
    case OP_LOADK: case OP_LOADKX: case OP_LOADI: case OP_LOADF: case OP_LOADTRUE: case OP_LOADFALSE: return 2;
    case OP_SETLIST: return 2 * GETARG_B(i);
    case OP_SETTABUP: case OP_SETTABLE: case OP_SETI: case OP_SETFIELD: return TESTARG_k(i) ? 4 : 2;
    case OP_CLOSURE: return 4;
    case OP_NEWTABLE: return 8;
    case OP_MOVE: return -1;
    default: return (op >= OP_ADDI && op <= OP_SHR) || testTMode(op) ? -8 : 0;
    }
}

/* Whether the instruction stays in its frame, is no part of a loop's control, and goes on nearby. */
static int may_be_data(const Proto *p, int pc) {
    OpCode op = GET_OPCODE(p->code[pc]);
    if ((op >= OP_TAILCALL && op <= OP_TFORLOOP) || op == OP_VARARGPREP) return 0;
    int target = luaR_jump_target(p, pc);
    return target < 0 || (target > pc && target <= pc + MAX_JUMP);
}

/* Whether the instruction is run as a part of the one before it. */
static int is_second_half(const Proto *p, int pc) {
    OpCode op = GET_OPCODE(p->code[pc]);
    return op == OP_EXTRAARG || (op >= OP_MMBIN && op <= OP_MMBINK) || (pc && testTMode(GET_OPCODE(p->code[pc - 1])));
}

/* Trims the stretch so that it is made of whole instructions and every way out leads to its end. */
static void mark(const Proto *p, Site *sites, int start, int end) {
    while (start < end && is_second_half(p, start)) start++;
    for (int pc = end - 1; pc >= start && pc >= end - MAX_JUMP; pc--)
        if (luaR_jump_target(p, pc) > end || (pc + 1 == end && is_second_half(p, end))) end = pc;
    if (start < end) sites[start] = (Site){.pc = &p->code[start], .data_end = &p->code[end], .starts_data = 1};
}

/* Compiled code that jumps into a stretch runs the rest of it. A loop's head may lie in one too. */
static void mark_jump_targets(const Proto *p, Site *sites) {
    for (int pc = 0; pc < p->sizecode; pc++) {
        int target = luaR_jump_target(p, pc);
        if (target >= 0) sites[target].pc = &p->code[target];
    }
    const Instruction *end = p->code;
    for (Site *site = sites; site < sites + p->sizecode; site++) {
        if (site->starts_data) end = site->data_end;
        else if (site->pc && site->pc < end) site->data_end = end, site->starts_data = 1;
    }
}

/* This is Kadane's search for the stretches with the greatest sums. */
void luaR_find_data(const Proto *p, Site *sites) {
    int start = 0, end = 0, sum = 0, best = 0;
    for (int pc = 0; pc < p->sizecode; pc++) {
        int fits = may_be_data(p, pc);
        if (fits) sum += weight(p->code[pc]);
        if (sum > best) best = sum, end = pc + 1;
        if (fits && sum > 0 && sum > best - MAX_FALL) continue;
        if (best >= MIN_WEIGHT) mark(p, sites, start, end);
        start = pc + 1, sum = best = 0;
    }
    mark_jump_targets(p, sites);
}

/* Does the OP_CALL at the saved pc. Returns 0 if it is PENDING. */
static int call(lua_State *L, CallInfo *ci) {
    Instruction i = *ci->u.l.savedpc++;
    StkId func = ci->func.p + 1 + GETARG_A(i);
    int wanted = GETARG_C(i) - 1;
    if (GETARG_B(i)) L->top.p = func + GETARG_B(i);
    Entry entry = ttisLclosure(s2v(func)) ? getproto(s2v(func))->entry : luaR_call_other;
    int count = entry(L, func, want_of(wanted, 0), ci->room - C_FRAMES);
    if (count == PENDING) return 0;
    if (count < wanted) luaR_pad_results(L, count, wanted);
    if (wanted == LUA_MULTRET) L->top.p = ci->func.p + 1 + GETARG_A(i) + count;
    return 1;
}

uintptr_t luaR_run_data(lua_State *L, const Site *site) {
    CallInfo *ci = L->ci;
    for (ci->u.l.savedpc = site->pc; ci->u.l.savedpc < site->data_end;) {
        Site one = {.pc = ci->u.l.savedpc};
        if (!(GET_OPCODE(*one.pc) == OP_CALL ? call(L, ci) : luaR_step(L, &one))) return 0;
    }
    return (uintptr_t)ci->func.p;
}
