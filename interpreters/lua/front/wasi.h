/* What Lua expects of a C library and wasi-libc lacks. Every file of both builds for Wasm starts with this one. */
#ifndef LUA_WASI_H
#define LUA_WASI_H

/* WASI has neither signals nor a process clock: <signal.h> is wanted for a type, and wasi.c has `clock`. */
#define _WASI_EMULATED_SIGNAL
#define _WASI_EMULATED_PROCESS_CLOCKS

#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <wasi/api.h>

/* Where it sees this, lua-src turns os.clock, os.tmpname and io.tmpfile into errors. */
#undef __wasi__

#define LUA_TMPNAMBUFSIZE 32
#define lua_tmpnam(name, failed) ((failed) = !wasi_tmpnam(name))
#define l_system(command) ((command) ? (errno = ENOSYS, -1) : 0)
#define l_popen(L, command, mode) ((void)(L), (void)(command), wasi_popen(mode))
#define l_pclose(L, stream) ((void)(L), wasi_pclose(stream))
#define getenv wasi_getenv
#define tmpfile wasi_tmpfile
#define fopen wasi_fopen
#define setlocale wasi_setlocale

/* wasi-libc aborts if it has to grow the memory by 2 GiB at once. The margin is for what it adds to a request. */
#define WASI_MAX_BLOCK (((size_t)2 << 30) - (1 << 20))

static inline void *wasi_malloc(size_t size) { return size > WASI_MAX_BLOCK ? NULL : malloc(size); }
static inline void *wasi_realloc(void *old, size_t size) { return size > WASI_MAX_BLOCK ? NULL : realloc(old, size); }

#define malloc(size) wasi_malloc(size)
#define realloc(block, size) wasi_realloc(block, size)

/* Creates an empty file under /tmp and stores its name. Returns whether that worked. */
int wasi_tmpnam(char name[LUA_TMPNAMBUFSIZE]);
FILE *wasi_tmpfile(void);
FILE *wasi_fopen(const char *path, const char *mode);
FILE *wasi_popen(const char *mode);
int wasi_pclose(FILE *stream);
char *wasi_getenv(const char *name);
char *wasi_setlocale(int category, const char *locale);

/* Starts `clock` at zero. */
void wasi_start_clock(void);

#endif
