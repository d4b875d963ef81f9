/* Range corrections: keeping a row for each satellite, and answering with the troposphere and a sigma. */
#include "ionocast_private.h"

#if IONOCAST_RANGES

#define MAX_NAME 1023
#define RATE_S 600 /* a rate is the change in this time */

/* A row's `names` hold its own, the former one, and for how long that one lasts: in seconds from one before the
 * earliest time at which the row answers, so that 0 means that there is none. */
#define NAME(names) ((int32_t)((names) & MAX_NAME))
#define FORMER_NAME(names) NAME((names) >> 10)
#define FORMER_SPAN_S(names) ((names) >> 20)
#define FORMER_LEAD_S (MAX_AHEAD_S + 1)

enum { SLOPE_RATE, SLOPE_X, SLOPE_Y, SLOPES };
enum { HAS_GRADIENTS = 1, HAS_RATES = 2, IS_TILTED = 4 };

/* ---- Taking a frame ---- */

/* The row that a satellite has, or else the one that it may take; null if there is none. A row that has ended
 * goes first, and then the highest satellite, so that a full table keeps the same satellites. */
static ionocast_range_row_t *row_for(const ionocast_t *receiver, unsigned satellite, uint32_t stamp_s)
{
    ionocast_ranges_t *ranges = ranges_of(receiver);
    ionocast_range_row_t *row = ranges->row, *end = row + ranges->rows, *weakest = 0;
    unsigned worst_rank = satellite;

    for (; row < end; row++) {
        unsigned rank = RANGE_SATELLITE(row);

        if (rank == satellite) {
            return row;
        }
        if (RANGE_END_S(row) < stamp_s) {
            rank += MAX_SATELLITE + 1;
        }
        if (rank > worst_rank) {
            worst_rank = rank;
            weakest = row;
        }
    }
    if (ranges->rows < receiver->satellites) {
        ranges->rows++;
        row->key = 0;
        return row;
    }
    return weakest;
}

/* A rate times some seconds, in counts and rounded. The bias makes the dividend positive. */
static int32_t drift_counts(int32_t rate, uint32_t elapsed_s)
{
    int32_t biased = rate * (int32_t)elapsed_s + RATE_S / 2 + (int32_t)1024 * RATE_S;

    return (ionocast_divide_q30((uint32_t)biased, (uint32_t)RATE_S << 20) >> 10) - 1024;
}

/* Let a new row go on answering for the ephemeris that came before its own. */
static void inherit(ionocast_range_row_t *row, const ionocast_range_row_t *old)
{
    uint32_t elapsed_s = get_pair(row->stamp_s) - get_pair(old->stamp_s), old_names = get_pair(old->names);
    int32_t former = FORMER_NAME(old_names), span_s = (int32_t)FORMER_SPAN_S(old_names);
    int32_t offset = old->former_offset;

    if (RANGE_SATELLITE(old) != RANGE_SATELLITE(row) || ((old->key | row->key) & RANGE_MARK) ||
        elapsed_s > RANGE_VALID_S(old)) {
        return;
    }
    if (NAME(old_names) != row->names[0]) {
        former = NAME(old_names);
        span_s = (int32_t)RANGE_VALID_S(old) + FORMER_LEAD_S;
        offset = (int32_t)old->constant - row->constant + drift_counts(old->slopes[SLOPE_RATE], elapsed_s);
    }
    span_s -= (int32_t)elapsed_s;
    if (span_s > 0 && offset >= -MAX_COUNT && offset <= MAX_COUNT) {
        put_pair(row->names, (uint32_t)span_s << 20 | (uint32_t)former << 10 | row->names[0]);
        row->former_offset = (int16_t)offset;
    }
}

/* What a frame says of all its satellites. */
typedef struct {
    unsigned valid, least_sigma, satellite; /* the last is the one read so far */
    uint8_t has_term[1 + SLOPES], coding[1 + SLOPES];
} range_frame_t;

static void read_range_row(ionocast_payload_t *payload, range_frame_t *frame, ionocast_range_row_t *row)
{
    uint32_t satellite = frame->satellite + ionocast_read_code(payload, 1) + 1;
    uint32_t grade = ionocast_read_code(payload, 1), sigma = grade ? frame->least_sigma + 2 * (grade - 1) : 0;
    uint32_t name = ionocast_read_code(payload, 7), leans = ionocast_read_code(payload, 0);
    unsigned term;

    payload->malformed |= satellite > MAX_SATELLITE || sigma > MAX_SIGMA || name > MAX_NAME || leans > 1;
    frame->satellite = (unsigned)satellite;
    row->key = (uint16_t)(ROW_KEY(satellite, sigma) | (grade ? 0 : RANGE_MARK));
    put_pair(row->stamp_s, payload->stamp_s);
    put_pair(row->names, name);
    row->span = (uint8_t)(frame->valid << 1 | leans);
    row->former_offset = 0;
    row->constant = (int16_t)ionocast_read_count_within(payload, frame->coding[0], MAX_COUNT);
    for (term = 1; term <= SLOPES; term++) {
        row->slopes[term - 1] =
            (int8_t)(frame->has_term[term] ? ionocast_read_count_within(payload, frame->coding[term], MAX_SLOPE_COUNT)
                                           : 0);
    }
}

