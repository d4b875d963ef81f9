"""Which ephemerides are believed: those that could be true, and that the satellite's others bear out."""

from collections import defaultdict

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.errors import notes
from formats.gnss.ephemerides import Records
from formats.gnss.satellites import BEIDOU, GALILEO, satellite_name, system_of
from formats.gnss.time import DAY_S, iso_time
from generator.orbits import glonass, kepler
from generator.orbits.broadcast import is_healthy

Faults = dict[tuple[int, float], str]
AnyOrbits = kepler.KeplerOrbits | glonass.StateVectorOrbits

# Two records of one satellite agree to this distance, plus what a manoeuvre adds in the time between them.
_AGREEMENT_M = 20e3
_MANOEUVRE_M_S = 10.0
# What the messages can hold: 8 bits of 2^-31 s for GPS and QZSS; for the others at most 2^-23 s.
_MOST_GROUP_DELAY_S, _MOST_WIDE_GROUP_DELAY_S = 2.0**-24, 2.0**-23
_MOST_NAMED = 8

_IMPOSSIBLE = "describe no possible orbit and clock, and are left out"
_CONTRADICTED = "contradict the satellite's other ephemerides, and are left out"
_NO_GROUP_DELAY = "have a group delay that no satellite can send, which is ignored"


def sound_elements(records: Records, faults: Faults) -> Records:
    """Of Keplerian records in order of satellite and time. An impossible group delay becomes NaN."""
    records = _without(records, ~kepler.plausible(records), _IMPOSSIBLE, faults)
    records = _without(records, _contradicted(kepler.KeplerOrbits(records), DAY_S / 2), _CONTRADICTED, faults)
    has_two = np.isin(system_of(records["sat"]), (GALILEO, BEIDOU))
    most_s = 1.001 * np.where(has_two, _MOST_WIDE_GROUP_DELAY_S, _MOST_GROUP_DELAY_S)  # files round
    for name, is_delay in (("tgd_s", True), ("tgd2_s", has_two)):
        impossible = is_delay & (np.abs(records[name]) > most_s)
        _without(records, impossible, _NO_GROUP_DELAY, faults)
        records[name][impossible] = np.nan
    return records


def sound_vectors(records: Records, faults: Faults) -> Records:
    """Of GLONASS records in order of satellite and time."""
    records = _without(records, ~glonass.plausible(records), _IMPOSSIBLE, faults)
    contradicted = _contradicted(glonass.StateVectorOrbits(records), DAY_S / 6)
    return _without(records, contradicted, _CONTRADICTED, faults)


def report(faults: Faults) -> None:
    """One note for each cause."""
    first_s: dict[str, dict[int, float]] = defaultdict(dict)
    for (sat, time_s), cause in sorted(faults.items()):
        first_s[cause].setdefault(sat, time_s)
    for cause, of_cause in first_s.items():
        named = [f"{satellite_name(sat)} from {iso_time(time_s)}" for sat, time_s in of_cause.items()]
        more = f" and {len(named) - _MOST_NAMED} more satellites" if len(named) > _MOST_NAMED else ""
        notes.warning(f"ephemerides of {', '.join(named[:_MOST_NAMED])}{more} {cause}")


def _without(records: Records, bad: Bools, cause: str, faults: Faults) -> Records:
    # A satellite under test sends placeholders and says so, which is no news to anyone.
    told = records[bad & is_healthy(records) & np.isfinite(records["toc_s"])]
    faults.update(dict.fromkeys(zip(told["sat"].tolist(), told["toc_s"].tolist(), strict=True), cause))
    return np.asarray(records[~bad])


def _contradicted(orbits: AnyOrbits, longest_gap_s: float) -> Bools:
    """The records that contradict two witnesses which agree. Such a one is most often another satellite's.

    The witnesses are the two healthy records before, so that later ones change nothing; a number that really
    moves to a new satellite thus loses one record. Only where there are not two does the future have a say.
    """
    sat, time_s = orbits.records["sat"], orbits.toe_s
    own_m = orbits.position_m(np.arange(len(sat)), time_s)
    # Copies of one record, from several files, are one witness.
    identity = np.column_stack([sat, time_s, np.round(own_m / _AGREEMENT_M), is_healthy(orbits.records)])
    _, row, copy_of = np.unique(identity, axis=0, return_index=True, return_inverse=True)
    healthy = is_healthy(orbits.records)[row]
    witnesses, after = row[healthy], np.cumsum(healthy, dtype=np.int64)
    before = after - healthy.astype(np.int64)

    def heard(index: Ints) -> Ints:
        """The witness at each place in their list, or -1 if it is another satellite's or too far in time."""
        other = np.append(witnesses, -1)[np.where(index < 0, -1, np.minimum(index, len(witnesses)))]
        near = (sat[other] == sat[row]) & (np.abs(time_s[other] - time_s[row]) <= longest_gap_s)
        return np.where(near, other, -1)

    def disagree(one: Ints, other: Ints) -> Bools:
        apart_m: Floats = np.linalg.norm(orbits.position_m(other, time_s[one]) - own_m[one], axis=1)
        return np.asarray(apart_m > _AGREEMENT_M + _MANOEUVRE_M_S * np.abs(time_s[one] - time_s[other]))

    choices = np.column_stack([heard(index) for index in (before - 1, before - 2, after, after + 1)])
    first, second = np.take_along_axis(choices, np.argsort(choices < 0, axis=1, kind="stable"), 1).T[:2]
    doubted = np.flatnonzero(second >= 0)
    doubted = doubted[disagree(row[doubted], first[doubted])]
    doubted = doubted[disagree(row[doubted], second[doubted]) & ~disagree(first[doubted], second[doubted])]
    return np.isin(copy_of.ravel(), doubted)
