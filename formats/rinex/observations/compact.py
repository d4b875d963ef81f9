"""Hatanaka's compact RINEX 1 and 3 straight to columns, several times faster than by way of the text.

An epoch is a line of changes to the one before, a clock line, and a line for each satellite. That has a field
for each signal, with single blanks between, and then the changes to its flags. ``3&`` starts a series of
thousandths; a first and a second difference follow, and from there on third differences.

Only sound files are read here. Anything else goes through the text, whose reader says what is wrong.
"""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.gnss.observations import Observations
from formats.gnss.satellites import SYSTEMS, system_of
from formats.rinex.digits import last_digits
from formats.rinex.observations.epochs import POWER_FAILURE, epoch_time_s
from formats.rinex.observations.fields import Indicators, Lines, indicators
from formats.rinex.observations.header import Header, read_header
from formats.rinex.observations.records import Filled, tabled, wanted_satellites

_MOST_BYTES = 2**28
_ORDER = 3
_COMMENTS = re.compile(rb"[&>][ \d.]{27,30}4 {0,2}(\d{1,3}) *")
_FLAG_AND_COUNT = re.compile(rb"[ 01] {0,2}\d+")
_BLANK = ord(" ")
# An epoch's line is held as one integer, in which a blank is a zero byte.
_CHANGED = bytes(0 if byte == _BLANK else 255 for byte in range(256))
_TO_HELD = bytes(0 if byte in b" &" else byte ^ _BLANK for byte in range(256))
_FROM_HELD = bytes(byte ^ _BLANK for byte in range(256))


class _UnusualError(Exception):
    pass


def compact_observations(content: bytes, source: str, kinds: str, systems: str) -> Observations | None:
    """The same as from the file's text, or None if it is cut, damaged, or has events other than comments."""
    if len(content) > _MOST_BYTES or not content.endswith(b"\n") or b"END OF HEADER" not in content[: 2**20]:
        return None
    header, header_lines = read_header(content, source)
    if header.miscounts() or not content.startswith(b"3.0 " if header.version >= 3 else b"1.0 "):
        return None
    lines, skipped = Lines(content), Counter[str]()
    try:
        epochs = _Epochs(lines, header, header_lines)
        sat = wanted_satellites(header, epochs.names, systems, skipped)
        kept = np.flatnonzero(sat)
        columns = _columns(lines, header, epochs, kept, sat[kept], kinds)
        return tabled(header, epochs.time_s[epochs.epoch[kept]], sat[kept], columns, skipped)
    except _UnusualError:
        return None


def _require(usual: object) -> None:
    if not usual:
        raise _UnusualError


