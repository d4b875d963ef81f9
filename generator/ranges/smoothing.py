"""Each station's code, smoothed by both its carriers, so that the ionosphere does not make it diverge.

The multipath combination is constant along an arc but for the code's noise (Hatch 1982; Hwang, McGraw and
Bader 1999). Its mean so far is taken for the constant, and what a row has beyond that is taken off its code.
"""

from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS, SYSTEMS, system_of
from generator.groups import LEAST_ROWS, group_median, group_sum, grown
from generator.quality.policy import RAY_BAN_S, SPIKE_SIGMAS
from generator.ranges.measuring import Measured

MEMORY_S = 7200.0
"""Of the mean. Code biases drift over hours, and a user's code has the drift too."""
MULTIPATH_S = 150.0
"""Code errors at a fixed antenna are alike for about this long."""
FIRST_NOISE_M = 0.3  # at the zenith, until a station's own is known
_FIRST_NOISE_ROWS, _NOISE_MEMORY_ROWS = 10, 3000  # what that guess is worth, and two hours of one system
_LEAST_NOISE_M = 0.05  # a receiver that smooths its own code shows less noise than it has
_NOISY_FACTOR, _LEAST_NOISY_ROWS = 9.0, 5
"""When most of a receiver's rays are three sigma off at once, its noise is learned anew."""
_CLOCK_STEP_M = 2.0  # more than the median of a few satellites' noise

_ARC = np.dtype([("arc", np.int64), *((name, float) for name in ("time_s", "mean_m", "weight_s", "age_s"))])


class Smoothed(NamedTuple):
    excess_m: Floats
    variance_m2: Floats
    age_s: Floats
    """Since the smoothing began."""


class Smoother:
    def __init__(self) -> None:
        self._arcs = np.zeros((0, SATELLITE_SLOTS), _ARC)
        self.noise_m2: Floats = np.zeros((0, len(SYSTEMS)))
        """(station, system): the variance of the code at the zenith, as learned."""
        self.noise_rows: Floats = np.zeros((0, len(SYSTEMS)))

    def make_room(self, stations: int) -> None:
        self._arcs = grown(self._arcs, stations)
        self.noise_m2 = grown(self.noise_m2, stations, FIRST_NOISE_M**2)
        self.noise_rows = grown(self.noise_rows, stations, _FIRST_NOISE_ROWS)

    def update(self, station: Ints, rows: Measured) -> Smoothed:
        held = self._arcs[station, rows.sat]
        group = station * len(SYSTEMS) + system_of(rows.sat)
        step_s = np.clip(rows.time_s - held["time_s"], 1, MULTIPATH_S)
        # After a ban, the mean from before it is not to be trusted.
        goes_on = (held["arc"] == rows.arc) & (rows.time_s < held["time_s"] + RAY_BAN_S)
        weight = _weight(rows.elevation_deg)
        noise_m2 = self.noise_m2.ravel()[group]

        surprise_m = np.where(goes_on, rows.multipath_m - held["mean_m"], 0)
        clock_m = self._follow_code_clock(group, surprise_m, goes_on)
        held["mean_m"] += clock_m
        surprise_m -= clock_m * goes_on
        spread = 1 / weight + MULTIPATH_S / np.maximum(held["weight_s"], MULTIPATH_S * weight)
        # A station whose noise has grown must learn that, so spikes count too, but only up to their limit.
        scaled_m2 = np.minimum(surprise_m**2 / spread, SPIKE_SIGMAS**2 * noise_m2)
        self._learn_noise(group[goes_on], scaled_m2[goes_on])
        goes_on &= ~rows.spiked

        past_s = np.where(goes_on, held["weight_s"] * np.exp(-step_s / MEMORY_S), 0)
        new_s = weight * np.where(goes_on, step_s, MULTIPATH_S / 2)  # the first row stands for its minute
        held["weight_s"] = past_s + new_s
        noise_m = np.where(goes_on, surprise_m, 0) * past_s / held["weight_s"]
        held["mean_m"] = rows.multipath_m - noise_m
        held["age_s"] = np.where(goes_on, held["age_s"] + step_s, 0)
        held["arc"] = np.where(rows.spiked, 0, rows.arc)  # a spike must not start the new mean
        held["time_s"] = rows.time_s
        self._arcs[station, rows.sat] = held
        variance_m2 = noise_m2 / np.maximum(held["weight_s"] / MULTIPATH_S, weight)
        return Smoothed(rows.excess_m - noise_m, variance_m2, held["age_s"])

    def restart(self, station: Ints, sat: Ints) -> None:
        """For arcs that are found to have slipped."""
        self._arcs["arc"][station, sat] = 0

    def _follow_code_clock(self, group: Ints, surprise_m: Floats, goes_on: Bools) -> Floats:
        """Some receivers step their clock in the code alone, by a millisecond. That is no noise."""
        if np.abs(surprise_m).max() < _CLOCK_STEP_M:
            return np.zeros(len(group))
        groups = self.noise_m2.size
        common_m = group_median(group[goes_on], surprise_m[goes_on], groups)
        shared = np.bincount(group[goes_on], minlength=groups) >= LEAST_ROWS
        return np.asarray(np.where(shared & (np.abs(common_m) > _CLOCK_STEP_M), common_m, 0)[group])

    def _learn_noise(self, group: Ints, sample_m2: Floats) -> None:
        shape = self.noise_m2.shape
        count = np.bincount(group, minlength=self.noise_m2.size).reshape(shape)
        total_m2 = group_sum(group, sample_m2, self.noise_m2.size).reshape(shape)
        typical_m2 = group_median(group, sample_m2, self.noise_m2.size).reshape(shape)
        turned_noisy = (count >= _LEAST_NOISY_ROWS) & (typical_m2 > _NOISY_FACTOR * self.noise_m2)
        self.noise_rows[turned_noisy] = _FIRST_NOISE_ROWS
        self.noise_rows = np.minimum(self.noise_rows + count, _NOISE_MEMORY_ROWS)
        self.noise_m2 += (total_m2 - count * self.noise_m2) / self.noise_rows
        np.maximum(self.noise_m2, _LEAST_NOISE_M**2, out=self.noise_m2)


def _weight(elevation_deg: Floats) -> Floats:
    """One over the code's variance, against the zenith's: it is 3.4 times as noisy at 10 degrees."""
    return np.asarray((0.5 + 0.5 / np.sin(np.radians(elevation_deg))) ** -2)
