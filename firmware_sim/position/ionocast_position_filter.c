/* The filter's model of code and carrier phase on one frequency.
 *
 *     range = slope . POSITION + mapping factor * ZENITH + range rate * TIME_TAG
 *     code  = range + CODE_CLOCK + SHARED + code level * LEVEL + LASTING + MULTIPATH + noise
 *     phase = range + PHASE_CLOCK + SHARED + phase level * LEVEL + AMBIGUITY + noise
 *
 * SHARED is the part of the correction's error that code and phase have alike, such as the orbit's. LASTING is the
 * code's alone: the ray's own error in the ionosphere, and reflections that do not average out. LEVEL is the error
 * of the vertical ionosphere, where no range correction takes it up. The AMBIGUITY drifts with all that the phase's
 * correction misses. A phase that is carried from an anchor misses little, and its AMBIGUITY is whole cycles:
 *
 *     phase = range + CARRIED_CLOCK + SHARED + obliquity * SLOPE + AGE + AMBIGUITY + noise
 *
 * SHARED is then the phase's alone: its reflections, and the ray's own ionosphere between anchor and user. SLOPE is
 * the vertical ionosphere between them, and AGE what the satellite's clock has done since the anchor measured.
 *
 * The position and the clocks start anew at every epoch, so nothing is assumed of the user's motion, and a clock
 * may jump. The memory lies in each satellite's states. */
#include "ionocast_position_private.h"

static const float UNKNOWN_M = 1000;
static const float NEW_AMBIGUITY_M = 30;
static const float FORGOTTEN_S = 130;

/* Each of these states is a first-order Gauss-Markov process, with this correlation time. */
static const float ZENITH_MEMORY_S = 7200;
static const float LEVEL_MEMORY_S = 86400;
static const float SHARED_MEMORY_S = 4500;
static const float LASTING_MEMORY_S = 3600;
static const float MULTIPATH_MEMORY_S = 25;
static const float BASELINE_MEMORY_S = 1200;
static const float ECHO_MEMORY_S = 200;
static const float TAG_MEMORY_S = 1800;

static const float ZENITH_M = 0.03f;
static const float ZENITH_M_PER_ROOT_KM = 0.001f; /* between anchor and user */
static const float FOLLOWED_CHANGE = 2; /* in a common state's variance: a smaller change is not followed */

/* The stream gives one sigma, so its variance is split evenly. That of the code's noise goes three ways. */
static const float SHARED_SHARE = 0.5f;
static const float WHITE_SHARE = 0.46f;
static const float MULTIPATH_SHARE = 0.46f;
static const float LASTING_SHARE = 0.08f;
static const float SLOPE_SHARE = 0.2f;

/* Tracking noise at 45 dB-Hz. It stops falling where the oscillator's takes over. */
static const float PHASE_M = 0.006f;
static const float PHASE_DB_HZ = 45;
static const float CLEANEST_DB_HZ = 48;
static const float PHASE_WANDER_S = 30; /* over this time reflections move the phase by as much again */
static const float ECHO_M = 0.006f;      /* reflections and antenna patterns in a carried phase, at the zenith */
static const float CARRIED_WHITE_SHARE = 0.5f;
static const float HEALING_M2_PER_S = 1e-9f; /* so that a slip which no test saw does not last for ever */
static const float CLOCK_DRIFT_M = 0.05f; /* of a satellite's clock against its correction, over DRIFT_S */
static const float WALK_SHARE = 0.6f; /* a drift is smooth; a random walk of its whole size is too wild */
/* Of a phase's new noise at an epoch, the least that counts as white. With less, its residual is lost in rounding. */
static const float LEAST_WHITE_SHARE = 1e-3f;
static const float LEAST_NEWS = 0.1f;

/* A detour lasts, and is always a delay. */
static const float DETOUR_MEAN_SHARE = 0.7f; /* of its RMS */
static const float DETOUR_MEMORY_S = 200;

/* ---- The measurements ---- */

static int phase_clock_of(const ionocast_sight_t *sight, const ionocast_ray_correction_t *correction)
{
    return correction->carried ? CARRIED_CLOCK : PHASE_CLOCK + SYSTEM_OF(sight->signal->satellite);
}

