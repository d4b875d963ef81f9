"""The terms of a pseudorange beside the ionosphere: the satellite's place and clock, and the troposphere."""

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.constants import LIGHT_M_S
from generator.orbits import SatelliteStates
from generator.orbits.broadcast import Broadcast
from generator.orbits.kepler import EARTH_RATE_RAD_S

# The troposphere that range corrections assume, from SPEC.md: each part's delay at sea level, and its top.
DRY_M, DRY_TOP_M = 2.305, 42_400.0
WET_M, WET_TOP_M = 0.1, 11_000.0


def sent_states(broadcast: Broadcast, record: Ints, time_s: Floats, range_m: Floats) -> SatelliteStates:
    """The satellites as their signals left. A tag less its own range is free of the receiver's clock."""
    by_its_clock_s = time_s - range_m / LIGHT_M_S
    return broadcast.states(record, by_its_clock_s - broadcast.clock_s(record, by_its_clock_s))


def on_arrival_m(sent_m: Floats, receiver_m: Floats) -> Floats:
    """A satellite's position in the frame of the moment when its signal arrives: the Earth has turned."""
    turn_rad = EARTH_RATE_RAD_S * np.linalg.norm(sent_m - receiver_m, axis=1) / LIGHT_M_S
    x_m, y_m, z_m = sent_m.T
    return np.column_stack([x_m + turn_rad * y_m, y_m - turn_rad * x_m, z_m])


def troposphere_mapping(elevation_deg: Floats) -> Floats:
    """Black and Eisner's slant-to-zenith factor: 1 at the zenith, and 5.6 at 10 degrees."""
    return np.asarray(1.001 / np.sqrt(0.002001 + np.sin(np.radians(elevation_deg)) ** 2))


def share_above(height_m: Floats, top_m: float) -> Floats:
    """The share of a zenith delay that lies above a height, for Hopfield's quartic profile."""
    return np.asarray(np.maximum(1 - height_m / top_m, 0) ** 5)


def troposphere_m(lat_deg: Floats, height_m: Floats, elevation_deg: Floats) -> Floats:
    """Saastamoinen's delay in a standard atmosphere at 70 % humidity, for users without range corrections."""
    height_m = np.clip(height_m, -500, 40_000)
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    temperature_k = np.maximum(288.15 - 6.5e-3 * height_m, 216.65)
    vapour_hpa = 0.7 * 6.108 * np.exp((17.15 * temperature_k - 4684) / (temperature_k - 38.45))
    gravity = 1 - 0.00266 * np.cos(2 * np.radians(lat_deg)) - 2.8e-7 * height_m
    zenith_m = 0.0022768 * pressure_hpa / gravity + 0.002277 * (1255 / temperature_k + 0.05) * vapour_hpa
    return np.asarray(zenith_m * troposphere_mapping(elevation_deg))
