"""The shape of a station network: its centre, its size and points that sample it."""

import numpy as np

from formats.arrays import Floats, Ints
from generator.geometry import EARTH_RADIUS_KM, distance_km, lat_lon_deg, local_axes

GOLDEN_ANGLE_RAD = np.pi * (3 - np.sqrt(5))


def enclosing_circle(units: Floats) -> tuple[Floats, float]:
    """The centre and radius in km of very nearly the smallest circle around some points."""
    centre = units.mean(axis=0)
    for step in range(2, 200):  # ever shorter moves towards the farthest point converge on it
        centre = centre + (units[np.argmax(np.sum((units - centre) ** 2, axis=1))] - centre) / step
    centre = centre / np.linalg.norm(centre)
    return centre, float(distance_km(units, centre).max())


def spread_out(units: Floats, count: int) -> Ints:
    """Indices of up to ``count`` points: the most central, then each as far from those before as can be."""
    chosen = [int(np.argmax(units @ units.mean(axis=0)))]
    gap_km = distance_km(units, units[chosen[0]])
    for _ in range(min(count, len(units)) - 1):
        gap_km[chosen] = -1
        chosen.append(int(np.argmax(gap_km)))
        gap_km = np.minimum(gap_km, distance_km(units, units[chosen[-1]]))
    return np.array(chosen)


def sunflower(centre: Floats, radius_km: float, count: int, crowding: float = 0.5) -> Floats:
    """Unit vectors that fill a circle: evenly, or more densely in the middle as ``crowding`` nears 1."""
    index = np.arange(count)
    angle_rad = radius_km / EARTH_RADIUS_KM * ((index + 0.5) / (count - 0.5)) ** crowding
    return _around(centre, angle_rad, index * GOLDEN_ANGLE_RAD)


def ring(centre: Floats, radius_km: float, count: int) -> Floats:
    """Unit vectors on a circle, clockwise from north."""
    return _around(centre, np.full(count, radius_km / EARTH_RADIUS_KM), 2 * np.pi * np.arange(count) / count)


def _around(centre: Floats, angle_rad: Floats, bearing_rad: Floats) -> Floats:
    along = np.sin(angle_rad)
    local = np.stack([along * np.sin(bearing_rad), along * np.cos(bearing_rad), np.cos(angle_rad)], axis=-1)
    return np.asarray(local @ local_axes(*lat_lon_deg(centre)))
