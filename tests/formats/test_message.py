"""The message: SPEC.md's worked example, round trips, limits, framing and keys."""

import hashlib
import hmac
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyrtcm import calc_crc24q

from formats.errors import IonocastError
from formats.message import (
    FrameError,
    Scanner,
    crc24q,
    decode,
    encode,
    frame_bytes,
    read_key,
    scan,
)
from formats.message.fields import bits_by_order, code_bits, folded, sigma_code, sigma_of_code
from formats.message.frames import (
    Area,
    BasisKind,
    Block,
    Correction,
    Frame,
    Regional,
    Satellites,
    Shell,
    Spatial,
    Unknown,
)
from formats.message.layout import regional_header_bits, satellites_header_bits
from tests.messages import (
    KEY,
    SPEC,
    T0,
    arcs,
    frames_of,
    random_session,
    regional,
    satellites,
    spec_frames,
    with_bits,
    with_crc,
)

NOON_S = 1_432_814_400
WORKED = (
    Frame(
        NOON_S,
        7,
        0,
        Regional(
            NOON_S, 1200, 60, Area(1183 * 360 / 8192, 114 * 360 / 8192, 400, 4, 5), 1, 0.5, 0.25,
            BasisKind.POLYNOMIAL, 1 / 8, (Shell(350, (20,), (Block(1, (160, 9, -22)), Block(0, (5,)))),),
        ),
    ),
    Frame(
        NOON_S + 30,
        7,
        1,
        Satellites(
            NOON_S, 600, 60, 0.5, 0.25, 1 / 16, 0, Spatial.GRADIENTS,
            (Correction(5, 0.25, (-13, 2, 0)), Correction(139, 0.5, (6, -4, 2))),
        ),
    ),
)  # fmt: skip


def shells(degree, counts, height_km=350, extent_deg=(25.0,)):
    return (Shell(height_km, extent_deg, (Block(degree, counts),)),)


def test_the_worked_frames_say_what_the_spec_says():
    first, second, signed = spec_frames()[:3]
    assert (decode(first), decode(second)) == WORKED
    assert [encode(frame) for frame in WORKED] == [first, second]
    assert encode(WORKED[0], bytes(range(16))) == signed
    assert signed[-11:-3] == hmac.new(bytes(range(16)), signed[:-11], hashlib.sha256).digest()[:8]


def test_the_worked_tables_hold_every_bit_of_the_payloads():
    listed = "".join(re.findall(r"`([01]+)`", SPEC.partition("## Worked example")[2].partition("## A")[0]))
    assert listed == "".join(f"{byte:08b}" for frame in spec_frames()[:2] for byte in frame[10:-3])


@given(st.binary(max_size=1029))
def test_the_crc_is_rtcms(content):
    assert crc24q(b"123456789") == 0xCDE703
    assert crc24q(content) == calc_crc24q(content)


@pytest.mark.parametrize("basis", [*BasisKind, None])
@pytest.mark.parametrize("size_tecu", [0.01, 3, 1e5])
def test_any_frame_comes_back_as_it_was(basis, size_tecu):
    rng = np.random.default_rng(1)
    for stamp_s, body in random_session(rng, basis, size_tecu, frames=25)[1]:
        frame, key = Frame(stamp_s, *rng.integers(256, size=2).tolist(), body), [None, KEY][rng.integers(2)]
        content = encode(frame, key)
        assert decode(content, key) == frame
        assert len(content) == frame_bytes(body, signed=key is not None)


def test_a_useful_frame_of_each_type_fits_loras_smallest_payload():
    model = regional(shells=shells(4, (400, 31, -40, 12, -9, 14, 5, -3, 2, 6, -1, 2, 0, -2, 1)))
    corrections = satellites({sat: (-1) ** sat * 0.7 for sat in range(1, 32, 3)})
    assert max(frame_bytes(model, signed=True), frame_bytes(corrections, signed=True)) <= 51
    assert frame_bytes(arcs((5, T0, 14400, 30, 5, 20, -3, 6, 1)), signed=True) <= 51


