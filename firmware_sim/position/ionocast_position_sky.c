/* Which signals an epoch takes, roughly where the receiver is, and where each signal came from. */
#include "ionocast_position_private.h"

static const float MASK_DEG = 7;
static const float LOWEST_M = -5000, HIGHEST_M = 45000; /* what the correction receiver takes */
static const float WEAKEST_DB_HZ = 10, STRONGEST_DB_HZ = 65; /* outside these it is in some other unit */
static const float LEAST_BEST_DB_HZ = 28; /* so it is if no signal is this strong, as in old receivers' files */
static const float HELD_BONUS_DB = 8;
static const float POOR_PENALTY_DB = 30;
static const float WEAK_DB_HZ = 32; /* few direct signals above the mask are weaker */
static const float SHELL_SHARE = 6371.0f / (6371 + 350);
#define RETRY_POOR_S 120
/* So soon after a fix, the receiver is nearer to it than a code with a reflection can say. */
static const float FRESH_S = 2.5f;
/* No atmosphere or reflection makes a range so wrong. Smaller errors are the filter's to find. */
static const float GROSS_M = 300;
static const float SETTLED_M = 10;
#define MOST_PASSES 10

ionocast_channel_t *ionocast_channel_of(ionocast_position_t *engine, unsigned satellite)
{
    for (int at = 0; at < IONOCAST_CHANNELS; at++)
        if (engine->channels[at].satellite == satellite) return &engine->channels[at];
    return 0;
}

void ionocast_note_poor(ionocast_position_t *engine, unsigned satellite)
{
    engine->poor[satellite / 8] |= (uint8_t)(1 << satellite % 8);
}

/* Those after it move up, so a loop that drops runs backwards. */
void ionocast_drop_sight(ionocast_position_t *engine, ionocast_sight_t *sight)
{
    ionocast_note_poor(engine, sight->signal->satellite);
    memmove(sight, sight + 1, (size_t)(engine->sights + --engine->count - sight) * sizeof *sight);
}

static float stated_db_hz(const ionocast_signal_t *signal)
{
    float strength_db_hz = signal->strength_db_hz;
    return strength_db_hz >= WEAKEST_DB_HZ && strength_db_hz <= STRONGEST_DB_HZ ? strength_db_hz : NAN;
}

static int is_wanted(ionocast_position_t *engine, const ionocast_signal_t *signal)
{
    int system = SYSTEM_OF(signal->satellite);

    if (system >= IONOCAST_SYSTEMS || engine->choices.systems_left_out >> system & 1) return 0;
    EACH_SIGHT(sight, engine)
        if (sight->signal->satellite == signal->satellite) return 0;
    return signal->range_m > 1e7 && signal->range_m < 6e7 && !(stated_db_hz(signal) < engine->choices.mask_db_hz);
}

static double carrier_hz(const ionocast_ephemeris_t *ephemeris)
{
    int system = SYSTEM_OF(ephemeris->satellite);
    if (system == IONOCAST_GLONASS) return 1602e6 + 562500.0 * ephemeris->orbit.vector.channel;
    return system == IONOCAST_BEIDOU ? 1561.098e6 : 1575.42e6;
}

/* Where there are too many, the strong go first, and those that the filter knows already. */
static void choose(ionocast_position_t *engine, const ionocast_signal_t *signals, int count)
{
    float merit_db[IONOCAST_CHANNELS];

    engine->count = engine->left_out = engine->weak_left_out = 0;
    for (int index = 0; index < count; index++) {
        const ionocast_signal_t *signal = &signals[index];
        const ionocast_ephemeris_t *ephemeris;
        if (!is_wanted(engine, signal) || !(ephemeris = ionocast_current_ephemeris(engine, signal->satellite)))
            continue;

        ionocast_channel_t *channel = ionocast_channel_of(engine, signal->satellite);
        float merit = larger(stated_db_hz(signal), WEAKEST_DB_HZ) + (channel ? HELD_BONUS_DB : 0) -
                      (IONOCAST_HAS(engine->poor, signal->satellite) ? POOR_PENALTY_DB : 0);
        int at = engine->count;
        if (at < IONOCAST_CHANNELS) {
            engine->count++;
        } else {
            for (int other = --at; other >= 0; other--)
                if (merit_db[other] < merit_db[at]) at = other;
            engine->left_out++;
            const ionocast_signal_t *loser = merit <= merit_db[at] ? signal : engine->sights[at].signal;
            engine->weak_left_out += stated_db_hz(loser) < WEAK_DB_HZ;
            if (merit <= merit_db[at]) continue;
        }
        merit_db[at] = merit;
        engine->sights[at] = (ionocast_sight_t){
            .signal = signal, .index = (uint16_t)index, .ephemeris = ephemeris, .channel = channel};
    }
    EACH_SIGHT(sight, engine) {
        sight->wavelength_m = LIGHT_M_S / carrier_hz(sight->ephemeris);
        ionocast_place_satellite(sight, sight->ephemeris, engine->time_s);
    }
}

/* Each code's misfit at a place, less its system's median. Gives how many are gross. */
static int misfits_at(ionocast_position_t *engine, const double place_m[3], ionocast_fit_row_t *rows)
{
    double misfits_m[IONOCAST_CHANNELS];
    int gross = 0;

    EACH_SIGHT(sight, engine)
        sight->vacuum_m = ionocast_distance_m(sight->sent_m, place_m, sight->towards) - sight->clock_m;
    for (int system = 0; system < IONOCAST_SYSTEMS; system++) {
        int count = 0;
        EACH_SIGHT(sight, engine)
            if (SYSTEM_OF(sight->signal->satellite) == system)
                misfits_m[count++] = sight->signal->range_m - sight->vacuum_m;
        double clock_m = ionocast_median(misfits_m, count);
        EACH_SIGHT(sight, engine) {
            if (SYSTEM_OF(sight->signal->satellite) != system) continue;
            float misfit_m = (float)(sight->signal->range_m - sight->vacuum_m - clock_m);
            rows[sight - engine->sights] = ionocast_fit_row(sight, misfit_m, 1);
            gross += !(fabsf(misfit_m) <= GROSS_M);
        }
    }
    return gross;
}

