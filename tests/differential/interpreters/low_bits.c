/* A declared frame whose values are integers if their lowest bit is set, as in OCaml. A float has lost that bit. */
#include "machine.h"

#include "exits.h"

typedef union __attribute__((may_alias)) {
    double number;
    uint64_t bits;
} Value;

INLINE uint64_t bits_of(double number) { return (Value){.number = number}.bits; }
INLINE int is_int(const Value *v) { return v->bits & 1; }
INLINE int32_t int_of(const Value *v) { return (int32_t)(v->bits >> 1); }
INLINE double float_of(const Value *v) { return v->number; }
INLINE void set_int(Value *v, int32_t integer) { v->bits = (uint64_t)integer << 1 | 1; }
INLINE void set_float(Value *v, double number) { v->bits = bits_of(number) & ~(uint64_t)1; }
INLINE void copy(Value *to, const Value *from) { to->bits = from->bits; }

#define DECLARE_TAG() rufus_tag(sizeof(Value), 0, 1, 0, 1)
#include "tagged.h"
