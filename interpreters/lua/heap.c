/* The allocator's slow paths: pages as they fill and empty. */
#include "heap.h"

enum { PAGES_AT_ONCE = 16 };

Block *luaR_ready[MAX_SMALL / GRAIN + 1];

/* For each size class, the pages with enough free blocks. */
static Page *usable[MAX_SMALL / GRAIN + 1];

/* Pages that any size class may take. */
static Page *empty;

static unsigned capacity(unsigned size_class) { return (PAGE_BYTES - sizeof(Page)) / (size_class * GRAIN); }
static unsigned enough(unsigned size_class) { return capacity(size_class) / 4; }

static void unlist(Page *page) {
    *page->previous = page->next;
    if (page->next) page->next->previous = page->previous;
}

static void add_empty(Page *page) {
    page->next = empty;
    empty = page;
}

static Page *new_page(unsigned size_class) {
    if (!empty) {
        char *pages = aligned_alloc(PAGE_BYTES, PAGES_AT_ONCE * PAGE_BYTES);
        if (!pages) return NULL;
        for (int i = PAGES_AT_ONCE; i--;) add_empty((Page *)(pages + i * PAGE_BYTES));
    }
    Page *page = empty;
    empty = page->next;
    page->size_class = size_class;

    size_t size = size_class * GRAIN;
    char *block = (char *)(page + 1), *last = block + (capacity(size_class) - 1) * size;
    page->free = (Block *)block;
    for (; block < last; block += size) ((Block *)block)->next = (Block *)(block + size);
    ((Block *)last)->next = NULL;
    return page;
}

Block *luaR_refill(unsigned size_class) {
    Page *page = usable[size_class];
    if (page) unlist(page);
    else if (!(page = new_page(size_class))) return NULL;
    Block *blocks = page->free;
    *page = (Page){.size_class = size_class, .countdown = enough(size_class)};
    return blocks;
}

void luaR_page_counted_down(Page *page) {
    if (page->previous) {
        unlist(page);
        add_empty(page);
        return;
    }
    Page **list = &usable[page->size_class];
    page->countdown = capacity(page->size_class) - enough(page->size_class);
    page->previous = list;
    page->next = *list;
    if (*list) (*list)->previous = &page->next;
    *list = page;
}

void *luaR_resize(void *block, size_t old_size, size_t new_size) {
    if (old_size > MAX_SMALL && new_size > MAX_SMALL) return realloc(block, new_size);
    if (old_size == new_size) return block;
    void *moved = luaR_allocate(new_size);
    if (!moved) return NULL;
    copy_grains(moved, block, old_size < new_size ? old_size : new_size);
    luaR_free(block, old_size);
    return moved;
}
