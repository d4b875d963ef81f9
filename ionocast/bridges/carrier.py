"""An anchor station's carrier phase, moved to a virtual base with its whole cycles kept.

    phase = (range - satellite clock + troposphere - (I_base - I_anchor)) / wavelength + the anchor's value

The range and clock are those of the named ephemeris at the base, and I is the stream's ionospheric delay.
"""

from typing import NamedTuple

import numpy as np

from firmware_sim.engine import Engine, Rays, Status, make_rays
from formats.arrays import Bools, Floats, Ints
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.geometry import look_angles, to_ecef_m
from generator.orbits import Orbits
from generator.orbits.broadcast import NO_RECORD, Broadcast
from ionocast.bridges.corrections import FEWEST_SATELLITES
from ionocast.bridges.sky import broadcast_range_m

FARTHEST_KM, MOST_IONOSPHERE_MM = 20.0, 60.0
"""A stock rover has no state for what differs between it and its base, and fixes wrongly if that nears a
quarter of a cycle, 48 mm. These bound the troposphere and orbits, and the sigma of the vertical delay."""
_RETURN_SHARE = 0.8  # of those limits, since each change restarts every phase
_MODULUS_CYCLES = 4
_LONGEST_HAND_OVER_S, _MOST_MISFIT_CYCLES = 60, 1.0
"""Across a change of ephemeris, the multiple of the modulus is sure only within these."""
_AIRING_DOUBT_S = 600  # the sender may have heard an ephemeris so much sooner or later


class Moved(NamedTuple):
    """For each ray. The rest holds only where there is a ``record``."""

    record: Ints
    arc: Ints
    value_cycles: Floats
    troposphere_m: Floats
    ionosphere_tecu: Floats
    """At the base, less that at the anchor."""
    risk: Floats
    """The share that is reached of ``FARTHEST_KM`` or ``MOST_IONOSPHERE_MM``."""

    @classmethod
    def none(cls, count: int) -> "Moved":
        return cls(np.full(count, NO_RECORD), np.zeros(count, np.int64), *np.zeros((4, count)))


def moved(engine: Engine, rays: Rays, stec_tecu: Floats, orbits: Orbits) -> Moved | None:
    """``stec_tecu`` is the stream's along these rays. None if the receiver has no carrier for any."""
    answers = engine.carrier(rays)
    if not (ok := answers.status == Status.OK).any():
        return None
    anchor = np.nan_to_num(answers.anchor_lat_deg), np.nan_to_num(answers.anchor_lon_deg), rays.height_m
    anchor_m = to_ecef_m(*anchor)
    look = look_angles(anchor_m, orbits.position_m(rays.sat, rays.time_s))
    ionosphere_tecu = stec_tecu - engine.delay(make_rays(rays.time_s, rays.sat, *anchor, *look)).stec_tecu
    away_km = np.linalg.norm(anchor_m - to_ecef_m(rays.lat_deg, rays.lon_deg, rays.height_m), axis=1) / 1000
    record = _named(orbits.broadcast, rays, answers.ephemeris, answers.ephemeris_mask)
    return Moved(
        record=np.where(ok & np.isfinite(ionosphere_tecu), record, NO_RECORD),
        arc=answers.arc,
        value_cycles=answers.phase_cycles,
        troposphere_m=answers.troposphere_m,
        ionosphere_tecu=ionosphere_tecu,
        risk=away_km * np.maximum(1 / FARTHEST_KM, answers.gradient_mm_per_km / MOST_IONOSPHERE_MM),
    )


def _named(broadcast: Broadcast, rays: Rays, name: Ints, mask: Ints) -> Ints:
    """A name may be sent in part, so only the records that are on the air about now can be meant."""
    record = np.full(len(name), NO_RECORD)
    for later_s in (_AIRING_DOUBT_S, -_AIRING_DOUBT_S, 0):
        whole = broadcast.name[broadcast.on_air(rays.sat, rays.time_s + later_s)]
        record = np.where(whole & mask == name, broadcast.named(rays.sat, rays.time_s, whole), record)
    return np.where(broadcast.healthy[record] & ~broadcast.stands_in[record], record, NO_RECORD)


class RealPhase:
    """Follows each satellite's whole cycles, and whether the base is near enough to its anchor."""

    def __init__(self) -> None:
        self._is_near = True
        # By satellite, as last sent. Ephemerides are kept by name, since new ones renumber the records.
        self._arc, self._name = np.full((2, SATELLITE_SLOTS), -1)
        self._sent_s, self._value_cycles, self._added_cycles = np.zeros((3, SATELLITE_SLOTS))

    def restart(self) -> None:
        self._arc[:] = -1

    def verdict(self, epoch: Moved) -> str:
        """``real`` if this epoch's phase is to be sent, ``too_far``, or empty if there is too little."""
        if (known := epoch.record != NO_RECORD).sum() < FEWEST_SATELLITES:
            return ""
        self._is_near = bool(epoch.risk[known].max() <= (1 if self._is_near else _RETURN_SHARE))
        return "real" if self._is_near else "too_far"

    def follow(
        self, rays: Rays, epoch: Moved, range_m: Floats, hz: Floats, broadcast: Broadcast, base_m: Floats
    ) -> tuple[Floats, Bools]:
        """One epoch's phases, and which of them go on unbroken. Every ray has a record, and its range."""
        sat, per_m, name = rays.sat, hz / LIGHT_M_S, broadcast.name[epoch.record]
        gap_s = rays.time_s - self._sent_s[sat]
        goes_on = (self._arc[sat] == epoch.arc) & (gap_s > 0)
        added_cycles = self._added_cycles[sat]
        if len(changed := np.flatnonzero(goes_on & (self._name[sat] != name))):
            own, time_s = sat[changed], rays.time_s[changed]
            former = broadcast.named(own, time_s, self._name[own])
            step_m = broadcast_range_m(broadcast, former, time_s, base_m) - range_m[changed]
            lacking_cycles = self._value_cycles[own] + step_m * per_m[changed] - epoch.value_cycles[changed]
            multiple_cycles = _MODULUS_CYCLES * np.rint(lacking_cycles / _MODULUS_CYCLES)
            added_cycles[changed] += multiple_cycles
            fits = np.abs(lacking_cycles - multiple_cycles) <= _MOST_MISFIT_CYCLES
            goes_on[changed] = fits & (gap_s[changed] <= _LONGEST_HAND_OVER_S)
        self._added_cycles[sat] = added_cycles = np.where(goes_on, added_cycles, 0)
        self._arc[sat], self._name[sat], self._sent_s[sat] = epoch.arc, name, rays.time_s
        self._value_cycles[sat] = epoch.value_cycles
        path_m = range_m + epoch.troposphere_m - DELAY_M_HZ2_PER_TECU / hz**2 * epoch.ionosphere_tecu
        return path_m * per_m + epoch.value_cycles + added_cycles, goes_on
