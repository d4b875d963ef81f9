/* What the library's files share. SPEC.md defines the fields and the formulae. */
#ifndef IONOCAST_PRIVATE_H
#define IONOCAST_PRIVATE_H

#include "ionocast_math.h"

#define MAX_SATELLITE 511
#define TAG_BYTES 8
#define MAX_SIGMA 63
#define MAX_COUNT 32767
#define MAX_SLOPE_COUNT 127
#define MAX_TERMS 10
#define MAX_DEGREE 8
#define POLYNOMIAL_TERMS ((MAX_DEGREE + 1) * (MAX_DEGREE + 2) / 2)
#define MAX_TIME_DEGREE 5
#define MAX_SPAN_S 21600
#define MAX_AHEAD_S 30 /* of a stamp, against the receiver's clock */
#define LAG_S 2 /* how far a ray's time may be behind the clock that feeding goes by */
#define EARTH_RADIUS_M 6371000
#define QUARTER_DEGREE_Q32(count) ((uint32_t)(count) * 2982616u + (uint32_t)((int32_t)(count) * 91 >> 9))

enum { BASIS_POLYNOMIAL, BASIS_CAP, BASIS_TRAPEZIUM };

/* ---- Reading frames ---- */

typedef struct {
    const uint8_t *next, *end;
    uint32_t held, held_bits;
    int malformed; /* once set it stays, so that a parser needs to look only at its end */
    uint32_t stamp_s, now_s;
    uint32_t start_s; /* the later of the two */
} ionocast_payload_t;

uint32_t ionocast_read(ionocast_payload_t *payload, unsigned bits); /* at most 25 */
uint32_t ionocast_read_within(ionocast_payload_t *payload, unsigned bits, uint32_t least, uint32_t most);
int16_t ionocast_read_signed(ionocast_payload_t *payload, unsigned bits, int32_t least, int32_t most);
uint32_t ionocast_read_code(ionocast_payload_t *payload, unsigned order);
int32_t ionocast_read_count(ionocast_payload_t *payload, unsigned order, unsigned shift);
/* A coding is a term's shift and k, as sent. */
int32_t ionocast_read_count_within(ionocast_payload_t *payload, unsigned coding, int32_t most);
uint32_t ionocast_read_handover_s(ionocast_payload_t *payload);
void ionocast_read_area(ionocast_payload_t *payload, ionocast_area_t *area);
void ionocast_rewind(ionocast_payload_t *payload, const uint8_t *start);

ionocast_event_t ionocast_take_regional(ionocast_t *receiver, ionocast_payload_t *payload);
ionocast_event_t ionocast_take_satellites(ionocast_t *receiver, ionocast_payload_t *payload);
ionocast_event_t ionocast_take_arcs(ionocast_t *receiver, ionocast_payload_t *payload);
ionocast_event_t ionocast_take_ranges(ionocast_t *receiver, ionocast_payload_t *payload);
ionocast_event_t ionocast_take_carrier(ionocast_t *receiver, ionocast_payload_t *payload);
ionocast_event_t ionocast_take_burst(ionocast_t *receiver, ionocast_payload_t *payload);
int ionocast_tag_matches(const ionocast_t *receiver, const uint8_t *frame, uint32_t signed_bytes);

/* ---- The table of corrections ---- */

/* A frame's corrections are kept as one batch, the newest first. After these words comes a row for each
 * satellite, in rising order: ROW_KEY, its counts, and its revision if the batch has revisions. Start and end are
 * seconds from the stamp. */
enum {
    BATCH_WORDS,
    BATCH_BYTES, /* four, below */
    BATCH_STAMP_S = BATCH_BYTES + 2,
    BATCH_START_S = BATCH_STAMP_S + 2,
    BATCH_END_S,
    BATCH_HANDOVER_S,
    BATCH_EDGE_GROWTH,
    BATCH_REVISIONS, /* 0 if there are none; else a 1, the codes of drift and drift edge, and the step */
    BATCH_INVERSE_VALID,
    BATCH_INVERSE_HANDOVER = BATCH_INVERSE_VALID + 2,
    BATCH_ROWS = BATCH_INVERSE_HANDOVER + 2
};

#define BATCH_BYTE(batch, index) (((const uint8_t *)((batch) + BATCH_BYTES))[index])
enum { BYTE_ROW_WORDS, BYTE_BASE, BYTE_SHAPE, BYTE_RUN };
#define BATCH_ROW_WORDS(batch) BATCH_BYTE(batch, BYTE_ROW_WORDS)
#define BATCH_BASE(batch) BATCH_BYTE(batch, BYTE_BASE) /* an index into the issues */
#define BATCH_SHAPE(batch) BATCH_BYTE(batch, BYTE_SHAPE)

