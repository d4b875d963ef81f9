"""A service that is left alone: its date, its files, its settings and its health."""

import json
import logging
import math
import os
import signal
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest

import ionocast
from formats.arrays import rms
from formats.gnss.ephemerides import Navigation
from formats.gnss.satellites import GPS, system_of
from formats.gnss.time import DAY_S, WEEK_S, gps_seconds
from formats.message import scan
from formats.raw.calendar import Calendar
from formats.raw.log import read_log
from formats.raw.reader import RawReader
from formats.rtcm.ephemerides import Date, encode_ephemeris
from formats.rtcm.framing import frame
from formats.rtcm.times import ERA_S
from formats.rtcm.writing import encode_station
from generator.geometry import to_geodetic
from generator.orbits import Orbits
from generator.settings import Settings
from ionocast import executor
from ionocast.broadcasting import BroadcastStatus, MonitorStatus, check_health
from ionocast.broadcasting import files as watched
from ionocast.broadcasting import network as networks
from ionocast.broadcasting.ephemerides import SharedOrbits
from ionocast.broadcasting.monitors import Audience
from ionocast.broadcasting.plan import NetworkPlan
from ionocast.broadcasting.stations import StationPlan
from ionocast.broadcasting.status import json_line
from ionocast.cli.running import Console
from ionocast.links.endpoints import Endpoint
from ionocast.locating.locator import Locator
from ionocast.simulation.network import Simulation
from tests import ubx
from tests.ionocast.broadcasting.test_schedule import Feed
from tests.links import Caster, Command, last_stamp_s, stations_toml
from tests.support import assert_alike, run

NETWORK = Simulation(stations=3, hours=0.45, systems="GE", start="2027-03-20T23:55")  # over a week's end
START_S = int(NETWORK.start_s)
WELL = BroadcastStatus(
    time_s=START_S,
    stations={"A": ""},
    outputs={"radio": ""},
    frames=9,
    dropped=0,
    rate_bit_s=20,
    air_time_percent=1,
)


@pytest.fixture(scope="module")
def seen():
    return {name: NETWORK.observe(name)[0] for name in NETWORK.names}


@pytest.fixture(scope="module")
def mounts(seen):
    return {name: list(encode_station(own, NETWORK.navigation)) for name, own in seen.items()}


class Live:
    """The live network on a made-up clock, fed with each station's epochs by name."""

    def __init__(self, monkeypatch, mounts, monitors=(), clock_error_s=0.0, **options):
        self.mounts, self.now_s, self.clock_error_s = mounts, START_S - 1, clock_error_s
        self.stream, self.audience = b"", Audience()
        monkeypatch.setattr(networks, "open_source", lambda *_: Feed())
        monkeypatch.setattr(networks, "time", SimpleNamespace(monotonic=lambda: self.now_s))
        for module in ("ionocast.broadcasting.network", "formats.raw.calendar"):
            monkeypatch.setattr(f"{module}.clock_s", lambda: self.now_s + self.clock_error_s)
        stations = [StationPlan(name, Endpoint(name, "serial"), monitor=name in monitors) for name in mounts]
        plan = NetworkPlan(stations=stations, **{"settings": Settings()} | options)
        self.network = networks.Network(plan, ExitStack(), self.audience)

    def until(self, after_s):
        while self.now_s < START_S + after_s:
            self.now_s += 1
            for station in self.network.stations:
                epochs = self.mounts[station.name]
                station.source.chunks += [
                    content for t, content in epochs if self.now_s - 1 < t <= self.now_s
                ]
            while (step_s := self.network.due_s()) is not None:
                frames = self.network.step(step_s)
                self.audience.hear(step_s, frames)
                self.stream += b"".join(frames)
        return self.network.described(WELL)


def gps_only(seen, name="S001"):
    own, kepler = seen[name], NETWORK.navigation.kepler
    navigation = Navigation(kepler=kepler[system_of(kepler["sat"]) == GPS])
    return {name: list(encode_station(own.rows(system_of(own.sat) == GPS), navigation))}


@pytest.mark.parametrize(
    "slow_s", [5 * WEEK_S + 1234, 5 * WEEK_S, 57 * 365 * DAY_S], ids=["weeks", "whole weeks", "1970"]
)
def test_a_slow_clock_does_not_misdate_the_frames(seen, monkeypatch, slow_s):
    live = Live(monkeypatch, gps_only(seen), clock_error_s=-slow_s, settings=Settings(ranges=False))
    live.until(300)
    stamps_s = [found.time_s for found in scan(live.stream)]
    assert stamps_s and min(stamps_s) >= START_S and max(stamps_s) <= START_S + 300


