/* Makes the unit of each function, and asks rufus to compile it. */
#include "unit.h"

#include <string.h>

#include "bytecode.h"
#include "callees.h"
#include "constructors.h"
#include "data.h"
#include "ldebug.h"
#include "ldo.h"
#include "lfunc.h"
#include "liveness.h"
#include "lopcodes.h"
#include "rarity.h"

#define RUFUS_IMPLEMENTATION
#include "rufus.h"

enum {
    /* A chunk without a loop runs each instruction once, so it is compiled only if it is a script of at most
     * this many instructions, not counting data. */
    MAX_STRAIGHT_SCRIPT = 500,
    /* rufus makes no more copies for one `specialize.value`. */
    MAX_RESUME_POINTS = 65520
};

/* A function's memory is a list of blocks from malloc, unless it was given room that lasts. */
typedef struct Attached {
    struct Attached *next;
    uint32_t size;
    uint32_t room; /* The bytes that are still free, after `size`. */
    uint64_t bytes[];
} Attached;

void *luaR_attach(lua_State *L, Proto *p, size_t size) {
    Attached *block = p->attached;
    size = size_class_of(size) * GRAIN;
    if (!block || block->room < size) {
        if (!(block = calloc(1, sizeof *block + size))) luaM_error(L);
        *block = (Attached){.next = p->attached, .room = size};
        p->attached = block;
    }
    block->room -= size;
    block->size += size;
    return (char *)block->bytes + block->size - size;
}

size_t luaR_attached_size(const Proto *p) {
    size_t size = sizeof(Attached);
    for (const Attached *block = p->attached; block; block = block->next) size += block->size;
    return size;
}

void luaR_attach_from(Proto *p, void *room, size_t size) {
    p->attached = room;
    p->attached->room = size - sizeof(Attached);
}

void luaR_free_attached(Proto *p) {
    for (Attached *block; (block = p->attached); free(memset(block, 0, sizeof *block + block->size)))
        p->attached = block->next;
    p->unit = NULL;
}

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

/* The instruction that follows in compiled code, which has none of those of data. */
static int next_compiled(const Proto *p, const Site *sites, int pc) {
    return sites[pc].starts_data ? sites[pc].data_end - p->code : pc + 1;
}

static int compiled_size(const Proto *p, const Site *sites) {
    int size = 0;
    for (int pc = 0; pc < p->sizecode; pc = next_compiled(p, sites, pc)) size++;
    return size;
}

