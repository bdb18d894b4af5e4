/* The interface of LuaFileSystem 1.8, as far as WASI has it. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bundle.h"
#include "lauxlib.h"

static const char DIRECTORY[] = "directory metatable";

/* wasi-libc would take "" for the current folder. */
static bool is_named(const char *path) { return *path || (errno = ENOENT, false); }

static int result(lua_State *L, bool has_worked) { return luaL_fileresult(L, has_worked, NULL); }

/* ---- Attributes ---- */

static const char *mode_of(mode_t mode) {
    if (S_ISREG(mode)) return "file";
    if (S_ISDIR(mode)) return "directory";
    if (S_ISLNK(mode)) return "link";
    if (S_ISSOCK(mode)) return "socket";
    return S_ISCHR(mode) ? "char device" : S_ISBLK(mode) ? "block device" : "other";
}

/* Fills the table on top. WASI knows no owners, permissions or blocks, so those are the usual ones. */
static void describe(lua_State *L, const char *path, const struct stat *status) {
    const struct {
        const char *name;
        lua_Integer value;
    } numbers[] = {
        {"dev", status->st_dev}, {"ino", status->st_ino}, {"nlink", status->st_nlink},
        {"uid", 0}, {"gid", 0}, {"rdev", 0},
        {"access", status->st_atime}, {"modification", status->st_mtime}, {"change", status->st_ctime},
        {"size", status->st_size}, {"blocks", (status->st_size + 511) / 512}, {"blksize", 4096},
    };
    for (size_t n = 0; n < sizeof numbers / sizeof *numbers; n++) {
        lua_pushinteger(L, numbers[n].value);
        lua_setfield(L, -2, numbers[n].name);
    }
    lua_pushstring(L, mode_of(status->st_mode));
    lua_setfield(L, -2, "mode");
    lua_pushstring(L, S_ISDIR(status->st_mode) ? "rwxr-xr-x" : "rw-r--r--");
    lua_setfield(L, -2, "permissions");

    char target[PATH_MAX];
    ssize_t length = S_ISLNK(status->st_mode) ? readlink(path, target, sizeof target) : -1;
    if (length >= 0) lua_pushlstring(L, target, length), lua_setfield(L, -2, "target");
}

static int push_attributes(lua_State *L, int (*get)(const char *, struct stat *)) {
    const char *path = luaL_checkstring(L, 1);
    struct stat status;
    if (!is_named(path) || get(path, &status)) {
        int error = errno;
        lua_pushnil(L);
        lua_pushfstring(L, "cannot obtain information from file '%s': %s", path, strerror(error));
        lua_pushinteger(L, error);
        return 3;
    }
    lua_settop(L, 2);
    if (!lua_istable(L, 2)) lua_createtable(L, 0, 15);
    describe(L, path, &status);
    if (lua_isstring(L, 2) && lua_getfield(L, -1, lua_tostring(L, 2)) == LUA_TNIL)
        return luaL_error(L, "invalid attribute name '%s'", lua_tostring(L, 2));
    return 1;
}

static int attributes(lua_State *L) { return push_attributes(L, stat); }
static int symlinkattributes(lua_State *L) { return push_attributes(L, lstat); }

static int touch(lua_State *L) {
    const char *path = luaL_checkstring(L, 1);
    struct timespec times[2] = {{.tv_sec = luaL_optnumber(L, 2, 0)}};
    times[1].tv_sec = luaL_optnumber(L, 3, times[0].tv_sec);
    return result(L, is_named(path) && !utimensat(AT_FDCWD, path, lua_gettop(L) == 1 ? NULL : times, 0));
}

/* ---- Folders ---- */

/* A program starts in WASI's root. It goes by the name in PWD, if the host has opened it under that name too. */
static const char *root_name(void) {
    const char *name = getenv("PWD");
    struct stat root, named;
    if (*name != '/' || stat("/", &root) || stat(name, &named)) return "/";
    return root.st_dev == named.st_dev && root.st_ino == named.st_ino ? name : "/";
}

static const char *current_folder(char buffer[PATH_MAX]) {
    return !getcwd(buffer, PATH_MAX) ? NULL : strcmp(buffer, "/") ? buffer : root_name();
}

static int currentdir(lua_State *L) {
    char buffer[PATH_MAX];
    const char *current = current_folder(buffer);
    return current ? (lua_pushstring(L, current), 1) : result(L, false);
}

