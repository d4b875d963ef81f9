"""Observations and ephemerides as a reference station would send them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from formats.arrays import Floats
from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.ephemerides import Navigation
from formats.gnss.observations import Observations
from formats.gnss.satellites import GLONASS, SATELLITE_SLOTS, prn_of, system_of
from formats.rtcm.airing import EPHEMERIS_AGE_S, airings, epoch_rows, heard_ephemerides
from formats.rtcm.bits import pack
from formats.rtcm.ephemerides import encode_ephemeris
from formats.rtcm.framing import frame
from formats.rtcm.log import glonass_channels
from formats.rtcm.msm import LONG_LOCK_S, MOST_CELLS
from formats.rtcm.signals import LIGHT_M_PER_MS, MSM_BASES, MSM_SIGNALS
from formats.rtcm.times import stamp_ms

_POSITION_INTERVAL_S = 30
_EPHEMERIS_INTERVAL_S = 600
_PHASE_REACH_M = 800.0  # the field holds 1171 m either side of the rough range
_NO_CODE, _NO_PHASE = -(1 << 19), -(1 << 23)
_NO_RATE, _NO_FINE_RATE = -(1 << 13), -(1 << 14)
_POLAR_RATIO_SQUARED = 0.99330562  # of the WGS 84 ellipsoid's axes


class Computed(NamedTuple):
    """What a station says of itself if its observations are computed and not measured."""

    number: int
    """0 to 4095."""
    lock_s: Floats
    """For each row, how long its phase has run on."""


def encode_position(
    ecef_m: Floats, antenna_enu_m: Sequence[float] = (0.0, 0.0, 0.0), computed: Computed | None = None
) -> bytes:
    """Message 1005 for a marker and its antenna, or 1006 if the antenna stands above the marker.

    Both give the place of the antenna itself. The height in 1006 only leads back to the marker.
    """
    x, y, z = (round(1e4 * value) for value in ecef_m + np.asarray(antenna_enu_m) @ _local_axes(ecef_m))
    fields = [(computed.number if computed else 0, 12), (0, 6), (0b111, 3), (computed is not None, 1)]
    fields += [(x, 38), (0, 2), (y, 38), (0, 2), (z, 38)]
    height = round(1e4 * antenna_enu_m[2])
    return pack([(1006, 12), *fields, (height, 16)] if 0 < height < 1 << 16 else [(1005, 12), *fields])


def _local_axes(ecef_m: Floats) -> Floats:
    """East, north and up as rows, for a place near the ellipsoid."""
    x_m, y_m, z_m = ecef_m
    lon_rad, lat_rad = np.arctan2(y_m, x_m), np.arctan2(z_m, np.hypot(x_m, y_m) * _POLAR_RATIO_SQUARED)
    east = np.array([-np.sin(lon_rad), np.cos(lon_rad), 0])
    up = np.array([np.cos(lat_rad) * np.cos(lon_rad), np.cos(lat_rad) * np.sin(lon_rad), np.sin(lat_rad)])
    return np.array([east, np.cross(up, east), up])


def encode_station(observations: Observations, navigation: Navigation) -> Iterator[tuple[float, bytes]]:
    """Each epoch's time and frames: the position and the ephemerides when they are due, then MSM7."""
    channels = glonass_channels(navigation) | observations.glonass_channels
    coming, aired = airings(navigation), list[np.void]()
    position_s = orbits_s = -np.inf
    for time_s, measurements in encode_epochs(observations, channels):
        payloads = []
        if observations.position_ecef_m is not None and time_s >= position_s + _POSITION_INTERVAL_S:
            position_s = time_s
            payloads.append(encode_position(observations.position_ecef_m, observations.antenna_enu_m))
        due = []
        while coming and coming[-1][0] < time_s:
            due.append(coming.pop()[1])
        aired += due
        if time_s >= orbits_s + _EPHEMERIS_INTERVAL_S:
            orbits_s, due, aired = time_s, aired, _current(aired, time_s)
        payloads += dict.fromkeys(encode_ephemeris(record, time_s) for record in _current(due, time_s))
        yield time_s, b"".join(map(frame, payloads + measurements))


def _current(records: list[np.void], time_s: float) -> list[np.void]:
    return [record for record in records if time_s <= record["toc_s"] + EPHEMERIS_AGE_S]


def encode_module(observations: Observations, navigation: Navigation) -> Iterator[tuple[float, bytes]]:
    """As a rover's module sends them: no position, and the ephemerides of what it tracks."""
    epochs = encode_epochs(observations, observations.glonass_channels)
    for (time_s, payloads), records in zip(epochs, heard_ephemerides(observations, navigation), strict=True):
        ephemerides = [encode_ephemeris(record, time_s) for record in records]
        yield time_s, b"".join(map(frame, ephemerides + payloads))


def encode_epochs(
    observations: Observations, channels: dict[int, int], computed: Computed | None = None
) -> Iterator[tuple[float, list[bytes]]]:
    """Each epoch's time and MSM7 payloads."""
    rough, cells = _cells(observations, channels, computed)
    sats = observations.sat.tolist()
    for time_s, epoch in epoch_rows(observations):
        payloads = []
        by_system = defaultdict(list)
        for row in range(epoch.start, epoch.stop):
            if cells[row]:
                by_system[system_of(sats[row])].append(row)
        groups = []
        for rows in by_system.values():
            most = MOST_CELLS // len({place for row in rows for place in cells[row]})
            groups += [rows[first : first + most] for first in range(0, len(rows), most)]
        for rows in groups:
            satellites = [(sats[row], rough[row], cells[row]) for row in rows]
            payloads.append(_msm7(time_s, satellites, channels, computed, more=rows is not groups[-1]))
        yield time_s, payloads


