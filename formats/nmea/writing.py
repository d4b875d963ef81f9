"""A fix as the sentences that gpsd and chart programs take. Each function returns whole lines."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum

from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.satellites import GPS, system_of
from formats.gnss.time import gps_datetime
from formats.nmea.sentences import TALKERS, nmea_number, sentence

_KNOTS_PER_M_S = 3600 / 1852
_MINUTE_DECIMALS = 6  # 2 mm
_GSA_PLACES, _GSV_PLACES = 12, 4


class Quality(IntEnum):
    """GGA's numbers for the kinds of fix."""

    NO_FIX = 0
    AUTONOMOUS = 1
    DIFFERENTIAL = 2
    RTK_FIXED = 4
    RTK_FLOAT = 5


@dataclass(frozen=True, kw_only=True)
class Fix:
    """One epoch. What is NaN is left empty, and so is the place of a ``NO_FIX``."""

    time_s: float
    """GPS time. The sentences give UTC."""
    quality: Quality = Quality.AUTONOMOUS
    lat_deg: float = math.nan
    lon_deg: float = math.nan
    height_m: float = math.nan
    """Above the ellipsoid."""
    geoid_m: float = 0.0
    """The geoid's height. With 0, GGA's altitude is ellipsoidal, and a reader that adds the two is right."""
    sats: Sequence[int] = ()
    """The satellites in use."""
    pdop: float = math.nan
    hdop: float = math.nan
    vdop: float = math.nan
    sigma_enu_m: Sequence[float] = (math.nan,) * 3
    east_north_covariance_m2: float = 0.0
    residual_rms_m: float = math.nan
    velocity_en_m_s: Sequence[float] = (math.nan,) * 2
    correction_age_s: float = math.nan


def fix_sentences(fix: Fix) -> bytes:
    """RMC, GGA, GSA and GST. RMC comes first, so that a reader knows the date of the rest."""
    return rmc(fix) + gga(fix) + gsa(fix) + gst(fix)


def gga(fix: Fix) -> bytes:
    fixed = fix.quality != Quality.NO_FIX
    heights_m = (fix.height_m - fix.geoid_m, fix.geoid_m) if fixed else (math.nan, math.nan)
    altitude, geoid = _number(heights_m[0], 3), _number(heights_m[1], 1)
    counts = int(fix.quality), f"{len(fix.sats):02d}", _number(fix.hdop, 1)
    age = _number(fix.correction_age_s, 0)
    return sentence("GNGGA", _clock(fix), *_place(fix), *counts, altitude, "M", geoid, "M", age, "")


def rmc(fix: Fix) -> bytes:
    east_m_s, north_m_s = fix.velocity_en_m_s
    speed = _number(math.hypot(east_m_s, north_m_s) * _KNOTS_PER_M_S, 2)
    course = _number(round(math.degrees(math.atan2(east_m_s, north_m_s)), 1) % 360, 1)
    status, mode = "A" if fix.quality else "V", "NAD-RF"[fix.quality]
    date = f"{_utc(fix):%d%m%y}"
    return sentence("GNRMC", _clock(fix), status, *_place(fix), speed, course, date, "", "", mode)


def gsa(fix: Fix) -> bytes:
    """One sentence for each system in use, or more where it has over 12 satellites."""
    mode = 1 if fix.quality == Quality.NO_FIX else 3
    dops = [_number(dop, 1) for dop in (fix.pdop, fix.hdop, fix.vdop)]
    lines = []
    for system, sats in (_by_system(fix.sats) or {GPS: []}).items():
        numbers = [f"{nmea_number(sat):02d}" for sat in sats]
        for first in range(0, max(len(numbers), 1), _GSA_PLACES):
            places = (numbers[first:] + [""] * _GSA_PLACES)[:_GSA_PLACES]
            lines.append(sentence("GNGSA", "A", mode, *places, *dops, system + 1))
    return b"".join(lines)


def gst(fix: Fix) -> bytes:
    east_m, north_m, up_m = fix.sigma_enu_m

    # The error ellipse's axes are the roots of the horizontal covariance's eigenvalues.
    mean_m2, half_difference_m2 = (north_m**2 + east_m**2) / 2, (north_m**2 - east_m**2) / 2
    spread_m2 = math.hypot(half_difference_m2, fix.east_north_covariance_m2)
    major_m, minor_m = math.sqrt(mean_m2 + spread_m2), math.sqrt(abs(mean_m2 - spread_m2))
    bearing_deg = math.degrees(math.atan2(fix.east_north_covariance_m2, half_difference_m2)) / 2 % 180

    axes = [_number(value_m, 3) for value_m in (fix.residual_rms_m, major_m, minor_m)]
    sigmas = [_number(value_m, 3) for value_m in (north_m, east_m, up_m)]
    return sentence("GNGST", _clock(fix), *axes, _number(bearing_deg, 1), *sigmas)


def gsv(sky: Mapping[int, tuple[float, float]], strength_db_hz: int | Mapping[int, int] = 45) -> bytes:
    """For each satellite's azimuth and elevation, which NMEA gives in whole degrees."""
    lines = []
    for system, sats in _by_system(list(sky)).items():
        parts = [sats[first : first + _GSV_PLACES] for first in range(0, len(sats), _GSV_PLACES)]
        for number, part in enumerate(parts, 1):
            fields: list[object] = [TALKERS[system] + "GSV", len(parts), number, f"{len(sats):02d}"]
            for sat in part:
                azimuth_deg, elevation_deg = map(round, sky[sat])
                fields += [f"{nmea_number(sat):02d}", f"{elevation_deg:02d}", f"{azimuth_deg % 360:03d}"]
                fields.append(
                    strength_db_hz if isinstance(strength_db_hz, int) else strength_db_hz[sat] or ""
                )
            lines.append(sentence(*fields))
    return b"".join(lines)


def _by_system(sats: Sequence[int]) -> dict[int, list[int]]:
    groups: dict[int, list[int]] = {}
    for sat in sorted(map(int, sats)):
        groups.setdefault(system_of(sat), []).append(sat)
    return groups


def _utc(fix: Fix) -> datetime:
    ahead_s = leap_seconds(fix.time_s - leap_seconds(fix.time_s))
    return gps_datetime(round(fix.time_s - float(ahead_s), 2))


def _clock(fix: Fix) -> str:
    moment = _utc(fix)
    return f"{moment:%H%M%S}.{round(moment.microsecond / 10_000):02d}"


def _place(fix: Fix) -> tuple[str, ...]:
    if fix.quality == Quality.NO_FIX:
        return "", "", "", ""
    return *_angle(fix.lat_deg, 2, "NS"), *_angle((fix.lon_deg + 180) % 360 - 180, 3, "EW")


def _angle(angle_deg: float, digits: int, sides: str) -> tuple[str, str]:
    """Rounded before it is split, so that the minutes are never 60."""
    per_minute = 10**_MINUTE_DECIMALS
    degrees, rest = divmod(round(abs(angle_deg) * 60 * per_minute), 60 * per_minute)
    minutes = f"{rest // per_minute:02d}.{rest % per_minute:0{_MINUTE_DECIMALS}d}"
    return f"{degrees:0{digits}d}{minutes}", sides[int(angle_deg < 0)]


def _number(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if math.isfinite(value) else ""
