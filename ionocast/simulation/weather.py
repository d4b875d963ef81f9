"""The troposphere's delay: not the standard one, and a little different at each place and time."""

import numpy as np

from formats.arrays import Floats
from generator.geometry import to_geodetic

_DRY_M, _DRY_SCALE_M = 2.305, 8400.0  # at 1013 hPa; the height in which the pressure falls by e
_PRESSURE_SHARE = 0.01  # a high or a low of 10 hPa
_WET_SCALE_M = 2200.0
_CELLS = 8
_HUMIDITY_SHARE = 0.12
_WIND_M_S = 10.0


class Weather:
    """One pressure for the region, and patches of humidity that drift across it."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._pressure = 1 + _PRESSURE_SHARE * rng.normal()
        self._humidity = rng.uniform(0.6, 1.4)
        length_m = np.geomspace(60e3, 3000e3, _CELLS)
        heading = rng.normal(size=(_CELLS, 3))
        self._wave_rad_m = 2 * np.pi * heading / (np.linalg.norm(heading, axis=1) * length_m)[:, None]
        self._wave_rad_s = 2 * np.pi * _WIND_M_S / length_m
        self._phase_rad = rng.uniform(0, 2 * np.pi, _CELLS)
        share = length_m ** (1 / 3)  # Kolmogorov's law
        self._share = share * _HUMIDITY_SHARE * np.sqrt(2 / np.sum(share**2))

    def delay_m(self, time_s: Floats, position_ecef_m: Floats, elevation_deg: Floats) -> Floats:
        lat_deg, _, height_m = to_geodetic(position_ecef_m)
        phase_rad = (
            self._phase_rad + position_ecef_m @ self._wave_rad_m.T - np.outer(time_s, self._wave_rad_s)
        )
        usual_wet_m = 0.05 + 0.27 * np.cos(np.radians(lat_deg)) ** 3
        wet_m = usual_wet_m * self._humidity * (1 + np.sin(phase_rad) @ self._share)
        dry_m = _DRY_M * self._pressure * np.exp(-height_m / _DRY_SCALE_M)
        wet_m *= np.exp(-height_m / _WET_SCALE_M)

        # Chao's mapping functions, which no part of the product assumes.
        sine, tangent = np.sin(np.radians(elevation_deg)), np.tan(np.radians(elevation_deg))
        dry_m = dry_m / (sine + 0.00143 / (tangent + 0.0445))
        return np.asarray(dry_m + wet_m / (sine + 0.00035 / (tangent + 0.017)))
