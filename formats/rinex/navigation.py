"""RINEX 2, 3 and 4 navigation files."""

import os
import re
from codecs import BOM_UTF8
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats, Ints
from formats.errors import IonocastError, notes
from formats.files.detect import Kind, read_as
from formats.gnss.ephemerides import BEIDOU_BEHIND_GPS_S, KEPLER, STATE_VECTOR, Navigation, Records
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, SYSTEMS, satellite_of, system_of
from formats.gnss.time import DAY_S, GPS_EPOCH
from formats.rinex.commas import with_decimal_points
from formats.rinex.digits import last_digits
from formats.rinex.observations.fields import Lines

__all__ = ["Navigation", "parse_navigation", "read_navigation"]

Text = NDArray[np.uint8]

MAX_LINES = 2**24
_BLANK = ord(" ")
_FIELD = 19
_SYSTEM_OF_FILE_TYPE = {"N": "G", "G": "R", "E": "E", "L": "E", "C": "C", "J": "J", "Q": "J", "H": "S"}
_LEGACY_MESSAGES = [b"LNAV", b"INAV", b"FNAV", b"D1  ", b"D2  ", b"FDMA"]
_BLOCK_FIELDS = 16_384  # keeps the temporary arrays in the processor's cache
_DIVISORS = np.array([np.nan, *(float(10**power) for power in range(23)), np.nan])
"""The powers of ten that a float holds exactly, so that one division rounds as reading the text would."""
_NUMBER = re.compile(rb"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EeDd]([-+]?\d\d\d?)|([-+]\d\d\d))")


@dataclass(frozen=True)
class _Header:
    version: float
    system: str
    """Of records that carry no letter."""
    lines: int
    ionosphere: dict[str, Floats]


def read_navigation(path: str | os.PathLike[str]) -> Navigation:
    return parse_navigation(read_as(path, Kind.NAVIGATION, way_out="give a RINEX navigation file"), str(path))


def parse_navigation(content: bytes, name: str) -> Navigation:
    """Records that are cut or unreadable are left out, with a note. SBAS and NavIC are not read."""
    content = with_decimal_points(content.removeprefix(BOM_UTF8), name)
    content = content if b"\n" in content else content.replace(b"\r", b"\n")
    if len(content) > MAX_LINES and content.count(b"\n") > MAX_LINES:
        raise IonocastError(f"{name} has more than {MAX_LINES:,} lines; split it by the day")
    lines = Lines(content).matrix(80)
    np.maximum(lines, _BLANK, out=lines)
    # Files are often joined end to end, and each header says how to read its own records.
    later = np.flatnonzero(_strings(lines[:, 60:73]) == b"RINEX VERSION")[1:].tolist()
    ends = [*later, len(lines)]
    parts = [_part(lines[: ends[0]], 0, name)]
    for start, end in pairwise(ends):
        try:
            parts.append(_part(lines[start:end], start, name))
        except IonocastError:
            notes.warning(f"{name}, line {start + 1}: left out a joined file that is cut or of another kind")
    navigation = Navigation().merged(*parts)
    if not len(navigation.sat) + len(navigation.klobuchar) + len(navigation.galileo_ionosphere):
        raise IonocastError(
            f"{name} holds no complete GPS, GLONASS, Galileo, BeiDou or QZSS ephemeris; fetch it again, "
            "or use the day's merged broadcast file"
        )
    return navigation


