/* A declared frame whose values are NaN-boxed, as in SpiderMonkey. */
#include "machine.h"

#include "exits.h"

#define INT_TAG 0xffffff81u

typedef union __attribute__((may_alias)) {
    double number;
    uint64_t bits;
} Value;

INLINE uint64_t bits_of(double number) { return (Value){.number = number}.bits; }
INLINE int is_int(const Value *v) { return v->bits >> 32 == INT_TAG; }
INLINE int32_t int_of(const Value *v) { return (int32_t)v->bits; }
INLINE double float_of(const Value *v) { return v->number; }
INLINE void set_int(Value *v, int32_t integer) { v->bits = (uint64_t)INT_TAG << 32 | (uint32_t)integer; }
INLINE void set_float(Value *v, double number) { v->number = number; }
INLINE void copy(Value *to, const Value *from) { to->bits = from->bits; }

#define DECLARE_TAG() rufus_tag(sizeof(Value), 32, 32, INT_TAG, UINT32_MAX)
#include "tagged.h"
