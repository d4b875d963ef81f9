"""Fitting a regional model: the shapes that it may have, and the best one that fits into a frame."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from formats.arrays import Floats, Ints
from formats.message.fields import bits_by_order, folded
from formats.message.frames import MAX_COEFFICIENTS, MAX_COUNT, STEPS_TECU, BasisKind, term_count
from generator.encoder.rounding import rounded_together
from generator.settings import Settings

TIMES = np.array([0.03, 0.15, 0.33, 0.6, 1.0])
"""Shares of the validity at which a model is fitted. It is normally replaced after a third."""
TIME_WEIGHTS = np.array([0.3, 0.4, 0.24, 0.05, 0.01])
POWERS = 4
UPPER_DEGREE = 2
MOST_CHOSEN_DEGREE = 6
"""Beyond it a ray costs the receiver more than the fit gains."""
RIDGES = (1e-6, 3e-5, 1e-3)
GOOD_ENOUGH_TECU = 0.05
COST_PER_BIT = 0.001
_STEPS_TECU = np.array(STEPS_TECU)


class Moments(NamedTuple):
    """Weighted sums over rays and times, for every column that any shape may use."""

    normal: Floats
    right: Floats
    square: float


@dataclass(frozen=True)
class Shape:
    degrees: tuple[tuple[int, ...], ...]
    """For each shell, the degree of each power of time."""
    ridge: float
    columns: Ints
    sizes: tuple[int, ...]
    header_bits: int
    normal: Floats

    @cached_property
    def root(self) -> Floats:
        penalty = np.r_[0, np.full(len(self.columns) - 1, self.ridge)] + 1e-10
        return np.linalg.cholesky(self.normal[np.ix_(self.columns, self.columns)] + np.diag(penalty)).T

    def bits(self, counts: Ints) -> Ints:
        """Of the payload; terms are on the first axis."""
        blocks = np.split(folded(counts), np.cumsum(self.sizes)[:-1])
        return np.asarray(self.header_bits + sum(bits_by_order(block).min(axis=-1) for block in blocks))


class Fit(NamedTuple):
    shape: Shape
    step_tecu: float
    counts: Ints
    fits: bool
    cost: float


class Fitter:
    """Half of the rays fit each candidate, and the other half judge it."""

    def __init__(
        self, designs: Sequence[Floats], weight: Floats, basis: BasisKind, settings: Settings
    ) -> None:
        self._design = np.hstack(designs)
        self._powers = TIMES[:, None] ** np.arange(POWERS)
        halves = [weight * (np.arange(len(weight)) % 2 == half) for half in (0, 1)]
        self._weights = [half / half.sum() for half in halves]
        in_time = self._powers.T * TIME_WEIGHTS @ self._powers
        self._normals = [np.kron(in_time, self._design.T * half @ self._design) for half in self._weights]
        self._basis, self._settings, self._upper_start = basis, settings, designs[0].shape[1]
        self._shapes = list(self._candidates())

    def _candidates(self) -> Iterator[Shape]:
        basis, settings = self._basis, self._settings
        most = MOST_CHOSEN_DEGREE if settings.degree is None else settings.degree
        ridges = RIDGES if settings.ridge is None else (settings.ridge,)
        order = 1 if settings.time_order is None else settings.time_order
        for degree, shells, ridge in product(range(most + 1), (1, 2), ridges):
            lower = (degree, *(min(max(degree - 1 - power, 0), 4 - power) for power in range(1, order + 1)))
            degrees = (lower, (min(degree // 2, UPPER_DEGREE),))[:shells]
            blocks = [
                power * self._design.shape[1] + shell * self._upper_start + np.arange(term_count(basis, each))
                for shell, of_shell in enumerate(degrees)
                for power, each in enumerate(of_shell)
            ]
            sizes = tuple(map(len, blocks))
            header_bits = 96 + shells * (53 if basis is BasisKind.TRAPEZIUM else 20) + 7 * len(blocks)
            if sum(sizes) <= MAX_COEFFICIENTS:
                yield Shape(degrees, ridge, np.concatenate(blocks), sizes, header_bits, self._normals[0])

    def best(self, target_tecu: Floats, most_bits: int, shape: Shape | None = None) -> Fit | None:
        """For (ray, time) slant TEC. A given shape is kept if it fits. None if nothing does."""
        fitted, judged = (
            Moments(
                normal,
                (self._design.T * weight @ target_tecu * TIME_WEIGHTS @ self._powers).T.ravel(),
                float(weight @ target_tecu**2 @ TIME_WEIGHTS),
            )
            for normal, weight in zip(self._normals, self._weights, strict=True)
        )
        if shape and (fit := _fit(shape, fitted, judged, most_bits)).fits:
            return fit
        fits = [fit for shape in self._shapes if (fit := _fit(shape, fitted, judged, most_bits)).fits]
        asked = [fit for fit in fits if fit.shape.degrees[0][0] == self._settings.degree]
        return min(asked or fits, key=lambda fit: fit.cost, default=None)

    def values_tecu(self, fit: Fit, times: Floats) -> Floats:
        """(ray, time) slant TEC of a fit."""
        coefficients = np.zeros(POWERS * self._design.shape[1])
        coefficients[fit.shape.columns] = fit.counts * fit.step_tecu
        return np.asarray(
            self._design @ coefficients.reshape(POWERS, -1).T @ times ** np.arange(POWERS)[:, None]
        )


def _fit(shape: Shape, fitted: Moments, judged: Moments, most_bits: int) -> Fit:
    columns = shape.columns
    exact_tecu = cho_solve((shape.root, False), fitted.right[columns], check_finite=False)
    counts = rounded_together(exact_tecu / _STEPS_TECU[:, None], shape.root, np.ones(len(columns)))
    bits, sent_tecu = shape.bits(counts.T), counts * _STEPS_TECU[:, None]
    miss = sent_tecu @ judged.normal[np.ix_(columns, columns)] - 2 * judged.right[columns]
    square_tecu2 = np.maximum(judged.square + np.sum(miss * sent_tecu, axis=1), 0)
    fits = (bits <= most_bits) & (np.abs(counts).max(axis=1) <= MAX_COUNT)
    cost = np.where(fits, np.log(square_tecu2 + GOOD_ENOUGH_TECU**2) + COST_PER_BIT * bits, np.inf)
    best = int(np.argmin(cost))
    return Fit(shape, STEPS_TECU[best], counts[best], bool(fits[best]), float(cost[best]))
