/* QuickJS adds up the usable sizes of its blocks, and aborts if it frees more than it has got. With some C libraries,
 * the usable size of a block changes while it is in use. So each block here starts with its size. */
#include <stdlib.h>

#include "front.h"

typedef uint64_t Header;

static void *with_size(Header *header, size_t size) {
    if (!header) return NULL;
    *header = size;
    return header + 1;
}

static Header *header_of(const void *block) { return block ? (Header *)block - 1 : NULL; }

static void *reallocate(void *, void *block, size_t size) {
    return size > SIZE_MAX / 2 ? NULL : with_size(realloc(header_of(block), sizeof(Header) + size), size);
}

static void *allocate(void *, size_t size) { return reallocate(NULL, NULL, size); }

static void *allocate_zeroed(void *, size_t count, size_t each) {
    uint64_t size = (uint64_t)count * each;
    return size > SIZE_MAX / 2 ? NULL : with_size(calloc(1, sizeof(Header) + size), size);
}

static void deallocate(void *, void *block) {
    free(header_of(block));
}

static size_t usable_size(const void *block) { return block ? *header_of(block) : 0; }

const JSMallocFunctions front_allocator = {allocate_zeroed, allocate, deallocate, reallocate, usable_size};
