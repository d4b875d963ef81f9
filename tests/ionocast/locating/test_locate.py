"""`locate` from files: its outputs, its messages, and real receivers."""

import csv
import json
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.gnss.time import iso_time
from formats.nmea import Fix, NmeaReader
from formats.nmea.writing import gga
from formats.raw import survey
from formats.rinex.writing import navigation_file, observation_epochs, observation_header
from formats.rtcm.writing import encode_station
from generator.geometry import look_angles, to_geodetic
from ionocast.inputs import logs
from tests import rovers
from tests.messages import KEY
from tests.support import need_tool, run
from tests.ubx import encode_receiver


@pytest.fixture(scope="module")
def log(scene, tmp_path_factory):
    """Two minutes of UBX with its own ephemerides. For ten seconds it has three satellites."""
    user = scene.user
    hidden = (user.time_s // 10 == scene.start_s // 10 + 6) & (user.sat > np.unique(user.sat)[2])
    epochs = encode_receiver(user.rows(~hidden & (user.time_s < scene.start_s + 120)), scene.day.navigation)
    path = tmp_path_factory.mktemp("log") / "rover.ubx"
    path.write_bytes(b"".join(frames for _, frames in epochs))
    path.with_name("stream.bin").write_bytes(scene.stream)
    return path


def test_the_command_prints_a_row_for_every_epoch(scene, log):
    rows = list(
        csv.DictReader(run("locate", log, "--stream", log.with_name("stream.bin")).stdout.splitlines())
    )
    assert ",".join(rows[0]).startswith("time,x_m,y_m,z_m,lat_deg,lon_deg,height_m,sigma_m,satellites,status")
    assert [row["time"] for row in rows] == [iso_time(scene.start_s + second) for second in range(120)]
    assert set(rows[65].values()) == {rows[65]["time"], "no_fix", ""} and rows[-1]["status"] == "ranges"
    assert np.linalg.norm([float(rows[-1][f"{axis}_m"]) for axis in "xyz"] - scene.true_m) < 1.5


def test_gpx_has_a_segment_on_each_side_of_a_gap(scene, log, tmp_path):
    track = ionocast.locate(log, scene.stream, tmp_path / "track.GPX")
    segments = ElementTree.parse(tmp_path / "track.GPX").findall(".//{*}trkseg")
    assert [len(segment) for segment in segments] == [track.fixed[:60].sum(), 50]
    assert float(segments[1][-1].get("lat")) == pytest.approx(track.lat_deg[-1], abs=1e-9)
    assert segments[1][-1].findtext("{*}time") == iso_time(track.time_s[-1] - 18) + "Z"
    assert segments[1][-1].findtext("{*}fix") == "dgps"


def test_gpsd_reads_the_nmea(scene, log, tmp_path):
    track = ionocast.locate(log, scene.stream, tmp_path / "track.nmea", carrier=False)
    content = (tmp_path / "track.nmea").read_bytes()
    lines = subprocess.run([need_tool("gpsdecode")], input=content, capture_output=True, check=True).stdout
    last = [report for report in map(json.loads, lines.splitlines()) if report["class"] == "TPV"][-1]
    assert (last["mode"], last["status"]) == (3, 2)
    assert last["time"] == iso_time(track.time_s[-1] - 18) + ".000Z"
    assert (last["lat"], last["lon"]) == pytest.approx((track.lat_deg[-1], track.lon_deg[-1]), abs=1e-7)
    assert last["altHAE"] == pytest.approx(track.height_m[-1], abs=0.002)


def test_kml_has_a_line_on_each_side_of_a_gap_and_heights_above_the_sea(scene, log, tmp_path):
    track = ionocast.locate(log, scene.stream, tmp_path / "track.kml", geoid_m=47.5)
    lines = [
        each.text.split() for each in ElementTree.parse(tmp_path / "track.kml").findall(".//{*}coordinates")
    ]
    assert list(map(len, lines)) == [track.fixed[:60].sum(), 50]
    last = track.lon_deg[-1], track.lat_deg[-1], track.height_m[-1] - 47.5
    assert list(map(float, lines[1][-1].split(","))) == pytest.approx(last, rel=1e-5)


def test_rtklib_reads_the_pos_file(scene, log, tmp_path):
    track = ionocast.locate(log, scene.stream, tmp_path / "track.pos")
    subprocess.run([need_tool("pos2kml"), "-gpx", "-tg", "-a", tmp_path / "track.pos"], check=True)
    points = ElementTree.parse(tmp_path / "track.gpx").findall(".//{*}wpt")
    assert len(points) == track.fixed.sum()
    assert float(points[-1].get("lon")) == pytest.approx(track.lon_deg[-1], abs=2e-9)
    assert points[-1].findtext("{*}time").startswith(iso_time(track.time_s[-1]))
    sigmas_m = (tmp_path / "track.pos").read_text().split()[-8:-5]
    assert list(map(float, sigmas_m)) == pytest.approx(track.sigma_enu_m[-1, [1, 0, 2]], abs=1e-4)


@pytest.mark.parametrize("live", [False, True])
def test_gpsd_gets_the_sky_and_the_geoid_of_the_modules_own_gga(scene, log, tmp_path, live):
    own, out = tmp_path / "rover.ubx", tmp_path / "track.nmea"
    own.write_bytes(
        gga(Fix(time_s=scene.start_s, lat_deg=50, lon_deg=8, height_m=99, geoid_m=47.6)) + log.read_bytes()
    )
    if live:
        *_, track = (status.track for status in ionocast.locate_live(own, to=f"file:{out}"))
    else:
        track = ionocast.locate(own, None, out)
    lines = subprocess.run([need_tool("gpsdecode")], input=out.read_bytes(), capture_output=True, check=True)
    last = {
        report["class"]: report for report in map(json.loads, lines.stdout.splitlines()) if len(report) > 9
    }
    assert last["TPV"]["altMSL"] == pytest.approx(track.height_m[-1] - 47.6, abs=0.002)
    *_, report = NmeaReader().feed(out.read_bytes())
    sats = np.flatnonzero(track.used[-1])
    look = look_angles(scene.true_m, scene.orbits.position_m(sats, track.time_s[-1]))
    assert [report.sky[sat].elevation_deg for sat in sats] == pytest.approx(look.elevation_deg, abs=0.6)


@pytest.mark.parametrize("format", ["csv", "gpx", "nmea"])
def test_a_log_in_many_pieces_gives_the_same_track(scene, log, tmp_path, monkeypatch, format):
    ionocast.locate(log, scene.stream, tmp_path / "whole", format=format)
    monkeypatch.setattr(survey, "PIECE_BYTES", 5000)
    monkeypatch.setattr(logs, "KEPT_BYTES", 0)
    assert len(list(ionocast.gather(log).chunks("rover"))) > 5
    ionocast.locate(log, scene.stream, tmp_path / "pieces", format=format)
    assert (tmp_path / "pieces").read_text() == (tmp_path / "whole").read_text()


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("apart_m", [0, 20_000])
def test_a_bases_measurements_beside_the_rovers_nmea_are_called_so(scene, tmp_path, caplog, live, apart_m):
    lat_deg, lon_deg, height_m = map(float, to_geodetic(scene.true_m))
    own = gga(
        Fix(time_s=scene.start_s, lat_deg=lat_deg + apart_m / 111_200, lon_deg=lon_deg, height_m=height_m)
    )
    epochs = encode_station(scene.user.rows(scene.user.time_s < scene.start_s + 5), scene.day.navigation)
    (path := tmp_path / "rover.log").write_bytes(b"".join(own + frames for _, frames in epochs))
    assert list(ionocast.locate_live(path)) if live else ionocast.locate(path)
    assert caplog.text.count("of a base that sen") == bool(apart_m)


def test_a_stream_that_does_not_serve_is_named_and_not_used(scene, log, caplog):
    assert "ranges" not in ionocast.locate(log, scene.stream, key=KEY).status
    assert "another key" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"systems": "X"}, "names no systems"),
        ({"systems": "R"}, "no pseudorange"),
        ({"format": "shp"}, "no format 'shp'"),
        ({"output": "track.geojson"}, r"\.geojson is not written"),
        ({"geoid_m": 470}, "out of range"),
        ({"station": "ZEGV"}, "no station ZEGV"),
        ({"sender": 256}, "out of range"),
    ],
)
def test_a_wrong_choice_gets_its_cause(scene, log, options, cause):
    with pytest.raises(IonocastError, match=cause):
        ionocast.locate(log, scene.stream, **options)


