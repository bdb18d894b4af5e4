/* Finds out from a chunk's bytecode which modules it may require, and where it may look for them. */
#include "imports.h"

#include <string.h>

#include "bundle.h"
#include "bytecode.h"
#include "lauxlib.h"
#include "ldebug.h"
#include "lfunc.h"
#include "llex.h"
#include "lopcodes.h"
#include "lualib.h"

static int equals(const char *string, const char *other) { return string && !strcmp(string, other); }

/* Pops a list of values, and adds its strings to `list`. Returns how many had no unknown part. */
static int add_strings(lua_State *L, int list) {
    int known = 0;
    for (int n = 1; lua_rawgeti(L, -1, n) != LUA_TNIL; n++, lua_pop(L, 1)) {
        if (lua_type(L, -1) != LUA_TSTRING) continue;
        luaR_add_string(L, list, lua_tostring(L, -1));
        known += !strstr(lua_tostring(L, -1), UNKNOWN_PART);
    }
    lua_pop(L, 2);
    return known;
}

/* ---- Calls of `require` ---- */

/* If the instruction calls pcall or xpcall, how far the callee's arguments are from pcall itself. Else 0. */
static int protected_arguments(const Proto *p, int pc) {
    if (!is_call_instruction(p->code[pc])) return 0;
    const char *name = luaR_name_in(p, pc, GETARG_A(p->code[pc]));
    return equals(name, "pcall") ? 2 : equals(name, "xpcall") ? 3 : 0;
}

/* The variable of `local load_module = require`, or NULL. */
static const char *alias_of_require(const Function *functions) {
    for (const Function *function = functions; function; function = function->next) {
        const Proto *p = function->p;
        for (int pc = 0; pc < p->sizecode; pc++) {
            if (GET_OPCODE(p->code[pc]) != OP_GETTABUP || !equals(luaR_field_at(p, pc), "require")) continue;
            const char *variable = luaF_getlocalname(p, GETARG_A(p->code[pc]) + 1, pc + 1);
            if (variable && !equals(variable, "require")) return variable;
        }
    }
    return NULL;
}

/* The register with the module's name in `require(name)`, `pcall(require, name)` or the same with xpcall. Else -1. */
static int required_register(const Analysis *analysis, const Proto *p, int pc) {
    if (!is_call_instruction(p->code[pc])) return -1;
    int base = GETARG_A(p->code[pc]), offset = protected_arguments(p, pc);
    const char *callee = luaR_name_in(p, pc, offset ? base + 1 : base);
    if (!equals(callee, "require") && !equals(analysis->alias_of_require, callee)) return -1;
    return base + (offset ? offset : 1);
}

/* The string in `reg`, if the instruction before `pc` loads it there on every path. */
static const char *literal_in(const Function *function, int pc, int reg) {
    const Proto *p = function->p;
    int at = pc - 1 - (GET_OPCODE(p->code[pc - 1]) == OP_EXTRAARG);
    return function->first_jump_to[pc] == pc && luaR_last_write(p, pc, reg) == at ? luaR_string_in(p, pc, reg) : NULL;
}

/* Whether the call at `pc` is to Lua's `require`, and not to a function of the program that has the name. */
static int calls_standard_require(const Function *functions, const Proto *p, int pc) {
    for (const Function *function = functions; function; function = function->next)
        if (equals(function->name, "require")) return 0;
    int at = luaR_last_write(p, pc, GETARG_A(p->code[pc]));
    return !luaR_field_at(p, at) || equals(luaR_table_at(p, at), LUA_ENV) || equals(luaR_table_at(p, at), LUA_GNAME);
}

/* Whether the function, or one around it, is given to pcall or xpcall by the function that defines it. */
static int is_protected(const Function *function) {
    for (; function->parent; function = function->parent) {
        const Function *parent = function->parent;
        for (int pc = function->closure_pc; pc < parent->p->sizecode; pc++)
            if (protected_arguments(parent->p, pc) &&
                luaR_holds_function(parent, pc, GETARG_A(parent->p->code[pc]) + 1, function))
                return 1;
    }
    return 0;
}

static void note_require(Analysis *analysis, const Function *function, int pc, int reg, Imports imports) {
    lua_State *L = analysis->L;
    const Proto *p = function->p;
    const char *name = literal_in(function, pc, reg);
    if (!name) {
        luaR_push_values(analysis, function, pc, reg);
        add_strings(L, imports.names);
        return;
    }
    luaR_add_string(L, imports.names, name);
    /* This leaves out pcall, and the alias, whose name another variable may have. */
    if (!equals(luaR_name_in(p, pc, GETARG_A(p->code[pc])), "require")) return;
    if (!calls_standard_require(analysis->functions, p, pc) || is_protected(function)) return;
    const char *file = luaR_push_normal_path(L, analysis->setting.file);
    lua_pushfstring(L, "%s:%d%c%s", file, luaG_getfuncline(p, pc), '\0', name);
    luaR_add_distinct(L, imports.demands);
    lua_pop(L, 1);
}

