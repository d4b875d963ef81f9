"""The whole tracker: as the kit's example, as its sketch and in the emulator, against the host's `locate`."""

import io
import subprocess
import threading
from collections import deque
from contextlib import closing

import numpy as np
import pytest

import ionocast
from firmware_sim.cortex_m0.machine import SAMPLE_INSTRUCTIONS
from firmware_sim.cortex_m4.tracker import EmulatedTracker
from firmware_sim.tracker.startup import startup_commands
from formats.errors import IonocastError
from formats.gnss.time import gps_datetime
from formats.message import scan
from formats.raw.framing import RAWX, UBX, Framer
from formats.ubx.framing import frame
from formats.ubx.measurements import epoch_s
from tests.links import Port, wait_until
from tests.messages import KEY
from tests.support import need_module, need_tool
from tests.tracking import CLIENTS

EPOCHS = 30
ROOM = "-DIONOCAST_CHANNELS=24"  # for all satellites, as the host has


class Scene:
    """A walk of half a minute, 3 km from a base that sends a signed stream in bursts."""

    def __init__(self, folder):
        ionocast.simulate(
            folder, stations=1, hours=0.2, systems="GE", rover="walk", rover_minutes=EPOCHS / 60
        )
        self.log, self.stream, self.key = (
            folder / "rover" / "rover.ubx",
            folder / "stream.bin",
            folder / "key",
        )
        settings = ionocast.Settings(key=KEY, burst_s=60, rate_bit_s=100)
        ionocast.generate(folder / "stations", self.stream, settings=settings, workers=1)
        self.key.write_text(KEY.hex() + "\n")
        self.host = ionocast.locate(self.log, self.stream)
        assert self.host.carrier[-1] == "fixed"

    def pieces(self, stream=None):
        """For --in-step: each message and each frame at its time."""
        frames, pieces = deque(scan(stream or self.stream.read_bytes())), []
        start_s = frames[0].time_s
        for kind, payload in Framer().feed(self.log.read_bytes()):
            while kind == RAWX and frames and frames[0].time_s < epoch_s(payload):
                pieces.append((b"R", frames.popleft().content))
            if kind == RAWX:
                pieces.append((b"C", round(1000 * (epoch_s(payload) - start_s)).to_bytes(4)))
            pieces.append((b"M", frame(kind - UBX, payload)))
        return pieces


def script(pieces):
    return b"".join(letter + len(content).to_bytes(2) + content for letter, content in pieces)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("scene"))


@pytest.fixture(scope="module")
def kit(tmp_path_factory):
    ionocast.write_firmware(folder := tmp_path_factory.mktemp("kit"))
    return folder


@pytest.fixture(scope="module")
def example(kit):
    options = "-DIONOCAST_TRACKER=ON", "-DIONOCAST_AUTH=ON", f"-DCMAKE_C_FLAGS=-Werror -pedantic {ROOM}"
    for arguments in (
        ["-S", kit, "-B", "build", *options],
        ["--build", "build", "--target", "tracker_example"],
    ):
        subprocess.run([need_tool("cmake"), *arguments], cwd=kit, check=True, stdout=subprocess.DEVNULL)
    return kit / "build" / "tracker_example"


def output_of(*command, given=b""):
    return subprocess.run(command, input=given, capture_output=True, check=True).stdout


def sentences(content, kind):
    reader = need_module("pynmeagps").NMEAReader(io.BytesIO(content), quitonerror=2)
    return [message for _, message in reader if message.msgID == kind]


def column(messages, name):
    return np.array([np.nan if getattr(each, name) == "" else getattr(each, name) for each in messages])


