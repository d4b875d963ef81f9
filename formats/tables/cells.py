"""One typed cell: the spellings of a column's name, a number, a time and a satellite.

Parsers raise ValueError with the cause and the way out; the table adds the file and the line.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

from formats.gnss.leap_seconds import gps_from_utc_s
from formats.gnss.satellites import satellite_number
from formats.gnss.time import GPS_EPOCH, gps_seconds

_LONGEST_VALUE = 400
"""No number or time is spelt with more characters, and longer cells are kept from the patterns."""
_DEGREES = ("", "deg", "degree", "degrees")
_METRES = ("", "m", "metres", "meters")
_SPELLINGS = {
    "time": ("time epoch datetime timestamp gpstime gpst", ("", "gps", "gpst", "utc")),
    "date": ("date day", ("",)),
    "sat": ("sat satellite sv prn", ("", "id")),
    "station": ("station site name marker", ("", "id", "name", "code")),
    "lat_deg": ("lat latitude", (*_DEGREES, "n", "degn")),
    "lon_deg": ("lon long lng longitude lambda λ", (*_DEGREES, "e", "dege")),
    "colat_deg": ("colat colatitude theta θ", _DEGREES),
    "height_m": ("height h alt altitude ellipsoidalheight", _METRES),
    "az_deg": ("az azi azim azimuth", _DEGREES),
    "el_deg": ("el ele elev elevation", _DEGREES),
    "x_m": ("x ecefx xecef", _METRES),
    "y_m": ("y ecefy yecef", _METRES),
    "z_m": ("z ecefz zecef", _METRES),
    "vtec_tecu": ("vtec tec verticaltec", ("", "tecu")),
    "sigma_tecu": ("sigma", ("", "tecu")),
    "sigma_m": ("sigma", _METRES[1:]),
    "distance_km": ("distance dist d", ("", "km")),
    "r": ("r correlation pearsonr", ("",)),
    "role": ("role", ("",)),
}
_KEYS = {
    word + unit: key for key, (words, units) in _SPELLINGS.items() for word in words.split() for unit in units
}
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_CLOCK = r"[ T_,]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)?"
_CALENDAR = re.compile(rf"(\d{{1,4}})([./-])(\d\d?)\2(\d{{1,4}})(?:{_CLOCK})?")
_ZONE = re.compile(r" ?(?:Z|UTC|GMT|(?:UTC|GMT|(?<=:\d\d )|(?<=M ))([+-])([01]?\d):?([0-5]\d)?)$")
"""Beyond what ``fromisoformat`` takes."""
_NAMED_MONTH = re.compile(r"(\d\d?)[ -]([A-Z]{3})[A-Z]*[ -](\d{4})")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def column_key(cell: str, *, unknown: str | None = None) -> str:
    """``"Latitude (deg)"`` to ``"lat_deg"``. A name that is not known is only put in lower case."""
    folded = unicodedata.normalize("NFKC", cell).casefold().strip()
    return _KEYS.get(re.sub(r"[\W_]", "", folded), folded if unknown is None else unknown)


def spreadsheet_text(cell: str) -> str:
    """A leading apostrophe keeps what looks like a formula as text. Numbers are left alone."""
    return "'" + cell if _is_formula(cell.lstrip("'")) else cell


def without_guard(cell: str) -> str:
    """The reverse of ``spreadsheet_text``."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell.lstrip("'")) else cell


def _is_formula(cell: str) -> bool:
    text = cell.strip()
    return text.startswith(("=", "+", "-", "@")) and not re.fullmatch(r"[+-][\d.,]*([eE][+-]?\d+)?", text)


def without_unit(cell: str, column: str) -> str:
    """``"52.1 m"`` to ``"52.1"`` in a column of metres. Any other unit stays, and so is refused."""
    number, _, unit = cell.rpartition(" ")
    return number if number and column.endswith(f"_{unit.lower()}") else cell


