"""Range corrections on a simulated network, through the C receiver: their gain, the survey, and marks."""

import logging
from dataclasses import replace
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

import ionocast
from formats.arrays import rms
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.satellites import satellite_name, system_of
from formats.message import scan
from formats.message.frames import RangeCorrections, Regional
from generator.encoder.range_schedule import RangeEncoder
from generator.encoder.sending import Sender
from generator.encoder.sent import SentIonosphere
from generator.engine import Generator
from generator.geometry import Geodetic, LookAngles, to_geodetic
from generator.groups import group_mean, group_sum
from generator.orbits import Orbits
from generator.quality.policy import RAY_BAN_S
from generator.range_model import on_arrival_m, sent_states
from generator.ranges.smoothing import Smoother
from generator.settings import Settings
from tests.streams import network

OFF_M = np.array([1.0, -2.0, 2.0])  # 3 m


def net():
    """An hour across 10:00, when every GPS ephemeris changes."""
    return network(stations=4, hours=1, start="2024-03-20T09:20", spread_km=60)


def generated(stations=None, orbits=None, **settings):
    generator = Generator(Settings(**settings), orbits or net().orbits)
    return generator.replay(stations or net().stations)[0], generator


@cache
def clean():
    return generated()


def range_frames(stream):
    return [found for found in scan(stream) if isinstance(found.frame.body, RangeCorrections)]


class Served(NamedTuple):
    status: np.ndarray
    ratio: np.ndarray
    """Of each served ray's error to its sigma."""
    position_m: float


def served(stream, user=None, ephemeris=-1, corrected=True):
    """The held-out station's own code is cleaned by its second frequency, which leaves the stream's error."""
    user, broadcast = user or net().user, net().orbits.broadcast
    ray = user.time_s, user.sat, *to_geodetic(user.position_ecef_m), user.azimuth_deg, user.elevation_deg
    ranges = ionocast.range_correction(stream, *ray, ephemeris=ephemeris)
    record = broadcast.named(user.sat, user.time_s, ranges.ephemeris)
    states = sent_states(broadcast, record, user.time_s, user.range_m)
    towards_m = on_arrival_m(states.position_m, user.position_ecef_m) - user.position_ecef_m
    distance_m = np.linalg.norm(towards_m, axis=1)
    arc = np.unique(user.arc, return_inverse=True)[1]
    noise_m = user.multipath_m - group_mean(arc, user.multipath_m, np.ones(len(arc)), len(arc))[arc]
    error_m = user.range_m - noise_m - distance_m + LIGHT_M_S * states.clock_s - ranges.troposphere_m
    error_m -= ionocast.delay(stream, *ray).delay_m + corrected * ranges.correction_m

    ok = ranges.ok
    epoch, weight = np.unique(user.time_s[ok], return_inverse=True)[1], ranges.sigma_m[ok] ** -2
    both = np.column_stack([towards_m / distance_m[:, None], error_m])[ok]
    both -= group_mean(epoch, both, weight, epoch.max() + 1)[epoch]
    normal = group_sum(epoch, (both * weight[:, None])[:, :3, None] * both[:, None], epoch.max() + 1)
    fixes_m = np.linalg.solve(normal[..., :3], normal[..., 3:])
    return Served(ranges.status, both[:, 3] / ranges.sigma_m[ok], rms(np.linalg.norm(fixes_m, axis=1)))


def misplaced(series, offset_m=OFF_M):
    return replace(series, position_ecef_m=series.position_ecef_m + offset_m)


def lengthened(series, extra_m):
    """Code and carriers alike, as a fault of a clock does."""
    return replace(series, range_m=series.range_m + extra_m(series))


def high_satellite():
    return int(np.bincount(net().user.sat, net().user.elevation_deg).argmax())


