/* A declared frame whose values have a tag byte, as in Lua. */
#include "machine.h"

#include "exits.h"

enum { INT, FLOAT = 19 };

typedef uint8_t Tag;

#include "tag_member.h"
