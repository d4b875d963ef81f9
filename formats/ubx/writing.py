"""Observations and ephemerides as a u-blox receiver gives them: RXM-RAWX and RXM-SFRBX."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from formats.crc import crc24q
from formats.gnss.ephemerides import BEIDOU_BEHIND_GPS_S, STATE_VECTOR, Navigation
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.observations import Observations
from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS, prn_of, system_of
from formats.gnss.time import WEEK_S
from formats.rtcm.airing import epoch_rows, heard_ephemerides
from formats.rtcm.ephemerides import ephemeris_counts
from formats.ubx import pages, subframes
from formats.ubx.assistance import KLOBUCHAR_STEPS
from formats.ubx.framing import RAWX, SFRBX, frame
from formats.ubx.signals import SYSTEM_BY_ID, is_geostationary

GNSS_IDS = {system: gnss for gnss, system in SYSTEM_BY_ID.items()}
CODE_VALID, PHASE_VALID, HALF_CYCLE_RESOLVED = 1, 2, 4
_SIGNAL_IDS = {
    GPS: {"1C": 0, "2W": 3, "2L": 3},
    GALILEO: {"1C": 0, "1X": 0, "5Q": 4, "5X": 4, "7Q": 6},
    BEIDOU: {"2I": 0, "7I": 2, "6I": 4},
    QZSS: {"1C": 0, "2L": 5},
    GLONASS: {"1C": 0, "2C": 2, "2P": 2},
}
_LONGEST_LOCK_S = 64.5
_NOISE_FIELDS = 5, 1, 5  # the receiver's own sigmas of a good signal: 0.32 m, 0.004 cycles and 0.064 Hz
_KLOBUCHAR_PAGE, _ALMANAC_S = 0b01_111000, 750
_NEQUICK_STEPS = {"ai0": 2**-2, "ai1": 2**-8, "ai2": 2**-15}


def measurement(
    sat: int,
    code_m: float,
    phase_cycles: float,
    doppler_hz: float,
    strength_db_hz: float,
    *,
    signal: int,
    lock_s: float,
    status: int,
    channel: int,
) -> bytes:
    """One signal of RXM-RAWX."""
    numbers = GNSS_IDS[system_of(sat)], prn_of(sat), signal, channel + 7 if system_of(sat) == GLONASS else 0
    quality = round(1000 * min(lock_s, _LONGEST_LOCK_S)), round(strength_db_hz), *_NOISE_FIELDS, status
    return struct.pack("<ddfBBBBHBBBBBx", code_m, phase_cycles, doppler_hz, *numbers, *quality)


def rawx(time_s: float, measurements: Sequence[bytes]) -> bytes:
    week, week_s = divmod(time_s, WEEK_S)
    # A GPS time as a double is good to a quarter of a microsecond, in which a satellite moves a millimetre.
    head = struct.pack(
        "<dHbBBB2x", round(week_s, 6), int(week), int(leap_seconds(time_s)), len(measurements), 1, 1
    )
    return frame(RAWX, head + b"".join(measurements))


def sfrbx(sat: int, words: Sequence[int], channel: int = 0) -> bytes:
    signal = int(system_of(sat) == GALILEO)  # its data are on E1-B
    head = struct.pack("<BBBBBBBx", GNSS_IDS[system_of(sat)], prn_of(sat), signal, channel, len(words), 0, 2)
    return frame(SFRBX, head + struct.pack(f"<{len(words)}I", *words))


def encode_receiver(observations: Observations, navigation: Navigation) -> Iterator[tuple[float, bytes]]:
    """Each epoch's time and frames."""
    almanac_s = -math.inf
    ephemerides = heard_ephemerides(observations, navigation)
    for (time_s, frames), records in zip(_epochs(observations), ephemerides, strict=True):
        if records:
            nequick = np.nan_to_num(navigation.galileo_ionosphere_at(time_s)).tolist()
            frames += b"".join(ephemeris_frames(record, time_s, nequick) for record in records)
        gps = [int(record["sat"]) for record in records if system_of(record["sat"]) == GPS]
        if gps and time_s >= almanac_s + _ALMANAC_S:
            almanac_s, klobuchar = time_s, navigation.klobuchar_at(time_s)
            if np.isfinite(klobuchar).all():
                counts = np.rint(klobuchar / KLOBUCHAR_STEPS).astype(int).tolist()
                text = "".join(f"{count & 255:08b}" for count in (_KLOBUCHAR_PAGE, *counts))
                frames += sfrbx(gps[0], gps_words(4, text, time_s % WEEK_S))
        yield time_s, frames


def _epochs(observations: Observations) -> Iterator[tuple[float, bytes]]:
    sats, none = observations.sat.tolist(), np.full(len(observations.sat), np.nan)
    columns = {}
    for name in {name[1:] for name in observations.values}:
        values = np.column_stack([observations.values.get(kind + name, none) for kind in "CLDS"])
        has_code, has_phase = np.isfinite(values[:, :2]).T
        unresolved = observations.half_cycle.get("L" + name, np.zeros(len(sats), bool))
        status = CODE_VALID * has_code + has_phase * (PHASE_VALID + HALF_CYCLE_RESOLVED * ~unresolved)
        lost = observations.lock_lost.get("L" + name, False) | ~has_phase
        columns[name] = np.nan_to_num(values).tolist(), status.tolist(), lost.tolist()

    locked_s: dict[tuple[int, str], float] = {}
    for time_s, rows in epoch_rows(observations):
        cells = []
        for row, sat in enumerate(sats[rows], rows.start):
            # Of BeiDou's geostationary satellites u-blox gives the phase half a cycle off.
            shift = 0.5 * (system_of(sat) == BEIDOU and is_geostationary(prn_of(sat)))
            for name, signal in _SIGNAL_IDS[system_of(sat)].items():
                if name not in columns or not columns[name][1][row]:
                    continue
                (code_m, cycles, *rest), state, restarts = (column[row] for column in columns[name])
                if restarts:
                    locked_s[sat, name] = time_s
                tracking = {
                    "signal": signal,
                    "lock_s": time_s - locked_s.setdefault((sat, name), time_s),
                    "status": state,
                    "channel": observations.glonass_channels.get(sat, 0),
                }
                cells.append(measurement(sat, code_m, cycles - shift, *rest, **tracking))
        yield time_s, rawx(time_s, cells)


