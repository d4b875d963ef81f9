"""The smallest extent on the message's grid that covers a set of points or a circle."""

import math

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError
from formats.message.frames import EXTENT_STEP_DEG, Area, BasisKind
from generator.geometry import EARTH_RADIUS_KM, distance_km, lat_lon_deg, unit_vector


def _up(angle_deg: float) -> float:
    return math.ceil(angle_deg / EXTENT_STEP_DEG - 1e-9) * EXTENT_STEP_DEG + 0.0


def box_extent(south_deg: float, north_deg: float, west_deg: float, width_deg: float) -> tuple[float, ...]:
    """A trapezium's extent, rounded outwards."""
    south, west = min(max(-90.0, -_up(-south_deg)), 90 - EXTENT_STEP_DEG), -_up(-west_deg)
    north = min(90.0, max(_up(north_deg), south + EXTENT_STEP_DEG))
    width = min(360.0, max(_up(west_deg + width_deg) - west, EXTENT_STEP_DEG))
    return south + 0.0, north, (west + 180) % 360 - 180, width


def extent_of_circle(kind: BasisKind, area: Area, radius_deg: float) -> tuple[float, ...]:
    """Covers ``radius_deg`` around the area's centre. A trapezium over a pole takes every longitude."""
    if radius_deg > 90:
        raise IonocastError(f"the region is {2 * radius_deg:.0f} degrees across; at most a hemisphere fits")
    if kind is not BasisKind.TRAPEZIUM:
        return (max(_up(radius_deg), EXTENT_STEP_DEG),)
    half_width_deg = 180.0
    if abs(area.lat_deg) + radius_deg < 90:
        sine = math.sin(math.radians(radius_deg)) / math.cos(math.radians(area.lat_deg))
        half_width_deg = math.degrees(math.asin(sine))
    return box_extent(
        area.lat_deg - radius_deg,
        area.lat_deg + radius_deg,
        area.lon_deg - half_width_deg,
        2 * half_width_deg,
    )


def extent_of_points(kind: BasisKind, area: Area, unit: Floats, *, margin: float = 0.0) -> tuple[float, ...]:
    """Covers the points, made larger by the share ``margin``."""
    if kind is not BasisKind.TRAPEZIUM:
        furthest_km = distance_km(unit, unit_vector(area.lat_deg, area.lon_deg)).max()
        radius_deg = math.degrees(furthest_km / EARTH_RADIUS_KM)
        return extent_of_circle(kind, area, max(radius_deg, min(90.0, radius_deg * (1 + margin))))
    lat_deg, lon_deg = lat_lon_deg(unit)
    east_deg = (lon_deg - area.lon_deg + 180) % 360 - 180
    lat_pad_deg, lon_pad_deg = margin * np.ptp(lat_deg) / 2, margin * np.ptp(east_deg) / 2
    return box_extent(
        lat_deg.min() - lat_pad_deg,
        lat_deg.max() + lat_pad_deg,
        area.lon_deg + east_deg.min() - lon_pad_deg,
        np.ptp(east_deg) + 2 * lon_pad_deg,
    )
