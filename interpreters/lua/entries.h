/* Included at the end of lvm.c: the functions that run its main loop, one for each mode. */

void luaV_execute(lua_State *L, CallInfo *ci) { execute(L, ci, INTERPRETED, &(Run){.room = ci->room - C_FRAMES}); }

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
    CallInfo *ci = L->ci->next;
    StkId top = func + 1 + r->unit->registers;
    if (!ci || r->room < 0 || top >= L->stack_last.p) return 0;
    if (r->unit->numparams && L->top.p <= func + r->unit->numparams) return 0;
    ci->func.p = func;
    ci->top.p = top;
    memcpy(&ci->nresults, &want, sizeof want);
    L->ci = r->ci = ci;
    return 1;
}

/* Flattened, so that it calls only what says OUTLINE or lives in another file. */
__attribute__((flatten)) int luaR_compiled(lua_State *L, StkId func, unsigned want, int room) {
    const Unit *unit = rufus_in_specialized() ? (const Unit *)(uintptr_t)rufus_read_specialization_global(0)
                                              : getproto(s2v(func ? func : L->ci->func.p))->unit;
    int resumes = rufus_in_specialized() ? (uint32_t)rufus_read_specialization_global(1) : !func;
    rufus_const_memory(unit->code, unit->code_size * sizeof *unit->code);
    rufus_const_memory(unit->k, unit->k_size * sizeof *unit->k);

    Run r = {.L = L, .unit = unit, .pc = unit->code, .room = room};
    if (resumes) {
        rufus_const_memory(unit->resume_points, (unit->resume_count + 1) * sizeof *unit->resume_points);
        r.ci = L->ci;
        func = r.ci->func.p;
        int point = site_at(unit, r.ci->u.l.savedpc)->resume_point;
        r.pc = unit->resume_points[rufus_specialize_value(point, 1, unit->resume_count)];
    } else if (!push_frame(&r, func, want)) {
        rufus_cold();
        __attribute__((musttail)) return luaR_prepare_call(L, func, want, room);
    }
    r.ci->room = room - unit->frame_bytes;
    set_frame(&r, func);

    execute(L, r.ci, COMPILED, &r);
    if (!r.tail.is_due) return r.result;
    __attribute__((musttail)) return r.tail.entry(L, r.tail.func, r.tail.want, r.ci->room + unit->frame_bytes);
}
