/* The modules that stand for a world's imports. */
#include <stdlib.h>
#include <string.h>

#include "call.h"

#define FOR_EACH_IMPORT(it)                                     \
    for (const wit_import_func_t *it = wit_world->import_funcs; \
         it < wit_world->import_funcs + wit_world->num_import_funcs; it++)

/* The world's own items have no interface. */
static bool is_same(const char *a, const char *b) { return a && b ? !strcmp(a, b) : a == b; }

static bool belongs_to(const wit_import_func_t *function, const wit_resource_t *resource) {
    const char *owner = wit_parse_name(function->name).resource;
    return owner && is_same(function->interface, resource->interface) &&
           !strcmp(wit_spell(owner, KEBAB_CASE), resource->name);
}

static void add_function(int object, const wit_import_func_t *function) {
    FunctionName name = wit_parse_name(function->name);
    language_push_import(function, name.role);
    value_set_field(object, name.member ? wit_spell(name.member, CONVENTIONS.members) : CONVENTIONS.constructor);
}

static void add_class(int module, const wit_resource_t *resource) {
    const wit_import_func_t *constructor = NULL;
    FOR_EACH_IMPORT(function)
        if (belongs_to(function, resource) && wit_parse_name(function->name).role == CONSTRUCTOR)
            constructor = function;
    int class = value_count(), methods = class + 1;
    language_push_class(resource - wit_world->resources, constructor);
    if (!CONVENTIONS.methods) value_copy(class);
    else if (!value_get_field(class, CONVENTIONS.methods)) abort();
    FOR_EACH_IMPORT(function)
        if (belongs_to(function, resource) && (function != constructor || CONVENTIONS.constructor))
            add_function(wit_parse_name(function->name).role == METHOD ? methods : class, function);
    value_pop_to(methods);
    value_set_field(module, wit_spell(resource->name, CONVENTIONS.classes));
}

static void define_module(const char *interface) {
    int module = value_count();
    value_push_object();
    FOR_EACH_IMPORT(function)
        if (is_same(function->interface, interface) && !wit_parse_name(function->name).resource)
            add_function(module, function);
    for (const wit_resource_t *it = wit_world->resources; it < wit_world->resources + wit_world->num_resources; it++)
        if (!it->new && is_same(it->interface, interface)) add_class(module, it);
    if (interface && strchr(interface, '@'))
        value_copy(module), language_define_module(wit_spell(interface, KEBAB_CASE));
    language_define_module(interface ? interface : "wit");
}

/* Of the functions and then the resources. NULL for one of the world's own, and for an export. */
static const char *interface_of(size_t item) {
    if (item < wit_world->num_import_funcs) return wit_world->import_funcs[item].interface;
    const wit_resource_t *resource = &wit_world->resources[item - wit_world->num_import_funcs];
    return resource->new ? NULL : resource->interface;
}

void wit_define_imports(void) {
    define_module(NULL);
    for (size_t item = 0; item < wit_world->num_import_funcs + wit_world->num_resources; item++) {
        size_t first = 0;
        while (!is_same(interface_of(first), interface_of(item))) first++;
        if (first == item && interface_of(item)) define_module(interface_of(item));
    }
}
