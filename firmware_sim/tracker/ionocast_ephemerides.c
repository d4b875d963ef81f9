/* Ephemerides. RTCM's messages hold the very fields that the satellites send, so both protocols differ only in
 * where each field lies. An ephemeris is kept as sent until the date is known. */
#include <string.h>

#include "ionocast_module_private.h"

#define PI 3.14159265358979323846
#define FRAME_S 30 /* in which a satellite sends all its pages */

enum {
    END, SKIP, PRN, WEEK, ACCURACY, HEALTH, ISSUE, TOC, TOE, ECCENTRICITY, SQRT_A,
    /* The signed ones. */
    AF0, AF1, AF2, TGD, M0, OMEGA0, OMEGA, I0, DELTA_N, OMEGA_DOT, I_DOT, CUC, CUS, CIC, CIS, CRC, CRS, FIELDS
};

/* Pairs of a field and its width, in the order sent. A field that comes again goes on with lower bits, but each
 * ISSUE must be the same. A line is a page, which is skipped to the end of its last byte. */
static const uint8_t lnav[] = { /* IS-GPS-200, figure 20-1 */
    WEEK, 10, SKIP, 2, ACCURACY, 4, HEALTH, 6, SKIP, 90, TGD, 8, ISSUE, 8, TOC, 16, AF2, 8, AF1, 16, AF0, 22, SKIP, 2,
    ISSUE, 8, CRS, 16, DELTA_N, 16, M0, 32, CUC, 16, ECCENTRICITY, 32, CUS, 16, SQRT_A, 32, TOE, 16, SKIP, 8,
    CIC, 16, OMEGA0, 32, CIS, 16, I0, 32, CRC, 16, OMEGA, 32, OMEGA_DOT, 24, ISSUE, 8, I_DOT, 14, END,
};
static const uint8_t inav[] = { /* Galileo OS SIS ICD, 4.3.5 */
    ISSUE, 10, TOE, 14, M0, 32, ECCENTRICITY, 32, SQRT_A, 32, SKIP, 8,
    ISSUE, 10, OMEGA0, 32, I0, 32, OMEGA, 32, I_DOT, 14, SKIP, 8,
    ISSUE, 10, OMEGA_DOT, 24, DELTA_N, 16, CUC, 16, CUS, 16, CRC, 16, CRS, 16, ACCURACY, 8, SKIP, 6,
    ISSUE, 10, PRN, 6, CIC, 16, CIS, 16, TOC, 14, AF0, 31, AF1, 21, AF2, 6, SKIP, 8,
    SKIP, 51, TGD, 10, HEALTH, 6, WEEK, 12, END,
};
#define BEIDOU_FIRST HEALTH, 1, SKIP, 5, ACCURACY, 4, WEEK, 13, TOC, 17, TGD, 10, SKIP, 10
static const uint8_t d1[] = { /* BDS-SIS-ICD-B1I, figures 5-8 to 5-10 */
    BEIDOU_FIRST, SKIP, 64, AF2, 11, AF0, 24, AF1, 22, SKIP, 11,
    DELTA_N, 16, CUC, 18, M0, 32, ECCENTRICITY, 32, CUS, 18, CRC, 18, CRS, 18, SQRT_A, 32, TOE, 2, SKIP, 6,
    TOE, 15, I0, 32, CIC, 18, OMEGA_DOT, 24, CIS, 18, I_DOT, 14, OMEGA0, 32, OMEGA, 32, END,
};
static const uint8_t d2[] = { /* the same, figure 5-14: page 1, and pages 3 to 10 */
    BEIDOU_FIRST, SKIP, 12,
    SKIP, 38, AF0, 24, AF1, 4, SKIP, 6,
    AF1, 18, AF2, 11, SKIP, 5, DELTA_N, 16, CUC, 14, SKIP, 8,
    CUC, 4, M0, 32, CUS, 18, ECCENTRICITY, 10, SKIP, 8,
    ECCENTRICITY, 22, SQRT_A, 32, CIC, 10, SKIP, 8,
    CIC, 8, CIS, 18, TOE, 17, I0, 21, SKIP, 8,
    I0, 11, CRC, 18, CRS, 18, OMEGA_DOT, 19, SKIP, 6,
    OMEGA_DOT, 5, OMEGA0, 32, OMEGA, 27, SKIP, 8,
    OMEGA, 5, I_DOT, 14, END,
};

