/* The decoders, the correction receiver and the position engine, joined. */
#include <string.h>

#include "ionocast_tracker.h"

/* The time is known to a second, and a radio needs a moment to wake. */
#define RADIO_WAKES_EARLY_S 2

void ionocast_tracker_init(ionocast_tracker_t *tracker, int sender, const ionocast_choices_t *choices)
{
    memset(tracker, 0, sizeof *tracker);
    if (choices) {
        tracker->choices = *choices;
    }
    ionocast_module_init(&tracker->module);
    ionocast_init(&tracker->receiver, sender);
    ionocast_position_init(&tracker->engine, &tracker->choices);
}

#if IONOCAST_AUTH
ionocast_status_t ionocast_tracker_set_key(ionocast_tracker_t *tracker, const uint8_t *key, uint32_t key_bytes)
{
    return ionocast_set_key(&tracker->receiver, key, key_bytes);
}
#endif

ionocast_event_t ionocast_tracker_from_radio(ionocast_tracker_t *tracker, uint8_t byte)
{
    return ionocast_feed(&tracker->receiver, byte, tracker->now_s);
}

void ionocast_tracker_since_epoch(ionocast_tracker_t *tracker, uint32_t seconds)
{
    if (tracker->epoch_s != IONOCAST_TIME_UNKNOWN) {
        tracker->now_s = tracker->epoch_s + seconds;
    }
}

static int take_until_epoch(ionocast_tracker_t *tracker)
{
    ionocast_module_t *module = &tracker->module;
    ionocast_heard_t heard;

    while ((heard = ionocast_module_next(module)) > IONOCAST_HEARD_EPOCH) {
        if (heard == IONOCAST_HEARD_EPHEMERIS) {
            ionocast_position_add_ephemeris(&tracker->engine, &module->ephemeris);
        } else if (heard == IONOCAST_HEARD_KLOBUCHAR) {
            ionocast_position_set_klobuchar(&tracker->engine, &module->klobuchar);
        } else {
            ionocast_position_init(&tracker->engine, &tracker->choices);
        }
    }
    return tracker->has_epoch = heard == IONOCAST_HEARD_EPOCH;
}

int ionocast_tracker_from_module(ionocast_tracker_t *tracker, uint8_t byte)
{
    ionocast_module_put(&tracker->module, byte);
    return take_until_epoch(tracker);
}

int ionocast_tracker_end_module(ionocast_tracker_t *tracker)
{
    ionocast_module_end(&tracker->module);
    return take_until_epoch(tracker);
}

const ionocast_fix_t *ionocast_tracker_solve(ionocast_tracker_t *tracker)
{
    const ionocast_module_t *module = &tracker->module;

    if (tracker->has_epoch) {
        ionocast_position_update(&tracker->engine, &tracker->receiver, module->time_s, module->signals, module->count,
                                 &tracker->fix);
        tracker->epoch_s = tracker->now_s = (uint32_t)module->time_s;
        tracker->has_epoch = 0;
        tracker->sentences_left = 1;
        tracker->next_sentence = 0;
    }
    return &tracker->fix;
}

uint32_t ionocast_tracker_radio_sleep_s(const ionocast_tracker_t *tracker)
{
    uint32_t start_s, length_s;

    if (tracker->now_s == IONOCAST_TIME_UNKNOWN
        || ionocast_next_burst(&tracker->receiver, tracker->now_s, &start_s, &length_s) != IONOCAST_OK
        || start_s <= tracker->now_s + RADIO_WAKES_EARLY_S) {
        return 0;
    }
    return start_s - RADIO_WAKES_EARLY_S - tracker->now_s;
}
