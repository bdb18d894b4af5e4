/* Shortcuts for the opcodes that read and write elements, and for length. */
#ifndef LUAR_ACCESS_H
#define LUAR_ACCESS_H

#include "run.h"

INLINE TValue *upvalue(const Run *r, int index) { return OBJECT(Variable, upvalue_at(r, index)->v.p); }

INLINE Outcome get_element(Run *r, OpCode op, int is_index, lua_Integer index) {
    const TValue *object = reg_b(r);
    if (is_index && ttistable(object) && in_array(table_in(object), index)) {
        const TValue *slot = slot_at(table_in(object), index);
        lu_byte usual = RUFUS_USUAL(USUAL_TAG, rawtt(slot));
        if (novariant(usual) != LUA_TNIL && rufus_profile_trusted()) {
            if (rawtt(slot) == usual) return load(r, slot);
            rufus_cold();
        }
        if (!isempty(slot)) return load(r, slot);
        rufus_cold();
        if (AS_PROFILED(!table_in(object)->metatable)) return load_nil(r);
    }
    if (op != OP_GETTABLE) return step_slowly(r, op);
    if (r->site->key_guess != OTHER_KEY) rufus_cold();
    if (ttistable(object) && (r->site->key_guess < INDEX || RUFUS_USUAL(USUAL_LOOKUP, 1))) {
        const TValue *key = reg(r, GETARG_C(r->i));
        const TValue *slot = PRIVATE(luaR_look_up(hvalue(object), rawtt(key), val_(key).i));
        if (slot) return load(r, slot);
    }
    return slowly(r, op, luaR_get_element);
}

INLINE Outcome set_element(Run *r, OpCode op, int is_index, lua_Integer index) {
    const TValue *object = reg_a(r);
    if (is_index && ttistable(object)) {
        Table *t = table_in(object);
        if (op == OP_SETTABLE && r->site->key_guess == NEXT_INDEX) extend_limit(t, index);
        if (in_array(t, index) && may_store(r, t, isempty(slot_at(t, index)))) {
            setobj(r->L, slot_at(t, index), reg_or_constant_c(r));
            return DONE;
        }
    }
    if (op == OP_SETTABLE && r->site->key_guess == OTHER_KEY && !is_index) return delegate(r, op, luaR_set_element);
    return slowly(r, op, luaR_set_element);
}

INLINE Outcome length(Run *r) {
    const TValue *object = reg_b(r);
    lua_Integer size;
    if (ttistable(object) && has_no_metamethod(table_in(object), TM_LEN)) {
        Table *t = table_in(object);
        size = ends_at_limit(t) ? t->alimit : PRIVATE(luaH_getn(t));
    } else if (ttisstring(object)) {
        const TString *string = OBJECT(Constant, tsvalue(object));
        size = tsslen(string);
    } else {
        return step_slowly(r, OP_LEN);
    }
    setivalue(reg_a(r), size);
    return DONE;
}

#endif
