"""The kinds of field that a payload is made of.

They work on a stream of the characters 0 and 1, which Python turns to and from integers many times faster
than construct's own bit streams.
"""

import io
import math
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

import numpy as np
from construct import Array, Construct, Container, Subconstruct
from numpy.typing import ArrayLike

from formats.arrays import Ints
from formats.errors import IonocastError
from formats.message.frames import CARRIER_SPAN_STEP_S, MAX_COUNT, STEPS_TECU

MAX_SIGMA_CODE = 63
SIGMA_CODES_PER_OCTAVE = 4
LEAST_SIGMA_TECU = 1 / 32
LEAST_SIGMA_M = 1 / 256
MAX_ORDER = 7
_ORDERS = np.arange(MAX_ORDER + 1)


class FrameError(IonocastError):
    """Bytes that are no frame, or values that no frame can carry."""


class LaterKindError(FrameError):
    """A code that is kept for a later release."""


def _read(stream: BinaryIO, bits: int) -> int:
    text = stream.read(bits)
    if len(text) < bits:
        raise FrameError("the payload ends inside a field")
    return int(text, 2) if bits else 0


def _name(path: str) -> str:
    return path.rpartition(" -> ")[2]


class Field(Construct):  # type: ignore[misc]
    """A fixed-width code for ``unit * (code + offset)``. A ``least`` below 0 makes it signed."""

    def __init__(
        self, bits: int, unit: float = 1, *, least: int = 0, most: int | None = None, offset: int = 0
    ) -> None:
        super().__init__()
        self.bits, self.unit, self.offset, self.least = bits, unit, offset, least
        self.most = 2 ** (bits - (least < 0)) - 1 if most is None else most

    def to_value(self, code: int) -> float:
        return self.unit * (code + self.offset)

    def to_code(self, value: float, name: str) -> int:
        steps = value / self.unit
        if not math.isfinite(steps) or abs(steps - round(steps)) > 1e-6:
            raise FrameError(f"{name} is {value}, but must be a multiple of {self.unit}")
        return round(steps) - self.offset

    def _check(self, code: int, path: str) -> None:
        if not self.least <= code <= self.most:
            limits = f"{self.to_value(self.least):g} to {self.to_value(self.most):g}"
            raise FrameError(f"{_name(path)} is {self.to_value(code):g}, but must be {limits}")

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> float:
        code = _read(stream, self.bits)
        if self.least < 0 and code >> (self.bits - 1):
            code -= 1 << self.bits
        self._check(code, path)
        return self.to_value(code)

    def _build(self, value: float, stream: BinaryIO, context: Any, path: str) -> float:
        code = self.to_code(value, _name(path))
        self._check(code, path)
        stream.write(bin(code % (1 << self.bits) | 1 << self.bits)[3:].encode())
        return value


class Choice(Field):
    """One of several kinds, which decides how the rest of the payload is laid out."""

    def _check(self, code: int, path: str) -> None:
        if not 0 <= code <= self.most:
            raise LaterKindError(f"{_name(path)} is {code}, but must be 0 to {self.most}")


def sigma_code(sigma: float, least: float = LEAST_SIGMA_TECU) -> int:
    """The least code whose sigma is not below this one. ``least`` is that of code 0, and sets the unit."""
    most = sigma_of_code(MAX_SIGMA_CODE, least)
    if not 0 <= sigma <= most:
        unit = "TECU" if least == LEAST_SIGMA_TECU else "m"
        raise FrameError(f"a sigma is {sigma} {unit}, but must be 0 to {most:.0f}")
    return math.ceil(SIGMA_CODES_PER_OCTAVE * math.log2(max(sigma / least, 1)) - 1e-9)


def sigma_of_code(code: int, least: float = LEAST_SIGMA_TECU) -> float:
    return math.pow(2, code / SIGMA_CODES_PER_OCTAVE) * least


class Sigma(Field):
    def __init__(self, least_sigma: float = LEAST_SIGMA_TECU) -> None:
        super().__init__(6)
        self._least_sigma = least_sigma

    def to_value(self, code: int) -> float:
        return sigma_of_code(code, self._least_sigma)

    def to_code(self, value: float, name: str) -> int:
        return sigma_code(value, self._least_sigma)


class Step(Field):
    def __init__(self) -> None:
        super().__init__(3)

    def to_value(self, code: int) -> float:
        return STEPS_TECU[code]

    def to_code(self, value: float, name: str) -> int:
        if value not in STEPS_TECU:
            raise FrameError(f"{name} is {value}, but must be a power of two from 1/128 to 1")
        return STEPS_TECU.index(value)