static ionocast_sum_t geometry_sum(const ionocast_position_t *engine, const ionocast_sight_t *sight)
{
    ionocast_sum_t sum = {0};

    add_term(&sum, POSITION, -sight->towards[0]);
    add_term(&sum, POSITION + 1, -sight->towards[1]);
    /* The troposphere was taken at the rough height, whose noise would be centimetres in the phase. */
    add_term(&sum, POSITION + 2, -sight->towards[2] - sight->troposphere_m / SCALE_HEIGHT_M);
    add_term(&sum, ZENITH, sight->mapping);
    if (engine->tags_are_off) add_term(&sum, TIME_TAG, sight->rate_m_s / 1000);
    return sum;
}

/* All in a phase that depends on its kind of correction. */
static void add_phase_terms(ionocast_sum_t *sum, const ionocast_sight_t *sight,
                            const ionocast_ray_correction_t *correction, const int16_t *state, float sign)
{
    add_term(sum, phase_clock_of(sight, correction), sign);
    add_term(sum, state[AMBIGUITY], sign);
    add_term(sum, state[SHARED], sign);
    add_term(sum, LEVEL, sign * correction->phase_level);
    if (!correction->carried) return;
    add_term(sum, state[AGE], sign);
    add_term(sum, SLOPE, sign * sight->obliquity);
}

ionocast_sum_t ionocast_range_sum(const ionocast_position_t *engine, const ionocast_sight_t *sight)
{
    ionocast_sum_t sum = geometry_sum(engine, sight);

    add_term(&sum, CODE_CLOCK + SYSTEM_OF(sight->signal->satellite), 1);
    add_term(&sum, LEVEL, sight->correction.code_level);
    if (!sight->correction.carried) add_term(&sum, sight->channel->state[SHARED], 1);
    return sum;
}

ionocast_measurement_t ionocast_measurement(const ionocast_position_t *engine, const ionocast_sight_t *sight,
                                            int is_phase)
{
    const int16_t *state = sight->channel->state;
    ionocast_measurement_t made = {.shadow = engine->tags_are_off ? 0 : sight->rate_m_s / 1000};

    if (is_phase) {
        made.sum = geometry_sum(engine, sight);
        add_phase_terms(&made.sum, sight, &sight->correction, state, 1);
    } else {
        made.sum = ionocast_range_sum(engine, sight);
        add_term(&made.sum, state[LASTING], 1);
        add_term(&made.sum, state[MULTIPATH], 1);
    }
    made.value = is_phase ? sight->phase_m : sight->code_m;
    made.variance = is_phase ? sight->phase_m2 : WHITE_SHARE * sight->code_m2;
    return made;
}

/* ---- Channels and their states ---- */

static void remove_states(ionocast_position_t *engine, int16_t *states, int count)
{
    int16_t gone[IONOCAST_CHANNEL_STATES];

    memcpy(gone, states, (size_t)count * sizeof *gone);
    memset(states, 0, (size_t)count * sizeof *gone);
    for (int at = 0; at < count; at++) {
        if (!gone[at]) continue;
        ionocast_ud_remove(&engine->ud, gone[at]);
        for (int later = at + 1; later < count; later++)
            gone[later] = (int16_t)(gone[later] - (gone[later] > gone[at]));
        for (int other = 0; other < IONOCAST_CHANNELS; other++)
            for (int16_t *state = engine->channels[other].state, kind = 0; kind < IONOCAST_CHANNEL_STATES; kind++)
                state[kind] = (int16_t)(state[kind] - (state[kind] > gone[at]));
    }
}

static void free_channel(ionocast_position_t *engine, ionocast_channel_t *channel)
{
    remove_states(engine, channel->state, IONOCAST_CHANNEL_STATES);
    channel->satellite = 0;
}

