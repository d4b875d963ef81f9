/* A libFuzzer target for the receiver; benchmarks/fuzz.py runs it.
 *
 * An input is a list of operations. Frames get their sync, length and CRC here, and rays are placed near the
 * last area sent, so that mutations reach the parsers and the models. With TRANSCRIPT defined it prints what it
 * does as vectors, for other receivers to be compared with.
 */
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ionocast.h"

#ifdef TRANSCRIPT
#define SAY(...) printf(__VA_ARGS__)
#else
#define SAY(...) ((void)0)
#endif

#define REQUIRE(condition) ((condition) ? (void)0 : (fprintf(stderr, "broken: %s\n", #condition), abort()))

#if defined(__has_feature)
#if __has_feature(address_sanitizer)
#include <sanitizer/asan_interface.h>
#endif
#endif
#ifndef ASAN_POISON_MEMORY_REGION
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)(start), (void)(bytes))
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) ((void)(start), (void)(bytes))
#endif

enum { FRAME, RAY, NOISE, WAIT, JUMP, WILD_RAY, KLOBUCHAR, RANGE, PHASE, EPOCH, CARRIER, PLACE, BURST, OPERATIONS };

typedef struct {
    const uint8_t *next, *end;
    ionocast_t *receiver;
    uint32_t now_s, lat_turns_q32, lon_turns_q32, radius_10km;
    uint8_t sequence;
} run_t;

static uint32_t take(run_t *run, unsigned bytes)
{
    uint32_t value = 0;

    while (bytes--) {
        value = value << 8 | (run->next < run->end ? *run->next++ : 0);
    }
    return value;
}

static uint32_t bits_at(const uint8_t *bytes, unsigned at, unsigned bits)
{
    uint32_t value = 0;

    for (; bits; bits--, at++) {
        value = value << 1 | (bytes[at / 8] >> (7 - at % 8) & 1);
    }
    return value;
}

/* Returns the last event. */
static ionocast_event_t feed(run_t *run, const uint8_t *bytes, unsigned count, uint32_t now_s)
{
    ionocast_event_t event = IONOCAST_NO_FRAME;
    unsigned start, at;

    for (start = 0; start < count; start += 64) {
        unsigned end = count < start + 64 ? count : start + 64;

        SAY("feed %u ", now_s);
        for (at = start; at < end; at++) {
            SAY("%02x", bytes[at]);
        }
        SAY(" =");
        for (at = start; at < end; at++) {
            event = ionocast_feed(run->receiver, bytes[at], now_s);
            /* An overrun inside the struct is one that the sanitiser cannot see. */
            REQUIRE(run->receiver->fill < sizeof run->receiver->frame);
            REQUIRE(run->receiver->table_words <= IONOCAST_TABLE_WORDS + IONOCAST_REVISION_WORDS);
            if (event != IONOCAST_NO_FRAME) {
                SAY(" %d", (int)event);
            }
        }
        SAY("\n");
    }
    return event;
}

static void send_frame(run_t *run)
{
    uint8_t frame[255] = {0xE9, 0x1C};
    uint32_t flags = take(run, 1), stamp_s = run->now_s + (uint32_t)(int8_t)take(run, 1), crc = 0;
    uint32_t good = run->receiver->counters.good;
    unsigned length, at, bit;

    frame[3] = (uint8_t)take(run, 1);
    frame[2] = (uint8_t)(length = 13 + take(run, 1) % 243);
    frame[4] = flags & 1;
    frame[5] = run->sequence = (uint8_t)(run->sequence + 1 + (flags & 0xFC));
    for (at = 6; at < length - 3; at++) {
        frame[at] = (uint8_t)(at < 10 ? stamp_s >> 8 * (9 - at) : take(run, 1));
    }
    for (at = 0; at < length - 3; at++) {
        for (crc ^= (uint32_t)frame[at] << 16, bit = 0; bit < 8; bit++) {
            crc = crc << 1 ^ (crc >> 23 ? 0x1864CFB : 0);
        }
    }
    for (; at < length; at++) {
        frame[at] = (uint8_t)(crc >> 8 * (length - 1 - at));
    }
    if (feed(run, frame, length, flags & 2 ? IONOCAST_TIME_UNKNOWN : run->now_s) == IONOCAST_ACCEPTED &&
        (frame[3] & 1)) {
        at = (frame[3] & 15) == 1 ? 108 : 80; /* where the area starts */
        run->lat_turns_q32 = (uint32_t)((int32_t)(bits_at(frame, at, 12) << 20) >> 1);
        run->lon_turns_q32 = bits_at(frame, at + 12, 13) << 19;
        run->radius_10km = bits_at(frame, at + 25, 9);
    }
    REQUIRE(run->receiver->counters.good != good); /* no noise before a frame can hide it */
}

