/* The code's noise, and the ionosphere's unrest, as the receiver's own measurements show them.
 *
 * A code's variance is a first guess from signal strength and elevation, times scales that are learned: for the
 * receiver, each system, each band of strength, and each satellite's last minutes. A scale with little evidence stays
 * near the one before it in that list. Each is a variance component estimate: squared residuals over their redundancy.
 */
#include "ionocast_position_private.h"

/* The guess lies between a geodetic receiver and a patch antenna. Its variance goes as one over the strength, as
 * tracking noise does, and as one over the sine of the elevation. */
static const float GUESS_M = 0.6f;
static const float GUESS_DB_HZ = 45;
static const float GUESS_SIN_ELEVATION = 0.6f;
static const float LEAST_M = 0.03f;

/* A reflection swings strength and code error in step, so weights that followed it would be biased. */
static const float STRENGTH_MEMORY_S = 200;
static const float WEAKEST_DB_HZ = 20;
static const float BAND_DB = 3;

/* Evidence fades: slowly for the receiver and its surroundings, and quickly for one line of sight. */
static const float MEMORY_S = 3000;
static const float OWN_MEMORY_S = 120;
static const float LONGEST_INTERVAL_S = 30; /* the most that one epoch counts for */

/* The evidence that is worth as much as the scale before. */
static const float RECEIVER_PRIOR_S = 60;
static const float SYSTEM_PRIOR_S = 200;
static const float BAND_PRIOR_S = 600;
static const float OWN_PRIOR_S = 120;

/* An outlier counts as 3 sigma for the shared scales, and as 20 against its own satellite. */
static const float LARGEST_SQUARE = 9;
static const float LARGEST_OWN_SQUARE = 400;
static const float LEAST_REDUNDANCY = 0.05f;

static const float PARTING_SPAN_S = 300; /* long enough for reflections to average out */
static const float LARGEST_STORM_SQUARE = 100;
static const float STORM_PRIOR_S = 1500;
static const float STORM_MEMORY_S = 7200; /* a storm's error stays when its changes pause */
static const float STORM_GAIN = 4; /* the usual drift is generous; at half of it, real errors outgrow their sigma */

static void fade(ionocast_evidence_t *evidence, float kept)
{
    evidence->squares *= kept;
    evidence->seconds *= kept;
}

static void add(ionocast_evidence_t *evidence, float squares, float seconds)
{
    evidence->squares += squares;
    evidence->seconds += seconds;
}

static float scale_of(ionocast_evidence_t evidence, float prior, float prior_s)
{
    return (evidence.squares + prior * prior_s) / (evidence.seconds + prior_s);
}

void ionocast_fade_noise(ionocast_noise_t *noise, float interval_s)
{
    float kept = expf(-interval_s / MEMORY_S);

    fade(&noise->receiver, kept);
    fade(&noise->storm, expf(-interval_s / STORM_MEMORY_S));
    for (int system = 0; system < IONOCAST_SYSTEMS; system++) {
        fade(&noise->systems[system], kept);
        for (int band = 0; band < IONOCAST_STRENGTH_BANDS; band++) fade(&noise->bands[system][band], kept);
    }
}

float ionocast_code_m2(const ionocast_noise_t *noise, const ionocast_sight_t *sight, float since_s)
{
    ionocast_own_noise_t *own = &sight->channel->noise;
    int system = SYSTEM_OF(sight->signal->satellite);

    own->strength_epochs = own->strength_epochs * expf(-since_s / STRENGTH_MEMORY_S) + 1;
    own->strength_db_hz += (sight->strength_db_hz - own->strength_db_hz) / own->strength_epochs;
    own->band =
        (uint8_t)smaller(larger((own->strength_db_hz - WEAKEST_DB_HZ) / BAND_DB, 0), IONOCAST_STRENGTH_BANDS - 1);
    fade(&own->evidence, expf(-since_s / OWN_MEMORY_S));

    float scale = scale_of(noise->receiver, 1, RECEIVER_PRIOR_S);
    scale = scale_of(noise->systems[system], scale, SYSTEM_PRIOR_S);
    own->usual_scale = scale_of(noise->bands[system][own->band], scale, BAND_PRIOR_S);
    own->own_scale = scale_of(own->evidence, 1, OWN_PRIOR_S);

    float guess_m2 =
        squared(GUESS_M) * from_db(GUESS_DB_HZ - own->strength_db_hz) * GUESS_SIN_ELEVATION * sight->mapping;
    return larger(guess_m2 * own->usual_scale * own->own_scale, squared(LEAST_M));
}

