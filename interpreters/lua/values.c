/* Guesses at build time which strings a register may hold, without running the program.
 *
 * This is constant propagation on demand, over small sets of values. From a use, it walks back to the definitions that
 * reach it and evaluates each: a constant, a concatenation, a pure function of the library, or a call to a function of
 * the same chunk. Both arms of a branch count, and a loop runs once. For
 *
 *     local dir = arg[0]:match("(.*)/") or "."
 *     package.path = dir .. "/?.lua"
 *
 * in bin/main.lua, it gives "bin/?.lua" and "./?.lua". Fields, globals and functions are matched by name alone, and a
 * list stands for each of its items. None of that has to be exact: a value too many bundles a file that is never
 * loaded, and one too few leaves a file to be read at run time.
 *
 * Each `add_` function adds to the list on top of the stack. */
#include "values.h"

#include <string.h>

#include "bytecode.h"
#include "lauxlib.h"
#include "lopcodes.h"
#include "lstate.h"
#include "lualib.h"

/* These bound the time and memory that any input takes. The usual idioms need a hundredth of each, or less. */
enum {
    MAX_VALUES = 256,  /* In one list, and of the combinations of operands that are tried. */
    MAX_LENGTH = 4096, /* Of a string that is computed. */
    MAX_DEPTH = 64,    /* Of definitions that depend on each other. */
    MAX_QUERY_STEPS = 4000000,
    MAX_CHUNK_STEPS = 200000000,
    STEPS_TO_EVALUATE = 200, /* To look at an instruction is one step. */
    STEPS_TO_NAME = 20
};

/* A function as it runs. If the call is known, the parameters are its arguments, and else those of every call. */
typedef struct Frame {
    const Function *function;
    const struct Frame *caller;
    int call_pc;
} Frame;

/* The pc of a parameter's definition. */
enum { AT_ENTRY = -1 };

/* A definition that is being evaluated, and the one that needs it. */
typedef struct Pending {
    Frame frame;
    int pc, reg;
    const struct Pending *user;
} Pending;

typedef struct {
    lua_State *L;
    Analysis *analysis;
    int max_steps;
    const Pending *pending;
} Query;

static void add_register(Query *q, const Frame *frame, int pc, int reg);

/* Counts work, and returns whether it is within the budget. */
static int spend(Query *q, int steps) {
    if (q->analysis->steps >= q->max_steps) return 0;
    q->analysis->steps += steps;
    return 1;
}

void luaR_add_distinct(lua_State *L, int index) {
    index = lua_absindex(L, index);
    if (lua_type(L, -1) == LUA_TSTRING) {
        lua_pushvalue(L, -1);
        int is_known = lua_rawget(L, index) != LUA_TNIL;
        lua_pop(L, 1 + is_known);
        if (is_known) return;
        lua_pushvalue(L, -1);
        lua_pushboolean(L, 1);
        lua_rawset(L, index);
    }
    lua_rawseti(L, index, lua_rawlen(L, index) + 1);
}

/* Pops a value. Only those that can name a module or help to compute a name are kept. */
static void add_popped(lua_State *L, int list) {
    int is_useful = lua_type(L, -1) == LUA_TSTRING ? lua_rawlen(L, -1) <= MAX_LENGTH
                                                   : lua_isinteger(L, -1) || lua_isboolean(L, -1);
    if (is_useful && lua_rawlen(L, list) < MAX_VALUES) luaR_add_distinct(L, list);
    else lua_pop(L, 1);
}

static void add_string(Query *q, const char *string) {
    lua_pushstring(q->L, string);
    add_popped(q->L, -2);
}

static void add_integer(Query *q, lua_Integer integer) {
    lua_pushinteger(q->L, integer);
    add_popped(q->L, -2);
}

static void add_constant(Query *q, const Proto *p, int index) {
    if (ttisstring(&p->k[index])) add_string(q, getstr(tsvalue(&p->k[index])));
    else if (ttisinteger(&p->k[index])) add_integer(q, ivalue(&p->k[index]));
}

