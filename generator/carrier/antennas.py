"""What the stations' antennas add to their phases."""

from collections.abc import Sequence

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.antennas import ZENITH_STEP_DEG, ZENITHS_DEG, Calibration

_DELAY_FACTOR = 1 / ((154 / 120) ** 2 - 1)  # L1's delay for each metre by which L1's phase exceeds L2's


class PhaseCentres:
    def __init__(self, calibrations: Sequence[Calibration | None]) -> None:
        """By station."""
        self._any = any(calibrations)
        self._offset_m = np.zeros((len(calibrations), 2, 3))
        self._variation_m = np.zeros((len(calibrations), len(ZENITHS_DEG), 2))
        for station, each in enumerate(calibrations):
            if each:
                self._offset_m[station] = each.first.offset_enu_m, each.second.offset_enu_m
                self._variation_m[station].T[:] = each.first.variation_m, each.second.variation_m

    def added_m(self, station: Ints, azimuth_deg: Floats, elevation_deg: Floats) -> tuple[Floats, Floats]:
        """To the ionosphere-free phase, and to the delay that the two phases measure."""
        if not self._any:
            return np.zeros(1), np.zeros(1)
        azimuth_rad, elevation_rad = np.radians(azimuth_deg), np.radians(elevation_deg)
        level = np.cos(elevation_rad)
        towards = np.column_stack(
            [level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), np.sin(elevation_rad)]
        )
        node, share = np.divmod((90 - elevation_deg) / ZENITH_STEP_DEG, 1)
        above_m, below_m = (self._variation_m[station, node.astype(np.int64) + more] for more in (0, 1))
        variation_m = above_m + share[:, None] * (below_m - above_m)
        first_m, second_m = (variation_m - np.einsum("rfi,ri->rf", self._offset_m[station], towards)).T
        delay_m = _DELAY_FACTOR * (first_m - second_m)
        return first_m + delay_m, delay_m
