/* A unit is what rufus is told about one Lua function. It never changes once it is made. */
#ifndef LUAR_UNIT_H
#define LUAR_UNIT_H

#include "builtins.h"
#include "calls.h"

/* What is known about one instruction. */
typedef struct {
    const Instruction *pc;
    union {
        const TString *key;     /* A field's name, if it is a short string. */
        lua_CFunction function; /* What a call is likely to call. */
    };
    uint64_t filter_bits; /* Of the key. */
    union {
        Cache *cache; /* For the key. With OP_SELF, a second one for "__index" follows. */
        const Template *template;
    };
    union {
        lu_byte builtin;     /* The Builtin of `function`. */
        lu_byte event_bit;   /* Of a store to a field: the bit of a table's `flags` that its key may falsify. */
        lu_byte of_strings;  /* Of OP_SELF: whether strings have such a method. */
        lu_byte over_floats; /* Of OP_FORLOOP: whether it is likely to count in floats. */
    };
    uint16_t resume_point; /* Its index in `resume_points`, or 0. */
} Site;

typedef struct Unit {
    const Instruction *code;
    const TValue *k;
    const TString *index_key; /* "__index" */
    int code_size, k_size;
    int numparams, registers;
    int frame_bytes; /* An estimate of what a compiled call takes of the engine's stack. */
    const Entry *resume; /* Holds the entry into the middle, or NULL. */
    int resume_count;
    const Instruction **resume_points; /* From index 1 to `resume_count`. */
    Site sites[];
} Unit;

/* Zeroed memory that is never freed. */
void *luaR_permanent(lua_State *L, size_t size);

/* Asks rufus to compile a chunk and the functions in it.
 * `is_script` says that it is not a module, and `with_coroutines` that the program may yield. */
void luaR_request(lua_State *L, Proto *chunk, int is_script, int with_coroutines);

/* The interpreter that rufus specializes, to a Unit and to whether it resumes. */
int luaR_compiled(lua_State *L, StkId func, unsigned want, int room);

#endif
