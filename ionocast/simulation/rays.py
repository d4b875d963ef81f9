"""Signals from the satellites to an antenna, before any receiver's noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.constants import LIGHT_M_S
from generator.geometry import LookAngles, local_axes, look_angles, to_geodetic
from generator.orbits.kepler import EARTH_RATE_RAD_S
from ionocast.simulation.ionosphere import Ionosphere
from ionocast.simulation.sky import Sky
from ionocast.simulation.weather import Weather

MASK_DEG = 3.0
_TRAVEL_S = 0.09


class SimulatedRays(NamedTuple):
    """A row for each satellite in view at each epoch."""

    time_s: Floats
    place: Ints
    """The satellite's, in the sky's ``sat``."""
    azimuth_deg: Floats
    elevation_deg: Floats
    range_m: Floats
    """With both clocks and the troposphere."""
    rate_m_s: Floats
    stec_tecu: Floats

    @property
    def look(self) -> LookAngles:
        return LookAngles(self.azimuth_deg, self.elevation_deg)


@dataclass(frozen=True)
class World:
    """What all receivers of one run share."""

    sky: Sky
    ionosphere: Ionosphere
    weather: Weather

    def trace(self, epochs_s: Floats, states_m: Floats, rates_m_s: Floats) -> tuple[Bools, SimulatedRays]:
        """From a receiver's place and clock at each of its time tags, (epochs, 4), and their rates.

        Also gives which satellites are in view, as (epochs, satellites).
        """
        sent_m, sent_m_s = self.sky.states(epochs_s, _TRAVEL_S)
        toward = sent_m[..., :3] - states_m[:, None, :3]
        toward /= np.linalg.norm(toward, axis=-1, keepdims=True)
        up = local_axes(*to_geodetic(states_m[:, :3])[:2])[:, 2]
        visible = np.einsum("esi,ei->es", toward, up) > np.sin(np.radians(MASK_DEG))
        epoch, place = np.nonzero(visible)
        time_s, antenna_m, clock_m = epochs_s[epoch], states_m[epoch, :3], states_m[epoch, 3]

        satellite_m, range_m = _path(sent_m[visible], sent_m_s[visible], antenna_m, clock_m)
        look = look_angles(antenna_m, satellite_m)
        range_m += clock_m - self.sky.clock_noise_m(time_s, place)
        range_m += self.weather.delay_m(time_s, antenna_m, look.elevation_deg)
        apart_m_s = sent_m_s[visible] - rates_m_s[epoch]
        rate_m_s = np.sum(toward[visible] * apart_m_s[:, :3], axis=1) - apart_m_s[:, 3]
        stec_tecu = self.ionosphere.slant_tecu(time_s, antenna_m, satellite_m)
        return visible, SimulatedRays(time_s, place, *look, range_m, rate_m_s, stec_tecu)


def _path(sent_m: Floats, sent_m_s: Floats, antenna_m: Floats, clock_m: Floats) -> tuple[Floats, Floats]:
    """Where each signal was sent, in the frame of its arrival; its path less the satellite's clock."""
    path_m = np.full(len(sent_m), _TRAVEL_S * LIGHT_M_S)
    for _ in range(3):
        x_m, y_m, z_m, ahead_m = (sent_m + sent_m_s * (_TRAVEL_S - (path_m + clock_m) / LIGHT_M_S)[:, None]).T
        turn_rad = EARTH_RATE_RAD_S * path_m / LIGHT_M_S
        satellite_m = np.column_stack([x_m + turn_rad * y_m, y_m - turn_rad * x_m, z_m])
        path_m = np.linalg.norm(satellite_m - antenna_m, axis=1)
    return satellite_m, path_m - ahead_m