def test_the_era_follows_the_state_and_a_clock_that_is_set(monkeypatch):
    true_s, clock = gps_seconds(datetime(2036, 6, 1)), SimpleNamespace(now_s=0.0)
    monkeypatch.setattr("formats.raw.calendar.clock_s", lambda: clock.now_s)

    def dated(**options):
        calendar = Calendar(**options)
        calendar.vote(Date(true_s % ERA_S, certain=False))
        calendar.date_s(bytes([0x43, 0x50]))
        return calendar

    assert dated(earliest_s=true_s - 300 * DAY_S).near_s == true_s
    calendar = dated()
    assert calendar.near_s == true_s - ERA_S  # nothing can tell yet
    clock.now_s = true_s
    assert calendar.follow(calendar.near_s, served=True, clock_agrees=False) and calendar.near_s == true_s


def test_a_lone_u_blox_is_a_reference_station(seen, monkeypatch, caplog):
    """No position, no RTCM and a clock at 1970. Its tags lie a little early, as a real one's do."""
    own = seen["S001"]
    epochs = list(ubx.encode_receiver(replace(own, time_s=own.time_s - 1e-6), NETWORK.navigation))
    live = Live(monkeypatch, {"ROOF": epochs}, clock_error_s=-START_S)
    status = live.until(900)
    assert status.stations == {"ROOF": ""} and live.network.time_s == START_S + 900
    assert caplog.text.count("states no position") == 1
    ray = START_S + 901, "G01", *to_geodetic(own.position_ecef_m), 0, 90
    placed = Live(monkeypatch, {"ROOF": list(encode_station(own, NETWORK.navigation))})
    placed.until(900)
    assert ionocast.delay(live.stream, *ray).stec_tecu == pytest.approx(
        ionocast.delay(placed.stream, *ray).stec_tecu, abs=1
    )
    assert len(live.audience.holdings(START_S + 901)[1]) >= 8


def test_weeks_of_navigation_messages_take_no_more_memory_than_a_day():
    record, reader, sizes = NETWORK.navigation.kepler[0].copy(), RawReader("port"), []
    for issue in range(12 * 21):
        time_s = START_S + 300 + 7200 * issue
        record["toc_s"], record["toe_week_s"], record["iode"] = time_s, time_s % WEEK_S, issue % 256
        pages = ubx.ephemeris_frames(record, time_s)
        new = reader.feed(ubx.rawx(time_s - 30, []) + pages + ubx.rawx(time_s, [])).navigation
        assert new.toc_s.tolist() == [time_s]
        sizes.append(len(reader.navigation.sat) + len(reader._heard._seen))
    assert max(sizes) == max(sizes[:12])


def test_a_new_ephemeris_is_on_the_air_at_the_next_step(mounts, monkeypatch):
    live = Live(monkeypatch, {"S001": list(mounts["S001"])}, settings=Settings(ranges=False))
    live.until(70)
    sat, orbits = np.array([5]), live.network.generator.orbits
    new = orbits.navigation.kepler[orbits.navigation.kepler["sat"] == 5][-1].copy()
    new["iode"] = new["tgd2_s"] = 201
    live.mounts["S001"].append((START_S + 80, frame(encode_ephemeris(new))))
    live.until(90)
    broadcast = live.network.generator.orbits.broadcast
    names = [broadcast.name[broadcast.on_air(sat, np.array([START_S + at_s]))][0] for at_s in (60.0, 90.0)]
    assert names[0] != names[1] == 201


def test_systems_that_are_sent_in_turn_all_count(seen, monkeypatch):
    own = seen["S001"]
    late = system_of(own.sat) != GPS
    in_turn = replace(own, time_s=own.time_s - late).ordered()
    live = Live(
        monkeypatch,
        {"S001": list(encode_station(in_turn, NETWORK.navigation))},
        settings=Settings(ranges=False),
    )
    live.until(60)
    assert set(live.network.stations[0].observations.sat) == set(own.sat[own.time_s == START_S + 60])


def test_an_ephemeris_mountpoint_is_no_station_with_a_problem(seen, monkeypatch, caplog):
    records = NETWORK.navigation.between(START_S - 7200, START_S + 7200).kepler
    mounts = {
        "S001": list(encode_station(seen["S001"], Navigation())),
        "BCEP": [(START_S, b"".join(frame(encode_ephemeris(record)) for record in records))],
    }
    live = Live(monkeypatch, mounts, settings=Settings(ranges=False))
    status = live.until(120)
    live.network.report()
    assert (status.stations, status.ephemeris_sources, status.health.level) == (
        {"S001": ""},
        {"BCEP": ""},
        "ok",
    )
    assert live.stream and "not in use" not in caplog.text


