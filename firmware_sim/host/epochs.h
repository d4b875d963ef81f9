/* The position engine over many epochs, so that Python crosses into C once for a whole array. */
#include "ionocast_position.h"

typedef struct {
    double time_s;
    int64_t signal_end;
    int32_t klobuchar[8];
} epochs_input_t;

typedef struct {
    double ecef_m[3];
    float covariance_m2[9], velocity_m_s[3], dilution[3], tag_error_s;
    uint8_t source, solution, corrected;
} epochs_fix_t;

/* A rival's corrections for one signal: a model of the ionosphere, or a base station's measurements. */
typedef struct {
    float model_tecu;
    float code_m, code_sigma_m;
    float phase_m, phase_age_s;
    float baseline_km, baseline_m;
    int32_t ephemeris, arc;
    uint8_t has_base;
} epochs_rival_t;

/* Ephemerides in the order in which they came on the air. `given` of them have gone to the engine. */
typedef struct {
    const ionocast_ephemeris_t *records;
    int64_t count, given;
} epochs_almanac_t;

/* Takes the epochs from `first` to before `end`. `rivals` may be null; it and `seen` have a row for each signal. */
void epochs_locate(ionocast_position_t *engine, ionocast_t *receiver, epochs_almanac_t *almanac,
                   const epochs_input_t *epochs, int64_t first, int64_t end, const ionocast_signal_t *signals,
                   const epochs_rival_t *rivals, epochs_fix_t *fixes, ionocast_seen_t *seen);
