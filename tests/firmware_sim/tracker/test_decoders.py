"""The C decoders against the Python readers, pyubx2 and pyrtcm, and on what real receivers get wrong."""

import gzip
import io
import subprocess
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pytest

from firmware_sim import tracker
from firmware_sim.tracker import startup
from formats.errors import IonocastError
from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import L1_HZ, LIGHT_M_S
from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, prn_of, row_key, system_of
from formats.gnss.time import WEEK_S
from formats.nmea.sentences import sentence
from formats.raw.framing import Framer
from formats.raw.log import read_log
from formats.rtcm.ephemerides import encode_ephemeris
from formats.rtcm.framing import frame
from formats.ubx import framing
from formats.ubx.assistance import KLOBUCHAR_STEPS
from formats.ubx.writing import ephemeris_frames, ephemeris_words, gps_words, sfrbx
from generator.orbits import Orbits
from generator.orbits.broadcast import is_fnav, is_healthy
from generator.pseudoranges import open_band, open_signals
from tests import ubx
from tests.raw_logs import RATE_M_S, msm7
from tests.support import need_module, need_tool
from tests.tracking import (
    CLIENTS,
    DECODERS,
    ENCODERS,
    SANITISERS,
    build,
    first_inputs,
    module_epochs,
    simulated,
)

Status = IntEnum("Status", "OK NO_FRAME NO_RAW NO_DATE TWO_STATIONS TOO_LONG", start=0)
SIGNAL = "time_s sat range_m phase_cycles doppler_hz strength_db_hz lock_lost half_cycle"
AS_IN_RECORDS = """clock_s clock_rate clock_rate_per_s sqrt_a eccentricity m0_rad omega0_rad omega_rad i0_rad
    delta_n_rad_s omega_dot_rad_s i_dot_rad_s cuc_rad cus_rad cic_rad cis_rad crc_m crs_m"""
EPHEMERIS = f"sat name toc_s toe_s stands_in unhealthy group_delay_s {AS_IN_RECORDS}"
SATS = [3, 5, 8, 13, 21]


class Decoded(NamedTuple):
    signals: np.recarray
    ephemerides: np.recarray
    klobuchar: np.ndarray
    new_dates: int
    status: Status
    leap_s: int
    geoid_m: float

    @property
    def epochs_s(self):
        return np.unique(self.signals.time_s).tolist()


@pytest.fixture(scope="module")
def decode(tmp_path_factory):
    need_tool("cc")
    program = build(
        tmp_path_factory.mktemp("decoders") / "client", [*DECODERS, CLIENTS / "decoding_client.c"]
    )

    def run(content, *station):
        content = content if isinstance(content, bytes) else b"".join(content)
        output = subprocess.run([program, *map(str, station)], input=content, capture_output=True, check=True)
        rows = np.frombuffer(output.stdout).reshape(-1, 26)

        def table(kind, names):
            return np.rec.fromarrays(
                rows[rows[:, 0] == kind].T[1 : 1 + len(names.split())], names=names.split()
            )

        klobuchar = rows[rows[:, 0] == 3, 1:9] / 65536 * KLOBUCHAR_STEPS
        ending = np.sum(rows[:, 0] == 4), Status(rows[-1, 1]), *rows[-1, 2:4]
        return Decoded(table(1, SIGNAL), table(2, EPHEMERIS), klobuchar, *ending)

    return run


def assert_same_signals(ours, log):
    """From the first epoch that a live reader can date."""
    theirs = open_signals(log.observations, Orbits(log.navigation))
    measured = np.isfinite(theirs.range_m) | np.isfinite(theirs.phase_m)
    theirs = theirs.rows(measured & (system_of(theirs.sat) != GLONASS) & (theirs.time_s >= ours.time_s[0]))
    ours = ours[np.argsort(row_key(ours.time_s, ours.sat.astype(int)))]
    np.testing.assert_array_equal(ours.sat, theirs.sat)
    np.testing.assert_allclose(ours.time_s, theirs.time_s, rtol=0, atol=1e-6)
    wavelength_m = LIGHT_M_S / carrier_hz(theirs.sat, open_band(theirs.sat), np.nan)
    np.testing.assert_allclose(ours.range_m, theirs.range_m, rtol=0, atol=1e-6)
    np.testing.assert_allclose(ours.phase_cycles * wavelength_m, theirs.phase_m, rtol=0, atol=1e-6)
    np.testing.assert_allclose(-ours.doppler_hz * wavelength_m, theirs.range_rate_m_s, rtol=0, atol=1e-3)
    np.testing.assert_array_equal(ours.strength_db_hz, theirs.strength_db_hz)
    has_phase = np.isfinite(theirs.phase_m)
    np.testing.assert_array_equal(ours.lock_lost[has_phase], theirs.lock_lost[has_phase])
    np.testing.assert_array_equal(ours.half_cycle[has_phase], theirs.half_cycle[has_phase])