def test_rinex_that_is_1024_weeks_behind_is_told_from_rinex_of_another_day(scene, tmp_path):
    (tmp_path / "nav.rnx").write_bytes(navigation_file(scene.day.navigation, []))
    user, signals = scene.user.rows(scene.user.time_s < scene.start_s + 5), {0: ["C1C"]}
    for weeks, advice in ((1024, "1,024 weeks behind"), (3, "add a RINEX navigation file")):
        early = replace(user, time_s=user.time_s - weeks * 604_800).rows(user.sat < 64)
        text = observation_header(early, signals, 1, []) + observation_epochs(early, signals)
        (tmp_path / "rover.rnx").write_bytes(text)
        with pytest.raises(IonocastError, match=advice):
            ionocast.locate([tmp_path / "rover.rnx", tmp_path / "nav.rnx"])


def test_a_live_station_is_chosen_by_its_number(log):
    with pytest.raises(IonocastError, match="station number"):
        list(ionocast.locate_live(log, station="ZEGV"))


def test_no_input_is_overwritten_and_a_missing_one_is_named(scene, log, tmp_path):
    stream = log.with_name("stream.bin")
    for output in (log, stream):
        with pytest.raises(IonocastError, match="one of the inputs"):
            ionocast.locate(log, stream, output)
    (tmp_path / "nav.rnx").write_bytes(navigation_file(scene.day.navigation, []))
    with pytest.raises(IonocastError, match="no observations"):
        ionocast.locate(tmp_path / "nav.rnx", stream)


