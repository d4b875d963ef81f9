"""The accuracy of each export at a held-out real station, with unchanged RTKLIB as the solver.

GPS L1 alone, a 10 degree mask, and errors without the first hour. For the exports of the ionosphere alone,
the truth is the mean of RTKLIB's dual-frequency fixes; for the others it is the antenna's stated place.
RTKLIB 2.4.3 cannot apply SSR vertical TEC, so those delays are taken out of the ranges.
"""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ionocast
from benchmarks.streams import stream_of
from benchmarks.tables import publish
from firmware_sim.engine import make_rays
from firmware_sim.reference.klobuchar import klobuchar_tecu
from formats.arrays import rms
from formats.files.detect import Kind
from formats.files.unpacking import read_bytes
from formats.gnss.time import WEEK_S
from formats.products.ionex import read_ionex
from formats.rinex.navigation import parse_navigation
from formats.rinex.observations import ObservationText, read_observations, read_start
from formats.rinex.writing import navigation_file
from formats.rtcm import ssr
from formats.rtcm.framing import payloads
from generator.geometry import LookAngles, local_axes, look_angles, offset_ecef_m, to_geodetic
from generator.methods.maps import map_slant_tecu
from ionocast.evaluation.dstec import WARM_UP_S, dstec_tecu, scored_rays
from ionocast.exports.correcting import without_delay
from ionocast.exports.ssr import directions, ssr_slant_tecu
from tests import rtklib
from tests.bridging import dgps_fixes, without_guard
from tests.support import DATA

KLOBUCHAR = "broadcast Klobuchar"
NEAREST = "DGPS mode, the nearest real station"
SET, STATION, NEAREST_STATION = "nl-2021-001", "ZEGV", "DELF"


class Score(NamedTuple):
    fixes: int
    error_m: float
    dstec_tecu: float
    size_bytes: int


def ssr_tecu(content, time_s, position_m, look):
    """Each ray from the last message before it, until that is two intervals old."""
    toward, stec_tecu = directions(to_geodetic(position_m), look), np.full(len(time_s), np.nan)
    for message in map(ssr.decode, payloads(content)):
        age_s = (time_s - message.second_of_week) % WEEK_S
        rows = (age_s <= 2 * message.interval_s) & (look.elevation_deg >= 5)
        stec_tecu[rows] = ssr_slant_tecu(message, time_s[rows], position_m, toward[rows])
    return stec_tecu


def file_of(inputs, station):
    (source,) = (path for path in inputs.files[Kind.OBSERVATIONS] if read_start(path)[0].station == station)
    return source


def antenna_m(inputs, station):
    series = inputs.slant_tec([station], systems="G")[0]
    return offset_ecef_m(series.position_ecef_m, series.antenna_enu_m)


def measure_for_one_place(folder, station, nearest, work, stream):
    """The 3-D RMS of each way to use a station, and how many of its fixes claim whole cycles."""
    inputs = ionocast.gather(folder)
    rover, real, navigation = work / "rover.rnx", work / "real.rnx", work / "nav.rnx"
    rover.write_bytes(read_bytes(file_of(inputs, station)))
    real.write_bytes(read_bytes(file_of(inputs, nearest)))
    navigation.write_bytes(navigation_file(inputs.navigation, []))
    observations = read_observations(rover)
    true_m, real_m, start_s = antenna_m(inputs, station), antenna_m(inputs, nearest), observations.time_s[0]

    # The user knows its place only roughly: this is 500 m off, and 20 m too high.
    at_m = np.round(true_m + (300, 400, 20) @ local_axes(*to_geodetic(true_m)[:2]))
    for format in ("base", "rtcm3", "rtcm2"):
        ionocast.export(stream, work / f"virtual.{format}", format=format, at=at_m, navigation=navigation)
    base, unguarded = work / "virtual.base", work / "unguarded.base"
    unguarded.write_bytes(without_guard(base.read_bytes()))

    def solved(path, base_m=at_m, **options):
        return rtklib.differential_fixes(rover, path, navigation, base_m, **options)

    rows = {
        NEAREST: solved(real, real_m),
        "DGPS mode, `base`": solved(base),
        "DGPS mode, `rtcm3` through convbin": solved(rtklib.converted(work / "virtual.rtcm3", start_s)),
        "`rtcm2` through gpsdecode": dgps_fixes(
            (work / "virtual.rtcm2").read_bytes(), observations, inputs.orbits, true_m
        ),
        "RTK mode, the nearest real station": solved(real, real_m, mode="kinematic"),
        "RTK mode, `base`": solved(base, mode="kinematic"),
        "RTK mode, `base`, `stats-prnbias=0.01`": solved(base, mode="kinematic", stats_prnbias=0.01),
        "RTK mode, `base` with its half-cycle flags removed": solved(unguarded, mode="kinematic"),
    }
    rows = {name: fixes[fixes[:, 0] >= start_s + WARM_UP_S] for name, fixes in rows.items()}
    return {
        name: (rtklib.error_m(fixes, true_m), int(np.sum(fixes[:, 5:] == 1))) for name, fixes in rows.items()
    }


