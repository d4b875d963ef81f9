from dataclasses import replace

import numpy as np
import pytest

from formats.files.unpacking import read_bytes
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.satellites import satellite_number, system_of
from formats.gnss.time import DAY_S, WEEK_S
from formats.products.biases import read_biases
from formats.products.sp3 import PreciseOrbits, read_sp3
from formats.rinex.navigation import read_navigation
from generator.orbits import Orbits, glonass, kepler
from ionocast.simulation.network import Simulation
from tests.support import assert_alike, need_module

MIXED = "formats/nav/BRD400DLR_S_20230710000_01D_MN.rnx.gz"


@pytest.fixture(scope="module")
def simulated():
    """Over the end of a week."""
    return Simulation(stations=1, hours=6, start="2024-03-23T21:00")


@pytest.fixture(scope="module")
def real(data):
    return read_navigation(data / MIXED)


def grid(orbits, start_s, end_s, step_s=613.7):
    return np.meshgrid(orbits.satellites(), np.arange(start_s, end_s, step_s))


def test_a_value_does_not_depend_on_the_batch(simulated):
    orbits = simulated.orbits
    sat, time_s = (a.ravel() for a in grid(orbits, simulated.start_s, simulated.end_s, 170.3))
    whole_m = orbits.position_m(sat, time_s)
    assert np.isfinite(whole_m).all()
    rows = np.random.default_rng(0).permutation(len(sat))
    assert_alike(Orbits(simulated.navigation).position_m(sat[rows], time_s[rows]), whole_m[rows])
    for row in rows[:200]:
        assert_alike(orbits.position_m(sat[row], time_s[row]), whole_m[row])


def test_later_ephemerides_change_nothing(real):
    noon_s = np.median(real.toc_s) // DAY_S * DAY_S + DAY_S / 2
    whole, cut = Orbits(real), Orbits(real.between(0, noon_s))
    sat, time_s = grid(cut, noon_s - DAY_S / 2, noon_s)
    for call, rounding in ((Orbits.position_m, 1e-6), (Orbits.clock_s, 1e-15), (Orbits.glonass_channel, 0)):
        np.testing.assert_allclose(call(whole, sat, time_s), call(cut, sat, time_s), rtol=0, atol=rounding)


def test_an_old_ephemeris_is_good_for_look_angles(real):
    day_s = np.median(real.toc_s) // DAY_S * DAY_S
    fresh, stale = Orbits(real), Orbits(real.between(0, day_s + 1000))
    sat, time_s = grid(stale, day_s + 20 * 3600, day_s + 23.5 * 3600)
    apart_m = np.linalg.norm(
        stale.position_m(sat, time_s) - fresh.broadcast_states(sat, time_s).position_m, axis=-1
    )
    assert np.isfinite(apart_m).mean() > 0.85
    assert np.degrees(np.nanmax(apart_m) / 2e7) < 0.05


def test_each_ephemeris_meets_the_next(real):
    """Two independent fits of one orbit agree only if both are evaluated rightly."""
    for orbits, gap_s, limit_m in (
        (kepler.KeplerOrbits(real.kepler), 7200, 1.0),
        (glonass.StateVectorOrbits(real.glonass), 1800, 2.5),
    ):
        sat, toe_s = orbits.records["sat"], orbits.toe_s
        row = np.flatnonzero((np.diff(sat) == 0) & (np.diff(toe_s) > 0) & (np.diff(toe_s) <= gap_s))
        between_s = (toe_s[row] + toe_s[row + 1]) / 2
        apart_m = np.linalg.norm(
            orbits.position_m(row, between_s) - orbits.position_m(row + 1, between_s), axis=1
        )
        for system in np.unique(system_of(sat)):
            assert np.median(apart_m[system_of(sat[row]) == system]) < limit_m


def test_kepler_orbits_and_clocks_agree_with_an_independent_library(data, real):
    sidereon = need_module("sidereon")
    theirs = sidereon.parse_rinex_nav_lenient(read_bytes(data / MIXED).decode()).records
    orbits, seen = kepler.KeplerOrbits(real.kepler), set()
    for record in theirs[::7]:
        if record.satellite[0] not in "GECJ" or record.is_cnav_family:
            continue
        same = (real.kepler["m0_rad"] == record.elements.m0) & (real.kepler["clock_s"] == record.clock.af0)
        row = np.flatnonzero(same)[:1]
        state, time_s = record.evaluate((record.toe_tow_s + 1500) % WEEK_S), orbits.toe_s[row] + 1500
        assert np.abs(orbits.position_m(row, time_s)[0] - state.position_m).max() < 0.01
        clock_s = state.clock_polynomial_s + state.relativistic_clock_s
        assert abs(orbits.clock_s(row, time_s)[0] - clock_s) * LIGHT_M_S < 0.01
        seen.add(record.satellite)
    assert {"C01", "C59", "C08", "C30", "E14", "G01", "J02", "J07"} <= seen


