import logging
import subprocess
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from formats.crc import crc24q
from formats.errors import IonocastError
from formats.gnss.constants import L1_HZ, LIGHT_M_S
from formats.gnss.ephemerides import Navigation
from formats.gnss.observations import Observations
from formats.gnss.satellites import satellite_number, system_of
from formats.gnss.stations import log_name
from formats.gnss.time import DAY_S, WEEK_S, gps_seconds, iso_time
from formats.raw.log import read_log
from formats.rinex.navigation import read_navigation
from formats.rinex.observations import read_observations
from formats.rtcm.bits import pack
from formats.rtcm.ephemerides import decode_ephemerides, encode_ephemeris
from formats.rtcm.framing import Framer, frame, message_number, payloads
from formats.rtcm.observations import ObservationDecoder
from formats.rtcm.writing import encode_station
from tests.support import need_module, need_tool

START_S = gps_seconds(datetime(2021, 1, 2, 23, 58))  # two minutes before a week ends
PLACE_M = np.array([3924687.7, -301132.8, 5001910.8])
LOGS = {
    "streams/str2_netr9_msm4_20180712.rtcm3": "2018-07-12T23:37:28",
    "streams/hiroshima_oem729_msm7_20221213.rtcm3": "2022-12-13T01:09:22",
    "streams/hiroshima_m8t_l1_20190529.rtcm3": "2019-05-29T03:38:14",
    "streams/uscl_one_of_each.rtcm3": "2024-03-13T16:35:45",
    "formats/rtcm/testglo.rtcm3": "2009-12-18T23:07:00",
    "formats/rtcm/GMSD7_20121014.rtcm3": "2012-10-13T23:59:44",
    "formats/rtcm/pygpsdata-MIXED-RTCM3.log": "2022-02-08T08:42:17",  # it has no date; any week will do
}


def made_up(epochs=8, step_s=30.0, slip_at=None):
    sats = [satellite_number(name) for name in ("G05", "R07", "E11", "C20", "J01")]
    time_s, sat = np.repeat(START_S + step_s * np.arange(epochs), len(sats)), np.tile(sats, epochs)
    range_m = 2.2e7 + 1e3 * sat + 400 * (time_s - START_S)
    carrier_hz = np.where(
        system_of(sat) == 1, 1602e6 + 5 * 562_500, np.where(system_of(sat) == 3, 1561.098e6, L1_HZ)
    )
    values = {}
    for signal, has in (("1C", system_of(sat) != 3), ("2I", system_of(sat) == 3)):
        values["C" + signal] = np.where(has, range_m, np.nan)
        values["L" + signal] = np.where(has, (range_m - 3) * carrier_hz / LIGHT_M_S, np.nan)
    lost = (sat == sats[0]) & (time_s == START_S + (slip_at or -1))
    return Observations(
        station="TEST", position_ecef_m=PLACE_M, time_s=time_s, sat=sat, values=values,
        lock_lost={"L1C": lost}, glonass_channels={sats[1]: 5},
    )  # fmt: skip


def log_of(observations):
    return b"".join(frames for _, frames in encode_station(observations, Navigation()))


