"""Range corrections and revisions in the message: the worked example, round trips and limits."""

import re
from dataclasses import replace

import numpy as np
import pytest

from formats.message import FrameError, decode, encode, frame_bytes
from formats.message.frames import Frame, RangeCorrection, Revision, Revisions
from formats.message.layout import ranges_header_bits, revisions_header_bits
from tests.messages import SPEC, T0, ranges, satellites, spec_frames, with_bits, with_crc, with_revisions


def bits_of(frame):
    return "".join(f"{byte:08b}" for byte in frame[10:-3])


def back(body):
    return decode(encode(Frame(T0, 0, 0, body))).body


def test_the_worked_frames_say_what_the_spec_says():
    _, plain, _, revised, ranged = spec_frames()
    listed = "".join(
        re.findall(r"`([01]+)`", SPEC.partition("## A worked example with")[2].partition("\n## ")[0])
    )
    assert bits_of(plain)[:-4] + listed == bits_of(revised) + bits_of(ranged)
    rows = Revision(5, 0, (-11,)), Revision(139, 1, (3,))
    revisions = Revisions(9, 0.125, 0.5, 1 / 8, False, rows)
    assert decode(revised).body == replace(decode(plain).body, revisions=revisions)
    assert decode(ranged).body.corrections == (
        RangeCorrection(5, 0.0625, 83, (-50, 3)),
        RangeCorrection(7, None, 0, (0, 0)),
        RangeCorrection(139, 0.125, 17, (22, -1)),
    )
    assert [encode(decode(frame)) for frame in (revised, ranged)] == [revised, ranged]
    assert (revisions_header_bits(1), ranges_header_bits(2, tilted=False)) == (26, 96)


@pytest.mark.parametrize("seed", range(8))
def test_any_range_frame_comes_back_as_it_was(seed):
    rng, rates, gradients = np.random.default_rng(seed), bool(seed & 1), bool(seed & 2)
    rows = tuple(
        RangeCorrection(
            sat,
            rng.choice([None, 2**-8, 0.125, 2.0, 128.0]),
            int(rng.integers(1024)),
            (int(rng.integers(-32767, 32768)), *rng.integers(-127, 128, rates + 2 * gradients).tolist()),
            bool(rng.integers(2)),
        )
        for sat in np.sort(rng.choice(np.arange(1, 512), 2 * seed, replace=False)).tolist()
    )
    tilt_m = (-0.25, 63 / 256) if seed & 4 else None
    body = ranges({}, corrections=rows, rates=rates, gradients=gradients, tilt_m=tilt_m, zenith_m=-1.0)
    assert back(body) == body


def test_a_sigma_is_never_rounded_down():
    sigmas_m = np.geomspace(0.03, 20, 30)
    rows = tuple(RangeCorrection(sat + 1, sigma_m, 0, (0,)) for sat, sigma_m in enumerate(sigmas_m))
    ratios = [row.sigma_m for row in back(ranges({}, corrections=rows)).corrections] / sigmas_m
    assert ratios.min() >= 1 and ratios.max() < 2**0.5


def test_seven_satellites_fit_into_a_signed_frame_of_51_bytes():
    body = ranges({sat: (-1) ** sat * sat / 16 for sat in range(2, 23, 3)})
    assert frame_bytes(body, signed=True) <= 51


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (RangeCorrection(5, 0.1, 1024, (0, 0)), "name"),
        (RangeCorrection(5, 0.1, 1, (0, 128)), "rate"),
        (RangeCorrection(5, 0.1, 1, (0,)), "2 counts"),
        (RangeCorrection(5, 500.0, 1, (0, 0)), "500.0 m"),
        (RangeCorrection(512, 0.1, 1, (0, 0)), "numbered"),
    ],
)
def test_what_no_range_frame_can_carry_is_refused(row, cause):
    with pytest.raises(FrameError, match=cause):
        back(ranges({}, rates=True, corrections=(row,)))


def test_a_range_frame_that_breaks_a_limit_is_malformed():
    frame = spec_frames()[4]
    for broken in (with_bits(frame, 43, "0000000"), with_bits(frame, 62, "111111"), with_crc(frame[:-5])):
        with pytest.raises(FrameError):
            decode(broken)


def test_revisions_that_cannot_be_read_cost_only_themselves():
    _, plain, _, revised, _ = spec_frames()
    pass_four = with_bits(with_crc(revised[:-3] + b"\xff"), 150, "00101" + "1" * 9)
    for broken in (with_crc(revised[:-4]), pass_four):
        assert decode(broken).body == decode(plain).body


def test_revisions_need_a_row_for_each_correction_within_the_limits():
    body = satellites({5: 1.0, 9: -2.0})
    assert back(with_revisions(body, {5: 1023, 9: -3})) == with_revisions(body, {5: 1023, 9: -3})
    for revisions_tecu in ({5: 1}, {5: 1024, 9: 0}):
        with pytest.raises(FrameError, match="revision"):
            back(with_revisions(body, revisions_tecu))
