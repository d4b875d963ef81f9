/* What the position engine's files share. */
#ifndef IONOCAST_POSITION_PRIVATE_H
#define IONOCAST_POSITION_PRIVATE_H

#include <math.h>
#include <string.h>

#include "ionocast_position.h"

#define LIGHT_M_S 299792458.0
#define EARTH_RATE_RAD_S 7.2921151467e-5
#define HALF_TURN_RAD 3.14159265358979323846
#define RAD_PER_DEG ((float)(HALF_TURN_RAD / 180))
#define SCALE_HEIGHT_M 7700.0f /* over which the troposphere's delay falls by e */
#define DRIFT_S 600.0f         /* the span of a correction's drift_m */
#define SYSTEM_OF(satellite) ((satellite) / 64)
#define EACH_SIGHT(sight, engine) \
    for (ionocast_sight_t *sight = (engine)->sights; sight < (engine)->sights + (engine)->count; sight++)

/* On a PC, the loops over long columns are compiled for wide registers too. On a chip they are unrolled, even
 * where the rest is built for size. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && IONOCAST_CHANNELS > 16
#define IONOCAST_WIDE __attribute__((target_clones("fma", "default")))
#elif defined(__GNUC__) && !defined(__clang__) && defined(__OPTIMIZE_SIZE__)
#define IONOCAST_WIDE __attribute__((optimize("O2", "unroll-loops")))
#else
#define IONOCAST_WIDE
#endif

static inline float squared(float value) { return value * value; }
static inline float larger(float one, float other) { return one > other ? one : other; }
static inline float smaller(float one, float other) { return one < other ? one : other; }
static inline float from_db(float db) { return expf(0.23025851f * db); }
static inline float dot(const float *one, const float *other)
{
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2];
}

/* ---- ionocast_position_geometry.c ---- */

typedef struct {
    double cos, sin;
} ionocast_turn_t;

/* One row of a least-squares fit of a vector, and of a clock for each group. */
typedef struct {
    float slope[3], value, weight;
    int group;
} ionocast_fit_row_t;

ionocast_turn_t ionocast_turn(double angle_rad);
void ionocast_site_at(ionocast_site_t *site, const double ecef_m[3]);
void ionocast_local_axes(double lat_rad, double lon_rad, float axes[3][3]);
double ionocast_median(double *values, int count);
/* The distance to where a signal left from, and the direction in Earth-fixed axes. */
double ionocast_distance_m(const double sent_m[3], const double receiver_m[3], float towards[3]);
/* In a group for its system's clock. */
ionocast_fit_row_t ionocast_fit_row(const ionocast_sight_t *sight, float value, float weight);
/* Gives how many rows are spare, or -1 if they settle nothing. Each value becomes its standardised residual. */
int ionocast_fit(ionocast_fit_row_t *rows, int count, float solution[3], float cofactors[3][3]);

/* ---- ionocast_position_ephemerides.c and ionocast_position_orbits.c ---- */

const ionocast_ephemeris_t *ionocast_current_ephemeris(ionocast_position_t *engine, unsigned satellite);
const ionocast_ephemeris_t *ionocast_named_ephemeris(ionocast_position_t *engine, unsigned satellite,
                                                     unsigned name, unsigned mask);
/* Sets sent_m, clock_m and their rates. */
void ionocast_place_satellite(ionocast_sight_t *sight, const ionocast_ephemeris_t *ephemeris, double time_s);
double ionocast_vacuum_m(const ionocast_position_t *engine, const ionocast_sight_t *sight,
                         const ionocast_ephemeris_t *ephemeris);

/* ---- ionocast_position_sky.c ---- */

/* Chooses the epoch's sights and the site; gives 0 if there is none. */
int ionocast_find_sky(ionocast_position_t *engine, const ionocast_signal_t *signals, int count);
void ionocast_drop_sight(ionocast_position_t *engine, ionocast_sight_t *sight);
void ionocast_note_poor(ionocast_position_t *engine, unsigned satellite);
ionocast_channel_t *ionocast_channel_of(ionocast_position_t *engine, unsigned satellite);

/* ---- ionocast_position_corrections.c ---- */

void ionocast_correct_sights(ionocast_position_t *engine, ionocast_t *receiver);
/* With a broadcast model's slant TEC, and with none if that is NAN. */
void ionocast_correct_by_model(const ionocast_position_t *engine, ionocast_sight_t *sight, float stec_tecu);

/* ---- ionocast_position_ud.c ---- */

#define MOST_TERMS 14

typedef struct {
    int terms;
    int16_t state[MOST_TERMS];
    float weight[MOST_TERMS];
} ionocast_sum_t;

typedef struct {
    ionocast_sum_t sum;
    float value, shadow, variance;
} ionocast_measurement_t;

static inline void add_term(ionocast_sum_t *sum, int state, float weight)
{
    if (weight == 0) return;
    sum->state[sum->terms] = (int16_t)state;
    sum->weight[sum->terms++] = weight;
}

