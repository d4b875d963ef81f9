"""Which ephemeris is on the air, and which one a name stands for."""

from dataclasses import replace

import numpy as np
import pyrtcm
import pytest

from formats.gnss.ephemerides import Navigation
from formats.gnss.satellites import satellite_number
from formats.gnss.time import WEEK_S
from formats.rinex.navigation import read_navigation
from formats.rtcm.ephemerides import decode_ephemerides, pack_ephemeris
from formats.rtcm.framing import frame
from generator.orbits import Orbits
from generator.orbits.broadcast import NO_RECORD
from ionocast.simulation.network import Simulation

NEW_YEAR_S = 1_293_494_400.0  # 2021-01-01


@pytest.fixture(scope="module")
def navigation(data):
    return read_navigation(data / "nl-2021-001/CBW100NLD_R_20210010000_01D_MN.rnx")


def every_ray(orbits, end_s):
    sat, time_s = np.meshgrid(orbits.satellites(), np.arange(NEW_YEAR_S, end_s, 330.0))
    return sat.ravel(), time_s.ravel()


def test_records_that_are_sent_later_change_nothing(navigation):
    noon_s = NEW_YEAR_S + 43_200
    kepler, glonass = navigation.kepler, navigation.glonass
    morning = Navigation(
        kepler=kepler[kepler["sent_week_s"] < noon_s % WEEK_S],
        glonass=glonass[glonass["toc_s"] <= noon_s + 1000],
    )
    sat, time_s = every_ray(Orbits(navigation), noon_s)
    whole, cut = (
        broadcast.states(broadcast.on_air(sat, time_s), time_s)
        for broadcast in (Orbits(navigation).broadcast, Orbits(morning).broadcast)
    )
    assert np.isfinite(whole.clock_s).sum() > 4000
    np.testing.assert_allclose(whole.position_m, cut.position_m, rtol=0, atol=1e-6)
    np.testing.assert_allclose(whole.clock_s, cut.clock_s, rtol=0, atol=1e-15)


def test_a_name_leads_back_to_its_record(navigation):
    orbits = Orbits(navigation)
    sat, time_s = every_ray(orbits, NEW_YEAR_S + 86_400)
    broadcast = orbits.broadcast
    record = broadcast.on_air(sat, time_s)
    own = ~broadcast.stands_in[record]
    assert own.mean() > 0.95
    np.testing.assert_array_equal(broadcast.named(sat, time_s, broadcast.name[record])[own], record[own])


def test_names_are_those_of_the_specification(navigation):
    broadcast = Orbits(navigation).broadcast
    for records, wanted in (
        (navigation.glonass, 13),
        (navigation.kepler[navigation.kepler["sat"] > 192], 120),
    ):
        # 00:15 UTC is 03:15 in Moscow. Friday 00:00 is 432,000 s, or 600 times 720 s, into the BeiDou week.
        first = records[np.abs(records["toc_s"] - NEW_YEAR_S - 450) < 480][:1]
        assert broadcast.name[broadcast.nearest(first["sat"], first["toc_s"])] == wanted


def test_an_upload_replaces_the_record_of_its_hour_and_an_old_repeat_does_not(navigation):
    own = navigation.kepler[navigation.kepler["sat"] == satellite_number("G08")]
    regular = own[(own["sent_week_s"] == own["toe_week_s"] - 7200) & (own["toc_s"] > NEW_YEAR_S)][:1]
    upload, repeat = regular.copy(), own[own["toc_s"] == regular["toc_s"] - 7200][:1].copy()
    for name, change in (("toc_s", -16), ("toe_week_s", -16), ("sent_week_s", 1800), ("iode", 100)):
        upload[name] += change
    repeat["sent_week_s"] = regular["sent_week_s"] + 600
    broadcast = Orbits(replace(navigation, kepler=np.concatenate([regular, upload, repeat]))).broadcast
    time_s = regular["toc_s"] + np.array([-7300, -7000, -6000, -5000, 7000, 8000])
    record = broadcast.on_air(np.repeat(regular["sat"], 6), time_s)
    iode = int(regular["iode"][0])
    assert broadcast.name[record].tolist() == [-1, iode, iode, iode + 100, iode + 100, -1]
    assert record[0] == NO_RECORD


