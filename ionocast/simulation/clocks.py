"""The satellites' clocks from second to second, which is what ages a carrier correction."""

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.satellites import GPS, SATELLITE_SLOTS, prn_of, system_of

# How far a clock is off when it is carried on for 30 s with its recent rate, as RMS. Real GPS clocks give a
# median of 7 to 11 mm and 27 mm RMS: half are recent rubidium clocks, and one in eight is a caesium clock.
_GPS_ERROR_M = np.array([0.007, 0.025, 0.007, 0.060, 0.007, 0.025, 0.007, 0.025])
_ERROR_M = np.array([np.nan, 0.040, 0.003, 0.004, 0.005])
_PERIODS_S = np.geomspace(8, 400, 10)  # slower changes are in the orbits' spline
_AGE_S, _RATE_SPAN_S = 30, 120


class ClockNoise:
    """White frequency noise as a sum of waves, so that any time can be asked for, in any order."""

    def __init__(self, sat: Ints, rng: np.random.Generator) -> None:
        spread, turns = rng.random((2, SATELLITE_SLOTS, len(_PERIODS_S)))[:, sat]
        self._rad_s = 2 * np.pi / (_PERIODS_S * (0.8 + 0.4 * spread))
        self._phase_rad = 2 * np.pi * turns
        shape = self._rad_s**-0.5
        past = (1 - np.exp(-1j * self._rad_s * _RATE_SPAN_S)) * _AGE_S / _RATE_SPAN_S
        missed = np.abs(np.exp(1j * self._rad_s * _AGE_S) - 1 - past) * shape
        system = system_of(sat)
        error_m = np.where(system == GPS, _GPS_ERROR_M[prn_of(sat) % len(_GPS_ERROR_M)], _ERROR_M[system])
        self._size_m = shape * (error_m / np.sqrt(np.sum(missed**2, axis=1) / 2))[:, None]

    def offset_m(self, since_s: Floats, index: Ints) -> Floats:
        """For each time, and the satellite at that place in ``sat``."""
        angle_rad = (self._phase_rad[index] + self._rad_s[index] * since_s[:, None]) % (2 * np.pi)
        return np.asarray(np.sum(self._size_m[index] * np.sin(angle_rad.astype(np.float32)), axis=1))
