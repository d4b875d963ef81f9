/* Whole cycles: LAMBDA's decorrelation and search (Teunissen 1995), on as many ambiguities as are precise enough.
 *
 * The position and the ambiguities' differences are factorised together, as U D U'. Each column then tells how the
 * position moves with one ambiguity, given those after it, so no transformation has to be kept or undone. The answer
 * is the mean over the best candidates, with weights from Student's t, since real errors have heavier tails than the
 * model's; and its covariance has their spread in it (Teunissen 2020). So it slides from float to fixed.
 *
 * Nothing goes back into the filter. Each epoch decides anew, and a wrong fix cannot hold itself in place. */
#include "ionocast_position_private.h"

#define ROWS (3 + IONOCAST_INTEGERS)
#define CANDIDATES 8
#define MOST_STEPS 3000 /* of the search, which bounds an epoch's time */
#define MOST_SWAPS 1500

static const float FEWEST_INTEGERS = 5;    /* with fewer, the phases hardly check one another */
static const float LEAST_SUCCESS = 0.4f;   /* of rounding, below which so few candidates do not hold all the chances */
static const float FREEDOM = 8;            /* Student's degrees */
static const float LARGEST_MISFIT = 3;     /* the best candidate's mean square, in sigmas */
static const float LEAST_ODDS = 0.95f;
static const float FIXED_SIGMA_M = 0.08f;  /* an answer is called fixed only if it is about as good as that promises */

typedef struct {
    int rows;
    float value[ROWS], d[ROWS], u[ROWS][ROWS];
} joint_t;

typedef struct {
    float square, moved_m[3];
} candidate_t;

static float rounded(float value)
{
    return floorf(value + 0.5f);
}

static void position_rows(ionocast_position_t *engine)
{
    for (int axis = 0; axis < 3; axis++) {
        ionocast_sum_t sum = {0};
        add_term(&sum, POSITION + axis, 1);
        ionocast_ud_factors(&engine->ud, &sum, engine->rows[axis]);
    }
}

void ionocast_float_estimate(ionocast_position_t *engine, ionocast_estimate_t *estimate)
{
    position_rows(engine);
    estimate->is_fixed = 0;
    for (int i = 0; i < 3; i++) {
        estimate->offset_m[i] = engine->ud.x[POSITION + i];
        for (int j = 0; j < 3; j++)
            estimate->covariance_m2[i][j] = ionocast_ud_inner(&engine->ud, engine->rows[i], engine->rows[j]);
    }
}

static int may_be_whole(const ionocast_sight_t *sight, unsigned left_out)
{
    const ionocast_signal_t *signal = sight->signal;
    return sight->correction.carried && !sight->slipped && !isnan(signal->phase_cycles) && !signal->half_cycle &&
           signal->satellite != left_out && SYSTEM_OF(signal->satellite) != IONOCAST_GLONASS;
}

/* Receivers delay each system's phase differently, so each is differenced with its own highest satellite. */
static void list_differences(ionocast_position_t *engine, joint_t *joint, unsigned left_out)
{
    const ionocast_sight_t *highest[IONOCAST_SYSTEMS] = {0}, *order[IONOCAST_CHANNELS];
    int count = 0;

    EACH_SIGHT(sight, engine) {
        if (!may_be_whole(sight, left_out)) continue;
        int at = count++;
        for (; at && order[at - 1]->elevation_rad < sight->elevation_rad; at--) order[at] = order[at - 1];
        order[at] = sight;
    }
    position_rows(engine);
    memcpy(joint->value, &engine->ud.x[POSITION], 3 * sizeof *joint->value);
    joint->rows = 3;
    for (int at = 0; at < count && joint->rows < ROWS; at++) {
        const ionocast_sight_t **reference = &highest[SYSTEM_OF(order[at]->signal->satellite)];
        ionocast_sum_t sum = {0};
        if (!*reference) {
            *reference = order[at];
            continue;
        }
        add_term(&sum, order[at]->channel->state[AMBIGUITY], 1 / (float)order[at]->wavelength_m);
        add_term(&sum, (*reference)->channel->state[AMBIGUITY], -sum.weight[0]);
        ionocast_ud_factors(&engine->ud, &sum, engine->rows[joint->rows]);
        joint->value[joint->rows++] = ionocast_sum_of(&sum, engine->ud.x);
    }
}