/* A new satellite takes a free channel, or else that of the one which has been missing longest. */
static void assign_channels(ionocast_position_t *engine)
{
    uint8_t is_taken[IONOCAST_CHANNELS] = {0};

    for (int at = 0; at < IONOCAST_CHANNELS; at++) {
        double since_s = engine->time_s - engine->channels[at].time_s;
        if (engine->channels[at].satellite && !(since_s > 0 && since_s <= FORGOTTEN_S))
            free_channel(engine, &engine->channels[at]);
    }
    EACH_SIGHT(sight, engine)
        if ((sight->channel = ionocast_channel_of(engine, sight->signal->satellite)))
            is_taken[sight->channel - engine->channels] = 1;
    EACH_SIGHT(sight, engine) {
        ionocast_channel_t *channel = sight->channel;
        if (channel) continue;
        for (ionocast_channel_t *other = engine->channels; other < engine->channels + IONOCAST_CHANNELS; other++)
            if (!is_taken[other - engine->channels] &&
                (!channel || !other->satellite || (channel->satellite && other->time_s < channel->time_s)))
                channel = other;
        free_channel(engine, channel);
        *channel = (ionocast_channel_t){.satellite = sight->signal->satellite, .phase_m = NAN, .range_rate_m_s = NAN};
        is_taken[channel - engine->channels] = 1;
        sight->channel = channel;
    }
}

void ionocast_start_filter(ionocast_position_t *engine)
{
    memset(engine->channels, 0, sizeof engine->channels);
    engine->ud.states = 0;
    while (engine->ud.states < COMMON_STATES) ionocast_ud_append(&engine->ud, 0);
    engine->ud.score = engine->ud.information = 0;
    engine->level_m2 = engine->zenith_m2 = engine->slope_m2 = 0;
    engine->tags_are_off = 0;
}

/* ---- From one epoch to the next ---- */

/* A Gauss-Markov step to another variance. An estimate whose variance falls has been improved, and keeps only that
 * share of its old error. Gives the share that is kept. */
static float revise(ionocast_ud_t *ud, int state, float memories, float was_m2, float variance_m2)
{
    float kept = (variance_m2 < was_m2 ? variance_m2 / was_m2 : 1) * expf(-memories);
    ionocast_ud_decay(ud, state, kept, larger(variance_m2 - kept * kept * was_m2, 0));
    return kept;
}

/* The mean over the satellites moves a little with each that comes or goes, which says nothing of the state. */
static void revise_common(ionocast_ud_t *ud, int state, float memories, float *was_m2, float variance_m2)
{
    if (variance_m2 > *was_m2 / FOLLOWED_CHANGE && variance_m2 < *was_m2 * FOLLOWED_CHANGE) variance_m2 = *was_m2;
    revise(ud, state, memories, *was_m2, variance_m2);
    *was_m2 = variance_m2;
}

static void predict_common(ionocast_position_t *engine, float since_s)
{
    ionocast_ud_t *ud = &engine->ud;
    float level_m2 = 0, slope_m2 = 0, zenith_m2 = squared(ZENITH_M), kept = expf(-since_s / TAG_MEMORY_S);
    int carried = 0;

    EACH_SIGHT(sight, engine) {
        const ionocast_ray_correction_t *correction = &sight->correction;
        level_m2 += squared(correction->level_sigma_m) / (float)engine->count;
        if (!correction->carried) continue;
        slope_m2 += (SLOPE_SHARE * squared(correction->baseline_m) - slope_m2) / (float)++carried;
        zenith_m2 = smaller(squared(ZENITH_M), squared(ZENITH_M_PER_ROOT_KM) * correction->baseline_km);
    }
    revise_common(ud, ZENITH, since_s / ZENITH_MEMORY_S, &engine->zenith_m2, zenith_m2);
    revise_common(ud, LEVEL, since_s / LEVEL_MEMORY_S, &engine->level_m2, level_m2);
    revise_common(ud, SLOPE, since_s / BASELINE_MEMORY_S, &engine->slope_m2, carried ? slope_m2 : engine->slope_m2);
    ud->score *= kept;
    ud->information *= kept * kept;
}

static float tracking_m2(float strength_db_hz)
{
    return squared(PHASE_M) * from_db(PHASE_DB_HZ - smaller(strength_db_hz, CLEANEST_DB_HZ));
}

