/* The module's time, place and GPS satellites, from NMEA 0183. A sentence with a wrong field changes nothing. */
#include "ionocast_bridge_private.h"

#define NMEA_DAY_S INT32_C(86400)
#define NMEA_WRONG INT32_C(-1)

/* The field of that number, where the sentence's name is field 0. It ends at a comma or at the star, and one that
 * the sentence lacks is empty. */
static const char *nmea_field(const ionocast_nmea_t *nmea, uint8_t number)
{
    const char *text = nmea->sentence;

    for (; number && *text != '*'; text++) {
        if (*text == ',') {
            number--;
        }
    }
    return text;
}

static int nmea_ends(const char *text)
{
    return *text == ',' || *text == '*';
}

static int nmea_is_digit(char letter)
{
    return letter >= '0' && letter <= '9';
}

static int nmea_is(const char *text, const char *word)
{
    for (; *word; text++, word++) {
        if (*text != *word) {
            return 0;
        }
    }
    return nmea_ends(text);
}

/* An unsigned number of `fewest` to `most` digits before its point, times 10^decimals and rounded down.
 * `most` + `decimals` is at most 9. */
static int32_t nmea_number(const char *text, uint8_t fewest, uint8_t most, uint8_t decimals)
{
    int32_t value = 0;
    uint8_t digits = 0;

    for (; nmea_is_digit(*text); text++) {
        if (++digits > most) {
            return NMEA_WRONG;
        }
        value = 10 * value + (*text - '0');
    }
    if (*text == '.') {
        text++;
    }
    for (; decimals; decimals--) {
        value = 10 * value + (nmea_is_digit(*text) ? *text++ - '0' : 0);
    }
    while (nmea_is_digit(*text)) {
        text++;
    }
    return digits >= fewest && nmea_ends(text) ? value : NMEA_WRONG;
}

/* From hhmmss. The leap second itself, 23:59:60, is passed over. */
static int32_t nmea_second_of_day(const char *text)
{
    int32_t clock = nmea_number(text, 6, 6, 0);
    int32_t hour = clock / 10000, minute = clock / 100 % 100, second = clock % 100;

    return clock < 0 || hour > 23 || minute > 59 || second > 59 ? NMEA_WRONG : 3600 * hour + 60 * minute + second;
}

/* Days since 1980-01-06 from ddmmyy, for the years 1980 to 2079. In those, every fourth is a leap year. */
static int32_t nmea_day(const char *text)
{
    int32_t date = nmea_number(text, 6, 6, 0);
    int32_t day = date / 10000, month = date / 100 % 100, years = (date % 100 + 20) % 100;
    int32_t days = 365 * years + (years + 3) / 4 + day - 6;
    int32_t passed;

    for (passed = 1; passed <= month && month <= 12; passed++) {
        int32_t length = passed == 2 ? 28 + (years % 4 == 0) : 30 + (passed + passed / 8) % 2;

        if (passed == month) {
            return day >= 1 && day <= length ? days : NMEA_WRONG;
        }
        days += length;
    }
    return NMEA_WRONG;
}

/* From dddmm.mmmm and the next field, which holds one of the two letters of `sides`. Returns 0 if it is wrong. */
static int nmea_angle(const ionocast_nmea_t *nmea, uint8_t field, const char *sides, int32_t most_deg,
                      int32_t *turns_q32)
{
    int32_t value = nmea_number(nmea_field(nmea, field), 4, 5, 4);
    int32_t degrees = value / 1000000, minutes_e4 = value % 1000000, deg_e7;
    const char *side = nmea_field(nmea, (uint8_t)(field + 1));

    if (value < 0 || minutes_e4 >= 600000 || value > most_deg * 1000000) {
        return 0;
    }
    if ((*side != sides[0] && *side != sides[1]) || !nmea_ends(side + 1)) {
        return 0;
    }
    deg_e7 = degrees * 10000000 + minutes_e4 * 50 / 3;
    *turns_q32 = IONOCAST_TURNS_Q32(*side == sides[0] ? deg_e7 : -deg_e7);
    return 1;
}

/* Adds a signed height in decimetres. Returns 0 if it is wrong. */
static int nmea_add_height(const char *text, int32_t *sum_dm)
{
    int32_t size_dm = nmea_number(text + (*text == '-'), 1, 7, 1);

    *sum_dm += *text == '-' ? -size_dm : size_dm;
    return size_dm >= 0;
}

static void nmea_set_time(ionocast_nmea_t *nmea, uint32_t utc_s)
{
    uint32_t passed_s = utc_s > nmea->utc_s ? utc_s - nmea->utc_s : nmea->utc_s - utc_s;
    ionocast_nmea_view_t *view;

    for (view = nmea->view; view < nmea->view + IONOCAST_GPS_SATELLITES; view++) {
        view->holds_s = (uint8_t)(view->holds_s > passed_s ? view->holds_s - passed_s : 0);
    }
    nmea->utc_s = utc_s;
    nmea->has_time = 1;
}

static void nmea_take_rmc(ionocast_nmea_t *nmea)
{
    int32_t second = nmea_second_of_day(nmea_field(nmea, 1)), day = nmea_day(nmea_field(nmea, 9));

    /* Without a fix, the date may be the factory's. */
    if (nmea_is(nmea_field(nmea, 2), "A") && second >= 0 && day >= 0) {
        nmea_set_time(nmea, (uint32_t)day * (uint32_t)NMEA_DAY_S + (uint32_t)second);
    }
}

