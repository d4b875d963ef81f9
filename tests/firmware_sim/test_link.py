"""Which frames a receiver takes: framing, senders, clocks, replays and tags."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim.engine import Event, Status
from firmware_sim.engines import open_engine
from firmware_sim.host.receiver import HostEngine
from formats.message import encode, scan
from formats.message.frames import Frame, Unknown
from tests.messages import (
    KEY,
    T0,
    arcs,
    frames_of,
    rays_at,
    regional,
    satellites,
    stream_of,
    with_bits,
    with_crc,
)

ISSUE, CORRECTIONS = frames_of((T0, regional()), (T0, satellites({5: 2})))


@pytest.fixture(params=["c", "float"])
def name(request):
    return request.param


@pytest.fixture
def receiver(name):
    return open_engine(name)


def zenith_tecu(receiver, time_s):
    return pytest.approx(receiver.delay(rays_at(time_s)).stec_tecu[0], abs=1e-3)


def test_a_frame_is_taken_at_its_last_byte_even_inside_a_false_one(receiver):
    noise = b"$GPGGA,,*66\r\n\xb5\x62\xd3\x00\xe9\xe9\x1c\x0c\xe9\x1c\xff" + ISSUE[:20]
    assert receiver.feed(noise + ISSUE[:-1]) == []
    assert receiver.feed(ISSUE[-1:]) == [Event.ACCEPTED]
    assert receiver.feed(CORRECTIONS) == [Event.ACCEPTED]


@given(
    st.lists(
        st.sampled_from(
            [ISSUE, ISSUE[:9], b"\xe9", b"\xe9\x1c", b"\xe9\x1c\xff", b"\xe9\x1c\x0d", bytes(230)]
        )
        | st.binary(max_size=5),
        max_size=30,
    )
)
def test_c_finds_the_frames_that_python_finds(pieces):
    stream, receiver = b"".join(pieces), open_engine("c")
    ends = [at + 1 for at in range(len(stream)) if receiver.feed(stream[at : at + 1])]
    assert ends == [found.offset + found.size for found in scan(stream)]
    assert len(ends) >= pieces.count(ISSUE)


def test_the_counters_tell_what_the_link_did():
    frames = frames_of((T0, regional()), *[(T0 + n, satellites({5: 2})) for n in range(5)], sequence=253)
    receiver = open_engine("c")
    receiver.feed(frames[0] + frames[1][:-3] + bytes(3) + frames[4] + frames[4] + frames[5])
    assert receiver.counters._asdict() == {"good": 4, "bad_crc": 1, "lost": 3, "skipped": 1}
    receiver.feed(stream_of((T0 + 60, regional(T0 + 60))))  # the sender has started again
    assert receiver.counters.lost == 3


def test_later_kinds_of_frame_are_passed_over(receiver):
    later = stream_of((T0, Unknown(2, 1, b"abc")), (T0, Unknown(1, 0, b"")), (T0, Unknown(1, 15, bytes(242))))
    (next_issue,) = frames_of((T0 + 1, regional(T0 + 1, 50)))
    assert receiver.feed(later + with_bits(next_issue, 89, "111")) == [Event.UNKNOWN] * 4
    extended = with_crc(stream_of((T0 + 2, regional()))[:-3] + b"\xff" * 9)
    assert receiver.feed(extended) == [Event.ACCEPTED]
    assert zenith_tecu(receiver, T0 + 100) == 10


@pytest.mark.parametrize(
    ("body", "at", "bits"),
    [
        (regional(T0 + 9, 50), 13, "0" * 9),  # valid
        (regional(T0 + 9, 50), 53, "0" * 9),  # radius
        (regional(T0 + 9, 50), 96, "000001001"),  # height
        (regional(T0 + 9, 50), 105, "101101001"),  # extent
        (regional(T0 + 9, 50), 116, "1001"),  # degree
        (regional(T0 + 9, 50), 116, "1000"),  # more counts than there are bits
        (satellites({5: 2}), 13, "1" * 12),  # valid
        (satellites({5: 2}), 52, "110"),  # time degree
        (satellites({5: 2}), 52, "01111"),  # eleven terms
    ],
)
def test_a_malformed_frame_changes_no_answer(receiver, body, at, bits):
    receiver.feed(ISSUE)
    assert receiver.feed(with_bits(stream_of((T0 + 9, body)), at, bits)) == [Event.MALFORMED]
    assert zenith_tecu(receiver, T0 + 100) == 10


def test_a_repeat_serves_a_latecomer_and_leaves_others_as_they_are(name):
    early, late = open_engine(name), open_engine(name)
    repeat = stream_of((T0 + 60, regional()), sequence=2)
    assert early.feed(ISSUE + repeat) == [Event.ACCEPTED, Event.REPEAT]
    assert late.feed(CORRECTIONS + repeat) == [Event.NO_BASE, Event.ACCEPTED]
    assert zenith_tecu(early, T0 + 61) == zenith_tecu(late, T0 + 61) == 10


def test_corrections_are_never_added_to_another_issue(receiver):
    lost_base = stream_of((T0 + 70, satellites({5: 9}, T0 + 60)), sequence=2)
    assert receiver.feed(ISSUE + lost_base) == [Event.ACCEPTED, Event.NO_BASE]
    assert zenith_tecu(receiver, T0 + 200) == 10


def test_a_second_sender_is_followed_only_after_the_first_has_expired(receiver):
    receiver.feed(ISSUE + CORRECTIONS)
    for stamp_s, event in ((T0 + 1201, Event.OTHER_SENDER), (T0 + 1202, Event.ACCEPTED)):
        assert receiver.feed(stream_of((stamp_s, regional(stamp_s, 30)), sender=2)) == [event]
    assert zenith_tecu(receiver, T0 + 1202) == 30


def test_a_chosen_sender_is_the_only_one(name):
    events = open_engine(name, sender=0).feed(ISSUE + stream_of((T0, regional()), sender=0))
    assert events == [Event.OTHER_SENDER, Event.ACCEPTED]


def test_arcs_and_regional_models_are_not_mixed(receiver):
    stream = stream_of(
        (T0, regional()),
        (T0 + 100, arcs((5, T0 + 100, 3000, 30))),
        (T0 + 1300, arcs((5, T0 + 1300, 3000, 30))),
        (T0 + 1400, regional(T0 + 1400)),
    )
    assert receiver.feed(stream) == [Event.ACCEPTED, Event.OTHER_KIND, Event.ACCEPTED, Event.OTHER_KIND]
    assert zenith_tecu(receiver, T0 + 1500) == 30


@pytest.mark.parametrize(
    ("now_s", "event"),
    [
        (T0 - 31, Event.UNTIMELY),
        (T0 - 30, Event.ACCEPTED),
        (T0 + 1200, Event.ACCEPTED),
        (T0 + 1201, Event.UNTIMELY),
    ],
)
def test_the_clock_exposes_frames_from_the_future_and_the_past(receiver, now_s, event):
    assert receiver.feed(ISSUE, now_s) == [event]


def test_a_false_stamp_taken_before_the_first_fix_does_not_lock_the_receiver(receiver):
    assert receiver.feed(stream_of((T0 + 10**6, regional(T0 + 10**6, 99)))) == [Event.ACCEPTED]
    assert receiver.feed(ISSUE, T0) == [Event.ACCEPTED]
    assert zenith_tecu(receiver, T0 + 1) == 10


@pytest.mark.parametrize("key", [None, KEY])
def test_no_frame_is_taken_twice(name, key):
    stamped = [(T0, regional())] + [(T0 + n // 3, satellites({5: n})) for n in range(1, 9)]
    frames, receiver = frames_of(*stamped, key=key, sequence=252), open_engine(name, key=key)
    for count, frame in enumerate(frames, 1):
        assert receiver.feed(frame, T0 + 5) == [Event.ACCEPTED]
        assert receiver.feed(b"".join(frames[:count]), T0 + 5) == [Event.REPLAYED] * count


def test_yesterdays_signed_frame_gives_a_restarted_receiver_no_answer(name):
    for now_s in (0, T0 + 86400):
        receiver = open_engine(name, key=KEY)
        receiver.feed(stream_of((T0, regional()), key=KEY), now_s)
        assert receiver.delay(rays_at(T0 + 86400)).status == Status.EXPIRED


def test_a_key_takes_no_unsigned_or_altered_frame_and_they_leave_no_trace(name):
    receiver, signed = open_engine(name, key=KEY), stream_of((T0, regional()), key=KEY)
    later = T0 + 500, regional(T0 + 500)
    assert receiver.feed(stream_of(later) + stream_of(later, key=KEY[::-1])) == [Event.UNAUTHENTIC] * 2
    body = int.from_bytes(signed[:-3])
    for bit in range(8 * (len(signed) - 6) - 3):  # all after the version
        assert receiver.feed(with_crc((body ^ 1 << bit).to_bytes(len(signed) - 3))) == [Event.UNAUTHENTIC]
    assert receiver.feed(with_crc(signed[:17])) == [Event.MALFORMED]
    assert receiver.feed(signed) == [Event.ACCEPTED]


@pytest.mark.parametrize("key_bytes", [16, 33, 63, 64])
def test_the_c_hmac_is_pythons_at_every_length(key_bytes):
    rng = np.random.default_rng(key_bytes)
    receiver = open_engine("c", key=(key := rng.bytes(key_bytes)))
    for size in range(235):
        assert receiver.feed(encode(Frame(T0 + size, 1, 0, Unknown(1, 9, rng.bytes(size))), key)) == [
            Event.UNKNOWN
        ]


@pytest.mark.parametrize("key", [b"", bytes(15), bytes(65)])
def test_a_key_of_a_wrong_length_shuts_the_c_receiver(key):
    assert HostEngine(key=key).feed(ISSUE + stream_of((T0, regional()), key=key)) == [Event.UNAUTHENTIC] * 2


def test_a_receiver_with_no_key_takes_signed_frames(receiver):
    assert receiver.feed(stream_of((T0, regional()), key=KEY)) == [Event.ACCEPTED]
