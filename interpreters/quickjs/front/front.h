/* The command line and the host's objects, which quickjs.wasm and quickjs-stock.wasm share. */
#ifndef QUICKJS_FRONT_H
#define QUICKJS_FRONT_H

#include <quickjs.h>

/* A file that has been parsed and has not run. */
typedef struct File {
    struct File *next;
    char *path;
    JSValue code; /* A script's bytecode, or a module. */
} File;

typedef struct {
    JSContext *ctx;
    File *files; /* The first is the one to run. */
} Program;

/* Of the hash tables. With fixed ones, a program compiles to the same bytes each time. */
typedef enum { RANDOM_SEEDS, FIXED_SEEDS } Seeds;

/* `prepare` may be NULL. It gets the context before any JavaScript has run. */
Program *front_open(Seeds seeds, void (*prepare)(JSContext *ctx));

/* Parses a file and all that it imports. Prints any error, and then returns false. */
bool front_load(Program *program, const char *path);

/* Runs the first file, and then jobs and timers until none is left. Returns the exit status. */
int front_run(Program *program, int argc, char **argv);

/* The parts of that: setting `scriptArgs`, and all that comes once the program has given its `result`. */
void front_set_arguments(Program *program, int argc, char **argv);
int front_finish(Program *program, JSValue result, bool is_awaited);

/* Frees everything. In a build with assertions, that aborts if anything has leaked. */
void front_close(Program *program);

int front_usage(void);

/* The parts of the front end. */
extern const JSMallocFunctions front_allocator;
void front_add_loader(Program *program);
void front_add_streams(JSContext *ctx, JSValue global);
void front_add_text_codecs(JSContext *ctx, JSValue global);

#endif
