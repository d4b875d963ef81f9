"""The state file of release 1.0 opens whole, though the filter's form and its modes have changed."""

from pathlib import Path

import numpy as np

import ionocast
from formats.state import load_state
from generator.engine import Generator
from generator.geometry import LookAngles
from generator.ionosphere.filter import Filter
from generator.ionosphere.migration import RELEASE_1_PRIOR, migrated
from generator.ionosphere.prior import Prior
from generator.ionosphere.roster import Roster
from generator.orbits import Orbits

STATE = Path(__file__).parent / "format1" / "state"


def test_all_but_the_sky_is_kept_as_it_was():
    saved, generator = load_state(STATE), Generator(ionocast.Settings(), Orbits())
    generator.restore(saved)
    now = generator.state()
    mean, covariance, _ = (saved.pop(f"filter_{name}") for name in ("mean", "covariance", "model"))
    for name, array in saved.items():
        if array.dtype.kind == "f":
            np.testing.assert_allclose(now[name], array, atol=1e-6, err_msg=name)
        else:
            np.testing.assert_array_equal(now[name], array, err_msg=name)
    biases = slice(-len(saved["filter_bias_keys"]), None)
    np.testing.assert_allclose(now["filter_mean"][biases], mean[biases], atol=1e-9)
    np.testing.assert_allclose(
        np.linalg.inv(now["filter_information"])[biases, biases], covariance[biases, biases], atol=1e-5
    )


def test_the_covariance_is_split_without_loss():
    saved = load_state(STATE)
    now, mean, covariance = migrated(saved, RELEASE_1_PRIOR), saved["filter_mean"], saved["filter_covariance"]
    # The one covariance is now in parts: of the shared states, and of each satellite's block given those.
    blocks = 136 + np.arange(now["filter_own_mean"].size).reshape(now["filter_own_mean"].shape)
    shared, ours = np.setdiff1d(np.arange(len(mean)), blocks), np.linalg.inv(now["filter_information"])
    assert len(blocks) == len(saved["filter_sats"]) > 5
    np.testing.assert_array_equal(now["filter_mean"], mean[shared])
    np.testing.assert_array_equal(now["filter_own_mean"], mean[blocks])
    for block, link, own in zip(blocks, now["filter_link"], now["filter_own_covariance"], strict=True):
        joint = np.block([[ours, ours @ link.T], [link @ ours, link @ ours @ link.T + own]])
        np.testing.assert_allclose(joint, covariance[np.ix_(*[np.r_[shared, block]] * 2)], atol=1e-6)
    # Its satellites' biases were counted from their group delays.
    assert {0} < set(now["filter_bias_assumed_tecu"]) <= {0, *saved["track_now"][6]}


def slant_tecu(prior):
    """To every satellite of the state, from every station, all round the sky."""
    state, roster = migrated(load_state(STATE), prior), Roster()
    roster.restore(state)
    kalman = Filter(roster.units(), 0, prior)
    assert kalman.restore({name.removeprefix("filter_"): array for name, array in state.items()})
    shape = len(kalman.sats), len(roster.columns)
    looks = [
        LookAngles(np.full(shape, azimuth_deg), np.full(shape, elevation_deg))
        for azimuth_deg in np.arange(0.0, 360, 45)
        for elevation_deg in (10.0, 30.0, 80.0)
    ]
    features = [kalman.model.features(kalman.model.places, look, np.zeros(shape)) for look in looks]
    return np.array([kalman.expected_tecu(each, kalman.blocks(kalman.sats)) for each in features])


def test_the_sky_is_the_same_in_the_modes_of_today():
    was_tecu, now_tecu = slant_tecu(RELEASE_1_PRIOR), slant_tecu(Prior())
    assert was_tecu.mean() > 10
    np.testing.assert_allclose(now_tecu, was_tecu, rtol=0.02)
