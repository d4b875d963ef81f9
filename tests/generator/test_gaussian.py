"""The filter's shaped algebra against the textbook's dense Kalman filter."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from generator.ionosphere.gaussian import Equations, Gaussian, TimeUpdate

SHARED, MOVING, BLOCKS, OWN, ROWS = 5, 3, 3, 2, 4
STATES = SHARED + BLOCKS * OWN
IN_BLOCKS = np.arange(SHARED, STATES).reshape(BLOCKS, OWN)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def positive(random, *shape):
    root = random.normal(size=(*shape, shape[-1]))
    return root @ np.swapaxes(root, -1, -2) + np.eye(shape[-1])


def some_gaussian(random):
    star = Gaussian(random.normal(size=SHARED), positive(random, SHARED), OWN)
    star.own_mean, star.link = random.normal(size=(BLOCKS, OWN)), random.normal(size=(BLOCKS, OWN, SHARED))
    star.own_covariance = positive(random, BLOCKS, OWN)
    return star


def some_rows(random):
    return Equations(random.normal(size=(BLOCKS, ROWS, MOVING)), random.normal(size=(BLOCKS, ROWS, OWN)))


def dense(star):
    shared = len(star.mean)
    spread = np.vstack([np.eye(shared), *star.link])
    own = block_diag(np.zeros((shared, shared)), *star.own_covariance)
    return np.r_[star.mean, star.own_mean.ravel()], spread @ np.linalg.inv(star.information) @ spread.T + own


def design(rows):
    return np.hstack(
        [np.vstack(rows.shared), np.zeros((BLOCKS * ROWS, SHARED - MOVING)), block_diag(*rows.own)]
    )


def textbook(mean, covariance, design, innovation):
    gain = covariance @ design.T @ np.linalg.inv(design @ covariance @ design.T + np.eye(len(design)))
    return mean + gain @ innovation.ravel(), covariance - gain @ design @ covariance


def assert_is(star, mean, covariance, *, between_blocks=True):
    compared = np.ones(covariance.shape, bool)
    if not between_blocks:
        compared[-BLOCKS * OWN :, -BLOCKS * OWN :] = np.kron(np.eye(BLOCKS), np.ones((OWN, OWN)))
    np.testing.assert_allclose(dense(star)[0], mean, atol=1e-9)
    np.testing.assert_allclose(dense(star)[1][compared], covariance[compared], atol=1e-9)
    np.testing.assert_allclose(star.covariance, covariance[: len(star.mean), : len(star.mean)], atol=1e-9)


def test_an_update_is_exact(random):
    star, rows, innovation = some_gaussian(random), some_rows(random), random.normal(size=(BLOCKS, ROWS))
    expected = textbook(*dense(star), design(rows), innovation)
    star.update(rows, innovation)
    assert_is(star, *expected)


def test_a_measured_change_is_that_of_a_filter_which_keeps_both_states(random):
    star, now, before = some_gaussian(random), some_rows(random), some_rows(random)
    moving, innovation = positive(random, MOVING) / 3, random.normal(size=(BLOCKS, ROWS))
    step = TimeUpdate(
        moving, np.linalg.inv(moving), random.normal(size=(OWN, OWN)), positive(random, BLOCKS, OWN)
    )
    both = np.vstack(
        [np.eye(STATES), block_diag(moving, np.eye(SHARED - MOVING), *[step.own_transition] * BLOCKS)]
    )
    old_mean, covariance = dense(star)
    joint = both @ covariance @ both.T + block_diag(np.zeros((STATES + SHARED,) * 2), *step.own_noise)
    mean, covariance = textbook(both @ old_mean, joint, np.hstack([-design(before), design(now)]), innovation)

    revision = star.advance(step, now, before, innovation)
    assert_is(star, mean[STATES:], covariance[STATES:, STATES:])
    np.testing.assert_allclose(revision.shared, (mean[:STATES] - old_mean)[:MOVING])
    np.testing.assert_allclose(revision.own, (mean[:STATES] - old_mean)[IN_BLOCKS])


def test_noise_loses_only_the_ties_between_blocks(random):
    star = some_gaussian(random)
    mean, covariance = dense(star)
    covariance[[1, 4], [1, 4]] += [0.5, 3]
    star.loosen(np.array([1, 4]), np.array([0.5, 3]))
    assert_is(star, mean, covariance, between_blocks=False)


def test_dropping_a_state_loses_only_the_ties_between_blocks(random):
    star, kept = some_gaussian(random), np.arange(STATES) != 3
    mean, covariance = dense(star)
    star.drop_shared(np.array([3]))
    assert_is(star, mean[kept], covariance[kept][:, kept], between_blocks=False)


def test_a_map_may_change_the_number_of_states(random):
    star, shared, own = some_gaussian(random), random.normal(size=(4, MOVING)), random.normal(size=(OWN, OWN))
    noise, own_noise, (mean, covariance) = positive(random, 4), positive(random, BLOCKS, OWN), dense(star)
    whole = block_diag(shared, np.eye(SHARED - MOVING), *[own] * BLOCKS)
    covariance = whole @ covariance @ whole.T + block_diag(noise, np.zeros((2, 2)), *own_noise)
    star.transform(shared, noise, own, own_noise)
    assert_is(star, whole @ mean, covariance, between_blocks=False)


def test_a_dense_gaussian_loses_only_the_ties_between_blocks(random):
    mean, covariance = random.normal(size=STATES), positive(random, STATES)
    assert_is(Gaussian.from_dense(mean, covariance, IN_BLOCKS), mean, covariance, between_blocks=False)


def test_a_blunder_counts_for_little(random):
    star, rows, innovation = some_gaussian(random), some_rows(random), np.zeros((BLOCKS, ROWS))
    innovation[1, 2] = 1e4
    mean, covariance = dense(star)
    believed, _ = textbook(mean, covariance, design(rows), innovation)
    star.update(rows, innovation)
    assert np.abs(dense(star)[0] - mean).max() < 0.01 * np.abs(believed - mean).max()


def test_a_prior_can_be_widened_afterwards(random):
    rows, values = some_rows(random), random.normal(size=(BLOCKS, ROWS))
    narrow, wide = (Gaussian(np.zeros(SHARED), np.diag([1, first, 1, 1, 1]), OWN) for first in (1.0, 50.0))
    for star in (narrow, wide):
        star.change_blocks(np.arange(0), np.ones((BLOCKS, OWN)))
        star.update(rows, values)
    narrow.change_prior(1, 1, 50)
    assert_is(narrow, *dense(wide))
