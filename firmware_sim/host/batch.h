/* Loops over the library's calls, so that Python crosses into C once for a whole array. */
#include <stddef.h>

#include "ionocast.h"

typedef struct {
    int32_t status;
    ionocast_result_t result;
} batch_answer_t;

/* Answer the rays before `ray_end`, then feed the bytes before `byte_end`. */
typedef struct {
    uint64_t ray_end, byte_end, now_s;
} batch_step_t;

typedef struct {
    int32_t status;
    ionocast_result_t result;
    int32_t arc;
} batch_phase_t;

typedef struct {
    int32_t status;
    ionocast_range_t range;
} batch_range_t;

typedef struct {
    int32_t status;
    ionocast_carrier_t carrier;
} batch_carrier_t;

/* Returns the number of frames, whose events are put in `events`. */
size_t batch_feed(ionocast_t *receiver, const uint8_t *bytes, size_t count, uint32_t now_s, uint8_t *events);

void batch_delay(const ionocast_t *receiver, const ionocast_ray_t *rays, batch_answer_t *answers, size_t count);

/* Rays that follow each other with the same time and place share an epoch. */
void batch_epochs(const ionocast_t *receiver, const ionocast_ray_t *rays, batch_answer_t *answers, size_t count);

void batch_replay(ionocast_t *receiver, const uint8_t *bytes, const batch_step_t *steps, size_t step_count,
                  const ionocast_ray_t *rays, batch_answer_t *answers);

void batch_klobuchar(const ionocast_klobuchar_t *models, const ionocast_ray_t *rays, batch_answer_t *answers,
                     size_t count);

void batch_own_share(const ionocast_t *receiver, const ionocast_ray_t *rays, int32_t *shares_q16, size_t count);

void batch_phase(const ionocast_t *receiver, const ionocast_ray_t *rays, batch_phase_t *answers, size_t count);

void batch_range(const ionocast_t *receiver, const ionocast_ray_t *rays, const int32_t *ephemerides,
                 batch_range_t *answers, size_t count);

void batch_carrier(const ionocast_t *receiver, const ionocast_ray_t *rays, batch_carrier_t *answers, size_t count);
