/* What a language supplies to implement a WIT world: a stack of its values, and ways to call them. Indices count from
 * 0, at the bottom. A function that gives false has pushed an error in place of its result. */
#ifndef WIT_LANGUAGE_H
#define WIT_LANGUAGE_H

#include "world.h"

#define UNUSED __attribute__((unused))

typedef struct {
    Style members, classes, cases;
    int first_element;
    const char *constructor; /* The member of a class that makes an instance. NULL if the class itself does. */
    const char *methods;     /* The member of a class that has its methods. NULL if the class itself has. */
} Conventions;

extern const Conventions CONVENTIONS;

/* ---- The stack ---- */

int value_count(void);
void value_pop_to(int count);
void value_copy(int index);
/* Pops the top into `index`, which is below it. */
void value_replace(int index);

/* Moves the top to `index`, and pops all above that. */
static inline void value_collapse(int index) {
    if (index < value_count() - 1) value_replace(index);
    value_pop_to(index + 1);
}

/* Pops a value, and keeps it alive until it is released. The number is never 0. */
uint32_t value_keep(void);
void value_push_kept(uint32_t kept);
void value_release(uint32_t kept);

/* ---- Making values ---- */

void value_push_none(void);
void value_push_boolean(bool value);
/* `kind` is one of WIT's types of integer. */
void value_push_integer(int64_t value, int kind);
void value_push_float(double value);
void value_push_string(const char *bytes, size_t size);
/* A list in the host's layout. Gives false, and pushes nothing, if the language has no such form for this kind. */
bool value_push_packed(const void *elements, size_t length, int kind);
void value_push_object(void);
void value_push_list(size_t length, bool may_hold_none);
void value_push_type_error(const char *message);
Handle *value_push_handle(size_t resource);

/* These pop the value. */
void value_set_field(int object, const char *name);
void value_set_element(int list, size_t index);

/* ---- Reading values ---- */

typedef enum {
    VALUE_NONE,
    VALUE_BOOLEAN,
    VALUE_NUMBER,
    VALUE_STRING,
    VALUE_FUNCTION,
    VALUE_OBJECT,
    VALUE_OTHER
} ValueKind;

ValueKind value_kind(int index);
/* In the language's words. */
const char *value_type_name(int index);

bool value_is_true(int index);
double value_to_float(int index);
/* Pushes nothing. Gives false unless it is an integer that fits 64 bits, which are unsigned for WIT_TYPE_U64. */
bool value_to_integer(int index, int kind, int64_t *value);
/* Of a string, or of the language's array of bytes: a copy from malloc. Of anything else, NULL. */
char *value_to_bytes(int index, size_t *size);
/* NULL if it is none. */
Handle *value_to_handle(int index);
/* How many fields of its own an object has that are not none. */
size_t value_field_count(int index);
/* -1 if it is no list. */
int64_t value_length(int index);

bool value_get_field(int object, const char *name);
bool value_get_element(int list, size_t index);

/* ---- Functions ---- */

/* Pushes a function that calls `wit_call_import`. */
void language_push_import(const wit_import_func_t *function, Role role);

/* Pushes the class of an imported resource. `constructor` may be NULL. */
void language_push_class(size_t resource, const wit_import_func_t *constructor);

/* Pops an object, which programs then import by this name. */
void language_define_module(const char *name);

/* From `function` up, the stack has a function, the object that it belongs to, and its arguments. Leaves one value in
 * their place. `result` is NULL unless that is the function's type of result. */
Outcome language_call(int function, Role role, const wit_result_t *result);

/* Tells an object that the host has dropped it. */
bool language_dispose(int object);

/* Prints the error on top. */
void language_report(void);

/* Comes before an instance's first call. */
void language_resume(void);

#endif
