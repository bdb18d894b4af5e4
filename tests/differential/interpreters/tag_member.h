/* Values whose tag is a member beside the payload. A shape defines the type `Tag`, `INT` and `FLOAT`. */

typedef struct __attribute__((may_alias)) {
    union {
        int32_t integer;
        double number;
        uint64_t bits;
    };
    Tag tag;
} Value;

INLINE uint64_t bits_of(double number) { return (Value){.number = number}.bits; }
INLINE int is_int(const Value *v) { return v->tag == INT; }
INLINE int32_t int_of(const Value *v) { return v->integer; }
INLINE double float_of(const Value *v) { return v->number; }
INLINE void set_int(Value *v, int32_t integer) { v->integer = integer, v->tag = INT; }
INLINE void set_float(Value *v, double number) { v->number = number, v->tag = FLOAT; }
INLINE void copy(Value *to, const Value *from) { to->bits = from->bits, to->tag = from->tag; }

#define DECLARE_TAG() RUFUS_TAG_MEMBER(Value, tag)
#include "tagged.h"
