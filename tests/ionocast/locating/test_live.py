"""`locate` on ports, and the whole path from a caster to NMEA."""

import math
from contextlib import ExitStack
from itertools import starmap

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.message import scan
from formats.rtcm.writing import encode_station
from generator.geometry import to_ecef_m
from tests.air import spoiled
from tests.links import Caster, Command, Port, last_stamp_s, stations_toml
from tests.support import need_module
from tests.ubx import encode_receiver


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
    assert " ranges | " in str(status) and not status.problem and 0 < status.age_s < 300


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
    assert {fix.quality for fix in fixes} == {2}
    places_m = [to_ecef_m(fix.lat, fix.lon, fix.alt + fix.sep) for fix in fixes]
    assert np.linalg.norm(places_m - scene.true_m, axis=1).max() < 1
