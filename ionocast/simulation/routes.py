"""Where a rover goes."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline

from formats.arrays import Floats
from generator.geometry import EARTH_RADIUS_KM, lat_lon_deg, local_axes, to_ecef_m, to_geodetic

Route = Callable[[Floats], Floats]
"""From seconds since the rover was switched on to Earth-fixed positions."""

MOTIONS = ("stand", "walk", "drive")
_SPEED_M_S = {"stand": 0.0, "walk": 1.4, "drive": 14.0}
_BLOCK_M = {"stand": 0.0, "walk": 80.0, "drive": 400.0}
_HILLS_M = {"stand": 0.0, "walk": 1.0, "drive": 4.0}
_STOP_EVERY_S, _STOP_S, _BRAKING_S = 150.0, 15.0, 10.0


def east_of(place_m: Floats, distance_km: float) -> Floats:
    lat_deg, lon_deg, height_m = to_geodetic(place_m)
    (east, _, up), arc_rad = local_axes(lat_deg, lon_deg), distance_km / EARTH_RADIUS_KM
    return to_ecef_m(*lat_lon_deg(np.cos(arc_rad) * up + np.sin(arc_rad) * east), height_m)


def made_route(motion: str, start_m: Floats, span_s: float, rng: np.random.Generator) -> Route:
    """Round a loop with bends of both hands and gentle hills, with a stop every few minutes."""
    since_s = np.arange(-2, span_s + 3, 0.5)
    from_stop_s = np.abs((since_s + _STOP_EVERY_S / 2) % _STOP_EVERY_S - _STOP_EVERY_S / 2)
    pace = np.sin(np.pi / 2 * np.clip((from_stop_s - _STOP_S / 2) / _BRAKING_S, 0, 1)) ** 2
    turn_rad = np.cumsum(pace) * 0.5 * _SPEED_M_S[motion] / (_BLOCK_M[motion] or 1) / 1.15
    level_m = _BLOCK_M[motion] * (np.exp(1j * turn_rad) + 0.2 * np.exp(-3j * turn_rad) - 1.2)
    level_m *= np.exp(2j * np.pi * rng.random())
    local_m = np.column_stack([level_m.real, level_m.imag, _HILLS_M[motion] * np.sin(2 * turn_rad)])
    spline = make_interp_spline(since_s, local_m @ local_axes(*to_geodetic(start_m)[:2]))
    return lambda at_s: start_m + spline(at_s)


def given_route(time_s: Floats, ecef_m: Floats) -> Route:
    """Through every point at its own pace, without overshooting where the points are far apart."""
    curve = PchipInterpolator(time_s - time_s[0], ecef_m - ecef_m[0])
    return lambda at_s: ecef_m[0] + curve(at_s)
