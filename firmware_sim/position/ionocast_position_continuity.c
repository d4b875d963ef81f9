/* Whether each phase goes on from its last epoch, and by what known step: a slip that the Doppler shift
 * bridges, a new ephemeris, or another correction. */
#include "ionocast_position_private.h"

static const float LONGEST_GAP_S = 125; /* between two epochs, for the phase to count as unbroken */
static const float SHORT_GAP_S = 2.5f;  /* a satellite may be missing for so long, and Doppler shifts bridge so long */
static const float DOPPLER_M_S = 0.1f;  /* its noise, at this strength: */
static const float DOPPLER_DB_HZ = 40;
static const float JERK_M_S3 = 1;       /* of a car or a walker; the trapezium rule misses a twelfth of it */
/* Phase that leaves its code by more has slipped. Smaller slips are the filter's to find. */
static const float GROSS_SLIP_M = 120;
static const float VOUCHED_M = 2; /* unless the Doppler shifts agree with it so well */
static const float CLOCK_STEP_M = 5; /* no ionosphere parts most codes and phases by so much in one epoch */
static const float IONOSPHERE_M_S = 0.002f; /* how fast the vertical delay may change, where nothing tells of it */
static const float JUMP_SHARE = 0.5f;       /* of a step in the range correction, which is noise rather than news */
static const float LARGEST_REVISION_SIGMAS = 8;
#define MODULO_CYCLES 4 /* of the anchor's phase: SPEC.md */

static float since_s(const ionocast_position_t *engine, const ionocast_sight_t *sight)
{
    return (float)(engine->time_s - sight->channel->time_s);
}

static float range_rate_m_s(const ionocast_sight_t *sight)
{
    return -sight->signal->doppler_hz * (float)sight->wavelength_m;
}

/* Without phase any number serves, since a bridge takes out its changes. */
double ionocast_phase_m(const ionocast_sight_t *sight)
{
    return isnan(sight->signal->phase_cycles) ? 0 : sight->signal->phase_cycles * sight->wavelength_m;
}

/* Not all receivers flag a slip, so a gap counts as one. */
static int is_unbroken(const ionocast_position_t *engine, const ionocast_sight_t *sight)
{
    const ionocast_channel_t *last = sight->channel;
    const ionocast_signal_t *signal = sight->signal;

    return !isnan(signal->phase_cycles) && !isnan(last->phase_m) && !signal->lock_lost &&
           !signal->half_cycle == !last->half_cycle &&
           since_s(engine, sight) <= (last->epoch + 1 == engine->epoch ? LONGEST_GAP_S : SHORT_GAP_S);
}

/* The phase's change beyond what the Doppler shifts say; NAN where they cannot. */
static double slip_m(const ionocast_position_t *engine, const ionocast_sight_t *sight)
{
    const ionocast_channel_t *last = sight->channel;
    float flown_m = (range_rate_m_s(sight) + last->range_rate_m_s) / 2 * since_s(engine, sight);

    if (last->epoch + 1 != engine->epoch || !(since_s(engine, sight) <= SHORT_GAP_S)) return NAN;
    return ionocast_phase_m(sight) - (isnan(last->phase_m) ? 0 : last->phase_m) - flown_m;
}

static double parted_m(const ionocast_sight_t *sight)
{
    return ionocast_phase_m(sight) - sight->signal->range_m - sight->channel->lead_m;
}

/* Whole cycles of a step go into the channel's count, so the ambiguity stays small, and stays an integer. */
static void add_step(ionocast_sight_t *sight, ionocast_change_t *change, double step_m)
{
    double cycles = floor(step_m / sight->wavelength_m + 0.5);
    sight->channel->whole_cycles += cycles;
    change->step_m += (float)(step_m - cycles * sight->wavelength_m);
}

static void find_slips(ionocast_position_t *engine, ionocast_change_t *changes)
{
    double values_m[IONOCAST_CHANNELS];
    int count = 0;

    EACH_SIGHT(sight, engine)
        if (!(sight->slipped = !is_unbroken(engine, sight))) values_m[count++] = parted_m(sight);
    double clocks_apart_m = ionocast_median(values_m, count);

    /* The receiver's clock does not run as smoothly as the Doppler shifts say. Unbroken phases show it. */
    count = 0;
    EACH_SIGHT(sight, engine) {
        sight->slipped |= !(fabs(parted_m(sight) - clocks_apart_m) <= GROSS_SLIP_M);
        if (!sight->slipped && !isnan(values_m[count] = slip_m(engine, sight))) count++;
    }
    double clock_m = ionocast_median(values_m, count);

    EACH_SIGHT(sight, engine) {
        ionocast_change_t *change = &changes[sight - engine->sights];
        change->clocks_apart_m = fabs(clocks_apart_m) > CLOCK_STEP_M ? (float)clocks_apart_m : 0;
        double step_m = sight->slipped ? slip_m(engine, sight) - clock_m : NAN;
        if (fabs(step_m) < VOUCHED_M && is_unbroken(engine, sight)) sight->slipped = 0; /* it was the code */
        if (!sight->slipped || !(fabs(parted_m(sight) - step_m - clocks_apart_m) <= GROSS_SLIP_M)) continue;
        float gap_s = since_s(engine, sight), weakness_db = larger(DOPPLER_DB_HZ - sight->strength_db_hz, 0);
        sight->slipped = 0;
        add_step(sight, change, step_m);
        change->step_m2 =
            squared(DOPPLER_M_S * gap_s) * from_db(weakness_db) + squared(JERK_M_S3 * gap_s * gap_s * gap_s / 12);
    }
}

