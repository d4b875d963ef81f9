/* What the decoders' files share. */
#ifndef IONOCAST_MODULE_PRIVATE_H
#define IONOCAST_MODULE_PRIVATE_H

#include "ionocast_module.h"

#define WEEK_S INT32_C(604800)
#define WEEK_MS INT32_C(604800000)
#define ERA_S (1024 * WEEK_S)
#define NO_WEEK_MS UINT32_MAX
#define BEIDOU_BEHIND_GPS_S 14
#define LIGHT_M_S 299792458.0
#define SYSTEM_OF(satellite) ((satellite) / 64)

/* Of ionocast_lock_t's `tracking`. The signal's number has the four bits below these. */
enum { TRACKING_HALF_CYCLE = 16, TRACKING_HALF_SUBTRACTED = 32, TRACKING_UBX = 64 };

/* How an ephemeris's fields lie in ionocast_pages_t. */
enum {
    LAYOUT_LNAV,
    LAYOUT_INAV,
    LAYOUT_D1,
    LAYOUT_D2,
    LAYOUT_1019,
    LAYOUT_1042,
    LAYOUT_1044,
    LAYOUT_1045,
    LAYOUT_1046
};

/* BeiDou's geostationary satellites send another navigation message, D2. */
static inline int ionocast_is_geostationary(uint16_t satellite)
{
    return SYSTEM_OF(satellite) == IONOCAST_BEIDOU && (satellite % 64 <= 5 || satellite % 64 >= 59);
}

/* ionocast_module.c */

/* Up to 32 bits, the most significant first. */
uint32_t ionocast_bits(const uint8_t *bytes, unsigned first, unsigned width);
int32_t ionocast_signed_bits(const uint8_t *bytes, unsigned first, unsigned width);
uint32_t ionocast_little_endian(const uint8_t *bytes, unsigned count);
uint32_t ionocast_crc24q(const uint8_t *bytes, unsigned count);

/* ionocast_dates.c */

/* `later` less `earlier`, brought within half a period of 0. */
int32_t ionocast_apart(uint32_t later, uint32_t earlier, int32_t period);

/* The whole second of an MSM's time of week; 0 until the date is known. */
uint32_t ionocast_follow_date(ionocast_module_t *module, uint32_t week_ms);

/* A vote on the date by a message's own time, which may be known only modulo 1024 weeks. */
void ionocast_vote_date(ionocast_module_t *module, uint32_t stated_s, int era_is_known);

/* An ephemeris's time in the module's era and week. */
uint32_t ionocast_dated_s(const ionocast_module_t *module, uint32_t stated_s, int era_is_known);

/* ionocast_signals.c */

/* The place for a satellite's signal in the open epoch; null if there is none, or a better message has filled it. */
ionocast_signal_t *ionocast_add_signal(ionocast_module_t *module, uint16_t satellite, const ionocast_lock_t *lock);

/* Ends the open epoch: marks its slips, and mends the sign of MSM's Doppler shifts. */
void ionocast_close_epoch(ionocast_module_t *module, uint32_t week_ms);

double ionocast_cycles_per_m(uint16_t satellite);

/* ionocast_ephemerides.c */

/* The satellite's unfinished pages; else an empty place, or null if all are busy. Satellite 0 always gets one. */
ionocast_pages_t *ionocast_pages_for(ionocast_module_t *module, uint16_t satellite);

/* Call this when all pages are there. Those of different issues wait for better ones. */
void ionocast_pages_are_whole(ionocast_module_t *module, ionocast_pages_t *pages);
void ionocast_take_rtcm_ephemeris(ionocast_module_t *module, const uint8_t *payload, unsigned bytes);

/* Lets the ephemerides that wait vote on the date; and hands on one of them, if there is one. */
void ionocast_vote_by_pages(ionocast_module_t *module);
int ionocast_next_ephemeris(ionocast_module_t *module);

/* A byte from between the frames. */
void ionocast_take_text(ionocast_module_t *module, uint8_t byte);

/* One message each. */

ionocast_heard_t ionocast_take_rawx(ionocast_module_t *module, const uint8_t *payload, unsigned bytes);
ionocast_heard_t ionocast_take_sfrbx(ionocast_module_t *module, const uint8_t *payload, unsigned bytes);

/* It clears `is_taken` if something must be announced first, and the message is to be given again. */
ionocast_heard_t ionocast_take_msm(ionocast_module_t *module, const uint8_t *payload, unsigned bytes, int *is_taken);
ionocast_heard_t ionocast_end_msm_epoch(ionocast_module_t *module);

#endif