class Codes(Construct):  # type: ignore[misc]
    """A run of Exp-Golomb codes, ``ue(k)``; ``orders`` gives the k of each from the fields before."""

    def __init__(self, orders: Callable[[Any], Sequence[int]]) -> None:
        super().__init__()
        self.orders = orders

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> list[int]:
        start = stream.tell()
        text, at, values = stream.read(), 0, []
        for order in self.orders(context):
            one = text.find(b"1", at)
            at = 2 * one - at + order + 1
            if one < 0 or at > len(text):
                raise FrameError("the payload ends inside a code")
            values.append(int(text[one:at], 2) - (1 << order))
        if values and max(values) > 2 * MAX_COUNT:
            raise FrameError(f"a count is larger than {MAX_COUNT}")
        stream.seek(start + at)
        return values

    def _build(self, values: Sequence[int], stream: BinaryIO, context: Any, path: str) -> Sequence[int]:
        packed = 1  # this leading bit keeps the first code's zeros
        for value, order in zip(values, self.orders(context), strict=True):
            word = value + (1 << order)
            packed = packed << (2 * word.bit_length() - order - 1) | word
        stream.write(bin(packed)[3:].encode())
        return values


class Code(Codes):
    """One ``ue(k)``."""

    def __init__(self, order: Callable[[Any], int]) -> None:
        super().__init__(lambda context: [order(context)])

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> Any:
        return super()._parse(stream, context, path)[0]

    def _build(self, value: Any, stream: BinaryIO, context: Any, path: str) -> Any:
        return super()._build([value], stream, context, path)[0]


class LockTime(Construct):  # type: ignore[misc]
    """How long something has lasted: a 1 for ``full_s`` or more, else a 0 and the time, rounded down."""

    SHORT = Field(4, CARRIER_SPAN_STEP_S)

    def __init__(self, full_s: Callable[[Any], int]) -> None:
        super().__init__()
        self.full_s = full_s

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> float:
        if _read(stream, 1):
            return self.full_s(context)
        span_s = self.SHORT._parse(stream, context, path)
        if span_s >= self.full_s(context):
            raise FrameError(f"{_name(path)} is {span_s}, but must be under {self.full_s(context)}")
        return span_s

    def _build(self, span_s: int, stream: BinaryIO, context: Any, path: str) -> int:
        if span_s >= self.full_s(context):
            stream.write(b"1")
        else:
            stream.write(b"0")
            self.SHORT._build(span_s - span_s % CARRIER_SPAN_STEP_S, stream, context, path)
        return span_s


class Chain(Subconstruct):  # type: ignore[misc]
    """Parts that each follow a 1. A 0, or the payload's end, ends them."""

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> list[Any]:
        parts = []
        while stream.read(1) == b"1":
            parts.append(self.subcon._parsereport(stream, context, path))
        return parts

    def _build(self, parts: Sequence[Any], stream: BinaryIO, context: Any, path: str) -> Sequence[Any]:
        for part in parts:
            stream.write(b"1")
            self.subcon._build(part, stream, context, path)
        return parts


class Table(Array):  # type: ignore[misc]
    """Rows whose fields depend only on the outer fields ``shaped_by``. For speed, each code is built once."""

    def __init__(self, count: Any, row: Any, shaped_by: Sequence[str]) -> None:
        super().__init__(count, row)
        self._shaped_by = shaped_by
        self._codes: dict[tuple[Any, ...], dict[tuple[str, Any], bytes]] = {}

    def _build(self, rows: Sequence[Any], stream: BinaryIO, context: Any, path: str) -> Sequence[Any]:
        codes = self._codes.setdefault(tuple(map(context.get, self._shaped_by)), {})
        columns = [(column.name, column) for column in self.subcon.subcons]
        for row in rows:
            for name, column in columns:
                if (key := (name, row[name])) not in codes:
                    column._build(row[name], code := io.BytesIO(), Container(_=context), path)
                    codes[key] = code.getvalue()
                stream.write(codes[key])
        return rows


class Appendix(Subconstruct):  # type: ignore[misc]
    """Fields after a payload's end, behind a 1. They are None if absent, and also if they cannot be read."""

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> Any:
        try:
            return self.subcon._parsereport(stream, context, path) if _read(stream, 1) else None
        except FrameError:
            return None

    def _build(self, fields: Any, stream: BinaryIO, context: Any, path: str) -> Any:
        if fields is not None:
            stream.write(b"1")
            self.subcon._build(fields, stream, context, path)
        return fields


def checked_counts(counts: ArrayLike) -> Ints:
    values = np.asarray(counts)
    if values.size and not (np.abs(values).max() <= MAX_COUNT and (values == np.rint(values)).all()):
        raise FrameError(f"counts must be whole and at most {MAX_COUNT} in size; choose a larger step")
    return values.astype(np.int64)


def folded(counts: Ints) -> Ints:
    """0, -1, 1, -2 ... as 0, 1, 2, 3 ..., which makes ``se(k)`` of ``ue(k)``."""
    return (counts << 1) ^ (counts >> 63)


def unfolded(values: Sequence[int]) -> tuple[int, ...]:
    return tuple((value >> 1) ^ -(value & 1) for value in values)


def code_bits(values: Ints, order: Ints | int) -> Ints:
    """The length of each value's ``ue(order)`` code."""
    word_bits = np.frexp(values + (1 << order))[1]
    return np.asarray(2 * word_bits - order - 1)


def bits_by_order(values: Ints) -> Ints:
    """The length of folded values, summed over the first axis, for each order on a new last axis."""
    return np.asarray(code_bits(values[..., None], _ORDERS).sum(axis=0))