def test_code_lengths_are_those_of_exp_golomb_codes():
    values = folded(np.array([160, 9, -22]))
    assert code_bits(values, 6).tolist() == [len("00110000000"), len("1010010"), len("1101011")]
    assert bits_by_order(values).min() == 25


def test_header_sizes_follow_from_the_layout():
    assert regional_header_bits(BasisKind.CAP, shells=1, blocks=2) == 96 + 20 + 2 * 7
    assert regional_header_bits(BasisKind.TRAPEZIUM, shells=2, blocks=3) == 96 + 2 * 53 + 3 * 7
    assert satellites_header_bits(terms=4) == 63 + 4 * 5


@given(st.floats(1 / 32, 1700))
def test_a_sigma_is_rounded_up_by_at_most_a_quarter_octave(sigma_tecu):
    assert 1 - 1e-9 <= sigma_of_code(sigma_code(sigma_tecu)) / sigma_tecu <= 2**0.25


@given(st.floats(-90, 90), st.floats(-360, 360), st.floats(0, 5110), st.floats(0, 6000))
def test_an_area_around_any_place_can_be_sent(lat_deg, lon_deg, radius_km, core_km):
    area = Area.around(lat_deg, lon_deg, radius_km, core_km)
    assert decode(encode(Frame(T0, 1, 0, regional(area=area)))).body.area == area
    assert area.radius_km >= radius_km - 1e-9
    assert abs(area.lat_deg - lat_deg) < 0.044 > abs((area.lon_deg - lon_deg + 180) % 360 - 180)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (regional(shells=shells(0, (32768,))), "choose a larger step"),
        (regional(shells=shells(0, (-32768,))), "choose a larger step"),
        (regional(shells=shells(0, (1.5,))), "whole"),
        (regional(shells=shells(0, (np.nan,))), "whole"),
        (regional(shells=shells(1, (1, 2))), "needs 3 counts"),
        (regional(shells=shells(9, (0,) * 55)), "degree is 9"),
        (regional(shells=shells(8, (0,) * 81) * 2, basis=BasisKind.CAP), "162 coefficients"),
        (regional(shells=shells(8, (32767,) * 45) * 2), "length in bytes"),
        (regional(shells=shells(0, (1,)) * 3), "shell_count is 3"),
        (regional(shells=shells(0, (1,), height_km=90)), "height_km is 90"),
        (regional(shells=shells(0, (1,), height_km=355)), "multiple of 10"),
        (regional(basis=BasisKind.TRAPEZIUM), "extent"),
        (regional(shells=shells(0, (1,), 350, (50, 40, 0, 20)), basis=BasisKind.TRAPEZIUM), "south"),
        (regional(T0 + 1), "age_s is -1"),
        (regional(T0 - 8192), "age_s is 8192"),
        (regional(valid_s=0), "valid_s is 0"),
        (regional(handover_s=325), "5 to 320"),
        (regional(step_tecu=0.1), "power of two"),
        (regional(sigma_tecu=np.nan), "sigma"),
        (regional(sigma_tecu=2000), "sigma"),
        (satellites({0: 1}), "1 to 511"),
        (satellites({512: 1}), "1 to 511"),
        (satellites({5: 1}, terms=11), "at most 10 terms"),
        (satellites({5: 1}, valid_s=21610), "valid_s"),
        (satellites(dict.fromkeys(range(1, 65), 0)), "satellites is 64"),
        (replace(satellites({5: 1}), corrections=satellites({5: 1}).corrections * 2), "once each"),
        (arcs((5, T0 - 10, 600, 1)), "start_s is -10"),
        (arcs((5, T0, 600, *[1] * 7)), "time_degree is 6"),
    ],
)
def test_what_does_not_fit_is_refused_and_never_wrapped(body, cause):
    with pytest.raises(FrameError, match=cause):
        encode(Frame(T0, 1, 0, body))


