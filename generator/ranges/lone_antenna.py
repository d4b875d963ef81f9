"""Whether a lone station's antenna has moved unmeasured by its carriers: slowly, or in a gap.

In a network the survey sees that. One station has only the satellites' errors to go by, which change slowly.
That tells a move to about a metre: enough to doubt the station, but not to correct it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats, Ints
from formats.gnss.satellites import GLONASS, SATELLITE_SLOTS, system_of
from generator.groups import group_median
from generator.quality import policy
from generator.ranges.fits import Fit, fitted
from generator.ranges.frame import Frame
from generator.ranges.offsets import POSITION
from generator.ranges.rays import BROADCAST_M, BROADCAST_S, Rays
from generator.settings import STEP_S

SETTLING_S = 300
"""After a gap the code is smoothed for this long before the verdict. Sigma does not wait."""
_SUSPECT = 0.6  # of a rule's limit: from here on sigma is widened more and more, with no verdict
_TOLD_APART_CHI2 = 4.0  # between "still moved" and "put back"
_WANDER_M2_S = 4e-5  # of a satellite's error and of the weather along its ray
_CHANGE_M, _RATE_M_S = (
    0.02,
    1e-4,
)  # the noise of a carrier's step, and the lasting rate of a satellite's error
_SAVED = "station", "unmeasured_m", "_move_in_doubt", "_before", "_before_s", "_frame_m", "_frame_m2"


class LoneAntenna:
    def __init__(self, station: int = -1) -> None:
        self.station = station
        """Its index in the survey; -1 while there are several."""
        self.unmeasured_m: Floats = np.zeros(3)
        """The moves that were found, and are not corrected."""
        self._move_in_doubt = False
        """There is a measured move, and since a gap it is not known whether the antenna is still there."""
        self._before = np.full((SATELLITE_SLOTS, 2), np.nan)
        """By satellite, at the last epoch before a gap: its error beyond the frame's, and its variance."""
        self._before_s, self._frame_m, self._frame_m2 = 0, np.zeros(3), 0.0
        self._settled_s: int | None = None
        self._sums = np.zeros((SATELLITE_SLOTS, 5))
        """By satellite, over the last hours: its direction, its carrier's changes, and the steps."""
        self._suspected_m = 0.0

    @property
    def is_settling(self) -> bool:
        return self._settled_s is not None

    def off_m(self, moved_m: Floats) -> float:
        """How far the antenna has been found to be, at worst, from where the corrections take it to be."""
        return float(np.linalg.norm(self.unmeasured_m) + self._move_in_doubt * np.linalg.norm(moved_m))

    def doubt_m(self, moved_m: Floats) -> float:
        """For a range's sigma. Over the sky, a range has about half of a move."""
        return max(self.off_m(moved_m), self._suspected_m) / 2

    def switch(self, sats: Ints, change_m: Floats) -> None:
        self._before[sats, 0] += change_m

    def lose_track(self, time_s: int) -> None:
        self._settled_s = time_s + SETTLING_S

    def follow_carriers(self, sat: Ints, towards: Floats, change_m: Floats) -> None:
        """One step's sound changes."""
        self._sums *= np.exp(-STEP_S / BROADCAST_S)
        if (quiet := system_of(sat) != GLONASS).any():
            both = np.column_stack([towards, change_m])[quiet]
            self._sums[sat[quiet]] += np.column_stack([both - both.mean(axis=0), np.ones(len(both))])

    def update(self, time_s: int, rays: Rays, frame: Frame, moved_m: Floats) -> bool:
        """From rays that allow for ``moved_m``. True if the antenna turns out to be back in its place."""
        self._suspected_m = 0.0
        self._judge_creep()
        if self._settled_s is not None and self._before_s:
            fit, settled = self._shift(time_s, rays), time_s >= self._settled_s
            if self._judge_shift(fit, moved_m, settled):
                return True
            if not settled:
                return False
        elif self._settled_s is not None:  # a state that knows of a move, and nothing of the satellites
            self._move_in_doubt = bool(moved_m.any())
        left_m, clock = rays.error_m - rays.design[:, POSITION] @ frame.offset_m, system_of(rays.sat)
        left_m -= group_median(clock, left_m, int(clock.max()) + 1)[clock]
        self._before[:] = np.nan
        self._before[rays.sat] = np.column_stack([left_m, rays.variance_m2])
        self._before_s, self._frame_m, self._frame_m2 = time_s, frame.offset_m.copy(), frame.sigma_m**2 / 3
        self._settled_s = None
        return False

    def _judge_creep(self) -> None:
        sums = self._sums[self._sums[:, -1] >= 1]
        steps = sums[:, -1]
        variance_m2 = _CHANGE_M**2 * steps + (_RATE_M_S * STEP_S * steps) ** 2
        if fit := fitted(sums[:, POSITION] / steps.max(initial=1), sums[:, 3], variance_m2, None):
            self._weigh(fit, policy.CREPT.limit, sure=True)

    def _shift(self, time_s: int, rays: Rays) -> Fit | None:
        gap_s, (before_m, before_m2) = abs(time_s - self._before_s), self._before[rays.sat].T
        kept = np.isfinite(before_m) * np.exp(-((gap_s / BROADCAST_S) ** 2))
        left_m = rays.error_m - rays.design[:, POSITION] @ self._frame_m - kept * np.nan_to_num(before_m)
        variance_m2 = rays.variance_m2 + kept * (np.nan_to_num(before_m2) + _WANDER_M2_S * gap_s)
        variance_m2 += (1 - kept**2) * (BROADCAST_M[system_of(rays.sat)] ** 2 + self._frame_m2)
        return fitted(rays.design[:, POSITION], left_m, variance_m2, system_of(rays.sat))

    def _judge_shift(self, fit: Fit | None, moved_m: Floats, settled: bool) -> bool:
        if (known_m := moved_m + self.unmeasured_m).any():
            stayed, back = (fit.sigmas_from(), fit.sigmas_from(-known_m)) if fit else (0, 0)
            if stayed**2 - back**2 > _TOLD_APART_CHI2 and back < policy.DISPLACED.limit and settled:
                return True
            if back**2 - stayed**2 < _TOLD_APART_CHI2:
                self._suspected_m = max(self._suspected_m, float(np.linalg.norm(known_m)))
                self._move_in_doubt |= settled and stayed < policy.DISPLACED.limit
        if fit:
            self._weigh(fit, policy.DISPLACED.limit, sure=settled)
        return False

    def _weigh(self, move: Fit, limit: float, *, sure: bool) -> None:
        if sure and move.sigmas_from() > limit:
            self.unmeasured_m, self._sums[:] = self.unmeasured_m + move.value, 0
            return
        share = np.clip((move.sigmas_from() / limit - _SUSPECT) / (1 - _SUSPECT), 0, 1)
        self._suspected_m = max(
            self._suspected_m, float(np.linalg.norm(self.unmeasured_m + share * move.value))
        )

    def state(self) -> dict[str, NDArray[Any]]:
        return {"lone_antenna_" + name.lstrip("_"): np.array(getattr(self, name)) for name in _SAVED}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        for name, fresh in zip(_SAVED, self.state().items(), strict=True):
            saved = state.get(*fresh).reshape(fresh[1].shape)
            setattr(self, name, saved.copy() if saved.ndim else saved.item())
