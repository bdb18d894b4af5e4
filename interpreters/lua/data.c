/* Finds a function's data, and runs it. */
#include "data.h"

#include "bytecode.h"
#include "lopcodes.h"
#include "slow.h"

/* A stretch is data if the weights of its instructions add up to MIN_WEIGHT, and ends where the sum has fallen by
 * MAX_FALL. It takes 250 instructions of weight SURE, which would be about 25 KB of code. */
enum { SURE = 16, MIN_WEIGHT = 250 * SURE, MAX_FALL = 25 * SURE };

/* Data may hold jumps that go forward by at most this, as `and`, `or` and comparisons make them. */
enum { MAX_JUMP = 16 };

static int is_constant(OpCode op) { return op >= OP_LOADI && op <= OP_LOADTRUE; }
static int is_store(OpCode op) { return op >= OP_SETTABUP && op <= OP_SETFIELD; }

/* Within a constructor. What computes counts too, but so little that a small matrix of formulas is still compiled. */
static int weight_in_constructor(OpCode op) { return is_constant(op) || is_store(op) || op == OP_NEWTABLE ? SURE : 1; }

/* Elsewhere only constants speak for data, as in `entry("a", 1)`. Variables, arithmetic and tests speak against it. */
static int weight_in_statement(Instruction i) {
    OpCode op = GET_OPCODE(i);
    if (is_constant(op) || op == OP_CLOSURE || (is_store(op) && TESTARG_k(i))) return SURE / 4;
    if ((op >= OP_ADDI && op <= OP_SHR) || testTMode(op)) return -2 * SURE;
    return op == OP_MOVE ? -SURE / 4 : 0;
}

/* Follows the outermost constructor through the code, one instruction after another. */
typedef struct {
    int table;      /* Its register, or -1 outside any. */
    int next_local; /* The first variable that is not yet in scope. */
} Constructor;

static int is_in_constructor(Constructor *open, const Proto *p, int pc) {
    Instruction i = p->code[pc];
    OpCode op = GET_OPCODE(i);
    for (; open->next_local < p->sizelocvars && p->locvars[open->next_local].startpc <= pc; open->next_local++)
        open->table = -1;
    int is_overwritten = testAMode(op) && GETARG_A(i) <= open->table;
    int is_stored = op == OP_SETUPVAL || op == OP_SETTABUP || (is_store(op) && GETARG_A(i) < open->table);
    if (is_overwritten || is_stored) open->table = -1;
    if (open->table < 0 && op == OP_NEWTABLE) open->table = GETARG_A(i);
    return open->table >= 0;
}

/* For each instruction, whether it lies in a loop. The caller frees that. */
static char *find_loops(lua_State *L, const Proto *p) {
    char *in_loop = malloc(p->sizecode);
    if (!in_loop) luaM_error(L);
    for (int pc = p->sizecode - 1, head = p->sizecode; pc >= 0; pc--) {
        int target = luaR_jump_target(p, pc);
        if (target >= 0 && target <= pc && target < head) head = target;
        in_loop[pc] = pc >= head;
    }
    return in_loop;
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
    Instruction i = p->code[pc];
    return GET_OPCODE(i) == OP_EXTRAARG || is_metamethod_call(i) || (pc && testTMode(GET_OPCODE(p->code[pc - 1])));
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
void luaR_find_data(lua_State *L, const Proto *p, Calls calls, Site *sites) {
    char *in_loop = find_loops(L, p);
    Constructor constructor = {.table = -1};
    int start = 0, end = 0, sum = 0, best = 0;
    for (int pc = 0; pc < p->sizecode; pc++) {
        int fits = may_be_data(p, pc), in_constructor = is_in_constructor(&constructor, p, pc);
        if (!fits) constructor.table = -1;
        else if (calls == CALLED_ONCE && !in_loop[pc]) sum += SURE;
        else sum += in_constructor ? weight_in_constructor(GET_OPCODE(p->code[pc])) : weight_in_statement(p->code[pc]);
        if (sum > best) best = sum, end = pc + 1;
        if (fits && sum > 0 && sum > best - MAX_FALL) continue;
        if (best >= MIN_WEIGHT) mark(p, sites, start, end);
        start = pc + 1, sum = best = 0;
    }
    free(in_loop);
    mark_jump_targets(p, sites);
}

uintptr_t luaR_run_data(lua_State *L, const Site *site) {
    CallInfo *ci = L->ci;
    for (ci->u.l.savedpc = site->pc; ci->u.l.savedpc < site->data_end;) {
        Site rest = {.pc = ci->u.l.savedpc, .data_end = site->data_end, .starts_data = 1};
        if (!(GET_OPCODE(*rest.pc) == OP_CALL ? luaR_call : luaR_step)(L, &rest)) return 0;
    }
    return (uintptr_t)ci->func.p;
}
