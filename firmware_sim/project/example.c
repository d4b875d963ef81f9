/* From broadcast bytes to a first delay. */
#include <stdio.h>

#include "ionocast.h"

/* What a radio would deliver: a made-up regional model around 52 N 5 E, and a correction for G05. */
static const uint8_t from_radio[] = {
    0xE9, 0x1C, 0x20, 0x21, 0x01, 0x00, 0x53, 0x72, 0x4E, 0x00, 0x00, 0x00, 0x50, 0xB4, 0x9F, 0x03,
    0x90, 0xA1, 0x0A, 0xA2, 0x86, 0x06, 0x11, 0x99, 0x01, 0xC7, 0x03, 0x43, 0x2C, 0xB1, 0xE8, 0x79,
    0xE9, 0x1C, 0x17, 0x22, 0x01, 0x01, 0x53, 0x72, 0x4E, 0x00, 0x00, 0x00, 0x1E, 0x0A, 0x81, 0x86,
    0x30, 0x6C, 0x16, 0xB8, 0x1D, 0xF3, 0x88,
};

static ionocast_t receiver; /* all the state there is */

static long millimetres(int32_t m_q16)
{
    return (long)(((int64_t)m_q16 * 1000 + 32768) >> 16);
}

int main(void)
{
    uint32_t now_s = 1400000000; /* 604800 times the GPS week, plus the time of week */
    ionocast_ray_t ray;
    ionocast_result_t result;
    ionocast_status_t status;
    unsigned at;

    ionocast_init(&receiver, IONOCAST_ANY_SENDER);
    for (at = 0; at < sizeof from_radio; at++) {
        ionocast_feed(&receiver, from_radio[at], now_s);
    }

    ray.time_s = now_s + 60;
    ray.time_ms = 0;
    ray.satellite = IONOCAST_SATELLITE(IONOCAST_GPS, 5);
    ray.lat_turns_q32 = IONOCAST_TURNS_Q32(521000000); /* 52.1 degrees */
    ray.lon_turns_q32 = IONOCAST_TURNS_Q32(48000000);
    ray.height_m = 40;
    ionocast_set_look(&ray, 135000, 40000); /* azimuth 135 degrees, elevation 40 */
    status = ionocast_delay(&receiver, &ray, &result);
    if (status != IONOCAST_OK) {
        printf("refused with status %d\n", (int)status);
        return 1;
    }
    printf("G05: %ld mm on L1, sigma %ld mm\n", millimetres(result.delay_m_q16), millimetres(result.sigma_m_q16));
    return 0;
}