def ephemeris_frames(record: np.void, time_s: float, nequick: Sequence[float] = (0, 0, 0)) -> bytes:
    """The pages of a record, as its satellite sends them at that time."""
    channel = int(record["channel"]) + 7 if record.dtype == STATE_VECTOR else 0
    return b"".join(
        sfrbx(int(record["sat"]), words, channel) for words in ephemeris_words(record, time_s, nequick)
    )


def ephemeris_words(record: np.void, time_s: float, nequick: Sequence[float] = (0, 0, 0)) -> list[list[int]]:
    sat, counts, week_s = int(record["sat"]), ephemeris_counts(record, time_s)[1], time_s % WEEK_S
    counts |= dict.fromkeys(["iode_2", "iode_3", "iode_4"], counts.get("iode", 0)) | {"own_prn": prn_of(sat)}
    if system_of(sat) == GLONASS:
        return [_glonass_words(*page) for page in _page_bits(counts, subframes.STRINGS).items()]
    if system_of(sat) == GALILEO:
        steps = _NEQUICK_STEPS.items()
        counts |= {name: round(value / step) for (name, step), value in zip(steps, nequick, strict=True)}
        # Decoders start a set at word 2, and some wait for the time in word 0 and for UTC in word 6.
        texts = _page_bits(counts, subframes.INAV) | {6: "", 0: f"10{counts['week']:0100b}"}
        return [_galileo_words(number, texts[number], week_s) for number in (2, 4, 1, 3, 5, 6, 0)]
    if system_of(sat) != BEIDOU:
        counts["tgd2_s"] = counts["tgd2_s"] & 0x300 | counts["iode"]  # the IODC
        return [gps_words(*page, week_s) for page in _page_bits(counts, subframes.LNAV).items()]
    frame_s = (time_s - BEIDOU_BEHIND_GPS_S) % WEEK_S // 30 * 30
    if is_geostationary(prn_of(sat)):
        texts = {2: ""} | _page_bits(counts, subframes.D2)
        return [_beidou_words(1, f"{n:04b}{texts[n]}", frame_s + 3 * (n - 1)) for n in sorted(texts)]
    texts = _page_bits(counts, subframes.D1)
    return [_beidou_words(n, text, frame_s + 6 * (n - 1)) for n, text in texts.items()]


def _page_bits(counts: Mapping[str, int], layout: Mapping[int, str]) -> dict[int, str]:
    """Each page's bits, as a text. Fields that go on over pages are dealt out from the top."""
    items = {number: [item.split(":") for item in text.split()] for number, text in layout.items()}
    left: dict[str, int] = {}
    for name, width in (item for page in items.values() for item in page):
        left[name] = left.get(name, 0) + int(width)
    texts = dict.fromkeys(layout, "")
    for number, page in items.items():
        for name, width in page:
            left[name] -= int(width)
            texts[number] += f"{counts.get(name, 0) >> left[name] & (1 << int(width)) - 1:0{width}b}"
    return texts


def _split(text: str, width: int, count: int) -> list[int]:
    return [int(text.ljust(width * count, "0")[at : at + width], 2) for at in range(0, width * count, width)]


def gps_words(number: int, text: str, week_s: float) -> list[int]:
    data = [0x8B0000, int(week_s // 6) << 7 | number << 2, *_split(text, 24, 8)]
    return [bits << 6 | pages.gps_parity(bits) for bits in data]


def _galileo_words(number: int, text: str, week_s: float) -> list[int]:
    if number in (0, 5):
        text += f"{int(week_s):020b}"
    word = f"{number:06b}{text}".ljust(128, "0")
    even, odd = "00" + word[:112], ("10" + word[112:]).ljust(82, "0")
    crc = crc24q(int(even + odd, 2).to_bytes(25))
    return [*_split(even, 32, 4), *_split(f"{odd}{crc:024b}", 32, 4), 0]  # an M8T adds a ninth word


def _beidou_words(subframe: int, text: str, week_s: float) -> list[int]:
    bits = f"111000100100000{subframe:03b}{int(week_s):020b}{text}"
    first, halves = int(bits[:26], 2), _split(bits[26:], 11, 18)
    parity = pages.bch_parity
    rest = [
        a << 19 | b << 8 | parity(a) << 4 | parity(b) for a, b in zip(halves[::2], halves[1::2], strict=True)
    ]
    return [first << 4 | parity(first & 2047), *rest]


def _glonass_words(number: int, text: str) -> list[int]:
    data = int(f"{number:04b}{text}".ljust(76, "0"), 2)
    return [*_split(f"{data:077b}{pages.glonass_parity(data):08b}", 32, 3), 0x10001]