def assert_same_ephemerides(ours, navigation):
    orbits = Orbits(navigation)
    records = navigation.kepler

    def identities(*columns):
        return list(zip(*(np.asarray(column, float).tolist() for column in columns), strict=True))

    keys = identities(records["sat"], records["toc_s"], is_fnav(records), records["clock_s"])
    own_keys = identities(ours.sat, ours.toc_s, ours.stands_in, ours.clock_s)
    assert set(own_keys) == set(keys)
    theirs = records[[keys.index(key) for key in own_keys]]
    for name in AS_IN_RECORDS.split():
        np.testing.assert_allclose(
            ours[name], theirs[name], rtol=2e-7 if "rad_s" in name else 1e-15, err_msg=name
        )
    system = system_of(theirs["sat"])
    np.testing.assert_array_equal((ours.toe_s - 14 * (system == BEIDOU)) % WEEK_S, theirs["toe_week_s"])
    inav = (system == GALILEO) & ~is_fnav(theirs)
    np.testing.assert_allclose(
        ours.group_delay_s, np.where(inav, theirs["tgd2_s"], theirs["tgd_s"]), rtol=2e-7
    )
    np.testing.assert_array_equal(ours.unhealthy, ~is_healthy(theirs) | (theirs["accuracy_m"] < 0))
    broadcast = orbits.broadcast
    np.testing.assert_array_equal(
        ours.name, broadcast.name[broadcast.named(theirs["sat"], ours.toe_s, ours.name.astype(int))]
    )


@pytest.mark.parametrize("protocol", ENCODERS)
def test_every_system_is_read_as_the_python_reader_does(decode, protocol):
    observations, day = simulated()
    rng, phases = np.random.default_rng(0), [name for name in observations.values if name[0] == "L"]
    slips, halves = ({name: rng.random(len(observations.sat)) < 0.03 for name in phases} for _ in range(2))
    observations = replace(observations, lock_lost=slips, half_cycle=halves)
    content = b"".join(frames for _, frames in ENCODERS[protocol](observations, day.orbits.navigation))
    found, log = decode(content), read_log(content, "rover", kinds="CLDS")
    assert len(found.epochs_s) == 40 and found.signals.lock_lost.sum() > 20 and found.status == Status.OK
    assert set(system_of(found.ephemerides.sat)) == {0, 2, 3, 4}
    assert_same_signals(found.signals, log)
    assert_same_ephemerides(found.ephemerides, log.navigation)
    np.testing.assert_array_equal(found.klobuchar, log.navigation.klobuchar[:, 1:])


def real_log(data, name, size=500_000):
    with (gzip.open if name.endswith(".gz") else open)(data / name, "rb") as file:
        return file.read(size)


@pytest.mark.parametrize(
    "name",
    [
        "paris-2024-035/rovers/bat4.ubx.gz",
        "streams/ublox_l1only_rawx_sfrbx_20250425.ubx.gz",
        "streams/zed_f9p_rawx_20190412.ubx",
        "shanghai-2023-139/rovers/rover.rtcm3.gz",
        "streams/hiroshima_oem729_msm7_20221213.rtcm3",
        "streams/str2_netr9_msm4_20180712.rtcm3",
    ],
)
def test_real_logs_are_read_as_the_python_reader_does(decode, data, name):
    content = real_log(data, name)
    found, log = decode(content), read_log(content, name, kinds="CLDS")
    assert len(found.epochs_s) > 0.8 * len(np.unique(log.observations.time_s))
    assert_same_signals(found.signals, log)
    if len(log.navigation.kepler):
        assert_same_ephemerides(found.ephemerides, log.navigation)


