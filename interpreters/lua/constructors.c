/* Works out from the bytecode what each table constructor makes. */
#include "constructors.h"

#include "bytecode.h"
#include "lopcodes.h"

enum { MAX_TEMPLATE_KEYS = 16, TEMPLATE_HORIZON = 400 };

/* The fields that the table made at `pc` is sure to get, in its constructor or right after. Returns their count. */
static int find_fields(const Proto *p, int pc, TString *keys[MAX_TEMPLATE_KEYS]) {
    int table = GETARG_A(p->code[pc]), count = 0, conditional_until = 0;
    for (int at = pc + 2; at < p->sizecode && at < pc + TEMPLATE_HORIZON && count < MAX_TEMPLATE_KEYS; at++) {
        Instruction i = p->code[at];
        OpCode op = GET_OPCODE(i);
        int a = GETARG_A(i), target = luaR_jump_target(p, at);
        if (op == OP_SETFIELD && a == table && at >= conditional_until) {
            keys[count] = tsvalue(&p->k[GETARG_B(i)]);
            int first = 0;
            while (keys[first] != keys[count]) first++;
            count += first == count;
        } else if (op == OP_CALL && a + 1 == table && luaR_callee(p, at) == SETMETATABLE) {
            table = a;
        } else if ((op == OP_MOVE || op == OP_SELF) && GETARG_B(i) == table) {
            /* A key that other code adds would take a field's node, and `next` would give it in an unusual order. */
            if (op == OP_SELF || luaR_guess_builtin(luaR_name_in(p, at, a - 1)) != SETMETATABLE) break;
        } else if (((op == OP_SETTABLE || op == OP_SETI) && a == table) || (testAMode(op) && a <= table)) {
            break;
        } else if (target > conditional_until) {
            conditional_until = target;
        }
    }
    return count;
}

const Template *luaR_template_at(lua_State *L, Proto *p, int pc) {
    Instruction i = p->code[pc];
    if (TESTARG_k(i)) return NULL;
    TString *keys[MAX_TEMPLATE_KEYS];
    int count = find_fields(p, pc, keys), declared = GETARG_B(i) ? 1 << (GETARG_B(i) - 1) : 0;
    return luaR_new_template(L, p, GETARG_C(i), count > declared ? count : declared, keys, count);
}
