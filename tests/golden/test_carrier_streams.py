"""Streams with carrier corrections and bursts keep their meaning, and programs that use them keep working.

Each stream has a table of rays with a receiver's answers, and its last frame of each new type as decoded.
"""

import json
import shutil
import sys

import numpy as np
import pytest

import ionocast
from formats.message import decode_header, scan
from tests.golden import KEY
from tests.golden.promises import RELEASE_1_2
from tests.golden.test_range_streams import still_has
from tests.golden.test_release1 import C_FLAGS, output_of
from tests.golden.test_release1_vectors import assert_passes
from tests.support import need_tool

INPUTS, CLIENTS = RELEASE_1_2 / "inputs", RELEASE_1_2 / "clients"
KEYS = {"carrier": None, "carrier_51_signed": KEY, "carrier_bursts": None}


@pytest.mark.parametrize("name", KEYS)
def test_a_stream_opens_whole_and_decodes_as_it_did(name):
    stream = (INPUTS / f"{name}.bin").read_bytes()
    frames = {found.offset: found.content for found in scan(stream)}
    events = ionocast.Receiver(key=KEYS[name]).feed(stream)
    assert sum(map(len, frames.values())) == len(stream) and set(events) <= {"accepted", "repeat"}
    for pinned in map(json.loads, (INPUTS / f"{name}.jsonl").read_text().splitlines()):
        (decoded,) = ionocast.decode(frames[pinned.pop("offset")])
        assert still_has(decoded, pinned), decoded


@pytest.mark.parametrize("engine", ["c", "float"])
@pytest.mark.parametrize("name", KEYS)
def test_a_stream_gives_the_answers_that_it_gave(name, engine):
    rows = np.genfromtxt(INPUTS / f"{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    rays = (rows[column] for column in rows.dtype.names[:7])
    answers = ionocast.carrier_correction(INPUTS / f"{name}.bin", *rays, engine=engine, key=KEYS[name])
    assert answers.status.tolist() == rows["status"].tolist() and answers.ok.sum() > 50
    for column in rows.dtype.names[8:]:
        np.testing.assert_allclose(getattr(answers, column), rows[column], rtol=0, atol=0.001, err_msg=column)


@pytest.fixture(scope="module")
def library(kit, tmp_path_factory):
    """Flags and objects of the default size, with carrier."""
    folder = tmp_path_factory.mktemp("library")
    flags = need_tool("cc"), *C_FLAGS, "-DIONOCAST_CARRIER=1", "-DIONOCAST_RANGES=1", f"-I{kit / 'c'}"
    (folder / "all.c").write_text("".join(f'#include "{path}"\n' for path in sorted(kit.glob("c/*.c"))))
    output_of(*flags, "-c", folder / "all.c", "-o", folder / "all.o")
    return *flags, folder / "all.o"


def test_the_c_client_prints_what_it_printed(library, tmp_path):
    output_of(*library, CLIENTS / "client.c", "-o", tmp_path / "client")
    assert (
        output_of(tmp_path / "client", INPUTS / "carrier_bursts.bin")
        == (CLIENTS / "client_c.txt").read_text()
    )


def test_the_micropython_client_prints_what_it_printed(kit, tmp_path):
    shutil.copy(kit / "micropython" / "ionocast_receiver.py", tmp_path)
    client = shutil.copy(CLIENTS / "client_micropython.py", tmp_path)
    assert output_of(sys.executable, "-E", "-S", client) == (CLIENTS / "client_micropython.txt").read_text()


def test_the_vectors_that_came_with_carrier(kit):
    added = {"vectors": sorted(RELEASE_1_2.glob("vectors/*.txt")), "least_cases": 21}
    assert_passes(reference=True, **added)
    assert_passes([sys.executable, "-u", kit / "micropython" / "bench_device.py"], **added)


@pytest.mark.parametrize(("name", "feature"), [("carrier", "carrier-phase"), ("carrier_bursts", "burst")])
def test_the_bench_compares_a_device_through_a_stream(kit, library, tmp_path, name, feature):
    output_of(*library, *kit.glob("bench/*.c"), "-o", tmp_path / "device")
    report = ionocast.bench(tmp_path / "device", stream=INPUTS / f"{name}.bin", cases=[f"stream/*-{feature}"])
    new_frames = [
        one for one in scan((INPUTS / f"{name}.bin").read_bytes()) if decode_header(one.content).type > 5
    ]
    assert report.passed and report.cases[0].replies > 3 * len(new_frames)
