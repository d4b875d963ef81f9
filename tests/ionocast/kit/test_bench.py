import shutil
import subprocess
import sys
import threading
from itertools import count
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

import ionocast
from firmware_sim.engine import Status, make_rays
from firmware_sim.reference.receiver import FloatEngine
from formats.errors import IonocastError
from formats.gnss.constants import L1_M_PER_TECU
from formats.message.frames import BasisKind
from formats.vectors import shipped_cases
from ionocast.kit import devices
from ionocast.kit.reference import ReferenceDevice, stream_case
from ionocast.kit.running import run_cases
from tests.firmware_sim.fuzzing import DEVICE, LIBRARY, build
from tests.links import Port
from tests.messages import T0, regional, satellites, stream_of
from tests.support import PATIENCE_S, need_tool, refusal, run

ASKED_FOR = (
    "cold-start lost-frames corrupt-frames cut-frames replays expiry week-rollover leaving-the-area "
    "extreme-coefficients unknown-type unknown-version handover"
)
THREE = ["cold-start", "expiry", "replays"]


def wrapped(device, trouble):
    """A command for the device behind a script, which runs `trouble` with each `line` and its `reply`."""
    script = f"""
import os, subprocess, sys, time
child = subprocess.Popen([{str(device)!r}], stdin=-1, stdout=-1, text=True, bufsize=1)
for line in filter(str.strip, sys.stdin):
    child.stdin.write(line)
    reply = child.stdout.readline()
    {trouble}
    print(reply, end="", flush=True)
"""
    return [sys.executable, "-S", "-c", script]


def outcomes(report):
    return {case.name: case.outcome for case in report.cases}


def test_the_reference_device_passes_and_says_what_it_skips(device, tmp_path):
    lines = run("bench", device, "--junit", tmp_path / "report.xml").stdout.splitlines()
    assert {f"scenarios/{name}" for name in ASKED_FOR.split()} <= {
        line.split()[1] for line in lines if line.startswith("passed")
    }
    assert "skipped scenarios/forged-frames (the device does not have auth)" in lines
    suite = ElementTree.parse(tmp_path / "report.xml").find("testsuite")
    tests, skipped = len(suite.findall("testcase")), len(suite.findall("testcase/skipped"))
    assert (suite.get("tests"), suite.get("skipped"), suite.get("failures")) == (
        str(tests),
        str(skipped),
        "0",
    )
    assert lines[-1] == f"{tests - skipped} passed, 0 failed, {skipped} skipped" and len(lines) == tests + 1


def test_a_c_receiver_that_takes_any_version_fails(tmp_path):
    library = shutil.copytree(LIBRARY, tmp_path / "c")
    link = library / "ionocast_link.c"
    link.write_text(link.read_text().replace("!= IONOCAST_FORMAT_VERSION", "< IONOCAST_FORMAT_VERSION"))
    broken = build(tmp_path / "broken", *DEVICE, compiler=need_tool("cc"), library=library)
    result = run("bench", "--junit", tmp_path / "report.xml", broken, check=False)
    assert result.returncode == 1 and "error: 1 of" in result.stderr
    assert "expected  = 3  (unknown)" in result.stdout and "got       = 1  (accepted)" in result.stdout
    (failed,) = ElementTree.parse(tmp_path / "report.xml").findall(".//testcase[failure]")
    assert failed.get("name") == "unknown-version" and "another version" in failed.find("failure").text