def test_corrections_take_most_of_the_error_out_and_their_sigma_holds(caplog):
    stream, generator = generated()
    result = served(stream)
    assert (result.status == "ok").all()
    assert result.position_m < min(0.3, served(stream, corrected=False).position_m / 3)
    assert np.abs(result.ratio).max() < 3.29 and rms(result.ratio) > 0.3
    assert generator.survey.frame_m[0] < 2 and not generator.survey.corrected_m
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_the_generator_knows_what_it_has_told_the_receiver():
    user, sent = net().user, SentIonosphere()
    frames = [found.frame for found in scan(clean()[0])]
    last_s = max(frame.time_s for frame in frames if hasattr(frame.body, "base_epoch_s")) - 30
    for frame in frames:
        if frame.time_s < last_s:
            sent.take(frame.time_s, frame.body)
    rows = user.rows(user.time_s == last_s)
    place = Geodetic(*(np.full(len(rows.sat), part) for part in to_geodetic(user.position_ecef_m)))
    look = LookAngles(rows.azimuth_deg, rows.elevation_deg)
    received = ionocast.delay(clean()[0], last_s, rows.sat, *place, *look)
    np.testing.assert_allclose(
        sent.slant_tec(last_s, rows.sat, place, look).stec_tecu, received.stec_tecu, atol=0.02
    )


def test_a_change_of_ephemeris_leaves_no_gap_for_the_old_one_or_the_new():
    user, broadcast = net().user, net().orbits.broadcast
    names = [broadcast.name[broadcast.on_air(user.sat, user.time_s - late_s)] for late_s in (30, 150)]
    assert (names[0] != names[1]).sum() > 20
    for name in names:
        result = served(clean()[0], ephemeris=name)
        assert (result.status == "ok").all() and np.abs(result.ratio).max() < 3.29


def test_later_observations_and_ephemerides_change_no_earlier_byte():
    cut_s, navigation = net().day.start_s + 2100, net().orbits.navigation
    kepler = navigation.kepler[navigation.kepler["sent_week_s"] <= cut_s % 604_800]
    assert len(kepler) < len(navigation.kepler)
    stations = [series.rows(series.time_s <= cut_s) for series in net().stations]
    early = generated(stations, Orbits(replace(navigation, kepler=kepler)))[0]
    assert len(range_frames(early)) > 10 and clean()[0].startswith(early)


@pytest.mark.parametrize("off_m", [OFF_M, 100 * OFF_M], ids=["3 m", "300 m"])
def test_a_station_with_a_wrong_header_is_named_and_costs_nothing(off_m, caplog):
    first, second, third = net().stations
    stream, generator = generated([first, misplaced(second, off_m), third])
    assert served(stream).position_m < served(clean()[0]).position_m + 0.1
    assert generator.survey.corrected_m == {second.station: pytest.approx(np.linalg.norm(off_m), abs=0.5)}
    assert f"station {second.station} disagrees" in caplog.text and first.station not in caplog.text


def test_of_two_that_disagree_the_one_nearer_the_orbits_is_believed():
    first, second, _ = net().stations
    stream, generator = generated([misplaced(first, 2 * OFF_M), second])
    assert list(generator.survey.corrected_m) == [first.station] and served(stream).position_m < 0.5


def test_an_antenna_height_is_no_disagreement():
    first, second, third = net().stations
    up = second.position_ecef_m / np.linalg.norm(second.position_ecef_m)
    marker = replace(misplaced(second, -2 * up), antenna_enu_m=(0.0, 0.0, 2.0))
    offset_m = generated([first, marker, third])[1].survey.offset_m
    np.testing.assert_allclose(offset_m, clean()[1].survey.offset_m, atol=0.02)


def test_users_get_the_stations_datum_and_nothing_beyond_any_datum(caplog):
    stream, generator = generated([misplaced(series, OFF_M / 2) for series in net().stations])
    assert served(stream, misplaced(net().user, OFF_M / 2)).position_m < 0.3 < 1.2 < served(stream).position_m
    stream, generator = generated([misplaced(series, 5 * OFF_M) for series in net().stations])
    assert not range_frames(stream) and generator.survey.frame_m[0] == pytest.approx(15, abs=2)
    assert "no range corrections are sent" in caplog.text


