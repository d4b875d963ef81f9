"""How disturbed the ionosphere is, learned from the filter's surprises. It scales the process noise."""

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.ionosphere.prior import Prior

LEVEL_MEMORY_MIN = 30.0  # short beside a sunrise, long beside a wave
PEAK_MEMORY_MIN = 24 * 60.0  # the day's peak counts through the night
LEAST_POWER = 0.1  # a satellite with no surprises so far may still meet a wave


def share_of_new(step_min: float, memory_min: float) -> float:
    """The weight of the newest value in a running mean that forgets exponentially."""
    return float(-np.expm1(-step_min / memory_min))


class Activity:
    """Powers are mean squared innovations in units of a quiet day's, for the sky and for each satellite."""

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        self.level = self.sky_power = prior.first_scale
        self.own_power = np.full(SATELLITE_SLOTS, self.sky_power)
        self.peak_level = 0.0
        """It follows the level up at once, and down only slowly."""

    def guess(self, vtec_tecu: float, sigma_tecu: float) -> None:
        """With no recent data, be wide enough for a rough level; but no wider, or the level would wander."""
        prior = self._prior
        apart_tecu = np.hypot(max(vtec_tecu - sum(layer.level_tecu for layer in prior.layers), 0), sigma_tecu)
        needed = float(apart_tecu) / prior.layers[0].level_sigma_tecu
        self.level = self.sky_power = max(prior.first_scale, needed)
        self.own_power[:] = self.sky_power

    def learn(self, sats: Ints, surprise: Floats, measured: Bools, step_min: float) -> None:
        """``surprise`` is (satellite, station): innovations over their size on a quiet day."""
        seen = measured.any(axis=1)
        if not seen.any():
            return
        power = np.sum(surprise**2, axis=1, where=measured)[seen] / measured.sum(axis=1)[seen]
        own = self.own_power[sats[seen]]
        own += (power - own) * share_of_new(step_min, self._prior.own_activity_min)
        # A geometric mean, so that one satellite behind a plasma bubble does not speak for the sky.
        typical = np.exp(np.mean(np.log(own + LEAST_POWER)))
        self.sky_power += (typical - self.sky_power) * share_of_new(step_min, self._prior.activity_min)
        self.own_power[sats[seen]] = own

    def follow_level(self, vtec_tecu: float, step_min: float) -> None:
        floor_tecu = self._prior.level_floor_tecu
        level = (max(vtec_tecu, 0) + floor_tecu) / (self._prior.quiet_vtec_tecu + floor_tecu)
        self.level += (level - self.level) * share_of_new(step_min, LEVEL_MEMORY_MIN)
        memory_min = LEVEL_MEMORY_MIN / 2 if level > self.peak_level else PEAK_MEMORY_MIN
        self.peak_level += (level - self.peak_level) * share_of_new(step_min, memory_min)

    def layer_scale(self) -> float:
        """Surprises are mostly small waves, so the slower parts grow only with the root of their size."""
        return float(self.level * self.sky_power**0.25)

    def wave_scale(self, sats: Ints) -> Floats:
        """The geometric mean of the satellite's own amplitude and the sky's."""
        return np.asarray(((self.own_power[sats] + LEAST_POWER) * self.sky_power) ** 0.25)

    def drift_scale(self, sats: Ints) -> Floats:
        return self.level * np.sqrt(self.wave_scale(sats))
