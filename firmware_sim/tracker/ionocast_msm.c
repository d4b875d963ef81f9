/* RTCM 3's multiple signal messages, MSM4 to MSM7. An epoch has one or more for each system. */
#include <math.h>

#include "ionocast_module_private.h"

enum { AT_STATION = 12, AT_STAMP = 24, AT_MORE = 54, AT_SATELLITES = 73, AT_SIGNALS = 137, AT_CELLS = 169 };
enum { MOST_CELLS = 64, NO_RANGE = 255, NO_SYSTEM = -1 };

#define RAWX_HOLDS_S 120    /* a module that sends both is read by its RXM-RAWX, unless that has stopped for so long */
#define MIXED_HOLDS_MS 65000 /* another station's MSM may come as seldom as once a minute */
#define LIGHT_M_PER_MS (LIGHT_M_S / 1000)

/* By system, the places in the signal mask of the open signal and of those that may stand in for it. */
static const uint8_t open_signals[][3] = {{2}, {0}, {2, 5, 4}, {2, 4, 3}, {2, 3}};

/* Each field is given for all satellites, or for all cells, before the next field starts. */
typedef struct {
    const uint8_t *payload;
    unsigned kind, satellites, signals, cells, first_row, first_cell;
    unsigned code_bits, phase_bits, lock_bits, strength_bits;
} msm_t;

static unsigned ones(const uint8_t *payload, unsigned first, unsigned width)
{
    unsigned count = 0;

    for (; width; width--, first++) {
        count += payload[first / 8] >> (7 - first % 8) & 1;
    }
    return count;
}

/* Returns 0 if the message is shorter than its masks say. */
static int measure(msm_t *msm, unsigned bytes)
{
    unsigned is_fine = msm->kind >= 6, has_rates = msm->kind % 2, places, cell_bits;

    if (8 * bytes < AT_CELLS) {
        return 0;
    }
    msm->satellites = ones(msm->payload, AT_SATELLITES, 64);
    msm->signals = ones(msm->payload, AT_SIGNALS, 32);
    places = msm->satellites * msm->signals;
    if (places > MOST_CELLS || 8 * bytes < AT_CELLS + places) {
        return 0;
    }
    msm->cells = ones(msm->payload, AT_CELLS, places);
    msm->first_row = AT_CELLS + places;
    msm->first_cell = msm->first_row + msm->satellites * (has_rates ? 36 : 18);
    msm->code_bits = is_fine ? 20 : 15;
    msm->phase_bits = is_fine ? 24 : 22;
    msm->lock_bits = is_fine ? 10 : 4;
    msm->strength_bits = is_fine ? 10 : 6;
    cell_bits = msm->code_bits + msm->phase_bits + msm->lock_bits + 1 + msm->strength_bits + 15 * has_rates;
    return msm->first_cell + msm->cells * cell_bits <= 8 * bytes;
}

/* The field of one of `count` rows or cells. `first` moves on to the next field. */
static uint32_t next_field(const msm_t *msm, unsigned *first, unsigned count, unsigned index, unsigned width)
{
    uint32_t value = ionocast_bits(msm->payload, *first + index * width, width);

    *first += count * width;
    return value;
}

/* The same with a sign. The most negative count marks a field that has no value. A float holds 24 bits. */
static float next_signed(const msm_t *msm, unsigned *first, unsigned count, unsigned index, unsigned width)
{
    int32_t value = ionocast_signed_bits(msm->payload, *first + index * width, width);

    *first += count * width;
    return value == -(INT32_C(1) << (width - 1)) ? NAN : (float)value;
}

/* The least lock time of an indicator, by RTCM's tables for DF402 and DF407. The one after the last has none. */
static uint32_t lock_ms(uint32_t indicator, int is_fine)
{
    uint32_t doublings = indicator < 64 ? 0 : indicator / 32 - 1;

    if (indicator > (is_fine ? 704u : 15u)) {
        return UINT32_MAX;
    }
    return is_fine ? (indicator - 32 * doublings) << doublings : indicator ? UINT32_C(16) << indicator : 0;
}