@pytest.mark.parametrize("protocol", [".ubx", ".rtcm3"])
def test_the_examples_nmea_says_what_the_host_finds(scene, example, protocol):
    log = scene.log.with_suffix(protocol)
    host, content = (
        ionocast.locate(log, scene.stream),
        output_of(example, "--geoid", "47.5", log, scene.stream),
    )
    rmc, gga, gst = (sentences(content, kind) for kind in ("RMC", "GGA", "GST"))
    utc = [gps_datetime(round(time_s - 18, 2)) for time_s in host.time_s]
    assert [(each.date, each.time) for each in rmc] == [(moment.date(), moment.time()) for moment in utc]
    qualities = {"fixed": 4, "float": 5}
    assert column(gga, "quality").tolist() == [
        qualities.get(*pair) for pair in zip(host.carrier, 2 * host.fixed, strict=True)
    ]
    last = slice(-10, None)
    for messages, name, expected, slack in (
        (gga, "lat", host.lat_deg, 1e-7),
        (gga, "lon", host.lon_deg, 2e-7),
        (gga, "alt", host.height_m - 47.5, 0.02),
        (rmc, "spd", np.hypot(*host.velocity_enu_m_s.T[:2]) * 3600 / 1852, 0.05),
        (rmc, "cog", np.degrees(np.arctan2(*host.velocity_enu_m_s.T[:2])) % 360, 1),
        *(
            (gst, f"std{name}", host.sigma_enu_m[:, at], 0.004)
            for at, name in enumerate(["Long", "Lat", "Alt"])
        ),
    ):
        np.testing.assert_allclose(
            column(messages[last], name), expected[last], rtol=0, atol=slack, err_msg=name
        )

    ending = content[content.rindex(b"$GNRMC") :]
    used = {
        128 * (gsa.systemId == "3") + prn
        for gsa in sentences(ending, "GSA")
        for name, prn in vars(gsa).items()
        if name.startswith("svid") and prn
    }
    assert len(used) == gga[-1].numSV > 12 and used <= set(np.flatnonzero(host.used[-1]))
    assert sum(gsv.numSV for gsv in sentences(ending, "GSV") if gsv.msgNum == 1) >= len(used)


def test_in_step_it_gives_what_recordings_give_and_answers_each_piece(scene, example):
    pieces = scene.pieces()
    lines = output_of(example, "--in-step", given=script(pieces)).split(b"\n")[:-1]
    assert lines.count(b"") == sum(letter == b"M" for letter, _ in pieces)
    assert list(filter(None, lines)) == output_of(example, scene.log, scene.stream).split(b"\n")[:-1]


def test_a_key_and_a_sender_decide_which_frames_count(scene, example, tmp_path):
    def last_quality(*options):
        return sentences(output_of(example, *options, scene.log, scene.stream), "GGA")[-1].quality

    (wrong := tmp_path / "key").write_text(KEY[::-1].hex())
    chosen = ("--key-file", scene.key), ("--key-file", wrong), ("--sender", "77")
    assert [last_quality(*options) for options in chosen] == [4, 1, 1]


