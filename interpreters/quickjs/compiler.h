/* What engine.c adds to the API of QuickJS. It serves one context, in one runtime with no interrupt handler. */
#ifndef QUICKJS_COMPILER_H
#define QUICKJS_COMPILER_H

#include <quickjs.h>

/* Comes before any JavaScript runs. */
void compiler_attach(JSContext *ctx);

/* Lets go of everything, so that the runtime can be freed. */
void compiler_detach(void);

/* Whether each module that has been parsed finds the names that it imports. If not, there is an exception. */
bool compiler_check_imports(void);

/* Asks rufus for all functions and regular expressions that have been parsed, and for those that a profile names. */
void compiler_request_all(void);

/* Under a host that compiles while the program runs, asks for code as it gets hot. */
void compiler_start_tiering(void);

/* Gives a run of a snapshot its own random numbers and clock. */
void compiler_refresh(void);

#endif