static void take_ray(run_t *run, int wild, ionocast_ray_t *ray)
{
    uint32_t reach = run->radius_10km * 36; /* times 32768, a little more than the radius */

    ray->time_s = wild ? take(run, 4) : run->now_s + (uint32_t)(int16_t)take(run, 2);
    ray->time_ms = (uint16_t)(take(run, 2) & 1023);
    ray->satellite = (uint16_t)(take(run, 2) & 1023);
    ray->lat_turns_q32 = (int32_t)(wild ? take(run, 4) : run->lat_turns_q32 + (uint32_t)(int16_t)take(run, 2) * reach);
    ray->lon_turns_q32 = (int32_t)(wild ? take(run, 4) : run->lon_turns_q32 + (uint32_t)(int16_t)take(run, 2) * reach);
    ray->height_m = wild ? (int32_t)take(run, 4) : (int32_t)take(run, 2) - 5000;
    ray->azimuth_turns_q32 = (int32_t)take(run, 4);
    ray->elevation_turns_q32 = (int32_t)take(run, 4);
}

static void say_ray(const char *verb, const ionocast_ray_t *ray)
{
    (void)verb, (void)ray;
    SAY("%s %u %d %d %d %d %d %d %d", verb, ray->time_s, ray->time_ms, ray->satellite, ray->lat_turns_q32,
        ray->lon_turns_q32, ray->height_m, ray->azimuth_turns_q32, ray->elevation_turns_q32);
}

static void check(ionocast_status_t status, const ionocast_result_t *result)
{
    SAY(" = %d %d %d %d %d\n", (int)status, result->stec_tecu_q16, result->sigma_tecu_q16, result->delay_m_q16,
        result->sigma_m_q16);
    if (status > IONOCAST_KLOBUCHAR) {
        REQUIRE(!(result->stec_tecu_q16 | result->sigma_tecu_q16 | result->delay_m_q16 | result->sigma_m_q16));
    } else {
        REQUIRE(result->stec_tecu_q16 >= 0 && result->stec_tecu_q16 <= 2000 << 16 && result->delay_m_q16 >= 0);
        REQUIRE(result->sigma_tecu_q16 >= 2000 && result->sigma_m_q16 > 0); /* no code is below 1/32 TECU */
    }
}

static void ask_delay(run_t *run, int wild)
{
    ionocast_t *receiver = run->receiver;
    size_t unused_bytes = sizeof receiver->table - 2 * (size_t)receiver->table_words;
    uint16_t *unused = receiver->table + receiver->table_words;
    ionocast_ray_t ray;
    ionocast_result_t result;

    take_ray(run, wild, &ray);
    say_ray("delay", &ray);
    ASAN_POISON_MEMORY_REGION(receiver->frame, sizeof receiver->frame);
    ASAN_POISON_MEMORY_REGION(unused, unused_bytes);
    check(ionocast_delay(receiver, &ray, &result), &result);
    ASAN_UNPOISON_MEMORY_REGION(receiver, sizeof *receiver);
}

