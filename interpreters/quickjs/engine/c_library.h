/* Quicker forms of two functions of the C library, for all of QuickJS. */
#include <math.h>
#include <string.h>

/* A size that is not constant makes `memory.copy`, which on wasmtime is a call to the host. Most of what QuickJS copies
 * is too short to repay that. */
OUTLINE void *copy_bytes(void *restrict destination, const void *restrict source, size_t size) {
    enum { MAX_BY_WORDS = 128 };
    typedef uint64_t __attribute__((aligned(1), may_alias)) Word;
    if (size > MAX_BY_WORDS) return memcpy(destination, source, size);
    /* `volatile` keeps LLVM from making these loops a `memcpy` again. */
    uint8_t *to = destination;
    const volatile uint8_t *from = source;
    if (size < sizeof(Word)) {
        for (size_t n = 0; n < size; n++) to[n] = from[n];
        return to;
    }
    size_t last = size - sizeof(Word);
    for (size_t n = 0; n < last; n += sizeof(Word)) *(Word *)(to + n) = *(const volatile Word *)(from + n);
    *(Word *)(to + last) = *(const volatile Word *)(from + last);
    return to;
}

#define memcpy(to, from, size) (__builtin_constant_p(size) ? memcpy(to, from, size) : copy_bytes(to, from, size))

/* `fmod` works a bit at a time, and most operands are whole. */
OUTLINE double remainder_of(double a, double b) {
    bool are_whole = a > 0 && b > 0 && a < 0x1p63 && b < 0x1p63 && floor(a) == a && floor(b) == b;
    return are_whole ? (int64_t)a % (int64_t)b : fmod(a, b);
}

#define fmod(a, b) remainder_of(a, b)
