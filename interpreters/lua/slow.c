/* The slow paths for tables. They do better than Lua's own handler, or do more. */
#include "slow.h"

#include "ldebug.h"
#include "lopcodes.h"
#include "unwinding.h"

INLINE StkId base_of(lua_State *L) { return L->ci->func.p + 1; }

INLINE const TValue *upvalue(lua_State *L, int index) { return ci_func(L->ci)->upvals[index]->v.p; }

/* The key's slot, or NULL. Remembers the place in `cache`, if there is one. */
INLINE const TValue *search(const Table *t, const TString *key, Cache *cache) {
    Node *node = find_node(t, key);
    if (!node) return NULL;
    size_t offset = (char *)node - (char *)t->node;
    if (cache && offset <= UINT16_MAX) *way(cache, t) = offset;
    return gval(node);
}

Cache luaR_class_cache;

/* Follows `__index` through tables from `t`, stores what it finds and returns 1; or returns 0 for Lua to do it. */
INLINE int follow(lua_State *L, const Site *site, const Table *t, StkId result, int is_method) {
    /* A chain this long is likely a loop, which Lua reports. */
    for (int hops = 0; hops < 32; hops++) {
        /* The caches serve the tables that compiled code looks at. */
        Cache *cache = hops <= is_method ? site->cache : NULL;
        const TValue *slot = surely_lacks(t, site->filter_bits) ? NULL : search(t, site->key, cache);
        if (slot && !isempty(slot)) return return_value(result, slot);
        if (lacks_metamethod(t, TM_INDEX)) return setnilvalue(s2v(result)), 1;
        Cache *class_cache = is_method ? site->cache + 1 : &luaR_class_cache;
        slot = search(t->metatable, G(L)->tmname[TM_INDEX], hops ? NULL : class_cache);
        if (!slot || !ttistable(slot)) return 0;
        t = hvalue(slot);
    }
    return 0;
}

/* Has Lua's handler index `object`, unless that is an error. */
static uintptr_t index_generally(lua_State *L, const Site *site, const TValue *object) {
    if (ttistable(object) || !ttisnil(luaT_gettmbyobj(L, object, TM_INDEX))) return luaR_step(L, site);
    L->ci->u.l.savedpc = site->pc + 1;
    L->top.p = L->ci->top.p;
    return luaR_raise_index_error(L, object), 0;
}

uintptr_t luaR_get_field(lua_State *L, const Site *site) {
    Instruction i = *site->pc;
    StkId base = base_of(L);
    const TValue *object = GET_OPCODE(i) == OP_GETTABUP ? upvalue(L, GETARG_B(i)) : s2v(base + GETARG_B(i));
    if (ttistable(object) && follow(L, site, hvalue(object), base + GETARG_A(i), 0)) return (uintptr_t)(base - 1);
    return index_generally(L, site, object);
}

uintptr_t luaR_get_method(lua_State *L, const Site *site) {
    Instruction i = *site->pc;
    StkId base = base_of(L), result = base + GETARG_A(i);
    const TValue *object = s2v(base + GETARG_B(i)), *class = object;
    setobj2s(L, result + 1, object);
    const Table *strings = G(L)->mt[LUA_TSTRING];
    if (ttisstring(object) && strings) class = search(strings, G(L)->tmname[TM_INDEX], site->cache + 1);
    if (class && ttistable(class) && follow(L, site, hvalue(class), result, 1)) return (uintptr_t)(base - 1);
    return index_generally(L, site, object);
}

uintptr_t luaR_set_field(lua_State *L, const Site *site) {
    Instruction i = *site->pc;
    int is_global = GET_OPCODE(i) == OP_SETTABUP;
    const TValue *object = is_global ? upvalue(L, GETARG_A(i)) : s2v(base_of(L) + GETARG_A(i));
    if (ttistable(object) && !surely_lacks(hvalue(object), site->filter_bits))
        search(hvalue(object), site->key, site->cache);
    return is_global ? luaR_step(L, site) : luaR_step_SETFIELD(L, site);
}

static const TValue NIL = {{NULL}, LUA_VNIL};

INLINE const TValue *unless_inherited(const Table *t, const TValue *slot) {
    return slot && !isempty(slot) ? slot : lacks_metamethod(t, TM_INDEX) ? &NIL : NULL;
}

OUTLINE static const TValue *look_up_generally(Table *t, lu_byte key_tag, lua_Integer key_bits) {
    if (key_tag == LUA_VNUMINT) return unless_inherited(t, luaH_getint(t, key_bits));
    return unless_inherited(t, luaH_get(t, &(TValue){{.i = key_bits}, key_tag}));
}

const TValue *luaR_look_up(Table *t, lu_byte key_tag, lua_Integer key_bits) {
    GCObject *key = (GCObject *)(uintptr_t)key_bits;
    if (key_tag == ctb(LUA_VSHRSTR)) return unless_inherited(t, (const TValue *)find_node(t, gco2ts(key)));
    if (key_tag == ctb(LUA_VTABLE)) return unless_inherited(t, (const TValue *)find_table_node(t, key));
    TAIL return look_up_generally(t, key_tag, key_bits);
}

/* Of OP_GETTABLE. */
uintptr_t luaR_get_element(lua_State *L, const Site *site) {
    Instruction i = *site->pc;
    StkId base = base_of(L);
    const TValue *object = s2v(base + GETARG_B(i)), *key = s2v(base + GETARG_C(i));
    const TValue *slot = !ttistable(object) ? NULL : luaR_look_up(hvalue(object), rawtt(key), val_(key).i);
    if (!slot) TAIL return luaR_step_GETTABLE(L, site);
    return return_value(base + GETARG_A(i), slot), (uintptr_t)(base - 1);
}

uintptr_t luaR_set_element(lua_State *L, const Site *site) {
    Instruction i = *site->pc;
    CallInfo *ci = L->ci;
    StkId base = base_of(L);
    const TValue *object = s2v(base + GETARG_A(i)), *key = s2v(base + GETARG_B(i));
    if (!ttistable(object) || !lacks_metamethod(hvalue(object), TM_NEWINDEX)) TAIL return luaR_step(L, site);

    Table *t = hvalue(object);
    TValue *value = TESTARG_k(i) ? &ci_func(ci)->p->k[GETARG_C(i)] : s2v(base + GETARG_C(i));
    ci->u.l.savedpc = site->pc + 1;
    L->top.p = ci->top.p;
    if (GET_OPCODE(i) == OP_SETI || ttisinteger(key)) {
        luaR_set_integer(L, t, GET_OPCODE(i) == OP_SETI ? GETARG_B(i) : ivalue(key), value);
    } else {
        luaH_set(L, t, key, value);
        invalidateTMcache(t);
        luaC_barrierback(L, obj2gco(t), value);
    }
    return (uintptr_t)ci->func.p;
}

/* Collects first, so that the table can still come from the site's template. */
uintptr_t luaR_new_table(lua_State *L, const Site *site) {
    int a = GETARG_A(*site->pc);
    L->ci->u.l.savedpc = site->pc + 2;
    L->top.p = base_of(L) + a;
    luaC_checkGC(L);
    Table *t = luaR_instantiate(L, site->template);
    if (!t) return luaR_step(L, site);
    sethvalue2s(L, base_of(L) + a, t);
    return L->hookmask ? 0 : (uintptr_t)L->ci->func.p;
}
