/* Baarda's w-test on each measurement, and what an error that passes it could do to the position. */
#include "ionocast_position_private.h"

static const float CODE_LIMIT_SIGMAS = 3.5f;
static const float PHASE_LIMIT_SIGMAS = 4;
static const float TAG_LIMIT_SIGMAS = 4;
static const float TAG_MS = 50;
static const float LEAST_TAG_MS = 0.5f; /* a smaller error explains as little as the orbits' own */
static const float SLIP_ODDS = 1.05f;   /* where a slip and a wrong code explain as much, the slip is blamed */
/* In squared sigmas. Measurements that explain an outlier so nearly as well as the best are all under suspicion. */
static const float AS_LIKELY = 9;
static const float EXCUSE_FACTOR = 10; /* times an outlier's square, so that little of it stays behind */
static const float LEAST_REDUNDANCY = 1e-4f; /* less is lost in a float's rounding */
#define FEW_SPARE 3
#define PHASE_UNKNOWNS 4 /* a position and a clock */

/* An error that is this many sigmas beyond its estimate would have shown. It may take the fix to five sigma. */
static const float HIDDEN_SIGMAS = 2.5f;
static const float PROMISED_SIGMAS = 5;
static const float LONGEST_REFLECTION_M = 100;

typedef struct {
    float sigmas, error_m;
} verdict_t;

static verdict_t judged(const ionocast_position_t *engine, const ionocast_sight_t *sight, int is_phase)
{
    ionocast_measurement_t measurement = ionocast_measurement(engine, sight, is_phase);
    float residual_m = measurement.value - ionocast_sum_of(&measurement.sum, engine->ud.x);
    float redundancy = 1 - ionocast_ud_variance(&engine->ud, &measurement.sum) / measurement.variance;

    redundancy = larger(redundancy, LEAST_REDUNDANCY);
    float sigmas = fabsf(residual_m) / sqrtf(measurement.variance * redundancy);
    if (sigmas <= (is_phase ? PHASE_LIMIT_SIGMAS : CODE_LIMIT_SIGMAS)) sigmas = 0;
    return (verdict_t){sigmas * (is_phase ? SLIP_ODDS : 1), residual_m / redundancy};
}

/* An outlier may last: in phase it is a slip, and in code a reflection. So a state is loosened to take it up. */
static void excuse(ionocast_position_t *engine, ionocast_sight_t *sight, int is_phase, float error_m2)
{
    ionocast_measurement_t measurement = ionocast_measurement(engine, sight, is_phase);
    int state = sight->channel->state[is_phase ? AMBIGUITY : MULTIPATH];

    ionocast_ud_loosen(&engine->ud, &measurement, state, EXCUSE_FACTOR * error_m2);
}

/* Among few satellites the codes may not tell which of them is wrong. Each could be so for a long time. */
static void doubt(ionocast_position_t *engine, ionocast_sight_t *sight, float error_m2)
{
    ionocast_measurement_t measurement = ionocast_measurement(engine, sight, 0);
    ionocast_channel_t *channel = sight->channel;

    ionocast_ud_loosen(&engine->ud, &measurement, channel->state[LASTING], error_m2);
    channel->lasting_prior_m2 += error_m2;
    channel->doubted_m2 += error_m2;
}

static int is_suspect(verdict_t verdict, verdict_t worst)
{
    return verdict.sigmas > 0 && squared(verdict.sigmas) >= squared(worst.sigmas) * 0.99f - AS_LIKELY;
}

/* Time tags that are off the ranges move each range by its rate. */
static int blame_tags(ionocast_position_t *engine, float rival_sigmas)
{
    ionocast_ud_t *ud = &engine->ud;
    float information = ud->information + 1 / squared(TAG_MS), sigmas = fabsf(ud->score) / sqrtf(information);

    if (engine->tags_are_off || sigmas < larger(TAG_LIMIT_SIGMAS, rival_sigmas) ||
        fabsf(ud->score) < LEAST_TAG_MS * information)
        return 0;
    ionocast_ud_free_shadow(ud, TIME_TAG, squared(TAG_MS));
    return engine->tags_are_off = 1;
}

