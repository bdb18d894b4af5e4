/* The script's functions for the world's exports, once `wit_bind_exports` has found them. */
#ifndef WIT_EXPORTS_H
#define WIT_EXPORTS_H

#include <stdint.h>

/* Both are kept values. The owner is the class or the interface. */
typedef struct {
    uint32_t function, owner;
} Binding;

/* In the order of the world's exports. */
extern Binding *wit_bindings;

#endif
