"""What the stations' streams and the files say together: the date, the orbits and the code biases."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats, Ints
from formats.gnss.ephemerides import Navigation
from formats.gnss.satellites import SATELLITE_SLOTS
from formats.gnss.time import DAY_S, HOUR_S
from formats.raw.calendar import Calendar, middle_s
from formats.raw.heard import HeardNavigation, covers
from formats.rtcm.log import glonass_channels
from generator.orbits import Orbits
from ionocast.broadcasting.files import WatchedFiles

_BEFORE_S, _AFTER_S = DAY_S + HOUR_S, DAY_S / 2
"""The records of the files that can matter until the next rebuild."""
_REBUILD_S = 6 * HOUR_S
_MOST_TABLES = 64


class SharedOrbits(Orbits):
    """The same values, worked out once for all satellites at an epoch, since every station asks for them."""

    def __init__(self, navigation: Navigation | None = None) -> None:
        super().__init__(navigation)
        self._tables: dict[tuple[str, float], Floats] = {}

    def position_m(self, sat: ArrayLike, time_s: ArrayLike) -> Floats:
        return self._shared("position", super().position_m, sat, time_s)

    def clock_s(self, sat: ArrayLike, time_s: ArrayLike) -> Floats:
        return self._shared("clock", super().clock_s, sat, time_s)

    def doubt_m(self, sat: Ints, time_s: Floats) -> Floats:
        return self._shared("doubt", super().doubt_m, sat, time_s)

    def group_delay_s(self, sat: ArrayLike, time_s: ArrayLike, band: int) -> Floats:
        return self._shared(f"band {band}", partial(super().group_delay_s, band=band), sat, time_s)

    def _shared(
        self, name: str, work: Callable[[Ints, Floats], Floats], sat: ArrayLike, time_s: ArrayLike
    ) -> Floats:
        sats, times_s = np.asarray(sat, np.int64), np.asarray(time_s, float)
        if times_s.shape != sats.shape or not times_s.size or times_s.min() != times_s.max():
            return work(sats, times_s)
        key = name, float(times_s.flat[0])
        if key not in self._tables:
            if len(self._tables) >= _MOST_TABLES:
                self._tables.clear()
            self._tables[key] = work(np.arange(SATELLITE_SLOTS), np.full(SATELLITE_SLOTS, key[1]))
        return self._tables[key][sats]


class Ephemerides:
    """With ``recorded``, the clock says nothing of the date. ``earliest_s`` is known to have passed."""

    def __init__(self, files: WatchedFiles, *, recorded: bool, earliest_s: float = 0.0) -> None:
        calendar = Calendar(given_s=middle_s(files.navigation), earliest_s=earliest_s, recorded=recorded)
        self.heard = HeardNavigation(calendar)
        self.orbits = SharedOrbits()
        self.channels: dict[int, int] = {}
        self._told: set[tuple[int, float]] = set()
        self.use(files)

    def use(self, files: WatchedFiles) -> None:
        self.files, self._built_s = files, -math.inf

    def refresh(self) -> bool:
        """Whether the files have changed."""
        if changed := self.files.refresh():
            self.use(self.files)
        return changed

    def advance(self, step_s: int, *, clock_agrees: bool) -> None:
        """Follow the time. A new ephemeris is in ``orbits`` at once, since users change to it at once."""
        new = self.heard.take(step_s, served=covers(self.files.navigation, step_s), clock_agrees=clock_agrees)
        if (new is not None and len(new.sat)) or abs(step_s - self._built_s) >= _REBUILD_S:
            near = self.files.navigation.between(step_s - _BEFORE_S, step_s + _AFTER_S)
            self.orbits, self._built_s = SharedOrbits(near.merged(self.heard.navigation)), step_s
            self.channels = glonass_channels(self.orbits.navigation)
            self._told.intersection_update(self.orbits.faults)
            self.orbits.report(self._told)
