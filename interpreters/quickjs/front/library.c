/* The files of QuickJS that we do not change. As system headers, they are not held to our warnings. */
#include <dtoa.c>
#include <libunicode.c>
#include <quickjs-libc.c>
