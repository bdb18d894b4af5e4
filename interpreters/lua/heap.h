/* Lua's allocator. Small blocks come from pages that each hold one size; the others from malloc.
 *
 * Each page has a free list of its own, so blocks that are allocated together stay near each other however the
 * collector orders its frees. With one list for each size, a large heap soon misses the cache at every step. */
#ifndef LUAR_HEAP_H
#define LUAR_HEAP_H

#include <stdint.h>
#include <stdlib.h>

#include "inline.h"

enum { PAGE_BYTES = 1 << 14, GRAIN = 8, MAX_SMALL = 512 };

typedef struct Block {
    struct Block *next;
} Block;

typedef struct Page {
    Block *free;
    uint16_t size_class;
    uint16_t countdown; /* Frees until the page is worth allocating from, and from then until it is empty. */
    struct Page *next, **previous; /* In the list of such pages. `previous` is NULL outside it. */
} Page;

/* For each size class, the blocks to hand out next. Their page counts them as used. */
extern Block *luaR_ready[MAX_SMALL / GRAIN + 1];

Block *luaR_refill(unsigned size_class);
void luaR_page_counted_down(Page *page);
void *luaR_resize(void *block, size_t old_size, size_t new_size);

INLINE unsigned size_class_of(size_t size) { return (size + GRAIN - 1) / GRAIN; }
INLINE Page *page_of(void *block) { return (Page *)((uintptr_t)block & -(uintptr_t)PAGE_BYTES); }

INLINE void *luaR_allocate(size_t size) {
    if (size > MAX_SMALL) return malloc(size);
    Block *block = luaR_ready[size_class_of(size)];
    if (!block && !(block = luaR_refill(size_class_of(size)))) return NULL;
    luaR_ready[size_class_of(size)] = block->next;
    return block;
}

INLINE void luaR_free_small(void *start) {
    Page *page = page_of(start);
    Block *block = start;
    block->next = page->free;
    page->free = block;
    if (--page->countdown == 0) luaR_page_counted_down(page);
}

/* A table may carry its first nodes and array in its own block. To free such a part does nothing. */
INLINE void luaR_free(void *block, size_t size) {
    if (size > MAX_SMALL) free(block);
    else if (block && page_of(block)->size_class == size_class_of(size)) luaR_free_small(block);
}

/* Keeps the contract of `lua_Alloc`. */
INLINE void *luaR_realloc(void *block, size_t old_size, size_t new_size) {
    if (new_size == 0) return luaR_free(block, old_size), NULL;
    return block ? luaR_resize(block, old_size, new_size) : luaR_allocate(new_size);
}

/* Copies whole grains. For so few bytes, memcpy's call into the engine costs more than the copy. */
INLINE void copy_grains(void *to, const void *from, size_t size) {
    for (size_t done = 0; done < size; done += GRAIN)
        *(volatile uint64_t *)((char *)to + done) = *(const uint64_t *)((const char *)from + done);
}

#endif