/* Gives SHARED's variance, and how much of it is new each second. */
static float shared_m2(const ionocast_sight_t *sight, float *m2_per_s)
{
    const ionocast_ray_correction_t *correction = &sight->correction;
    float variance_m2 = SHARED_SHARE * squared(correction->sigma_m);

    *m2_per_s = 2 * variance_m2 / SHARED_MEMORY_S;
    if (!correction->carried) return variance_m2;
    float echo_m2 = squared(ECHO_M) * sight->mapping + tracking_m2(sight->channel->noise.strength_db_hz);
    float own_m2 = (1 - SLOPE_SHARE) * squared(correction->baseline_m * sight->obliquity);
    /* However far the anchor is, the ionosphere changes no faster than it does for a user without one. */
    *m2_per_s = 2 * echo_m2 / ECHO_MEMORY_S +
                smaller(2 * own_m2 / BASELINE_MEMORY_S, WALK_SHARE * squared(correction->drift_m) / DRIFT_S);
    return echo_m2 + own_m2;
}

/* A correction of another kind has new errors altogether, while the receiver's phase goes on as it was. The two
 * kinds' clocks are still unknown here, so only differences between satellites that change together carry over. */
static void relink(ionocast_position_t *engine, ionocast_sight_t *sight, const ionocast_change_t *change)
{
    ionocast_ud_t *ud = &engine->ud;
    ionocast_channel_t *channel = sight->channel;
    int16_t *state = channel->state, former[AGE + 1];
    float m2_per_s;

    memcpy(former, state, sizeof former);
    state[AMBIGUITY] = engine->choices.code_only ? 0 : (int16_t)ionocast_ud_append(ud, squared(NEW_AMBIGUITY_M));
    state[SHARED] = (int16_t)ionocast_ud_append(ud, channel->shared_m2 = shared_m2(sight, &m2_per_s));
    state[AGE] = sight->correction.carried ? (int16_t)ionocast_ud_append(ud, sight->correction.anchor_m2) : 0;
    if (!sight->slipped) {
        ionocast_measurement_t link = {.value = change->step_m, .variance = change->step_m2 + squared(PHASE_M)};
        ud->x[state[AMBIGUITY]] = ud->x[former[AMBIGUITY]];
        add_phase_terms(&link.sum, sight, &sight->correction, state, 1);
        add_phase_terms(&link.sum, sight, &channel->correction, former, -1);
        ionocast_ud_measure(ud, &link);
    }
    remove_states(engine, former, AGE + 1);
}

/* The old error of the anchor's part is the revision plus the new error, and those two are independent. So the
 * revision measures the old error, and with it sharpens all that the epochs since the last frame have said. */
static float predict_age(ionocast_ud_t *ud, const ionocast_sight_t *sight, float revised_m)
{
    int age = sight->channel->state[AGE];
    float was_m2 = sight->channel->correction.anchor_m2, grown_m2 = sight->correction.anchor_m2;

    if (isnan(sight->then_m)) {
        ionocast_ud_decay(ud, age, 0, grown_m2);
        return grown_m2;
    }
    if (revised_m != 0 || sight->then_m2 < was_m2) {
        float news = larger(1 - sight->then_m2 / was_m2, LEAST_NEWS);
        ionocast_measurement_t revision = {.value = revised_m, .variance = news * sight->then_m2};
        add_term(&revision.sum, age, news);
        ionocast_ud_measure(ud, &revision);
        ud->x[age] -= revised_m;
    }
    grown_m2 = fabsf(grown_m2 - sight->then_m2);
    ionocast_ud_decay(ud, age, 1, grown_m2);
    return grown_m2;
}

