"""The virtual base on carrier corrections, made by hand so that every phase is known."""

from dataclasses import replace

import numpy as np
import pytest

from formats.gnss.constants import L1_HZ, L1_M_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import GPS, system_of
from formats.message import scan
from formats.message.frames import ANCHOR_STEP_DEG, Carrier, CarrierBlock, CarrierRow
from formats.nmea import Place
from formats.rinex.observations import read_observations
from generator.geometry import look_angles, to_ecef_m
from generator.range_model import on_arrival_m
from ionocast import delay, range_correction
from tests import rtklib
from tests.bridging import PLACE, python_bridge
from tests.ionocast.bridges.test_base import exported, read_rtcm
from tests.messages import stream_of

WAVELENGTH_M = LIGHT_M_S / L1_HZ


def gps(scene):
    return np.array(
        [sat for sat, look in scene.sky(scene.start_s).items() if system_of(sat) == GPS and look[1] > 12]
    )


def range_m(scene, sats, time_s, aired_s):
    """By the ephemerides that are on the air at ``aired_s``, and their names."""
    broadcast, base_m = scene.orbits.broadcast, to_ecef_m(*PLACE)
    record, distance_m = broadcast.on_air(sats, np.full(len(sats), float(aired_s))), np.zeros(len(sats))
    for _ in range(3):
        sent = broadcast.states(record, time_s - distance_m / LIGHT_M_S)
        distance_m = np.linalg.norm(on_arrival_m(sent.position_m, base_m) - base_m, axis=1)
    return distance_m - LIGHT_M_S * sent.clock_s, broadcast.name[record]


def anchor_of(north_km):
    return Place(
        *(round(deg / ANCHOR_STEP_DEG) * ANCHOR_STEP_DEG for deg in (PLACE[0] + north_km / 111, PLACE[1])),
        PLACE[2],
    )


def with_carrier(scene, north_km=5, gradient_codes=(6,) * 15, slips_s=None):
    """The first ephemerides are the truth. Each phase lies a tenth of its PRN in cycles above their range."""
    sats, stamped = gps(scene), [(found.time_s, found.frame.body) for found in scan(scene.stream)]
    place = [round(deg / ANCHOR_STEP_DEG) for deg in anchor_of(north_km)[:2]]
    for after_s, code in zip(range(0, 450, 30), gradient_codes, strict=True):
        time_s = scene.start_s + after_s
        (true_m, _), (named_m, names) = (
            range_m(scene, sats, time_s, at_s) for at_s in (scene.start_s, time_s)
        )
        counts = np.rint(32 * (sats / 10 + (true_m - named_m) / WAVELENGTH_M)).astype(int)
        rows = [
            CarrierRow(sat, name, 0 if (sat, after_s) == (scene.marked, slips_s) else 120, 2, count, 0)
            for sat, name, count in zip(sats.tolist(), names.tolist(), counts.tolist(), strict=True)
        ]
        stamped.append(
            (time_s, Carrier((CarrierBlock(False, *place, 0, 120, code, 450, False, tuple(rows)),)))
        )
    return stream_of(*sorted(stamped, key=lambda each: each[0]))


def base_of(scene, navigation, folder, stream, **options):
    base = read_observations(exported(scene, navigation, "base", folder, stream, **options))
    return base.rows(base.time_s <= scene.start_s + 420)


@pytest.mark.parametrize("interval_s", [7, 30])
def test_the_phase_is_the_anchors_moved_and_runs_on_through_a_change_of_ephemeris(
    scene, navigation, tmp_path, interval_s
):
    stream = with_carrier(scene, north_km=15)
    base = base_of(scene, navigation, tmp_path, stream, interval_s=interval_s)
    for sat in gps(scene):
        own = base.rows(base.sat == sat)
        satellite_m = scene.orbits.position_m(own.sat, own.time_s)
        here, there = (
            (stream, own.time_s, own.sat, *place, *look_angles(to_ecef_m(*place), satellite_m))
            for place in (PLACE, anchor_of(15))
        )
        true_m = range_m(scene, own.sat, own.time_s, scene.start_s)[0] + range_correction(*here).troposphere_m
        true_m -= L1_M_PER_TECU * (delay(*here).stec_tecu - delay(*there).stec_tecu)
        cycles = own.values["L1C"] - true_m / WAVELENGTH_M - sat / 10
        assert cycles == pytest.approx(4 * round(cycles[0] / 4), abs=0.04)
        assert np.flatnonzero(own.lock_lost["L1C"]).tolist() == [0]
    others = base.rows(~np.isin(base.sat, gps(scene)))
    assert len(others.sat) and np.isnan(others.values["L1C"]).all() and np.isnan(others.values["L2I"]).all()
    assert not any(flags.any() for flags in base.half_cycle.values())