def _part(lines: Text, lines_before: int, name: str) -> Navigation:
    header = _read_header(lines, name)
    text = lines[header.lines :]
    marks = np.flatnonzero(_strings(text[:, :3]) != b"   ")
    lengths = np.diff(marks, append=len(text))

    letter = text[marks, 0]
    lettered = header.version >= 3 or 2 * np.count_nonzero(letter >= ord("A")) > len(letter)
    letter = np.where(lettered & (letter != _BLANK), letter, ord(header.system))
    system = np.array([SYSTEMS.find(chr(code)) for code in range(256)])[letter]
    unknown = (system < 0) & ~np.isin(letter, list(b"SI>"))
    wanted = system >= 0
    if header.version >= 4:
        wanted &= np.isin(_strings(text[marks - 1, 10:14]), _LEGACY_MESSAGES)

    tables, damaged = [], [marks[unknown]]
    for dtype, size, chosen in ((KEPLER, 8, system != GLONASS), (STATE_VECTOR, 4, system == GLONASS)):
        chosen = chosen & wanted
        block = _rows(text, marks[chosen, None] + np.arange(size))[..., int(lettered) :]
        records = _records(block, system[chosen], dtype, long_year=header.version >= 3)
        whole = (lengths[chosen] >= size) & (records["sat"] > 0)
        whole &= (_strings(block[:, 1:-1]) != b" " * block.shape[-1]).all(
            axis=1
        )  # or later lines are shifted
        if dtype == STATE_VECTOR:  # a file that is cut between fields would give a velocity of zero
            whole &= (marks[chosen] < marks[-1:]) | (block[:, -1, 3 + 2 * _FIELD :] != _BLANK).any(axis=1)
        tables.append(records[whole])
        damaged.append(marks[chosen][~whole])
    _report(np.concatenate(damaged) + lines_before + header.lines + 1, name)

    _forget_unstated_accuracy(tables[0])

    klobuchar, galileo = _header_ionosphere(header, np.concatenate([table["toc_s"] for table in tables]))
    kinds = _strings(text[marks][:, [0, 2, 3, 4, 6]])
    klobuchar = np.concatenate([klobuchar, _body_ionosphere(text, marks[kinds == b">IONG"], 8)])
    galileo = np.concatenate([galileo, _body_ionosphere(text, marks[kinds == b">IONE"], 3)])
    return Navigation(
        kepler=tables[0], glonass=tables[1], klobuchar=_stated(klobuchar), galileo_ionosphere=_stated(galileo)
    )


def _forget_unstated_accuracy(records: Records) -> None:
    """A SISA of -1 is "no accuracy prediction", but some converters write it for every satellite."""
    galileo = system_of(records["sat"]) == GALILEO
    if (records["accuracy_m"][galileo] < 0).all() and len(np.unique(records["sat"][galileo])) > 2:
        records["accuracy_m"][galileo] = 0


def _rows(text: Text, index: Ints) -> Text:
    """Blank beyond the end."""
    rows = text.take(index, axis=0, mode="clip")
    rows[index >= len(text)] = _BLANK
    return rows


def _read_header(lines: Text, name: str) -> _Header:
    first = (
        next((line for line in map(bytes, lines) if line.strip()), b"").decode("latin-1").upper().ljust(80)
    )
    stated = re.fullmatch(r" *(\d(?:\.\d*)?) *", first[:20])
    if not stated or "RINEX VERSION" not in first or first[20] not in _SYSTEM_OF_FILE_TYPE:
        raise IonocastError(f"{name} is not a RINEX navigation file; `ionocast info` says what it is")
    version = float(stated[1])
    if not 2 <= version < 5:
        raise IonocastError(f"{name} is RINEX {version:g}; convert it to version 2, 3 or 4")
    system = _SYSTEM_OF_FILE_TYPE[first[20]]
    if first[20] == "N" and first[40] in SYSTEMS and (version >= 3 or first[41] == ":"):
        system = first[40]

    ionosphere: dict[str, Floats] = {}
    for number, line in enumerate(map(bytes, lines), 1):
        label = line[60:].strip()
        if label == b"END OF HEADER":
            return _Header(version, system, number, ionosphere)
        if label == b"IONOSPHERIC CORR":
            ionosphere[line[:4].decode("latin-1").strip()] = _four_values(line[5:53])
        elif label in (b"ION ALPHA", b"ION BETA"):  # RINEX 2 has these labels for every system
            key = {"G": "GPS" + chr(label[4]), "E": "GAL" if label == b"ION ALPHA" else ""}.get(system, "")
            ionosphere[key] = _four_values(line[2:50])
    raise IonocastError(f"{name}, line {len(lines)}: the file ends inside its header; fetch it again")


