"""The observation messages from before MSM: 1004 and 1012, and their single-frequency forms."""

from collections.abc import Sequence

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.satellites import GLONASS, satellite_of
from formats.rtcm.bits import Payloads, field, runs
from formats.rtcm.framing import message_number
from formats.rtcm.signals import LEGACY_SYSTEMS, LIGHT_M_PER_MS, SIGNALS, Cells, join_cells

ROLLOVER_CYCLES = 1500
"""Phase less code is kept within its field by steps of this size, with no loss of lock."""
_LAYOUT_BITS = {1002: (64, 74), 1004: (64, 125), 1010: (61, 79), 1012: (61, 130)}  # header, satellite
_LOCK_S = np.concatenate([[0], np.cumsum(2.0 ** (np.arange(126) // 24)), [937, np.inf]])
_FIRST_SIGNALS = np.array([SIGNALS.index(name) for name in ("1C", "1P")])
_SECOND_SIGNALS = np.array([[SIGNALS.index(n) for n in s.split()] for s in ("2X 2P 2D 2W", "2C 2P 2C 2P")])


def is_whole(payload: bytes) -> bool:
    header_bits, satellite_bits = _LAYOUT_BITS[message_number(payload)]
    return header_bits + satellite_bits * field(payload, header_bits - 9, 5) <= 8 * len(payload)


def decode_legacy(payloads: Sequence[bytes], times_s: Floats, number: int) -> tuple[Cells, dict[int, int]]:
    """Whole messages of one number. Also the GLONASS channels that they give."""
    batch, system = Payloads(payloads), LEGACY_SYSTEMS[number]
    glonass = system == GLONASS
    header_bits, satellite_bits = _LAYOUT_BITS[number]
    owner, index = runs(batch.unsigned(batch.starts + header_bits - 9, 5))
    cursor = batch.starts[owner] + header_bits + satellite_bits * index

    def unsigned(width: int) -> Ints:
        cursor[:] += width
        return batch.unsigned(cursor - width, width)

    def metres(width: int, step_m: float) -> Floats:
        cursor[:] += width
        steps = batch.signed(cursor - width, width)
        return np.where(steps == -(1 << width - 1), np.nan, steps * step_m)

    def cells(signal: Ints, code_m: Floats, phase_m: Floats, lock: Ints) -> Cells:
        """The signal's strength follows these fields."""
        no, strength = np.zeros(len(owner), bool), unsigned(8)
        return Cells(
            times_s[owner], sat, signal, code_m, phase_m, _LOCK_S[lock], _LOCK_S[lock + 1], no, ~no,
            np.full(len(owner), np.nan), np.where(strength > 0, strength / 4, np.nan),
        )  # fmt: skip

    prn, first_signal = unsigned(6), _FIRST_SIGNALS[unsigned(1)]
    sat, usable = satellite_of(system, prn), (prn >= 1) & (prn <= 32)  # the higher numbers are SBAS
    channels = {}
    if glonass:
        channel = unsigned(5) - 7
        known = usable & (channel <= 6)
        channels = dict(zip(sat[known].tolist(), channel[known].tolist(), strict=True))
    code_m: Floats = unsigned(25 if glonass else 24).astype(float) * 0.02
    lead_m, lock = metres(20, 0.0005), unsigned(7)
    code_m += unsigned(7 if glonass else 8) * LIGHT_M_PER_MS * (2 if glonass else 1)
    code_m[np.isnan(lead_m)] = np.nan  # the one mark of an invalid first frequency
    parts = [cells(first_signal, code_m, code_m + lead_m, lock).rows(usable)]
    if number in (1004, 1012):
        signal = _SECOND_SIGNALS[system, unsigned(2)]
        parts.append(cells(signal, code_m + metres(14, 0.02), code_m + metres(20, 0.0005), unsigned(7)))
        parts[1] = parts[1].rows(usable)
    return join_cells(parts), channels
