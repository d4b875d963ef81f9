/* The burst schedule: when the sender is next on the air, so that a radio can sleep until then. */
#include "ionocast_private.h"

#define BURSTS_KNOWN 4 /* the one that brought the schedule, and three more */

ionocast_event_t ionocast_take_burst(ionocast_t *receiver, ionocast_payload_t *payload)
{
    uint32_t lead_s = ionocast_read(payload, 12), period_s = ionocast_read(payload, 12);
    uint32_t length_s = ionocast_read_within(payload, 12, 1, period_s);

    if (payload->malformed || lead_s > period_s || payload->stamp_s + lead_s < period_s) {
        return IONOCAST_MALFORMED;
    }
    receiver->burst_start_s = payload->stamp_s + lead_s - period_s;
    receiver->burst_period_s = (uint16_t)period_s;
    receiver->burst_length_s = (uint16_t)length_s;
    return IONOCAST_ACCEPTED;
}

ionocast_status_t ionocast_next_burst(const ionocast_t *receiver, uint32_t now_s, uint32_t *start_s,
                                      uint32_t *length_s)
{
    uint32_t at_s = receiver->burst_start_s;
    unsigned burst;

    *start_s = *length_s = 0;
    if (!receiver->burst_period_s) {
        return IONOCAST_NO_MESSAGE;
    }
    if (now_s == IONOCAST_TIME_UNKNOWN) {
        now_s = receiver->stamp_s;
    }
    for (burst = 0; burst < BURSTS_KNOWN; burst++, at_s += receiver->burst_period_s) {
        if (now_s < at_s + receiver->burst_length_s) {
            *start_s = at_s;
            *length_s = receiver->burst_length_s;
            return IONOCAST_OK;
        }
    }
    return IONOCAST_EXPIRED;
}
