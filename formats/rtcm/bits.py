"""Bit fields, most significant bit first: one at a time, or from many messages at once."""

from collections.abc import Iterable, Sequence

import numpy as np

from formats.arrays import Ints


def field(payload: bytes, start: int, width: int) -> int:
    """An unsigned field. Bits past the end read as 0."""
    end_byte = (start + width + 7) // 8
    word = int.from_bytes(payload[start // 8 : end_byte].ljust(end_byte - start // 8, b"\0"))
    return word >> (8 * end_byte - start - width) & (1 << width) - 1


def pack(fields: Iterable[tuple[int, int]]) -> bytes:
    """(value, width) pairs, negative values in two's complement, padded to a byte."""
    word = size = 0
    for value, width in fields:
        if not -(1 << width - 1) <= value < 1 << width:
            raise ValueError(f"{value} does not fit {width} bits")
        word = word << width | value & (1 << width) - 1
        size += width
    return (word << -size % 8).to_bytes((size + 7) // 8)


class Payloads:
    """Messages end to end. ``starts`` and ``ends`` are their bounds in bits."""

    def __init__(self, payloads: Sequence[bytes]) -> None:
        sizes = np.array([8 * len(payload) for payload in payloads], np.int64)
        self.ends = np.cumsum(sizes)
        self.starts = self.ends - sizes
        content = b"".join([*payloads, bytes(8)])
        self._words = np.ndarray(len(content) - 7, ">i8", content, strides=(1,))  # one starting at each byte

    def signed(self, starts: Ints, width: int | Ints) -> Ints:
        """Fields of up to 57 bits."""
        fields: Ints = (self._words[starts >> 3] << (starts & 7)) >> (64 - width)
        return fields

    def unsigned(self, starts: Ints, width: int | Ints) -> Ints:
        return self.signed(starts, width) & (1 << width) - 1


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each item's run, and its place in the run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
