"""The frame of the stations' coordinates, in which users get their positions, and its wet delay."""

from collections.abc import Sequence

import numpy as np

from formats.arrays import Bools, Floats
from formats.errors import notes
from formats.gnss.satellites import system_of
from formats.gnss.time import iso_time
from generator.groups import group_mean
from generator.quality.policy import DATUM_M, LARGEST_FRAME_M, SURVEYED
from generator.ranges.offsets import FIRST_FIX_M, POSITION, WET, Misfits, Offsets
from generator.ranges.rays import BROADCAST_M, BROADCAST_S, Rays
from generator.ranges.solution import split

WET_SIGMA_M = 0.06  # of a day's wet delay about the yearly mean

_IONOSPHERE_M2 = 0.1  # what the ionosphere's level misses at the zenith
_LOYALTY_M = 0.5  # in a tie, another group must be this much nearer to the orbits' frame to take over


class Frame:
    """Against that of the orbits."""

    def __init__(self) -> None:
        self.filter = Offsets()
        self.filter.add(1, WET_SIGMA_M)
        self._refused = False

    @property
    def offset_m(self) -> Floats:
        """What to add to coordinates in it, to get the orbits'."""
        return np.asarray(self.filter.mean_m[0, POSITION])

    @property
    def sigma_m(self) -> float:
        return float(self.filter.position_sigma_m()[0])

    @property
    def is_surveyed(self) -> bool:
        return self.sigma_m < FIRST_FIX_M

    @property
    def is_sound(self) -> bool:
        """It takes two sigma to refuse a frame, and one to go on refusing it."""
        margin_m = self.sigma_m * (1 if self._refused else 2)
        return self.is_surveyed and bool(np.linalg.norm(self.offset_m) <= LARGEST_FRAME_M + margin_m)

    @property
    def doubt_m(self) -> float:
        """For a range's sigma, while the frame seems too far off and the survey cannot yet be sure."""
        off_m = float(np.linalg.norm(self.offset_m))
        return (off_m - DATUM_M) / 2 if off_m > LARGEST_FRAME_M else 0.0

    def agreed_origin_m(self, offset_m: Floats, sigma_m: Floats, astray: Bools, shaken: Bools) -> Floats:
        """Of stations so far off their coordinates: the centre of the largest group that agrees.

        In a tie, it is the group that is nearer the orbits' frame. A station that is ``shaken`` has moved,
        or may have done so unseen, and yields unless the other is beyond any datum.
        """
        apart_m = np.linalg.norm(offset_m[:, None] - offset_m, axis=2)
        agree = apart_m <= SURVEYED.limit + 2 * np.hypot(sigma_m[:, None], sigma_m)
        from_orbits_m = (
            np.linalg.norm(offset_m + self.offset_m, axis=1) + _LOYALTY_M * astray + DATUM_M * shaken
        )
        leader = np.lexsort([from_orbits_m, -agree.sum(axis=1)])[0]
        group_m = offset_m[agree[leader]]
        # A station that is not yet proven wrong counts less, the further it is off.
        away_m = np.linalg.norm(group_m - np.median(group_m, axis=0), axis=1)
        return np.asarray(np.average(group_m, axis=0, weights=1 / (1 + (away_m / SURVEYED.limit) ** 4)))

    def shift(self, origin_m: Floats) -> None:
        self.filter.mean_m[0, POSITION] += origin_m

    def update(self, rays: Rays, step_s: float, unsure_m2: float) -> None:
        """From rays that are already in this frame. It is a fix from the network's mean of each satellite."""
        sats, which = np.unique(rays.sat, return_inverse=True)
        left_m = rays.error_m - rays.design[:, POSITION] @ self.offset_m
        parts = split(rays.clock, which, left_m, rays.variance_m2, np.zeros(len(sats)))
        design = group_mean(which, rays.design, parts.weight, len(sats))
        variance_m2 = BROADCAST_M[system_of(sats)] ** 2 + 1 / np.bincount(which, parts.weight)
        variance_m2 += (
            unsure_m2 + _IONOSPHERE_M2 * design[:, WET]
        )  # it grows towards the horizon as that does
        misfits = Misfits(np.zeros(len(sats), np.int64), system_of(sats), design, parts.value_m, variance_m2)
        news = np.full(len(sats), min(step_s / BROADCAST_S, 1) if self.is_surveyed else 1)
        step_m, self.filter.covariance_m2 = self.filter.step_m(misfits, news)
        self.filter.mean_m += step_m

    def report(self, time_s: int, stations: Sequence[str]) -> None:
        """Say when the frame of these stations stops the range corrections, and when it no longer does."""
        if self._refused == (self.is_surveyed and not self.is_sound):
            return
        self._refused = not self._refused
        if not self._refused:
            notes.info(f"range corrections are sent again from {iso_time(time_s)}")
            return
        notes.warning(
            f"no range corrections are sent from {iso_time(time_s)}: the coordinates of "
            f"{', '.join(stations)} lie {np.linalg.norm(self.offset_m):.1f} m from the orbits' frame, more "
            "than any datum does, and users would be as far off; give surveyed ones in a table or SINEX file"
        )
