/* Saves texts in a profile, and reads them back. */
#include "keys.h"

#include <stdlib.h>
#include <string.h>

#include "rufus.h"

void luaR_save_key(const char *kind, const char *text, size_t length) {
    size_t prefix = strlen(kind) + 1;
    char *key = malloc(prefix + length);
    if (!key) return;
    memcpy(key, kind, prefix - 1);
    key[prefix - 1] = ' ';
    memcpy(key + prefix, text, length);
    rufus_profile_save_key(key, prefix + length);
    free(key);
}

void luaR_push_saved_keys(lua_State *L, const char *kind) {
    uint32_t list_size = rufus_profile_saved_keys(NULL, 0), size, prefix = strlen(kind) + 1;
    lua_newtable(L);
    char *list = lua_newuserdatauv(L, list_size, 0);
    rufus_profile_saved_keys(list, list_size);
    for (const char *cursor = list; cursor < list + list_size;) {
        const char *key = rufus_next_key(&cursor, &size);
        if (size < prefix || memcmp(key, kind, prefix - 1) || key[prefix - 1] != ' ') continue;
        lua_pushlstring(L, key + prefix, size - prefix);
        lua_rawseti(L, -3, lua_rawlen(L, -3) + 1);
    }
    /* The snapshot need not keep it. */
    memset(list, 0, list_size);
    lua_pop(L, 1);
}
