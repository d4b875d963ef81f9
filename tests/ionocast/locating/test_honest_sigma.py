"""Reflections, storms and wrong time tags: the fix is mended, or sigma covers it, or there is none."""

from dataclasses import replace

import numpy as np
import pytest

import ionocast
from generator.geometry import look_angles
from ionocast.evaluation.tracks import antenna_m
from tests import rovers
from tests.ionocast.locating.test_positioning import changed

L1_M = 0.190293673


def sigmas(scene, track):
    return np.linalg.norm(track.position_ecef_m - scene.true_m, axis=1) / track.sigma_m


@pytest.mark.parametrize("count", [5, 6])
@pytest.mark.parametrize(("code_m", "phase_m"), [(300, 0), (50, 50), (15, 0)])
@pytest.mark.parametrize("from_s", [0, 100])
def test_one_reflection_among_few_satellites_stays_within_five_sigma(scene, count, code_m, phase_m, from_s):
    sats = np.flatnonzero(scene.clean.used[:, :64].all(axis=0))[:count]
    user = scene.user.rows(np.isin(scene.user.sat, sats) & (scene.user.time_s < scene.start_s + 300))
    for sat in sats:
        own = (user.sat == sat) & (user.time_s >= scene.start_s + from_s)
        extra = {"C": own * code_m, "L": own * phase_m / L1_M}
        track = scene.track(changed(user, **{kind: extra[kind].__radd__ for kind in extra}))
        assert not np.any(sigmas(scene, track) > 5), sat


def test_weak_signals_that_read_long_do_not_pull_the_fix_away(scene):
    user, rng = scene.user, np.random.default_rng(0)
    elevation_deg = look_angles(scene.true_m, scene.orbits.position_m(user.sat, user.time_s)).elevation_deg
    hidden = elevation_deg < 30
    detour_m = hidden * rng.uniform(5, 50, (512, 12))[user.sat, (user.time_s % 600 // 50).astype(int)]
    town = changed(user, C=lambda code_m: code_m + detour_m, S=lambda strength: strength - 12 * hidden)
    score = scene.score(scene.track(town, carrier=False))
    assert score.rms_m < 2.5 and score.within_three_sigma > 0.9


def test_with_no_stream_sigma_grows_as_code_and_phase_part(scene):
    user = scene.observed(np.arange(scene.day.start_s, scene.day.end_s, 10.0))
    # Each ray's delay changes by metres in half an hour, as in a great storm.
    delay_m = np.random.default_rng(0).normal(0, 0.002, 512)[user.sat] * (user.time_s - scene.day.start_s)
    stormy = changed(user, C=lambda code_m: code_m + delay_m, L=lambda phase: phase - delay_m / L1_M)
    calm, storm = scene.track(user, b""), scene.track(stormy, b"")
    assert storm.sigma_m[-1] > 2 * calm.sigma_m[-1] and sigmas(scene, storm)[-50:].max() < 3


@pytest.mark.parametrize("late_ms", [20, -8])
def test_time_tags_off_the_ranges_are_estimated_and_named(scene, caplog, late_ms):
    track = scene.track(replace(scene.user, time_s=scene.user.time_s + late_ms / 1000))
    score = scene.score(track)
    assert score.rms_m < 0.7 and score.within_three_sigma == 1
    assert f"about {abs(late_ms)} ms {'later' if late_ms > 0 else 'earlier'}" in caplog.text


@pytest.mark.parametrize("name", ["storm-2003-303", "storm-2015-076"])
def test_real_storms_with_no_stream(data, name):
    inputs = ionocast.gather(data / name)
    observations = inputs.observations(inputs.stations[0], kinds="CLS")
    score = rovers.score(rovers.track_of(observations, inputs.orbits, b""), antenna_m(observations), 0)
    assert score.within_three_sigma >= 0.97 and score.sigma_rms_m < 2 * score.rms_m


def test_a_real_walk_in_a_town_and_a_real_drive(data):
    def errors_m(recording):
        track = rovers.track_of(*recording.read(), recording.stream())
        track = track.rows(recording.scored(track.time_s) & track.fixed)
        return np.linalg.norm(track.position_ecef_m - recording.true_m(track.time_s), axis=1), track.sigma_m

    error_m, sigma_m = errors_m(rovers.shanghai(data))
    assert np.sqrt(np.mean(error_m**2)) <= 8 and np.mean(error_m <= 3 * sigma_m + 3) >= 0.9
    assert np.median(errors_m(rovers.kamakura(data))[0]) <= 0.06
