/* A fix as NMEA 0183 4.11, one sentence at a time and with no printf. What is not known is left empty. */
#include <math.h>

#include "ionocast_tracker.h"

enum { SYSTEMS = IONOCAST_QZSS + 1, GSA_PLACES = 12, GSV_PLACES = 4 };
enum { NO_FIX, AUTONOMOUS, DIFFERENTIAL, RTK_FIXED = 4, RTK_FLOAT }; /* GGA's qualities */

/* The sentences in order. Each system has room for as many GSA and GSV as it could need. */
#define GSA_PARTS ((IONOCAST_CHANNELS + GSA_PLACES - 1) / GSA_PLACES)
#define GSV_PARTS ((IONOCAST_CHANNELS + GSV_PLACES - 1) / GSV_PLACES)
enum { RMC, GGA, FIRST_GSA, FIRST_GSV = FIRST_GSA + SYSTEMS * GSA_PARTS, GST = FIRST_GSV + SYSTEMS * GSV_PARTS };

#define KNOTS_PER_M_S (3600.0f / 1852)
#define DEG_PER_RAD 57.29578f
#define PER_MINUTE 1000000u /* six decimals are 2 mm */
#define LARGEST_COUNT 1e8   /* so that the longest sentence fits its line */

static char *put_text(char *at, const char *text)
{
    while (*text) {
        *at++ = *text++;
    }
    return at;
}

static char *put_digits(char *at, uint32_t value, int fewest)
{
    char digits[10];
    int count = 0;

    for (; value || count < fewest; value /= 10) {
        digits[count++] = (char)('0' + value % 10);
    }
    while (count) {
        *at++ = digits[--count];
    }
    return at;
}

/* The rest each write a comma and a field. */

static char *put_count(char *at, uint32_t value, int fewest)
{
    *at++ = ',';
    return put_digits(at, value, fewest);
}

static char *put_number(char *at, double value, int decimals)
{
    static const uint16_t per_unit[] = {1, 10, 100, 1000};
    double size = fabs(value) * per_unit[decimals] + 0.5;
    uint32_t count;

    *at++ = ',';
    if (!(size < LARGEST_COUNT)) {
        return at;
    }
    count = (uint32_t)size;
    at = put_digits(put_text(at, value < 0 && count ? "-" : ""), count / per_unit[decimals], 1);
    return decimals ? put_digits(put_text(at, "."), count % per_unit[decimals], decimals) : at;
}

/* Rounded before it is split, so that the minutes are never 60. */
static char *put_angle(char *at, double angle_deg, int digits, const char *sides)
{
    uint32_t degrees = (uint32_t)fabs(angle_deg);
    uint32_t rest = (uint32_t)((fabs(angle_deg) - degrees) * (60 * PER_MINUTE) + 0.5);

    at = put_count(at, degrees + rest / (60 * PER_MINUTE), digits);
    at = put_digits(at, rest / PER_MINUTE % 60, 2);
    at = put_text(put_digits(put_text(at, "."), rest % PER_MINUTE, 6), ",");
    *at++ = sides[angle_deg < 0];
    return at;
}

/* A direction to a tenth of a degree, from 0 to under `turn_deg`. */
static char *put_bearing(char *at, float angle_deg, float turn_deg)
{
    return put_number(at, (double)(angle_deg < -0.05f ? angle_deg + turn_deg : angle_deg < 0 ? 0 : angle_deg), 1);
}

static int quality_of(const ionocast_fix_t *fix)
{
    if (fix->source == IONOCAST_NO_FIX || !(fabs(fix->lat_deg) <= 90 && fabs(fix->lon_deg) <= 180)) {
        return NO_FIX;
    }
    if (fix->solution != IONOCAST_NO_CARRIER) {
        return fix->solution == IONOCAST_FIXED ? RTK_FIXED : RTK_FLOAT;
    }
    return fix->source >= IONOCAST_BY_IONOSPHERE ? DIFFERENTIAL : AUTONOMOUS;
}

static char *put_place(char *at, const ionocast_fix_t *fix)
{
    return quality_of(fix) ? put_angle(put_angle(at, fix->lat_deg, 2, "NS"), fix->lon_deg, 3, "EW")
                           : put_text(at, ",,,,");
}

/* UTC in seconds since 1980-01-06, and hundredths. */
static uint32_t utc_s(const ionocast_tracker_t *tracker, uint32_t *hundredths)
{
    double time_s = tracker->fix.time_s + 0.005;
    uint32_t whole_s = (uint32_t)time_s;

    *hundredths = (uint32_t)((time_s - whole_s) * 100);
    return whole_s - tracker->module.leap_s;
}

