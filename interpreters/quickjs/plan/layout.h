/* Runs the passes of this folder, and lays their drafts out as a unit. */

/* Of the host's stack, a compiled call takes about MIN_FRAME_BYTES, and this much for each slot and every 4 sites. */
enum { BYTES_PER_SLOT = 16, BYTES_PER_4_SITES = 2 };

INLINE size_t unit_size(const Unit *unit) {
    return sizeof *unit + unit->site_count * sizeof(Site) + unit->slot_count * sizeof *unit->variable_in_slot;
}

/* Of a stretch that the interpreter runs, only the places where compiled code may hand back are needed. */
static bool gets_site(const Planner *p, const Draft *d) {
    if (d->site.route == HAND_BACK && d > p->drafts && d[-1].hands_back && !d->is_target && !d->is_entry) return false;
    return d->is_reached && d->site.route != NOTHING;
}

/* A draft with no site has the number of the next one. */
static void number_sites(Planner *p) {
    Unit *unit = &p->unit;
    FOR_EACH_DRAFT(d, p) {
        d->number = unit->site_count;
        unit->site_count += gets_site(p, d);
    }
    unit->first_entry = unit->site_count;
    for (int n = 0; n < p->extra_count; n++) p->extras[n].number = unit->site_count++;
}

static void size_frame(Planner *p) {
    Unit *unit = &p->unit;
    for (int n = 0; n < p->cell_count; n++) unit->stack_size = max_int(unit->stack_size, p->cells[n].depth);
    FOR_EACH_DRAFT(d, p) unit->window_size = max_int(unit->window_size, d->site.operands + d->pushed + 2);
    uint32_t values = unit->slot_count + unit->stack_size + unit->window_size, references = 0;
    if (unit->kind == WHOLE_CALL && unit->has_shared_variables) {
        values += unit->arg_count + unit->var_count;
        references = p->b->var_ref_count;
    }
    uint32_t needed = sizeof(Activation) + values * sizeof(JSValue) + references * sizeof(JSVarRef *);
    uint32_t on_host = MIN_FRAME_BYTES + BYTES_PER_SLOT * (unit->slot_count + unit->stack_size) +
                       BYTES_PER_4_SITES * unit->site_count / 4;
    unit->frame_bytes = (max_uint32(needed, on_host) + 15) & ~15;
}

static void write_site(Unit *unit, const Draft *d, Cache **next_cache) {
    Site *site = &unit->sites[d->number];
    *site = d->site;
    if (d->on_error) site->on_error = d->on_error->number - d->number;
    if (d->target) site->target = d->target->number - d->number;
    if (d->cache_count) site->cache = *next_cache;
    *next_cache += d->cache_count;
}

static Unit *lay_out(Planner *p) {
    number_sites(p);
    size_frame(p);
    size_t cache_count = 1;
    FOR_EACH_DRAFT(d, p) cache_count += d->cache_count;
    Unit *unit = calloc(1, unit_size(&p->unit));
    Cache *next_cache = calloc(cache_count, sizeof(Cache));
    if (!unit || !next_cache) return free(unit), free(next_cache), NULL;
    *unit = p->unit;
    unit->caches = next_cache;
    unit->variable_in_slot =
        memcpy(unit->sites + unit->site_count, p->variable_in_slot, unit->slot_count * sizeof(uint16_t));
    FOR_EACH_DRAFT(d, p) if (gets_site(p, d)) write_site(unit, d, &next_cache);
    for (int n = 0; n < p->extra_count; n++) write_site(unit, &p->extras[n], &next_cache);
    return unit;
}

/* Returns NULL if the function is to stay interpreted. */
static Unit *plan_unit(JSFunctionBytecode *b, UnitKind kind) {
    Planner p = {.b = b};
    p.unit = (Unit){
        .function = b, .code = b->byte_code_buf, .code_size = b->byte_code_len, .kind = kind,
        .constants = b->cpool, .constant_count = b->cpool_count,
        .arg_count = b->arg_count, .var_count = b->var_count, .is_strict = b->is_strict_mode,
    };
    Unit *unit = NULL;
    bool enters_loops = kind == LOOPS_ONLY || (kind == COROUTINE && tier_threshold);
    if (decode(&p, enters_loops) && place_variables(&p) && find_loans(&p)) {
        remove_needless_checks(&p);
        if (plan_exits(&p) && (kind == WHOLE_CALL || p.unit.entry_count)) {
            guess_operands(&p);
            unit = lay_out(&p);
        }
    }
    free(p.drafts);
    free(p.extras);
    free(p.cells);
    free(p.worklist);
    return unit;
}