def test_a_station_placed_by_its_own_fix_takes_the_frame_of_the_others_or_of_the_orbits():
    first, second, _ = net().stations
    rough = replace(misplaced(first, 3 * OFF_M), placed_by_code=True)
    assert served(generated([rough, second])[0]).position_m < 0.4
    stream, generator = generated([rough])
    assert served(stream).position_m < 2.5 and not generator.survey.frame_is_stated


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(("jump_m", "m_s"), [(2, 0), (0, 0.02), (5000, 0)], ids=["jump", "runaway", "gross"])
def test_a_faulty_satellite_is_marked_within_one_update(count, jump_m, m_s, caplog):
    sat, from_s, user = high_satellite(), net().day.start_s + 1980, net().user

    def extra_m(series):
        return (
            (series.sat == sat) * (series.time_s >= from_s) * (jump_m + m_s * (series.time_s - from_s + 30))
        )

    stream, generator = generated([lengthened(series, extra_m) for series in net().stations[:count]])
    result = served(stream, lengthened(user, extra_m).rows(user.time_s != from_s))
    later = user.rows(user.time_s != from_s)
    marked = (later.sat == sat) & (later.time_s > from_s) & (later.time_s < from_s + 300)
    assert (result.status[marked] == "do_not_use").all() and (result.status[later.sat != sat] == "ok").all()
    assert np.abs(result.ratio).max() < 3.29 and not generator.survey.corrected_m
    marks = [each for each in generator.ledger.history() if each.scope == "satellite"]
    assert {each.satellite for each in marks} == {satellite_name(sat)} and marks[0].since_s >= from_s
    assert caplog.text.count("do not use") == 1 and satellite_name(sat) in caplog.text


def test_a_satellite_that_is_gross_from_the_start_blames_no_station():
    sat = high_satellite()
    stations = [lengthened(series, lambda rows: 400.0 * (rows.sat == sat)) for series in net().stations]
    stream, generator = generated(stations)
    result = served(stream)
    assert set(result.status[net().user.sat == sat]) == {"do_not_use"}
    assert result.position_m < 0.5 and not generator.survey.corrected_m


def test_one_satellite_some_metres_off_does_not_move_the_frame():
    short = [series.rows(series.time_s <= net().day.start_s + 300) for series in net().stations[:2]]
    for sat in np.unique(short[0].sat).tolist():
        stations = [lengthened(series, lambda rows, sat=sat: 15.0 * (rows.sat == sat)) for series in short]
        assert generated(stations)[1].survey.frame_m[0] < 4, sat


def test_a_slip_or_a_clock_step_at_a_lone_station_marks_nothing(caplog):
    (series, *_), sat, from_s = net().stations, high_satellite(), net().day.start_s + 1980
    slip_m = 1.7 * (series.sat == sat) * (series.time_s >= from_s)  # nine cycles on L1 and seven on L2
    step_m = LIGHT_M_S / 1e6 * (series.time_s >= from_s + 300)
    series = replace(
        series, range_m=series.range_m + step_m, multipath_m=series.multipath_m + step_m - slip_m
    )
    result, user = served(generated([series])[0]), net().user
    # The slipped ray is set aside for ten minutes, so its correction may lapse.
    lapsed = (user.sat == sat) & (user.time_s > from_s) & (user.time_s < from_s + RAY_BAN_S + 120)
    assert (result.status[~lapsed] == "ok").all() and set(result.status[lapsed]) <= {"ok", "expired"}
    assert np.abs(result.ratio).max() < 3.29
    assert "do not use" not in caplog.text


def test_a_spike_in_one_code_stays_out_of_the_smoothed_range(monkeypatch):
    series, sat, spike_s = net().stations[0], high_satellite(), net().day.start_s + 600
    series, update, smoothed_m = series.rows(series.time_s <= spike_s + 90), Smoother.update, []

    def recorded(self, station, rows):
        result = update(self, station, rows)
        smoothed_m.append(result.excess_m[rows.sat == sat][0])
        return result

    monkeypatch.setattr(Smoother, "update", recorded)
    for size_m in 0, 100:
        spike_m = size_m * (series.sat == sat) * (series.time_s == spike_s)
        generated(
            [replace(series, range_m=series.range_m + spike_m, multipath_m=series.multipath_m + spike_m)]
        )
    clean_m, spiked_m = np.reshape(smoothed_m, (2, -1))
    assert abs(spiked_m[-1] - clean_m[-1]) < 1  # in the mean of 24 rows it would be 4 m