/* Thornton's weighted Gram-Schmidt, which never forms the covariance and so keeps a float's precision. */
static IONOCAST_WIDE void factorise(ionocast_position_t *engine, joint_t *joint)
{
    const ionocast_ud_t *ud = &engine->ud;

    memset(joint->u, 0, sizeof joint->u);
    for (int j = joint->rows - 1; j >= 0; j--) {
        const float *restrict pivot = engine->rows[j];
        joint->d[j] = larger(ionocast_ud_inner(ud, pivot, pivot), 1e-12f);
        joint->u[j][j] = 1;
        for (int i = 0; i < j; i++) {
            float *restrict row = engine->rows[i],
                            share = joint->u[i][j] = ionocast_ud_inner(ud, row, pivot) / joint->d[j];
            for (int state = 0; state < ud->states; state++) row[state] -= share * pivot[state];
        }
    }
}

/* Takes whole multiples of the later ambiguities from one. */
static void reduce(joint_t *joint, int i)
{
    for (int j = i + 1; j < joint->rows; j++) {
        if (fabsf(joint->u[i][j]) <= 0.5f) continue;
        float times = rounded(joint->u[i][j]);
        for (int k = j; k < joint->rows; k++) joint->u[i][k] -= times * joint->u[j][k];
        joint->value[i] -= times * joint->value[j];
    }
    joint->value[i] -= rounded(joint->value[i]);
}

/* Lets an ambiguity and the next change places, if that makes the later one more precise. */
static int swapped(joint_t *joint, int i)
{
    int j = i + 1;
    float share = joint->u[i][j], later_d = joint->d[i] + share * share * joint->d[j], value = joint->value[i];

    if (!(later_d < 0.99f * joint->d[j])) return 0;
    float kept = joint->d[i] / later_d, new_share = share * joint->d[j] / later_d;
    joint->d[i] = kept * joint->d[j];
    joint->d[j] = later_d;
    for (int k = 0; k < i; k++) {
        float first = joint->u[k][i], second = joint->u[k][j];
        joint->u[k][i] = second - share * first;
        joint->u[k][j] = kept * first + new_share * second;
    }
    joint->u[i][j] = new_share;
    for (int k = j + 1; k < joint->rows; k++) {
        float entry = joint->u[i][k];
        joint->u[i][k] = joint->u[j][k];
        joint->u[j][k] = entry;
    }
    joint->value[i] = joint->value[j];
    joint->value[j] = value;
    return 1;
}

/* The reduction of Lenstra, Lenstra and Lovasz. It leaves the most precise ambiguities last. */
static void decorrelate(joint_t *joint)
{
    for (int i = 3; i < joint->rows; i++) joint->value[i] -= rounded(joint->value[i]);
    for (int i = joint->rows - 2, swaps = 0; i >= 3 && swaps < MOST_SWAPS; i--) {
        reduce(joint, i);
        if (!swapped(joint, i)) continue;
        swaps++;
        i += i + 2 < joint->rows ? 2 : 1;
    }
}

/* erf(1 / sqrt(8 variance)), by Winitzki's formula (2008). It is good to 1e-4, and a library's takes 2 KB of flash. */
static float rounding_success(float variance)
{
    float square = smaller(1 / (8 * variance), 50), bent = 0.147f * square;
    return sqrtf(1 - expf(-square * ((float)(4 / HALF_TURN_RAD) + bent) / (1 + bent)));
}

/* The first of the last ambiguities that could be rounded one after the other with enough success. */
static int first_to_fix(const joint_t *joint)
{
    int first = joint->rows;
    for (float success = 1; first > 3; first--)
        if ((success *= rounding_success(joint->d[first - 1])) < LEAST_SUCCESS) break;
    return first;
}