def test_real_rawx_is_read_as_pyubx2_does(decode, data):
    content = real_log(data, "paris-2024-035/rovers/bat4.ubx.gz", 20_000)
    expected = [
        [getattr(message, f"{name}_{at:02d}") for name in ("svId", "prMes", "doMes", "cno")]
        for _, message in need_module("pyubx2").UBXReader(io.BytesIO(content), quitonerror=0)
        if message.identity == "RXM-RAWX"
        for at in range(1, message.numMeas + 1)
    ]
    ours = decode(content).signals
    np.testing.assert_allclose(
        np.column_stack([prn_of(ours.sat), ours.range_m, ours.doppler_hz, ours.strength_db_hz]),
        expected,
        1e-12,
    )


def test_real_msm_and_ephemerides_are_read_as_pyrtcm_does(decode, data):
    content = real_log(data, "streams/hiroshima_oem729_msm7_20221213.rtcm3")
    found, parse = decode(content), need_module("pyrtcm").RTCMReader.parse
    last = dict(Framer().feed(content))
    msm, orbit = parse(frame(last[1077])), parse(frame(last[1042]))
    ours = found.signals[(found.signals.time_s % WEEK_S == msm.DF004 / 1000) & (found.signals.sat < 64)]

    def column(name, count):
        return np.array([getattr(msm, f"{name}_{at:02d}") for at in range(1, count + 1)])

    rough_ms = column("DF397", msm.NSat) + column("DF398", msm.NSat)
    fine_ms = column("DF405", msm.NCell)[column("CELLSIG", msm.NCell) == "1C"]
    np.testing.assert_allclose(ours.range_m, (rough_ms + fine_ms) * LIGHT_M_S / 1000, rtol=0, atol=1e-3)
    ephemeris = found.ephemerides[found.ephemerides.sat == 64 * BEIDOU + orbit.DF488][-1]
    np.testing.assert_allclose([ephemeris.sqrt_a, ephemeris.clock_s], [orbit.DF504, orbit.DF496], 1e-9)


def record_of(system, prns=range(64), **start):
    observations, day = simulated(**start)
    records = day.orbits.navigation.kepler
    own = records[(system_of(records["sat"]) == system) & np.isin(prn_of(records["sat"]), prns)]
    return own[np.abs(own["toc_s"] - day.start_s).argmin()].copy(), float(observations.time_s[0])


@pytest.mark.parametrize("kind", [(GPS,), (GALILEO,), (BEIDOU, range(1, 6)), (BEIDOU, range(6, 59))])
def test_a_page_with_a_wrong_bit_or_from_another_pass_completes_no_ephemeris(decode, kind):
    record, time_s = record_of(*kind)
    sat, pages = int(record["sat"]), ephemeris_words(record, time_s)
    start, (first, *rest) = ubx.rawx(time_s, []), [sfrbx(sat, words) for words in pages]
    assert decode([start, first, *rest]).ephemerides.toc_s.tolist() == [record["toc_s"]]
    assert not len(decode([start, first, ubx.rawx(time_s + 200, []), *rest]).ephemerides)
    damaged = [
        sfrbx(sat, [word ^ (at == place) << 24 for at, word in enumerate(pages[0])]) for place in range(5)
    ]
    assert not len(decode([start, *damaged, *rest]).ephemerides)


def test_more_satellites_than_places_do_not_crowd_one_another_out(decode):
    record, time_s = record_of(GPS)
    pages = [sfrbx(prn, words) for words in ephemeris_words(record, time_s) for prn in range(1, 51)]
    assert len(decode([ubx.rawx(time_s, []), *pages]).ephemerides) == 40


@pytest.mark.parametrize("system", [GPS, GALILEO])
def test_pages_of_two_issues_are_not_joined(decode, system):
    record, time_s = record_of(system)
    first = sfrbx(int(record["sat"]), ephemeris_words(record, time_s)[0])
    record["iode"] = (record["iode"] + 1) % 256
    rest = [sfrbx(int(record["sat"]), words) for words in ephemeris_words(record, time_s)[1:]]
    assert not len(decode([ubx.rawx(time_s, []), first, *rest]).ephemerides)


@pytest.mark.parametrize("as_sent", [ephemeris_frames, lambda *given: frame(encode_ephemeris(*given))])
@pytest.mark.parametrize(
    ("system", "name", "value"),
    [(GPS, "health", 63), (GPS, "accuracy_m", 8192), (GALILEO, "accuracy_m", -1), (BEIDOU, "health", 1)],
)
def test_an_ephemeris_comes_again_with_its_flag_raised(decode, as_sent, system, name, value):
    record, time_s = record_of(system)
    before = as_sent(record, time_s)
    record[name] = value
    assert decode([ubx.rawx(time_s, []), before, as_sent(record, time_s)]).ephemerides.unhealthy.tolist() == [
        0,
        1,
    ]


