"""Where each signal came from, as seen from a rough fix of its own epoch."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from firmware_sim.engine import Rays
from formats.arrays import Bools, Floats, Ints
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.satellites import system_of
from generator.geometry import look_angles, to_geodetic
from generator.orbits import Orbits
from generator.pseudoranges import Signals
from generator.range_model import on_arrival_m, sent_states, troposphere_m
from ionocast.single_point import rough_fixes_m

MASK_DEG = 7.0
_HEIGHTS_M = (-5000.0, 45_000.0)  # what the receiver takes
_POSITION_UNKNOWNS = 3
_ARRAYS = ("row", "receiver_m", "record", "towards", "vacuum_m", "troposphere_m")


@dataclass(frozen=True, eq=False)
class Sky:
    """The usable signals of some epochs. Each array has a row for each signal."""

    orbits: Orbits
    row: Ints
    """Among the signals that were given."""
    signals: Signals
    rays: Rays
    receiver_m: Floats
    """The rough fix, which is tens of metres off."""
    record: Ints
    """The ephemeris on the air."""
    towards: Floats
    """Unit vectors to the satellites."""
    vacuum_m: Floats
    """The pseudorange at the rough fix with no atmosphere and a perfect receiver clock."""
    troposphere_m: Floats
    """Of a standard atmosphere."""

    def rows(self, which: Bools) -> Self:
        arrays: dict[str, Any] = {name: getattr(self, name)[which] for name in _ARRAYS}
        return replace(self, signals=self.signals.rows(which), rays=self.rays.pick(which), **arrays)

    @property
    def epoch(self) -> Ints:
        """Each row's epoch, counted from 0."""
        return np.asarray(np.cumsum(np.diff(self.rays.time_s, prepend=np.nan) != 0) - 1)

    def vacuum_by_m(self, record: Ints) -> Floats:
        """``vacuum_m`` by other ephemerides; NaN where there is none."""
        vacuum_m, other = self.vacuum_m.copy(), np.flatnonzero(record != self.record)
        if len(other):
            vacuum_m[other] = self.vacuum_at_m(other, record[other])
        return vacuum_m

    def vacuum_at_m(self, rows: Ints, record: Ints, later_s: float = 0.0) -> Floats:
        time_s, range_m = self.signals.time_s[rows] + later_s, self.signals.range_m[rows]
        sent_m, clock_s = sent_states(self.orbits.broadcast, record, time_s, range_m)
        apart_m = on_arrival_m(sent_m, self.receiver_m[rows]) - self.receiver_m[rows]
        return np.asarray(np.linalg.norm(apart_m, axis=1) - LIGHT_M_S * clock_s)


def sky_of(signals: Signals, orbits: Orbits, known_m: Floats | None = None) -> Sky:
    """No epoch depends on another, so the receiver may be anywhere. A station's place is ``known_m``."""
    record = orbits.broadcast.on_air(signals.sat, signals.time_s)
    row = np.flatnonzero(signals.has_range & orbits.broadcast.healthy[record])
    record, seen = record[row], signals.rows(row)
    sent_m, clock_s = sent_states(orbits.broadcast, record, seen.time_s, seen.range_m)

    if known_m is None:
        epoch = np.unique(seen.time_s, return_inverse=True)[1]
        position_m, used = rough_fixes_m(epoch, seen.sat, sent_m, seen.range_m + LIGHT_M_S * clock_s)
        used &= spare_rays(epoch, seen.sat, used) >= 0
        receiver_m = position_m[epoch]
    else:
        receiver_m, used = np.tile(known_m, (len(row), 1)), np.ones(len(row), bool)

    satellite_m = on_arrival_m(sent_m, receiver_m)
    place, look = to_geodetic(receiver_m), look_angles(receiver_m, satellite_m)
    used &= (look.elevation_deg >= MASK_DEG) & (place.height_m > _HEIGHTS_M[0])
    used &= place.height_m < _HEIGHTS_M[1]
    rays = Rays(seen.time_s, seen.sat, *place, *look).pick(used)
    apart_m = (satellite_m - receiver_m)[used]
    distance_m = np.linalg.norm(apart_m, axis=1)
    return Sky(
        orbits=orbits,
        row=row[used],
        signals=seen.rows(used),
        rays=rays,
        receiver_m=receiver_m[used],
        record=record[used],
        towards=apart_m / distance_m[:, None],
        vacuum_m=distance_m - LIGHT_M_S * clock_s[used],
        troposphere_m=troposphere_m(rays.lat_deg, rays.height_m, rays.elevation_deg),
    )


def clock_groups(epoch: Ints, sat: Ints) -> Ints:
    """A number for each system at each epoch: the rows that share a receiver clock."""
    return np.asarray(8 * epoch + system_of(sat))


def spare_rays(epoch: Ints, sat: Ints, used: Bools) -> Ints:
    """For each row, how many more of its epoch's rays are used than a position and the clocks need."""
    group = clock_groups(epoch, sat)
    sharing = np.maximum(np.bincount(group, used)[group], 1)
    beyond_clocks = np.bincount(epoch, used * (1 - 1 / sharing))
    return np.rint(beyond_clocks[epoch]).astype(np.int64) - _POSITION_UNKNOWNS