def test_files_are_picked_up_as_they_appear_and_a_bad_one_is_told_once(seen, monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(watched, "LOOK_INTERVAL_S", 0)
    mounts = {"S001": list(encode_station(seen["S001"], Navigation()))}
    live = Live(monkeypatch, mounts, files=[tmp_path], settings=Settings(ranges=False))
    assert "no ephemerides" in live.until(60).stations["S001"]
    (tmp_path / "failed.rnx").write_text("<html>login</html>")
    (tmp_path / "notes.txt").write_text("fetched daily")
    (tmp_path / "brdc").write_bytes(
        b"".join(frame(encode_ephemeris(record)) for record in NETWORK.navigation.kepler)
    )
    (tmp_path / "P1C1.DCB").write_text(
        "CODE'S MONTHLY GNSS P1-C1 DCB SOLUTION, YEAR 2027, MONTH 03\nDIFFERENTIAL (P1-C1) CODE BIASES\n\n"
        "***   ****************    *****.***   *****.***\nG01                           1.234       0.005\n"
    )
    assert "no ephemerides" in live.until(90).stations["S001"]  # they might still be growing
    assert live.until(240).stations == {"S001": ""} and live.stream
    assert live.network.stations[0]._tracker.biases.sat.tolist() == [1]
    assert caplog.text.count("failed.rnx is an HTML page") == 1 and "notes.txt" not in caplog.text


def test_a_monitor_changes_no_byte_and_gets_its_figures(mounts, monkeypatch):
    others = Live(monkeypatch, {name: mounts[name] for name in ("S001", "S002")})
    others.until(300)
    live = Live(monkeypatch, mounts, monitors=["S003"])
    live.until(300)
    assert live.stream == others.stream
    status = live.until(1590)
    monitor = status.monitors["S003"]
    assert list(status.stations) == ["S001", "S002"] and not monitor.problem
    assert 0.9 < monitor.availability < 1 and 0 < monitor.dstec_tecu < 3
    assert f"at S003: {monitor.dstec_tecu:.2f} TECU, {monitor.position_m:.2f} m" in str(status)

    log = read_log(b"".join(frames for _, frames in mounts["S003"]), "S003")
    locator, own = Locator(), log.observations
    locator.feed(live.stream)
    track = locator.update(own.rows(own.time_s <= START_S + 1590), Orbits(log.navigation))
    fixes_m = track.position_ecef_m[np.isin(track.status, ["ranges", "ionosphere"])]
    errors_m = np.linalg.norm(fixes_m - own.position_ecef_m, axis=1)
    assert monitor.position_m == pytest.approx(rms(errors_m), rel=0.1)  # they start an epoch apart


def test_new_settings_and_stations_cost_nothing_that_was_learned(mounts, monkeypatch):
    def changed(plan):
        return replace(plan, settings=Settings(rate_bit_s=10, sender=7), stations=plan.stations[1:])

    live = Live(monkeypatch, mounts)
    live.until(180)
    kept, learned = live.network.stations[1:], live.network.generator.state()
    live.network.adopt(changed(live.network.plan))
    assert live.network.stations == kept
    for name, array in live.network.generator.state().items():
        if "unused" not in name:
            assert_alike(array, learned[name], name)
    assert live.until(420).stations == {"S002": "", "S003": ""}
    assert live.audience.engine.held(START_S + 421).sender == 7


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="there is no SIGHUP")
def test_a_hang_up_saves_and_reloads_and_a_supervisor_sees_it_all(mounts, tmp_path):
    def shown(level):
        return service.lines and json.loads(service.lines[-1])["health"] == level

    def hang_up(text, awaited):
        (tmp_path / "net.toml").write_text(text)
        service.process.send_signal(signal.SIGHUP)
        service.until(lambda: awaited in service.log)

    status_file = tmp_path / "status.json"
    with Caster({"S001": mounts["S001"]}, now_s=0) as caster:
        text = f'state = "state"\nstatus = "status.json"\n{stations_toml(caster)}[link]\nto = "file:first"\n'
        (tmp_path / "net.toml").write_text(text)
        with Command("broadcast", tmp_path / "net.toml", "--speed", "inf", "--json") as service:
            service.until(lambda: caster.clients and shown("down"))
            assert check_health(status_file, max_age_s=600).exit_status == 2
            caster.advance(START_S + 180)
            service.until(lambda: shown("ok") and json.loads(service.lines[-1])["time"].endswith("58:00"))
            (tmp_path / "state").unlink()
            hang_up(text + "nonsense = 1", "going on as before")
            service.until(lambda: shown("degraded"))
            assert (tmp_path / "state").exists()
            (tmp_path / "second").touch()  # its output may open it later than the log tells
            hang_up(text.replace("first", "second"), "net.toml again")
            caster.advance(START_S + 420)
            service.until(lambda: shown("ok") and last_stamp_s((tmp_path / "second").read_bytes()))
            service.stop()
        assert len(caster.requests) == 1
    result = run("health", status_file, check=False)
    assert (result.returncode, result.stdout) == (2, "down | the broadcast has stopped\n")


