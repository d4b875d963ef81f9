"""Tables as people and spreadsheets save them."""

import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import IO, TypeVar

import numpy as np

from formats.arrays import Floats, Ints
from formats.errors import IonocastError, notes
from formats.files.detect import Kind, detect, expect
from formats.files.text import TextFile
from formats.files.unpacking import HEAD_BYTES, PathLike, open_unpacked
from formats.tables.cells import (
    column_key,
    decimal_mark,
    parse_number,
    parse_satellite,
    parse_time,
    slash_order,
    without_guard,
    without_unit,
)
from formats.tables.rows import RowReader, find_header

_SUMMARIES = ("total", "totals", "grand total", "sum", "average")
_NO_VALUE = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"})
_LAST_CELLS = 200
_T = TypeVar("_T")


class _Conventions:
    """What holds for all the pieces of a table. Cells that come from no table's file show nothing."""

    delimiter = ""

    def decimal_mark(self) -> str | None:
        return None

    def slash_order(self, column: str) -> str | None:
        return None

    def note_once(self, note: str) -> None:
        notes.warning(note)


@dataclass(frozen=True)
class Table:
    """Cells as text, by column: all of a file's rows, or a piece of them.

    Methods take the project's column names, however the header spells them.
    """

    name: str
    header: list[str]
    """As typed."""
    cells: list[list[str]]
    """A list for each column, as typed."""
    lines: Ints
    """The line of the file on which each row stands."""
    source: _Conventions = field(default_factory=_Conventions, repr=False)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, *columns: str) -> bool:
        return set(columns) <= set(self.keys)

    @cached_property
    def keys(self) -> list[str]:
        """The project's name for each column of the header."""
        return [column_key(cell) for cell in self.header]

    def error(self, row: int, cause: str) -> IonocastError:
        return IonocastError(f"{self.name}, line {self.lines[row]}: {cause}")

    def texts(self, column: str) -> list[str]:
        texts = [unicodedata.normalize("NFC", cell.strip()) for cell in self._column(column)]
        if column == "station" and len(texts) > 1 and texts[-1].lower().rstrip(":") in _SUMMARIES:
            raise self.error(len(texts) - 1, f"{texts[-1]!r} sums up the other rows; remove it")
        return texts

    def numbers(
        self, column: str, low: float = -np.inf, high: float = np.inf, *, optional: bool = False
    ) -> Floats:
        """Finite numbers from ``low`` to ``high``. If ``optional``, a cell with no value is NaN."""
        cells = self._column(column)
        values = _plain_numbers(cells)
        if values is None or (self.source.delimiter == ";" and self.source.decimal_mark() == ","):

            def parse(cell: str) -> float:
                if optional and cell.lower() in _NO_VALUE:
                    return np.nan
                return parse_number(without_unit(cell, column), self.source.decimal_mark())

            values = np.array(self._parsed(column, cells, parse), dtype=float)
        for row in np.flatnonzero((values < low) | (values > high))[:1]:
            raise self.error(row, f"{column} is {values[row]:g}; it must be from {low:g} to {high:g}")
        return values

    def times(self, column: str = "time") -> Floats:
        """GPS seconds. A ``date`` column may hold the day, or all of it."""
        cells = self.time_cells(column)
        first = cells[0][:100] if cells else ""
        utc = any(
            key == column and "utc" in title.lower()
            for key, title in zip(self.keys, self.header, strict=False)
        )
        order = self.source.slash_order(column) if "/" in first else None
        return np.array(self._parsed(column, cells, lambda cell: parse_time(cell, order, utc)), dtype=float)

    def time_cells(self, column: str) -> list[str]:
        cells = self._column(column if self.has(column) or not self.has("date") else "date")
        if self.has("date", column) and cells and re.fullmatch(r"\s*\d\d?:[\d:.,]+[ APMapm]*", cells[0]):
            return [f"{day} {time}" for day, time in zip(self.texts("date"), self.texts(column), strict=True)]
        return cells

    def satellites(self, column: str = "sat") -> Ints:
        return np.array(self._parsed(column, self._column(column), parse_satellite), dtype=np.int64)

    def _column(self, column: str) -> list[str]:
        found = [index for index, key in enumerate(self.keys) if key == column]
        if len(found) > 1:
            typed = " and ".join(repr(self.header[index]) for index in found)
            raise IonocastError(f"{self.name}: the columns {typed} all mean {column}; keep one of them")
        if not found:
            raise IonocastError(f"{self.name} has no column {column}; its header is {','.join(self.header)}")
        return self.cells[found[0]]

    def _parsed(self, column: str, cells: list[str], parse: Callable[[str], _T]) -> list[_T]:
        known = {}
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = parse(cell.strip())
            except ValueError as error:
                cause = str(error) if cell.strip() else "the cell is empty; fill it in or remove the row"
                raise self.error(cells.index(cell), f"{column}: {cause}") from None
        return list(map(known.__getitem__, cells))


