"""The published methods on real data."""

import logging
import tempfile
from pathlib import Path

import numpy as np

import ionocast
from benchmarks.streams import streams_of
from benchmarks.tables import Rows, publish
from formats.arrays import Floats, rms
from formats.gnss.satellites import satellite_name
from formats.gnss.time import DAY_S, gps_datetime, iso_time
from formats.products.ionex import Ionex
from generator.geometry import Geodetic, LookAngles, lat_lon_deg, pierce_point, to_geodetic
from generator.methods.maps import map_slant_tecu
from generator.methods.single_station import PRESETS, station_vtec
from generator.settings import MODELS, Settings
from generator.slant import SlantTec, slant_tec
from ionocast.evaluation.dstec import dstec_tecu, scored_rays
from ionocast.inputs import gather
from ionocast.simulation.network import Simulation
from tests.support import DATA

MAPS = {"BOR1": "storm-2015-076/igsg0760.15i", "GRAS": "quiet-2010-001/igsg0010.10i"}
HELD_OUT = "nl-2021-001", "ZEGV"


def models(data: Path) -> Rows:
    yield "Model", "bit/s", "Availability", "dSTEC, TECU (ratio)", "3-D, m (ratio)"
    choices = [Settings(model=model, satellite_terms=False, ranges=False) for model in MODELS]
    for model, stream in zip(MODELS, streams_of(*HELD_OUT, choices), strict=True):
        (score,) = ionocast.evaluate(data / HELD_OUT[0], hold_out=HELD_OUT[1], stream=stream).stations
        gps, ours = score.headline, score.headline.models["ionocast"]
        yield (
            *(f"`{model}`", f"{score.rate_bit_s:.1f}", f"{100 * gps.availability:.1f} %"),
            f"{ours.dstec_rms_tecu:.2f} ({gps.dstec_over_klobuchar:.2f})",
            f"{ours.position_rms_m:.2f} ({gps.position_over_klobuchar:.2f})",
        )


def fits(data: Path) -> Rows:
    yield "Model", "Options", "Degree", "Fit", "Leave-one-out", "Two check rows"
    for model, options in (
        ("trapezium", {"degree": 4, "ridge": 0, "bounds": "46,51,19,29"}),
        ("polynomial", {"degree": 4, "ridge": 0}),
        *((model, {}) for model in MODELS),
    ):
        result = ionocast.fit(data / "zakpos-vtec.csv", model=model, **options)
        errors = result.rms_tecu, result.leave_one_out_rms_tecu, result.check_rms_tecu
        flags = " ".join(f"`--{name} {value}`" for name, value in options.items()) or "none"
        yield f"`{model}`", flags, result.summary().get("degree", ""), *(f"{error:.3f}" for error in errors)


def vtec(data: Path) -> Rows:
    yield (
        *("Preset", "DELF less ZEGV", "BAKO less CANG", "BOR1 less map", "GRAS less map", "ASC1 less map"),
        "Least value",
        "Simulated, under a crest",
    )
    slant, hours_s, true_tecu = under_a_crest()
    for preset, window in PRESETS.items():
        cells, least = [], np.inf
        for folder, names in (("nl-2021-001", ("DELF", "ZEGV")), ("java-2026-141", ("BAKO", "CANG"))):
            result = ionocast.vtec(data / folder, preset=preset)
            one, other = (result.station == name for name in names)
            _, here, there = np.intersect1d(result.time_s[one], result.time_s[other], return_indices=True)
            cells.append(f"{rms(result.vtec_tecu[one][here] - result.vtec_tecu[other][there]):.2f}")
            least = min(least, result.vtec_tecu.min())
        for name, path in (MAPS | {"ASC1": "ascension-2003-103/codg1030.03i.gz"}).items():
            result, maps = (
                ionocast.vtec((data / path).parent, preset=preset),
                ionocast.read_ionex(data / path),
            )
            mapped_tecu = maps.vertical_tecu(result.time_s, result.lat_deg, result.lon_deg)
            apart = (result.vtec_tecu - mapped_tecu)[result.station == name]
            cells.append(f"{np.median(np.abs(apart)):.2f} / {np.std(apart):.2f}")
            least = min(least, result.vtec_tecu.min())
        error_tecu = station_vtec(slant, hours_s, window, 10) - true_tecu
        yield (
            f"`{preset}`",
            *cells,
            f"{least:.2f}",
            f"{np.nanmean(error_tecu):+.1f} of {true_tecu.mean():.0f}",
        )


def under_a_crest() -> tuple[SlantTec, Floats, Floats]:
    """A simulated station on Java, the hours of its day, and the true vertical TEC at each."""
    day = Simulation(stations=1, hours=24, scenario="equatorial", systems="G")
    slant = slant_tec(day.observe("S001")[0], day.orbits)
    hours_s, place_m = np.arange(day.start_s + 3600.0, day.end_s, 3600), slant.position_ecef_m
    return (
        slant,
        hours_s,
        day.ionosphere.slant_tecu(hours_s, place_m, np.tile(4 * place_m, (len(hours_s), 1))),
    )


