/* Answering a ray: which sources count and by how much, the refusals, and the result. */
#include "ionocast_private.h"

#define LEAST_STEC_Q16 (-((int32_t)50 << 16))
#define MOST_SIGMA_Q16 ((int32_t)16384 << 16)
#define UNIT_RATIO_HZ 634822810u /* the carrier on which 1 TECU is 1 m */

typedef struct {
    ionocast_query_t query;
    const ionocast_t *receiver;
    unsigned located; /* a bit for each issue */
    ionocast_place_t places[IONOCAST_ISSUES];
} context_t;

/* The user's place in an issue's area, or null outside it. */
static const ionocast_place_t *place_in(context_t *context, unsigned index)
{
    const ionocast_area_t *area = &context->receiver->issue[index].model.area;
    const ionocast_place_t **places = context->query.place;
    unsigned other;

    if (context->located >> index & 1) {
        return places[index];
    }
    for (other = 0; other < IONOCAST_ISSUES; other++) {
        const ionocast_area_t *known = &context->receiver->issue[other].model.area;

        if (context->located >> other & 1 && known->centre == area->centre && known->rim == area->rim) {
            break;
        }
    }
    context->located |= 1u << index;
    if (other < IONOCAST_ISSUES) {
        places[index] = places[other];
    } else if (ionocast_locate(&context->query, area, &context->places[index])) {
        places[index] = &context->places[index];
    }
    return places[index];
}

static const uint16_t *find_row(const uint16_t *batch, uint32_t satellite)
{
    const uint16_t *row = batch + BATCH_ROWS, *end = batch + batch[BATCH_WORDS];
    unsigned row_words = batch[BATCH_ROW_WORDS], least_key = ROW_KEY(satellite, 0);

    if (*(end - row_words) < least_key) {
        return 0;
    }
    while (*row < least_key) {
        row += row_words;
    }
    return KEY_SATELLITE(*row) == satellite ? row : 0;
}

/* Add one correction, and return how much of the remaining weight it took. */
static int32_t add_correction(context_t *context, const uint16_t *batch, const uint16_t *row, int32_t rest_q30)
{
    ionocast_query_t *query = &context->query;
    const ionocast_place_t *place;
    uint32_t stamp_s = get_pair(batch + BATCH_STAMP_S), age_s = query->ray->time_s - stamp_s;
    int32_t inverse_handover = (int32_t)get_pair(batch + BATCH_INVERSE_HANDOVER), weight_q30;
    ionocast_sigmas_t sigmas;

    if (query->ray->time_s < stamp_s || age_s < batch[BATCH_START_S] || age_s >= batch[BATCH_END_S] ||
        !(place = place_in(context, batch[BATCH_BASE]))) {
        return 0;
    }
    sigmas.age_ms = ms_since(query->ray, stamp_s);
    weight_q30 = mul_q30(rest_q30, ionocast_fade_q30(sigmas.age_ms - (int32_t)1000 * batch[BATCH_START_S],
                                                     batch[BATCH_HANDOVER_S], inverse_handover));
    weight_q30 = mul_q30(weight_q30, ionocast_fade_q30((int32_t)1000 * batch[BATCH_END_S] - sigmas.age_ms,
                                                       batch[BATCH_HANDOVER_S], inverse_handover));
    if (weight_q30) {
        int32_t time_q30 = fraction_q30(sigmas.age_ms, (int32_t)get_pair(batch + BATCH_INVERSE_VALID));

        ionocast_add_terms(query, place, row + 1, batch[BATCH_SHAPE], time_q30, weight_q30);
        sigmas.own = KEY_SIGMA(*row);
        sigmas.own_is_vertical = 0;
        sigmas.edge_growth = batch[BATCH_EDGE_GROWTH];
        sigmas.outward_q30 = place->outward_q30;
        ionocast_add_variance(query, &sigmas, weight_q30);
        query->weight_q30[batch[BATCH_BASE]] += weight_q30;
    }
    return weight_q30;
}

/* Give the weight that no correction took to the issues, from this one back. */
static void weigh_issues(context_t *context, unsigned index, int32_t rest_q30)
{
    ionocast_query_t *query = &context->query;

    for (; rest_q30; index++) {
        const ionocast_issue_t *issue = &context->receiver->issue[index];
        const ionocast_model_t *model = &issue->model;
        int32_t weight_q30 = rest_q30;
        ionocast_sigmas_t sigmas;

        if (query->ray->time_s - model->start_s < model->handover_s && index + 1 < context->receiver->issues &&
            issue[1].model.end_s + 1 >= model->start_s && place_in(context, index + 1)) {
            weight_q30 = mul_q30(rest_q30, ionocast_fade_q30(ms_since(query->ray, model->start_s),
                                                             model->handover_s, model->inverse_handover));
        }
        if (weight_q30) {
            sigmas.own = model->sigma;
            sigmas.own_is_vertical = 1;
            sigmas.edge_growth = model->edge_growth;
            sigmas.outward_q30 = query->place[index]->outward_q30;
            sigmas.age_ms = ms_since(query->ray, model->epoch_s);
            ionocast_add_variance(query, &sigmas, weight_q30);
            query->weight_q30[index] += weight_q30;
            rest_q30 -= weight_q30;
        }
    }
}

