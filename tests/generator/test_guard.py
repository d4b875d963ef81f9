"""The checks around the estimator, and a short form of the campaign in benchmarks/faults.py."""

from dataclasses import replace

import numpy as np
import pytest

import ionocast
from formats.gnss.satellites import satellite_name
from formats.message import scan
from generator.encoder.range_frames import RangeFramer
from generator.engine import steps
from generator.geometry import to_geodetic
from generator.guard import Guard
from generator.ionosphere.estimator import Estimator
from generator.ionosphere.tracks import LatestRows
from generator.quality import policy
from generator.quality.ledger import Ledger, sum_up
from generator.settings import Settings
from generator.slant import slant_tec
from generator.verdict import Scope
from tests import campaign
from tests.streams import Network

L1_PHASE, L2_PHASE = (-4.09, 0, 1), (3.09, 0, -1)
L1_CODE, L2_CODE = (1, -1, 0), (0, 1, 0)
"""What a metre in that signal adds to the multipath combination, and to the differences of code and phase."""


@pytest.fixture(scope="module")
def net():
    return Network(stations=4, hours=0.8)


@pytest.fixture(scope="module")
def high_sat(net):
    return int(np.bincount(net.user.sat, net.user.elevation_deg).argmax())


def spoiled(series, signal, error_m):
    multipath, code, phase = (share * error_m for share in signal)
    return replace(
        series,
        multipath_m=series.multipath_m + multipath,
        code_tecu=series.code_tecu + code / 0.105,
        phase_tecu=series.phase_tecu + phase / 0.105,
    )


def hours_after(series, minutes):
    return np.maximum(series.time_s - series.time_s[0] - 60 * minutes, 0) / 3600


def guarded(net, stations):
    """The estimator, the last step's result, and the verdicts then in force."""
    ledger = Ledger()
    guard, estimator = Guard(ledger), Estimator(ledger=ledger)
    *_, checked = (guard.step(estimator, *step, net.orbits) for step in steps(stations))
    return estimator, checked, ledger.in_force(checked.for_ranges.time_s)


def of_stations(verdicts):
    return {(each.station, each.scope): each.rule for each in verdicts if not each.satellite}


def test_a_ban_that_returns_doubles_up_to_a_limit_and_is_forgiven_in_time():
    ledger, time_s = Ledger(), 0
    for pause_s in [60] * 6 + [policy.FORGIVEN_S, 0]:
        ledger.release(time_s)
        assert ledger.ban(time_s, policy.PHASE_DRIFT, "S002")
        time_s = ledger.history()[-1].until_s + pause_s
    hours = [(each.until_s - each.since_s) / 3600 for each in ledger.history()]
    assert hours == [0.5, 1, 2, 4, 8, 12, 12, 0.5]


def test_a_further_sign_prolongs_a_ban_without_a_second_note(caplog):
    ledger = Ledger()
    assert [ledger.ban(time_s, policy.CODE_DRIFT, "S002") for time_s in (0, 600)] == [True, False]
    assert [(each.since_s, each.until_s) for each in ledger.history()] == [(0, 2400)]
    assert len(caplog.messages) == 1 and ledger.in_force(2399) and not ledger.in_force(2400)


def test_an_adopted_verdict_ends_when_its_source_no_longer_has_it():
    own, ledger = Ledger(), Ledger()
    own.stand(30, "S002", policy.FROZEN)
    ledger.adopt(30, "S002", own.hand_over())
    assert list(ledger.stations_out(60, Scope.DATA)) == ["S002"]
    ledger.adopt(90, "S002", ())
    assert not ledger.in_force(90) and [each.until_s for each in ledger.history()] == [90]


@pytest.mark.parametrize("signal", [L1_PHASE, L2_PHASE])
def test_of_two_stations_the_one_whose_phase_drifts_is_set_aside_and_forgotten(net, signal, caplog):
    bad, good, _ = net.stations
    estimator, checked, verdicts = guarded(net, [spoiled(bad, signal, 2 * hours_after(bad, 15)), good])
    assert of_stations(verdicts) == {("S002", "data"): "phase_drift"}
    assert estimator.used == ["S003"] and checked.forecast.run > guarded(net, [good])[1].forecast.run
    assert [chunk.station for chunk in checked.for_ranges.chunks] == ["S003"]
    assert "S003" not in caplog.text


