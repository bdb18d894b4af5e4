/* The loop of interpreters/min/sum.min, in C. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    uint64_t sum = 0;
    for (uint64_t n = argc > 1 ? strtoull(argv[1], NULL, 0) : 0; n; n--) {
        sum += n;
        __asm__ volatile("" : "+r"(sum)); /* Or LLVM computes n(n+1)/2. */
    }
    printf("%" PRIu64 "\n", sum);
}
