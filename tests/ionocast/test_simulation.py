import csv
import tracemalloc

import numpy as np
import pytest

import ionocast
from formats.arrays import rms
from formats.errors import IonocastError
from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import L1_M_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import SYSTEMS, satellite_name, system_of
from formats.gnss.time import iso_time
from formats.rinex.observations import read_observations
from generator.geometry import EARTH_RADIUS_KM, distance_km, local_axes, look_angles, to_ecef_m, to_geodetic
from generator.range_model import DRY_M, WET_M
from ionocast.simulation.files import write_network
from ionocast.simulation.network import Simulation
from tests import rtklib
from tests.support import refusal, run

# Every system is in view here, and the run crosses midnight at the end of a week.
ASIA = Simulation(stations=2, hours=1, centre_deg=(30, 125), start="2024-03-23T23:30", seed=3)
TECU_PER_M = 1 / (L1_M_PER_TECU * ((154 / 120) ** 2 - 1))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("asia")
    write_network(ASIA, path)
    return path


def gps_phase_tecu(observations):
    values = observations.values
    return TECU_PER_M * LIGHT_M_S * (values["L1C"] / 1575.42e6 - values["L2W"] / 1227.6e6)


def steps(values, sat):
    """Each row less the satellite's row before; 0 for its first."""
    order = np.argsort(sat, kind="stable")
    change = np.empty(len(sat))
    change[order] = np.diff(values[order], prepend=0) * (np.diff(sat[order], prepend=-1) == 0)
    return change


@pytest.mark.parametrize(("systems", "limit_m"), [("G", 3.5), ("R", 8), ("E", 3.5), ("C", 3.5), ("GRECJ", 3)])
def test_rtklib_positions_from_every_system(folder, systems, limit_m):
    rows = rtklib.fixes(folder / "S001.rnx", folder / "nav.rnx", systems=systems)
    assert len(rows) == 120
    assert rtklib.error_m(rows, ASIA.positions_ecef_m[0]) < limit_m


def test_rtklib_uses_every_satellite_above_its_mask(folder):
    truth = ASIA.observe("S001")[1]
    rows = rtklib.fixes(folder / "S001.rnx", folder / "nav.rnx", systems=SYSTEMS)
    assert rows[:, 4].sum() == pytest.approx(np.sum(truth.elevation_deg >= 10), abs=3)
    assert {"C01", "C06", "J02"} <= set(map(satellite_name, truth.sat[truth.elevation_deg >= 10]))


def test_geostationary_satellites_stay_over_their_longitudes():
    simulation = Simulation(hours=24, systems="C")
    times_s = np.arange(simulation.start_s, simulation.end_s, 1000)
    place = to_geodetic(simulation.orbits.position_m(3 * 64 + 1, times_s))
    assert np.abs(place.lat_deg).max() < 1.6
    assert np.abs(place.lon_deg - 140).max() < 2.2


