"""The report's answers, from trials whose right answers are known."""

import re
from dataclasses import replace

import numpy as np
import pytest

import ionocast
from generator.geometry import offset_ecef_m, to_geodetic, unit_vector
from ionocast.evaluation.expected import Expectation
from ionocast.evaluation.holding_out import hold_outs, run_hold_outs
from ionocast.evaluation.report import decisions, maps
from ionocast.evaluation.scores import Trial
from ionocast.evaluation.site import Conditions
from ionocast.simulation.files import write_network
from ionocast.simulation.network import Simulation

DAY = Simulation(stations=3, hours=0.7, systems="G", spread_km=20)


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    inputs = ionocast.gather(write_network(DAY, tmp_path_factory.mktemp("network")))
    conditions = Conditions(orbits=inputs.orbits, warm_up_s=1200, solver="locate")
    (job,) = hold_outs(inputs, conditions, inputs.slant_tec(workers=1), ["S001"], ionocast.Settings())
    return run_hold_outs([replace(job, with_trials=True)], workers=1)[0]


def said(outcome):
    evaluation = ionocast.Evaluation(
        stations=(outcome.score,), skipped={}, held_out=True, simulated=True, smoothing_s=0, solver="locate"
    )
    return dict(decisions.answers(evaluation, outcome))


def test_the_trials_cover_the_links_one_base_and_the_losses(outcome):
    usual, by_link = outcome.trials[0], {trial.link: trial for trial in outcome.trials if trial.link}
    carrier = outcome.score.gps.models["ionocast_carrier"]
    assert usual.position_rms_m == pytest.approx(carrier.position_rms_m, rel=0.05)  # here, the same span
    assert by_link["lora-sf12"].rate_bit_s < 1.2 < by_link["lora-sf9"].rate_bit_s < 12.5
    assert not decisions.keeps(by_link["lora-sf12"], usual) and decisions.keeps(by_link["lora"], usual)
    assert {trial.without for trial in outcome.trials} == {None, "S002", "S003"}
    assert (
        f"{100 * carrier.carrier_fixed:.1f} % of the epochs have fixed integers" in said(outcome)["The gain"]
    )


def test_the_slowest_link_is_one_above_which_none_fails(outcome):
    def trial(rate_bit_s, error_m, **kind):
        return Trial(span_s=outcome.trials[0].span_s, rate_bit_s=rate_bit_s, position_rms_m=error_m, **kind)

    links = [
        trial(1, 0.4, link="a"),
        trial(5, None, link="b"),
        trial(9, 0.49, link="c"),
        trial(20, 0.4, link="d"),
    ]
    others = [trial(20, 0.6, alone="S002"), trial(20, 0.41, without="S002"), trial(20, None, without="S003")]
    answers = said(replace(outcome, trials=[trial(24, 0.4), *links, *others]))
    assert re.search(r"is 9.0 bit/s.*keeps it is c, with 0.49 m.*b gives no steady", answers["The link"])
    assert re.search(
        "would not do.*S002 alone gives 0.60 m.*S003 fails, S001 is not served", answers["The stations"]
    )


def test_the_expected_error_grows_with_distance_and_with_a_loss(outcome):
    expectation = Expectation(outcome, None, with_phase=True)
    places_m = offset_ecef_m(DAY.positions_ecef_m[1], [[0, 0, 0], [0, 8e4, 0], [0, 2.5e5, 0], [0, 2e6, 0]])
    unit = unit_vector(*to_geodetic(places_m)[:2])
    beside_m, near_m, far_m, outside_m = expectation.error_m(unit)
    assert beside_m < near_m < far_m and np.isnan(outside_m)
    assert expectation.error_m(unit[0], without="S002") > beside_m


def test_both_maps_of_the_expected_error_have_one_scale(outcome):
    near, whole, _ = maps.error_maps(outcome, Expectation(outcome, None, with_phase=True), [outcome])
    near_m, whole_m = (panel.figure.axes[1].get_yticks() for panel in (near, whole))
    assert len(near_m) > 2 and near_m == pytest.approx(whole_m)


def test_verdicts_are_listed_by_station_as_text():
    verdicts = [
        ionocast.Verdict("<B>", satellite, scope, rule, DAY.start_s + since_s, until_s, cause)
        for satellite, scope, rule, since_s, until_s, cause in [
            ("G01", "code", "drift", 0, DAY.start_s + 60, "it drifts"),
            ("G02", "code", "drift", 60, DAY.start_s + 120, "it drifts"),
            ("", "data", "moved", 600, None, "it moved"),
        ]
    ]
    listed = decisions.verdict_list(["A", "<B>"], verdicts, DAY.start_s + 3600)
    assert re.search(r"&lt;B&gt;</dt><dd>The station: set aside.*moved.<br>G01 and G02: .* 2 times", listed)
    assert "<dt>A</dt><dd>Nothing was distrusted." in listed
