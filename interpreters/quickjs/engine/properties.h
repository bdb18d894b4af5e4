/* Named properties and global variables, where the site's cache has missed. Objects of different classes can have one
 * shape. That is sound, since no name here looks like a number, and the patch gives each proxy a shape of its own. */

static SharedCache shared_reads, shared_additions;

INLINE bool is_writable_value(const JSShapeProperty *description) {
    return (description->flags & (JS_PROP_TMASK | JS_PROP_WRITABLE | JS_PROP_LENGTH)) == JS_PROP_WRITABLE;
}

/* ---- Reading ---- */

/* Fills the shared entry for an object or a string. Returns NULL if the lookup cannot be cached. */
OUTLINE const SharedEntry *resolve_read(JSValue receiver, JSAtom atom) {
    SharedEntry found = {.atom = atom, .epoch = caches.epoch, .cache.offset = (uintptr_t)&absent_property};
    JSObject *own = is_object(receiver) ? JS_VALUE_GET_OBJ(receiver) : NULL;
    for (JSObject *holder = own ? own : class_prototype(JS_CLASS_STRING); holder; holder = holder->shape->proto) {
        if (holder->class_id == JS_CLASS_PROXY) return NULL;
        if (holder != own) holder->is_watched = true;
        JSProperty *property;
        const JSShapeProperty *description = find_own_property(&property, holder, atom);
        if (!description) continue;
        found.is_accessor = (description->flags & JS_PROP_TMASK) == JS_PROP_GETSET;
        if (description->flags & JS_PROP_TMASK && !found.is_accessor) return NULL;
        found.cache.own_mask = holder == own ? UINTPTR_MAX : 0;
        found.cache.offset = (uintptr_t)property - ((uintptr_t)holder->prop & found.cache.own_mask);
        break;
    }
    if (own && !identify_shape(own->shape)) return NULL;
    found.cache.shape_id = own ? own->shape->notes.id : STRING_SHAPE_ID;
    SharedEntry *entry = shared_entry(shared_reads, found.cache.shape_id, atom);
    *entry = found;
    return entry;
}

INLINE const SharedEntry *look_up(JSValue receiver, JSAtom atom) {
    if (!is_object(receiver) && (!tag_is_string(tag_of(receiver)) || atom == JS_ATOM_length)) return NULL;
    uint32_t shape_id = is_object(receiver) ? JS_VALUE_GET_OBJ(receiver)->shape->notes.id : STRING_SHAPE_ID;
    const SharedEntry *entry = shared_entry(shared_reads, shape_id, atom);
    return likely(entry_holds(entry, shape_id, atom)) ? entry : resolve_read(receiver, atom);
}

/* The value of a data property, as a loan, or JS_UNINITIALIZED if it takes more to get it. */
INLINE JSValue peek_property(JSValue receiver, JSAtom atom) {
    const SharedEntry *entry = look_up(receiver, atom);
    if (!entry || entry->is_accessor) return JS_UNINITIALIZED;
    return cached_property(&entry->cache, JS_VALUE_GET_OBJ(receiver))->u.value;
}

OUTLINE JSValue call_getter(const Site *site, JSObject *getter, JSValue receiver) {
    if (!getter) return JS_UNDEFINED;
    CHARGE_STACK(C_FRAME_BYTES);
    save_pc(site);
    JSValue held = js_dup(object_value(getter));
    JSValue value = getter->u.func.entry(getter, receiver, 0, NULL);
    JS_FreeValueRT(realm.rt, held);
    return value;
}

INLINE JSValue read_property(const Site *site, JSValue receiver, JSAtom atom) {
    const SharedEntry *entry = look_up(receiver, atom);
    if (!entry) return step1(site, receiver);
    const JSProperty *property = cached_property(&entry->cache, JS_VALUE_GET_OBJ(receiver));
    if (!entry->is_accessor && site->route == GET_FIELD) fill_cache(site->cache, entry);
    JSValue value = entry->is_accessor ? call_getter(site, property->u.getset.getter, receiver)
                                       : js_dup(property->u.value);
    drop_operand(site, 0, receiver);
    return value;
}

OUTLINE JSValue get_field_slowly(const Site *site, JSValue receiver) {
    return read_property(site, receiver, atom_at(site));
}

OUTLINE JSValue get_length_slowly(const Site *site, JSValue receiver) {
    return read_property(site, receiver, JS_ATOM_length);
}

/* ---- Adding ---- */

/* Whether an assignment would add the property, rather than fail or call something. Watches the prototypes. */
static bool prototypes_allow_adding(const JSObject *object, JSAtom atom) {
    for (JSObject *holder = object->shape->proto; holder; holder = holder->shape->proto) {
        if (holder->class_id == JS_CLASS_PROXY) return false;
        holder->is_watched = true;
        JSProperty *property;
        const JSShapeProperty *description = find_own_property(&property, holder, atom);
        if (description) return is_writable_value(description);
    }
    return true;
}

/* Objects are made with room for as many properties as earlier ones of their prototype have needed, up to this. */
enum { MAX_EXPECTED_PROPERTIES = 32 };