static void predict_phase(ionocast_position_t *engine, ionocast_sight_t *sight, const ionocast_change_t *change,
                          float since_s)
{
    ionocast_ud_t *ud = &engine->ud;
    ionocast_channel_t *channel = sight->channel;
    const ionocast_ray_correction_t *correction = &sight->correction;
    float white_m2 = tracking_m2(sight->strength_db_hz), new_m2 = change->step_m2, m2_per_s;

    if (change->relinked) {
        relink(engine, sight, change);
    } else {
        float variance_m2 = shared_m2(sight, &m2_per_s), walk_m2 = HEALING_M2_PER_S * since_s;
        revise(ud, channel->state[SHARED], since_s * m2_per_s / (2 * variance_m2), channel->shared_m2, variance_m2);
        channel->shared_m2 = variance_m2;
        new_m2 += m2_per_s * since_s;
        if (correction->carried) {
            new_m2 += predict_age(ud, sight, change->revised_m);
        } else {
            float drift_m2 = squared(CLOCK_DRIFT_M) + WALK_SHARE * squared(correction->drift_m);
            walk_m2 = (drift_m2 / DRIFT_S + white_m2 / PHASE_WANDER_S) * since_s;
        }
        if (!sight->slipped) {
            ud->x[channel->state[AMBIGUITY]] += change->step_m;
            ionocast_ud_decay(ud, channel->state[AMBIGUITY], 1, walk_m2 + change->step_m2);
        }
    }
    if (sight->slipped && channel->state[AMBIGUITY])
        ionocast_ud_decay(ud, channel->state[AMBIGUITY], 0, squared(NEW_AMBIGUITY_M));
    sight->phase_m2 = larger(white_m2 * (correction->carried ? CARRIED_WHITE_SHARE : 1), LEAST_WHITE_SHARE * new_m2);
}

static void predict_code(ionocast_position_t *engine, ionocast_sight_t *sight, float since_s)
{
    ionocast_ud_t *ud = &engine->ud;
    ionocast_channel_t *channel = sight->channel;
    const ionocast_ray_correction_t *correction = &sight->correction;
    float own_m2 = LASTING_SHARE * sight->code_m2 + (channel->doubted_m2 *= expf(-since_s / LASTING_MEMORY_S));
    float multipath_m2 = MULTIPATH_SHARE * sight->code_m2;
    float detour_m2 = ionocast_detour_m2(engine, sight, since_s);
    float lasting_m2 = (correction->carried ? 1 : 1 - SHARED_SHARE) * squared(correction->sigma_m);
    float was_m2 = own_m2 + channel->lasting_m2 + channel->detour_m2;
    float variance_m2 = own_m2 + lasting_m2 + detour_m2;
    float memories = since_s / LASTING_MEMORY_S + since_s / DETOUR_MEMORY_S * detour_m2 / variance_m2;

    if (!channel->state[LASTING]) {
        channel->state[LASTING] = (int16_t)ionocast_ud_append(ud, 0);
        channel->state[MULTIPATH] = (int16_t)ionocast_ud_append(ud, 0);
    }
    if (correction->source != channel->correction.source) memories = INFINITY;
    float kept = revise(ud, channel->state[LASTING], memories, was_m2, variance_m2);
    channel->lasting_m2 = lasting_m2;
    channel->detour_m2 = detour_m2;
    channel->lasting_prior_m2 = variance_m2 + squared(kept) * (channel->lasting_prior_m2 - was_m2);
    revise(ud, channel->state[MULTIPATH], since_s / MULTIPATH_MEMORY_S, multipath_m2, multipath_m2);
}

/* ---- What is left of the measurements, in floats ---- */

static double code_left_m(const ionocast_sight_t *sight)
{
    float detour_m = DETOUR_MEAN_SHARE * sqrtf(sight->channel->detour_m2);
    return sight->signal->range_m - sight->vacuum_m - (sight->troposphere_m + sight->correction.code_m + detour_m);
}

static double phase_left_m(const ionocast_sight_t *sight)
{
    return ionocast_phase_m(sight) - sight->channel->whole_cycles * sight->wavelength_m - sight->phase_vacuum_m -
           sight->troposphere_m - sight->correction.phase_m;
}

static int has_phase(const ionocast_position_t *engine, const ionocast_sight_t *sight)
{
    return !engine->choices.code_only && !(isnan(sight->signal->phase_cycles) && isnan(sight->signal->doppler_hz));
}

/* Takes from each group its clock, and from each new phase its whole cycles, so nearly that the priors cover the rest.
 * A group of new phases takes the lead over the code that the others have, so that a phase can change its group. */
