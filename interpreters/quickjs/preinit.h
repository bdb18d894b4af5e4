/* Runs a script's top level in the build, and what it leaves to be called afterwards. */
#ifndef QUICKJS_PREINIT_H
#define QUICKJS_PREINIT_H

#include "front/front.h"

/* Takes a value. Runs the pending jobs, and for a promise also timers, until that gives its value or throws. */
JSValue await_value(JSContext *ctx, JSValue value);

/* In a component: prints the rejections that nothing has handled, and forgets them. */
void report_rejections(JSContext *ctx);

/* Gives the exports of a module, or the globals of a script. If there is an `adapter`, that is the text of a module
 * whose default export takes them and gives the final ones. */
JSValue run_top_level(Program *program, const char *adapter);

/* Takes the exports, and gives the function to run: the default export, or `main`. */
JSValue find_main(JSContext *ctx, JSValue exports);

/* Calls that with the arguments, and runs jobs and timers until none is left. Returns the exit status. */
int run_main(Program *program, JSValue main, int argc, char **argv);

#endif
