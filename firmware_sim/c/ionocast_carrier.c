/* Carrier corrections: following each satellite's phase at two anchors, and answering for the nearer. */
#include "ionocast_private.h"

#if IONOCAST_CARRIER

#define SPAN_STEP_S 30u
#define FULL_SPAN_S (15 * SPAN_STEP_S)
#define MAX_LAG_S 30
#define MODULUS_COUNTS 128     /* 4 cycles */
#define BIAS_WRAPS 16          /* more than the largest rate makes in the longest span */
#define MAX_PHASE_COUNTS 30000 /* beyond it an arc starts anew, so that 16 bits hold every phase */
#define SLOW_RATE_S 120        /* a further anchor's rate is the change in this time; the first's in a quarter */
#define SHORT_NAME_MASK 15u
#define LONG_NAME_MASK 1023u
#define IS_LONG_NAME 0x8000u /* in a row's ephemeris */

#define EPOCH_S(phase) get_pair((phase)->epoch_s)
#define GRADE(phase) ((phase)->valid_grade & 7)
#define IS_HELD(phase) ((phase)->valid_grade != 0)

enum { FIRST, FURTHER };

typedef struct {
    unsigned anchor; /* FIRST or FURTHER */
    uint32_t site, epoch_s, valid, based_s, gradient_code, long_names, order;
} carrier_block_t;

static OUT_OF_LINE uint32_t end_s_of(const ionocast_carrier_phase_t *phase)
{
    return EPOCH_S(phase) + SPAN_STEP_S * (phase->valid_grade >> 3);
}

/* The satellite's row, or with 0 a free one; null if there is none. */
static OUT_OF_LINE ionocast_carrier_row_t *find_carrier_row(ionocast_carriers_t *table, uint32_t satellite)
{
    ionocast_carrier_row_t *row = table->row, *end = row + table->places;

    for (; row < end; row++) {
        if (row->satellite == satellite) {
            return row;
        }
    }
    return 0;
}

/* The latest end of an anchor's values, or 0 if none is held. */
static OUT_OF_LINE uint32_t held_until_s(const ionocast_carriers_t *table, unsigned anchor)
{
    const ionocast_carrier_row_t *row = table->row, *end = row + table->places;
    uint32_t until_s = 0;

    for (; row < end; row++) {
        uint32_t end_s = end_s_of(&row->at[anchor]); /* what is not held is all zeros */

        until_s = end_s > until_s ? end_s : until_s;
    }
    return until_s;
}

/* ---- Choosing the anchor ---- */

void ionocast_carrier_place(ionocast_t *receiver, int32_t lat_turns_q32, int32_t lon_turns_q32)
{
    if (receiver->carriers_at) {
        ionocast_carriers_t *table = carriers_of(receiver);
        ionocast_angle_t latitude;

        ionocast_sincos((uint32_t)lat_turns_q32, &latitude);
        table->user_site = ((uint32_t)lat_turns_q32 & 0xFFFF0000u) | (uint32_t)lon_turns_q32 >> 16;
        table->user_cos_q8 = (int16_t)((latitude.cos_q30 + (ONE_Q30 >> 9)) >> 22);
        table->has_user = latitude.cos_q30 >= 0;
    }
}

/* A site has a latitude above a longitude, each in 1/65536 turn. */
static uint32_t squared_distance(const ionocast_carriers_t *table, uint32_t site)
{
    int32_t north = (int16_t)((site >> 16) - (table->user_site >> 16));
    int32_t east = (int32_t)(int16_t)(site - table->user_site) * table->user_cos_q8 >> 8;

    return (uint32_t)(north * north) + (uint32_t)(east * east);
}

/* The margin, a tenth of the distance, keeps a user who is between two anchors on one of them. */
static int is_clearly_nearer(const ionocast_carriers_t *table, uint32_t site, uint32_t other_site)
{
    uint32_t square = squared_distance(table, site);

    return square + square / 4 < squared_distance(table, other_site);
}

