/* One call of an import or an export: what wit-dylib's code passes as its context. */
#ifndef WIT_CALL_H
#define WIT_CALL_H

#include "language.h"

#define WIT_EXPORT(result, name) __attribute__((export_name("wit_dylib_" #name))) result wit_dylib_##name

typedef union {
    int64_t integer;
    double real;
    void *pointer;
    struct {
        uint32_t next, length;
    } list;
} Item;

typedef struct {
    Item *items;
    size_t count, capacity;
} Vector;

typedef struct {
    const char *name;
    int base; /* The height of the stack before the call. */

    Vector tape; /* What is to be lowered: see lower.c. */
    size_t position;
    Vector blocks; /* From malloc. They last until the host has read them. */

    int receiver; /* Of an imported method: its index on the stack. Else -1. */

    Vector lists;       /* Those that are being lifted, the innermost last. */
    uint32_t last_case; /* Of the last variant that was lifted, which at the end is the outermost. */

    /* The values of handles, kept alive: that the host has lent, that are given to it, and that are lent to it. */
    Vector borrowed, moved, lent;
} Call;

void wit_append(Vector *vector, Item item);

/* The place of a value in a call, for a message. Without a name, it is an element. */
typedef struct Path {
    const struct Path *parent;
    const char *name;
    size_t index;
} Path;

/* Checks the value on top, pops it and puts it on the tape. On false, the error is on top. */
bool wit_lower(Call *call, wit_type_t type, const Path *path);

/* Pushes the object of a handle to an exported resource, which the host has given back. */
void wit_reclaim(size_t resource, uint32_t handle);

/* The cases of an enum, a variant, a result or an option. */
typedef struct {
    size_t count;
    const char **names;
    const wit_case_t *many;
    wit_case_t two[2];
} Cases;

Cases wit_cases(unsigned kind, size_t index);
wit_case_t wit_case(const Cases *cases, size_t n);

static inline bool wit_is(wit_type_t type, unsigned kind) { return WIT_TYPE_KIND(wit_dealias(type)) == kind; }

#endif