#define ORBIT(harmonic, toe) \
    CRS, harmonic, DELTA_N, 16, M0, 32, CUC, harmonic, ECCENTRICITY, 32, CUS, harmonic, SQRT_A, 32, TOE, toe, \
    CIC, harmonic, OMEGA0, 32, CIS, harmonic, I0, 32, CRC, harmonic, OMEGA, 32, OMEGA_DOT, 24
#define GPS_CLOCK TOC, 16, AF2, 8, AF1, 16, AF0, 22
#define GALILEO_FIRST SKIP, 18, WEEK, 12, ISSUE, 10, ACCURACY, 8, I_DOT, 14, TOC, 14, AF2, 6, AF1, 21, AF0, 31
static const uint8_t rtcm_1019[] = {
    SKIP, 18, WEEK, 10, ACCURACY, 4, SKIP, 2, I_DOT, 14, ISSUE, 8, GPS_CLOCK, SKIP, 10, ORBIT(16, 16), TGD, 8,
    HEALTH, 6, END,
};
static const uint8_t rtcm_1042[] = {
    SKIP, 18, WEEK, 13, ACCURACY, 4, I_DOT, 14, SKIP, 5, TOC, 17, AF2, 11, AF1, 22, AF0, 24, SKIP, 5, ORBIT(18, 17),
    TGD, 10, SKIP, 10, HEALTH, 1, END,
};
static const uint8_t rtcm_1044[] = {
    SKIP, 16, GPS_CLOCK, ISSUE, 8, ORBIT(16, 16), I_DOT, 14, SKIP, 2, WEEK, 10, ACCURACY, 4, HEALTH, 6, TGD, 8, END,
};
static const uint8_t rtcm_1045[] = {GALILEO_FIRST, ORBIT(16, 14), TGD, 10, HEALTH, 3, END};
static const uint8_t rtcm_1046[] = {GALILEO_FIRST, ORBIT(16, 14), SKIP, 10, TGD, 10, HEALTH, 6, END};

static const uint8_t *const layouts[] = {lnav, inav, d1, d2, rtcm_1019, rtcm_1042, rtcm_1044, rtcm_1045, rtcm_1046};

/* From LAYOUT_1019 on. */
static const struct {
    uint16_t number;
    uint8_t system, prn_bits, bytes;
} messages[] = {
    {1019, IONOCAST_GPS, 6, 61},     {1042, IONOCAST_BEIDOU, 6, 64},  {1044, IONOCAST_QZSS, 4, 61},
    {1045, IONOCAST_GALILEO, 6, 62}, {1046, IONOCAST_GALILEO, 6, 63},
};

/* What one count is worth, where the systems differ. A first week of 0 means that the week has only ten bits. */
typedef struct {
    float af0_s, af1, af2_per_s, tgd_s, angle_rad, radius_m;
    uint16_t first_week;
    uint8_t time_s, no_accuracy;
} steps_t;

static const steps_t gps_steps = {0x1p-31f, 0x1p-43f, 0x1p-55f, 0x1p-31f, 0x1p-29f, 0x1p-5f, 0, 16, 15};
static const steps_t galileo_steps = {0x1p-34f, 0x1p-46f, 0x1p-59f, 0x1p-32f, 0x1p-29f, 0x1p-5f, 1024, 60, 126};
static const steps_t beidou_steps = {0x1p-33f, 0x1p-50f, 0x1p-66f, 1e-10f, 0x1p-31f, 0x1p-6f, 1356, 8, 15};

typedef struct {
    int32_t count[FIELDS];
    const steps_t *steps;
    uint32_t toc_s, toe_week_s; /* in the system's own time */
} fields_t;

