"""A Gaussian in the shape of a star: shared states, and a block for each satellite that hangs on them alone.

Given the shared states, the blocks are independent. Measurements keep that shape exactly, since each sees one
satellite. Process noise in the shared states ties the blocks together a little, and those ties are dropped
(the projection of Boyen and Koller, Tractable Inference for Complex Stochastic Processes, 1998). So the work
grows with the number of satellites, not with its cube.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack

from formats.arrays import Floats, Ints

GATE_SIGMAS = 4.0  # a measurement further off is given the noise that puts it at this distance
SUSPECT_SIGMAS = 1.0  # a smaller residual is not worth the exact test
GAUSSIAN_ARRAYS = ("mean", "information", "own_mean", "link", "own_covariance")


class Equations(NamedTuple):
    """(block, row, state) measurements of unit noise. Rows of zeros fill up the blocks that have fewer."""

    shared: Floats
    """It may stop short of the last shared states."""
    own: Floats


class TimeUpdate(NamedTuple):
    """A step in time. It moves the first of the shared states, with no noise, and leaves the rest."""

    transition: Floats
    inverse: Floats
    own_transition: Floats
    own_noise: Floats
    """(block, state, state)"""


class Shift(NamedTuple):
    """What an update added to a mean."""

    shared: Floats
    own: Floats


class Gaussian:
    """A block is its ``own_mean``, plus ``link`` times the shared states' error, plus an error of its own."""

    def __init__(self, mean: Floats, covariance: Floats, own_states: int) -> None:
        self.reset(mean, covariance, own_states)

    def reset(self, mean: Floats, covariance: Floats, own_states: int) -> None:
        """Take new shared states, and no blocks. Those to come will have ``own_states`` each."""
        self.mean = mean
        self.information = _inverse(_cholesky(covariance))
        self.own_mean: Floats = np.zeros((0, own_states))
        self.link: Floats = np.zeros((0, own_states, len(mean)))
        self.own_covariance: Floats = np.zeros((0, own_states, own_states))

    @classmethod
    def from_dense(cls, mean: Floats, covariance: Floats, blocks: Ints) -> Self:
        """``blocks`` is (block, state) indices, and the other states are the shared ones."""
        shared = np.setdiff1d(np.arange(len(mean)), blocks)
        star = cls(mean[shared], covariance[np.ix_(shared, shared)], blocks.shape[1])
        cross, own = covariance[blocks[..., None], shared], covariance[blocks[..., None], blocks[:, None]]
        star._set_blocks(mean[blocks], cross, own)
        return star

    @property
    def information(self) -> Floats:
        """The inverse of the shared states' covariance."""
        return self._information

    @information.setter
    def information(self, information: Floats) -> None:
        self._information = information
        self._root: Floats | None = None
        self._covariance: Floats | None = None

    @property
    def root(self) -> Floats:
        """The lower Cholesky factor of the information."""
        if self._root is None:
            self._root = _cholesky(self._information)
        return self._root

    @property
    def covariance(self) -> Floats:
        if self._covariance is None:
            self._covariance = _inverse(self.root)
        return self._covariance

    def marginals(self, blocks: Ints | slice, own: slice) -> tuple[Floats, Floats]:
        """Of some states of some blocks: their covariance with the shared states, and among themselves."""
        link = self.link[blocks, own]
        cross = _times(link, self.covariance)
        return cross, self.own_covariance[blocks, own, own] + cross @ _transposed(link)

    def _set_blocks(self, mean: Floats, cross: Floats, covariance: Floats) -> None:
        """The reverse of ``marginals``."""
        self.own_mean, self.link = mean, _times(cross, self.information)
        self.own_covariance = _symmetric(covariance - self.link @ _transposed(cross))

    def transform(self, shared: Floats, noise: Floats, own: Floats, own_noise: Floats) -> None:
        """Any linear map, with noise, of the first shared states and of each block. It is slow."""
        (height, width), size = shared.shape, len(self.mean)
        whole = np.r_[shared @ np.eye(width, size), np.eye(size)[width:]]
        cross, own_covariance = self.marginals(slice(None), slice(None))
        own_mean, covariance = self.own_mean @ own.T, whole @ self.covariance @ whole.T
        covariance[:height, :height] += noise
        self.reset(whole @ self.mean, covariance, len(own))
        self._set_blocks(own_mean, own @ _times(cross, whole.T), own @ own_covariance @ own.T + own_noise)

    def loosen(self, states: Ints, variance: Floats) -> None:
        """Add independent noise to some shared states."""
        if not len(states):
            return
        # The blocks hang on the states as they were: the new ones less the noise. The new ones tell a part of
        # that noise, ``told``, and the rest goes into each block's own error.
        coupling = self.information[states]
        spread = _root_inverse(_cholesky(coupling[:, states] + np.diag(1 / variance)))
        told, exposed = spread @ coupling, _times(self.link[..., states], spread.T)
        self.information = self.information - told.T @ told
        self.link -= _times(exposed, told)
        self.own_covariance += exposed @ _transposed(exposed)

    def drop_shared(self, states: Ints) -> None:
        self.loosen(states, np.full(len(states), np.inf))
        kept = np.setdiff1d(np.arange(len(self.mean)), states)
        self.mean, self.link = self.mean[kept], self.link.take(kept, axis=2)
        self.information = self.information[np.ix_(kept, kept)]

    def add_shared(self, variance: Floats) -> None:
        more = (0, len(variance))
        self.information = np.pad(self.information, more) + np.diag(np.r_[0 * self.mean, 1 / variance])
        self.mean, self.link = np.pad(self.mean, more), np.pad(self.link, ((0, 0), (0, 0), more))

    def change_blocks(self, kept: Ints, new_variance: Floats) -> None:
        """Keep some blocks, and add new ones of zero mean and (block, state) variances after them."""
        count, size = new_variance.shape
        self.own_mean = np.r_[self.own_mean[kept], np.zeros((count, size))]
        self.link = np.r_[self.link[kept], np.zeros((count, size, len(self.mean)))]
        self.own_covariance = np.r_[self.own_covariance[kept], new_variance[..., None] * np.eye(size)]

    def update_shared(self, row: Floats, innovation: float, variance: float = 1.0) -> None:
        """One measurement of the first shared states alone."""
        row, covariance = np.pad(row, (0, len(self.mean) - len(row))), self.covariance
        cross = covariance @ row
        gain = cross / (row @ cross + variance)
        self.mean = self.mean + gain * innovation
        self.own_mean = self.own_mean + self.link @ gain * innovation
        self.information = self.information + np.outer(row, row / variance)
        self._covariance = covariance - np.outer(gain, cross)

    def change_prior(self, index: int, old_variance: float, new_variance: float) -> None:
        """Make the state what it would be had a shared constant started with another variance."""
        # That is a measurement of zero. For a wider prior its variance is negative: it removes information.
        row = np.r_[np.zeros(index), 1]
        self.update_shared(row, -self.mean[index], 1 / (1 / new_variance - 1 / old_variance))

    def update(self, rows: Equations, innovation: Floats) -> None:
        design = rows.own @ self.link
        design[..., : rows.shared.shape[-1]] += rows.shared
        cross = self.own_covariance @ _transposed(rows.own)
        shift, weight, pull = self._absorb(design, rows.own @ cross, innovation)
        self.own_mean = self.own_mean + self.link @ shift + _apply(cross, pull)
        self._narrow_blocks(cross, weight, design)

    def advance(self, step: TimeUpdate, now: Equations, before: Equations, innovation: Floats) -> Shift:
        """Take a step, with measurements of ``now`` times the new states less ``before`` times the old.

        Returns what the measurements changed of the old states. This is the delayed-state filter of Brown and
        Hwang, Introduction to Random Signals and Applied Kalman Filtering.
        """
        moving, information = slice(len(step.transition)), self.information.copy()
        information[moving] = step.inverse.T @ information[moving]
        information[:, moving] = information[:, moving] @ step.inverse
        self.information = _symmetric(information)
        self.mean = np.r_[step.transition @ self.mean[moving], self.mean[moving.stop :]]
        self.link[..., moving] = _times(self.link[..., moving], step.inverse)

        # A row sees a block's old states through ``change``, and the block's process noise through ``now``.
        change = now.own @ step.own_transition - before.own
        design = change @ self.link
        design[..., moving] += now.shared - _times(before.shared, step.inverse)
        old_cross = self.own_covariance @ _transposed(change)
        noise_cross = step.own_noise @ _transposed(now.own)
        shift, weight, pull = self._absorb(design, change @ old_cross + now.own @ noise_cross, innovation)
        revision = Shift(step.inverse @ shift[moving], self.link @ shift + _apply(old_cross, pull))

        forward = step.own_transition
        self.own_mean = (self.own_mean + revision.own) @ forward.T + _apply(noise_cross, pull)
        self.link = forward @ self.link
        self.own_covariance = forward @ self.own_covariance @ forward.T + step.own_noise
        self._narrow_blocks(forward @ old_cross + noise_cross, weight, design)
        return revision

    def _narrow_blocks(self, cross: Floats, weight: Floats, design: Floats) -> None:
        gain = cross @ weight
        self.link -= gain @ design
        self.own_covariance = _symmetric(self.own_covariance - gain @ _transposed(cross))

    def _absorb(self, design: Floats, explained: Floats, innovation: Floats) -> tuple[Floats, Floats, Floats]:
        """Update the shared states with rows whose blocks add ``explained`` to their unit noise.

        Returns the shift of the mean, the rows' (block, row, row) weights, and their weighted residuals.
        """
        covariance = explained + np.eye(innovation.shape[1])
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        weight, whitened = _transposed(whitener) @ whitener, _flat(whitener @ design)
        self.information = self.information + whitened.T @ whitened
        shift, pull = self._solved(design, weight, innovation)

        added = self._outliers_noise(design, weight, pull)
        if len(blocks := np.flatnonzero(added.any(axis=1))):
            lower = np.linalg.inv(covariance[blocks] + added[blocks, :, None] * np.eye(added.shape[1]))
            taken_back = _flat(design[blocks]).T @ _flat((weight[blocks] - lower) @ design[blocks])
            self.information, weight[blocks] = self.information - _symmetric(taken_back), lower
            shift, pull = self._solved(design, weight, innovation)
        self.mean = self.mean + shift
        return shift, weight, pull

    def _solved(self, design: Floats, weight: Floats, innovation: Floats) -> tuple[Floats, Floats]:
        shift = lapack.dpotrs(self.root, _apply(weight, innovation).ravel() @ _flat(design), lower=1)[0]
        if not np.isfinite(shift).all():
            raise np.linalg.LinAlgError("a measurement is not a number")
        return shift, _apply(weight, innovation - design @ shift)

    def _outliers_noise(self, design: Floats, weight: Floats, pull: Floats) -> Floats:
        """The variance to add to each row that is far from what all the others say of it."""
        precision, added = np.diagonal(weight, axis1=1, axis2=2), np.zeros(pull.shape)
        block, row = np.nonzero(pull**2 > SUSPECT_SIGMAS**2 * precision)
        if len(block):
            weighted = (weight[block, row, None] @ design[block])[:, 0]
            leverage = np.sum(blas.dtrsm(1.0, self.root, weighted.T, lower=1) ** 2, axis=0)
            variance = 1 / np.maximum(precision[block, row] - leverage, 1e-12)
            added[block, row] = np.maximum((pull[block, row] * variance / GATE_SIGMAS) ** 2 - variance, 0)
        return added


def _cholesky(matrix: Floats) -> Floats:
    root, failed = lapack.dpotrf(matrix.T, lower=1)  # transposed, since LAPACK wants columns
    if failed or not np.isfinite(root[-1, -1]):
        raise np.linalg.LinAlgError("the covariance is no longer positive")
    return np.asarray(root)


def _root_inverse(root: Floats) -> Floats:
    return np.asarray(lapack.dtrtri(root, lower=1)[0])


def _inverse(root: Floats) -> Floats:
    """Of the matrix that has this lower Cholesky factor."""
    inverse_root = _root_inverse(root)
    return inverse_root.T @ inverse_root


def _flat(stack: Floats) -> Floats:
    return stack.reshape(-1, stack.shape[-1])


def _times(stack: Floats, matrix: Floats) -> Floats:
    """As one large product, which is much quicker than one for each block."""
    return (_flat(stack) @ matrix).reshape(*stack.shape[:-1], matrix.shape[1])


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + _transposed(matrices)) / 2