class _Source(_Conventions):
    """A table's file. What lies beyond the piece in hand is found by reading it again."""

    def __init__(self, file: IO[bytes], name: str, required: Sequence[str]) -> None:
        head = file.read(HEAD_BYTES)
        if detect(head) not in (Kind.TEXT, Kind.UNKNOWN, Kind.EMPTY):
            expect(name, head, Kind.TABLE, way_out=f"give a CSV file with {','.join(required)}")
        self._text, self._required = TextFile(file, name), required
        self._header = find_header(self._text.pieces(), name, required)
        self.delimiter = self._header.delimiter
        self._noted: set[str] = set()
        self._slash_orders: dict[str, str | None] = {}
        self._first_cells: list[str] = []

        # A column with no title and no cells is what a delimiter at the end of each line leaves.
        unused = {index for index, title in enumerate(self._header.titles) if not title}
        for rows in self._reader() if unused else ():
            unused = {index for index in unused if not any(map(str.strip, rows.columns[index]))}
            if not unused:
                break
        self._used = [index for index in range(len(self._header.titles)) if index not in unused]

    def tables(self) -> Iterator[Table]:
        """At least one, which may have no rows."""
        reader, last_cells = self._reader(), list[str]()
        for rows in reader:
            last_cells = last_cells[-_LAST_CELLS:] + rows.columns[-1][-_LAST_CELLS:]
            if not rows.ended:
                _check_last_number(last_cells, f"{self._text.name}, line {rows.lines[-1]}")
            self._first_cells = self._first_cells or [cell for cells in rows.columns for cell in cells[:1000]]
            yield self._table(rows.columns, rows.lines)
        reader.note_left_out()
        if not last_cells:
            yield self._table([[] for _ in self._header.titles], np.zeros(0, np.int64))

    def whole(self) -> Table:
        pieces = list(self.tables())
        columns = zip(*(piece.cells for piece in pieces), strict=True)
        cells = [list(chain.from_iterable(parts)) for parts in columns]
        return replace(pieces[0], cells=cells, lines=np.concatenate([piece.lines for piece in pieces]))

    def decimal_mark(self) -> str | None:
        return self._decimal_mark

    @cached_property
    def _decimal_mark(self) -> str | None:
        return decimal_mark(self._first_cells)

    def slash_order(self, column: str) -> str | None:
        if column not in self._slash_orders:
            tables = (self._table(rows.columns, rows.lines) for rows in self._reader())
            self._slash_orders[column] = slash_order(
                cell for table in tables for cell in set(table.time_cells(column))
            )
        return self._slash_orders[column]

    def note_once(self, note: str) -> None:
        if note not in self._noted:
            self._noted.add(note)
            notes.warning(note)

    def _reader(self) -> RowReader:
        return RowReader(self._text, self._header, self._required)

    def _table(self, columns: list[list[str]], lines: Ints) -> Table:
        titles = [without_guard(self._header.titles[index]) for index in self._used]
        used = (columns[index] for index in self._used)
        cells = [list(map(without_guard, cells)) if "'" in "".join(cells) else cells for cells in used]
        return Table(self._text.name, titles, cells, lines, self)


def _plain_numbers(cells: list[str]) -> Floats | None:
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() and "_" not in "".join(cells) else None


def read_table(path: PathLike, columns: Sequence[str]) -> Table:
    """The table in a file, which must have ``columns``. Others may follow, in any order.

    Title rows above the header, empty rows, comments (``#``) and repeated headers are passed over.
    """
    with open_unpacked(path) as file:
        return parse_table(file.read(), str(path), columns)


def read_pieces(path: PathLike, columns: Sequence[str]) -> Iterator[Table]:
    """The same, some thousand rows at a time. Use each piece before asking for the next."""
    with open_unpacked(path) as file:
        yield from _Source(file, str(path), columns).tables()


def parse_table(content: bytes, name: str, columns: Sequence[str]) -> Table:
    return _Source(io.BytesIO(content), name, columns).whole()


def names_columns(head: bytes, columns: Sequence[str]) -> bool:
    """Whether the start of a file has a header with ``columns``."""
    text = (
        head.replace(b"\0", b"").removeprefix(b"\xff\xfe").removeprefix(b"\xfe\xff").decode(errors="replace")
    )
    try:
        find_header(iter(["\n".join(text.splitlines())]), "", columns)
    except IonocastError:
        return False
    return True


def _check_last_number(cells: list[str], where: str) -> None:
    """A last line with no end may be cut. It shows if its number has fewer decimals than all those above."""
    decimals = [len(re.sub(r"^[^.,]*[.,]?", "", cell.strip())) for cell in cells[-_LAST_CELLS:]]
    numeric = re.fullmatch(r"\s*[+-]?[\d.,]+", cells[-1])
    if numeric and len(cells) > 3 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]:
        cause = f"{where}: the file seems cut inside {cells[-1]!r}; if it is whole, add a final line break"
        if len(cells) > 30:
            raise IonocastError(cause)
        notes.warning(cause)  # in so few rows it can be chance
