"""Legendre functions of real degree on a cap (Yankiv-Vitkovska and Dzhuman 2017, equations 12 to 17)."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from formats.arrays import Floats, Ints
from formats.errors import IonocastError

MAX_CAP_DEGREE = 12
_SERIES_TERMS = 90
_CHEBYSHEV_TERMS = 28


def orders(degree: int) -> tuple[Ints, Ints]:
    """k and m of each radial function, in the message's order."""
    k, m = np.tril_indices(degree + 1)
    return k.astype(np.int64), m.astype(np.int64)


def _hypergeometric(n: ArrayLike, m: ArrayLike, haversine: ArrayLike) -> Floats:
    """2F1(m - n, m + n + 1; m + 1; haversine)."""
    n, m, z = np.broadcast_arrays(n, m, haversine)
    if z.max() > 0.51:  # beyond a hemisphere the plain series is slow to converge
        from scipy.special import hyp2f1

        return np.asarray(hyp2f1(m - n, m + n + 1, m + 1, z), dtype=float)
    i = np.arange(_SERIES_TERMS).reshape(-1, *[1] * n.ndim)
    ratios = (m - n + i) * (m + n + 1 + i) / ((m + 1 + i) * (i + 1)) * z
    return np.asarray(1 + np.cumprod(ratios, axis=0).sum(axis=0))


@lru_cache(maxsize=64)
def real_degrees(half_angle_deg: float, degree: int) -> Floats:
    """n_k(m) in the order of ``orders``: at the rim the function is 0 for odd k - m, and level for even."""
    if not 0 < half_angle_deg < 180 or not 0 <= degree <= MAX_CAP_DEGREE:
        raise IonocastError(
            f"a cap needs a half-angle between 0 and 180 and a degree of 0 to {MAX_CAP_DEGREE}"
        )
    rim_rad = math.radians(half_angle_deg)
    haversine = math.sin(rim_rad / 2) ** 2
    k, m = (index[:, None] for index in orders(degree))

    def rim_condition(n: Floats) -> Floats:
        value = _hypergeometric(n, m, haversine)
        slope = n * math.cos(rim_rad) * value - (n - m) * _hypergeometric(n - 1, m, haversine)
        return np.where((k - m) % 2, value, slope)

    # Roots lie about pi / rim apart, so steps of a quarter of that bracket each one.
    grid = (np.arange(3 * degree + 4) + 0.0371) * math.pi / 4 / rim_rad
    grid = grid + np.maximum(m - 1, 0)
    signs = np.signbit(rim_condition(grid))
    roots_passed = np.cumsum(signs[:, 1:] != signs[:, :-1], axis=1) + ((m == 0) & (k % 2 == 0))  # n_0(0) = 0
    cell = np.argmax(roots_passed > (k - m) // 2, axis=1)[:, None]
    low, high = np.take_along_axis(grid, cell, 1), np.take_along_axis(grid, cell + 1, 1)
    low_sign = np.take_along_axis(signs, cell, 1)
    for _ in range(46):
        middle = (low + high) / 2
        below = np.signbit(rim_condition(middle)) == low_sign
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    degrees: Floats = np.where(k == 0, 0.0, (low + high) / 2)[:, 0]
    degrees.flags.writeable = False
    return degrees


@lru_cache(maxsize=64)
def _series(half_angle_deg: float, degree: int) -> Floats:
    """N_km 2F1 as Chebyshev series in the haversine, so that evaluation is one matrix product."""
    rim_rad = math.radians(half_angle_deg)
    n, m = real_degrees(half_angle_deg, degree), orders(degree)[1]
    scale = ((n + 0.5) * math.sin(rim_rad) / 2) ** m / [math.factorial(order) for order in m]
    nodes = chebyshev.chebpts1(_CHEBYSHEV_TERMS)
    values = scale * _hypergeometric(n, m, (nodes[:, None] + 1) / 2 * math.sin(rim_rad / 2) ** 2)
    return np.asarray(np.linalg.solve(chebyshev.chebvander(nodes, _CHEBYSHEV_TERMS - 1), values), dtype=float)


def radial_series(half_angle_deg: float, degree: int, haversine: Floats) -> Floats:
    """P_km without its factor (sin theta / sin theta0)^m, at sin^2(theta / 2); held level beyond the rim."""
    share = np.minimum(haversine / math.sin(math.radians(half_angle_deg) / 2) ** 2, 1.0)
    return np.asarray(
        chebyshev.chebvander(2 * share - 1, _CHEBYSHEV_TERMS - 1) @ _series(half_angle_deg, degree)
    )