/* Everything but the models themselves, whose weights are left in the query. */
static ionocast_status_t weigh(context_t *context)
{
    const ionocast_t *receiver = context->receiver;
    const ionocast_ray_t *ray = context->query.ray;
    const uint16_t *batch = receiver->table, *end = batch + receiver->table_words;
    const ionocast_issue_t *issue = receiver->issue;
    int32_t rest_q30 = ONE_Q30;
    unsigned newest = 0;

    for (; newest < receiver->issues && ray->time_s < issue->model.start_s; issue++) {
        newest++;
    }
    if (newest == receiver->issues) {
        return IONOCAST_NO_MESSAGE;
    }
    if (is_after(ray, issue->model.end_s)) {
        return IONOCAST_EXPIRED;
    }
    if (!place_in(context, newest)) {
        return IONOCAST_OUTSIDE_AREA;
    }
    if (ray->elevation_turns_q32 < AREA_MASK_TURNS_Q32(&issue->model.area)) {
        return IONOCAST_BELOW_MASK;
    }
    for (; batch < end && rest_q30; batch += batch[BATCH_WORDS]) {
        const uint16_t *row = find_row(batch, ray->satellite);

        if (row) {
            rest_q30 -= add_correction(context, batch, row, rest_q30);
        }
    }
    weigh_issues(context, newest, rest_q30);
    return IONOCAST_OK;
}

static int32_t sigma_tecu_q16(const ionocast_query_t *query)
{
    /* The 8 outweighs what the products drop, so that sigma errs upward. */
    int32_t variance_q20 = (query->slant_variance_q26 >> 6) + 8 +
                           mul_q30(query->vertical_variance_q26, mul_q30(query->mapping_q27, query->mapping_q27));
    int32_t unused, sigma_q16 = ionocast_sqrt_q30(variance_q20, &unused) >> 9;

    return sigma_q16 > MOST_SIGMA_Q16 >> query->variance_shift ? MOST_SIGMA_Q16
                                                               : sigma_q16 << query->variance_shift;
}

static ionocast_status_t add_sources(const ionocast_t *receiver, context_t *context)
{
    ionocast_status_t status;

    if (receiver->held_until_s && is_after(context->query.ray, receiver->held_until_s)) {
        return IONOCAST_EXPIRED;
    }
    ionocast_sincos((uint32_t)context->query.ray->lat_turns_q32, &context->query.latitude);
#if IONOCAST_ARCS
    if (receiver->holds_arcs) {
        return ionocast_add_arcs(receiver, &context->query);
    }
#endif
    status = weigh(context);
    return status == IONOCAST_OK ? ionocast_add_models(receiver, &context->query) : status;
}

ionocast_status_t ionocast_delay(const ionocast_t *receiver, const ionocast_ray_t *ray,
                                 ionocast_result_t *result)
{
    context_t context;
    ionocast_query_t *query = &context.query;
    ionocast_status_t status;
    unsigned index;

    query->ray = ray;
    query->implausible = query->variance_shift = 0;
    query->stec_tecu_q16 = query->mapping_q27 = query->slant_variance_q26 = query->vertical_variance_q26 = 0;
    for (index = 0; index < IONOCAST_ISSUES; index++) {
        query->weight_q30[index] = 0;
        query->place[index] = 0;
    }
    context.receiver = receiver;
    context.located = 0;
    status = ray_is_sound(ray) ? add_sources(receiver, &context) : IONOCAST_BAD_INPUT;
    if (status == IONOCAST_OK &&
        (query->implausible || query->stec_tecu_q16 < LEAST_STEC_Q16 || query->stec_tecu_q16 > MOST_STEC_Q16)) {
        status = IONOCAST_IMPLAUSIBLE;
    }
    result->stec_tecu_q16 = status == IONOCAST_OK && query->stec_tecu_q16 > 0 ? query->stec_tecu_q16 : 0;
    result->sigma_tecu_q16 = status == IONOCAST_OK ? sigma_tecu_q16(query) : 0;
    set_metres(result, L1_M_PER_TECU_Q30);
    return status;
}

ionocast_status_t ionocast_on_carrier(ionocast_result_t *result, uint32_t carrier_khz)
{
    int usable = carrier_khz >= 650000 && carrier_khz <= 100000000;
    int32_t ratio_q30 = usable ? ionocast_divide_q30(UNIT_RATIO_HZ / 50, 20 * carrier_khz) : 0;

    set_metres(result, mul_q30(ratio_q30, ratio_q30));
    return usable ? IONOCAST_OK : IONOCAST_BAD_INPUT;
}
