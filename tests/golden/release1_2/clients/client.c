/* Firmware that uses carrier corrections, bursts and the header's conversions. It must build unchanged, and print
 * client_c.txt from inputs/carrier_bursts.bin. */
#include <stddef.h>
#include <stdio.h>

#include "ionocast.h"

/* Through pointers, so that each function must keep its exact type. */
static ionocast_status_t (*const carrier_of)(const ionocast_t *, const ionocast_ray_t *,
                                             ionocast_carrier_t *) = ionocast_carrier;
static void (*const carrier_place)(ionocast_t *, int32_t, int32_t) = ionocast_carrier_place;
static ionocast_status_t (*const next_burst)(const ionocast_t *, uint32_t, uint32_t *,
                                             uint32_t *) = ionocast_next_burst;
static void (*const set_look)(ionocast_ray_t *, int32_t, int32_t) = ionocast_set_look;

#define SHOW(value) printf("%s %ld\n", #value, (long)(value))
/* Code that is already compiled relies on where each field lies. */
#define SHOW_FIELD(field) \
    printf("%s at %d, %d bytes: %ld\n", #field, (int)offsetof(ionocast_carrier_t, field), (int)sizeof carrier.field, \
           (long)carrier.field)

static ionocast_t receiver;

int main(int count, char **arguments)
{
    FILE *radio = count > 1 ? fopen(arguments[1], "rb") : NULL;
    ionocast_ray_t ray = {0, 250, IONOCAST_SATELLITE(IONOCAST_GALILEO, 10), IONOCAST_TURNS_Q32(500200000),
                          IONOCAST_TURNS_Q32(80000000), 400, 0, 0};
    ionocast_reception_t reception;
    ionocast_carrier_t carrier;
    uint32_t start_s, length_s;
    int byte;

    ionocast_init(&receiver, IONOCAST_ANY_SENDER);
    carrier_place(&receiver, ray.lat_turns_q32, ray.lon_turns_q32);
    while (radio && (byte = getc(radio)) != EOF) {
        ionocast_feed(&receiver, (uint8_t)byte, IONOCAST_TIME_UNKNOWN);
    }
    SHOW(receiver.counters.skipped);
    ionocast_reception(&receiver, IONOCAST_TIME_UNKNOWN, &reception);
    ray.time_s = reception.stamp_s + 40;
    set_look(&ray, 248000, 56000);
    SHOW(carrier_of(&receiver, &ray, &carrier));
    SHOW_FIELD(phase_cycles_q16);
    SHOW_FIELD(troposphere_m_q16);
    SHOW_FIELD(sigma_m_q16);
    SHOW_FIELD(gradient_mm_per_km_q16);
    SHOW_FIELD(lat_turns_q32);
    SHOW_FIELD(lon_turns_q32);
    SHOW_FIELD(epoch_s);
    SHOW_FIELD(ephemeris);
    SHOW_FIELD(ephemeris_mask);
    SHOW_FIELD(arc);
    SHOW(next_burst(&receiver, ray.time_s, &start_s, &length_s));
    SHOW(start_s);
    SHOW(length_s);
    SHOW(IONOCAST_CARRIER_SATELLITES);
    SHOW(IONOCAST_SATELLITE(IONOCAST_QZSS, 193));
    SHOW(IONOCAST_GLONASS_NAME(900));
    SHOW(IONOCAST_BEIDOU_NAME(3600));
    return 0;
}
