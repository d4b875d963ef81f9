"""Where arcs start.

Each verdict depends on a fixed number of the satellite's earlier rows and on nothing later. So a day is judged
as arrays, and a live chunk gets the same verdicts from a short history.
"""

from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints

WINDOW = 10
HISTORY_ROWS = 2 * WINDOW + 6
"""How far back a verdict can reach: the wide-lane window, the activity window, and the rates before that."""

QUIET_JUMP_TECU = 0.35
"""At 30 s. One cycle on both GPS carriers is 0.51 TECU, on L1 alone 1.81 and on L2 alone 2.32."""
ACTIVITY_FACTOR = 5.0
FIRST_STEP_TECU = 1.0
CLOCK_JUMP_CYCLES = 20.0


class Track(NamedTuple):
    """Rows in order of satellite, then time."""

    sat: Ints
    time_s: Floats
    longest_gap_s: Floats
    phase_tecu: Floats
    wide_lane_cycles: Floats
    phase_pair: Ints
    code_pair: Ints
    lock_lost: Bools


def arc_starts(track: Track) -> Bools:
    step_s = _step(track.time_s)
    new_pass = (_step(track.sat) != 0) | (step_s > track.longest_gap_s)
    broken = new_pass | track.lock_lost | (_step(track.phase_pair) != 0)
    step_s[new_pass] = np.nan
    age = _rows_since(new_pass)

    # The smaller miss of the last two rates, so that the row after a slip is not taken for another.
    rate_tecu_s = np.where(broken, np.nan, _step(track.phase_tecu) / step_s)
    miss_tecu = np.fmin.reduce(np.abs(_before(rate_tecu_s, age, 2) - rate_tecu_s)) * step_s
    stretch = np.maximum(step_s / 30, 1)
    activity_tecu = _second_largest(_before(miss_tecu / stretch, age, WINDOW))
    allowed_tecu = np.maximum(QUIET_JUMP_TECU, ACTIVITY_FACTOR * activity_tecu) * stretch
    jumped = miss_tecu > allowed_tecu
    jumped |= np.isnan(miss_tecu) & (np.abs(rate_tecu_s * step_s) > FIRST_STEP_TECU * stretch)

    return broken | jumped | _wide_lane_slips(track, broken, jumped, age, miss_tecu)


def _wide_lane_slips(track: Track, broken: Bools, jumped: Bools, age: Ints, miss_tecu: Floats) -> Bools:
    cycles = track.wide_lane_cycles
    step = np.abs(np.where(broken | (_step(track.code_pair) != 0), np.nan, _step(cycles)))
    step[_clock_jumps(track.time_s, step)] = np.nan
    earlier = _before(cycles, _rows_since(np.isnan(step) | jumped), WINDOW) - cycles
    count = np.isfinite(earlier).sum(axis=0)
    shift = np.abs(np.nansum(earlier, axis=0)) / np.maximum(count, 1)
    noise = _second_largest(_before(step, age, WINDOW))
    noise = np.where(age > WINDOW // 2, noise, np.maximum(noise, 1.0))
    moved = np.minimum(shift, step)
    # With calm phase, a step here is nearly always the code's own, and the rare slip leaves TEC as it was.
    return np.asarray(
        moved
        > np.where(miss_tecu > QUIET_JUMP_TECU, np.maximum(0.6, 2.5 * noise), np.maximum(1.6, 5 * noise))
    )


def _clock_jumps(time_s: Floats, step_cycles: Floats) -> Bools:
    """Some receivers step their clock in the code and not in the phase, for all satellites at once."""
    large = step_cycles > CLOCK_JUMP_CYCLES
    if not large.any():
        return large
    _, epoch = np.unique(time_s, return_inverse=True)
    jumping, judged = np.bincount(epoch, large), np.bincount(epoch, np.isfinite(step_cycles))
    return np.asarray((2 * jumping > judged)[epoch])


def _step(values: Floats | Ints) -> Floats:
    step = np.full(len(values), np.nan)
    step[1:] = values[1:] - values[:-1]
    return step


def _rows_since(start: Bools) -> Ints:
    row = np.arange(len(start))
    return row - np.maximum.accumulate(row * start)


def _before(values: Floats, age: Ints, count: int) -> Floats:
    """The ``count`` rows before each row, along the first axis; NaN for those beyond its ``age``."""
    padded = np.concatenate([np.full(count, np.nan), values])
    shifted = np.ndarray((count, len(values)), float, padded, 8 * (count - 1), (-8, 8))
    return np.where(np.arange(count)[:, None] < age, shifted, np.nan)


def _second_largest(window: Floats) -> Floats:
    """One slip in the window does not raise it. Zero where there are fewer than two values."""
    window = np.fmax(window, 0)
    return np.asarray(np.minimum(np.maximum.accumulate(window[:-1]), window[1:]).max(axis=0))
