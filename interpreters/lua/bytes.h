/* Copying, comparing and hashing bytes, a word at a time. Most strings are short, and for those the C library goes byte
 * by byte or calls into the engine. The last word overlaps the one before it. */
#ifndef LUAR_BYTES_H
#define LUAR_BYTES_H

#include <stdint.h>
#include <string.h>

#include "inline.h"

typedef uint64_t __attribute__((may_alias, aligned(1))) Word;
typedef uint32_t __attribute__((may_alias, aligned(1))) HalfWord;

enum { MAX_COPIED_BY_WORDS = 64 };

INLINE void copy_bytes(char *to, const char *from, size_t size) {
    if (size > MAX_COPIED_BY_WORDS) {
        memcpy(to, from, size);
    } else if (size >= sizeof(Word)) {
        size_t last = size - sizeof(Word);
        /* Without `volatile`, LLVM would turn the loop into the call again. */
        for (size_t at = 0; at < last; at += sizeof(Word)) *(volatile Word *)(to + at) = *(const Word *)(from + at);
        *(Word *)(to + last) = *(const Word *)(from + last);
    } else if (size >= sizeof(HalfWord)) {
        *(HalfWord *)to = *(const HalfWord *)from;
        *(HalfWord *)(to + size - sizeof(HalfWord)) = *(const HalfWord *)(from + size - sizeof(HalfWord));
    } else if (size) {
        to[0] = from[0], to[size / 2] = from[size / 2], to[size - 1] = from[size - 1];
    }
}

/* Of fewer bytes than a word has, it is a number that tells them from any others of that size. */
INLINE uint64_t last_word(const char *bytes, size_t size) {
    if (size >= sizeof(Word)) return *(const Word *)(bytes + size - sizeof(Word));
    if (size >= sizeof(HalfWord))
        return *(const HalfWord *)bytes | (uint64_t) * (const HalfWord *)(bytes + size - sizeof(HalfWord)) << 32;
    return size ? (uint8_t)bytes[0] | (uint8_t)bytes[size / 2] << 8 | (uint8_t)bytes[size - 1] << 16 : 0;
}

INLINE int same_bytes(const char *a, const char *b, size_t size) {
    for (size_t at = 0; at + sizeof(Word) < size; at += sizeof(Word))
        if (*(const Word *)(a + at) != *(const Word *)(b + at)) return 0;
    return last_word(a, size) == last_word(b, size);
}

/* A product carries each bit upwards, and the shift brings it down again. */
INLINE uint64_t stirred(uint64_t word) {
    word *= 0x9E3779B97F4A7C15;
    return word ^ word >> 32;
}

INLINE uint32_t hash_bytes(const char *bytes, size_t size, uint32_t seed) {
    uint64_t hash = stirred(seed ^ size);
    for (size_t at = 0; at + sizeof(Word) < size; at += sizeof(Word))
        hash = stirred(hash ^ *(const Word *)(bytes + at));
    return stirred(stirred(hash ^ last_word(bytes, size)));
}

#endif