/* Schnorr and Euchner's search. Gives the number of candidates, best first, or 0 if it ran out of steps. */
static int search(const joint_t *joint, int first, candidate_t *best)
{
    float off[ROWS], step[ROWS], square[ROWS + 1], limit = INFINITY;
    int found = 0, level = joint->rows - 1, is_new = 1;

    square[joint->rows] = 0;
    for (int steps = 0; steps < MOST_STEPS; steps++) {
        if (is_new) {
            float centre = joint->value[level];
            for (int j = level + 1; j < joint->rows; j++) centre += joint->u[level][j] * off[j];
            off[level] = rounded(centre) - centre;
            step[level] = off[level] > 0 ? -1 : 1;
        } else { /* to either side in turn */
            off[level] += step[level];
            step[level] = step[level] > 0 ? -step[level] - 1 : -step[level] + 1;
        }
        square[level] = square[level + 1] + squared(off[level]) / joint->d[level];
        is_new = square[level] < limit && level > first;
        if (is_new) {
            level--;
        } else if (square[level] < limit) {
            int at = found < CANDIDATES ? found++ : found - 1;
            for (; at && best[at - 1].square > square[level]; at--) best[at] = best[at - 1];
            best[at] = (candidate_t){square[level], {0, 0, 0}};
            for (int axis = 0; axis < 3; axis++)
                for (int j = first; j < joint->rows; j++) best[at].moved_m[axis] += joint->u[axis][j] * off[j];
            if (found == CANDIDATES) limit = best[found - 1].square;
        } else if (++level == joint->rows) {
            return found;
        }
    }
    return 0;
}

static float trace(float covariance_m2[3][3])
{
    return covariance_m2[0][0] + covariance_m2[1][1] + covariance_m2[2][2];
}

/* Gives the best candidate's mean square: 0 if too few can be tried, and infinity if none fits. */
static float try_integers(ionocast_position_t *engine, unsigned left_out, ionocast_estimate_t *estimate)
{
    joint_t joint;
    candidate_t best[CANDIDATES];
    float weights[CANDIDATES], total = 0, mean_m[3] = {0, 0, 0};

    list_differences(engine, &joint, left_out);
    if ((float)joint.rows - 3 < FEWEST_INTEGERS) return 0;
    factorise(engine, &joint);
    decorrelate(&joint);
    int first = first_to_fix(&joint), found;
    float integers = (float)(joint.rows - first);
    if (integers < FEWEST_INTEGERS) return 0;
    if (!(found = search(&joint, first, best)) || best->square > LARGEST_MISFIT * integers) return INFINITY;

    for (int at = 0; at < found; at++)
        total += weights[at] =
            expf(-(FREEDOM + integers) / 2 * logf((FREEDOM + best[at].square) / (FREEDOM + best->square)));
    for (int at = 0; at < found; at++)
        for (int axis = 0; axis < 3; axis++) mean_m[axis] += weights[at] / total * best[at].moved_m[axis];
    float scale = larger((FREEDOM + best->square) / (FREEDOM + integers), 1);
    for (int i = 0; i < 3; i++) {
        estimate->offset_m[i] = joint.value[i] + mean_m[i];
        for (int j = 0; j < 3; j++) {
            float sum_m2 = 0;
            for (int k = 0; k < first; k++) sum_m2 += scale * joint.u[i][k] * joint.u[j][k] * joint.d[k];
            for (int at = 0; at < found; at++)
                sum_m2 += weights[at] / total * (best[at].moved_m[i] - mean_m[i]) * (best[at].moved_m[j] - mean_m[j]);
            estimate->covariance_m2[i][j] = sum_m2;
        }
    }
    estimate->is_fixed = weights[0] >= LEAST_ODDS * total && trace(estimate->covariance_m2) <= squared(FIXED_SIGMA_M);
    return best->square / integers;
}

/* One phase with a bias, such as half a cycle that is not flagged, spoils the fit of all. So where none fits, the
 * satellites are left out in turn, one an epoch, and the one without which the rest are fixed stays out. */
void ionocast_fix_integers(ionocast_position_t *engine, ionocast_estimate_t *estimate)
{
    ionocast_estimate_t without = *estimate;
    unsigned next = 0;

    if (try_integers(engine, 0, estimate) < 1 || estimate->is_fixed) return;
    if (engine->suspect && try_integers(engine, engine->suspect, &without) < 1 && without.is_fixed) {
        *estimate = without;
        return;
    }
    EACH_SIGHT(sight, engine) {
        unsigned satellite = sight->signal->satellite;
        if (may_be_whole(sight, 0) &&
            (!next || (uint16_t)(satellite - engine->suspect - 1) < (uint16_t)(next - engine->suspect - 1)))
            next = satellite;
    }
    engine->suspect = (uint16_t)next;
}
