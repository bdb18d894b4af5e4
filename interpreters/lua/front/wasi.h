/* What Lua expects of a C library and wasi-libc lacks. Every file of both builds for Wasm starts with this one. */
#ifndef LUA_WASI_H
#define LUA_WASI_H

/* WASI has neither signals nor a process clock: <signal.h> is wanted for a type, and wasi.c has `clock`. */
#define _WASI_EMULATED_SIGNAL
#define _WASI_EMULATED_PROCESS_CLOCKS

#include <locale.h>
#include <stdio.h>
#include <wasi/api.h>

/* Where it sees this, lua-src turns os.clock, os.tmpname and io.tmpfile into errors. */
#undef __wasi__

#define LUA_TMPNAMBUFSIZE 32
#define lua_tmpnam(name, failed) ((failed) = !wasi_tmpnam(name))
#define l_system(command) ((command) ? (errno = ENOSYS, -1) : 0)
#define tmpfile wasi_tmpfile
#define fopen wasi_fopen
#define setlocale wasi_setlocale

/* Creates an empty file under /tmp and stores its name. Returns whether that worked. */
int wasi_tmpnam(char name[LUA_TMPNAMBUFSIZE]);
FILE *wasi_tmpfile(void);
FILE *wasi_fopen(const char *path, const char *mode);
char *wasi_setlocale(int category, const char *locale);

/* Starts `clock` at zero. */
void wasi_start_clock(void);

#endif
