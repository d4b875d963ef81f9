/* What one source adds to an answer: its weight in a hand-over, its terms and its variance. */
#include "ionocast_private.h"

#define LEAST_STEC_Q16 (-((int32_t)50 << 16))

int32_t ionocast_fade_q30(int32_t weight_q30, int32_t elapsed_ms, int32_t inverse_handover)
{
    int32_t x_q30 = fraction_q30(elapsed_ms, inverse_handover);

    return mul_q30(weight_q30, 2 * mul_q30(mul_q30(x_q30, x_q30), ONE_Q30 / 2 * 3 - x_q30));
}

/* A coarse pass over the large counts gives the top of a sum. What it misses must fit 31 bits: under 2^25 for
 * each large count, and 2^20 times its size for each of the others. */
int32_t ionocast_unwrap(const int16_t *counts, const int32_t *values_q20, uint32_t wrapped_q20,
                        unsigned large_and_step)
{
    const int16_t *end = counts + (large_and_step >> 3);
    unsigned step = large_and_step & 7;
    int32_t top_q10 = 0, rest_q20;

    do {
        top_q10 += *counts++ * (*values_q20++ >> 10);
    } while (counts != end);
    rest_q20 = (int32_t)(wrapped_q20 - ((uint32_t)top_q10 << 10));
    top_q10 += rest_q20 >> 10;
    if (!within(top_q10, (uint32_t)SUM_LIMIT_Q16 << 1 >> step)) {
        return IMPLAUSIBLE_SUM;
    }
    return (shift_left(top_q10, step) + ((rest_q20 & 1023) >> (10 - step))) >> 1;
}

static IN_LINE int32_t to_q20(int32_t value_q30)
{
    return ((value_q30 >> 9) + 1) >> 1;
}

int32_t ionocast_terms(const ionocast_place_t *place, const uint16_t *counts, unsigned shape, int32_t time_q30)
{
    int32_t values_q20[MAX_TERMS], *value = values_q20, power_q30 = time_q30;
    unsigned degree = SHAPE_DEGREE(shape), terms;

    *value++ = to_q20(ONE_Q30);
    while (degree) {
        *value++ = to_q20(power_q30);
        if (--degree) {
            power_q30 = mul_q30(power_q30, time_q30);
        }
    }
    if (SHAPE_SPATIAL(shape)) {
        int32_t x_q30 = place->x_q30, y_q30 = place->y_q30;

        *value++ = to_q20(x_q30);
        *value++ = to_q20(y_q30);
        if (SHAPE_SPATIAL(shape) >= 2) {
            *value++ = to_q20(mul_q30(x_q30, time_q30));
            *value++ = to_q20(mul_q30(y_q30, time_q30));
        }
        if (SHAPE_SPATIAL(shape) == 3) {
            *value++ = to_q20(mul_q30(x_q30, x_q30));
            *value++ = to_q20(mul_q30(x_q30, y_q30));
            *value++ = to_q20(mul_q30(y_q30, y_q30));
        }
    }
    terms = (unsigned)(value - values_q20);
    return sum_terms((const int16_t *)counts, values_q20, terms, terms, SHAPE_STEP(shape));
}

/* The floor is put under each source: under their mean it would put a kink in a hand-over. */
void ionocast_add_value(ionocast_query_t *query, int32_t weight_q30, int32_t stec_tecu_q16)
{
    if (stec_tecu_q16 < LEAST_STEC_Q16 || stec_tecu_q16 > MOST_STEC_Q16) {
        query->implausible = 1;
    } else if (stec_tecu_q16 > 0) {
        query->stec_tecu_q16 += mul_q30(stec_tecu_q16, weight_q30);
    }
}

/* The sigma of a code, times a factor of at most 52. */
static IN_LINE uint32_t sigma_tecu_q13(unsigned code, uint32_t factor_q13)
{
    static const uint16_t quarter_octaves_q12[4] = {4096, 4871, 5793, 6889};

    return quarter_octaves_q12[code & 3] * factor_q13 >> (17 - (code >> 2 & 15));
}

void ionocast_add_variance(ionocast_query_t *query, const ionocast_source_t *source, unsigned own_sigma,
                           unsigned edge_growth)
{
    uint32_t own_q13 = sigma_tecu_q13(own_sigma, 8192);
    uint32_t edge_q13 = sigma_tecu_q13(edge_growth >> 6, (uint32_t)source->place->outward_q15 >> 2);
    uint32_t growth_q13 = sigma_tecu_q13(edge_growth, ((uint32_t)source->age_ms >> 5) * 1790 >> 12); /* / 600 s */
    uint32_t own_q26, vertical_q26;
    unsigned shift = query->variance_shift;

    /* Sigmas span 21 bits, so the sums share an exponent that keeps each square within 28. */
    for (; (own_q13 | edge_q13 | growth_q13) >> shift >> 14; query->variance_shift = (uint8_t)++shift) {
        query->slant_variance_q26 >>= 2;
        query->vertical_variance_q26 >>= 2;
    }
    own_q26 = (own_q13 >> shift) * (own_q13 >> shift);
    vertical_q26 = (edge_q13 >> shift) * (edge_q13 >> shift) + (growth_q13 >> shift) * (growth_q13 >> shift);
    if (own_sigma & VERTICAL_SIGMA) {
        vertical_q26 += own_q26;
    } else {
        query->slant_variance_q26 += mul_q30((int32_t)own_q26, source->weight_q30);
    }
    query->vertical_variance_q26 += mul_q30((int32_t)vertical_q26, source->weight_q30);
}