static int worst_of(const ionocast_fit_row_t *rows, int count)
{
    int worst = 0;
    for (int at = 1; at < count; at++)
        if (!(fabsf(rows[at].value) <= fabsf(rows[worst].value))) worst = at;
    return worst;
}

/* From this epoch's codes alone. A gross error is left out only where the others can tell which it is. */
static int find_roughly(ionocast_position_t *engine, double place_m[3])
{
    ionocast_fit_row_t rows[IONOCAST_CHANNELS];
    float step_m[3], cofactors[3][3];

    for (int pass = 0; pass < MOST_PASSES; pass++) {
        misfits_at(engine, place_m, rows);
        int spare = ionocast_fit(rows, engine->count, step_m, cofactors), worst = worst_of(rows, engine->count);
        if (spare < 0) return 0;
        if (dot(step_m, step_m) < squared(SETTLED_M)) {
            if (!spare || fabsf(rows[worst].value) <= GROSS_M) return 1;
            if (spare < 2) return 0;
            ionocast_drop_sight(engine, &engine->sights[worst]);
            pass = 0;
        }
        for (int axis = 0; axis < 3; axis++) place_m[axis] += step_m[axis];
    }
    return 0;
}

static int follow_last_fix(ionocast_position_t *engine, double place_m[3])
{
    ionocast_fit_row_t rows[IONOCAST_CHANNELS];
    float since_s = (float)(engine->time_s - engine->fix_time_s);

    if (!(since_s > 0 && since_s <= FRESH_S)) return 0;
    for (int axis = 0; axis < 3; axis++) place_m[axis] += engine->velocity_m_s[axis] * since_s;
    if (4 * misfits_at(engine, place_m, rows) > engine->count) return 0;
    for (int at = engine->count - 1; at >= 0; at--)
        if (!(fabsf(rows[at].value) <= GROSS_M)) ionocast_drop_sight(engine, &engine->sights[at]);
    return 1;
}

/* Saastamoinen's, in a standard atmosphere at 70 % humidity. */
static float zenith_m(const ionocast_site_t *site)
{
    float height_m = smaller(larger((float)site->height_m, -500), 40000);
    float pressure_hpa = 1013.25f * expf(5.2568f * logf(1 - 2.2557e-5f * height_m));
    float temperature_k = larger(288.15f - 6.5e-3f * height_m, 216.65f);
    float vapour_hpa = 0.7f * 6.108f * expf((17.15f * temperature_k - 4684) / (temperature_k - 38.45f));
    float gravity = 1 - 0.00266f * (1 - 2 * squared(site->axes[2][2])) - 2.8e-7f * height_m;
    return 0.0022768f * pressure_hpa / gravity + 0.002277f * (1255 / temperature_k + 0.05f) * vapour_hpa;
}

static void look(ionocast_sight_t *sight, const ionocast_site_t *site, float zenith_m, int has_strengths)
{
    float ecef[3], *towards = sight->towards;

    memcpy(ecef, towards, sizeof ecef);
    sight->rate_m_s = dot(ecef, sight->velocity_m_s) - sight->clock_m_s;
    for (int axis = 0; axis < 3; axis++) towards[axis] = dot(site->axes[axis], ecef);
    float level_2 = squared(towards[0]) + squared(towards[1]);
    sight->azimuth_rad = atan2f(towards[0], towards[1]);
    sight->elevation_rad = atan2f(towards[2], sqrtf(level_2));
    sight->obliquity = 1 / sqrtf(1 - squared(SHELL_SHARE) * level_2);
    sight->mapping = 1.001f / sqrtf(0.002001f + squared(towards[2])); /* Black and Eisner's */
    sight->troposphere_m = zenith_m * sight->mapping;
    /* Without a strength, that of a geodetic receiver under an open sky. */
    sight->strength_db_hz = stated_db_hz(sight->signal);
    if (!has_strengths || isnan(sight->strength_db_hz)) sight->strength_db_hz = 35 + 15 * towards[2];
}

int ionocast_find_sky(ionocast_position_t *engine, const ionocast_signal_t *signals, int count)
{
    ionocast_site_t *site = &engine->site;
    double place_m[3];

    if ((uint32_t)engine->time_s / RETRY_POOR_S != (uint32_t)engine->filter_time_s / RETRY_POOR_S)
        memset(engine->poor, 0, sizeof engine->poor);
    choose(engine, signals, count);
    memcpy(place_m, engine->fix_m, sizeof place_m);
    if (!follow_last_fix(engine, place_m) && !find_roughly(engine, place_m)) return 0;
    ionocast_site_at(site, place_m);
    if (!(site->height_m > LOWEST_M && site->height_m < HIGHEST_M)) return 0;

    float mask_rad = RAD_PER_DEG * (engine->choices.mask_deg > 0 ? engine->choices.mask_deg : MASK_DEG);
    float troposphere_m = zenith_m(site);
    int has_strengths = 0;
    EACH_SIGHT(sight, engine) has_strengths |= stated_db_hz(sight->signal) >= LEAST_BEST_DB_HZ;
    for (int at = engine->count - 1; at >= 0; at--) {
        look(&engine->sights[at], site, troposphere_m, has_strengths);
        if (engine->sights[at].elevation_rad < mask_rad) ionocast_drop_sight(engine, &engine->sights[at]);
    }
    return 1;
}
