/* A Kalman filter in UD form, after Bierman, Factorization Methods for Discrete Sequential Estimation (1977).
 * Variances here span twelve powers of ten, which a plain covariance matrix of floats cannot hold. */
#include "ionocast_position_private.h"

#define COLUMN(ud, state) ((ud)->u + (state) * ((state) - 1) / 2)

/* Of a measurement's variance, the least that is believed to be left in its residual. Less is rounding. */
static const float LEAST_REDUNDANCY = 1e-5f;

float ionocast_sum_of(const ionocast_sum_t *sum, const float *x)
{
    float total = 0;
    for (int term = 0; term < sum->terms; term++) total += sum->weight[term] * x[sum->state[term]];
    return total;
}

/* Adds variance times v v' to the first `count` states (Agee and Turner). It uses up v. */
static IONOCAST_WIDE void add_outer(ionocast_ud_t *ud, int count, float *restrict v, float variance)
{
    for (int j = count - 1; j >= 0 && variance > 0; j--) {
        float *restrict column = COLUMN(ud, j), along = v[j], d = ud->d[j] + variance * along * along;
        if (along == 0 || d < 1e-30f) continue;
        float share = variance / d, gain = share * along;
        variance = share * ud->d[j];
        ud->d[j] = d;
        for (int i = 0; i < j; i++) {
            v[i] -= along * column[i];
            column[i] += gain * v[i];
        }
    }
}

int ionocast_ud_append(ionocast_ud_t *ud, float variance)
{
    int state = ud->states++;
    memset(COLUMN(ud, state), 0, (size_t)state * sizeof *ud->u);
    ud->x[state] = ud->shadow[state] = 0;
    ud->d[state] = variance;
    return state;
}

void ionocast_ud_remove(ionocast_ud_t *ud, int state)
{
    ionocast_ud_decay(ud, state, 0, 0);
    for (int j = state; j < ud->states - 1; j++) {
        float *to = COLUMN(ud, j), *from = COLUMN(ud, j + 1);
        memmove(to, from, (size_t)state * sizeof *to);
        memmove(to + state, from + state + 1, (size_t)(j - state) * sizeof *to);
        ud->x[j] = ud->x[j + 1];
        ud->shadow[j] = ud->shadow[j + 1];
        ud->d[j] = ud->d[j + 1];
    }
    ud->states--;
}

void ionocast_ud_restart(ionocast_ud_t *ud, int count, float variance)
{
    for (int j = 0; j < ud->states; j++) memset(COLUMN(ud, j), 0, (size_t)(j < count ? j : count) * sizeof *ud->u);
    for (int j = 0; j < count; j++) {
        ud->x[j] = ud->shadow[j] = 0;
        ud->d[j] = variance;
    }
}

void ionocast_ud_decay(ionocast_ud_t *ud, int state, float kept, float noise)
{
    float v[IONOCAST_STATES], *column = COLUMN(ud, state), was = ud->d[state], d = kept * kept * was + noise;
    float scale = d > 0 ? kept * was / d : 0;

    ud->x[state] *= kept;
    ud->shadow[state] *= kept;
    ud->d[state] = d;
    if (kept != 1)
        for (int j = state + 1; j < ud->states; j++) COLUMN(ud, j)[state] *= kept;
    for (int i = 0; i < state; i++) {
        v[i] = column[i];
        column[i] *= scale;
    }
    add_outer(ud, state, v, d > 0 ? was * noise / d : was);
}

void ionocast_ud_factors(const ionocast_ud_t *ud, const ionocast_sum_t *sum, float *restrict factors)
{
    memset(factors, 0, (size_t)ud->states * sizeof *factors);
    for (int term = 0; term < sum->terms; term++) {
        int state = sum->state[term];
        float weight = sum->weight[term];
        const float *entry = COLUMN(ud, state + 1) + state;
        factors[state] += weight;
        for (int j = state + 1; j < ud->states; entry += j++) factors[j] += weight * *entry;
    }
}

float ionocast_ud_inner(const ionocast_ud_t *ud, const float *factors, const float *others)
{
    float total = 0;
    for (int j = 0; j < ud->states; j++) total += ud->d[j] * factors[j] * others[j];
    return total;
}

float ionocast_ud_variance(const ionocast_ud_t *ud, const ionocast_sum_t *sum)
{
    float factors[IONOCAST_STATES];
    ionocast_ud_factors(ud, sum, factors);
    return ionocast_ud_inner(ud, factors, factors);
}

IONOCAST_WIDE void ionocast_ud_measure(ionocast_ud_t *ud, const ionocast_measurement_t *measurement)
{
    float factors[IONOCAST_STATES], gain[IONOCAST_STATES], variance = measurement->variance, inverse = 1 / variance;
    float surprise = measurement->value - ionocast_sum_of(&measurement->sum, ud->x);
    float shadow = measurement->shadow - ionocast_sum_of(&measurement->sum, ud->shadow);

    ionocast_ud_factors(ud, &measurement->sum, factors);
    for (int j = 0; j < ud->states; j++) {
        float *restrict column = COLUMN(ud, j), along = gain[j] = ud->d[j] * factors[j];
        if (factors[j] == 0) continue;
        float before = variance, pull = -factors[j] * inverse;
        variance += along * factors[j];
        inverse = 1 / variance;
        ud->d[j] *= before * inverse;
        for (int i = 0; i < j; i++) {
            float entry = column[i];
            column[i] = entry + pull * gain[i];
            gain[i] += along * entry;
        }
    }
    ud->score += shadow * surprise * inverse;
    ud->information += shadow * shadow * inverse;
    for (int j = 0; j < ud->states; j++) {
        ud->x[j] += gain[j] * (surprise * inverse);
        ud->shadow[j] += gain[j] * (shadow * inverse);
    }
}

/* A bias b in the measurement has moved the states by its gain K times b. So the truth lies along the state's
 * own axis less K, as far as the residual says that b is. */
void ionocast_ud_loosen(ionocast_ud_t *ud, const ionocast_measurement_t *measurement, int state, float variance)
{
    float v[IONOCAST_STATES], weight = 1 / measurement->variance;
    float residual = weight * (measurement->value - ionocast_sum_of(&measurement->sum, ud->x));
    float shadow = weight * (measurement->shadow - ionocast_sum_of(&measurement->sum, ud->shadow));

    ionocast_ud_factors(ud, &measurement->sum, v);
    float redundancy = larger(1 - weight * ionocast_ud_inner(ud, v, v), LEAST_REDUNDANCY);
    float left = 1 / (1 / variance + weight * redundancy);
    for (int j = 0; j < ud->states; j++) {
        const float *column = COLUMN(ud, j);
        v[j] *= -weight * ud->d[j];
        for (int i = 0; i < j; i++) v[i] += column[i] * v[j];
    }
    v[state] += 1;
    for (int j = 0; j < ud->states; j++) {
        ud->x[j] += v[j] * (residual * left);
        ud->shadow[j] += v[j] * (shadow * left);
    }
    ud->score -= shadow * residual * left;
    ud->information = larger(ud->information - shadow * shadow * left, 0);
    add_outer(ud, ud->states, v, left);
}

void ionocast_ud_free_shadow(ionocast_ud_t *ud, int state, float variance)
{
    float *v = ud->shadow, left = 1 / (1 / variance + ud->information);

    for (int j = 0; j < ud->states; j++) {
        v[j] = (float)(j == state) - v[j];
        ud->x[j] += v[j] * (ud->score * left);
    }
    add_outer(ud, ud->states, v, left);
    memset(ud->shadow, 0, sizeof ud->shadow);
    ud->score = ud->information = 0;
}