def is_units_row(cells: Sequence[str], header: Sequence[str]) -> bool:
    """Whether the known columns of a row hold nothing but the units that they are taken to have."""
    units = [cell.strip(" ()[]-").lower().replace("°", "deg") for cell in cells]
    keys = [column_key(title, unknown="") for title in header]
    stated = [key.endswith(f"_{unit}") for key, unit in zip(keys, units, strict=False) if key and unit]
    return bool(stated) and all(stated)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a table's unambiguous numbers use, or None if they show neither or both."""
    marks = set()
    for cell in (cell.strip() for cell in cells if len(cell) <= _LONGEST_VALUE):
        match = re.fullmatch(r"[+-]?[\d.,' ]*([.,])\d+", cell)
        grouped = _GROUPED.fullmatch(cell)
        if match and cell.count(match[1]) == 1 and not (grouped and grouped[1] == match[1]):
            marks.add(match[1])
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, mark: str | None) -> float:
    """With a decimal point or comma and any grouping. ``mark`` settles what ``1,234`` means."""
    _check_length(cell, "a number")
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    text = text.strip("'\u200b ").removesuffix("°")
    if grouped := _GROUPED.fullmatch(text):
        group = grouped[1]
        if group in "' " or len(re.findall("[.,]", text)) > 1:
            text = text.replace(group, "")
        elif group != (mark or "."):
            raise ValueError(f"{cell!r} may hold a decimal mark or thousands; write it like 1234 or 1.2340")
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(f"{cell[:40]!r} is not a number; write digits alone, like 52.125")
    return value


def _check_length(cell: str, wanted: str) -> None:
    if len(cell) > _LONGEST_VALUE:
        raise ValueError(f"{cell[:40]!r}... is not {wanted}, with its {len(cell):,} characters; mend the row")


def slash_order(cells: Iterable[str]) -> str | None:
    """``"dmy"`` or ``"mdy"`` if some date like 25/01/2021 shows which a column uses."""
    day_first = month_first = False
    for match in filter(None, (re.match(r"\s*(\d\d?)/(\d\d?)/", cell) for cell in cells)):
        day_first, month_first = day_first or int(match[1]) > 12, month_first or int(match[2]) > 12
    return None if day_first == month_first else "dmy" if day_first else "mdy"


@lru_cache(maxsize=2**16)  # the pieces of a table that is not in order repeat the same times
def parse_time(cell: str, order: str | None = None, utc: bool = False) -> float:
    """GPS seconds from ISO 8601, or from what a spreadsheet makes of it.

    A time with ``Z``, ``UTC`` or a zone is converted. Any other is GPS time already, unless ``utc``.
    """
    _check_length(cell, "a time")
    text = cell.strip("' ").upper()
    in_gps_time = text.endswith(("GPS", "GPST"))
    text, zone = text.removesuffix("GPST").removesuffix("GPS").strip(), UTC if utc else None
    if marked := _ZONE.search(text):
        offset = timedelta(hours=int(marked[2] or 0), minutes=int(marked[3] or 0))
        text, zone = text[: marked.start()], timezone(-offset if marked[1] == "-" else offset)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _spreadsheet_time(" ".join(text.split()), order)
    moment = moment.replace(tzinfo=moment.tzinfo or zone)
    if not GPS_EPOCH.year <= moment.year <= 2115 or moment.replace(tzinfo=None) < GPS_EPOCH:
        raise ValueError(f"{cell!r} is out of range; give a time from 1980-01-06 to the end of 2115")
    if moment.tzinfo is None:
        return gps_seconds(moment)
    at_greenwich_s = gps_seconds(moment.astimezone(UTC).replace(tzinfo=None))
    return at_greenwich_s if in_gps_time else gps_from_utc_s(at_greenwich_s)


def _spreadsheet_time(text: str, order: str | None) -> datetime:
    advice = "write it like 2021-01-31T12:00:00"
    if re.fullmatch(r"[2-7]\d{4}([.,]\d*)?", text):
        raise ValueError(
            f"{text!r} may be a spreadsheet's day number; format the column as a date, or {advice}"
        )
    if (named := _NAMED_MONTH.match(text)) and named[2] in _MONTHS:
        text = f"{named[3]}-{_MONTHS.index(named[2]) + 1}-{named[1]}{text[named.end() :]}"
    match = _CALENDAR.fullmatch(text)
    if not match or 4 not in (len(match[1]), len(match[4])):
        raise ValueError(f"{text[:40]!r} is not a date and time; {advice}")
    day, month, year = int(match[1]), int(match[3]), int(match[4])
    if len(match[1]) == 4:
        day, year = year, day
    elif order == "mdy":
        day, month = month, day
    elif match[2] != "." and order is None and day != month and day <= 12:
        raise ValueError(f"{text!r} may have the day or the month first; {advice}")
    hour, minute, second = (float((field or "0").replace(",", ".")) for field in match.group(5, 6, 7))
    if match[8]:
        hour = hour % 12 + 12 * (match[8] == "PM")
    try:
        if minute < 60 and second < 60 and (hour, minute, second) <= (24, 0, 0):
            return datetime(year, month, day) + timedelta(hours=hour, minutes=minute, seconds=second)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"there is no such time as {text!r}; {advice}")


def parse_satellite(cell: str) -> int:
    return satellite_number(unicodedata.normalize("NFKC", cell[:40]).strip("'\u200b "))