float ionocast_sum_of(const ionocast_sum_t *sum, const float *x);
int ionocast_ud_append(ionocast_ud_t *ud, float variance);
void ionocast_ud_remove(ionocast_ud_t *ud, int state);
/* The first `count` states start anew, at 0. */
void ionocast_ud_restart(ionocast_ud_t *ud, int count, float variance);
/* The state becomes `kept` times itself, plus noise of this variance. */
void ionocast_ud_decay(ionocast_ud_t *ud, int state, float kept, float noise);
void ionocast_ud_measure(ionocast_ud_t *ud, const ionocast_measurement_t *measurement);
/* U'h, whose squares times D add up to the sum's variance. */
void ionocast_ud_factors(const ionocast_ud_t *ud, const ionocast_sum_t *sum, float *factors);
float ionocast_ud_variance(const ionocast_ud_t *ud, const ionocast_sum_t *sum);
float ionocast_ud_inner(const ionocast_ud_t *ud, const float *factors, const float *others);
/* As if `state`, which only this measurement sees, had been looser by `variance` before it was taken. */
void ionocast_ud_loosen(ionocast_ud_t *ud, const ionocast_measurement_t *measurement, int state, float variance);
/* Makes the shadow's parameter a state, with this prior. The state must have had no variance. */
void ionocast_ud_free_shadow(ionocast_ud_t *ud, int state, float variance);

/* ---- ionocast_position_filter.c, whose first lines explain the states ---- */

enum { POSITION = 0, CODE_CLOCK = 3, PHASE_CLOCK = CODE_CLOCK + IONOCAST_SYSTEMS };
enum { CARRIED_CLOCK = PHASE_CLOCK + IONOCAST_SYSTEMS, ZENITH, LEVEL, SLOPE, TIME_TAG, COMMON_STATES };
enum { AMBIGUITY, SHARED, AGE, LASTING, MULTIPATH };

void ionocast_start_filter(ionocast_position_t *engine);
void ionocast_predict(ionocast_position_t *engine);
/* The code's sum with none of the receiver's own errors in it. */
ionocast_sum_t ionocast_range_sum(const ionocast_position_t *engine, const ionocast_sight_t *sight);
ionocast_measurement_t ionocast_measurement(const ionocast_position_t *engine, const ionocast_sight_t *sight,
                                            int is_phase);

/* ---- ionocast_position_continuity.c ---- */

/* What has happened to a sight's phase since its channel's last epoch. */
typedef struct {
    float step_m, step_m2; /* in the phase that the filter takes */
    float revised_m;       /* by how much new frames have changed the anchor's part */
    float clocks_apart_m;  /* by how much all phases have stepped against their codes, if they have */
    uint8_t relinked;      /* its correction is of another kind */
} ionocast_change_t;

/* Sets each sight's `slipped`, and a change for each. */
void ionocast_follow_phases(ionocast_position_t *engine, ionocast_change_t *changes);
double ionocast_phase_m(const ionocast_sight_t *sight);

/* ---- ionocast_position_outliers.c ---- */

/* Gives 0 if the epoch cannot be reconciled with what the filter remembers. */
int ionocast_excuse_outliers(ionocast_position_t *engine, int spare);
/* The least variance of the position at which no one undetected reflection takes it beyond five sigma. */
float ionocast_protected_m2(ionocast_position_t *engine, int spare);

/* ---- ionocast_position_noise.c ---- */

void ionocast_fade_noise(ionocast_noise_t *noise, float interval_s);
float ionocast_code_m2(const ionocast_noise_t *noise, const ionocast_sight_t *sight, float since_s);
void ionocast_learn_noise(ionocast_position_t *engine, float interval_s);
/* `parted_m` is the change of the corrected phase less code since the last epoch, or NAN after a break. */
void ionocast_watch_ionosphere(ionocast_position_t *engine, const ionocast_sight_t *sight, float parted_m,
                               float since_s);
/* How many times a broadcast model's usual error to reckon with. */
float ionocast_storm_factor(const ionocast_position_t *engine);

/* ---- ionocast_position_detours.c ---- */

/* The mean square by which a code may read long, having come round something. Call it after ionocast_code_m2. */
float ionocast_detour_m2(const ionocast_position_t *engine, const ionocast_sight_t *sight, float since_s);
/* What the filter's variance of a position lacks among buildings. */
float ionocast_street_m2(ionocast_position_t *engine);

/* ---- ionocast_position_integers.c ---- */

typedef struct {
    float offset_m[3], covariance_m2[3][3]; /* from the site, in its axes */
    int is_fixed;
} ionocast_estimate_t;

void ionocast_float_estimate(ionocast_position_t *engine, ionocast_estimate_t *estimate);
/* Improves the estimate as far as the ambiguities' being whole numbers allows. */
void ionocast_fix_integers(ionocast_position_t *engine, ionocast_estimate_t *estimate);

#endif
