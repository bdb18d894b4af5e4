# shellcheck shell=sh
# The oldest standards that rufus.h supports, and more warnings than most projects ask for.
both="-O2 -Wall -Wextra -Werror -Wpedantic -Wshadow -Wconversion -Wcast-qual -Wundef"
export AS_C="$both -std=c99 -Wstrict-prototypes -Wmissing-prototypes"
export AS_CXX="$both -std=c++11"