def test_a_board_on_a_serial_port_may_boot_slowly_echo_and_log(device, tmp_path):
    with (
        subprocess.Popen([device], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as board,
        Port(tmp_path / "tty") as port,
    ):

        def boot(content):
            port.write(b"\xff\x00boot v1\r\n= ready =\r\n")
            port.on_bytes = board.stdin.write  # what came before this is lost

        def answer():
            for reply in board.stdout:
                port.write(b"feed 1 00\r\nI (52) gnss: tick\r\n" + reply[:3])
                port.write(reply[3:].replace(b"\n", b"\r\n") if len(reply) > 3 else b"")

        port.on_bytes = boot
        (thread := threading.Thread(target=answer)).start()
        try:
            result = run("bench", "--port", port.path, "--baud", 9600, "--case", "scenarios/*", check=False)
        finally:
            board.stdin.close()
            thread.join()
    assert result.returncode == 0 and ", 0 failed" in result.stdout, result.stdout + result.stderr


def test_a_port_that_vanishes_fails_the_remaining_cases(tmp_path, monkeypatch):
    def close(device, close=devices.SerialDevice.close):
        device._timeout_s = 0.2  # only once the port has failed
        close(device)

    monkeypatch.setattr(devices.SerialDevice, "close", close)
    with Port(tmp_path / "tty") as port:

        def greet(content):
            if b"hello" in content:
                port.write(b"= hello %s 1\n" % content.split()[1])
            else:
                threading.Thread(target=port.unplug).start()

        port.on_bytes = greet
        report = ionocast.bench(port=str(port.path), cases=THREE, timeout_s=PATIENCE_S)
    assert report.count("failed") == 3 and "the device is gone" in report.cases[-1].detail


@pytest.mark.parametrize(
    ("trouble", "message"),
    [
        ("os._exit(3)", "the program ended with status 3"),
        ("os.kill(os.getpid(), 9)", "the program ended on signal 9"),
        ("time.sleep(600)", "no reply in 0.2 s"),
        ("reply = '= \\x1b[2J<&\\x00?\\n'", "got       = ?[2J<&??"),
        ("reply = '= 3\\n'", "got       = 3\n"),
        ("reply = '= 99 1 1 1 1\\n'", "no such status"),
    ],
)
def test_trouble_in_one_case_costs_only_that_case(device, trouble, message, monkeypatch):
    fatal = f"delay {T0 + 1201} "

    def ask(child, command, ask=devices.ChildDevice.ask):
        """Only the reply that will never come has a short time-out."""
        with monkeypatch.context() as patch:
            if command.startswith(fatal) and "sleep" in trouble:
                patch.setattr(child, "_timeout_s", 0.2)
            return ask(child, command)

    monkeypatch.setattr(devices.ChildDevice, "ask", ask)
    command = wrapped(device, f"if line.startswith({fatal!r}): {trouble}")
    report = ionocast.bench(command, cases=["cold-start", "expiry", "low-rays"], timeout_s=PATIENCE_S)
    assert outcomes(report) == {"cold-start": "passed", "expiry": "failed", "low-rays": "passed"}
    assert message in ElementTree.fromstring(report.junit_xml()).find(".//failure").text + "\n"
    assert not report.passed


def test_a_device_that_always_gives_one_answer_fails_every_case(device):
    command = wrapped(device, "if 'hello' not in line: reply = '= 0 0 0 0 0\\n'")
    report = ionocast.bench(command, cases="scenarios", tolerance_tecu=1000, timeout_s=PATIENCE_S)
    assert report.count("failed") > 20 and not report.count("passed")


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("pass", "the program ended with status 0"),
        ("while True: print('x' * 9999, end='')", "no reply in 1 s; the last line from it was b'xxx"),
        ("input(); print('=', input(), 2, flush=True); input()", "it speaks protocol '2', not 1"),
    ],
)
def test_a_program_that_is_no_device_gets_one_message(script, message, monkeypatch):
    endless = "True" in script
    if endless:  # this clock runs only as it is read, so it waits for the program to start
        monkeypatch.setattr(devices, "time", SimpleNamespace(monotonic=count(0, 0.001).__next__))
    with pytest.raises(IonocastError, match=message):
        ionocast.bench([sys.executable, "-S", "-c", script], timeout_s=1 if endless else PATIENCE_S)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "name one device"),
        ({"command": "x", "reference": True}, "name one device"),
        ({"command": "./not-built"}, "not-built: it cannot be run: No such file"),
        ({"port": "./no-port"}, "cannot open the port ./no-port: there is no serial port here$"),
        ({"reference": True, "cases": ["expiyr"]}, "no case matches 'expiyr'"),
        ({"reference": True, "require": ["wings"]}, "no feature 'wings'"),
        ({"reference": True, "tolerance_tecu": float("nan")}, "the tolerance is nan"),
        ({"reference": True, "timeout_s": 0}, "the timeout is 0"),
        ({"reference": True, "vectors": ["absent.txt"]}, "cannot read the vectors absent.txt"),
        ({"reference": True, "stream": b"no frames"}, "has no frame"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(IonocastError, match=message):
        ionocast.bench(**options)


def test_a_run_that_tests_nothing_does_not_pass(device):
    assert "took part in no case" in refusal("bench", device, "--case", "forged-frames")
    with pytest.raises(IonocastError, match="does not have auth"):
        ionocast.bench(device, require=["auth"])


def test_a_stream_of_ones_own_is_compared_with_the_c(device):
    stream = stream_of((T0, regional()), (T0, satellites({5: 2})), (T0 + 900, regional(T0 + 900, 20)))
    statuses = [step.reply[0] for step in stream_case("", stream).steps if step.verb == "delay"]
    assert statuses.count(Status.OK) > 20
    assert outcomes(ionocast.bench(device, stream=stream, cases="stream")) == {"bytes": "passed"}
    deaf = wrapped(device, "if line.startswith('delay'): reply = '= 2 0 0 0 0\\n'")
    assert outcomes(ionocast.bench(deaf, stream=stream, cases="stream")) == {"bytes": "failed"}
    cap = stream_of((T0, regional(basis=BasisKind.CAP)))
    assert outcomes(ionocast.bench(device, stream=cap, cases="stream")) == {"bytes": "skipped"}


def test_the_built_in_reference_passes():
    report = ionocast.bench(reference=True)
    assert report.passed and not report.count("skipped")


class FloatDevice(ReferenceDevice):
    """A receiver that shares no arithmetic with the C, as a user's own may."""

    def answer(self, command):
        verb, *words = command.split()
        if verb == "init":
            self.engine = FloatEngine(sender=None if words == ["-1"] else int(words[0]))
            return ()
        if verb == "feed":
            return [int(event) for event in self.engine.feed(bytes.fromhex(words[1]), int(words[0]))]
        time_s, time_ms, sat, lat, lon, height_m, azimuth, elevation = map(int, words)
        lat, lon, azimuth, elevation = np.array([lat, lon, azimuth, elevation]) * 360 / 2**32
        rays = make_rays(
            time_s + time_ms / 1000, sat if time_ms < 1000 else -1, lat, lon, height_m, azimuth, elevation
        )
        (status,), *tecu = self.engine.delay(rays)
        values = np.nan_to_num(np.outer([1, L1_M_PER_TECU], tecu)).ravel()
        return int(status), *np.rint(values * 2**16).astype(int).tolist()


def test_a_float_receiver_passes_with_the_tolerance_and_fails_without():
    cases = [case for case in shipped_cases() if not case.lacks]  # the float engine leaves nothing out
    results = list(run_cases(FloatDevice(), ["events", "harmonics", "arcs", "default-table"], cases, 0.05))
    assert not [str(result) for result in results if result.outcome == "failed"]
    (exact,) = run_cases(FloatDevice(), [], [case for case in shipped_cases() if case.name == "mapping"])
    assert exact.outcome == "failed"


def test_the_report_never_replaces_the_vectors(tmp_path):
    vectors = tmp_path / "own.txt"
    vectors.write_text("case a\ninit -1 =\n")
    assert "one of the inputs" in refusal("bench", "--reference", "--vectors", vectors, "--junit", vectors)
    assert vectors.read_text() == "case a\ninit -1 =\n"
