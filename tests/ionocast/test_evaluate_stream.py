"""`evaluate` with a given stream, on simulated files."""

import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.message.frames import Area
from formats.rinex.writing import navigation_file
from generator.geometry import to_geodetic
from ionocast.simulation.files import write_network
from ionocast.simulation.network import Simulation
from tests.messages import KEY, regional, stream_of
from tests.support import assert_alike, refusal, run

DAY = Simulation(stations=2, hours=2, systems="GE")


def flat_stream(start_s=DAY.start_s, span_s=7200, lat_deg=50, lon_deg=8, key=None):
    area, stamps_s = Area.around(lat_deg, lon_deg, 500, 100), range(start_s, start_s + span_s, 600)
    return stream_of(*((stamp_s, regional(stamp_s, 18.0, area=area)) for stamp_s in stamps_s), key=key)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    write_network(DAY, folder)
    return folder


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    path = tmp_path_factory.mktemp("stream") / "stream.bin"
    path.write_bytes(flat_stream())
    return path


@pytest.fixture(scope="module")
def files(folder):
    inputs = ionocast.gather(folder)
    return inputs.files["observations"][0], inputs.files["navigation"][0]


@pytest.fixture(scope="module")
def scores(folder, stream):
    return ionocast.evaluate(folder, stream=stream)


def rewritten(path, target, change):
    """A copy with each satellite's line of each epoch changed."""
    head, label, body = path.read_text().partition("END OF HEADER")
    lines = [change(line) if line[:1] in ("G", "E") else line for line in body.split("\n")]
    target.write_text(head + label + "\n".join(lines))
    return target


@pytest.fixture(scope="module")
def single_frequency(files, tmp_path_factory):
    """Code and phase on the first band stand first in each line."""
    return rewritten(files[0], tmp_path_factory.mktemp("user") / "user.obs", lambda line: line[:35]), files[1]


def test_the_figures_are_those_of_delay_against_the_truth(folder, scores):
    """The same dSTEC, from the simulator's table and a plain loop."""
    truth = DAY.observe("S001")[1]
    mapping = 1 / np.sqrt(1 - (6371 / 6721 * np.cos(np.radians(truth.elevation_deg))) ** 2)
    misfit_tecu, errors_tecu = 18 * mapping - truth.stec_tecu, []
    scored = (truth.elevation_deg >= 10) & (truth.time_s >= DAY.start_s + 3600)
    for sat in range(1, 33):
        arc = scored & (truth.sat == sat)
        if arc.sum() > 40:
            errors_tecu += list(misfit_tecu[arc] - misfit_tecu[arc][truth.elevation_deg[arc].argmax()])
    gps = scores.stations[0].gps
    assert gps.rays == (scored & (truth.sat < 64)).sum()
    ours = gps.models["ionocast"]
    assert ours.dstec_rms_tecu == pytest.approx(np.sqrt(np.mean(np.square(errors_tecu))), rel=0.05)
    true_rms_tecu = np.sqrt(np.mean(misfit_tecu[scored & (truth.sat < 64)] ** 2))
    assert ours.true_rms_tecu == pytest.approx(true_rms_tecu, rel=0.02)
    assert ours.position_rms_m == pytest.approx(np.hypot(ours.horizontal_rms_m, ours.vertical_rms_m))
    assert np.linalg.norm(scores.stations[0].true_position_ecef_m - truth.position_ecef_m) < 1.5


def test_every_model_and_station_is_scored(scores):
    assert [score.station for score in scores.stations] == ["S001", "S002"]
    for score in scores.stations:
        assert (score.gps.systems, score.all_systems.systems) == ("G", "GE")
        assert score.gps.availability == 1
        assert score.rate_bit_s == pytest.approx(8 * len(flat_stream()) / 7200)
        errors_m = {name: model.position_rms_m for name, model in score.gps.models.items()}
        assert errors_m.keys() >= {"none", "klobuchar", "ntcm_g", "ionocast", "second_frequency"}
        assert errors_m["second_frequency"] < errors_m["none"] / 2
    assert str(scores).startswith("SIMULATED")
    assert re.search(r"^mean +\d", str(scores), re.MULTILINE)


def test_json_and_report(folder, stream, scores, tmp_path):
    report = tmp_path / "report.html"
    printed = json.loads(run("evaluate", folder, "--stream", stream, "--json", "--report", report).stdout)
    assert_alike(printed, json.loads(json.dumps(scores.as_dict())))
    assert printed["dstec_rms_tecu"]["ionocast"] == pytest.approx(scores.mean("dstec_rms_tecu", "ionocast"))

    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append(tag)
            links.extend(value for name, value in attributes if name in ("src", "href"))

    tags, links, text = [], [], report.read_text()
    Page().feed(text)
    assert tags.index("h1") < tags.index("img") < tags.index("table")
    assert len(links) == 12 and all(link.startswith("data:") for link in links)
    assert "script" not in tags and "SIMULATED" in text
    assert f"{scores.mean('position_rms_m', 'ionocast'):.2f} m" in re.search("<h1>(.*)</h1>", text)[1]


def test_a_single_frequency_user_gets_positions(single_frequency, stream, scores):
    true_m = np.array(scores.stations[0].true_position_ecef_m)
    for place in (true_m, to_geodetic(true_m)):
        gps = ionocast.evaluate(single_frequency, stream=stream, true_position=place).stations[0].gps
        assert gps.missing["dstec"] == "the station has one frequency"
        for name in ("none", "klobuchar", "ionocast"):
            expected_m = scores.stations[0].gps.models[name].position_rms_m
            assert gps.models[name].position_rms_m == pytest.approx(expected_m, rel=0.02)


