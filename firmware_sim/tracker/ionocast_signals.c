/* An epoch's signals, whichever protocol gave them: the best of each satellite, its slips, and Doppler's sign. */
#include <math.h>

#include "ionocast_module_private.h"

#define UBX_LONGEST_LOCK_MS 64500u /* where its counter stops */
#define UBX_LOCK_SLACK_MS 50u      /* it counts in steps of up to 20 ms */
#define MSM_SATURATION_MS 30000u   /* some receivers stop counting at about a minute */
#define MOST_DOPPLER_VOTES 64
#define CLEAR_RATE_M_S 100.0f      /* a range that changes faster shows its sign, through clock drift and rounding */

enum { UNBROKEN, BROKEN, GREW_TOO_LITTLE };

static uint32_t lesser(uint32_t one, uint32_t other)
{
    return one < other ? one : other;
}

double ionocast_cycles_per_m(uint16_t satellite)
{
    return SYSTEM_OF(satellite) == IONOCAST_BEIDOU ? 1561.098e6 / LIGHT_M_S : 1575.42e6 / LIGHT_M_S;
}

ionocast_signal_t *ionocast_add_signal(ionocast_module_t *module, uint16_t satellite, const ionocast_lock_t *lock)
{
    int at = 0;

    while (at < module->count && module->signals[at].satellite != satellite) {
        at++;
    }
    if (at == IONOCAST_TRACKED || (at < module->count && module->locks[at].merit >= lock->merit)) {
        return 0;
    }
    module->count += at == module->count;
    module->locks[at] = *lock;
    module->signals[at].satellite = satellite;
    module->signals[at].lock_lost = UNBROKEN;
    return &module->signals[at];
}

static uint32_t elapsed_ms(const ionocast_followed_t *followed, uint32_t week_ms)
{
    return (week_ms + WEEK_MS - followed->week_ms) % WEEK_MS;
}

/* The satellite's own place; else a free one; else the one that has gone unused for longest. */
static ionocast_followed_t *followed_for(ionocast_module_t *module, uint16_t satellite, uint32_t week_ms)
{
    ionocast_followed_t *each, *oldest = module->followed, *end = module->followed + IONOCAST_TRACKED;

    for (each = module->followed; each < end; each++) {
        if (each->satellite == satellite || !each->satellite) {
            return each;
        }
    }
    for (each = module->followed; each < end; each++) {
        if (elapsed_ms(each, week_ms) > elapsed_ms(oldest, week_ms)) {
            oldest = each;
        }
    }
    return oldest;
}

static uint8_t ubx_slip(const ionocast_lock_t *lock, uint32_t held_ms, uint32_t passed_ms)
{
    return !lock->least_ms || lock->least_ms + UBX_LOCK_SLACK_MS < lesser(held_ms + passed_ms, UBX_LONGEST_LOCK_MS);
}

/* A lock time that grew too little also shows a loss. But some encoders count seconds as milliseconds, so that holds
 * only once a young lock has been seen to keep pace. */
static uint8_t msm_slip(ionocast_module_t *module, const ionocast_lock_t *lock, uint32_t held_ms, uint32_t passed_ms)
{
    int is_slow = lock->most_ms <= lesser(held_ms, MSM_SATURATION_MS) + passed_ms - lesser(passed_ms / 2, 1000);

    if (!is_slow && held_ms < lesser(2 * passed_ms, MSM_SATURATION_MS)) {
        module->keeps_pace = 1;
    }
    if (lock->most_ms <= held_ms || (!lock->least_ms && !held_ms)) {
        return BROKEN;
    }
    return is_slow ? GREW_TOO_LITTLE : UNBROKEN;
}

/* Some u-blox firmware writes MSM's range rate with the wrong sign. The change of the range tells. */
static void vote_on_doppler(ionocast_module_t *module, const ionocast_signal_t *signal, float change_m_s)
{
    float rate_m_s = -signal->doppler_hz / (float)ionocast_cycles_per_m(signal->satellite);
    float slack_m_s = fabsf(rate_m_s) / 4;

    if (fabsf(rate_m_s) > CLEAR_RATE_M_S) {
        if (fabsf(change_m_s - rate_m_s) < slack_m_s && module->doppler_votes < MOST_DOPPLER_VOTES) {
            module->doppler_votes++;
        } else if (fabsf(change_m_s + rate_m_s) < slack_m_s && module->doppler_votes > -MOST_DOPPLER_VOTES) {
            module->doppler_votes--;
        }
    }
}

static void follow(ionocast_module_t *module, ionocast_signal_t *signal, const ionocast_lock_t *lock, uint32_t week_ms)
{
    ionocast_followed_t *followed = followed_for(module, signal->satellite, week_ms);
    uint32_t passed_ms = elapsed_ms(followed, week_ms);

    if (followed->satellite != signal->satellite) {
        signal->lock_lost = followed->satellite != 0; /* it may have had a place before, and lost it */
    } else if (lock->tracking & TRACKING_UBX) {
        signal->lock_lost = ubx_slip(lock, followed->lock_ms, passed_ms);
    } else {
        signal->lock_lost = msm_slip(module, lock, followed->lock_ms, passed_ms);
        if (passed_ms) {
            vote_on_doppler(module, signal, ((float)signal->range_m - followed->range_m) * 1000 / (float)passed_ms);
        }
    }
    if (followed->satellite && followed->tracking != lock->tracking) {
        signal->lock_lost = BROKEN;
    }
    followed->satellite = signal->satellite;
    followed->week_ms = week_ms;
    followed->lock_ms = lock->least_ms;
    followed->tracking = lock->tracking;
    followed->range_m = (float)signal->range_m;
}

void ionocast_close_epoch(ionocast_module_t *module, uint32_t week_ms)
{
    int at;

    for (at = 0; at < module->count; at++) {
        if (!isnan(module->signals[at].phase_cycles)) {
            follow(module, &module->signals[at], &module->locks[at], week_ms);
        }
    }
    for (at = 0; at < module->count; at++) {
        ionocast_signal_t *signal = &module->signals[at];

        if (signal->lock_lost == GREW_TOO_LITTLE) {
            signal->lock_lost = module->keeps_pace;
        }
        if (module->doppler_votes < 0 && !(module->locks[at].tracking & TRACKING_UBX)) {
            signal->doppler_hz = -signal->doppler_hz;
        }
    }
    module->is_open = 0;
    module->closed_week_ms = week_ms;
}
