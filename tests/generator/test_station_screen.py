"""Stations and ephemerides that are refused from the first epoch, with the true cause, by every command."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.satellites import satellite_name
from formats.gnss.time import iso_time
from generator.geometry import local_axes, to_geodetic
from generator.guard import Guard
from generator.ionosphere.estimator import Estimator
from generator.orbits import Orbits
from generator.quality.ledger import Ledger
from generator.slant import SlantTracker, slant_tec
from ionocast.simulation.network import Simulation
from tests.networks import same_network, with_record

DAY = Simulation(stations=1, hours=0.5, systems="GRE")
HALF_S = DAY.start_s + 900


@cache
def sound():
    return DAY.observe("S001")[0]


def changed(kinds, change, where=lambda seen: True):
    seen = sound()
    values = {n: np.where(where(seen), change(v), v) if n[0] in kinds else v for n, v in seen.values.items()}
    return replace(seen, values=values)


def moved(east_m):
    east = local_axes(*to_geodetic(sound().position_ecef_m)[:2])[0]
    return replace(sound(), position_ecef_m=sound().position_ecef_m + east_m * east)


def late(by_s):
    return replace(sound(), time_s=sound().time_s + by_s)


def frozen(kinds, where=lambda seen: seen.time_s >= HALF_S):
    def held(values):
        first = np.full(512, np.nan)
        first[sound().sat[sound().time_s == HALF_S - 30]] = values[sound().time_s == HALF_S - 30]
        return first[sound().sat]

    return changed(kinds, held, where)


def highest_sat():
    rows = slant_tec(sound(), DAY.orbits)
    return np.bincount(rows.sat, rows.elevation_deg * (rows.sat < 64)).argmax()


@pytest.mark.parametrize(
    ("spoiled", "cause"),
    [
        (lambda: changed("L", np.negative), "its carrier phase runs against its code"),
        (lambda: late(3600), "its clock is wrong: the time tags are 1 h ahead"),
        (lambda: late(-5400 - 18), "its clock is wrong: the time tags are 1.5 h behind"),
        (lambda: late(200), "its clock is wrong: the time tags are 200 s ahead"),
        (lambda: moved(3e3), "its coordinates are wrong by about 3 km"),
        (lambda: moved(1141e3), "its coordinates are wrong by about 1,141 km"),
        (
            lambda: replace(sound(), position_ecef_m=-sound().position_ecef_m),
            "its coordinates are wrong by about 12,7",
        ),
        (lambda: replace(moved(900e3), time_s=sound().time_s + 3600), "its code ranges miss the orbits"),
        (
            lambda: replace(changed("C", lambda v: v * np.nan), position_ecef_m=-sound().position_ecef_m),
            "it tracks sat",
        ),
    ],
)
def test_a_station_is_refused_from_its_first_epoch(spoiled, cause, caplog):
    seen = spoiled()
    rows = slant_tec(seen, DAY.orbits)
    assert not len(rows.sat) and rows.set_aside.startswith(cause)
    (note,) = caplog.messages
    assert note.startswith(f"station S001 is set aside from {iso_time(seen.time_s[0])}: {cause}")


@pytest.mark.parametrize(
    ("spoiled", "cause"),
    [
        (lambda: frozen("CL"), "its measurements no longer change"),
        (lambda: frozen("L"), "its code and its carrier phase do not move together"),
        (
            lambda: changed("L", lambda v: 0.19 * v, lambda seen: seen.time_s >= HALF_S),
            "do not move together",
        ),
        (lambda: changed("L", np.negative, lambda seen: seen.time_s >= HALF_S), "runs against its code"),
    ],
)
def test_a_fault_that_starts_later_is_found_within_two_epochs_however_the_data_is_cut(spoiled, cause):
    seen, tracker = spoiled(), SlantTracker()
    whole = slant_tec(seen, DAY.orbits)
    assert HALF_S - 30 <= whole.time_s[-1] <= HALF_S and cause in whole.set_aside
    first, *rest = (
        tracker.update(seen.rows(seen.time_s == each), DAY.orbits) for each in np.unique(seen.time_s)
    )
    assert same_network([whole], [first.joined(*rest)])
    assert set(whole.verdicts) == set(first.joined(*rest).verdicts) != set()


def test_reversed_phase_that_starts_at_zero_is_found_at_the_second_epoch():
    def from_zero(values):
        first = np.zeros(512)
        first[sound().sat[::-1]] = values[::-1]
        return first[sound().sat] - values

    rows = slant_tec(changed("L", from_zero), DAY.orbits)
    assert set(rows.time_s) == {DAY.start_s} and "runs against" in rows.set_aside


def test_a_station_comes_back(caplog):
    caplog.set_level("INFO")
    rows = slant_tec(changed("L", np.negative, lambda seen: seen.time_s < HALF_S), DAY.orbits)
    assert rows.time_s[0] <= HALF_S + 330 and not rows.set_aside
    assert (rows.verdicts[0].rule, rows.verdicts[-1].until_s) == ("reversed_phase", rows.time_s[0])
    assert "station S001 is in use again" in caplog.text


def test_tags_in_utc_serve_the_ionosphere_but_not_the_ranges(caplog):
    rows = slant_tec(late(-18), DAY.orbits)
    assert len(np.unique(rows.time_s)) == 60
    (verdict,) = rows.verdicts
    assert (verdict.scope, verdict.since_s, verdict.until_s) == ("ranges", rows.time_s[0], None)
    checked = Guard(Ledger()).step(Estimator(), DAY.start_s + 1800, [rows], DAY.orbits)
    assert checked.forecast and not checked.for_ranges.chunks
    assert "gives no range corrections" in caplog.text and "18 s behind" in caplog.text


@pytest.mark.parametrize(
    "harmless",
    [
        sound,
        lambda: moved(900),
        lambda: changed("C", lambda v: v + 1e-3 * LIGHT_M_S, lambda seen: seen.time_s >= HALF_S),
        lambda: changed("C", lambda v: v + 1e-3 * LIGHT_M_S, lambda seen: seen.sat > 128),
    ],
)
def test_what_does_no_harm_costs_no_epoch_and_gives_no_note(harmless, caplog):
    assert len(slant_tec(harmless(), DAY.orbits).sat) >= 0.99 * len(slant_tec(sound(), DAY.orbits).sat)
    assert not caplog.messages


def test_one_satellite_under_another_name_or_frozen_is_left_out_alone(caplog):
    sat, all_rows = highest_sat(), slant_tec(sound(), DAY.orbits)
    other = next(each for each in range(1, 31) if each not in sound().sat)
    renamed = replace(sound(), sat=np.where(sound().sat == sat, other, sound().sat))
    assert len(slant_tec(renamed, DAY.orbits, mask_deg=-90).sat) == len(sound().sat) - 60
    assert f"{satellite_name(other)} is left out at station S001" in caplog.text

    rows = slant_tec(frozen("L", lambda seen: (seen.sat == sat) & (seen.time_s >= HALF_S)), DAY.orbits)
    assert rows.time_s[rows.sat == sat].max() == HALF_S and len(rows.sat) == len(all_rows.sat) - 29


@pytest.mark.parametrize("copies", [1, 2])
def test_a_wrong_first_ephemeris_is_dropped_with_one_note(copies, caplog):
    records = Simulation(hours=6, systems="G").navigation.kepler
    records = records[records["toc_s"] > records["toc_s"].min()]
    wrong = np.repeat(records[records["sat"] == 2][:1], copies)
    wrong["sat"], wrong["sent_week_s"] = 22, wrong["sent_week_s"] + 30 * np.arange(copies)
    right, orbits = (
        Orbits(replace(DAY.navigation, kepler=each)) for each in (records, np.r_[wrong, records])
    )
    assert orbits.dropped == copies
    assert orbits.position_m(22, DAY.start_s) == pytest.approx(right.position_m(22, DAY.start_s), abs=1e-6)
    told = set()
    for each in (right, orbits, orbits):
        each.report(told)
    (note,) = caplog.messages
    assert "G22 from 2024-03-20T08:00:00 contradict" in note


def test_a_lone_wrong_ephemeris_is_found_by_the_ranges(caplog):
    sat, records = highest_sat(), DAY.navigation.kepler.copy()
    records["m0_rad"][records["sat"] == sat] += 0.3
    assert sat not in slant_tec(sound(), Orbits(replace(DAY.navigation, kepler=records))).sat
    assert f"{satellite_name(sat)} is left out" in caplog.text and "ephemeris" in caplog.text


@pytest.mark.parametrize(
    ("sat", "delay_s", "believed"),
    [(22, 5e-7, False), (22, -7e-8, False), (22, 5e-8, True), (130, 1e-7, True), (130, 1.0, False)],
)
def test_an_impossible_group_delay_is_ignored_and_the_orbit_kept(sat, delay_s, believed):
    records = DAY.navigation.kepler.copy()
    records["tgd_s"][records["sat"] == sat] = delay_s
    orbits = Orbits(replace(DAY.navigation, kepler=records))
    assert np.isfinite(orbits.position_m(sat, DAY.start_s)).all()
    assert np.isfinite(orbits.group_delay_s(sat, DAY.start_s, 2 if sat < 64 else 5)) == believed
    assert bool(orbits.faults) != believed


def test_vtec_refuses_a_station_with_a_wrong_position(tmp_path, caplog):
    path, *_ = ionocast.simulate(tmp_path, stations=1, hours=0.3, systems="G", truth=False)
    place = "".join(f"{each:14.4f}" for each in moved(500e3).position_ecef_m)
    path.write_text(with_record(path.read_text(), "APPROX POSITION XYZ", place))
    with pytest.raises(IonocastError):
        ionocast.vtec(tmp_path, workers=1)
    assert "its coordinates are wrong by about 500 km" in caplog.text
