/* The position engine: a receiver's raw measurements and ephemerides in, a fix and its covariance out.
 *
 * C99 with no heap. It needs <math.h>, and the correction receiver built with IONOCAST_RANGES, IONOCAST_PHASE
 * and IONOCAST_CARRIER. Orbits and raw ranges are doubles, and all else is single precision. All state is in
 * an ionocast_position_t that the caller owns. Times are seconds since 1980-01-06, in GPS time.
 */
#ifndef IONOCAST_POSITION_H
#define IONOCAST_POSITION_H

#include "ionocast.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Options. Give every file that includes this header the same ones. */
#ifndef IONOCAST_CHANNELS
#define IONOCAST_CHANNELS 16 /* satellites in one fix; RAM grows with the square of it, and time with the cube */
#endif
#ifndef IONOCAST_EPHEMERIDES
#define IONOCAST_EPHEMERIDES 48 /* a satellite needs two while the stream changes from one to the next */
#endif
#ifndef IONOCAST_STATE_VECTORS
#define IONOCAST_STATE_VECTORS 0 /* 1 adds GLONASS */
#endif

/* The open signal of one satellite at one epoch: L1 C/A, G1, E1 or B1I. What is not measured is NAN. */
typedef struct {
    double range_m;
    double phase_cycles; /* it grows with the range */
    float doppler_hz;    /* positive as the satellite comes nearer */
    float strength_db_hz;
    uint16_t satellite;  /* IONOCAST_SATELLITE(system, prn) */
    uint8_t lock_lost;   /* the phase may have slipped since the satellite's last epoch */
    uint8_t half_cycle;  /* the phase may be half a cycle off */
} ionocast_signal_t;

typedef struct {
    double sqrt_a, eccentricity, m0_rad, omega0_rad, omega_rad, i0_rad;
    float delta_n_rad_s, omega_dot_rad_s, i_dot_rad_s;
    float cuc_rad, cus_rad, cic_rad, cis_rad, crc_m, crs_m;
} ionocast_kepler_t;

typedef struct {
    double position_m[3], velocity_m_s[3];
    float pull_m_s2[3];
    int32_t channel;
} ionocast_state_vector_t;

typedef struct {
    double clock_s; /* for GLONASS, -tau */
    float clock_rate, clock_rate_per_s;
    float group_delay_s;   /* TGD, Galileo's BGD E5b/E1, or BeiDou's TGD1 */
    uint32_t toc_s, toe_s; /* in GPS time, for BeiDou and GLONASS too */
    uint32_t aired_s;      /* 0 for one that is heard now; else when it comes into use */
    uint16_t satellite;
    uint16_t name;     /* as the stream names it: see SPEC.md */
    uint8_t unhealthy; /* by its health, or since it states no accuracy */
    uint8_t stands_in; /* Galileo's F/NAV, whose clock is not quite that of E1 */
    union {
        ionocast_kepler_t kepler;
        ionocast_state_vector_t vector;
    } orbit;
} ionocast_ephemeris_t;

/* The correction of a signal or a fix, worst first. */
typedef enum {
    IONOCAST_NO_FIX,
    IONOCAST_BY_NOTHING,
    IONOCAST_BY_KLOBUCHAR,
    IONOCAST_BY_IONOSPHERE,
    IONOCAST_BY_RANGES
} ionocast_correction_t;

typedef enum { IONOCAST_NO_CARRIER, IONOCAST_FLOAT, IONOCAST_FIXED } ionocast_solution_t;

typedef struct {
    uint8_t code_only; /* ignore the carrier phase */
    uint8_t no_ranges; /* take only the ionosphere from the stream */
    uint8_t no_carrier;
    uint8_t systems_left_out; /* bit 1 << IONOCAST_GLONASS, and so on */
    float mask_deg;           /* 0 gives the default, of 7 degrees */
    float mask_db_hz;
} ionocast_choices_t;

typedef struct {
    uint16_t satellite;
    uint16_t signal; /* its place among the epoch's signals */
    uint8_t source;  /* IONOCAST_NO_FIX if it is not in the fix */
    uint8_t delay_status, range_status; /* the correction receiver's answers, which explain a fall-back */
    float azimuth_deg, elevation_deg, strength_db_hz;
} ionocast_seen_t;

/* Without a fix, the values from ecef_m to dilution are NAN. Axes are east, north and up. */
typedef struct {
    double time_s;
    double ecef_m[3];
    double lat_deg, lon_deg, height_m; /* above the ellipsoid */
    float covariance_m2[3][3];
    float velocity_m_s[3]; /* NAN without Doppler shifts */
    float dilution[3];
    float age_s;      /* of the stream's last frame; NAN before the first */
    float tag_error_s; /* how far the time tags are found to be behind the ranges; 0 for a sound receiver */
    uint8_t source;   /* the best correction */
    uint8_t solution; /* an ionocast_solution_t */
    uint8_t used, corrected; /* satellites in the fix, and those of them with that source */
    uint8_t seen_count;
    ionocast_seen_t seen[IONOCAST_CHANNELS];
} ionocast_fix_t;

#include "ionocast_position_state.h" /* ionocast_position_t, which only the engine looks into */

/* `choices` may be null, for the defaults. */
void ionocast_position_init(ionocast_position_t *engine, const ionocast_choices_t *choices);

/* Give each ephemeris when it is heard. Repeats cost nothing, but a new health flag counts. */
void ionocast_position_add_ephemeris(ionocast_position_t *engine, const ionocast_ephemeris_t *ephemeris);
void ionocast_position_set_klobuchar(ionocast_position_t *engine, const ionocast_klobuchar_t *model);

/* One epoch, by the receiver's time tag. Of more signals than IONOCAST_CHANNELS, the best are taken. */
void ionocast_position_update(ionocast_position_t *engine, ionocast_t *receiver, double time_s,
                              const ionocast_signal_t *signals, int count, ionocast_fix_t *fix);

#ifdef __cplusplus
}
#endif
#endif
