"""Why one epoch's ranges do not fit: wrong coordinates, wrong time tags, or neither."""

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.time import DAY_S, HOUR_S
from generator.orbits import Orbits
from generator.quality.epochs import EpochRows, Fault, apart_from_clock

HARMLESS_M, HARMLESS_S = 2000.0, 60.0
"""Smaller errors of position and of time hardly move a pierce point."""
HOPELESS_M = 500e3
"""More than any satellite's clock is off, so that the rays cannot be where the orbits put them."""
_LEAST_RAYS = 5  # three coordinates, the clock, and one to check them
_EXPLAINED_SHARE = 0.1
_ZONE_S = 900  # every time zone is a multiple of this
_SHIFTS_S = np.r_[np.arange(-14 * HOUR_S, 14 * HOUR_S + 1, _ZONE_S), -DAY_S, DAY_S].astype(float)


def excess_m(sat: Ints, time_s: Floats, range_m: Floats, position_m: Floats, orbits: Orbits) -> Floats:
    """Good to about 100 m: the signal's travel time and the atmosphere are left out."""
    distance_m = np.linalg.norm(orbits.position_m(sat, time_s) - position_m, axis=-1)
    return np.asarray(range_m + LIGHT_M_S * orbits.clock_s(sat, time_s) - distance_m)


def diagnose(rows: EpochRows, position_m: Floats, orbits: Orbits) -> Fault | None:
    """For an epoch whose ranges misfit. None if the cause is harmless."""
    rows = rows.rows(np.isfinite(rows.excess_m))
    before_m = _spread_m(rows.excess_m, rows.sat)
    explained_m = min(_EXPLAINED_SHARE * before_m, 1000) + float(np.median(rows.doubt_m))
    late_s, by_time_m = _time_error_s(rows, position_m, orbits)
    away_m, by_place_m = _position_error_m(rows, position_m, orbits)

    # A shift in time has one unknown and a shift in place three, so the first has the benefit of a doubt.
    if by_time_m <= explained_m and by_time_m < 2 * by_place_m:
        size = f"{abs(late_s):.0f} s" if abs(late_s) < 600 else f"{abs(late_s) / HOUR_S:.3g} h"
        cause = (
            f"its clock is wrong: the time tags are {size} {'ahead of' if late_s > 0 else 'behind'} GPS time"
        )
        way_out = "make the receiver or converter write GPS time, not UTC or local time"
        return Fault(cause, way_out, fatal=abs(late_s) > HARMLESS_S)
    if by_place_m <= explained_m:
        cause = f"its coordinates are wrong by about {away_m / 1000:,.0f} km"
        return Fault(cause, "give the right ones in a table or SINEX file") if away_m > HARMLESS_M else None
    return Fault(
        f"its code ranges miss the orbits by about {before_m / 1000:,.1f} km",
        "check its coordinates, its clock and the navigation files",
        fatal=before_m > HOPELESS_M,
    )


def _apart_m(values_m: Floats, sat: Ints) -> Floats:
    return apart_from_clock(values_m, np.zeros(len(sat), np.int64), sat)


def _spread_m(values_m: Floats, sat: Ints) -> float:
    """It ignores the worst quarter, for satellites that have a fault of their own."""
    size_m = np.abs(_apart_m(values_m, sat))
    return float(np.quantile(np.nan_to_num(size_m, nan=1e9), 0.75, method="lower"))


def _time_error_s(rows: EpochRows, position_m: Floats, orbits: Orbits) -> tuple[float, float]:
    """By how much the tags are ahead, and the misfit that is then left."""

    def shifted_m(late_s: Floats) -> Floats:
        return excess_m(rows.sat, rows.time_s - late_s[:, None], rows.range_m, position_m, orbits)

    late_s = _SHIFTS_S[np.argmin([_spread_m(each_m, rows.sat) for each_m in shifted_m(_SHIFTS_S)])]
    for _ in range(4):  # Newton's method, with the median of what each satellite calls for
        now_m, later_m = shifted_m(late_s + np.array([0.0, 1.0]))
        pairs = np.triu_indices(len(now_m), 1)
        apart_m, rate_m_s = (np.subtract.outer(each, each)[pairs] for each in (now_m, later_m - now_m))
        telling = np.abs(rate_m_s) > 50
        late_s -= np.median(apart_m[telling] / rate_m_s[telling]) if telling.any() else 0
    return float(late_s), _spread_m(shifted_m(np.array([late_s]))[0], rows.sat)


def _position_error_m(rows: EpochRows, position_m: Floats, orbits: Orbits) -> tuple[float, float]:
    """How far the ranges put the station from its stated place, and the misfit that is then left."""
    if len(rows.sat) < _LEAST_RAYS:
        return 0.0, np.inf
    satellite_m = orbits.position_m(rows.sat, rows.time_s)
    range_m = rows.excess_m + np.linalg.norm(satellite_m - position_m, axis=1)
    fix_m, weight = position_m.copy(), np.ones(len(range_m))
    for step in range(
        16
    ):  # Gauss-Newton; once it has settled, it is reweighted towards least absolute values
        distance_m = np.linalg.norm(satellite_m - fix_m, axis=1)
        design = np.c_[(fix_m - satellite_m) / distance_m[:, None], np.ones(len(range_m))]
        misfit_m = range_m - distance_m
        change_m = np.linalg.lstsq(design * weight[:, None], misfit_m * weight, rcond=None)[0]
        fix_m += np.clip(change_m[:3], -5e6, 5e6)
        if step >= 5 and len(range_m) > _LEAST_RAYS + 1:
            weight = 1 / np.sqrt(np.abs(misfit_m - design @ change_m) + 100)
    left_m = range_m - np.linalg.norm(satellite_m - fix_m, axis=1)
    return float(np.linalg.norm(fix_m - position_m)), _spread_m(left_m, rows.sat)
