/* The line protocol of `ionocast bench`. To test a receiver of your own, change the calls in `obey`. */
#include "bench_device.h"

#include "ionocast.h"

#define LINE_CHARACTERS 200
#define MOST_BYTES 64 /* in a key, or fed by one line */

static ionocast_t receiver;
static uint8_t key[MOST_BYTES];
static char line[LINE_CHARACTERS + 1], reply[144], *reply_end;
static const char *cursor;
static int garbled;

static void put_text(const char *text)
{
    while (*text) {
        *reply_end++ = *text++;
    }
}

static void put_digits(uint32_t value)
{
    if (value >= 10) {
        put_digits(value / 10);
    }
    *reply_end++ = (char)('0' + value % 10);
}

static void put_number(int32_t value)
{
    put_text(value < 0 ? " -" : " ");
    put_digits(value < 0 ? 0 - (uint32_t)value : (uint32_t)value);
}

static void put_unsigned(uint32_t value)
{
    put_text(" ");
    put_digits(value);
}

static void put_result(ionocast_status_t status, const ionocast_result_t *result)
{
    put_number((int32_t)status);
    put_number(result->stec_tecu_q16);
    put_number(result->sigma_tecu_q16);
    put_number(result->delay_m_q16);
    put_number(result->sigma_m_q16);
}

static int take(char character)
{
    int found = *cursor == character;

    cursor += found;
    return found;
}

static int is_command(const char *word)
{
    for (cursor = line; *word && take(*word); word++) {
    }
    return !*word && (*cursor == ' ' || !*cursor);
}

/* A negative number comes back in two's complement. */
static uint32_t take_number(void)
{
    uint32_t value = 0;
    int negative;

    garbled |= !take(' ');
    negative = take('-');
    garbled |= *cursor < '0' || *cursor > '9';
    while (*cursor >= '0' && *cursor <= '9') {
        value = 10 * value + (uint32_t)(*cursor++ - '0');
    }
    return negative ? 0 - value : value;
}

static unsigned take_bytes(uint8_t *bytes)
{
    unsigned digits;

    garbled |= !take(' ');
    for (digits = 0; *cursor && digits < 2 * MOST_BYTES; digits++, cursor++) {
        int digit = *cursor >= 'a' ? *cursor - 'a' + 10 : *cursor <= '9' ? *cursor - '0' : -1;

        garbled |= digit < 0 || digit > 15;
        bytes[digits / 2] = (uint8_t)(digits % 2 ? 16 * bytes[digits / 2] + digit : digit);
    }
    garbled |= digits % 2 != 0;
    return digits / 2;
}

static void take_ray(ionocast_ray_t *ray)
{
    ray->time_s = take_number();
    ray->time_ms = (uint16_t)take_number();
    ray->satellite = (uint16_t)take_number();
    ray->lat_turns_q32 = (int32_t)take_number();
    ray->lon_turns_q32 = (int32_t)take_number();
    ray->height_m = (int32_t)take_number();
    ray->azimuth_turns_q32 = (int32_t)take_number();
    ray->elevation_turns_q32 = (int32_t)take_number();
}

/* The header's conversions. Returns whether the line asked for one. */
static int convert(void)
{
    uint32_t first;

    if (is_command("time")) {
        first = take_number();
        put_unsigned(IONOCAST_GPS_TIME_S(first, take_number()));
    } else if (is_command("turns")) {
        put_number(IONOCAST_TURNS_Q32((int32_t)take_number()));
    } else if (is_command("look")) {
        ionocast_ray_t ray;

        first = take_number();
        ionocast_set_look(&ray, (int32_t)first, (int32_t)take_number());
        put_number(ray.azimuth_turns_q32);
        put_number(ray.elevation_turns_q32);
    } else if (is_command("satellite")) {
        int system = (uint8_t)take_number();

        put_number(IONOCAST_SATELLITE(system, (uint8_t)take_number()));
    } else if (is_command("ubx")) {
        first = take_number();
        put_number(ionocast_satellite_from_ubx((uint8_t)first, (uint8_t)take_number()));
    } else if (is_command("names")) {
        put_number(IONOCAST_GLONASS_NAME(take_number()));
        put_number(IONOCAST_BEIDOU_NAME(take_number()));
    } else {
        return 0;
    }
    return 1;
}

