"""The service as a whole, on a small simulated network."""

import logging
import math
import os
import threading
import time

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.gnss.ephemerides import Navigation
from formats.message import is_authentic, scan
from formats.rtcm.writing import encode_station
from formats.state import load_state
from generator.geometry import to_geodetic
from ionocast.broadcasting import broadcast, write_rtcm
from ionocast.simulation.files import write_network
from ionocast.simulation.network import Simulation
from tests.air import as_logs, from_logs
from tests.links import Caster, Command, Port, last_stamp_s, stations_toml
from tests.messages import KEY, T0, regional, stream_of

NETWORK = Simulation(stations=3, hours=0.75, systems="GR", start="2024-03-23T23:40")  # over a week's end
START_S = NETWORK.start_s


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    write_network(NETWORK, folder / "rinex", truth=False)
    write_rtcm(folder / "rinex", folder / "logs")
    return folder


@pytest.fixture(scope="module")
def mounts():
    return {
        name: list(encode_station(NETWORK.observe(name)[0], NETWORK.navigation)) for name in NETWORK.names
    }


def zenith_tecu(stream):
    times_s = START_S + np.arange(600, 2400, 60)
    return ionocast.delay(stream, times_s, "G01", *to_geodetic(NETWORK.positions_ecef_m[0]), 0, 90).stec_tecu


def test_rtcm_logs_give_what_the_rinex_files_give(folder, tmp_path):
    expected_tecu = zenith_tecu(ionocast.generate(folder / "rinex"))
    for stream in ionocast.generate(folder / "logs"), from_logs((folder / "logs").iterdir(), tmp_path):
        assert np.abs(zenith_tecu(stream) - expected_tecu).max() < 0.5


def test_a_recording_goes_on_from_its_state(mounts, tmp_path):
    state = tmp_path / "state"
    from_logs(as_logs(mounts, tmp_path, START_S + 600), tmp_path, state=state)
    logs = as_logs(mounts, tmp_path, START_S + 1200)
    assert START_S + 600 < scan(from_logs(logs, tmp_path, state=state))[0].time_s <= START_S + 780
    saved = state.read_bytes()
    with pytest.raises(IonocastError, match="give later logs, or another state file"):
        from_logs(logs, tmp_path, state=state)
    assert state.read_bytes() == saved


def test_stations_that_are_no_longer_listed_leave_the_area(mounts, tmp_path):
    def radius_km(logs, **options):
        from_logs(logs, tmp_path, **options)
        return list(ionocast.receive(tmp_path / "sent"))[-1].radius_km

    wide_km = radius_km(as_logs(mounts, tmp_path, START_S + 300), state=tmp_path / "state")
    one = as_logs(mounts, tmp_path, START_S + 600, START_S + 300)[:1]
    assert radius_km(one, state=tmp_path / "state") == radius_km(one) < wide_km


def test_a_damaged_state_is_set_aside_and_the_broadcast_goes_on(mounts, tmp_path, caplog):
    (tmp_path / "state").write_bytes(b"IONOCAST STATE\n" + bytes(99))
    assert from_logs(as_logs(mounts, tmp_path, START_S + 300), tmp_path, state=tmp_path / "state")
    assert "set aside as state.damaged" in caplog.text
    assert load_state(tmp_path / "state")


def test_ephemerides_may_come_from_a_file(folder, tmp_path):
    observations = NETWORK.observe("S001")[0]
    epochs = encode_station(observations.rows(observations.time_s < START_S + 300), Navigation())
    (tmp_path / "S001").write_bytes(b"".join(frames for _, frames in epochs))
    with pytest.raises(IonocastError, match="no date yet"):
        from_logs([tmp_path / "S001"], tmp_path)
    assert from_logs([tmp_path / "S001"], tmp_path, top=f"files = '{folder / 'rinex' / 'nav.rnx'}'\n")


def test_an_input_is_neither_the_state_nor_an_output(mounts, tmp_path):
    logs = as_logs(mounts, tmp_path, START_S)
    with pytest.raises(IonocastError, match="is one of the inputs"):
        from_logs(logs, tmp_path, state=logs[0])
    with pytest.raises(IonocastError, match="is one of the inputs"):
        broadcast(tmp_path / "logs.toml", to=f"file:{logs[0]}")
    with pytest.raises(IonocastError, match="is one of the inputs"):
        from_logs(logs, tmp_path, status_file=tmp_path / "logs.toml")
    with pytest.raises(IonocastError, match="among the inputs that files names"):
        from_logs(logs, tmp_path, top="files = '*.rnx'\n", state=tmp_path / "state.rnx")


def test_a_station_that_cannot_be_used_says_why(mounts, tmp_path, caplog):
    caplog.set_level(logging.INFO, "ionocast")
    logs = as_logs(mounts, tmp_path, START_S + 300)
    (tmp_path / "S002.rtcm3").write_bytes(b"$GPGGA,\r\n" * 99)
    assert from_logs(logs, tmp_path)
    assert "2/3 stations" in caplog.text
    assert "S002: it sends NMEA, but no raw measurements" in caplog.text
    with pytest.raises(IonocastError, match=r"nothing was sent: .*turn on RXM-RAWX"):
        from_logs([tmp_path / "S002.rtcm3"], tmp_path)