@pytest.mark.parametrize(
    ("changes", "exit_status", "reason"),
    [
        ({}, 0, "ok"),
        ({"stations": {"A": "", "B": "silent for 90 s"}}, 1, "B: silent"),
        ({"outputs": {"radio": "unplugged", "log": ""}}, 1, "radio: unplugged"),
        ({"monitors": {"M": MonitorStatus(problem="no data yet")}}, 1, "M: no data"),
        ({"warnings": ["the state is not saved"]}, 1, "not saved"),
        ({"outputs": {"radio": "unplugged"}}, 2, "radio: unplugged"),
        ({"corrections": "expired"}, 2, "no correction (expired)"),
    ],
)
def test_health_tells_degraded_from_down(tmp_path, changes, exit_status, reason):
    (tmp_path / "lines").write_text(
        json_line(WELL, stopped=True) + json_line(replace(WELL, **changes)) + '{"time'
    )
    health = check_health(tmp_path / "lines")
    assert health.exit_status == exit_status and reason in str(health)


def test_a_stale_status_is_down_and_a_missing_one_unknown(tmp_path, monkeypatch):
    assert check_health(tmp_path / "status").exit_status == 3
    for content in (b"", b"\xff\x00", b"[1]\n", b'{"written_utc": 5}\n'):
        (tmp_path / "status").write_bytes(content)
        assert check_health(tmp_path / "status").exit_status == 3
    (tmp_path / "status").write_text(json_line(WELL))
    monkeypatch.setattr("ionocast.links.health.time", SimpleNamespace(time=lambda: time.time() + 90))
    assert "hangs or has ended" in str(check_health(tmp_path / "status"))


def test_corrections_are_seen_to_expire_when_the_stations_fall_silent(mounts, monkeypatch):
    live = Live(monkeypatch, {"S001": mounts["S001"]}, settings=Settings(ranges=False))
    live.until(180)
    assert [live.audience.holdings(START_S + at_s)[0] for at_s in (181, 7200)] == ["ok", "expired"]


def test_a_log_or_a_state_that_cannot_be_written_is_told_once(mounts, monkeypatch, tmp_path, capsys):
    notes = logging.getLogger("ionocast")
    monkeypatch.setattr(notes, "handlers", [])
    (folder := tmp_path / "disk").mkdir()
    Console(folder / "log")
    live = Live(
        monkeypatch, {"S001": mounts["S001"]}, state=folder / "state", settings=Settings(ranges=False)
    )
    folder.rename(tmp_path / "away")
    folder.write_text("no folder")
    for after_s in (30, 60, 90):
        notes.warning("a name with \x1b[2J in it")
        status = live.until(after_s)
        live.network.save()
    told = capsys.readouterr().err
    assert (told.count("cannot write the log"), told.count("state is not saved"), told.count("\n")) == (
        1,
        1,
        5,
    )
    assert status.health.level == "degraded" and "\x1b" not in told


def test_on_windows_a_worker_waits_on_its_parent(monkeypatch):
    calls = []
    windows = SimpleNamespace(
        SYNCHRONIZE=1,
        INFINITE=math.inf,
        OpenProcess=lambda *asked: asked[2],
        WaitForSingleObject=lambda *a: calls.append(a),
    )
    monkeypatch.setitem(sys.modules, "_winapi", windows)
    monkeypatch.setattr(executor, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(executor, "os", SimpleNamespace(_exit=calls.append))
    executor._end_with_parent(os.getppid())
    assert calls == [(os.getppid(), math.inf), 1]


def test_shared_orbits_are_the_plain_ones():
    shared, plain, sat = (
        SharedOrbits(NETWORK.navigation),
        Orbits(NETWORK.navigation),
        np.array([5, 63, 131, 5]),
    )
    for time_s in (np.full(4, START_S + 0.5), START_S + np.arange(4.0), np.full(4, START_S + 30.0)):
        for name, more in (("position_m", ()), ("clock_s", ()), ("doubt_m", ()), ("group_delay_s", (5,))):
            np.testing.assert_allclose(
                *(getattr(each, name)(sat, time_s, *more) for each in (shared, plain)), rtol=1e-11
            )
