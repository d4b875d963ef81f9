/* Angles, places on the ellipsoid, and a small least-squares fit. */
#include "ionocast_position_private.h"

/* WGS 84 */
static const double EQUATOR_M = 6378137.0;
static const double ECCENTRICITY_2 = 6.69437999014e-3;

/* Good to 1e-12 for the few turns that orbits need, in a tenth of the flash of a library's sin and cos. */
ionocast_turn_t ionocast_turn(double angle_rad)
{
    static const double inverse_factorials[] = {
        1.0 / 6227020800, 1.0 / 479001600, -1.0 / 39916800, -1.0 / 3628800, 1.0 / 362880, 1.0 / 40320,
        -1.0 / 5040, -1.0 / 720, 1.0 / 120, 1.0 / 24, -1.0 / 6, -1.0 / 2, 1, 1};
    float quarters = (float)angle_rad * (float)(2 / HALF_TURN_RAD);
    int32_t whole = fabsf(quarters) < 1e6f ? (int32_t)floorf(quarters + 0.5f) : 0;
    double x = angle_rad - whole * (HALF_TURN_RAD / 2), square = x * x;
    double sin = inverse_factorials[0], cos = inverse_factorials[1];

    for (int at = 2; at < 14; at += 2) {
        sin = sin * square + inverse_factorials[at];
        cos = cos * square + inverse_factorials[at + 1];
    }
    sin *= x;
    ionocast_turn_t turn = whole & 1 ? (ionocast_turn_t){-sin, cos} : (ionocast_turn_t){cos, sin};
    return whole & 2 ? (ionocast_turn_t){-turn.cos, -turn.sin} : turn;
}

/* A float's arctangent, and one Newton step. */
static double angle_rad(double y, double x)
{
    double rough_rad = atan2f((float)y, (float)x);
    ionocast_turn_t turn = ionocast_turn(rough_rad);
    double along = x * turn.cos + y * turn.sin;
    return along > 0 ? rough_rad + (y * turn.cos - x * turn.sin) / along : 0;
}

void ionocast_local_axes(double lat_rad, double lon_rad, float axes[3][3])
{
    ionocast_turn_t lat = ionocast_turn(lat_rad), lon = ionocast_turn(lon_rad);
    float cos_lat = (float)lat.cos, sin_lat = (float)lat.sin, cos_lon = (float)lon.cos, sin_lon = (float)lon.sin;
    float made[3][3] = {{-sin_lon, cos_lon, 0},
                        {-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat},
                        {cos_lat * cos_lon, cos_lat * sin_lon, sin_lat}};
    memcpy(axes, made, sizeof made);
}

/* The normal through a point meets the Earth's axis e^2 N sin(latitude) below the centre. */
void ionocast_site_at(ionocast_site_t *site, const double ecef_m[3])
{
    double across_m2 = ecef_m[0] * ecef_m[0] + ecef_m[1] * ecef_m[1];
    double up_m = ecef_m[2] / (1 - ECCENTRICITY_2), length_m = 0, normal_m = 0;

    for (int pass = 0; pass < 4; pass++) {
        length_m = sqrt(across_m2 + up_m * up_m);
        double sin_lat = length_m > 0 ? up_m / length_m : 0;
        normal_m = EQUATOR_M / sqrt(1 - ECCENTRICITY_2 * sin_lat * sin_lat);
        up_m = ecef_m[2] + ECCENTRICITY_2 * normal_m * sin_lat;
    }
    memmove(site->ecef_m, ecef_m, sizeof site->ecef_m);
    site->lat_rad = angle_rad(up_m, sqrt(across_m2));
    site->lon_rad = angle_rad(ecef_m[1], ecef_m[0]);
    site->height_m = length_m - normal_m;
    ionocast_local_axes(site->lat_rad, site->lon_rad, site->axes);
}

double ionocast_median(double *values, int count)
{
    for (int at = 1; at < count; at++) {
        double value = values[at];
        int to = at;
        for (; to && values[to - 1] > value; to--) values[to] = values[to - 1];
        values[to] = value;
    }
    return count ? values[count / 2] : 0;
}

double ionocast_distance_m(const double sent_m[3], const double receiver_m[3], float towards[3])
{
    double apart_m[3];
    float rough_m[3];

    for (int axis = 0; axis < 3; axis++) rough_m[axis] = (float)(apart_m[axis] = sent_m[axis] - receiver_m[axis]);
    double turn_rad = (float)(EARTH_RATE_RAD_S / LIGHT_M_S) * sqrtf(dot(rough_m, rough_m)); /* during the flight */
    apart_m[0] += turn_rad * sent_m[1];
    apart_m[1] -= turn_rad * sent_m[0];
    double distance_m = sqrt(apart_m[0] * apart_m[0] + apart_m[1] * apart_m[1] + apart_m[2] * apart_m[2]);
    for (int axis = 0; axis < 3; axis++) towards[axis] = (float)apart_m[axis] / (float)distance_m;
    return distance_m;
}

static int invert(float matrix[3][3], float inverse[3][3])
{
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) {
            int a = (i + 1) % 3, b = (i + 2) % 3, c = (j + 1) % 3, d = (j + 2) % 3;
            inverse[j][i] = matrix[a][c] * matrix[b][d] - matrix[a][d] * matrix[b][c];
        }
    float determinant = dot(matrix[0], inverse[0]), size = matrix[0][0] + matrix[1][1] + matrix[2][2];
    if (!(determinant > 1e-7f * size * size * size)) return 0; /* the rest is rounding */
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) inverse[i][j] /= determinant;
    return 1;
}

/* The clocks go out with each group's weighted mean. */
ionocast_fit_row_t ionocast_fit_row(const ionocast_sight_t *sight, float value, float weight)
{
    const float *towards = sight->towards;
    int group = SYSTEM_OF(sight->signal->satellite);
    return (ionocast_fit_row_t){{-towards[0], -towards[1], -towards[2]}, value, weight, group};
}

int ionocast_fit(ionocast_fit_row_t *rows, int count, float solution[3], float cofactors[3][3])
{
    ionocast_fit_row_t sums[IONOCAST_SYSTEMS], *row;
    float normal[3][3] = {{0}}, right[3] = {0};
    int spare = count - 3;

    memset(sums, 0, sizeof sums);
    for (row = rows; row < rows + count; row++) {
        ionocast_fit_row_t *sum = &sums[row->group];
        spare -= sum->weight == 0;
        sum->weight += row->weight;
        sum->value += row->weight * row->value;
        for (int i = 0; i < 3; i++) sum->slope[i] += row->weight * row->slope[i];
    }
    for (row = rows; row < rows + count; row++) {
        const ionocast_fit_row_t *sum = &sums[row->group];
        row->value -= sum->value / sum->weight;
        for (int i = 0; i < 3; i++) row->slope[i] -= sum->slope[i] / sum->weight;
        for (int i = 0; i < 3; i++) {
            right[i] += row->weight * row->slope[i] * row->value;
            for (int j = 0; j < 3; j++) normal[i][j] += row->weight * row->slope[i] * row->slope[j];
        }
    }
    if (spare < 0 || !invert(normal, cofactors)) return -1;
    for (int i = 0; i < 3; i++) solution[i] = dot(cofactors[i], right);
    for (row = rows; row < rows + count; row++) {
        float leverage = 1 / sums[row->group].weight;
        for (int i = 0; i < 3; i++) leverage += row->slope[i] * dot(cofactors[i], row->slope);
        row->value = (row->value - dot(row->slope, solution)) / sqrtf(larger(1 - row->weight * leverage, 1e-4f));
    }
    return spare;
}
