/* The overlay lies below the C library, so that all code finds the files: it defines the symbols that wasi-libc would
 * import, and passes on to the host whatever is not about an embedded file. */
#include "embedded.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <wasi/api.h>
#include <wasi/libc-find-relpath.h>
#include <wasi/libc.h>

/* Declares the host's function as `host_NAME`, and starts the definition of ours. */
#define OVERLAY(name, parameters)                                                                            \
    __attribute__((import_module("wasi_snapshot_preview1"), import_name(#name))) int host_##name parameters; \
    int __imported_wasi_snapshot_preview1_##name parameters

typedef struct Node {
    struct Node *parent, *first_child, *next;
    const char *name;
    size_t name_length;
    const char *bytes; /* NULL in a folder. */
    size_t size;
    bool is_listed; /* If not, it is only on the way to an entry, and a real folder comes first. */
} Node;

typedef struct {
    Node *node; /* NULL if the descriptor is free. */
    uint64_t position;
} OpenFile;

/* Our descriptors are far above the host's. The first one is the root's. */
enum { FIRST_DESCRIPTOR = 1 << 30, MAX_OPEN_FILES = 256 };
static const uint32_t FOLDER = 0xffffffff;

static Node root;
static OpenFile open_files[MAX_OPEN_FILES];

/* ---- Paths ---- */

/* Where a path has led. It may pass through folders that we do not have, as `bin/../data` does. */
typedef struct {
    Node *node;
    int unknown_folders;
} Place;

static bool is_dots(const char *name, size_t length, size_t dots) {
    return length == dots && !memcmp(name, "..", dots);
}

static Node *child_of(Node *folder, const char *name, size_t length, bool creates) {
    Node **link = &folder->first_child;
    while (*link && ((*link)->name_length != length || memcmp((*link)->name, name, length))) link = &(*link)->next;
    if (!*link && creates) {
        if (!(*link = malloc(sizeof **link))) abort();
        **link = (Node){.parent = folder, .name = name, .name_length = length};
    }
    return *link;
}

/* A path may start with `..`, which is then a folder like any other. */
static Place follow(Place at, const char *path, size_t size, bool creates) {
    for (const char *end = path + size, *slash; path < end; path = slash + 1) {
        if (!(slash = memchr(path, '/', end - path))) slash = end;
        size_t length = slash - path;
        bool goes_up = is_dots(path, length, 2);
        if (!length || is_dots(path, length, 1)) continue;
        if (at.unknown_folders) {
            at.unknown_folders += goes_up ? -1 : 1;
        } else if (goes_up && at.node->parent && !is_dots(at.node->name, at.node->name_length, 2)) {
            at.node = at.node->parent;
        } else {
            Node *child = child_of(at.node, path, length, creates);
            if (!child && goes_up) return (Place){at.node, INT_MAX / 2};
            at = child ? (Place){child, 0} : (Place){at.node, 1};
        }
    }
    return at;
}

static OpenFile *open_file(int descriptor) {
    unsigned index = descriptor - FIRST_DESCRIPTOR;
    return index < MAX_OPEN_FILES && open_files[index].node ? &open_files[index] : NULL;
}

static Node *find(int folder, const char *path, size_t size) {
    if (!root.first_child) return NULL;
    Place at = {&root, 0};
    if (open_file(folder)) {
        at.node = open_file(folder)->node;
    } else {
        __wasi_prestat_t preopen;
        char name[PATH_MAX];
        if (__wasi_fd_prestat_get(folder, &preopen) || preopen.u.dir.pr_name_len > sizeof name) return NULL;
        if (__wasi_fd_prestat_dir_name(folder, (uint8_t *)name, preopen.u.dir.pr_name_len)) return NULL;
        at = follow(at, name, preopen.u.dir.pr_name_len, false);
    }
    at = follow(at, path, size, false);
    return at.unknown_folders ? NULL : at.node;
}

bool embedded_read(size_t size) {
    char *archive = calloc(size + 1, 1), *end = archive + size;
    if (!archive) return false;
    for (char *next = archive; next < end;) {
        ssize_t count = read(STDIN_FILENO, next, end - next);
        if (count <= 0) return false;
        next += count;
    }
    for (const char *next = archive; next < end;) {
        uint32_t length = strlen(next);
        Node *node = follow((Place){&root, 0}, next, length, true).node;
        if (end - (next += length + 1) < (ptrdiff_t)sizeof length) return false;
        memcpy(&length, next, sizeof length);
        next += sizeof length;
        node->is_listed = node != &root;
        if (length == FOLDER) continue;
        if (length > (size_t)(end - next)) return false;
        node->bytes = next;
        next += node->size = length;
    }
    open_files[0].node = &root;
    return true;
}

void embedded_mount(void) {
    const char *prefix, *rest;
    if (root.first_child && __wasilibc_find_abspath("", &prefix, &rest) < 0)
        if (__wasilibc_register_preopened_fd(FIRST_DESCRIPTOR, "")) abort();
}

/* ---- The host's files ---- */

typedef struct HostFile {
    struct HostFile *next;
    int descriptor;
    char path[];
} HostFile;

static bool is_watching;
static HostFile *host_files;

void embedded_watch_host_files(void) { is_watching = true; }

const char *embedded_stop_watching(void) {
    is_watching = false;
    return host_files ? host_files->path : NULL;
}

static void note_opening(int descriptor, const char *path, size_t size) {
    HostFile *file = calloc(1, sizeof *file + size + 1);
    if (!file) abort();
    *file = (HostFile){host_files, descriptor};
    memcpy(file->path, path, size);
    host_files = file;
}

static void note_closing(int descriptor) {
    HostFile **link = &host_files;
    while (*link && (*link)->descriptor != descriptor) link = &(*link)->next;
    HostFile *file = *link;
    if (file) *link = file->next;
    free(file);
}

/* ---- WASI ---- */

static __wasi_filetype_t type_of(const Node *node) {
    return node->bytes ? __WASI_FILETYPE_REGULAR_FILE : __WASI_FILETYPE_DIRECTORY;
}

static int describe(const Node *node, __wasi_filestat_t *status) {
    *status = (__wasi_filestat_t){.ino = (uintptr_t)node, .filetype = type_of(node), .nlink = 1, .size = node->size};
    return 0;
}

OVERLAY(path_filestat_get, (int folder, int lookup, const char *path, size_t size, __wasi_filestat_t *status)) {
    const Node *node = find(folder, path, size);
    if (node && node->is_listed) return describe(node, status);
    int error = open_file(folder) ? __WASI_ERRNO_NOENT : host_path_filestat_get(folder, lookup, path, size, status);
    return error && node ? describe(node, status) : error;
}

OVERLAY(path_open, (int folder, int lookup, const char *path, size_t size, int how, uint64_t rights,
                    uint64_t inherited_rights, int flags, int *descriptor)) {
    Node *node = find(folder, path, size);
    if (!node || !node->is_listed) {
        int error = __WASI_ERRNO_NOENT;
        if (!open_file(folder))
            error = host_path_open(folder, lookup, path, size, how, rights, inherited_rights, flags, descriptor);
        if (!error && is_watching) note_opening(*descriptor, path, size);
        if (!error || !node) return error;
    }
    if (how & ~__WASI_OFLAGS_DIRECTORY || rights & __WASI_RIGHTS_FD_WRITE) return __WASI_ERRNO_ROFS;
    if (how && node->bytes) return __WASI_ERRNO_NOTDIR;
    for (int index = 0; index < MAX_OPEN_FILES; index++) {
        if (open_files[index].node) continue;
        open_files[index] = (OpenFile){node, 0};
        *descriptor = FIRST_DESCRIPTOR + index;
        return 0;
    }
    return __WASI_ERRNO_MFILE;
}

/* These would reach the real file that an embedded one hides. */
static bool is_embedded(int folder, const char *path, size_t size) {
    const Node *node = find(folder, path, size);
    return node && node->is_listed;
}

OVERLAY(path_unlink_file, (int folder, const char *path, size_t size)) {
    return is_embedded(folder, path, size) ? __WASI_ERRNO_ROFS : host_path_unlink_file(folder, path, size);
}

OVERLAY(path_rename,
        (int folder, const char *path, size_t size, int new_folder, const char *new_path, size_t new_size)) {
    if (is_embedded(folder, path, size) || is_embedded(new_folder, new_path, new_size)) return __WASI_ERRNO_ROFS;
    return host_path_rename(folder, path, size, new_folder, new_path, new_size);
}

OVERLAY(fd_close, (int descriptor)) {
    OpenFile *file = open_file(descriptor);
    note_closing(descriptor);
    if (!file) return host_fd_close(descriptor);
    file->node = NULL;
    return 0;
}

OVERLAY(fd_filestat_get, (int descriptor, __wasi_filestat_t *status)) {
    const OpenFile *file = open_file(descriptor);
    return file ? describe(file->node, status) : host_fd_filestat_get(descriptor, status);
}

OVERLAY(fd_fdstat_get, (int descriptor, __wasi_fdstat_t *status)) {
    const OpenFile *file = open_file(descriptor);
    if (!file) return host_fd_fdstat_get(descriptor, status);
    __wasi_rights_t all = -1, to_read = all & ~__WASI_RIGHTS_FD_WRITE;
    *status =
        (__wasi_fdstat_t){.fs_filetype = type_of(file->node), .fs_rights_base = to_read, .fs_rights_inheriting = all};
    return 0;
}

OVERLAY(fd_read, (int descriptor, const __wasi_iovec_t *buffers, size_t count, size_t *total)) {
    OpenFile *file = open_file(descriptor);
    if (!file) return host_fd_read(descriptor, buffers, count, total);
    if (!file->node->bytes) return __WASI_ERRNO_ISDIR;
    for (*total = 0; count > 0 && file->position < file->node->size; count--, buffers++) {
        size_t left = file->node->size - file->position, size = left < buffers->buf_len ? left : buffers->buf_len;
        memcpy(buffers->buf, file->node->bytes + file->position, size);
        file->position += size;
        *total += size;
    }
    return 0;
}

OVERLAY(fd_seek, (int descriptor, int64_t offset, int whence, uint64_t *position)) {
    OpenFile *file = open_file(descriptor);
    if (!file) return host_fd_seek(descriptor, offset, whence, position);
    int64_t start = whence == __WASI_WHENCE_SET ? 0 : whence == __WASI_WHENCE_CUR ? file->position : file->node->size;
    if (__builtin_add_overflow(start, offset, &offset) || offset < 0) return __WASI_ERRNO_INVAL;
    *position = file->position = offset;
    return 0;
}

/* The buffer ends in the middle of an entry if there are more. */
OVERLAY(fd_readdir, (int descriptor, char *buffer, size_t capacity, uint64_t cookie, size_t *used)) {
    const OpenFile *folder = open_file(descriptor);
    if (!folder) return host_fd_readdir(descriptor, buffer, capacity, cookie, used);
    Node parent = {.next = folder->node->first_child, .name = "..", .name_length = 2};
    Node itself = {.next = &parent, .name = ".", .name_length = 1};
    __wasi_dirent_t entry = {0};
    *used = 0;
    for (const Node *node = &itself; node && *used < capacity; node = node->next) {
        if (entry.d_next++ < cookie || (node->parent && is_dots(node->name, node->name_length, 2))) continue;
        entry.d_ino = (uintptr_t)node, entry.d_namlen = node->name_length, entry.d_type = type_of(node);
        const __wasi_ciovec_t parts[] = {{(void *)&entry, sizeof entry}, {(void *)node->name, node->name_length}};
        for (const __wasi_ciovec_t *part = parts; part < parts + 2; part++) {
            size_t size = part->buf_len < capacity - *used ? part->buf_len : capacity - *used;
            memcpy(buffer + *used, part->buf, size);
            *used += size;
        }
    }
    return 0;
}