static void take_cell(ionocast_module_t *module, const msm_t *msm, uint16_t satellite, unsigned row, unsigned cell,
                      unsigned choice)
{
    unsigned at_row = msm->first_row, at_cell = msm->first_cell, has_rates = msm->kind % 2;
    int is_fine = msm->kind >= 6;
    uint32_t whole_ms, fraction, indicator, is_half, strength;
    float code, phase, rate_m_s = NAN;
    double rough_ms, cycles_per_m = ionocast_cycles_per_m(satellite);
    ionocast_signal_t *signal;
    ionocast_lock_t lock;

    whole_ms = next_field(msm, &at_row, msm->satellites, row, 8);
    at_row += 4 * has_rates * msm->satellites;
    fraction = next_field(msm, &at_row, msm->satellites, row, 10);
    code = next_signed(msm, &at_cell, msm->cells, cell, msm->code_bits);
    phase = next_signed(msm, &at_cell, msm->cells, cell, msm->phase_bits);
    indicator = next_field(msm, &at_cell, msm->cells, cell, msm->lock_bits);
    is_half = next_field(msm, &at_cell, msm->cells, cell, 1);
    strength = next_field(msm, &at_cell, msm->cells, cell, msm->strength_bits);
    if (has_rates) {
        rate_m_s = next_signed(msm, &at_row, msm->satellites, row, 14);
        rate_m_s += 1e-4f * next_signed(msm, &at_cell, msm->cells, cell, 15);
    }

    indicator = indicator > 704 ? 704 : indicator;
    lock.least_ms = lock_ms(indicator, is_fine);
    lock.most_ms = lock_ms(indicator + 1, is_fine);
    lock.tracking = (uint8_t)(choice | (is_half ? TRACKING_HALF_CYCLE : 0));
    lock.merit = (uint8_t)(8 * (3 - choice) + msm->kind);
    if (whole_ms == NO_RANGE || (isnan(code) && isnan(phase))
        || !(signal = ionocast_add_signal(module, satellite, &lock))) {
        return;
    }
    rough_ms = (double)((float)(whole_ms << 10 | fraction) / 1024);
    signal->range_m = (rough_ms + (double)(code * (is_fine ? 0x1p-29f : 0x1p-24f))) * LIGHT_M_PER_MS;
    signal->phase_cycles =
        (rough_ms + (double)(phase * (is_fine ? 0x1p-31f : 0x1p-29f))) * LIGHT_M_PER_MS * cycles_per_m;
    signal->doppler_hz = -rate_m_s * (float)cycles_per_m;
    signal->strength_db_hz = strength ? (float)strength / (is_fine ? 16 : 1) : NAN;
    signal->half_cycle = (uint8_t)is_half;
}

static void take_signal(ionocast_module_t *module, const msm_t *msm, int system, unsigned choice)
{
    unsigned place = open_signals[system][choice], prn, row = 0, column;

    if (!place || !ones(msm->payload, AT_SIGNALS + place - 1, 1)) {
        return;
    }
    column = ones(msm->payload, AT_SIGNALS, place - 1);
    for (prn = 1; prn < 64; prn++) {
        if (ones(msm->payload, AT_SATELLITES + prn - 1, 1)) {
            unsigned at = row * msm->signals + column;

            if (ones(msm->payload, AT_CELLS + at, 1)) {
                take_cell(module, msm, IONOCAST_SATELLITE(system, prn), row, ones(msm->payload, AT_CELLS, at), choice);
            }
            row++;
        }
    }
}

static int system_of_message(uint32_t number)
{
    static const int8_t systems[] = {
        IONOCAST_GPS, NO_SYSTEM, IONOCAST_GALILEO, NO_SYSTEM, IONOCAST_QZSS, IONOCAST_BEIDOU, NO_SYSTEM,
    };

    return number % 10 >= 4 && number % 10 <= 7 ? systems[(number - 1070) / 10] : NO_SYSTEM;
}