def smoothing(data: Path) -> Rows:
    yield "Delays", "Kind", "Step", "Kink", "Residual", "`--search` limits, s", "Stream, bytes"
    for title, folder, source, site, base in (
        ("Klobuchar, quiet", "nl-2021-001", "klobuchar", "DELF", "EIJS"),
        ("Klobuchar, storm", "storm-2015-076", "klobuchar", "BOR1", "51.1,17.06,180"),
        ("IGS map, quiet", "quiet-2010-001", "ionex", "51.99,4.39,74", "50.76,5.68,104"),
        ("IGS map, storm", "storm-2015-076", "ionex", "BOR1", "51.1,17.06,180"),
    ):
        for kind in ({}, {"base": base}, {"base": base, "double": True}):
            options = {"site": site, "source": source, "systems": "G", **kind}
            result = ionocast.smooth(data / folder, **options)
            cm = {key[:-2]: 100 * value for key, value in result.summary().items() if key.endswith("_m")}
            searched = None if "double" in kind else ionocast.smooth(data / folder, search=True, **options)
            yield (
                "" if kind else title,
                result.kind,
                "{step_before:.2f} → {step_after:.3f}".format(**cm),
                "{kink_before:.2f} → {kink_after:.3f}".format(**cm),
                "{residual_rms:.1f} / {worst_arc_rms:.1f} / {largest_residual:.0f}".format(**cm),
                ", ".join(map(str, searched.degree_limits_s)) if searched else "",
                "" if kind else len(result.stream()),
            )


def sampled_from(maps: Ionex, series: SlantTec, folder: Path) -> tuple[Path, Path]:
    """A table and a Pivot export of 25 made-up stations around a real one, with noise and satellite bias."""
    rng, middle = np.random.default_rng(1), to_geodetic(series.position_ecef_m)
    lat_deg, lon_deg = middle.lat_deg + rng.uniform(-2, 2, 25), middle.lon_deg + rng.uniform(-4, 4, 25)
    table, pivot, bias_tecu = ["station,time,lat_deg,lon_deg,vtec_tecu"], [], rng.normal(0, 1.5, 512)
    for time_s in np.arange(maps.time_s[0], maps.time_s[-1], 900):
        seen = series.rows((series.time_s == time_s) & (series.elevation_deg > 10))
        pivot.append(f"#{gps_datetime(time_s):%Y %m %d %H %M %S}.0 25")
        for index, (lat, lon) in enumerate(zip(lat_deg, lon_deg, strict=True)):
            above_tecu = maps.vertical_tecu(time_s, lat, lon) + rng.normal(0, 0.3)
            table.append(f"S{index},{iso_time(time_s)},{lat},{lon},{above_tecu:.2f}")
            look = LookAngles(seen.azimuth_deg, seen.elevation_deg)
            points = lat_lon_deg(pierce_point(Geodetic(lat, lon, np.zeros(())), look, 450).unit)
            values = maps.vertical_tecu(time_s, *points) + rng.normal(bias_tecu[seen.sat], 0.3)
            pivot.append(f"S{index} {len(values)}")
            for sat, *numbers in zip(seen.sat, values, *np.radians(points), strict=True):
                pivot.append("{};{:.3f};{:.9f};{:.9f}".format(satellite_name(sat), *numbers))
    paths = folder / "table.csv", folder / "pivot.TEC"
    for path, lines in zip(paths, (table, pivot), strict=True):
        path.write_text("\n".join([*lines, ""]))
    return paths


def stream_figures(stream: bytes, series: SlantTec) -> list[str]:
    rays = scored_rays(series.rows(series.sat < 64))
    place, look = to_geodetic(series.position_ecef_m), (rays.azimuth_deg, rays.elevation_deg)
    answers = ionocast.delay(stream, rays.time_s, rays.sat, *place, *look)
    errors = dstec_tecu(rays, answers.stec_tecu)
    covered = (np.abs(errors) < 3.29 * answers.sigma_tecu)[np.isfinite(errors)]
    figures = f"{rms(errors):.2f}", f"{rms(answers.sigma_tecu):.1f}", f"{100 * covered.mean():.2f} %"
    return [f"{8 * len(stream) / DAY_S:.1f}", f"{100 * answers.ok.mean():.1f} %", *figures]


def streams(data: Path) -> Rows:
    yield "Station", "Input", "bit/s", "Availability", "dSTEC", "Sigma RMS", "Within 3.29 sigma"
    with tempfile.TemporaryDirectory() as scratch:
        dutch, table = data / "nl-2021-001", Path(scratch) / "vtec.csv"
        lines = ionocast.vtec(dutch).csv(coordinates=True).splitlines(keepends=True)
        table.write_text("".join(line for line in lines if not line.startswith("ZEGV")))
        stream = ionocast.generate(table, settings=Settings(model="kriging"))
        title = "`vtec` of the other four, kriged"
        yield "ZEGV", title, *stream_figures(stream, gather(dutch).slant_tec(["ZEGV"])[0])
        for name, path in MAPS.items():
            maps, series = ionocast.read_ionex(data / path), gather((data / path).parent).slant_tec([name])[0]
            rays, place = scored_rays(series.rows(series.sat < 64)), to_geodetic(series.position_ecef_m)
            look = LookAngles(rays.azimuth_deg, rays.elevation_deg)
            errors = dstec_tecu(rays, map_slant_tecu(maps, rays.time_s, place, look))
            yield name, "the IGS map itself, no stream", "", "", f"{rms(errors):.2f}", "", ""
            around = place.lat_deg - 4, place.lat_deg + 4, place.lon_deg - 7, place.lon_deg + 7
            table, pivot = sampled_from(maps, series, Path(scratch))
            for title, source, bounds in (
                ("the IGS map", data / path, around),
                ("simulated Pivot export", pivot, None),
                ("simulated table", table, None),
            ):
                yield "", title, *stream_figures(ionocast.generate(source, bounds=bounds), series)


def main() -> None:
    logging.disable(logging.WARNING)
    publish(**{table.__name__: table(DATA) for table in (fits, vtec, smoothing, streams, models)})


if __name__ == "__main__":
    main()
