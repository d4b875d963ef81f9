"""The position filter's arithmetic in kalman.c, against the textbook's dense formulas in numpy."""

import subprocess

import numpy as np
import pytest
from cffi import FFI

from tests.support import ROOT, need_tool

FOLDER = ROOT / "ionocast" / "locating" / "filter"
STATES, COUNT = 12, 7


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("kalman") / "kalman.so"
    subprocess.run([need_tool("cc"), "-shared", "-fPIC", FOLDER / "kalman.c", "-o", path, "-lm"], check=True)
    before, _, inline = (FOLDER / "kalman.h").read_text().partition("static inline")
    ffi = FFI()
    ffi.cdef(before + inline.partition("}")[2])
    return ffi, ffi.dlopen(str(path))


class Case:
    """A random filter with random measurements, in C and as matrices. Only the last has the last state."""

    def __init__(self, ffi, lib):
        rng = np.random.default_rng(0)
        root = rng.normal(size=(STATES, STATES))
        self.x, self.p = rng.normal(size=STATES), root @ root.T + np.eye(STATES)
        self.z, self.r = rng.normal(size=COUNT), rng.uniform(0.1, 2, COUNT)
        self.h = rng.normal(size=(COUNT, STATES)) * (rng.random((COUNT, STATES)) < 0.4)
        self.h[:, -1] = np.eye(COUNT)[-1]
        self.lib, self.c = lib, ffi.new("kalman_t *", {"states": STATES, "count": COUNT})
        self.c.state[0:STATES] = self.x.tolist()
        for state, row in enumerate(self.p):
            self.c.covariance[state][0:STATES] = row.tolist()
        for at, row in enumerate(self.h):
            measurement = self.c.measurements[at]
            measurement.value, measurement.variance = self.z[at], self.r[at]
            for state in np.flatnonzero(row):
                lib.sum_add(ffi.addressof(measurement, "sum"), state, row[state])
        self.first_sum = ffi.addressof(self.c.measurements[0], "sum")

    def holds(self, x, p):
        states = self.c.states
        np.testing.assert_allclose(list(self.c.state[0:states]), x, atol=1e-9)
        np.testing.assert_allclose([list(row[0:states]) for row in self.c.covariance[0:states]], p, atol=1e-9)

    def updated(self, information):
        """In the information form, which shares no step with the C."""
        p = np.linalg.inv(information + self.h.T / self.r @ self.h)
        return p @ (information @ self.x + self.h.T @ (self.z / self.r)), p


@pytest.fixture
def case(library):
    return Case(*library)


def test_decay_shear_and_removal_are_linear_maps(case):
    assert case.lib.kalman_variance(case.c, case.first_sum) == pytest.approx(case.h[0] @ case.p @ case.h[0])
    case.lib.kalman_decay(case.c, 2, 0.7, 0.3)
    case.lib.kalman_shear(case.c, 5, 9, -1.5)
    case.lib.kalman_remove(case.c, 3, 2)
    f, q = np.eye(STATES), np.zeros((STATES, STATES))
    f[2, 2], q[2, 2], f[5, 9] = 0.7, 0.3, -1.5
    kept = [0, 1, 2, 10, 11, 5, 6, 7, 8, 9]
    case.holds((f @ case.x)[kept], (f @ case.p @ f.T + q)[np.ix_(kept, kept)])


@pytest.mark.parametrize("loosened", [0, 25])
def test_an_update_and_its_outlier_statistics(case, loosened):
    lib, c = case.lib, case.c
    lib.kalman_innovate(c)
    assert lib.kalman_whiten(c)
    if loosened:
        lib.kalman_loosen(c, COUNT - 1, STATES - 1, loosened)
        case.p[-1, -1] += loosened
        assert lib.kalman_whiten(c)
    weight = np.linalg.inv(case.h @ case.p @ case.h.T + np.diag(case.r))
    error = weight @ (case.z - case.h @ case.x) / np.diag(weight)
    assert [lib.kalman_error(c, at) for at in range(COUNT)] == pytest.approx(error)
    assert [lib.kalman_sigmas(c, at) for at in range(COUNT)] == pytest.approx(
        abs(error) * np.diag(weight) ** 0.5
    )
    lib.kalman_correct(c)
    case.holds(*case.updated(np.linalg.inv(case.p)))


def test_a_retracted_prior_is_as_if_there_had_been_none(case):
    lib, c, state = case.lib, case.c, STATES - 1
    lib.kalman_decay(c, state, 0, 4)
    c.state[state] = case.x[state]
    lib.kalman_innovate(c)
    assert lib.kalman_whiten(c)
    lib.kalman_correct(c)
    lib.kalman_retract(c, state, case.x[state], 4)
    case.holds(*case.updated(np.pad(np.linalg.inv(case.p[:-1, :-1]), (0, 1))))


def test_whitening_refuses_a_spoilt_covariance(case):
    case.c.measurements[3].variance = -1e6
    case.lib.kalman_innovate(case.c)
    assert not case.lib.kalman_whiten(case.c)
