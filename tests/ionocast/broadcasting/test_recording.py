"""A night is recorded, and gone through again."""

import gzip
import logging
import math
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.rtcm.writing import encode_station
from generator.settings import Settings
from ionocast.broadcasting import checkpoints, recorder
from ionocast.broadcasting.recorder import Recorder, RecordPlan, periods
from ionocast.broadcasting.reenacting import reenact
from tests.air import as_logs, from_logs
from tests.ionocast.broadcasting.test_unattended import NETWORK, START_S, Live
from tests.messages import KEY


@pytest.fixture(scope="module")
def mounts():
    return {
        name: list(encode_station(NETWORK.observe(name)[0], NETWORK.navigation)) for name in NETWORK.names[:2]
    }


def test_a_night_of_late_and_broken_stations_gives_the_same_frames_from_any_hour(
    mounts, monkeypatch, tmp_path, caplog
):
    """The hour ends 300 s after the start. One station is up to 50 s late, and is cut off in a frame."""
    delays_s = np.random.default_rng(1).choice([0, 0, 8, 50], len(mounts["S002"]))
    arrivals_s = np.maximum.accumulate([time_s for time_s, _ in mounts["S002"]] + delays_s)
    late = [(time_s, content) for time_s, (_, content) in zip(arrivals_s, mounts["S002"], strict=True)]
    late[13:14] = [(late[13][0], late[13][1][:40]), (late[13][0], b"")]
    live = Live(monkeypatch, {"S001": mounts["S001"], "a/b": late}, settings=Settings(key=KEY))
    monkeypatch.setattr(recorder, "clock_s", lambda: live.now_s)
    live.network.recorder = Recorder(RecordPlan(tmp_path, "hour"))
    live.until(600)

    first, second = periods(tmp_path)
    assert (first.name, second.name) == ("2027-03-20T23", "2027-03-21T00")
    heard = b"".join((period / "stations" / "a%2Fb.log").read_bytes() for period in (first, second))
    assert heard == b"".join(content for time_s, content in late if time_s <= START_S + 600)
    assert (first / "sent.bin").read_bytes() + (later := (second / "sent.bin").read_bytes()) == live.stream
    assert reenact(tmp_path, KEY) == live.stream
    assert reenact(second, KEY) == later != b""
    assert "other frames" not in caplog.text

    (checkpoint,) = second.glob("*.checkpoint")
    assert KEY not in gzip.decompress(checkpoint.read_bytes().partition(b"\n")[2])
    with pytest.raises(IonocastError, match="were signed"):
        reenact(second, None)
    (second / "stations" / "S001.log").write_bytes(b"")
    reenact(second, KEY)
    assert "steps give other frames than were recorded" in caplog.text


def test_the_service_records_goes_on_after_a_restart_and_replays(mounts, tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "ionocast")
    monkeypatch.setattr(recorder, "clock_s", lambda: START_S)
    one, sent = {"S001": mounts["S001"]}, b""
    for until_s in (150, 300):
        sent += from_logs(
            as_logs(one, tmp_path, START_S + until_s), tmp_path, 'record = "rec"\nstate = "state"\n'
        )
    ionocast.broadcast(tmp_path / "rec", to=f"file:{tmp_path / 'again'}", speed=math.inf)
    assert (tmp_path / "again").read_bytes() == sent
    assert "steps give the frames that were recorded" in caplog.text
    assert ionocast.summary(tmp_path / "rec").frames == len(list(ionocast.decode(sent)))
    assert ionocast.gather(tmp_path / "rec" / "2027-03-20" / "stations").stations == ["S001"]


def test_a_recording_that_fails_stops_nothing_and_is_named(mounts, tmp_path):
    logs = as_logs({"S001": mounts["S001"]}, tmp_path, START_S + 150)
    with pytest.raises(IonocastError, match=r"recording is incomplete: .*rec.* has reached the limit"):
        from_logs(logs, tmp_path, record=tmp_path / "rec", record_limit_mb=0.001)
    assert (tmp_path / "sent").read_bytes() == from_logs(logs, tmp_path)


def test_the_oldest_days_go_and_nothing_else(tmp_path, monkeypatch):
    (tmp_path / "2020-01-01").mkdir()
    (tmp_path / "2020-01-01" / "mine").write_bytes(bytes(9000))
    keeper = Recorder(RecordPlan(tmp_path, limit_mb=0.0025))
    for day in range(5):
        monkeypatch.setattr(recorder, "clock_s", lambda day=day: START_S + 86_400 * day)
        keeper.heard("A", [bytes(1000)])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["2020-01-01", "2027-03-23", "2027-03-24"]
    assert keeper.loss is None


@pytest.mark.parametrize("named", [os.getcwd, Path.cwd, periods])
def test_a_checkpoint_names_no_function(tmp_path, named):
    (tmp_path / "x").write_bytes(checkpoints._head() + gzip.compress(pickle.dumps(named)))
    with pytest.raises(IonocastError, match="cannot be used: it names"):
        checkpoints.load(tmp_path / "x", None)
