"""The rays from a place to its satellites: from orbits, or from the whole degrees that a module reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from firmware_sim.engine import Rays, make_rays
from formats.arrays import Floats, Ints
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.satellites import GPS, system_of
from formats.nmea import Direction, Place
from generator.geometry import look_angles, to_ecef_m
from generator.orbits import Orbits
from generator.orbits.broadcast import Broadcast
from generator.range_model import on_arrival_m

_USUAL_RANGE_M = 22e6
_LOWEST_REPORTED_DEG = 10  # lower down, half a degree is over 0.6 m of troposphere
_LONGEST_GAP_S = 30
_USUAL_PERIOD_S, _SLOW_PERIOD_S = 150, 400
"""The time that a satellite usually takes to rise or set by a degree; and that of one near its highest."""


def rays_to(orbits: Orbits, sat: Ints, time_s: Floats, place: Place) -> Rays:
    return make_rays(time_s, sat, *place, *look_angles(to_ecef_m(*place), orbits.position_m(sat, time_s)))


def rays_in_view(orbits: Orbits, systems: Sequence[int], times_s: Ints, place: Place) -> Rays:
    """In order of time, then satellite."""
    sats = orbits.satellites()
    sats = sats[np.isin(system_of(sats), systems)]
    rays = rays_to(orbits, np.tile(sats, len(times_s)), np.repeat(times_s, len(sats)).astype(float), place)
    return rays.pick(rays.elevation_deg > 0)


def broadcast_range_m(broadcast: Broadcast, record: Ints, time_s: Floats, base_m: Floats) -> Floats:
    """The pseudorange that the ephemerides give for a perfect clock in a vacuum."""
    range_m = np.full(len(record), _USUAL_RANGE_M)
    for _ in range(2):  # the first pass is within 50 m, and the second within a millimetre
        states = broadcast.states(record, time_s - range_m / LIGHT_M_S)
        range_m = np.linalg.norm(on_arrival_m(states.position_m, base_m) - base_m, axis=1)
    return np.asarray(range_m - LIGHT_M_S * states.clock_s)


@dataclass
class _Track:
    reported: Direction
    step_deg: int = 0
    """The last change of the whole degree: 1, -1, or 0 if there was none."""
    changed_s: int = 0
    period_s: int = 0
    """Between the last two changes, if they went the same way."""

    def follow(self, time_s: int, reported: Direction) -> None:
        change_deg = round(reported.elevation_deg - self.reported.elevation_deg)
        self.reported = reported
        if abs(change_deg) > 1:
            self.step_deg = self.period_s = 0
        elif change_deg:
            self.period_s = time_s - self.changed_s if change_deg == self.step_deg else 0
            self.step_deg, self.changed_s = change_deg, time_s

    def elevation_deg(self, time_s: int) -> float:
        """At the pace of its last degree; where that is unknown or slow, only up to the whole degree."""
        if not self.reported.elevation_deg.is_integer():
            return self.reported.elevation_deg
        gone_deg = (time_s - self.changed_s) / (self.period_s or _USUAL_PERIOD_S)
        most_deg = 1.0 if 0 < self.period_s < _SLOW_PERIOD_S else 0.5
        return min(self.reported.elevation_deg + self.step_deg * (min(gone_deg, most_deg) - 0.5), 90.0)


class ReportedSky:
    """Follows the GPS satellites in a module's GSV sentences.

    When an elevation's whole degree changes, the satellite is halfway between the two. Going on from there
    leaves a third of the error that whole degrees put into the troposphere, and no steps.
    """

    def __init__(self) -> None:
        self._time_s = 0
        self._tracks: dict[int, _Track] = {}

    def follow(self, time_s: int, sky: Mapping[int, Direction]) -> None:
        if not 0 <= time_s - self._time_s <= _LONGEST_GAP_S:
            self._tracks = {}
        self._time_s = time_s
        sats = sorted(sat for sat in sky if system_of(sat) == GPS)
        self._tracks = {sat: self._tracks.get(sat) or _Track(sky[sat]) for sat in sats}
        for sat, track in self._tracks.items():
            track.follow(time_s, sky[sat])

    def rays(self, place: Place) -> Rays:
        """At the time last followed."""
        tracks = {
            sat: t for sat, t in self._tracks.items() if t.reported.elevation_deg >= _LOWEST_REPORTED_DEG
        }
        azimuth_deg = [track.reported.azimuth_deg for track in tracks.values()]
        elevation_deg = [track.elevation_deg(self._time_s) for track in tracks.values()]
        return make_rays(self._time_s, list(tracks), *place, azimuth_deg, elevation_deg)
