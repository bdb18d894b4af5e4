/* Works out from the bytecode what to tell compiled code about each instruction. */
#include "sites.h"

#include <string.h>

#include "bytecode.h"
#include "constructors.h"

/* rufus makes no more copies for one `specialize.value`. */
enum { MAX_RESUME_POINTS = 65520 };

/* The sites of one function that use a key alike share its cache. */
static void add_cache(lua_State *L, Proto *p, Site *site, const TValue *key, Cache **shared, int caches) {
    if (!ttisshrstring(key)) return;
    if (!*shared) *shared = luaR_attach(L, p, caches * sizeof(Cache));
    site->cache = *shared;
    site->key = tsvalue(key);
    site->filter_bits = filter_bits(site->key);
    for (TMS event = 0; event <= TM_EQ; event++)
        if (site->key == G(L)->tmname[event]) site->event_bit = 1u << event;
}

static int is_string_method(lua_State *L, const TValue *key) {
    if (!G(L)->mt[LUA_TSTRING]) return 0;
    const TValue *methods = luaH_getshortstr(G(L)->mt[LUA_TSTRING], G(L)->tmname[TM_INDEX]);
    return ttistable(methods) && !isempty(luaH_get(hvalue(methods), key));
}

/* Of a call whose callee has a name. */
static int calls_method(const Proto *p, int pc) {
    return GET_OPCODE(p->code[luaR_last_write(p, pc, GETARG_A(p->code[pc]))]) == OP_SELF;
}

static void expect(Site *site, Builtin builtin) {
    site->builtin = builtin;
    site->function = luaR_builtins[builtin];
}

/* Whether the call has three arguments, and the last two are made in the same way. */
static int ends_in_equal_arguments(const Proto *p, int pc) {
    int a = GETARG_A(p->code[pc]), second = luaR_last_write(p, pc, a + 2), third = luaR_last_write(p, pc, a + 3);
    if (GETARG_B(p->code[pc]) != 4 || second < 0 || third < 0) return 0;
    Instruction last = p->code[third];
    SETARG_A(last, a + 2);
    return last == p->code[second];
}

static void expect_builtin(const Proto *p, int pc, Site *site) {
    Builtin builtin = luaR_callee(p, pc);
    if (!builtin || (calls_method(p, pc) && !luaR_is_string_builtin(builtin))) return;
    if (builtin == SUB && ends_in_equal_arguments(p, pc)) builtin = SUB_ONE;
    expect(site, builtin);
    if (builtin > LAST_INLINE) site->entry = luaR_builtin_entries[builtin];
    else site->iterator = luaR_builtins[builtin == PAIRS ? NEXT : IPAIRS_STEP];
}

/* What the generic `for` that is prepared at `pc` is likely to call. */
static Builtin iterator(const Proto *p, int pc) {
    int at = luaR_last_write(p, pc, GETARG_A(p->code[pc]));
    if (at < 0 || GET_OPCODE(p->code[at]) != OP_CALL) return luaR_callee(p, pc) == NEXT ? NEXT : NO_BUILTIN;
    return luaR_callee(p, at) == IPAIRS ? IPAIRS_STEP : luaR_callee(p, at) == PAIRS ? NEXT : NO_BUILTIN;
}

static int holds_float(const Proto *p, int pc, int reg) {
    int at = luaR_last_write(p, pc, reg);
    if (at < 0) return 0;
    Instruction i = p->code[at];
    OpCode op = GET_OPCODE(i);
    return op == OP_LOADF || op == OP_DIV || op == OP_DIVK || (op == OP_LOADK && ttisfloat(&p->k[GETARG_Bx(i)]));
}

static KeyGuess guess_key(const Proto *p, int pc, int reg) {
    if (luaR_holds_number(p, pc, reg)) return luaR_holds_next_index(p, pc, reg) ? NEXT_INDEX : INDEX;
    return reg < p->numparams ? PARAMETER_KEY : OTHER_KEY;
}

/* The instruction that follows in compiled code, which has none of those of data. */
static int next_compiled(const Proto *p, const Site *sites, int pc) {
    return sites[pc].starts_data ? sites[pc].data_end - p->code : pc + 1;
}

int luaR_compiled_size(const Proto *p, const Site *sites) {
    int size = 0;
    for (int pc = 0; pc < p->sizecode; pc = next_compiled(p, sites, pc)) size++;
    return size;
}

