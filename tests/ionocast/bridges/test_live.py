import io
import json
import subprocess
import threading
from contextlib import closing
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

import pytest

from formats.errors import IonocastError
from formats.gnss.satellites import GPS, system_of
from formats.message import scan
from formats.nmea.sentences import sentence
from ionocast.bridges import bridge, live
from tests.bridging import BRIDGE, PLACE, build_c_bridge, gpsdecode, python_bridge
from tests.links import Port, wait_until
from tests.support import need_module, run
from tests.ubx import ephemeris_frames

pytestmark = pytest.mark.usefixtures("patient_outputs")


@pytest.fixture
def files(scene, tmp_path):
    """A recorded link, and ten seconds of a module."""
    (tmp_path / "stream.bin").write_bytes(scene.stream)
    (tmp_path / "module.nmea").write_bytes(b"".join(map(scene.sentences, range(100, 110))))
    return tmp_path / "stream.bin", tmp_path / "module.nmea"


def first_frames(scene):
    return b"".join(found.content for found in scan(scene.stream)[:3])


def test_the_command_replays_two_recordings(scene, files, tmp_path):
    stream, module = files
    lines = run("bridge", stream, "--module", module, "--to", f"file:{tmp_path}/out", "--json").stdout
    first, *_, last = map(json.loads, lines.splitlines())
    assert (first["status"], last["status"], last["module"]) == ("no_sky", "ranges", "autonomous")
    sent = (tmp_path / "out").read_bytes()
    assert sent == b"".join(epoch.content for epoch in python_bridge(scene.stream, module.read_bytes()))
    assert (len(gpsdecode(sent)), last["sent_bytes"]) == (9, len(sent))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_full_disk_is_named_at_the_end(files, tmp_path):
    (tmp_path / "out").symlink_to("/dev/full")
    statuses = []
    with pytest.raises(IonocastError, match="out is incomplete: No space left"):
        statuses.extend(bridge(*files, to=f"file:{tmp_path}/out"))
    assert len(statuses) == 10


def edited_sentences(module, kind, index, change):
    rows = [line[1:-3].split(",") for line in module.read_text().split()]
    for row in (row for row in rows if row[0].endswith(kind)):
        row[index] = change(row[index])
    module.write_bytes(b"".join(sentence(*row) for row in rows))


def test_a_module_that_is_1024_weeks_behind_gets_the_same_corrections(files, tmp_path, caplog):
    list(bridge(*files, to=f"file:{tmp_path}/right"))
    edited_sentences(
        files[1], "RMC", 9, lambda day: f"{datetime.strptime(day, '%d%m%y') - timedelta(weeks=1024):%d%m%y}"
    )
    list(bridge(*files, to=f"file:{tmp_path}/behind"))
    assert (tmp_path / "behind").read_bytes() == (tmp_path / "right").read_bytes() != b""
    assert caplog.text.count("1,024 weeks behind") == 1


def test_a_gga_without_a_height_is_named(files, tmp_path):
    edited_sentences(files[1], "GGA", 9, lambda _: "")
    with pytest.raises(IonocastError, match="GGA gives no height"):
        list(bridge(*files, to=f"file:{tmp_path}/out"))


def test_corrections_go_back_to_the_modules_port_until_it_falls_silent(scene, tmp_path, monkeypatch):
    with Port(tmp_path / "radio") as radio, Port(tmp_path / "module") as module:
        updates, after_s = bridge(radio.path, module.path), count(1)
        monkeypatch.setattr(live, "_MODULE_SILENCE_S", 0.2)
        with closing(updates):
            assert "check its port and speed" in str(next(updates))
            monkeypatch.setattr(live, "_MODULE_SILENCE_S", 60)
            status = None
            while not (status and status.satellites):  # opening a port drops what it held
                radio.write(first_frames(scene))
                module.write(scene.sentences(next(after_s)))
                status = next(updates)
            wait_until(lambda: len(module.received) == status.sent_bytes)
            monkeypatch.setattr(live, "_MODULE_SILENCE_S", 0.2)
            assert next(updates).status == "no_module"
    (message,) = gpsdecode(bytes(module.received))
    assert [f"G{row['ident']:02d}" for row in message["satellites"]] == status.satellites


def test_a_virtual_base_takes_its_ephemerides_from_the_module(scene, files, tmp_path):
    stream, module = files
    records = scene.orbits.navigation.between(scene.start_s, scene.start_s + 600).kepler
    heard = b"".join(
        ephemeris_frames(r, scene.start_s + 90) for r in records[system_of(records["sat"]) == GPS]
    )
    module.write_bytes(b"".join(map(scene.sentences, range(80, 90))) + heard + module.read_bytes())
    first, *_, last = bridge(stream, module, format="rtcm3", to=f"file:{tmp_path}/out")
    assert (first.status, last.status, len(last.satellites)) == ("no_orbit", "ranges", 10)
    reader = need_module("pyrtcm").RTCMReader(io.BytesIO((tmp_path / "out").read_bytes()))
    assert {message.identity for _, message in reader} == {"1005", "1077"}


def test_with_no_module_the_computer_gives_the_time(scene, navigation, tmp_path, monkeypatch):
    clock_s, stop = count(scene.start_s + 1.5), threading.Event()
    monkeypatch.setattr(live, "clock_s", lambda: min(next(clock_s), scene.start_s + 300))
    options = {"at": PLACE, "navigation": navigation, "to": f"file:{tmp_path}/out", "stop": stop}
    with Port(tmp_path / "radio") as radio:
        for status in bridge(radio.path, format="rtcm3", **options):
            radio.write(first_frames(scene))
            if status.satellites:
                stop.set()
    assert (status.status, status.module) == ("ranges", None)
    assert {name[0] for name in status.satellites} == set("GREC")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "base"}, "choose rtcm2 or rtcm3"),
        ({"interval_s": 60}, "give 1 to 30"),
        ({"to": None}, "give `to`"),
        ({"to": "file:stream.bin"}, "one of the inputs"),
        ({"module": None}, "ionocast export"),
        ({"module": None, "stream": "-"}, "both `at` and `navigation`"),
        ({"module": "stream.bin"}, "both the link and the module"),
        ({"stream": "-"}, "give a recorded stream too"),
        ({"stream": "module.nmea", "module": "stream.bin"}, "no whole ionocast frame|is .*, not"),
        ({"module": "empty"}, "holds no GGA sentence"),
    ],
)
def test_mistakes_are_named(files, tmp_path, monkeypatch, changes, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").touch()
    with pytest.raises(IonocastError, match=message):
        list(bridge(**{"stream": "stream.bin", "module": "module.nmea", "to": "file:out"} | changes))


def test_the_example_product_runs_on_two_ports(scene, tmp_path):
    program = build_c_bridge(tmp_path / "product", *sorted((BRIDGE / "example").glob("*.c")))
    with Port(tmp_path / "radio") as radio, Port(tmp_path / "module") as module:
        product = subprocess.Popen([program, radio.path, module.path], stdout=subprocess.PIPE, text=True)
        with product:
            try:
                assert product.stdout.readline() == "waiting for the module's date (RMC)\n"
                module.write(scene.sentences(1) + scene.sentences(2))
                while (line := product.stdout.readline()) != "the stream refuses: no_message\n":
                    assert line.startswith("waiting for")
                radio.write(first_frames(scene))
                seconds = map(scene.sentences, count(3))  # the frames may arrive after any of them
                wait_until(lambda: module.write(next(seconds)) or gpsdecode(bytes(module.received)))
            finally:
                product.kill()