/* A revision has 4 times its constant plus its pass, and then a byte each for X and Y. */
#define REVISION_WORDS 2
#define HAS_REVISIONS(batch) (IONOCAST_PHASE && (batch)[BATCH_REVISIONS])

/* What the table may hold. Revisions have room of their own, so that they change no delay. */
#define TABLE_ROOM(receiver) (32u * (receiver)->satellites)
#define REVISION_ROOM(receiver) ((receiver)->keeps_revisions ? 8u * (receiver)->satellites : 0)

/* Arcs use the same table, each with these words and then its counts. */
enum {
    ARC_WORDS,
    ARC_KEY,
    ARC_ORIGIN_S,
    ARC_START_S = ARC_ORIGIN_S + 2,
    ARC_END_S,
    ARC_SHAPE, /* with the hand-over's code above it */
    ARC_CENTRE,
    ARC_RIM = ARC_CENTRE + 2, /* with the edge's code above it */
    ARC_COUNTS = ARC_RIM + 2
};

#define ROW_KEY(satellite, sigma) ((uint16_t)((unsigned)(satellite) << 6 | (sigma)))
#define KEY_SATELLITE(key) ((uint32_t)(key) >> 6)
#define KEY_SIGMA(key) ((key) & 63u)

#define SHAPE(step, degree, spatial) ((step) << 5 | (degree) << 2 | (spatial))
#define SHAPE_STEP(shape) ((shape) >> 5 & 7u)
#define SHAPE_DEGREE(shape) ((shape) >> 2 & 7u)
#define SHAPE_SPATIAL(shape) ((shape) & 3u)
#define SHAPE_TERMS(shape) (SHAPE_DEGREE(shape) + 1 + (0x7420u >> 4 * SHAPE_SPATIAL(shape) & 7))

static IN_LINE uint32_t get_pair(const uint16_t *words)
{
    return words[0] | (uint32_t)words[1] << 16;
}

static inline void put_pair(uint16_t *words, uint32_t value)
{
    words[0] = (uint16_t)value;
    words[1] = (uint16_t)(value >> 16);
}

static inline uint32_t batch_time_s(const uint16_t *batch, unsigned word)
{
    return get_pair(batch + BATCH_STAMP_S) + batch[word];
}

static inline uint32_t arc_time_s(const uint16_t *arc, unsigned word)
{
    return get_pair(arc + ARC_ORIGIN_S) + arc[word];
}

/* The satellite's row in a batch, or null. */
static IN_LINE const uint16_t *find_row(const uint16_t *batch, unsigned satellite)
{
    const uint16_t *row = batch + BATCH_ROWS;
    unsigned least_key = ROW_KEY(satellite, 0), row_words = BATCH_ROW_WORDS(batch);

    if (batch[batch[BATCH_WORDS] - row_words] < least_key) {
        return 0;
    }
    while (*row < least_key) {
        row += row_words;
    }
    return *row - least_key < 64 ? row : 0;
}

/* Note that the sender has given data up to this time. */
static inline void hold_until(ionocast_t *receiver, uint32_t end_s)
{
    if (end_s > receiver->held_until_s) {
        receiver->held_until_s = end_s;
    }
}

/* Make every batch's base one older, unless the oldest issue is still needed. Returns whether it did. */
int ionocast_age_batches(ionocast_t *receiver, const ionocast_payload_t *payload);

/* Read the revisions that may follow a frame's `rows` corrections. Returns whether they are there and sound.
 * With a batch, whose rows have room for them, it fills them in. */
int ionocast_read_revisions(ionocast_payload_t *payload, unsigned rows, uint16_t *batch);

/* ---- The table of range corrections ---- */

#define RANGE_MARK 0x8000u /* in a row's key */
#define RANGE_SATELLITE(row) ((unsigned)(row)->key >> 6 & MAX_SATELLITE)
#define RANGE_VALID_S(row) (30u * ((row)->span >> 1))
#define RANGE_END_S(row) (get_pair((row)->stamp_s) + RANGE_VALID_S(row))
#define RANGE_LEANS(row) ((row)->span & 1)

/* Only for a receiver whose `ranges_at` is not 0. */
static IN_LINE ionocast_ranges_t *ranges_of(const ionocast_t *receiver)
{
    return (ionocast_ranges_t *)(void *)((char *)receiver + receiver->ranges_at);
}

/* Whether the ray's satellite is marked "do not use" at its time. */
int ionocast_is_marked(const ionocast_t *receiver, const ionocast_ray_t *ray);