/* Drop an anchor's values that ended before a block's epoch, or that were measured before `since_s`. */
static void drop_phases(ionocast_carriers_t *table, unsigned anchor, uint32_t epoch_s, uint32_t since_s)
{
    ionocast_carrier_row_t *row = table->row, *end = row + table->places;

    for (; row < end; row++) {
        ionocast_carrier_phase_t *phase = &row->at[anchor];

        if (end_s_of(phase) < epoch_s || EPOCH_S(phase) < since_s) {
            if (anchor == FIRST) {
                ionocast_clear(row, sizeof *row);
            } else {
                ionocast_clear(phase, sizeof *phase);
            }
        }
    }
}

/* Returns whether the block's rows are to be taken. */
static int open_block(ionocast_carriers_t *table, const carrier_block_t *block)
{
    uint32_t since_s = block->epoch_s > block->based_s ? block->epoch_s - block->based_s : 0;
    int is_known = block->site == table->site[block->anchor], is_wanted = 1;

    if (block->anchor == FURTHER) {
        unsigned in_use = held_until_s(table, FURTHER) >= block->epoch_s ? FURTHER : FIRST;

        if (in_use == FURTHER && is_known) {
            is_wanted = !is_clearly_nearer(table, table->site[FIRST], block->site);
        } else if (!table->has_user || !is_clearly_nearer(table, block->site, table->site[in_use])) {
            return 0;
        }
    }
    drop_phases(table, block->anchor, block->epoch_s, is_known && is_wanted ? since_s : UINT32_MAX);
    table->site[block->anchor] = block->site;
    table->gradient_code[block->anchor] = (uint8_t)block->gradient_code;
    return is_wanted;
}

/* ---- Taking a frame ---- */

/* Of all values that are the same modulo 4 cycles, the one nearest to what the old value and its rate predict. */
static int32_t unwrapped_counts(const ionocast_carrier_phase_t *old, int32_t counts, uint32_t slow_elapsed_s)
{
    int32_t step = (counts - old->counts) & (MODULUS_COUNTS - 1);
    /* In 1/120 count, so that it is exact. Half a modulus rounds it, and the bias makes the dividend positive. */
    int32_t excess = (step + MODULUS_COUNTS / 2 + BIAS_WRAPS * MODULUS_COUNTS) * SLOW_RATE_S -
                     old->rate * (int32_t)slow_elapsed_s;
    int32_t wraps = ionocast_divide_q30((uint32_t)excess, (uint32_t)MODULUS_COUNTS * SLOW_RATE_S << 10) >> 20;

    return old->counts + step - (wraps - BIAS_WRAPS) * MODULUS_COUNTS;
}

/* Replace a satellite's value. It keeps the old one's arc only if the sender vouches for all the time between. */
static void follow(ionocast_carriers_t *table, ionocast_carrier_row_t *row, unsigned anchor,
                   ionocast_carrier_phase_t *phase, uint32_t unbroken_s)
{
    ionocast_carrier_phase_t *old = &row->at[anchor];
    uint32_t elapsed_s = EPOCH_S(phase) - EPOCH_S(old); /* huge if the old one is the later */
    int32_t counts = INT32_MAX;

    if (IS_HELD(old) && elapsed_s <= unbroken_s) {
        counts = unwrapped_counts(old, phase->counts, anchor == FIRST ? 4 * elapsed_s : elapsed_s);
    }
    if (within(counts, MAX_PHASE_COUNTS)) {
        phase->counts = (int16_t)counts;
        phase->arc = old->arc;
    } else {
        phase->arc = ++table->arcs;
        ionocast_clear(&row->at[FURTHER], sizeof *phase); /* it is a difference from the broken phase */
    }
    /* The two values add up to a station's phase only if neither has broken between their epochs. */
    if (anchor == FIRST || EPOCH_S(phase) - EPOCH_S(&row->at[FIRST]) <= unbroken_s) {
        ionocast_move(old, phase, sizeof *phase);
    } else {
        ionocast_clear(old, sizeof *old);
    }
}

static uint32_t read_lock_time_s(ionocast_payload_t *payload, uint32_t full_steps)
{
    return SPAN_STEP_S * (ionocast_read(payload, 1) ? full_steps : ionocast_read_within(payload, 4, 0, full_steps - 1));
}

