#include "build.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <wasi/libc-environ.h>

#include "embedded.h"

Build build_start(char **arguments) {
    Build build = {0};
    embedded_watch_host_files();
    for (; *arguments; arguments++) {
        if (!strcmp(*arguments, "--preinit")) {
            build.preinit = true;
        } else if (!strcmp(*arguments, "--adapter") && arguments[1]) {
            build.adapter = *++arguments;
        } else if (!strcmp(*arguments, "--embed") && arguments[1]) {
            if (!embedded_read(strtoul(*++arguments, NULL, 10))) {
                fputs("cannot take in the files to embed: they are cut short, or too large\n", stderr);
                exit(EXIT_FAILURE);
            }
        } else {
            break;
        }
    }
    build.files = arguments;
    return build;
}

/* A snapshot holds all bytes that are not zero. malloc's free blocks are found by taking them, from large to small,
 * until it has to grow the heap. */
static void clear_free_memory(void) {
    enum { LARGEST = 1 << 16, SMALLEST = 1 << 7 };
    const char *heap_end = sbrk(0);
    void *volatile taken = NULL;
    for (size_t size = LARGEST; size >= SMALLEST; size /= 2) {
        for (void **block; (block = calloc(1, size));) {
            *block = taken;
            taken = block;
            if ((char *)block + size > heap_end) break;
        }
    }
    while (taken) {
        void *next = *(void **)taken;
        free(taken);
        taken = next;
    }
}

void build_finish(void) {
    /* In a run, its descriptor would come to mean another file. */
    const char *path = embedded_stop_watching();
    if (path) {
        fprintf(stderr, "the top level has left `%s` open, and a file cannot stay open beyond the build\n", path);
        exit(EXIT_FAILURE);
    }
    /* This leaves the folder's times on the stack, so a build that has not moved does without it. */
    char root[sizeof "/"];
    if (!getcwd(root, sizeof root)) chdir("/");
    for (char **variable = __wasilibc_get_environ(); *variable; variable++) memset(*variable, 0, strlen(*variable));
    clear_free_memory();
}
