"""The basis functions of SPEC.md, in floating point. Nothing here is shared with the generator or the C."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import factorial

from formats.arrays import Floats

_SERIES_TERMS = 120


def polynomials(x: Floats, y: Floats, degree: int) -> Floats:
    along_x, along_y = chebvander(x, degree), chebvander(y, degree)
    return np.stack([along_x[:, d - j] * along_y[:, j] for d in range(degree + 1) for j in range(d + 1)], -1)


def _hypergeometric(n: ArrayLike, m: int, theta_rad: ArrayLike) -> Floats:
    """2F1(m - n, m + n + 1; m + 1; sin^2(theta / 2))"""
    i = np.arange(_SERIES_TERMS)
    degree, z = np.asarray(n)[..., None], np.sin(np.asarray(theta_rad)[..., None] / 2) ** 2
    ratios = (m - degree + i) * (m + degree + 1 + i) / ((m + 1 + i) * (i + 1)) * z
    return np.asarray(1 + np.cumprod(ratios, axis=-1).sum(axis=-1))


@lru_cache(maxsize=4096)
def real_degree(k: int, m: int, half_angle_rad: float) -> float:
    """n_k(m): at the edge the function is 0 if k - m is odd, and its slope is 0 if k - m is even."""

    def at_edge(n: Floats) -> Floats:
        value = _hypergeometric(n, m, half_angle_rad)
        if (k - m) % 2:
            return value
        return np.asarray(
            n * np.cos(half_angle_rad) * value - (n - m) * _hypergeometric(n - 1, m, half_angle_rad)
        )

    if k == 0:
        return 0.0
    grid = m - 0.41 + np.arange(40) * 0.4 / half_angle_rad  # roots are about pi / theta0 apart
    before = np.flatnonzero(np.diff(np.sign(at_edge(grid))))[(k - m) // 2]
    return float(brentq(lambda n: float(at_edge(np.asarray(n))), grid[before], grid[before + 1], xtol=1e-12))


def harmonics(theta_rad: Floats, phi_rad: Floats, sign: Floats, half_angle_rad: float, degree: int) -> Floats:
    """``sign`` is -1 in the southern half of a trapezium, and else 1."""
    columns = []
    for k in range(degree + 1):
        for m in range(k + 1):
            n = real_degree(k, m, half_angle_rad)
            radial = (
                ((n + 0.5) * np.sin(theta_rad) / 2) ** m / factorial(m) * _hypergeometric(n, m, theta_rad)
            )
            radial *= sign ** (k + m)
            columns += [radial * np.cos(m * phi_rad), radial * np.sin(m * phi_rad)][: 2 if m else 1]
    return np.stack(columns, axis=-1)
