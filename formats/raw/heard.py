"""The navigation data that one receiver, or a whole network, has passed on."""

import math
from collections.abc import Mapping

import numpy as np

from formats.arrays import Floats
from formats.gnss.ephemerides import Navigation, Records
from formats.gnss.satellites import GALILEO, GPS
from formats.gnss.time import DAY_S
from formats.raw.calendar import Calendar
from formats.rtcm.ephemerides import DATE_MESSAGE, EPHEMERIS_SYSTEMS, date_of, decode_ephemerides
from formats.rtcm.framing import message_number
from formats.ubx.subframes import Ionosphere

Item = bytes | Ionosphere
"""Bytes are the payload of an RTCM message."""

_MOST_ITEMS = 4096
_KEPT_S = DAY_S / 2
_AHEAD_S = 3600.0
_FORGET_S = DAY_S / 4
"""After this long a repeat counts again, so that ionosphere values that never change do not expire."""


def just_after_s(epoch_s: float) -> float:
    """The time of what is heard after an epoch: too late for that one, and in time for the next second's."""
    return math.floor(epoch_s) + 1.0


def covers(navigation: Navigation, time_s: float) -> bool:
    """Whether it has any ephemeris of about that time."""
    return bool(np.any(np.abs(navigation.toc_s - time_s) < _KEPT_S))


def navigation_of(heard_s: Mapping[Item, float]) -> Navigation:
    """From each item and when it was first heard."""

    def rows(system: int, columns: int) -> Floats:
        own = ((item, at_s) for item, at_s in heard_s.items() if isinstance(item, Ionosphere))
        return np.array([(at_s, *item.values) for item, at_s in own if item.system == system]).reshape(
            -1, columns
        )

    ephemerides = decode_ephemerides(
        (item, at_s)
        for item, at_s in heard_s.items()
        if isinstance(item, bytes) and message_number(item) != DATE_MESSAGE
    )
    return ephemerides.merged(Navigation(klobuchar=rows(GPS, 9), galileo_ionosphere=rows(GALILEO, 4)))


class HeardNavigation:
    """Its memory is bounded. Hundreds of stations repeat the same ephemerides, so each is decoded once."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self.navigation = Navigation()
        """What was heard and is under half a day old, each record with the time when it first came."""
        self._seen: set[Item] = set()
        self._waiting: dict[Item, float] = {}
        self._forgot_s = -math.inf

    def add(self, item: Item, heard_s: float = -math.inf) -> None:
        """Any RTCM message or ionosphere values, with its receiver's time, if that has one."""
        if item in self._seen:
            if item in self._waiting:
                self._waiting[item] = min(self._waiting[item], heard_s)
            return
        number = message_number(item) if isinstance(item, bytes) else None
        if number not in (None, DATE_MESSAGE, *EPHEMERIS_SYSTEMS):
            return
        if len(self._seen) >= _MOST_ITEMS:
            self._seen.clear()
        self._seen.add(item)
        if isinstance(item, bytes) and (date := date_of(item)):
            self.calendar.vote(date)
        if number != DATE_MESSAGE:
            self._waiting[item] = min(self._waiting.get(item, heard_s), heard_s)
            if len(self._waiting) > _MOST_ITEMS:
                del self._waiting[next(iter(self._waiting))]

    def take(self, time_s: float, *, served: bool = False, clock_agrees: bool = False) -> Navigation | None:
        """What is new by ``time_s``; it joins ``navigation``. ``served``: files cover this time."""
        served = served or covers(self.navigation, time_s)
        if self.calendar.follow(time_s, served=served, clock_agrees=clock_agrees):
            self._seen = set(self._waiting)
            return None
        if abs(time_s - self._forgot_s) >= _FORGET_S:
            self._seen, self._forgot_s = set(self._waiting), time_s

        # A recording is read a little ahead. What is far ahead, or has no time, counts as just heard.
        due = [item for item, heard_s in self._waiting.items() if not time_s < heard_s <= time_s + _AHEAD_S]
        if not due:
            return None
        heard_s = {item: self._waiting.pop(item) for item in due}
        heard_s = {
            item: at_s if abs(at_s - time_s) <= _AHEAD_S else time_s - 1 for item, at_s in heard_s.items()
        }
        fresh = navigation_of(heard_s).between(time_s - _KEPT_S, time_s + _KEPT_S)
        new = Navigation(
            kepler=_unknown(fresh.kepler, self.navigation.kepler, "sent_week_s"),
            glonass=_unknown(fresh.glonass, self.navigation.glonass, "sent_s"),
            klobuchar=fresh.klobuchar,
            galileo_ionosphere=fresh.galileo_ionosphere,
        )
        if not len(new.sat) + len(new.klobuchar) + len(new.galileo_ionosphere):
            return None
        self.navigation = self.navigation.merged(new).between(time_s - _KEPT_S, time_s + _KEPT_S)
        return new


def _unknown(fresh: Records, known: Records, sent: str) -> Records:
    """The records that differ from all known ones in more than the time when they came."""

    def contents(records: Records) -> list[bytes]:
        timeless = records.copy()
        timeless[sent] = 0
        return [record.tobytes() for record in timeless]

    old = set(contents(known[np.isin(known["toc_s"], fresh["toc_s"])]))
    return fresh[[at for at, content in enumerate(contents(fresh)) if content not in old]]