void luaR_describe_sites(lua_State *L, Proto *p, Site *sites) {
    Cache *fields[MAXINDEXRK + 1] = {0}, *methods[MAXINDEXRK + 1] = {0};
    for (int pc = 0; pc < p->sizecode; pc = next_compiled(p, sites, pc)) {
        Instruction i = p->code[pc];
        Site *site = &sites[pc];
        if (site->starts_data) continue;
        site->pc = &p->code[pc];
        int target = luaR_jump_target(p, pc);
        if (target >= 0 && target <= pc) sites[target].is_loop_head = 1;
        switch (GET_OPCODE(i)) {
        case OP_GETTABUP:
        case OP_GETFIELD:
            add_cache(L, p, site, &p->k[GETARG_C(i)], &fields[GETARG_C(i)], 1);
            site->is_tested = luaR_tests_presence(p, pc + 1, GETARG_A(i));
            break;
        case OP_GETTABLE: site->key_guess = guess_key(p, pc, GETARG_C(i)); break;
        case OP_SETTABLE: site->key_guess = guess_key(p, pc, GETARG_B(i)); break;
        case OP_SETTABUP:
        case OP_SETFIELD: add_cache(L, p, site, &p->k[GETARG_B(i)], &fields[GETARG_B(i)], 1); break;
        case OP_SELF:
            if (!GETARG_k(i)) break;
            add_cache(L, p, site, &p->k[GETARG_C(i)], &methods[GETARG_C(i)], 2);
            site->of_strings = is_string_method(L, &p->k[GETARG_C(i)]);
            break;
        case OP_NEWTABLE: site->template = luaR_template_at(L, p, pc); break;
        case OP_CALL:
        case OP_TAILCALL: expect_builtin(p, pc, site); break;
        case OP_TFORPREP: expect(&sites[target], iterator(p, pc)); break;
        case OP_FORPREP:
            sites[target - 1].over_floats = holds_float(p, pc, GETARG_A(i)) || holds_float(p, pc, GETARG_A(i) + 2);
            break;
        default: break;
        }
    }
}

static int is_call(Instruction i) { return GET_OPCODE(i) == OP_CALL || GET_OPCODE(i) == OP_TFORCALL; }

/* A method of that name is not Lua's. */
static int calls_yield(const Proto *p) {
    for (int pc = 0; pc < p->sizecode; pc++)
        if (GET_OPCODE(p->code[pc]) == OP_CALL && luaR_callee(p, pc) == YIELD && !calls_method(p, pc)) return 1;
    return 0;
}

static int reads_yield(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    return GET_OPCODE(i) == OP_GETFIELD && !strcmp(getstr(tsvalue(&p->k[GETARG_C(i)])), "yield") &&
           !strcmp(luaR_name_in(p, pc, GETARG_B(i)), "coroutine");
}

int luaR_uses_yield(const Proto *p) {
    for (int pc = 0; pc < p->sizecode; pc++)
        if (reads_yield(p, pc)) return 1;
    for (int n = 0; n < p->sizep; n++)
        if (luaR_uses_yield(p->p[n])) return 1;
    return calls_yield(p);
}

/* A coroutine can be suspended in any call but that of a builtin. From other points, the interpreter goes on. */
static int may_suspend(const Proto *p, const Site *sites, int pc) {
    return is_call(p->code[pc]) && !sites[pc].starts_data && (!sites[pc].builtin || sites[pc].builtin == YIELD);
}

void luaR_find_resume_points(lua_State *L, Proto *p, Unit *unit) {
    /* What is left of a function without a loop is too short to be worth a way in. */
    if (!luaR_has_loop(p) && !calls_yield(p)) return;
    Site *sites = unit->sites;
    for (int pc = 0; pc < p->sizecode && unit->resume_count < MAX_RESUME_POINTS; pc = next_compiled(p, sites, pc))
        if (may_suspend(p, sites, pc)) sites[pc + 1].resume_point = ++unit->resume_count;
    unit->resume_points = luaR_attach(L, p, (unit->resume_count + 1) * sizeof *unit->resume_points);
    for (int pc = 0; pc < p->sizecode; pc++)
        if (sites[pc].resume_point) unit->resume_points[sites[pc].resume_point] = &p->code[pc];
}