def test_the_service_survives_a_drop_a_vanished_port_and_a_kill(mounts, tmp_path):
    environment = os.environ | {"IONOCAST_NTRIP_PASSWORD": "hunter2", "IONOCAST_KEY": KEY.hex()}
    arguments = ["broadcast", tmp_path / "net.toml", "--speed", "inf", "--log", tmp_path / "log"]
    with Caster(mounts, now_s=0, login="me:hunter2") as caster, Port(tmp_path / "radio") as port:
        (tmp_path / "net.toml").write_text(
            f'state = "state"\n{stations_toml(caster)}[ntrip]\nuser = "me"\n[link]\nto = "radio"\n'
        )

        def goes_on(service, until_s):
            service.until(lambda: len(caster.clients) == len(mounts))
            caster.advance(START_S + until_s)
            service.until(lambda: last_stamp_s(port.received) >= START_S + until_s - 180)

        with Command(*arguments, env=environment) as first:
            goes_on(first, 450)
            caster.drop()
            goes_on(first, 900)
            first.until(lambda: "station S001 is back" in first.log)

            port.unplug()
            caster.advance(START_S + 1200)
            first.until(lambda: f"{port.path}: " in first.log)
            port.plug()
            first.until(lambda: f"{port.path} is back" in first.log)
            goes_on(first, 1650)
            first.until((tmp_path / "state").exists)
            first.kill()
        caster.drop()
        killed = (tmp_path / "state").read_bytes()

        with Command(*arguments, env=environment) as second:
            goes_on(second, 2400)
            second.stop()
    assert "going on from the state" in second.log
    assert "stopped: " in second.log
    assert (tmp_path / "state").read_bytes() != killed

    frames = scan(bytes(port.received))
    assert all(is_authentic(found.content, KEY) for found in frames)
    receiver = ionocast.Receiver(key=KEY)
    assert "replayed" not in receiver.feed(bytes(port.received))
    assert receiver.delay(frames[-1].time_s + 1, "G01", *to_geodetic(NETWORK.positions_ecef_m[0]), 0, 90).ok
    logs = first.log + second.log + (tmp_path / "log").read_text()
    assert "hunter2" not in logs
    assert KEY.hex() not in logs


def test_silent_missing_and_garbled_stations_hold_up_nobody(mounts, tmp_path):
    bad = {"SILENT": [], "STOPS": mounts["S001"][:3], "NOISE": [(START_S, bytes(range(256)) * 99)]}
    stop, heard = threading.Event(), []

    def attend(status):
        heard.append(status)
        if len(caster.clients) == len(caster.mounts):
            caster.advance(START_S + 600)
        if status.time_s == START_S + 600 or len(heard) > 300:
            stop.set()

    with Caster(mounts | bad, now_s=0) as caster:
        absent = f'[[station]]\nsource = "{caster.url("ABSENT")}"\n'
        (tmp_path / "net.toml").write_text(stations_toml(caster).replace("25", "2", 1) + absent)
        to = f"file:{tmp_path / 'sent'}"
        status = broadcast(tmp_path / "net.toml", to=to, speed=math.inf, stop=stop, on_status=attend)
    assert last_stamp_s((tmp_path / "sent").read_bytes()) >= START_S + 420
    assert {name for name, problem in status.stations.items() if not problem} == set(mounts)
    assert "no such mountpoint" in status.stations["ABSENT"]


def test_a_replay_keeps_the_streams_pace(tmp_path, patient_outputs):
    stream = stream_of(*((T0 + 60 * minute, regional()) for minute in range(3)))
    (tmp_path / "stream").write_bytes(stream)
    start_s = time.monotonic()
    status = broadcast(tmp_path / "stream", to=f"file:{tmp_path / 'sent'}", speed=100)
    assert time.monotonic() - start_s >= 1.2
    assert (status.frames, (tmp_path / "sent").read_bytes()) == (3, stream)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"to": "-", "link": "lora-sf12"}, "does not fit the link lora-sf12"),
        ({"to": "-", "speed": 0}, "out of range"),
        ({"to": "-", "key": KEY}, "is sent as it is"),
        ({"to": "/dev/ionocast-absent"}, "cannot open /dev/ionocast-absent: it is not plugged in"),
        ({"to": "{0}/absent.bin"}, "write file:"),
        ({"to": "file:{0}/stream"}, "is one of the inputs"),
        ({"to": []}, "say where the frames go"),
        ({"to": ""}, "neither a file nor a serial port"),
    ],
)
def test_a_replay_that_cannot_work_is_refused(tmp_path, options, cause):
    (tmp_path / "stream").write_bytes(stream_of(*((T0 + 30 * step, regional()) for step in range(20))))
    to = options["to"] and options["to"].format(tmp_path)
    with pytest.raises(IonocastError, match=cause):
        broadcast(tmp_path / "stream", **options | {"to": to})
