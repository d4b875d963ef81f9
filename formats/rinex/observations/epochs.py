"""Finds the measurement epochs among the lines of an observation file, past events and damage."""

import re
from bisect import bisect_right
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache

import numpy as np

from formats.errors import notes
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.time import DAY_S, GPS_EPOCH
from formats.rinex.observations.fields import Lines
from formats.rinex.observations.header import Header, header_line

_CLOCK = rb" +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d{0,2}\.\d{0,9})"
_EPOCH_2 = re.compile(
    rb"(?=.{26}  [ \d][ \d]{2}\d) +(\d\d?)" + _CLOCK + rb" {1,8}?([ 0-6])([ \d]{2}\d)(?<=^.{32})"
)
_EPOCH_3 = re.compile(rb"> *(\d{4}|\d\d)" + _CLOCK + rb" +([0-6]) {0,2}(\d{1,3})(?!\d)")
_EVENT_2 = re.compile(rb"[ \d.]{28}([2-5]) {0,2}(\d{1,3})?(?: +[-\d.]+)?\s*$")
_EVENT_3 = re.compile(rb">[ \d.]{28,30}([2-5]) {0,2}(\d{1,3})?(?: +[-\d.]+)?\s*$")
_LABEL = re.compile(rb".{60} ?[A-Z#][A-Z #/:]{5}")
POWER_FAILURE, SLIP_RECORDS = 1, 6


