import json

import pytest

import ionocast
from firmware_sim.engine import Event, Status
from formats.errors import IonocastError
from formats.vectors import FOLDER, read_cases, shipped_cases
from tests.vectors.files import cases_text, make_files

LINE_CHARACTERS = 200  # the longest command that a device must take


def test_the_shipped_files_are_what_the_scripts_make():
    """Making them checks each answer against the float engine and the script's own figures."""
    for name, text in make_files().items():
        assert (FOLDER / name).read_text() == text, f"{name} differs; see `python -m tests.vectors`"


def test_every_status_and_event_occurs():
    steps = [step for case in shipped_cases() for step in case.steps]
    assert {step.reply[0] for step in steps if step.verb in ("delay", "klobuchar", "range")} == set(Status)
    assert {event for step in steps if step.verb == "feed" for event in step.reply} == set(Event)
    assert max(len(step.command) for step in steps) <= LINE_CHARACTERS


def test_frames_decode_to_their_fields():
    rows = [json.loads(line) for line in (FOLDER / "frames.jsonl").read_text().splitlines()]
    assert all([row["fields"]] == list(ionocast.decode(bytes.fromhex(row["hex"]))) for row in rows)
    assert {row["fields"]["type"] for row in rows} == {
        "regional",
        "satellites",
        "arcs",
        "ranges",
        "carrier",
        "burst",
    }


def test_a_file_from_a_windows_editor_reads_the_same(tmp_path):
    text = (FOLDER / "scenarios.txt").read_text()
    (tmp_path / "own.txt").write_bytes(text.replace(" = ", "\t=  ").replace("\n", "\r\n").encode("utf-8-sig"))
    assert text.endswith(cases_text(read_cases(tmp_path / "own.txt")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file has no commands"),
        ("init -1 =", "line 1: a file of vectors starts with"),
        ("case a\ncase b\ninit -1 =", "case a has no commands"),
        ("case a\ncounters = 0 0 0 0", "line 2: a case starts with `init`"),
        ("case a\nneeds wings", "line 2: the features are"),
        ("case a\ninit -1 =\ndelay 1 2 3 = 0", "line 3: this is not"),
        ("case a\ninit -1 =\nfeed 0 e91 =", "line 3: this is not"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "own.txt").write_text(text)
    with pytest.raises(IonocastError, match=message):
        read_cases(tmp_path / "own.txt")
