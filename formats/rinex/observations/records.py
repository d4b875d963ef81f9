"""What plain and Hatanaka files share: which records are kept, and how their columns make a table."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.gnss.observations import Observations
from formats.gnss.satellites import SYSTEM_NAMES, SYSTEMS, satellite_of
from formats.rinex.observations.fields import HALF_CYCLE, LOCK_LOST, Indicators
from formats.rinex.observations.header import Header

_OTHER_SYSTEMS = {"S": "SBAS", "I": "NavIC"}


class Filled(NamedTuple):
    """The values of one signal of one system."""

    signal: str
    records: Ints
    values: Floats
    flags: Indicators


def wanted_satellites(header: Header, names: NDArray[np.uint8], wanted: str, skipped: Counter[str]) -> Ints:
    """Numbers from three rows of characters, and 0 for other records; ``skipped`` counts the unknown ones."""
    letter, tens, ones = names
    systems = np.full(256, -1)
    systems[list(SYSTEMS.encode())] = range(len(SYSTEMS))
    systems[ord(" ")] = SYSTEMS.index(header.blank_system)
    digit = np.full(256, -1000)
    digit[list(b"0123456789")] = range(10)
    system, prn = systems[letter], np.where(tens == ord(" "), 0, digit[tens]) * 10 + digit[ones]
    known = (system >= 0) & (prn >= 1) & (prn <= 63)
    for code, records in zip(*np.unique(letter[~known], return_counts=True), strict=True):
        skipped[_OTHER_SYSTEMS.get(chr(code), "unknown")] += int(records)
    for index, own in enumerate(SYSTEMS):
        undeclared = header.version >= 3 and own not in header.types
        if undeclared and (count := int(np.count_nonzero(known & (system == index)))):
            skipped[f"undeclared {SYSTEM_NAMES[index]}"] += count
        if undeclared or own not in wanted:
            known &= system != index
    return np.where(known, satellite_of(system, prn), 0)


def tabled(
    header: Header, time_s: Floats, sat: Ints, columns: Iterable[Filled], skipped: Counter[str]
) -> Observations:
    values: dict[str, Floats] = {}
    lock_lost: dict[str, Bools] = {}
    half_cycle: dict[str, Bools] = {}
    for column in columns:
        if column.signal not in values:
            values[column.signal] = np.full(len(sat), np.nan)
        values[column.signal][column.records] = column.values
        if column.signal[0] == "L":
            flags = lock_lost.setdefault(column.signal, np.zeros(len(sat), bool))
            flags[column.records] = column.flags & LOCK_LOST
            # In RINEX 2 the bit means the opposite of the header's wavelength factor.
            half = column.flags & HALF_CYCLE > 0
            if column.signal[1] in header.half_wavelengths:
                half ^= header.half_wavelengths[column.signal[1]][sat[column.records]]
            if half.any():
                half_cycle.setdefault(column.signal, np.zeros(len(sat), bool))[column.records] = half
    return Observations(
        station=header.station,
        position_ecef_m=header.position_ecef_m,
        antenna_enu_m=header.antenna_enu_m or (0.0, 0.0, 0.0),
        time_s=time_s,
        sat=sat,
        values=values,
        lock_lost=lock_lost,
        half_cycle=half_cycle,
        glonass_channels=header.glonass_channels,
        skipped=dict(skipped),
    )
