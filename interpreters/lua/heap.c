/* The allocator's slow paths: larger blocks, and pages as they fill and empty.
 *
 * A size class that runs out of blocks takes the first of these that there is:
 *
 *  1. a page of its own in which enough blocks were freed;
 *  2. an empty page, while the heap is within its limit;
 *  3. holes in mixed pages (holes.c). The pages of other classes become mixed if they have stayed idle while the heap
 *     grew to its limit, as happens when a program moves on to objects of another size and a few old ones survive;
 *  4. an empty page, under a higher limit.
 *
 * A program whose sizes stay the same therefore has hardly a mixed page. An empty page goes back to malloc, where it
 * can become part of a large block. */
#include "heap.h"

#include <string.h>

enum {
    /* Pages are taken from malloc this many at a time, which keeps them adjacent, with no padding to align them. */
    PAGES_AT_ONCE = 16,

    /* At most this many empty pages are held back, which saves a trip through malloc after each minor collection. No
     * large block can use their memory. */
    MAX_SPARE_PAGES = 64,

    /* The limit rises by an eighth of the heap, and at least by this many pages. Smaller steps would waste less memory,
     * and take more pages for idle that their own class was about to use. */
    GROWTH_DIVISOR = 8,
    MIN_GROWTH = 64,

    /* When the heap shrinks, the limit follows at this factor: far enough that a collection does not move it. */
    MAX_LIMIT_FACTOR = 4
};

Block *luaR_ready[MAX_MEDIUM_CLASS + 1];

/* For each size class, the pages with enough free blocks. */
static Page *usable[MAX_MEDIUM_CLASS + 1];

static Page *spare[MAX_SPARE_PAGES];
static unsigned spare_count;

/* The pages that hold blocks, and how many there may be before holes are used. */
static unsigned page_count, page_limit = MIN_GROWTH;

static Page *take_empty_page(void) {
    if (!spare_count) {
        /* They are taken from the end, so the lowest address goes there. */
        void *pages[PAGES_AT_ONCE];
        unsigned count = 0;
        while (count < PAGES_AT_ONCE && !posix_memalign(&pages[count], PAGE_BYTES, END_GRAIN * GRAIN)) count++;
        if (!count) return NULL;
        while (count) spare[spare_count++] = pages[--count];
    }
    page_count++;
    return spare[--spare_count];
}

static void release_empty_page(Page *page) {
    unlist_page(page);
    if (spare_count < MAX_SPARE_PAGES) spare[spare_count++] = page;
    else free(page);
    unsigned max_limit = MAX_LIMIT_FACTOR * --page_count + MIN_GROWTH;
    if (page_limit > max_limit) page_limit = max_limit;
}

/* ---- Packed pages ---- */

static void pack(Page *page) {
    page->starts = (GrainSet){0};
    for (Block *block; (block = page->free); memset(block, 0, page->size_class * GRAIN)) {
        insert_grain(&page->starts, grain_of(block));
        page->free = block->next;
    }
    page->is_packed = 1;
}

static Page *unpacked(Page *page) {
    for (unsigned n = page->is_packed ? page_capacity(page->size_class) : 0; n-- > 0;) {
        unsigned grain = FIRST_GRAIN + n * page->size_class;
        if (!has_grain(&page->starts, grain)) continue;
        block_at(page, grain)->next = page->free;
        page->free = block_at(page, grain);
    }
    page->is_packed = 0;
    return page;
}

void luaR_pack_heap(void) {
    for (unsigned size_class = 1; size_class <= MAX_MEDIUM_CLASS; size_class++) {
        while (luaR_ready[size_class]) luaR_free_small(allocate_in_class(size_class));
        for (Page *page = usable[size_class]; page; page = page->next) pack(page);
    }
    while (spare_count) free(spare[--spare_count]);
}

/* ---- Refilling ---- */

/* Takes the free blocks of a page of one size. It is usable again once a quarter of its blocks are freed. */
static Block *take_blocks(Page *page) {
    unlist_page(page);
    unsigned capacity = page_capacity(page->size_class);
    start_countdown(page, capacity, capacity / 4);
    page->is_idle = 0;
    Block *blocks = page->free;
    page->free = NULL;
    return blocks;
}