@pytest.mark.parametrize("handover_s", [20, 320])
def test_a_range_sigma_covers_the_hand_over_that_was_sent_and_no_longer(handover_s):
    frames = [found.frame for found in scan(clean()[0])]
    frame = next(each for each in frames if isinstance(each.body, Regional))
    sender = Sender(Settings())
    sender.ionosphere.take(frame.time_s - 30, frame.body)
    sender.ionosphere.take(
        frame.time_s, replace(frame.body, handover_s=handover_s, step_tecu=2 * frame.body.step_tecu)
    )
    one, encoder = np.ones(1), RangeEncoder(Settings(), sender, rate_bit_s=7)
    rows = SimpleNamespace(sat=np.array([1]), azimuth_deg=one, elevation_deg=45 * one, m_per_tecu=0.16 * one)
    place = to_geodetic([net().user.position_ecef_m])
    during_m, after_m = (
        encoder._fading_m(SimpleNamespace(time_s=frame.time_s + since_s, rows=rows), place, 200 * one)[1]
        for since_s in (handover_s - 1, handover_s)
    )
    assert during_m > 1 and after_m == 0


def test_a_lone_antenna_that_is_moved_keeps_its_frame(caplog):
    series, from_s = net().stations[0], net().day.start_s + 1500
    towards = net().orbits.position_m(series.sat, series.time_s) - series.position_ecef_m
    nearer_m = towards @ OFF_M / np.linalg.norm(towards, axis=1)
    stream = generated([lengthened(series, lambda rows: -nearer_m * (rows.time_s >= from_s))])[0]
    assert served(stream).position_m < 0.5
    assert f"{series.station} moved by 3.0 m" in caplog.text and "do not use" not in caplog.text


@pytest.mark.parametrize(
    "settings",
    [{"rate_bit_s": 4}, {"rate_bit_s": 16, "max_frame_bytes": 51, "key": bytes(16)}],
    ids=["slow", "small and signed"],
)
def test_five_systems_keep_to_the_links_limits_and_gps_comes_first(settings):
    wide = network(stations=2, hours=0.6, systems="GRECJ")
    stream = generated(wide.stations, wide.orbits, **settings)[0]
    frames = scan(stream)
    sent_bits = 8 * np.cumsum([found.size for found in frames])
    assert (
        sent_bits <= settings["rate_bit_s"] * (np.array([f.time_s for f in frames]) - wide.day.start_s)
    ).all()
    assert max(found.size for found in frames) <= settings.get("max_frame_bytes", 240)
    user = wide.user
    ray = user.time_s, user.sat, *to_geodetic(user.position_ecef_m), user.azimuth_deg, user.elevation_deg
    ok = ionocast.range_correction(stream, *ray).ok
    assert ok[system_of(user.sat) == 0].mean() > 0.95 and ok[system_of(user.sat) > 0].any()


def test_the_survey_is_kept_in_the_state():
    first, second, third = net().stations
    stations, half_s = [first, misplaced(second), third], net().day.start_s + 2400
    before = generated([series.rows(series.time_s <= half_s) for series in stations])[1]
    after = Generator(Settings(), net().orbits)
    after.restore(before.state())
    assert after.survey.corrected_m == before.survey.corrected_m != {}
    assert range_frames(after.replay(stations)[0]) and list(after.survey.corrected_m) == [second.station]


def test_a_state_from_other_stations_does_not_move_a_new_one():
    first, *others = net().stations
    half_s = net().day.start_s + 900
    before = generated([misplaced(s, OFF_M / 2).rows(s.time_s <= half_s) for s in others])[1]
    after = Generator(Settings(), net().orbits)
    after.restore(before.state(), [first.station])
    assert served(after.replay([first])[0]).position_m < 0.5


def test_no_ranges_leaves_the_whole_rate_to_the_ionosphere():
    without, with_them = (generated(rate_bit_s=4, ranges=wanted)[0] for wanted in (False, True))
    ranges_bytes = sum(found.size for found in range_frames(with_them))
    assert not range_frames(without) and len(without) > len(with_them) - ranges_bytes / 2