static void describe_sites(lua_State *L, Proto *p, Site *sites) {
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
        case OP_GETTABLE: site->by_number = luaR_holds_number(p, pc, GETARG_C(i)); break;
        case OP_SETTABLE:
            site->by_number = luaR_holds_number(p, pc, GETARG_B(i));
            site->appends = luaR_holds_next_index(p, pc, GETARG_B(i));
            break;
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

static void find_resume_points(lua_State *L, Proto *p, Unit *unit) {
    Site *sites = unit->sites;
    for (int pc = 0; pc < p->sizecode && unit->resume_count < MAX_RESUME_POINTS; pc = next_compiled(p, sites, pc))
        if (may_suspend(p, sites, pc)) sites[pc + 1].resume_point = ++unit->resume_count;
    unit->resume_points = luaR_attach(L, p, (unit->resume_count + 1) * sizeof *unit->resume_points);
    for (int pc = 0; pc < p->sizecode; pc++)
        if (sites[pc].resume_point) unit->resume_points[sites[pc].resume_point] = &p->code[pc];
}

static size_t unit_size(const Proto *p) { return sizeof(Unit) + p->sizecode * sizeof(Site); }

static void request(lua_State *L, Proto *p, Entry *slot, Start start, int first, int last, const char *function) {
    char chunk[LUA_IDSIZE] = "?";
    const char *file = chunk;
    if (p->source && *getstr(p->source) == '@') file = getstr(p->source) + 1;
    else if (p->source) luaO_chunkid(chunk, getstr(p->source), tsslen(p->source));
    if (!strncmp(file, "./", 2)) file += 2;
    int line = start == AT_LOOP ? luaG_getfuncline(p, first) : p->linedefined;
    size_t name_size = snprintf(NULL, 0, "%s:%d %s", file, line, function) + 1;
    struct {
        rufus_request_t request;
        rufus_arg_t args[GLOBALS + 1];
        char name[];
    } *r = luaR_attach(L, p, sizeof *r + name_size);
    snprintf(r->name, name_size, "%s:%d %s", file, line, function);
    r->args[GLOBAL_UNIT] = rufus_arg_memory(p->unit, unit_size(p));
    r->args[GLOBAL_START] = rufus_arg_i32(start);
    r->args[GLOBAL_FIRST] = rufus_arg_i32(first);
    r->args[GLOBAL_LAST] = rufus_arg_i32(last);
    r->args[GLOBAL_PROVISIONAL] = rufus_arg_provisional();
    r->args[GLOBALS] = rufus_arg_name(r->name);
    rufus_request(&r->request, (rufus_func_t *)slot, (rufus_func_t)luaR_compiled, r->args, GLOBALS + 1);
    r->request.num_globals = GLOBALS;
}

static Unit *add_unit(lua_State *L, Proto *p, Calls calls) {
    if (p->unit) luaR_free_attached(p);
    Unit *unit = luaR_attach(L, p, unit_size(p));
    *unit = (Unit){.code = p->code, .k = p->k, .code_size = p->sizecode, .k_size = p->sizek};
    memcpy(unit->event_keys, G(L)->tmname, sizeof unit->event_keys);
    unit->numparams = p->numparams;
    unit->registers = p->maxstacksize;
    unit->captured = luaR_captured_registers(p);
    lu_byte *live = luaR_attach(L, p, p->sizecode);
    luaR_find_live_registers(p, live);
    unit->live = live;
    luaR_find_data(L, p, calls, unit->sites);
    describe_sites(L, p, unit->sites);
    unit->frame_bytes = 96 + 24 * p->maxstacksize + compiled_size(p, unit->sites);
    p->unit = unit;
    return unit;
}

void luaR_request_function(lua_State *L, Proto *p) {
    if (!p->unit) add_unit(L, p, CALLED_ANY_TIMES);
    request(L, p, &p->entry, AT_CALL, 0, p->sizecode - 1, p->linedefined ? "function" : "main");
}

void luaR_request_loop(lua_State *L, Proto *p, int pc, Entry *slot) {
    if (!p->unit) add_unit(L, p, CALLED_ANY_TIMES);
    int last = p->sizecode - 1;
    while (last > pc && luaR_jump_target(p, last) != pc) last--;
    request(L, p, slot, AT_LOOP, pc, last, "loop");
}

static int describe_tree(lua_State *L, Proto *p, Traits traits) {
    int size = p->unit ? compiled_size(p, p->unit->sites) : 0;
    if (p->unit) luaR_find_rare_sites(L, p, traits.rare_below, (Site *)p->unit->sites);
    for (int pc = 0; pc < p->sizecode; pc++) {
        if (GET_OPCODE(p->code[pc]) != OP_CLOSURE) continue;
        Proto *child = p->p[GETARG_Bx(p->code[pc])];
        if (luaR_preloaded_name(p, pc)) {
            size += luaR_describe(L, child, 0, traits);
            continue;
        }
        Unit *unit = add_unit(L, child, CALLED_ANY_TIMES);
        /* What is left of a function without a loop is too short to be worth a way in. */
        if (traits.may_yield && (luaR_has_loop(child) || calls_yield(child))) find_resume_points(L, child, unit);
        size += describe_tree(L, child, traits);
    }
    return size;
}

/* A chunk is never resumed: it runs on the main thread, or under `require`, which cannot yield. */
int luaR_describe(lua_State *L, Proto *chunk, int is_script, Traits traits) {
    int loops = luaR_has_loop(chunk);
    if (loops || is_script) {
        const Unit *unit = add_unit(L, chunk, CALLED_ONCE);
        if (!loops && compiled_size(chunk, unit->sites) > MAX_STRAIGHT_SCRIPT) luaR_free_attached(chunk);
    }
    return describe_tree(L, chunk, traits);
}

static void request_tree(lua_State *L, Proto *p, const char *name) {
    if (p->unit) request(L, p, &p->entry, AT_CALL, 0, p->sizecode - 1, *name ? name : "function");
    for (int pc = 0; pc < p->sizecode; pc++)
        if (GET_OPCODE(p->code[pc]) == OP_CLOSURE) request_tree(L, p->p[GETARG_Bx(p->code[pc])], luaR_closure_name(p, pc));
}

void luaR_request(lua_State *L, Proto *chunk) {
    luaR_expect_callees(L, chunk);
    request_tree(L, chunk, "main");
}
