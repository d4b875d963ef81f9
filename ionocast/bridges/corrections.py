"""What both kinds of output share: the whole error of each range, and the rule for when to send."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_sim.engine import ANY_EPHEMERIS, Engine, Rays, Status
from formats.arrays import Bools, Floats, Ints
from formats.gnss.constants import L1_M_PER_TECU
from generator.orbits.broadcast import Broadcast
from generator.range_model import troposphere_m

FEWEST_SATELLITES = 5
"""A module drops the satellites that have no correction, so too few would take its fix away."""
NO_ORBIT = 255
"""Beside the receiver's statuses: the ephemeris that a correction needs is not at hand, or is unhealthy."""
_BROADCAST_SIGMA_M = 1.0  # the error of orbit and clock that is left without range corrections

Steps = Callable[[Floats], Iterable[slice]]
"""Takes times in order, and yields each run of them once the receiver holds what that run may see."""


class Epoch(NamedTuple):
    time_s: int
    status: str
    """``ranges`` or ``ionosphere`` for the correction that is sent, or else why nothing is."""
    sats: list[int]
    content: bytes = b""
    carrier: str = ""
    """Of a virtual base whose stream has carrier corrections: ``real``, or ``too_far`` from the anchor."""


class RangeErrors(NamedTuple):
    """The values of a ray hold only if its status is ``OK``."""

    status: NDArray[np.uint8]
    ionosphere_tecu: Floats
    other_m: Floats
    """The troposphere and the range correction."""
    sigma_m: Floats
    ephemeris: Ints
    has_ranges: Bools

    @property
    def l1_m(self) -> Floats:
        return np.asarray(L1_M_PER_TECU * self.ionosphere_tecu + self.other_m)


def range_errors(
    engine: Engine, rays: Rays, broadcast: Broadcast | None, ephemeris: Ints | int = ANY_EPHEMERIS
) -> RangeErrors:
    """Until the stream brings range corrections, the ionosphere and a standard troposphere serve.

    That takes ``broadcast``, to name the ephemeris. Range corrections that refuse are never replaced.
    """
    delay, ranges = engine.delay(rays), engine.ranges(rays, ephemeris)
    if broadcast is None or (ranges.status != Status.NO_MESSAGE).any():
        status = np.where(ranges.status == Status.OK, delay.status, ranges.status)
        other_m, everywhere = ranges.troposphere_m + ranges.correction_m, np.ones(len(status), bool)
        return RangeErrors(status, delay.stec_tecu, other_m, ranges.sigma_m, ranges.ephemeris, everywhere)

    record = broadcast.on_air(rays.sat, rays.time_s)
    return RangeErrors(
        status=np.where((delay.status == Status.OK) & ~broadcast.healthy[record], NO_ORBIT, delay.status),
        ionosphere_tecu=delay.stec_tecu,
        other_m=troposphere_m(rays.lat_deg, rays.height_m, rays.elevation_deg),
        sigma_m=np.hypot(L1_M_PER_TECU * delay.sigma_tecu, _BROADCAST_SIGMA_M),
        ephemeris=broadcast.name[record],
        has_ranges=np.zeros(len(record), bool),
    )


def judged(time_s: int, rays: Rays, errors: RangeErrors, rows: slice) -> Epoch:
    """The epoch of these rows, still without its content. It has no satellites if nothing may be sent."""
    status, elevation_deg = errors.status[rows], rays.elevation_deg[rows]
    usable = status == Status.OK
    if usable.sum() >= FEWEST_SATELLITES:
        kind = "ranges" if errors.has_ranges[rows].all() else "ionosphere"
        return Epoch(time_s, kind, rays.sat[rows][usable].tolist())
    if len(status) < FEWEST_SATELLITES:
        return Epoch(time_s, "no_sky", [])
    highest = status[np.argmax(np.where(usable, -1, elevation_deg))]
    return Epoch(time_s, "no_orbit" if highest == NO_ORBIT else Status(highest).name.lower(), [])


def rows_at(rays: Rays, time_s: int) -> slice:
    """For rays in order of time."""
    return slice(*np.searchsorted(rays.time_s, [time_s, time_s + 1]).tolist())
