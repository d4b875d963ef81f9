"""From the text of an observation file to columns of numbers."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.errors import IonocastError, notes, unheard
from formats.files.detect import Kind, expect
from formats.files.unpacking import PathLike, from_hatanaka, is_hatanaka, read_bytes, read_head, read_unpacked
from formats.gnss.carriers import open_band
from formats.gnss.observations import HalfCycleChanges, Observations
from formats.gnss.satellites import SYSTEMS, satellite_of, system_of
from formats.rinex.commas import with_decimal_points
from formats.rinex.observations.compact import compact_observations
from formats.rinex.observations.epochs import Progress, Run, epoch_time_s, find_epochs
from formats.rinex.observations.fields import FIELD_BYTES, Indicators, Lines
from formats.rinex.observations.header import Header, read_header
from formats.rinex.observations.records import Filled, tabled, wanted_satellites

MAX_LINES = 2**25
_NO_RECORDS = tuple(np.zeros(0, kind) for kind in (float, np.int64, np.int64, bool))


class Column(NamedTuple):
    """The fields of one signal of one system."""

    signal: str
    records: Ints
    """Indices into the text's ``time_s`` and ``sat``."""
    offsets: Ints
    """Where each field's 14 characters start in the text."""
    values: Floats
    flags: Indicators
    scale: float
    """The written number is the value times this."""


class ObservationText:
    """An unpacked observation file. ``time_s`` and ``sat`` name its records, in the file's own order."""

    def __init__(
        self, text: bytes, source: str, *, systems: str = SYSTEMS, progress: Progress | None = None
    ) -> None:
        """With ``progress``, the text is one piece of a file, and may be without epochs."""
        whole, progress = progress is None, progress or Progress()
        self._lines_before, known = progress.lines, progress.header
        if len(text) > MAX_LINES and text.count(b"\n") > MAX_LINES:
            raise IonocastError(f"{source} has more than {MAX_LINES:,} lines; split it by the hour")
        if b"\n" not in text[:4096]:
            text = text.replace(b"\r", b"\n")
        text = with_decimal_points(text, source) if whole else text
        self.header, header_lines = (known, 0) if known else read_header(text, source)
        self._lines = Lines(text)
        self.text = text
        self._runs, unread = find_epochs(self._lines, self.header, header_lines, progress)
        starts = np.append(self._lines.start, len(text)) if unread else self._lines.start
        self.unread_spans = [(int(starts[lines.start]), int(starts[lines.stop])) for lines in unread]
        """The byte ranges of damaged and cut epochs."""
        if not progress.epochs and not progress.more:
            raise IonocastError(f"{source} has a header but no complete epoch; fetch it again")
        self.epochs_s: Floats = np.unique([time_s for run in self._runs for time_s in run.time_s])
        self.skipped: Counter[str] = Counter()
        """Records of systems that are not read."""
        parts = [self._records(run, systems) for run in self._runs]
        self._run_starts = np.cumsum([0, *(len(part[0]) for part in parts)])
        self.time_s, self.sat, self._line, self._restarted = map(
            np.concatenate, zip(_NO_RECORDS, *parts, strict=True)
        )
        for run in self._runs:
            if run.header is not known:
                self._check_types(run)

    def _check_types(self, run: Run) -> None:
        """A wrong count of types does no harm, unless the records have more values than the list names."""
        for key, mismatch in run.header.miscounts().items():
            listed = len(run.header.types[key])
            line, (letter, _, _) = self._names(run)
            _, offsets, widths = self._places(run, line if key == " " else line[letter == ord(key)], listed)
            if (
                listed < run.header.counts.get(key, 0)
                and np.isfinite(self._lines.fields(offsets, widths)[0]).any()
            ):
                raise IonocastError(f"{mismatch}; mend that record")
            notes.warning(f"{mismatch}; reading those listed")

    def _names(self, run: Run) -> tuple[Ints, NDArray[np.uint8]]:
        """Each record's first line, and the three characters of its satellite as rows."""
        count = np.array(run.count)
        within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        line = np.repeat(run.first_line, count) + within * run.record_lines
        if run.header.version >= 3:
            return line, np.array([self._lines.column(column, line) for column in range(3)])
        return line, np.frombuffer(b"".join(run.names), np.uint8).reshape(-1, 3).T

    def _places(self, run: Run, first_line: Ints, index: int) -> tuple[Ints, Ints, Ints]:
        """The records whose line reaches field ``index``, its offsets, and what is left of the line there."""
        down, across = (0, index) if run.header.version >= 3 else divmod(index, 5)
        column = FIELD_BYTES * across + (3 if run.header.version >= 3 else 0)
        line = first_line + down
        width = self._lines.length.take(line, mode="clip") - column
        there = np.flatnonzero((width > 0) & (line < len(self._lines)))
        return there, self._lines.start[line[there]] + column, width[there]

    def _records(self, run: Run, wanted: str) -> tuple[Floats, Ints, Ints, Bools]:
        line, names = self._names(run)
        sat = wanted_satellites(run.header, names, wanted, self.skipped)
        time_s, restarted = np.repeat(run.time_s, run.count), np.repeat(run.restarted, run.count)
        return time_s[sat > 0], sat[sat > 0], line[sat > 0], restarted[sat > 0]

    def columns(self, kinds: str = "CLDS", *, first_band: bool = False) -> Iterator[Column]:
        """The fields that are not blank, of signals whose first letter is in ``kinds``."""
        lines = self._lines
        bad_offsets: list[Ints] = []
        for run, start, end in zip(self._runs, self._run_starts, self._run_starts[1:], strict=False):
            for system in SYSTEMS:
                band = str(open_band(np.array(satellite_of(SYSTEMS.index(system), 1))))
                records = start + np.flatnonzero(system_of(self.sat[start:end]) == SYSTEMS.index(system))
                first_line = self._line[records]
                for index, (signal, scale) in enumerate(run.header.signals(system) if len(records) else ()):
                    if signal is None or signal[0] not in kinds or (first_band and signal[1] != band):
                        continue
                    there, offsets, widths = self._places(run, first_line, index)
                    values, flags, bad = lines.fields(offsets, widths)
                    bad_offsets.append(offsets[bad])
                    filled = np.flatnonzero(np.isfinite(values))
                    if len(filled):
                        rows = records[there[filled]]
                        flags = flags[filled] | self._restarted[rows]
                        yield Column(signal, rows, offsets[filled], values[filled] / scale, flags, scale)
        if count := sum(map(len, bad_offsets)):
            line = self._lines_before + np.searchsorted(
                lines.start, np.concatenate(bad_offsets).min(), "right"
            )
            notes.warning(
                f"{self.header.source}, line {line}: a field is not a number ({count} in all); left out"
            )

    def unread_offsets(self) -> Ints:
        """Where code and phase values stand that ``columns`` leaves out, such as those of other systems."""
        found = []
        for run in self._runs:
            line, (letter, _, _) = self._names(run)
            for key, names in run.header.types.items():
                own = line[letter == ord(key)] if run.header.version >= 3 else line
                for index in (index for index, name in enumerate(names) if name[0] in "CPL"):
                    _, offsets, widths = self._places(run, own, index)
                    found.append(offsets[np.isfinite(self._lines.fields(offsets, widths)[0])])
        none = np.zeros(0, np.int64)
        read = np.concatenate([none, *(column.offsets for column in self.columns("CL"))])
        return np.setdiff1d(np.concatenate([none, *found]), read, assume_unique=True)

    def observations(self, kinds: str = "CLDS", *, first_band: bool = False) -> Observations:
        filled = (
            Filled(each.signal, each.records, each.values, each.flags)
            for each in self.columns(kinds, first_band=first_band)
        )
        return tabled(self.header, self.time_s, self.sat, filled, self.skipped)


