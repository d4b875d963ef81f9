"""All sources of orbits, clocks and group delays behind one class."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats, Ints
from formats.gnss.ephemerides import Navigation, Records
from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS, prn_of, system_of
from formats.gnss.time import DAY_S
from formats.products.sp3 import PreciseOrbits
from generator.orbits import glonass, kepler
from generator.orbits.broadcast import NO_RECORD, Broadcast, SatelliteStates, is_fnav
from generator.orbits.plausibility import report, sound_elements, sound_vectors
from generator.orbits.sampled import SampledOrbits
from generator.orbits.timeline import Timeline

LONGEST_AGE_S = DAY_S
"""An ephemeris of this age is still good to about a hundredth of a degree."""
LONGEST_LEAD_S = 4 * 3600

_DAY_OLD_DOUBT_M = 10e3
_BLOCK_ROWS = 8192  # keeps the temporary arrays in the processor's cache


class Orbits:
    """Broadcast ephemerides, precise orbits, or both. Unknown values are NaN.

    A value depends on its own satellite and time alone, bit for bit, whatever else is in the batch.
    """

    def __init__(self, navigation: Navigation | None = None, precise: PreciseOrbits | None = None) -> None:
        self.navigation = (navigation or Navigation()).merged()
        self.faults: dict[tuple[int, float], str] = {}
        """What is wrong with some of the ephemerides, by their satellite and time."""
        records = self.navigation.kepler
        records = records[np.lexsort([is_fnav(records), records["toc_s"], records["sat"]])]
        self._kepler = kepler.KeplerOrbits(sound_elements(records, self.faults))
        self._glonass = glonass.StateVectorOrbits(sound_vectors(self.navigation.glonass, self.faults))
        self._sampled = SampledOrbits(precise or PreciseOrbits())
        self._kepler_line = _timeline(self._kepler.records)
        self._glonass_line = _timeline(self._glonass.records)
        spans_s = self._glonass_line.spans_s(len(self._glonass.records), LONGEST_AGE_S, LONGEST_LEAD_S)
        self._glonass_table = glonass.TabulatedOrbits(self._glonass.records, *spans_s)

    @property
    def dropped(self) -> int:
        """How many ephemerides were left out as corrupt."""
        return len(self.navigation.sat) - len(self._kepler.records) - len(self._glonass.records)

    @cached_property
    def broadcast(self) -> Broadcast:
        """The ephemerides one by one, for range corrections."""
        return Broadcast(self._kepler, self._glonass)

    def report(self, told: set[tuple[int, float]]) -> None:
        """Give a note on the ``faults`` that are not yet among those ``told``, and add them there."""
        report({key: cause for key, cause in self.faults.items() if key not in told})
        told.update(self.faults)

    def satellites(self) -> Ints:
        """Every satellite with an orbit at some time, in order."""
        sources = self._kepler.records["sat"], self._glonass.records["sat"], self._sampled.sat
        return np.unique(np.concatenate(sources))

    def span_s(self) -> tuple[float, float] | None:
        """The times of the first and the last record."""
        times_s = np.concatenate([self._kepler.toe_s, self._glonass.toe_s, self._sampled.time_s])
        return (float(times_s.min()), float(times_s.max())) if len(times_s) else None

    def position_m(self, sat: ArrayLike, time_s: ArrayLike) -> Floats:
        """Earth-fixed positions for look angles, on the last axis. Unhealthy satellites are included.

        The latest ephemeris serves, so that later ones change nothing; only where there is none does the next
        one, up to four hours ahead. Precise orbits fill in where there is neither.
        """
        sats, times_s, shape = _flat(sat, time_s)
        position_m = np.full((len(sats), 3), np.nan)
        for start in range(0, len(sats), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            self._fill_position(position_m[block], sats[block], times_s[block])
        return position_m.reshape(*shape, 3)

    def clock_s(self, sat: ArrayLike, time_s: ArrayLike) -> Floats:
        """What to add to a pseudorange over c, from the record of ``position_m``; good to about 0.1 us."""
        sats, times_s, shape = _flat(sat, time_s)
        clock_s = np.full(len(sats), np.nan)
        for line, orbits in ((self._kepler_line, self._kepler), (self._glonass_line, self._glonass)):
            row = line.latest(sats, times_s, LONGEST_AGE_S, LONGEST_LEAD_S)
            clock_s[row >= 0] = orbits.clock_s(row[row >= 0], times_s[row >= 0])
        if len(self._sampled.sat):
            unknown = np.isnan(clock_s)
            clock_s[unknown] = self._sampled.clock_s(sats[unknown], times_s[unknown])
        return clock_s.reshape(shape)

    def doubt_m(self, sat: Ints, time_s: Floats) -> Floats:
        """A generous limit on what the age of an ephemeris adds to a range from ``position_m``."""
        age_s = np.zeros(len(sat))
        for line, orbits in ((self._kepler_line, self._kepler), (self._glonass_line, self._glonass)):
            row = line.latest(sat, time_s, LONGEST_AGE_S, LONGEST_LEAD_S)
            age_s[row >= 0] = time_s[row >= 0] - orbits.toe_s[row[row >= 0]]
        return _DAY_OLD_DOUBT_M * (age_s / DAY_S) ** 2

    def broadcast_states(self, sat: ArrayLike, time_s: ArrayLike) -> SatelliteStates:
        """States for positioning, from the nearest ephemeris if that is healthy and within its fit interval.

        SP3 files do not serve here: they lack the group delays that a single-frequency fix needs.
        """
        sats, times_s, shape = _flat(sat, time_s)
        record = self.broadcast.nearest(sats, times_s)
        record[~self.broadcast.healthy[record]] = NO_RECORD
        position_m, clock_s = self.broadcast.states(record, times_s)
        return SatelliteStates(position_m.reshape(*shape, 3), clock_s.reshape(shape))

    def group_delay_s(self, sat: ArrayLike, time_s: ArrayLike, band: int) -> Floats:
        """How much later the code on a RINEX band leaves the satellite than that on L1, E1 or B1I (band 2).

        Known are GPS and QZSS band 2 (for GPS, P2 against P1), Galileo 5 and 7, and BeiDou 6 and 7.
        """
        sats, times_s, shape = _flat(sat, time_s)
        if band not in self._group_delays:
            return np.full(shape, np.nan)
        line, delay_s = self._group_delays[band]
        return delay_s[line.latest(sats, times_s, LONGEST_AGE_S, LONGEST_LEAD_S)].reshape(shape)

    def glonass_channel(self, sat: ArrayLike, time_s: ArrayLike) -> Floats:
        """The frequency channel, -7 to 13."""
        sats, times_s, shape = _flat(sat, time_s)
        row = self._glonass_line.latest(sats, times_s, LONGEST_AGE_S, LONGEST_LEAD_S)
        return np.append(self._glonass.records["channel"], np.nan)[row].reshape(shape)

    def _fill_position(self, position_m: Floats, sat: Ints, time_s: Floats) -> None:
        unknown = np.ones(len(sat), bool)
        for line, orbits in ((self._kepler_line, self._kepler), (self._glonass_line, self._glonass_table)):
            wanted = np.flatnonzero((system_of(sat) == GLONASS) == (line is self._glonass_line))
            row = line.latest(sat[wanted], time_s[wanted], LONGEST_AGE_S, LONGEST_LEAD_S)
            wanted, row = wanted[row >= 0], row[row >= 0]
            if len(row):
                position_m[wanted] = orbits.position_m(row, time_s[wanted])
                unknown[wanted] = False
        if len(self._sampled.sat) and unknown.any():
            position_m[unknown] = self._sampled.position_m(sat[unknown], time_s[unknown])

    @cached_property
    def _group_delays(self) -> dict[int, tuple[Timeline, Floats]]:
        records = self._kepler.records
        system, first_s, second_s = system_of(records["sat"]), records["tgd_s"], records["tgd2_s"]
        galileo, beidou = system == GALILEO, system == BEIDOU
        # A group delay is L1's; another band's grows with the square of the carriers' ratio (IS-GPS-200,
        # 20.3.3.3.3.2; Galileo OS SIS ICD, 5.1.5). BeiDou's are against B3I. Carriers are in 10.23 MHz.
        gps_like = (system == GPS) | (system == QZSS)
        cases = {
            1: ([~beidou], [np.zeros(len(records))]),
            2: ([gps_like, beidou], [((154 / 120) ** 2 - 1) * first_s, 0 * first_s]),
            5: ([galileo], [((154 / 115) ** 2 - 1) * first_s]),
            6: ([beidou], [-first_s]),
            7: (
                [galileo & ~is_fnav(records), beidou & (prn_of(records["sat"]) <= 18)],
                [((154 / 118) ** 2 - 1) * second_s, second_s - first_s],
            ),
        }
        tables = {}
        for band, (conditions, values) in cases.items():
            delay_s = np.select(conditions, values, np.nan)
            known = np.abs(delay_s) < 1e-6
            tables[band] = _timeline(records[known]), np.append(delay_s[known], np.nan)
        return tables


def _flat(sat: ArrayLike, time_s: ArrayLike) -> tuple[Ints, Floats, tuple[int, ...]]:
    sats, times_s = np.broadcast_arrays(np.asarray(sat, np.int64), np.asarray(time_s, float))
    return sats.ravel(), times_s.ravel(), sats.shape


def _timeline(records: Records) -> Timeline:
    return Timeline(records["sat"], records["toc_s"])
