"""Broadcast ephemerides one by one: which was on the air at a time, and which one a name stands for.

A range correction holds for one ephemeris, so generator and user must take the very same record.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.ephemerides import BEIDOU_BEHIND_GPS_S, Records
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.satellites import BEIDOU, GALILEO, QZSS, system_of
from formats.gnss.time import DAY_S, HOUR_S, WEEK_S
from generator.orbits.glonass import StateVectorOrbits
from generator.orbits.kepler import KeplerOrbits
from generator.orbits.timeline import Timeline

NO_RECORD = -1
NAMES = 1024
"""The longest name is Galileo's IODnav, of ten bits."""

# By system, around the time of ephemeris, with a minute to spare. Galileo's are fitted to the hours after it.
_FIT_AFTER_S = np.array([7260, 1800, 14_400, 7260, 7260])
_FIT_BEFORE_S = np.array([7260, 1800, 0, 3660, 7260])
# By system: when a record is usually first sent, against its time of ephemeris.
_USUALLY_SENT_S = np.array([-7200, -900, 660, 0, -3600])
# The first record after a GPS upload is dated 16 s before the hour, and replaces the one on the hour.
_SAME_SLOT_S = 120
_WORST_URA_M = 6144.0  # of index 14 (IS-GPS-200, 20.3.3.3.1.3)
_MOSCOW_AHEAD_S = 3 * HOUR_S
_GLONASS_NAME_S, _BEIDOU_NAME_S, _BEIDOU_NAMES = 900, 720, 240  # as SPEC.md names them


class SatelliteStates(NamedTuple):
    position_m: Floats
    clock_s: Floats
    """What to add to a pseudorange over c on L1, E1 or B1I: with relativity, less the group delay."""


class Airings(NamedTuple):
    record: Ints
    aired_s: Floats
    toe_s: Floats
    group_delay_s: Floats
    is_kepler: Bools
    kepler: Records
    """Of the rows that ``is_kepler`` picks; ``glonass`` has the others."""
    glonass: Records