/* What the change of ephemeris adds to the phase that the filter takes; NAN if the former one is gone. */
static float ephemeris_step_m(ionocast_position_t *engine, const ionocast_sight_t *sight)
{
    const ionocast_ephemeris_t *former;

    if (sight->phase_ephemeris->name == sight->channel->phase_ephemeris) return 0;
    former = ionocast_named_ephemeris(engine, sight->signal->satellite, sight->channel->phase_ephemeris, 1023);
    return former ? (float)(ionocast_vacuum_m(engine, sight, former) - sight->phase_vacuum_m) : NAN;
}

/* The anchor's phase steps with the ephemeris too, but modulo a few cycles. Gives 0 if it has not gone on. */
static int follow_anchor(ionocast_sight_t *sight, ionocast_change_t *change, float ephemeris_m)
{
    const ionocast_ray_correction_t *last = &sight->channel->correction;
    float modulo_m = MODULO_CYCLES * (float)sight->wavelength_m;
    float revised_m =
        (isnan(sight->then_m) ? sight->correction.anchor_m : sight->then_m) - last->anchor_m - ephemeris_m;
    float wraps = ephemeris_m != 0 ? floorf(revised_m / modulo_m + 0.5f) : 0;

    revised_m -= wraps * modulo_m;
    if (!isnan(sight->then_m) &&
        squared(revised_m) > squared(LARGEST_REVISION_SIGMAS) * (last->anchor_m2 + sight->then_m2))
        return 0;
    sight->channel->whole_cycles -= MODULO_CYCLES * wraps;
    change->revised_m = revised_m;
    return 1;
}

void ionocast_follow_phases(ionocast_position_t *engine, ionocast_change_t *changes)
{
    float jumps_m[IONOCAST_CHANNELS];

    memset(changes, 0, (size_t)engine->count * sizeof *changes);
    find_slips(engine, changes);
    for (int at = 0; at < engine->count; at++) {
        ionocast_sight_t *sight = &engine->sights[at];
        ionocast_change_t *change = &changes[at];
        const ionocast_ray_correction_t *now = &sight->correction, *last = &sight->channel->correction;
        float ephemeris_m = last->source ? ephemeris_step_m(engine, sight) : NAN;
        int is_anew = now->arc != last->arc || now->carried != last->carried;

        jumps_m[at] = NAN;
        if (isnan(ephemeris_m)) {
            sight->slipped = change->relinked = 1;
            continue;
        }
        if (now->carried) change->relinked = is_anew = is_anew || !follow_anchor(sight, change, ephemeris_m);
        else is_anew |= change->relinked = last->carried || now->source != last->source;

        if (is_anew) { /* across a new start of the correction, the ionosphere is taken to have stood still */
            add_step(sight, change, ephemeris_m - (now->phase_m - last->phase_m));
            change->step_m2 += squared(IONOSPHERE_M_S * since_s(engine, sight) * sight->mapping);
        } else if (!now->carried && now->source == IONOCAST_BY_RANGES) {
            jumps_m[at] = ephemeris_m - (now->code_m + now->phase_m - last->code_m - last->phase_m) / 2;
        } else if (!now->carried) {
            add_step(sight, change, ephemeris_m);
        }
    }

    /* A range correction goes with its ephemeris. Where the two step together, the phase follows loosely. */
    for (int system = 0; system < IONOCAST_SYSTEMS; system++) {
        double values_m[IONOCAST_CHANNELS];
        int members[IONOCAST_CHANNELS], count = 0;
        for (int at = 0; at < engine->count; at++)
            if (SYSTEM_OF(engine->sights[at].signal->satellite) == system && !isnan(jumps_m[at]))
                values_m[count] = jumps_m[at], members[count++] = at;
        float common_m = (float)ionocast_median(values_m, count);
        while (count--) changes[members[count]].step_m2 += squared(JUMP_SHARE * (jumps_m[members[count]] - common_m));
    }
}
