"""The header of a RINEX observation file, and header records that turn up between epochs."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from formats.arrays import Bools, Floats
from formats.errors import IonocastError
from formats.gnss.satellites import GPS, SATELLITE_SLOTS, SYSTEMS, satellite_number, satellite_of, system_of
from formats.gnss.stations import rinex_name

CORRECTED = "IONOSPHERIC DELAY REMOVED BY ionocast"

# RINEX 2 names no tracking mode. These are the usual ones, by system and band.
_RINEX2_MODES = {
    "G": {"1": "C", "2": "W", "5": "X"},
    "R": {"1": "C", "2": "P", "3": "X"},
    "E": dict.fromkeys("15678", "X"),
    "C": dict.fromkeys("267", "I"),
    "J": {"1": "C", "2": "X", "5": "X", "6": "X"},
}
_RINEX2_CODES = {"GP1": "C1W", "GC2": "C2X", "RP1": "C1P", "RC2": "C2C"}
_RINEX212_BANDS = {"GA": "1C", "GB": "1X", "GC": "2X", "RA": "1C", "RD": "2C"}
_FARTHEST_ANTENNA_M = 1000.0  # from its marker; more is a placeholder such as 9999
_END = re.compile(rb"END OF HEADER(?! *COMMENT|.{1,47} COMMENT)")


@dataclass
class Header:
    source: str
    version: float = 0.0
    marker: str = ""
    position_ecef_m: Floats | None = None
    antenna_enu_m: tuple[float, float, float] | None = None
    """From the marker to the antenna's reference point."""
    antenna: str = ""
    time_system: str = "GPS"
    blank_system: str = "G"
    """What a satellite without a letter belongs to."""
    types: dict[str, list[str]] = field(default_factory=dict)
    """The names as written, by system letter; RINEX 2 has one list, under a blank."""
    scales: dict[tuple[str, str], float] = field(default_factory=dict)
    glonass_channels: dict[int, int] = field(default_factory=dict)
    corrected: bool = False
    """The ionosphere has been taken out of the ranges."""
    half_wavelengths: dict[str, Bools] = field(default_factory=dict)
    """By band and satellite: RINEX 2's wavelength factor is 2, as from a receiver that squares the signal."""
    counts: dict[str, int] = field(default_factory=dict)
    _continued: tuple[str, float] = (" ", 1.0)

    @property
    def station(self) -> str:
        return rinex_name(self.marker, self.source).short

    def signals(self, system: str) -> list[tuple[str | None, float]]:
        """For each field of a record: its RINEX 3 name, if it has one, and what to divide it by."""
        key = system if self.version >= 3 else " "
        written = self.types.get(key, [])
        names = [self._signal(system, name) for name in written]
        usual = self.scales.get((key, ""), 1.0)
        return [
            (name if name not in names[:index] else None, self.scales.get((key, written[index]), usual))
            for index, name in enumerate(names)
        ]

    def _signal(self, system: str, name: str) -> str | None:
        if len(name) < 2:
            return None
        kind, band, mode = name[0].replace("P", "C"), name[1], name[2:]
        # BeiDou's B1I was band 1 in RINEX 3.02. Since 3.04 that is B1C, which has no modes I and Q.
        if system == "C" and band == "1" and (mode in ("I", "Q") or self.version < 3.035):
            band = "2"
        if mode:
            return kind + band + mode
        if system + name in _RINEX2_CODES:
            return _RINEX2_CODES[system + name]
        if system + band in _RINEX212_BANDS:
            return kind + _RINEX212_BANDS[system + band]
        if system in "GR" and band == "1" and kind + "A" in self.types.get(" ", ()):
            return kind + ("1W" if system == "G" else "1P")  # beside the C/A signal, so that of the P code
        usual = _RINEX2_MODES[system].get(band)
        return kind + band + usual if usual else None

    def take(self, line: str, number: int) -> None:
        """Apply one header record."""
        label = line[60:].strip().upper()
        try:
            self._take(label, line[:60])
        except (ValueError, IndexError):
            cause = f"cannot read {label} from {line[:60].strip()!r}"
            raise IonocastError(f"{self.source}, line {number}: {cause}; mend that line") from None

    def _take(self, label: str, text: str) -> None:
        if label.startswith("RINEX VERSION"):
            self.version = float(text.split()[0])
            self.time_system = {"R": "GLO", "C": "BDT"}.get(text[40], "GPS")
            self.blank_system = text[40] if text[40] in SYSTEMS else "G"
        elif label == "COMMENT":
            self.corrected |= text.startswith(CORRECTED)
        elif label == "MARKER NAME":
            self.marker = self.marker or text.strip()
        elif label == "APPROX POSITION XYZ" and self.position_ecef_m is None:
            self.position_ecef_m = _position_ecef_m(text)
        elif label.startswith("ANTENNA: DELTA H") and self.antenna_enu_m is None:
            self.antenna_enu_m = _antenna_enu_m(text)
        elif label.startswith("ANT #"):
            self.antenna = self.antenna or text[20:40].strip()
        elif label == "TIME OF FIRST OBS":
            self.time_system = text[43:].strip()[:3].upper() or self.time_system
        elif label.startswith(("# / TYPES OF OBS", "SYS / # / OBS TYPES")):
            if text[:6].strip():
                key = text[0] if self.version >= 3 else " "
                self.counts[key], self.types[key], self._continued = int(text[1:6]), [], (key, 1.0)
            self.types.setdefault(self._continued[0], []).extend(text[6:].split())
        elif label in ("SYS / SCALE FACTOR", "OBS SCALE FACTOR"):
            if text[:6].strip():
                self._continued = (text[0], float(text[1:6]))
            key, factor = self._continued
            if not 1 <= factor <= 1e6:
                raise ValueError
            self.scales.update({(key, name): factor for name in re.findall(r"[A-Z]\w+", text[6:]) or [""]})
        elif label.startswith("WAVELENGTH FACT") and self.version < 3:
            listed = [satellite_of(GPS, int(prn) % 64) for prn in re.findall(r"\d+", text[18:])]
            for band, written in zip("12", text.split(), strict=False):
                half = self.half_wavelengths.setdefault(band, np.zeros(SATELLITE_SLOTS, bool))
                half[listed or system_of(np.arange(SATELLITE_SLOTS)) == GPS] = written == "2"
        elif label.startswith("GLONASS SLOT"):
            for name, channel in re.findall(r"(R[ \d]\d) +([-+]?\d+)", text):
                with suppress(ValueError):
                    if -7 <= int(channel) <= 6:
                        self.glonass_channels[satellite_number(name)] = int(channel)

    def check(self) -> None:
        if not 2 <= self.version < 5:
            raise IonocastError(f"{self.source} is RINEX {self.version:g}; convert it to version 2, 3 or 4")
        if not any(self.types.values()):
            raise IonocastError(f"{self.source}: the header lists no observation types; fetch it again")
        # In RINEX 2 the count also says how many lines a record has.
        if " " in self.miscounts() and math.ceil(self.counts.get(" ", 0) / 5) > math.ceil(
            len(self.types[" "]) / 5
        ):
            raise IonocastError(f"{self.miscounts()[' ']}; mend that record")

    def miscounts(self) -> dict[str, str]:
        """What is wrong, for each list of types that is not as long as announced."""
        return {
            key: f"{self.source}: the header announces {self.counts.get(key, 0)} observation types "
            f"but lists {len(names)} ({' '.join(names[:30])})"
            for key, names in self.types.items()
            if len(names) != self.counts.get(key) and key in SYSTEMS + " "
        }


