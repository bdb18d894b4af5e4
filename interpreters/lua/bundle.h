/* The files that a compiled program holds. `require` finds them as if they lay at their paths. */
#ifndef LUAR_BUNDLE_H
#define LUAR_BUNDLE_H

#include "lobject.h"

/* Renames a chunk, in all its functions. */
void luaR_set_source(lua_State *L, Proto *chunk, TString *source);

/* Replaces the chunk on top by a new closure, as if it were loaded again: the last one may have changed its _ENV. */
void luaR_renew_closure(lua_State *L);

/* Pushes the one spelling of a path: with no empty or "." parts, and ".." only at the start. As WASI's working folder
 * is the root, it has no leading slash either. */
const char *luaR_push_normal_path(lua_State *L, const char *path);

/* Pushes the first of the parts of `*list`, which semicolons separate, and moves on to the next. After the last one,
 * returns NULL and pushes nothing. */
const char *luaR_push_next_part(lua_State *L, const char **list);

/* Makes `require`, `package.searchpath`, `loadfile` and `dofile` see the bundle. Of the tables at these indices,
 * `files` maps a normal path to the file's function or to the error of loading it, and `aliases` maps the names of
 * modules that `path` does not lead to, to their files. Those are found while package.path contains `path`. */
void luaR_install_bundle(lua_State *L, int files, int aliases, const char *path);

#endif
