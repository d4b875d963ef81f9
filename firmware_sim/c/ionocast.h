/* The ionocast receiver: broadcast bytes in, ionospheric delay and its sigma out.
 *
 * C99, with no heap, no floating point and no library. All state is in an ionocast_t that the caller
 * owns. Calls on one receiver must not overlap with ionocast_feed: queue bytes in the interrupt handler,
 * and feed them from the main loop.
 *
 * Later releases keep these functions, the layout of rays and results, and the numbers of statuses and events.
 * They may add refusals and reasons for a skip at the end of those lists, and may change ionocast_t.
 *
 * A name that ends in _qN holds its unit times 2^N. Times are seconds since 1980-01-06, in GPS time.
 */
#ifndef IONOCAST_H
#define IONOCAST_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define IONOCAST_LIBRARY_VERSION 0x010200
#define IONOCAST_FORMAT_VERSION 1

/* Options. Give every file that includes this header the same ones. Where the library and its caller still
 * differ, the smaller table holds, and a part that either lacks is left out or fails to link. */
#ifndef IONOCAST_SATELLITES
#define IONOCAST_SATELLITES 40 /* 1 to 500; each takes 64 bytes of the table of corrections */
#endif
#ifndef IONOCAST_HARMONICS
#define IONOCAST_HARMONICS 0 /* 1 adds the cap and trapezium models */
#endif
#ifndef IONOCAST_ARCS
#define IONOCAST_ARCS 0 /* 1 adds corrections that stand alone */
#endif
#ifndef IONOCAST_AUTH
#define IONOCAST_AUTH 0 /* 1 adds ionocast_set_key */
#endif
#ifndef IONOCAST_RANGES
#define IONOCAST_RANGES 0 /* 1 adds ionocast_range, and 18 bytes for each of IONOCAST_SATELLITES */
#endif
#ifndef IONOCAST_PHASE
#define IONOCAST_PHASE 0 /* 1 adds ionocast_phase_delay, and 16 bytes for each of IONOCAST_SATELLITES */
#endif
#ifndef IONOCAST_CARRIER
#define IONOCAST_CARRIER 0 /* 1 adds ionocast_carrier. It heeds "do not use" only together with IONOCAST_RANGES */
#endif
#ifndef IONOCAST_CARRIER_SATELLITES
#define IONOCAST_CARRIER_SATELLITES IONOCAST_SATELLITES /* 1 to 500; each takes 24 bytes */
#endif
/* Define IONOCAST_ASSERT(condition) to have the tables checked after each frame, as with
 * -include assert.h -DIONOCAST_ASSERT=assert */

#define IONOCAST_ANY_SENDER (-1)
#define IONOCAST_ANY_EPHEMERIS (-1)
#define IONOCAST_TIME_UNKNOWN 0u
#define IONOCAST_L1_KHZ 1575420u

/* These are not u-blox's numbers: see ionocast_satellite_from_ubx. */
enum { IONOCAST_GPS, IONOCAST_GLONASS, IONOCAST_GALILEO, IONOCAST_BEIDOU, IONOCAST_QZSS };

/* GLONASS goes by slot, and J01 is PRN 1 or 193. Satellite 0 asks for the regional model alone. */
#define IONOCAST_SATELLITE(system, prn) ((uint16_t)(64 * (system) + ((prn) & ((system) == IONOCAST_QZSS ? 63 : -1))))

/* An ephemeris's name is its IODE for GPS and QZSS, and its IODnav for Galileo. The others come from its reference
 * time: for GLONASS the second of the UTC day (the name is tb), and for BeiDou toe, the second of its own week. */
#define IONOCAST_GLONASS_NAME(utc_time_of_day_s) ((int32_t)(((uint32_t)(utc_time_of_day_s) + 10800) / 900 % 96))
#define IONOCAST_BEIDOU_NAME(toe_s) ((int32_t)((uint32_t)(toe_s) / 720 % 240))

/* From the whole GPS week since 1980, not the ten bits that are broadcast, and the second of that week. */
#define IONOCAST_GPS_TIME_S(week, time_of_week_s) ((uint32_t)(week) * 604800u + (uint32_t)(time_of_week_s))

/* A latitude or longitude in 1e-7 degrees, as many GNSS modules give them. For a ray's direction use
 * ionocast_set_look: in this unit an azimuth beyond 214 degrees does not fit an int32_t. */
#define IONOCAST_TURNS_Q32(deg_e7) ((int32_t)(uint32_t)(((int64_t)(deg_e7) * 1281023894) >> 30))

