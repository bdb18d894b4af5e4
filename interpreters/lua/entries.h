/* Included at the end of lvm.c: the functions that run its main loop, one for each mode. */

BUILD_ONLY(count) OUTLINE void luaR_count(lua_State *L, CallInfo *ci) {
    execute(L, ci, COUNTING, &(Run){.room = ci->room - C_FRAMES});
}

void luaV_execute(lua_State *L, CallInfo *ci) {
    if (luaR_counting_loop) __attribute__((musttail)) return luaR_counting_loop(L, ci);
    execute(L, ci, INTERPRETED, &(Run){.room = ci->room - C_FRAMES});
}

INLINE uintptr_t step(lua_State *L, const Site *site, int mode) {
    CallInfo *ci = L->ci;
    execute(L, ci, mode, &(Run){.site = site});
    if (L->hookmask) return 0;
    OpCode op = mode == ANY_STEP ? GET_OPCODE(*site->pc) : (OpCode)(mode - STEP);
    int length = op >= OP_EQ && op <= OP_GEI ? 2 : op == OP_FORPREP ? 1 : 0;
    return (uintptr_t)ci->func.p + (length && ci->u.l.savedpc != site->pc + length ? JUMPED : 0);
}

OUTLINE uintptr_t luaR_step(lua_State *L, const Site *site) { return step(L, site, ANY_STEP); }

#define DEFINE_STEP(name) \
    OUTLINE uintptr_t luaR_step_##name(lua_State *L, const Site *site) { return step(L, site, STEP + OP_##name); }
FREQUENT_STEPS(DEFINE_STEP)

_Static_assert(offsetof(CallInfo, callstatus) == offsetof(CallInfo, nresults) + 2, "one store sets both");

/* Pushes the frame, unless that takes more than a few stores. */
INLINE int push_frame(Run *r, StkId func, unsigned want) {
    lua_State *L = r->L;
    CallInfo *ci = OBJECT(CallInfo, OBJECT(CallInfo, L->ci)->next);
    StkId top = func + 1 + r->unit->registers;
    if (!ci || r->room < 0 || top >= L->stack_last.p) return 0;
    if (r->unit->numparams && (char *)L->top.p - (char *)func <= r->unit->numparams * (int)sizeof *func) {
        if (!r->unit->has_optional_parameter) return 0;
        _Pragma("nounroll") do setnilvalue(s2v(L->top.p++)); while (L->top.p <= func + r->unit->numparams);
    }
    ci->func.p = func;
    ci->top.p = top;
    memcpy(&ci->nresults, &want, sizeof want);
    r->caller = L->ci;
    L->ci = r->ci = ci;
    return 1;
}

/* One of the request's GLOBALS. */
#define GIVEN(global, otherwise) \
    (rufus_in_specialized() ? (uintptr_t)rufus_read_specialization_global(global) : (uintptr_t)(otherwise))

/* Flattened, so that it calls only what says OUTLINE or lives in another file. */
BUILD_ONLY(compiled) __attribute__((flatten)) int luaR_compiled(lua_State *L, StkId func, unsigned want, int room) {
    L = OBJECT(lua_State, L);
    const Unit *unit = (const Unit *)GIVEN(GLOBAL_UNIT, getproto(s2v(want == RESUME ? L->ci->func.p : func))->unit);
    Start start = GIVEN(GLOBAL_START, AT_CALL);
    rufus_const_memory(unit->code, unit->code_size * sizeof *unit->code);
    rufus_const_memory(unit->live, unit->code_size);
    rufus_const_memory(unit->k, unit->k_size * sizeof *unit->k);

    Run r = {.L = L, .unit = unit, .room = room, .is_provisional = GIVEN(GLOBAL_PROVISIONAL, 0)};
    r.pc = r.first = unit->code + GIVEN(GLOBAL_FIRST, 0);
    r.last = unit->code + GIVEN(GLOBAL_LAST, unit->code_size - 1);
    r.slot = (const void *)GIVEN(GLOBAL_SLOT, NULL);
    if (r.is_provisional) r.turns_left = provisional_turns();
    int resumes = unit->resume_count && want == RESUME;
    if (start == AT_LOOP || resumes) {
        if (resumes) rufus_cold();
        r.ci = OBJECT(CallInfo, L->ci);
        r.caller = r.ci->previous;
        func = r.ci->func.p;
    } else if (!push_frame(&r, func, want)) {
        rufus_cold();
        __attribute__((musttail)) return luaR_prepare_call(L, func, want, room);
    }
    r.ci = OBJECT(CallInfo, r.ci);
    r.ci->room = room - unit->frame_bytes;
    RUFUS_TAG_MEMBER(TValue, tt_);
    set_frame(&r, func);
    if (resumes) {
        rufus_cold();
        rufus_const_memory(unit->resume_points, (unit->resume_count + 1) * sizeof *unit->resume_points);
        int point = site_at(unit, r.ci->u.l.savedpc)->resume_point;
        r.pc = unit->resume_points[rufus_specialize_value(point, 1, unit->resume_count)];
    }

    execute(L, r.ci, COMPILED, &r);
    if (!r.tail.is_due) return r.result;
    __attribute__((musttail)) return r.tail.entry(L, r.tail.func, r.tail.want, r.tail.room);
}