#if IONOCAST_RANGES
static void ask_range(run_t *run)
{
    ionocast_ray_t ray;
    ionocast_range_t range;
    ionocast_status_t status;
    int32_t name;

    take_ray(run, 0, &ray);
    name = (int16_t)take(run, 2);
    status = ionocast_range(run->receiver, &ray, name, &range);
    say_ray("range", &ray);
    SAY(" %d = %d %d %d %d %d\n", name, (int)status, range.correction_m_q16, range.troposphere_m_q16,
        range.sigma_m_q16, range.ephemeris);
    if (status == IONOCAST_OK) {
        REQUIRE(name == IONOCAST_ANY_EPHEMERIS || range.ephemeris == name);
        REQUIRE(abs(range.correction_m_q16) < 1045 << 16 && abs(range.troposphere_m_q16) < 320 << 16);
        REQUIRE(range.sigma_m_q16 >= 250); /* no code is below 1/256 m */
    } else {
        REQUIRE(!(range.correction_m_q16 | range.troposphere_m_q16 | range.sigma_m_q16 | range.ephemeris));
    }
}
#endif

#if IONOCAST_PHASE
static void ask_phase(run_t *run)
{
    ionocast_ray_t ray;
    ionocast_result_t result, plain;
    ionocast_status_t status, plain_status;
    uint8_t arc;

    take_ray(run, 0, &ray);
    status = ionocast_phase_delay(run->receiver, &ray, &result, &arc);
    say_ray("phase", &ray);
    SAY(" = %d %d %d %d %d %d\n", (int)status, result.stec_tecu_q16, result.sigma_tecu_q16, result.delay_m_q16,
        result.sigma_m_q16, arc);
    plain_status = ionocast_delay(run->receiver, &ray, &plain);
    REQUIRE(status == plain_status || (plain_status == IONOCAST_OK && status == IONOCAST_NO_SATELLITE));
    REQUIRE(status == IONOCAST_OK ? result.sigma_tecu_q16 >= 2000
                                  : !(result.stec_tecu_q16 | result.sigma_tecu_q16 | arc));
}
#endif

#if IONOCAST_CARRIER
static void ask_carrier(run_t *run)
{
    ionocast_ray_t ray;
    ionocast_carrier_t it;
    ionocast_status_t status;

    take_ray(run, 0, &ray);
    status = ionocast_carrier(run->receiver, &ray, &it);
    say_ray("carrier-phase", &ray);
    SAY(" = %d %d %d %d %d %d %d %u %d %d %d\n", (int)status, it.phase_cycles_q16, it.troposphere_m_q16,
        it.sigma_m_q16, it.gradient_mm_per_km_q16, it.lat_turns_q32, it.lon_turns_q32, it.epoch_s, it.ephemeris,
        it.ephemeris_mask, it.arc);
    if (status == IONOCAST_OK) {
        REQUIRE(it.sigma_m_q16 >= 195 && it.sigma_m_q16 < 70000); /* from the floor of 3 mm to a metre */
        REQUIRE(it.ephemeris <= it.ephemeris_mask && ray.time_s + 30 - it.epoch_s <= 480);
    } else {
        REQUIRE(!(it.phase_cycles_q16 | it.troposphere_m_q16 | it.sigma_m_q16 | it.ephemeris_mask | it.arc));
    }
}

static void place_user(run_t *run)
{
    int32_t lat_turns_q32 = (int32_t)take(run, 4), lon_turns_q32 = (int32_t)take(run, 4);

    SAY("place %d %d =\n", lat_turns_q32, lon_turns_q32);
    ionocast_carrier_place(run->receiver, lat_turns_q32, lon_turns_q32);
}
#endif

static void ask_burst(run_t *run)
{
    uint32_t start_s, length_s;
    ionocast_status_t status = ionocast_next_burst(run->receiver, run->now_s, &start_s, &length_s);

    SAY("burst %u = %d %u %u\n", run->now_s, (int)status, start_s, length_s);
    REQUIRE(status == IONOCAST_OK ? length_s && start_s + length_s > run->now_s : !(start_s | length_s));
}

