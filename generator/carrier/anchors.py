"""Which stations are anchors."""

import numpy as np

from formats.arrays import Bools, Floats, Ints

LEAST_APART_KM = 5.0  # nearer stations see the same ionosphere, to within what a further anchor's age adds
_NEAR_KM = 10.0  # a difference in distance that matters as much as a doubling
_SKY_POWER = 3  # a station with a tenth fewer satellites must be a quarter nearer to the others
ERROR_M_PER_KM = 0.003  # what distance from an anchor adds to a fix
_OFF_M = 0.05  # users inherit an offset of the phase centre, and this one doubles their error
_BETTER, _PATIENCE_S = 0.6, 600
"""Every user must fix anew at a change of the first anchor. So another must be much better, for a while."""


class FirstAnchor:
    def __init__(self) -> None:
        self.station: int | None = None
        self._best_s = 0

    def choose(
        self, time_s: int, candidates: Bools, apart_km: Floats, satellites: Floats, off_m: Floats
    ) -> int:
        """The one that is central, has a full sky and agrees with the others. Arrays are by station."""
        cost = (apart_km[:, candidates].mean(axis=1) + _NEAR_KM) * (1 + (off_m / _OFF_M) ** 2)
        cost = np.where(candidates, cost / np.maximum(satellites, 1) ** _SKY_POWER, np.inf)
        best = int(cost.argmin())
        if self.station is not None and candidates[self.station]:
            if cost[best] >= _BETTER * cost[self.station]:
                self._best_s = time_s
            if time_s < self._best_s + _PATIENCE_S:
                return self.station
        self.station, self._best_s = best, time_s
        return best


def further_anchors(first: int, candidates: Bools, apart_km: Floats, most: int) -> Ints:
    """In order of worth: each brings users nearest to an anchor, if they are spread as the stations are."""
    chosen: list[int] = []
    nearest_km = apart_km[first, candidates]
    stations, between_km = np.flatnonzero(candidates), apart_km[np.ix_(candidates, candidates)]
    while len(chosen) < most and (nearest_km >= LEAST_APART_KM).any():
        left_km = np.minimum(between_km, nearest_km).sum(axis=1)
        best = int(np.where(nearest_km >= LEAST_APART_KM, left_km, np.inf).argmin())
        chosen.append(stations[best])
        nearest_km = np.minimum(nearest_km, between_km[best])
    return np.array(chosen, np.int64)
