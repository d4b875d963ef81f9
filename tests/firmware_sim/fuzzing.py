"""Sanitised builds of the receiver, and first inputs for fuzz_target.c."""

import struct
import subprocess
import sys
from pathlib import Path

import numpy as np

from firmware_sim.cortex_m0.build import OPTIONS
from firmware_sim.fixed_point import turns_q32
from formats.message import scan
from formats.message.frames import BasisKind
from formats.vectors import shipped_cases
from tests.carriers import random_carrier_session
from tests.messages import (
    EPHEMERIS_NAMES,
    T0,
    frames_of,
    gentle_session,
    random_session,
    with_ranges_and_revisions,
)
from tests.support import ROOT

LIBRARY, PROJECT = ROOT / "firmware_sim" / "c", ROOT / "firmware_sim" / "project"
TARGET = Path(__file__).with_name("fuzz_target.c")
DEVICE = (PROJECT / "bench_device.c", PROJECT / "bench_main.c")
EVERY_OPTION = (*(f"-DIONOCAST_{option}=1" for option in OPTIONS), "-DIONOCAST_CARRIER_SATELLITES=64")
ASSERTIONS = ("-include", "assert.h", "-DIONOCAST_ASSERT=assert")
SANITISERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", *ASSERTIONS)

_FRAME, _RAY, _NOISE, _WAIT, _JUMP, _WILD_RAY, _KLOBUCHAR, _RANGE, _PHASE, _EPOCH = range(10)
_CARRIER, _PLACE, _BURST = range(10, 13)


def build(output, *arguments, compiler="clang", library=LIBRARY):
    flags = "-std=c99", "-g", "-Wall", "-Wextra", "-Werror", f"-I{library}"
    subprocess.run([compiler, *flags, *arguments, *sorted(library.glob("*.c")), "-o", output], check=True)
    return output


def micropython_device():
    """The MicroPython receiver in this interpreter, which is some times faster."""
    folder = str(ROOT / "firmware_sim" / "micropython")
    sys.path.insert(0, folder)
    try:
        from bench_device import Device
    finally:
        sys.path.remove(folder)
    return Device()


def _operations(frames, rng, sats, questions=(_RAY, _RANGE, _PHASE, _EPOCH), first=b""):
    operations, now_s = [b"\0", first], T0
    for found in frames:
        step_s, payload = found.time_s - now_s, found.content[10:-3]
        wait = (
            struct.pack(">Bh", _WAIT, step_s)
            if abs(step_s) < 2**15
            else struct.pack(">BI", _JUMP, found.time_s)
        )
        operations += [wait, bytes([_FRAME, 0, 0, found.content[3], len(payload)]), payload]
        now_s = found.time_s
        for after_s in (3, 70):
            place = *rng.integers(-15000, 15000, 2), 5000, rng.integers(2**32), rng.integers(2**27, 2**30)
            ray = struct.pack(">hHHhhHII", after_s, 0, rng.choice(sats), *place)
            name = struct.pack(">h", rng.choice([-1, *EPHEMERIS_NAMES]))
            asked = int(rng.choice(questions))
            operations.append(bytes([asked]) + ray + name * (asked == _RANGE))
    return b"".join(operations)


def first_inputs():
    """The start of each shipped case, random streams of each kind, and one of each other operation."""
    rng, sats, inputs = np.random.default_rng(0), (1, 5, 70), []
    for case in shipped_cases():
        fed = b"".join(bytes.fromhex(step.command.split()[2]) for step in case.steps if step.verb == "feed")
        inputs.append(_operations(scan(fed)[:8], rng, sats))
    for basis in [*BasisKind, None] * 6:
        _, stamped = random_session(rng, basis, sats=sats, frames=6)
        inputs.append(_operations(scan(b"".join(frames_of(*stamped))), rng, sats))
    for size_tecu in [0.1, 1] * 6:
        area, stamped = gentle_session(rng, size_tecu, sats, frames=5)
        stream = b"".join(frames_of(*with_ranges_and_revisions(rng, area, stamped, sats)))
        inputs.append(_operations(scan(stream), rng, sats))
    for _ in range(12):
        places_deg, stamped = random_carrier_session(rng, sats, frames=8)
        place = struct.pack(">Bii", _PLACE, *map(turns_q32, places_deg[1]))
        frames = scan(b"".join(frames_of(*stamped)))
        inputs.append(_operations(frames, rng, sats, [_CARRIER], place) + bytes([_BURST]))
    ray = struct.pack(">IHHiiiii", T0, 0, 5, 2**28, 0, 0, 0, 2**28)
    klobuchar = ray + struct.pack(
        ">8iI", *(65536 * value for value in (12, 3, -1, -2, 48, 8, -2, -9)), 1227600
    )
    others = bytes([0, _NOISE, 6]) + b"\xe9\x1c\x20\xe9\x1c\x0d", bytes([0, _WILD_RAY]) + ray
    signed = bytes([252, _FRAME, 0, 0, 0x31, 60]) + bytes(60)
    return [*inputs, *others, bytes([0, _KLOBUCHAR]) + klobuchar, signed]
