/* What compiled code does before Lua's own handler of each opcode.
 *
 * A shortcut either does a common case itself, or lets only such operands through to the handler as need no call.
 * Everything else goes to a slow path, where Lua's handler decides. */
#ifndef LUAR_SHORTCUTS_H
#define LUAR_SHORTCUTS_H

#include "allocation.h"
#include "metamethods.h"

INLINE Outcome only_if(Run *r, OpCode op, int common) { return common ? UNHANDLED : step_slowly(r, op); }

INLINE int is_zero(const TValue *value) { return ttisinteger(value) && ivalue(value) == 0; }

INLINE Outcome end_comparison(Run *r, int holds) { return end_test(r, holds == GETARG_k(r->i)); }

INLINE int is_exact_in_float(const TValue *value) { return ttisinteger(value) && l_intfitsf(ivalue(value)); }

/* Whether the instruction before this one loads a number. Programs compare a float with `1000` as with `1e3`. */
INLINE int follows_number(const Run *r) {
    if (r->pc - r->unit->code < 2) return 0;
    OpCode op = GET_OPCODE(r->pc[-2]);
    return op == OP_LOADI || op == OP_LOADF || (op == OP_LOADK && ttisnumber(&r->unit->k[GETARG_Bx(r->pc[-2])]));
}

INLINE Outcome order(Run *r, OpCode op, const TValue *a, const TValue *b) {
    if ((ttisinteger(a) && ttisinteger(b)) || (ttisfloat(a) && ttisfloat(b))) return UNHANDLED;
    if (!follows_number(r)) rufus_cold();
    lua_Number x, y;
    if (ttisfloat(a) && is_exact_in_float(b)) x = fltvalue(a), y = ivalue(b);
    else if (is_exact_in_float(a) && ttisfloat(b)) x = ivalue(a), y = fltvalue(b);
    else return rufus_cold(), compare_by_metamethod(r, op, a, b);
    return end_comparison(r, op == OP_LT ? x < y : x <= y);
}

/* It looks at `b` first, which may be a constant. */
INLINE Outcome equality(Run *r, OpCode op, const TValue *a, const TValue *b) {
    if (rawtt(a) != rawtt(b)) {
        if (!ttisnumber(b) || !ttisnumber(a)) return end_comparison(r, 0);
    } else if (ttisinteger(b)) {
        return end_comparison(r, ivalue(a) == ivalue(b));
    } else if (iscollectable(b)) {
        int same = gcvalue(a) == gcvalue(b);
        if (ttisshrstring(b) || same || ttisLclosure(b)) return end_comparison(r, same);
        if (ttistable(b) && has_no_metamethod(table_in(a), TM_EQ) && has_no_metamethod(table_in(b), TM_EQ))
            return end_comparison(r, 0);
        if (op == OP_EQ && ttistable(b)) return rufus_cold(), compare_by_metamethod(r, op, a, b);
    } else if (ttisfloat(b)) {
        return end_comparison(r, fltvalue(a) == fltvalue(b));
    } else if (ttype(b) <= LUA_TBOOLEAN) {
        return end_comparison(r, 1);
    }
    return step_slowly(r, op);
}

INLINE Outcome set_upvalue(Run *r) {
    const UpVal *variable = upvalue_at(r, GETARG_B(r->i));
    const TValue *value = reg_a(r);
    if (NEEDS_BARRIER(variable, value)) return step_slowly(r, OP_SETUPVAL);
    setobj(r->L, upvalue(r, GETARG_B(r->i)), value);
    return DONE;
}

/* The slow path that does all of a rare instruction, or NULL if its own code is small. */
INLINE SlowPath *small_code_for(const Run *r, OpCode op) {
    switch (op) {
    case OP_GETTABUP: case OP_GETFIELD: return luaR_get_field;
    case OP_SELF: return r->site->key ? luaR_get_method : luaR_step;
    case OP_SETTABUP: case OP_SETFIELD: return luaR_set_field;
    case OP_GETTABLE: return luaR_get_element;
    case OP_SETI: case OP_SETTABLE: return luaR_set_element;
    case OP_GETI: case OP_LEN: case OP_EQ: case OP_SETLIST: return step_for(op);
    case OP_NEWTABLE: return r->site->template ? luaR_new_table : luaR_step;
    case OP_CALL: return luaR_call;
    default: return NULL;
    }
}

