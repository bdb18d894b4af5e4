/* Exact conversions between floats and decimals, by integer arithmetic. */
#include "numbers.h"

#include <math.h>
#include <stddef.h>

#include "inline.h"

enum { MAX_DECIMALS = 19, MAX_DIGITS = 17, EXACT_DIGITS = 15 };

static const uint64_t POWERS[MAX_DECIMALS + 1] = {
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19};

/* Writes `scaled` with a point before its last `decimals` digits. */
INLINE int write_scaled(char *to, int is_negative, uint64_t scaled, int decimals) {
    int digits = decimals + 1;
    while (digits <= MAX_DECIMALS && scaled >= POWERS[digits]) digits++;
    int length = is_negative + digits + (decimals > 0);
    char *at = to + length;
    *to = '-', *at = '\0';
    for (int n = 0; n < digits; n++, scaled /= 10) {
        if (decimals && n == decimals) *--at = '.';
        *--at = '0' + scaled % 10;
    }
    return length;
}

int luaR_write_integer(char *to, int64_t number) {
    return write_scaled(to, number < 0, number < 0 ? -(uint64_t)number : (uint64_t)number, 0);
}

/* The magnitude times 10 to the `decimals`, rounded to even. It is 0 or from 2^-60 to 2^52, and the result fits. */
static uint64_t scale(double magnitude, int decimals) {
    if (magnitude == 0) return 0;
    union { double number; uint64_t bits; } view = {magnitude};
    int shift = 1075 - (view.bits >> 52);
    __uint128_t product = (__uint128_t)((view.bits << 12 >> 12) | 1ull << 52) * POWERS[decimals];
    uint64_t is_odd = product >> shift & 1;
    return (product + ((__uint128_t)1 << (shift - 1)) - 1 + is_odd) >> shift;
}

int luaR_write_fixed(char *to, double number, int decimals) {
    double magnitude = fabs(number);
    if (decimals > MAX_DECIMALS || !(magnitude < 0x1p52 && magnitude * POWERS[decimals] < 1e18)) return 0;
    if (magnitude != 0 && magnitude < 0x1p-60) return 0;
    return write_scaled(to, signbit(number) != 0, scale(magnitude, decimals), decimals);
}

/* The exponent of the first digit, from 0.0001 on. Each of these floats is the first one above its decimal. */
static int exponent_of(double magnitude) {
    if (magnitude < 1) return -1 - (magnitude < 0.1) - (magnitude < 0.01) - (magnitude < 0.001);
    int exponent = 0;
    while ((uint64_t)magnitude >= POWERS[exponent + 1]) exponent++;
    return exponent;
}

int luaR_write_general(char *to, double number, int digits) {
    double magnitude = fabs(number);
    if (digits < 1 || digits > MAX_DIGITS || !(magnitude < 0x1p52) || (magnitude != 0 && magnitude < 0.0001)) return 0;
    int decimals = magnitude == 0 ? 0 : digits - 1 - exponent_of(magnitude);
    if (decimals < 0 || decimals > MAX_DECIMALS) return 0;
    uint64_t scaled = scale(magnitude, decimals);
    if (!decimals && scaled == POWERS[digits]) return 0;
    for (; decimals >= 4 && scaled % 10000 == 0; decimals -= 4) scaled /= 10000;
    for (; decimals && scaled % 10 == 0; decimals--) scaled /= 10;
    return write_scaled(to, signbit(number) != 0, scaled, decimals);
}

/* The digits and the power of ten are both exact as floats, so one division rounds as `strtod` does (Clinger). */
const char *luaR_read_decimal(const char *text, double *number) {
    const char *point = NULL, *at = text + (*text == '-');
    int64_t scaled = 0;
    int digits = 0;
    for (; *at; at++) {
        if (*at == '.' && !point) point = at;
        else if (*at >= '0' && *at <= '9' && digits++ < EXACT_DIGITS) scaled = 10 * scaled + (*at - '0');
        else return NULL;
    }
    if (!digits) return NULL;
    double magnitude = (double)scaled / (int64_t)POWERS[point ? at - point - 1 : 0];
    *number = *text == '-' ? -magnitude : magnitude;
    return at;
}