def test_with_no_truth_only_the_scatter_is_claimed(single_frequency, stream, tmp_path, caplog):
    scores = ionocast.evaluate(single_frequency, stream=stream, smoothing_s=300, report=tmp_path / "r.html")
    assert scores.stations[0].truth == "own mean"
    assert "a mean of only 60 minutes" in caplog.text
    assert "Give `true_position`" in str(scores) and "over 300 s" in str(scores)
    assert "position scatter:" in (tmp_path / "r.html").read_text()


def test_a_wrong_true_position_gives_no_position_figures(files, stream):
    scores = ionocast.evaluate(files, stream=stream, true_position=(8, 50, 100))
    assert scores.mean("position_rms_m", "ionocast") is None
    assert "`true_position` is wrong" in str(scores)


def test_no_klobuchar_values_are_invented(files, stream, tmp_path):
    bare = replace(DAY.navigation, klobuchar=np.zeros((0, 9)))
    (tmp_path / "bare.nav").write_bytes(navigation_file(bare, []))
    scores = ionocast.evaluate([files[0], tmp_path / "bare.nav"], stream=stream)
    assert re.search(r"Klobuchar +no Klobuchar values in the input", str(scores))
    assert scores.as_dict()["dstec_rms_tecu"]["klobuchar"] is scores.as_dict()["dstec_over_klobuchar"] is None


def test_refused_rays_lower_availability_and_are_scored_for_no_model(files, scores):
    gps = ionocast.evaluate(files, stream=flat_stream(span_s=4800)).stations[0].gps
    assert gps.availability == pytest.approx(0.5, abs=0.07)
    assert gps.refusals == {"expired": round(gps.rays * (1 - gps.availability))}
    assert gps.availability_until_end == 1 and scores.stations[0].gps.availability_until_end is None
    assert gps.missing["ionocast_ranges"] == "the stream has no range corrections for these rays"
    assert gps.position_epochs == pytest.approx(60, abs=1)
    assert gps.models["none"].dstec_rms_tecu < scores.stations[0].gps.models["none"].dstec_rms_tecu


def test_a_signed_stream_is_scored_only_with_its_own_key(files):
    signed = flat_stream(key=KEY)
    assert (
        ionocast.evaluate(files, stream=signed, settings=ionocast.Settings(key=KEY)).mean("availability") == 1
    )
    with pytest.raises(IonocastError, match="another key"):
        ionocast.evaluate(files, stream=signed, settings=ionocast.Settings(key=KEY[::-1]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"stream": flat_stream(lat_deg=10)}, "outside the area"),
        ({"stream": flat_stream(DAY.start_s - 86_400)}, "expired.*2024-03-19"),
        ({"stream": flat_stream(DAY.start_s + 86_400)}, "corrections start at 2024-03-21"),
        ({"stream": b"nothing"}, "holds no frame"),
        ({"stream": None}, "hold_out='S001'"),
        ({"stream": None, "hold_out": "S001"}, "only usable station"),
        ({"hold_out": "ZEGV"}, "no station ZEGV.*S001"),
        ({"true_position": (1e9, 0, 0)}, "no place on the Earth"),
        ({"true_position": ("52", "north")}, "no place on the Earth"),
        ({"solver": "kalman"}, "no solver 'kalman'"),
        ({"solver": "locate", "smoothing_s": 100}, "leave out `smoothing_s`"),
        ({"smoothing_s": -1}, "smoothing_s=-1"),
        ({"settings": ionocast.Settings(rate_bit_s=4)}, "no effect"),
    ],
)
def test_what_cannot_be_scored_gets_its_cause(files, options, cause):
    with pytest.raises(IonocastError, match=cause):
        ionocast.evaluate(files, **{"stream": flat_stream()} | options)


def test_a_forgotten_report_name_overwrites_no_input(files, stream):
    before = files[0].read_bytes()
    assert "would overwrite" in refusal("evaluate", "--stream", stream, "--report", *files)
    assert files[0].read_bytes() == before


def test_the_rivals_in_a_real_storm_score_as_other_code_found(data):
    """A separate floating-point implementation has 9.80 TECU for Klobuchar and 4.17 for the IGS map."""
    stream = flat_stream(1_110_585_600, 86_400, lat_deg=52, lon_deg=17)
    models = ionocast.evaluate(data / "storm-2015-076", stream=stream, warm_up_s=0).stations[0].gps.models
    assert models["klobuchar"].dstec_rms_tecu == pytest.approx(9.80, rel=0.03)
    assert models["ionex"].dstec_rms_tecu == pytest.approx(4.17, rel=0.03)
    assert models["ionex"].position_rms_m < models["klobuchar"].position_rms_m


def test_sp3_alone_gives_dstec_and_says_why_there_is_no_fix(data):
    stream = flat_stream(946_339_200, 86_400, lat_deg=52, lon_deg=10)
    gps = ionocast.evaluate(data / "quiet-2010-001", stream=stream, hold_out="PTBB").stations[0].gps
    assert gps.models.keys() == {"none", "ionex", "ionocast"}
    assert "navigation file" in gps.missing["position"]
