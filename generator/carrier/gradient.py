"""How much the ionosphere differs between an anchor and a user, beyond the stream's model.

What the model leaves is mostly travelling waves. One station sees them pass, so the rate at which its delays
change, beyond their slow trend, tells their slope.
"""

import math

import numpy as np

from formats.gnss.satellites import SATELLITE_SLOTS
from generator.carrier.phases import PhaseRows, Phases

_LOWEST_DEG = 15.0
_TREND_STEPS, _ACTIVITY_STEPS = 20, 40
QUIET_MM_PER_KM = 0.4
WAVE_KM_S = 0.08
_FIRST_M_S, _FIRST_STEPS = 2e-4, 4


class Gradients:
    def __init__(self) -> None:
        self._trend_m_s, self._steps = np.zeros((2, SATELLITE_SLOTS))
        self._seen_s = np.zeros(SATELLITE_SLOTS)
        self._waves_m2_s2, self._waves_steps = _FIRST_M_S**2, _FIRST_STEPS

    def update(self, time_s: int, rows: PhaseRows, phases: Phases, first: int) -> None:
        own = np.flatnonzero((rows.station == first) & phases.steady & (rows.elevation_deg >= _LOWEST_DEG))
        sats, rate_m_s = rows.sat[own], phases.delay_m_s[own]
        steps = np.where(self._seen_s[sats] > time_s - 300, self._steps[sats], 0)
        wave_m_s = rate_m_s - self._trend_m_s[sats]
        self._trend_m_s[sats] += wave_m_s / np.minimum(steps + 1, _TREND_STEPS)
        self._steps[sats], self._seen_s[sats] = steps + 1, time_s
        if (known := steps > 0).any():
            obliquity = 1 / np.sqrt(1 - (0.948 * np.cos(np.radians(rows.elevation_deg[own]))) ** 2)
            self._waves_steps = min(self._waves_steps + 1, _ACTIVITY_STEPS)
            sample_m2_s2 = float(np.mean((wave_m_s / obliquity)[known] ** 2))
            self._waves_m2_s2 += (sample_m2_s2 - self._waves_m2_s2) / self._waves_steps

    def mm_per_km(self) -> float:
        return math.hypot(QUIET_MM_PER_KM, 1000 * math.sqrt(self._waves_m2_s2) / WAVE_KM_S)
