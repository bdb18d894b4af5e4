/* What `rufus build` asks of a runtime's init function. docs/build.md describes the arguments. */
#ifndef COMMON_BUILD_H
#define COMMON_BUILD_H

#include <stdbool.h>

/* On a function whose address is taken, and is never called through it in a compiled program. */
#define BUILD_ONLY(name) __attribute__((export_name("rufus.build-only." #name)))

typedef struct {
    bool preinit;
    const char *adapter; /* The source of a function from the script's exports to the world's, or NULL. */
    char **files;        /* The script and the further files, up to a NULL. */
} Build;

/* Reads the arguments after the runtime's name, and takes in the files to embed. Exits if they are malformed. */
Build build_start(char **arguments);

/* Zeroes malloc's free blocks, since a snapshot holds all bytes that are not zero. */
void build_clear_free_memory(void);

#endif
