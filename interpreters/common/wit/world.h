/* Makes a script implement a WIT world.
 *
 * `rufus build` links the runtime with the code that wit-dylib generates for the world. That code has the canonical
 * ABI, and calls this folder's functions for each part of a value. They in turn work on the stack of language.h. */
#ifndef WIT_WORLD_H
#define WIT_WORLD_H

#include <wit_dylib.h>

/* NULL unless a component is being built or run. */
extern const wit_t *wit_world;

typedef enum { SNAKE_CASE, CAMEL_CASE, PASCAL_CASE, KEBAB_CASE } Style;
typedef enum { FREE_FUNCTION, CONSTRUCTOR, METHOD, STATIC_FUNCTION } Role;

/* A function has FAILED if it gave the error of its `result` type. */
typedef enum { RETURNED, FAILED, THREW } Outcome;

/* Of an imported resource. */
typedef struct {
    size_t resource;
    uint32_t number;
    enum { GONE, OWNED, BORROWED } state;
    /* The kept object whose method made it, or 0. A host may refuse to drop a stream before its pollable, so the
     * collector must not. */
    uint32_t parent;
} Handle;

/* ---- At build time ---- */

/* Defines a module for each imported interface, and `wit` for the world's own functions. */
void wit_define_imports(void);

/* Pops the script's exports, and finds the world's there. Prints those that are missing, and then gives false. */
bool wit_bind_exports(void);

/* ---- At run time ---- */

/* Its arguments are the whole stack from `first` up. Pushes the result, the error's payload, or what was thrown. */
Outcome wit_call_import(const wit_import_func_t *function, int first);

/* Does nothing unless the handle is owned. */
void wit_drop(Handle *handle);

/* ---- Types and names ---- */

/* NULL if it is no `result`. */
const wit_result_t *wit_as_result(wit_type_t type);

wit_type_t wit_dealias(wit_type_t type);

/* As in `[method]counter.add`. Each part ends at a dot or with the text. */
typedef struct {
    Role role;
    const char *resource, *member;
} FunctionName;

FunctionName wit_parse_name(const char *name);

/* Respells a name up to its first `.` or `@`. The result lasts until the next call. */
const char *wit_spell(const char *name, Style style);

#endif
