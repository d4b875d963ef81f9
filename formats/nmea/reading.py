"""A module's time, place and sky, from a byte stream that may also carry UBX, RTCM and noise."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.time import DAY_S, gps_seconds
from formats.nmea.sentences import checksum, satellite_from_nmea
from formats.rtcm.times import ERA_S, is_an_era_behind, nearest_s

_LONGEST_BYTES = 120  # the standard's 82, and room for the extra digits of high-precision modes
_SENTENCE = re.compile(rb"\$([A-Z]{5},[ -#%%-)+-~]{0,%d})\*([0-9A-Fa-f]{2})" % (_LONGEST_BYTES - 10))
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{2,3})([0-5]\d(?:\.\d*)?)")
_DECIMAL = re.compile(r"-?\d+(\.\d*)?")
_MEASURED_QUALITIES = ("1", "2", "3", "4", "5", "9")
"""Not dead reckoning (6), typed in (7) or simulated (8). SiRF and NovAtel write 9 for SBAS."""
_SKY_HOLDS_S = 30  # in which a satellite moves a quarter of a degree


class Place(NamedTuple):
    lat_deg: float
    lon_deg: float
    height_m: float
    """Above the ellipsoid."""


class Direction(NamedTuple):
    azimuth_deg: float
    elevation_deg: float


class Report(NamedTuple):
    """What a module has said, up to one GGA sentence."""

    time_s: float | None
    """GPS time; None until the date is known, which RMC and ZDA give."""
    place: Place | None
    """None without a fix."""
    quality: int
    """As GGA gives it: 1 autonomous, 2 differential, 4 RTK fixed and 5 RTK float."""
    sky: dict[int, Direction]
    """By tracked satellite, from the GSV sentences of the last 30 s."""


class NmeaReader:
    """Takes bytes in pieces of any size. A sentence with a wrong checksum or field changes nothing.

    ``near_s`` is a GPS time within 12 hours of the first sentence, for a module that gives no date, or one
    that is 1,024 weeks behind.
    """

    def __init__(self, near_s: float | None = None) -> None:
        self.sentences = 0
        self.damaged = 0
        self._rest = b""
        self.without_height = 0
        """Fixes whose GGA has no altitude; their reports have no place."""
        self._utc_s = self._near_s = near_s
        self._behind = False
        self._sky: dict[int, tuple[float, Direction]] = {}

    def feed(self, chunk: bytes) -> list[Report]:
        """A report for each GGA sentence that ``chunk`` completes."""
        content, end, reports = self._rest + chunk, 0, []
        for match in _SENTENCE.finditer(content):
            end = match.end()
            if checksum(match[1]) != int(match[2], 16):
                self.damaged += 1
                continue
            self.sentences += 1
            with suppress(ValueError, IndexError):
                if report := self._take(match[1].decode().split(",")):
                    reports.append(report)
        self._rest = content[max(end, len(content) - _LONGEST_BYTES) :]
        return reports

    def _take(self, fields: list[str]) -> Report | None:
        talker, kind = fields[0][:2], fields[0][2:]
        if talker.startswith("P"):  # a maker's own sentence, like Garmin's PGRMC
            return None
        if kind == "GGA":
            return self._report(fields)
        if kind == "RMC" and fields[2] == "A":  # without a fix, the date may be the factory's
            day = datetime.strptime(fields[9], "%d%m%y")
            self._date(gps_seconds(day) + _second_of_day(fields[1]))
        elif kind == "ZDA":
            day = datetime.strptime(" ".join(fields[2:5]), "%d %m %Y")
            self._date(gps_seconds(day) + _second_of_day(fields[1]))
        elif kind == "GSV" and self._utc_s is not None:
            entries = zip(fields[4::4], fields[5::4], fields[6::4], fields[7::4], strict=False)
            for number, elevation, azimuth, strength in entries:
                # The direction is empty until the module has the orbit, and C/N0 unless it tracks the signal.
                with suppress(ValueError):
                    if _decimal(strength) < 1:
                        continue
                    sat = satellite_from_nmea(talker, int(number))
                    direction = Direction(_decimal(azimuth), _decimal(elevation))
                    if sat and 0 <= direction.azimuth_deg <= 360 and 0 <= direction.elevation_deg <= 90:
                        self._sky[sat] = self._utc_s, direction
        return None

    def _date(self, utc_s: float) -> None:
        self._behind = self._behind or is_an_era_behind(utc_s, self._near_s, "the module")
        self._utc_s = nearest_s(utc_s, ERA_S, self._near_s) if self._behind and self._near_s else utc_s

    def _report(self, fields: list[str]) -> Report:
        place = None
        if fields[6] in _MEASURED_QUALITIES and not fields[9]:
            self.without_height += 1
        elif fields[6] in _MEASURED_QUALITIES:
            lat_deg = _angle_deg(fields[2], fields[3], "NS", 90)
            lon_deg = _angle_deg(fields[4], fields[5], "EW", 180)
            place = Place(lat_deg, lon_deg, _decimal(fields[9]) + _decimal(fields[11] or "0"))
        quality = int(fields[6] or "0")
        if self._utc_s is None or not fields[1]:
            return Report(None, place, quality, {})

        # GGA has no date, and may be the first sentence after midnight.
        self._utc_s += (_second_of_day(fields[1]) - self._utc_s + DAY_S / 2) % DAY_S - DAY_S / 2
        now_s = self._utc_s = round(self._utc_s, 3)
        sky = {sat: seen for sat, (seen_s, seen) in self._sky.items() if abs(now_s - seen_s) <= _SKY_HOLDS_S}
        return Report(now_s + float(leap_seconds(now_s)), place, quality, sky)


def _second_of_day(text: str) -> float:
    if not (match := _CLOCK.fullmatch(text)):
        raise ValueError(f"{text!r} is not a time")
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])


def _angle_deg(text: str, side: str, sides: str, most_deg: float) -> float:
    match = _ANGLE.fullmatch(text)
    if not match or (angle_deg := int(match[1]) + float(match[2]) / 60) > most_deg:
        raise ValueError(f"{text!r} is not an angle")
    return angle_deg * (1, -1)[list(sides).index(side)]


def _decimal(text: str) -> float:
    """Unlike ``float``, it takes neither ``nan`` nor ``1e9``."""
    if not _DECIMAL.fullmatch(text):
        raise ValueError(f"{text!r} is not a number")
    return float(text)
