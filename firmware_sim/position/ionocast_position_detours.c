/* Signals that have come round a building, and so read long. */
#include "ionocast_position_private.h"

/* A signal has come round something if it is far weaker than a direct one would be at its elevation. A patch antenna
 * loses HORIZON_DB at the horizon, and 1/e of that at HORIZON_RAD, by real u-blox logs. */
static const float HORIZON_DB = 19.5f;
static const float HORIZON_RAD = 0.314f;
static const float LEAST_SHADE_DB = 8;
static const float SHADE_RAMP_DB = 5;
static const float SHADE_MEMORY_S = 10;
static const float SHADED_M = 10; /* the way by the opposite wall of a street */
static const float SHADED_SIGMAS = 3; /* but no more than this, since a geodetic antenna fades faster */
/* So has one that is far noisier than tracking explains. */
static const float EXPLAINED_SIGMAS = 3; /* so much of it may be the correction's own error, as in a storm */
static const float REFLECTED_M = 12;     /* at this sigma, half of the variance is taken for a detour */

/* Under an open sky up to this share of signals take a detour. Each tenth more moves a fix by a tenth of STREET_M. */
static const float OPEN_SKY_SHARE = 0.22f;
static const float STREET_M = 16;

float ionocast_detour_m2(const ionocast_position_t *engine, const ionocast_sight_t *sight, float since_s)
{
    ionocast_own_noise_t *own = &sight->channel->noise;
    float strongest_db_hz = 0;

    for (int at = 0; at < engine->count; at++)
        strongest_db_hz = larger(strongest_db_hz, engine->sights[at].strength_db_hz);
    float direct_db_hz = strongest_db_hz - HORIZON_DB * expf(-sight->elevation_rad / HORIZON_RAD);
    own->shade_db += (direct_db_hz - sight->strength_db_hz - own->shade_db) * (1 - expf(-since_s / SHADE_MEMORY_S));

    float shaded_m = smaller(SHADED_M, SHADED_SIGMAS * sqrtf(sight->code_m2)) *
                     smaller(larger((own->shade_db - LEAST_SHADE_DB) / SHADE_RAMP_DB, 0), 1);
    float excess_m2 = larger(sight->code_m2 - squared(EXPLAINED_SIGMAS * sight->correction.sigma_m), 0);
    return larger(squared(shaded_m), squared(excess_m2) / (excess_m2 + squared(REFLECTED_M)));
}

/* One wall lengthens many signals at once, so among buildings their errors do not average out. */
float ionocast_street_m2(ionocast_position_t *engine)
{
    float detoured = (float)engine->weak_left_out;

    EACH_SIGHT(sight, engine) detoured += smaller(sight->channel->detour_m2 / squared(SHADED_M), 1);
    return squared(STREET_M * larger(detoured / (float)(engine->count + engine->left_out) - OPEN_SKY_SHARE, 0));
}