@pytest.mark.parametrize("header", [(2**32, 1, 0), (T0 + 0.5, 1, 0), (T0, 256, 0), (T0, 1, -1)])
def test_a_header_that_does_not_fit_is_refused(header):
    with pytest.raises(FrameError, match="whole number"):
        encode(Frame(*header, Unknown(1, 9, b"")))


def test_later_kinds_of_frame_are_unknown_and_added_fields_are_ignored():
    for body in (Unknown(1, 9, b"abc"), Unknown(2, 1, b"")):
        assert decode(encode(Frame(T0, 1, 0, body))).body == body
    (content,) = frames_of((T0, regional()))
    assert isinstance(decode(with_bits(content, 89, "011")).body, Unknown)
    assert decode(with_crc(content[:-3] + b"\xff\xff")) == decode(content)


def test_every_wrong_bit_and_every_cut_is_noticed():
    (content,) = frames_of((T0, regional()))
    for bit in range(8 * len(content)):
        assert not scan((int.from_bytes(content) ^ 1 << bit).to_bytes(len(content)))
    for end in range(10, len(content) - 3):
        with pytest.raises(FrameError, match="ends inside"):
            decode(with_crc(content[:end]))


@settings(max_examples=300)
@given(st.sampled_from([1, 2, 3, 6, 8]), st.binary(max_size=242))
def test_any_payload_is_decoded_or_called_malformed(kind, payload):
    try:
        frame = decode(encode(Frame(T0, 1, 0, Unknown(1, kind, payload))))
    except FrameError:
        return
    assert decode(encode(frame)) == frame


_NOISE = st.lists(
    st.binary(max_size=9) | st.sampled_from([b"\xe9", b"\xe9\x1c", b"\xe9\x1c\xff", b"$GPGGA,,*66\r\n"])
).map(b"".join)


@given(st.lists(_NOISE, min_size=3, max_size=3), st.integers(1, 300))
def test_noise_and_false_syncs_hide_no_frame_however_the_bytes_come(noises, piece):
    frames = frames_of((T0, regional()), (T0, satellites({5: 1})), (T0, arcs((5, T0, 600, 1))))
    stream = b"".join(noise + frame[:11] + frame for noise, frame in zip(noises, frames, strict=True))
    scanner = Scanner()
    found = [one for at in range(0, len(stream), piece) for one in scanner.feed(stream[at : at + piece])]
    assert [one.content for one in found] == frames
    assert [one.offset for one in found] == [stream.index(frame) for frame in frames]


def test_a_key_takes_only_its_own_frames():
    frame = Frame(T0, 1, 0, regional())
    assert decode(encode(frame, KEY)) == frame
    with pytest.raises(FrameError, match="not signed"):
        decode(encode(frame), KEY)
    with pytest.raises(FrameError, match="does not match"):
        decode(encode(frame, KEY[::-1]), KEY)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_key_comes_from_a_file_before_the_environment(tmp_path, monkeypatch, encoding):
    monkeypatch.delenv("IONOCAST_KEY", raising=False)
    assert read_key() is None
    monkeypatch.setenv("IONOCAST_KEY", "ab" * 16)
    (tmp_path / "key").write_text(f"0x{KEY.hex(' ').upper()}\r\n", encoding)
    assert (read_key(), read_key(tmp_path / "key")) == (b"\xab" * 16, KEY)


@pytest.mark.parametrize("text", ["", "abcd", "ab" * 65, "my secret pass phrase"])
def test_a_bad_key_is_an_error_that_does_not_show_it(monkeypatch, text):
    monkeypatch.setenv("IONOCAST_KEY", text)
    with pytest.raises(IonocastError, match=r"IONOCAST_KEY.*make one with") as error:
        read_key()
    assert not text or text not in str(error.value)
