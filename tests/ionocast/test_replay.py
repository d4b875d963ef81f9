"""`replay`, its radio, and the hobbyist's rehearsal, live."""

import json
import math
import socket
import time
from contextlib import ExitStack

import pytest

import ionocast
from formats.errors import IonocastError
from formats.message import scan
from formats.raw.reader import RawReader
from formats.tables.cells import parse_time
from ionocast.links.pacing import LINKS
from ionocast.links.radio import Radio
from tests.links import Command, Port, wait_until
from tests.support import refusal, run


@pytest.fixture(scope="module")
def sim(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rehearsal")
    options = {"stations": 1, "hours": 0.4, "systems": "G", "rover": "walk", "rover_minutes": 3}
    ionocast.simulate(folder, **options, rtcm=True, truth=False)
    ionocast.generate(folder / "stations/S001.rtcm3", folder / "stream.bin", workers=1)
    return folder


@pytest.mark.parametrize("name", ["rover/rover.ubx", "rover/rover.rtcm3", "rover/rover.nmea"])
def test_a_log_arrives_whole_and_an_epoch_at_a_time(sim, tmp_path, name):
    steps = []
    ionocast.replay({sim / name: f"file:{tmp_path / 'out'}"}, speed=math.inf, on_status=steps.append)
    assert (tmp_path / "out").read_bytes() == (sim / name).read_bytes()
    assert [round(each.time_s - steps[0].time_s) for each in steps] == list(range(180))


def test_a_stream_keeps_step_with_a_log_through_delay_and_an_outage(sim, tmp_path):
    routes = dict.fromkeys([sim / "rover/rover.ubx", sim / "stream.bin"], f"file:{tmp_path / 'out'}")
    options = {"start": "2024-03-20T09:21", "delay_s": 7.5, "outages_s": [(50, 45)]}
    status = ionocast.replay(routes, speed=math.inf, **options)
    content, start_s = (tmp_path / "out").read_bytes(), parse_time(options["start"])
    sent = [found for found in scan((sim / "stream.bin").read_bytes()) if found.time_s >= start_s]
    heard = scan(content)
    assert [f.content for f in heard] == [f.content for f in sent if not 50 <= f.time_s - start_s < 95]
    assert status.lost == len(sent) - len(heard) > 0
    before = RawReader("out", recorded=True).feed(content[: heard[-1].offset]).observations
    assert round(before.time_s[-1]) == heard[-1].time_s + 7


def test_the_radio_loses_its_share_and_takes_its_air_time():
    lossy, slow = Radio(loss_percent=20), Radio(LINKS["lora-sf12"], delay_s=1)
    assert [lossy.arrival_s(time_s, 50) for time_s in range(2000)].count(None) == pytest.approx(400, abs=60)
    arrivals_s = [slow.arrival_s(0, 51) for _ in range(20)]
    assert arrivals_s[:2] == pytest.approx([3.5, 6.0], abs=0.1) and arrivals_s[-1] is None


def test_a_port_is_not_served_early(sim, tmp_path):
    with Port(tmp_path / "port") as port:
        began_s = time.monotonic()
        ionocast.replay({sim / "rover/rover.nmea": str(port.path)}, speed=20, start="2024-03-20T09:23:49")
        assert time.monotonic() - began_s > 0.49
        wait_until(lambda: port.received.count(b"GGA") == 11)


def test_rinex_becomes_rtcm_with_no_python(sim, tmp_path):
    rinex, navigation = sim / "stations/S001.rnx", sim / "stations/nav.rnx"
    run("replay", f"{rinex}=file:out", "--navigation", navigation, "--speed", "inf", cwd=tmp_path)
    (log,) = ionocast.write_rtcm([rinex, navigation], tmp_path)
    assert (tmp_path / "out").read_bytes() == log.read_bytes()
    assert "is not SOURCE=ADDRESS" in refusal("replay", rinex)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("stations/S001.rnx", {}, "has no ephemerides; add `navigation`"),
        ("rover/truth.csv", {}, "no dated epoch to play"),
        ("rover/rover.ubx", {"loss_percent": 5}, "only a stream goes through the radio"),
        ("stream.bin", {"link": "lora-sf12"}, "max_frame_bytes=51"),
        ("stream.bin", {"start": "2025-01-01"}, "no time of the recordings"),
        ("stream.bin", {"outages_s": [(5, -1)]}, "a length above 0"),
    ],
)
def test_refusals_say_what_to_give(sim, tmp_path, name, options, words):
    with pytest.raises(IonocastError, match=words):
        ionocast.replay({sim / name: f"file:{tmp_path / 'out'}"}, speed=math.inf, **options)


def test_an_input_is_not_added_to(sim):
    with pytest.raises(IonocastError, match="one of the inputs"):
        ionocast.replay({sim / "stream.bin": f"file:{sim / 'stream.bin'}"})


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        return [each.bind(("127.0.0.1", 0)) or each.getsockname()[1] for each in held]


def is_listening(port):
    """A datagram to a closed port comes back as an error."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect(("127.0.0.1", port))
        probe.settimeout(0.1)
        probe.send(b"\n")
        try:
            probe.recv(1)
        except OSError as error:
            return isinstance(error, TimeoutError)


def test_the_hobbyist_s_rehearsal_runs_live(sim, tmp_path):
    ports = free_ports(4)
    base, air, radio, module = (f"udp://127.0.0.1:{port}" for port in ports)
    (tmp_path / "base.toml").write_text(
        f'[link]\nname = "lora"\nto = "{air}"\n[[station]]\nsource = "{base}"\n'
    )
    track, rows = tmp_path / "live.csv", []

    def keep_step(status):
        """In place of a wall clock, so that a busy computer changes nothing."""
        if not rows:
            wait_until(lambda: is_listening(ports[1]))
        rows.append(status.time_s)
        if status.time_s >= status.end_s - 179 and len(rows) % 10 == 0:
            user.until(lambda: track.read_text().count("\n") > status.time_s - (status.end_s - 179) - 10)
        if status.time_s % 30 == 0 and status.time_s > status.end_s - 270:
            sender.until(lambda: sender.lines and stamp_s(sender.lines[-1]) >= status.time_s - 60)

    def stamp_s(line):
        return parse_time(json.loads(line)["time"] or "2000-01-01")

    with (
        Command("broadcast", tmp_path / "base.toml", "--speed", "inf", "--json") as sender,
        Command("locate", "--module", module, "--stream", radio, "-o", track) as user,
    ):
        sender.until(lambda: is_listening(ports[0]))
        user.until(lambda: is_listening(ports[2]) and is_listening(ports[3]))
        routes = {sim / "stations/S001.rtcm3": base, air: radio, sim / "rover/rover.ubx": module}
        status = ionocast.replay(routes, speed=math.inf, loss_percent=15, on_status=keep_step)
        user.until(lambda: track.read_text().count("\n") == 181)
        user.stop()
        sender.stop()
    assert 0 < status.lost < status.frames / 3
    (live,) = ionocast.score(track, truth=sim / "rover/truth.csv", warm_up_s=90).tracks
    assert live.rms_3d_m < 1.2 and track.read_text().count(",ranges") > 150