/* ---- Pure operations ---- */

static int concatenate(lua_State *L) { return lua_concat(L, lua_gettop(L)), 1; }
static int add(lua_State *L) { return lua_arith(L, LUA_OPADD), 1; }
static int subtract(lua_State *L) { return lua_arith(L, LUA_OPSUB), 1; }
static int negate(lua_State *L) { return lua_arith(L, LUA_OPUNM), 1; }
static int length(lua_State *L) { return lua_len(L, 1), 1; }

static int is_among(const char *name, const char *const *names) {
    while (*names && strcmp(name, *names)) names++;
    return *names != NULL;
}

/* The function of this name in the string library, if it is one that takes paths apart or puts them together. */
static lua_CFunction string_function(lua_State *L, const char *name) {
    static const char *const PURE[] = {"find", "format", "gsub", "len", "lower", "match", "reverse", "sub", NULL};
    if (!is_among(name, PURE)) return NULL;
    lua_getglobal(L, LUA_STRLIBNAME);
    lua_getfield(L, -1, name);
    lua_CFunction function = lua_tocfunction(L, -1);
    lua_pop(L, 2);
    return function;
}

/* Pushes the values of an operand. Of one that is unknown, the others may still make a useful path. */
static void push_operand(Query *q, const Frame *frame, int pc, int reg) {
    luaL_checkstack(q->L, LUA_MINSTACK, NULL);
    lua_newtable(q->L);
    add_register(q, frame, pc, reg);
    if (!lua_rawlen(q->L, -1)) add_string(q, UNKNOWN_PART);
}

/* Pops `count` lists of operands, and adds the function's result of index `result` for each combination of them. */
static void add_applied(Query *q, lua_CFunction function, int count, int result) {
    lua_State *L = q->L;
    int list = lua_gettop(L) - count;
    luaL_checkstack(L, count + result + LUA_MINSTACK, NULL);
    for (unsigned combination = 0; combination < MAX_VALUES && spend(q, STEPS_TO_EVALUATE); combination++) {
        /* The digits of the combination's number choose the operands. */
        unsigned digits = combination;
        lua_pushcfunction(L, function);
        for (int operand = list + 1; operand <= list + count; operand++) {
            unsigned radix = lua_rawlen(L, operand);
            lua_rawgeti(L, operand, 1 + digits % radix);
            digits /= radix;
        }
        if (digits) break;
        if (lua_pcall(L, count, result + 1, 0) == LUA_OK) add_popped(L, list);
        lua_settop(L, list + count);
    }
    lua_settop(L, list);
}

static void add_operation(Query *q, const Frame *frame, int pc, lua_CFunction function, int first, int count,
                          int result) {
    for (int reg = first; reg < first + count; reg++) push_operand(q, frame, pc, reg);
    add_applied(q, function, count, result);
}

static void add_sum(Query *q, const Frame *frame, int pc) {
    Instruction i = frame->function->p->code[pc];
    push_operand(q, frame, pc, GETARG_B(i));
    if (GET_OPCODE(i) == OP_ADDI) {
        lua_newtable(q->L);
        add_integer(q, GETARG_sC(i));
    } else {
        push_operand(q, frame, pc, GETARG_C(i));
    }
    add_applied(q, GET_OPCODE(i) == OP_SUB ? subtract : add, 2, 0);
}

/* ---- Calls ---- */

/* Of an open list of arguments, as in `f(x, ...)`, the last counts as one. */
static int argument_count(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    return GETARG_B(i) ? GETARG_B(i) - 1 : GETARG_A(p->code[pc - 1]) - GETARG_A(i);
}

static void add_argument(Query *q, const Frame *caller, int pc, int index) {
    const Proto *p = caller->function->p;
    if (index < argument_count(p, pc)) add_register(q, caller, pc, GETARG_A(p->code[pc]) + 1 + index);
}

