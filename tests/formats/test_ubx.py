import io
import logging
import subprocess
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from formats.files.unpacking import read_bytes
from formats.gnss.ephemerides import Navigation
from formats.gnss.satellites import row_key, satellite_name, satellite_number, system_of
from formats.gnss.time import WEEK_S, gps_seconds
from formats.raw.framing import UBX, Framer
from formats.raw.log import read_log
from formats.raw.reader import RawReader
from formats.rinex.navigation import read_navigation
from formats.rinex.observations import read_observations
from formats.rtcm import framing as rtcm
from formats.rtcm.ephemerides import decode_ephemerides, encode_ephemeris
from formats.rtcm.writing import encode_position, encode_station
from formats.ubx.assistance import KLOBUCHAR_STEPS, mga_gps_iono
from formats.ubx.framing import OLD_RAW, RAWX, SFRBX, frame
from tests import ubx
from tests.formats.test_rtcm import PLACE_M, START_S, made_up
from tests.support import need_module, need_tool

G05, R07 = satellite_number("G05"), satellite_number("R07")
GGA = b"$GNGGA,113928.00,4852.0,N,00223.0,E,1,08,1.0,90.0,M,47.0,M,,*7B\r\n"
REAL = {
    "streams/zed_f9p_rawx_20190412.ubx": 0,
    "streams/neo_m8t_rawx_20181025.ubx": 0,
    "streams/ublox_l1only_rawx_sfrbx_20250425.ubx.gz": 18,
    "paris-2023-240/rovers/belleville.ubx.gz": 24,
}
NOT_COMPARED = {"sent_week_s", "sent_s", "source", "l2p_flag", "fit_interval"}


def test_frame_is_the_one_that_pyubx2_builds():
    coefficients = np.multiply([12, 3, -1, -2, 48, 8, -2, -9], KLOBUCHAR_STEPS)
    assert mga_gps_iono(coefficients).hex() == "b56213001000060000000c03fffe3008fef7000000006210"


@given(
    st.lists(
        st.tuples(st.binary(max_size=9), st.booleans(), st.binary(min_size=2, max_size=200)), max_size=6
    ),
    st.integers(1, 80),
)
@settings(max_examples=40)
def test_both_protocols_are_found_among_nmea_and_cut_frames_in_pieces_of_any_size(parts, size):
    content = b""
    for noise, is_ubx, payload in parts:
        whole = frame(0x0107, payload) if is_ubx else rtcm.frame(payload)
        content += noise + whole[:5] + GGA + whole
    framer = Framer()
    found = [m for at in range(0, len(content), size) for m in framer.feed(content[at : at + size])]
    found += framer.feed(b"", last=True)
    assert [(m.kind >= UBX, m.payload) for m in found] == [part[1:] for part in parts]


def test_a_damaged_length_does_not_hold_up_a_live_port():
    epoch = ubx.rawx(START_S, [ubx.measurement(G05)])
    heard = RawReader("port").feed(epoch[:5] + b"\x7f" + epoch[6:] + epoch)
    assert heard.observations.time_s.tolist() == [START_S]


def convbin(content, folder):
    """It takes Galileo's pages only as the M8 sends them, with a ninth word that is empty."""
    frames = (
        frame(kind - UBX, payload + bytes(4 * (kind - UBX == SFRBX and payload[0] == 2)))
        for kind, payload in Framer().feed(content, last=True)
    )
    (folder / "log.ubx").write_bytes(b"".join(frames))
    outputs = ["-o", folder / "c.obs", "-n", folder / "c.nav", folder / "log.ubx"]
    command = [need_tool("convbin"), "-r", "ubx", "-v", "3.04", "-od", "-os", "-oi", *outputs]
    subprocess.run(command, check=True, capture_output=True)
    navigation = read_navigation(folder / "c.nav") if (folder / "c.nav").exists() else Navigation()
    return read_observations(folder / "c.obs", kinds="CLDS"), navigation


def assert_has_records(ours, theirs):
    for table, records in ((ours.kepler, theirs.kepler), (ours.glonass, theirs.glonass)):
        for record in records:
            same = table[(table["sat"] == record["sat"]) & (table["toc_s"] == record["toc_s"])]
            for name in set(table.dtype.names) - NOT_COMPARED:
                close = np.isclose(same[name], record[name], rtol=1e-10, atol=0)
                assert close.any(), (satellite_name(record["sat"]), name, same[name], record[name])