def measure(folder, station, work, stream):
    """Rows of a name, RTKLIB's fixes, the dSTEC RMS and the export's size."""
    inputs = ionocast.gather(folder)
    source = file_of(inputs, station)
    observations, navigation, edited = work / "station.rnx", work / "nav.rnx", work / "edited.rnx"
    observations.write_bytes(read_bytes(source))
    navigation.write_bytes(navigation_file(inputs.navigation, []))

    series = scored_rays(inputs.slant_tec([station], systems="G")[0])
    position_m, look = series.position_ecef_m, LookAngles(series.azimuth_deg, series.elevation_deg)
    place = to_geodetic(position_m)
    rays = make_rays(series.time_s, series.sat, *place, *look)

    def row(name, model_tecu, size, observed=observations, broadcast=navigation, ionosphere="off"):
        dstec = np.nan if model_tecu is None else rms(dstec_tecu(series, model_tecu))
        return name, rtklib.fixes(observed, broadcast, ionosphere=ionosphere), dstec, size

    yield row("two frequencies, code alone", None, 0, ionosphere="dual-freq")
    yield row("no correction", np.zeros(len(series.sat)), 0)
    if len(inputs.navigation.klobuchar):  # without them RTKLIB would use values of 2004
        coefficients = inputs.navigation.klobuchar[0, 1:]
        yield row(KLOBUCHAR, klobuchar_tecu(coefficients, rays), 0, ionosphere="brdc")

    ionocast.correct(stream, observations, navigation, edited)
    yield row("`correct`", ionocast.delay(stream, *rays).stec_tecu, 0, observed=edited)

    text = ObservationText(observations.read_bytes(), station)
    text_look = look_angles(position_m, inputs.orbits.position_m(text.sat, text.time_s))
    for flag, orbits in (("", None), (" --navigation", navigation)):
        size = len(ionocast.export(stream, work / "maps.00i", format="ionex", navigation=orbits))
        model_tecu = map_slant_tecu(read_ionex(work / "maps.00i"), series.time_s, place, look)
        yield row(f"`ionex{flag}`", model_tecu, size, ionosphere=work / "maps.00i")

        content = ionocast.export(stream, format="ssr", navigation=orbits)
        edited.write_bytes(
            without_delay(text, ssr_tecu(content, text.time_s, position_m, text_look), inputs.orbits)
        )
        yield row(
            f"`ssr{flag}`", ssr_tecu(content, series.time_s, position_m, look), len(content), observed=edited
        )

    lines = ionocast.export(stream, format="klobuchar")
    first, rest = navigation_file(replace(inputs.navigation, klobuchar=np.zeros((0, 9))), []).split(b"\n", 1)
    edited.write_bytes(first + b"\n" + lines + rest)
    coefficients = parse_navigation(edited.read_bytes(), "edited").klobuchar[0, 1:]
    yield row(
        "`klobuchar`, `ubx`",
        klobuchar_tecu(coefficients, rays),
        len(lines),
        broadcast=edited,
        ionosphere="brdc",
    )


def scores(rows):
    both = rows[0][1]
    true_m, from_s = both[:, 1:4].mean(axis=0), both[0, 0] + WARM_UP_S
    return {
        name: Score(len(fixes), rtklib.error_m(fixes[fixes[:, 0] >= from_s], true_m), dstec, size)
        for name, fixes, dstec, size in rows
    }


def table(scored):
    yield "Correction", "Fixes", "3-D RMS, m", "Over Klobuchar's", "dSTEC RMS, TECU", "Size, kB"
    for name, score in scored.items():
        figures = score.error_m, score.error_m / scored[KLOBUCHAR].error_m, score.dstec_tecu
        cells = (f"{figure:.2f}".replace("nan", "") for figure in figures)
        yield name, score.fixes, *cells, round(score.size_bytes / 1000) or ""


def main():
    logging.disable(logging.WARNING)
    folder, stream = DATA / SET, stream_of(SET, STATION)
    with tempfile.TemporaryDirectory() as work:
        ways = measure_for_one_place(folder, STATION, NEAREST_STATION, Path(work), stream)
        rows = [(name, f"{error_m:.2f}", fixed) for name, (error_m, fixed) in ways.items()]
        publish(one_place=[("RTKLIB's mode and base", "3-D RMS, m", "Epochs fixed"), *rows])
        publish(exports=table(scores(list(measure(folder, STATION, Path(work), stream)))))


if __name__ == "__main__":
    main()
