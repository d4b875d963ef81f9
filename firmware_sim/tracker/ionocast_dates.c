/* The date. RXM-RAWX states it; an MSM has only a time of week, so the ephemerides vote on the week. */
#include "ionocast_module_private.h"

#define HOUR_S INT32_C(3600)
#define NEAR_S (6 * HOUR_S) /* an ephemeris that is on the air is dated within this of now */
#define MOST_VOTES 8        /* so few that a wrong start is soon put right */

int32_t ionocast_apart(uint32_t later, uint32_t earlier, int32_t period)
{
    int32_t apart = (int32_t)(later % (uint32_t)period) - (int32_t)(earlier % (uint32_t)period);

    return apart > period / 2 ? apart - period : apart < -period / 2 ? apart + period : apart;
}

static uint32_t nearest_s(uint32_t time_s, int32_t period_s, uint32_t near_s)
{
    return near_s + (uint32_t)ionocast_apart(time_s, near_s, period_s);
}

static uint32_t distance_s(uint32_t one_s, uint32_t other_s)
{
    return one_s > other_s ? one_s - other_s : other_s - one_s;
}

uint32_t ionocast_follow_date(ionocast_module_t *module, uint32_t week_ms)
{
    uint32_t time_s;

    if (!module->near_s) {
        return 0;
    }
    /* One wild stamp does not move the time that the next is taken to be near. */
    time_s = nearest_s(week_ms / 1000, WEEK_S, module->near_s);
    if (distance_s(time_s, module->last_s) < HOUR_S) {
        module->near_s = time_s;
    }
    return module->last_s = time_s;
}

void ionocast_vote_date(ionocast_module_t *module, uint32_t stated_s, int era_is_known)
{
    uint32_t week_s = module->week_ms / 1000, voted_s;
    int32_t ahead_s = ionocast_apart(stated_s, week_s, WEEK_S);
    int is_doubtful;

    if (!module->has_week_ms || module->rawx_s || ahead_s > NEAR_S || ahead_s < -NEAR_S) {
        return;
    }
    if (!era_is_known) {
        stated_s = nearest_s(stated_s, ERA_S, module->near_s ? module->near_s : (IONOCAST_FIRST_WEEK + 512u) * WEEK_S);
    }
    /* Satellites state the week of sending: on Saturday night GPS sends Sunday's ephemeris under Saturday's week, and
     * after midnight Galileo does the reverse. But some receivers write the ephemeris's own week.
     * So a vote from across the week's end counts only while there is no other. */
    voted_s = stated_s - (uint32_t)ahead_s;
    is_doubtful = voted_s / WEEK_S != stated_s / WEEK_S;
    if (is_doubtful && ahead_s > 0) {
        voted_s += WEEK_S;
    } else if (is_doubtful && era_is_known) {
        voted_s -= WEEK_S;
    }

    if (!module->near_s) {
        module->near_s = module->last_s = voted_s;
        module->date_votes = (uint8_t)!is_doubtful;
    } else if (is_doubtful) {
        return;
    } else if (distance_s(voted_s, module->near_s) < WEEK_S / 2) {
        module->date_votes = (uint8_t)(module->date_votes + (module->date_votes < MOST_VOTES));
    } else if (module->date_votes && distance_s(nearest_s(voted_s, ERA_S, module->near_s), module->near_s) > NEAR_S) {
        module->date_votes--;
    } else { /* outvoted, or only the era was a wrong guess */
        module->near_s = module->last_s = voted_s;
        module->date_votes = module->is_redated = 1;
    }
}

uint32_t ionocast_dated_s(const ionocast_module_t *module, uint32_t stated_s, int era_is_known)
{
    uint32_t time_s = era_is_known ? stated_s : nearest_s(stated_s, ERA_S, module->near_s);
    int32_t from_weeks_end_s = ionocast_apart(time_s, 0, WEEK_S);

    if (from_weeks_end_s > -NEAR_S && from_weeks_end_s < NEAR_S
        && distance_s(distance_s(time_s, module->near_s), WEEK_S) < NEAR_S) {
        return nearest_s(time_s, WEEK_S, module->near_s);
    }
    return time_s;
}