@pytest.mark.parametrize(("name", "ephemerides"), REAL.items())
def test_real_logs_agree_with_convbin(data, tmp_path, name, ephemerides):
    content = read_bytes(data / name)
    log, (theirs, navigation) = read_log(content, name, kinds="CLDS"), convbin(content, tmp_path)
    ours = log.observations
    keys = (row_key(table.time_s, table.sat) for table in (ours, theirs))
    _, mine, other = np.intersect1d(*keys, return_indices=True)
    assert len(other) == len(theirs.sat) and set(ours.values) >= set(theirs.values)
    for signal, column in theirs.values.items():
        given = np.isfinite(column[other])  # convbin drops a noisy phase
        np.testing.assert_allclose(ours.values[signal][mine][given], column[other][given], rtol=0, atol=6e-4)
    assert len(navigation.sat) >= ephemerides
    assert_has_records(log.navigation, navigation)
    for row in navigation.klobuchar:
        np.testing.assert_allclose(log.navigation.klobuchar[-1, 1:], row[1:], rtol=1e-3)


def test_measurements_are_those_that_pyubx2_reads(data):
    content = (data / "streams/zed_f9p_rawx_20190412.ubx").read_bytes()[:12_000]
    ours = read_log(content, "f9p", kinds="CLDS").observations
    reader = need_module("pyubx2").UBXReader(io.BytesIO(content), protfilter=2, quitonerror=0)
    epoch = next(message for _, message in reader if message.identity == "RXM-RAWX")
    first = ours.time_s == epoch.week * WEEK_S + epoch.rcvTow
    for kind, field in (("C", "prMes"), ("D", "doMes"), ("S", "cno")):
        theirs = [getattr(epoch, f"{field}_{at + 1:02d}") for at in range(epoch.numMeas)]
        mine = np.concatenate([column[first] for name, column in ours.values.items() if name[0] == kind])
        assert len(theirs) > 20 and sorted(mine[np.isfinite(mine)]) == sorted(theirs)


@pytest.fixture(scope="module")
def sky(data):
    """Real records of all five systems, BeiDou's geostationary satellites among them."""
    log = read_log((data / "streams/hiroshima_oem729_msm7_20221213.rtcm3").read_bytes(), "sky")
    time_s = float(log.observations.time_s[0])
    current = log.navigation.between(time_s - 7200, time_s + 7200)
    return time_s, Navigation(kepler=current.kepler[current.kepler["source"] != 258], glonass=current.glonass)


def test_pages_of_all_systems_are_read_as_convbin_reads_them(sky, tmp_path):
    """No real log at hand has the pages of GLONASS, BeiDou or QZSS, so they are made from real records."""
    time_s, sent = sky
    pages = b"".join(ubx.ephemeris_frames(record, time_s) for record in (*sent.kepler, *sent.glonass))
    content = ubx.rawx(time_s, [ubx.measurement(G05)]) + pages
    ours, (_, theirs) = read_log(content, "made").navigation, convbin(content, tmp_path)
    names = {satellite_name(sat) for sat in theirs.sat}
    assert {name[0] for name in names} >= set("GRCJ") and names & {"C01", "C02", "C03", "C04"}
    assert set(ours.sat) == set(sent.sat)
    assert_has_records(ours, sent)
    ours.kepler["iode"][system_of(ours.kepler["sat"]) == 3] = 0  # RTKLIB makes up one of its own for BeiDou
    theirs.kepler["iode"][system_of(theirs.kepler["sat"]) == 3] = 0
    assert_has_records(ours, theirs)


def one_of(sky, name):
    _, sent = sky
    return next(r for r in (*sent.kepler, *sent.glonass) if satellite_name(r["sat"]).startswith(name))


@pytest.mark.parametrize("name", ["G", "R", "E", "C0", "C2", "J"])
def test_no_single_wrong_bit_makes_a_wrong_ephemeris(sky, name):
    time_s, record = sky[0], one_of(sky, name)
    sat, pages = int(record["sat"]), ubx.ephemeris_words(record, time_s)

    def read(third_page):
        frames = [ubx.sfrbx(sat, words) for words in (*pages[:2], third_page, *pages[3:])]
        found = read_log(ubx.rawx(time_s, []) + b"".join(frames), "made").navigation
        return found.kepler.tobytes() + found.glonass.tobytes()

    right = read(pages[2])
    results = {
        read([word ^ 1 << bit if place == at else word for place, word in enumerate(pages[2])])
        for at in range(len(pages[2]))
        for bit in range(at % 3, 32, 3)
    }
    assert right and results == {right, b""}


