"""What the generator takes as evidence, and for how long: too few rays, a discredited witness, a blunder."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import ionocast
from formats.gnss.constants import L1_M_PER_TECU
from formats.gnss.satellites import GALILEO, GPS, system_of
from generator.engine import Generator, steps
from generator.geometry import to_geodetic
from generator.ionosphere.gaussian import Equations, Gaussian
from generator.orbits import Orbits
from generator.settings import Settings
from generator.slant import slant_tec
from ionocast.simulation.network import Simulation

DAY = Simulation(stations=2, hours=0.6, systems="GE")
M_PER_TECU = 0.647 * L1_M_PER_TECU  # between L1 and L2


@pytest.fixture(scope="module")
def observed():
    return [DAY.observe(name)[0] for name in DAY.names]


@pytest.fixture(scope="module")
def stations(observed):
    return [slant_tec(each, DAY.orbits) for each in observed]


@pytest.fixture(scope="module")
def highest(stations):
    """GPS satellites, from the highest down."""
    rows = stations[0]
    return np.argsort(-np.bincount(rows.sat, rows.elevation_deg * (system_of(rows.sat) == GPS)))[:6]


def minutes(rows):
    return (rows.time_s - DAY.start_s) / 60


def ranges_at(rows, stations, orbits=DAY.orbits):
    (stream,) = Generator(Settings(), orbits).replay(stations)
    look = rows.azimuth_deg, rows.elevation_deg
    return ionocast.range_correction(stream, rows.time_s, rows.sat, *to_geodetic(rows.position_ecef_m), *look)


def test_a_blunder_leaves_the_filter_less_sure_than_a_sound_row():
    random = np.random.default_rng(0)
    rows = Equations(random.normal(size=(3, 4, 3)), random.normal(size=(3, 4, 2)))

    def covariance(innovation):
        gaussian, innovations = Gaussian(np.zeros(3), np.eye(3), 2), np.zeros((3, 4))
        gaussian.change_blocks(np.arange(0), np.ones((3, 2)))
        innovations[1, 2] = innovation
        gaussian.update(rows, innovations)
        return gaussian.covariance

    gained = np.linalg.eigvalsh(covariance(30) - covariance(0))
    assert gained.min() > -1e-9 and gained.max() > 1e-3


def test_a_quiet_ionosphere_is_updated_every_two_minutes(stations):
    generator, updated_s = Generator(Settings(ranges=False), DAY.orbits), set()
    for time_s, chunks in islice(steps(stations), 24):
        generator.step(time_s, chunks)
        updated_s.add(float(generator.state()["filter_time_s"]))
    assert np.diff(sorted(updated_s))[-2:].tolist() == [120, 120]


def test_a_satellite_that_has_set_leaves_the_state_though_none_rises(stations, highest):
    rows, generator = stations[0], Generator(Settings(ranges=False), DAY.orbits)
    generator.replay(
        [rows.rows(np.isin(rows.sat, highest) & ((rows.sat != highest[0]) | (minutes(rows) < 5)))]
    )
    assert set(generator.state()["filter_sats"]) == set(highest[1:])


@pytest.mark.parametrize(("count", "blamed"), [(2, False), (4, True)])
def test_it_takes_four_satellites_to_show_a_jump_of_a_receivers_bias(
    stations, highest, count, blamed, caplog
):
    rows = stations[0].rows(np.isin(stations[0].sat, highest[:count]))
    jumped = replace(rows, code_tecu=rows.code_tecu + 12 * (minutes(rows) > 20))
    Generator(Settings(ranges=False), DAY.orbits).replay([jumped])
    assert ("code bias jump" in caplog.text) == blamed


def test_a_raised_sigma_is_the_same_live_and_from_files(stations, highest, caplog):
    """Files are encoded an hour at a time, so a later verdict could reach back into earlier frames."""
    both = []
    for sign, rows in zip((1, -1), stations, strict=True):
        rows = rows.rows((minutes(rows) < 25) & (system_of(rows.sat) == GPS))
        off_tecu = 3 * sign * (rows.sat == highest[0]) * np.maximum(minutes(rows) - 15, 0)
        both.append(replace(rows, code_tecu=rows.code_tecu + off_tecu, phase_tecu=rows.phase_tecu + off_tecu))
    live, from_files = (Generator(Settings(ranges=False), DAY.orbits) for _ in range(2))
    assert [b"".join(frame for step in steps(both) for frame in live.step(*step))] == from_files.replay(both)
    assert "is raised" in caplog.text


def test_a_station_that_is_set_aside_does_not_vouch_for_a_satellite(stations, highest):
    bad, good = stations
    drift_m = 2 * np.clip(minutes(bad) - 10, 0, 12) / 60  # of the phase on L1
    bad = replace(
        bad, multipath_m=bad.multipath_m - 4.09 * drift_m, phase_tecu=bad.phase_tecu + drift_m / M_PER_TECU
    )
    step_m = 5.0 * (good.sat == highest[0]) * (minutes(good) > 27)  # of the code on L1
    good = replace(
        good,
        range_m=good.range_m + step_m,
        multipath_m=good.multipath_m + step_m,
        code_tecu=good.code_tecu - step_m / M_PER_TECU,
    )
    user = good.rows((minutes(good) > 30) & (minutes(good) < 32) & np.isin(good.sat, highest))
    status = ranges_at(user, [bad, good]).status
    assert status.tolist() == np.where(user.sat == highest[0], "do_not_use", "ok").tolist()


def test_a_station_stays_aside_while_it_tracks_too_few_satellites_to_clear_itself(observed, highest):
    seen = observed[0]
    seen = replace(seen, values={n: 0.19 * v if n[0] == "L" else v for n, v in seen.values.items()})
    rows = slant_tec(seen.rows((minutes(seen) < 5) | (seen.sat == highest[0])), DAY.orbits)
    assert not (minutes(rows) > 2).any() and "do not move together" in rows.set_aside


def test_a_satellite_that_is_unhealthy_from_the_start_gets_no_range_correction(stations, highest):
    kepler, rows = DAY.navigation.kepler.copy(), stations[0].rows(minutes(stations[0]) < 12)
    kepler["health"][kepler["sat"] == highest[0]] = 63
    user = rows.rows((minutes(rows) > 8) & np.isin(rows.sat, highest))
    ranges = ranges_at(user, [rows], Orbits(replace(DAY.navigation, kepler=kepler)))
    assert ranges.ok.tolist() == (user.sat != highest[0]).tolist()


def test_galileo_ranges_are_less_sure_from_fnav_than_from_the_users_inav(stations):
    rows = stations[0].rows(minutes(stations[0]) < 12)
    user = rows.rows((minutes(rows) > 8) & (system_of(rows.sat) == GALILEO) & (rows.elevation_deg > 20))

    def sigma_m(source):
        kepler = DAY.navigation.kepler.copy()
        kepler["source"][system_of(kepler["sat"]) == GALILEO] = source
        return ranges_at(user, [rows], Orbits(replace(DAY.navigation, kepler=kepler))).sigma_m

    inav, fnav = 517, 258  # RINEX's data sources
    assert np.mean(sigma_m(fnav) ** 2 - sigma_m(inav) ** 2) == pytest.approx(0.2**2, abs=0.025)