def test_a_slip_restarts_one_lock_time_and_convbin_reads_the_same(scene, navigation, tmp_path):
    stream = with_carrier(scene, slips_s=120)
    content = exported(scene, navigation, "rtcm3", stream=stream)
    epochs = [message for message in read_rtcm(content) if message.identity == "1077"][:8]
    place = 1 + [int(getattr(epochs[0], f"PRN_{n + 1:02d}")) for n in range(epochs[0].NSat)].index(
        scene.marked
    )
    locks = [getattr(epoch, f"DF407_{place:02d}") for epoch in epochs]
    assert (
        locks[3:7] == [*locks[:3], 395] == [0, 346, 378, 395]
    )  # 0, 30, 60 and 90 s, by RTCM's table of DF407
    assert {getattr(epoch, f"DF420_{place:02d}") for epoch in epochs} == {0}

    (tmp_path / "base.rtcm3").write_bytes(content)
    theirs = read_observations(rtklib.converted(tmp_path / "base.rtcm3", scene.start_s))
    theirs, ours = (
        theirs.rows(theirs.time_s <= scene.start_s + 420),
        base_of(scene, navigation, tmp_path, stream),
    )
    assert theirs.values["L1C"] == pytest.approx(ours.values["L1C"], abs=0.003, nan_ok=True)
    for base in (ours, theirs):
        later = base.lock_lost["L1C"] & (base.time_s > scene.start_s + 30)
        assert (base.sat[later].tolist(), base.time_s[later].tolist()) == (
            [scene.marked],
            [scene.start_s + 120],
        )


def test_far_away_or_in_a_storm_the_guard_stays_and_that_is_said(scene, navigation, tmp_path, caplog):
    far = exported(
        scene, navigation, "rtcm3", stream=with_carrier(scene, north_km=60, gradient_codes=[0] * 15)
    )
    assert "too far from the anchor" in caplog.text
    flags = [getattr(m, "DF420_01", 1) for m in read_rtcm(far)]
    assert len(flags) > 100 and set(flags) == {1}

    stream = with_carrier(scene, gradient_codes=[6] * 4 + [15] * 4 + [6] * 7)
    base = base_of(scene, navigation, tmp_path, stream)
    one = base.rows(base.sat == scene.marked)
    assert one.half_cycle["L1C"].tolist() == [False] * 3 + [True] * 4 + [False] * 6
    assert np.flatnonzero(one.lock_lost["L1C"]).tolist() == [0, 3, 7]

    sentences = b"".join(map(scene.sentences, range(30, 900, 30)))
    epochs = python_bridge(stream, sentences, "rtcm3", scene.orbits.navigation, 30)
    assert [epoch.carrier for epoch in epochs[3:9]] == ["real", *["too_far"] * 4, "real"]
    assert [epoch.carrier for epoch in epochs[17:19]] == ["real", ""]  # the last value has run out


def test_without_the_named_ephemeris_there_is_no_real_phase(scene):
    old = scene.orbits.navigation.between(0, scene.start_s + 1000)
    old = replace(old, kepler=old.kepler[system_of(old.kepler["sat"]) == GPS], glonass=old.glonass[:0])
    epochs = python_bridge(with_carrier(scene), b"".join(map(scene.sentences, (270, 390))), "rtcm3", old)
    assert [(epoch.status, epoch.carrier) for epoch in epochs] == [("ranges", "real"), ("ranges", "")]