static char *put_clock(char *at, const ionocast_tracker_t *tracker)
{
    uint32_t hundredths, day_s = utc_s(tracker, &hundredths) % 86400;

    at = put_count(at, day_s / 3600 * 10000 + day_s / 60 % 60 * 100 + day_s % 60, 6);
    return put_digits(put_text(at, "."), hundredths, 2);
}

/* Years are counted from March 1976, so that a leap day is the last of every fourth. That holds until 2100. */
static char *put_date(char *at, const ionocast_tracker_t *tracker)
{
    uint32_t hundredths, days = utc_s(tracker, &hundredths) / 86400 + 1406;
    uint32_t years = (4 * days + 3) / 1461, day = days - 1461 * years / 4, month = (5 * day + 2) / 153;

    at = put_count(at, day - (153 * month + 2) / 5 + 1, 2);
    return put_digits(put_digits(at, (month + 2) % 12 + 1, 2), (76 + years + (month >= 10)) % 100, 2);
}

static float length_of(float one, float other)
{
    return sqrtf(one * one + other * other);
}

static char *rmc(char *at, const ionocast_tracker_t *tracker)
{
    const ionocast_fix_t *fix = &tracker->fix;
    int quality = quality_of(fix);
    float east_m_s = quality ? fix->velocity_m_s[0] : NAN, north_m_s = quality ? fix->velocity_m_s[1] : NAN;

    at = put_clock(put_text(at, "GNRMC"), tracker);
    at = put_place(put_text(at, quality ? ",A" : ",V"), fix);
    at = put_number(at, (double)(length_of(east_m_s, north_m_s) * KNOTS_PER_M_S), 2);
    at = put_bearing(at, atan2f(east_m_s, north_m_s) * DEG_PER_RAD, 360);
    at = put_text(put_date(at, tracker), ",,,");
    *at++ = "NAD RF"[quality];
    return at;
}

static char *gga(char *at, const ionocast_tracker_t *tracker)
{
    const ionocast_fix_t *fix = &tracker->fix;
    int quality = quality_of(fix);
    double geoid_m = (double)(tracker->geoid_m != 0 ? tracker->geoid_m : tracker->module.geoid_m);

    at = put_place(put_clock(put_text(at, "GNGGA"), tracker), fix);
    if (!quality) {
        return put_text(at, ",0,00,,,M,,M,,");
    }
    at = put_count(put_count(at, (uint32_t)quality, 1), fix->used, 2);
    at = put_number(at, (double)length_of(fix->dilution[0], fix->dilution[1]), 1);
    at = put_text(put_number(at, fix->height_m - geoid_m, 3), ",M");
    at = put_text(put_number(at, geoid_m, 3), ",M");
    return put_text(put_number(at, (double)(quality > AUTONOMOUS ? fmaxf(fix->age_s, 0) : NAN), 0), ",");
}

/* A system's satellites in order of their numbers: those in the fix, or all that have a direction. */
static int list(const ionocast_fix_t *fix, int system, int used_only, const ionocast_seen_t **found)
{
    const ionocast_seen_t *seen;
    int count = 0, at;

    for (seen = fix->seen; quality_of(fix) && seen < fix->seen + fix->seen_count; seen++) {
        int has_direction = seen->elevation_deg >= 0 && seen->elevation_deg <= 90 && fabsf(seen->azimuth_deg) <= 360;

        if (seen->satellite / 64 == system && (used_only ? seen->source != IONOCAST_NO_FIX : has_direction)) {
            for (at = count++; at && found[at - 1]->satellite > seen->satellite; at--) {
                found[at] = found[at - 1];
            }
            found[at] = seen;
        }
    }
    return count;
}

static char *put_satellite(char *at, const ionocast_seen_t *seen)
{
    return put_count(at, seen->satellite / 64 == IONOCAST_GLONASS ? seen->satellite : seen->satellite % 64u, 2);
}

static char *gsa(char *at, const ionocast_fix_t *fix, int system, int part)
{
    const ionocast_seen_t *used[IONOCAST_CHANNELS];
    int count = list(fix, system, 1, used), place;
    float level;

    if (!quality_of(fix) && !system && !part) {
        return put_text(at, "GNGSA,A,1,,,,,,,,,,,,,,,,1");
    }
    if (part * GSA_PLACES >= count) {
        return 0;
    }
    at = put_text(at, "GNGSA,A,3");
    for (place = part * GSA_PLACES; place < (part + 1) * GSA_PLACES; place++) {
        at = place < count ? put_satellite(at, used[place]) : put_text(at, ",");
    }
    level = length_of(fix->dilution[0], fix->dilution[1]);
    at = put_number(at, (double)length_of(level, fix->dilution[2]), 1);
    at = put_number(put_number(at, (double)level, 1), (double)fix->dilution[2], 1);
    return put_count(at, (uint32_t)system + 1, 1);
}