/* The short way must stay within 0.05 TECU of the long one. It also asks what else a program can. */
static void ask_epoch(run_t *run)
{
    ionocast_ray_t ray;
    ionocast_epoch_t epoch;
    ionocast_result_t result, plain;
    ionocast_reception_t reception;
    ionocast_status_t status;
    int32_t share_q16;

    take_ray(run, 0, &ray);
    ionocast_begin_epoch(run->receiver, &ray, &epoch);
    status = ionocast_epoch_delay(&epoch, ray.satellite, ray.azimuth_turns_q32, ray.elevation_turns_q32, &result);
    say_ray("epoch", &ray);
    check(status, &result);
    if (ionocast_delay(run->receiver, &ray, &plain) == IONOCAST_OK) {
        REQUIRE(status == IONOCAST_OK && abs(result.stec_tecu_q16 - plain.stec_tecu_q16) <= 3276);
        REQUIRE(abs(result.sigma_tecu_q16 - plain.sigma_tecu_q16) <= 1000 + plain.sigma_tecu_q16 / 100);
    } else {
        REQUIRE(status != IONOCAST_OK);
    }
    share_q16 = ionocast_own_share_q16(run->receiver, &ray);
    ionocast_reception(run->receiver, ray.time_s, &reception);
    REQUIRE(share_q16 >= 0 && share_q16 <= 65536 && (status != IONOCAST_OK || reception.radius_km));
}

static void ask_klobuchar(run_t *run)
{
    ionocast_klobuchar_t model;
    ionocast_ray_t ray;
    ionocast_result_t result;
    uint32_t carrier_khz;
    unsigned at;

    take_ray(run, 1, &ray);
    say_ray("klobuchar", &ray);
    for (at = 0; at < 8; at++) {
        int32_t *coefficient = (at < 4 ? model.alpha_q16 : model.beta_q16) + at % 4;

        *coefficient = (int32_t)take(run, 4);
        SAY(" %d", *coefficient);
    }
    check(ionocast_klobuchar(&model, &ray, &result), &result);
    carrier_khz = take(run, 4);
    SAY("carrier %u %d %d", carrier_khz, result.stec_tecu_q16, result.sigma_tecu_q16);
    at = ionocast_on_carrier(&result, carrier_khz);
    SAY(" = %u %d %d %d %d\n", at, result.stec_tecu_q16, result.sigma_tecu_q16, result.delay_m_q16, result.sigma_m_q16);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    run_t run = {input, input + size, malloc(sizeof(ionocast_t)), 1400000000, 0, 0, 0, 0};
    uint32_t setup = take(&run, 1);
    uint8_t bytes[255];
    unsigned count, at;

    SAY("case fuzzed\ninit %d =\n", setup == 1 ? 0 : -1);
    ionocast_init(run.receiver, setup == 1 ? 0 : IONOCAST_ANY_SENDER);
#if IONOCAST_AUTH
    /* No tag can be guessed. What follows a right one is what a receiver with no key does with any. */
    if (setup >= 250) {
        static const uint8_t key[80];

        ionocast_set_key(run.receiver, key, 16 * (setup - 250));
        SAY("key %0*d = %d\n", setup % 5 ? 32 * (int)(setup - 250) : 2, 0, setup % 5 ? 0 : IONOCAST_BAD_INPUT);
    }
#endif
    while (run.next < run.end) {
        switch (at = take(&run, 1) % OPERATIONS) {
        case FRAME:
            send_frame(&run);
            break;
        case NOISE:
            for (count = take(&run, 1), at = 0; at < count; at++) {
                bytes[at] = (uint8_t)take(&run, 1);
            }
            feed(&run, bytes, count, run.now_s);
            break;
        case WAIT:
            run.now_s += (uint32_t)(int16_t)take(&run, 2);
            break;
        case JUMP:
            run.now_s = take(&run, 4);
            break;
        case KLOBUCHAR:
            ask_klobuchar(&run);
            break;
#if IONOCAST_RANGES
        case RANGE:
            ask_range(&run);
            break;
#endif
#if IONOCAST_PHASE
        case PHASE:
            ask_phase(&run);
            break;
#endif
#if IONOCAST_CARRIER
        case CARRIER:
            ask_carrier(&run);
            break;
        case PLACE:
            place_user(&run);
            break;
#endif
        case BURST:
            ask_burst(&run);
            break;
        case EPOCH:
            ask_epoch(&run);
            break;
        default:
            ask_delay(&run, at == WILD_RAY);
        }
    }
    SAY("counters = %u %u %u %u\n", run.receiver->counters.good, run.receiver->counters.bad_crc,
        run.receiver->counters.lost, run.receiver->counters.skipped);
    free(run.receiver);
    return 0;
}