static void take_out_clocks(ionocast_position_t *engine)
{
    double values_m[IONOCAST_CHANNELS], code_clock_m = 0;

    for (int clock = CODE_CLOCK; clock <= CARRIED_CLOCK; clock++) {
        int members[IONOCAST_CHANNELS], count = 0, known = 0, is_code = clock < PHASE_CLOCK;
        for (int at = 0; at < engine->count; at++) {
            const ionocast_sight_t *sight = &engine->sights[at];
            if (is_code ? clock != CODE_CLOCK + SYSTEM_OF(sight->signal->satellite)
                        : clock != phase_clock_of(sight, &sight->correction) || !has_phase(engine, sight))
                continue;
            members[count++] = at;
            if (is_code) values_m[known++] = code_left_m(sight);
            else if (!sight->slipped)
                values_m[known++] =
                    phase_left_m(sight) - (sight->code_m + engine->ud.x[sight->channel->state[AMBIGUITY]]);
        }
        double clock_m = known ? ionocast_median(values_m, known) : code_clock_m + engine->lead_m;
        if (known && is_code) code_clock_m = clock_m;
        if (known && !is_code) engine->lead_m = clock_m - code_clock_m;
        while (count--) {
            ionocast_sight_t *sight = &engine->sights[members[count]];
            if (is_code) {
                sight->code_m = (float)(code_left_m(sight) - clock_m);
                sight->phase_m = NAN;
                continue;
            }
            if (sight->slipped)
                sight->channel->whole_cycles +=
                    floor((phase_left_m(sight) - clock_m - sight->code_m) / sight->wavelength_m);
            sight->phase_m = (float)(phase_left_m(sight) - clock_m);
        }
    }
}

/* Only a broadcast model needs this: the stream's sigma knows of a storm. */
static void watch_parting(ionocast_position_t *engine, const ionocast_sight_t *sight, const ionocast_change_t *change,
                          float since_s)
{
    const ionocast_ray_correction_t *now = &sight->correction, *last = &sight->channel->correction;
    float parted_m = (float)(ionocast_phase_m(sight) - sight->signal->range_m - sight->channel->lead_m);
    int is_broken = sight->slipped || change->step_m2 > 0 || change->relinked || now->source > IONOCAST_BY_KLOBUCHAR;

    parted_m += 2 * (now->code_m - last->code_m) - change->clocks_apart_m;
    ionocast_watch_ionosphere(engine, sight, is_broken ? NAN : parted_m, since_s);
}

static void remember(const ionocast_position_t *engine, const ionocast_sight_t *sight)
{
    ionocast_channel_t *channel = sight->channel;

    channel->time_s = engine->time_s;
    channel->epoch = engine->epoch;
    channel->phase_m = sight->signal->phase_cycles * sight->wavelength_m;
    channel->lead_m = ionocast_phase_m(sight) - sight->signal->range_m;
    channel->range_rate_m_s = -sight->signal->doppler_hz * (float)sight->wavelength_m;
    channel->half_cycle = sight->signal->half_cycle;
    channel->phase_ephemeris = sight->phase_ephemeris->name;
    channel->correction = sight->correction;
}

void ionocast_predict(ionocast_position_t *engine)
{
    ionocast_change_t changes[IONOCAST_CHANNELS];
    float interval_s = (float)fabs(engine->time_s - engine->filter_time_s);

    ionocast_ud_restart(&engine->ud, ZENITH, squared(UNKNOWN_M));
    assign_channels(engine);
    ionocast_follow_phases(engine, changes);
    predict_common(engine, interval_s);
    ionocast_fade_noise(&engine->noise, interval_s);
    EACH_SIGHT(sight, engine) {
        float since_s = (float)(engine->time_s - sight->channel->time_s);
        sight->slipped |= !has_phase(engine, sight);
        sight->code_m2 = ionocast_code_m2(&engine->noise, sight, since_s);
        predict_phase(engine, sight, &changes[sight - engine->sights], since_s);
        predict_code(engine, sight, since_s);
        watch_parting(engine, sight, &changes[sight - engine->sights], since_s);
        remember(engine, sight);
    }
    ionocast_ud_restart(&engine->ud, ZENITH, squared(UNKNOWN_M));
    take_out_clocks(engine);
    engine->filter_time_s = engine->time_s;
}
