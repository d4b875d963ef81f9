"""What real receivers and loggers get wrong, in a log and on a port."""

import logging

import numpy as np
import pytest

from formats.gnss.constants import L1_HZ, LIGHT_M_S
from formats.raw.log import read_log
from formats.raw.reader import RawReader
from formats.rtcm.framing import frame
from formats.rtcm.writing import encode_position
from formats.ubx import framing
from tests import ubx
from tests.formats.test_rtcm import PLACE_M, START_S
from tests.raw_logs import RATE_M_S, msm7

SATS = [3, 5, 8, 13, 21]


def from_log(epochs):
    return read_log(b"".join(epochs), "rover", near_s=START_S, kinds="CLDS").observations


def from_port(epochs):
    reader = RawReader("rover", near_s=START_S, recorded=True)
    first, *rest = filter(None, (reader.feed(piece).observations for piece in [*epochs, b""]))
    return first.joined(*rest)


BOTH_WAYS = pytest.mark.parametrize("read", [from_log, from_port])


@pytest.fixture(autouse=True)
def all_notes(caplog):
    caplog.set_level(logging.INFO)


@BOTH_WAYS
def test_rawx_is_counted_by_its_length(read, caplog):
    payloads = [bytearray(ubx.rawx(START_S + at, list(map(ubx.measurement, SATS)))[6:-2]) for at in range(4)]
    for payload in payloads[1:]:
        payload[11] |= 128
    assert read([framing.frame(framing.RAWX, bytes(each)) for each in payloads]).sat.tolist() == 4 * SATS
    assert caplog.text.count("miscounts") == 1


@BOTH_WAYS
@pytest.mark.parametrize("sign", [1, -1])
def test_a_range_rate_of_either_sign_gives_the_true_doppler_shift(read, sign, caplog):
    seen = read([msm7(START_S + at, SATS, rate_sign=sign) for at in range(4)])
    np.testing.assert_allclose(seen.values["D1C"][len(SATS) :], -RATE_M_S * L1_HZ / LIGHT_M_S)
    assert caplog.text.count("wrong sign") == (sign < 0)


def test_a_log_whose_stated_position_moves_is_read_and_has_none():
    seen = from_log([frame(encode_position(PLACE_M + 50 * at)) + msm7(START_S + at, SATS) for at in range(4)])
    assert seen.sat.tolist() == 4 * SATS and seen.position_ecef_m is None