typedef enum {
    IONOCAST_OK,
    IONOCAST_KLOBUCHAR,      /* the result is the fall-back's; every later status is a refusal */
    IONOCAST_NO_MESSAGE,     /* no model has arrived yet */
    IONOCAST_EXPIRED,        /* the newest model has run out */
    IONOCAST_OUTSIDE_AREA,   /* the user is not where the corrections hold */
    IONOCAST_BELOW_MASK,     /* the ray is lower than the sender allows */
    IONOCAST_OUTSIDE_EXTENT, /* the ray crosses a shell where the model is not defined */
    IONOCAST_NO_SATELLITE,   /* what was asked needs this satellite's own data, and none is held now */
    IONOCAST_IMPLAUSIBLE,    /* the model gives what no ionosphere does */
    IONOCAST_BAD_INPUT,      /* an argument is outside its stated range */
    IONOCAST_DO_NOT_USE,     /* the sender has found this satellite faulty: leave it out of the fix */
    IONOCAST_OTHER_EPHEMERIS /* the range correction belongs to another ephemeris */
} ionocast_status_t;

typedef enum {
    IONOCAST_NO_FRAME,     /* this byte did not end a frame */
    IONOCAST_ACCEPTED,
    IONOCAST_REPEAT,       /* it is held already; every later event counts as skipped */
    IONOCAST_UNKNOWN,      /* a version, type or model that this build does not have */
    IONOCAST_MALFORMED,    /* the CRC is right, but a field breaks the format's limits */
    IONOCAST_UNAUTHENTIC,  /* there is a key, and the tag is missing or wrong */
    IONOCAST_OTHER_SENDER,
    IONOCAST_OTHER_KIND,   /* arcs while a regional model holds, or the reverse */
    IONOCAST_REPLAYED,     /* not later than the last frame */
    IONOCAST_UNTIMELY,     /* stamped in the future, or expired on arrival */
    IONOCAST_NO_BASE,      /* it adds to an issue that is not one of the newest two */
    IONOCAST_NO_ROOM       /* all or part of it was left out, since what is held is still in use */
} ionocast_event_t;

typedef struct {
    uint32_t time_s;
    uint16_t time_ms;            /* 0 to 999 */
    uint16_t satellite;          /* 0 to 511 */
    int32_t lat_turns_q32;       /* geodetic, at most a quarter turn in size */
    int32_t lon_turns_q32;
    int32_t height_m;            /* -5000 to 45000 */
    int32_t azimuth_turns_q32;   /* clockwise from north */
    int32_t elevation_turns_q32; /* at most a quarter turn in size */
} ionocast_ray_t;

/* Subtract the delay from code, and add it to carrier phase. Apply the satellite's broadcast group delay as
 * you would with Klobuchar. A refusal sets every field to 0. */
typedef struct {
    int32_t stec_tecu_q16;
    int32_t sigma_tecu_q16;
    int32_t delay_m_q16; /* on L1, until ionocast_on_carrier changes it */
    int32_t sigma_m_q16;
} ionocast_result_t;

/* Subtract the correction, the troposphere and the ionospheric delay from a pseudorange, to which the named
 * ephemeris's clock and group delay are applied as usual. A refusal sets every field to 0. */
typedef struct {
    int32_t correction_m_q16;
    int32_t troposphere_m_q16; /* in place of any other model */
    int32_t sigma_m_q16;       /* of the corrected range, in place of the ionosphere's */
    int32_t ephemeris;         /* the name that the correction is for */
} ionocast_range_t;

/* Subtract the phase and the troposphere from the phase of the open signal (L1, E1, B1I), to which the named
 * ephemeris's clock and group delay are applied as for code. Add the delay at the user less that at the anchor.
 * Differences between a system's satellites then hold whole cycles. A refusal sets every field to 0. */
typedef struct {
    int32_t phase_cycles_q16;       /* at the anchor, carried on to the ray's time; unwrapped along an arc */
    int32_t troposphere_m_q16;      /* the standard atmosphere, with no zenith terms, along the user's ray */
    int32_t sigma_m_q16;            /* of the phase at the anchor, at this age */
    int32_t gradient_mm_per_km_q16; /* sigma of the vertical L1 delay that is left, by distance from the anchor */
    int32_t lat_turns_q32, lon_turns_q32; /* of the anchor in use */
    uint32_t epoch_s;                     /* when the first anchor's phase was measured */
    uint16_t ephemeris, ephemeris_mask;   /* use the one whose name & ephemeris_mask equals `ephemeris` */
    uint16_t arc; /* when it differs from the satellite's last, the whole cycles have started anew */
} ionocast_carrier_t;

