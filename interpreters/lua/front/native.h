/* Stands in for wasi.h in lua-native: Lua as it is published, built for this machine, which tests compare with. */
#ifndef LUA_NATIVE_H
#define LUA_NATIVE_H

#include <stddef.h>

int getentropy(void *buffer, size_t length);

#define wasi_start_clock() ((void)0)

#endif