static char *gsv(char *at, const ionocast_fix_t *fix, int system, int part)
{
    static const char talkers[SYSTEMS][3] = {"GP", "GL", "GA", "GB", "GQ"};
    const ionocast_seen_t *seen[IONOCAST_CHANNELS];
    int count = list(fix, system, 0, seen), place;

    if (part * GSV_PLACES >= count) {
        return 0;
    }
    at = put_text(put_text(at, talkers[system]), "GSV");
    at = put_count(at, (uint32_t)(count + GSV_PLACES - 1) / GSV_PLACES, 1);
    at = put_count(put_count(at, (uint32_t)part + 1, 1), (uint32_t)count, 2);
    for (place = part * GSV_PLACES; place < (part + 1) * GSV_PLACES && place < count; place++) {
        float strength_db_hz = seen[place]->strength_db_hz;

        at = put_count(put_satellite(at, seen[place]), (uint32_t)(seen[place]->elevation_deg + 0.5f), 2);
        at = put_count(at, (uint32_t)(seen[place]->azimuth_deg + 360.5f) % 360, 3);
        at = strength_db_hz > 0 && strength_db_hz < 99 ? put_count(at, (uint32_t)(strength_db_hz + 0.5f), 2)
                                                        : put_text(at, ",");
    }
    return at;
}

static char *gst(char *at, const ionocast_tracker_t *tracker)
{
    const float (*covariance_m2)[3] = tracker->fix.covariance_m2;
    /* The error ellipse's axes are the roots of the horizontal covariance's eigenvalues. */
    float mean_m2 = (covariance_m2[1][1] + covariance_m2[0][0]) / 2;
    float half_difference_m2 = (covariance_m2[1][1] - covariance_m2[0][0]) / 2;
    float spread_m2 = length_of(half_difference_m2, covariance_m2[0][1]);

    at = put_text(put_clock(put_text(at, "GNGST"), tracker), ",");
    if (!quality_of(&tracker->fix)) {
        return put_text(at, ",,,,,,");
    }
    at = put_number(at, (double)sqrtf(mean_m2 + spread_m2), 3);
    at = put_number(at, (double)sqrtf(fabsf(mean_m2 - spread_m2)), 3);
    at = put_bearing(at, atan2f(covariance_m2[0][1], half_difference_m2) * DEG_PER_RAD / 2, 180);
    at = put_number(at, (double)sqrtf(covariance_m2[1][1]), 3);
    at = put_number(at, (double)sqrtf(covariance_m2[0][0]), 3);
    return put_number(at, (double)sqrtf(covariance_m2[2][2]), 3);
}

/* Returns the end of the text, or null for a sentence that this fix does not need. */
static char *body(char *at, const ionocast_tracker_t *tracker, int which)
{
    if (which >= FIRST_GSV && which < GST) {
        return gsv(at, &tracker->fix, (which - FIRST_GSV) / GSV_PARTS, (which - FIRST_GSV) % GSV_PARTS);
    }
    if (which >= FIRST_GSA && which < FIRST_GSV) {
        return gsa(at, &tracker->fix, (which - FIRST_GSA) / GSA_PARTS, (which - FIRST_GSA) % GSA_PARTS);
    }
    return which == RMC ? rmc(at, tracker) : which == GGA ? gga(at, tracker) : gst(at, tracker);
}

int ionocast_tracker_sentence(ionocast_tracker_t *tracker, char line[IONOCAST_SENTENCE_BYTES])
{
    static const char hex[] = "0123456789ABCDEF";
    char *end = 0, *at;
    unsigned sum = 0;

    while (!end && tracker->sentences_left) {
        tracker->sentences_left = tracker->next_sentence < GST;
        end = body(line + 1, tracker, tracker->next_sentence++);
    }
    if (!end) {
        return 0;
    }
    for (at = line + 1; at < end; at++) {
        sum ^= (unsigned char)*at;
    }
    line[0] = '$';
    *end++ = '*';
    *end++ = hex[sum >> 4];
    *end++ = hex[sum & 15];
    end = put_text(end, "\r\n");
    *end = 0;
    return (int)(end - line);
}
