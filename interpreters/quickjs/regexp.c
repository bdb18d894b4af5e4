/* QuickJS's regular expressions with a compiler: see regexp/patterns.h. Each file uses only those above it. */
#include "inline.h"
#include "regexp/patterns.h"
#include "regexp/plan.h"
#include "rufus.h"

#include <libregexp.c>

#include "regexp/matchers.h"
#include "regexp/planner.h"
#include "regexp/table.h"
