/* The texts that a training run built, in its profile. Each key is a kind of text, a space and the text. */
#ifndef LUAR_KEYS_H
#define LUAR_KEYS_H

#include "lua.h"

/* Does nothing unless a profile is being recorded. */
void luaR_save_key(const char *kind, const char *text, size_t length);

/* At build time: pushes the list of the profile's texts of this kind. */
void luaR_push_saved_keys(lua_State *L, const char *kind);

#endif
