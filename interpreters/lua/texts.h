/* The texts that a program may give to `load`. They are compiled with it, and found again by their text. */
#ifndef LUAR_TEXTS_H
#define LUAR_TEXTS_H

#include "lobject.h"

/* Loads those of a chunk. Each function goes into the table at `texts` under its text, and on the list at `chunks`. */
void luaR_find_texts(lua_State *L, const Proto *chunk, int texts, int chunks);

/* The same for the texts that the profile has saved. */
void luaR_find_saved_texts(lua_State *L, int texts, int chunks);

/* Makes `load` look in the table at `texts` first. */
void luaR_install_texts(lua_State *L, int texts);

#endif
