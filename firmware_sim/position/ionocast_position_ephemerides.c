/* The ephemerides that are held, and which one serves. A correction holds for one ephemeris alone, so a
 * satellite's older ones stay until they run out or their room is needed. */
#include "ionocast_position_private.h"

/* By system, around the time of ephemeris, with a minute to spare. Galileo's are fitted to the hours after it. */
static const uint16_t FIT_AFTER_S[IONOCAST_SYSTEMS] = {7260, 1800, 14400, 7260, 7260};
static const uint16_t FIT_BEFORE_S[IONOCAST_SYSTEMS] = {7260, 1800, 0, 3660, 7260};
/* The first record after a GPS upload is dated 16 s before the hour, and replaces the one on the hour. */
#define SAME_SLOT_S 120

#define EACH_HELD(held, engine, satellite)                                                          \
    for (ionocast_held_ephemeris_t *held = held_at(engine, (engine)->first_ephemeris[satellite]); held; \
         held = held_at(engine, held->next))

static ionocast_held_ephemeris_t *held_at(ionocast_position_t *engine, unsigned place)
{
    return place ? &engine->ephemerides[place - 1] : 0;
}

static int has_run_out(const ionocast_ephemeris_t *record, uint32_t now_s)
{
    return now_s > record->toe_s + FIT_AFTER_S[SYSTEM_OF(record->satellite)];
}

static int fits(const ionocast_ephemeris_t *record, uint32_t now_s)
{
    return !has_run_out(record, now_s) && now_s + FIT_BEFORE_S[SYSTEM_OF(record->satellite)] >= record->toe_s;
}

/* A receiver may repeat an old record long after its successor has come, so the later slot wins. */
static int replaces(const ionocast_ephemeris_t *one, const ionocast_ephemeris_t *other)
{
    uint32_t slot = (one->toe_s + SAME_SLOT_S - 1) / SAME_SLOT_S;
    uint32_t other_slot = (other->toe_s + SAME_SLOT_S - 1) / SAME_SLOT_S;

    if (slot != other_slot) return slot > other_slot;
    if (one->stands_in != other->stands_in) return other->stands_in;
    if (one->aired_s != other->aired_s) return one->aired_s > other->aired_s;
    return one->unhealthy != other->unhealthy ? one->unhealthy : one->toe_s < other->toe_s;
}

static void let_go(ionocast_position_t *engine, ionocast_held_ephemeris_t *held)
{
    uint16_t *link = &engine->first_ephemeris[held->record.satellite];

    if (!held->record.satellite) return;
    while (held_at(engine, *link) != held) link = &held_at(engine, *link)->next;
    *link = held->next;
    held->record.satellite = 0;
    held->used_s = 0;
}

static int is_usable(const ionocast_ephemeris_t *record)
{
    if (record->satellite % 64 == 0 || SYSTEM_OF(record->satellite) >= IONOCAST_SYSTEMS) return 0;
    if (record->unhealthy) return 1;
    if (SYSTEM_OF(record->satellite) == IONOCAST_GLONASS) return IONOCAST_STATE_VECTORS;
    const ionocast_kepler_t *orbit = &record->orbit.kepler; /* from a medium orbit to a synchronous one */
    return orbit->sqrt_a > 5000 && orbit->sqrt_a < 6540 && orbit->eccentricity >= 0 && orbit->eccentricity < 0.25;
}

void ionocast_position_add_ephemeris(ionocast_position_t *engine, const ionocast_ephemeris_t *ephemeris)
{
    uint32_t now_s = (uint32_t)engine->time_s;
    ionocast_held_ephemeris_t *place = 0;

    if (!is_usable(ephemeris)) return;
    EACH_HELD(held, engine, ephemeris->satellite) {
        const ionocast_ephemeris_t *old = &held->record;
        int is_copy = old->toe_s == ephemeris->toe_s && old->name == ephemeris->name &&
                      old->stands_in == ephemeris->stands_in;
        if (is_copy && old->unhealthy == ephemeris->unhealthy) {
            if (!ephemeris->aired_s || ephemeris->aired_s == old->aired_s) return;
        } else if ((is_copy && !ephemeris->aired_s) || has_run_out(old, now_s)) {
            let_go(engine, place = held);
        }
    }
    if (!place) {
        place = engine->ephemerides;
        for (int at = 1; at < IONOCAST_EPHEMERIDES && place->record.satellite; at++)
            if (engine->ephemerides[at].used_s < place->used_s || !engine->ephemerides[at].record.satellite)
                place = &engine->ephemerides[at];
        let_go(engine, place);
    }
    place->record = *ephemeris;
    if (!ephemeris->aired_s) place->record.aired_s = now_s;
    place->used_s = place->record.aired_s;
    place->next = engine->first_ephemeris[ephemeris->satellite];
    engine->first_ephemeris[ephemeris->satellite] = (uint16_t)(place - engine->ephemerides + 1);
}

static const ionocast_ephemeris_t *in_use(ionocast_held_ephemeris_t *held, uint32_t now_s)
{
    if (held) held->used_s = now_s;
    return held && !held->record.unhealthy ? &held->record : 0;
}

/* Null if there is none, or if the satellite says that it is unhealthy. */
const ionocast_ephemeris_t *ionocast_current_ephemeris(ionocast_position_t *engine, unsigned satellite)
{
    uint32_t now_s = (uint32_t)engine->time_s;
    ionocast_held_ephemeris_t *best = 0;

    EACH_HELD(held, engine, satellite)
        if (held->record.aired_s <= now_s && fits(&held->record, now_s) &&
            (!best || replaces(&held->record, &best->record)))
            best = held;
    return in_use(best, now_s);
}

/* Of records that a short name fits, the sender means the one on the air, or failing that the latest. */
const ionocast_ephemeris_t *ionocast_named_ephemeris(ionocast_position_t *engine, unsigned satellite,
                                                     unsigned name, unsigned mask)
{
    uint32_t now_s = (uint32_t)engine->time_s;
    ionocast_held_ephemeris_t *best = 0;

    EACH_HELD(held, engine, satellite) {
        if ((held->record.name & mask) != name || !fits(&held->record, now_s)) continue;
        int is_aired = held->record.aired_s <= now_s;
        if (!best || (is_aired != (best->record.aired_s <= now_s) ? is_aired : replaces(&held->record, &best->record)))
            best = held;
    }
    return in_use(best, now_s);
}
