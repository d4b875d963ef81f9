import gzip
import logging
import re
import shutil
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from formats.errors import IonocastError
from formats.files.unpacking import read_bytes
from formats.gnss.satellites import GLONASS, GPS, system_of
from formats.gnss.time import DAY_S
from formats.rinex import writing
from generator.geometry import to_geodetic
from generator.slant import slant_tec
from ionocast.inputs import gather, identity, orbit_files, sorting
from ionocast.simulation import simulate
from tests.networks import same_network, some_epochs, with_record
from tests.support import assert_alike, refusal

POSITION, MARKER = "APPROX POSITION XYZ", "MARKER NAME"
NOWHERE = 3 * "        0.0000"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Three stations for two hours, over a midnight that ends a GPS week."""
    folder = tmp_path_factory.mktemp("network")
    simulate(folder, stations=3, hours=2, systems="GRE", start="2024-03-23T23:00", truth=False)
    return folder


@pytest.fixture(scope="module")
def network(original):
    return gather(original).slant_tec()


@pytest.fixture
def folder(original, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    return shutil.copytree(original, tmp_path / "network")


def edit(path, label, content):
    path.write_text(with_record(path.read_text(), label, content))


def single_frequency(path):
    path.write_text(re.sub(r"(?m)^([GRE]\d\d.{32}).*", r"\1", path.read_text()))


def test_order_names_and_containers_make_no_difference(folder, network, caplog):
    (folder / "deep" / "er").mkdir(parents=True)
    (folder / "deep" / "er" / "a").write_bytes(gzip.compress((folder / "S003.rnx").read_bytes()))
    with zipfile.ZipFile(folder / "b.zip", "w") as archive:
        archive.write(folder / "nav.rnx", "x/orbits")
        archive.write(folder / "S002.rnx", "y")
    paths = [folder / "deep", folder / "b.zip", folder / "S001.rnx", folder / "deep" / ".." / "S001.rnx"]
    assert same_network(gather(paths).slant_tec(), network)
    assert same_network(gather(paths[::-1]).slant_tec(), network)
    assert not caplog.text


def test_arcs_go_on_over_midnight(original, network):
    inputs = gather(original)
    before, after = inputs.slant_tec_by_day(["s001"])
    assert before[0].time_s[-1] + 30 == after[0].time_s[0] and after[0].time_s[0] % DAY_S == 0
    assert len(np.intersect1d(before[0].arc, after[0].arc)) > 15
    assert same_network([slant_tec(inputs.observations("S001"), inputs.orbits)], network[:1])


def test_hourly_files_that_overlap_are_joined(folder, network):
    for name, span in (
        ("z", slice(70)),
        ("y", slice(60, 150)),
        ("x", slice(100, 110)),
        ("w", slice(150, None)),
    ):
        (folder / name).write_text(some_epochs(folder / "S001.rnx", span))
    (folder / "S001.rnx").unlink()
    assert same_network(gather(folder).slant_tec(), network)


def test_a_gap_between_files_ends_the_arcs(folder):
    (folder / "late").write_text(some_epochs(folder / "S001.rnx", slice(100, None)))
    (folder / "S001.rnx").write_text(some_epochs(folder / "S001.rnx", slice(60)))
    (series,) = gather(folder).slant_tec(["S001"])
    early = series.time_s < series.time_s[0] + 2400
    assert len(np.unique(series.time_s)) == 200
    assert not len(np.intersect1d(series.arc[early], series.arc[~early]))


def until(network, end_s):
    return [series.rows(series.time_s < end_s) for series in network]


def test_a_cut_leaves_earlier_rows_and_positions_unchanged(folder):
    """S002 states no position, and S003 states one only in its second file."""
    edit(folder / "S002.rnx", POSITION, NOWHERE)
    (folder / "later").write_text(some_epochs(folder / "S003.rnx", slice(100, None)))
    (folder / "S003.rnx").write_text(
        with_record(some_epochs(folder / "S003.rnx", slice(100)), POSITION, NOWHERE)
    )
    whole = gather(folder).slant_tec()
    (folder / "later").unlink()
    for path in folder.glob("S*"):
        path.write_text(some_epochs(path, slice(50)))
    assert same_network(gather(folder).slant_tec(), until(whole, whole[0].time_s[0] + 50 * 30))


def test_a_real_day_cut_at_noon_keeps_its_morning(data, tmp_path):
    paths = [data / "nl-2021-001" / name for name in ("wsra0010.21d", "brdc0010.21n", "dlf10010.21g")]
    text = read_bytes(paths[0])
    (tmp_path / "wsra").write_bytes(text[: text.index(b" 21  1  1 12  0  0.0")])
    inputs = gather(paths)
    whole = inputs.slant_tec()
    noon_s = whole[0].time_s[0] + DAY_S / 2
    assert same_network(gather([tmp_path / "wsra", *paths[1:]]).slant_tec(), until(whole, noon_s))


def test_systems_mask_and_interval(original):
    (series,) = gather(original).slant_tec(["S002"], systems="R", mask_deg=20, interval_s=300)
    assert set(system_of(series.sat)) == {GLONASS} and series.elevation_deg.min() >= 20
    assert set(np.diff(np.unique(series.time_s))) == {300}


def test_a_station_left_out_is_not_read(original, network):
    assert same_network(gather(original).without("S00200XYZ").slant_tec(), network[::2])
    with pytest.raises(IonocastError, match="no station S009 in the input; it has S001, S002, S003"):
        gather(original).without("S009")


def test_bad_files_are_reported_and_the_rest_go_on(folder, network, caplog):
    (folder / "empty.rnx").touch()
    (folder / "login.crx.gz").write_text("<!DOCTYPE html><html>Please log in</html>")
    (folder / "header.rnx").write_bytes((folder / "S001.rnx").read_bytes()[:300])
    (folder / "broken.gz").write_bytes(gzip.compress(bytes(1000))[:10] + 50 * b"\xff")
    (folder / "notes.txt").write_text("Fetched on Monday.\n")
    assert same_network(gather(folder).slant_tec(), network)
    for cause in (
        "empty.rnx is empty",
        "login.crx.gz is an HTML page",
        "header.rnx: the file ends inside its header",
        "broken.gz is damaged",
        "notes.txt (text of no known format)",
    ):
        assert caplog.text.count(cause) == 1


def test_a_cut_file_gives_its_complete_epochs(folder, network, caplog):
    (folder / "S001.rnx").write_text(some_epochs(folder / "S001.rnx", slice(101))[:-40])
    assert same_network(gather(folder).slant_tec(["S001"]), until(network[:1], network[0].time_s[0] + 3000))
    assert (
        len(re.findall(r"S001.rnx, line \d+: the file ends inside an epoch; using the 100 ", caplog.text))
        == 1
    )


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(0, 1), st.sampled_from("0189 -.>\nGR")), min_size=1, max_size=30))
def test_a_damaged_file_gives_sound_rows_or_a_message(original, tmp_path_factory, edits):
    text = list(some_epochs(original / "S001.rnx", slice(6)))
    for place, character in edits:
        text[int(place * (len(text) - 1))] = character
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text("".join(text))
    with suppress(IonocastError):
        for series in gather([path, original / "nav.rnx"]).slant_tec():
            assert np.isfinite([series.phase_tecu, series.elevation_deg, series.bias_tecu]).all()
            assert np.all(np.diff(series.time_s) >= 0) and np.array_equal(series.arc % 512, series.sat)


def test_a_single_frequency_station_is_named_and_the_rest_go_on(folder, network, caplog):
    single_frequency(folder / "S002.rnx")
    assert same_network(gather(folder).slant_tec(), network[::2])
    assert caplog.text.count("station S002 is single-frequency") == 1


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("no navigation", "no orbits; add a RINEX navigation file, or an SP3 file, for 2024-03-23"),
        ("empty navigation", "nav.rnx is empty"),
        ("wrong day", "the observations are of 2024-03-13, but the orbits run from 2024-03-23"),
        ("no observations", "nav.rnx is a RINEX navigation file, not an observation file"),
        ("empty", "S001.rnx is empty"),
        ("cut", "S001.rnx: the file ends inside its header"),
        ("single frequency", "station S001 is single-frequency"),
    ],
)
def test_generate_names_what_is_wrong(folder, case, message):
    station, navigation = folder / "S001.rnx", folder / "nav.rnx"
    if case.startswith("empty"):
        (station if case == "empty" else navigation).write_text("")
    elif case == "wrong day":
        station.write_text(some_epochs(station, slice(100)).replace("> 2024 03 23", "> 2024 03 13"))
    elif case == "cut":
        station.write_text(station.read_text()[:500])
    elif case == "single frequency":
        single_frequency(station)
    paths = {"no navigation": [station], "no observations": [navigation]}.get(case, [station, navigation])
    assert message in refusal("generate", *paths, "-o", folder / "out").split("error: ")[1]
    assert not (folder / "out").exists()


def test_a_system_without_orbits_is_named(folder, caplog):
    navigation = gather(folder).navigation
    without = type(navigation)(kepler=navigation.kepler)
    (folder / "nav.rnx").write_bytes(writing.navigation_file(without, []))
    assert all(GLONASS not in system_of(series.sat) for series in gather(folder).slant_tec())
    assert caplog.text.count("GLONASS observations are not used: add a GLONASS navigation file") == 1


def test_a_station_without_a_position_gets_one_from_its_ranges(folder, network, caplog):
    edit(folder / "S001.rnx", POSITION, NOWHERE)
    (series,) = gather(folder).slant_tec(["S001"])
    assert 0 < np.linalg.norm(series.position_ecef_m - network[0].position_ecef_m) < 20
    assert "S001.rnx states no position" in caplog.text


@pytest.mark.parametrize("form", ["cartesian", "geodetic", "wordy"])
def test_a_table_of_coordinates_replaces_the_header(folder, network, form, caplog):
    edit(folder / "S001.rnx", POSITION, "  6378137.0000        0.0000        0.0000")
    place_m = network[0].position_ecef_m
    geodetic = [f"{float(part):.9f}" for part in to_geodetic(place_m)]
    tables = {
        "cartesian": "station,x_m,y_m,z_m\ns001,{:.4f},{:.4f},{:.4f}\n".format(*place_m),
        "geodetic": "Station;Latitude;Longitude;Height\r\nS00100DEU;{};{};{}\r\n".format(*geodetic).replace(
            ".", ","
        ),
        "wordy": "Our sites\nas of this spring\n\nstation lat lon height\nS001 {} {} {}\n".format(*geodetic),
    }
    (folder / "places").write_text(tables[form])
    (series, _, _) = gather(folder).slant_tec()
    assert series.position_ecef_m == pytest.approx(place_m, abs=1e-3)
    assert series.elevation_deg == pytest.approx(network[0].elevation_deg, abs=1e-6)
    assert caplog.messages == ["no coordinates are given for S002, S003; using the files' own"]


def test_a_station_put_on_another_continent_is_left_out(folder, network, caplog):
    lat_deg, lon_deg, height_m = map(float, to_geodetic(network[0].position_ecef_m))
    (folder / "places").write_text(f"station,lat,lon,height\nS001,{-lat_deg},{lon_deg},{height_m}\n")
    assert same_network(gather(folder).slant_tec(), network[1:])
    assert caplog.text.count("S001 is set aside") == 1


def test_a_first_epoch_from_before_the_receiver_knew_the_date_costs_only_itself(folder, network):
    text = (folder / "S001.rnx").read_text()
    (folder / "S001.rnx").write_text(text.replace("> 2024 03 23 23", "> 1980 01 06 00", 1))
    (series,) = gather(folder).slant_tec(["S001"])
    assert_alike(series.phase_tecu, network[0].phase_tecu[network[0].time_s > network[0].time_s[0]])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (",6378137,0,0", "line 2: the station has no name"),
        ("S001,4070,570,4860", "line 2: S001 is not on the ground"),
        ("S001,6378137,0,0\nS001,6378137,9,0", "line 3: S001 was given another place"),
    ],
)
def test_a_wrong_table_stops_the_job(folder, rows, cause):
    (folder / "places.csv").write_text(f"station,x_m,y_m,z_m\n{rows}\n")
    with pytest.raises(IonocastError, match=cause):
        gather(folder).slant_tec()


@pytest.mark.parametrize(
    ("markers", "names"),
    [
        (["Base 1", "Base 2", "Base 3"], ["BASE1", "BASE2", "BASE3"]),
        (["ROOF", "ROOF", "ROOF"], ["S001", "S002", "S003"]),
        (["Den Helder", "S002", ""], ["DENH", "S002", "S003"]),
    ],
)
def test_stations_are_told_apart_whatever_their_markers(folder, network, markers, names):
    for path, marker in zip(sorted(folder.glob("S*")), markers, strict=True):
        edit(path, MARKER, marker)
    inputs = gather(folder)
    assert inputs.stations == names
    assert markers[0] == "ROOF" or inputs.station(markers[0]) == names[0]
    assert [len(series.sat) for series in inputs.slant_tec()] == [len(series.sat) for series in network]


def test_two_receivers_on_one_roof_stay_apart(folder):
    for number in (1, 2):
        (folder / f"log{number}").write_text(
            with_record((folder / "S001.rnx").read_text(), MARKER, f"Base {number}")
        )
    assert gather(folder.glob("log*")).stations == ["BASE1", "BASE2"]


@pytest.mark.parametrize(
    ("limit", "cause"), [("MAX_STATIONS", "has 3 stations"), ("MAX_FILES", "limit of 2 files")]
)
def test_limits(original, monkeypatch, limit, cause):
    monkeypatch.setattr(identity if limit == "MAX_STATIONS" else sorting, limit, 2)
    with pytest.raises(IonocastError, match=cause):
        gather(original)


def test_memory_does_not_grow_with_the_days(tmp_path, monkeypatch):
    for day in range(1, 17):
        start = f"2024-03-{day:02d}T12:00"
        simulate(tmp_path / f"{day:02d}", stations=1, hours=0.1, systems="E", start=start, truth=False)
    days = sorted(tmp_path.iterdir())
    inputs = gather(days)
    expected = slant_tec(inputs.observations("S001"), inputs.orbits)
    monkeypatch.setattr(orbit_files, "KEPT_RECORDS", 1)
    assert same_network(gather(days).slant_tec(), [expected])

    def peak_bytes(paths):
        tracemalloc.start()
        try:
            assert sum(1 for _ in gather(paths).slant_tec_by_day()) == len(paths)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(days) < 1.15 * peak_bytes(days[:5])


def test_sp3_files_serve_in_place_of_navigation(data, tmp_path, caplog):
    folder = data / "quiet-2010-001"
    (series,) = gather(folder).slant_tec(["GRAS"], mask_deg=10)
    assert len(np.unique(series.time_s)) == 2880 and len(series.sat) > 25_000
    # A satellite in the wrong place would not fit the code ranges, which here give the station's position.
    text = (folder / "gras0010.10o").read_text()[:200_000]
    (tmp_path / "gras").write_text(with_record(text, POSITION, NOWHERE))
    (placed,) = gather([tmp_path, *folder.glob("*.sp3")]).slant_tec()
    assert 0 < np.linalg.norm(placed.position_ecef_m - series.position_ecef_m) < 50


def test_sinex_coordinates_and_a_dcb_file_reach_the_slant_tec(data):
    folder = data / "europe-2016-005"
    paths = [folder / "m0se0050.16o.Z", folder / "brst0050.16n"]
    (plain,) = gather(paths).slant_tec(systems="G")
    (helped,) = gather([*paths, folder / "P1C11601.DCB", folder / "igs16P18782.ssc"]).slant_tec(systems="G")
    sinex = (folder / "igs16P18782.ssc").read_text(errors="replace").split("+SOLUTION/ESTIMATE")[1]
    stated_m = [float(line[47:68]) for line in re.findall(r"(?m)^.{7}STA[XYZ]   M0SE.*", sinex)[:3]]
    assert helped.position_ecef_m == pytest.approx(stated_m, abs=1e-3)
    assert np.linalg.norm(plain.position_ecef_m - stated_m) > 0.01
    assert level_scatter_tecu(helped) < 0.8 * level_scatter_tecu(plain)


def level_scatter_tecu(series):
    """How far the satellites' code levels disagree, less their known biases and a smooth ionosphere."""
    rows = series.rows((series.elevation_deg > 30) & np.isfinite(series.code_tecu))
    sine = np.sin(np.radians(rows.elevation_deg))
    slant = 1 / np.sqrt(1 - 0.88 * (1 - sine**2))
    toward = np.sqrt(1 - sine**2) / sine * np.exp(1j * np.radians(rows.azimuth_deg))
    hats = np.maximum(1 - np.abs((rows.time_s % DAY_S)[:, None] / 7200 - np.arange(13)), 0) * slant[:, None]
    design = np.column_stack(
        [np.ones(len(sine)), hats, hats * toward.real[:, None], hats * toward.imag[:, None]]
    )
    level_tecu = rows.code_tecu - rows.bias_tecu
    misfit_tecu = level_tecu - design @ np.linalg.lstsq(design, level_tecu, rcond=None)[0]
    return np.std([misfit_tecu[rows.sat == sat].mean() for sat in np.unique(rows.sat)])


