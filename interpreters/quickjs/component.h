#ifndef QUICKJS_COMPONENT_H
#define QUICKJS_COMPONENT_H

#include <quickjs.h>

/* Makes this the context that implements the world, and defines the imports there. `resume` starts an instance. */
void component_attach(JSContext *ctx, void (*resume)(void));

/* Takes the script's exports. Prints those that are missing, and then gives false. */
bool component_bind(JSValue exports);

#endif