static void add_parameter(Query *q, const Frame *frame, int index) {
    if (frame->caller) {
        add_argument(q, frame->caller, frame->call_pc, index);
        return;
    }
    for (const Function *user = q->analysis->functions; user; user = user->next) {
        for (int pc = 0; pc < user->p->sizecode && spend(q, 1); pc++) {
            Instruction i = user->p->code[pc];
            if (is_call_instruction(i) && spend(q, STEPS_TO_NAME) &&
                luaR_holds_function(user, pc, GETARG_A(i), frame->function))
                add_argument(q, &(Frame){.function = user}, pc, index);
        }
    }
}

static void add_returned(Query *q, const Frame *frame, int result) {
    const Proto *p = frame->function->p;
    for (int pc = 0; pc < p->sizecode && spend(q, 1); pc++) {
        Instruction i = p->code[pc];
        if (GET_OPCODE(i) != OP_RETURN && GET_OPCODE(i) != OP_RETURN1) continue;
        int count = GET_OPCODE(i) == OP_RETURN1 ? 1 : GETARG_B(i) - 1;
        if (count == LUA_MULTRET || result < count) add_register(q, frame, pc, GETARG_A(i) + result);
    }
}

static void add_call_result(Query *q, const Frame *frame, int pc, int result) {
    /* What these return is their first argument, or is that list, or its items. */
    static const char *const TRANSPARENT[] = {"assert", "concat", "ipairs", "pairs", "tostring", NULL};
    const Proto *p = frame->function->p;
    int callee = GETARG_A(p->code[pc]), count = argument_count(p, pc);
    const char *name = luaR_name_in(p, pc, callee);
    lua_CFunction pure = string_function(q->L, name);
    if (pure) add_operation(q, frame, pc, pure, callee + 1, count, result);
    else if (is_among(name, TRANSPARENT) && result == 0) add_argument(q, frame, pc, 0);

    const Function *function = q->analysis->functions;
    for (; function && spend(q, STEPS_TO_NAME); function = function->next)
        if (luaR_holds_function(frame->function, pc, callee, function))
            add_returned(q, &(Frame){function, frame, pc}, result);
}

/* ---- Variables ---- */

static void add_stored(Query *q, const Function *function, int pc) {
    Instruction i = function->p->code[pc];
    Frame frame = {.function = function};
    if (GET_OPCODE(i) == OP_SETUPVAL) add_register(q, &frame, pc, GETARG_A(i));
    else if (GETARG_k(i)) add_constant(q, function->p, GETARG_C(i));
    else add_register(q, &frame, pc, GETARG_C(i));
}

/* Whether the function has such a string or upvalue. That is far quicker to tell than what each instruction assigns. */
static int mentions(const Proto *p, const char *name) {
    for (const TValue *k = p->k; k < p->k + p->sizek; k++)
        if (ttisstring(k) && !strcmp(getstr(tsvalue(k)), name)) return 1;
    for (const Upvaldesc *upvalue = p->upvalues; upvalue < p->upvalues + p->sizeupvalues; upvalue++)
        if (upvalue->name && !strcmp(getstr(upvalue->name), name)) return 1;
    return 0;
}

/* What the chunk assigns to any field or upvalue of this name. */
static void add_assigned(Query *q, const char *name) {
    for (const Function *function = q->analysis->functions; function; function = function->next) {
        if (!spend(q, 1 + function->p->sizek) || !mentions(function->p, name)) continue;
        for (int pc = 0; pc < function->p->sizecode && spend(q, 1); pc++) {
            const char *assigned = luaR_assigned_at(function->p, pc);
            if (assigned && !strcmp(assigned, name)) add_stored(q, function, pc);
        }
    }
}

