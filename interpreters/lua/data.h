/* Data: long stretches of bytecode that compute little, such as a constructor with thousands of records.
 *
 * Compiled, each instruction takes about a hundred bytes, which the engine must compile, and gains next to nothing: the
 * time goes to allocation and hashing. So compiled code has a whole stretch run by one slow path. */
#ifndef LUAR_DATA_H
#define LUAR_DATA_H

#include "slow.h"

/* Marks each site at which compiled code can enter data. The other sites of the data stay zero. */
void luaR_find_data(const Proto *p, Site *sites);

/* Runs from such a site up to its `data_end`. */
SlowPath luaR_run_data;

#endif