@pytest.mark.parametrize("signal", [L1_CODE, L2_CODE])
def test_a_station_whose_code_drifts_still_gives_its_phase(net, signal, caplog):
    bad = net.stations[0]
    estimator, _, verdicts = guarded(net, [spoiled(bad, signal, 8 * hours_after(bad, 15))])
    assert estimator.used == ["S002"] and ("S002", "code") in of_stations(verdicts)
    assert not LatestRows(estimator.state()["track_now"])["offset_count"].any()
    assert "station S002 gives no code for the ionosphere" in caplog.text


@pytest.mark.parametrize("minutes", [-1, 15])
def test_a_lone_station_whose_codes_are_swapped_gives_only_its_phase(net, minutes, caplog):
    sound = net.stations[0]
    sign = np.where(sound.time_s >= sound.time_s[0] + 60 * minutes, -1, 1)
    estimator, checked, verdicts = guarded(net, [replace(sound, code_tecu=sign * sound.code_tecu)])
    assert (
        set(of_stations(verdicts)) == {("S002", "code"), ("S002", "ranges")} and not checked.for_ranges.chunks
    )
    assert estimator.used == ["S002"] and "its two codes are swapped" in caplog.text


@pytest.mark.parametrize(("seen_at", "marked"), [(1, False), (3, True)])
def test_a_step_in_one_code_is_the_satellites_only_if_most_stations_see_it(net, high_sat, seen_at, marked):
    stations = [
        spoiled(each, L1_CODE, 5.0 * (each.sat == high_sat) * (hours_after(each, 20) > 0) * (index < seen_at))
        for index, each in enumerate(net.stations)
    ]
    _, checked, verdicts = guarded(net, stations)
    own = {(each.satellite, each.scope) for each in verdicts if each.station == "S002"}
    assert checked.unvouched.tolist() == [high_sat] * marked
    assert own == {(satellite_name(high_sat), scope) for scope in ["code", *["ranges"] * (not marked)]}
    assert (high_sat in checked.for_ranges.chunks[0].sat) == marked


@pytest.mark.parametrize(("first_m", "second_m", "minutes"), [(0, 4, 35), (-0.5, 0.6, 24), (3, 0, 24)])
def test_at_a_lone_station_only_the_users_code_marks_a_satellite(net, high_sat, first_m, second_m, minutes):
    series = net.stations[0].rows(hours_after(net.stations[0], minutes) == 0)
    share = (series.sat == high_sat) * np.minimum(6 * hours_after(series, 10), 1)
    series = spoiled(spoiled(series, L1_CODE, first_m * share), L2_CODE, second_m * share)
    _, checked, verdicts = guarded(net, [series])
    assert (satellite_name(high_sat), "code") in {(each.satellite, each.scope) for each in verdicts}
    assert checked.unvouched.tolist() == [high_sat] * (first_m > 1)


@pytest.mark.parametrize(("from_minute", "marked"), [(10, False), (-1, True)])
def test_codes_that_leave_their_stated_bias_mark_only_if_never_seen_right(net, high_sat, from_minute, marked):
    """To the check against the bias, this is a second code that drifts too slowly for the arcs to show."""
    series = net.stations[0].rows(hours_after(net.stations[0], 15) == 0)
    off_tecu = 30 * (series.sat == high_sat) * (hours_after(series, from_minute) > 0)
    checked = guarded(net, [replace(series, bias_tecu=series.bias_tecu + off_tecu)])[1]
    assert checked.unvouched.tolist() == [high_sat] * marked


def test_notes_of_one_kind_are_summed_up_and_the_grave_ones_come_last(caplog):
    ledger = Ledger()
    caplog.set_level("INFO")
    ledger.ban(0, policy.PHASE_DRIFT, "S003")
    for sat in range(1, 21):
        ledger.ban(30 * sat, policy.RAY_PHASE, "S002", sat)
    sum_up(ledger.history())
    assert len(caplog.messages) == 7 and "20 verdicts 'ray_phase' on 20 satellites" in caplog.messages[-2]
    assert "station S003 was distrusted once" in caplog.messages[-1]


def test_a_code_that_is_off_from_the_start_is_found_by_the_other_station(net, high_sat, caplog):
    bad, good, _ = net.stations
    guarded(net, [spoiled(bad, L2_CODE, 30.0 * (bad.sat == high_sat)), good])
    (note,) = caplog.messages
    assert note.startswith(f"{satellite_name(high_sat)} at station S002 gives no code")


