"""One step's rays, once the code is smoothed and the ionosphere is taken out."""

from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SYSTEMS, system_of
from generator.groups import LEAST_ROWS, group_median

BROADCAST_M = np.array([0.9, 3.0, 0.7, 1.5, 1.2])
"""By system: a healthy satellite's error with broadcast data alone, the open code's bias included."""
BROADCAST_S = 7200.0
"""It lasts about this long."""


class Rays(NamedTuple):
    station: Ints
    sat: Ints
    design: Floats
    error_m: Floats
    """Smoothed code less the range model and the ionosphere."""
    variance_m2: Floats
    age_s: Floats
    """Of the smoothing."""

    def rows(self, which: Bools) -> "Rays":
        return Rays._make(column[which] for column in self)

    @property
    def clock(self) -> Ints:
        """A station has a clock for each system."""
        return self.station * len(SYSTEMS) + system_of(self.sat)

    def left_m(self, offset_m: Floats) -> Floats:
        """The errors less what each station's offsets explain."""
        return np.asarray(self.error_m - np.einsum("ij,ij->i", self.design, offset_m[self.station]))

    def off_m(self, offset_m: Floats) -> Floats:
        """The size of ``left_m`` less its clock; 0 where that cannot be told."""
        clock, left_m = self.clock, self.left_m(offset_m)
        left_m -= group_median(clock, left_m, int(clock.max()) + 1)[clock]
        return np.where(np.bincount(clock)[clock] >= LEAST_ROWS, np.abs(left_m), 0)

    def spare(self, stations: int) -> Ints:
        """By station: its rays beyond those that its clocks and its position take."""
        clocks = np.bincount(np.unique(self.clock) // len(SYSTEMS), minlength=stations)
        return np.asarray(np.bincount(self.station, minlength=stations) - clocks - 3)
