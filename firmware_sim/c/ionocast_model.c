/* Where the user and the pierce points are, and the regional models there. */
#include "ionocast_private.h"

#define ONE_Q20 ((int32_t)1 << 20)
#define POLYNOMIAL_TERMS ((MAX_DEGREE + 1) * (MAX_DEGREE + 2) / 2)
#define VERTICAL_LIMIT_Q16 ((uint32_t)1024 << 16)

typedef struct {
    int32_t sin_elevation_q30, cos_elevation_q30;
    ionocast_vector_t sight;
    /* The rest is for the shell last visited. */
    ionocast_vector_t pierce;
    int32_t mapping_q27;
} path_t;

/* Turn the pair (a, b) by an angle, from a toward b. */
static void turn(int32_t *a, int32_t *b, const ionocast_angle_t *angle)
{
    int32_t old_a = *a, old_b = *b;

    *a = mul_q30(old_a, angle->cos_q30) - mul_q30(old_b, angle->sin_q30);
    *b = mul_q30(old_a, angle->sin_q30) + mul_q30(old_b, angle->cos_q30);
}

static void to_area_axes(ionocast_vector_t *vector, const ionocast_area_t *area, const ionocast_place_t *place)
{
    turn(&vector->out_q30, &vector->east_q30, &place->longitude);
    turn(&vector->north_q30, &vector->out_q30, &area->latitude);
}

/* Scale east and north to the circle around the centre. Returns x^2 + y^2, or -1 outside the circle. */
static int32_t to_circle(ionocast_vector_t *point, int32_t inverse_radius)
{
    uint32_t reach = (uint32_t)ONE_Q30 >> (inverse_radius & 31);
    int32_t x_q30, y_q30, square_q30;

    if (point->out_q30 < 0 || !within(point->east_q30, reach) || !within(point->north_q30, reach)) {
        return -1;
    }
    x_q30 = point->east_q30 = fraction_q30(point->east_q30, inverse_radius);
    y_q30 = point->north_q30 = fraction_q30(point->north_q30, inverse_radius);
    if (!within(x_q30, ONE_Q30) || !within(y_q30, ONE_Q30)) {
        return -1;
    }
    x_q30 = x_q30 < 0 ? -x_q30 : x_q30;
    y_q30 = y_q30 < 0 ? -y_q30 : y_q30;
    square_q30 = mul_q30(x_q30, x_q30);
    y_q30 = mul_q30(y_q30, y_q30);
    return y_q30 <= ONE_Q30 - square_q30 ? square_q30 + y_q30 : -1;
}

void ionocast_prepare_area(ionocast_area_t *area)
{
    ionocast_angle_t radius;
    uint32_t radius_10km = area->rim >> 9 & 511;

    ionocast_sincos((uint32_t)((int32_t)(area->centre >> 13 << 20) >> 1), &area->latitude);
    ionocast_sincos(radius_10km * 1072932 + (radius_10km * 85 >> 8), &radius); /* 10 km in turns */
    area->inverse_radius = ionocast_inverse((uint32_t)radius.sin_q30);
    area->inverse_margin = ionocast_inverse((16 - (area->rim >> 5 & 15)) << 26);
}

int ionocast_locate(const ionocast_query_t *query, const ionocast_area_t *area, ionocast_place_t *place)
{
    ionocast_vector_t user;
    int32_t square_q30, core = (int32_t)(area->rim >> 5 & 15), unused;

    ionocast_sincos((uint32_t)query->ray->lon_turns_q32 - AREA_LON_TURNS_Q32(area), &place->longitude);
    user.out_q30 = mul_q30(query->latitude.cos_q30, place->longitude.cos_q30);
    user.east_q30 = mul_q30(query->latitude.cos_q30, place->longitude.sin_q30);
    user.north_q30 = query->latitude.sin_q30;
    turn(&user.north_q30, &user.out_q30, &area->latitude);
    square_q30 = to_circle(&user, area->inverse_radius);
    place->x_q30 = user.east_q30;
    place->y_q30 = user.north_q30;
    place->outward_q30 = 0;
    if (square_q30 > core * core << 22) {
        place->outward_q30 =
            fraction_q30(ionocast_sqrt_q30(square_q30, &unused) - (core << 26), area->inverse_margin);
    }
    return square_q30 >= 0;
}