/* The eight signed bytes that GPS broadcasts, each times 65536; under 2^24 in size. */
typedef struct {
    int32_t alpha_q16[4];
    int32_t beta_q16[4];
} ionocast_klobuchar_t;

typedef struct {
    uint32_t good;    /* frames with a right CRC */
    uint32_t bad_crc; /* starts of frames that came to nothing */
    uint32_t lost;    /* gaps in the sender's sequence */
    uint32_t skipped; /* good frames that were not used in full */
} ionocast_counters_t;

/* What a receiver holds, and how its link is doing. */
typedef struct {
    int32_t sender;            /* of the last frame admitted, or IONOCAST_ANY_SENDER before the first */
    uint32_t stamp_s, age_s;   /* of that frame */
    uint32_t epoch_s;          /* of the newest regional model; 0 if there is none */
    uint32_t valid_until_s;    /* this and the area are 0 if no model or arc is held */
    int32_t lat_turns_q32, lon_turns_q32;
    uint16_t radius_km, core_sixteenths, mask_deg;
    uint16_t last_skip;        /* the ionocast_event_t of the last frame skipped, or IONOCAST_NO_FRAME */
    int32_t clock_lead_s;      /* now_s less the stamp, at the last frame that had a right key and sender */
    uint8_t clock_is_suspect;  /* that frame was untimely: check the week, the leap seconds and the link's delay */
    uint8_t corrected[64];     /* for IONOCAST_HAS: satellites with an ionospheric correction of their own, */
    uint8_t ranged[64];        /* with a range correction, */
    uint8_t marked[64];        /* and marked "do not use" */
} ionocast_reception_t;

#define IONOCAST_HAS(set, satellite) ((set)[(satellite) / 8] >> (satellite) % 8 & 1)

/* The types from here to ionocast_epoch_t are public only so that the caller can allocate one. */

#define IONOCAST_ISSUES 3
#define IONOCAST_TABLE_WORDS (32 * (IONOCAST_SATELLITES))
#define IONOCAST_REVISION_WORDS (IONOCAST_PHASE ? 8 * (IONOCAST_SATELLITES) : 0)

typedef struct {
    int32_t sin_q30, cos_q30;
} ionocast_angle_t;

typedef struct {
    uint32_t centre, rim; /* as sent: latitude and longitude; radius, core and mask */
    ionocast_angle_t latitude;
    int32_t inverse_radius, per_margin_q11;
} ionocast_area_t;

typedef struct {
    uint8_t blocks, end_count, top_degree;
    uint8_t basis_degree; /* enough for the older issues too */
    struct {
        uint8_t terms, large_terms; /* the counts after the large ones are small enough for a short cut */
    } block[4];
    int16_t extent_deg_q2[4];
    int32_t inverse_radius, inverse_extent;
} ionocast_shell_t;

typedef struct {
    uint8_t basis, step, shells, sigma;
    uint16_t edge_growth, handover_s;
    uint32_t epoch_s, start_s, end_s;
    int32_t inverse_valid, inverse_handover;
    ionocast_area_t area;
    ionocast_shell_t shell[2];
} ionocast_model_t;

typedef struct {
    ionocast_model_t model;
    int16_t counts[128];
} ionocast_issue_t;

typedef struct {
    uint16_t key; /* whether it is a mark, the satellite, and the sigma's code */
    uint16_t stamp_s[2];
    uint16_t names[2]; /* its ephemeris, the former one, and that one's end */
    int16_t constant, former_offset;
    int8_t slopes[3]; /* the rate, X and Y */
    uint8_t span;     /* how long it is valid, and whether it leans */
} ionocast_range_row_t;

typedef struct {
    uint16_t rows, edge_growth;
    int16_t zenith;
    int8_t tilt[2];
    ionocast_area_t area;
    ionocast_range_row_t row[IONOCAST_SATELLITES];
} ionocast_ranges_t;

typedef struct {
    uint16_t epoch_s[2], arc;
    int16_t counts;
    int8_t rate;
    uint8_t valid_grade; /* all is 0 if nothing is held */
} ionocast_carrier_phase_t;

typedef struct {
    uint16_t satellite, ephemeris;
    ionocast_carrier_phase_t at[2]; /* the first anchor, and the further one */
} ionocast_carrier_row_t;

typedef struct {
    uint8_t has_user, gradient_code[2];
    uint16_t places, arcs;
    int16_t user_cos_q8;
    uint32_t user_site, site[2];
    ionocast_carrier_row_t row[IONOCAST_CARRIER_SATELLITES];
} ionocast_carriers_t;