static void add_field(Query *q, const Frame *frame, int pc) {
    const Proto *p = frame->function->p;
    const char *field = luaR_field_at(p, pc);
    if (!field) {
        add_register(q, frame, pc, GETARG_B(p->code[pc]));
    } else if (!strcmp(luaR_table_at(p, pc), LUA_LOADLIBNAME)) {
        if (!strcmp(field, "path")) add_string(q, q->analysis->setting.path);
        if (!strcmp(field, "config")) add_string(q, LUA_DIRSEP "\n" LUA_PATH_SEP "\n" LUA_PATH_MARK "\n");
    } else {
        /* The fields of debug.getinfo's result. */
        const char *source = p->source ? getstr(p->source) : "";
        if (*source == '@' && !strcmp(field, "source")) add_string(q, source);
        if (*source == '@' && !strcmp(field, "short_src")) add_string(q, source + 1);
        add_assigned(q, field);
    }
}

/* Where the local variable that is in `reg` at `pc` goes out of scope. */
static int end_of_scope(const Proto *p, int pc, int reg) {
    for (int n = 0; n < p->sizelocvars && p->locvars[n].startpc <= pc; n++)
        if (pc < p->locvars[n].endpc && reg-- == 0) return p->locvars[n].endpc;
    return pc;
}

/* The variable's values when the closure is made and when its scope ends, and what other closures assign to it. */
static void add_upvalue(Query *q, const Function *function, int index) {
    while (function->parent && !function->p->upvalues[index].instack) {
        index = function->p->upvalues[index].idx;
        function = function->parent;
    }
    if (!function->parent) return;
    const Upvaldesc *upvalue = &function->p->upvalues[index];
    Frame owner = {.function = function->parent};
    add_register(q, &owner, function->closure_pc, upvalue->idx);
    add_register(q, &owner, end_of_scope(owner.function->p, function->closure_pc, upvalue->idx), upvalue->idx);
    if (upvalue->name) add_assigned(q, getstr(upvalue->name));
}

static void add_vararg(Query *q, const Frame *frame, int index) {
    const Setting *setting = &q->analysis->setting;
    if (frame->function->parent) add_parameter(q, frame, frame->function->p->numparams + index);
    else if (setting->module && index < 2) add_string(q, index == 0 ? setting->module : setting->file);
}

/* ---- Reaching definitions ---- */

/* The variables of a `for` loop follow its hidden state, and count as set where the loop is prepared. */
enum { NUMERIC_FOR_STATE = 3, GENERIC_FOR_STATE = 4 };

static int defines(Instruction i, int reg) {
    int offset = reg - GETARG_A(i);
    switch (GET_OPCODE(i)) {
    case OP_CALL:
    case OP_TAILCALL:
    case OP_VARARG: return offset >= 0;
    case OP_LOADNIL: return offset >= 0 && offset <= GETARG_B(i);
    case OP_SELF: return offset == 0 || offset == 1;
    case OP_FORPREP: return offset == NUMERIC_FOR_STATE;
    case OP_TFORPREP: return offset >= GENERIC_FOR_STATE;
    case OP_SETLIST: return offset == 0;
    case OP_VARARGPREP: return 0;
    default: return offset == 0 && testAMode(GET_OPCODE(i));
    }
}