static int nmea_take_gga(ionocast_nmea_t *nmea)
{
    const char *clock = nmea_field(nmea, 1), *geoid = nmea_field(nmea, 11);
    int32_t second = nmea_second_of_day(clock), quality = nmea_number(nmea_field(nmea, 6), 0, 1, 0);
    int32_t lat_turns_q32 = 0, lon_turns_q32 = 0, height_dm = 0, step_s;
    /* Not dead reckoning (6), typed in (7) or simulated (8). SiRF and NovAtel write 9 for SBAS. */
    uint8_t measured = (quality >= 1 && quality <= 5) || quality == 9;

    if (quality < 0 || (second < 0 && !nmea_ends(clock))) {
        return 0;
    }
    if (measured && !(nmea_angle(nmea, 2, "NS", 90, &lat_turns_q32) && nmea_angle(nmea, 4, "EW", 180, &lon_turns_q32)
                      && nmea_add_height(nmea_field(nmea, 9), &height_dm)
                      && (nmea_ends(geoid) || nmea_add_height(geoid, &height_dm)))) {
        return 0;
    }
    nmea->has_place = measured;
    nmea->lat_turns_q32 = lat_turns_q32;
    nmea->lon_turns_q32 = lon_turns_q32;
    nmea->height_m = (height_dm + (height_dm < 0 ? -5 : 5)) / 10;

    nmea->has_time = 0;
    if (nmea->utc_s && second >= 0) {
        /* GGA has no date, and may be the first sentence after midnight. */
        step_s = second - (int32_t)(nmea->utc_s % (uint32_t)NMEA_DAY_S);
        step_s = (step_s + 3 * NMEA_DAY_S / 2) % NMEA_DAY_S - NMEA_DAY_S / 2;
        nmea_set_time(nmea, nmea->utc_s + (uint32_t)step_s);
    }
    return 1;
}

static void nmea_take_gsv(ionocast_nmea_t *nmea)
{
    uint8_t field;

    for (field = 4; field <= 16; field = (uint8_t)(field + 4)) {
        int32_t prn = nmea_number(nmea_field(nmea, field), 1, 3, 0);
        int32_t elevation_deg = nmea_number(nmea_field(nmea, (uint8_t)(field + 1)), 1, 3, 0);
        int32_t azimuth_deg = nmea_number(nmea_field(nmea, (uint8_t)(field + 2)), 1, 3, 0);
        /* Empty or 0 for a satellite that is above the horizon, but is not tracked. */
        int32_t strength_db_hz = nmea_number(nmea_field(nmea, (uint8_t)(field + 3)), 1, 3, 0);

        if (prn >= 1 && prn <= IONOCAST_GPS_SATELLITES && elevation_deg >= 0 && elevation_deg <= 90
            && azimuth_deg >= 0 && azimuth_deg <= 360 && strength_db_hz > 0) {
            ionocast_nmea_view_t *view = &nmea->view[prn - 1];

            view->azimuth_deg = (uint16_t)azimuth_deg;
            view->elevation_deg = (uint8_t)elevation_deg;
            view->holds_s = IONOCAST_SKY_HOLDS_S + 1;
        }
    }
}

/* 0 to 15; or 256, which fits no checksum. */
static unsigned nmea_hex_digit(char letter)
{
    if (nmea_is_digit(letter)) {
        return (unsigned)(letter - '0');
    }
    return (letter | 32) >= 'a' && (letter | 32) <= 'f' ? (unsigned)((letter | 32) - 'a' + 10) : 256;
}

/* The buffer ends with its first star and two more letters. */
static int nmea_take_sentence(ionocast_nmea_t *nmea)
{
    const char *text = nmea->sentence, *name = nmea->sentence;
    unsigned sum = 0;

    for (; *text != '*'; text++) {
        sum ^= (unsigned char)*text;
    }
    if (sum != 16 * nmea_hex_digit(text[1]) + nmea_hex_digit(text[2])) {
        return 0;
    }
    /* A name that starts with P is a maker's own, like Garmin's PGRMC. */
    if (text < name + 6 || name[0] == 'P') {
        return 0;
    }
    if (nmea_is(name + 2, "RMC")) {
        nmea_take_rmc(nmea);
    } else if (nmea->utc_s && (nmea_is(name, "GPGSV") || nmea_is(name, "GNGSV"))) {
        nmea_take_gsv(nmea);
    }
    return nmea_is(name + 2, "GGA") && nmea_take_gga(nmea);
}

int ionocast_nmea_feed(ionocast_nmea_t *nmea, uint8_t byte)
{
    if (byte == '$') {
        nmea->in_sentence = 1;
        nmea->fill = 0;
        return 0;
    }
    if (!nmea->in_sentence || byte < ' ' || byte > '~' || nmea->fill == IONOCAST_NMEA_BYTES) {
        nmea->in_sentence = 0;
        return 0;
    }
    nmea->sentence[nmea->fill++] = (char)byte;
    if (nmea->fill < 3 || nmea->sentence[nmea->fill - 3] != '*') {
        return 0;
    }
    nmea->in_sentence = 0;
    return nmea_take_sentence(nmea);
}