def date_message(time_s):
    return frame(
        pack([(1013, 12), (0, 12), (int(time_s // DAY_S) + 44244, 16), (int(time_s % DAY_S), 17), (18, 13)])
    )


def test_crc_check_value():
    assert crc24q(b"123456789") == 0xCDE703


@given(
    st.lists(st.tuples(st.binary(max_size=9), st.binary(min_size=2, max_size=300)), max_size=6),
    st.integers(1, 99),
)
def test_false_headers_swallow_no_frame(parts, piece):
    content = b"".join(b"\xd3\x01\xff" + noise + frame(payload) for noise, payload in parts)
    framer, found = Framer(), []
    for start in range(0, len(content), piece):
        found += framer.feed(content[start : start + piece])
    assert found + framer.feed(b"", last=True) == [payload for _, payload in parts]
    assert framer.skipped_bytes == sum(3 + len(noise) for noise, _ in parts)


def test_five_systems_come_back_across_the_end_of_a_week():
    sent = made_up()
    log = read_log(log_of(sent) + date_message(START_S + 240), "test.rtcm3")
    back = log.observations
    assert log.dated
    assert back.time_s.tolist() == sent.time_s.tolist()
    assert back.sat.tolist() == sent.sat.tolist()
    assert back.glonass_channels == sent.glonass_channels
    np.testing.assert_allclose(back.position_ecef_m, PLACE_M, rtol=0, atol=1e-4)
    for name, column in sent.values.items():
        np.testing.assert_allclose(back.values[name], column, rtol=0, atol=1e-3)
    assert not any(flags.any() for flags in back.lock_lost.values())


def test_pyrtcm_reads_what_is_written():
    pyrtcm = need_module("pyrtcm")
    position, gps, glonass = (pyrtcm.RTCMReader.parse(frame(p)) for p in payloads(log_of(made_up()))[:3])
    np.testing.assert_allclose([position.DF025, position.DF026, position.DF027], PLACE_M, rtol=0, atol=1e-4)
    assert gps.DF004 == 1000 * (WEEK_S - 120)
    code_ms = gps.DF397_01 + gps.DF398_01 + gps.DF405_01
    assert code_ms == pytest.approx(2.2005e10 / LIGHT_M_S, abs=3e-9)
    assert (glonass.DF416, glonass.DF034, glonass.DF419_01) == (0, 1000 * (3 * 3600 - 138), 12)


@pytest.mark.parametrize("kind", [4, 5, 6, 7])
def test_random_msm_fields_decode_as_in_pyrtcm(kind):
    masks = [(0b1011 << 58, 64), (1 << 30 | 1 << 22, 32), (0b111011, 6)]  # G03, G05, G06; 1C, 2W; one gap
    noise = [(int(byte), 8) for byte in np.random.default_rng(kind).integers(0, 255, 80)]
    payload = pack([(1070 + kind, 12), (0, 61), *masks, *noise])
    theirs = vars(need_module("pyrtcm").RTCMReader.parse(frame(payload)))
    ours = ObservationDecoder("TEST").decode([(payload, 0.0)], {})
    assert ours.sat.tolist() == [3, 5, 6]
    assert np.isnan(ours.values["C2W"][1])
    code, phase = ("DF405", "DF406") if kind >= 6 else ("DF400", "DF401")
    for cell, (row, signal) in enumerate([(0, "1C"), (0, "2W"), (1, "1C"), (2, "1C"), (2, "2W")], 1):
        rough_ms = theirs[f"DF397_{row + 1:02d}"] + theirs[f"DF398_{row + 1:02d}"]
        code_ms, phase_ms = (rough_ms + theirs[f"{name}_{cell:02d}"] for name in (code, phase))
        carrier_khz = 1_575_420 if signal == "1C" else 1_227_600
        assert ours.values["C" + signal][row] == pytest.approx(code_ms * LIGHT_M_S / 1000, abs=1e-4)
        assert ours.values["L" + signal][row] == pytest.approx(phase_ms * carrier_khz, abs=1e-4)


def test_a_slip_between_the_decoded_epochs_is_flagged():
    decoder, flagged = ObservationDecoder("TEST"), []
    for time_s, frames in encode_station(made_up(181, 1.0, slip_at=100), Navigation()):
        if time_s % 30 == 0:
            messages = [(p, time_s) for p in payloads(frames) if message_number(p) > 1070]
            part = decoder.decode(messages, {})
            flagged += [(time_s - START_S, sat) for sat in part.sat[part.lock_lost["L1C"]]]
    assert flagged == [(120, 5)]


def test_legacy_phase_rolls_over_without_a_jump():
    wavelength_m = LIGHT_M_S / L1_HZ

    def message(second, lead_cycles):
        satellite = [
            (5, 6),
            (0, 1),
            (1000, 24),
            (round(lead_cycles * wavelength_m / 0.0005), 20),
            (127, 7),
            (70, 8),
        ]
        return pack(
            [(1002, 12), (0, 12), (1000 * second, 30), (0, 1), (1, 5), (0, 4), *satellite, (0, 8)]
        ), second

    decoder = ObservationDecoder("TEST")
    parts = [decoder.decode([message(0, -1370), message(1, 129)], {}), decoder.decode([message(2, 128)], {})]
    assert np.diff(np.concatenate([part.values["L1C"] for part in parts])) == pytest.approx(
        [-1, -1], abs=0.01
    )


def test_a_log_with_no_date_says_where_its_date_came_from(caplog):
    log = read_log(log_of(made_up()), "a.rtcm3", near_s=START_S + 2 * DAY_S)
    assert log.observations.time_s[0] == START_S
    assert "2021-01-02, from the other inputs" in caplog.text
    assert not read_log(log_of(made_up()), "a.rtcm3").dated
    assert "this computer's clock" in caplog.text


def test_logs_that_cannot_be_used_are_refused():
    with pytest.raises(IonocastError, match="no whole RTCM 3 frame"):
        read_log(log_of(made_up())[:20], "a.rtcm3")


@pytest.mark.parametrize(
    ("name", "station"),
    [
        ("logs/DELF00NLD_S_20210010000.rtcm3", "DELF"),
        ("delf001a.rtcm", "DELF"),
        ("base_north_2021-01-01_00.rtcm3.gz", "BASE_NORTH"),
        ("20221213-010900.rtcm", "20221213-010900"),
    ],
)
def test_stations_are_named_after_their_files(name, station):
    assert log_name(name) == station


@settings(max_examples=150)
@given(st.data())
def test_damaged_messages_with_a_sound_crc_do_no_harm(data):
    numbers = [1002, 1004, 1005, 1010, 1012, 1013, 1019, 1020, 1042, 1044, 1045, 1046, 1074, 1085, 1096, 1127]
    messages = [bytearray(payload) for payload in payloads(log_of(made_up(2)))[1:]]
    for message in messages[:-1]:
        number = data.draw(st.sampled_from([message_number(message), *numbers]))
        message[:2] = (number << 4).to_bytes(2)
        message += data.draw(st.binary(max_size=60))
        for _ in range(data.draw(st.integers(0, 4))):
            message[data.draw(st.integers(2, len(message) - 1))] = data.draw(st.integers(0, 255))
        del message[data.draw(st.integers(2, 200)) :]
    log = read_log(b"".join(frame(bytes(message)) for message in messages), "a.rtcm3", near_s=START_S)
    assert satellite_number("J01") in log.observations.sat


def convbin(path, start, folder):
    day, time = start.replace("-", "/").split("T")
    outputs = ["-od", "-os", "-o", folder / "c.obs", "-n", folder / "c.nav"]
    command = [need_tool("convbin"), "-r", "rtcm3", "-tr", day, time, "-v", "3.04", "-f", "6", *outputs, path]
    subprocess.run(command, check=True, capture_output=True)
    navigation = read_navigation(folder / "c.nav") if (folder / "c.nav").exists() else Navigation()
    return read_observations(folder / "c.obs", kinds="CLDS"), navigation


def with_beidou_restamped(content):
    """From GPS time, which makes convbin lose the other systems, to BeiDou's own."""
    messages = list(map(bytearray, payloads(content)))
    for message in (message for message in messages if message_number(message) == 1127):
        stamp_ms, flags = divmod(int.from_bytes(message[3:7]), 4)
        message[3:7] = (4 * ((stamp_ms - 14_000) % (1000 * WEEK_S)) + flags).to_bytes(4)
    return b"".join(frame(bytes(message)) for message in messages)


@pytest.mark.parametrize(("name", "start"), LOGS.items())
def test_real_logs_agree_with_convbin(data, tmp_path, name, start):
    content = (data / name).read_bytes()
    (tmp_path / "log").write_bytes(with_beidou_restamped(content) if "GMSD" in name else content)
    log = read_log(content, name, near_s=gps_seconds(datetime.fromisoformat(start)), kinds="CLDS")
    ours, (theirs, navigation) = log.observations, convbin(tmp_path / "log", start, tmp_path)
    assert iso_time(ours.time_s[0]).startswith(start)
    keys = [np.rint(1000 * table.time_s).astype(int) * 512 + table.sat for table in (ours, theirs)]
    _, mine, other = np.intersect1d(*keys, return_indices=True)
    assert len(other) == len(theirs.sat)
    assert {name for name, column in ours.values.items() if np.isfinite(column).any()} == set(theirs.values)
    for signal, column in theirs.values.items():
        tolerance = 6e-4 if signal[0] in "CL" else 2e-3  # convbin holds the others less finely
        np.testing.assert_allclose(ours.values[signal][mine], column[other], rtol=0, atol=tolerance)
    if "m8t" not in name:  # its lock times are wrong
        after_gap = ~np.isin(keys[0] - 1000 * 512, keys[0])  # convbin can miss a lock lost in one
        for signal, flags in ours.lock_lost.items():
            assert not ((flags & ~after_gap)[mine] & ~theirs.lock_lost[signal][other]).any()

    not_sent = {"sent_week_s", "sent_s", "l2p_flag", "fit_interval"}
    for table, records in (
        (log.navigation.kepler, navigation.kepler),
        (log.navigation.glonass, navigation.glonass),
    ):
        for record in records:
            same = table[(table["sat"] == record["sat"]) & (table["toc_s"] == record["toc_s"])]
            for field in set(table.dtype.names) - not_sent:
                assert np.isclose(same[field], record[field], rtol=1e-10, atol=0).any(), field


@pytest.mark.parametrize(("name", "start"), list(LOGS.items())[:-1])
def test_real_logs_give_their_own_date(data, name, start):
    assert iso_time(read_log((data / name).read_bytes(), name).observations.time_s[0]).startswith(start)


def test_beidou_stamped_in_gps_time_joins_its_epoch(data):
    log = read_log((data / "formats/rtcm/GMSD7_20121014.rtcm3").read_bytes(), "GMSD7")
    assert len(set(log.observations.time_s)) == log.messages["1077"] == 257


def test_real_ephemerides_survive_writing(data, caplog):
    caplog.set_level(logging.ERROR)
    navigation = read_log(
        (data / "streams/hiroshima_oem729_msm7_20221213.rtcm3").read_bytes(), "a"
    ).navigation
    assert set(system_of(navigation.sat)) == {0, 1, 2, 3, 4}
    records = (*navigation.kepler, *navigation.glonass)
    back = decode_ephemerides((encode_ephemeris(record), record["toc_s"]) for record in records)
    back = replace(back, kepler=back.kepler.copy())
    for name in ("fit_interval", "sent_week_s"):
        back.kepler[name] = navigation.kepler[name]
    back.glonass["sent_s"] = navigation.glonass["sent_s"]
    assert back.kepler.tolist() == navigation.kepler.tolist()
    assert back.glonass.tolist() == navigation.glonass.tolist()
