"""RINEX 3.04 observation and navigation files."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats, Ints
from formats.gnss.ephemerides import BEIDOU_BEHIND_GPS_S, Navigation
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.observations import Observations
from formats.gnss.satellites import BEIDOU, GLONASS, SATELLITE_SLOTS, SYSTEMS, satellite_name, system_of
from formats.gnss.time import gps_datetime

Characters = NDArray[np.uint8]
"""Text of one width, a row for each value."""

_SATELLITE_NAMES = np.array([list(satellite_name(sat).encode()) for sat in range(SATELLITE_SLOTS)], np.uint8)
_LOCK_FLAGS = np.frombuffer(b" 123", np.uint8)


def header_record(content: str, label: str) -> str:
    return f"{content:60.60}{label}\n"


def fixed_point(values: Floats, width: int, decimals: int) -> Characters:
    """Fortran's ``F`` format for a whole column, ten times as fast as Python's. NaN is left blank."""
    blank = np.isnan(values)
    rest = np.rint(np.abs(np.where(blank, 0, values)) * 10**decimals).astype(np.uint64)
    unsigned = (values < 0) & (rest > 0)
    text = np.full((width, len(values)), ord("."), np.uint8)
    for place, column in enumerate(c for c in reversed(range(width)) if c != width - 1 - decimals):
        higher = rest // np.uint64(10)
        text[column] = (rest - higher * np.uint64(10)).astype(np.uint8) + ord("0")
        if place > decimals:
            spent = rest == 0
            text[column] -= spent * np.uint8(ord("0") - ord(" "))
            text[column] += (spent & unsigned) * np.uint8(ord("-") - ord(" "))
            unsigned &= ~spent
        rest = higher
    if rest.any() or unsigned.any():
        raise ValueError(f"a value does not fit {width} columns")
    text[:, blank] = ord(" ")
    return text.T


def satellite_names(sat: Ints) -> Characters:
    return _SATELLITE_NAMES[sat]


def observation_header(
    first: Observations,
    signals: Mapping[int, Sequence[str]],
    interval_s: float,
    comments: Sequence[str],
    marker_type: str = "GEODETIC",
) -> bytes:
    """For a file that starts with ``first`` and has ``signals``, at most 13, for each system."""
    start = gps_datetime(first.time_s[0])
    position_m = np.zeros(3) if first.position_ecef_m is None else first.position_ecef_m
    east_m, north_m, up_m = first.antenna_enu_m
    calendar = "".join(f"{field:6d}" for field in start.timetuple()[:5])
    records = [
        *_opening("OBSERVATION DATA", first.time_s[0], comments),
        (first.station, "MARKER NAME"),
        (marker_type, "MARKER TYPE"),
        *(("", label) for label in ("OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE")),
        ("".join(f"{value:14.4f}" for value in position_m), "APPROX POSITION XYZ"),
        (f"{up_m:14.4f}{east_m:14.4f}{north_m:14.4f}", "ANTENNA: DELTA H/E/N"),
        *(
            (f"{SYSTEMS[system]}{len(names):5d} {' '.join(names)}", "SYS / # / OBS TYPES")
            for system, names in signals.items()
        ),
        (f"{interval_s:10.3f}", "INTERVAL"),
        (f"{calendar}{start.second + start.microsecond / 1e6:13.7f}     GPS", "TIME OF FIRST OBS"),
        *((SYSTEMS[system], "SYS / PHASE SHIFT") for system in signals),
    ]
    if slots := [f"{satellite_name(sat)} {k:2d}" for sat, k in sorted(first.glonass_channels.items())]:
        for at in range(0, len(slots), 8):
            records.append(
                (f"{'' if at else len(slots):3} {' '.join(slots[at : at + 8])}", "GLONASS SLOT / FRQ #")
            )
        records.append(("", "GLONASS COD/PHS/BIS"))
    return _header(records)


def observation_epochs(observations: Observations, signals: Mapping[int, Sequence[str]]) -> bytes:
    """The body of the file, or any run of its epochs."""
    fields, unflagged = max(map(len, signals.values())), np.zeros(len(observations.sat), bool)
    text = np.full((len(observations.sat), 4 + 16 * fields), ord(" "), np.uint8)
    text[:, :3], text[:, -1] = satellite_names(observations.sat), ord("\n")
    for system, names in signals.items():
        rows = np.flatnonzero(system_of(observations.sat) == system)
        for index, name in enumerate(names):
            at = 3 + 16 * index
            text[rows, at : at + 14] = fixed_point(observations.values[name][rows], 14, 3)
            if name[0] == "L":
                lost = observations.lock_lost.get(name, unflagged)[rows]
                half = observations.half_cycle.get(name, unflagged)[rows]
                text[rows, at + 14] = _LOCK_FLAGS[lost + 2 * half]
        text[rows, 3 + 16 * len(names) : -1] = 0  # cut out below
    parts = []
    for time_s, row, count in zip(*np.unique(observations.time_s, True, return_counts=True), strict=True):
        moment = gps_datetime(time_s)
        second = moment.second + moment.microsecond / 1e6
        parts += [f"> {moment:%Y %m %d %H %M}{second:11.7f}  0{count:3d}\n".encode()]
        parts += [text[row : row + count].tobytes()]
    return b"".join(parts).replace(b"\0", b"")


def klobuchar_lines(coefficients: Sequence[float]) -> str:
    """The two records of a navigation header, for four alphas and four betas."""
    return "".join(header_record(*record) for record in _klobuchar_records(coefficients))


def navigation_file(navigation: Navigation, comments: Sequence[str]) -> bytes:
    """All ephemerides, with the first ionosphere values in the header."""
    first_s = navigation.toc_s.min()
    records = _opening("N: GNSS NAV DATA", first_s, comments)
    for row in navigation.klobuchar[:1]:
        records += _klobuchar_records(row[1:].tolist())
    records += [_ionosphere_record("GAL", [*row[1:], 0]) for row in navigation.galileo_ionosphere[:1]]
    records.append((f"{leap_seconds(first_s):6.0f}", "LEAP SECONDS"))
    ephemerides = sorted(navigation.kepler.tolist() + navigation.glonass.tolist())
    return _header(records) + "".join(_ephemeris(*record) for record in ephemerides).encode()


def _ephemeris(sat: int, toc_s: float, *values: float) -> str:
    if system_of(sat) == GLONASS:
        toc_s -= float(leap_seconds(toc_s - leap_seconds(toc_s)))
    elif system_of(sat) == BEIDOU:
        toc_s -= BEIDOU_BEHIND_GPS_S
    fields = [f"{gps_datetime(toc_s):%Y %m %d %H %M %S}", *(f"{value:19.12E}" for value in values)]
    lines = ("".join(fields[at : at + 4]) for at in range(0, len(fields), 4))
    return f"{satellite_name(sat)} " + "\n    ".join(lines) + "\n"


def _opening(kind: str, time_s: float, comments: Sequence[str]) -> list[tuple[str, str]]:
    return [
        (f"{'3.04':>9}{'':11}{kind:20}M: MIXED", "RINEX VERSION / TYPE"),
        # Dated by its data, so that the same data gives the same bytes.
        (f"{'ionocast':40}{gps_datetime(time_s):%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE"),
        *((comment, "COMMENT") for comment in comments),
    ]


def _klobuchar_records(coefficients: Sequence[float]) -> list[tuple[str, str]]:
    return [_ionosphere_record("GPSA", coefficients[:4]), _ionosphere_record("GPSB", coefficients[4:])]


def _ionosphere_record(kind: str, values: Sequence[float]) -> tuple[str, str]:
    return f"{kind:5}" + "".join(f"{value:12.4E}" for value in values), "IONOSPHERIC CORR"


def _header(records: Sequence[tuple[str, str]]) -> bytes:
    return "".join(header_record(*record) for record in (*records, ("", "END OF HEADER"))).encode()
