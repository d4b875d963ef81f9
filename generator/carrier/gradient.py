"""How much the ionosphere differs between an anchor and a user, beyond the stream's model.

A ray sweeps through the ionosphere, and waves pass through the ray. So the rate at which one station's
delays change tells the slopes. With R the RMS of that rate and W the RMS of what its trend leaves, both
vertical and in mm/s, the gradient in mm/km is sqrt(0.15^2 + (1.1 R)^2 + (2.5 W)^2). The factors are fitted to
pairs of real stations 9 to 95 km apart. A network's model leaves as much as one station's.
"""

import math

import numpy as np

from formats.gnss.satellites import SATELLITE_SLOTS
from generator.carrier.phases import PhaseRows, Phases

_QUIET_MM_PER_KM, _RATE_S_KM, _WAVE_S_KM = 0.15, 1.1, 2.5
_EQUATOR_FACTOR, _EQUATOR_DEG = 0.8, 20.0  # the anomaly's slopes move too slowly to show in the rate
_LOWEST_DEG = 15.0
_SHELL = 6371 / (6371 + 350)
_TREND_STEPS, _FORGET_S = 20, 300
_FALL_STEPS, _RISE_STEPS = 40, 10  # a storm must show within minutes
_FIRST_MM_S, _FIRST_STEPS = (0.6, 0.2), 2  # a usual day near solar maximum


class Gradients:
    def __init__(self) -> None:
        self._trend_m_s, self._steps, self._seen_s = np.zeros((3, SATELLITE_SLOTS))
        self._mm2_km2, self._samples = _structure_mm2_km2(*np.square(_FIRST_MM_S)), _FIRST_STEPS
        self._recent_mm2_km2 = self._mm2_km2

    def update(self, time_s: int, rows: PhaseRows, phases: Phases, first: int) -> None:
        own = np.flatnonzero((rows.station == first) & phases.steady & (rows.elevation_deg >= _LOWEST_DEG))
        sats, rate_m_s = rows.sat[own], phases.delay_m_s[own]
        steps = self._steps[sats] * (self._seen_s[sats] > time_s - _FORGET_S)
        wave_m_s = rate_m_s - self._trend_m_s[sats]
        self._trend_m_s[sats] += wave_m_s / np.minimum(steps + 1, _TREND_STEPS)
        self._steps[sats], self._seen_s[sats] = steps + 1, time_s
        if count := np.count_nonzero(steps):
            weight = (
                1e6 * (steps > 0) / count * (1 - (_SHELL * np.cos(np.radians(rows.elevation_deg[own]))) ** 2)
            )
            sample = _structure_mm2_km2(float(weight @ rate_m_s**2), float(weight @ wave_m_s**2))
            self._samples += 1
            self._mm2_km2 += (sample - self._mm2_km2) / min(self._samples, _FALL_STEPS)
            self._recent_mm2_km2 += (sample - self._recent_mm2_km2) / min(self._samples, _RISE_STEPS)

    def mm_per_km(self, lat_deg: float) -> float:
        """The sigma of the vertical delay on L1, for each kilometre from an anchor."""
        equator = 1 + _EQUATOR_FACTOR * math.exp(-((lat_deg / _EQUATOR_DEG) ** 2))
        return equator * math.sqrt(_QUIET_MM_PER_KM**2 + max(self._mm2_km2, self._recent_mm2_km2))


def _structure_mm2_km2(rate_mm2_s2: float, wave_mm2_s2: float) -> float:
    return float(_RATE_S_KM**2 * rate_mm2_s2 + _WAVE_S_KM**2 * wave_mm2_s2)
