/* A whole tracker: a GNSS module's bytes and a radio's bytes in; fixes and NMEA out.
 *
 *     while (a byte comes from the radio)  ionocast_tracker_from_radio(&tracker, byte);
 *     while (a byte comes from the module)
 *         if (ionocast_tracker_from_module(&tracker, byte)) {
 *             ionocast_tracker_solve(&tracker);
 *             while (ionocast_tracker_sentence(&tracker, line)) send(line);
 *         }
 *
 * C99 with no heap. It needs <math.h>, doubles of 64 bits, and the correction receiver built with IONOCAST_RANGES,
 * IONOCAST_PHASE and IONOCAST_CARRIER. Calls on one tracker must not overlap: queue bytes in the interrupt handlers.
 * It has run on a PC and in an emulator, and on no chip. README.md has more.
 */
#ifndef IONOCAST_TRACKER_H
#define IONOCAST_TRACKER_H

#include "ionocast_module.h"

#ifdef __cplusplus
extern "C" {
#endif

#define IONOCAST_SENTENCE_BYTES 128

typedef struct {
    ionocast_fix_t fix;       /* of the last epoch solved */
    float geoid_m;            /* for GGA's altitude; 0 takes the module's own, or failing that the ellipsoid */
    ionocast_module_t module; /* its `status` says why no epoch comes */
    ionocast_t receiver;      /* for ionocast_reception */

    ionocast_position_t engine;
    ionocast_choices_t choices;
    uint32_t epoch_s, now_s;
    uint8_t has_epoch, sentences_left;
    uint16_t next_sentence;
} ionocast_tracker_t;

/* `sender` is 0 to 255, or IONOCAST_ANY_SENDER. `choices` may be null, for the defaults. */
void ionocast_tracker_init(ionocast_tracker_t *tracker, int sender, const ionocast_choices_t *choices);

#if IONOCAST_AUTH
/* As ionocast_set_key: 16 to 64 bytes that stay in place, given straight after ionocast_tracker_init. */
ionocast_status_t ionocast_tracker_set_key(ionocast_tracker_t *tracker, const uint8_t *key, uint32_t key_bytes);
#endif

/* Take the next byte from the radio. Frames are judged by the module's time, once it has given one. */
ionocast_event_t ionocast_tracker_from_radio(ionocast_tracker_t *tracker, uint8_t byte);

/* Say how long ago the last epoch was solved, by the board's own clock. Without this the time stands still
 * while the module is silent or asleep, and the radio's frames soon seem to come from the future. */
void ionocast_tracker_since_epoch(ionocast_tracker_t *tracker, uint32_t seconds);

/* Take the next byte from the module. Returns 1 if an epoch is whole: solve it before the next byte. */
int ionocast_tracker_from_module(ionocast_tracker_t *tracker, uint8_t byte);

/* The same, at the end of a recording. Call it until it returns 0. */
int ionocast_tracker_end_module(ionocast_tracker_t *tracker);

/* The long step, for which the ports' buffers must have room. Its `source` is IONOCAST_NO_FIX if there is no fix. */
const ionocast_fix_t *ionocast_tracker_solve(ionocast_tracker_t *tracker);

/* The fix's next sentence, of RMC, GGA, GSA, GSV and GST, with CR LF and a closing zero. Returns its length, or 0
 * after the last. GGA's quality is 1 alone, 2 with the stream's code corrections, 5 float and 4 fixed. */
int ionocast_tracker_sentence(ionocast_tracker_t *tracker, char line[IONOCAST_SENTENCE_BYTES]);

/* For how many seconds the radio may sleep: 0 unless the sender has announced its next burst. */
uint32_t ionocast_tracker_radio_sleep_s(const ionocast_tracker_t *tracker);

#ifdef __cplusplus
}
#endif
#endif
