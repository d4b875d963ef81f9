#include "batch.h"

#include "ionocast_private.h"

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

void batch_summarise(const ionocast_t *receiver, uint32_t time_s, batch_summary_t *summary)
{
    const uint16_t *entry = receiver->table, *end = entry + receiver->table_words, *row;

    ionocast_clear(summary, sizeof *summary);
    time_s = time_s == IONOCAST_TIME_UNKNOWN ? receiver->stamp_s : time_s;
    summary->sender = receiver->sender;
    summary->stamp_s = receiver->stamp_s;
    summary->held_until_s = receiver->held_until_s;
    if (receiver->holds_arcs) {
        for (; entry < end; entry += entry[ARC_WORDS]) {
            summary->centre = get_pair(entry + ARC_CENTRE);
            summary->rim = get_pair(entry + ARC_RIM);
            if (time_s - get_pair(entry + ARC_ORIGIN_S) <= entry[ARC_END_S]) {
                summary->corrected[KEY_SATELLITE(entry[ARC_KEY])] = 1;
            }
        }
    } else if (receiver->issues) {
        summary->held_until_s = receiver->issue->model.end_s;
        summary->epoch_s = receiver->issue->model.epoch_s;
        summary->centre = receiver->issue->model.area.centre;
        summary->rim = receiver->issue->model.area.rim;
        for (; entry < end; entry += entry[BATCH_WORDS]) {
            for (row = entry + BATCH_ROWS; row < entry + entry[BATCH_WORDS]; row += entry[BATCH_ROW_WORDS]) {
                if (time_s < get_pair(entry + BATCH_STAMP_S) + entry[BATCH_END_S]) {
                    summary->corrected[KEY_SATELLITE(*row)] = 1;
                }
            }
        }
    }
}
