"""Weighted least squares with Tikhonov regularisation, and its cross-validation in closed form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats, Ints
from formats.errors import IonocastError

_RIDGE_SHARES = 10.0 ** np.arange(-8, 2.1, 0.25)  # of the largest squared singular value
_RANK_TOLERANCE = 1e-9


class UndeterminedError(IonocastError):
    """The values do not fix every coefficient."""


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    ridge: float
    residuals: Floats
    """Value minus model."""
    left_out: Floats
    """Value minus the model fitted without that value, or its group; infinite if that has no solution."""
    spread: Floats
    """``spread @ spread.T`` is the coefficients' covariance if the weights are inverse variances."""


def with_time(design: Floats, scaled_time: ArrayLike, order: int) -> Floats:
    """The design times each power of time: the coefficients come out power after power, as in the message."""
    powers = np.asarray(scaled_time, dtype=float)[..., None] ** np.arange(order + 1)
    return np.asarray(powers[..., None] * design[..., None, :]).reshape(*design.shape[:-1], -1)


def solve(
    design: Floats,
    values: Floats,
    *,
    weights: Floats | None = None,
    ridge: float | None = 0.0,
    roughness: ArrayLike | None = None,
    groups: Ints | None = None,
) -> Solution:
    """Minimise sum(weights residuals^2) + ridge sum((roughness coefficients)^2).

    ``ridge=None`` chooses it by cross-validation, which leaves out one value at a time, or one of ``groups``.
    ``roughness`` is 1 for every term unless given; a term with 0 is free.
    """
    root = np.ones(len(values)) if weights is None else np.sqrt(weights)
    rough = np.ones(design.shape[1]) if roughness is None else np.asarray(roughness, dtype=float)
    free, scaled = rough == 0, design * root[:, None]

    # With the free terms projected out, one decomposition serves every ridge.
    free_u, free_s, free_vt = np.linalg.svd(scaled[:, free], full_matrices=False)
    rest = scaled[:, ~free] / rough[~free]
    shared = free_u.T @ rest
    u, s, vt = np.linalg.svd(rest - free_u @ shared, full_matrices=False)
    size = max(float(np.linalg.norm(rest)), 1e-100)
    s = np.where(s > _RANK_TOLERANCE * size, s, 0.0)
    fixed = np.sum(free_s > _RANK_TOLERANCE * free_s.max(initial=0)) + np.count_nonzero(s)
    if np.sum(free_s > _RANK_TOLERANCE * free_s.max(initial=0)) < free.sum() or (
        ridge == 0 and fixed < len(rough)
    ):
        raise UndeterminedError(
            f"{len(values)} values fix only {fixed} of the {len(rough)} coefficients; "
            "lower the degree, add stations or allow a ridge"
        )
    ridges = _RIDGE_SHARES * (s.max(initial=0) or size) ** 2 if ridge is None else np.array([float(ridge)])
    gains = np.vstack([np.ones((len(free_s), len(ridges))), s[:, None] ** 2 / (s[:, None] ** 2 + ridges)])
    axes, target = np.hstack([free_u, u]), values * root
    along = axes.T @ target
    residuals = target[:, None] - axes @ (gains * along[:, None])
    left_out = _left_out(axes, gains, residuals, groups)
    # Ties go to the larger ridge; so does a set too small to cross-validate.
    best = len(ridges) - 1 - int(np.argmin(np.sum(left_out**2, axis=0)[::-1]))

    from_free = free_vt.T / free_s
    from_rest = np.zeros((len(rough), len(rough) - len(free_s)))
    from_rest[~free], from_rest[free] = np.diag(1 / rough[~free]), -from_free @ shared
    coefficients = from_rest @ vt.T @ (s / (s**2 + ridges[best]) * along[len(free_s) :])
    coefficients[free] += from_free @ along[: len(free_s)]
    spread = np.zeros((len(rough), len(free_s)))
    spread[free] = from_free
    spread = np.hstack([spread, from_rest @ vt.T / np.sqrt(s**2 + ridges[best])])
    if len(s) < vt.shape[1]:  # directions that no value sees keep their prior
        spread = np.hstack([spread, from_rest @ (np.eye(vt.shape[1]) - vt.T @ vt) / np.sqrt(ridges[best])])
    return Solution(
        coefficients, float(ridges[best]), residuals[:, best] / root, left_out[:, best] / root, spread
    )


def _left_out(axes: Floats, gains: Floats, residuals: Floats, groups: Ints | None) -> Floats:
    """(I - H)^-1 residuals on each group's block of the hat matrix H, with a column for each ridge."""
    if groups is None or len(np.unique(groups)) == len(groups):
        room = 1 - axes**2 @ gains
        return np.divide(residuals, room, out=np.full_like(residuals, np.inf), where=room > 1e-11)
    left_out = np.empty_like(residuals)
    for group in np.unique(groups):
        rows = groups == group
        w, s, vt = np.linalg.svd(axes[rows], full_matrices=False)
        rank = max(1, int(np.sum(s > 1e-7)))
        w, root = w[:, :rank], s[:rank, None] * vt[:rank]
        room = np.eye(rank) - (root * gains.T[:, None, :]) @ root.T
        within = (w.T @ residuals[rows]).T[..., None]
        grown = np.linalg.solve(room + 1e-14 * np.eye(rank), within)
        left_out[rows] = residuals[rows] + w @ (grown - within)[..., 0].T
        if np.linalg.eigvalsh(room[0])[0] < 1e-11:  # the least ridge is the first to fail
            left_out[np.ix_(rows, np.linalg.eigvalsh(room)[:, 0] < 1e-11)] = np.inf
    return left_out


def not_negative(solution: Solution, constraints: Floats) -> Floats:
    """The coefficients that minimise the same cost subject to ``constraints @ coefficients >= 0``, exactly.

    The dual of this quadratic programme is a non-negative least-squares problem in the multipliers.
    """
    if (constraints @ solution.coefficients >= 0).all():
        return solution.coefficients
    from scipy.optimize import nnls

    whitened = np.linalg.lstsq(solution.spread, solution.coefficients, rcond=None)[0]
    pushes = (constraints @ solution.spread).T
    pushes = pushes / np.maximum(np.linalg.norm(pushes, axis=0), 1e-300)
    multipliers = nnls(pushes, -whitened, maxiter=100 * len(whitened) + 3 * len(constraints))[0]
    return np.asarray(solution.coefficients + solution.spread @ (pushes @ multipliers))
