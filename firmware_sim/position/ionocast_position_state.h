/* The position engine's state. It is public only so that the caller can allocate one, and may change in any
 * release. Include ionocast_position.h, not this. */
#ifndef IONOCAST_POSITION_STATE_H
#define IONOCAST_POSITION_STATE_H

#define IONOCAST_SYSTEMS 5
#define IONOCAST_CHANNEL_STATES 5
/* The common states, each channel's, and three for a channel that is changing its correction. */
#define IONOCAST_STATES (18 + IONOCAST_CHANNEL_STATES * (IONOCAST_CHANNELS) + 3)
#define IONOCAST_INTEGERS ((IONOCAST_CHANNELS) <= 24 ? (IONOCAST_CHANNELS) - 1 : 24) /* they are differences */
#define IONOCAST_STRENGTH_BANDS 12

/* A Gaussian whose covariance is U D U', with U unit upper triangular and packed by columns.
 *
 * `shadow` is what the states would be if each measurement were its derivative by one parameter that the model
 * takes as 0. With `score` and `information` it tests that parameter, and can free it (Friedland 1969). */
typedef struct {
    int states;
    float score, information;
    float x[IONOCAST_STATES], shadow[IONOCAST_STATES], d[IONOCAST_STATES];
    float u[IONOCAST_STATES * (IONOCAST_STATES - 1) / 2];
} ionocast_ud_t;

typedef struct {
    float squares, seconds;
} ionocast_evidence_t;

typedef struct {
    ionocast_evidence_t receiver, systems[IONOCAST_SYSTEMS], bands[IONOCAST_SYSTEMS][IONOCAST_STRENGTH_BANDS];
    ionocast_evidence_t storm;
} ionocast_noise_t;

/* Phase less code. Its means over this span and the last are counted from its value now. */
typedef struct {
    float span_s, mean_m, former_mean_m, former_change;
} ionocast_parting_t;

typedef struct {
    ionocast_evidence_t evidence;
    float strength_db_hz, strength_epochs, shade_db, usual_scale, own_scale;
    ionocast_parting_t parting;
    uint8_t band;
} ionocast_own_noise_t;

/* What to take from a signal beside the range in a vacuum, and how far that may be wrong. */
typedef struct {
    float code_m, phase_m;     /* less the standard troposphere. Without `carried`, only phase_m's changes count */
    float sigma_m;             /* of all that is left in the code but the receiver's noise and the level */
    float level_sigma_m;       /* of the vertical ionosphere, which all rays have wrong alike, */
    float code_level, phase_level; /* and how much of that error is in the code and in the phase */
    float drift_m;             /* the sigma of the ionosphere's change over 600 s, beyond that in phase_m */
    float anchor_m, anchor_m2; /* the anchor's part of phase_m, and its variance at this age */
    float baseline_km, baseline_m; /* to the anchor, and the sigma of the vertical ionosphere left over it */
    int32_t arc;               /* where this changes, phase_m starts anew */
    uint8_t source;
    uint8_t carried;           /* the phase is corrected by an anchor's, and so keeps its whole cycles */
} ionocast_ray_correction_t;

/* A satellite that the filter remembers. */
typedef struct {
    double time_s, phase_m; /* of its last epoch; NAN for no phase */
    double whole_cycles;    /* taken from its phase, so that what is left suits a float */
    double lead_m;          /* its phase less its code */
    float range_rate_m_s;
    float shared_m2, lasting_m2, lasting_prior_m2, detour_m2, doubted_m2;
    ionocast_ray_correction_t correction;
    ionocast_own_noise_t noise;
    uint32_t epoch;
    int16_t state[IONOCAST_CHANNEL_STATES]; /* 0 for one that it lacks */
    uint16_t satellite;                     /* 0 for a free channel */
    uint16_t phase_ephemeris;
    uint8_t half_cycle;
} ionocast_channel_t;

/* A satellite in the epoch in hand. */
typedef struct {
    const ionocast_signal_t *signal;
    const ionocast_ephemeris_t *ephemeris, *phase_ephemeris;
    ionocast_channel_t *channel;
    double sent_m[3], clock_m; /* the satellite as the signal left */
    double vacuum_m, phase_vacuum_m; /* the pseudorange with no atmosphere and no receiver clock */
    double wavelength_m;
    float velocity_m_s[3], clock_m_s;
    float towards[3], rate_m_s; /* the rate is that for a receiver at rest */
    float azimuth_rad, elevation_rad, strength_db_hz, mapping, obliquity, troposphere_m;
    ionocast_ray_correction_t correction;
    float then_m, then_m2; /* anchor_m and anchor_m2 at the channel's last epoch, by the frames held now */
    float code_m, phase_m; /* as the filter takes them; NAN for no phase */
    float code_m2, phase_m2;
    uint16_t index;
    uint8_t delay_status, range_status, slipped;
} ionocast_sight_t;

typedef struct {
    double ecef_m[3], lat_rad, lon_rad, height_m;
    float axes[3][3]; /* east, north and up */
} ionocast_site_t;

typedef struct {
    ionocast_ephemeris_t record;
    uint32_t used_s;
    uint16_t next; /* of the same satellite, counted from 1 */
} ionocast_held_ephemeris_t;

typedef struct ionocast_position ionocast_position_t;

struct ionocast_position {
    ionocast_choices_t choices;
    ionocast_klobuchar_t klobuchar;
    uint8_t has_klobuchar, tags_are_off;
    uint16_t suspect;   /* the satellite that kept the integers from fitting */
    uint32_t epoch, frames;
    double time_s, filter_time_s, fix_time_s, fix_m[3];
    double lead_m; /* of the phases' clock over the codes' */
    float velocity_m_s[3], level_m2, zenith_m2, slope_m2;
    uint8_t poor[8 * IONOCAST_SYSTEMS]; /* satellites that lately were not worth a channel */
    /* Stands in for the stream, where a rival's corrections are measured with this solver. */
    void (*rival)(ionocast_position_t *engine, ionocast_sight_t *sight);
    const void *rival_data;

    uint16_t first_ephemeris[64 * IONOCAST_SYSTEMS];
    ionocast_held_ephemeris_t ephemerides[IONOCAST_EPHEMERIDES];
    ionocast_channel_t channels[IONOCAST_CHANNELS];
    ionocast_noise_t noise;
    ionocast_ud_t ud;

    ionocast_site_t site; /* where the epoch in hand is linearised */
    int count, left_out, weak_left_out; /* signals that have a channel, that found none, and the weak of those */
    ionocast_sight_t sights[IONOCAST_CHANNELS];
    float rows[3 + IONOCAST_INTEGERS][IONOCAST_STATES];
};

#endif
