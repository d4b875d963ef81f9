/* The best correction that each signal can have: carrier and ranges, the stream's ionosphere, Klobuchar's, or none. */
#include "ionocast_position_private.h"

/* By system: broadcast orbit and clock, with the open code's bias. GLONASS's includes the receiver's own bias on
 * each frequency channel. */
static const float SIGNAL_IN_SPACE_M[IONOCAST_SYSTEMS] = {0.7f, 2.5f, 0.4f, 1.0f, 1.0f};
/* Klobuchar's model leaves about half the delay (IS-GPS-200, 20.3.3.5.2.5), which is most of what it gives itself
 * near solar maximum. That error is mostly alike for all rays. */
static const float MODEL_LEVEL_SHARE = 0.8f;
static const float MODEL_OWN_SHARE = 0.15f;
static const float MODEL_DRIFT_SHARE = 0.05f; /* over 600 s */
static const float LEAST_MODEL_TECU = 15; /* vertical; a model that gives less can be as wrong as this one */
static const float UNMODELLED_TECU = 50;  /* vertical; with no model, the errors are those of one that gives this */
static const float PLAIN_DRIFT_TECU = 0.3f; /* vertical, over 600 s: the plain delay has the sender's second thoughts */
static const float STAND_IN_M = 0.2f;       /* between Galileo's F/NAV and I/NAV clocks: SPEC.md */
/* A ray without a range correction, among rays with one, lacks their common offset and is in another frame. */
static const float UNRANGED_M = 1.5f;
/* A correction that fewer rays have would lend the fix its name and nothing else. */
#define FEWEST_RAYS 4

/* Beyond these, an anchor's phase tells less than the range corrections do. */
static const float FARTHEST_KM = 250;
static const float LARGEST_ANCHOR_M = 0.3f;
static const float ANCHOR_PLACE_KM = 0.3f; /* its coordinates are rounded by about this much */
/* Vertical. What the gradient may be where the stream's ionosphere does not take it out. */
static const float UNMODELLED_M_PER_KM = 0.004f;
static const float EARTH_RADIUS_KM = 6371;

static float from_q16(int32_t value)
{
    return (float)value * (1.0f / 65536);
}

static int32_t turns_q32(double angle_rad)
{
    return (int32_t)((uint32_t)(int32_t)(angle_rad * (1073741824.0 / HALF_TURN_RAD)) << 1);
}

static double from_turns_rad(int32_t angle_turns_q32)
{
    return angle_turns_q32 * (HALF_TURN_RAD / 2147483648.0);
}

static void set_time(ionocast_ray_t *ray, double time_s)
{
    ray->time_s = (uint32_t)(time_s + 0.0005);
    ray->time_ms = (uint16_t)((time_s + 0.0005 - ray->time_s) * 1000);
}

static ionocast_ray_t user_of(const ionocast_position_t *engine)
{
    ionocast_ray_t ray = {.lat_turns_q32 = turns_q32(engine->site.lat_rad),
                          .lon_turns_q32 = turns_q32(engine->site.lon_rad),
                          .height_m = (int32_t)floorf((float)engine->site.height_m + 0.5f)};
    set_time(&ray, engine->time_s);
    return ray;
}

static ionocast_ray_t ray_of(ionocast_ray_t user, const ionocast_sight_t *sight)
{
    user.satellite = sight->signal->satellite;
    user.azimuth_turns_q32 = turns_q32(sight->azimuth_rad);
    user.elevation_turns_q32 = turns_q32(sight->elevation_rad);
    return user;
}

static float m_per_tecu(const ionocast_sight_t *sight)
{
    return (float)(40.3e16 / (LIGHT_M_S * LIGHT_M_S)) * squared((float)sight->wavelength_m);
}

/* Broadcast orbits and clocks, a standard troposphere, and this ionosphere. All values are slant. */
static void by_ionosphere(ionocast_sight_t *sight, int source, float stec_tecu, float sigma_tecu,
                          float level_sigma_tecu, float drift_tecu)
{
    float scale_m = m_per_tecu(sight), in_space_m = SIGNAL_IN_SPACE_M[SYSTEM_OF(sight->signal->satellite)];

    sight->correction = (ionocast_ray_correction_t){
        .source = (uint8_t)source,
        .code_m = stec_tecu * scale_m,
        .phase_m = -stec_tecu * scale_m,
        .sigma_m = sqrtf(squared(in_space_m) + squared(sigma_tecu * scale_m)),
        .level_sigma_m = level_sigma_tecu * scale_m / sight->obliquity,
        .code_level = sight->obliquity,
        .phase_level = -sight->obliquity,
        .drift_m = drift_tecu * scale_m,
        .arc = -source};
}

