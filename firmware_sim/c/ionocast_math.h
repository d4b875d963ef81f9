/* Fixed-point arithmetic that needs only a 32-bit multiplier: no divider, and no 64-bit product. */
#ifndef IONOCAST_MATH_H
#define IONOCAST_MATH_H

#include "ionocast.h"

/* C99 leaves both to the compiler; every compiler in use does what is asked here. */
typedef char ionocast_needs_arithmetic_shifts[(-3 >> 1) == -2 && (int32_t)0xFFFFFFFFu == -1 ? 1 : -1];

/* Where size counts, what is inlined decides the flash and the stack, and compilers choose badly. */
#if defined(__GNUC__) && defined(__OPTIMIZE_SIZE__)
#define IN_LINE inline __attribute__((always_inline))
#define OUT_OF_LINE __attribute__((noinline, unused))
#else
#define IN_LINE inline
#define OUT_OF_LINE inline
#endif

#define ONE_Q30 ((int32_t)1 << 30)
#define QUARTER_TURN_Q32 ((int32_t)1 << 30)

static IN_LINE int32_t shift_left(int32_t value, unsigned bits)
{
    return (int32_t)((uint32_t)value << bits);
}

/* Whether -limit <= value < limit. */
static IN_LINE int within(int32_t value, uint32_t limit)
{
    return (uint32_t)value + limit < 2 * limit;
}

/* a b / 2^30, up to 6 too low: the product of the low halves is left out. It is exact if either is 0 or 1. */
static IN_LINE int32_t mul_q30_in_line(int32_t a, int32_t b)
{
    int32_t a_high = a >> 16, b_high = b >> 16;
    return ((a & 0xFFFF) * b_high >> 14) + ((b & 0xFFFF) * a_high >> 14) + a_high * b_high * 4;
}

static OUT_OF_LINE int32_t mul_q30(int32_t a, int32_t b)
{
    return mul_q30_in_line(a, b);
}

/* The bottom 32 bits of the sum of one or more products. */
uint32_t ionocast_wrapping_sum(const int16_t *counts, const int32_t *values, unsigned terms);

/* floor(2^30 a / b), for a < 2 b and b < 2^31. */
int32_t ionocast_divide_q30(uint32_t a, uint32_t b);

/* Prepare a divisor from 1 to 2^30 for fraction_q30: a mantissa whose lowest five bits are a shift. */
int32_t ionocast_inverse(uint32_t divisor);

/* value / divisor, good to 3e-8, for values up to 9/8 of the divisor in size. */
static OUT_OF_LINE int32_t fraction_q30(int32_t value, int32_t inverse)
{
    return mul_q30_in_line(shift_left(value, inverse & 31), inverse);
}

/* Good to 1e-8. */
void ionocast_sincos(uint32_t turns_q32, ionocast_angle_t *angle);

/* The root of a value above 0 and at most 1, up to 2e-4 of itself too low. */
int32_t ionocast_rough_sqrt_q30(int32_t value_q30);

/* The root of a value from 1/64 to 1, and its reciprocal, good to 1e-7 of themselves. */
int32_t ionocast_sqrt_q30(int32_t value_q30, int32_t *reciprocal_q27);

/* memmove and memset, for builds that have no C library. */
void ionocast_move(void *to, const void *from, uint32_t bytes);
void ionocast_clear(void *start, uint32_t bytes);

#endif
