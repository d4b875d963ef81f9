"""What an operator sees: last night's summary, and the health of both ends of a link."""

import json
import math
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

import ionocast
from formats.errors import IonocastError
from formats.message import scan
from formats.rtcm.writing import encode_station
from generator.verdict import Verdict
from ionocast.broadcasting import MonitorStatus
from ionocast.broadcasting.jobs import Request
from ionocast.broadcasting.service import Service
from ionocast.broadcasting.status import json_line
from ionocast.cli.following import show, supervised
from tests.bridging import scene
from tests.ionocast.broadcasting.test_unattended import NETWORK, WELL, Live
from tests.messages import T0, regional, stream_of
from tests.support import run

EVENING = datetime(2024, 3, 20, 20, tzinfo=UTC)
SLIPS = Verdict("<B>", "", "data", "slips", 1e9, None, "a burst of slips")


def night():
    """Ten hours: B is silent in the second, the radio out for 30 minutes, the computer for 15; a restart."""
    for step in range(1200):
        minute, count = step / 2, step if step < 630 else step - 629
        monitor = MonitorStatus(position_m=0.9 if 400 <= minute < 420 else 0.1, dstec_tecu=0.5)
        status = replace(
            WELL,
            stations={"A": "", "B": f"silent for {30 * step} s" * (60 <= minute < 120)},
            outputs={"radio": "unplugged" * (180 <= minute < 210)},
            frames=2 * count, dropped=0, air_time_s=0.15 * count, ranged=["G01"] * 9, monitors={"M": monitor},
            verdicts=[SLIPS] * (500 <= minute < 510),
        )  # fmt: skip
        if not 299 < minute < 315:
            written = (EVENING + timedelta(minutes=minute)).isoformat()
            yield json.dumps(json.loads(json_line(status)) | {"written_utc": written}) + "\n"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    (path := tmp_path_factory.mktemp("night") / "status.jsonl").write_text("".join(night()) + '{"time')
    return path


def test_a_night_is_summed_up(log, caplog):
    found = ionocast.summary([log, log])
    assert [((each.start - EVENING).seconds / 60, each.duration_s / 60) for each in found.outages] == [
        (180, 30),
        (300, 15),
    ]
    assert found.outages[0].cause == "radio: unplugged" and "computer was off" in found.outages[1].cause
    assert (found.uptime_percent, found.degraded_percent) == pytest.approx((92.5, 10), abs=0.01)
    assert [(each.duration_s, each.cause) for each in found.troubles] == [(3600, "B: silent for 7170 s")]
    assert [(each.duration_s, each.cause) for each in found.verdicts] == [
        (600, "<B> (data): a burst of slips")
    ]
    assert found.monitors == {"M": {"position_m": (0.1, 0.9), "dstec_tecu": (0.5, 0.5)}}
    assert found.frames == 2 * (598 + 570)
    assert (found.air_time_percent, found.busiest_hour_percent) == pytest.approx((0.487, 0.5), abs=0.001)
    assert "1 lines are no broadcast's status" in caplog.text


def test_a_span_is_cut_out_and_silence_after_the_log_is_an_outage(log):
    found = ionocast.summary(log, start="2024-03-21T00:15+01:00", end="2024-03-21T00:15")
    assert (found.uptime_percent, found.frames, found.troubles) == (75, 240, [])
    assert ionocast.summary(log, end="2024-03-21T07:00:30", hours=2).uptime_percent == 50
    assert ionocast.summary(log, hours=1).uptime_percent == 0
    for span, cause in (({"end": "2020-01-01"}, "nothing in that span"), ({"start": "dusk"}, "is no time")):
        with pytest.raises(IonocastError, match=cause):
            ionocast.summary(log, **span)


def test_the_command_prints_it_and_writes_a_page(log, tmp_path):
    text = run("summary", log, "--report", tmp_path / "night.html").stdout
    assert text.startswith("Users had corrections 92.49 % of the time, with 2 outages of 45 min in all\n")
    page = (tmp_path / "night.html").read_text()
    assert page.count("<img") == 4 and "&lt;B&gt; (data)" in page and "<B>" not in page