void ionocast_correct_by_model(const ionocast_position_t *engine, ionocast_sight_t *sight, float stec_tecu)
{
    int is_known = !isnan(stec_tecu);
    float size_tecu =
        is_known ? larger(stec_tecu, LEAST_MODEL_TECU * sight->obliquity) : UNMODELLED_TECU * sight->obliquity;

    size_tecu *= ionocast_storm_factor(engine);
    by_ionosphere(sight, is_known ? IONOCAST_BY_KLOBUCHAR : IONOCAST_BY_NOTHING, is_known ? stec_tecu : 0,
                  MODEL_OWN_SHARE * size_tecu, MODEL_LEVEL_SHARE * size_tecu, MODEL_DRIFT_SHARE * size_tecu);
}

static void by_klobuchar(const ionocast_position_t *engine, ionocast_sight_t *sight, const ionocast_ray_t *ray)
{
    ionocast_result_t model;
    int is_known = engine->has_klobuchar && ionocast_klobuchar(&engine->klobuchar, ray, &model) == IONOCAST_KLOBUCHAR;
    ionocast_correct_by_model(engine, sight, is_known ? from_q16(model.stec_tecu_q16) : NAN);
}

/* The stream gives one sigma, so its variance is split evenly between the level and the ray's own. */
static void by_stream(const ionocast_t *receiver, ionocast_sight_t *sight, const ionocast_ray_t *ray,
                      const ionocast_result_t *delay)
{
    float half_tecu = from_q16(delay->sigma_tecu_q16) * 0.70710678f;
    ionocast_result_t for_phase;
    uint8_t arc;

    by_ionosphere(sight, IONOCAST_BY_IONOSPHERE, from_q16(delay->stec_tecu_q16), half_tecu, half_tecu,
                  PLAIN_DRIFT_TECU * sight->obliquity);
    if (ionocast_phase_delay(receiver, ray, &for_phase, &arc) != IONOCAST_OK) return;
    sight->correction.phase_m = -from_q16(for_phase.stec_tecu_q16) * m_per_tecu(sight);
    sight->correction.drift_m = from_q16(for_phase.sigma_tecu_q16) * m_per_tecu(sight);
    sight->correction.arc = arc;
}

/* For the stream's ephemeris if the user has it, and else for the user's own. */
static const ionocast_ephemeris_t *ask_range(ionocast_position_t *engine, const ionocast_t *receiver,
                                             ionocast_sight_t *sight, const ionocast_ray_t *ray,
                                             ionocast_range_t *range)
{
    const ionocast_ephemeris_t *named;

    sight->range_status = (uint8_t)ionocast_range(receiver, ray, IONOCAST_ANY_EPHEMERIS, range);
    if (sight->range_status != IONOCAST_OK) return 0;
    if (range->ephemeris == sight->ephemeris->name) return sight->ephemeris;
    if ((named = ionocast_named_ephemeris(engine, ray->satellite, (unsigned)range->ephemeris, 1023))) return named;
    sight->range_status = (uint8_t)ionocast_range(receiver, ray, sight->ephemeris->name, range);
    return sight->range_status == IONOCAST_OK ? sight->ephemeris : 0;
}

/* The receiver takes heights in whole metres, and the rest would be 2 mm in a low satellite's phase. */
static float beyond_standard_m(const ionocast_position_t *engine, const ionocast_sight_t *sight,
                               const ionocast_ray_t *ray, int32_t troposphere_m_q16)
{
    float above_m = (float)engine->site.height_m - (float)ray->height_m;
    return from_q16(troposphere_m_q16) * (1 - above_m / SCALE_HEIGHT_M) - sight->troposphere_m;
}

static void by_ranges(ionocast_position_t *engine, ionocast_sight_t *sight, const ionocast_ray_t *ray,
                      const ionocast_range_t *range, const ionocast_ephemeris_t *ephemeris)
{
    ionocast_ray_correction_t *correction = &sight->correction;
    float added_m = from_q16(range->correction_m_q16) + beyond_standard_m(engine, sight, ray, range->troposphere_m_q16);

    sight->vacuum_m = ionocast_vacuum_m(engine, sight, ephemeris);
    sight->ephemeris = ephemeris;
    correction->source = IONOCAST_BY_RANGES;
    correction->code_level = correction->phase_level = 0;
    correction->sigma_m =
        sqrtf(squared(from_q16(range->sigma_m_q16)) + (ephemeris->stands_in ? squared(STAND_IN_M) : 0));
    /* The range correction takes up the sender's revisions of the ionosphere, which the phase never had. */
    correction->phase_m += added_m + (correction->code_m + correction->phase_m);
    correction->code_m += added_m;
}

