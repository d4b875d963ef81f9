"""Finding stations that should not be believed: bursts of slips, and code bias jumps."""

import numpy as np

from formats.arrays import Bools, Floats
from formats.gnss.satellites import system_of
from generator.ionosphere.activity import share_of_new
from generator.ionosphere.measurements import masked_median
from generator.ionosphere.tracks import Epoch
from generator.quality import policy

SLIP_MEMORY_MIN = 6.0
CALM_SHARE = 0.03  # a burst ends below it
BROKEN_SHARE = 0.3  # near the most that the share can reach


def follow_slip_share(share: Floats, epoch: Epoch, slipped: Bools, step_min: float) -> Floats:
    """For each station, the recent share of its high satellites that slip in a step."""
    watched = epoch.followed & (epoch.now["elevation_deg"] > policy.NOTED_DEG)
    broken = watched & (slipped | ~epoch.continued)
    # One outage breaks every arc at once, and does no harm; only repeated breaks should add up to a burst.
    latest = np.minimum(broken.sum(axis=0) / np.maximum(watched.sum(axis=0), 1), 0.4)
    return np.asarray(share + (latest - share) * share_of_new(step_min, SLIP_MEMORY_MIN))


def in_burst(share: Floats, was_in_burst: Bools, heard: Bools) -> Bools:
    """Scintillation makes every station slip, and then none is worse than the rest."""
    if not heard.any():
        return was_in_burst
    usual = np.percentile(share[heard], 25, method="lower")
    limit = np.where(was_in_burst, CALM_SHARE, policy.SLIP_BURST.limit)
    return np.asarray(share > np.maximum(limit, 4 * usual))


def bias_jump_tecu(epoch: Epoch) -> Floats:
    """For each station, a step in code less phase that a whole system shares; 0 where there is none."""
    track = epoch.now
    valid = epoch.has_code & (track["settled_count"] >= 4)
    valid &= track["elevation_deg"] > policy.NOTED_DEG
    step_tecu = track.offset_tecu() - track["settled_sum_tecu"] / np.maximum(track["settled_count"], 1)
    jump_tecu = np.zeros(valid.shape[1])
    for system in np.unique(system_of(epoch.sats)):
        of_system = valid & (system_of(epoch.sats) == system)[:, None]
        common_tecu = masked_median(step_tecu, of_system, 0)
        spread_tecu = masked_median(np.abs(step_tecu - common_tecu), of_system, 0)
        jumped = np.abs(common_tecu) > policy.BIAS_JUMP.limit + 3 * spread_tecu
        jump_tecu = np.where(jumped & (of_system.sum(axis=0) >= 4), common_tecu, jump_tecu)[0]
    return jump_tecu
