"""Frames of carrier corrections and of the burst schedule."""

import re
from dataclasses import replace

import numpy as np
import pytest

from formats.message import FrameError, decode, encode, frame_bytes
from formats.message.frames import Burst, Carrier, CarrierBlock, CarrierRow, Frame
from tests.carriers import NORTH_DEG, block, carrier, random_carrier_session
from tests.messages import KEY, SPEC, T0, spec_frames


def test_the_worked_frames_say_what_the_spec_says():
    frames = spec_frames("Carrier and bursts")
    listed = "".join(re.findall(r"`([01]+)`", SPEC.partition("## Carrier and bursts")[2]))
    assert listed == "".join(f"{byte:08b}" for frame in frames[1:] for byte in frame[10:-3])
    rows = CarrierRow(5, 3, 90, 2, 5, 12), CarrierRow(139, 1, 0, 1, 70, -2)
    further = CarrierBlock(True, 9630, 1347, 2, 300, 8, 450, False, (CarrierRow(5, 0, 300, 3, 41, -6),))
    assert decode(frames[1]).body.blocks == (
        CarrierBlock(False, 9466, 910, 2, 90, 6, 450, False, rows),
        further,
    )
    assert decode(frames[2]).body == Burst(28, 30, 5)
    assert [encode(decode(frame)) for frame in frames] == frames


def test_any_frame_comes_back_as_it_was_and_has_the_size_that_was_foreseen():
    for stamp_s, body in random_carrier_session(np.random.default_rng(0), frames=100)[1]:
        content = encode(Frame(stamp_s, 1, 2, body), KEY)
        assert len(content) == frame_bytes(body, signed=True)
        assert decode(content, KEY).body == body or not isinstance(body, Carrier | Burst)


def test_times_are_rounded_down_and_the_phase_and_the_name_reduced():
    sent = Carrier(
        (block({5: -0.25}, unbroken_s=59, based_s=449), block({6: 9}, unbroken_s=9999, based_s=9999))
    )
    first, second = decode(encode(Frame(T0, 1, 0, sent))).body.blocks
    assert (first.based_s, first.rows[0]) == (420, CarrierRow(5, 3, 30, 2, 120, 0))
    assert (second.based_s, second.rows[0]) == (450, CarrierRow(6, 3, 90, 2, 32, 0))


def test_a_frame_of_51_bytes_holds_ten_satellites_or_signed_seven():
    for count, signed in (10, False), (7, True):
        assert (
            frame_bytes(carrier(dict.fromkeys(range(2, 32, 3)[:count], 1), rate_cycles=0.1), signed=signed)
            <= 51
        )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (carrier({5: 1}, lag_s=31), "a lag must be"),
        (carrier({5: 1}, valid_s=480), "valid_s is 480"),
        (carrier({5: 1}, rate_cycles=4), "a rate must be"),
        (carrier({5: 1}, grade=8), "grade is 8"),
        (carrier({5: 1}, unbroken_s=-1), "unbroken_s is -30"),
        (carrier({5: 1}, ephemeris=-1), "an ephemeris's name"),
        (carrier({5: 1}, NORTH_DEG, long_names=True), "names no ephemerides"),
        (carrier(dict.fromkeys(range(1, 33), 1)), "satellites is 32"),
        (Carrier((replace(block({}), rows=block({5: 1}).rows * 2),)), "come once each"),
        (Burst(61, 60, 5), "exceeds its period"),
        (Burst(0, 60, 0), "length_s is 0"),
    ],
)
def test_what_no_frame_can_carry_is_refused(body, message):
    with pytest.raises(FrameError, match=message):
        encode(Frame(T0, 1, 0, body))
