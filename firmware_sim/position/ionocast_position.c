/* An epoch's course, from signals to a fix. */
#include "ionocast_position_private.h"

static const float LARGEST_SIGMA_M = 50; /* an epoch that is less certain has no fix */
static const float LARGEST_OFFSET_M = 1000; /* from the site; further off, the linear model is centimetres wrong */
/* East, north and up. An anchor's coordinates and the two antennas' phase centres move a fix as a whole. */
static const float PHASE_CENTRE_M[3] = {0.008f, 0.008f, 0.035f};
static const float STREET_SHARES[3] = {0.25f, 0.25f, 0.5f};
static const float DOPPLER_NOISE_M_S = 0.2f;
static const float SENSELESS_M_S = 20; /* as when a file has the shifts with the wrong sign */

void ionocast_position_init(ionocast_position_t *engine, const ionocast_choices_t *choices)
{
    memset(engine, 0, sizeof *engine);
    if (choices) engine->choices = *choices;
    ionocast_start_filter(engine);
}

void ionocast_position_set_klobuchar(ionocast_position_t *engine, const ionocast_klobuchar_t *model)
{
    engine->has_klobuchar = model != 0;
    if (model) engine->klobuchar = *model;
}

/* Gives how many satellites are spare, or -1 if there are too few. */
static int find_dilution(ionocast_position_t *engine, float dilution[3])
{
    ionocast_fit_row_t rows[IONOCAST_CHANNELS];
    float solution[3], cofactors[3][3];

    EACH_SIGHT(sight, engine) rows[sight - engine->sights] = ionocast_fit_row(sight, 0, 1);
    int spare = ionocast_fit(rows, engine->count, solution, cofactors);
    for (int axis = 0; axis < 3 && spare >= 0; axis++) dilution[axis] = sqrtf(cofactors[axis][axis]);
    return spare;
}

/* One clock drifts for all systems. A second pass takes the weight from what the first could not fit. */
static void find_velocity(ionocast_position_t *engine, float velocity_m_s[3])
{
    ionocast_fit_row_t rows[IONOCAST_CHANNELS], tried[IONOCAST_CHANNELS];
    float solution_m_s[3], cofactors[3][3];
    int count = 0, senseless = 0;

    EACH_SIGHT(sight, engine) {
        float misfit_m_s = -sight->signal->doppler_hz * (float)sight->wavelength_m - sight->rate_m_s;
        float weight = from_db(smaller(larger(sight->strength_db_hz, 20), 45) - 45);
        if (isnan(misfit_m_s)) continue;
        rows[count] = ionocast_fit_row(sight, misfit_m_s, weight);
        rows[count].group = 0;
        tried[count] = rows[count];
        count++;
    }
    if (ionocast_fit(tried, count, solution_m_s, cofactors) < 0) return;
    for (int at = 0; at < count; at++) {
        rows[at].weight /= 1 + rows[at].weight * squared(tried[at].value / DOPPLER_NOISE_M_S);
        senseless += !(fabsf(tried[at].value) <= SENSELESS_M_S);
    }
    if (2 * senseless < count && ionocast_fit(rows, count, solution_m_s, cofactors) >= 0)
        memcpy(velocity_m_s, solution_m_s, sizeof solution_m_s);
}

static int run_filter(ionocast_position_t *engine, int spare)
{
    float interval_s = engine->filter_time_s > 0 ? (float)fabs(engine->time_s - engine->filter_time_s) : 0;

    ionocast_predict(engine);
    for (int is_phase = 0; is_phase < 2; is_phase++)
        EACH_SIGHT(sight, engine) {
            if (is_phase && isnan(sight->phase_m)) continue;
            ionocast_measurement_t measurement = ionocast_measurement(engine, sight, is_phase);
            ionocast_ud_measure(&engine->ud, &measurement);
        }
    if (!ionocast_excuse_outliers(engine, spare)) {
        ionocast_start_filter(engine);
        return 0;
    }
    ionocast_learn_noise(engine, interval_s);
    return 1;
}

/* With no satellite to spare nothing can be checked, and sigma is the model's alone. */
static int find_estimate(ionocast_position_t *engine, int spare, ionocast_estimate_t *estimate)
{
    float(*covariance_m2)[3] = estimate->covariance_m2;

    ionocast_float_estimate(engine, estimate);
    float variance_m2 = covariance_m2[0][0] + covariance_m2[1][1] + covariance_m2[2][2];
    float widening = spare ? larger(ionocast_protected_m2(engine, spare) / variance_m2, 1) : 1;
    if (!(widening * variance_m2 <= squared(LARGEST_SIGMA_M)) ||
        !(dot(estimate->offset_m, estimate->offset_m) <= squared(LARGEST_OFFSET_M)))
        return 0;
    if (widening == 1) ionocast_fix_integers(engine, estimate);
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) covariance_m2[i][j] *= widening;
    float street_m2 = estimate->is_fixed ? 0 : ionocast_street_m2(engine);
    for (int axis = 0; axis < 3; axis++)
        covariance_m2[axis][axis] += squared(PHASE_CENTRE_M[axis]) + STREET_SHARES[axis] * street_m2;
    /* With no model at all, the level that the filter finds takes up the whole sky's slopes too. */
    if (engine->sights->correction.source == IONOCAST_BY_NOTHING && !engine->sights->correction.carried)
        covariance_m2[2][2] += engine->level_m2;
    return 1;
}

