"""What carrier corrections need of simulated stations, and what the stations send as RTCM."""

import io

import numpy as np
import pytest

import ionocast
from formats.arrays import rms
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.ephemerides import Navigation
from formats.gnss.time import WEEK_S
from formats.raw.log import read_log
from formats.rtcm.writing import encode_station
from ionocast.simulation.network import Simulation
from tests.support import need_module


def test_double_differences_are_whole_cycles_and_single_ones_are_not():
    day = Simulation(stations=2, hours=0.1, systems="GE", spread_km=0.5)
    left = []
    for observations, truth in map(day.observe, day.names):
        cycles = observations.values["L1C"] - truth.range_m * 1575.42e6 / LIGHT_M_S
        left.append(dict(zip(zip(truth.time_s, truth.sat, strict=True), cycles, strict=True)))
    common = sorted(left[0].keys() & left[1].keys())
    turns = np.exp(2j * np.pi * np.array([left[0][key] - left[1][key] for key in common]))
    gps = np.array([sat < 64 for _, sat in common])
    assert min(abs(turns[gps].mean()), abs(turns[~gps].mean())) > 0.95
    assert abs(turns[gps].mean() - turns[~gps].mean()) > 0.1


def test_gps_clocks_carried_on_for_30_s_are_as_far_off_as_real_ones():
    day = Simulation(hours=3, systems="G")
    time_s, index = np.meshgrid(day.start_s + np.arange(0, 10_800.0, 30), np.arange(30), indexing="ij")
    clock_m = day.sky.states(time_s[:, 0], 0)[0][..., 3]
    clock_m += day.sky.clock_noise_m(time_s.ravel(), index.ravel()).reshape(clock_m.shape)
    error_m = clock_m[5:] - clock_m[4:-1] - (clock_m[4:-1] - clock_m[:-5]) / 4
    assert 0.007 < np.median(np.abs(error_m)) < 0.011 and rms(error_m) == pytest.approx(0.027, rel=0.15)
    assert error_m.std(axis=0).max() > 5 * error_m.std(axis=0).min()


def test_rtcm_has_every_system_s_ephemerides_to_the_bit_and_doppler(tmp_path):
    paths = ionocast.simulate(tmp_path, stations=1, hours=0.02, centre_deg=(30, 125), truth=False)
    (log,) = ionocast.write_rtcm(paths, tmp_path / "logs")
    sent, files = read_log(log.read_bytes(), "log", kinds="CLD"), ionocast.gather(paths)
    assert set(sent.navigation.sat) == set(files.navigation.sat)
    for name in ("D1C", "D2I"):
        stated_hz = files.observations("S001", kinds="CLD").values[name]
        np.testing.assert_allclose(sent.observations.values[name], stated_hz, atol=0.001)
    known = {(record["sat"], record["toc_s"]): record for record in files.navigation.kepler}
    for record in sent.navigation.kepler:
        same = known[record["sat"], record["toc_s"]]
        assert (
            abs(record["clock_s"] - same["clock_s"]) < 1e-14
            and abs(record["m0_rad"] - same["m0_rad"]) < 1e-11
        )


def test_sunday_s_ephemeris_is_sent_with_saturday_s_week():
    reader = need_module("pyrtcm").RTCMReader
    day = Simulation(stations=1, hours=0.01, systems="G", start="2024-03-23T22:30")
    (_, frames), *_ = encode_station(day.observe("S001")[0], day.navigation)
    messages = [message for _, message in reader(io.BytesIO(frames)) if message.identity == "1019"]
    assert {message.DF076 for message in messages if message.DF093 == 0} == {day.start_s // WEEK_S % 1024}


def test_an_ephemeris_that_fits_no_message_is_noted(caplog):
    day = Simulation(stations=1, hours=0.01, systems="G")
    kepler = day.navigation.kepler.copy()
    kepler["crs_m"][0] = 1e6
    list(encode_station(day.observe("S001")[0], Navigation(kepler=kepler)))
    assert "left out: 1, such as G01" in caplog.text
