"""The parts of the evaluation: dSTEC, the rivals and the position solver."""

import sys
from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np
import pytest

from firmware_sim.engine import make_rays
from formats.arrays import rms
from formats.gnss.constants import L1_M_PER_TECU
from formats.gnss.satellites import system_of
from formats.gnss.time import DAY_S
from generator.geometry import Geodetic, look_angles, to_ecef_m, to_geodetic
from generator.pseudoranges import (
    first_frequency_ranges,
    looked_up,
    range_delay_m,
    second_frequency_tecu,
)
from generator.slant import SlantTec, slant_tec
from ionocast.evaluation import rivals
from ionocast.evaluation.dstec import dstec_tecu, scored_rays
from ionocast.simulation.network import Simulation
from ionocast.single_point import linearised

NEW_YEAR_2021_S = 1_293_494_400


def series(**columns):
    blank = {column.name: np.zeros(len(columns["time_s"])) for column in fields(SlantTec)}
    return SlantTec(**blank | {name: np.array(values) for name, values in columns.items()})


def test_dstec_is_taken_against_the_highest_ray_of_each_long_arc():
    rays = series(
        time_s=[0, 0, 600, 600, 1200, 1199],
        arc=[7, 9, 7, 9, 7, 9],
        elevation_deg=[20, 50, 60, 40, 30, 30],
        phase_tecu=[110, 0, 105, 0, 108, 0],
    )
    errors = dstec_tecu(rays, np.array([13.0, 1, 5, 2, 4, 3]))
    assert errors == pytest.approx([3, np.nan, 0, np.nan, -4, np.nan], nan_ok=True)
    assert rms(errors) == pytest.approx(5 / np.sqrt(3))
    refused_top = dstec_tecu(rays, np.array([13.0, 1, np.nan, 2, 4, 3]))
    assert refused_top[[0, 2, 4]] == pytest.approx([7, np.nan, 0], nan_ok=True)


def test_low_rays_and_the_first_hour_are_not_scored():
    rays = series(time_s=[100.0, 3699, 3700, 3700], elevation_deg=[50, 50, 9.9, 10])
    assert scored_rays(rays).elevation_deg.tolist() == [10]


def test_ntcm_g_matches_its_108_vectors(data):
    v = np.genfromtxt(data / "vectors" / "ntcm_g_validation.csv", delimiter=",", names=True)
    receiver = Geodetic(v["rx_lat_deg"], v["rx_lon_deg"], v["rx_h_m"])
    look = look_angles(to_ecef_m(*receiver), to_ecef_m(v["sat_lat_deg"], v["sat_lon_deg"], v["sat_h_m"]))
    utc_s = NEW_YEAR_2021_S + (v["doy"] - 1) * DAY_S + v["ut_h"] * 3600
    stec_tecu = rivals.ntcm_g_tecu(np.column_stack([v["ai0"], v["ai1"], v["ai2"]]), utc_s, receiver, look)
    assert len(v) == 108
    assert np.abs(stec_tecu - v["stec_tecu"]).max() < 1e-4


@pytest.fixture(scope="module")
def storm():
    simulation = Simulation(stations=1, hours=1, scenario="storm", centre_deg=(30, 125))
    observations, truth = simulation.observe("S001")
    return SimpleNamespace(orbits=simulation.orbits, observations=observations, truth=truth)


def test_nequick_is_sampled_and_given_longitude_first(storm, monkeypatch):
    """The package is no dependency, so this stands in for it."""
    calls = []

    def compute_stec(_, lon, lat, height_m, sat_lon, sat_lat, sat_height_m):
        calls.append(lon)
        up = look_angles(to_ecef_m(lat, lon, height_m), to_ecef_m(sat_lat, sat_lon, sat_height_m))
        return 100 - float(up.elevation_deg)

    package = SimpleNamespace(NeQuick=lambda *_: SimpleNamespace(compute_stec=compute_stec), __spec__=True)
    monkeypatch.setitem(sys.modules, "nequick", package)
    truth = storm.truth
    rays = make_rays(
        truth.time_s, truth.sat, *to_geodetic(truth.position_ecef_m), truth.azimuth_deg, truth.elevation_deg
    )
    stec_tecu = rivals.rivals_tecu(rays, storm.orbits, None)["nequick_g"]
    assert rms(stec_tecu - (100 - truth.elevation_deg)) < 0.1
    assert len(calls) < len(stec_tecu) / 7


def errors_m(storm, *, observations=None, system=None, corrected=True, smoothing_s=0):
    ranges = first_frequency_ranges(observations or storm.observations, storm.orbits, smoothing_s)
    geometry, truth = linearised(ranges, storm.orbits), storm.truth
    used = np.isin(system_of(geometry.ranges.sat), range(5) if system is None else system)
    ranges = geometry.ranges.rows(used)
    true_tecu = looked_up(truth.time_s, truth.sat, truth.stec_tecu, ranges.time_s, ranges.sat)
    delay_m = range_delay_m(ranges, corrected * true_tecu, smoothing_s)
    return np.linalg.norm(geometry.fixes_m(used, delay_m[None])[0] - truth.position_ecef_m, axis=1)


@pytest.mark.parametrize("system", [[0], [1], [2], [3], [0, 4]], ids=["G", "R", "E", "C", "GJ"])
def test_the_true_delay_gives_the_true_position(storm, system):
    corrected_m = errors_m(storm, system=system)
    assert np.isfinite(corrected_m).mean() > 0.9
    assert rms(corrected_m) < (5 if system == [1] else 2)
    assert rms(errors_m(storm, system=system, corrected=False)) > 6


def test_smoothing_takes_out_noise_and_does_not_diverge(storm):
    rough_m, smooth_m = (errors_m(storm, system=[2], smoothing_s=window_s) for window_s in (0, 1800))
    assert rms(np.diff(smooth_m)) < 0.4 * rms(np.diff(rough_m))
    assert rms(smooth_m) < rms(rough_m)


@pytest.mark.parametrize("blunder_m", [300, 3e5])
def test_a_blunder_is_left_out(storm, blunder_m):
    observations = storm.observations
    highest = storm.truth.sat[np.argmax(np.where(storm.truth.sat < 64, storm.truth.elevation_deg, 0))]
    wrong = observations.values["C1C"] + blunder_m * (observations.sat == highest)
    found_m = errors_m(storm, observations=replace(observations, values=observations.values | {"C1C": wrong}))
    assert found_m.max() < 3


def test_the_second_frequency_gives_the_delay_up_to_a_constant(storm):
    ranges, truth = first_frequency_ranges(storm.observations, storm.orbits, 0), storm.truth
    own_tecu = second_frequency_tecu(slant_tec(storm.observations, storm.orbits, mask_deg=15), ranges)
    apart_tecu = own_tecu - looked_up(truth.time_s, truth.sat, truth.stec_tecu, ranges.time_s, ranges.sat)
    assert np.nanstd(apart_tecu[ranges.sat < 64]) * L1_M_PER_TECU < 0.3
    assert np.isnan(own_tecu[system_of(ranges.sat) == 1]).all()
