"""Tracks and truths in one form: Earth-fixed, and in order of GPS time."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from formats.arrays import Bools, Floats, Ints
from formats.errors import IonocastError, argument, notes
from formats.files.unpacking import PathLike
from formats.gnss.time import HOUR_S
from formats.tracks import Fixes, Heights, read_fixes
from generator.geometry import local_axes, to_ecef_m, to_geodetic
from ionocast.locating import Track
from ionocast.places import parse_numbers, parse_place_ecef_m

MAX_GAP_S = 2.0  # one missing row at 1 Hz
_SAME_EPOCH_S = 0.012  # a receiver's time tags stray by up to 10 ms
WRONG_FIX_M = 0.3
_COLUMNS = ("time_s", "ecef_m", "sigma_m", "carrier")

TruthLike = PathLike | Track | ArrayLike


@dataclass(frozen=True, kw_only=True, eq=False)
class Positions:
    """``ecef_m`` is NaN where there is no fix. A mark is one row, whose time is NaN."""

    name: str
    format: str
    time_s: Floats
    ecef_m: Floats
    sigma_m: Floats
    carrier: NDArray[np.str_]
    heights: Heights = Heights.ELLIPSOID

    @property
    def is_mark(self) -> bool:
        return bool(np.isnan(self.time_s).all())

    @property
    def has_fix(self) -> Bools:
        return np.asarray(np.isfinite(self.ecef_m).all(axis=1))

    def rows(self, which: Bools | Ints) -> Self:
        return replace(self, **{name: getattr(self, name)[which] for name in _COLUMNS})

    def joined(self, *others: Self) -> Self:
        parts = (self, *others)
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(p, name) for p in parts]) for name in _COLUMNS
        }
        whole = replace(self, **columns)
        return whole.rows(np.argsort(whole.time_s))

    def at(self, time_s: Floats, max_gap_s: float = MAX_GAP_S) -> Floats:
        """A row for each time: linear between the fixes, and NaN beyond them or in a longer gap."""
        if self.is_mark:
            return np.broadcast_to(self.ecef_m, (len(time_s), 3))
        known_s, known_m = self.time_s[self.has_fix], self.ecef_m[self.has_fix]
        between_m = np.column_stack([np.interp(time_s, known_s, axis_m) for axis_m in known_m.T])
        edges_s, after = np.r_[-np.inf, known_s, np.inf], np.searchsorted(known_s, time_s)
        before_s, after_s = edges_s[after], edges_s[after + 1]
        bridged = after_s - before_s <= max_gap_s + _SAME_EPOCH_S
        beside = np.minimum(time_s - before_s, after_s - time_s) <= _SAME_EPOCH_S
        return np.where((bridged | beside)[:, None], between_m, np.nan)


def errors_enu_m(ecef_m: Floats, true_m: Floats) -> Floats:
    """East, north and up at the truth, which is one place or one for each row."""
    return np.asarray(np.einsum("...ij,...j->...i", local_axes(*to_geodetic(true_m)[:2]), ecef_m - true_m))


def fixes_of(source: PathLike | Track) -> Fixes:
    if not isinstance(source, Track):
        return read_fixes(source)
    return Fixes(
        format="locate",
        time_s=source.time_s,
        place=source.position_ecef_m,
        sigma_m=source.sigma_m,
        carrier=source.carrier,
        cartesian=True,
    )


def truth_fixes(name: str, truth: TruthLike) -> Fixes:
    """Of the argument ``name``: a mark as numbers, or any track."""
    if isinstance(truth, Track):
        return fixes_of(truth)
    if isinstance(truth, os.PathLike) or (isinstance(truth, str) and not len(parse_numbers(truth))):
        if not os.path.lexists(truth):
            raise IonocastError(
                f"{argument(name, str(truth))} is no file and no place on the Earth; give a track, "
                "LAT,LON,HEIGHT in degrees and metres, or X,Y,Z in metres"
            )
        return read_fixes(truth)
    x_m, y_m, z_m = parse_place_ecef_m(name, truth, needs_height=True)
    return replace(Fixes.from_rows("mark", [(np.nan, x_m, y_m, z_m, np.nan, "")]), cartesian=True)


def name_of(source: object, default: str) -> str:
    return Path(source).name if isinstance(source, str | os.PathLike) else default


def positions(name: str, fixes: Fixes, geoid_m: float | None = None, level_m: float = 0.0) -> Positions:
    """``geoid_m`` is added to heights above sea level, and ``level_m`` stands in where there are none."""
    ecef_m, heights = fixes.place, fixes.heights
    if not fixes.cartesian:
        lat_deg, lon_deg, height_m = fixes.place.T
        if heights == Heights.NONE:
            height_m = np.full(len(lat_deg), level_m)
        elif heights != Heights.ELLIPSOID and geoid_m is not None:
            height_m, heights = height_m + geoid_m, Heights.ELLIPSOID
        ecef_m = to_ecef_m(lat_deg, lon_deg, height_m)
    whole = Positions(
        name=name,
        format=fixes.format,
        time_s=fixes.time_s,
        ecef_m=ecef_m,
        sigma_m=fixes.sigma_m,
        carrier=fixes.carrier,
        heights=heights,
    )
    if not whole.is_mark:  # before its first fix, a module's clock may show any time
        fixed_s = whole.time_s[whole.has_fix]
        whole = whole.rows((whole.time_s > fixed_s.min() - HOUR_S) & (whole.time_s < fixed_s.max() + HOUR_S))
    order, ecef_m = np.lexsort([~whole.has_fix, whole.time_s]), whole.ecef_m
    again = np.diff(whole.time_s[order], prepend=-np.inf) == 0
    moves = np.diff(ecef_m[order], axis=0, prepend=ecef_m[order[:1]]).any(axis=1) & whole.has_fix[order]
    if (again & moves).any():
        notes.warning(
            f"{name}: rows that repeat a time with another place are left out, {(again & moves).sum():,} "
            "in all; if they are many, check that the times have kept their seconds and decimals"
        )
    return whole.rows(order[~again])