@pytest.mark.parametrize("name", ["G", "E", "C2"])
def test_pages_of_two_issues_or_two_passes_are_not_joined(sky, name):
    time_s, old = sky[0], one_of(sky, name)
    new = old.copy()
    new["iode"], new["toc_s"], new["toe_week_s"] = (
        old["iode"] + 1,
        old["toc_s"] + 3600,
        old["toe_week_s"] + 3600,
    )
    first, *rest = (ubx.sfrbx(int(old["sat"]), words) for words in ubx.ephemeris_words(old, time_s))
    _, *newer = (ubx.sfrbx(int(old["sat"]), words) for words in ubx.ephemeris_words(new, time_s + 30))

    def count(*frames):
        return len(read_log(ubx.rawx(time_s, []) + b"".join(frames), "made").navigation.sat)

    assert count(first, *rest) == 1
    assert count(first, *newer) == count(first, ubx.rawx(time_s + 3600, []), *rest) == 0


def test_an_ephemeris_keeps_the_time_when_it_was_first_heard(sky):
    time_s, record = sky[0], one_of(sky, "G")
    pages = ubx.ephemeris_frames(record, time_s)
    epochs = [ubx.rawx(time_s + later_s, [ubx.measurement(G05)]) for later_s in (0, 30, 60, 90)]
    content = epochs[0] + epochs[1] + pages + epochs[2] + pages + epochs[3]
    reader = RawReader("port")
    new = [
        heard.navigation
        for at in range(0, len(content), 50)
        if (heard := reader.feed(content[at : at + 50])).navigation
    ]
    repeated = decode_ephemerides((encode_ephemeris(record), time_s + later_s) for later_s in (90, 31, 60))
    for navigation in (read_log(content, "log").navigation, reader.navigation, *new, repeated):
        assert navigation.kepler["sent_week_s"].tolist() == [time_s % WEEK_S + 31]
    assert len(new) == 1


@pytest.mark.parametrize(
    ("step_s", "cells", "flagged"),
    [
        (1, [(10, 7), (11, 7), (0.4, 7), (1.4, 7)], [2]),
        (30, [(64.5, 7), (64.5, 7), (40, 7), (64.5, 7)], [2]),
        (30, [(5, 7), (20, 7), (50, 7)], [1]),  # longer than before, and yet too short
        (1, [(10, 3), (11, 3), (12, 15), (13, 15)], [2]),  # half a cycle has been taken off
        (1, [(10, 7), (0, 1), (0.5, 1), (1.5, 7)], [3]),  # the flag waits for the next phase
    ],
)
def test_lost_lock_and_half_cycles_are_flagged(step_s, cells, flagged):
    epochs = [
        ubx.rawx(START_S + step_s * at, [ubx.measurement(G05, lock_s=lock_s, status=status)])
        for at, (lock_s, status) in enumerate(cells)
    ]
    reader = RawReader("port")
    live = [reader.feed(epoch).observations.lock_lost["L1C"][0] for epoch in epochs]
    whole = read_log(b"".join(epochs), "log").observations.lock_lost["L1C"]
    assert np.flatnonzero(live).tolist() == np.flatnonzero(whole).tolist() == flagged


def test_what_cannot_be_used_is_left_out_and_counted(caplog):
    cells = [
        ubx.measurement(G05, phase=np.inf),
        ubx.measurement(R07, channel=-3),
        ubx.measurement(G05, gnss=1),
        ubx.measurement(G05 + 1, signal=99),
    ]
    content = (
        ubx.rawx(18.0, cells) + GGA + ubx.rawx(START_S, cells) + b"noise" + ubx.rawx(START_S + 1, cells)[:-1]
    )
    with caplog.at_level(logging.INFO):
        seen = read_log(content, "a.ubx").observations
    assert seen.sat.tolist() == [G05, R07] and np.isnan(seen.values["L1C"][0])
    assert (seen.skipped, seen.glonass_channels) == ({"SBAS": 1}, {R07: -3})
    assert caplog.messages == ["a.ubx: skipped 156 bytes that are no whole UBX, RTCM 3 or NMEA message"]