/* No option changes what comes before the table. What comes after it is found by `carriers_at` and `ranges_at`. */
typedef struct {
    uint8_t heard, sender, sequence, unclocked, holds_arcs, issues, key_bytes;
    uint8_t last_event, last_skip, keeps_revisions;
    int16_t wanted_sender;
    uint16_t fill, due, table_words, revision_words; /* the table's words include the revisions' */
    uint16_t satellites, ranges_at, carriers_at;
    uint16_t burst_period_s, burst_length_s; /* the period is 0 if no schedule is held */
    ionocast_counters_t counters; /* the caller may read and clear these */
    uint32_t stamp_s, held_until_s, burst_start_s;
    int32_t clock_lead_s;
    const uint8_t *key;
    uint8_t frame[255];
    ionocast_issue_t issue[IONOCAST_ISSUES]; /* newest first */
    uint16_t table[IONOCAST_TABLE_WORDS + IONOCAST_REVISION_WORDS];
#if IONOCAST_CARRIER
    ionocast_carriers_t carriers;
#endif
#if IONOCAST_RANGES
    ionocast_ranges_t ranges;
#endif
} ionocast_t;

#define IONOCAST_EPOCH_BATCHES 6

typedef struct {
    uint8_t base, terms, to_q16;
    uint16_t limit;
    int32_t share_q30, variance_q20;
    int32_t values_q16[10];
} ionocast_epoch_batch_t;

typedef struct {
    uint8_t state, to_q14;
    const ionocast_issue_t *issue;
    int32_t time_q30, weight_q30;
    uint32_t error_tecu_q20[2];
} ionocast_epoch_issue_t;

typedef struct {
    uint8_t degree;
    int32_t user_q30, user_squared_q30, scale_q27, x_q27, y_q27;
} ionocast_epoch_shell_t;

/* What the rays of one time and place share. */
typedef struct {
    uint8_t is_open, sequence, current_index, batches_tried, issues_are_shared;
    const ionocast_t *receiver;
    const ionocast_model_t *current;
    ionocast_ray_t ray;
    uint32_t stamp_s;
    int32_t east_q30[3], north_q30[3];
    int32_t x_q30, y_q30, outward_q15, issues_variance_q20;
    ionocast_epoch_shell_t shell[2];
    ionocast_epoch_issue_t issue[IONOCAST_ISSUES];
    ionocast_epoch_batch_t batch[IONOCAST_EPOCH_BATCHES];
} ionocast_epoch_t;

/* Start with nothing. `sender` is 0 to 255, or IONOCAST_ANY_SENDER to follow the first one heard until its
 * data expires. */
void ionocast_init(ionocast_t *receiver, int sender);

/* Through this header, ionocast_init also tells the library how the caller's ionocast_t was declared. */
void ionocast_init_sized(ionocast_t *receiver, int sender, unsigned satellites, unsigned parts);
enum { IONOCAST_PART_RANGES = 1, IONOCAST_PART_PHASE = 2, IONOCAST_PART_CARRIER_SATELLITE = 16 /* each */ };

static inline void ionocast_init_as_declared(ionocast_t *receiver, int sender)
{
    ionocast_init_sized(receiver, sender, IONOCAST_SATELLITES,
                        (IONOCAST_RANGES ? IONOCAST_PART_RANGES : 0) | (IONOCAST_PHASE ? IONOCAST_PART_PHASE : 0) |
                            (IONOCAST_CARRIER ? IONOCAST_PART_CARRIER_SATELLITE * (IONOCAST_CARRIER_SATELLITES) : 0));
}
#define ionocast_init ionocast_init_as_declared

#if IONOCAST_AUTH
/* Take only frames signed with this key of 16 to 64 bytes, which must stay in place. Call it straight
 * after ionocast_init. Any other length gives IONOCAST_BAD_INPUT, and no frame is then taken. */
ionocast_status_t ionocast_set_key(ionocast_t *receiver, const uint8_t *key, uint32_t key_bytes);
#endif

/* Take the next byte from the link. `now_s` is the time in whole seconds, or IONOCAST_TIME_UNKNOWN before
 * the first fix. Give it whenever it is known: hand-overs start then, and it exposes false stamps. */
ionocast_event_t ionocast_feed(ionocast_t *receiver, uint8_t byte, uint32_t now_s);

/* The same for a buffer. Returns how many frames it accepted. */
uint32_t ionocast_feed_bytes(ionocast_t *receiver, const uint8_t *bytes, uint32_t count, uint32_t now_s);

