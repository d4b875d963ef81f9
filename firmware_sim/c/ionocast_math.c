#include "ionocast_math.h"

/* sin(i / 256 turn) */
static const int32_t sine_q30[65] = {
    0, 26350943, 52686014, 78989349, 105245103, 131437462, 157550647, 183568930, 209476638, 235258165,
    260897982, 286380643, 311690799, 336813204, 361732726, 386434353, 410903207, 435124548, 459083786,
    482766489, 506158392, 529245404, 552013618, 574449320, 596538995, 618269338, 639627258, 660599890,
    681174602, 701339000, 721080937, 740388522, 759250125, 777654384, 795590213, 813046808, 830013654,
    846480531, 862437520, 877875009, 892783698, 907154608, 920979082, 934248793, 946955747, 959092290,
    970651112, 981625251, 992008094, 1001793390, 1010975242, 1019548121, 1027506862, 1034846671,
    1041563127, 1047652185, 1053110176, 1057933813, 1062120190, 1065666786, 1068571464, 1070832474,
    1072448455, 1073418433, 1073741824,
};

void ionocast_sincos(uint32_t turns_q32, ionocast_angle_t *angle)
{
    uint32_t node = (turns_q32 + ((uint32_t)1 << 23)) >> 24;
    int32_t sine = sine_q30[node & 63], cosine = sine_q30[64 - (node & 63)];
    /* The rest is at most 0.0123 rad, so two terms of each series are enough. */
    int32_t rest_q30 = mul_q30(shift_left((int32_t)turns_q32, 8) >> 2, 1686629713 /* pi / 2 */) >> 6;
    int32_t rest_q22 = (rest_q30 + 128) >> 8;
    int32_t sag_q30 = (int32_t)((uint32_t)rest_q22 * (uint32_t)rest_q22 >> 15); /* 1 - cos */

    rest_q30 -= (sag_q30 * (rest_q22 >> 4) >> 14) * 21845 >> 20; /* now its sine */
    if (node & 64) {
        int32_t swap = sine;
        sine = cosine;
        cosine = -swap;
    }
    if (node & 128) {
        sine = -sine;
        cosine = -cosine;
    }
    angle->sin_q30 = sine - ((sine >> 16) * sag_q30 >> 14) + mul_q30(cosine, rest_q30);
    angle->cos_q30 = cosine - ((cosine >> 16) * sag_q30 >> 14) - mul_q30(sine, rest_q30);
}

int32_t ionocast_sqrt_q30(int32_t value_q30, int32_t *reciprocal_q27)
{
    unsigned halvings = 0, pass;
    uint32_t value_q16, guess_q15;
    int32_t guess_q29, root_q29, error_q30;

    for (; value_q30 < ONE_Q30 / 4; value_q30 *= 4) {
        halvings++;
    }
    /* Newton's method for 1 / root: from a straight line, three passes in 16 bits and one in 32. */
    value_q16 = (uint32_t)value_q30 >> 14;
    guess_q15 = 69900 - (value_q16 * 39 >> 6);
    for (pass = 0; pass < 3; pass++) {
        uint32_t square_q30 = (value_q16 * guess_q15 >> 16) * guess_q15;
        guess_q15 = guess_q15 * ((3 * (uint32_t)ONE_Q30 - square_q30) >> 16) >> 15;
    }
    guess_q29 = (int32_t)(guess_q15 << 14);
    root_q29 = mul_q30(value_q30, guess_q29);
    error_q30 = 2 * (ONE_Q30 / 4 - mul_q30(root_q29, guess_q29));
    *reciprocal_q27 = shift_left((guess_q29 + mul_q30(guess_q29, error_q30)) >> 2, halvings);
    return 2 * (root_q29 + mul_q30(root_q29, error_q30)) >> halvings;
}

int32_t ionocast_divide_q30(uint32_t a, uint32_t b)
{
    uint32_t quotient = 0, bit;

    for (bit = ONE_Q30; bit; bit >>= 1, a <<= 1) {
        if (a >= b) {
            a -= b;
            quotient |= bit;
        }
    }
    return (int32_t)quotient;
}

int32_t ionocast_inverse(uint32_t divisor)
{
    int32_t shift = 0;

    for (; divisor <= ONE_Q30 / 2; divisor *= 2) {
        shift++;
    }
    return (ionocast_divide_q30(ONE_Q30, divisor) & ~31) | shift;
}

void ionocast_move(void *to, const void *from, uint32_t bytes)
{
    unsigned char *target = to;
    const unsigned char *source = from;
    uint32_t at;

    if (target > source) {
        while (bytes--) {
            target[bytes] = source[bytes];
        }
    } else if (target < source) {
        for (at = 0; at < bytes; at++) {
            target[at] = source[at];
        }
    }
}

void ionocast_clear(void *start, uint32_t bytes)
{
    while (bytes--) {
        ((unsigned char *)start)[bytes] = 0;
    }
}
