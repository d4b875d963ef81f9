"""An anchor's values as blocks, and blocks as frames."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from formats.message.carrier_payload import block_bits
from formats.message.frames import (
    ANCHOR_STEP_DEG,
    CARRIER_COUNTS_PER_CYCLE,
    CARRIER_MODULUS_COUNTS,
    CARRIER_RATE_S,
    CARRIER_SIGMAS_M,
    MAX_CARRIER_LAG_S,
    MAX_CARRIER_ROWS,
    MAX_CARRIER_SPAN_S,
    MAX_SLOPE_COUNT,
    Carrier,
    CarrierBlock,
    CarrierRow,
)
from formats.message.layout import overhead_bytes
from generator.carrier.estimator import AnchorValues
from generator.settings import STEP_S, Settings

VALID_INTERVALS = 6
"""Long enough for an arc to outlast a few lost frames."""
PREDICTED_CYCLES = 1.7  # SPEC.md promises 1.75, after rounding
HEADER_BITS, ROW_BITS = 52, (23, 19)  # about; a row of the first anchor, and of a further one
LEAST_ROWS = 4  # fewer are not worth a block's header
_AWAITED_ROWS = 8
_GRADE_EDGES_M = np.sqrt(np.multiply(CARRIER_SIGMAS_M[1:], CARRIER_SIGMAS_M[:-1]))
_MOST_GRADIENT_CODE = 15


class SentAnchor:
    """What has gone out for one anchor: its last rows of each satellite, the newest first."""

    def __init__(self, further: bool, interval_s: int) -> None:
        self.further = further
        self.valid_s = (
            MAX_CARRIER_SPAN_S if further else min(VALID_INTERVALS * interval_s, MAX_CARRIER_SPAN_S)
        )
        shape = self.valid_s // STEP_S, SATELLITE_SLOTS
        self.epoch_s: Floats = np.zeros(shape)
        self._level_m, self._rate_m_s = np.zeros(shape), np.zeros(shape)
        self.ephemeris: Ints = np.full(SATELLITE_SLOTS, -1)
        self.turn_s = 0

    def misses_m(self, values: AnchorValues, level_m: Floats) -> Floats:
        """(row, satellite): by how much each predicts these values, from which ephemeris changes are out."""
        sats = values.sats
        ahead_m = self._rate_m_s[:, sats] * (values.epoch_s - self.epoch_s[:, sats])
        return np.asarray(level_m - self._level_m[:, sats] - ahead_m)

    def block(
        self, time_s: int, values: AnchorValues, level_m: Floats, ephemeris: Ints, long_names: bool
    ) -> CarrierBlock:
        lag_s = min(max(round(time_s - values.epoch_s), 0), MAX_CARRIER_LAG_S)
        count_m = values.wavelength_m / CARRIER_COUNTS_PER_CYCLE
        value_m = values.value_m + values.rate_m_s * (time_s - lag_s - values.epoch_s)
        # A receiver counts the whole cycles from the last row that it has, whichever that is.
        wrong = np.abs(self.misses_m(values, level_m)) > PREDICTED_CYCLES * values.wavelength_m
        since_s = np.maximum(values.since_s, (wrong * (self.epoch_s[:, values.sats] + STEP_S)).max(axis=0))
        columns = (
            values.sats,
            ephemeris[values.sats] * (not self.further),
            np.rint(np.clip(values.epoch_s - since_s, 0, self.valid_s)),
            np.searchsorted(_GRADE_EDGES_M, values.sigma_m),
            np.rint(value_m / count_m) % CARRIER_MODULUS_COUNTS,
            np.rint(values.rate_m_s * CARRIER_RATE_S[self.further] / count_m),
        )
        gradient_code = round(2 * math.log2(8 * values.gradient_mm_per_km))
        return CarrierBlock(
            further=self.further,
            lat_counts=min(round(values.lat_deg / ANCHOR_STEP_DEG), 2**14 - 1),
            lon_counts=(round(values.lon_deg / ANCHOR_STEP_DEG) + 2**15) % 2**16 - 2**15,
            lag_s=lag_s,
            valid_s=self.valid_s,
            gradient_code=min(max(gradient_code, 0), _MOST_GRADIENT_CODE),
            based_s=min(round(values.epoch_s - values.based_s), MAX_CARRIER_SPAN_S),
            long_names=long_names and not self.further,
            rows=tuple(CarrierRow(*row) for row in np.array(columns, np.int64).T.tolist()),
        )

    def can_say(self, values: AnchorValues) -> Ints:
        """The rows whose rate and sigma the message can carry."""
        counts = (
            values.rate_m_s * CARRIER_RATE_S[self.further] * CARRIER_COUNTS_PER_CYCLE / values.wavelength_m
        )
        return np.flatnonzero(
            (np.abs(counts) < MAX_SLOPE_COUNT) & (values.sigma_m < 1.5 * CARRIER_SIGMAS_M[-1])
        )

    def take(self, values: AnchorValues, level_m: Floats, ephemeris: Ints) -> None:
        sats, step_m_s = (
            values.sats,
            values.wavelength_m / CARRIER_COUNTS_PER_CYCLE / CARRIER_RATE_S[self.further],
        )
        rate_m_s = np.rint(values.rate_m_s / step_m_s) * step_m_s
        for table, new in (
            (self.epoch_s, values.epoch_s),
            (self._level_m, level_m),
            (self._rate_m_s, rate_m_s),
        ):
            table[1:, sats], table[0, sats] = table[:-1, sats], new
        self.ephemeris[sats] = ephemeris[sats]


class Packer:
    def __init__(self, settings: Settings) -> None:
        self._overhead_bytes = overhead_bytes(settings.key is not None)
        self._room_bits = 8 * (settings.frame_bytes - self._overhead_bytes)

    def bytes_for(self, satellites: float, further: bool = False) -> float:
        """About what a block takes. A further anchor's rides in the first one's frame if it can."""
        rows_bits = satellites * ROW_BITS[further]
        frames = max(math.ceil(rows_bits / (self._room_bits - HEADER_BITS) - 0.1), 1)
        rides = further and 2 * (rows_bits + HEADER_BITS) < self._room_bits
        return (rows_bits + frames * HEADER_BITS) / 8 + (not rides) * frames * self._overhead_bytes

    def satellites_for(self, size_bytes: float) -> float:
        """About how many of the first anchor's go into so many bytes."""
        frames = max(size_bytes / (self._room_bits / 8 + self._overhead_bytes), 1)
        return (8 * size_bytes - frames * (8 * self._overhead_bytes + HEADER_BITS)) / ROW_BITS[0]

    def least_rows(self, step_bytes: float) -> int:
        """Of a frame. With only a few it would be mostly header, so a fuller one is awaited."""
        return LEAST_ROWS if self.satellites_for(step_bytes) > _AWAITED_ROWS else _AWAITED_ROWS

    def packed(self, blocks: Sequence[CarrierBlock]) -> tuple[list[Carrier], int]:
        """In frames that the link takes; and the bytes of those."""
        frames: list[list[CarrierBlock]] = []
        used_bits: list[int] = []
        for block in blocks:
            while block.rows:
                part, bits = _fitting(block, self._room_bits - used_bits[-1]) if frames else (None, 0)
                if part is None or len(part.rows) < min(LEAST_ROWS, len(block.rows)):
                    part, bits = _fitting(block, self._room_bits)
                    frames.append([])
                    used_bits.append(0)
                assert part  # the smallest frame holds several rows
                frames[-1].append(part)
                used_bits[-1] += bits
                block = replace(block, rows=block.rows[len(part.rows) :])
        size_bytes = sum(self._overhead_bytes + math.ceil(bits / 8) for bits in used_bits)
        return [Carrier(tuple(each)) for each in frames], size_bytes


def _fitting(block: CarrierBlock, room_bits: int) -> tuple[CarrierBlock | None, int]:
    """As many of its first rows as fit, and their bits."""
    shortest_row_bits = ROW_BITS[block.further] - 5
    most = min(len(block.rows), MAX_CARRIER_ROWS, (room_bits - HEADER_BITS) // shortest_row_bits)
    for count in range(most, 0, -1):
        part = block if count == len(block.rows) else replace(block, rows=block.rows[:count])
        if (bits := block_bits(part)) <= room_bits:
            return part, bits
    return None, 0