UBLOX_RMS_M = {"point1": 0.04, "point2": 0.19, "point3": 0.05, "point4": 0.05, "chapelle1": 0.016}


def test_real_ublox_recordings_keep_their_published_accuracy_standing_or_moving(data):
    recordings = {each.name: each for each in rovers.recordings(data)}
    for name, published_m in UBLOX_RMS_M.items():
        recording = recordings[name]
        (user, orbits), stream = recording.read(), recording.stream()
        score = recording.score(rovers.track_of(user, orbits, stream))
        assert score.rms_m <= 1.1 * published_m, name
        assert score.fixed > 0.95 and score.within_three_sigma > 0.97, name
    moving = rovers.track_of(rovers.driven(user, orbits, recording.truth_m), orbits, stream)
    driven = recording.score(moving, rovers.drive_m(moving.time_s, recording.truth_m))
    assert driven.rms_m == pytest.approx(score.rms_m, rel=0.1)


def test_a_recording_is_scored_within_its_span_and_where_its_truth_is_known():
    known_s = np.array([0.0, 1, 2, 10, 11, 12])
    recording = rovers.Recording("", None, None, 1, 11, np.outer(known_s, [1, 2, 3]), known_s)
    time_s = np.array([0, 1.5, 2, 5, 10, 11.5, 13])
    assert time_s[recording.scored(time_s)].tolist() == [1.5, 2, 10]
    assert recording.true_m(time_s)[1] == pytest.approx([1.5, 3, 4.5])