/* With no receiver, this only checks the payload and its time. */
static ionocast_event_t read_ranges(ionocast_t *receiver, ionocast_payload_t *payload)
{
    ionocast_event_t event = IONOCAST_ACCEPTED;
    range_frame_t frame;
    ionocast_area_t area;
    unsigned edge_growth, flags, term, rows;
    int16_t zenith;
    int8_t tilt[2];

    ionocast_read_area(payload, &area);
    frame.valid = ionocast_read_within(payload, 7, 1, 127);
    edge_growth = ionocast_read(payload, 12);
    frame.least_sigma = ionocast_read(payload, 6);
    zenith = ionocast_read_signed(payload, 9, -256, 255);
    flags = ionocast_read(payload, 3);
    for (term = 0; term < 2; term++) {
        tilt[term] = (int8_t)(flags & IS_TILTED ? ionocast_read_signed(payload, 7, -64, 63) : 0);
    }
    frame.has_term[0] = 1;
    frame.has_term[1 + SLOPE_RATE] = flags & HAS_RATES;
    frame.has_term[1 + SLOPE_X] = frame.has_term[1 + SLOPE_Y] = flags & HAS_GRADIENTS;
    for (term = 0; term <= SLOPES; term++) {
        frame.coding[term] = (uint8_t)ionocast_read(payload, frame.has_term[term] ? 5 : 0);
    }

    if (receiver) {
        ionocast_ranges_t *ranges = ranges_of(receiver);

        if (area.centre != ranges->area.centre || area.rim != ranges->area.rim) {
            ranges->rows = 0;
            ranges->area.centre = area.centre;
            ranges->area.rim = area.rim;
            ionocast_prepare_area(&ranges->area);
        }
        ranges->edge_growth = (uint16_t)edge_growth;
        ranges->zenith = zenith;
        ranges->tilt[0] = tilt[0];
        ranges->tilt[1] = tilt[1];
    }

    frame.satellite = 0;
    for (rows = ionocast_read(payload, 6); rows && !payload->malformed; rows--) {
        ionocast_range_row_t row, *place;

        read_range_row(payload, &frame, &row);
        if (!receiver) {
            continue;
        }
        place = row_for(receiver, frame.satellite, payload->stamp_s);
        if (place) {
            if (place->key) {
                inherit(&row, place);
            }
            ionocast_move(place, &row, sizeof row);
        } else {
            event = IONOCAST_NO_ROOM;
        }
    }
    if (payload->malformed) {
        return IONOCAST_MALFORMED;
    }
    return payload->start_s - payload->stamp_s > 30u * frame.valid ? IONOCAST_UNTIMELY : event;
}

ionocast_event_t ionocast_take_ranges(ionocast_t *receiver, ionocast_payload_t *payload)
{
    const uint8_t *start = payload->next;
    ionocast_event_t event = read_ranges(0, payload);

    if (event != IONOCAST_ACCEPTED) {
        return event;
    }
    ionocast_rewind(payload, start);
    return read_ranges(receiver, payload);
}

/* ---- Answering ---- */

/* The sum of two counts times X and Y, with a count as 2^16. */
static OUT_OF_LINE int32_t across_q16(const int8_t *counts, const ionocast_place_t *place)
{
    return mul_q30(shift_left(counts[0], 16), place->x_q30) + mul_q30(shift_left(counts[1], 16), place->y_q30);
}

static int has_running_correction(const ionocast_t *receiver, const ionocast_ray_t *ray)
{
    const uint16_t *batch = receiver->table, *end = batch + (receiver->holds_arcs ? 0 : receiver->table_words);

    for (; batch < end; batch += batch[BATCH_WORDS]) {
        if (is_running(batch, ray) && find_row(batch, ray->satellite)) {
            return 1;
        }
    }
    return 0;
}

/* The ionosphere's sums serve, since a code here is an eighth as many metres as it is TECU there. */
static int32_t range_sigma_m_q16(ionocast_query_t *query, ionocast_place_t *place, int32_t mapping_q25,
                                 int32_t age_ms, unsigned own_sigma)
{
    ionocast_source_t source;

    place->outward_q15 = mul_q30(32 * place->outward_q15, mapping_q25); /* only the edge's part is mapped */
    source.place = place;
    source.weight_q30 = ONE_Q30;
    source.age_ms = age_ms < 0 ? -age_ms : age_ms;
    query->mapping_q27 = ONE_Q30 / 8;
    clear_variance(query);
    ionocast_add_variance(query, &source, own_sigma, ranges_of(query->receiver)->edge_growth);
    return ionocast_sigma_tecu_q16(query) >> 3;
}

