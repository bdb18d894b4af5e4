/* Inline caches, and what keeps them true.
 *
 * A cache names a shape by an id, which the shape loses when it changes and which no other shape gets. So a cache of an
 * own property holds nothing alive, and never has to be told.
 *
 * A cache that holds an address is *listed*. It depends on the prototypes that its lookup passed, which are *watched*:
 * once one of them changes its shape, all listed caches are emptied.
 *
 * QuickJS frees a shape with its last object, and changes it in place while it has only one. Each short-lived object
 * would then have a new id. So a shape that is cached is *pinned* by a reference, until the next collection. */

typedef struct Cache {
    uint32_t shape_id; /* 0 while it is empty. */
    union {
        uintptr_t own_mask; /* All ones if `offset` is within the receiver's properties, and 0 if it is an address. */
        JSShape *shape;     /* What the object gets. */
    };
    uintptr_t offset;
    struct Cache *next_listed;
} Cache;

/* Strings have this id, for the methods that they inherit. */
enum { STRING_SHAPE_ID = NO_SHAPE_ID + 1, FIRST_SHAPE_ID };

/* A pinned shape is copied when its object gains a property. An object with more than these is likely a dictionary. */
enum { MAX_PINNED_PROPERTIES = 64 };

static Cache end_of_list;
static const JSValue absent_property = JS_UNDEFINED;

static struct {
    Cache *listed;
    JSShape *pinned;
    uint32_t next_shape_id;
    uint64_t epoch; /* How often the listed caches have been emptied. */
} caches = {.listed = &end_of_list, .next_shape_id = FIRST_SHAPE_ID};

INLINE void list_cache(Cache *cache) {
    if (cache->next_listed) return;
    cache->next_listed = caches.listed;
    caches.listed = cache;
}

OUTLINE void empty_listed_caches(void) {
    while (caches.listed != &end_of_list) {
        Cache *cache = caches.listed;
        caches.listed = cache->next_listed;
        *cache = (Cache){0};
    }
    caches.epoch++;
}

/* The object is about to gain, lose or redefine a property, or to get another prototype. */
INLINE void before_reshaping(JSObject *object) {
    if (likely(!object->is_watched)) return;
    object->is_watched = false;
    empty_listed_caches();
}

INLINE bool can_pin(const JSShape *shape) { return shape->is_hashed && shape->prop_count <= MAX_PINNED_PROPERTIES; }

static void pin_shape(JSShape *shape) {
    if (shape->notes.is_pinned) return;
    shape->notes.is_pinned = true;
    shape->notes.next_pinned = caches.pinned;
    caches.pinned = js_dup_shape(shape);
}

/* QuickJS has just made the shape that objects of a prototype start with. It would do so again for each object. */
INLINE void keep_empty_shape(JSShape *shape) {
    if (realm.rt) pin_shape(shape);
}

static void unpin_shapes(JSRuntime *rt) {
    empty_listed_caches();
    while (caches.pinned) {
        JSShape *shape = caches.pinned;
        caches.pinned = shape->notes.next_pinned;
        shape->notes.is_pinned = false;
        js_free_shape(rt, shape);
    }
}

/* Gives a shape that is about to be cached its id. Once the ids are used up, new shapes are not cached. */
static bool identify_shape(JSShape *shape) {
    if (shape->notes.id == NO_SHAPE_ID) {
        if (caches.next_shape_id == UINT32_MAX) return false;
        shape->notes.id = caches.next_shape_id++;
    }
    if (can_pin(shape)) pin_shape(shape);
    return true;
}

INLINE JSProperty *cached_property(const Cache *cache, const JSObject *receiver) {
    return (JSProperty *)(((uintptr_t)receiver->prop & cache->own_mask) + cache->offset);
}

/* ---- The second level, for sites that see several shapes ---- */

typedef struct {
    JSAtom atom;
    bool is_accessor;
    uint64_t epoch;
    Cache cache;
} SharedEntry;

enum { SHARED_ENTRY_BITS = 10 };
typedef SharedEntry SharedCache[1 << SHARED_ENTRY_BITS];

INLINE SharedEntry *shared_entry(SharedCache table, uint32_t shape_id, JSAtom atom) {
    return &table[(shape_id * 0x9e3779b1 + atom * 0x85ebca6b) >> (32 - SHARED_ENTRY_BITS)];
}

INLINE bool entry_holds(const SharedEntry *entry, uint32_t shape_id, JSAtom atom) {
    return entry->cache.shape_id == shape_id && entry->atom == atom && entry->epoch == caches.epoch;
}

INLINE void fill_cache(Cache *cache, const SharedEntry *entry) {
    cache->shape_id = entry->cache.shape_id;
    cache->own_mask = entry->cache.own_mask;
    cache->offset = entry->cache.offset;
    if (cache->own_mask != UINTPTR_MAX) list_cache(cache);
}
