/* Finding the builtins, and the shortcuts that are too long to copy into compiled code. */
#include "builtins.h"

#include <string.h>

#include "bytes.h"
#include "lauxlib.h"
#include "lstring.h"
#include "patterns.h"

static const struct {
    const char *library, *name;
} NAMES[BUILTINS] = {
    [ABS] = {"math", "abs"},                  [ASSERT] = {"_G", "assert"},
    [BYTE] = {"string", "byte"},              [CEIL] = {"math", "ceil"},
    [CHAR] = {"string", "char"},              [CONCAT] = {"table", "concat"},
    [COS] = {"math", "cos"},                  [EXP] = {"math", "exp"},
    [FIND] = {"string", "find"},              [FLOOR] = {"math", "floor"},
    [GETMETATABLE] = {"_G", "getmetatable"},  [INSERT] = {"table", "insert"},
    [IPAIRS] = {"_G", "ipairs"},              [LEN] = {"string", "len"},
    [MATCH] = {"string", "match"},            [MAX] = {"math", "max"},
    [MIN] = {"math", "min"},                  [NEXT] = {"_G", "next"},
    [PAIRS] = {"_G", "pairs"},                [RAWEQUAL] = {"_G", "rawequal"},
    [RAWGET] = {"_G", "rawget"},              [REMOVE] = {"table", "remove"},
    [SELECT] = {"_G", "select"},              [SETMETATABLE] = {"_G", "setmetatable"},
    [SIN] = {"math", "sin"},                  [SQRT] = {"math", "sqrt"},
    [SUB] = {"string", "sub"},                [TOSTRING] = {"_G", "tostring"},
    [TYPE] = {"_G", "type"},                  [UNPACK] = {"table", "unpack"},
    [YIELD] = {"coroutine", "yield"},
};

lua_CFunction luaR_builtins[BUILTINS];
TString *luaR_type_names[LUA_NUMTYPES];

/* On Wasm, a function's address is a small index. */
static lu_byte by_address[512];

static TString *metatable_key, *pairs_key, *tostring_key, *characters[UCHAR_MAX + 1];

/* A string that the registry keeps alive. */
static TString *permanent_string(lua_State *L, const char *text, size_t length) {
    lua_pushlstring(L, text, length);
    TString *string = tsvalue(s2v(L->top.p - 1));
    luaL_ref(L, LUA_REGISTRYINDEX);
    return string;
}

static TString *permanent_name(lua_State *L, const char *name) { return permanent_string(L, name, strlen(name)); }

void luaR_find_builtins(lua_State *L) {
    for (int builtin = NO_BUILTIN + 1; builtin < BUILTINS; builtin++) {
        if (builtin == IPAIRS_STEP) {
            lua_pushinteger(L, 0);
            lua_getglobal(L, "ipairs");
            lua_pushvalue(L, -2);
            lua_call(L, 1, 1);
        } else {
            lua_getglobal(L, NAMES[builtin].library);
            lua_getfield(L, -1, NAMES[builtin].name);
        }
        luaR_builtins[builtin] = lua_tocfunction(L, -1);
        lua_pop(L, 2);
        uintptr_t address = (uintptr_t)luaR_builtins[builtin];
        if (address < sizeof by_address) by_address[address] = builtin;
    }
    for (int type = 0; type < LUA_NUMTYPES; type++) luaR_type_names[type] = permanent_name(L, ttypename(type));
    for (int c = 0; c <= UCHAR_MAX; c++) characters[c] = permanent_string(L, &(char){c}, 1);
    metatable_key = permanent_name(L, "__metatable");
    pairs_key = permanent_name(L, "__pairs");
    tostring_key = permanent_name(L, "__tostring");
}

Builtin luaR_guess_builtin(const char *name) {
    size_t length = strlen(name);
    for (int builtin = NO_BUILTIN + 1; builtin < BUILTINS; builtin++) {
        const char *own = NAMES[builtin].name, *library = NAMES[builtin].library;
        if (!own || strlen(own) > length || strcmp(name + length - strlen(own), own)) continue;
        size_t prefix = length - strlen(own);
        if (prefix && name[prefix - 1] == '_') prefix--;
        if (!strncmp(name, library, prefix)) return builtin;
    }
    return NO_BUILTIN;
}

