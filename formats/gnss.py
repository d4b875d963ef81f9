"""Satellite numbers, GPS time and the constants that every package shares.

A satellite is the integer ``64 * system + prn``, as in the message. A time is seconds since the GPS epoch.
"""

import re
from datetime import datetime, timedelta

SYSTEMS = "GRECJ"
GPS, GLONASS, GALILEO, BEIDOU, QZSS = range(5)
SYSTEM_NAMES = ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS")
SATELLITE_SLOTS = 64 * len(SYSTEMS)

LIGHT_M_S = 299_792_458.0
L1_HZ = 1575.42e6
DELAY_M_HZ2_PER_TECU = 40.3e16
L1_M_PER_TECU = DELAY_M_HZ2_PER_TECU / L1_HZ**2

GPS_EPOCH = datetime(1980, 1, 6)
DAY_S = 86_400
WEEK_S = 7 * DAY_S


def satellite_number(name: str) -> int:
    """``"E05"`` to 133. Raises ValueError for anything but a satellite of a known system."""
    match = re.fullmatch(rf"([{SYSTEMS}]) ?(\d\d?)", name.strip().upper())
    if not match or not 1 <= int(match[2]) <= 63:
        raise ValueError(f"{name!r} is not a satellite: write a letter of {SYSTEMS} and 01 to 63, like G05")
    return 64 * SYSTEMS.index(match[1]) + int(match[2])


def satellite_name(sat: int) -> str:
    """133 to ``"E05"``. Systems that the message has room for but no name yet are ``?``."""
    return f"{(SYSTEMS + '???')[sat // 64]}{sat % 64:02d}"


def gps_seconds(moment: datetime) -> float:
    """Seconds since the GPS epoch of a calendar time that is already in GPS time."""
    return (moment - GPS_EPOCH).total_seconds()


def gps_datetime(time_s: float) -> datetime:
    return GPS_EPOCH + timedelta(seconds=round(float(time_s), 6))


def iso_time(time_s: float) -> str:
    return gps_datetime(time_s).isoformat()
