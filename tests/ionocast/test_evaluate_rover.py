"""`evaluate` with a rover among the stations, a link, and stations left out."""

import json

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.gnss.time import iso_time
from formats.message import scan
from generator.geometry import offset_ecef_m
from ionocast.evaluation.trials import carried
from ionocast.links.pacing import LINKS
from ionocast.simulation.files import write_network
from ionocast.simulation.network import Simulation
from tests.networks import with_record
from tests.rovers import kamakura
from tests.support import run

DAY = Simulation(stations=3, hours=0.6, systems="G", spread_km=15)
MARK_M = DAY.positions_ecef_m[0]


def rewritten(path, change):
    head, label, body = path.read_text().partition("END OF HEADER")
    path.write_text(head + label + "\n".join(change(x) if x[:1] == "G" else x for x in body.split("\n")))


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    """S001 has one frequency. The station nearest to it has noisy code."""
    paths = {path.stem: path for path in write_network(DAY, tmp_path_factory.mktemp("network"))}
    rewritten(paths["S001"], lambda line: line[:35])
    noise = np.random.default_rng(1).normal
    rewritten(
        paths[nearest()], lambda line: f"{line[:3]}{float(line[3:17]) + noise(0, 0.8):14.3f}{line[17:]}"
    )
    return {name: path for name, path in paths.items() if name != "truth"}


def nearest():
    return f"S00{2 + np.linalg.norm(DAY.positions_ecef_m[1:] - MARK_M, axis=1).argmin()}"


@pytest.fixture(scope="module")
def scores(paths):
    return ionocast.evaluate(paths.values(), true_position=MARK_M, workers=1)


def test_a_rover_is_found_and_gets_the_filter_after_ten_minutes(scores):
    (score,) = scores.stations
    assert (score.station, scores.solver, scores.held_out) == ("S001", "locate", True)
    assert score.scored_s[0] == pytest.approx(DAY.start_s + 600, abs=30)
    assert scores.mean("position_rms_m", "ionocast_ranges") < scores.mean("position_rms_m", "klobuchar")


def test_a_noisy_base_does_not_flatter_us(scores):
    (score,), errors_m = scores.stations, scores.as_dict()["position_rms_m"]
    assert score.dgps_station == nearest() != score.dgps_best_station
    assert errors_m["dgps_best"] < errors_m["dgps"]
    assert f"{errors_m['dgps_best']:.2f} m with DGPS" in str(scores).splitlines()[-1]


def test_a_link_an_exclusion_and_what_is_typed(paths):
    options = "--link", "lora-sf9", "--exclude", nearest().lower(), "--solver", "single-point", "--json"
    span = "--start", iso_time(DAY.start_s + 900), "--end", iso_time(DAY.start_s + 1500)
    printed = json.loads(run("evaluate", *paths.values(), *options, *span, "--workers", 1).stdout)
    (score,) = printed["stations"]
    assert (printed["link"], printed["solver"]) == ("lora-sf9", "single-point") and printed[
        "rate_bit_s"
    ] < 12.5
    assert score["dgps_station"] not in (nearest(), None)
    assert score["scored_s"] == pytest.approx([DAY.start_s + 900, DAY.start_s + 1500], abs=30)


def test_a_link_carries_only_what_fits(paths, scores):
    stream = scores.streams["S001"]
    assert carried(stream, LINKS["serial-9600"]) == stream
    assert 0 < len(scan(carried(stream, LINKS["lora-sf12"]))) < len(scan(stream)) / 2
    with pytest.raises(IonocastError, match="fit the link lora-sf12"):
        ionocast.evaluate([paths["S001"], paths["nav"]], stream=stream, link="lora-sf12")


def test_a_datum_does_not_count_against_the_ionosphere(paths, scores, tmp_path):
    """The stations' coordinates and the mark all move by 2 m."""
    moved_m = offset_ecef_m(DAY.positions_ecef_m, [-2, 0, 0])
    for name, place_m in zip(("S001", "S002", "S003"), moved_m, strict=True):
        place = "".join(f"{value_m:14.4f}" for value_m in place_m)
        (tmp_path / name).write_text(with_record(paths[name].read_text(), "APPROX POSITION XYZ", place))
    moved = ionocast.evaluate([tmp_path, paths["nav"]], true_position=moved_m[0], workers=1)
    assert moved.stations[0].base_offset_en_m[0] == pytest.approx(2, abs=0.7)
    assert moved.mean("position_less_offset_rms_m", "ionocast") < 0.7 * moved.mean(
        "position_rms_m", "ionocast"
    )
    assert "less the offset" in str(moved)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"exclude": "S002,S003"}, "no reference station"),
        ({"exclude": ["S001"], "hold_out": "S001"}, "take it off `exclude`"),
        ({"exclude": "ZEGV"}, "no station ZEGV"),
        ({"link": "wifi"}, "no link 'wifi'"),
        ({"true_position": "truth.csv"}, "no file and no place"),
        ({"start": "2031-01-01T00:00"}, "none of that is within the span"),
    ],
)
def test_what_cannot_be_done_gets_its_cause(paths, options, cause):
    with pytest.raises(IonocastError, match=cause):
        ionocast.evaluate(paths.values(), workers=1, **options)


def test_the_mark_of_another_rover_gets_a_message(paths, scores):
    wrong_m, stream = offset_ecef_m(MARK_M, [400, 0, 0]), scores.streams["S001"]
    with pytest.raises(IonocastError, match=r"about 40\d m from the true position|about 39\d m"):
        ionocast.evaluate([paths["S001"], paths["nav"]], stream=stream, true_position=wrong_m, warm_up_s=0)


def test_a_moving_rover_is_scored_against_its_track_as_locate_is(data):
    drive = kamakura(data)
    truth = drive.stations.with_name("truth.csv")
    result = ionocast.evaluate([drive.path, drive.stations], true_position=truth, workers=1)
    (score,) = result.stations
    track = ionocast.locate([drive.path, *drive.navigation()], result.streams["SEPT"])
    (located,) = ionocast.score(track, truth, start=iso_time(score.scored_s[0])).tracks
    best = [model for name, model in score.all_systems.models.items() if name.startswith("ionocast")][-1]
    assert score.truth == "track" and best.position_rms_m == pytest.approx(located.rms_3d_m, rel=0.05)
