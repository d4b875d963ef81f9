"""What real receivers and loggers get wrong, in a log and on a port."""

import io
import logging

import numpy as np
import pytest

from formats.gnss.constants import L1_HZ, LIGHT_M_S
from formats.gnss.time import WEEK_S
from formats.raw.log import read_log
from formats.raw.reader import RawReader
from formats.rtcm.ephemerides import pack_ephemeris
from formats.rtcm.framing import frame
from formats.rtcm.times import ERA_S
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


GLONASS_SATS, GALILEO_SATS = [64 + 2, 64 + 9], [128 + 4, 128 + 11]


def three_systems(time_s, late_s, order=(SATS, GLONASS_SATS, GALILEO_SATS)):
    return [
        msm7(time_s, sats, more=sats is not order[-1], late_s=late_s * (sats is GLONASS_SATS))
        for sats in order
    ]


def rows_by_epoch(seen):
    times_s, rows = np.unique(seen.time_s - START_S, return_counts=True)
    return dict(zip(times_s.tolist(), rows.tolist(), strict=True))


@BOTH_WAYS
@pytest.mark.parametrize(("step_s", "late_s"), [(1, 1), (30, 1), (1, -2), (5, 18), (1, 0)])
def test_glonass_with_wrong_leap_seconds_joins_its_epoch(read, step_s, late_s, caplog):
    seen = read([b"".join(three_systems(START_S + step_s * at, late_s)) for at in range(5)])
    assert rows_by_epoch(seen) == {step_s * at: 9 for at in range(5)}
    assert caplog.text.count(f"stamps GLONASS {abs(late_s)} s") == bool(late_s)


def test_in_a_log_glonass_may_come_first():
    order = GLONASS_SATS, SATS
    seen = from_log([b"".join(three_systems(START_S + at, 1, order)) for at in range(3)])
    assert rows_by_epoch(seen) == {0: 7, 1: 7, 2: 7}


@BOTH_WAYS
def test_an_outage_is_not_taken_for_a_leap_second(read, caplog):
    messages = [message for at in range(4) for message in three_systems(START_S + at, 0)]
    assert rows_by_epoch(read(messages[:4] + messages[7:])) == {0: 9, 1: 5, 2: 4, 3: 9}
    assert "GLONASS 1 s" not in caplog.text


def test_station_numbers_tell_receivers_apart(caplog):
    epochs = [msm7(START_S + at, SATS) + msm7(START_S + at, SATS[:2], station=41) for at in range(4)]
    content = b"".join(epochs)
    rover, base = read_log(content, "car.rtcm3", near_s=START_S).receivers
    assert (rover.station, base.station) == ("CAR-0", "CAR-41")
    assert base.observations(io.BytesIO(content), "C", {}).sat.tolist() == 4 * SATS[:2]
    assert from_port(epochs).sat.tolist() == 4 * SATS
    assert caplog.text.count("station numbers 0 and 41") == 1


@BOTH_WAYS
def test_a_station_number_that_takes_over_is_the_same_receiver(read):
    epochs = [msm7(START_S + 30 * at, SATS, station=7 * (8 <= at < 16)) for at in range(24)]
    assert read(epochs).sat.tolist() == 24 * SATS


SUNDAY_S = START_S + 120


def ephemeris(number, toc_s, week_of_s):
    week = int(week_of_s // WEEK_S) % 1024
    return frame(pack_ephemeris(number, {"prn": 5, "week": week, "toc": int(toc_s % WEEK_S) // 16}))


@pytest.mark.parametrize(
    ("week_of_s", "near_s", "older"),
    [(START_S, None, False), (START_S, START_S, False), (SUNDAY_S, START_S, False), (SUNDAY_S, None, True)],
    ids=["as satellites send", "with other inputs", "the ephemeris's own week", "and an earlier ephemeris"],
)
def test_a_log_of_saturday_night_has_its_true_date(week_of_s, near_s, older):
    content = ephemeris(1019, SUNDAY_S, week_of_s) + older * ephemeris(1019, SUNDAY_S - 7200, START_S)
    content += msm7(START_S, SATS) + msm7(START_S + 1, SATS)
    log = read_log(content, "rover", near_s=near_s)
    heard = RawReader("rover", near_s=near_s, recorded=True).feed(content)
    for observations, navigation in ((log.observations, log.navigation), heard):
        assert (observations.time_s[0] % ERA_S, navigation.toc_s.max() % ERA_S) == (
            START_S % ERA_S,
            SUNDAY_S % ERA_S,
        )


@BOTH_WAYS
def test_rawx_that_is_1024_weeks_behind_takes_the_date_of_the_other_inputs(read, caplog):
    seen = read([ubx.rawx(START_S - ERA_S + at, [ubx.measurement(5)]) for at in range(3)])
    assert (seen.time_s - START_S).tolist() == [0, 1, 2]
    assert caplog.text.count("1,024 weeks behind") == 1


@pytest.mark.parametrize("off_s", [3600, -3600, 20])
def test_a_stray_epoch_is_not_passed_on_but_a_gap_is(off_s, caplog):
    times_s = [0, 1, 2, 3 + off_s, 4, 5, 4000, 4001, 9000]
    seen = from_port([ubx.rawx(START_S + at_s, [ubx.measurement(5)]) for at_s in times_s])
    assert (seen.time_s - START_S).tolist() == [0, 1, 2, 4, 5, 4000, 4001, 9000]
    assert caplog.text.count("stray epoch") == 1