@pytest.mark.parametrize("protocol", ENCODERS)
@pytest.mark.parametrize(
    ("start", "systems"),
    [
        ("2024-03-23T22:30:00", "G"),
        ("2024-03-23T23:59:58", "G"),
        ("2024-03-24T00:02:00", "E"),
        ("2019-04-06T23:59:58", "GE"),
    ],
)
def test_saturday_night_and_the_end_of_an_era_get_the_true_date(decode, protocol, start, systems):
    """GPS then sends Sunday's ephemerides under Saturday's week. That in 2019 was the last of 1024."""
    observations, day = simulated(start, systems, 4)
    found = decode(module_epochs(protocol, start, systems, 4))
    assert found.epochs_s == np.unique(observations.time_s).tolist()
    assert len(found.ephemerides) > 5 and np.abs(found.ephemerides.toc_s - day.start_s).max() < 4 * 3600


def test_a_module_that_has_missed_a_roll_over_gets_the_true_date(decode, dating):
    _, time_s = dating
    assert decode(ubx.rawx(time_s + 2e7 - 1024 * WEEK_S, [ubx.measurement(3)])).epochs_s == [time_s + 2e7]


def test_the_geoid_is_that_of_the_modules_last_sound_gga(decode):
    def gga(geoid):
        return sentence(
            "GNGGA", "120000.00", "4851.1", "N", "00221.1", "E", 1, 12, 0.8, 61.2, "M", geoid, "M", "", ""
        )

    unsound = gga(0.0), gga(""), gga("4x"), gga(999), gga(46.2).replace(b"46.2", b"47.2"), gga(46.2)[:-9]
    assert decode([gga(12), gga(-33.25), *unsound]).geoid_m == pytest.approx(-33.25)


def test_a_stale_ephemeris_that_set_the_date_is_outvoted(decode):
    record, time_s = record_of(GPS)
    fresh = frame(encode_ephemeris(record, time_s))
    record["toc_s"] -= WEEK_S
    stale = frame(encode_ephemeris(record, time_s - WEEK_S))
    found = decode([stale, msm7(time_s, SATS), *3 * [fresh], stale, msm7(time_s + 1, SATS)])
    assert found.epochs_s == [time_s - WEEK_S, time_s + 1] and found.new_dates == 1
    assert found.ephemerides.toc_s[-1] == record["toc_s"]


@pytest.fixture
def dating():
    """An ephemeris that dates MSM, and a time to go with it."""
    record, time_s = record_of(GPS)
    return frame(encode_ephemeris(record, time_s)), time_s


def test_a_base_among_the_modules_msm_gives_no_epochs_until_one_is_chosen(decode, dating):
    ephemeris, time_s = dating
    both = [msm7(time_s + s, sats, station=n) for s in range(3) for n, sats in ((0, SATS), (41, [1, 2]))]
    mixed = decode([ephemeris, *both])
    assert mixed.epochs_s == [time_s] and mixed.status == Status.TWO_STATIONS
    assert decode([ephemeris, *both], 0).signals.sat.tolist() == 3 * SATS
    assert decode([ephemeris, *both, msm7(time_s + 3, SATS), msm7(time_s + 70, SATS)]).status == Status.OK


@pytest.mark.parametrize("sign", [1, -1])
def test_a_range_rate_of_either_sign_gives_the_true_doppler_shift(decode, dating, sign):
    ephemeris, time_s = dating
    found = decode([ephemeris, *(msm7(time_s + s, SATS, rate_sign=sign) for s in range(3))])
    np.testing.assert_allclose(found.signals.doppler_hz[len(SATS) :], -RATE_M_S * L1_HZ / LIGHT_M_S, 1e-6)


@pytest.mark.parametrize("more", [False, True])
def test_epochs_stay_whole_when_the_flag_for_more_messages_misleads(decode, dating, more):
    """BeiDou is stamped in GPS time too, as some receivers do."""
    ephemeris, time_s = dating
    parts = [
        msm7(time_s + s, sats, more=more, late_s=late_s)
        for s in range(3)
        for sats, late_s in ((SATS, 0), ([130, 131], 0), ([200], 14 * more))
    ]
    found = decode([ephemeris, *parts]).signals
    assert found.sat[found.time_s > time_s].tolist() == 2 * [*SATS, 130, 131, 200]