class _Epochs:
    """``time_s``, ``afresh`` and ``restarted`` are by epoch; ``epoch``, ``line`` and ``names`` by record."""

    def __init__(self, lines: Lines, header: Header, at: int) -> None:
        opening, flag_at, names_at = (b">", 31, 41) if header.version >= 3 else (b"&", 28, 32)
        held, rows, names, total = 0, [], [], len(lines)
        while at < total:
            line = lines[at]
            if afresh := line.startswith(opening):
                held = 0
                if comments := _COMMENTS.fullmatch(line):
                    start, at = at + 1, at + 1 + int(comments[1])
                    _require(at <= total and all(b"COMMENT" in lines[n][60:] for n in range(start, at)))
                    continue
            held &= ~int.from_bytes(line.translate(_CHANGED), "little")
            held |= int.from_bytes(line.translate(_TO_HELD), "little")
            text = held.to_bytes((held.bit_length() + 7) // 8, "little").translate(_FROM_HELD)
            time_s, counted = epoch_time_s(text, header), text[flag_at : flag_at + 4]
            _require(time_s is not None and _FLAG_AND_COUNT.fullmatch(counted))
            count = int(counted[1:])
            names.append(text[names_at:])
            _require(len(names[-1]) == 3 * count)
            rows.append((time_s, afresh, counted[0] - ord("0") == POWER_FAILURE, at + 2, count))
            at += 2 + count
        _require(rows and at == total)
        self.time_s: Floats
        self.time_s, self.afresh, self.restarted, first_line, counts = map(np.array, zip(*rows, strict=True))
        self.epoch: Ints = np.repeat(np.arange(len(counts)), counts)
        self.line: Ints = np.arange(len(self.epoch)) + (first_line - np.cumsum(counts) + counts)[self.epoch]
        self.names = np.frombuffer(b"".join(names), np.uint8).reshape(-1, 3).T


def _columns(
    lines: Lines, header: Header, epochs: _Epochs, kept: Ints, sat: Ints, kinds: str
) -> Iterator[Filled]:
    blanks = lines.find(_BLANK, then=max(map(len, header.types.values())))
    first_blank = np.searchsorted(blanks, lines.start[epochs.line[kept]].astype(blanks.dtype))
    by_satellite = np.argsort(sat.astype(np.int16), kind="stable")
    for number, system in enumerate(SYSTEMS):
        records = by_satellite[system_of(sat[by_satellite]) == number]
        if not len(records):
            continue
        epoch, line = epochs.epoch[kept[records]], epochs.line[kept[records]]
        follows = (np.diff(sat[records], prepend=0) == 0) & (np.diff(epoch, prepend=0) == 1)
        follows &= ~epochs.afresh[epoch]
        line_start = lines.start[line]
        line_end, signals = line_start + lines.length[line], header.signals(system)
        _require(signals)
        ends = sliding_window_view(blanks, len(signals))[first_blank[records]].T
        flags_start = ends[-1] + 1
        _require((line_end - flags_start <= 2 * len(signals)).all())
        for index, (signal, scale) in enumerate(signals):
            if signal is None or signal[0] not in kinds:
                continue
            start, end = ends[index - 1] + 1 if index else line_start, np.minimum(ends[index], line_end)
            filled = start < end
            if not len(rows := np.flatnonzero(filled)):
                continue
            goes_on = (follows & np.roll(filled, 1))[rows]
            thousandths = _series(lines, start[rows], end[rows], goes_on)
            rows, thousandths = rows[thousandths != 0], thousandths[thousandths != 0]
            flags = epochs.restarted[epoch[rows]].astype(np.uint8)
            if signal[0] == "L":
                at = flags_start + 2 * index
                changes = np.where(at < line_end, lines.bytes.take(at, mode="clip"), _BLANK)
                if header.version < 3:  # where an empty field clears its flags
                    changes[~filled] = ord("&")
                flags |= _indicators(changes, follows)[rows]
            if len(rows):
                yield Filled(signal, records[rows], thousandths / 1000 / scale, flags)


def _series(lines: Lines, start: Ints, end: Ints, goes_on: Bools) -> Ints:
    """The values of one signal's fields, satellite after satellite."""
    opens = (lines.bytes[start + 1] == ord("&")) & (end - start > 1)
    _require((opens | goes_on).all() and (lines.bytes[start[opens]] == ord("0") + _ORDER).all())
    start = start + 2 * opens
    negative = lines.bytes[start] == ord("-")
    digits = end - start - negative
    _require(digits.min() >= 1 and digits.max() <= 16)
    words = np.ndarray((len(lines.text) - 7,), "<u8", lines.text, strides=(1,))
    values, sound = last_digits(words[end - 8], np.minimum(digits, 8))
    long = np.flatnonzero(digits > 8)
    leading, also_sound = last_digits(words[end[long] - 16], digits[long] - 8)
    _require(sound.all() and also_sound.all())
    values[long] += leading * 10**8
    values *= 1 - 2 * negative.view(np.int8)

    firsts = np.flatnonzero(opens)
    lengths = np.diff(firsts, append=len(values))
    for level in reversed(range(_ORDER)):
        # Each pass sums a series from its field number ``level`` on, and leaves those before it alone.
        heads = np.concatenate([firsts[lengths > n] + n for n in range(level)] or [firsts[:0]])
        aside, values[heads] = values[heads], 0
        values[firsts[1:]] -= np.add.reduceat(values, firsts)[:-1]
        np.cumsum(values, out=values)
        values[heads] = aside
    _require(values.min() > -(10**12) and values.max() < 10**13)
    return values


def _indicators(changes: NDArray[np.uint8], follows: Bools) -> Indicators:
    """A blank leaves a satellite's flag as it was."""
    last_set = np.maximum.accumulate(np.arange(len(changes)) * ((changes != _BLANK) | ~follows))
    return indicators(changes[last_set])
