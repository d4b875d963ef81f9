/* The geoid's height, from the module's own GGA. It spares the tracker a model of the geoid. */
#include "ionocast_module_private.h"

enum { GEOID_FIELD = 11, LARGEST_GEOID_M = 120 };

static unsigned hex_digit(char letter)
{
    return (unsigned)(letter <= '9' ? letter - '0' : letter - 'A' + 10);
}

/* Gives 0 for what is no number, as modules do while they have no fix. */
static float number_at(const char *text)
{
    float value = 0, unit = 1;
    int is_negative = *text == '-', has_point = 0;

    for (text += is_negative; *text != ','; text++) {
        if (*text == '.' && !has_point) {
            has_point = 1;
        } else if (*text >= '0' && *text <= '9' && value * unit <= LARGEST_GEOID_M) {
            value = 10 * value + (float)(*text - '0');
            unit /= has_point ? 10 : 1;
        } else {
            return 0;
        }
    }
    return value * unit > LARGEST_GEOID_M ? 0 : is_negative ? -value * unit : value * unit;
}

/* The text runs from after the $ to the checksum's last digit, and has its star at `length`. */
static void take_sentence(ionocast_module_t *module, const char *text, unsigned length)
{
    unsigned sum = 0, commas = 0, at;
    float geoid_m = 0;

    if (length < 6 || text[2] != 'G' || text[3] != 'G' || text[4] != 'A') {
        return;
    }
    for (at = 0; at < length; at++) {
        sum ^= (unsigned char)text[at];
        if (text[at] == ',' && ++commas == GEOID_FIELD) {
            geoid_m = number_at(text + at + 1);
        }
    }
    if (geoid_m != 0 && sum == 16 * hex_digit(text[length + 1]) + hex_digit(text[length + 2])) {
        module->geoid_m = geoid_m;
    }
}

void ionocast_take_text(ionocast_module_t *module, uint8_t byte)
{
    if (byte == '$') {
        module->text_fill = 0;
    } else if (module->text_fill < sizeof module->text) {
        module->text[module->text_fill++] = (char)byte;
        if (module->text_fill > 3 && module->text[module->text_fill - 3] == '*') {
            take_sentence(module, module->text, module->text_fill - 3u);
            module->text_fill = sizeof module->text;
        }
    }
}
