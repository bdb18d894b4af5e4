/* Liveness by one backward pass. That is enough, since only locals are live where a jump goes back to. */
#include "liveness.h"

#include <string.h>

#include "bytecode.h"

static int max(int a, int b) { return a > b ? a : b; }

int luaR_captured_registers(const Proto *p) {
    int count = 0;
    for (int n = 0; n < p->sizep; n++)
        for (int i = 0; i < p->p[n]->sizeupvalues; i++)
            if (p->p[n]->upvalues[i].instack) count = max(count, p->p[n]->upvalues[i].idx + 1);
    return count;
}

/* Those that closing may read: the captured ones, and the variables that are to be closed. */
static int closable_registers(const Proto *p) {
    int count = luaR_captured_registers(p);
    for (int pc = 0; pc < p->sizecode; pc++) {
        Instruction i = p->code[pc];
        if (GET_OPCODE(i) == OP_TBC) count = max(count, GETARG_A(i) + 1);
        if (GET_OPCODE(i) == OP_TFORPREP) count = max(count, GETARG_A(i) + 4);
    }
    return count;
}

/* What is live before `count` registers from `first` on are written, if `after` is live afterwards. */
static int before_write(int first, int count, int after) {
    return after > first && after <= first + count ? first : after;
}

/* What is live before the instruction at `pc`. `next` is live at the one that follows, and `taken` where it jumps. */
static int live_before(const Proto *p, int pc, int next, int taken, int closable) {
    Instruction i = p->code[pc];
    int a = GETARG_A(i), b = getarg(i, POS_B, SIZE_B), c = getarg(i, POS_C, SIZE_C), k = getarg(i, POS_k, 1);
    int before_a = before_write(a, 1, next), reads_c = k ? 0 : c + 1;
    switch (GET_OPCODE(i)) {
    case OP_LOADI: case OP_LOADF: case OP_LOADK: case OP_LOADKX: case OP_LOADFALSE: case OP_LOADTRUE:
    case OP_GETUPVAL: case OP_GETTABUP: case OP_NEWTABLE: case OP_CLOSURE: return before_a;
    case OP_LFALSESKIP: return before_write(a, 1, taken);
    case OP_LOADNIL: return before_write(a, b + 1, next);
    case OP_MOVE: case OP_GETI: case OP_GETFIELD: case OP_UNM: case OP_BNOT: case OP_NOT: case OP_LEN:
        return max(before_a, b + 1);
    case OP_GETTABLE: return max(before_a, max(b, c) + 1);
    case OP_SELF: return max(before_write(a, 2, next), max(b + 1, reads_c));
    case OP_SETUPVAL: case OP_TBC: return max(next, a + 1);
    case OP_SETTABUP: return max(next, reads_c);
    case OP_SETI: case OP_SETFIELD: return max(next, max(a + 1, reads_c));
    case OP_SETTABLE: return max(next, max(max(a, b) + 1, reads_c));
    case OP_SETLIST: return b ? max(next, a + b + 1) : ALL_REGISTERS;
    case OP_CONCAT: return max(next, a + b);
    case OP_CLOSE: return max(next, closable);
    case OP_VARARG: return c ? before_write(a, c - 1, next) : a;

    /* Arithmetic has the operands of the call of its metamethod, which follows it and writes its register. */
    case OP_ADDI ... OP_SHR: case OP_EXTRAARG: return next;
    case OP_MMBIN: return max(before_write(GETARG_A(p->code[pc - 1]), 1, next), max(a, b) + 1);
    case OP_MMBINI: case OP_MMBINK: return max(before_write(GETARG_A(p->code[pc - 1]), 1, next), a + 1);

    case OP_JMP: return taken;
    case OP_EQ: case OP_LT: case OP_LE: return max(max(next, taken), max(a, b) + 1);
    case OP_EQK ... OP_TEST: return max(max(next, taken), a + 1);
    case OP_TESTSET: return max(max(before_a, taken), b + 1);
    case OP_FORPREP: case OP_FORLOOP: return a + 3;
    case OP_TFORPREP: case OP_TFORCALL: return a + 4;
    case OP_TFORLOOP: return max(taken, a + 5);

    case OP_CALL: case OP_TAILCALL: return b ? a + b : ALL_REGISTERS;
    case OP_RETURN: return b ? max(a + b - 1, k ? closable : 0) : ALL_REGISTERS;
    case OP_RETURN0: return 0;
    case OP_RETURN1: return a + 1;
    default: return ALL_REGISTERS;
    }
}

void luaR_find_live_registers(const Proto *p, lu_byte *live) {
    /* A stripped function does not say where its locals are. */
    if (!p->lineinfo) return (void)memset(live, ALL_REGISTERS, p->sizecode);
    for (int n = 0; n < p->sizelocvars; n++)
        for (int pc = p->locvars[n].startpc; pc < p->locvars[n].endpc && pc < p->sizecode; pc++) live[pc]++;
    int closable = closable_registers(p);
    for (int pc = p->sizecode - 1, next = 0; pc >= 0; next = live[pc--]) {
        int target = luaR_jump_target(p, pc);
        int count = max(live[pc], live_before(p, pc, next, target < 0 ? 0 : live[target], closable));
        live[pc] = count < ALL_REGISTERS ? count : ALL_REGISTERS;
    }
}
