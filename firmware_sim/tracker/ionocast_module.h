/* A GNSS module's bytes in; epochs, ephemerides and Klobuchar's values out. UBX and RTCM 3 may share the port.
 *
 * UBX: RXM-RAWX and RXM-SFRBX. RTCM 3: MSM4 to MSM7, 1013, 1019, 1042, 1044, 1045 and 1046. The signals are L1 C/A
 * of GPS and QZSS, Galileo's E1 and BeiDou's B1I. All else is passed over, but GGA's geoid. A module that sends both
 * protocols is read by its RXM-RAWX.
 *
 * C99 with no heap. ionocast_tracker.h joins this to the position engine.
 */
#ifndef IONOCAST_MODULE_H
#define IONOCAST_MODULE_H

#include "ionocast_position.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Options. Give every file that includes this header the same ones. */
#ifndef IONOCAST_TRACKED
#define IONOCAST_TRACKED 48 /* satellites that the module follows at once, up to 255; each takes 150 bytes */
#endif
#ifndef IONOCAST_MODULE_FRAME_BYTES
#define IONOCAST_MODULE_FRAME_BYTES 3096 /* at least 1029; RXM-RAWX takes 24, and 32 for each signal of any band */
#endif
#ifndef IONOCAST_FIRST_WEEK
#define IONOCAST_FIRST_WEEK 2048 /* RTCM with only GPS and QZSS is dated in the 1024 weeks from this one: to 2038 */
#endif

#define IONOCAST_ANY_STATION (-1)

typedef enum {
    IONOCAST_HEARD_NOTHING,
    IONOCAST_HEARD_EPOCH,     /* see `time_s`, `signals` and `count` */
    IONOCAST_HEARD_EPHEMERIS, /* see `ephemeris`; it comes each time that it is heard, with its health as it is now */
    IONOCAST_HEARD_KLOBUCHAR, /* see `klobuchar` */
    IONOCAST_HEARD_NEW_DATE   /* RTCM's week has turned out wrong: forget all that came before */
} ionocast_heard_t;

/* Why no epoch comes. */
typedef enum {
    IONOCAST_MODULE_OK,
    IONOCAST_MODULE_NO_FRAME,     /* silence, NMEA alone, or the wrong baud rate */
    IONOCAST_MODULE_NO_RAW,       /* turn on RXM-RAWX or MSM */
    IONOCAST_MODULE_NO_DATE,      /* the module needs the sky; with RTCM, it must send ephemerides */
    IONOCAST_MODULE_TWO_STATIONS, /* MSM of several receivers: set `wanted_station` */
    IONOCAST_MODULE_TOO_LONG      /* RXM-RAWX needs a larger IONOCAST_MODULE_FRAME_BYTES */
} ionocast_module_status_t;

/* The types from here to ionocast_module_t are public only so that the caller can allocate one. */

/* Not all satellites are in the middle of an ephemeris at once. */
#define IONOCAST_PAGE_PLACES ((IONOCAST_TRACKED) - (IONOCAST_TRACKED) / 6)

/* What a message says of a signal's lock. */
typedef struct {
    uint32_t least_ms, most_ms; /* the lock time; RXM-RAWX gives only the first */
    uint8_t tracking;           /* the protocol, the signal and its half cycle: any change breaks the phase */
    uint8_t merit;              /* of two messages with one satellite, the higher counts */
} ionocast_lock_t;

/* A satellite, when it last had a phase. */
typedef struct {
    uint32_t week_ms, lock_ms;
    float range_m;
    uint16_t satellite;
    uint8_t tracking;
} ionocast_followed_t;

/* An ephemeris as sent, while it waits for its other pages or for the date. */
typedef struct {
    uint32_t heard_s, frame_s;
    uint16_t satellite, pages, page_heard_s[5];
    uint8_t layout, is_whole;
    uint8_t bits[81];
} ionocast_pages_t;

typedef struct {
    /* What ionocast_module_next announces holds until it is called again. */
    double time_s;
    ionocast_signal_t signals[IONOCAST_TRACKED];
    int count;
    ionocast_ephemeris_t ephemeris;
    ionocast_klobuchar_t klobuchar;

    int wanted_station;         /* the caller may set RTCM's station number here */
    uint8_t status;             /* an ionocast_module_status_t */
    uint8_t leap_s;             /* GPS time less UTC: 18 until the module says otherwise */
    float geoid_m;              /* by the module's own GGA; 0 until then */
    uint32_t frames, bad_frames; /* with a right checksum; starts of frames that came to nothing */

    uint8_t is_open, distrusts_flag, keeps_pace, leap_is_told, is_mixed, is_redated, has_ended;
    uint8_t has_whole_pages, has_week_ms, date_votes, text_fill;
    int8_t doppler_votes;
    int station;
    uint16_t fill, due;
    uint32_t week_ms, closed_week_ms, mixed_week_ms; /* of the last MSM, the last epoch, and another station */
    uint32_t near_s, last_s, rawx_s;                 /* 0 until the date is known */
    ionocast_lock_t locks[IONOCAST_TRACKED];
    ionocast_followed_t followed[IONOCAST_TRACKED];
    ionocast_pages_t pages[IONOCAST_PAGE_PLACES];
    char text[100];
    uint8_t buffer[IONOCAST_MODULE_FRAME_BYTES + 2];
} ionocast_module_t;

void ionocast_module_init(ionocast_module_t *module);

/* Give a byte, and then call ionocast_module_next until it has nothing more. */
void ionocast_module_put(ionocast_module_t *module, uint8_t byte);
ionocast_heard_t ionocast_module_next(ionocast_module_t *module);

/* In place of a byte, at the end of a recording: give up on an unfinished frame, and end an unfinished epoch. */
void ionocast_module_end(ionocast_module_t *module);

const char *ionocast_module_status_text(ionocast_module_status_t status);

/* The commands that turn on a module's raw measurements and ephemerides until its power goes. Returns how many
 * bytes they have, or 0 for another name. They follow the makers' manuals, and none was tried on a module. */
#define IONOCAST_STARTUP_NAMES "ublox-m8, ublox-f9, quectel-lc29h, unicore-um98"
unsigned ionocast_module_startup(const char *name, const uint8_t **commands);

#ifdef __cplusplus
}
#endif
#endif
