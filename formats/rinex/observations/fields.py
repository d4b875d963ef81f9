"""Lines and fixed-column numbers of a text, as arrays."""

import re

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.rinex.digits import joined_digits

FIELD_BYTES = 16
"""F14.3, the loss-of-lock digit and the strength digit."""
VALUE_BYTES = 14

LOCK_LOST, HALF_CYCLE = 1, 2
"""The bits of a loss-of-lock indicator."""

Indicators = NDArray[np.uint8]
_Bytes = NDArray[np.uint8]
_NUMBER = re.compile(rb" *[-+]?(\d+\.\d*|\.\d+) *")
_BLOCK_BYTES = 2**20


def indicators(characters: _Bytes) -> Indicators:
    return np.asarray((characters & (LOCK_LOST | HALF_CYCLE)) * (characters & 0xF0 == ord("0")), np.uint8)


class Lines:
    def __init__(self, text: bytes) -> None:
        text = text.rstrip(b"\x1a\0")
        self.ended = text.endswith(b"\n")
        self._size = len(text)
        self.text = text.ljust(FIELD_BYTES)
        self.bytes = np.frombuffer(self.text, np.uint8)
        end = self.find(ord("\n"), then=int(not self.ended)).astype(np.int64)
        self.start: Ints = np.append(0, end[:-1] + 1)
        self.length: Ints = end - self.start
        for _ in range(2):  # CRLF, also when converted twice
            self.length -= (self.length > 0) & (self.bytes[self.start + self.length - 1] == ord("\r"))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, line: int) -> bytes:
        start = self.start.item(line)
        return self.text[start : start + self.length.item(line)]

    def find(self, byte: int, *, then: int) -> NDArray[np.uint32]:
        """Every offset of a byte, and ``then`` times that of the end."""
        found = [
            np.flatnonzero(self.bytes[at : min(at + _BLOCK_BYTES, self._size)] == byte).astype(np.uint32) + at
            for at in range(0, self._size, _BLOCK_BYTES)
        ]
        return np.concatenate([*found, np.full(then, self._size, np.uint32)])

    def matrix(self, width: int) -> _Bytes:
        """A row for each line, cut or filled with blanks."""
        text = self.text.ljust(width)
        last = len(text) - width
        windows = np.ndarray((last + 1,), f"V{width}", text, strides=(1,))
        rows = windows[np.minimum(self.start, last)].view(np.uint8).reshape(-1, width)
        for line in np.flatnonzero(self.start > last).tolist():
            rows[line] = np.frombuffer(self[line].ljust(width), np.uint8)
        for length in np.unique(self.length[self.length < width]).tolist():
            rows[self.length == length, length:] = ord(" ")
        return rows

    def column(self, column: int, lines: Ints | slice = slice(None)) -> _Bytes:
        """One character of each line; a blank beyond its end."""
        found = self.bytes.take(self.start[lines] + column, mode="clip")
        found[self.length[lines] <= column] = ord(" ")
        return found

    def ends_inside_field(self, first_column: int) -> bool:
        """Whether the text stops where no record can."""
        last = self[len(self) - 1]
        rest = (len(last) - first_column) % FIELD_BYTES
        return not self.ended and (
            len(last) < first_column or (0 < rest < VALUE_BYTES and bool(last[-rest:].strip()))
        )

    def fields(self, offsets: Ints, widths: Ints) -> tuple[Floats, Indicators, Bools]:
        """Values (NaN for blank or zero), loss-of-lock indicators, and which fields are no numbers.

        ``widths`` is how much of each field lies before the end of its line.
        """
        last = len(self.text) - FIELD_BYTES
        windows = np.ndarray((last + 1,), f"V{FIELD_BYTES}", self.text, strides=(1,))
        cells = windows[np.minimum(offsets, last)].view(np.uint8).reshape(-1, FIELD_BYTES)
        for row in np.flatnonzero(offsets > last).tolist():
            cells[row] = np.frombuffer(self.text[offsets[row] :].ljust(FIELD_BYTES), np.uint8)
        values, regular, blank = _regular_values(cells)
        flags = indicators(cells[:, VALUE_BYTES]) * (widths > VALUE_BYTES)
        unusual = ~(regular | blank) | (widths < VALUE_BYTES)
        bad = np.zeros(len(cells), bool)
        for row in np.flatnonzero(unusual & ~blank).tolist():
            cell = self.text[offsets[row] : offsets[row] + min(widths[row], VALUE_BYTES)]
            sound = len(cell) == VALUE_BYTES and _NUMBER.fullmatch(cell)
            values[row], bad[row] = float(cell) if sound else 0.0, not sound and bool(cell.strip())
        values[values == 0] = np.nan
        return values, flags, bad


def _regular_values(cells: _Bytes) -> tuple[Floats, Bools, Bools]:
    """Reads F14.3 eight digits at a time. Also says which cells have just that form, and which are blank."""
    digits = cells - np.uint8(ord("0"))
    is_digit = digits < 10
    digit, space, minus = (
        np.packbits(mask.ravel()).view(">u2") >> 2
        for mask in (is_digit, cells == ord(" "), cells == ord("-"))
    )
    number = digit | 8  # with the point's bit, one run of bits up to the right edge
    regular = (cells[:, 10] == ord(".")) & (number & (number + 1) == 0)
    regular &= (number | space | minus == 0x3FFF) & ((minus == 0) | (minus == number + 1))
    digits *= is_digit
    words = digits.view("<u8")
    words[:, 1] &= np.uint64(2**48 - 1)
    high, low = joined_digits(
        words
    ).T  # low is two digits, a zero for the point, three decimals and two zeros
    values = (high * 100_000 + low // 100 - low // 1_000_000 * 9000) / 1000
    return np.negative(values, out=values, where=minus != 0), regular, space == 0x3FFF
