"""GPS time less UTC, for GLONASS and for files that are stamped in UTC."""

from bisect import bisect_right
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats
from formats.gnss.time import gps_seconds

_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_STARTS_UTC_S = [gps_seconds(datetime(year, month, 1)) for year, month in _MONTHS]


def leap_seconds(utc_s: ArrayLike) -> Floats:
    """What to add to a UTC calendar time, counted in seconds from 1980-01-06, to get GPS time."""
    return np.asarray(np.searchsorted(_STARTS_UTC_S, np.asarray(utc_s, float), side="right"), dtype=float)


def gps_from_utc_s(utc_s: float) -> float:
    return utc_s + bisect_right(_STARTS_UTC_S, utc_s)