static const ionocast_range_row_t *find_range_row(const ionocast_ranges_t *ranges, unsigned satellite)
{
    const ionocast_range_row_t *row = ranges->row, *end = row + ranges->rows;

    for (; row < end; row++) {
        if (RANGE_SATELLITE(row) == satellite) {
            return row;
        }
    }
    return 0;
}

static int is_timely(const ionocast_range_row_t *row, const ionocast_ray_t *ray)
{
    return !is_after(ray, RANGE_END_S(row)) && ray->time_s + MAX_AHEAD_S >= get_pair(row->stamp_s);
}

#if IONOCAST_CARRIER
int ionocast_is_marked(const ionocast_t *receiver, const ionocast_ray_t *ray)
{
    const ionocast_range_row_t *row = receiver->ranges_at ? find_range_row(ranges_of(receiver), ray->satellite) : 0;

    return row && (row->key & RANGE_MARK) && is_timely(row, ray);
}
#endif

ionocast_status_t ionocast_range(const ionocast_t *receiver, const ionocast_ray_t *ray, int32_t ephemeris,
                                 ionocast_range_t *range)
{
    const ionocast_ranges_t *ranges = ranges_of(receiver);
    const ionocast_range_row_t *row;
    ionocast_query_t query;
    ionocast_place_t place;
    ionocast_angle_t longitude;
    int32_t age_ms, sigma_age_ms, counts, mapping_q25, wet_m_q24;
    uint32_t names;

    ionocast_clear(range, sizeof *range);
    if (!ray_is_sound(ray) || ephemeris < IONOCAST_ANY_EPHEMERIS || ephemeris > MAX_NAME) {
        return IONOCAST_BAD_INPUT;
    }
    if (!receiver->ranges_at || !ranges->rows) {
        return IONOCAST_NO_MESSAGE;
    }
    row = find_range_row(ranges, ray->satellite);
    if (!row) {
        return IONOCAST_NO_SATELLITE;
    }
    if (!is_timely(row, ray)) {
        return IONOCAST_EXPIRED;
    }
    if (row->key & RANGE_MARK) {
        return IONOCAST_DO_NOT_USE;
    }

    query.receiver = receiver;
    query.ray = ray;
    ionocast_sincos((uint32_t)ray->lat_turns_q32, &query.latitude);
    ionocast_locate(&query, &ranges->area, &place, &longitude);
    if (!IS_INSIDE(&place)) {
        return IONOCAST_OUTSIDE_AREA;
    }
    if (ray->elevation_turns_q32 < AREA_MASK_TURNS_Q32(&ranges->area)) {
        return IONOCAST_BELOW_MASK;
    }

    sigma_age_ms = age_ms = ms_since(ray, get_pair(row->stamp_s));
    names = get_pair(row->names);
    counts = row->constant;
    if (ephemeris == IONOCAST_ANY_EPHEMERIS) {
        ephemeris = NAME(names);
    } else if (ephemeris != NAME(names)) {
        if (ephemeris != FORMER_NAME(names) || age_ms > 1000 * ((int32_t)FORMER_SPAN_S(names) - FORMER_LEAD_S)) {
            return IONOCAST_OTHER_EPHEMERIS;
        }
        counts += row->former_offset;
        sigma_age_ms += (int32_t)1000 * RATE_S;
    }
    if (RANGE_LEANS(row) && !has_running_correction(receiver, ray)) {
        return IONOCAST_NO_SATELLITE;
    }

    /* A count is 1/64 m, or 1024 in Q16. */
    range->correction_m_q16 = 1024 * counts + (across_q16(row->slopes + SLOPE_X, &place) >> 6) +
                              mul_q30(row->slopes[SLOPE_RATE] * age_ms, 1832519 /* 1024 / 600,000 ms */);
    /* The zenith's counts are 1/256 m, or 2^16 in Q24. */
    wet_m_q24 = shift_left(ranges->zenith, 16) + across_q16(ranges->tilt, &place);
    mapping_q25 = ionocast_troposphere_mapping_q25(ray->elevation_turns_q32);
    range->troposphere_m_q16 = ionocast_troposphere_m_q16(ray->height_m, wet_m_q24, mapping_q25);
    range->sigma_m_q16 = range_sigma_m_q16(&query, &place, mapping_q25, sigma_age_ms, KEY_SIGMA(row->key));
    range->ephemeris = ephemeris;
    return IONOCAST_OK;
}

#endif
