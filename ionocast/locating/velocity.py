"""The user's velocity from one epoch's Doppler shifts. It is reported, and has no part in the position."""

import numpy as np

from formats.arrays import Floats, Ints
from generator.groups import group_median
from ionocast.locating.sky import Sky, spare_rays
from ionocast.single_point import Solver

_STEP_S = 0.125  # exact in binary; the range's curvature over it costs 1 cm/s
_NOISE_M_S = 0.2
_SENSELESS_M_S = 20.0  # as when a file has the shifts with the wrong sign


def velocity_ecef_m_s(sky: Sky, record: Ints, vacuum_m: Floats) -> Floats:
    """A row for each epoch; NaN where too few satellites have a Doppler shift."""
    epochs = sky.epoch.max(initial=-1) + 1
    rows = np.flatnonzero(np.isfinite(sky.signals.range_rate_m_s))
    velocity_m_s = np.full((epochs, 3), np.nan)
    if not len(rows):
        return velocity_m_s
    at_rest_m_s = (sky.vacuum_at_m(rows, record[rows], _STEP_S) - vacuum_m[rows]) / _STEP_S
    misfit_m_s = sky.signals.range_rate_m_s[rows] - at_rest_m_s

    # One clock drifts for all systems. A second pass takes the weight from what the first could not fit.
    epoch, one_system, towards = sky.epoch[rows], np.zeros(len(rows), np.int64), sky.towards[rows]
    weight = 10 ** (np.clip(np.nan_to_num(sky.signals.strength_db_hz[rows]), 20, 45) / 10 - 4.5)
    left_m_s = Solver(epoch, one_system, towards, weight, epochs).standardised_m(misfit_m_s)
    weight /= 1 + weight * (left_m_s / _NOISE_M_S) ** 2
    solved_m_s = Solver(epoch, one_system, towards, weight, epochs).step_m(misfit_m_s)
    solved_m_s[group_median(epoch, np.abs(left_m_s), epochs) > _SENSELESS_M_S] = np.nan

    enough = epoch[spare_rays(epoch, one_system, np.ones(len(rows), bool)) >= 0]
    velocity_m_s[enough] = solved_m_s[enough]
    return velocity_m_s