def sent_again(records, later_s, **changes):
    again = records.copy()
    again["sent_week_s" if "sent_week_s" in again.dtype.names else "sent_s"] += later_s
    for name, value in changes.items():
        again[name] = value
    return again


def usable(orbits, sat, time_s):
    """By each of the ways to a record."""
    broadcast, sat = orbits.broadcast, np.full(len(time_s), sat)
    aired = broadcast.on_air(sat, time_s)
    ways = aired, broadcast.named(sat, time_s, broadcast.name[aired]), broadcast.nearest(sat, time_s)
    (answer,) = {tuple(broadcast.healthy[record].tolist()) for record in ways}
    return list(answer)


@pytest.mark.parametrize(
    ("system", "change"),
    [
        ("G", {"health": 63}),
        ("G", {"accuracy_m": 8192}),
        ("E", {"health": 2}),
        ("E", {"accuracy_m": -1}),
        ("C", {"health": 1}),
        ("R", {"health": 1}),
    ],
)
@pytest.mark.parametrize("raised", [True, False])
def test_a_record_that_is_sent_again_with_another_health_holds_from_then_on(system, change, raised):
    kind, day = "glonass" if system == "R" else "kepler", Simulation(stations=1, hours=4, systems=system)
    records, broadcast = getattr(day.navigation, kind), day.orbits.broadcast
    sat, times_s = records["sat"][:1], day.start_s + np.arange(0.0, 9000, 30)
    aired = broadcast.on_air(sat.repeat(len(times_s)), times_s)
    first = np.flatnonzero(np.diff(aired))[0] + 1
    own, around_s = records[aired[first] :][:1], times_s[first] + np.array([60, 240, 330, 450])
    copies = sent_again(own, 300 * raised, **change), sent_again(own, 300 * (not raised))
    orbits = Orbits(Navigation(**{kind: np.concatenate(copies)}))
    assert usable(orbits, sat, around_s) == [raised, raised, not raised, not raised]


def test_the_flag_of_a_new_ephemeris_ends_the_use_of_the_old_one():
    day = Simulation(stations=1, hours=2, systems="G", start="2024-03-20T09:00")
    sat, times_s = day.navigation.kepler["sat"][:1].repeat(2), day.start_s + np.array([3500.0, 3700])
    old, new = day.orbits.broadcast.on_air(sat, times_s)
    kepler = day.navigation.kepler.copy()
    kepler["health"][new] = 63
    broadcast = Orbits(Navigation(kepler=kepler)).broadcast
    assert broadcast.named(sat, times_s, broadcast.name[[old, old]]).tolist() == [old, NO_RECORD]


def test_c14_raises_its_flag_within_an_ephemeris(data):
    orbits = Orbits(read_navigation(data / "formats/nav/BRD400DLR_S_20230710000_01D_MN.rnx.gz"))
    times_s = 2253 * WEEK_S + np.array([900.0, 960, 3000])
    assert usable(orbits, satellite_number("C14"), times_s) == [True, False, False]


def test_a_file_that_states_no_accuracy_for_any_satellite_is_used(data):
    orbits = Orbits(read_navigation(data / "europe-2016-005/zimj0050.16l"))
    assert orbits.broadcast.healthy.sum() == (orbits.navigation.kepler["health"] == 0).sum() == 197


@pytest.mark.parametrize("flags", [{"malfunction": 1}, {"malfunction_5": 1}, {}])
def test_glonass_says_that_it_is_unhealthy_in_any_of_its_flags(flags):
    payload = pack_ephemeris(1020, {"prn": 3, "extended": 1} | flags)
    theirs = pyrtcm.RTCMReader.parse(frame(payload))
    assert (flags.get("malfunction", 0), flags.get("malfunction_5", 0)) == (theirs.DF123, theirs.DF136)
    assert decode_ephemerides([(payload, NEW_YEAR_S)]).glonass["health"] == bool(flags)
