/* The parts of a C library that wasi.h promises. */
#include "wasi.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#undef fopen
#undef getenv

int wasi_tmpnam(char name[LUA_TMPNAMBUFSIZE]) {
    uint64_t random;
    if (getentropy(&random, sizeof random)) return 0;
    snprintf(name, LUA_TMPNAMBUFSIZE, "/tmp/lua_%016" PRIx64, random);
    int file = open(name, O_WRONLY | O_CREAT | O_EXCL, 0600);
    return file >= 0 && close(file) == 0;
}

FILE *wasi_tmpfile(void) {
    char name[LUA_TMPNAMBUFSIZE];
    if (!wasi_tmpnam(name)) return NULL;
    FILE *file = fopen(name, "w+");
    unlink(name);
    return file;
}

/* wasi-libc would open "" as the current folder. */
FILE *wasi_fopen(const char *path, const char *mode) {
    if (*path) return fopen(path, mode);
    errno = ENOENT;
    return NULL;
}

/* As on a system that has no such command: there is no output, and the status is 127. Programs allow for that when they
 * ask a command such as `uname` about their surroundings, but not for a missing `popen`. Writing fails at once. */
FILE *wasi_popen(const char *mode) {
    if (*mode != 'r') return errno = ENOSYS, NULL;
    FILE *stream = fmemopen("", 1, "r");
    if (stream) fgetc(stream);
    return stream;
}

int wasi_pclose(FILE *stream) { return fclose(stream), errno = 0, 127; }

/* A shell would have set PWD, and it is plain Lua's only way to learn the current folder. */
char *wasi_getenv(const char *name) {
    char *value = getenv(name);
    return !value && !strcmp(name, "PWD") ? "/" : value;
}

/* wasi-libc accepts every name, but has only this locale. */
char *wasi_setlocale(int category, const char *locale) {
    (void)category;
    return !locale || !*locale || !strcmp(locale, "C") || !strcmp(locale, "POSIX") ? "C" : NULL;
}

static clock_t clock_start;

clock_t clock(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (clock_t)now.tv_sec * CLOCKS_PER_SEC + now.tv_nsec - clock_start;
}

void wasi_start_clock(void) { clock_start += clock(); }
