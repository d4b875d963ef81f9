"""A u-blox module's own solutions. The layouts are those of its interface description."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from formats.gnss.time import WEEK_S, gps_seconds
from formats.raw.framing import RAWX, UBX, Message
from formats.tracks.fixes import NO_FIX, Fixes

POSECEF, POSLLH, STATUS, SOL, PVT, HPPOSECEF, HPPOSLLH, TIMEGPS = (
    UBX + 0x100 + number for number in (0x01, 0x02, 0x03, 0x06, 0x07, 0x13, 0x14, 0x20)
)
_FINEST_FIRST = {
    HPPOSLLH: "HPPOSLLH", HPPOSECEF: "HPPOSECEF", POSECEF: "POSECEF", SOL: "SOL", PVT: "PVT", POSLLH: "POSLLH"
}  # fmt: skip
_CARRIER = ("", "float", "fixed", "")
_MEASURED_FIXES = (2, 3, 4)  # not dead reckoning alone, nor time alone
_LOST_SIGMA_M = 1000.0  # with no fix, a module repeats its last place while its sigma grows
_NEARLY_ALL = 0.9

_Place = tuple[float, float, float, float]


def ubx_fixes(messages: Iterable[Message]) -> Fixes:
    """From the finest message that the module sent at nearly every epoch. Times are of the week."""
    places: dict[int, dict[int, _Place | None]] = defaultdict(dict)
    states: dict[int, str | None] = {}
    last_ms = None
    for kind, payload in messages:
        if kind not in _FINEST_FIRST and kind != STATUS:
            continue
        with suppress(struct.error):
            (time_ms,) = struct.unpack_from("<I", payload, 4 if kind in (HPPOSLLH, HPPOSECEF) else 0)
            if last_ms is not None:
                time_ms += round((last_ms - time_ms) / 1000 / WEEK_S) * 1000 * WEEK_S
            last_ms = time_ms
            if kind != STATUS:
                places[kind][time_ms] = _place(kind, payload)
            if kind == PVT or (kind in (SOL, STATUS) and time_ms not in states):
                states[time_ms] = _state(kind, payload)
    most = max(map(len, places.values()), default=0)
    kind = next(kind for kind in _FINEST_FIRST if len(places[kind]) >= _NEARLY_ALL * most)
    rows = []
    for time_ms, place in places[kind].items():
        state = states.get(time_ms, "")
        has_fix = place is not None and place[3] < _LOST_SIGMA_M and state is not None
        rows.append((time_ms / 1000, *((*place, state or "") if place and has_fix else NO_FIX)))
    fixes = Fixes.from_rows(f"UBX NAV-{_FINEST_FIRST[kind]}", rows)
    return replace(fixes, cartesian=kind in (HPPOSECEF, POSECEF, SOL), period_s=WEEK_S)


def ubx_date_s(messages: Iterable[Message]) -> float | None:
    """A time in the middle of the log, good to a minute, if any message has the date or the week."""
    times_s = []
    for kind, payload in messages:
        with suppress(struct.error, ValueError):
            if kind == RAWX:
                second, week = struct.unpack_from("<dH", payload)
                times_s += [week * WEEK_S + second] * (week > 0)
            elif kind in (SOL, TIMEGPS):
                time_ms, week, flags = struct.unpack_from("<I4xhxB", payload)
                week_is_known = flags & (4 if kind == SOL else 2)
                times_s += [week * WEEK_S + time_ms / 1000] * bool(week_is_known)
            elif kind == PVT:
                *moment, valid = struct.unpack_from("<4xH4BxB", payload)
                times_s += [gps_seconds(datetime(*moment))] * (valid & 1)
    known_s = np.array(times_s)[np.isfinite(times_s)]
    return float(np.median(known_s)) if len(known_s) else None


def _place(kind: int, payload: bytes) -> _Place | None:
    """With its 3-D sigma."""
    if kind == HPPOSLLH:
        invalid, lon, lat, height, lon_fine, lat_fine, height_fine, *sigmas = struct.unpack_from(
            "<3xB4x3i4x3bx2I", payload
        )
        place = lat / 1e7 + lat_fine / 1e9, lon / 1e7 + lon_fine / 1e9, height / 1e3 + height_fine / 1e4
        return None if invalid & 1 else (*place, math.hypot(*sigmas) / 1e4)
    if kind == HPPOSECEF:
        x, y, z, x_fine, y_fine, z_fine, invalid, sigma = struct.unpack_from("<8x3i3bBI", payload)
        place = x / 100 + x_fine / 1e4, y / 100 + y_fine / 1e4, z / 100 + z_fine / 1e4
        return None if invalid & 1 else (*place, sigma / 1e4)
    if kind in (POSECEF, SOL):
        x, y, z, sigma = struct.unpack_from("<3iI", payload, 4 if kind == POSECEF else 12)
        return x / 100, y / 100, z / 100, sigma / 100
    lon, lat, height, *sigmas = struct.unpack_from("<3i4x2I", payload, 24 if kind == PVT else 4)
    return lat / 1e7, lon / 1e7, height / 1e3, math.hypot(*sigmas) / 1e3


def _state(kind: int, payload: bytes) -> str | None:
    """``fixed``, ``float`` or nothing; None with no fix."""
    fix_type, flags = struct.unpack_from("<2B", payload, {PVT: 20, SOL: 10, STATUS: 4}[kind])
    if fix_type not in _MEASURED_FIXES or not flags & 1:
        return None
    if kind == STATUS:
        return _CARRIER[int.from_bytes(payload[7:8]) >> 6]
    return _CARRIER[flags >> 6] if kind == PVT else ""