/* With no table, this only checks the rows. Returns whether all found room. */
static OUT_OF_LINE int read_carrier_rows(ionocast_carriers_t *table, ionocast_payload_t *payload,
                                         const carrier_block_t *block)
{
    uint32_t satellite = 0, rows;
    int all_fit = 1;

    for (rows = ionocast_read(payload, 5); rows; rows--) {
        ionocast_carrier_phase_t phase;
        ionocast_carrier_row_t *row;
        uint32_t name, unbroken_s;

        satellite += ionocast_read_code(payload, 1) + 1;
        name = ionocast_read(payload, block->anchor == FURTHER ? 0 : block->long_names ? 10 : 4);
        unbroken_s = read_lock_time_s(payload, block->valid);
        put_pair(phase.epoch_s, block->epoch_s);
        phase.valid_grade = (uint8_t)(block->valid << 3 | ionocast_read(payload, 3));
        phase.counts = (int16_t)ionocast_read(payload, 7);
        phase.rate = (int8_t)ionocast_read_count_within(payload, block->order, MAX_SLOPE_COUNT);
        payload->malformed |= satellite > MAX_SATELLITE;
        if (!table) {
            continue;
        }
        row = find_carrier_row(table, satellite);
        if (block->anchor == FIRST) {
            row = row ? row : find_carrier_row(table, 0);
            if (row) {
                row->satellite = (uint16_t)satellite;
                row->ephemeris = (uint16_t)(name | block->long_names * IS_LONG_NAME);
            } else {
                all_fit = 0;
            }
        }
        if (row) {
            follow(table, row, block->anchor, &phase, unbroken_s < block->based_s ? unbroken_s : block->based_s);
        }
    }
    return all_fit;
}

/* With no table, this only checks the payload. */
static ionocast_event_t read_carrier(ionocast_carriers_t *table, ionocast_payload_t *payload)
{
    ionocast_event_t event = IONOCAST_ACCEPTED;

    while ((payload->next < payload->end || payload->held_bits) && ionocast_read(payload, 1)) {
        carrier_block_t block;
        uint32_t lag_s;
        int is_taken = 0;

        block.anchor = ionocast_read(payload, 1);
        block.site = (uint32_t)(shift_left((int32_t)ionocast_read(payload, 15), 17) >> 1);
        block.site |= ionocast_read(payload, 16);
        lag_s = ionocast_read_code(payload, 0);
        payload->malformed |= lag_s > MAX_LAG_S || lag_s > payload->stamp_s;
        block.epoch_s = payload->stamp_s - lag_s;
        block.valid = ionocast_read_within(payload, 4, 1, 15);
        block.gradient_code = ionocast_read(payload, 4);
        block.based_s = read_lock_time_s(payload, FULL_SPAN_S / SPAN_STEP_S);
        block.long_names = ionocast_read(payload, block.anchor == FIRST);
        block.order = ionocast_read(payload, 3);
        if (payload->start_s - block.epoch_s > SPAN_STEP_S * block.valid) {
            event = IONOCAST_UNTIMELY;
        } else if (table) {
            is_taken = open_block(table, &block);
        }
        if (!read_carrier_rows(is_taken ? table : 0, payload, &block)) {
            event = IONOCAST_NO_ROOM;
        }
    }
    return event;
}

ionocast_event_t ionocast_take_carrier(ionocast_t *receiver, ionocast_payload_t *payload)
{
    const uint8_t *start = payload->next;

    read_carrier(0, payload);
    if (payload->malformed) {
        return IONOCAST_MALFORMED;
    }
    ionocast_rewind(payload, start);
    return read_carrier(carriers_of(receiver), payload);
}

/* ---- Answering ---- */

#define FLOOR_M2_Q28 2416      /* (3 mm)^2 */
#define FIFTH_MM2_Q37 27488    /* (1 mm)^2 / 5, in m^2 */
#define PER_30_S_Q45 1172812403 /* 1 / 30,000 ms */

/* The end of what is not held is 0. */
static OUT_OF_LINE int has_ended(uint32_t end_s, const ionocast_ray_t *ray)
{
    return !end_s || is_after(ray, end_s);
}

