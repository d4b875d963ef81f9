"""The C under ASan and UBSan, against the float engine, which reads frames with the construct definition."""

import subprocess
from collections import Counter

import numpy as np
import pytest

import ionocast
from firmware_sim.engine import Event, Status
from firmware_sim.fixed_point import ANSWER, from_fixed, to_fixed
from firmware_sim.reference.receiver import FloatEngine
from formats.message import FrameError, decode
from formats.message.frames import BasisKind, Unknown
from formats.vectors import command, feed_commands, read_cases
from tests.carriers import random_carrier_session
from tests.firmware_sim import fuzzing
from tests.firmware_sim.fuzzing import DEVICE, EVERY_OPTION, SANITISERS, TARGET, build
from tests.messages import KEY, frames_of, random_rays, random_session, with_ranges_and_revisions
from tests.support import need_tool
from tests.vectors.script import resealed

KINDS = [*BasisKind, None]
SATS = (0, 1, 5, 70, 133, 511)


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    need_tool("clang")
    return build(tmp_path_factory.mktemp("sanitised") / "device", *DEVICE, *SANITISERS, *EVERY_OPTION)


def replies_of(device, commands):
    run = subprocess.run([device], input="\n".join(commands) + "\n", capture_output=True, text=True)
    assert run.returncode == 0 and not run.stderr, run.stderr
    replies = [tuple(map(int, line.split()[1:])) for line in run.stdout.splitlines()]
    assert len(replies) == len(commands)
    return iter(replies)


def damaged(rng, frame):
    """With a right CRC, so that the parsers see the damage."""
    content = bytearray(frame)
    match rng.integers(5):
        case 0:  # among the fixed fields
            content[rng.integers(10, min(27, len(content)))] ^= 1 << rng.integers(8)
        case 1:
            content[rng.integers(10, len(content))] = rng.choice([0, 255, rng.integers(256)])
        case 2:
            del content[rng.integers(10, len(content) - 2) : -3]
        case 3:
            start = rng.integers(10, len(content))
            content[start:] = rng.bytes(rng.integers(3, 256 - start)) if start < 252 else content[start:]
        case 4:
            content[3] = 0x20 | rng.integers(2) << 4 | rng.choice([1, 2, 3, 5, 6, 8])
    return resealed(bytes(content))


def test_the_vectors_pass(device):
    report = ionocast.bench(device)
    assert report.passed and not report.count("skipped"), report.cases


def test_a_frame_is_malformed_exactly_when_construct_refuses_it(device):
    rng, frames = np.random.default_rng(1), []
    for basis in KINDS * 8:
        area, stamped = random_session(rng, basis, rng.choice([0.1, 3, 3000]), frames=4)
        whole = frames_of(
            *with_ranges_and_revisions(rng, area, stamped), *random_carrier_session(rng, frames=2)[1]
        )
        frames += [*whole, *(damaged(rng, frame) for frame in whole for _ in range(15))]
    replies = replies_of(device, [line for frame in frames for line in ("init -1", *feed_commands(frame, 0))])
    verdicts = Counter()
    for frame in frames:
        try:
            verdict = Event.UNKNOWN if isinstance(decode(frame).body, Unknown) else "sound"
        except FrameError:
            verdict = Event.MALFORMED
        (event,) = [code for _ in range(1 + len(feed_commands(frame, 0))) for code in next(replies)]
        assert (event if event in (Event.UNKNOWN, Event.MALFORMED) else "sound") == verdict, frame.hex()
        verdicts[verdict] += 1
    assert min(verdicts["sound"], verdicts[Event.MALFORMED]) > len(frames) / 4


def rough_session(rng, basis, key):
    """Steps of bytes, their time and the rays after them, over a link that damages, repeats and delays."""
    area, stamped = random_session(rng, basis, rng.choice([0.1, 3, 3, 30, 3000]), frames=8)
    frames = frames_of(*stamped, key=key)
    for (stamp_s, _), frame in zip(stamped, frames, strict=True):
        choices = (
            frame,
            damaged(rng, frame),
            frame[: rng.integers(len(frame))],
            frames[rng.integers(len(frames))],
        )
        noise = rng.choice([0xE9, 0x1C, 13, 20, 255], rng.integers(12)).astype(np.uint8).tobytes()
        content = noise + choices[rng.choice(4, p=[0.65, 0.25, 0.05, 0.05])]
        now_s = int(rng.choice([stamp_s, stamp_s + 3, 0], p=[0.8, 0.1, 0.1]))
        yield content, now_s, random_rays(rng, 30, area, stamp_s - 2, stamp_s + 200, SATS)