/* A base's MSM among the module's own would give the base's position. Which is which, only the caller can say. */
static int is_wanted(ionocast_module_t *module, int station)
{
    int at;

    if (module->wanted_station != IONOCAST_ANY_STATION && station != module->wanted_station) {
        return 0;
    }
    if (module->station != IONOCAST_ANY_STATION && station != module->station) {
        module->is_mixed = module->wanted_station == IONOCAST_ANY_STATION;
        module->mixed_week_ms = module->week_ms;
        module->is_open = 0;
        module->closed_week_ms = NO_WEEK_MS;
        for (at = 0; at < IONOCAST_TRACKED; at++) {
            module->followed[at].tracking = UINT8_MAX; /* no phase goes on */
        }
    }
    module->station = station;
    return 1;
}

ionocast_heard_t ionocast_end_msm_epoch(ionocast_module_t *module)
{
    uint32_t whole_s;

    if (!module->is_open) {
        return IONOCAST_HEARD_NOTHING;
    }
    ionocast_close_epoch(module, module->week_ms);
    if (ionocast_apart(module->week_ms, module->mixed_week_ms, WEEK_MS) > MIXED_HOLDS_MS) {
        module->is_mixed = 0;
    }
    whole_s = ionocast_follow_date(module, module->week_ms);
    module->time_s = whole_s + (double)(module->week_ms % 1000) / 1000;
    module->status = module->is_mixed ? IONOCAST_MODULE_TWO_STATIONS
                     : whole_s        ? IONOCAST_MODULE_OK
                                      : IONOCAST_MODULE_NO_DATE;
    return module->status == IONOCAST_MODULE_OK ? IONOCAST_HEARD_EPOCH : IONOCAST_HEARD_NOTHING;
}

static int rawx_serves(ionocast_module_t *module, uint32_t week_ms)
{
    int32_t since_s = ionocast_apart(week_ms / 1000, module->rawx_s, WEEK_S);

    if (since_s > RAWX_HOLDS_S) {
        module->rawx_s = 0;
    }
    return module->rawx_s != 0;
}

ionocast_heard_t ionocast_take_msm(ionocast_module_t *module, const uint8_t *payload, unsigned bytes, int *is_taken)
{
    uint32_t number = ionocast_bits(payload, 0, 12), week_ms = ionocast_bits(payload, AT_STAMP, 30);
    int system = system_of_message(number), station = (int)ionocast_bits(payload, AT_STATION, 12);
    int is_last = !ones(payload, AT_MORE, 1) && !module->distrusts_flag;
    unsigned choice;
    msm_t msm;

    if (system == NO_SYSTEM) { /* such as GLONASS, which may still end the epoch */
        return is_last && station == module->station ? ionocast_end_msm_epoch(module) : IONOCAST_HEARD_NOTHING;
    }
    msm.payload = payload;
    msm.kind = number % 10;
    if (week_ms >= WEEK_MS || !measure(&msm, bytes)) {
        return IONOCAST_HEARD_NOTHING;
    }
    /* Some receivers stamp BeiDou in GPS time. That shows when it follows another system with the same stamp. */
    if (system == IONOCAST_BEIDOU && !(module->is_open && week_ms == module->week_ms)) {
        week_ms = (week_ms + 1000 * BEIDOU_BEHIND_GPS_S) % WEEK_MS;
    }
    if (rawx_serves(module, week_ms) || !is_wanted(module, station)) {
        return IONOCAST_HEARD_NOTHING;
    }
    if (week_ms == module->closed_week_ms) {
        /* Where a stream has been filtered or merged, the flag misleads. The next epoch then ends one. */
        module->distrusts_flag = 1;
        return IONOCAST_HEARD_NOTHING;
    }
    if (module->is_open && week_ms != module->week_ms) {
        *is_taken = 0;
        return ionocast_end_msm_epoch(module);
    }
    module->week_ms = week_ms;
    if (!module->has_week_ms) { /* the ephemerides that came first can now be dated, and go before this epoch */
        module->has_week_ms = 1;
        ionocast_vote_by_pages(module);
        *is_taken = 0;
        return IONOCAST_HEARD_NOTHING;
    }
    if (!module->is_open) {
        module->is_open = 1;
        module->count = 0;
    }
    for (choice = 0; choice < sizeof open_signals[0]; choice++) {
        take_signal(module, &msm, system, choice);
    }
    return is_last ? ionocast_end_msm_epoch(module) : IONOCAST_HEARD_NOTHING;
}