@dataclass
class Run:
    """Epochs that share one layout of records."""

    header: Header
    time_s: list[float] = field(default_factory=list)
    first_line: list[int] = field(default_factory=list)
    count: list[int] = field(default_factory=list)
    restarted: list[bool] = field(default_factory=list)
    names: list[bytes] = field(default_factory=list)
    """RINEX 2 lists the satellites in the epoch's own lines."""

    @property
    def record_lines(self) -> int:
        return 1 if self.header.version >= 3 else max(1, -(-len(self.header.types.get(" ", ())) // 5))

    def drop_last(self) -> None:
        for column in (self.time_s, self.first_line, self.count, self.restarted, self.names):
            column.pop()


def epoch_time_s(line: bytes, header: Header) -> float | None:
    """The GPS time of a line that starts an epoch."""
    match = (_EPOCH_3 if header.version >= 3 else _EPOCH_2).match(line)
    return _time_s(match, header) if match else None


@dataclass
class Progress:
    """How far a file has been read, when it is read in pieces that each start with an epoch."""

    header: Header | None = None
    """With the records between epochs applied."""
    lines: int = 0
    epochs: int = 0
    moved: bool = False
    more: bool = False
    """Another piece follows this one."""


def find_epochs(
    lines: Lines, header: Header, start: int, progress: Progress
) -> tuple[list[Run], list[range]]:
    """The sound epochs, and the lines of those that are damaged or cut."""
    walk = _Walk(lines, header, progress)
    walk.from_line(start)
    progress.header, progress.lines = walk.runs[-1].header, progress.lines + len(lines)
    progress.epochs += sum(len(run.time_s) for run in walk.runs)
    return [run for run in walk.runs if run.time_s], walk.damaged + walk.cut


@lru_cache(maxsize=64)
def _midnight_s(year: bytes, month: bytes, day: bytes) -> int:
    number = int(year)
    number += 0 if len(year) == 4 else 1900 if number >= 80 else 2000
    return (date(number, int(month), int(day)) - GPS_EPOCH.date()).days * DAY_S


def _time_s(match: re.Match[bytes], header: Header) -> float | None:
    try:
        hour, minute, second = int(match[4]), int(match[5]), float(match[6])
        time_s = _midnight_s(match[1], match[2], match[3]) + hour * 3600 + minute * 60 + second
    except ValueError:
        return None
    if hour > 24 or minute > 60 or second > 61 or not 0 <= time_s < 2**32:
        return None
    if header.time_system in ("GLO", "UTC"):
        return time_s + float(leap_seconds(time_s))
    return time_s + 14 if header.time_system in ("BDT", "BDS") else time_s


class _Walk:
    def __init__(self, lines: Lines, header: Header, progress: Progress) -> None:
        self.progress = progress
        self.lines, self.source, self.modern = lines, header.source, header.version >= 3
        self.runs = [Run(header)]
        self.damaged: list[range] = []
        self.cut: list[range] = []
        self.moved = False
        if self.modern:
            marks = lines.column(0) == ord(">")
        else:
            marks = (lines.column(18) == ord(".")) & (lines.column(27) == ord(" ")) & (lines.length >= 32)
        self.marks: list[int] = [*np.flatnonzero(marks).tolist(), len(lines) + 2**20]

    def from_line(self, at: int) -> None:
        epoch_pattern, event_pattern = (_EPOCH_3, _EVENT_3) if self.modern else (_EPOCH_2, _EVENT_2)
        just_read: int | None = None
        while at < len(self.lines):
            line, here, before = self.lines[at], at, len(self.runs[-1].time_s)
            match = epoch_pattern.match(line)
            if match and match[7] in b" 016":
                at = self._epoch(at, line, match)
            elif event := event_pattern.match(line):
                at = self._event(at, int(event[1]), int(event[2] or 0))
            elif not line.strip(b" \t\x1a\0"):
                at += 1
            elif _LABEL.match(line):  # a stray comment, or files joined end to end
                end = at + 1
                while end < len(self.lines) and _LABEL.match(self.lines[end]):
                    end += 1
                at = self._records(at, end)
            elif at == len(self.lines) - 1 and not self.lines.ended:
                at = self._cut(at)
            else:
                at = self._skip(at)
                if just_read is not None and not self.modern and line[18:19] != b".":
                    self.runs[-1].drop_last()  # a line too many gives values to the wrong satellites
                    self.damaged[-1] = range(just_read, at)
            just_read = here if len(self.runs[-1].time_s) > before else None
        if self.damaged:
            first = self.progress.lines + self.damaged[0].start + 1
            places = f" and {len(self.damaged) - 1} more places" if len(self.damaged) > 1 else ""
            notes.warning(f"{self.source}, line {first}{places}: a damaged epoch; skipped")
        if self.moved and not self.progress.moved:
            self.progress.moved = True
            notes.warning(f"{self.source}: the antenna moves or changes site; using the first position")

    def _next_mark(self, at: int) -> int:
        return self.marks[bisect_right(self.marks, at)]

    def _skip(self, at: int) -> int:
        self.damaged.append(range(at, min(self._next_mark(at), len(self.lines))))
        return self.damaged[-1].stop

    def _cut(self, at: int) -> int:
        self.cut.append(range(at, len(self.lines)))
        complete = self.progress.epochs + sum(len(run.time_s) for run in self.runs)
        notes.warning(
            f"{self.source}, line {self.progress.lines + at + 1}: the file ends inside an epoch; "
            f"using the {complete} complete epochs before it"
        )
        return len(self.lines)

    def _epoch(self, at: int, line: bytes, match: re.Match[bytes]) -> int:
        run, lines = self.runs[-1], self.lines
        time_s = _time_s(match, run.header)
        if time_s is None or b" " in match[8].lstrip():
            return self._skip(at)
        flag, count, height = int(match[7].strip() or 0), int(match[8]), run.record_lines
        first = at + (1 if self.modern else max(1, -(-count // 12)))
        end = first + count * height
        if self._next_mark(at) < min(end, len(lines)) or (self.progress.more and end > len(lines)):
            return self._skip(at)
        # Some writers leave out the blank lines that end the last record.
        if end - len(lines) >= (height if lines.ended else 1):
            return self._cut(at)
        if count and end == len(lines) and lines.ends_inside_field(3 if self.modern else 0):
            return self._cut(at)
        if flag != SLIP_RECORDS:
            listed = b"" if self.modern else b"".join(lines[n][32:68].ljust(36) for n in range(at, first))
            run.names.append(listed[: 3 * count])
            run.time_s.append(time_s)
            run.first_line.append(first)
            run.count.append(count)
            run.restarted.append(flag == POWER_FAILURE)
        return end

    def _event(self, at: int, flag: int, count: int) -> int:
        self.moved |= flag in (2, 3) and bool(self.runs[0].time_s or self.progress.epochs)
        end = at + 1
        while end < min(at + 1 + count, len(self.lines)):
            if epoch_time_s(self.lines[end], self.runs[-1].header) and not _LABEL.match(self.lines[end]):
                break  # the count was too high
            end += 1
        return self._records(at + 1, end)

    def _records(self, start: int, end: int) -> int:
        texts = [header_line(self.lines[at]) for at in range(start, end)]
        if any("TYPES" in text[60:] or "SCALE FACTOR" in text[60:] for text in texts):
            self.runs.append(Run(deepcopy(self.runs[-1].header)))
        header = self.runs[-1].header
        for number, text in enumerate(texts, self.progress.lines + start + 1):
            if not text[60:].startswith("RINEX VERSION"):
                header.take(text, number)
        if end < len(self.lines):
            header.check()
        return end