/* The stream's ionosphere along the same satellite's ray from the anchor, less the user's; NAN if it has none. */
static float ionosphere_apart_m(const ionocast_t *receiver, const ionocast_sight_t *sight, ionocast_ray_t ray,
                                const ionocast_carrier_t *carrier, float axes[3][3], const float anchor_m[3],
                                const ionocast_result_t *delay)
{
    float apart_m[3], local_m[3];
    ionocast_result_t there;

    for (int axis = 0; axis < 3; axis++) apart_m[axis] = (float)sight->sent_m[axis] - anchor_m[axis];
    for (int axis = 0; axis < 3; axis++) local_m[axis] = dot(axes[axis], apart_m);
    ray.lat_turns_q32 = carrier->lat_turns_q32;
    ray.lon_turns_q32 = carrier->lon_turns_q32;
    ray.azimuth_turns_q32 = turns_q32(atan2f(local_m[0], local_m[1]));
    ray.elevation_turns_q32 = turns_q32(atan2f(local_m[2], sqrtf(squared(local_m[0]) + squared(local_m[1]))));
    if (sight->delay_status != IONOCAST_OK || ionocast_delay(receiver, &ray, &there) != IONOCAST_OK) return NAN;
    return from_q16(there.stec_tecu_q16 - delay->stec_tecu_q16) * m_per_tecu(sight);
}

static const ionocast_ephemeris_t *ask_carrier(ionocast_position_t *engine, const ionocast_t *receiver,
                                               const ionocast_sight_t *sight, const ionocast_ray_t *ray,
                                               ionocast_carrier_t *carrier)
{
    if (ionocast_carrier(receiver, ray, carrier) != IONOCAST_OK || from_q16(carrier->sigma_m_q16) > LARGEST_ANCHOR_M)
        return 0;
    if ((sight->ephemeris->name & carrier->ephemeris_mask) == carrier->ephemeris) return sight->ephemeris;
    return ionocast_named_ephemeris(engine, ray->satellite, carrier->ephemeris, carrier->ephemeris_mask);
}

/* A new frame also tells how wrong the last epoch's correction was. */
static void look_back(const ionocast_position_t *engine, const ionocast_t *receiver, ionocast_sight_t *sight,
                      ionocast_ray_t ray)
{
    const ionocast_channel_t *channel = sight->channel;
    ionocast_carrier_t then;

    sight->then_m = sight->then_m2 = NAN;
    if (!channel || !channel->correction.carried) return;
    if (engine->frames == receiver->counters.good && channel->epoch + 1 == engine->epoch) {
        sight->then_m = channel->correction.anchor_m;
        sight->then_m2 = channel->correction.anchor_m2;
        return;
    }
    set_time(&ray, channel->time_s);
    if (ionocast_carrier(receiver, &ray, &then) != IONOCAST_OK) return;
    sight->then_m = from_q16(then.phase_cycles_q16) * (float)sight->wavelength_m;
    sight->then_m2 = squared(from_q16(then.sigma_m_q16));
}