int ionocast_excuse_outliers(ionocast_position_t *engine, int spare)
{
    verdict_t verdicts[IONOCAST_CHANNELS][2];
    int spare_phases = -PHASE_UNKNOWNS, excused[2] = {0, 0};

    EACH_SIGHT(sight, engine) spare_phases += !isnan(sight->phase_m);
    for (int round = 0; round <= engine->count + 2; round++) {
        verdict_t worst = {0, 0};
        int worst_is_phase = 0;
        for (int at = 0; at < engine->count; at++)
            for (int is_phase = 0; is_phase < 2; is_phase++) {
                verdict_t *verdict = &verdicts[at][is_phase];
                *verdict = is_phase && isnan(engine->sights[at].phase_m)
                               ? (verdict_t){0, 0}
                               : judged(engine, &engine->sights[at], is_phase);
                if (isnan(verdict->sigmas)) return 0;
                if (verdict->sigmas > worst.sigmas) worst = *verdict, worst_is_phase = is_phase;
            }
        if (blame_tags(engine, worst.sigmas)) continue;
        if (worst.sigmas == 0) return 1;

        /* Where many slip at once, the rest may only happen to agree. Where most codes seem wrong, it is rather the
         * phases that have gone astray together. */
        int count = ++excused[worst_is_phase];
        int is_crowded = worst_is_phase ? count > 1 && 2 * count >= spare_phases : 2 * count > engine->count;
        int codes = 0;
        for (int at = 0; at < engine->count; at++) codes += is_suspect(verdicts[at][0], worst);
        int is_undecided = codes > 1 && spare <= FEW_SPARE;
        for (int at = 0; at < engine->count; at++)
            for (int is_phase = 0; is_phase < 2; is_phase++) {
                const verdict_t *verdict = &verdicts[at][is_phase];
                if (is_suspect(*verdict, worst) && is_undecided && !is_phase)
                    doubt(engine, &engine->sights[at], squared(verdict->error_m));
                else if (is_suspect(*verdict, worst))
                    excuse(engine, &engine->sights[at], is_phase, squared(verdict->error_m));
                else if (is_phase && is_crowded && !isnan(engine->sights[at].phase_m))
                    excuse(engine, &engine->sights[at], 1, squared(worst.error_m) / EXCUSE_FACTOR);
            }
    }
    return 0;
}

/* With one satellite to spare, an error fits any of them, and the filter may blame the wrong one. The codes
 * alone bound it, as in RAIM (Brown 1992). */
static float snapshot_m2(ionocast_position_t *engine)
{
    ionocast_fit_row_t rows[IONOCAST_CHANNELS], tried[IONOCAST_CHANNELS];
    float harm[3], cofactors[3][3], most_m2 = 0;

    EACH_SIGHT(sight, engine) {
        ionocast_sum_t sum = ionocast_range_sum(engine, sight);
        rows[sight - engine->sights] =
            ionocast_fit_row(sight, sight->code_m - ionocast_sum_of(&sum, engine->ud.x),
                             1 / (sight->code_m2 + squared(sight->correction.sigma_m)));
    }
    for (int at = 0; at < engine->count; at++) {
        memcpy(tried, rows, sizeof rows);
        ionocast_fit(tried, engine->count, harm, cofactors);
        float shown_m = fabsf(tried[at].value);
        for (int other = 0; other < engine->count; other++)
            tried[other] = rows[other], tried[other].value = (float)(other == at);
        if (ionocast_fit(tried, engine->count, harm, cofactors) < 0) return INFINITY;
        float share = larger(tried[at].value, sqrtf(LEAST_REDUNDANCY)); /* of an error, which shows */
        float hidden_m = smaller(HIDDEN_SIGMAS / sqrtf(rows[at].weight) / share, LONGEST_REFLECTION_M);
        most_m2 = larger(most_m2, dot(harm, harm) * squared((shown_m / share + hidden_m) / PROMISED_SIGMAS));
    }
    return most_m2;
}

/* A reflection that was there from the start is an error in LASTING's prior. How far the data have moved that state
 * and its variance gives the reflection's estimate and sigma, and its covariance with the position gives the harm. */
float ionocast_protected_m2(ionocast_position_t *engine, int spare)
{
    const ionocast_ud_t *ud = &engine->ud;
    float factors[IONOCAST_STATES], most_m2 = spare == 1 ? snapshot_m2(engine) : 0;

    EACH_SIGHT(sight, engine) {
        int lasting = sight->channel->state[LASTING];
        float prior_m2 = sight->channel->lasting_prior_m2, harm_2 = 0;
        ionocast_sum_t sum = {0};

        add_term(&sum, lasting, 1);
        ionocast_ud_factors(ud, &sum, factors);
        for (int axis = 0; axis < 3; axis++)
            harm_2 += squared(ionocast_ud_inner(ud, engine->rows[axis], factors) / prior_m2);
        float learned = larger(1 - ionocast_ud_inner(ud, factors, factors) / prior_m2, LEAST_REDUNDANCY / 10);
        float reflection_m = fabsf(ud->x[lasting]) / learned + HIDDEN_SIGMAS * sqrtf(prior_m2 / learned);
        most_m2 = larger(most_m2, harm_2 * squared(smaller(reflection_m, LONGEST_REFLECTION_M) / PROMISED_SIGMAS));
    }
    return most_m2;
}
