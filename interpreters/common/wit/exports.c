#include "exports.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "call.h"

Binding *wit_bindings;

/* Pushes a member of the value on top, or none. Adds its name to `trail`. */
static void descend(const char *name, char *trail, size_t capacity) {
    int owner = value_count() - 1;
    size_t length = strlen(trail);
    snprintf(trail + length, capacity - length, "%s%s", length ? "." : "", name);
    if (value_kind(owner) != VALUE_OBJECT && value_kind(owner) != VALUE_FUNCTION) return value_push_none();
    if (!value_get_field(owner, name)) language_report(), exit(EXIT_FAILURE);
}

/* An interface is known by its own name, or by its whole one where two have the same. */
static void descend_to_interface(const char *interface, char *trail, size_t capacity) {
    int exports = value_count() - 1;
    for (int has_version = 1; has_version >= 0; has_version--, *trail = '\0') {
        descend(has_version ? interface : wit_spell(interface, KEBAB_CASE), trail, capacity);
        if (value_kind(exports + 1) != VALUE_NONE) return;
        value_pop_to(exports + 1);
    }
    const char *slash = strrchr(interface, '/');
    descend(wit_spell(slash ? slash + 1 : interface, CONVENTIONS.members), trail, capacity);
}

/* The script's exports are on top. */
static bool bind(const wit_export_func_t *export, Binding *binding) {
    char trail[256] = "";
    FunctionName name = wit_parse_name(export->name);
    value_copy(value_count() - 1);
    if (export->interface) descend_to_interface(export->interface, trail, sizeof trail);
    if (name.resource) descend(wit_spell(name.resource, CONVENTIONS.classes), trail, sizeof trail);
    if (name.role == METHOD && CONVENTIONS.methods) descend(CONVENTIONS.methods, trail, sizeof trail);
    const char *member = name.member ? wit_spell(name.member, CONVENTIONS.members) : CONVENTIONS.constructor;
    if (member) descend(member, trail, sizeof trail);

    if (value_kind(value_count() - 1) != VALUE_FUNCTION) {
        fprintf(stderr, "missing export: the world needs the function `%s`, and the script gives %s\n", trail,
                value_type_name(value_count() - 1));
        return false;
    }
    binding->function = value_keep();
    binding->owner = value_keep();
    return true;
}

bool wit_bind_exports(void) {
    int exports = value_count() - 1;
    bool has_all = true;
    if (!(wit_bindings = calloc(wit_world->num_export_funcs + 1, sizeof *wit_bindings))) abort();
    for (size_t n = 0; n < wit_world->num_export_funcs; n++, value_pop_to(exports + 1))
        has_all &= bind(&wit_world->export_funcs[n], &wit_bindings[n]);
    value_pop_to(exports);
    return has_all;
}
