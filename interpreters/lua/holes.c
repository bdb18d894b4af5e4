/* Mixed pages: reusing the holes between a page's survivors for blocks of another size.
 *
 * A bitmap in the page says where each block starts, and so how long it is. To free a block only puts it on the page's
 * free list, as in any other page. Coalescing is deferred until the page is wanted: then adjacent free blocks merge
 * into holes, and each is cut into as many blocks of the wanted size as fit. What is left stays on the free list.
 *
 *     before    |used|free|free|free|free|used|free|used|
 *     after     |used|  new  |  new  |fr.|used|free|used|
 */
#include "holes.h"

enum {
    /* To cut up a page takes a few hundred instructions, however little it yields. So it waits for this many frees, */
    MIN_FREES = 8,
    /* or else for a size that fits its leftovers, if they add up to this many grains. */
    MIN_LEFTOVER = PAGE_GRAINS / 8
};

/* The pages in which blocks have been freed since they were cut up. */
static Page *changed;

/* The pages with enough leftovers, by the grains of the largest. */
static Page *by_leftover[MAX_MEDIUM_CLASS];

static void erase(GrainSet *set, unsigned grain) { set->words[grain / 64] &= ~(1ull << grain % 64); }

/* The first member that is at least `grain`. END_GRAIN is in every set, as a sentinel. */
static unsigned first_from(const GrainSet *set, unsigned grain) {
    unsigned index = grain / 64;
    uint64_t word = set->words[index] & ~0ull << grain % 64;
    while (!word) word = set->words[++index];
    return index * 64 + __builtin_ctzll(word);
}

void luaR_offer_holes(Page *page) { list_page(page, &changed); }

void luaR_make_mixed(Page *page) {
    page->starts = (GrainSet){0};
    unsigned grain = FIRST_GRAIN;
    for (; grain + page->size_class <= END_GRAIN; grain += page->size_class) insert_grain(&page->starts, grain);
    /* The end of the page, which was too short for a block, becomes a free one. */
    if (grain < END_GRAIN) {
        block_at(page, grain)->next = page->free;
        page->free = block_at(page, grain);
    }
    insert_grain(&page->starts, END_GRAIN);
    page->size_class = MIXED;
    luaR_offer_holes(page);
}

/* Empties the free list, and returns where its blocks started. `page->starts` is left with the used blocks only. */
static GrainSet take_free_blocks(Page *page) {
    GrainSet free_starts = {0};
    insert_grain(&free_starts, END_GRAIN);
    for (; page->free; page->free = page->free->next) {
        insert_grain(&free_starts, grain_of(page->free));
        erase(&page->starts, grain_of(page->free));
    }
    return free_starts;
}

/* Makes a block start at `grain`, and appends it to the list that ends in `*tail`. Returns the list's new end. */
static Block **append_block(Block **tail, Page *page, unsigned grain) {
    insert_grain(&page->starts, grain);
    *tail = block_at(page, grain);
    return &(*tail)->next;
}

/* Cuts the page's holes into blocks of one size, and returns those. There may be none. */
static Block *cut_up(Page *page, unsigned size_class) {
    GrainSet free_starts = take_free_blocks(page);
    Block *blocks, **blocks_tail = &blocks, **free_tail = &page->free;
    unsigned used = blocks_in_use(page), total_leftover = 0, largest_leftover = 0;
    for (unsigned grain, end = FIRST_GRAIN; (grain = first_from(&free_starts, end)) < END_GRAIN;) {
        end = first_from(&page->starts, grain);
        for (; end - grain >= size_class; grain += size_class, used++)
            blocks_tail = append_block(blocks_tail, page, grain);
        if (grain == end) continue;
        free_tail = append_block(free_tail, page, grain);
        total_leftover += end - grain;
        if (end - grain > largest_leftover) largest_leftover = end - grain;
    }
    *blocks_tail = *free_tail = NULL;

    start_countdown(page, used, MIN_FREES);
    if (total_leftover >= MIN_LEFTOVER) list_page(page, &by_leftover[largest_leftover]);
    else unlist_page(page);
    return blocks;
}

Block *luaR_fill_holes(unsigned size_class) {
    while (changed) {
        Block *blocks = cut_up(changed, size_class);
        if (blocks) return blocks;
    }
    for (unsigned grains = size_class; grains < MAX_MEDIUM_CLASS; grains++)
        if (by_leftover[grains]) return cut_up(by_leftover[grains], size_class);
    return NULL;
}