INLINE int return_string(lua_State *L, StkId func, TString *string) {
    setsvalue2s(L, func, string);
    return 1;
}

/* What a table's slot holds, which may be a variant of nil that must not get out. */
INLINE int return_slot(StkId func, const TValue *slot) {
    if (!isempty(slot)) return return_value(func, slot);
    setnilvalue(s2v(func));
    return 1;
}

INLINE int has_metafield(Table *mt, TString *key) {
    return mt && !surely_lacks(mt, filter_bits(key)) && !isempty(luaH_getshortstr(mt, key));
}

INLINE int is_plain_table(const TValue *value) { return ttistable(value) && !hvalue(value)->metatable; }

static int string_sub(lua_State *L, StkId func, const TString *string, lua_Integer first, lua_Integer last) {
    lua_Integer length = tsslen(string);
    if (first < 0) first += length + 1;
    if (last < 0) last += length + 1;
    if (last > length) last = length;
    if (first < 1 || first > last) return DECLINED;
    const char *start = getstr(string) + first - 1;
    if (first == last) return return_string(L, func, characters[(unsigned char)*start]);
    if (G(L)->GCdebt > 0) return DECLINED;
    return return_string(L, func, luaS_newlstr(L, start, last - first + 1));
}

/* Above the arguments, which must outlast an emergency collection. */
INLINE void push_capture(lua_State *L, const Search *search, Capture capture) {
    if (capture.len == POSITION_CAPTURE) return_integer(L->top.p, capture.init - search->subject + 1);
    else if (capture.len == 1) return_string(L, L->top.p, characters[(unsigned char)*capture.init]);
    else return_string(L, L->top.p, luaS_newlstr(L, capture.init, capture.len));
    L->top.p++;
}

/* `string.find` or `string.match`. A pattern with no special byte finds what a plain search does, or has no program. */
INLINE int string_search(Builtin builtin, lua_State *L, StkId func, const TString *subject, TString *text,
                         lua_Unsigned skipped) {
    size_t length = tsslen(subject);
    const Pattern *pattern = skipped <= length ? luaR_find_pattern(text, length) : NULL;
    if (!pattern) return DECLINED;
    int count = pattern->program->captures, takes_whole = builtin == MATCH && !count;
    if (((count || takes_whole) && G(L)->GCdebt > 0) || L->stack_last.p - L->top.p <= count + 2) return DECLINED;

    static Capture captures[MAX_CAPTURES];
    Search search = {.subject = getstr(subject), .end = getstr(subject) + length, .captures = captures};
    const char *end = pattern->match(pattern->program, &search, search.subject + skipped);
    if (!end) return setnilvalue(s2v(func)), 1;
    if (takes_whole) captures[count++] = (Capture){search.start, end - search.start};

    StkId first = L->top.p, to = func;
    for (int n = 0; n < count; n++) push_capture(L, &search, captures[n]);
    if (builtin == FIND) {
        to += return_integer(to, search.start - search.subject + 1);
        to += return_integer(to, end - search.subject);
    }
    for (int n = 0; n < count; n++) to += return_value(to, s2v(first + n));
    L->top.p = first;
    return to - func;
}

static int to_string(lua_State *L, StkId func, const TValue *value) {
    if (has_metafield(G(L)->mt[ttype(value)], tostring_key)) return DECLINED;
    if (ttisstring(value)) return return_value(func, value);
    if (!ttisinteger(value) || G(L)->GCdebt > 0) return DECLINED;
    char digits[sizeof "-9223372036854775808"];
    return return_string(L, func, luaS_newlstr(L, digits, write_integer(digits, ivalue(value))));
}

static int table_push(lua_State *L, Table *t, TValue *value) {
    luaR_set_integer(L, t, (ends_at_limit(t) ? t->alimit : luaH_getn(t)) + 1, value);
    return 0;
}

static int table_pop(StkId func, Table *t) {
    lua_Integer last = luaH_getn(t);
    if (!in_array(t, last)) return DECLINED;
    return_value(func, element(t, last));
    setempty(element(t, last));
    return 1;
}

