"""The filter's shaped algebra against the textbook's dense Kalman filter."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from generator.estimator.gaussian import BlockDiagonal, Gaussian, Rows

STATES = 3 + 2 * 2 + 2


@pytest.fixture
def random():
    return np.random.default_rng(0)


def positive(random, *shape):
    root = random.normal(size=(*shape, shape[-1]))
    return root @ np.swapaxes(root, -1, -2) + np.eye(shape[-1])


def dense(matrix):
    return block_diag(matrix.shared, *matrix.blocks, np.diag(matrix.tail))


def some_rows(random):
    return Rows(
        random.normal(size=(4, 3)), random.normal(size=(4, 2)), 3 + np.arange(8).reshape(4, 2) % 6, STATES
    )


def textbook(mean, covariance, design, innovation):
    gain = covariance @ design.T @ np.linalg.inv(design @ covariance @ design.T + np.eye(len(design)))
    return mean + gain @ innovation, covariance - gain @ design @ covariance


def test_a_measured_change_is_that_of_a_filter_which_keeps_both_states(random):
    mean, covariance = random.normal(size=STATES), positive(random, STATES)
    step = BlockDiagonal(positive(random, 3) / 3, positive(random, 2, 2) / 3, np.ones(2))
    noise = BlockDiagonal(positive(random, 3), positive(random, 2, 2), np.array([0.1, 0.2]))
    change, back, innovation = some_rows(random), some_rows(random), random.normal(size=4)
    ours = Gaussian(mean.copy(), covariance.copy())
    ours.predict(step, noise)
    ours.update_change(change, back, noise, innovation)

    both = np.vstack([np.eye(STATES), dense(step)])
    now, behind = change.transposed().T, back.transposed().T
    design = np.hstack([-behind @ dense(step), now + behind])
    joint = both @ covariance @ both.T + block_diag(0 * covariance, dense(noise))
    mean, covariance = textbook(both @ mean, joint, design, innovation)
    np.testing.assert_allclose(ours.mean, mean[STATES:])
    np.testing.assert_allclose(ours.covariance, covariance[STATES:, STATES:], atol=1e-9)


def test_a_blunder_counts_for_little(random):
    covariance, rows = positive(random, STATES), some_rows(random)
    ours, innovation = Gaussian(np.zeros(STATES), covariance.copy()), np.array([0, 0, 0, 1e4])
    ours.update(rows, innovation)
    believed, _ = textbook(np.zeros(STATES), covariance, rows.transposed().T, innovation)
    assert np.abs(ours.mean).max() < 0.01 * np.abs(believed).max()


def test_a_prior_can_be_widened_afterwards(random):
    rows, values = some_rows(random), random.normal(size=4)
    narrow, wide = (Gaussian(np.zeros(STATES), np.diag([*np.ones(STATES - 1), last])) for last in (1.0, 50.0))
    narrow.update(rows, values)
    wide.update(rows, values)
    narrow.widen_prior(STATES - 1, 1, 50)
    np.testing.assert_allclose(narrow.mean, wide.mean)
    np.testing.assert_allclose(narrow.covariance, wide.covariance, atol=1e-12)
