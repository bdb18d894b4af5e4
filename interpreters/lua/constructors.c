/* Works out from the bytecode what each table constructor makes. */
#include "constructors.h"

#include "bytecode.h"
#include "lopcodes.h"
#include "unit.h"

enum {
    /* How many instructions after a constructor are searched for fields. It keeps the work linear. */
    FIELD_HORIZON = 400,
    /* The run of a constructor at which the interpreter keeps a template. Data that runs once would double in size. */
    TEMPLATE_RUN = 2
};

/* What the interpreter remembers of an OP_NEWTABLE. That takes two instructions, so the index is half its pc. */
typedef struct Constructor {
    const Template *template;
    int runs; /* Up to TEMPLATE_RUN. */
} Constructor;

static int has_key(const TablePlan *plan, const TString *key) {
    for (int n = 0; n < plan->key_count; n++)
        if (plan->keys[n] == key) return 1;
    return 0;
}

/* Adds the fields that the table made at `pc` is sure to be assigned, in its constructor or right after. */
static void find_fields(const Proto *p, int pc, TablePlan *plan) {
    int table = GETARG_A(p->code[pc]), conditional_until = 0, max_keys = MAX_RESERVED_KEYS;
    for (int at = pc + 2; at < p->sizecode && at < pc + FIELD_HORIZON && plan->key_count < max_keys; at++) {
        Instruction i = p->code[at];
        OpCode op = GET_OPCODE(i);
        int a = GETARG_A(i), target = luaR_jump_target(p, at);
        if (op == OP_SETFIELD && a == table) {
            TString *key = tsvalue(&p->k[GETARG_B(i)]);
            /* A second assignment may remove the field, and then Lua gives its node to the next one. */
            if (has_key(plan, key)) break;
            if (at >= conditional_until) plan->keys[plan->key_count++] = key;
        } else if (op == OP_SETLIST && a == table) {
            /* When Lua outgrows the declared nodes it resizes the array too, which may move the border. */
            if (plan->hash_size < MAX_RESERVED_KEYS) max_keys = plan->hash_size;
        } else if (op == OP_CALL && a + 1 == table && luaR_callee(p, at) == SETMETATABLE) {
            table = a;
        } else if ((op == OP_MOVE || op == OP_SELF) && GETARG_B(i) == table) {
            /* Other code may add keys, which would take the fields' nodes. */
            if (op == OP_SELF || luaR_guess_builtin(luaR_name_in(p, at, a - 1)) != SETMETATABLE) break;
        } else if (((op == OP_SETTABLE || op == OP_SETI) && a == table) || (testAMode(op) && a <= table)) {
            break;
        } else if (target > conditional_until) {
            conditional_until = target;
        }
    }
}

/* A table that is too large for a template reserves nothing, since each run would have to search again. */
static TablePlan plan_at(const Proto *p, int pc, unsigned array_size, unsigned hash_size) {
    TablePlan plan = {.array_size = array_size, .hash_size = hash_size};
    if (fits_template(array_size, hash_size)) find_fields(p, pc, &plan);
    return plan;
}

const Template *luaR_template_at(lua_State *L, Proto *p, int pc) {
    Instruction i = p->code[pc];
    unsigned array_size = GETARG_C(i), hash_size = GETARG_B(i) ? 1u << (GETARG_B(i) - 1) : 0;
    if (TESTARG_k(i) || !fits_template(array_size, hash_size)) return NULL;
    TablePlan plan = plan_at(p, pc, array_size, hash_size);
    Table *t = luaH_new(L);
    luaR_lay_out(L, t, &plan);
    const Template *template = luaR_new_template(L, p, t);

    /* It is the newest object, and a running program must not find it in the collector's count. */
    G(L)->allgc = t->next;
    luaR_free_table(L, t);
    return template;
}

OUTLINE static void construct_by_plan(lua_State *L, StkId result, Proto *p, int pc, unsigned array_size,
                                      unsigned hash_size) {
    if (!p->constructors) p->constructors = luaR_attach(L, p, p->sizecode / 2 * sizeof(Constructor));
    Constructor *constructor = &p->constructors[pc / 2];
    TablePlan plan = plan_at(p, pc, array_size, hash_size);
    Table *t = luaH_new(L);
    sethvalue2s(L, result, t);
    luaR_lay_out(L, t, &plan);
    if (constructor->runs < TEMPLATE_RUN && ++constructor->runs == TEMPLATE_RUN)
        constructor->template = luaR_new_template(L, p, t);
}

void luaR_construct(lua_State *L, StkId result, Proto *p, int pc, unsigned array_size, unsigned hash_size) {
    const Template *template = p->constructors ? p->constructors[pc / 2].template : NULL;
    Table *t = template ? luaR_instantiate(L, template) : NULL;
    if (t) sethvalue2s(L, result, t)
    else construct_by_plan(L, result, p, pc, array_size, hash_size);
}
