"""Undoing a receiver's own smoothing of its code, so that the lag is not taken for a drift.

A code that is smoothed with its own carrier is short by twice what the ionosphere has gained within the
smoothing time (Hatch 1982). Each of several times is tried, and the one that predicts the code best is used.
"""

import numpy as np

from formats.gnss.constants import L1_M_PER_TECU
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.groups import group_sum, grown
from generator.quality.arcs import LONGEST_STEP_S, MULTIPATH, OFFSET, Latest
from generator.settings import STEP_S

_TIMES_S = np.r_[1e-6, np.geomspace(50, 600, 16)]  # the first stands for no smoothing
_MEMORY_S = 4 * 3600
_LARGEST_TECU = 6.0  # a larger change in a step is a spike, a slip or a step of the clock
_BETTER_CHI2, _BETTER_SHARE = 25.0, 0.05  # a raw code gains up to 2 % by its long tails
_ARC = np.dtype(
    [("arc", np.int64), ("time_s", float), ("phase_tecu", float), ("apart_tecu", float, 2),
     ("undone_tecu", float, 2), ("lag_tecu", float, len(_TIMES_S))]
)  # fmt: skip


class Unsmoother:
    def __init__(self) -> None:
        self._arcs = np.zeros((0, SATELLITE_SLOTS), _ARC)
        self._sums = np.zeros((0, 2, 1 + len(_TIMES_S)))
        """(station, combination): the number of changes, and for each time the squares that it leaves."""

    def undone(self, rows: Latest) -> Latest:
        stations = max(int(rows.station.max()) + 1, len(self._arcs))
        self._arcs, self._sums = grown(self._arcs, stations), grown(self._sums, stations)
        held = self._arcs[rows.station, rows.sat]
        step_s = rows.time_s - held["time_s"]
        goes_on = ((held["arc"] == rows.arc) & (step_s > 0) & (step_s <= LONGEST_STEP_S))[:, None]
        steps = np.clip(step_s, 1, LONGEST_STEP_S)[:, None] / _TIMES_S
        gained_tecu = 2 * (rows.phase_tecu - held["phase_tecu"])[:, None]
        lost_tecu = goes_on * -np.expm1(-steps) * (gained_tecu / steps - held["lag_tecu"])

        apart_tecu = np.column_stack([rows.multipath_m / L1_M_PER_TECU, rows.code_tecu - rows.phase_tecu])
        change_tecu = apart_tecu - held["apart_tecu"]
        known = goes_on & (np.abs(change_tecu) < _LARGEST_TECU)
        squares = (np.where(known, change_tecu, 0)[..., None] + lost_tecu[:, None]) ** 2
        sample = known[..., None] * np.concatenate([np.ones((len(known), 2, 1)), squares], axis=2)
        self._sums *= np.exp(-STEP_S / _MEMORY_S)
        self._sums += group_sum(rows.station, sample, stations)
        count, left = self._sums[..., 0], self._sums[..., 1:]
        gain = left[..., 0] - left.min(axis=2)
        smooths = gain > left.min(axis=2) * np.maximum(_BETTER_CHI2 / np.maximum(count, 1), _BETTER_SHARE)
        best = (left.argmin(axis=2) * smooths)[rows.station]

        held["undone_tecu"] = goes_on * held["undone_tecu"] + (best > 0) * np.take_along_axis(
            lost_tecu, best, 1
        )
        held["lag_tecu"] = goes_on * held["lag_tecu"] + lost_tecu
        held["arc"], held["time_s"], held["phase_tecu"] = rows.arc, rows.time_s, rows.phase_tecu
        held["apart_tecu"] = apart_tecu
        self._arcs[rows.station, rows.sat] = held
        return rows._replace(
            multipath_m=rows.multipath_m + L1_M_PER_TECU * held["undone_tecu"][:, MULTIPATH],
            code_tecu=rows.code_tecu + held["undone_tecu"][:, OFFSET],
        )