/* A code's residual is the estimate of all the receiver's own noise in it. */
static void learn_code(ionocast_position_t *engine, const ionocast_sight_t *sight, float interval_s)
{
    ionocast_noise_t *noise = &engine->noise;
    ionocast_own_noise_t *own = &sight->channel->noise;
    ionocast_sum_t range = ionocast_range_sum(engine, sight);
    int system = SYSTEM_OF(sight->signal->satellite);

    /* Without SHARED in the code, half of the correction's error is in LASTING, and is no noise of the receiver's. */
    if (sight->correction.carried) {
        const ionocast_channel_t *channel = sight->channel;
        add_term(&range, channel->state[LASTING], smaller(channel->lasting_m2 / channel->lasting_prior_m2, 1) / 2);
    }
    float square = squared(sight->code_m - ionocast_sum_of(&range, engine->ud.x)) / sight->code_m2;
    float redundancy = larger(1 - ionocast_ud_variance(&engine->ud, &range) / sight->code_m2, LEAST_REDUNDANCY);
    float seconds = redundancy * interval_s;
    add(&own->evidence, own->own_scale * smaller(square, LARGEST_OWN_SQUARE * redundancy) * interval_s, seconds);

    float squares = own->usual_scale * smaller(own->own_scale * square, LARGEST_SQUARE * redundancy) * interval_s;
    add(&noise->receiver, squares, seconds);
    add(&noise->systems[system], squares, seconds);
    add(&noise->bands[system][own->band], squares, seconds);
}

/* Code and phase part by twice the change of the ionosphere that their corrections miss. That trend lasts from one
 * span's mean to the next and the next, whereas noise makes the product of the two changes negative. */
void ionocast_watch_ionosphere(ionocast_position_t *engine, const ionocast_sight_t *sight, float parted_m,
                               float since_s)
{
    ionocast_parting_t *own = &sight->channel->noise.parting;

    if (isnan(parted_m)) {
        *own = (ionocast_parting_t){0, 0, NAN, NAN};
        return;
    }
    own->span_s += since_s;
    own->former_mean_m -= parted_m;
    own->mean_m = (own->mean_m - parted_m) * (1 - since_s / own->span_s);
    if (own->span_s < PARTING_SPAN_S) return;

    float usual_m = sight->correction.drift_m / ionocast_storm_factor(engine) * PARTING_SPAN_S / DRIFT_S;
    float change = (own->mean_m - own->former_mean_m) / (2 * usual_m), square = change * own->former_change;
    if (fabsf(square) > LARGEST_STORM_SQUARE) square = square < 0 ? -LARGEST_STORM_SQUARE : LARGEST_STORM_SQUARE;
    if (!isnan(square)) add(&engine->noise.storm, square * own->span_s, own->span_s);
    *own = (ionocast_parting_t){0, 0, own->mean_m, change};
}

float ionocast_storm_factor(const ionocast_position_t *engine)
{
    return sqrtf(larger(STORM_GAIN * scale_of(engine->noise.storm, 0, STORM_PRIOR_S), 1));
}

void ionocast_learn_noise(ionocast_position_t *engine, float interval_s)
{
    EACH_SIGHT(sight, engine) learn_code(engine, sight, smaller(interval_s, LONGEST_INTERVAL_S));
}
