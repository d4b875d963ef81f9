"""The simulated cheap module, and satellites that fail."""

import subprocess

import numpy as np
import pytest

import ionocast
from formats.arrays import rms
from formats.errors import IonocastError
from formats.gnss.satellites import satellite_name
from formats.nmea import NmeaReader
from formats.raw.log import read_log
from generator.geometry import to_ecef_m
from ionocast.simulation.network import Simulation
from ionocast.simulation.rover_files import planned_rover
from tests import rtklib
from tests.support import need_tool

OPTIONS = {"stations": 1, "hours": 0.05, "centre_deg": (30, 125), "truth": False}
L1_M = 0.190293673


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("drive")
    ionocast.simulate(path, **OPTIONS, rover="drive", rover_minutes=2, rtcm=True)
    return path / "rover"


def true_m(folder):
    return np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))


def test_every_log_gives_the_true_track(folder):
    assert 10 < np.linalg.norm(np.diff(true_m(folder), axis=0), axis=1).max() < 22
    for inputs in (["rover.ubx"], ["rover.rtcm3"], ["rover.rnx", "../stations/nav.rnx"]):
        track = ionocast.locate([folder / name for name in inputs])
        assert rms(np.linalg.norm(track.position_ecef_m - true_m(folder), axis=1)[1:]) < 4
    reports = NmeaReader().feed((folder / "rover.nmea").read_bytes())
    assert rms(np.linalg.norm([to_ecef_m(*each.place) for each in reports] - true_m(folder), axis=1)) < 5
    assert len(reports[-1].sky) > 30


@pytest.mark.parametrize("system", "GREC")
def test_rtklib_decodes_the_ubx_and_follows_the_drive(folder, tmp_path, system):
    subprocess.run(
        [need_tool("convbin"), folder / "rover.ubx", "-v", "3.03", "-d", tmp_path],
        capture_output=True,
        check=True,
    )
    rows = rtklib.fixes(tmp_path / "rover.obs", tmp_path / "rover.nav", systems=system)
    assert len(rows) > 100 and np.median(np.linalg.norm(rows[-50:, 1:4] - true_m(folder)[-50:], axis=1)) < 15


def test_the_clock_jumps_in_rtcm_s_ranges_and_in_ubx_s_time_tags(folder):
    ubx, rtcm = (
        read_log((folder / name).read_bytes(), name).observations for name in ("rover.ubx", "rover.rtcm3")
    )
    own = ubx.sat == np.bincount(ubx.sat[ubx.sat < 64]).argmax()
    assert sorted(np.abs(np.round(1000 * np.diff(ubx.time_s[own])) - 1000))[-2:] == [0, 1]
    assert np.abs(np.diff(ubx.values["C1C"][own])).max() < 1500 and (rtcm.time_s % 1 == 0).all()
    assert np.abs(np.diff(rtcm.values["C1C"][own])).max() == pytest.approx(299_792, abs=1500)
    assert ubx.half_cycle["L1C"].any() and np.array_equal(ubx.half_cycle["L1C"], rtcm.half_cycle["L1C"])


def test_noise_and_slips_are_of_the_real_size_and_worse_in_a_town():
    day = Simulation(stations=1, hours=0.25, systems="G")
    seen, town = (planned_rover(day, "stand", sky=sky).observations for sky in ("open", "town"))
    order = np.argsort(seen.sat, kind="stable")
    step_m = np.diff((seen.values["C1C"] - L1_M * seen.values["L1C"])[order])
    strength, steady = seen.values["S1C"][order][1:], ~seen.lock_lost["L1C"][order][1:]
    steady &= np.diff(seen.sat[order]) == 0
    # Real u-blox modules give 0.20 to 0.29 m, and 1.7 to 3.3 m.
    assert 0.15 < rms(step_m[steady & (strength >= 40) & np.isfinite(step_m)]) < 0.45
    assert 1.2 < rms(step_m[steady & (strength >= 30) & (strength < 35) & np.isfinite(step_m)]) < 4
    assert 0.0005 < seen.lock_lost["L1C"].mean() < 0.01 < 0.03 < town.lock_lost["L1C"].mean()
    assert seen.half_cycle["L1C"].mean() < 0.05 and town.values["S1C"].mean() < seen.values["S1C"].mean() - 1


def test_a_given_track_is_followed_where_it_lies(folder, tmp_path):
    ionocast.simulate(tmp_path, stations=1, hours=0.05, systems="G", rover=folder / "truth.csv", rover_hz=2)
    np.testing.assert_allclose(true_m(tmp_path / "rover")[::2], true_m(folder), atol=1e-3)
    base_m = ionocast.gather(tmp_path / "stations/S001.rnx").observations("S001").position_ecef_m
    assert np.linalg.norm(base_m - true_m(folder)[0]) == pytest.approx(3000, rel=0.03)


@pytest.mark.parametrize(
    ("kind", "before_m", "last_m"),
    [("clock-jump", 0, 30), ("clock-drift", 0, 27), ("ephemeris", 30, 30), ("unhealthy", 0, 21)],
)
def test_a_faulty_satellite_is_wrong_by_what_the_manual_says(kind, before_m, last_m):
    options = {"stations": 1, "hours": 1 / 6, "systems": "G"}
    sat = int(np.bincount(Simulation(**options).observe("S001")[1].sat).argmax())
    left_m = []
    for day in (Simulation(**options), Simulation(**options, faults={satellite_name(sat): kind})):
        truth = day.observe("S001")[1]
        time_s, broadcast = truth.time_s[truth.sat == sat], day.orbits.broadcast
        record = broadcast.on_air(np.full(len(time_s), sat), time_s)
        left_m.append(truth.range_m[truth.sat == sat] + 299_792_458 * broadcast.clock_s(record, time_s))
    assert np.abs(left_m[1] - left_m[0])[[9, -1]] == pytest.approx([before_m, last_m], abs=0.2)
    records = day.navigation.kepler
    assert records["health"][records["sat"] == sat].any() == (kind == "unhealthy")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rover": "run"}, "no file, nor one of stand, walk, drive"),
        ({"rover": "walk", "rover_sky": "forest"}, "open or town"),
        ({"rover": "walk", "rover_minutes": 9}, "give 0.5 to 3"),
        ({"rover_sky": "town"}, "need a rover"),
        ({"faults": {"G05": "slips"}}, "clock-jump"),
        ({"faults": {"G40": "clock-jump"}}, "G40, which is not simulated"),
    ],
)
def test_bad_options_say_what_to_give(tmp_path, options, words):
    with pytest.raises(IonocastError, match=words):
        ionocast.simulate(tmp_path, **OPTIONS | options)


def test_a_real_log_is_never_overwritten(tmp_path):
    (tmp_path / "rover").mkdir()
    (tmp_path / "rover/rover.ubx").write_bytes(b"mine")
    with pytest.raises(IonocastError, match=r"rover\.ubx is not simulated"):
        ionocast.simulate(tmp_path, **OPTIONS, rover="walk")
