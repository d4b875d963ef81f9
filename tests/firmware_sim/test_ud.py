"""The position engine's factorised filter in single precision, against plain covariance algebra in numpy."""

import ctypes
import subprocess

import numpy as np
import pytest

from firmware_sim import tracker
from tests.support import ROOT, need_tool

STATES = 9
DRIVER = """
#include "ionocast_position_ud.c"
ionocast_ud_t ud;
ionocast_measurement_t of(const float *row, float value, float shadow, float variance) {
    ionocast_measurement_t made = {.value = value, .shadow = shadow, .variance = variance};
    for (int at = 0; at < ud.states; at++) add_term(&made.sum, at, row[at]);
    return made;
}
void measure(const float *row, float value, float shadow, float variance) {
    ionocast_measurement_t made = of(row, value, shadow, variance);
    ionocast_ud_measure(&ud, &made);
}
void loosen(const float *row, float value, float variance, int state, float more) {
    ionocast_measurement_t made = of(row, value, 0, variance);
    ionocast_ud_loosen(&ud, &made, state, more);
}
void read_out(float *x, float *covariance) {
    float factors[IONOCAST_STATES][IONOCAST_STATES];
    for (int i = 0; i < ud.states; i++) {
        ionocast_sum_t sum = {0};
        add_term(&sum, i, 1);
        ionocast_ud_factors(&ud, &sum, factors[i]);
        x[i] = ud.x[i];
    }
    for (int i = 0; i < ud.states; i++)
        for (int j = 0; j < ud.states; j++) *covariance++ = ionocast_ud_inner(&ud, factors[i], factors[j]);
}
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ud")
    (folder / "driver.c").write_text(DRIVER)
    options = [f"-DIONOCAST_{option}=1" for option in tracker.NEEDED_OPTIONS]
    options += [f"-I{ROOT / 'firmware_sim' / name}" for name in ("c", "position")]
    command = need_tool("cc"), "-shared", "-fPIC", *options, "driver.c", "-o", "ud.so"
    subprocess.run(command, cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "ud.so"))


class Both:
    """The C filter, and beside it a mean and a covariance, after some measurements of all states."""

    def __init__(self, library):
        self.library, self.rng = library, np.random.default_rng(0)
        self.ud = ctypes.byref(ctypes.c_int.in_dll(library, "ud"))
        ctypes.memset(self.ud, 0, 12)  # the count of states, the score and the information
        variances = 10 ** self.rng.uniform(-3, 3, STATES)
        for variance in variances:
            self.call("ionocast_ud_append", self.ud, variance)
        self.x, self.covariance = np.zeros(STATES), np.diag(variances)
        for _ in range(6):
            self.measure(self.rng.normal(size=STATES), self.rng.normal(), 0.01)

    def call(self, name, *arguments):
        def converted(each):
            if isinstance(each, np.ndarray):
                return each.astype("f4", copy=False).ctypes
            return ctypes.c_float(each) if isinstance(each, float) else each

        getattr(self.library, name)(*map(converted, arguments))

    def measure(self, row, value, variance, shadow=0.0):
        self.call("measure", row, value, shadow, variance)
        self.update(row, value, variance)

    def update(self, row, value, variance):
        gain = self.covariance @ row / (row @ self.covariance @ row + variance)
        self.x = self.x + gain * (value - row @ self.x)
        self.covariance = self.covariance - np.outer(gain, row @ self.covariance)

    def decay(self, state, kept, noise):
        self.call("ionocast_ud_decay", self.ud, state, kept, noise)
        scale = np.where(np.arange(len(self.x)) == state, kept, 1)
        self.x, self.covariance = self.x * scale, self.covariance * np.outer(scale, scale)
        self.covariance[state, state] += noise

    def assert_alike(self):
        x, covariance = np.zeros(len(self.x), "f4"), np.zeros(self.covariance.shape, "f4")
        self.call("read_out", x, covariance)
        sigma = np.sqrt(np.diag(self.covariance))
        assert np.all(np.abs(x - self.x) < 2e-3 * sigma)
        assert np.all(np.abs(covariance - self.covariance) < 2e-3 * np.outer(sigma, sigma))


@pytest.fixture
def both(library):
    return Both(library)


def test_measurements_and_decay(both):
    for state, kept in enumerate([0.0, 0.5, 1.0, 0.9, 0.0, 1.0, 0.3, 0.99, 0.7]):
        both.decay(state, kept, 0.2)
        both.measure(both.rng.normal(size=STATES), both.rng.normal(), 1e-4)
        both.assert_alike()


def test_removing_a_state_keeps_the_others(both):
    both.call("ionocast_ud_remove", both.ud, 4)
    both.x, both.covariance = np.delete(both.x, 4), np.delete(np.delete(both.covariance, 4, 0), 4, 1)
    both.assert_alike()


def test_the_first_states_start_anew(both):
    both.call("ionocast_ud_restart", both.ud, 3, 100.0)
    both.x[:3] = both.covariance[:3] = both.covariance[:, :3] = 0
    both.covariance[:3, :3] = 100 * np.eye(3)
    both.assert_alike()


def test_loosening_afterwards_equals_a_looser_prior(both):
    row = np.append(both.rng.normal(size=STATES - 1), 1)
    both.call("measure", row, 30.0, 0.0, 0.5)
    both.call("loosen", row, 30.0, 0.5, STATES - 1, 400.0)
    both.covariance[-1, -1] += 400
    both.update(row, 30.0, 0.5)
    both.assert_alike()


def test_a_freed_shadow_equals_a_state_that_was_there_all_along(both):
    both.call("ionocast_ud_append", both.ud, 0.0)
    both.x, both.covariance = np.append(both.x, 0), np.pad(both.covariance, (0, 1))
    both.covariance[-1, -1] = 25
    for _ in range(8):
        row, slope = both.rng.normal(size=STATES), both.rng.normal()
        both.call("measure", np.append(row, 0), 3 * slope, slope, 0.1)
        both.update(np.append(row, slope), 3 * slope, 0.1)
    both.call("ionocast_ud_free_shadow", both.ud, STATES, 25.0)
    both.assert_alike()
