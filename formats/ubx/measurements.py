"""RXM-RAWX, a receiver's raw measurements of one epoch, as ``Observations``."""

import struct
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.errors import notes
from formats.gnss.carriers import open_band
from formats.gnss.observations import Observations
from formats.gnss.satellites import (
    BEIDOU,
    GLONASS,
    SATELLITE_SLOTS,
    SLOTS_PER_SYSTEM,
    row_key,
    satellite_of,
    system_of,
)
from formats.gnss.time import WEEK_S
from formats.ubx.signals import OTHER_SYSTEMS, SIGNAL_TABLE, SIGNALS, SYSTEM_TABLE, is_geostationary

_HEAD = struct.Struct("<dHxBxB2x")  # second of the week, week, measurements, version
_MEASUREMENT = np.dtype([
    ("code_m", "<f8"), ("phase_cycles", "<f8"), ("doppler_hz", "<f4"), ("gnss", "u1"), ("prn", "u1"),
    ("signal", "u1"), ("channel", "u1"), ("lock_ms", "<u2"), ("strength_db_hz", "u1"), ("code_noise", "u1"),
    ("phase_noise", "u1"), ("doppler_noise", "u1"), ("status", "u1"), ("reserved", "u1"),
])  # fmt: skip
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_RESOLVED, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_HALF_CYCLE_BITS = _HALF_CYCLE_RESOLVED | _HALF_CYCLE_SUBTRACTED
_NO_PHASE_NOISE = 15
_BANDS = np.array([int(name[0]) for name in SIGNALS])
_LONGEST_LOCK_S = 64.5  # where the counter stops
_LOCK_SLACK_S = 0.05  # it counts in steps of up to 20 ms
_WEEKS = range(1024, 8192)  # a receiver that does not know the date yet counts from week 0
_LARGEST_VALUE = 1e10  # what RINEX can hold

# Of BeiDou's geostationary satellites u-blox gives the phase half a cycle off, as RTKLIB's authors found.
_PHASE_SHIFT_CYCLES = np.zeros(SATELLITE_SLOTS)
_PHASE_SHIFT_CYCLES[[satellite_of(BEIDOU, prn) for prn in range(64) if is_geostationary(prn)]] = 0.5


def epoch_s(payload: bytes) -> float | None:
    """The receiver's time tag in GPS seconds; None if it has no date yet, or the message is malformed."""
    if len(payload) < _HEAD.size:
        return None
    week_s, week, _, _ = _HEAD.unpack_from(payload)
    whole = (len(payload) - _HEAD.size) % _MEASUREMENT.itemsize == 0
    return float(week * WEEK_S + week_s) if whole and week in _WEEKS and -1 < week_s < WEEK_S + 1 else None