static int table_unpack(lua_State *L, StkId func, Table *t) {
    lua_Unsigned count = luaH_getn(t);
    if (count > t->alimit || count >= (size_t)(L->stack_last.p - func)) return DECLINED;
    for (unsigned i = 0; i < count; i++) return_slot(func + i, &t->array[i]);
    return count;
}

/* Of an array of strings. */
static int table_concat(lua_State *L, StkId func, Table *t, const char *separator, size_t separator_length) {
    lua_Unsigned count = luaH_getn(t), length = (count - 1) * separator_length;
    if (!in_array(t, count) || G(L)->GCdebt > 0) return DECLINED;
    for (unsigned i = 0; i < count; i++) {
        if (!ttisstring(&t->array[i])) return DECLINED;
        length += tsslen(tsvalue(&t->array[i]));
    }
    if (length > INT_MAX) return DECLINED;

    char buffer[LUAI_MAXSHORTLEN];
    TString *result = length > LUAI_MAXSHORTLEN ? luaS_createlngstrobj(L, length) : NULL;
    char *to = result ? getlngstr(result) : buffer;
    for (unsigned i = 0; i < count; i++) {
        const TString *part = tsvalue(&t->array[i]);
        if (i > 0) copy_bytes(to, separator, separator_length), to += separator_length;
        copy_bytes(to, getstr(part), tsslen(part)), to += tsslen(part);
    }
    return return_string(L, func, result ? result : luaS_newlstr(L, buffer, length));
}

static int select_values(StkId func, int nargs) {
    const TValue *which = s2v(func + 1);
    if (ttisshrstring(which) && tsvalue(which) == characters['#']) return return_integer(func, nargs - 1);
    if (!ttisinteger(which) || ivalue(which) < 1 || ivalue(which) > nargs) return DECLINED;
    int first = ivalue(which) + 1;
    for (int i = first; i <= nargs; i++) return_value(func + i - first, s2v(func + i));
    return nargs + 1 - first;
}

static int ipairs_step(StkId func, Table *t, lua_Integer index) {
    const TValue *slot = luaH_getint(t, index);
    if (isempty(slot)) return lacks_metamethod(t, TM_INDEX) ? return_slot(func, slot) : DECLINED;
    return return_integer(func, index) + return_value(func + 1, slot);
}

/* The table is in its place already. */
INLINE int start_loop(lua_State *L, StkId func, Builtin step) {
    if (func + 3 > L->stack_last.p) return DECLINED;
    setfvalue(s2v(func), luaR_builtins[step]);
    if (step == NEXT) setnilvalue(s2v(func + 2));
    else return_integer(func + 2, 0);
    return 3;
}

