/* Guesses at build time which strings a register may hold, without running the program. */
#ifndef LUAR_VALUES_H
#define LUAR_VALUES_H

#include "chunk.h"

/* In a string, this stands for a part that only the run can tell. */
#define UNKNOWN_PART "\1"

/* What a chunk will see when it runs. */
typedef struct {
    const char *script; /* arg[0] */
    const char *path;   /* package.path, before the program changes it. */
    const char *module; /* The first value of `...`, or NULL for the script. */
    const char *file;   /* The second. */
} Setting;

typedef struct {
    lua_State *L;
    const Function *functions;
    Setting setting;
    const char *alias_of_require; /* A variable that holds `require`, or NULL. */
    int steps; /* The work done so far for this chunk. It starts at 0. */
} Analysis;

/* Pushes a list of values that the register may hold before `pc`. It may lack some, and have some that never occur. */
void luaR_push_values(Analysis *analysis, const Function *function, int pc, int reg);

/* The same for what the instruction at `pc` stores in a table or an upvalue. */
void luaR_push_stored_values(Analysis *analysis, const Function *function, int pc);

/* Pops a value and appends it to the list at `index`, unless that has it. The list also maps each string to true. */
void luaR_add_distinct(lua_State *L, int index);

static inline void luaR_add_string(lua_State *L, int list, const char *string) {
    lua_pushstring(L, string);
    luaR_add_distinct(L, list);
}

#endif