def is_fnav(records: Records) -> Bools:
    return np.asarray((system_of(records["sat"]) == GALILEO) & (records["source"] // 2 % 2 == 1))


def is_healthy(records: Records) -> Bools:
    # A QZSS satellite sends either L1C/A (bit 4) or L1C/B (bit 0), and flags the other one as unhealthy.
    one_signal = (system_of(records["sat"]) == QZSS) & np.isin(records["health"], (1, 16))
    return np.asarray((records["health"] == 0) | one_signal)


def _predicts_accuracy(records: Records) -> Bools:
    """Galileo's "no accuracy prediction" is written as -1, and URA index 15 as 8192 m or as 15."""
    accuracy_m = records["accuracy_m"]
    return np.asarray(~((accuracy_m < 0) | (accuracy_m > _WORST_URA_M) | (accuracy_m == 15)))


class Broadcast:
    """Records are numbered from 0, and each column has one more entry, for ``NO_RECORD``."""

    def __init__(self, kepler: KeplerOrbits, glonass: StateVectorOrbits) -> None:
        self._kepler, self._glonass = kepler, glonass
        elements, vectors = kepler.records, glonass.records
        sat = np.concatenate([elements["sat"], vectors["sat"]])
        toe_s = np.concatenate([kepler.toe_s, glonass.toe_s])
        name = np.concatenate([_kepler_names(elements), _glonass_names(vectors)])

        self.name: Ints = np.append(name, -1)
        """As the message gives it."""
        usable = is_healthy(elements) & _predicts_accuracy(elements)
        self.healthy: Bools = np.concatenate([usable, is_healthy(vectors), [False]])
        """A record that is sent again with another health is a record of its own, aired from then on."""
        self.stands_in: Bools = np.append(is_fnav(elements), np.zeros(len(vectors) + 1, bool))
        """A Galileo F/NAV record, whose clock is not quite the one that an E1 receiver has."""
        self._group_delay_s = np.append(_group_delay_s(elements), np.zeros(len(vectors) + 1))
        self._toe_s = np.append(toe_s, np.nan)
        self._by_toe = Timeline(sat, toe_s)

        sent_s = np.concatenate([_kepler_sent_s(elements, kepler.toe_s), _glonass_sent_s(vectors)])
        aired_s, stands_in, healthy = _aired_s(sat, toe_s, sent_s), self.stands_in[:-1], self.healthy[:-1]
        # Of one record's copies in several files the first to be heard serves, so later ones change nothing.
        copies = np.lexsort([healthy, aired_s, stands_in])
        self._named = np.append(copies, NO_RECORD)
        self._by_name = Timeline((sat * NAMES + name)[copies], toe_s[copies])
        identity = np.column_stack([sat, toe_s, name, stands_in, healthy])[copies]
        first = copies[np.unique(identity, axis=0, return_index=True)[1]]
        first = first[np.argsort(healthy[first], kind="stable")]  # sent at one time, the flagged copy holds
        aired = first[_successors(sat[first], toe_s[first], aired_s[first], stands_in[first])]
        self._aired = np.append(aired, NO_RECORD)
        self._distinct, self._aired_s = first[np.argsort(aired_s[first], kind="stable")], aired_s
        self._by_airing = Timeline(sat[aired], aired_s[aired])

    def airings(self) -> Airings:
        """Each record once, in the order in which a receiver hears them."""
        record, keplers = self._distinct, len(self._kepler.records)
        return Airings(
            record,
            self._aired_s[record],
            self._toe_s[record],
            self._group_delay_s[record],
            record < keplers,
            self._kepler.records[record[record < keplers]],
            self._glonass.records[record[record >= keplers] - keplers],
        )

    def nearest(self, sat: Ints, time_s: Floats) -> Ints:
        """The record whose time of ephemeris is nearest, within its fit interval. It may be sent later."""
        return self._as_flagged(self._by_toe.nearest(sat, time_s, *_fit_s(sat)), sat, time_s)

    def named(self, sat: Ints, time_s: Floats, name: Ints) -> Ints:
        """The record of that name, within its fit interval."""
        record = self._named[self._by_name.nearest(sat * NAMES + name, time_s, *_fit_s(sat))]
        return self._as_flagged(np.where((name >= 0) & (name < NAMES), record, NO_RECORD), sat, time_s)

    def _as_flagged(self, record: Ints, sat: Ints, time_s: Floats) -> Ints:
        """Health is the satellite's latest word: while it is flagged, no healthy record of it serves."""
        aired = self.on_air(sat, time_s)
        differs = (aired != NO_RECORD) & (self.healthy[aired] != self.healthy[record])
        is_copy = (self.name[aired] == self.name[record]) & (self._toe_s[aired] == self._toe_s[record])
        is_copy &= self.stands_in[aired] == self.stands_in[record]
        return np.where(differs & is_copy, aired, np.where(differs & self.healthy[record], NO_RECORD, record))

    def on_air(self, sat: Ints, time_s: Floats) -> Ints:
        """The record that a receiver holds: the last one sent by then, if it is within its fit interval."""
        record = self._aired[self._by_airing.latest(sat, time_s, DAY_S, -1)]
        after_s, before_s = _fit_s(sat)
        age_s = time_s - self._toe_s[record]
        return np.where((-before_s <= age_s) & (age_s <= after_s), record, NO_RECORD)

    def states(self, record: Ints, time_s: Floats) -> SatelliteStates:
        """At the satellite's times. They are NaN for ``NO_RECORD``; health is the caller's to check."""
        position_m = np.full((len(record), 3), np.nan)
        for orbits, own, row in self._by_kind(record):
            position_m[own] = orbits.position_m(row, time_s[own])
        return SatelliteStates(position_m, self.clock_s(record, time_s))

    def clock_s(self, record: Ints, time_s: Floats) -> Floats:
        """The clock of ``states`` alone."""
        clock_s = np.full(len(record), np.nan)
        for orbits, own, row in self._by_kind(record):
            clock_s[own] = orbits.clock_s(row, time_s[own])
        return np.asarray(clock_s - self._group_delay_s[record])

    def _by_kind(self, record: Ints) -> Iterator[tuple[KeplerOrbits | StateVectorOrbits, Ints, Ints]]:
        """Each table, the places in ``record`` that are in it, and their rows there."""
        for orbits, first in ((self._kepler, 0), (self._glonass, len(self._kepler.records))):
            own = np.flatnonzero((first <= record) & (record < first + len(orbits.records)))
            if len(own):
                yield orbits, own, record[own] - first


def _fit_s(sat: Ints) -> tuple[Floats, Floats]:
    system = np.clip(system_of(sat), 0, QZSS)
    return _FIT_AFTER_S[system], _FIT_BEFORE_S[system]


def _group_delay_s(records: Records) -> Floats:
    inav = (system_of(records["sat"]) == GALILEO) & ~is_fnav(records)
    return np.where(inav, records["tgd2_s"], records["tgd_s"])


def _kepler_names(records: Records) -> Ints:
    beidou_name = records["toe_week_s"] % WEEK_S // _BEIDOU_NAME_S % _BEIDOU_NAMES
    name = np.where(system_of(records["sat"]) == BEIDOU, beidou_name, records["iode"])
    return np.asarray(np.nan_to_num(name % NAMES), np.int64)


def _glonass_utc_s(records: Records) -> Floats:
    return np.asarray(records["toc_s"] - leap_seconds(records["toc_s"]))


def _glonass_names(records: Records) -> Ints:
    moscow_s = _glonass_utc_s(records) + _MOSCOW_AHEAD_S
    return (np.rint(moscow_s / _GLONASS_NAME_S) % (DAY_S // _GLONASS_NAME_S)).astype(np.int64)


def _kepler_sent_s(records: Records, toe_s: Floats) -> Floats:
    """NaN where a record does not say. RINEX writes 0.9999e9 for that, and some receivers 0."""
    sent_week_s = records["sent_week_s"]
    stated = (np.abs(sent_week_s) < 2 * WEEK_S) & (sent_week_s != 0)
    sent_week_s = sent_week_s + BEIDOU_BEHIND_GPS_S * (system_of(records["sat"]) == BEIDOU)
    return np.where(stated, toe_s + (sent_week_s - toe_s + WEEK_S / 2) % WEEK_S - WEEK_S / 2, np.nan)


def _glonass_sent_s(records: Records) -> Floats:
    """Files give it in seconds of the UTC day or week."""
    ahead_s = (records["sent_s"] - _glonass_utc_s(records) + DAY_S / 2) % DAY_S - DAY_S / 2
    return np.where(np.abs(records["sent_s"]) < 2 * WEEK_S, records["toc_s"] + ahead_s, np.nan)


def _aired_s(sat: Ints, toe_s: Floats, sent_s: Floats) -> Floats:
    """When each record came into use: as it says, if that can be true, and else as is usual."""
    after_s, before_s = _fit_s(sat)
    credible = (sent_s >= toe_s - before_s - HOUR_S) & (sent_s <= toe_s + after_s)
    usual_s = toe_s + _USUALLY_SENT_S[np.clip(system_of(sat), 0, QZSS)]
    return np.where(credible, np.maximum(sent_s, toe_s - before_s), usual_s)


def _successors(sat: Ints, toe_s: Floats, aired_s: Floats, stands_in: Bools) -> Ints:
    """The records that replaced the one before, in order of airing. At one time, the best comes first."""
    merit = 2 * np.ceil(toe_s / _SAME_SLOT_S) - stands_in
    order = np.lexsort([toe_s, -merit, aired_s, sat])
    # A receiver may repeat an old record long after its successor has come.
    rank = (sat * 2.0**32 + merit)[order]
    return np.asarray(order[rank >= np.maximum.accumulate(rank)])
