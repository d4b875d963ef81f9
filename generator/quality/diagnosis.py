"""Why one epoch's ranges do not fit: wrong coordinates, wrong time tags, or neither."""

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.time import DAY_S, HOUR_S
from generator.orbits import Orbits
from generator.quality import policy
from generator.quality.epochs import EpochRows, Fault, apart_from_clock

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
        rule = policy.TIME_TAGS if abs(late_s) > policy.TIME_TAGS.limit else policy.TIME_OFFSET
        return Fault(rule, {"size": size, "side": "ahead of" if late_s > 0 else "behind"})
    if by_place_m <= explained_m:
        return Fault(policy.COORDINATES, {"km": away_m / 1000}) if away_m > policy.COORDINATES.limit else None
    rule = policy.GROSS_MISFIT if before_m > policy.GROSS_MISFIT.limit else policy.MISFIT
    return Fault(rule, {"km": before_m / 1000})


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
    for step in range(16):  # Gauss-Newton; once settled, it is reweighted towards least absolute values
        distance_m = np.linalg.norm(satellite_m - fix_m, axis=1)
        design = np.c_[(fix_m - satellite_m) / distance_m[:, None], np.ones(len(range_m))]
        misfit_m = range_m - distance_m
        change_m = np.linalg.lstsq(design * weight[:, None], misfit_m * weight, rcond=None)[0]
        fix_m += np.clip(change_m[:3], -5e6, 5e6)
        if step >= 5 and len(range_m) > _LEAST_RAYS + 1:
            weight = 1 / np.sqrt(np.abs(misfit_m - design @ change_m) + 100)
    left_m = range_m - np.linalg.norm(satellite_m - fix_m, axis=1)
    return float(np.linalg.norm(fix_m - position_m)), _spread_m(left_m, rows.sat)