@pytest.mark.parametrize(
    ("table", "column"), [("kepler", "m0_rad"), ("kepler", "sqrt_a"), ("glonass", "z_km")]
)
def test_a_corrupt_ephemeris_is_dropped(simulated, table, column):
    records = getattr(simulated.orbits.navigation, table).copy()
    records[column][3] = -records[column][3] + 0.5
    orbits = Orbits(replace(simulated.orbits.navigation, **{table: records}))
    assert (simulated.orbits.dropped, orbits.dropped) == (0, 1)
    at = records["sat"][3], records["toc_s"][3] + 60
    assert np.linalg.norm(orbits.position_m(*at) - simulated.orbits.position_m(*at)) < 1000


def test_an_unhealthy_satellite_serves_the_ionosphere_but_no_fix(simulated):
    records = simulated.navigation.kepler.copy()
    records["health"][records["sat"] == 5] = 63
    orbits = Orbits(replace(simulated.navigation, kepler=records))
    assert np.isfinite(orbits.position_m([5, 6], simulated.start_s)).all()
    assert np.isfinite(orbits.broadcast_states([5, 6], simulated.start_s).clock_s).tolist() == [False, True]


def test_what_is_unknown_is_nan(simulated):
    sat = [63, 1, 65, 1, 1, 400]
    time_s = simulated.start_s + np.array([0, 3 * DAY_S, -DAY_S, np.nan, np.inf, 0])
    for orbits in (simulated.orbits, Orbits()):
        assert np.isnan(orbits.position_m(sat, time_s)).all()
        assert np.isnan(orbits.broadcast_states(sat, time_s).clock_s).all()
        assert np.isnan(orbits.group_delay_s(sat, time_s, 2)).all()
        assert orbits.position_m([], []).shape == (0, 3)


def test_group_delays_match_a_bias_product(data):
    orbits = Orbits(read_navigation(data / "formats/nav/BRDC00IGS_R_20240100000_01D_MN.rnx.gz"))
    biases = read_biases(data / "formats/bias/CAS0OPSRAP_20240100000_01D_01D_DCB.BIA.gz")
    time_s = biases.start_s[0] + DAY_S / 2
    for first_sat, last_sat, first, second in (
        ("G01", "G32", "C1W", "C2W"),
        ("E01", "E36", "C1C", "C5Q"),
        ("E01", "E36", "C1C", "C7Q"),
        ("C19", "C46", "C2I", "C6I"),
        ("C01", "C16", "C2I", "C7I"),
    ):
        sat = np.arange(satellite_number(first_sat), satellite_number(last_sat) + 1)
        theirs_s = biases.difference_s(sat, time_s, second, first)[0]
        apart_s = orbits.group_delay_s(sat, time_s, int(second[1])) - theirs_s
        assert np.nanstd(apart_s) < 0.3 * np.nanstd(theirs_s), second


def test_sp3_interpolation_finds_samples_that_were_left_out(data):
    days = [read_sp3(path) for path in (data / "quiet-2010-001").glob("*.sp3")]
    whole = PreciseOrbits().merged(*days)
    kept = whole.time_s % 1800 == 0
    orbits = Orbits(precise=PreciseOrbits(**{name: column[kept] for name, column in vars(whole).items()}))
    inner = ~kept & (np.abs(whole.time_s - np.median(whole.time_s)) < DAY_S)
    apart_m = np.linalg.norm(orbits.position_m(whole.sat, whole.time_s) - whole.position_m, axis=1)
    assert apart_m[inner].max() < 1.0
    assert np.nanmax(np.abs(orbits.clock_s(whole.sat, whole.time_s) - whole.clock_s)[inner]) < 1e-7

    one_day, sat = Orbits(precise=days[0]), np.arange(1, 33)
    end_s = days[0].time_s.max()
    assert np.isfinite(one_day.position_m(sat, end_s + 899)).all()
    assert np.isnan(one_day.position_m(sat, end_s + 901)).all()