def test_a_service_is_not_ok_before_its_users_have_ranges(monkeypatch):
    live = Live(monkeypatch, {"S001": list(encode_station(NETWORK.observe("S001")[0], NETWORK.navigation))})
    seen = []
    for after_s in range(30, 330, 30):
        live.until(after_s)
        corrections, ranged, _ = live.audience.holdings(live.now_s + 1)
        level = live.network.described(replace(WELL, corrections=corrections, ranged=ranged)).health.level
        seen.append((level, len(ranged) >= 5))
    assert all((level == "ok") == served for level, served in seen) and seen[-1][1] and not seen[0][1]
    assert "too few for a fix" in str(live.network.described(replace(WELL, ranged=["G01"] * 4)).health)


def test_nor_before_a_frame_has_left(tmp_path):
    (tmp_path / "stream").write_bytes(stream := stream_of((T0, regional())))
    service = Service(Request(source=tmp_path / "stream", to="-"), math.inf, None, None)
    radio = SimpleNamespace(
        endpoint=service.job.outputs[0],
        problem="",
        frames=0,
        dropped=0,
        sent_bytes=0,
        air_s=0,
        send=lambda *_: 0,
    )
    service._outputs = [radio]
    service._send(T0, [stream])
    assert service._status().health.level == "down"
    radio.frames = 1
    assert service._status().health.level == "ok"


def test_a_dead_radio_raises_an_alarm_at_the_bridge(tmp_path, patient_outputs):
    """The last frame comes at 420 s, and the corrections end at 780 s."""
    made, seen = scene(), {}
    (tmp_path / "stream").write_bytes(made.stream)
    (tmp_path / "nmea").write_bytes(b"".join(map(made.sentences, (429, 430, 729, 730, 789, 790))))
    statuses = ionocast.bridge(tmp_path / "stream", tmp_path / "nmea", to=f"file:{tmp_path}/out")
    for status in supervised(statuses, tmp_path / "status", lambda _: {"time": None}):
        seen[status.age_s] = ionocast.check_health(tmp_path / "status", max_age_s=600), str(status)
    assert [seen[age_s][0].level for age_s in (10, 310, 370)] == ["ok", "degraded", "down"]
    assert "no frame for 310 s" in str(seen[310][0]) and "| age 10 s |" in seen[10][1]
    assert str(ionocast.check_health(tmp_path / "status", max_age_s=600)) == "down | the receiver has stopped"


def test_and_at_a_receiver(tmp_path):
    (tmp_path / "stream").write_bytes(scene().stream)
    *_, last = ionocast.receive(tmp_path / "stream")
    levels = [replace(last, **each).health.level for each in ({}, {"age_s": 400}, {"status": "expired"})]
    assert levels == ["ok", "degraded", "down"]
    run("receive", tmp_path / "stream", "--status-file", tmp_path / "status")
    assert json.loads((tmp_path / "status").read_text())["frames"] == len(scan(scene().stream))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_status_lines_to_a_full_disk_stop_nothing(monkeypatch):
    statuses = iter(range(3))
    with Path("/dev/full").open("w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        with pytest.raises(IonocastError, match="standard output is incomplete"):
            show(statuses, full, lambda *_: True, None)
    assert not list(statuses)


@pytest.mark.parametrize(
    ("status", "problem", "age_s", "level"),
    [
        ("ranges", "", 20, "ok"),
        ("ranges", "", 400, "degraded"),
        ("ionosphere", "expired", 20, "degraded"),
        ("klobuchar", "expired", 900, "down"),
    ],
)
def test_and_in_locate(status, problem, age_s, level):
    found = ionocast.LocateStatus(
        track=SimpleNamespace(status=[status]), age_s=age_s, frames=9, lost=0, problem=problem
    )
    assert (found.health.level, replace(found, track=None).health.level) == (level, "down")
