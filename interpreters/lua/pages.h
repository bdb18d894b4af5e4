/* A page of the heap: a header, and then blocks. A block has no header, since Lua gives its size when it frees it. */
#ifndef LUAR_PAGES_H
#define LUAR_PAGES_H

#include <stdint.h>
#include <stdlib.h>

#include "inline.h"

enum {
    PAGE_BYTES = 1 << 14, /* A page's alignment, and the distance between two that are adjacent. */
    MALLOC_OVERHEAD = 16, /* The end of a page is left to malloc, for the header of what follows. */
    GRAIN = 8,
    PAGE_GRAINS = PAGE_BYTES / GRAIN,
    MIXED = 0 /* The size class of a page whose blocks differ in size. Any other class is a size in grains. */
};

typedef struct Block {
    struct Block *next;
} Block;

/* A bit for each grain of a page. */
typedef struct {
    uint64_t words[PAGE_GRAINS / 64];
} GrainSet;

INLINE void insert_grain(GrainSet *set, unsigned grain) { set->words[grain / 64] |= 1ull << grain % 64; }
INLINE int has_grain(const GrainSet *set, unsigned grain) { return set->words[grain / 64] >> grain % 64 & 1; }

typedef struct Page {
    Block *free;
    uint16_t size_class;
    uint16_t countdown; /* Frees until the page is worth allocating from, and from then until it is empty. */
    uint16_t remaining; /* The blocks that will still be in use when the countdown ends. */
    uint16_t is_idle;   /* It had free blocks when the heap last grew, and nothing has taken them since. */
    int is_packed;      /* It has further free blocks, which are not linked yet. */
    struct Page *next, **previous; /* In a list of pages. `previous` is NULL outside one. */
    GrainSet starts;               /* Where those start. In a mixed page: where each block does, be it used or free. */
} Page;

enum {
    FIRST_GRAIN = sizeof(Page) / GRAIN,
    END_GRAIN = (PAGE_BYTES - MALLOC_OVERHEAD) / GRAIN,

    /* Blocks up to this size come from pages. Any larger, and fewer than four would fit, with much left over. */
    MAX_MEDIUM_CLASS = (END_GRAIN - FIRST_GRAIN) / 4,
    MAX_MEDIUM = MAX_MEDIUM_CLASS * GRAIN
};

INLINE Page *page_of(void *block) { return (Page *)((uintptr_t)block & -(uintptr_t)PAGE_BYTES); }
INLINE unsigned grain_of(void *block) { return (uintptr_t)block % PAGE_BYTES / GRAIN; }
INLINE Block *block_at(Page *page, unsigned grain) { return (Block *)((char *)page + grain * GRAIN); }

/* How many blocks fit in a page of this class. */
INLINE unsigned page_capacity(unsigned size_class) { return (END_GRAIN - FIRST_GRAIN) / size_class; }

INLINE unsigned blocks_in_use(const Page *page) { return page->countdown + page->remaining; }

/* Ends the countdown after `frees` of the page's `used` blocks are freed, or all if there are fewer. */
INLINE void start_countdown(Page *page, unsigned used, unsigned frees) {
    page->countdown = frees < used ? frees : used;
    page->remaining = used - page->countdown;
}

/* Takes the page out of the list that it is in, if any. */
INLINE void unlist_page(Page *page) {
    if (!page->previous) return;
    *page->previous = page->next;
    if (page->next) page->next->previous = page->previous;
    page->previous = NULL;
}

/* Moves the page to the front of `list`. */
INLINE void list_page(Page *page, Page **list) {
    unlist_page(page);
    page->previous = list;
    page->next = *list;
    if (*list) (*list)->previous = &page->next;
    *list = page;
}

#endif
