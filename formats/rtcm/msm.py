"""Multiple signal messages, MSM4 to MSM7, decoded many at a time."""

from collections.abc import Sequence

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.satellites import GLONASS, satellite_of
from formats.rtcm.bits import Payloads, field, runs
from formats.rtcm.framing import message_number
from formats.rtcm.signals import LIGHT_M_PER_MS, MSM_SYSTEMS, SIGNAL_BY_PLACE, Cells

_SATELLITE_MASK, _SIGNAL_MASK, _CELL_MASK = 73, 137, 169
MOST_CELLS = 64


def _lock_times_s() -> tuple[Floats, Floats]:
    """The least lock time of each indicator, and one entry more: the 4-bit and the 10-bit table."""
    short_ms = np.concatenate([[0], 2.0 ** np.arange(5, 20), [np.inf]])
    index = np.arange(705)
    doublings = np.maximum(index // 32 - 1, 0)
    long_ms = np.concatenate([2.0**doublings * (index - 32 * doublings), [np.inf]])
    return short_ms / 1000, long_ms / 1000


SHORT_LOCK_S, LONG_LOCK_S = _lock_times_s()


def is_whole(payload: bytes) -> bool:
    """Whether the message is as long as its masks say."""
    kind = message_number(payload) % 10
    satellites = field(payload, _SATELLITE_MASK, 64).bit_count()
    places = satellites * field(payload, _SIGNAL_MASK, 32).bit_count()
    cell_bits = field(payload, _CELL_MASK, places).bit_count() * (48, 63, 65, 80)[kind - 4]
    bits = _CELL_MASK + places + satellites * (36 if kind % 2 else 18) + cell_bits
    return places <= MOST_CELLS and bits <= 8 * len(payload)


def _valid(counts: Ints, width: int) -> Floats:
    """The most negative count marks a field that has no value."""
    return np.where(counts == -(1 << width - 1), np.nan, counts)


def decode_msm(payloads: Sequence[bytes], times_s: Floats, kind: int) -> tuple[Cells, dict[int, int]]:
    """Whole messages of one kind, 4 to 7, and any systems. Also the GLONASS channels that they give."""
    batch = Payloads(payloads)
    system = np.array([MSM_SYSTEMS[message_number(payload)] for payload in payloads])
    masks = batch.unsigned(batch.starts[:, None] + np.arange(_SATELLITE_MASK, _CELL_MASK), 1)
    satellites, signals = masks[:, :64].sum(axis=1), masks[:, 64:].sum(axis=1)
    prn, signal_place = np.nonzero(masks[:, :64])[1] + 1, np.nonzero(masks[:, 64:])[1]

    # Each field is given for all satellites, or all cells, before the next field starts.
    owner, index = runs(satellites)
    first = batch.starts + _CELL_MASK + satellites * signals
    start, count = first[owner], satellites[owner]
    whole_ms = batch.unsigned(start + 8 * index, 8)
    fraction = batch.unsigned(start + count * (12 if kind % 2 else 8) + 10 * index, 10)
    rough_ms = np.where(whole_ms == 255, np.nan, whole_ms + fraction / 1024)
    sat = satellite_of(system[owner], prn)
    channels, rough_m_s = {}, np.full(len(sat), np.nan)
    if kind % 2:
        rough_m_s = _valid(batch.signed(start + 22 * count + 14 * index, 14), 14)
        channel = batch.unsigned(start + 8 * count + 4 * index, 4) - 7
        known = (system[owner] == GLONASS) & (channel <= 6) & (prn < 64)
        channels = dict(zip(sat[known].tolist(), channel[known].tolist(), strict=True))

    owner, place = runs(satellites * signals)
    present = batch.unsigned(batch.starts[owner] + _CELL_MASK + place, 1) == 1
    owner, place = owner[present], place[present]
    row = (np.cumsum(satellites) - satellites)[owner] + place // signals[owner]
    column = (np.cumsum(signals) - signals)[owner] + place % signals[owner]
    signal = SIGNAL_BY_PLACE[system[owner], signal_place[column]]
    cells = np.bincount(owner, minlength=len(payloads))
    index, count = runs(cells)[1], cells[owner]
    start = (first + satellites * (36 if kind % 2 else 18))[owner]

    def range_m(starts: Ints, width: int, step_ms: float) -> Floats:
        steps = _valid(batch.signed(starts + width * index, width), width)
        return np.asarray((rough_ms[row] + steps * step_ms) * LIGHT_M_PER_MS)

    fine = kind >= 6
    code_bits, phase_bits, lock_bits = (20, 24, 10) if fine else (15, 22, 4)
    lock_s = LONG_LOCK_S if fine else SHORT_LOCK_S
    lock = batch.unsigned(start + count * (code_bits + phase_bits) + lock_bits * index, lock_bits)
    lock = np.minimum(lock, len(lock_s) - 2)
    strength_bits, strength_start = (
        10 if fine else 6,
        start + count * (code_bits + phase_bits + lock_bits + 1),
    )
    strength = batch.unsigned(strength_start + strength_bits * index, strength_bits)
    range_rate_m_s = rough_m_s[row]
    if kind % 2:
        range_rate_m_s += 1e-4 * _valid(
            batch.signed(strength_start + count * strength_bits + 15 * index, 15), 15
        )
    return Cells(
        time_s=times_s[owner],
        sat=sat[row],
        signal=signal,
        code_m=range_m(start, code_bits, 2.0**-29 if fine else 2.0**-24),
        phase_m=range_m(start + count * code_bits, phase_bits, 2.0**-31 if fine else 2.0**-29),
        least_lock_s=lock_s[lock],
        most_lock_s=lock_s[lock + 1],
        half_cycle=batch.unsigned(start + count * (code_bits + phase_bits + lock_bits) + index, 1) == 1,
        legacy=np.zeros(len(owner), bool),
        range_rate_m_s=range_rate_m_s,
        strength_db_hz=np.where(strength > 0, strength / (16 if fine else 1), np.nan),
    ).rows((signal >= 0) & (prn[row] < 64)), channels
