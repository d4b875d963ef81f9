"""`locate` on ports, and the whole path from a caster to NMEA."""

import math
import os
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from itertools import starmap

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.message import scan
from formats.rtcm.writing import encode_station
from generator.geometry import to_ecef_m
from ionocast.locating import Track
from ionocast.locating.writing import as_csv
from tests.air import spoiled
from tests.links import Caster, Command, Port, last_stamp_s, stations_toml
from tests.support import need_module
from tests.ubx import encode_receiver, measurement, rawx


@pytest.fixture(scope="module")
def epochs(scene):
    user = scene.user.rows(scene.user.time_s < scene.start_s + 150)
    return [frames for _, frames in encode_receiver(user, scene.day.navigation)]


@pytest.fixture
def recorded(scene, epochs, tmp_path):
    (tmp_path / "rover.ubx").write_bytes(b"".join(epochs))
    (tmp_path / "stream.bin").write_bytes(scene.stream)
    return tmp_path / "rover.ubx", tmp_path / "stream.bin"


def same_cell(one, other):
    """Rounding may turn a number's last decimal."""
    decimals = len(one.partition(".")[2])
    return one == other or (decimals > 0 and abs(float(one) - float(other)) < 1.5 * 10**-decimals)


def test_a_rehearsal_writes_what_the_files_give_and_goes_on_in_the_same_file(recorded, tmp_path):
    ionocast.locate(*recorded, tmp_path / "files.csv")
    header, *rows = (tmp_path / "files.csv").read_text().splitlines()
    for _ in range(2):
        *_, status = ionocast.locate_live(*recorded, output=tmp_path / "live.csv")
    lines = (tmp_path / "live.csv").read_text().splitlines()
    for line, expected in zip(lines, [header, *rows, *rows], strict=True):
        assert all(starmap(same_cell, zip(line.split(","), expected.split(","), strict=True))), line
    assert " ranges " in str(status) and not status.problem and 0 < status.age_s < 300


def test_an_epoch_an_hour_late_does_not_use_up_the_stream(scene, epochs, recorded):
    def statuses():
        return [name for status in ionocast.locate_live(*recorded) for name in status.track.status]

    sound = statuses()
    recorded[0].write_bytes(
        b"".join([*epochs[:5], rawx(scene.start_s + 3605, [measurement(5)]), *epochs[5:]])
    )
    assert statuses() == sound and sound[-1] == "ranges"


def test_a_track_of_an_earlier_release_goes_on_with_its_own_columns(recorded, tmp_path):
    header = as_csv(Track.unfixed()).partition(",carrier")[0]
    (tmp_path / "old.csv").write_text(header + "\n")
    list(ionocast.locate_live(*recorded, output=tmp_path / "old.csv"))
    assert [line.count(",") for line in (tmp_path / "old.csv").read_text().splitlines()] == 151 * [16]


def test_a_full_disk_leaves_whole_rows_and_does_not_stop_the_nmea(recorded, tmp_path):
    resource = need_module("resource")
    command = [sys.executable, "-m", "ionocast", "locate", "--module", recorded[0], "-o", tmp_path / "t.csv"]
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (5000, 5000))
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        preexec_fn=limit,
        check=False,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert done.returncode == 1 and f"error: {tmp_path / 't.csv'} is incomplete" in done.stderr
    assert done.stdout.count("GGA,") == 150
    text = (tmp_path / "t.csv").read_text()
    assert 4500 < len(text) <= 5000 and text.endswith("\n")


def test_the_status_says_why_a_fix_fell_back(recorded):
    *_, status = ionocast.locate_live(*recorded, sender=9)
    assert status.problem == "frames are skipped as other_sender"


def test_no_other_file_is_added_to(recorded, tmp_path):
    (tmp_path / "notes.csv").write_text("mine\n")
    for output, cause in ((recorded[0], "one of the inputs"), (tmp_path / "notes.csv", "is no track")):
        with pytest.raises(IonocastError, match=cause):
            list(ionocast.locate_live(*recorded, output=output))
    with pytest.raises(IonocastError, match="no epoch"):
        list(ionocast.locate_live(recorded[1]))


def test_from_a_caster_over_a_lossy_link_to_nmea(scene, epochs, tmp_path):
    parse = need_module("pynmeagps").NMEAReader.parse
    mounts = {each.station: list(encode_station(each, scene.day.navigation)) for each in scene.stations}
    with ExitStack() as stack:
        caster = stack.enter_context(Caster(mounts, now_s=0))
        near, far, module, out = (stack.enter_context(Port(tmp_path / name)) for name in "abcd")
        (tmp_path / "network.toml").write_text(stations_toml(caster))
        user = stack.enter_context(Command("locate", module.path, "--stream", far.path, "--to", out.path))
        sender = stack.enter_context(
            Command("broadcast", tmp_path / "network.toml", "--to", near.path, "--speed", "inf")
        )
        # Opening a port empties it, so the first epoch is sent until it is answered.
        user.until(lambda: out.received or module.write(epochs[0]))
        sender.until(lambda: len(caster.clients) == len(mounts))
        caster.advance(math.inf)
        sender.until(lambda: last_stamp_s(near.received) > scene.start_s + 150)
        sender.stop()
        far.write(
            b"".join(piece for _, piece in spoiled(scan(bytes(near.received)), np.random.default_rng(0)))
        )
        for count, frames in enumerate(epochs[1:], 2):
            module.write(frames)
            if count % 10 == 0:
                user.until(lambda wanted=count: out.received.count(b"GST") >= wanted)
        user.stop()
    fixes = [parse(bytes(line)) for line in out.received.splitlines(keepends=True) if b"GGA" in line][-60:]
    assert {fix.quality for fix in fixes} <= {4, 5} and fixes
    places_m = [to_ecef_m(fix.lat, fix.lon, fix.alt + fix.sep) for fix in fixes]
    assert np.linalg.norm(places_m - scene.true_m, axis=1).max() < 1
