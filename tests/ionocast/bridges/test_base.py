import io
from dataclasses import replace

import numpy as np
import pytest

import ionocast
from formats.gnss.constants import L1_HZ, L1_M_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import GPS, system_of
from formats.nmea import Place
from formats.rinex.observations import read_observations
from generator.geometry import to_ecef_m, to_geodetic
from generator.range_model import on_arrival_m, sent_states
from tests import rtklib
from tests.bridging import PLACE, gpsdecode, python_bridge
from tests.messages import regional, satellites, stream_of, with_revisions
from tests.support import need_module


def exported(scene, navigation, format, folder=None, stream=None, **options):
    output = folder and folder / f"base.{format}"
    content = ionocast.export(
        stream or scene.stream, output, format=format, at=PLACE, navigation=navigation, **options
    )
    return output or content


def read_rtcm(content):
    return [message for _, message in need_module("pyrtcm").RTCMReader(io.BytesIO(content))]


@pytest.fixture(scope="module")
def base(scene, navigation, tmp_path_factory):
    return exported(scene, navigation, "base", tmp_path_factory.mktemp("base"))


@pytest.mark.parametrize("systems", "GREC")
def test_rtklib_places_a_base_whose_stream_corrects_nothing(scene, navigation, tmp_path, systems):
    """It takes out only a troposphere, so this checks each system's orbits, clocks and delays."""
    stream = stream_of((scene.start_s, regional(scene.start_s, tecu=0, valid_s=240)))
    path = exported(scene, navigation, "base", tmp_path, stream)
    fixes = rtklib.fixes(path, navigation, ionosphere="off", systems=systems)
    assert len(fixes) == 8
    assert rtklib.error_m(fixes, to_ecef_m(*PLACE)) < 0.6  # the two tropospheres differ at low elevation


def test_the_base_and_the_dgps_corrections_hold_the_same_errors(scene, navigation, base):
    measured = read_observations(base)
    now = measured.rows((measured.time_s == scene.start_s + 60) & (system_of(measured.sat) == GPS))
    rows = gpsdecode(exported(scene, navigation, "rtcm2"))[1]["satellites"]
    assert [row["ident"] for row in rows] == now.sat.tolist()

    record = scene.orbits.broadcast.named(now.sat, now.time_s, np.array([row["iod"] for row in rows]))
    corrected_m = now.values["C1C"] + [row["prc"] for row in rows]
    sent = sent_states(scene.orbits.broadcast, record, now.time_s, now.values["C1C"])
    base_m = to_ecef_m(*PLACE)
    distance_m = np.linalg.norm(on_arrival_m(sent.position_m, base_m) - base_m, axis=1)
    assert corrected_m + LIGHT_M_S * sent.clock_s == pytest.approx(distance_m, abs=0.012)


def test_convbin_reads_the_rtcm_as_the_rinex(scene, navigation, base, tmp_path):
    again = rtklib.converted(exported(scene, navigation, "rtcm3", tmp_path), scene.start_s)
    ours, theirs = read_observations(base), read_observations(again)
    assert theirs.position_ecef_m == pytest.approx(to_ecef_m(*PLACE), abs=1e-4)
    assert (theirs.time_s.tolist(), theirs.sat.tolist()) == (ours.time_s.tolist(), ours.sat.tolist())
    for name in ("C1C", "L1C", "C2I", "L2I"):
        expected = np.where(ours.lock_lost.get(name, False), np.nan, ours.values[name])
        assert theirs.values[name] == pytest.approx(expected, abs=0.003, nan_ok=True)


def test_a_marked_satellite_is_left_out_and_the_base_ends_with_the_ranges(scene, base):
    measured = read_observations(base)
    assert measured.time_s[measured.sat == scene.marked].max() == scene.start_s + 420
    assert np.unique(measured.time_s - scene.start_s).tolist() == list(range(30, 781, 30))


