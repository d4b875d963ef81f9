"""`bench --tracker`. benchmarks/tracker_bench.py has all scenarios, and more bugs."""

import subprocess
import sys
from contextlib import ExitStack
from xml.etree import ElementTree

import pytest

import ionocast
from firmware_sim import tracker
from formats.errors import IonocastError
from ionocast.tracker_bench import devices
from tests.links import Port
from tests.support import PATIENCE_S, refusal, run
from tests.tracker_bugs import BUGS, KEY, built


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tracker")


def forgery_on(command=None, **options):
    options = {"key": KEY, "cases": "forged*", "timeout_s": PATIENCE_S} | options
    return ionocast.bench_tracker(command, **options).cases[0]


def test_the_kit_s_tracker_passes(folder):
    case = forgery_on(built(folder))
    assert case.outcome == "passed" and "95 % within 0." in case.detail, case


@pytest.mark.parametrize(
    ("bug", "words"),
    [("leap", "NMEA has UTC"), ("key", "signed with another key"), ("rotation", "Earth's rotation while")],
)
def test_a_planted_bug_is_caught_and_named(folder, bug, words):
    case = forgery_on(built(folder, BUGS[bug]))
    assert case.outcome == "failed" and words in case.detail.splitlines()[-1], case


def test_every_planted_bug_still_has_its_line():
    for bug in BUGS.values():
        assert bug.right in next(path for path in tracker.SOURCES if path.name == bug.file).read_text(), (
            bug.title
        )


def test_a_board_on_two_serial_ports(folder, tmp_path, monkeypatch):
    program, _, *options = built(folder)
    monkeypatch.setattr(devices, "_BOOT_S", 0)
    with ExitStack() as stack:
        module, radio, to_module, to_radio = (stack.enter_context(Port(tmp_path / name)) for name in "abcd")
        module.on_bytes, radio.on_bytes = to_module.write, to_radio.write
        command = [program, *options, to_module.path, to_radio.path]
        board = stack.enter_context(subprocess.Popen(command, stdout=module.master))
        stack.callback(board.kill)
        case = forgery_on(port=str(module.path), radio_port=str(radio.path))
    assert case.outcome == "passed", case


def test_a_device_that_dies_fails_and_one_that_never_answers_is_an_error():
    dying = forgery_on([sys.executable, "-c", "print('\\n' * 6); raise SystemExit(3)"])
    assert dying.outcome == "failed" and "at epoch 7 it ended with status 3" in dying.detail
    with pytest.raises(IonocastError, match=r"does not start: it wrote no empty line.*--in-step"):
        forgery_on([sys.executable, "-c", "import time; time.sleep(600)"], timeout_s=0.2)


def test_the_command_writes_junit_and_fails_with_the_device(folder, tmp_path):
    command = built(folder, BUGS["text"])[:2]
    cases = ["--case", "ephemeris-change", "--case", "forged-frames", "--timeout", PATIENCE_S]
    result = run("bench", "--tracker", *cases, "--junit", tmp_path / "r.xml", "--", *command, check=False)
    suite = ElementTree.parse(tmp_path / "r.xml").getroot()[0]
    assert result.returncode and (suite.get("failures"), suite.get("skipped")) == ("1", "1")
    assert "no frame reaches its receiver" in suite.find("testcase/failure").text
    assert "need --tracker" in refusal("bench", "--radio-port", "x")