static void aim(const ionocast_query_t *query, path_t *path)
{
    ionocast_angle_t angle;

    ionocast_sincos((uint32_t)query->ray->elevation_turns_q32, &angle);
    path->sight.out_q30 = path->sin_elevation_q30 = angle.sin_q30;
    path->cos_elevation_q30 = angle.cos_q30;
    ionocast_sincos((uint32_t)query->ray->azimuth_turns_q32, &angle);
    path->sight.east_q30 = mul_q30(path->cos_elevation_q30, angle.sin_q30);
    path->sight.north_q30 = mul_q30(path->cos_elevation_q30, angle.cos_q30);
    turn(&path->sight.out_q30, &path->sight.north_q30, &query->latitude);
}

/* In units of the shell's radius the pierce point is user + range * sight, which needs no arc sine. */
static void pierce(const ionocast_query_t *query, path_t *path, int32_t inverse_radius)
{
    int32_t user_q30 = fraction_q30(EARTH_RADIUS_M + query->ray->height_m, inverse_radius);
    int32_t sin_zenith_q30 = mul_q30(user_q30, path->cos_elevation_q30), range_q30;

    sin_zenith_q30 = sin_zenith_q30 < 0 ? 0 : sin_zenith_q30;
    range_q30 = ionocast_sqrt_q30(ONE_Q30 - mul_q30(sin_zenith_q30, sin_zenith_q30), &path->mapping_q27) -
                mul_q30(user_q30, path->sin_elevation_q30);
    path->pierce.out_q30 = mul_q30(user_q30, query->latitude.cos_q30) + mul_q30(range_q30, path->sight.out_q30);
    path->pierce.east_q30 = mul_q30(range_q30, path->sight.east_q30);
    path->pierce.north_q30 =
        mul_q30(user_q30, query->latitude.sin_q30) + mul_q30(range_q30, path->sight.north_q30);
}

/* Put T_1 to T_degree at `values`, then `stride` further on, then one further than that, and so on. */
static void chebyshev(int32_t *values_q20, unsigned stride, unsigned degree, int32_t x_q30)
{
    int32_t before_q28 = ONE_Q30 / 4, now_q28 = x_q30 >> 2;

    for (;;) {
        int32_t next_q28;

        *values_q20 = (now_q28 + 128) >> 8;
        if (!--degree) {
            return;
        }
        values_q20 += stride++;
        next_q28 = 2 * mul_q30(now_q28, x_q30) - before_q28;
        before_q28 = now_q28;
        now_q28 = next_q28;
    }
}

/* T_i(x) T_j(y) lies at d (d + 1) / 2 + j, where d = i + j. */
static void fill_basis(int32_t *values_q20, unsigned degree, const ionocast_vector_t *point)
{
    unsigned i, stride;
    int32_t *along_x = values_q20 + 1;

    values_q20[0] = ONE_Q20;
    if (!degree) {
        return;
    }
    chebyshev(values_q20 + 1, 2, degree, point->east_q30);
    chebyshev(values_q20 + 2, 3, degree, point->north_q30);
    for (i = 1; i < degree; along_x += ++i) {
        int32_t high = *along_x >> 10, low = *along_x & 1023, *product = along_x;
        const int32_t *along_y = values_q20;

        for (stride = 2; stride <= degree + 1 - i; stride++) {
            along_y += stride;
            product += stride + i;
            *product = (*along_y * high + (*along_y * low >> 10) + 512) >> 10;
        }
    }
}

/* Exactly floor(sum / 2^(11 - step)). The sum has 41 bits: one word holds its top, and one its bottom. */
int32_t ionocast_sum_terms(ionocast_query_t *query, const int16_t *counts, const int32_t *values_q20,
                           unsigned terms, unsigned step)
{
    const int16_t *end = counts + terms;
    int32_t top_q10 = 0, rest_q20;
    uint32_t wrapped_q20 = 0;

    do {
        int32_t count = *counts++, value_q20 = *values_q20++;

        top_q10 += count * (value_q20 >> 10);
        wrapped_q20 += (uint32_t)count * (uint32_t)value_q20;
    } while (counts != end);
    rest_q20 = (int32_t)(wrapped_q20 - ((uint32_t)top_q10 << 10));
    top_q10 += rest_q20 >> 10;
    if (!within(top_q10, (uint32_t)SUM_LIMIT_Q16 << 1 >> step)) {
        query->implausible = 1;
        return 0;
    }
    return (shift_left(top_q10, step) + ((rest_q20 & 1023) >> (10 - step))) >> 1;
}

