#include "batch.h"

size_t batch_feed(ionocast_t *receiver, const uint8_t *bytes, size_t count, uint32_t now_s, uint8_t *events)
{
    size_t frames = 0, at;

    for (at = 0; at < count; at++) {
        ionocast_event_t event = ionocast_feed(receiver, bytes[at], now_s);

        if (event != IONOCAST_NO_FRAME) {
            events[frames++] = (uint8_t)event;
        }
    }
    return frames;
}

void batch_delay(const ionocast_t *receiver, const ionocast_ray_t *rays, batch_answer_t *answers, size_t count)
{
    size_t at;

    for (at = 0; at < count; at++) {
        answers[at].status = (int32_t)ionocast_delay(receiver, &rays[at], &answers[at].result);
    }
}

void batch_epochs(const ionocast_t *receiver, const ionocast_ray_t *rays, batch_answer_t *answers, size_t count)
{
    ionocast_epoch_t epoch;
    const ionocast_ray_t *ray;

    for (ray = rays; ray < rays + count; ray++, answers++) {
        if (ray == rays || ray->time_s != ray[-1].time_s || ray->time_ms != ray[-1].time_ms ||
            ray->lat_turns_q32 != ray[-1].lat_turns_q32 || ray->lon_turns_q32 != ray[-1].lon_turns_q32 ||
            ray->height_m != ray[-1].height_m) {
            ionocast_begin_epoch(receiver, ray, &epoch);
        }
        answers->status = (int32_t)ionocast_epoch_delay(&epoch, ray->satellite, ray->azimuth_turns_q32,
                                                        ray->elevation_turns_q32, &answers->result);
    }
}

void batch_replay(ionocast_t *receiver, const uint8_t *bytes, const batch_step_t *steps, size_t step_count,
                  const ionocast_ray_t *rays, batch_answer_t *answers)
{
    size_t ray = 0, byte = 0, at;

    for (at = 0; at < step_count; at++) {
        batch_delay(receiver, rays + ray, answers + ray, (size_t)steps[at].ray_end - ray);
        for (ray = (size_t)steps[at].ray_end; byte < steps[at].byte_end; byte++) {
            ionocast_feed(receiver, bytes[byte], (uint32_t)steps[at].now_s);
        }
    }
}

void batch_klobuchar(const ionocast_klobuchar_t *models, const ionocast_ray_t *rays, batch_answer_t *answers,
                     size_t count)
{
    size_t at;

    for (at = 0; at < count; at++) {
        answers[at].status = (int32_t)ionocast_klobuchar(&models[at], &rays[at], &answers[at].result);
    }
}

void batch_own_share(const ionocast_t *receiver, const ionocast_ray_t *rays, int32_t *shares_q16, size_t count)
{
    size_t at;

    for (at = 0; at < count; at++) {
        shares_q16[at] = ionocast_own_share_q16(receiver, &rays[at]);
    }
}

#if IONOCAST_PHASE
void batch_phase(const ionocast_t *receiver, const ionocast_ray_t *rays, batch_phase_t *answers, size_t count)
{
    size_t at;

    for (at = 0; at < count; at++) {
        uint8_t arc;

        answers[at].status = (int32_t)ionocast_phase_delay(receiver, &rays[at], &answers[at].result, &arc);
        answers[at].arc = arc;
    }
}
#endif

#if IONOCAST_RANGES
void batch_range(const ionocast_t *receiver, const ionocast_ray_t *rays, const int32_t *ephemerides,
                 batch_range_t *answers, size_t count)
{
    size_t at;

    for (at = 0; at < count; at++) {
        answers[at].status = (int32_t)ionocast_range(receiver, &rays[at], ephemerides[at], &answers[at].range);
    }
}
#endif

#if IONOCAST_CARRIER
void batch_carrier(const ionocast_t *receiver, const ionocast_ray_t *rays, batch_carrier_t *answers, size_t count)
{
    size_t at;

    for (at = 0; at < count; at++) {
        answers[at].status = (int32_t)ionocast_carrier(receiver, &rays[at], &answers[at].carrier);
    }
}
#endif
