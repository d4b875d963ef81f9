"""What every reader of tracks gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.time import DAY_S

Row = tuple[float, float, float, float, float, str]
"""A time, three coordinates, the 3-D sigma in metres, and ``fixed``, ``float`` or nothing."""
NO_FIX = np.nan, np.nan, np.nan, np.nan, ""


class Heights(Enum):
    ELLIPSOID = auto()
    SEA = auto()
    UNSTATED = auto()  # usually above sea level, but some writers give the ellipsoid's
    NONE = auto()


@dataclass(frozen=True, kw_only=True, eq=False)
class Fixes:
    """A row for each epoch, in the file's order. The place is NaN where there is no fix."""

    format: str
    time_s: Floats
    """GPS time; NaN for a table of places alone."""
    place: Floats
    """x, y and z in metres if ``cartesian``; else latitude and longitude in degrees, and height in metres."""
    sigma_m: Floats
    carrier: NDArray[np.str_]
    cartesian: bool = False
    heights: Heights = Heights.ELLIPSOID
    period_s: float | None = None
    """If the file has no date: a day, with ``time_s`` in UTC, or a week, with ``time_s`` in GPS time."""

    @classmethod
    def from_rows(cls, format: str, rows: Sequence[Row]) -> Self:
        numbers = np.array([row[:5] for row in rows], float).reshape(-1, 5)
        carrier = np.array([row[5] for row in rows], "U5")
        return cls(
            format=format, time_s=numbers[:, 0], place=numbers[:, 1:4], sigma_m=numbers[:, 4], carrier=carrier
        )

    @property
    def count(self) -> int:
        """Of the epochs that have a fix."""
        return int(np.isfinite(self.place[:, 0]).sum())

    def dated(self, near_s: float) -> Self:
        """On the day or in the week that puts its middle nearest to a GPS time."""
        if self.period_s is None or not self.count:
            return self
        middle_s = float(np.median(self.time_s[np.isfinite(self.place[:, 0])]))
        time_s = self.time_s + round((near_s - middle_s) / self.period_s) * self.period_s
        return replace(self, time_s=time_s + leap_seconds(time_s) * (self.period_s == DAY_S), period_s=None)
