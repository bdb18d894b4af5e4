/* A declared frame whose values have a word for the tag, as in QuickJS on 64-bit machines. */
#include "machine.h"

#include "exits.h"

enum { INT, FLOAT = -300 };

typedef int32_t Tag;

#include "tag_member.h"
