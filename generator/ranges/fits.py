"""One station's least squares, with a covariance that grows if the rays fit worse than they should."""

from typing import NamedTuple

import numpy as np

from formats.arrays import Floats, Ints
from generator.groups import group_mean

LEAST_SPARE_ROWS = 2


class Fit(NamedTuple):
    value: Floats
    information: Floats
    """The inverse of the covariance."""

    def sigmas_from(self, other: Floats | float = 0.0) -> float:
        apart = self.value - other
        return float(np.sqrt(apart @ self.information @ apart))


def fitted(design: Floats, misfit_m: Floats, variance_m2: Floats, clock: Ints | None) -> Fit | None:
    """Rows of one ``clock`` group share an unknown constant. None if too few are left to check the fit."""
    both, weight, clocks = np.column_stack([design, misfit_m]), 1 / variance_m2, 0
    if clock is not None:
        clocks = len(np.unique(clock))
        both -= group_mean(clock, both, weight, int(clock.max(initial=0)) + 1)[clock]
    if (spare := len(both) - design.shape[1] - clocks) < LEAST_SPARE_ROWS:
        return None
    sums = both.T @ (both * weight[:, None])
    value = np.linalg.lstsq(sums[:-1, :-1], sums[:-1, -1], rcond=None)[0]
    return Fit(
        np.asarray(value, float), sums[:-1, :-1] / max((sums[-1, -1] - value @ sums[:-1, -1]) / spare, 1)
    )