static void list_seen(ionocast_position_t *engine, ionocast_fix_t *fix)
{
    EACH_SIGHT(sight, engine)
        fix->seen[fix->seen_count++] = (ionocast_seen_t){
            .satellite = sight->signal->satellite,
            .signal = sight->index,
            .delay_status = sight->delay_status,
            .range_status = sight->range_status,
            .azimuth_deg = sight->azimuth_rad / RAD_PER_DEG + (sight->azimuth_rad < 0 ? 360.0f : 0.0f),
            .elevation_deg = sight->elevation_rad / RAD_PER_DEG,
            .strength_db_hz = sight->signal->strength_db_hz};
}

/* A carried phase puts the fix in the stations' frame, as a range correction does. */
static void name_sources(ionocast_position_t *engine, ionocast_fix_t *fix)
{
    ionocast_seen_t *seen = fix->seen;

    EACH_SIGHT(sight, engine) {
        while (seen->signal != sight->index) seen++;
        seen->source = sight->correction.carried ? IONOCAST_BY_RANGES : sight->correction.source;
        if (sight->correction.carried) fix->solution = IONOCAST_FLOAT;
        if (seen->source > fix->source) fix->source = seen->source, fix->corrected = 0;
        fix->corrected = (uint8_t)(fix->corrected + (seen->source == fix->source));
    }
    fix->used = (uint8_t)engine->count;
}

static void report(ionocast_position_t *engine, const ionocast_estimate_t *estimate, ionocast_fix_t *fix)
{
    ionocast_site_t site = engine->site;

    find_velocity(engine, fix->velocity_m_s);
    for (int axis = 0; axis < 3; axis++) {
        float along[3] = {site.axes[0][axis], site.axes[1][axis], site.axes[2][axis]};
        fix->ecef_m[axis] = engine->fix_m[axis] = site.ecef_m[axis] + dot(along, estimate->offset_m);
        engine->velocity_m_s[axis] = isnan(fix->velocity_m_s[0]) ? 0 : dot(along, fix->velocity_m_s);
    }
    engine->fix_time_s = engine->time_s;
    ionocast_site_at(&site, fix->ecef_m);
    fix->lat_deg = site.lat_rad * (180 / HALF_TURN_RAD);
    fix->lon_deg = site.lon_rad * (180 / HALF_TURN_RAD);
    fix->height_m = site.height_m;
    for (int i = 0; i < 3; i++) memcpy(fix->covariance_m2[i], estimate->covariance_m2[i], sizeof fix->covariance_m2[i]);
    fix->tag_error_s = engine->ud.x[TIME_TAG] / 1000;
    name_sources(engine, fix);
    if (estimate->is_fixed) fix->solution = IONOCAST_FIXED;
}

static void clear_fix(ionocast_fix_t *fix, const ionocast_t *receiver, double time_s)
{
    memset(fix, 0, sizeof *fix);
    fix->time_s = time_s;
    fix->lat_deg = fix->lon_deg = fix->height_m = NAN;
    fix->age_s = receiver && receiver->heard ? (float)(time_s - receiver->stamp_s) : NAN;
    for (int i = 0; i < 3; i++) {
        fix->ecef_m[i] = fix->velocity_m_s[i] = fix->dilution[i] = NAN;
        for (int j = 0; j < 3; j++) fix->covariance_m2[i][j] = NAN;
    }
}

void ionocast_position_update(ionocast_position_t *engine, ionocast_t *receiver, double time_s,
                              const ionocast_signal_t *signals, int count, ionocast_fix_t *fix)
{
    ionocast_estimate_t estimate;
    float dilution[3];

    clear_fix(fix, receiver, time_s);
    if (!(time_s > 0 && time_s < UINT32_MAX - 86400.0)) return;
    engine->time_s = time_s;
    engine->epoch++;
    if (!ionocast_find_sky(engine, signals, count)) return;
    ionocast_correct_sights(engine, receiver);
    list_seen(engine, fix);
    for (int at = engine->count - 1; at >= 0; at--)
        if (engine->sights[at].correction.source == IONOCAST_NO_FIX) ionocast_drop_sight(engine, &engine->sights[at]);

    int spare = find_dilution(engine, dilution);
    if (spare < 0) return;
    if (!run_filter(engine, spare) && !run_filter(engine, spare)) return; /* again, with no memory */
    if (!find_estimate(engine, spare, &estimate)) return;
    memcpy(fix->dilution, dilution, sizeof dilution);
    report(engine, &estimate, fix);
}