/* What the instruction at `pc` puts in `reg`. */
static void add_result(Query *q, const Frame *frame, int pc, int reg) {
    const Proto *p = frame->function->p;
    Instruction i = p->code[pc];
    int a = GETARG_A(i);
    switch (GET_OPCODE(i)) {
    case OP_LOADK: add_constant(q, p, GETARG_Bx(i)); break;
    case OP_LOADKX: add_constant(q, p, GETARG_Ax(p->code[pc + 1])); break;
    case OP_LOADI: add_integer(q, GETARG_sBx(i)); break;
    case OP_LOADTRUE:
    case OP_LOADFALSE:
        lua_pushboolean(q->L, GET_OPCODE(i) == OP_LOADTRUE);
        add_popped(q->L, -2);
        break;
    case OP_MOVE:
    case OP_SELF:
    case OP_TESTSET: add_register(q, frame, pc, GETARG_B(i)); break;
    case OP_GETUPVAL: add_upvalue(q, frame->function, GETARG_B(i)); break;
    case OP_GETTABUP:
    case OP_GETFIELD:
    case OP_GETTABLE: add_field(q, frame, pc); break;
    case OP_GETI:
        if (GETARG_C(i) == 0) add_string(q, q->analysis->setting.script);
        else add_register(q, frame, pc, GETARG_B(i));
        break;
    case OP_SETLIST:
        for (int item = a + 1; item <= a + GETARG_B(i); item++) add_register(q, frame, pc, item);
        break;
    case OP_TFORPREP:
        if (reg == a + GENERIC_FOR_STATE + 1) add_register(q, frame, pc, a);
        break;
    case OP_CONCAT: add_operation(q, frame, pc, concatenate, a, GETARG_B(i), 0); break;
    case OP_LEN: add_operation(q, frame, pc, length, GETARG_B(i), 1, 0); break;
    case OP_UNM: add_operation(q, frame, pc, negate, GETARG_B(i), 1, 0); break;
    case OP_ADDI:
    case OP_ADD:
    case OP_SUB: add_sum(q, frame, pc); break;
    case OP_CALL:
    case OP_TAILCALL: add_call_result(q, frame, pc, reg - a); break;
    case OP_VARARG: add_vararg(q, frame, reg - a); break;
    default: break;
    }
}

/* The same, unless that would be circular, as in `M.dir = M.dir .. "/"`, or too much work. */
static void add_definition(Query *q, const Frame *frame, int pc, int reg) {
    int depth = 0;
    for (const Pending *it = q->pending; it; it = it->user, depth++)
        if (it->pc == pc && it->reg == reg && !memcmp(&it->frame, frame, sizeof *frame)) return;
    if (depth == MAX_DEPTH || !spend(q, STEPS_TO_EVALUATE)) return;
    Pending pending = {*frame, pc, reg, q->pending};
    q->pending = &pending;
    if (pc == AT_ENTRY) add_parameter(q, frame, reg);
    else add_result(q, frame, pc, reg);
    q->pending = pending.user;
}

/* Goes back through the register's definitions, until one that no path to `pc` can bypass. */
static void add_register(Query *q, const Frame *frame, int pc, int reg) {
    const Function *function = frame->function;
    int first_jump = pc; /* The first instruction that jumps into the code between `at` and `pc`. */
    for (int at = pc - 1; at >= 0; at--) {
        if (!spend(q, 1)) return;
        if (function->first_jump_to[at + 1] < first_jump) first_jump = function->first_jump_to[at + 1];
        Instruction i = function->p->code[at];
        if (!defines(i, reg)) continue;
        add_definition(q, frame, at, reg);
        int is_partial = GET_OPCODE(i) == OP_TESTSET || GET_OPCODE(i) == OP_SETLIST;
        if (first_jump >= at && !is_partial) return;
    }
    if (reg < function->p->numparams) add_definition(q, frame, AT_ENTRY, reg);
}

static Query start_query(Analysis *analysis) {
    luaL_checkstack(analysis->L, LUA_MINSTACK, NULL);
    lua_newtable(analysis->L);
    int max_steps = analysis->steps + MAX_QUERY_STEPS;
    return (Query){analysis->L, analysis, max_steps < MAX_CHUNK_STEPS ? max_steps : MAX_CHUNK_STEPS, NULL};
}

void luaR_push_values(Analysis *analysis, const Function *function, int pc, int reg) {
    Query q = start_query(analysis);
    add_register(&q, &(Frame){.function = function}, pc, reg);
}

void luaR_push_stored_values(Analysis *analysis, const Function *function, int pc) {
    Query q = start_query(analysis);
    add_stored(&q, function, pc);
}