int32_t ionocast_troposphere_mapping_q25(int32_t elevation_turns_q32);
int32_t ionocast_troposphere_m_q16(int32_t height_m, int32_t extra_wet_m_q24, int32_t mapping_q25);

/* Only for a receiver whose `carriers_at` is not 0. */
static IN_LINE ionocast_carriers_t *carriers_of(const ionocast_t *receiver)
{
    return (ionocast_carriers_t *)(void *)((char *)receiver + receiver->carriers_at);
}

#ifdef IONOCAST_ASSERT
void ionocast_check(const ionocast_t *receiver);
#else
#define ionocast_check(receiver) ((void)0)
#endif

/* ---- Answering a ray ---- */

typedef struct {
    int32_t x_q30, y_q30;
    int32_t outward_q15; /* 0 in the core, 1 at the rim, and negative outside the area */
} ionocast_place_t;

/* Toward the equator under the user, east and the north pole; or up, east and north at an area's centre. */
typedef struct {
    int32_t out_q30, east_q30, north_q30;
} ionocast_vector_t;

/* An issue's part in an answer. */
typedef struct {
    int32_t weight_q30; /* its own, without its corrections' */
    int32_t stec_tecu_q16;
    ionocast_angle_t longitude; /* the user's, from the centre of the issue's area */
} ionocast_part_t;

/* A correction waits here for its base's value. If there are more, they take another round. */
#define MAX_WAITING 3
typedef struct {
    int32_t weight_q30, terms_tecu_q16;
} ionocast_waiting_t;

typedef struct {
    uint8_t implausible;
    uint8_t variance_shift;
    uint8_t wanted; /* a bit for each issue that has weight, or whose corrections have */
    uint8_t later_round;
    uint8_t waiting_count, waiting_base[MAX_WAITING];
    const ionocast_t *receiver;
    const ionocast_ray_t *ray;
    const uint16_t *batch; /* where the next round starts, or null if none is needed */
    int32_t rest_q30;      /* of the weight */
    int32_t stec_tecu_q16;
    int32_t mapping_q27;
    int32_t slant_variance_q26, vertical_variance_q26; /* TECU^2 / 4^variance_shift */
    ionocast_angle_t latitude;
    ionocast_part_t part[IONOCAST_ISSUES];
    ionocast_waiting_t waiting[MAX_WAITING];
} ionocast_query_t;

#define AREA_MASK_TURNS_Q32(area) ((int32_t)((area)->rim & 31) * 11930464)
#define AREA_LON_TURNS_Q32(area) ((area)->centre << 19)
#define IS_INSIDE(place) ((place)->outward_q15 >= 0)

/* Fill in what follows from an area's centre and rim. */
void ionocast_prepare_area(ionocast_area_t *area);

void ionocast_locate(const ionocast_query_t *query, const ionocast_area_t *area, ionocast_place_t *place,
                     ionocast_angle_t *longitude);

/* Work out the value of each issue that has a bit in `issues`. */
ionocast_status_t ionocast_work_out(ionocast_query_t *query, unsigned issues);

/* The rest of sum_terms, if some counts are large. Their number lies above the step's three bits. */
int32_t ionocast_unwrap(const int16_t *counts, const int32_t *values_q20, uint32_t wrapped_q20,
                        unsigned large_and_step);

/* The sum of counts times step times values, in TECU Q16 and rounded down; or IMPLAUSIBLE_SUM. It may have 41
 * bits, but 32 are enough if no count is large. */
static IN_LINE int32_t sum_terms(const int16_t *counts, const int32_t *values_q20, unsigned terms,
                                 unsigned large_terms, unsigned step)
{
    uint32_t wrapped_q20 = ionocast_wrapping_sum(counts, values_q20, terms);

    return large_terms ? ionocast_unwrap(counts, values_q20, wrapped_q20, large_terms << 3 | step)
                       : (int32_t)wrapped_q20 >> (11 - step);
}
#define IMPLAUSIBLE_SUM (-ONE_Q30 - ONE_Q30 / 64) /* with any issue's value added, it fits and stays implausible */

/* One thing that adds to an answer: a correction, an arc, or for its sigma an issue. */
typedef struct {
    const ionocast_place_t *place;
    int32_t weight_q30, age_ms;
} ionocast_source_t;

/* In TECU Q16, or IMPLAUSIBLE_SUM. */
int32_t ionocast_terms(const ionocast_place_t *place, const uint16_t *counts, unsigned shape, int32_t time_q30);

void ionocast_add_value(ionocast_query_t *query, int32_t weight_q30, int32_t stec_tecu_q16);

