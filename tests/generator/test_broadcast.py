"""Which ephemeris is on the air, and which one a name stands for."""

from dataclasses import replace

import numpy as np
import pytest

from formats.gnss.ephemerides import Navigation
from formats.gnss.satellites import satellite_number
from formats.gnss.time import WEEK_S
from formats.rinex.navigation import read_navigation
from generator.orbits import Orbits
from generator.orbits.broadcast import NO_RECORD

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