/* Returns 0 unless the pages are of one issue, and of this satellite: a module can lock on to another's code. */
static int unpack(const ionocast_pages_t *pages, fields_t *fields)
{
    int32_t *count = fields->count;
    int system = SYSTEM_OF(pages->satellite);
    uint32_t seen = 0;
    const uint8_t *item;
    unsigned at = 0;

    for (item = layouts[pages->layout]; item[0] != END; at += item[1], item += 2) {
        unsigned field = item[0], width = item[1];
        int32_t bits;

        if (field == SKIP) {
            continue;
        }
        bits = (int32_t)ionocast_bits(pages->bits, at, width);
        if (!(seen >> field & 1)) {
            count[field] = field >= AF0 ? ionocast_signed_bits(pages->bits, at, width) : bits;
        } else if (field != ISSUE) {
            count[field] = (int32_t)((uint32_t)count[field] << width | (uint32_t)bits);
        } else if (count[ISSUE] != bits) {
            return 0;
        }
        seen |= UINT32_C(1) << field;
    }
    fields->steps = system == IONOCAST_GALILEO  ? &galileo_steps
                    : system == IONOCAST_BEIDOU ? &beidou_steps
                                                : &gps_steps;
    fields->toe_week_s = (uint32_t)count[TOE] * fields->steps->time_s;
    fields->toc_s =
        ((uint32_t)count[WEEK] + fields->steps->first_week) * WEEK_S + (uint32_t)count[TOC] * fields->steps->time_s;
    if ((pages->layout == LAYOUT_D1 || pages->layout == LAYOUT_D2) && count[TOE] != count[TOC]) {
        return 0;
    }
    return (pages->layout != LAYOUT_INAV || count[PRN] == pages->satellite % 64) && count[SQRT_A] != 0;
}

static void vote(ionocast_module_t *module, const fields_t *fields)
{
    if (fields->count[WEEK] || !fields->steps->first_week) {
        ionocast_vote_date(module, fields->toc_s, fields->steps->first_week != 0);
    }
}

static void scale_orbit(const fields_t *fields, ionocast_kepler_t *orbit)
{
    const int32_t *count = fields->count;
    const float rate_rad_s = (float)(PI * 0x1p-43), angle_rad = fields->steps->angle_rad;

    orbit->sqrt_a = (uint32_t)count[SQRT_A] * 0x1p-19;
    orbit->eccentricity = (uint32_t)count[ECCENTRICITY] * 0x1p-33;
    orbit->m0_rad = count[M0] * (PI * 0x1p-31);
    orbit->omega0_rad = count[OMEGA0] * (PI * 0x1p-31);
    orbit->omega_rad = count[OMEGA] * (PI * 0x1p-31);
    orbit->i0_rad = count[I0] * (PI * 0x1p-31);
    orbit->delta_n_rad_s = (float)count[DELTA_N] * rate_rad_s;
    orbit->omega_dot_rad_s = (float)count[OMEGA_DOT] * rate_rad_s;
    orbit->i_dot_rad_s = (float)count[I_DOT] * rate_rad_s;
    orbit->cuc_rad = (float)count[CUC] * angle_rad;
    orbit->cus_rad = (float)count[CUS] * angle_rad;
    orbit->cic_rad = (float)count[CIC] * angle_rad;
    orbit->cis_rad = (float)count[CIS] * angle_rad;
    orbit->crc_m = (float)count[CRC] * fields->steps->radius_m;
    orbit->crs_m = (float)count[CRS] * fields->steps->radius_m;
}

static void announce(ionocast_module_t *module, const ionocast_pages_t *pages, const fields_t *fields)
{
    ionocast_ephemeris_t *ephemeris = &module->ephemeris;
    const steps_t *steps = fields->steps;
    const int32_t *count = fields->count;
    int system = SYSTEM_OF(pages->satellite);
    uint32_t toc_s = ionocast_dated_s(module, fields->toc_s, steps->first_week != 0);
    /* A QZSS satellite sends either L1 C/A (bit 4) or L1 C/B (bit 0), and flags the other one as unhealthy. */
    int is_healthy = !count[HEALTH] || (system == IONOCAST_QZSS && (count[HEALTH] == 1 || count[HEALTH] == 16));

    memset(ephemeris, 0, sizeof *ephemeris);
    ephemeris->satellite = pages->satellite;
    ephemeris->toc_s = toc_s + (system == IONOCAST_BEIDOU ? BEIDOU_BEHIND_GPS_S : 0);
    ephemeris->toe_s = ephemeris->toc_s + (uint32_t)ionocast_apart(fields->toe_week_s, toc_s, WEEK_S);
    ephemeris->name = (uint16_t)(system == IONOCAST_BEIDOU ? fields->toe_week_s % WEEK_S / 720 % 240 /* SPEC.md */
                                                           : (uint32_t)count[ISSUE]);
    ephemeris->unhealthy = !is_healthy || count[ACCURACY] >= steps->no_accuracy;
    ephemeris->stands_in = pages->layout == LAYOUT_1045;
    ephemeris->clock_s = count[AF0] * (double)steps->af0_s;
    ephemeris->clock_rate = (float)count[AF1] * steps->af1;
    ephemeris->clock_rate_per_s = (float)count[AF2] * steps->af2_per_s;
    ephemeris->group_delay_s = (float)count[TGD] * steps->tgd_s;
    scale_orbit(fields, &ephemeris->orbit.kepler);
}