def _four_values(text: bytes) -> Floats:
    return _numbers(np.frombuffer(text, np.uint8).reshape(4, 12))


def _strings(text: Text) -> NDArray[np.bytes_]:
    return np.ascontiguousarray(text).view(f"S{text.shape[-1]}")[..., 0]


def _numbers(text: Text) -> Floats:
    """Fortran numbers along the last axis: 0 for a blank field, NaN for one that is cut or unreadable."""
    plain = text.copy()
    plain[(text | 0x20) == ord("d")] = ord("E")
    open_ended = text[..., -1] == _BLANK
    doubtful = np.zeros_like(open_ended)
    doubtful[open_ended] = (text[open_ended] != _BLANK).any(axis=-1)
    fields = _strings(plain)
    fields[open_ended] = b"0"
    values = np.empty(fields.shape)
    for start in range(0, len(fields), 64):  # one odd field sends only its own block down the slow path
        block = slice(start, start + 64)
        try:
            values[block] = fields[block].astype(float)
        except ValueError:
            values[block].flat[:] = [_loose_number(field) for field in fields[block].ravel().tolist()]
    values[doubtful] = [_whole_number(field) for field in _strings(text)[doubtful]]
    return values


def _few_numbers(text: Text) -> Floats:
    """As ``_numbers``, for up to eight columns that hold few distinct values."""
    _, first, which = np.unique(
        text @ 256 ** np.arange(text.shape[1]), return_index=True, return_inverse=True
    )
    return _numbers(text[first])[which]


def _loose_number(field: bytes) -> float:
    try:
        return float(field)
    except ValueError:
        return _whole_number(field)


def _whole_number(field: bytes) -> float:
    """Only a complete exponent shows that a number out of its columns has not been cut."""
    match = _NUMBER.fullmatch(field.replace(b" ", b""))
    return float(match[1] + b"e" + (match[2] or match[3])) if match else np.nan


def _calendar_s(text: Text, *, long_year: bool) -> Floats:
    """Seconds from the GPS epoch of the 20 columns after a satellite's number; NaN for no date."""
    edges = (0, 5, 8, 11, 14, 17, 20) if long_year else (0, 3, 6, 9, 12, 15, 20)
    parts = np.array([_few_numbers(text[:, a:b]) for a, b in pairwise(edges)])
    parts[0] += np.where(parts[0] < 80, 2000, np.where(parts[0] < 100, 1900, 0))
    valid = ((parts.T >= (1980, 1, 1, 0, 0, 0)) & (parts.T <= (2110, 12, 31, 24, 60, 60))).all(axis=1)
    year, month, day, hour, minute, second = np.where(valid, parts, 0)
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    days = (months.astype("datetime64[D]") - np.datetime64(GPS_EPOCH, "D")).astype(float) + day - 1
    return np.where(valid, days * DAY_S + hour * 3600 + minute * 60 + second, np.nan)


def _fields(block: Text, count: int) -> Floats:
    """The first values of records, which start in the second of the four columns of their first line."""
    fields = block[:, :, 3 : 3 + 4 * _FIELD].reshape(len(block), 4 * block.shape[1], _FIELD)
    wanted = np.ascontiguousarray(fields[:, 1 : 1 + count]).reshape(-1, _FIELD)
    values = np.empty(len(wanted))
    for start in range(0, len(wanted), _BLOCK_FIELDS):
        values[start : start + _BLOCK_FIELDS] = _regular_numbers(wanted[start : start + _BLOCK_FIELDS])
    others = np.flatnonzero(np.isnan(values))
    values[others] = _numbers(wanted[others])
    return values.reshape(len(block), count)