/* The sigmas are codes, as sent. */
void ionocast_add_variance(ionocast_query_t *query, const ionocast_source_t *source, unsigned own_sigma,
                           unsigned edge_growth);
#define VERTICAL_SIGMA 64u /* added to an own sigma that is not slant */

/* The share of a weight that goes to something that has been fading in for less than its hand-over. */
int32_t ionocast_fade_q30(int32_t weight_q30, int32_t elapsed_ms, int32_t inverse_handover);

/* Whether a batch has started and not ended. */
static IN_LINE int is_running(const uint16_t *batch, const ionocast_ray_t *ray)
{
    uint32_t age_s = ray->time_s - get_pair(batch + BATCH_STAMP_S); /* huge before the stamp */

    return age_s >= batch[BATCH_START_S] && age_s < batch[BATCH_END_S];
}

/* What a running batch takes of a weight, as it fades in and out. */
static IN_LINE int32_t batch_weight_q30(const uint16_t *batch, int32_t age_ms, int32_t weight_q30)
{
    int32_t handover_ms = (int32_t)1000 * batch[BATCH_HANDOVER_S];
    int32_t elapsed_ms = age_ms - (int32_t)1000 * batch[BATCH_START_S];
    int32_t left_ms = (int32_t)1000 * batch[BATCH_END_S] - age_ms;

    if (elapsed_ms < handover_ms) {
        weight_q30 = ionocast_fade_q30(weight_q30, elapsed_ms, (int32_t)get_pair(batch + BATCH_INVERSE_HANDOVER));
    }
    if (left_ms < handover_ms) {
        weight_q30 = ionocast_fade_q30(weight_q30, left_ms, (int32_t)get_pair(batch + BATCH_INVERSE_HANDOVER));
    }
    return weight_q30;
}

/* All of ionocast_delay but the sigma and the result. The query keeps each issue's value. */
ionocast_status_t ionocast_answer(const ionocast_t *receiver, const ionocast_ray_t *ray, ionocast_query_t *query);

/* In Q16, for variances in Q26. The 8 outweighs what the products drop, so that sigma errs upward. */
static IN_LINE int32_t root_of_variances(int32_t slant_q26, int32_t vertical_q26, int32_t mapping_q27)
{
    int32_t variance_q20 = (slant_q26 >> 6) + 8 + mul_q30(vertical_q26, mul_q30(mapping_q27, mapping_q27));

    return ionocast_rough_sqrt_q30(variance_q20) >> 9;
}

int32_t ionocast_sigma_tecu_q16(const ionocast_query_t *query);

static IN_LINE void clear_variance(ionocast_query_t *query)
{
    query->variance_shift = 0;
    query->slant_variance_q26 = query->vertical_variance_q26 = 0;
}

/* For a ray that is not earlier than that time, nor more than some hours later. */
static IN_LINE int32_t ms_since(const ionocast_ray_t *ray, uint32_t time_s)
{
    return (int32_t)(ray->time_s - time_s) * 1000 + ray->time_ms;
}

static inline int is_after(const ionocast_ray_t *ray, uint32_t time_s)
{
    return ray->time_s > time_s || (ray->time_s == time_s && ray->time_ms);
}

static inline int ray_is_sound(const ionocast_ray_t *ray)
{
    return ray->time_ms < 1000 && ray->satellite <= MAX_SATELLITE &&
           (uint32_t)ray->lat_turns_q32 + QUARTER_TURN_Q32 <= 0x80000000u &&
           (uint32_t)ray->elevation_turns_q32 + QUARTER_TURN_Q32 <= 0x80000000u &&
           (uint32_t)ray->height_m + 5000 <= 50000;
}

ionocast_status_t ionocast_add_arcs(ionocast_query_t *query);

/* A cap's or trapezium's sum for each power of time, as sum_terms. Returns 0 outside its extent. */
int ionocast_sum_harmonics(const ionocast_issue_t *issue, const ionocast_shell_t *shell,
                           const ionocast_vector_t *point, int32_t *sums_q16);

#define SUM_LIMIT_Q16 ((int32_t)4096 << 16)
#define MOST_STEC_Q16 ((int32_t)2000 << 16)
#define L1_M_PER_TECU_Q30 174346088 /* 40.3e16 / f^2 */

static inline void set_metres(ionocast_result_t *result, int32_t m_per_tecu_q30)
{
    result->delay_m_q16 = mul_q30(result->stec_tecu_q16, m_per_tecu_q30);
    result->sigma_m_q16 = mul_q30(result->sigma_tecu_q16, m_per_tecu_q30);
}

#endif