def read_observations(path: PathLike, *, kinds: str = "CLDS", systems: str = SYSTEMS) -> Observations:
    """Read a RINEX 2, 3 or 4 observation file in any container.

    ``kinds`` are the first letters of the signals to keep, and ``systems`` those of the satellites. Signals
    that are declared but never filled in are left out.
    """
    content = read_unpacked(path)
    expect(path, content, Kind.OBSERVATIONS)
    if is_hatanaka(content):
        if (found := compact_observations(content, str(path), kinds, systems)) is not None:
            return HalfCycleChanges().marked(found.ordered())
        content = from_hatanaka(path, content)
    found = ObservationText(content, str(path), systems=systems).observations(kinds)
    return HalfCycleChanges().marked(found.ordered())


def read_start(path: PathLike) -> tuple[Header, float]:
    """The header and the time of the first epoch, from the file's first bytes if they tell."""
    with unheard():
        head = with_decimal_points(read_head(path), str(path))
    if b"END OF HEADER" in head and b"\n" in head:
        header, header_lines = read_header(head, str(path))
        for line in head.split(b"\n", header_lines + 500)[header_lines:-1]:
            time_s = epoch_time_s(
                line.replace(b"&", b" "), header
            )  # Hatanaka marks a whole epoch line with &
            if time_s is not None:
                return header, time_s
    text = ObservationText(read_bytes(path), str(path))
    return text.header, float(text.epochs_s[0])
