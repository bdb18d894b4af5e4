/* The files of `rufus build --embed`: a read-only overlay on WASI's file system. */
#ifndef COMMON_EMBEDDED_H
#define COMMON_EMBEDDED_H

#include <stdbool.h>
#include <stddef.h>

/* Reads an archive of `size` bytes from standard input. An entry is a path, a zero byte, its size in four bytes, and
 * its contents. A folder has the size 0xffffffff. */
bool embedded_read(size_t size);

/* Comes at the start of each run. Makes the files reachable even if the host has opened no folder. */
void embedded_mount(void);

/* Between these, the overlay notes which of the host's files are open. The second gives the path of one, or NULL. */
void embedded_watch_host_files(void);
const char *embedded_stop_watching(void);

#endif