/* Add a value, carried on to the ray's time, and return its variance in m^2 Q28. Returns 0 if it does not hold. */
static OUT_OF_LINE int32_t add_phase(const ionocast_carrier_row_t *row, unsigned anchor, const ionocast_ray_t *ray,
                                     ionocast_carrier_t *carrier)
{
    static const uint8_t sigmas_mm[8] = {3, 5, 8, 12, 20, 32, 50, 100};
    const ionocast_carrier_phase_t *phase = &row->at[anchor];
    int32_t sigma_mm = sigmas_mm[GRADE(phase)], u_q26, growth_q21;

    if (has_ended(end_s_of(phase), ray) || ray->time_s + MAX_AHEAD_S < EPOCH_S(phase)) {
        return 0;
    }
    u_q26 = mul_q30(shift_left(ms_since(ray, EPOCH_S(phase)), 11), PER_30_S_Q45) >> 2 * anchor;
    /* A count is 1/32 cycle, or 2^11 in Q16. */
    carrier->phase_cycles_q16 += shift_left(phase->counts, 11) + mul_q30(shift_left(phase->rate, 15), u_q26);
    carrier->arc = phase->arc;
    u_q26 = u_q26 < 0 ? -u_q26 : u_q26;
    growth_q21 = mul_q30(u_q26, ((int32_t)3 << 25) + u_q26); /* u (3 + 2 u) */
    return FLOOR_M2_Q28 + mul_q30(growth_q21, sigma_mm * sigma_mm * FIFTH_MM2_Q37);
}

ionocast_status_t ionocast_carrier(const ionocast_t *receiver, const ionocast_ray_t *ray, ionocast_carrier_t *carrier)
{
    ionocast_carriers_t *table = carriers_of(receiver);
    const ionocast_carrier_row_t *row;
    unsigned in_use, anchor, code;
    int32_t variance_m2_q28 = 0;

    ionocast_clear(carrier, sizeof *carrier);
    if (!ray_is_sound(ray)) {
        return IONOCAST_BAD_INPUT;
    }
#if IONOCAST_RANGES
    if (ionocast_is_marked(receiver, ray)) {
        return IONOCAST_DO_NOT_USE;
    }
#endif
    if (!receiver->carriers_at || !held_until_s(table, FIRST)) {
        return IONOCAST_NO_MESSAGE;
    }
    if (ray->elevation_turns_q32 < 0) {
        return IONOCAST_BELOW_MASK;
    }
    in_use = has_ended(held_until_s(table, FURTHER), ray) ? FIRST : FURTHER;
    row = find_carrier_row(table, ray->satellite);
    if (!row || !IS_HELD(&row->at[in_use])) {
        return IONOCAST_NO_SATELLITE;
    }
    for (anchor = FIRST; anchor <= in_use; anchor++) {
        int32_t part_m2_q28 = add_phase(row, anchor, ray, carrier);

        if (!part_m2_q28) {
            ionocast_clear(carrier, sizeof *carrier);
            return IONOCAST_EXPIRED;
        }
        variance_m2_q28 += part_m2_q28;
    }
    carrier->troposphere_m_q16 =
        ionocast_troposphere_m_q16(ray->height_m, 0, ionocast_troposphere_mapping_q25(ray->elevation_turns_q32));
    carrier->sigma_m_q16 = ionocast_rough_sqrt_q30(variance_m2_q28) >> 13;
    code = table->gradient_code[in_use];
    carrier->gradient_mm_per_km_q16 = (int32_t)(code & 1 ? 11585 : 8192) << code / 2; /* 2^(code / 2) / 8 */
    carrier->lat_turns_q32 = (int32_t)(table->site[in_use] & 0xFFFF0000u);
    carrier->lon_turns_q32 = (int32_t)(table->site[in_use] << 16);
    carrier->epoch_s = EPOCH_S(&row->at[FIRST]);
    carrier->ephemeris = row->ephemeris & LONG_NAME_MASK;
    carrier->ephemeris_mask = row->ephemeris & IS_LONG_NAME ? LONG_NAME_MASK : SHORT_NAME_MASK;
    return IONOCAST_OK;
}

#endif
