/* Lua's allocator. Small and medium blocks come from pages, which as a rule each hold one size; large ones from malloc.
 *
 * Each page has a free list of its own, so blocks that are allocated together stay near each other however the
 * collector orders its frees. With one list for each size, a large heap soon misses the cache at every step. */
#ifndef LUAR_HEAP_H
#define LUAR_HEAP_H

#include "holes.h"

/* Up to this size there is a class for each number of grains, and the fast paths are inline. */
enum { MAX_SMALL = 512 };

/* For each size class, the blocks to hand out next. Their page counts them as used. */
extern Block *luaR_ready[MAX_MEDIUM_CLASS + 1];

Block *luaR_refill(unsigned size_class);
void luaR_page_counted_down(Page *page);
void *luaR_resize(void *block, size_t old_size, size_t new_size);

/* Comes once, before a snapshot. Zeroes the free blocks, whose links would take more room than all live objects. */
void luaR_pack_heap(void);

/* For blocks of more than MAX_SMALL bytes. */
void *luaR_allocate_larger(size_t size);
void luaR_free_larger(void *block, size_t size);

INLINE unsigned size_class_of(size_t size) { return (size + GRAIN - 1) / GRAIN; }

INLINE void *allocate_in_class(unsigned size_class) {
    Block *block = luaR_ready[size_class];
    if (!block && !(block = luaR_refill(size_class))) return NULL;
    luaR_ready[size_class] = block->next;
    return block;
}

INLINE void *luaR_allocate(size_t size) {
    return size > MAX_SMALL ? luaR_allocate_larger(size) : allocate_in_class(size_class_of(size));
}

/* Frees a whole block of a page, whatever its size. */
INLINE void luaR_free_small(void *start) {
    Page *page = page_of(start);
    Block *block = start;
    block->next = page->free;
    page->free = block;
    if (--page->countdown == 0) luaR_page_counted_down(page);
}

/* A table may carry its first nodes and array in its own block. Such a part is smaller than the blocks of its page, or
 * in a mixed page lies where no block starts. */
INLINE int is_whole_block(void *start, size_t size) {
    unsigned size_class = page_of(start)->size_class;
    return size_class <= size_class_of(size) && (size_class != MIXED || starts_block(start));
}

/* The block must not be NULL. To free a part of a table's block does nothing. */
INLINE void luaR_free(void *block, size_t size) {
    if (size > MAX_SMALL) luaR_free_larger(block, size);
    else if (is_whole_block(block, size)) luaR_free_small(block);
}

/* Keeps the contract of `lua_Alloc`. */
INLINE void *luaR_realloc(void *block, size_t old_size, size_t new_size) {
    if (!block) return new_size ? luaR_allocate(new_size) : NULL;
    if (new_size == 0) return luaR_free(block, old_size), NULL;
    return luaR_resize(block, old_size, new_size);
}

INLINE void copy_grain(void *to, const void *from, size_t offset) {
    *(volatile uint64_t *)((char *)to + offset) = *(const uint64_t *)((const char *)from + offset);
}

/* Copies whole grains, two at a time. For so few bytes, memcpy's call into the engine costs more than the copy. */
INLINE void copy_grains(void *to, const void *from, size_t size) {
    size_t done = 0;
    for (; done + GRAIN < size; done += 2 * GRAIN) copy_grain(to, from, done), copy_grain(to, from, done + GRAIN);
    if (done < size) copy_grain(to, from, done);
}

#endif
