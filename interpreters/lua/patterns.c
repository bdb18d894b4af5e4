/* Which texts are patterns. */
#include "patterns.h"

int luaR_resembles_pattern(const char *text, size_t length) {
    for (size_t n = 1; n < length; n++) {
        int follows_class = text[n - 1] == ']' || text[n - 1] == '.' || (n > 1 && text[n - 2] == '%');
        if (follows_class && (text[n] == '*' || text[n] == '+' || text[n] == '-')) return 1;
    }
    int is_set = length > 2 && text[0] == '[' && text[length - 1] == ']';
    return is_set || (length > 1 && *text == '^');
}

static void *parse(const char *text, size_t length) { return luaR_parse_pattern(text, length); }

static const Grammar GRAMMAR = {
    "pattern", (void (*)(void))luaR_match, parse, luaR_resembles_pattern, {"find", "match", "gsub"}, 2};

Language luaR_patterns = {.grammar = &GRAMMAR};