def test_the_former_ephemeris_serves_until_the_new_one_is_at_hand(scene):
    navigation = scene.orbits.navigation
    old = navigation.between(0, scene.start_s + 1000)
    sentences = b"".join(map(scene.sentences, (390, 510, 540)))
    gps_only = replace(old, kepler=old.kepler[system_of(old.kepler["sat"]) == GPS], glonass=old.glonass[:0])
    epochs = python_bridge(scene.stream, sentences, "rtcm3", gps_only)
    assert [epoch.status for epoch in epochs] == ["ranges", "ranges", "no_orbit"]


def test_phase_ignores_revisions_and_starts_anew_with_the_streams_arc(scene, navigation, tmp_path):
    """The sender raises every level by 4 TECU at 120 s and calls that a revision; at 240 s new arcs begin."""
    start_s, sats = scene.start_s, [sat for sat in scene.sky(scene.start_s) if system_of(sat) == GPS]

    def levels(tecu, revision_tecu, **options):
        body = satellites(dict.fromkeys(sats, tecu), start_s, valid_s=300)
        return with_revisions(body, dict.fromkeys(sats, revision_tecu), **options)

    stamped = (0, regional(start_s, tecu=0, valid_s=300)), (0, levels(5, 0)), (120, levels(9, 4))
    stamped += ((240, levels(9, 0, pass_number=1)),)
    stream = stream_of(*((start_s + after_s, body) for after_s, body in stamped))
    measured = read_observations(exported(scene, navigation, "base", tmp_path, stream))
    one = measured.rows(measured.sat == scene.marked)
    apart_tecu = (one.values["C1C"] - one.values["L1C"] * LIGHT_M_S / L1_HZ) / (2 * L1_M_PER_TECU)
    assert apart_tecu == pytest.approx([5] * 8 + [9, 0], abs=0.01)  # at the end only the regional 0 is left
    assert np.flatnonzero(one.lock_lost["L1C"]).tolist() == [0, 8, 9]


def test_every_phase_is_marked_as_ambiguous_by_half_a_cycle(scene, navigation, base):
    position, gps, *_ = read_rtcm(exported(scene, navigation, "rtcm3", interval_s=600))
    assert (position.identity, position.DF141, gps.identity) == ("1005", 1, "1077")
    assert {getattr(gps, f"DF420_{cell + 1:02d}") for cell in range(gps.NCell)} == {1}
    records = base.read_text().partition("END OF HEADER\n")[2].splitlines()
    assert {line[33] for line in records if line[0] != ">"} == {"2", "3"}


def test_the_base_follows_its_user_in_steps_with_a_new_number_and_new_phases(scene):
    places = [Place(52.1, 4.8 + 0.02 * step, 40) for step in range(5)] + [Place(52.1, 4.88, 300)]
    sentences = b"".join(scene.sentences(60 + step, place) for step, place in enumerate(places))
    epochs = python_bridge(scene.stream, sentences, "rtcm3", scene.orbits.navigation)
    messages = read_rtcm(b"".join(epoch.content for epoch in epochs))
    positions = [m for m in messages if m.identity == "1005"]
    for position, place in zip(positions, (places[0], places[3], places[5]), strict=True):
        assert to_geodetic([position.DF025, position.DF026, position.DF027]) == pytest.approx(place, abs=1e-3)
    gps = [m for m in messages if m.identity == "1077"]
    assert [m.DF003 for m in positions] == [0, 1, 2]
    assert [(m.DF003, m.DF407_01 > 0) for m in gps] == [(0, 0), (0, 1), (0, 1), (1, 0), (1, 1), (2, 0)]


def test_live_epochs_are_the_exported_ones(scene, navigation):
    sentences = b"".join(map(scene.sentences, range(30, 900, 30)))
    for format in ("rtcm2", "rtcm3"):
        epochs = python_bridge(scene.stream, sentences, format, ionocast.gather(navigation).navigation, 30)
        assert b"".join(epoch.content for epoch in epochs) == exported(scene, navigation, format)
