/* Telling a program what a receiver holds, what an answer rests on, and what things are called. */
#include "ionocast_private.h"

static void add_to_set(uint8_t *set, uint32_t satellite)
{
    set[satellite / 8] |= (uint8_t)(1u << satellite % 8);
}

static void describe_area(uint32_t centre, uint32_t rim, ionocast_reception_t *reception)
{
    reception->lat_turns_q32 = (int32_t)(centre >> 13 << 20) >> 1;
    reception->lon_turns_q32 = (int32_t)(centre << 19);
    reception->radius_km = (uint16_t)(10 * (rim >> 9 & 511));
    reception->core_sixteenths = (uint16_t)(rim >> 5 & 15);
    reception->mask_deg = (uint16_t)(rim & 31);
}

static void describe_arcs(const ionocast_t *receiver, uint32_t now_s, ionocast_reception_t *reception)
{
    const uint16_t *arc = receiver->table, *end = arc + receiver->table_words;

    for (; arc < end; arc += arc[ARC_WORDS]) {
        reception->valid_until_s = receiver->held_until_s;
        describe_area(get_pair(arc + ARC_CENTRE), get_pair(arc + ARC_RIM), reception);
        if (now_s - get_pair(arc + ARC_ORIGIN_S) <= arc[ARC_END_S]) {
            add_to_set(reception->corrected, KEY_SATELLITE(arc[ARC_KEY]));
        }
    }
}

static void describe_issues(const ionocast_t *receiver, uint32_t now_s, ionocast_reception_t *reception)
{
    const ionocast_model_t *newest = &receiver->issue->model;
    const uint16_t *batch = receiver->table, *end = batch + receiver->table_words, *row;

    reception->epoch_s = newest->epoch_s;
    reception->valid_until_s = newest->end_s;
    describe_area(newest->area.centre, newest->area.rim, reception);
    for (; batch < end; batch += batch[BATCH_WORDS]) {
        if (now_s < batch_time_s(batch, BATCH_END_S)) {
            for (row = batch + BATCH_ROWS; row < batch + batch[BATCH_WORDS]; row += BATCH_ROW_WORDS(batch)) {
                add_to_set(reception->corrected, KEY_SATELLITE(*row));
            }
        }
    }
}

static void describe_ranges(const ionocast_ranges_t *ranges, uint32_t now_s, ionocast_reception_t *reception)
{
    const ionocast_range_row_t *row = ranges->row, *end = row + ranges->rows;

    for (; row < end; row++) {
        if (now_s <= RANGE_END_S(row)) {
            add_to_set(row->key & RANGE_MARK ? reception->marked : reception->ranged, RANGE_SATELLITE(row));
        }
    }
}

void ionocast_reception(const ionocast_t *receiver, uint32_t now_s, ionocast_reception_t *reception)
{
    uint32_t fed_at_s = receiver->stamp_s + (uint32_t)receiver->clock_lead_s;

    ionocast_clear(reception, sizeof *reception);
    if (now_s == IONOCAST_TIME_UNKNOWN) {
        now_s = receiver->stamp_s;
    }
    reception->sender = receiver->heard ? receiver->sender : IONOCAST_ANY_SENDER;
    reception->stamp_s = receiver->stamp_s;
    reception->age_s = receiver->heard && now_s > receiver->stamp_s ? now_s - receiver->stamp_s : 0;
    reception->last_skip = receiver->last_skip;
    reception->clock_lead_s = receiver->clock_lead_s;
    /* A clock that is far ahead finds issues expired, and so has no base for the corrections that follow. */
    reception->clock_is_suspect =
        (receiver->clock_lead_s < -MAX_AHEAD_S || receiver->clock_lead_s > MAX_AHEAD_S) &&
        (receiver->last_event == IONOCAST_UNTIMELY || (receiver->last_event == IONOCAST_NO_BASE &&
                                                       receiver->held_until_s && fed_at_s > receiver->held_until_s));
    if (IONOCAST_ARCS && receiver->holds_arcs) {
        describe_arcs(receiver, now_s, reception);
    } else if (receiver->issues) {
        describe_issues(receiver, now_s, reception);
    }
    if (IONOCAST_RANGES && receiver->ranges_at) {
        describe_ranges(ranges_of(receiver), now_s, reception);
    }
}

int32_t ionocast_own_share_q16(const ionocast_t *receiver, const ionocast_ray_t *ray)
{
    ionocast_query_t query;
    int32_t share_q30 = ONE_Q30;
    unsigned index;

    if (ionocast_answer(receiver, ray, &query) != IONOCAST_OK) {
        return 0;
    }
    for (index = 0; index < IONOCAST_ISSUES; index++) {
        share_q30 -= query.part[index].weight_q30;
    }
    return (share_q30 + 8192) >> 14;
}

/* The names follow each other, each with its zero, and an empty one ends them. */
static const char *name_in(const char *names, unsigned number)
{
    for (; number && *names; number--) {
        while (*names++) {
        }
    }
    return *names ? names : "?";
}

const char *ionocast_status_name(ionocast_status_t status)
{
    return name_in("ok\0klobuchar\0no_message\0expired\0outside_area\0below_mask\0outside_extent\0no_satellite\0"
                   "implausible\0bad_input\0do_not_use\0other_ephemeris\0",
                   (unsigned)status);
}

const char *ionocast_event_name(ionocast_event_t event)
{
    return name_in("no_frame\0accepted\0repeat\0unknown\0malformed\0unauthentic\0other_sender\0other_kind\0"
                   "replayed\0untimely\0no_base\0no_room\0",
                   (unsigned)event);
}

/* A thousandth of a degree is 11930 + 3807 / 8192 in Q32. Rounding toward 0 keeps 90 degrees in range. */
static int32_t turns_from_mdeg(int32_t mdeg)
{
    return (int32_t)((uint32_t)mdeg * 11930u + (uint32_t)(mdeg * 3807 / 8192));
}

void ionocast_set_look(ionocast_ray_t *ray, int32_t azimuth_mdeg, int32_t elevation_mdeg)
{
    int is_sound = azimuth_mdeg >= -360000 && azimuth_mdeg <= 360000 && elevation_mdeg >= -90000 &&
                   elevation_mdeg <= 90000;

    ray->azimuth_turns_q32 = is_sound ? turns_from_mdeg(azimuth_mdeg) : 0;
    ray->elevation_turns_q32 = is_sound ? turns_from_mdeg(elevation_mdeg) : INT32_MIN;
}

uint16_t ionocast_satellite_from_ubx(uint8_t gnss_id, uint8_t sv_id)
{
    /* By gnssId: GPS, SBAS, Galileo, BeiDou, IMES, QZSS and GLONASS. An unknown GLONASS slot is 255. */
    static const int8_t systems[] = {
        IONOCAST_GPS, -1, IONOCAST_GALILEO, IONOCAST_BEIDOU, -1, IONOCAST_QZSS, IONOCAST_GLONASS,
    };

    if (gnss_id >= sizeof systems || systems[gnss_id] < 0 || sv_id < 1 || sv_id > 63) {
        return 0;
    }
    return IONOCAST_SATELLITE(systems[gnss_id], sv_id);
}