def test_files_hold_what_memory_holds(folder):
    observations, truth = ASIA.observe("S002")
    read = read_observations(folder / "S002.rnx")
    assert np.array_equal(read.time_s, observations.time_s)
    assert read.glonass_channels == observations.glonass_channels
    for name, values in observations.values.items():
        np.testing.assert_array_equal(read.values[name], values)
    assert np.array_equal(read.lock_lost["L1C"], observations.lock_lost["L1C"])
    with (folder / "truth.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["station"] == "S002"]
    assert list(rows[0])[:7] == ["time", "sat", "lat_deg", "lon_deg", "height_m", "az_deg", "el_deg"]
    assert (rows[-1]["time"], rows[-1]["sat"]) == (iso_time(truth.time_s[-1]), satellite_name(truth.sat[-1]))
    assert [float(row["true_stec_tecu"]) for row in rows] == pytest.approx(truth.stec_tecu, abs=1e-3)
    assert all(b"SIMULATED" in path.read_bytes()[:400] for path in folder.glob("*.rnx"))


def test_true_angles_are_those_of_the_broadcast_orbits():
    truth = ASIA.observe("S001")[1]
    look = look_angles(truth.position_ecef_m, ASIA.orbits.position_m(truth.sat, truth.time_s))
    assert np.abs(look.elevation_deg - truth.elevation_deg).max() < 0.003


def test_each_ephemeris_has_an_error_of_its_own():
    simulation = Simulation(hours=24, systems="GRE")
    broadcast, times_s = simulation.orbits.broadcast, simulation.start_s + np.arange(0, 86_000.0, 1800)
    for system, jump_m in enumerate((0.25, 0.4, 0.06)):
        sats = np.unique(simulation.navigation.sat[system_of(simulation.navigation.sat) == system])
        sat, time_s = (grid.ravel() for grid in np.meshgrid(sats, times_s))
        old, new = broadcast.on_air(sat, time_s), broadcast.on_air(sat, time_s + 1800)
        changed = old != new
        assert old.min() >= 0 and (broadcast.name[old] != broadcast.name[new])[changed].all()
        before, after = (broadcast.states(record[changed], time_s[changed] + 900) for record in (old, new))
        assert LIGHT_M_S * np.std(after.clock_s - before.clock_s) == pytest.approx(jump_m, rel=0.3)
        assert 0.1 < np.linalg.norm(after.position_m - before.position_m, axis=1).mean() < 2


def test_the_troposphere_is_not_the_standard_one_and_differs_more_with_distance():
    simulation = Simulation(stations=40, spread_km=1000)
    time_s, zenith = simulation.start_s + np.arange(0, 86_400.0, 3600), np.full(24, 90.0)
    places_m = (to_ecef_m(50, lon_deg, 0) for lon_deg in (8, 8.1, 14))
    here_m, near_m, far_m = (simulation.weather.delay_m(time_s, place_m, zenith) for place_m in places_m)
    assert 0.01 < rms(here_m - DRY_M - WET_M) < 0.15
    assert 3 * rms(near_m - here_m) < rms(far_m - here_m) < 0.05


def test_doppler_is_the_rate_of_the_phase_and_low_signals_are_weak():
    observations, truth = Simulation(stations=1, hours=0.05, systems="GR", interval_s=1).observe("S001")
    values, turned = observations.values, steps(observations.values["L1C"], truth.sat)
    steady = (turned != 0) & ~truth.slipped
    assert rms((turned + values["D1C"] - steps(values["D1C"], truth.sat) / 2)[steady]) < 0.1
    assert values["S1C"][truth.elevation_deg < 10].max() < 45 < values["S1C"][truth.elevation_deg > 45].min()


def test_phase_follows_the_truth_except_at_slips():
    observations, truth = Simulation(stations=1, hours=12, systems="G").observe("S001")
    jump_tecu = np.abs(steps(gps_phase_tecu(observations) - truth.stec_tecu, truth.sat))
    flagged = observations.lock_lost["L1C"]
    assert jump_tecu[~truth.slipped].max() < 0.3
    assert np.median(jump_tecu[truth.slipped & ~flagged]) > 1
    assert not (flagged & ~truth.slipped).any()


def test_code_is_delayed_where_phase_is_advanced():
    simulation = Simulation(stations=1, hours=3, scenario="equatorial")
    observations, truth = simulation.observe("S001")
    for system, signal in enumerate(("2W", "2P", "5Q", "6I", "1C")):
        sat = np.bincount(truth.sat[system_of(truth.sat) == system]).argmax()
        rows = np.flatnonzero(truth.sat == sat)
        rows = rows[np.cumsum(truth.slipped[rows]) == 0]
        frequency_hz = carrier_hz(sat, int(signal[0]), observations.glonass_channels.get(sat, 0))
        code_m, cycles = (observations.values[kind + signal][rows] for kind in "CL")
        delay_m = 40.3e16 * truth.stec_tecu[rows] / frequency_hz**2
        slope = np.polyfit(delay_m, code_m - cycles * LIGHT_M_S / frequency_hz, 1)[0]
        assert slope == pytest.approx(2, abs=0.15)


def test_code_errors_are_correlated_in_time_and_worst_near_the_horizon():
    observations, truth = Simulation(stations=1, hours=6, systems="G").observe("S001")
    error_tecu = TECU_PER_M * (observations.values["C2W"] - observations.values["C1C"]) - truth.stec_tecu
    bias_tecu = np.bincount(truth.sat, error_tecu) / np.maximum(np.bincount(truth.sat), 1)
    error_tecu -= bias_tecu[truth.sat]
    assert np.std(bias_tecu[np.unique(truth.sat)]) > 4
    assert np.std(error_tecu[truth.elevation_deg < 15]) > 2 * np.std(error_tecu[truth.elevation_deg > 50])
    assert np.var(steps(error_tecu, truth.sat)) < 1.5 * np.var(error_tecu)  # white noise would give 2


@pytest.mark.parametrize("scenario", ["quiet", "storm", "equatorial"])
def test_the_integral_matches_a_dense_sum_along_the_ray(scenario):
    simulation = Simulation(stations=1, scenario=scenario)
    origin_km = simulation.positions_ecef_m[0] / 1000
    east, north, up = local_axes(*to_geodetic(1000 * origin_km)[:2])
    path_km = np.arange(0.5, 25_000)
    for hour, toward in ((0, up), (5, 0.17 * up + 0.98 * north), (11, 0.3 * up - 0.95 * east)):
        toward, time_s = toward / np.linalg.norm(toward), np.array([simulation.start_s + 3600.0 * hour])
        points_km = origin_km + np.outer(path_km, toward)
        radius_km = np.linalg.norm(points_km, axis=1)
        unit = (points_km.T / radius_km)[..., None].astype(np.float32)
        dense_tecu = simulation.ionosphere.density_tecu_km(time_s, unit, radius_km - EARTH_RADIUS_KM).sum()
        ends_m = 1000 * origin_km, 1000 * points_km[-1:]
        assert simulation.ionosphere.slant_tecu(time_s, *ends_m) == pytest.approx(dense_tecu, rel=0.004)


@pytest.mark.parametrize(
    ("scenario", "night_tecu", "day_tecu"), [("quiet", 4, 20), ("storm", 4, 50), ("equatorial", 14, 100)]
)
def test_vertical_tec_has_a_plausible_size(scenario, night_tecu, day_tecu):
    simulation = Simulation(stations=1, scenario=scenario)
    times_s, place_m = simulation.start_s + np.arange(0, 86_400.0, 600), simulation.positions_ecef_m[0]
    vtec_tecu = simulation.ionosphere.slant_tecu(times_s, place_m, np.tile(4 * place_m, (len(times_s), 1)))
    assert night_tecu < vtec_tecu.min() < 2.2 * night_tecu
    assert day_tecu < vtec_tecu.max() < 1.5 * day_tecu


def test_cutting_the_run_into_pieces_changes_nothing():
    whole, _ = ASIA.observe("S001")
    station = ASIA.station("S001")
    first, *rest = (station.observe(epochs_s)[0] for epochs_s in np.array_split(next(ASIA.days_s()), 7))
    pieces = first.joined(*rest)
    for name, values in whole.values.items():
        np.testing.assert_allclose(pieces.values[name], values, atol=0.0011, rtol=0)


@pytest.mark.parametrize("centre_deg", [(-17, 180), (89.9, 0), (-78, 167)])
def test_networks_lie_around_any_centre(centre_deg):
    simulation = Simulation(stations=20, hours=0.1, centre_deg=centre_deg, spread_km=400, systems="G")
    unit = simulation.positions_ecef_m / np.linalg.norm(simulation.positions_ecef_m, axis=1)[:, None]
    assert 330 < distance_km(unit, unit[0]).max() < 405
    assert (simulation.observe("S020")[1].stec_tecu > 1).all()


def test_each_fault_spoils_what_it_says():
    options = {"stations": 1, "hours": 1, "systems": "G"}
    clean, clean_truth = Simulation(**options).observe("S001")
    moved, jumped, slipping = (
        Simulation(**options, faults={"S001": fault}).observe("S001")
        for fault in ("position", "bias-jump", "slips")
    )
    share = (clean.time_s - clean.time_s[0]) / 3600
    assert np.linalg.norm(moved[0].position_ecef_m - clean_truth.position_ecef_m) == pytest.approx(20e3)
    assert jumped[0].values["C2W"] - clean.values["C2W"] == pytest.approx(3 * (share >= 0.5), abs=0.002)
    extra = slipping[1].slipped & ~clean_truth.slipped
    assert extra.sum() > 50
    assert 0.5 <= share[extra].min() < share[extra].max() < 0.75


def test_the_seed_alone_decides_the_files(tmp_path):
    def contents(name, seed):
        paths = ionocast.simulate(tmp_path / name, stations=2, hours=0.1, seed=seed)
        return [path.read_bytes()[500:] for path in paths]

    run("simulate", "-o", tmp_path / "cli", "--stations", 2, "--hours", 0.1, "--seed", 1)
    first = contents("a", 1)
    assert first[0] == (tmp_path / "cli" / "S001.rnx").read_bytes()[500:]
    assert first == contents("b", 1)
    assert all(a != b for a, b in zip(first, contents("c", 2), strict=True))


def test_days_are_separate_files_and_cost_no_more_memory(tmp_path):
    def peak_bytes(hours):
        simulation = Simulation(stations=1, hours=hours, systems="G", interval_s=120)
        assert len(simulation.navigation.kepler)
        tracemalloc.start()
        paths = write_network(simulation, tmp_path / str(hours))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, [path.name for path in paths]

    (short, _), (long, names) = peak_bytes(24), peak_bytes(73)
    assert names == [*(f"S001_day0{day}.rnx" for day in (1, 2, 3, 4)), "nav.rnx", "truth.csv"]
    assert long < 1.5 * short


def test_an_earlier_run_is_not_mixed_in(folder):
    with pytest.raises(IonocastError, match=r"S002\.rnx is from an earlier run"):
        ionocast.simulate(folder, stations=1, hours=1)


def test_a_real_file_is_never_overwritten(tmp_path):
    options = {"stations": 1, "hours": 0.1, "systems": "G"}
    assert ionocast.simulate(tmp_path, **options) == ionocast.simulate(tmp_path, **options, seed=1)
    (tmp_path / "nav.rnx").write_text("the user's own")
    with pytest.raises(IonocastError, match=r"nav\.rnx is not simulated"):
        ionocast.simulate(tmp_path, **options)
    with pytest.raises(IonocastError, match="is a file; give a folder"):
        ionocast.simulate(tmp_path / "nav.rnx", **options)
    assert (tmp_path / "nav.rnx").read_text() == "the user's own"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stations": 0}, "`stations=0` is out of range"),
        ({"hours": float("nan")}, "`hours=nan` is out of range"),
        ({"seed": -1}, "give 0 or more"),
        ({"scenario": "calm"}, "quiet, storm, equatorial"),
        ({"systems": "GX"}, "letters of GRECJ"),
        ({"start": "noon"}, "not a time"),
        ({"start": "1999-01-01"}, "2007 to 2098"),
        ({"centre_deg": (91, 0)}, "`centre_deg` is no place"),
        ({"faults": {"S009": "slips"}}, "S001 to S008"),
        ({"systems": "J", "hours": 0.1, "centre_deg": (0, -40)}, "S001 sees no satellite"),
    ],
)
def test_bad_options_say_what_to_give(tmp_path, options, words):
    with pytest.raises(IonocastError, match=words):
        ionocast.simulate(tmp_path, **options)


def test_a_centre_that_is_no_place(tmp_path):
    assert "--centre is no place" in refusal("simulate", "-o", tmp_path, "--centre", "Delft")