INLINE int call(Builtin builtin, lua_State *L, StkId func, int nargs) {
    TValue *x = s2v(func + 1), *y = s2v(func + 2), *z = s2v(func + 3);
    switch (builtin) {
    case CEIL: return ttisfloat(x) ? return_rounded(func, ceil(fltvalue(x))) : DECLINED;
    case COS: return ttisnumber(x) ? return_float(func, cos(nvalue(x))) : DECLINED;
    case EXP: return ttisnumber(x) ? return_float(func, exp(nvalue(x))) : DECLINED;
    case SIN: return ttisnumber(x) ? return_float(func, sin(nvalue(x))) : DECLINED;

    case CHAR:
        if (nargs != 1 || !ttisinteger(x) || l_castS2U(ivalue(x)) > UCHAR_MAX) return DECLINED;
        return return_string(L, func, characters[ivalue(x)]);
    case FIND:
    case MATCH:
        if (!(nargs == 2 || (nargs == 3 && ttisinteger(z))) || !ttisstring(x) || !ttisstring(y)) return DECLINED;
        return string_search(builtin, L, func, tsvalue(x), tsvalue(y), nargs > 2 ? l_castS2U(ivalue(z)) - 1u : 0);
    case LEN: return ttisstring(x) ? return_integer(func, tsslen(tsvalue(x))) : DECLINED;
    case SUB:
        if (nargs < 2 || !ttisstring(x) || !ttisinteger(y) || (nargs > 2 && !ttisinteger(z))) return DECLINED;
        return string_sub(L, func, tsvalue(x), ivalue(y), nargs > 2 ? ivalue(z) : -1);
    case TOSTRING: return to_string(L, func, x);

    case CONCAT:
        if (nargs > 2 || !is_plain_table(x) || (nargs == 2 && !ttisstring(y))) return DECLINED;
        if (nargs == 1) return table_concat(L, func, hvalue(x), "", 0);
        return table_concat(L, func, hvalue(x), getstr(tsvalue(y)), tsslen(tsvalue(y)));
    case INSERT: return nargs == 2 && is_plain_table(x) ? table_push(L, hvalue(x), y) : DECLINED;
    case REMOVE: return nargs == 1 && is_plain_table(x) ? table_pop(func, hvalue(x)) : DECLINED;
    case UNPACK: return nargs == 1 && is_plain_table(x) ? table_unpack(L, func, hvalue(x)) : DECLINED;

    case GETMETATABLE:
        if (!ttistable(x) || !hvalue(x)->metatable) return DECLINED;
        if (has_metafield(hvalue(x)->metatable, metatable_key)) return DECLINED;
        sethvalue2s(L, func, hvalue(x)->metatable);
        return 1;
    case IPAIRS: return start_loop(L, func, IPAIRS_STEP);
    case IPAIRS_STEP:
        if (nargs < 2 || !ttistable(x) || !ttisinteger(y)) return DECLINED;
        return ipairs_step(func, hvalue(x), intop(+, ivalue(y), 1));
    case PAIRS:
        return ttistable(x) && !has_metafield(hvalue(x)->metatable, pairs_key) ? start_loop(L, func, NEXT) : DECLINED;
    case RAWEQUAL:
        if (nargs < 2) return DECLINED;
        settt_(s2v(func), luaV_rawequalobj(x, y) ? LUA_VTRUE : LUA_VFALSE);
        return 1;
    case RAWGET: return nargs >= 2 && ttistable(x) ? return_slot(func, luaH_get(hvalue(x), y)) : DECLINED;
    case SELECT: return select_values(func, nargs);
    default: return inline_builtin(builtin, L, func, nargs, LUA_MULTRET);
    }
}

int luaR_call_builtin(lua_State *L, StkId func) {
    int nargs = L->top.p - func - 1;
    uintptr_t address = ttislcf(s2v(func)) ? (uintptr_t)fvalue(s2v(func)) : 0;
    if (address >= sizeof by_address || !by_address[address] || nargs == 0) return DECLINED;
    return call(by_address[address], L, func, nargs);
}

/* Where to go on after `key`, counting the array and then the nodes, or -1. `guess` is what the last turn said. */
INLINE int position_after(const Table *t, unsigned array_size, const TValue *key, unsigned guess) {
    if (ttisnil(key)) return 0;
    if (ttisinteger(key) && l_castS2U(ivalue(key)) - 1u < array_size) return ivalue(key);
    unsigned index = guess - array_size - 1;
    if (index >= (unsigned)sizenode(t)) return -1;
    const Node *node = gnode(t, index);
    return keytt(node) == rawtt(key) && keyival(node) == val_(key).i && !is_reserved(gval(node)) ? (int)guess : -1;
}

/* The loop's fourth value is nil, so its payload is free to remember the position, which saves a search each turn. */
int luaR_next_in_loop(StkId loop) {
    TValue *state = s2v(loop + 1), *position = s2v(loop + 3);
    if (!is_builtin(s2v(loop), NEXT) || !ttistable(state) || !ttisnil(position)) return 0;
    const Table *t = hvalue(state);
    unsigned array_size = isrealasize(t) ? t->alimit : luaH_realasize(t);
    int start = position_after(t, array_size, s2v(loop + 2), val_(position).i);
    if (start < 0) return 0;

    unsigned i = start;
    for (; i < array_size; i++)
        if (!isempty(&t->array[i])) return return_integer(loop + 4, i + 1) && return_value(loop + 5, &t->array[i]);
    for (i -= array_size; i < (unsigned)sizenode(t); i++) {
        const Node *node = gnode(t, i);
        if (isempty(gval(node))) continue;
        val_(position).i = array_size + i + 1;
        getnodekey(cast(lua_State *, NULL), s2v(loop + 4), node);
        return return_value(loop + 5, gval(node));
    }
    setnilvalue(s2v(loop + 4));
    return 1;
}
