/* A unit is what rufus is told about one Lua function. It never changes once rufus has seen it. */
#ifndef LUAR_UNIT_H
#define LUAR_UNIT_H

#include "builtins.h"
#include "calls.h"

/* What the key of an element seems to be. A parameter may well be an index, and NEXT_INDEX is as in `t[#t + 1]`. */
typedef enum { OTHER_KEY, PARAMETER_KEY, INDEX, NEXT_INDEX } KeyGuess;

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
        const Entry *callee;         /* Of OP_CALL: the entry of the Lua function that it is likely to call. */
        Entry entry;                 /* In its place, that of a builtin which is not inline. */
        lua_CFunction iterator;      /* Or what `pairs` or `ipairs` returns. */
        const Instruction *data_end; /* If `starts_data`. */
    };
    union {
        lu_byte builtin;     /* The Builtin of `function`. */
        lu_byte event_bit;   /* Of a store to a field: the bit of a table's `flags` that its key may falsify. */
        lu_byte of_strings;  /* Of OP_SELF: whether strings have such a method. */
        lu_byte key_guess;   /* Of OP_GETTABLE and OP_SETTABLE: a KeyGuess. */
        lu_byte over_floats; /* Of OP_FORLOOP: whether it is likely to count in floats. */
    };
    lu_byte is_loop_head : 1;
    lu_byte is_rare : 1;     /* It gets small code, unless a profile has seen it run. */
    lu_byte is_tested : 1;   /* Of a field that is read: the next instruction asks whether it is there. */
    lu_byte starts_data : 1; /* From here up to `data_end`, the instructions are data, and are not compiled. */
    uint16_t resume_point; /* Its index in `resume_points`, or 0. */
} Site;

typedef struct Unit {
    const Instruction *code;
    const TValue *k;
    const TString *event_keys[TM_LE + 1]; /* From "__index" to "__le". */
    int code_size, k_size;
    const lu_byte *live; /* For each instruction: see liveness.h. */
    int numparams, registers, captured;
    int has_optional_parameter; /* Whether it asks if its last one is there, and so is likely to be called without. */
    int frame_bytes; /* An estimate of what a compiled call takes of the engine's stack. */
    int resume_count;
    const Instruction **resume_points; /* From index 1 to `resume_count`. */
    Site sites[];
} Unit;

/* Where compiled code starts. That of a whole function can also be entered at its resume points. */
typedef enum { AT_CALL, AT_LOOP } Start;

/* The specialization globals of a request. Outside the pcs FIRST to LAST, the interpreter goes on. Code that is
 * PROVISIONAL leaves a long loop once there is better code for its SLOT. */
enum { GLOBAL_UNIT, GLOBAL_START, GLOBAL_FIRST, GLOBAL_LAST, GLOBAL_PROVISIONAL, GLOBAL_SLOT, GLOBALS };

/* Zeroed memory that belongs to the function, and that the collector does not count. */
void *luaR_attach(lua_State *L, Proto *p, size_t size);
void luaR_free_attached(Proto *p);

/* The room that what is attached would take in one piece; and giving such room, zeroed, to a function that has nothing
 * attached and is never freed. */
size_t luaR_attached_size(const Proto *p);
void luaR_attach_from(Proto *p, void *room, size_t size);

/* What holds for all of a program's functions. */
typedef struct {
    int may_yield;
    float rare_below; /* See rarity.h. */
} Traits;

/* Gives a unit to each function of a chunk that is worth compiling, in place of any that it has, and returns how many
 * instructions those have. `is_script` says that it is not a module. */
int luaR_describe(lua_State *L, Proto *chunk, int is_script, Traits traits);

/* Asks rufus to compile those functions. */
void luaR_request(lua_State *L, Proto *chunk);

/* Asks for a function whose chunk has run, and may be gone. */
void luaR_request_alone(lua_State *L, Proto *p, Traits traits);

/* At run time: ask for one function, and for the loop whose head is at `pc`. */
void luaR_request_function(lua_State *L, Proto *p);
void luaR_request_loop(lua_State *L, Proto *p, int pc, Entry *slot);

INLINE const Site *site_at(const Unit *unit, const Instruction *pc) { return &unit->sites[pc - unit->code]; }

/* The interpreter that rufus specializes. */
int luaR_compiled(lua_State *L, StkId func, unsigned want, int room);

#endif
