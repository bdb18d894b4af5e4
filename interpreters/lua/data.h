/* Data: long stretches of straight bytecode that run once or compute little, such as a constructor of thousands of records.
 *
 * Compiled, each instruction takes about a hundred bytes, which the engine must compile, and gains next to nothing: the
 * time goes to allocation and hashing. So compiled code has a whole stretch interpreted, by one slow path. */
#ifndef LUAR_DATA_H
#define LUAR_DATA_H

#include "slow.h"

/* A script or a module is called once. Of any other function, nothing is known. */
typedef enum { CALLED_ONCE, CALLED_ANY_TIMES } Calls;

/* Marks each site at which compiled code can enter data. The other sites of the data stay zero. */
void luaR_find_data(lua_State *L, const Proto *p, Calls calls, Site *sites);

/* Runs from such a site up to its `data_end`. */
SlowPath luaR_run_data;

#endif
