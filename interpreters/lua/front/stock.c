/* lua-stock.wasm and lua-native: Lua as it is published. */
#include "front.h"

int main(int argc, char **argv) { return front_run(front_open(), argc, argv); }