/* wasi-libc would keep a `..` in the current folder's name. */
static int change_folder(lua_State *L) {
    char buffer[PATH_MAX];
    const char *path = luaL_checkstring(L, 1), *current = *path == '/' ? "" : current_folder(buffer);
    if (is_named(path) && current) {
        const char *normal = luaR_push_normal_path(L, lua_pushfstring(L, "%s/%s", current, path));
        const char *target = lua_pushfstring(L, "/%s", normal);
        if (!chdir(strcmp(target, root_name()) ? target : "/")) return result(L, true);
    }
    const char *reason = strerror(errno);
    lua_pushnil(L);
    lua_pushfstring(L, "Unable to change working directory to '%s'\n%s\n", path, reason);
    return 2;
}

static int make_folder(lua_State *L) {
    const char *path = luaL_checkstring(L, 1);
    return result(L, is_named(path) && !mkdir(path, 0777));
}

static int remove_folder(lua_State *L) {
    const char *path = luaL_checkstring(L, 1);
    return result(L, is_named(path) && !rmdir(path));
}

static int close_listing(lua_State *L) {
    DIR **listing = luaL_checkudata(L, 1, DIRECTORY);
    if (*listing) closedir(*listing);
    *listing = NULL;
    return 0;
}

static int next_entry(lua_State *L) {
    DIR **listing = luaL_checkudata(L, 1, DIRECTORY);
    luaL_argcheck(L, *listing, 1, "closed directory");
    const struct dirent *entry = readdir(*listing);
    return entry ? (lua_pushstring(L, entry->d_name), 1) : close_listing(L);
}

/* The fourth result makes a `for` close the listing. */
static int dir(lua_State *L) {
    const char *path = luaL_checkstring(L, 1);
    lua_pushcfunction(L, next_entry);
    DIR **listing = lua_newuserdatauv(L, sizeof *listing, 0);
    *listing = NULL;
    luaL_setmetatable(L, DIRECTORY);
    if (!is_named(path) || !(*listing = opendir(path)))
        return luaL_error(L, "cannot open %s: %s", path, strerror(errno));
    lua_pushnil(L);
    lua_pushvalue(L, -2);
    return 4;
}

/* ---- The rest ---- */

static int make_link(lua_State *L) {
    const char *old = luaL_checkstring(L, 1), *new = luaL_checkstring(L, 2);
    return result(L, is_named(old) && is_named(new) && !(lua_toboolean(L, 3) ? symlink(old, new) : link(old, new)));
}

static int setmode(lua_State *L) {
    luaL_checkudata(L, 1, LUA_FILEHANDLE);
    luaL_checkoption(L, 2, NULL, (const char *const[]){"binary", "text", NULL});
    lua_pushboolean(L, 1);
    lua_pushliteral(L, "binary");
    return 2;
}

static int refuse_lock(lua_State *L) { return errno = ENOTSUP, result(L, false); }

int luaopen_lfs(lua_State *L) {
    static const luaL_Reg METHODS[] = {{"next", next_entry}, {"close", close_listing}, {NULL, NULL}};
    static const luaL_Reg METAMETHODS[] = {{"__gc", close_listing}, {"__close", close_listing}, {NULL, NULL}};
    static const luaL_Reg FUNCTIONS[] = {
        {"attributes", attributes}, {"symlinkattributes", symlinkattributes}, {"touch", touch},
        {"currentdir", currentdir}, {"chdir", change_folder}, {"mkdir", make_folder}, {"rmdir", remove_folder},
        {"dir", dir}, {"link", make_link}, {"setmode", setmode},
        {"lock", refuse_lock}, {"unlock", refuse_lock}, {"lock_dir", refuse_lock}, {NULL, NULL},
    };
    luaL_newmetatable(L, DIRECTORY);
    luaL_setfuncs(L, METAMETHODS, 0);
    luaL_newlib(L, METHODS);
    lua_setfield(L, -2, "__index");
    luaL_newlib(L, FUNCTIONS);
    lua_pushliteral(L, "LuaFileSystem 1.8.0");
    lua_setfield(L, -2, "_VERSION");
    /* LuaFileSystem sets this global too, and old programs rely on it. */
    lua_pushvalue(L, -1);
    lua_setglobal(L, "lfs");
    return 1;
}
