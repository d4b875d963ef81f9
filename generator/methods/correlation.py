"""How vertical TEC at stations varies together (Savchuk, Zablotskyi, Yankiv-Vitkovska and Dzhuman 2019)."""

import math
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats
from generator.bases import solve
from generator.methods.kriging import Variogram

_GATE_SIGMAS = 4.0
_REJECTIONS_TO_RESTART = 5
_RATE_WALK = (0.3 / 3600) ** 2 / 3600
"""The rate changes by about 0.3 of the mean level an hour in each hour; per second cubed."""
_LEAST_NOISE_TECU = 0.05


class Filtered(NamedTuple):
    vtec_tecu: Floats
    rejected: Bools


class Statistics(NamedTuple):
    """Of one station's sampled series. A figure that the series cannot give is NaN."""

    epochs: int
    min_tecu: float
    max_tecu: float
    mean_tecu: float
    standard_error_tecu: float
    variance_tecu2: float
    excess_kurtosis: float


def kalman_filter(time_s: Floats, vtec_tecu: Floats) -> Filtered:
    """Level and rate, forwards in time. A value over four sigma from the prediction is rejected.

    The noise comes from the series' own second differences. A run of rejections is a real jump: the filter
    starts again there.
    """
    scale_tecu = max(float(np.median(np.abs(vtec_tecu))), 1.0)
    walk, noise_tecu = _RATE_WALK * scale_tecu**2, _LEAST_NOISE_TECU
    if len(time_s) > 4:
        noise_tecu = max(noise_tecu, 1.4826 * float(np.median(np.abs(np.diff(vtec_tecu, 2)))) / math.sqrt(6))
    noise, rate_prior = noise_tecu**2, (scale_tecu / 3600) ** 2
    # The start is a median, so that an outlier in first place is rejected like any other.
    level, rate = float(np.median(vtec_tecu[:5][time_s[:5] <= time_s[0] + 900])), 0.0
    p_level, p_cross, p_rate, run = 4 * noise, 0.0, rate_prior, 0
    levels, rejected = [], []
    for step_s, value in zip(np.diff(time_s, prepend=time_s[0]).tolist(), vtec_tecu.tolist(), strict=True):
        level += rate * step_s
        p_level += step_s * (2 * p_cross + step_s * (p_rate + walk * step_s / 3))
        p_cross += step_s * (p_rate + walk * step_s / 2)
        p_rate += walk * step_s
        surprise, variance = value - level, p_level + noise
        run = run + 1 if surprise**2 > _GATE_SIGMAS**2 * variance else 0
        if run > _REJECTIONS_TO_RESTART:
            level, rate, p_level, p_cross, p_rate, run = value, 0.0, noise, 0.0, rate_prior, 0
        elif not run:
            level, rate = level + p_level / variance * surprise, rate + p_cross / variance * surprise
            p_rate -= p_cross**2 / variance
            p_level, p_cross = p_level * noise / variance, p_cross * noise / variance
        levels.append(level)
        rejected.append(run > 0)
    return Filtered(np.array(levels), np.array(rejected))


def sampled(time_s: Floats, values: Floats, marks_s: Floats, within_s: float) -> Floats:
    """The value nearest to each mark; NaN if none is close enough."""
    nearest = np.round(np.interp(marks_s, time_s, np.arange(len(time_s)))).astype(int)
    return np.where(np.abs(time_s[nearest] - marks_s) <= within_s, values[nearest], np.nan)


def statistics(series_tecu: Floats) -> Statistics:
    values = series_tecu[np.isfinite(series_tecu)]
    if len(values) < 2:
        only = float(values[0]) if len(values) else math.nan
        return Statistics(len(values), only, only, only, math.nan, math.nan, math.nan)
    variance = float(np.var(values, ddof=1))
    kurtosis = (
        np.mean((values - values.mean()) ** 4) / np.var(values) ** 2 - 3 if variance > 1e-18 else math.nan
    )
    low, high, mean = float(values.min()), float(values.max()), float(values.mean())
    return Statistics(
        len(values), low, high, mean, math.sqrt(variance / len(values)), variance, float(kurtosis)
    )


def pearson(first: Floats, second: Floats) -> float:
    """r over the epochs that both have; NaN for fewer than 3, or for a level series."""
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < 3 or min(np.ptp(first[both]), np.ptp(second[both])) < 1e-9:
        return math.nan
    return float(np.corrcoef(first[both], second[both])[0, 1])


def quadratic(distance_km: Floats, r: Floats) -> tuple[float, float, float]:
    """The coefficients of 1, d and d squared, with d in km."""
    powers = distance_km.max() ** np.arange(3)
    design = np.vander(distance_km, 3, increasing=True) / powers
    constant, linear, square = (solve(design, r).coefficients / powers).tolist()
    return constant, linear, square


def variogram_of_pairs(distance_km: Floats, r: Floats) -> Variogram:
    """The valid variogram of unit variance that is nearest to 1 - r. A quadratic is not one."""
    ranges_km = distance_km.max() * np.geomspace(0.02, 100, 400)
    shapes = Variogram(0, 1, 1).covariance_tecu2(distance_km / ranges_km[:, None])
    sills = np.clip(shapes @ r / np.maximum(np.sum(shapes**2, axis=1), 1e-300), 1e-6, 1)
    best = np.argmin(np.sum((sills[:, None] * shapes - r) ** 2, axis=1))
    return Variogram(1 - float(sills[best]), float(sills[best]), float(ranges_km[best]))
