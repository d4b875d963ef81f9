from dataclasses import replace

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from generator.bases import not_negative
from generator.geometry import Geodetic, LookAngles, lat_lon_deg, pierce_point, to_ecef_m
from generator.methods import single_station
from generator.methods.single_station import PRESETS, station_vtec
from generator.slant import SlantTec
from tests.support import refusal, run

EPOCHS_S = np.array([7200.0])


def observed(vtec_tecu, lat_deg=50.0, lon_deg=10.0, satellites=9, shell_km=450):
    """Four hours of phase through a thin shell with ``vtec_tecu(hours, north_deg, east_deg)``."""
    time_s, sat = (
        axis.ravel() for axis in np.meshgrid(np.arange(0, 14_400, 30.0), range(satellites), indexing="ij")
    )
    look = LookAngles((137 * sat + time_s / 130) % 360, 45 + 33 * np.sin(time_s / 3500 + 2.0 * sat))
    pierce = pierce_point(Geodetic(lat_deg, lon_deg, np.zeros(())), look, shell_km)
    lats, lons = lat_lon_deg(pierce.unit)
    slant_tecu = pierce.mapping * vtec_tecu(
        time_s / 3600 - 2, lats - lat_deg, (lons - lon_deg + 180) % 360 - 180
    )
    unknown = np.full(len(sat), np.nan)
    return SlantTec(
        "MADE", to_ecef_m(lat_deg, lon_deg, 0), time_s, sat + 1, sat, *look, slant_tecu + 1000 * np.cos(sat),
        unknown, 0 * sat, unknown, unknown, unknown,
    )  # fmt: skip


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("place", [(50, 10), (-17, 179.9)])
def test_the_level_comes_from_phase_with_unknown_constants(preset, place):
    def sky_tecu(t, n, e):
        return 25 + 3 * t - 0.5 * n + 0.2 * e + 0.01 * n * n - 0.3 * t * t

    slant = observed(sky_tecu, *place, shell_km=PRESETS[preset].shell_km)
    limit_tecu = 1e-6 if preset == "published" else 0.5
    assert station_vtec(slant, EPOCHS_S, PRESETS[preset], 10) == pytest.approx(25, abs=limit_tecu)


def test_the_equatorial_preset_finds_the_top_of_a_crest():
    slant = observed(lambda t, n, e: 50 + 40 * np.exp(-((n / 9) ** 2)), -7, 108, shell_km=500)
    stable, equatorial = (
        station_vtec(slant, EPOCHS_S, PRESETS[name], 10) for name in ("stable", "equatorial")
    )
    assert abs(equatorial - 90) < abs(stable - 90) / 2


def test_a_station_at_the_pole():
    slant = observed(lambda t, n, e: 4 + 0.2 * t, 89.99)
    assert station_vtec(slant, EPOCHS_S, PRESETS["stable"], 10) == pytest.approx(4, abs=0.01)


def test_the_constraint_holds_at_every_pierce_point_and_is_no_clipping(monkeypatch):
    least = []

    def watched(solution, constraints):
        coefficients = not_negative(solution, constraints)
        least.append([(constraints @ each).min() for each in (solution.coefficients, coefficients)])
        return coefficients

    monkeypatch.setattr(single_station, "not_negative", watched)
    found_tecu = station_vtec(observed(lambda t, n, e: -0.5 + 0.4 * n), EPOCHS_S, PRESETS["published"], 10)
    assert least[0][0] < -1
    assert least[0][1] == pytest.approx(0, abs=1e-8)
    assert found_tecu > 0.1


def test_a_slip_that_was_missed_does_no_harm():
    slant = observed(lambda t, n, e: 25 + 0 * t)
    slipped = replace(slant, phase_tecu=slant.phase_tecu + 90 * ((slant.sat == 2) & (slant.time_s > 7000)))
    assert station_vtec(slipped, EPOCHS_S, PRESETS["stable"], 10) == pytest.approx(25, abs=1e-6)