ionocast_pages_t *ionocast_pages_for(ionocast_module_t *module, uint16_t satellite)
{
    ionocast_pages_t *each, *spare = module->pages;

    for (each = module->pages; each < module->pages + IONOCAST_PAGE_PLACES; each++) {
        if (satellite && each->satellite == satellite && !each->is_whole) {
            return each;
        }
        if (spare->satellite && (!each->satellite || each->heard_s < spare->heard_s)) {
            spare = each;
        }
    }
    if (satellite && spare->satellite && module->last_s - spare->heard_s < FRAME_S) {
        return 0; /* if satellites took one another's places in turn, none would ever be complete */
    }
    memset(spare, 0, sizeof *spare);
    spare->satellite = satellite;
    return spare;
}

void ionocast_pages_are_whole(ionocast_module_t *module, ionocast_pages_t *pages)
{
    ionocast_pages_t *other;
    fields_t fields;

    if (!unpack(pages, &fields)) {
        if (pages->layout >= LAYOUT_1019) {
            pages->satellite = 0;
        }
        return;
    }
    for (other = module->pages; !module->near_s && other < module->pages + IONOCAST_PAGE_PLACES; other++) {
        if (other->is_whole && other->satellite == pages->satellite &&
            !memcmp(other->bits, pages->bits, sizeof pages->bits)) {
            other->satellite = other->is_whole = 0; /* repeats must not crowd out the rest of those that wait */
        }
    }
    pages->is_whole = module->has_whole_pages = 1;
    vote(module, &fields);
}

void ionocast_take_rtcm_ephemeris(ionocast_module_t *module, const uint8_t *payload, unsigned bytes)
{
    unsigned kind;

    for (kind = 0; kind < sizeof messages / sizeof *messages; kind++) {
        uint32_t prn = ionocast_bits(payload, 12, messages[kind].prn_bits);

        if (messages[kind].number == ionocast_bits(payload, 0, 12) && bytes >= messages[kind].bytes && prn) {
            ionocast_pages_t *pages = ionocast_pages_for(module, 0);

            pages->satellite = IONOCAST_SATELLITE(messages[kind].system, prn);
            pages->layout = (uint8_t)(LAYOUT_1019 + kind);
            pages->heard_s = module->frames; /* it waits only while there is no time, so any order serves */
            memcpy(pages->bits, payload, messages[kind].bytes);
            ionocast_pages_are_whole(module, pages);
        }
    }
}

void ionocast_vote_by_pages(ionocast_module_t *module)
{
    const ionocast_pages_t *pages;
    fields_t fields;

    for (pages = module->pages; pages < module->pages + IONOCAST_PAGE_PLACES; pages++) {
        if (pages->is_whole && unpack(pages, &fields)) {
            vote(module, &fields);
        }
    }
}

int ionocast_next_ephemeris(ionocast_module_t *module)
{
    ionocast_pages_t *pages;
    fields_t fields;

    for (pages = module->pages; pages < module->pages + IONOCAST_PAGE_PLACES; pages++) {
        if (pages->is_whole && unpack(pages, &fields)) {
            announce(module, pages, &fields);
            pages->satellite = pages->is_whole = 0;
            return 1;
        }
    }
    module->has_whole_pages = 0;
    return 0;
}