INLINE Outcome shortcut(Run *r, OpCode op) {
    if (small_code_for(r, op) && r->site->is_rare && !RUFUS_USUAL(USUAL_VISIT, 1) && !rufus_profile_recording())
        return delegate(r, op, small_code_for(r, op));
    Instruction i = r->i;
    int a = GETARG_A(i), b = getarg(i, POS_B, SIZE_B), c = getarg(i, POS_C, SIZE_C);
    const TValue *k = r->unit->k;
    switch (op) {
    case OP_LOADNIL: return adjust_results(r, a, 0, b + 1);
    case OP_GETUPVAL: return load(r, upvalue(r, b));
    case OP_SETUPVAL: return set_upvalue(r);

    case OP_GETTABUP: return get_field(r, op, upvalue(r, b));
    case OP_GETFIELD: return get_field(r, op, reg(r, b));
    case OP_SELF: return get_method(r);
    case OP_GETI: return get_element(r, op, 1, c);
    case OP_GETTABLE: return get_element(r, op, ttisinteger(reg(r, c)), ivalue(reg(r, c)));
    case OP_SETTABUP: return set_field(r, op, upvalue(r, a));
    case OP_SETFIELD: return set_field(r, op, reg(r, a));
    case OP_SETI: return set_element(r, op, 1, b);
    case OP_SETTABLE: return set_element(r, op, ttisinteger(reg(r, b)), ivalue(reg(r, b)));
    case OP_NEWTABLE: return new_table(r);
    case OP_SETLIST: return set_list(r);
    case OP_LEN: return length(r);

    case OP_ADDI: return only_if(r, op, ttisinteger(reg(r, b)) || ttisfloat(reg(r, b)));
    case OP_MODK: case OP_IDIVK: return only_if(r, op, !is_zero(&k[c]));
    case OP_MOD: case OP_IDIV: return only_if(r, op, !is_zero(reg(r, c)));
    case OP_BANDK: case OP_BORK: case OP_BXORK: case OP_SHRI: case OP_SHLI: case OP_BNOT:
        return only_if(r, op, ttisinteger(reg(r, b)));
    case OP_BAND: case OP_BOR: case OP_BXOR: case OP_SHL: case OP_SHR:
        return only_if(r, op, ttisinteger(reg(r, b)) && ttisinteger(reg(r, c)));
    case OP_MMBIN: return rufus_cold(), arithmetic_by_metamethod(r, op, reg(r, b));
    case OP_MMBINK: return rufus_cold(), arithmetic_by_metamethod(r, op, &k[b]);
    case OP_MMBINI: return step_slowly(r, op);

    case OP_EQ: return equality(r, op, reg(r, a), reg(r, b));
    case OP_EQK: return equality(r, op, reg(r, a), &k[b]);
    case OP_LT: case OP_LE: return order(r, op, reg(r, a), reg(r, b));

    case OP_CALL: return ordinary_call(r);
    case OP_TAILCALL: return tail_call(r);
    case OP_RETURN: return general_return(r);
    case OP_RETURN0: return return_values(r, 0);
    case OP_RETURN1: return return_values(r, 1);

    case OP_FORPREP:
        return only_if(r, op, ttisinteger(reg(r, a)) && ttisinteger(reg(r, a + 1)) && ttisinteger(reg(r, a + 2)) &&
                                  ivalue(reg(r, a + 2)) != 0);
    case OP_TFORPREP: return start_iteration(r);
    case OP_TFORCALL: return iterate(r);

    case OP_CONCAT: return delegate(r, op, luaR_concat);
    case OP_VARARGPREP: return delegate(r, op, luaR_prepare_varargs);
    case OP_VARARG: return delegate(r, op, luaR_get_varargs);
    case OP_CLOSE: case OP_TBC: case OP_CLOSURE: return delegate(r, op, step_for(op));
    default: return UNHANDLED;
    }
}

#endif