static void by_carrier(ionocast_position_t *engine, const ionocast_t *receiver, ionocast_ray_t user,
                       const ionocast_result_t *delays)
{
    ionocast_carrier_t carriers[IONOCAST_CHANNELS], *any = 0;
    const ionocast_ephemeris_t *named[IONOCAST_CHANNELS];
    float axes[3][3], anchor_m[3], apart[3];
    int having = 0;

    for (int at = 0; at < engine->count; at++) {
        ionocast_ray_t ray = ray_of(user, &engine->sights[at]);
        named[at] = ask_carrier(engine, receiver, &engine->sights[at], &ray, &carriers[at]);
        if (named[at] && !isnan(engine->sights[at].signal->phase_cycles)) having++, any = &carriers[at];
    }
    if (having < FEWEST_RAYS) return;
    ionocast_local_axes(from_turns_rad(any->lat_turns_q32), from_turns_rad(any->lon_turns_q32), axes);
    for (int axis = 0; axis < 3; axis++) {
        apart[axis] = axes[2][axis] - engine->site.axes[2][axis];
        anchor_m[axis] = (float)engine->site.ecef_m[axis] + 1000 * EARTH_RADIUS_KM * apart[axis];
    }
    float baseline_km = sqrtf(squared(EARTH_RADIUS_KM) * dot(apart, apart) + squared(ANCHOR_PLACE_KM));
    if (baseline_km > FARTHEST_KM) return;

    for (int at = 0; at < engine->count; at++) {
        ionocast_sight_t *sight = &engine->sights[at];
        ionocast_ray_correction_t *correction = &sight->correction;
        const ionocast_carrier_t *carrier = &carriers[at];
        if (!named[at]) {
            ionocast_note_poor(engine, sight->signal->satellite);
            continue;
        }
        ionocast_ray_t ray = ray_of(user, sight);
        float ionosphere_m = ionosphere_apart_m(receiver, sight, ray, carrier, axes, anchor_m, &delays[at]);
        float m_per_km = from_q16(carrier->gradient_mm_per_km_q16) / 1000;
        int is_modelled = !isnan(ionosphere_m);

        sight->phase_ephemeris = named[at];
        correction->carried = 1;
        correction->arc = 2 * carrier->arc + is_modelled;
        correction->anchor_m = from_q16(carrier->phase_cycles_q16) * (float)sight->wavelength_m;
        correction->anchor_m2 = squared(from_q16(carrier->sigma_m_q16));
        correction->phase_m = correction->anchor_m + (is_modelled ? ionosphere_m : 0) +
                              beyond_standard_m(engine, sight, &ray, carrier->troposphere_m_q16);
        correction->phase_level = 0;
        correction->baseline_km = baseline_km;
        correction->baseline_m = baseline_km * (is_modelled ? m_per_km : larger(m_per_km, UNMODELLED_M_PER_KM));
        look_back(engine, receiver, sight, ray);
    }
}

static void by_receiver(ionocast_position_t *engine, ionocast_t *receiver, ionocast_ray_t user)
{
    ionocast_result_t delays[IONOCAST_CHANNELS];
    ionocast_range_t ranges[IONOCAST_CHANNELS];
    const ionocast_ephemeris_t *named[IONOCAST_CHANNELS];
    int served = 0, ranged = 0;

    for (int at = 0; at < engine->count; at++) {
        ionocast_sight_t *sight = &engine->sights[at];
        ionocast_ray_t ray = ray_of(user, sight);
        sight->delay_status = (uint8_t)ionocast_delay(receiver, &ray, &delays[at]);
        named[at] = ask_range(engine, receiver, sight, &ray, &ranges[at]);
        if (engine->choices.no_ranges || sight->delay_status != IONOCAST_OK) named[at] = 0;
        served += sight->delay_status == IONOCAST_OK;
        ranged += named[at] != 0;
    }
    for (int at = 0; at < engine->count; at++) {
        ionocast_sight_t *sight = &engine->sights[at];
        ionocast_ray_t ray = ray_of(user, sight);
        if (served >= FEWEST_RAYS && sight->delay_status == IONOCAST_OK) by_stream(receiver, sight, &ray, &delays[at]);
        else by_klobuchar(engine, sight, &ray);
        if (ranged >= FEWEST_RAYS && named[at]) {
            by_ranges(engine, sight, &ray, &ranges[at], named[at]);
        } else if (ranged >= FEWEST_RAYS) {
            sight->correction.sigma_m = sqrtf(squared(sight->correction.sigma_m) + squared(UNRANGED_M));
            ionocast_note_poor(engine, ray.satellite);
        }
        if (sight->range_status == IONOCAST_DO_NOT_USE) sight->correction.source = IONOCAST_NO_FIX;
    }
    ionocast_carrier_place(receiver, user.lat_turns_q32, user.lon_turns_q32);
    if (!engine->choices.no_ranges && !engine->choices.no_carrier && !engine->choices.code_only)
        by_carrier(engine, receiver, user, delays);
    engine->frames = receiver->counters.good;
}

void ionocast_correct_sights(ionocast_position_t *engine, ionocast_t *receiver)
{
    ionocast_ray_t user = user_of(engine);

    if (receiver && !engine->rival) {
        by_receiver(engine, receiver, user);
    } else {
        EACH_SIGHT(sight, engine) {
            ionocast_ray_t ray = ray_of(user, sight);
            by_klobuchar(engine, sight, &ray);
            if (engine->rival) engine->rival(engine, sight);
        }
    }
    EACH_SIGHT(sight, engine) {
        if (!sight->phase_ephemeris) sight->phase_ephemeris = sight->ephemeris;
        sight->phase_vacuum_m = ionocast_vacuum_m(engine, sight, sight->phase_ephemeris);
    }
}
