/* What one source adds to an answer: its weight in a hand-over, its terms and its variance. */
#include "ionocast_private.h"

int32_t ionocast_fade_q30(int32_t elapsed_ms, uint32_t handover_s, int32_t inverse_handover)
{
    int32_t x_q30;

    if (elapsed_ms >= (int32_t)handover_s * 1000) {
        return ONE_Q30;
    }
    x_q30 = fraction_q30(elapsed_ms, inverse_handover);
    return 2 * mul_q30(mul_q30(x_q30, x_q30), ONE_Q30 / 2 * 3 - x_q30);
}

void ionocast_add_terms(ionocast_query_t *query, const ionocast_place_t *place, const uint16_t *counts,
                        unsigned shape, int32_t time_q30, int32_t weight_q30)
{
    int32_t values[MAX_TERMS], *value = values, x_q30 = place->x_q30, y_q30 = place->y_q30;
    unsigned degree = SHAPE_DEGREE(shape), spatial = SHAPE_SPATIAL(shape), terms;

    for (*value++ = ONE_Q30; degree; degree--, value++) {
        *value = mul_q30(value[-1], time_q30);
    }
    if (spatial >= 1) {
        *value++ = x_q30;
        *value++ = y_q30;
    }
    if (spatial >= 2) {
        *value++ = mul_q30(x_q30, time_q30);
        *value++ = mul_q30(y_q30, time_q30);
    }
    if (spatial >= 3) {
        *value++ = mul_q30(x_q30, x_q30);
        *value++ = mul_q30(x_q30, y_q30);
        *value++ = mul_q30(y_q30, y_q30);
    }
    terms = (unsigned)(value - values);
    while (value > values) { /* from Q30 to Q20 */
        value--;
        *value = (*value + 512) >> 10;
    }
    query->stec_tecu_q16 += mul_q30(
        ionocast_sum_terms(query, (const int16_t *)counts, values, terms, SHAPE_STEP(shape)), weight_q30);
}

static int32_t sigma_tecu_q20(unsigned code)
{
    static const uint16_t quarter_octaves[4] = {32768, 38968, 46341, 55109};

    return (int32_t)quarter_octaves[code & 3] << (code >> 2);
}

void ionocast_add_variance(ionocast_query_t *query, const ionocast_sigmas_t *sigmas, int32_t weight_q30)
{
    int32_t age_ms = sigmas->age_ms;
    int32_t age_q24 = age_ms * 28 - (age_ms >> 5) - (age_ms >> 7); /* in units of 600 s */
    int32_t own_q13 = sigma_tecu_q20(sigmas->own) >> 7;
    int32_t edge_q13 = mul_q30(sigma_tecu_q20(sigmas->edge_growth >> 6), sigmas->outward_q30) >> 7;
    int32_t growth_q13 = mul_q30(sigma_tecu_q20(sigmas->edge_growth & 63), age_q24) >> 1;
    int32_t own, vertical;

    /* Sigmas span 21 bits, so the sums share an exponent that keeps each square within 28. */
    edge_q13 = edge_q13 < 0 ? 0 : edge_q13;
    while ((own_q13 | edge_q13 | growth_q13) >> query->variance_shift >> 14) {
        query->variance_shift++;
        query->slant_variance_q26 >>= 2;
        query->vertical_variance_q26 >>= 2;
    }
    own_q13 >>= query->variance_shift;
    edge_q13 >>= query->variance_shift;
    growth_q13 >>= query->variance_shift;
    own = own_q13 * own_q13;
    vertical = edge_q13 * edge_q13 + growth_q13 * growth_q13;
    if (sigmas->own_is_vertical) {
        vertical += own;
    } else {
        query->slant_variance_q26 += mul_q30(own, weight_q30);
    }
    query->vertical_variance_q26 += mul_q30(vertical, weight_q30);
}