def test_too_few_satellites_or_a_gap_give_no_value():
    slant = observed(lambda t, n, e: 25 + 0 * t)
    for kept in (slant.sat <= 2, np.abs(slant.time_s - 7200) > 600):
        assert np.isnan(station_vtec(slant.rows(kept), EPOCHS_S, PRESETS["stable"], 10)).all()


def test_the_storm_at_bor1_against_the_igs_map(data):
    folder = data / "storm-2015-076"
    result = ionocast.vtec([folder / "BOR10760.15O", folder / "bor10760.15n"])
    maps = ionocast.read_ionex(folder / "igsg0760.15i")
    mapped_tecu = maps.vertical_tecu(result.time_s, result.lat_deg, result.lon_deg)
    assert len(result.time_s) == 96
    assert np.median(np.abs(result.vtec_tecu - mapped_tecu)) <= 3
    assert result.vtec_tecu.min() >= 0


def test_arcs_carry_the_level_through_hours_in_which_the_sky_bends():
    def sky_tecu(t, n, e):
        return 40 + 30 * np.sin(np.pi * t / 2) * (np.hypot(n, e) / 12) ** 4

    slant, epochs_s = observed(sky_tecu), np.array([3600.0, 10_800])
    tied, alone = (
        np.abs(
            station_vtec(slant, epochs_s, replace(PRESETS["stable"], half_s=1800, tied_s=s), 10) - 40
        ).max()
        for s in (1, 0)
    )
    assert tied < alone / 3


def test_ascension_island_against_the_map(data):
    folder = data / "ascension-2003-103"
    result = ionocast.vtec([folder / "asc11030.03o.gz", folder / "brdc1030.03n.gz"], interval_s=1800)
    maps = ionocast.read_ionex(folder / "codg1030.03i.gz")
    mapped_tecu = maps.vertical_tecu(result.time_s, result.lat_deg, result.lon_deg)
    assert np.median(np.abs(result.vtec_tecu - mapped_tecu)) <= 5


def test_two_stations_35_km_apart_agree(data):
    files = [data / "nl-2021-001" / name for name in ("delf0010.21d", "zegv0010.21d", "brdc0010.21n")]
    header, *rows = (line.split(",") for line in run("vtec", *files).stdout.splitlines())
    delf, zegv = (np.array([float(row[2]) for row in rows if row[0] == name]) for name in ("DELF", "ZEGV"))
    assert (header, len(delf)) == (["station", "time", "vtec_tecu"], 96)
    assert np.sqrt(np.mean((delf - zegv) ** 2)) <= 0.4
    assert min(delf.min(), zegv.min()) >= 0


def test_a_run_over_midnight_has_no_seam_and_feeds_a_kriged_map(tmp_path):
    options = {"stations": 3, "hours": 3, "systems": "G", "start": "2024-03-20T22:30", "truth": False}
    result = ionocast.vtec(ionocast.simulate(tmp_path / "net", **options), workers=1)
    own = result.station == "S001"
    assert np.diff(result.time_s[own]).tolist() == [900] * 11
    assert np.abs(np.diff(result.vtec_tecu[own], 2)).max() < 1
    (tmp_path / "v.csv").write_text(result.csv(coordinates=True))
    assert ionocast.fit(tmp_path / "v.csv", model="kriging").leave_one_out_rms_tecu < 2
    direct, tabled = (ionocast.correlate(tmp_path / name, interval_s=900) for name in ("net", "v.csv"))
    assert len(direct.r) == 3 and direct.r == pytest.approx(tabled.r, abs=1e-3)


def test_input_that_gives_no_value_is_refused(data):
    obs, nav = data / "formats/obs2/14601736.18o", data / "formats/nav/14601736.18n"
    assert "add a RINEX navigation file" in refusal("vtec", obs)
    for options, message in (
        ({}, "no epoch has a value"),
        ({"preset": "best"}, "stable or published"),
        ({"interval_s": 0}, "`interval_s=0` is out"),
    ):
        with pytest.raises(IonocastError, match=message):
            ionocast.vtec([obs, nav], **options)
