"""`locate` from files: its outputs, its messages, and real receivers."""

import csv
import json
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.gnss.time import iso_time
from formats.rinex.writing import navigation_file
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


def test_gpsd_reads_the_nmea(scene, log, tmp_path):
    track = ionocast.locate(log, scene.stream, tmp_path / "track.nmea")
    content = (tmp_path / "track.nmea").read_bytes()
    lines = subprocess.run([need_tool("gpsdecode")], input=content, capture_output=True, check=True).stdout
    last = [report for report in map(json.loads, lines.splitlines()) if report["class"] == "TPV"][-1]
    assert (last["mode"], last["status"]) == (3, 2)
    assert last["time"] == iso_time(track.time_s[-1] - 18) + ".000Z"
    assert (last["lat"], last["lon"]) == pytest.approx((track.lat_deg[-1], track.lon_deg[-1]), abs=1e-7)
    assert last["altHAE"] == pytest.approx(track.height_m[-1], abs=0.002)


def test_a_stream_that_does_not_serve_is_named_and_not_used(scene, log, caplog):
    assert "ranges" not in ionocast.locate(log, scene.stream, key=KEY).status
    assert "another key" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"systems": "X"}, "names no systems"),
        ({"systems": "R"}, "no pseudorange"),
        ({"format": "kml"}, "no format 'kml'"),
        ({"station": "ZEGV"}, "no station ZEGV"),
        ({"sender": 256}, "out of range"),
    ],
)
def test_a_wrong_choice_gets_its_cause(scene, log, options, cause):
    with pytest.raises(IonocastError, match=cause):
        ionocast.locate(log, scene.stream, **options)


def test_no_input_is_overwritten_and_a_missing_one_is_named(scene, log, tmp_path):
    stream = log.with_name("stream.bin")
    for output in (log, stream):
        with pytest.raises(IonocastError, match="one of the inputs"):
            ionocast.locate(log, stream, output)
    (tmp_path / "nav.rnx").write_bytes(navigation_file(scene.day.navigation, []))
    with pytest.raises(IonocastError, match="no observations"):
        ionocast.locate(tmp_path / "nav.rnx", stream)


UBLOX_RMS_M = {"point1": 0.23, "point2": 0.68, "point3": 0.66, "point4": 0.70, "chapelle1": 0.21}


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
