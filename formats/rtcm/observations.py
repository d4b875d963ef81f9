"""One station's observation and position messages, as ``Observations``."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from formats.arrays import Bools, Floats
from formats.errors import notes
from formats.gnss.carriers import carrier_hz, open_band
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.observations import Observations
from formats.gnss.satellites import SATELLITE_SLOTS, row_key
from formats.rtcm import legacy, msm
from formats.rtcm.bits import field
from formats.rtcm.framing import message_number
from formats.rtcm.signals import LEGACY_SYSTEMS, SIGNALS, Cells, join_cells

POSITION_MESSAGES = (1005, 1006)
ANTENNA_MESSAGES = (1007, 1008, 1033)
_BANDS = np.array([int(name[0]) for name in SIGNALS])
_SATURATION_S = 30.0
"""Some receivers stop counting lock time at about a minute, so more than this is not expected to grow."""
_RATE_VOTES = 4  # the fewest satellites of a fix


def position_ecef_m(payload: bytes) -> Floats | None:
    """The antenna in message 1005 or 1006; None if it is cut, or not on the Earth's surface."""
    counts = np.array([field(payload, start, 38) for start in (34, 74, 114)])
    position_m = (counts - (counts >> 37 << 38)) / 1e4
    return position_m if len(payload) >= 19 and on_the_ground(position_m) else None


def antenna_height_m(payloads: Iterable[bytes]) -> float:
    """Above the marker, by the last message 1006. The position in that message already includes it."""
    whole = [payload for payload in payloads if message_number(payload) == 1006 and len(payload) >= 21]
    return field(whole[-1], 152, 16) / 1e4 if whole else 0.0


def antenna_descriptor(payload: bytes) -> str:
    """The antenna's IGS name in message 1007, 1008 or 1033; empty if it is cut."""
    text = payload[4 : 4 + payload[3]] if len(payload) > 3 and len(payload) >= 4 + payload[3] else b""
    return "".join(letter for letter in text.decode("latin-1") if letter.isprintable()).strip()


def on_the_ground(ecef_m: Floats) -> bool:
    return bool(6.33e6 < np.linalg.norm(ecef_m) < 6.40e6)