def read_header(text: bytes, source: str) -> tuple[Header, int]:
    """The header and its number of lines."""
    end = _END.search(text, 0, 2**22)
    if not end and re.match(rb" *1[. ]", text):
        raise IonocastError(f"{source} is RINEX 1; convert it to version 2, 3 or 4")
    if not end:
        raise IonocastError(f"{source}: the file ends inside its header (no END OF HEADER); fetch it again")
    header = Header(source)
    lines = text[: end.start()].split(b"\n")
    for number, line in enumerate(lines, 1):
        header.take(header_line(line), number)
    header.check()
    return header, len(lines)


def header_line(line: bytes) -> str:
    """Columns count bytes in some writers and characters in others; the label decides."""
    if line[59:60] == b" " and line[60:61].strip():
        return _decoded(line[:60]).ljust(60) + _decoded(line[60:])
    return _decoded(line)


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _triples(text: str) -> Iterator[Floats]:
    """Three numbers from their columns, or else from wherever they stand. Blank columns are zeros."""
    text = text.replace(",", ".")
    for cells in ([text[:14], text[14:28], text[28:42]], text.split()[:3]):
        with suppress(ValueError):
            yield np.array([float(cell.strip() or 0) for cell in cells]).reshape(3)


def _position_ecef_m(text: str) -> Floats | None:
    """None for what is not near the ground: writers leave zeros or blanks when they do not know."""
    plausible = (xyz_m for xyz_m in _triples(text) if np.abs(xyz_m).max() < 7e6)
    return next((xyz_m for xyz_m in plausible if 6.34e6 < np.linalg.norm(xyz_m) < 6.4e6), None)


def _antenna_enu_m(text: str) -> tuple[float, float, float] | None:
    for up_m, east_m, north_m in (triple.tolist() for triple in _triples(text)):
        if all(abs(offset_m) < _FARTHEST_ANTENNA_M for offset_m in (up_m, east_m, north_m)):
            return east_m, north_m, up_m
    return None