/* ---- Modules that need no file ---- */

/* Adds each string that the chunk uses for anything but to require it. */
static void add_mentioned(const Analysis *analysis, int list) {
    for (const Function *function = analysis->functions; function; function = function->next) {
        const Proto *p = function->p;
        for (int pc = 0; pc + 1 < p->sizecode; pc++) {
            Instruction i = p->code[pc];
            int is_operand = GET_OPCODE(i) == OP_LOADK && required_register(analysis, p, pc + 1) < 0;
            const char *string = is_operand ? luaR_string_in(p, pc + 1, GETARG_A(i)) : luaR_assigned_at(p, pc);
            if (string) luaR_add_string(analysis->L, list, string);
        }
    }
}

/* Whether the instruction stores something other than nil in package.preload or package.loaded. */
static int provides_module(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    if (GET_OPCODE(i) != OP_SETFIELD && GET_OPCODE(i) != OP_SETTABLE && GET_OPCODE(i) != OP_SETTABUP) return 0;
    if (GETARG_k(i) && ttisnil(&p->k[GETARG_C(i)])) return 0;
    const char *table = luaR_table_at(p, pc);
    return equals(table, "preload") || equals(table, "loaded");
}

/* Returns whether the module's name is known. */
static int note_provided(Analysis *analysis, const Function *function, int pc, int provided) {
    Instruction i = function->p->code[pc];
    if (GET_OPCODE(i) != OP_SETTABLE) {
        luaR_add_string(analysis->L, provided, luaR_field_at(function->p, pc));
        return 1;
    }
    luaR_push_values(analysis, function, pc, GETARG_B(i));
    return add_strings(analysis->L, provided) > 0;
}

/* ---- Paths ---- */

static int looks_like_path(const char *string) {
    return string && (strstr(string, LUA_PATH_MARK ".lua") || strstr(string, LUA_PATH_MARK "/init.lua"));
}

/* Whether the instruction is a concatenation that ends in a literal such as "/?.lua". */
static int builds_path(const Proto *p, int pc) {
    Instruction i = p->code[pc];
    return GET_OPCODE(i) == OP_CONCAT && looks_like_path(luaR_string_in(p, pc, GETARG_A(i) + GETARG_B(i) - 1));
}

static int assigns_path(const Proto *p, int pc) {
    return equals(luaR_assigned_at(p, pc), "path") && GET_OPCODE(p->code[pc]) != OP_SETUPVAL &&
           equals(luaR_table_at(p, pc), LUA_LOADLIBNAME);
}

/* A string that looks like a path may reach package.path in ways that the analysis cannot follow. */
static void add_literal_paths(lua_State *L, const Proto *p, int paths) {
    for (int n = 0; n < p->sizek; n++)
        if (ttisstring(&p->k[n]) && looks_like_path(getstr(tsvalue(&p->k[n]))))
            luaR_add_string(L, paths, getstr(tsvalue(&p->k[n])));
}

void luaR_find_imports(lua_State *L, const Proto *chunk, Setting setting, Imports imports) {
    Function *functions = luaR_list_functions(L, chunk);
    Analysis analysis = {L, functions, setting, alias_of_require(functions), 0};
    int knows_provided = 1;
    for (const Function *function = functions; function; function = function->next) {
        const Proto *p = function->p;
        for (int pc = 0; pc < p->sizecode; pc++) {
            int reg = required_register(&analysis, p, pc);
            if (reg >= 0) {
                note_require(&analysis, function, pc, reg, imports);
            } else if (provides_module(p, pc)) {
                knows_provided &= note_provided(&analysis, function, pc, imports.provided);
            } else if (assigns_path(p, pc)) {
                luaR_push_stored_values(&analysis, function, pc);
                add_strings(L, imports.paths);
            } else if (builds_path(p, pc)) {
                luaR_push_values(&analysis, function, pc + 1, GETARG_A(p->code[pc]));
                add_strings(L, imports.paths);
            }
        }
        add_literal_paths(L, p, imports.paths);
    }
    /* As in `for name, loader in pairs(loaders) do package.preload[name] = loader end`. */
    if (!knows_provided) add_mentioned(&analysis, imports.provided);
    luaR_free_functions(functions);
}
