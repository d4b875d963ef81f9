"""Carrier corrections in the solver, on a simulated receiver some kilometres from its base."""

from dataclasses import replace

import numpy as np
import pytest

from formats.message import scan
from tests.ionocast.locating.conftest import Scene
from tests.ionocast.locating.test_positioning import changed


@pytest.fixture(scope="module")
def near():
    return Scene(stations=2, spread_km=5, hours=0.4)


def errors_m(scene, track):
    return np.linalg.norm(track.position_ecef_m - scene.true_m, axis=1)


def test_near_a_base_the_integers_are_fixed_and_give_centimetres(near):
    fixed, error_m = near.clean.carrier == "fixed", errors_m(near, near.clean)
    assert fixed[120:].mean() > 0.95 and np.sqrt(np.mean(error_m[fixed] ** 2)) < 0.04
    assert np.all(error_m <= 3 * near.clean.sigma_m) and near.clean.sigma_m[fixed].max() < 0.1
    plain = near.track(near.user, carrier=False)
    assert set(plain.carrier) == {""} and near.score(plain).rms_m > 3 * near.score(near.clean).rms_m


@pytest.mark.parametrize("cycles", [1, -7, 0.5, 0.25])
def test_a_slip_that_is_not_flagged_gives_no_wrong_fix_and_the_integers_return(near, cycles):
    user = near.user
    for sat in np.flatnonzero(near.clean.used.all(axis=0))[::4]:
        slipped = (user.sat == sat) & (user.time_s >= near.start_s + 300)
        track = near.track(changed(user, L=lambda phase, slipped=slipped: phase + cycles * slipped))
        fixed = track.carrier == "fixed"
        assert errors_m(near, track)[fixed].max() < 0.15 and fixed[400:].mean() > 0.9, sat


def test_phases_that_may_be_half_a_cycle_off_are_never_fixed(near):
    doubted = dict.fromkeys(near.user.values, np.ones(len(near.user.sat), bool))
    assert set(near.track(replace(near.user, half_cycle=doubted)).carrier) == {"float"}


def test_as_the_corrections_age_the_fix_slides_into_that_of_the_ranges(near):
    stream = b"".join(found.content for found in scan(near.stream) if found.time_s < near.start_s + 200)
    track, plain = near.track(near.user, stream), near.track(near.user, stream, carrier=False)
    assert track.carrier[190] == "fixed" and track.carrier[-1] == ""
    assert np.all(errors_m(near, track) <= 3 * track.sigma_m)
    assert near.score(track, 200).rms_m < near.score(plain, 200).rms_m


def test_far_from_every_anchor_the_carrier_does_no_harm(scene):
    assert scene.score(scene.clean).rms_m < scene.score(scene.track(scene.user, carrier=False)).rms_m + 0.03
