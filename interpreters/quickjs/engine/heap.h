/* Free lists in front of QuickJS's arenas. A block in a list still counts as allocated, so the lists grow only until
 * the next collection, which empties them. */

/* The size classes that are 8 bytes apart. Class n has 8 * (n + 1) bytes after its header. */
enum { KEPT_CLASSES = 15, CLASS_STEP = 8 };

static struct {
    void *lists[KEPT_CLASSES];
    uint32_t class_limit; /* 0 while blocks go back to their arenas. */
} kept_blocks;

/* Returns NULL if there is none. */
INLINE void *reuse_block(size_t size) {
    size_t size_class = (size - 1) / CLASS_STEP;
    if (size_class >= KEPT_CLASSES) return NULL;
    void **block = kept_blocks.lists[size_class];
    if (block) kept_blocks.lists[size_class] = *block;
    return block;
}

/* For so few words, the host's memory.fill and memory.copy cost more than a loop. `volatile` keeps LLVM from using
 * them. */
INLINE void *reuse_zeroed_block(size_t size) {
    volatile uint64_t *block = reuse_block(size);
    for (size_t n = 0; block && n * sizeof *block < size; n++) block[n] = 0;
    return (void *)block;
}

INLINE bool keep_block(void *block) {
    uint32_t size_class = js_rc(block)->block_size_idx;
    if (size_class >= kept_blocks.class_limit) return false;
    *(void **)block = kept_blocks.lists[size_class];
    kept_blocks.lists[size_class] = block;
    return true;
}

INLINE void *allocate_block(size_t size) {
    void *block = reuse_block(size);
    return likely(block) ? block : js_malloc(realm.ctx, size);
}

/* Does the work of `realloc` from one list's class to another's, or returns NULL. */
INLINE void *regrow_block(void *block, size_t size) {
    uint32_t size_class = js_rc(block)->block_size_idx;
    if (size_class >= kept_blocks.class_limit) return NULL;
    if (size <= CLASS_STEP * (size_class + 1)) return block;
    uint64_t *larger = reuse_block(size);
    if (!larger) return NULL;
    JS_GC_TYPE(larger) = JS_GC_TYPE(block);
    JS_GC_MARK(larger) = JS_GC_MARK(block);
    JS_REF_COUNT(larger) = JS_REF_COUNT(block);
    for (uint32_t n = 0; n <= size_class; n++) larger[n] = ((volatile uint64_t *)block)[n];
    keep_block(block);
    return larger;
}

static void return_kept_blocks(JSRuntime *rt) {
    uint32_t class_limit = kept_blocks.class_limit;
    kept_blocks.class_limit = 0;
    for (size_t size = CLASS_STEP; size <= CLASS_STEP * KEPT_CLASSES; size += CLASS_STEP)
        for (void *block; (block = reuse_block(size));) js_free_rt(rt, block);
    kept_blocks.class_limit = class_limit;
}

/* A collection also empties the inline caches, so a small heap gets more room than QuickJS's half of its size. */
enum { MIN_HEAP_GROWTH = 4 << 20 };

INLINE size_t next_gc_threshold(size_t live_bytes) { return live_bytes + max_uint32(live_bytes / 2, MIN_HEAP_GROWTH); }

/* A snapshot holds all bytes that are not zero, and the parser has left many in blocks that are free. */
static void clear_free_memory(void) {
    for (int size_class = 0; size_class < JS_ARENA_BLOCK_SIZE_COUNT; size_class++) {
        struct list_head *link;
        size_t size = arena_block_sizes[size_class];
        list_for_each(link, &realm.rt->arena_state.free_arena_list[size_class]) {
            JSArena *arena = list_entry(link, JSArena, free_link);
            for (uint32_t index = arena->first_free_block; index != JS_ARENA_FREE_NIL;) {
                JSMallocBlockHeader *block = arena_get_block(arena, index, size);
                memset(block->user_data, 0, size - sizeof *block);
                index = block->u.free_next;
            }
        }
    }
}

/* ---- Freeing ---- */

/* QuickJS queues the objects that die, so that a long chain of them does not recurse. Up to this depth, recursion is
 * harmless and quicker. */
enum { MAX_FREEING_DEPTH = 8 };

static int freeing_depth;

INLINE void free_block(void *block) {
    if (!keep_block(block)) js_free_rt(realm.rt, block);
}

INLINE void release_member(JSValue value) {
    if (JS_VALUE_HAS_REF_COUNT(value) && !--JS_REF_COUNT(JS_VALUE_GET_PTR(value))) free_value(realm.rt, value);
}

INLINE void free_plain_object(JSObject *object) {
    remove_gc_object(&object->header);
    JSShape *shape = object->shape;
    const JSShapeProperty *descriptions = get_shape_prop(shape);
    for (int n = 0, count = shape->prop_count; n < count; n++) {
        if (unlikely(descriptions[n].flags & JS_PROP_TMASK))
            free_property(realm.rt, &object->prop[n], descriptions[n].flags);
        else release_member(object->prop[n].u.value);
    }
    if (object->class_id == JS_CLASS_ARRAY && object->u.array.u.values) {
        for (uint32_t n = 0; n < object->u.array.count; n++) release_member(object->u.array.u.values[n]);
        free_block(object->u.array.u.values);
    }
    free_block(object->prop);
    free_block(object);
    js_free_shape(realm.rt, shape);
}

INLINE bool is_freed_directly(JSValue value) {
    if (!is_object(value) || realm.rt->gc_phase != JS_GC_PHASE_NONE) return false;
    const JSObject *object = JS_VALUE_GET_OBJ(value);
    bool is_plain = object->class_id == JS_CLASS_OBJECT || object->class_id == JS_CLASS_ARRAY;
    return is_plain && !object->first_weak_ref && freeing_depth < MAX_FREEING_DEPTH;
}

/* For a value whose count has reached 0. */
OUTLINE void free_value(JSRuntime *rt, JSValue value) {
    if (rt != realm.rt || !is_freed_directly(value)) return js_free_value_rt(rt, value);
    freeing_depth++;
    free_plain_object(JS_VALUE_GET_OBJ(value));
    freeing_depth--;
}

/* The same with one argument, for compiled code. */
OUTLINE void destroy(JSValue value) { free_value(realm.rt, value); }

/* For cold code, which is smaller with a call. */
OUTLINE void release_slowly(JSValue value) { JS_FreeValueRT(realm.rt, value); }
