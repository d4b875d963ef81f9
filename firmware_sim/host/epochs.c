#include "epochs.h"

#include "ionocast_position_private.h"

/* The stream may name an ephemeris that its stations heard before the user's file says that it was aired. */
#define LEAD_S 3600
#define LONGEST_FIT_S 14400

/* A base's phase that is held for so long is off by so much: mostly the satellite's clock. */
static const float HELD_M = 0.03f, HELD_S = 30, BASE_PHASE_M = 0.003f;

static float held_m2(float age_s)
{
    float share = fabsf(age_s) / HELD_S;
    return squared(BASE_PHASE_M) + squared(HELD_M) * (share + share * share) / 2;
}

static void by_rival(ionocast_position_t *engine, ionocast_sight_t *sight)
{
    const epochs_rival_t *rival = (const epochs_rival_t *)engine->rival_data + sight->index;
    ionocast_ray_correction_t *correction = &sight->correction;
    const ionocast_ephemeris_t *named;

    if (!rival->has_base) {
        ionocast_correct_by_model(engine, sight, rival->model_tecu);
        return;
    }
    named = ionocast_named_ephemeris(engine, sight->signal->satellite, (unsigned)rival->ephemeris, 1023);
    if (!named || isnan(rival->code_m)) {
        correction->source = IONOCAST_NO_FIX;
        return;
    }
    sight->vacuum_m = ionocast_vacuum_m(engine, sight, named);
    sight->ephemeris = named;
    correction->source = IONOCAST_BY_RANGES;
    correction->code_m = rival->code_m;
    correction->code_level = 0;
    correction->sigma_m = hypotf(rival->code_sigma_m, rival->baseline_m * sight->obliquity);
    if (isnan(rival->phase_m)) return; /* the user's phase then gets no more than a lone receiver's */

    correction->carried = 1;
    correction->arc = rival->arc;
    correction->phase_m = correction->anchor_m = sight->then_m = rival->phase_m;
    correction->anchor_m2 = held_m2(rival->phase_age_s);
    correction->phase_level = 0;
    correction->baseline_km = rival->baseline_km;
    correction->baseline_m = rival->baseline_m;
    sight->then_m2 =
        sight->channel ? held_m2(rival->phase_age_s - (float)(engine->time_s - sight->channel->time_s)) : 0;
}

static void give_ephemerides(ionocast_position_t *engine, epochs_almanac_t *almanac, double time_s)
{
    if (time_s < engine->time_s) almanac->given = 0;
    for (; almanac->given < almanac->count; almanac->given++) {
        const ionocast_ephemeris_t *record = &almanac->records[almanac->given];
        if (record->aired_s > time_s + LEAD_S) break;
        if (record->toe_s + LONGEST_FIT_S >= time_s) ionocast_position_add_ephemeris(engine, record);
    }
}

void epochs_locate(ionocast_position_t *engine, ionocast_t *receiver, epochs_almanac_t *almanac,
                   const epochs_input_t *epochs, int64_t first, int64_t end, const ionocast_signal_t *signals,
                   const epochs_rival_t *rivals, epochs_fix_t *fixes, ionocast_seen_t *seen)
{
    for (int64_t at = first; at < end; at++) {
        int64_t start = at ? epochs[at - 1].signal_end : 0;
        epochs_fix_t *out = &fixes[at];
        ionocast_klobuchar_t klobuchar;
        ionocast_fix_t fix;

        give_ephemerides(engine, almanac, epochs[at].time_s);
        memcpy(&klobuchar, epochs[at].klobuchar, sizeof klobuchar);
        ionocast_position_set_klobuchar(engine, &klobuchar);
        engine->rival = rivals ? by_rival : 0;
        engine->rival_data = rivals ? rivals + start : 0;
        ionocast_position_update(engine, receiver, epochs[at].time_s, signals + start,
                                 (int)(epochs[at].signal_end - start), &fix);

        *out = (epochs_fix_t){
            .tag_error_s = fix.tag_error_s, .source = fix.source, .solution = fix.solution, .corrected = fix.corrected};
        memcpy(out->ecef_m, fix.ecef_m, sizeof out->ecef_m);
        memcpy(out->covariance_m2, fix.covariance_m2, sizeof out->covariance_m2);
        memcpy(out->velocity_m_s, fix.velocity_m_s, sizeof out->velocity_m_s);
        memcpy(out->dilution, fix.dilution, sizeof out->dilution);
        for (int each = 0; each < fix.seen_count; each++) seen[start + fix.seen[each].signal] = fix.seen[each];
    }
}