@pytest.mark.parametrize(
    ("content", "in_log", "live"),
    [
        (frame(0x0107, bytes(92)), "turn on RXM-RAWX", "sends UBX, but no raw measurements"),
        (frame(OLD_RAW, bytes(8)), "convbin", "sends UBX, but no raw measurements"),
        (ubx.rawx(18.0, []), "does not know the date", "does not know the date"),
    ],
)
def test_a_receiver_without_measurements_is_told_what_to_turn_on(caplog, content, in_log, live):
    assert read_log(content, "a.ubx").observations is None and in_log in caplog.text
    reader = RawReader("port")
    assert reader.feed(content).observations is None and live in reader.problem


@given(st.sampled_from([RAWX, SFRBX]), st.binary(max_size=90), st.integers(0, 6), st.sampled_from([4, 8, 10]))
@settings(max_examples=60)
def test_any_payload_is_survived(message, payload, gnss, words):
    cell, page = (
        payload.ljust(32, b"\xff")[:32],
        bytes([gnss, 3, 0, 0, words, 0, 0, 0]) + payload.ljust(40)[: 4 * words],
    )
    content = frame(message, payload) + ubx.rawx(START_S, [cell, ubx.measurement(G05)]) + frame(SFRBX, page)
    assert G05 in read_log(content, "log").observations.sat
    assert G05 in RawReader("port").feed(content).observations.sat


def test_msm_with_subframes_is_one_station(sky):
    """As a ZED-F9P base is usually set up, since it sends no RTCM ephemerides."""
    time_s, record = sky[0], one_of(sky, "E")
    seen = made_up(epochs=3)
    seen.time_s[:] += time_s - START_S
    epochs = [frames for _, frames in encode_station(seen, Navigation())]
    content = epochs[0] + ubx.ephemeris_frames(record, time_s) + b"".join(epochs[1:])
    log, reader = read_log(content, "base"), RawReader("base")
    heard = reader.feed(content)
    for observations, navigation in ((log.observations, log.navigation), heard):
        assert observations.time_s.tolist() == seen.time_s.tolist() and navigation.sat.tolist() == [
            record["sat"]
        ]
        np.testing.assert_allclose(observations.position_ecef_m, PLACE_M)


def test_rawx_comes_before_msm_and_takes_its_position():
    seen = made_up(epochs=3)
    msm, raw = encode_station(seen, Navigation()), ubx.encode_receiver(seen, Navigation())
    content = rtcm.frame(encode_position(PLACE_M)) + b"".join(
        a[1] + b[1] for a, b in zip(raw, msm, strict=True)
    )
    for found in (read_log(content, "both").observations, RawReader("both").feed(content).observations):
        np.testing.assert_array_equal(found.values["L1C"], seen.values["L1C"])
        np.testing.assert_allclose(found.position_ecef_m, PLACE_M)


@pytest.mark.parametrize(
    "name", ["streams/hiroshima_oem729_msm7_20221213.rtcm3", "paris-2023-240/rovers/belleville.ubx.gz"]
)
def test_a_port_gives_what_its_log_gives(data, name):
    content, reader = read_bytes(data / name)[:150_000], RawReader("port")
    pieces = [*(content[at : at + 997] for at in range(0, len(content), 997)), b""]
    parts = [part for piece in pieces if (part := reader.feed(piece).observations)]
    live, log = parts[0].joined(*parts[1:]), read_log(content, name, kinds="CLDS")
    assert sum(len(part.sat) for part in parts) == len(log.observations.sat)
    for table in ("values", "lock_lost"):
        for signal, column in getattr(log.observations, table).items():
            np.testing.assert_array_equal(getattr(live, table)[signal], column, signal)
    assert set(reader.navigation.sat) == set(log.navigation.between(live.time_s[0] - 43_200, np.inf).sat)


def test_an_rtcm_epoch_comes_out_with_its_last_message():
    reader = RawReader("port", near_s=gps_seconds(datetime(2021, 1, 3)))
    for time_s, frames in encode_station(made_up(), Navigation()):
        assert reader.feed(frames[:-1]).observations is None
        assert reader.feed(frames[-1:]).observations.time_s.tolist() == [time_s] * 5