static void sum_polynomials(ionocast_query_t *query, const ionocast_issue_t *issue,
                            const ionocast_shell_t *shell, const int32_t *values_q20, int32_t *sums_q16)
{
    const int16_t *counts = issue->counts + shell->first_count;
    unsigned power;

    for (power = 0; power < shell->blocks; power++) {
        unsigned terms = (shell->degree[power] + 1u) * (shell->degree[power] + 2u) / 2;

        sums_q16[power] = ionocast_sum_terms(query, counts, values_q20, terms, issue->model.step);
        counts += terms;
    }
}

static int32_t vertical_tecu_q16(ionocast_query_t *query, const ionocast_model_t *model,
                                 const int32_t *sums_q16, unsigned blocks)
{
    int32_t vertical_q16 = sums_q16[--blocks];

    if (blocks) {
        /* Under its successor's fade-in a model may outlive itself. Its time then stops at 9/8. */
        int32_t age_ms = ms_since(query->ray, model->epoch_s);
        int32_t stop_ms = (int32_t)(model->end_s - model->epoch_s) * 1125;
        int32_t time_q30 = fraction_q30(age_ms < stop_ms ? age_ms : stop_ms, model->inverse_valid);

        while (blocks--) {
            vertical_q16 = sums_q16[blocks] + mul_q30(vertical_q16, time_q30);
        }
    }
    if (!within(vertical_q16, VERTICAL_LIMIT_Q16)) {
        query->implausible = 1;
        return 0;
    }
    return vertical_q16;
}

/* Successive issues mostly have the same shells and area, so what was worked out for one is used again. */
static ionocast_status_t add_shells(const ionocast_t *receiver, ionocast_query_t *query, path_t *path,
                                    unsigned layer)
{
    int32_t values_q20[POLYNOMIAL_TERMS], sums_q16[4], inverse_radius = 0, inverse_extent = 0;
    const ionocast_place_t *place = 0;
    ionocast_vector_t point;
    unsigned index, degree = 0;

    for (index = 0; index < IONOCAST_ISSUES; index++) {
        const ionocast_model_t *model = &receiver->issue[index].model;

        if (query->weight_q30[index] && layer < model->shells && model->shell[layer].top_degree > degree) {
            degree = model->shell[layer].top_degree;
        }
    }
    for (index = 0; index < IONOCAST_ISSUES; index++) {
        const ionocast_issue_t *issue = &receiver->issue[index];
        const ionocast_shell_t *shell = &issue->model.shell[layer];
        int32_t share_q27;

        if (!query->weight_q30[index] || layer >= issue->model.shells) {
            continue;
        }
        if (shell->inverse_radius != inverse_radius) {
            inverse_radius = shell->inverse_radius;
            pierce(query, path, inverse_radius);
            place = 0;
        }
#if IONOCAST_HARMONICS
        if (issue->model.basis != BASIS_POLYNOMIAL) {
            point = path->pierce;
            to_area_axes(&point, &issue->model.area, query->place[index]);
            if (!ionocast_sum_harmonics(query, issue, shell, &point, sums_q16)) {
                return IONOCAST_OUTSIDE_EXTENT;
            }
        } else
#endif
        {
            if (query->place[index] != place || shell->inverse_extent != inverse_extent) {
                place = query->place[index];
                inverse_extent = shell->inverse_extent;
                point = path->pierce;
                to_area_axes(&point, &issue->model.area, place);
                if (to_circle(&point, inverse_extent) < 0) {
                    return IONOCAST_OUTSIDE_EXTENT;
                }
                fill_basis(values_q20, degree, &point);
            }
            sum_polynomials(query, issue, shell, values_q20, sums_q16);
        }
        share_q27 = mul_q30(path->mapping_q27, query->weight_q30[index]);
        query->stec_tecu_q16 +=
            mul_q30(8 * vertical_tecu_q16(query, &issue->model, sums_q16, shell->blocks), share_q27);
        if (layer == 0) {
            query->mapping_q27 += share_q27;
        }
    }
    return IONOCAST_OK;
}

ionocast_status_t ionocast_add_models(const ionocast_t *receiver, ionocast_query_t *query)
{
    ionocast_status_t status = IONOCAST_OK;
    path_t path;
    unsigned layer;

    aim(query, &path);
    for (layer = 0; layer < 2 && status == IONOCAST_OK; layer++) {
        status = add_shells(receiver, query, &path, layer);
    }
    return status;
}