def test_a_lock_time_that_grew_too_little_or_a_settled_half_cycle_is_a_slip(decode, dating):
    _, time_s = dating
    states = [(20, 7), (21, 7), (21.5, 7), (22.48, 7), (23.48, 15), (64.5, 15), (64.5, 15)]
    epochs = [
        ubx.rawx(time_s + at, [ubx.measurement(3, lock_s=s, status=n)]) for at, (s, n) in enumerate(states)
    ]
    assert decode(epochs).signals.lock_lost.tolist() == [0, 0, 1, 0, 1, 0, 0]


def test_rawx_is_counted_by_its_length_and_goes_before_msm(decode, dating):
    _, time_s = dating
    payload = bytearray(ubx.rawx(time_s, list(map(ubx.measurement, SATS)))[6:-2])
    payload[11] |= 128
    found = decode([framing.frame(framing.RAWX, bytes(payload)), msm7(time_s + 1, [1, 2], station=41)])
    assert found.signals.sat.tolist() == SATS


@pytest.mark.parametrize("protocol", ENCODERS)
def test_noise_and_cut_frames_cost_no_other_frame(decode, protocol):
    epochs, rng = module_epochs(protocol), np.random.default_rng(0)
    noise = b"$GNGGA,\xd3\3\xff\xb5\x62\2\x15\x10\x0f\xb5"
    found = decode(epoch + noise + epochs[1][: rng.integers(30)] for epoch in epochs)
    np.testing.assert_array_equal(found.signals.range_m, decode(epochs).signals.range_m)


def test_the_leap_seconds_are_the_modules(decode, dating):
    _, time_s = dating
    page = sfrbx(3, gps_words(4, f"{0x78:08b}{19:0144b}", time_s % WEEK_S))
    assert [decode(given).leap_s for given in (b"", page, ubx.rawx(time_s - 4e8, []) + page)] == [18, 19, 15]


def test_the_status_says_why_no_epoch_comes(decode, dating):
    _, time_s = dating
    long = ubx.rawx(time_s, 200 * [ubx.measurement(3)])
    given = b"$GNGGA,", framing.frame(0x0107, bytes(92)), msm7(time_s, SATS), ubx.rawx(100, []), long
    assert [decode(each).status.name for each in given] == [
        "NO_FRAME",
        "NO_RAW",
        "NO_DATE",
        "NO_DATE",
        "TOO_LONG",
    ]


def test_the_start_up_commands_mean_what_they_should_and_are_those_in_c():
    def parsed(module):
        commands = io.BytesIO(startup.startup_commands(module))
        return [
            vars(message)
            for _, message in need_module("pyubx2").UBXReader(commands, msgmode=1, quitonerror=2)
        ]

    assert [(each["msgClass"], each["msgID"]) for each in parsed("ublox-m8")] == [(2, 0x15), (2, 0x13)]
    (f9,) = parsed("ublox-f9")
    wanted = (f"CFG_MSGOUT_UBX_RXM_{name}_{port}" for name in ("RAWX", "SFRBX") for port in ("UART1", "USB"))
    assert [f9[name] for name in (*wanted, "ram", "bbr", "flash")] == [1, 1, 1, 1, 1, 0, 0]
    assert startup.startup_commands("quectel-lc29h") == b"$PAIR432,1*22\r\n$PAIR436,1*26\r\n"
    assert (tracker.FOLDERS[-1] / "ionocast_startup.c").read_text() == startup.c_source()
    assert ", ".join(startup.STARTUP_COMMANDS) in (tracker.FOLDERS[-1] / "ionocast_module.h").read_text()
    with pytest.raises(IonocastError, match="M10 give no raw"):
        startup.startup_commands("ublox-m10")


def test_a_short_seeded_fuzzing_finds_nothing(tmp_path):
    sources, flags = (
        [*DECODERS, CLIENTS / "fuzz_target.c"],
        (*SANITISERS, "-fsanitize=fuzzer", "-DDECODERS_ALONE"),
    )
    program = build(tmp_path / "fuzzer", sources, *flags, compiler=need_tool("clang"))
    (corpus := tmp_path / "corpus").mkdir()
    for index, content in enumerate(first_inputs()):
        (corpus / str(index)).write_bytes(content)
    run = subprocess.run(
        [program, "-seed=1", "-runs=400", corpus], capture_output=True, text=True, cwd=tmp_path
    )
    assert run.returncode == 0 and "Done 400 runs" in run.stderr, run.stderr[-3000:]