OUTLINE bool grow_properties(JSObject *object, int count) {
    JSProperty *properties = js_realloc_rt(realm.rt, object->prop, count * sizeof *properties);
    if (!properties) return false;
    object->prop = properties;
    JSObject *prototype = object->shape->proto;
    if (count > MAX_EXPECTED_PROPERTIES || prototype == class_prototype(JS_CLASS_OBJECT)) return true;
    JSShape *empty = find_hashed_shape_proto(realm.rt, prototype);
    if (empty) empty->notes.capacity = max_int(empty->notes.capacity, count);
    return true;
}

INLINE bool has_room_for(const JSObject *object, int count) {
    uint32_t size_class = js_rc(object->prop)->block_size_idx;
    return size_class < JS_ARENA_BLOCK_SIZE_COUNT && (uint32_t)count <= size_class + 1;
}

/* Gives the object the shape that the cache leads to, which has one more property. The old shape is pinned. */
INLINE JSProperty *follow_transition(const Cache *cache, JSObject *object) {
    if (unlikely(!object->extensible || object->is_watched)) return NULL;
    JSShape *shape = cache->shape;
    if (!has_room_for(object, shape->prop_size) && shape->prop_size > object->shape->prop_size &&
        !grow_properties(object, shape->prop_size))
        return NULL;
    JS_REF_COUNT(object->shape)--;
    object->shape = js_dup_shape(shape);
    return (JSProperty *)((char *)object->prop + cache->offset);
}

/* Returns the new property of an object that lacks it, or NULL if the general code must add it. The prototypes have no
 * say in a definition, so an entry that they do not allow is not shared. */
OUTLINE JSProperty *add_and_cache(const Site *site, Cache *cache, JSObject *object) {
    JSAtom atom = atom_at(site);
    JSShape *from = object->shape;
    if (!object->extensible || object->is_watched || !can_pin(from) || !identify_shape(from)) return NULL;
    SharedEntry *entry = shared_entry(shared_additions, from->notes.id, atom);
    if (entry_holds(entry, from->notes.id, atom)) {
        fill_cache(cache, entry);
        return follow_transition(cache, object);
    }
    bool is_allowed = prototypes_allow_adding(object, atom);
    if (!is_allowed && site->route == PUT_FIELD) return NULL;
    JSProperty *property = add_property(realm.ctx, object, atom, JS_PROP_C_W_E);
    if (!property) return NULL;
    pin_shape(object->shape);
    uintptr_t offset = (char *)property - (char *)object->prop;
    SharedEntry made = {atom, false, caches.epoch, {from->notes.id, {.shape = object->shape}, offset, NULL}};
    if (is_allowed) *entry = made;
    fill_cache(cache, &made);
    return property;
}

/* ---- Writing ---- */

/* Such a site has two caches: for a property that is there, and for one that is added. */
OUTLINE JSValue put_field_slowly(const Site *site, JSValue receiver, JSValue value) {
    if (!is_object(receiver)) return step2(site, receiver, value);
    JSObject *object = JS_VALUE_GET_OBJ(receiver);
    Cache *existing = site->cache, *addition = site->cache + 1;
    JSProperty *property;
    JSValue old = JS_UNDEFINED;
    if (object->shape->notes.id == addition->shape_id) {
        property = follow_transition(addition, object);
    } else {
        const JSShapeProperty *description = find_own_property(&property, object, atom_at(site));
        if (!description) {
            property = add_and_cache(site, addition, object);
        } else if (site->route == PUT_FIELD && is_writable_value(description) && identify_shape(object->shape)) {
            existing->shape_id = object->shape->notes.id;
            existing->offset = (char *)property - (char *)object->prop;
            old = property->u.value;
        } else {
            property = NULL;
        }
    }
    if (!property) return step2(site, receiver, value);
    property->u.value = take_operand(site, 0, value);
    JS_FreeValueRT(realm.rt, old);
    drop_operand(site, 1, receiver);
    return JS_UNDEFINED;
}

/* ---- Private fields, whose names are values ---- */

/* Returns NULL if the handler must throw. */
OUTLINE JSValue *find_private_field(JSValue receiver, JSValue name) {
    if (!is_object(receiver) || tag_of(name) != JS_TAG_SYMBOL) return NULL;
    JSProperty *property;
    JSAtom atom = js_symbol_to_atom(realm.ctx, name);
    return find_own_property(&property, JS_VALUE_GET_OBJ(receiver), atom) ? &property->u.value : NULL;
}

/* ---- Global variables. Their cache is the address of the value, or 0. ---- */

static void cache_global(const Site *site) {
    JSObject *holders[] = {JS_VALUE_GET_OBJ(realm.ctx->global_var_obj), JS_VALUE_GET_OBJ(realm.ctx->global_obj)};
    for (size_t n = 0; n < countof(holders); n++) {
        holders[n]->is_watched = true;
        JSProperty *property;
        const JSShapeProperty *description = find_own_property(&property, holders[n], atom_at(site));
        if (!description) continue;
        if (description->flags & JS_PROP_TMASK || JS_IsUninitialized(property->u.value)) return;
        if (site->route == PUT_GLOBAL && !is_writable_value(description)) return;
        site->cache->offset = (uintptr_t)property;
        list_cache(site->cache);
        return;
    }
}

OUTLINE JSValue get_global_slowly(const Site *site) {
    cache_global(site);
    return step0(site);
}

OUTLINE JSValue put_global_slowly(const Site *site, JSValue value) {
    cache_global(site);
    return step1(site, value);
}
