/* The world's types and names. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "call.h"

const wit_t *wit_world;

WIT_EXPORT(void, initialize)(const wit_t *world) {
    if (world->version != WIT_CURRENT_VERSION) abort();
    wit_world = world;
}

wit_type_t wit_dealias(wit_type_t type) {
    while (WIT_TYPE_KIND(type) == WIT_TYPE_ALIAS) type = wit_world->aliases[WIT_TYPE_INDEX(type)].ty;
    return type;
}

const wit_result_t *wit_as_result(wit_type_t type) {
    return wit_is(type, WIT_TYPE_RESULT) ? &wit_world->results[WIT_TYPE_INDEX(wit_dealias(type))] : NULL;
}

Cases wit_cases(unsigned kind, size_t index) {
    switch (kind) {
    case WIT_TYPE_ENUM: return (Cases){wit_world->enums[index].nnames, .names = wit_world->enums[index].names};
    case WIT_TYPE_OPTION: return (Cases){2, .two = {{"none", WIT_TYPE_EMPTY}, {"some", wit_world->options[index].ty}}};
    case WIT_TYPE_RESULT:
        return (Cases){2, .two = {{"ok", wit_world->results[index].ok}, {"err", wit_world->results[index].err}}};
    default: return (Cases){wit_world->variants[index].ncases, .many = wit_world->variants[index].cases};
    }
}

wit_case_t wit_case(const Cases *cases, size_t n) {
    if (cases->names) return (wit_case_t){cases->names[n], WIT_TYPE_EMPTY};
    return cases->many ? cases->many[n] : cases->two[n];
}

FunctionName wit_parse_name(const char *name) {
    if (*name != '[') return (FunctionName){FREE_FUNCTION, NULL, name};
    const char *resource = strchr(name, ']') + 1, *dot = strchr(resource, '.');
    if (!dot) return (FunctionName){CONSTRUCTOR, resource, NULL};
    return (FunctionName){strncmp(name, "[method]", resource - name) ? STATIC_FUNCTION : METHOD, resource, dot + 1};
}

const char *wit_spell(const char *name, Style style) {
    static char *spelling;
    static size_t capacity;
    size_t length = strcspn(name, ".@");
    if (length >= capacity && !(spelling = realloc(spelling, capacity = length + 1))) abort();
    char *next = spelling;
    for (size_t n = 0; n < length; n++) {
        bool is_capital = n == 0 ? style == PASCAL_CASE : name[n - 1] == '-' && style != SNAKE_CASE;
        if (style == KEBAB_CASE) *next++ = name[n];
        else if (name[n] != '-') *next++ = is_capital ? toupper(name[n]) : tolower(name[n]);
        else if (style == SNAKE_CASE) *next++ = '_';
    }
    *next = '\0';
    return spelling;
}
