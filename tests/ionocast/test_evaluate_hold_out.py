"""`evaluate` with the generator, and the stated sigma against the simulator's truth."""

import json
import re

import pytest

import ionocast
from benchmarks.accuracy import against_the_truth
from formats.errors import IonocastError
from formats.message import scan
from ionocast.simulation.files import write_network
from ionocast.simulation.network import Simulation
from tests.networks import with_record
from tests.support import assert_alike, run

DAY = Simulation(stations=3, hours=1.5, systems="G")


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return write_network(DAY, tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="module")
def scores(paths):
    return ionocast.evaluate(paths, hold_out="s001")


def test_the_generator_never_sees_the_station(paths, scores):
    assert scores.streams == {"S001": ionocast.generate([path for path in paths if path.stem != "S001"])}
    stream = scores.streams["S001"]
    warm_up_s = DAY.start_s + 3600 - scan(stream)[0].time_s  # a given stream starts with its first frame
    given = ionocast.evaluate(paths, hold_out="S001", stream=stream, warm_up_s=warm_up_s)
    assert (scores.held_out, given.held_out) == (True, False)
    for figure in ("dstec_rms_tecu", "position_rms_m"):
        assert given.mean(figure, "ionocast") == pytest.approx(scores.mean(figure, "ionocast"), rel=0.02)


def test_the_table_has_the_models_the_availability_and_the_rate(scores):
    text, rate_bit_s = str(scores), 8 * len(scores.streams["S001"]) / 5370
    assert re.search(rf"S001 held out, \d+ km from the nearest station; {rate_bit_s:.1f} bit/s used", text)
    assert "availability 100.0 %" in text
    for name, title in (
        ("none", "no correction"),
        ("klobuchar", "Klobuchar"),
        ("ionocast", "ionocast, ionosphere"),
    ):
        assert re.search(rf"\n{title} +{scores.mean('dstec_rms_tecu', name):.2f} ", text)
    assert scores.mean("dstec_over_klobuchar") < 1


def test_ranges_and_dgps_are_scored_against_the_antenna(scores):
    (score,), printed = scores.stations, scores.as_dict()
    errors_m = printed["position_rms_m"]
    assert errors_m["ionocast_ranges"] < errors_m["dgps"] < errors_m["klobuchar"]
    assert errors_m["ionocast_ranges"] < errors_m["ionocast"]
    assert (score.ranges_truth, score.gps.with_ranges) == ("header", 1)
    assert score.ranges_true_position_ecef_m == pytest.approx(DAY.positions_ecef_m[0], abs=0.001)
    assert score.dgps_station_km == pytest.approx(score.nearest_station_km, abs=0.1)
    assert 18 < printed["dgps_rate_bit_s"] < 30  # 70 to 110 bytes every 30 s
    assert printed["dstec_for_phase_rms_tecu"] < printed["dstec_rms_tecu"]["ionocast"]


def test_the_carrier_helps_and_every_rival_gets_it(paths, scores):
    options = {"hold_out": "S001", "stream": scores.streams["S001"]}
    smoothed, located = (
        ionocast.evaluate(paths, **options, **more) for more in ({"smoothing_s": 300}, {"solver": "locate"})
    )
    for name in ("ionocast_ranges", "dgps"):
        assert smoothed.mean("position_rms_m", name) < scores.mean("position_rms_m", name)
        assert located.mean("position_rms_m", name) < 0.8 * scores.mean("position_rms_m", name)
    assert all(located.mean("sigma_rms_m", name) for name in ("none", "klobuchar", "ionocast"))


@pytest.mark.parametrize(
    ("off_m", "said"), [(2, "cannot serve as the truth"), (40, "is 40 m from the fixes")]
)
def test_a_rough_header_is_doubted(paths, scores, tmp_path, off_m, said):
    (own,) = (path for path in paths if path.stem == "S001")
    place = "".join(f"{value_m:14.4f}" for value_m in DAY.positions_ecef_m[0] + [0, off_m, 0])
    (tmp_path / own.name).write_text(with_record(own.read_text(), "APPROX POSITION XYZ", place))
    files = [tmp_path / own.name, *(path for path in paths if path.stem == "nav")]
    result = ionocast.evaluate(files, stream=scores.streams["S001"])
    assert re.search(said.replace("40", r"\d\d"), str(result)) and said not in str(scores)
    assert (result.mean("position_rms_m", "ionocast_ranges") is None) == (off_m == 40)


def test_all_takes_each_station_in_turn(paths, scores):
    printed = json.loads(run("evaluate", *paths, "--hold-out", "all", "--json", "--workers", 2).stdout)
    assert [score["station"] for score in printed["stations"]] == ["S001", "S002", "S003"]
    assert_alike(printed["stations"][0], scores.as_dict()["stations"][0])
    each_tecu = [score["gps"]["models"]["ionocast"]["dstec_rms_tecu"] for score in printed["stations"]]
    assert printed["dstec_rms_tecu"]["ionocast"] == pytest.approx(sum(each_tecu) / 3)


def test_the_report_adds_its_trials_and_changes_no_figure(paths, scores, tmp_path):
    reported = ionocast.evaluate(paths, hold_out="S001", report=tmp_path / "report.html")
    assert_alike(reported.as_dict(), scores.as_dict())
    page = (tmp_path / "report.html").read_text()
    assert re.findall("<section><h2>(.*?)</h2>", page) == [
        "Expected error",
        "Bit rate and link",
        "Losing a station",
        "Verdicts",
        "Position scatter",
        "Position error against time",
        "The ionosphere as broadcast",
        "Slant TEC error",
    ]
    ours, dgps = (f"{scores.mean('position_rms_m', name):.2f} m" for name in ("ionocast_ranges", "dgps_best"))
    assert f"{ours}, against {dgps} with DGPS" in re.search("<h1>(.*)</h1>", page)[1]
    assert f"3-D RMS {ours}" in page


def test_a_station_outside_the_area_is_told_the_way_out(paths):
    pair = [path for path in paths if path.stem != "S002"]
    with pytest.raises(IonocastError, match=r"outside the area.*raise `reach_km`"):
        ionocast.evaluate(pair, hold_out="S003", settings=ionocast.Settings(reach_km=20))


@pytest.mark.parametrize("scenario", ["quiet", "storm", "equatorial"])
def test_sigma_is_honest_on_simulated_days(scenario):
    """Another seed than the benchmark's, which runs whole days."""
    day = Simulation(stations=6, hours=4, systems="GE", scenario=scenario, seed=1)
    for place, (figures, _) in against_the_truth(day).items():
        assert figures.availability > 0.99, place
        assert figures.true_within_sigma_bound >= 0.999, place
        assert figures.sigma_over_true_error <= 3, place