def test_bias_sinex_brings_the_satellites_to_one_level(data, caplog):
    paths = [data / "formats/obs2/dgar0100.24o.gz", data / "formats/nav/brdc0100.24g.gz"]
    (plain,) = gather([*paths, data / "europe-2016-005/P1C11601.DCB"]).slant_tec(systems="R")
    assert "the bias files are more than 31 days from 2024-01-10" in caplog.text
    (helped,) = gather([*paths, *data.glob("formats/bias/CAS*")]).slant_tec(systems="R")
    assert level_scatter_tecu(helped) < 0.8 * level_scatter_tecu(plain)


def test_a_map_given_for_navigation_is_called_what_it_is(data):
    folder = data / "quiet-2010-001"
    with pytest.raises(
        IonocastError, match=r"igsg0010\.10i is an IONEX map, not a navigation file.*2010-01-01"
    ):
        gather([folder / "gras0010.10o", folder / "igsg0010.10i"]).slant_tec()


def test_an_rtcm_log_is_a_station_with_its_own_orbits(data):
    (series,) = gather(data / "streams/hiroshima_oem729_msm7_20221213.rtcm3").slant_tec(interval_s=None)
    assert len(np.unique(series.time_s)) == 60 and {GPS, GLONASS} < set(system_of(series.sat))