def test_a_fault_that_code_and_phase_share_is_found_against_the_other_stations(net, caplog):
    """To the station alone it looks like an ionosphere."""
    bad, *good = net.stations
    sign = np.where(bad.sat % 2, 1, -1)
    _, _, verdicts = guarded(net, [spoiled(bad, (0, 1, 1), 15 * sign * hours_after(bad, 25)), *good])
    assert [name for name, scope in of_stations(verdicts) if scope == "data"] == ["S002"] and not {
        "S003",
        "S004",
    } & set(caplog.text.split())


def test_when_the_last_station_turns_bad_the_stream_takes_its_word_back_and_falls_silent(net, caplog):
    bad = net.stations[0]
    (stream,) = net.streams(Settings(), stations=[spoiled(bad, L2_PHASE, 3 * hours_after(bad, 20))])
    last_s = scan(stream)[-1].time_s
    assert last_s < net.day.start_s + 2100 and "no sound station is left" in caplog.text
    times_s, place = [net.day.start_s + 1200, last_s + 240], to_geodetic(bad.position_ecef_m)
    before, after = ionocast.delay(stream, times_s, net.user.sat[0], *place, 0, 45).sigma_tecu
    assert before < 5 and after > 50


def test_a_range_correction_that_the_stations_contradict_gets_a_sigma_that_covers_it(
    net, high_sat, monkeypatch, caplog
):
    sound = RangeFramer.body

    def faulty(self, estimate, *others):
        return sound(
            self, estimate._replace(value_m=estimate.value_m + 6 * (estimate.sats == high_sat)), *others
        )

    monkeypatch.setattr(RangeFramer, "body", faulty)
    rays = (
        net.user.time_s,
        net.user.sat,
        *to_geodetic(net.user.position_ecef_m),
        net.user.azimuth_deg,
        net.user.elevation_deg,
    )
    sigma_m = ionocast.range_correction(net.streams(Settings())[0], *rays).sigma_m
    assert sigma_m[net.user.sat == high_sat].min() > 5 and np.nanmedian(sigma_m) < 0.5
    assert f"the range sigma of {satellite_name(high_sat)} is raised" in caplog.text


@pytest.mark.parametrize(
    ("kind", "remark"),
    [("one wrong bias", "contradict each other"), ("biases of other satellites", "contradicts most")],
)
def test_a_bias_file_is_held_against_the_group_delays(kind, remark):
    case, _ = campaign.spoiled(0, 1, [kind], 1, 1.0)
    rows = slant_tec(case.seen["S002"], case.day.orbits, biases=case.biases)
    assert remark in "".join(rows.remarks) and rows.bias_sigma_tecu.max() >= 1


@pytest.mark.parametrize(
    ("stations", "kinds"),
    [
        (1, ["biases in another sign or unit"]),
        (1, ["frozen data"]),
        (1, ["health flag"]),
        (2, ["phase drift", "another satellites ephemeris"]),
        (2, ["code offset of each satellite"]),
        (3, ["satellite clock jump", "wrong time tags"]),
        (6, ["swapped bands", "wrong coordinates", "code noise"]),
    ],
)
def test_campaign(stations, kinds):
    result = campaign.run(0, stations, kinds, seed=1, hours=1.0)
    assert result.ionosphere.given > 100 and result.ranges.given > 100, result
    assert result.ionosphere.holds and result.ranges.holds and result.is_served, result
    assert result.culprit_named and not result.wrongly_named, result


@pytest.mark.parametrize("kind", ["unflagged slips", "phase drift of one satellite", "satellite clock jump"])
def test_a_rover_with_slips_of_its_own_gets_no_wrong_fix_from_a_faulty_anchor(kind):
    rover = campaign.run(1, 1, [kind], seed=1, hours=1.0).rover
    assert rover.fixed > 10 and not rover.wrong, rover


@pytest.mark.parametrize(
    ("sky", "stations", "kinds", "seed"),
    [
        pytest.param(57, 6, ["moved antenna", "wrong group delay"], 179, id="a repair fades in"),
        pytest.param(53, 3, [], 0, id="most delays fade in after a cold start"),
        pytest.param(51, 3, ["code noise", "outages"], 30, id="a noisy station comes back"),
        pytest.param(50, 1, ["phase drift of one satellite"], 24, id="a lone station's phase drifts"),
    ],
)
def test_range_sigmas_hold_through_a_change(sky, stations, kinds, seed):
    result = campaign.run(sky, stations, kinds, seed)
    assert result.ranges.given > 1000 and result.ranges.holds, result


def test_sigma_holds_after_a_cold_start_under_a_crest():
    assert campaign.run(58, 3, [], hours=1.0).ionosphere.holds
