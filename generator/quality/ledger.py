"""What is not believed at present, until when, and why."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from formats.arrays import Bools, Ints
from formats.errors import notes
from formats.gnss.satellites import SATELLITE_SLOTS, satellite_name
from formats.gnss.time import HOUR_S, iso_time
from generator.series import SlantTec

ALL = 0
"""In place of a satellite: the whole station."""
RAY_BAN_S, STATION_BAN_S, _LONGEST_BAN_S = 600, 1800, 12 * HOUR_S
"""After the last sign of a fault."""
_FORGIVEN_S = 6 * HOUR_S
"""A fault that returns sooner gives no second note for one satellite, and may double the ban."""


class Part(IntEnum):
    ROWS = 0
    CODE = 1
    """For the ionosphere."""
    RANGES = 2


_FATES = {
    Part.ROWS: "is set aside",
    Part.CODE: "gives no code for the ionosphere",
    Part.RANGES: "gives no range corrections",
}


class Bans:
    """Stations are numbered as they come."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._until_s = np.zeros((0, SATELLITE_SLOTS, len(Part)))
        self._span_s = self._until_s.copy()
        self._told_s = np.zeros((0, SATELLITE_SLOTS))
        self.distrusted_s = np.zeros(SATELLITE_SLOTS)
        """Until when no station can vouch for each satellite's range."""
        self.spoiled: set[str] = set()
        """Stations whose faulty data the estimator has already taken in."""
        self._causes: dict[int, str] = {}

    def add_station(self, name: str) -> None:
        self.names.append(name)
        more = ((0, 1), (0, 0), (0, 0))
        self._until_s, self._span_s = np.pad(self._until_s, more), np.pad(self._span_s, more)
        self._told_s = np.pad(self._told_s, more[:2])

    def holds(self, time_s: int, station: Ints | int, sat: Ints | int, part: Part) -> Bools:
        until_s = self._until_s[..., part]
        return np.asarray(np.maximum(until_s[station, sat], until_s[station, ALL]) > time_s)

    def ban(self, time_s: int, station: int, sat: int, part: Part, cause: str) -> bool:
        """Start or prolong a ban, and say whether it is new. With no ``cause`` there is no note."""
        at = station, sat, part
        new = bool(self._until_s[at] <= time_s)
        if new:
            # A slow drift is found anew after each ban, and does harm in between.
            again = self._until_s[at] > time_s - _FORGIVEN_S and (sat == ALL or part is Part.ROWS)
            first_s = STATION_BAN_S if sat == ALL else RAY_BAN_S
            self._span_s[at] = min(2 * self._span_s[at], _LONGEST_BAN_S) if again else first_s
        self._until_s[at] = time_s + self._span_s[at]
        if sat == ALL and part is Part.ROWS:
            self._causes[station] = cause
            if new:
                self.spoiled.add(self.names[station])
        if cause and (new if sat == ALL else self._told_s[station, sat] < time_s - _FORGIVEN_S):
            self._told_s[station, sat], who = time_s, f"station {self.names[station]}"
            who = who if sat == ALL else f"{satellite_name(sat)} at {who}"
            notes.warning(f"{who} {_FATES[part]} from {iso_time(time_s)}: {cause}")
        return new

    def release(self, time_s: int) -> None:
        for station in [each for each in self._causes if self._until_s[each, ALL, Part.ROWS] <= time_s]:
            del self._causes[station]
            notes.info(f"station {self.names[station]} is in use again from {iso_time(time_s)}")

    def applied(self, time_s: int, station: int, chunk: SlantTec, no_code: Ints) -> SlantTec:
        """The chunk less what is banned, and less the code of the satellites ``no_code``."""
        banned = self._until_s[station] > time_s
        if not len(no_code) and not banned.any():
            return chunk
        if banned[ALL, Part.ROWS]:
            return replace(chunk.rows(slice(0)), set_aside=self._causes[station])
        banned[no_code, Part.CODE] = True
        rows, code, ranges = (banned[chunk.sat] | banned[ALL]).T
        return replace(
            chunk,
            code_tecu=np.where(code, np.nan, chunk.code_tecu),
            multipath_m=np.where(ranges, np.nan, chunk.multipath_m),
        ).rows(~rows)