static Block *fill_empty_page(unsigned size_class) {
    Page *page = take_empty_page();
    if (!page) return NULL;
    page->size_class = size_class;
    page->is_packed = 0;
    page->previous = NULL;
    page->free = block_at(page, FIRST_GRAIN);

    size_t size = size_class * GRAIN;
    char *block = (char *)page->free;
#pragma clang loop unroll_count(8)
    for (unsigned n = page_capacity(size_class) - 1; n; n--, block += size)
        ((Block *)block)->next = (Block *)(block + size);
    ((Block *)block)->next = NULL;
    return take_blocks(page);
}

static void mark_usable_pages_idle(void) {
    for (unsigned size_class = 1; size_class <= MAX_MEDIUM_CLASS; size_class++)
        for (Page *page = usable[size_class]; page; page = page->next) page->is_idle = 1;
}

/* Blocks from the holes of mixed pages, or else from those of idle ones. */
static Block *reuse_holes(unsigned size_class) {
    Block *blocks = luaR_fill_holes(size_class);
    if (blocks) return blocks;
    for (unsigned other = 1; other <= MAX_MEDIUM_CLASS; other++) {
        for (Page *page = usable[other], *next; page; page = next) {
            next = page->next;
            if (page->is_idle) luaR_make_mixed(unpacked(page));
        }
    }
    return luaR_fill_holes(size_class);
}

OUTLINE Block *luaR_refill(unsigned size_class) {
    if (usable[size_class]) return take_blocks(unpacked(usable[size_class]));

    Block *blocks;
    if (page_count >= page_limit) {
        if ((blocks = reuse_holes(size_class))) return blocks;
        mark_usable_pages_idle();
        page_limit = page_count + MIN_GROWTH + page_count / GROWTH_DIVISOR;
    }
    if ((blocks = fill_empty_page(size_class))) return blocks;

    /* Memory is out, so any hole will do. */
    page_limit = page_count;
    mark_usable_pages_idle();
    return reuse_holes(size_class);
}

OUTLINE void luaR_page_counted_down(Page *page) {
    if (!page->remaining) {
        release_empty_page(page);
        return;
    }
    start_countdown(page, page->remaining, page->remaining);
    if (page->size_class == MIXED) luaR_offer_holes(page);
    else list_page(page, &usable[page->size_class]);
}

/* Medium sizes of which equally many fit in a page share a class: that of the largest. */
static unsigned medium_class_of(size_t size) { return (END_GRAIN - FIRST_GRAIN) / page_capacity(size_class_of(size)); }

void *luaR_allocate_larger(size_t size) {
    return size > MAX_MEDIUM ? malloc(size) : allocate_in_class(medium_class_of(size));
}

void luaR_free_larger(void *block, size_t size) {
    if (size > MAX_MEDIUM) {
        free(block);
        return;
    }
    /* Among small blocks, this one alone leaves a hole that is worth offering. */
    Page *page = page_of(block);
    if (page->size_class == MIXED) start_countdown(page, blocks_in_use(page), 1);
    luaR_free_small(block);
}

OUTLINE static void *resize_larger(void *block, size_t old_size, size_t new_size) {
    if (old_size > MAX_MEDIUM && new_size > MAX_MEDIUM) return realloc(block, new_size);
    void *moved = luaR_allocate(new_size);
    if (!moved) return NULL;
    memcpy(moved, block, old_size < new_size ? old_size : new_size);
    luaR_free(block, old_size);
    return moved;
}

void *luaR_resize(void *block, size_t old_size, size_t new_size) {
    if (old_size == new_size) return block;
    if (old_size > MAX_SMALL || new_size > MAX_SMALL) return resize_larger(block, old_size, new_size);
    void *moved = luaR_allocate(new_size);
    if (!moved) return NULL;
    copy_grains(moved, block, old_size < new_size ? old_size : new_size);
    luaR_free(block, old_size);
    return moved;
}
