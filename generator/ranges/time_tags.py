"""Time tags that are milliseconds from the time that a station's ranges imply, as when a converter rounds
the tags alone. Each millisecond puts up to 0.8 m into a range, in proportion to the range's rate."""

from collections.abc import Sequence

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.satellites import system_of
from generator.groups import grown
from generator.quality.ledger import Ledger
from generator.quality.policy import TAG_OFFSET
from generator.ranges.fits import fitted
from generator.ranges.offsets import POSITION
from generator.ranges.rays import BROADCAST_M, BROADCAST_S, Rays

_USUAL_RATE_M_MS = 0.45  # RMS over the sky
_STEPPED_INFORMATION = 16.0  # a quarter of a millisecond: enough to hold a step of one against the code
_TAGS = np.dtype([(name, float) for name in ("time_s", "mean_ms", "information", "ahead_ms")])


class TimeTags:
    """Arrays are by station."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._tags = ledger, np.zeros(0, _TAGS)

    def make_room(self, stations: int) -> None:
        self._tags = grown(self._tags, stations)

    @property
    def ahead_s(self) -> Floats:
        """What is allowed for: whole milliseconds, since receivers step their clocks so."""
        return np.asarray(self._tags["ahead_ms"] / 1000)

    @property
    def variance_m2(self) -> Floats:
        """What the error of that leaves in a range."""
        tags = self._tags
        return np.asarray(
            (tags["ahead_ms"] != 0) * _USUAL_RATE_M_MS**2 / np.maximum(tags["information"], 0.01)
        )

    def step(self, station: int, step_ms: float) -> None:
        """By what the carriers have measured, which is exact."""
        tags = self._tags[station]
        tags["ahead_ms"] += np.rint(step_ms)
        tags["mean_ms"], tags["information"] = (
            tags["ahead_ms"],
            max(tags["information"], _STEPPED_INFORMATION),
        )

    def update(
        self, time_s: int, names: Sequence[str], rays: Rays, rate_m_s: Floats, unsure_m2: float
    ) -> Ints:
        """From rays that allow for ``ahead_s``. Gives the stations for which that has changed."""
        before_ms = self._tags["ahead_ms"].copy()
        # The position is free, so that wrong coordinates are not taken for a wrong time.
        design = np.column_stack([rays.design[:, POSITION], -rate_m_s / 1000])
        variance_m2 = rays.variance_m2 + BROADCAST_M[system_of(rays.sat)] ** 2 + unsure_m2
        for station in np.unique(rays.station).tolist():
            own, tags = rays.station == station, self._tags[station]
            if found := _offset_ms(design[own], rays.rows(own), variance_m2[own]):
                _follow(tags, time_s, tags["ahead_ms"] + found[0], found[1])
            if ahead_ms := tags["ahead_ms"]:
                side = "ahead of" if ahead_ms > 0 else "behind"
                self._ledger.ban(time_s, TAG_OFFSET, names[station], ms=abs(ahead_ms), side=side)
        return np.flatnonzero(self._tags["ahead_ms"] != before_ms)


def _offset_ms(design: Floats, rays: Rays, variance_m2: Floats) -> tuple[float, float] | None:
    """One epoch's estimate and its information. It must not rest on one satellite, which may be faulty."""

    def without(sat: int) -> tuple[float, float] | None:
        kept = rays.sat != sat
        fit = fitted(design[kept], rays.error_m[kept], variance_m2[kept], system_of(rays.sat[kept]))
        return (fit.value[-1], 1 / np.linalg.inv(fit.information)[-1, -1]) if fit else None

    whole = without(0)
    if whole and abs(whole[0]) * np.sqrt(whole[1]) > TAG_OFFSET.limit:
        least = min(filter(None, map(without, rays.sat.tolist())), key=lambda one: abs(one[0]), default=whole)
        if abs(least[0]) < abs(whole[0]) / 3:
            return least
    return whole


def _follow(tags: np.void, time_s: int, found_ms: float, information: float) -> None:
    jumped = abs(found_ms - tags["mean_ms"]) * np.sqrt(information) > 2 * TAG_OFFSET.limit
    news = 1.0 if jumped else min(abs(time_s - tags["time_s"]) / BROADCAST_S, 1)
    # The orbits' errors last, so the mean is soon worth only two epochs.
    tags["information"] = (not jumped) * (1 - news / 2) * tags["information"] + news * information
    tags["mean_ms"] += (found_ms - tags["mean_ms"]) * min(2 * news * information / tags["information"], 1)
    tags["time_s"], sigmas = time_s, abs(tags["mean_ms"]) * np.sqrt(tags["information"])
    if sigmas < (TAG_OFFSET.limit / 2 if tags["ahead_ms"] else TAG_OFFSET.limit):
        tags["ahead_ms"] = 0
    elif abs(tags["mean_ms"] - tags["ahead_ms"]) > 0.7:  # beyond a half, so that it does not come and go
        tags["ahead_ms"] = np.rint(tags["mean_ms"])