class ObservationDecoder:
    """Remembers each signal's lock, so it may be given any choice of epochs, a few at a time, in order."""

    def __init__(self, station: str, kinds: str = "CL", *, first_band: bool = False) -> None:
        """``kinds`` are the first letters of the values to keep, of C, L, D and S."""
        self.station, self.kinds, self._first_band = station, kinds, first_band
        self.position_ecef_m: Floats | None = None
        self.channels: dict[int, int] = {}
        """GLONASS channels that this station's observations gave."""
        self.malformed = 0
        self._last: Cells | None = None
        self._paced_from_s = np.inf
        self._rate_sign, self._rate_votes = 1, 0

    def decode(
        self, messages: Iterable[tuple[bytes, float]], channels: Mapping[int, int]
    ) -> Observations | None:
        """From payloads with their epochs; None if they hold no measurement.

        ``channels`` are GLONASS channels from elsewhere. A phase whose channel is unknown is NaN.
        """
        cells = self._cells(messages)
        if cells is None or not len(cells.sat):
            return None
        known = {**channels, **self.channels}
        channel = np.full(SATELLITE_SLOTS, np.nan)
        channel[list(known)] = list(known.values())
        wavelength_m = LIGHT_M_S / carrier_hz(cells.sat, _BANDS[cells.signal], channel[cells.sat])
        lost = np.zeros(len(cells.sat), bool)
        tracked = np.isfinite(cells.phase_m + wavelength_m)
        if tracked.any():
            lost[tracked], cells.phase_m[tracked] = self._follow(cells.rows(tracked), wavelength_m[tracked])

        keys = row_key(cells.time_s, cells.sat)
        _, first, row = np.unique(keys, return_index=True, return_inverse=True)
        signals, column = np.unique(cells.signal, return_inverse=True)
        by_kind = {
            "C": cells.code_m,
            "L": cells.phase_m / wavelength_m,
            "D": -self._rate_sign * cells.range_rate_m_s / wavelength_m,
            "S": cells.strength_db_hz,
        }
        kinds = [kind for kind in self.kinds if kind in "CL" or np.isfinite(by_kind[kind]).any()]
        tables = np.full((len(kinds), len(signals), len(first)), np.nan)
        for kind, table in zip(kinds, tables, strict=True):
            table[column, row] = by_kind[kind]
        flags, halves = np.zeros((2, *tables.shape[1:]), bool)
        flags[column, row], halves[column, row] = lost, cells.half_cycle & tracked
        names = list(enumerate(SIGNALS[signal] for signal in signals))
        return Observations(
            station=self.station,
            position_ecef_m=self.position_ecef_m,
            time_s=cells.time_s[first],
            sat=cells.sat[first],
            values={
                kind + name: table[at]
                for at, name in names
                for kind, table in zip(kinds, tables, strict=True)
            },
            lock_lost={"L" + name: flags[at] for at, name in names},
            half_cycle={"L" + name: halves[at] for at, name in names if halves[at].any()},
            glonass_channels=known,
        )

    def _cells(self, messages: Iterable[tuple[bytes, float]]) -> Cells | None:
        """By satellite, signal and time, each from the finest message that has it."""
        groups = defaultdict(list)
        for payload, time_s in messages:
            number = message_number(payload)
            old = number in LEGACY_SYSTEMS
            if legacy.is_whole(payload) if old else msm.is_whole(payload):
                groups[number if old else number % 10].append((payload, time_s))
            else:
                self.malformed += 1
        parts = []
        for kind in (kind for kind in (7, 6, 5, 4, 1004, 1012, 1002, 1010) if kind in groups):
            payloads, times_s = zip(*groups[kind], strict=True)
            decode = legacy.decode_legacy if kind in LEGACY_SYSTEMS else msm.decode_msm
            cells, channels = decode(payloads, np.array(times_s, float), kind)
            parts.append(cells)
            self.channels |= channels
        if not parts:
            return None
        cells = join_cells(parts)
        if self._first_band:
            cells = cells.rows(_BANDS[cells.signal] == open_band(cells.sat))
        keys = (cells.sat * 64 + cells.signal << 44) + np.rint(1000 * cells.time_s).astype(np.int64)
        return cells.rows(np.unique(keys, return_index=True)[1])

    def _check_rates(self, rate_m_s: Floats, change_m: Floats, elapsed_s: Floats) -> None:
        """Some u-blox F9 firmware gives MSM's phase range rate the sign of a Doppler shift."""
        stated_m = rate_m_s * elapsed_s
        right, reversed_ = (np.abs(change_m - sign * stated_m) < np.abs(stated_m) / 4 for sign in (1, -1))
        votes = self._rate_votes + int(right.sum()) - int(reversed_.sum())
        self._rate_votes = min(max(votes, -_RATE_VOTES), _RATE_VOTES)
        if self._rate_votes == -self._rate_sign * _RATE_VOTES:
            self._rate_sign *= -1
            if self._rate_sign < 0:
                notes.info(f"{self.station}: its MSM give the range rate with the wrong sign; reversing it")

    def _follow(self, cells: Cells, wavelength_m: Floats) -> tuple[Bools, Floats]:
        """Where lock was lost, and the phases with the roll-overs of the legacy messages undone."""
        both = join_cells([cells] if self._last is None else [self._last, cells])
        remembered = len(both.sat) - len(cells.sat)
        order = np.argsort(both.sat * 64 + both.signal, kind="stable")
        both, new = both.rows(order), order >= remembered  # the new rows keep their order
        same = np.append(False, (np.diff(both.sat) == 0) & (np.diff(both.signal) == 0))
        before = np.arange(len(same)) - 1

        elapsed_s, held_s = both.time_s - both.time_s[before], both.least_lock_s[before]
        lost = (both.most_lock_s <= held_s) | (both.least_lock_s + held_s == 0)
        # A lock time that grew too little also shows a loss. But some encoders count seconds as milliseconds,
        # so this holds only once a young lock has been seen to keep pace.
        expected_s = np.minimum(held_s, _SATURATION_S) + elapsed_s - np.minimum(elapsed_s / 2, 1)
        slow = both.most_lock_s <= expected_s
        keeps_pace = same & ~slow & (held_s < np.minimum(2 * elapsed_s, _SATURATION_S))
        self._paced_from_s = both.time_s[keeps_pace].min(initial=self._paced_from_s)
        lost |= slow & (both.time_s >= self._paced_from_s)
        lost |= (both.half_cycle != both.half_cycle[before]) | (both.legacy != both.legacy[before])
        lost &= same
        if "D" in self.kinds:
            self._check_rates(
                both.range_rate_m_s[same], (both.code_m - both.code_m[before])[same], elapsed_s[same]
            )

        if cells.legacy.any():
            rollover_m = np.full(len(same), 1.0)
            rollover_m[new] = legacy.ROLLOVER_CYCLES * wavelength_m
            lead_m = both.phase_m - both.code_m
            # A second frequency with no code of its own: its phase is used as it comes.
            steps = np.nan_to_num(np.rint((lead_m[before] - lead_m) / rollover_m))
            steps = np.cumsum(np.where(same & both.legacy & ~lost, steps, 0))
            steps -= steps[np.maximum.accumulate(np.where(same & ~lost, 0, before + 1))]
            both.phase_m[:] += steps * rollover_m
        self._last = both.rows(np.append(~same[1:], True))
        return lost[new], both.phase_m[new]