class MeasurementDecoder:
    """Remembers each signal's lock, so it may be given any choice of epochs, a few at a time, in order."""

    def __init__(self, station: str, kinds: str = "CL", *, first_band: bool = False) -> None:
        """``kinds`` are the first letters of the values to keep, of C, L, D and S."""
        self._station, self._kinds, self._first_band = station, kinds, first_band
        self._last = np.full((3, SATELLITE_SLOTS * len(SIGNALS)), np.nan)
        """Each signal's time, lock time and half-cycle state when it last had a phase."""
        self._miscounts = False

    def decode(self, messages: Sequence[tuple[bytes, float]]) -> Observations | None:
        """From payloads with their ``epoch_s``; None if they hold no measurement. It states no position."""
        cells = np.frombuffer(b"".join(payload[_HEAD.size :] for payload, _ in messages), _MEASUREMENT)
        heads = np.array([_HEAD.unpack_from(payload)[2:] for payload, _ in messages], int).reshape(-1, 2)
        # The checksum vouches for the length. Some M8P set the top bit of their count.
        counts = [(len(payload) - _HEAD.size) // _MEASUREMENT.itemsize for payload, _ in messages]
        if not self._miscounts and (heads[:, 0] != counts).any():
            self._miscounts = True
            notes.info(f"{self._station}: RXM-RAWX miscounts its measurements; going by its length")
        time_s = np.repeat([time_s for _, time_s in messages], counts)
        names_signals = np.repeat(heads[:, 1] > 0, counts)  # version 0 has the first signal only
        signal = SIGNAL_TABLE[cells["gnss"], cells["signal"] * names_signals].astype(np.int64)
        others = Counter(cells["gnss"][SYSTEM_TABLE[cells["gnss"]] < 0].tolist())

        # A GLONASS satellite is number 255 until its slot is known.
        usable = (signal >= 0) & (cells["prn"] >= 1) & (cells["prn"] < SLOTS_PER_SYSTEM)
        usable &= cells["status"] & (_CODE_VALID | _PHASE_VALID) > 0
        sat = satellite_of(SYSTEM_TABLE[cells["gnss"]], cells["prn"].astype(np.int64))
        if self._first_band:
            usable &= _BANDS[signal] == open_band(sat)
        if not usable.any():
            return None
        cells, time_s, signal, sat = cells[usable], time_s[usable], signal[usable], sat[usable]
        columns = _values(cells, sat)
        tracked, lost = np.isfinite(columns["L"]), np.zeros(len(sat), bool)
        lost[tracked] = self._lock_lost(
            cells[tracked], time_s[tracked], (sat * len(SIGNALS) + signal)[tracked]
        )

        _, first, row = np.unique(row_key(time_s, sat), return_index=True, return_inverse=True)
        unresolved = tracked & (cells["status"] & _HALF_CYCLE_RESOLVED == 0)
        values, lock_lost, half_cycle = {}, {}, {}
        for each in np.unique(signal):
            own = np.flatnonzero(signal == each)
            for kind in self._kinds:
                values[kind + SIGNALS[each]] = np.full(len(first), np.nan)
                values[kind + SIGNALS[each]][row[own]] = columns[kind][own]
            if "L" in self._kinds:
                lock_lost["L" + SIGNALS[each]] = np.bincount(row[own], lost[own], len(first)) > 0
                if unresolved[own].any():
                    half_cycle["L" + SIGNALS[each]] = np.bincount(row[own], unresolved[own], len(first)) > 0
        glonass = (system_of(sat) == GLONASS) & (cells["channel"] <= 13)
        channels = cells["channel"][glonass].astype(int) - 7
        return Observations(
            station=self._station,
            position_ecef_m=None,
            time_s=time_s[first],
            sat=sat[first],
            values=values,
            lock_lost=lock_lost,
            half_cycle=half_cycle,
            glonass_channels=dict(zip(sat[glonass].tolist(), channels.tolist(), strict=True)),
            skipped={OTHER_SYSTEMS[gnss]: count for gnss, count in others.items() if gnss in OTHER_SYSTEMS},
        )

    def _lock_lost(self, cells: NDArray[np.void], time_s: Floats, track: Ints) -> Bools:
        """Where the lock time has grown too little, or the half cycle has been settled anew."""
        order = np.argsort(track, kind="stable")
        track = track[order]
        now = np.array([time_s, cells["lock_ms"] / 1000, cells["status"] & _HALF_CYCLE_BITS])[:, order]
        opens = np.diff(track, prepend=-1) != 0
        before = np.where(opens, self._last[:, track], np.roll(now, 1, axis=1))
        self._last[:, track[np.roll(opens, -1)]] = now[:, np.roll(opens, -1)]

        expected_s = np.minimum(before[1] + now[0] - before[0], _LONGEST_LOCK_S)
        slipped = (now[1] < expected_s - _LOCK_SLACK_S) | (now[1] == 0) | (now[2] != before[2])
        lost = np.empty(len(track), bool)
        lost[order] = slipped & np.isfinite(before[0])
        return lost


def _values(cells: NDArray[np.void], sat: Ints) -> dict[str, Floats]:
    def kept(column: str, valid: Bools) -> Floats:
        with np.errstate(invalid="ignore"):  # any bits may stand there, a signalling NaN among them
            values = cells[column].astype(float)
            return np.where(valid & (np.abs(values) < _LARGEST_VALUE), values, np.nan)

    has_code = cells["status"] & _CODE_VALID > 0
    has_phase = (cells["status"] & _PHASE_VALID > 0) & (cells["phase_noise"] & 15 != _NO_PHASE_NOISE)
    return {
        "C": kept("code_m", has_code),
        "L": kept("phase_cycles", has_phase) + _PHASE_SHIFT_CYCLES[sat],
        "D": kept("doppler_hz", has_code | has_phase),
        "S": kept("strength_db_hz", cells["strength_db_hz"] > 0),
    }
