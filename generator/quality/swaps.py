"""Finding a receiver whose two codes stand under each other's names, from one epoch and no other station.

A code difference is the satellite's bias, the receiver's, and a vertical TEC times the mapping factor. GPS
biases differ by about 12 TECU and are broadcast, so swapped codes fit that model far better when negated.
"""

import numpy as np

from formats.arrays import Floats
from formats.gnss.satellites import GPS, system_of
from generator.geometry import mapping_factor
from generator.groups import group_mean
from generator.quality.arcs import Latest

_MASK_DEG, _SHELL_KM = 10.0, 450.0
_KNOWN_BIAS_TECU = 5.0  # a group delay, with or without the C/A code's own bias
_LEAST_RAYS = 6  # four more than the unknowns
_LEAST_MISFIT_TECU = 12.0  # of the code as it is named; noise alone stays well below


def gain_of_negating(rows: Latest) -> Floats:
    """By station: the variance of the misfit, over that of the negated code; 0 where it tells nothing."""
    usable = (system_of(rows.sat) == GPS) & (rows.bias_sigma_tecu < _KNOWN_BIAS_TECU)
    rows = rows.rows(usable & (rows.elevation_deg > _MASK_DEG) & np.isfinite(rows.code_tecu))
    count = np.bincount(rows.station)
    if count.max(initial=0) < _LEAST_RAYS:
        return np.zeros(0)
    named, negated = _misfit_tecu2(rows, np.outer(rows.code_tecu, [1, -1]) - rows.bias_tecu[:, None]).T
    return np.where((count >= _LEAST_RAYS) & (named > _LEAST_MISFIT_TECU**2), named / (negated + 1e-9), 0)


def _misfit_tecu2(rows: Latest, slant_tecu: Floats) -> Floats:
    """(station, column): the mean square that a constant and a vertical TEC of 0 or more leave."""
    mapping, stations = mapping_factor(rows.elevation_deg, _SHELL_KM)[:, None], int(rows.station.max()) + 1

    def mean(values: Floats) -> Floats:
        return group_mean(rows.station, values, mapping[:, 0] ** -2, stations)

    mapping_apart, slant_tecu = (each - mean(each)[rows.station] for each in (mapping, slant_tecu))
    vtec_tecu = np.maximum(mean(mapping_apart * slant_tecu) / (mean(mapping_apart**2) + 1e-9), 0)
    return mean((slant_tecu - vtec_tecu[rows.station] * mapping_apart) ** 2)
