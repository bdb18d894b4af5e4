/* Makes the unit of each function, and asks rufus to compile it. */
#include "unit.h"

#include <string.h>

#include "bytecode.h"
#include "callees.h"
#include "data.h"
#include "hot.h"
#include "ldebug.h"
#include "ldo.h"
#include "lfunc.h"
#include "liveness.h"
#include "lopcodes.h"
#include "rarity.h"
#include "sites.h"

#define RUFUS_IMPLEMENTATION
#include "rufus.h"

/* A chunk without a loop runs each instruction once, so it is compiled only if it is a script of at most this many
 * instructions, not counting data. */
enum { MAX_STRAIGHT_SCRIPT = 500 };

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
    r->args[GLOBAL_SLOT] = rufus_arg_i32(luaR_threshold ? (uintptr_t)slot : 0);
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
    for (int pc = 0; pc < p->sizecode; pc++)
        unit->has_optional_parameter |= luaR_tests_presence(p, pc, p->numparams - 1);
    unit->registers = p->maxstacksize;
    unit->captured = luaR_captured_registers(p);
    lu_byte *live = luaR_attach(L, p, p->sizecode);
    luaR_find_live_registers(p, live);
    unit->live = live;
    luaR_find_data(L, p, calls, unit->sites);
    luaR_describe_sites(L, p, unit->sites);
    unit->frame_bytes = 176 + 32 * p->maxstacksize + luaR_compiled_size(p, unit->sites);
    p->unit = unit;
    return unit;
}

/* At run time the engine's time counts, so code is as small as in the largest program. */
static void add_unit_once(lua_State *L, Proto *p) {
    if (!p->unit) luaR_find_rare_sites(L, p, luaR_rarity_for(INT_MAX), add_unit(L, p, CALLED_ANY_TIMES)->sites);
}

void luaR_request_function(lua_State *L, Proto *p) {
    add_unit_once(L, p);
    request(L, p, &p->entry, AT_CALL, 0, p->sizecode - 1, p->linedefined ? "function" : "main");
}

void luaR_request_alone(lua_State *L, Proto *p, Traits traits) {
    Unit *unit = add_unit(L, p, CALLED_ANY_TIMES);
    if (traits.may_yield) luaR_find_resume_points(L, p, unit);
    if (traits.rare_below) luaR_find_rare_sites(L, p, traits.rare_below, unit->sites);
    luaR_request_function(L, p);
}

void luaR_request_loop(lua_State *L, Proto *p, int pc, Entry *slot) {
    add_unit_once(L, p);
    int last = p->sizecode - 1;
    while (last > pc && luaR_jump_target(p, last) != pc) last--;
    request(L, p, slot, AT_LOOP, pc, last, "loop");
}

static int describe_tree(lua_State *L, Proto *p, Traits traits) {
    int size = p->unit ? luaR_compiled_size(p, p->unit->sites) : 0;
    if (p->unit && traits.rare_below) luaR_find_rare_sites(L, p, traits.rare_below, (Site *)p->unit->sites);
    for (int pc = 0; pc < p->sizecode; pc++) {
        if (GET_OPCODE(p->code[pc]) != OP_CLOSURE) continue;
        Proto *child = p->p[GETARG_Bx(p->code[pc])];
        if (luaR_preloaded_name(p, pc)) {
            size += luaR_describe(L, child, 0, traits);
            continue;
        }
        Unit *unit = add_unit(L, child, CALLED_ANY_TIMES);
        if (traits.may_yield) luaR_find_resume_points(L, child, unit);
        size += describe_tree(L, child, traits);
    }
    return size;
}

/* A chunk is never resumed: it runs on the main thread, or under `require`, which cannot yield. */
int luaR_describe(lua_State *L, Proto *chunk, int is_script, Traits traits) {
    int loops = luaR_has_loop(chunk);
    if (loops || is_script) {
        const Unit *unit = add_unit(L, chunk, CALLED_ONCE);
        if (!loops && luaR_compiled_size(chunk, unit->sites) > MAX_STRAIGHT_SCRIPT) luaR_free_attached(chunk);
    }
    return describe_tree(L, chunk, traits);
}

static void request_tree(lua_State *L, Proto *p, const char *name) {
    if (p->unit) request(L, p, &p->entry, AT_CALL, 0, p->sizecode - 1, *name ? name : "function");
    for (int pc = 0; pc < p->sizecode; pc++)
        if (GET_OPCODE(p->code[pc]) == OP_CLOSURE)
            request_tree(L, p->p[GETARG_Bx(p->code[pc])], luaR_closure_name(p, pc));
}

void luaR_request(lua_State *L, Proto *chunk) {
    luaR_expect_callees(L, chunk);
    request_tree(L, chunk, "main");
}