/* The delay along one ray. Its time may lag the last `now_s` by up to 2 s. */
ionocast_status_t ionocast_delay(const ionocast_t *receiver, const ionocast_ray_t *ray,
                                 ionocast_result_t *result);

/* The same for many rays of one time and place, at half the cost and within 0.05 TECU. Begin with a ray of
 * which only the time and the user's place are set, and then ask for each satellite. If a frame comes in between,
 * the answers are those of ionocast_delay. Begin again after ionocast_init. */
void ionocast_begin_epoch(const ionocast_t *receiver, const ionocast_ray_t *user, ionocast_epoch_t *epoch);
ionocast_status_t ionocast_epoch_delay(ionocast_epoch_t *epoch, uint16_t satellite, int32_t azimuth_turns_q32,
                                       int32_t elevation_turns_q32, ionocast_result_t *result);

/* How much of a delay rests on the satellite's own terms: 0 if it is the regional model alone or a refusal,
 * 65536 if it is all the satellite's, and between them in a hand-over. */
int32_t ionocast_own_share_q16(const ionocast_t *receiver, const ionocast_ray_t *ray);

#if IONOCAST_PHASE
/* The delay for phase, whose changes are the ionosphere's own. It may be negative, and its sigma is that of its
 * change over 600 s. When `arc` differs from the satellite's last, its level has started anew, as after a slip. */
ionocast_status_t ionocast_phase_delay(const ionocast_t *receiver, const ionocast_ray_t *ray,
                                       ionocast_result_t *result, uint8_t *arc);
#endif

#if IONOCAST_RANGES
/* What else the range along a ray is off by. It holds only together with a delay whose status is IONOCAST_OK.
 * `ephemeris` is the name of the one in use, 0 to 1023: see IONOCAST_GLONASS_NAME for each system's. With
 * IONOCAST_ANY_EPHEMERIS the result says which one to use, which is often not the one with the nearest toe. */
ionocast_status_t ionocast_range(const ionocast_t *receiver, const ionocast_ray_t *ray, int32_t ephemeris,
                                 ionocast_range_t *range);
#endif

#if IONOCAST_CARRIER
/* A reference station's carrier phase for the ray's satellite. It needs no model of the ionosphere, and no area.
 * When the ephemeris changes the arc goes on, and the phase steps by the two ephemerides' difference modulo 4
 * cycles: the caller, who has both, picks the multiple. */
ionocast_status_t ionocast_carrier(const ionocast_t *receiver, const ionocast_ray_t *ray,
                                   ionocast_carrier_t *carrier);

/* Say roughly where the user is, so that later frames give the nearest anchor. Until then it is the first. */
void ionocast_carrier_place(ionocast_t *receiver, int32_t lat_turns_q32, int32_t lon_turns_q32);
#endif

/* The sender's burst that is running at `now_s`, or else the next: the radio may sleep until its start. After a
 * refusal, keep listening: the sender has no bursts, or the last three brought no schedule. */
ionocast_status_t ionocast_next_burst(const ionocast_t *receiver, uint32_t now_s, uint32_t *start_s,
                                      uint32_t *length_s);

/* The GPS broadcast model, for use after a refusal. Its status is IONOCAST_KLOBUCHAR, never IONOCAST_OK,
 * and its sigma is half its delay. */
ionocast_status_t ionocast_klobuchar(const ionocast_klobuchar_t *model, const ionocast_ray_t *ray,
                                     ionocast_result_t *result);

/* Give a result's metres on another carrier, from 650 MHz to 100 GHz. */
ionocast_status_t ionocast_on_carrier(ionocast_result_t *result, uint32_t carrier_khz);

/* What is held at `now_s`, or with IONOCAST_TIME_UNKNOWN at the last frame's stamp. */
void ionocast_reception(const ionocast_t *receiver, uint32_t now_s, ionocast_reception_t *reception);

/* Names in lower case, such as "no_message". A number that has none gives "?". */
const char *ionocast_status_name(ionocast_status_t status);
const char *ionocast_event_name(ionocast_event_t event);

/* Set a ray's direction from thousandths of a degree. An azimuth beyond 360 degrees in size or an elevation beyond
 * 90, as a finer unit would give, makes every call refuse the ray with IONOCAST_BAD_INPUT. */
void ionocast_set_look(ionocast_ray_t *ray, int32_t azimuth_mdeg, int32_t elevation_mdeg);

/* The satellite for a gnssId and svId of UBX. One that no stream corrects, such as SBAS, gives 0. */
uint16_t ionocast_satellite_from_ubx(uint8_t gnss_id, uint8_t sv_id);

#ifdef __cplusplus
}
#endif
#endif