static void obey(void)
{
    ionocast_ray_t ray;
    ionocast_result_t result;
    unsigned at;

    if (is_command("hello")) {
        put_text(" hello");
        put_number((int32_t)take_number());
        put_text(" 1 events counters klobuchar carrier epoch burst helpers");
        put_text(IONOCAST_HARMONICS ? " harmonics" : "");
        put_text(IONOCAST_ARCS ? " arcs" : "");
        put_text(IONOCAST_AUTH ? " auth" : "");
        put_text(IONOCAST_SATELLITES == 40 ? " default-table" : "");
        put_text(IONOCAST_RANGES ? " ranges" : "");
        put_text(IONOCAST_PHASE ? " phase" : "");
        put_text(IONOCAST_CARRIER ? " carrier-phase" : "");
    } else if (is_command("init")) {
        ionocast_init(&receiver, (int)(int32_t)take_number());
    } else if (is_command("key")) {
        unsigned count = take_bytes(key);

#if IONOCAST_AUTH
        put_number((int32_t)ionocast_set_key(&receiver, key, count));
#else
        (void)count;
        garbled = 1;
#endif
    } else if (is_command("feed")) {
        uint8_t bytes[MOST_BYTES];
        uint32_t now_s = take_number();
        unsigned count = take_bytes(bytes);

        for (at = 0; at < count; at++) {
            ionocast_event_t event = ionocast_feed(&receiver, bytes[at], now_s);

            if (event != IONOCAST_NO_FRAME) {
                put_number((int32_t)event);
            }
        }
    } else if (is_command("delay")) {
        take_ray(&ray);
        put_result(ionocast_delay(&receiver, &ray, &result), &result);
    } else if (is_command("epoch")) {
        static ionocast_epoch_t epoch;

        take_ray(&ray);
        ionocast_begin_epoch(&receiver, &ray, &epoch);
        put_result(ionocast_epoch_delay(&epoch, ray.satellite, ray.azimuth_turns_q32, ray.elevation_turns_q32, &result),
                   &result);
#if IONOCAST_PHASE
    } else if (is_command("phase")) {
        uint8_t arc;

        take_ray(&ray);
        put_result(ionocast_phase_delay(&receiver, &ray, &result, &arc), &result);
        put_number(arc);
#endif
#if IONOCAST_RANGES
    } else if (is_command("range")) {
        ionocast_range_t range;

        take_ray(&ray);
        put_number((int32_t)ionocast_range(&receiver, &ray, (int32_t)take_number(), &range));
        put_number(range.correction_m_q16);
        put_number(range.troposphere_m_q16);
        put_number(range.sigma_m_q16);
        put_number(range.ephemeris);
#endif
#if IONOCAST_CARRIER
    } else if (is_command("carrier-phase")) {
        ionocast_carrier_t carrier;

        take_ray(&ray);
        put_number((int32_t)ionocast_carrier(&receiver, &ray, &carrier));
        put_number(carrier.phase_cycles_q16);
        put_number(carrier.troposphere_m_q16);
        put_number(carrier.sigma_m_q16);
        put_number(carrier.gradient_mm_per_km_q16);
        put_number(carrier.lat_turns_q32);
        put_number(carrier.lon_turns_q32);
        put_unsigned(carrier.epoch_s);
        put_number(carrier.ephemeris);
        put_number(carrier.ephemeris_mask);
        put_number(carrier.arc);
    } else if (is_command("place")) {
        int32_t lat_turns_q32 = (int32_t)take_number();

        ionocast_carrier_place(&receiver, lat_turns_q32, (int32_t)take_number());
#endif
    } else if (is_command("burst")) {
        uint32_t start_s, length_s;

        put_number((int32_t)ionocast_next_burst(&receiver, take_number(), &start_s, &length_s));
        put_unsigned(start_s);
        put_unsigned(length_s);
    } else if (is_command("klobuchar")) {
        ionocast_klobuchar_t model;

        take_ray(&ray);
        for (at = 0; at < 8; at++) {
            (at < 4 ? model.alpha_q16 : model.beta_q16)[at % 4] = (int32_t)take_number();
        }
        put_result(ionocast_klobuchar(&model, &ray, &result), &result);
    } else if (is_command("carrier")) {
        uint32_t carrier_khz = take_number();

        result.stec_tecu_q16 = (int32_t)take_number();
        result.sigma_tecu_q16 = (int32_t)take_number();
        put_result(ionocast_on_carrier(&result, carrier_khz), &result);
    } else if (is_command("counters")) {
        put_number((int32_t)receiver.counters.good);
        put_number((int32_t)receiver.counters.bad_crc);
        put_number((int32_t)receiver.counters.lost);
        put_number((int32_t)receiver.counters.skipped);
    } else if (!convert()) {
        garbled = 1;
    }
}

const char *bench_take(char character)
{
    static unsigned length;

    if (character != '\n' && character != '\r') {
        garbled |= length == LINE_CHARACTERS;
        if (!garbled) {
            line[length++] = character;
        }
        return 0;
    }
    if (!length) {
        return 0;
    }
    line[length] = '\0';
    reply[0] = '=';
    reply_end = reply + 1;
    if (!garbled) {
        obey();
    }
    if (garbled || *cursor) {
        reply_end = reply + 1;
        put_text(" error");
    }
    put_text("\n");
    *reply_end = '\0';
    length = 0;
    garbled = 0;
    return reply;
}
