"""Receiver antennas' phase centres, from ANTEX 1.3 and 1.4 files."""

import re

import numpy as np

from formats.errors import IonocastError
from formats.files.detect import Kind, read_as
from formats.files.unpacking import PathLike
from formats.gnss.antennas import ZENITHS_DEG, Antennas, Calibration, PhaseCentre, antenna_name

_LARGEST_M = 1.0  # no antenna's phase centre lies further from its reference point
_BLOCK = re.compile(r"START OF ANTENNA *\r?\n(.*?)(END OF ANTENNA|START OF ANTENNA|\Z)", re.DOTALL)


def read_antex(path: PathLike) -> Antennas:
    return parse_antex(read_as(path, Kind.ANTEX), str(path))


def parse_antex(content: bytes, source: str) -> Antennas:
    """A type's mean comes before the calibration of one of its antennas. Satellites are left out."""
    text = content.decode("latin-1")
    if re.search(r"(?m)^R.{59}PCV TYPE", text[:100_000]):
        raise IonocastError(f"{source} holds relative calibrations; give absolute ones, such as igs20.atx")
    antennas: Antennas = {}
    for block in _BLOCK.finditer(text):
        try:
            if block[2] != "END OF ANTENNA":
                raise ValueError
            heading = _record(block[1], "TYPE / SERIAL NO")
            name, serial = antenna_name(heading[:20]), heading[20:40].strip()
            wanted = not re.fullmatch(r"[A-Z]\d\d", serial) and not (serial and name in antennas)
            if wanted and (first := _phase_centre(block[1], "01")):
                antennas[name] = Calibration(name, first, _phase_centre(block[1], "02") or first)
        except (ValueError, IndexError):
            line = text.count("\n", 0, block.start()) + 1
            raise IonocastError(
                f"{source}, line {line}: this antenna's entry is cut short or damaged; fetch the file again"
            ) from None
    if not antennas:
        raise IonocastError(
            f"{source} has no receiver antenna with values for GPS L1; give another ANTEX file"
        )
    return antennas


def _record(text: str, label: str) -> str:
    end = text.index(label)
    return text[text.rfind("\n", 0, end) + 1 : end]


def _phase_centre(entry: str, band: str) -> PhaseCentre | None:
    if not (start := re.search(rf"(?m)^   [G ]{band} +START OF FREQUENCY", entry)):
        return None
    _, offsets, variations, _ = entry[start.start() :].split("\n", 3)
    north_mm, east_mm, up_mm = map(float, offsets[:30].split())
    first_deg, last_deg, step_deg = map(float, _record(entry, "ZEN1 / ZEN2 / DZEN").split())
    if not (variations.startswith("   NOAZI") and step_deg >= 0.1):
        raise ValueError
    zeniths_deg = np.arange(first_deg, last_deg + step_deg / 2, step_deg)
    variation_mm = np.interp(ZENITHS_DEG, zeniths_deg, np.array(variations[8:].split(), float))
    values_m = np.r_[east_mm, north_mm, up_mm, variation_mm] / 1000
    if not (np.abs(values_m) < _LARGEST_M).all():
        raise ValueError
    return PhaseCentre(tuple(values_m[:3].tolist()), tuple(values_m[3:].tolist()))
