/* The standard atmosphere of SPEC.md, which range and carrier corrections are both relative to. */
#include "ionocast_private.h"

#if IONOCAST_RANGES || IONOCAST_CARRIER

#define DRY_M_Q24 38671483 /* 2.305 m */
#define WET_M_Q24 1677722  /* 0.1 m */
#define DRY_TOP_M 42400
#define WET_TOP_M 11000
#define PER_METRE_Q30(top_m) ((ONE_Q30 + (top_m) / 2) / (top_m))

/* Black and Eisner's 1.001 / root(0.002001 + sin^2 E), which is 1 / root(1 - cos^2 E / 1.001^2). */
int32_t ionocast_troposphere_mapping_q25(int32_t elevation_turns_q32)
{
    ionocast_angle_t elevation;
    int32_t square_q30, mapping_q27;
    int is_low;

    ionocast_sincos((uint32_t)elevation_turns_q32, &elevation);
    square_q30 = ONE_Q30 - mul_q30(mul_q30(elevation.cos_q30, 1071597557 /* 1 / 1.001^2 */), elevation.cos_q30);
    is_low = square_q30 < ONE_Q30 / 64; /* below the range of the root */
    ionocast_sqrt_q30(is_low ? 16 * square_q30 : square_q30, &mapping_q27);
    return is_low ? mapping_q27 : mapping_q27 >> 2;
}

/* Hopfield's profile: of a layer's zenith delay, (1 - height / top)^5 lies above the user. */
static OUT_OF_LINE int32_t above_user_q24(int32_t zenith_m_q24, int32_t depth_m, int32_t per_metre_q30)
{
    unsigned power;

    for (power = 0; power < 5; power++) {
        zenith_m_q24 = mul_q30(zenith_m_q24, depth_m > 0 ? depth_m * per_metre_q30 : 0);
    }
    return zenith_m_q24;
}

int32_t ionocast_troposphere_m_q16(int32_t height_m, int32_t extra_wet_m_q24, int32_t mapping_q25)
{
    int32_t zenith_m_q24 =
        above_user_q24(DRY_M_Q24, DRY_TOP_M - height_m, PER_METRE_Q30(DRY_TOP_M)) +
        above_user_q24(WET_M_Q24 + extra_wet_m_q24, WET_TOP_M - height_m, PER_METRE_Q30(WET_TOP_M));

    return mul_q30(zenith_m_q24, mapping_q25) >> 3;
}

#endif
