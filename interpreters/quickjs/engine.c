/* QuickJS with a compiler. It is one translation unit, since the compiler works on what quickjs.c keeps static.
 * docs/quickjs.md has the design. Each file uses only those above it. */
#include "engine/hooks.h"

#include <quickjs.c>

/* The runtime. */
#include "engine/realm.h"
#include "engine/heap.h"
#include "engine/caches.h"
#include "engine/steps.h"
#include "engine/strings.h"
#include "engine/properties.h"
#include "engine/elements.h"
#include "engine/objects.h"
#include "engine/regexps.h"
#include "engine/entries.h"
#include "engine/regexp_builtins.h"
#include "engine/builtins.h"
#include "engine/iteration.h"

/* What rufus specializes. */
#include "compiled/run.h"
#include "compiled/variables.h"
#include "compiled/operators.h"
#include "compiled/fields.h"
#include "compiled/inline_builtins.h"
#include "compiled/calls.h"
#include "compiled/control.h"
#include "compiled/shortcuts.h"
#include "compiled/prologue.h"

/* From bytecode to a unit. */
#include "plan/planner.h"
#include "plan/decode.h"
#include "plan/placement.h"
#include "plan/loans.h"
#include "plan/exits.h"
#include "plan/guesses.h"
#include "plan/layout.h"

#include "engine/imports.h"
#include "engine/requests.h"
#include "engine/tiering.h"
#include "engine/lifetime.h"
