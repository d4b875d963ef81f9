"""Stations that are not where, or when, they say: mended coordinates, moves in gaps, creep, and time tags."""

from dataclasses import replace

import numpy as np
import pytest

from generator.engine import Generator
from generator.ranges.frame import Frame
from generator.settings import Settings
from tests import campaign
from tests.generator.test_ranges import OFF_M, lengthened, net, served
from tests.streams import network

MOVE_M = OFF_M * 2 / 3
SETTINGS = Settings(rate_bit_s=8, carrier=False)


def after(minutes):
    return net().day.start_s + 60 * minutes


def moved(series, share, orbits=None):
    """By ``MOVE_M`` times ``share`` of the time."""
    towards = (orbits or net().orbits).position_m(series.sat, series.time_s) - series.position_ecef_m
    nearer_m = towards @ MOVE_M / np.linalg.norm(towards, axis=1)
    return lengthened(series, lambda rows: -nearer_m * share(rows.time_s))


def with_gap(series):
    """From minute 20 to 30; the data end at minute 45."""
    series = replace(series, arc=series.arc + (series.time_s >= after(30)))
    return series.rows(
        (series.time_s < after(20)) | (series.time_s >= after(30)) & (series.time_s <= after(45))
    )


def run(stations, restated=None, restart_s=None):
    """What the user gets from minute 38 to 45, and the generator."""
    generator = Generator(SETTINGS, net().orbits)
    if restart_s:
        generator.replay([series.rows(series.time_s <= restart_s) for series in stations])
        state, generator = generator.state(), Generator(SETTINGS, net().orbits)
        generator.restore(state)
    stream = campaign.generated(
        generator, [each.rows(each.time_s <= after(45)) for each in stations], restated
    )
    user = net().user
    return served(stream, user.rows((user.time_s >= after(38)) & (user.time_s <= after(45)))), generator


def rules(generator):
    return {(each.station, each.rule) for each in generator.ledger.in_force(generator.time_s) if each.station}


@pytest.mark.parametrize("count", [1, 2])
def test_mended_coordinates_are_no_move(count, caplog):
    result, generator = run(net().stations[:count], {"S002": (after(33), MOVE_M)})
    assert result.position_m < 0.4 and "moved" not in caplog.text
    assert not generator.survey.corrected_m and not rules(generator)


def test_coordinates_that_are_mended_after_a_move_replace_it():
    series = moved(net().stations[0], lambda time_s: time_s >= after(15))
    there = replace(series, position_ecef_m=series.position_ecef_m + MOVE_M)
    result, generator = run([there], {"S002": (after(30), -MOVE_M)})
    assert result.position_m < 0.4 and not generator.survey.corrected_m


@pytest.mark.parametrize("restart_s", [None, after(20)], ids=["gap", "restart"])
def test_an_antenna_that_is_put_back_in_a_gap_loses_its_move(restart_s, caplog):
    series = moved(net().stations[0], lambda time_s: (time_s >= after(10)) & (time_s < after(25)))
    result, generator = run([with_gap(series)], restart_s=restart_s)
    assert result.position_m < 0.5 and "S002 is back in its place" in caplog.text
    assert not generator.survey.corrected_m and not generator.survey.doubt_m


def test_an_antenna_that_stays_moved_through_a_gap_keeps_its_move():
    result, generator = run([with_gap(moved(net().stations[0], lambda time_s: time_s >= after(10)))])
    assert result.position_m < 0.5 and not generator.survey.doubt_m
    assert generator.survey.corrected_m == {"S002": pytest.approx(2, abs=0.1)}


def test_a_lone_antenna_that_is_moved_in_a_gap_is_doubted_and_sigma_covers_it(caplog):
    result, generator = run([with_gap(moved(net().stations[0], lambda time_s: time_s >= after(25)))])
    assert ("S002", "displaced") in rules(generator) and "S002 is in doubt" in caplog.text
    assert result.position_m > 1.5 and np.abs(result.ratio).max() < 3.29
    again = Generator(SETTINGS, net().orbits)
    again.restore(generator.state())
    assert again.survey.doubt_m == pytest.approx(generator.survey.doubt_m)


@pytest.mark.parametrize("which", [0, 1])
def test_of_two_stations_the_one_that_had_the_gap_is_blamed(which):
    stations = net().stations[:2]
    stations[which] = with_gap(moved(stations[which], lambda time_s: time_s >= after(25)))
    result, generator = run(stations)
    assert list(generator.survey.corrected_m) == [stations[which].station] and result.position_m < 0.5


def test_a_frame_is_refused_only_when_the_survey_is_sure_and_has_a_wider_sigma_until_then():
    frame = Frame()
    frame.filter.mean_m[0, 0] = 6.0
    for sigma_m, sound in (2.4, True), (0.3, False), (0.9, False):
        frame.filter.covariance_m2[0, :3, :3] = sigma_m**2 / 3 * np.eye(3)
        frame.report(0, ["S002"])
        assert frame.is_sound == sound and frame.doubt_m > 1.5


def test_a_lone_antenna_that_creeps_is_doubted():
    slow = network(stations=2, hours=1.5, systems="GE")
    series = moved(slow.stations[0], lambda time_s: (time_s - slow.day.start_s) / 2700, slow.orbits)
    generator = Generator(Settings(rate_bit_s=4), slow.orbits)
    generator.replay([series])
    assert ("S002", "displaced") in rules(generator) and generator.survey.doubt_m > 1


@pytest.mark.parametrize(("ahead_ms", "from_minute"), [(4, 0), (-20, 0), (2, 15)])
def test_time_tags_off_the_ranges_are_allowed_for(ahead_ms, from_minute, caplog):
    series = net().stations[0]
    now_m, then_m = (
        np.linalg.norm(
            net().orbits.position_m(series.sat, series.time_s - late_s) - series.position_ecef_m, axis=1
        )
        for late_s in (0, ahead_ms / 1000)
    )
    result, generator = run(
        [lengthened(series, lambda rows: (then_m - now_m) * (rows.time_s >= after(from_minute)))]
    )
    assert ("S002", "tag_offset") in rules(generator) and "its time tags are" in caplog.text
    assert result.position_m < 1 and np.abs(result.ratio).max() < 3.29
    assert "moved" not in caplog.text and "do not use" not in caplog.text
