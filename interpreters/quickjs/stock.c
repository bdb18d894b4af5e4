/* quickjs-stock.wasm: QuickJS as it is published, with our front end. It is the oracle, and the baseline for speed. */
#include <quickjs.c>

#include <libregexp.c>

#include "front/front.h"

int main(int argc, char **argv) {
    if (argc < 2) return front_usage();
    Program *program = front_open(RANDOM_SEEDS, NULL);
    return front_load(program, argv[1]) ? front_run(program, argc - 2, argv + 2) : EXIT_FAILURE;
}
