"""RTKLIB's solution files, .pos, in degrees, in degrees, minutes and seconds, or in x, y and z."""

import math
import re
from dataclasses import replace
from datetime import datetime

from formats.errors import IonocastError, notes
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.time import HOUR_S, WEEK_S, gps_seconds
from formats.tracks.fixes import NO_FIX, Fixes, Heights, Row

_TITLES = re.compile(r"^%\s*(GPST|UTC|JST)\W+(latitude\(d'|latitude|x-ecef|e-baseline)", re.MULTILINE)
_BARE_ROW = re.compile(r"\s*(\d{4}/\d\d/\d\d[\s,;]+[\d:.]+|\d{3,4}[\s,;]+[\d.]+)([\s,;]+-?[\d.]+){13,}\s*")
_CARRIER = {1: "fixed", 2: "float"}
_MEASURED = range(1, 7)  # 7 is dead reckoning


def is_pos(head: str) -> bool:
    return head.startswith("% program") or bool(
        _TITLES.search(head) or _BARE_ROW.fullmatch(head.partition("\n")[0])
    )


def pos_fixes(text: str, name: str) -> Fixes:
    titles = _TITLES.search(text)
    scale, first_column = titles.groups() if titles else ("GPST", "")
    if first_column == "e-baseline" or "=Tokyo/" in text:
        raise IonocastError(
            f"{name} has a baseline or the Tokyo datum; set RTKLIB's out-solformat to llh or xyz, in WGS 84"
        )
    if not titles:
        notes.warning(f"{name} has no header, so it is taken to have GPS time and ellipsoidal heights")
    rows, lines = [], text.split("\n")
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.lstrip().startswith("%"):
            try:
                rows.append(_row(re.split(r"[\s,;]+", line.strip()), first_column == "latitude(d'"))
            except (ValueError, IndexError):
                if number < len(lines):
                    cause = "it is no solution of RTKLIB's; mend it or remove it"
                    raise IonocastError(f"{name}, line {number}: {cause}") from None
                notes.warning(f"{name}, line {number}: the file ends inside a row, which is left out")
    fixes = Fixes.from_rows("RTKLIB", rows)
    time_s = fixes.time_s - 9 * HOUR_S * (scale == "JST")
    cartesian = first_column == "x-ecef" if titles else bool((abs(fixes.place[:, :2]) > 360).any())
    return replace(
        fixes,
        time_s=time_s + leap_seconds(time_s) * (scale != "GPST"),
        cartesian=cartesian,
        heights=Heights.SEA if "/geodetic" in text and not cartesian else Heights.ELLIPSOID,
    )


def _row(cells: list[str], sexagesimal: bool) -> Row:
    if "/" in cells[0]:
        year, month, day = map(int, cells[0].split("/"))
        hour, minute, second = map(float, cells[1].split(":"))
        time_s = gps_seconds(datetime(year, month, day)) + HOUR_S * hour + 60 * minute + second
    else:
        time_s = int(cells[0]) * WEEK_S + float(cells[1])
    values = list(map(float, cells[2:]))
    if sexagesimal:  # the sign stands on the degrees, even if they are 0
        values[:6] = [
            math.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)
            for degrees, minutes, seconds in (values[:3], values[3:6])
        ]
    quality, sigma_m = values[3], math.hypot(values[5], values[6], values[7])
    if quality not in _MEASURED:
        return time_s, *NO_FIX
    return time_s, values[0], values[1], values[2], sigma_m or math.nan, _CARRIER.get(int(quality), "")