RowCells = dict[int, list[int]]
"""Fine code, fine phase, lock indicator, half-cycle flag, strength and fine rate, by the signal's place."""


def _cells(
    observations: Observations, channels: dict[int, int], computed: Computed | None
) -> tuple[list[list[int]], list[RowCells]]:
    """Each row's rough range in 1/1024 ms with its rough rate in m/s, and its cells."""
    sat, values = observations.sat, observations.values
    none = np.full(len(sat), np.nan)
    range_m = none
    for name in sorted(name for name in values if name[0] == "C"):
        range_m = np.where(np.isnan(range_m), values[name], range_m)
    rough = np.rint(np.nan_to_num(range_m) / LIGHT_M_PER_MS * 1024).astype(np.int64)
    rough_m = np.where((rough > 0) & (rough < 255 * 1024), rough / 1024 * LIGHT_M_PER_MS, np.nan)
    channel = np.full(SATELLITE_SLOTS, np.nan)
    channel[list(channels)] = list(channels.values())
    cells: list[RowCells] = [{} for _ in sat]
    rough_m_s = none
    for signal in sorted({name[1:] for name in values if name[0] in "CL"}):
        place = np.array([MSM_SIGNALS[system].get(signal, 0) for system in sorted(MSM_SIGNALS)])[
            system_of(sat)
        ]
        if not place.any():
            continue
        wavelength_m = LIGHT_M_S / carrier_hz(sat, int(signal[0]), channel[sat])
        lead_m = values.get("L" + signal, none) * wavelength_m - rough_m
        lock_s = computed.lock_s if computed else _align(observations, signal, lead_m, wavelength_m)
        lock = np.searchsorted(LONG_LOCK_S, lock_s, side="right") - 1
        half_cycle = observations.half_cycle.get("L" + signal, np.zeros(len(sat), bool))
        rate_m_s = -values.get("D" + signal, none) * wavelength_m
        rough_m_s = np.where(
            np.isnan(rough_m_s) & (np.abs(rate_m_s) < -_NO_RATE - 1), np.rint(rate_m_s), rough_m_s
        )
        rate = np.rint(1e4 * (rate_m_s - rough_m_s))
        rate = np.where(np.abs(rate) < -_NO_FINE_RATE, rate, _NO_FINE_RATE)
        strength = np.clip(np.rint(16 * np.nan_to_num(values.get("S" + signal, none))), 0, 1023)
        code = np.rint((values.get("C" + signal, none) - rough_m) / LIGHT_M_PER_MS * 2**29)
        code = np.where(np.abs(code) < -_NO_CODE, code, _NO_CODE)
        phase = np.nan_to_num(np.rint(lead_m / LIGHT_M_PER_MS * 2**31), nan=_NO_PHASE)
        rows = np.flatnonzero((place > 0) & ((code != _NO_CODE) | (phase != _NO_PHASE)))
        columns = np.column_stack([np.arange(len(sat)), place, code, phase, lock, half_cycle, strength, rate])
        for row, at, *cell in columns[rows].astype(int).tolist():
            cells[row][at] = cell
    return np.column_stack([rough, np.nan_to_num(rough_m_s, nan=_NO_RATE)]).astype(int).tolist(), cells


def _align(observations: Observations, signal: str, lead_m: Floats, wavelength_m: Floats) -> Floats:
    """Take whole cycles off each arc of ``lead_m``, so that it fits its field; give the lock times."""
    lock_s = np.zeros(len(lead_m))
    rows = np.flatnonzero(np.isfinite(lead_m))
    rows = rows[np.argsort(observations.sat[rows], kind="stable")]
    time_s = observations.time_s
    breaks = (np.diff(observations.sat[rows], prepend=-1) != 0) | (np.diff(time_s[rows], prepend=0) > 600)
    breaks |= observations.lock_lost.get("L" + signal, np.zeros(len(lead_m), bool))[rows]
    for arc in np.split(rows, np.flatnonzero(breaks)[1:]):
        while len(arc):
            if abs(lead_m[arc[0]]) > _PHASE_REACH_M / 2:
                lead_m[arc] -= np.rint(lead_m[arc[0]] / wavelength_m[arc[0]]) * wavelength_m[arc[0]]
            lock_s[arc] = time_s[arc] - time_s[arc[0]]
            arc = arc[np.maximum.accumulate(np.abs(lead_m[arc]) > _PHASE_REACH_M)]
    return lock_s


def _msm7(
    time_s: float,
    satellites: list[tuple[int, list[int], RowCells]],
    channels: dict[int, int],
    computed: Computed | None,
    *,
    more: bool,
) -> bytes:
    sats, rough, rows = zip(*satellites, strict=True)
    system = system_of(sats[0])
    places = sorted({place for row in rows for place in row})
    cells = [row[place] for row in rows for place in places if place in row]
    fields = [(MSM_BASES[system] + 7, 12), (computed.number if computed else 0, 12)]
    fields += [(stamp_ms(system, time_s), 30), (more, 1), (0, 18)]
    fields += [
        (sum(1 << 64 - prn_of(sat) for sat in sats), 64),
        (sum(1 << 32 - place for place in places), 32),
    ]
    fields += [(place in row, 1) for row in rows for place in places]
    fields += [(count >> 10, 8) for count, _ in rough]
    fields += [(min(channels.get(sat, 8) + 7, 15) if system == GLONASS else 0, 4) for sat in sats]
    fields += [(count & 1023, 10) for count, _ in rough]
    fields += [(rate_m_s, 14) for _, rate_m_s in rough]
    fields += [(cell[at], width) for at, width in enumerate((20, 24, 10, 1, 10, 15)) for cell in cells]
    return pack(fields)