def _regular_numbers(fields: Text) -> Floats:
    """Fields like ``-1.234567890123D-04`` or `` -.123456789012E+05``, exactly; NaN for any other."""
    first, second, point, letter, sign = (np.ascontiguousarray(fields[:, at]) for at in (0, 1, 2, 15, 16))
    (upper, upper_sound), (lower, lower_sound), (power, power_sound) = (
        last_digits(fields[:, end - 8 : end].view("<u8")[:, 0], count)
        for end, count in ((11, 8), (15, 4), (19, 2))
    )
    unit = second - np.uint8(ord("0"))
    has_unit = unit < 10
    mark = np.where(has_unit, first, second)
    regular = upper_sound & lower_sound & power_sound & (point == ord(".")) & (has_unit | (first == _BLANK))
    regular &= ((mark == _BLANK) | (mark == ord("-"))) & ((sign == ord("+")) | (sign == ord("-")))
    regular &= letter | 0x21 == ord("e")
    digits = (unit * has_unit).astype(np.int64) * 10**12 + upper * 10**4 + lower
    divisors = _DIVISORS.take(
        np.where(regular, 13 + np.where(sign == ord("-"), power, -power), 0), mode="clip"
    )
    return np.asarray(np.where(mark == ord("-"), -1.0, 1.0) * digits / divisors)


def _records(block: Text, system: Ints, dtype: np.dtype[np.void], *, long_year: bool) -> Records:
    """Unreadable records get satellite 0."""
    records = np.zeros(len(block), dtype)
    names = (dtype.names or ())[2:]
    values = _fields(block, len(names))
    for name, column in zip(names, values.T, strict=True):
        records[name] = column
    toc_s = _calendar_s(block[:, 0, 2:22], long_year=long_year)
    if dtype == STATE_VECTOR:  # its time is broadcast in quarter hours, whatever the file says
        toc_s = np.round(toc_s / 900) * 900
    records["toc_s"] = toc_s + np.select(
        [system == GLONASS, system == BEIDOU], [leap_seconds(toc_s), BEIDOU_BEHIND_GPS_S]
    )
    if dtype == STATE_VECTOR:  # some receivers write negative channels as unsigned bytes
        records["channel"] -= 256 * (records["channel"] > 128)
    prn = _few_numbers(block[:, 0, :2])
    readable = np.isfinite(values).all(axis=1) & np.isfinite(toc_s) & (prn >= 1) & (prn <= 63)
    records["sat"] = np.where(readable, satellite_of(system, np.nan_to_num(prn).astype(np.int64)), 0)
    return records


def _report(line_numbers: Ints, name: str) -> None:
    if len(line_numbers):
        more = f", and {len(line_numbers) - 1} more" if len(line_numbers) > 1 else ""
        notes.warning(f"{name}, line {line_numbers.min()}: left out a record that is cut or unreadable{more}")


def _header_ionosphere(header: _Header, toc_s: Floats) -> tuple[Floats, Floats]:
    """Header values carry no time: they are dated to the start of the day of most ephemerides."""
    klobuchar, galileo = np.zeros((0, 9)), np.zeros((0, 4))
    if len(toc_s):
        day_s = np.median(toc_s) // DAY_S * DAY_S
        values = header.ionosphere
        if "GPSA" in values and "GPSB" in values:
            klobuchar = np.array([[day_s, *values["GPSA"], *values["GPSB"]]])
        if "GAL" in values:
            galileo = np.array([[day_s, *values["GAL"][:3]]])
    return klobuchar, galileo


def _body_ionosphere(text: Text, marks: Ints, count: int) -> Floats:
    block = _rows(text, marks[:, None] + np.arange(1, 2 + count // 4))[..., 1:]
    table = np.column_stack([_calendar_s(block[:, 0, 2:22], long_year=True), _fields(block, count)])
    last_column = 2 + _FIELD * (count % 4 + 1)
    return np.asarray(table[block[:, -1, last_column] != _BLANK])


def _stated(table: Floats) -> Floats:
    """Receivers that have not heard the values yet write zeros."""
    return np.asarray(table[np.isfinite(table).all(axis=1) & table[:, 1:].any(axis=1)])
