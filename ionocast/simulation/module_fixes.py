"""The positions that a stock module would work out by itself."""

import numpy as np
from scipy.signal import lfilter

from firmware_sim.engine import make_rays
from firmware_sim.reference.klobuchar import klobuchar_tecu
from formats.arrays import Floats
from formats.gnss.observations import Observations
from generator.orbits import Orbits
from generator.pseudoranges import first_frequency_ranges
from ionocast.single_point import linearised

_FILTER_S = 20.0


def own_fixes_m(observations: Observations, orbits: Orbits, epochs_s: Floats, true_m: Floats) -> Floats:
    """Single points with Klobuchar's model, or NaN. Their errors are averaged as by a filter with Doppler."""
    rays = linearised(first_frequency_ranges(observations, orbits, 0), orbits)
    asked = make_rays(rays.ranges.time_s, rays.ranges.sat, *rays.place, *rays.look)
    delay_m = klobuchar_tecu(orbits.navigation.klobuchar_at(epochs_s[0]), asked) * rays.ranges.m_per_tecu
    at = np.searchsorted(epochs_s, rays.time_s)
    error_m = rays.fixes_m(np.ones(len(delay_m), bool), delay_m[None])[0] - true_m[at]
    fixed = np.isfinite(error_m[:, 0])
    kept = np.exp(-np.diff(epochs_s[:2]).sum() / _FILTER_S)
    weights = lfilter([1], [1, -kept], np.ones((fixed.sum(), 1)), axis=0)
    fixes_m = np.full(true_m.shape, np.nan)
    fixes_m[at[fixed]] = true_m[at[fixed]] + lfilter([1], [1, -kept], error_m[fixed], axis=0) / weights
    return fixes_m
