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

/* Takes out of the snapshot what belongs to the build: its variables, its current folder, and the garbage in malloc's
 * free blocks. Exits if a file is still open. */
void build_finish(void);

#endif