@pytest.mark.parametrize("basis", KINDS)
def test_rough_streams_give_the_events_and_answers_of_the_float_engine(device, basis):
    rng = np.random.default_rng(KINDS.index(basis))
    sessions = [(key, list(rough_session(rng, basis, key))) for key in [None] * 18 + [KEY] * 2]
    commands = []
    for key, steps in sessions:
        commands += ["init -1", *([f"key {key.hex()}"] if key else [])]
        for content, now_s, rays in steps:
            commands += [
                *feed_commands(content, now_s),
                *(command("delay", *ray) for ray in to_fixed(rays).tolist()),
            ]
    replies, statuses, errors = replies_of(device, commands), [], []
    for key, steps in sessions:
        engine = FloatEngine(key=key)
        assert [next(replies) for _ in range(1 + bool(key))] == [(), (Status.OK,)][: 1 + bool(key)]
        for content, now_s, rays in steps:
            events = [code for _ in feed_commands(content, now_s) for code in next(replies)]
            assert events == engine.feed(content, now_s), content.hex()
            got, expected = (
                from_fixed(np.array([next(replies) for _ in rays.sat], ANSWER)),
                engine.delay(rays),
            )
            statuses += zip(got.status.tolist(), expected.status.tolist(), strict=True)
            both = (got.status == Status.OK) & (expected.status == Status.OK)
            errors += np.abs(got.stec_tecu - expected.stec_tecu)[both].tolist()
            np.testing.assert_allclose(got.sigma_tecu[both], expected.sigma_tecu[both], rtol=0.01, atol=0.002)
    assert all(got == expected for got, expected in statuses)
    assert len(errors) > len(statuses) / 6 and max(errors) < 0.05


def test_the_device_survives_any_line(device):
    rng = np.random.default_rng(5)
    lines = [
        b"delay",
        b"delay 1 2",
        b"feed 1 abc",
        b"feed 1 zz",
        b"init -",
        b"x" * 5000,
        b"feed 1 " + b"00" * 65,
    ]
    lines += [
        b"delay" + b" 1" * 9,
        b"initial 1",
        *(b"feed " + rng.bytes(40).hex(" ").encode() for _ in range(9)),
    ]
    run = subprocess.run(
        [device], input=b"\r\n".join([*lines, b"counters\n"]), capture_output=True, check=True
    )
    assert run.stdout.splitlines() == [b"= error"] * len(lines) + [b"= 0 0 0 0"]


def test_the_fuzz_target_gets_past_the_crc_and_micropython_agrees_with_it(tmp_path):
    need_tool("clang")
    program = build(
        tmp_path / "fuzz", TARGET, "-fsanitize=fuzzer", "-DTRANSCRIPT", *SANITISERS, *EVERY_OPTION
    )
    (corpus := tmp_path / "corpus").mkdir()
    for index, content in enumerate(fuzzing.first_inputs()):
        (corpus / str(index)).write_bytes(content)
    arguments = program, "-seed=1", "-runs=300", f"-artifact_prefix={tmp_path}/", corpus
    run = subprocess.run(arguments, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]
    (tmp_path / "transcript.txt").write_text(run.stdout)
    steps = [step for case in read_cases(tmp_path / "transcript.txt") for step in case.steps]
    events = {event for step in steps if step.verb == "feed" for event in step.reply}
    assert events >= {Event.ACCEPTED, Event.MALFORMED, Event.NO_BASE, Event.UNAUTHENTIC}
    assert sum(step.verb == "carrier-phase" and step.reply[0] == Status.OK for step in steps) > 20
    micropython = fuzzing.micropython_device()
    for step in steps:
        assert micropython.answer(step.command) == command("=", *step.reply), step
