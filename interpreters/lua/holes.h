/* Mixed pages: reusing the holes between a page's survivors for blocks of another size. */
#ifndef LUAR_HOLES_H
#define LUAR_HOLES_H

#include "pages.h"

/* Turns a page of one size class into a mixed one, which it stays until it is empty. */
void luaR_make_mixed(Page *page);

/* Offers the holes of a mixed page in which blocks have been freed. */
void luaR_offer_holes(Page *page);

/* A list of new blocks from the holes of one mixed page, which counts them as used. NULL if no hole is large enough. */
Block *luaR_fill_holes(unsigned size_class);

/* Whether a block of a mixed page starts at this address. */
INLINE int starts_block(void *address) { return has_grain(&page_of(address)->starts, grain_of(address)); }

#endif
