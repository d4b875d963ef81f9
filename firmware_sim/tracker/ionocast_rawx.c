/* UBX-RXM-RAWX: one epoch's measurements, by the ZED-F9P interface description. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "ionocast_module_private.h"

#if DBL_MANT_DIG != 53
#error "the tracker needs doubles of 64 bits"
#endif

enum { AT_WEEK = 8, AT_LEAP = 10, AT_STATE = 12, AT_VERSION = 13, RAWX_HEAD_BYTES = 16, MEASUREMENT_BYTES = 32 };
enum { AT_PHASE = 8, AT_DOPPLER = 16, AT_GNSS = 20, AT_PRN, AT_SIGNAL, AT_LOCK = 24, AT_STRENGTH = 26 };
enum { AT_PHASE_NOISE = 28, AT_STATUS = 30 };
enum { CODE_VALID = 1, PHASE_VALID = 2, HALF_RESOLVED = 4, HALF_SUBTRACTED = 8, NO_PHASE_NOISE = 15, LEAP_KNOWN = 1 };

/* A receiver that does not know the date counts from week 0. Seconds fit 32 bits up to the last of these. */
enum { FIRST_RAWX_WEEK = 1024, LAST_RAWX_WEEK = 7000 };
/* No module had this message before 2013, so one that states an earlier week has missed a roll-over. */
enum { WEEK_OF_2013 = 1721 };

static double double_at(const uint8_t *bytes)
{
    uint64_t bits = (uint64_t)ionocast_little_endian(bytes + 4, 4) << 32 | ionocast_little_endian(bytes, 4);
    double value;

    memcpy(&value, &bits, sizeof value);
    return fabs(value) < 1e10 ? value : (double)NAN;
}

static float float_at(const uint8_t *bytes)
{
    uint32_t bits = ionocast_little_endian(bytes, 4);
    float value;

    memcpy(&value, &bits, sizeof value);
    return fabsf(value) < 1e10f ? value : NAN;
}

/* 2 for a system's open signal, 1 for the one that may stand in for it, and 0 for any other. */
static uint8_t merit_of(uint16_t satellite, unsigned signal)
{
    /* By system: Galileo's E1B, BeiDou's B1I with D2, and QZSS's L1 C/B. */
    static const uint8_t second[] = {0, 0, 1, 1, 12};

    if (!satellite || SYSTEM_OF(satellite) == IONOCAST_GLONASS) {
        return 0;
    }
    return signal == 0 ? 2 : signal == second[SYSTEM_OF(satellite)];
}

static void take_measurement(ionocast_module_t *module, const uint8_t *cell, unsigned signal_id)
{
    uint16_t satellite = ionocast_satellite_from_ubx(cell[AT_GNSS], cell[AT_PRN]);
    unsigned status = cell[AT_STATUS];
    int has_code = status & CODE_VALID;
    int has_phase = status & PHASE_VALID && (cell[AT_PHASE_NOISE] & 15) != NO_PHASE_NOISE;
    ionocast_signal_t *signal;
    ionocast_lock_t lock;

    lock.merit = merit_of(satellite, signal_id);
    lock.least_ms = lock.most_ms = ionocast_little_endian(cell + AT_LOCK, 2);
    lock.tracking = (uint8_t)(TRACKING_UBX | signal_id | (status & HALF_RESOLVED ? 0 : TRACKING_HALF_CYCLE)
                              | (status & HALF_SUBTRACTED ? TRACKING_HALF_SUBTRACTED : 0));
    if (!lock.merit || !(has_code || has_phase) || !(signal = ionocast_add_signal(module, satellite, &lock))) {
        return;
    }
    signal->range_m = has_code ? double_at(cell) : (double)NAN;
    signal->phase_cycles = has_phase ? double_at(cell + AT_PHASE) : (double)NAN;
    signal->doppler_hz = float_at(cell + AT_DOPPLER);
    signal->strength_db_hz = cell[AT_STRENGTH] ? (float)cell[AT_STRENGTH] : NAN;
    signal->half_cycle = !(status & HALF_RESOLVED);
    if (ionocast_is_geostationary(satellite)) {
        signal->phase_cycles += 0.5; /* u-blox gives these half a cycle off */
    }
}

ionocast_heard_t ionocast_take_rawx(ionocast_module_t *module, const uint8_t *payload, unsigned bytes)
{
    uint32_t week = ionocast_little_endian(payload + AT_WEEK, 2), week_ms;
    double week_s = double_at(payload), time_s = (double)(week < WEEK_OF_2013 ? week + 1024 : week) * WEEK_S + week_s;
    const uint8_t *cell;

    if (week < FIRST_RAWX_WEEK || week > LAST_RAWX_WEEK || !(week_s > -1 && week_s < WEEK_S + 1)) {
        module->status = IONOCAST_MODULE_NO_DATE;
        return IONOCAST_HEARD_NOTHING;
    }
    if (module->rawx_s && time_s == module->time_s) {
        return IONOCAST_HEARD_NOTHING;
    }
    if (payload[AT_STATE] & LEAP_KNOWN) {
        module->leap_s = payload[AT_LEAP];
        module->leap_is_told = 1;
    }
    module->time_s = time_s;
    module->near_s = module->last_s = module->rawx_s = (uint32_t)time_s;
    week_ms = (uint32_t)((week_s + WEEK_S) * 1000 + 0.5) % WEEK_MS;

    /* The length says how many there are, since an M8P may set the top bit of the count. Version 0 names no signal. */
    module->count = 0;
    for (cell = payload + RAWX_HEAD_BYTES; cell < payload + bytes; cell += MEASUREMENT_BYTES) {
        take_measurement(module, cell, payload[AT_VERSION] ? cell[AT_SIGNAL] : 0);
    }
    ionocast_close_epoch(module, week_ms);
    module->status = IONOCAST_MODULE_OK;
    return IONOCAST_HEARD_EPOCH;
}