def test_the_radio_sleeps_until_just_before_a_burst_by_the_boards_clock(scene, example):
    """The module falls silent until a second before the next minute's burst, and the last one comes late."""
    stream, pieces = scan(scene.stream.read_bytes()), scene.pieces()
    burst = [(b"R", found.content) for found in stream if found.time_s // 60 == scene.host.time_s[-1] // 60]
    pieces = [piece for piece in pieces if piece not in burst]
    ticks = [at for at, (letter, _) in enumerate(pieces) if letter == b"C"]

    def is_heard(tick, *options):
        given = [*pieces[: ticks[10]], pieces[ticks[tick]], *burst, *pieces[ticks[-1] :]]
        return (
            sentences(output_of(example, "--in-step", *options, given=script(given)), "GGA")[-1].diffAge < 61
        )

    assert is_heard(-5) and not is_heard(-5, "--sleep") and is_heard(-1, "--sleep")


def test_the_example_says_what_is_wrong(scene, example):
    for arguments, cause in (
        ([scene.log.with_suffix(".nmea"), scene.stream], "no UBX or RTCM 3 comes"),
        (["--sender", "300", "--in-step"], "from 0 to 255"),
        (["--key-file", scene.stream, "--in-step"], "hexadecimal"),
        (["--start-module", "ublox-m10", "--in-step"], "ublox-m8, ublox-f9"),
        ([scene.log], "usage"),
    ):
        run = subprocess.run([example, *arguments], capture_output=True, text=True, input="")
        assert run.returncode == 1 and cause in run.stderr


def test_on_ports_the_example_starts_the_module_and_gives_fixes(scene, example, tmp_path):
    with Port(tmp_path / "module") as module, Port(tmp_path / "radio") as radio:
        command = example, "--start-module", "ublox-f9", module.path, radio.path
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                wait_until(lambda: module.received.startswith(startup_commands("ublox-f9")))
                radio.write(b"".join(content for letter, content in scene.pieces() if letter == b"R"))
                module.write(scene.log.read_bytes())
                lines = (line for line in process.stdout if line.startswith(b"$GNGGA"))
                *_, last = (next(lines) for _ in range(EPOCHS))
            finally:
                process.terminate()
    assert sentences(last, "GGA")[0].quality > 0


def test_locate_starts_a_module_only_when_asked_and_only_on_a_port(scene, tmp_path):
    with Port(tmp_path / "module") as module:
        stop = threading.Event()
        module.on_bytes = lambda sent: (module.received.extend(sent), stop.set())
        with closing(ionocast.locate_live(module.path, start_module="Quectel-LC29H", stop=stop)) as statuses:
            for _ in zip(range(100), statuses, strict=False):
                pass
    assert module.received.startswith(b"$PAIR432,1*22\r\n")
    with pytest.raises(IonocastError, match="serial port"):
        next(ionocast.locate_live(scene.log, start_module="ublox-f9"))


def test_the_sketch_gives_what_the_example_gives_on_both_boards(scene, kit, example, tmp_path):
    package, strict = kit / "packages" / "ionocast", ("-Wall", "-Wextra", "-Werror", ROOM)
    for source in package.glob("src/*.c"):
        subprocess.run(
            [need_tool("cc"), *strict, "-DARDUINO_ARCH_ESP32", "-c", source], cwd=tmp_path, check=True
        )
    sketch = "-include", CLIENTS / "scripted_arduino.h", "-x", "c++", package / "examples/Tracker/Tracker.ino"
    for board in ("ESP32", "RP2040"):
        options = f"-DARDUINO_ARCH_{board}", '-DMODULE_NAME="ublox-m8"', f"-I{package / 'src'}", *strict
        output_of(need_tool("c++"), *options, *tmp_path.glob("*.o"), *sketch, "-o", tmp_path / board)
        run = subprocess.run(
            [tmp_path / board], input=script(scene.pieces()), capture_output=True, check=True
        )
        assert run.stdout[run.stdout.index(b"$") :] == output_of(example, scene.log, scene.stream)
        assert run.stderr.startswith(startup_commands("ublox-m8"))


@pytest.fixture
def emulator():
    need_module("unicorn")
    need_tool("arm-none-eabi-gcc")


def test_the_emulated_tracker_gives_the_hosts_track(scene, emulator, tmp_path):
    chosen = {"key": KEY, "systems": "G"}
    device = ionocast.locate(scene.log, scene.stream, tmp_path / "device.csv", engine="cortex-m4", **chosen)
    host = ionocast.locate(scene.log, scene.stream, tmp_path / "host.csv", **chosen)
    assert host.satellites[-1] < min(scene.host.satellites[-1], 17)
    for name in ("time_s", "status", "used", "corrected"):
        np.testing.assert_array_equal(getattr(device, name), getattr(host, name), name)
    assert np.nanmedian(np.linalg.norm(device.position_ecef_m - host.position_ecef_m, axis=1)) < 0.003
    np.testing.assert_allclose(device.velocity_enu_m_s, host.velocity_enu_m_s, atol=0.01)
    assert device.carrier[-1] and device.carrier.tolist() == host.carrier.tolist()
    assert len({(tmp_path / name).read_text().split("\n")[0] for name in ("device.csv", "host.csv")}) == 1


def test_it_fits_a_cortex_m4f_with_64_kb_of_each(scene, emulator):
    device = EmulatedTracker()
    machine, solved = device.machine, device.play([scene.log.read_bytes()], scene.stream.read_bytes())
    for _ in range(8):
        next(solved)
    with machine.sampling() as samples:
        assert sentences(next(solved).sentences, "GGA")[0].numSV >= 15
    assert 1e6 < samples.total() * SAMPLE_INSTRUCTIONS < 6e6
    assert machine.image.flash_bytes <= 2**16
    assert machine.used_stack_bytes > 1000 and machine.image.ram_bytes + machine.used_stack_bytes <= 2**16


def test_the_emulator_refuses_what_a_device_could_not_be_given(scene, emulator):
    for inputs, choices, cause in (
        (scene.log.with_suffix(".rnx"), {}, "only a module's UBX or RTCM 3"),
        (scene.log.with_suffix(".rtcm3"), {"station": "77"}, "no raw measurements"),
        (scene.log, {"station": "rover"}, "station number"),
        (scene.log, {"engine": "cortex-m0"}, "choose c or cortex-m4"),
    ):
        with pytest.raises(IonocastError, match=cause):
            ionocast.locate(inputs, **{"engine": "cortex-m4"} | choices)
