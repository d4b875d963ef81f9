"""Positions from real receivers and at held-out stations, beside the rivals; and the README's table."""

import logging
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ionocast
from benchmarks import expected_errors
from benchmarks.streams import HELD_OUT, REACH_KM, inputs_of, network_of, stream_for, stream_of
from benchmarks.tables import Rows, publish
from formats.arrays import rms
from formats.files.unpacking import read_bytes
from formats.message import scan
from formats.rinex.observations import read_start
from formats.rinex.writing import navigation_file
from generator.pseudoranges import open_signals
from ionocast.comparison.positions import WRONG_FIX_M
from ionocast.evaluation.base_station import Base
from ionocast.evaluation.scoring import Outcome, scored
from ionocast.evaluation.site import SOLVERS, Conditions, prepared
from ionocast.evaluation.tables import number, percent
from ionocast.evaluation.tracks import antenna_m
from ionocast.locating.positioning import Positioner
from tests import rovers, rtklib
from tests.stock_rover import SLOW_RTK, StockRover
from tests.support import DATA, ROOT

RIVALS = "Klobuchar", "Ionosphere alone", "DGPS", "Slow RTK, our solver", "Slow RTK, RTKLIB"
HEADLINE = {
    "VITY": "VITY, Paris, near solar maximum",
    "MELN": "MELN, the same day",
    "ZEGV": "ZEGV, the Netherlands, a quiet day",
    "CANG": "CANG, Java, near solar maximum",
    "EIJS": "EIJS, the Netherlands",
    "ZIMJ": "ZIMJ, Switzerland",
}


class Result(NamedTuple):
    name: str
    nearest_km: float
    rate_bit_s: float
    rivals_m: list[float | None]
    ranges_m: float
    ours_m: float
    fixed: float
    wrong: int
    within_three_sigma: float
    rivals_bit_s: list[float]
    """Of DGPS and of slow RTK."""

    def cells(self) -> list[str]:
        errors = [*map(number, (*self.rivals_m, self.ranges_m)), f"**{self.ours_m:.3f}**"]
        honesty = percent(self.fixed), str(self.wrong), percent(self.within_three_sigma)
        return [self.name, f"{self.nearest_km:.0f}", f"{self.rate_bit_s:.0f}", *errors, *honesty]


def table(first: str, results: list[Result]) -> Rows:
    yield first, "Base, km", "bit/s", *RIVALS, "Ranges", "**ionocast**", "Fixed", "Wrong", "Within 3 sigma"
    yield from (result.cells() for result in results)


def rate_bit_s(stream: bytes) -> float:
    frames = scan(stream)
    return 8 * len(stream) / (frames[-1].time_s - frames[0].time_s)


def outcomes_at(name: str, station: str) -> Iterator[Outcome]:
    """With each solver, on GPS."""
    inputs, network = inputs_of(name), {series.station: series for series in network_of(name)}
    own, observations = network.pop(station), inputs.observations(station, kinds="CLS")
    own, observations = own.rows(own.sat < 64), observations.rows(observations.sat < 64)
    stream = stream_of(name, station)
    start_s = max(own.time_s[0], min(series.time_s[0] for series in network.values()))
    for solver in SOLVERS:
        site = prepared(observations, own, Conditions(orbits=inputs.orbits, solver=solver), start_s, inputs)
        outcome = scored(site, stream, None, rate_bit_s=rate_bit_s(stream), nearest_km=None)
        yield replace(outcome, network_ecef_m={s.station: s.position_ecef_m for s in network.values()})


def rtklib_m(name: str, outcome: Outcome) -> float | None:
    """From the best of the nearest three bases; None if none gives a fix at half of the epochs."""
    inputs, score, time_s = inputs_of(name), outcome.score, np.rint(outcome.errors.fix_time_s)
    paths = {read_start(path)[0].station: path for path in inputs.files["observations"]}
    true_m, places_m, found_m = score.ranges_true_position_ecef_m, outcome.network_ecef_m, []
    with tempfile.TemporaryDirectory() as folder:
        rover, base, navigation = (Path(folder, each) for each in ("rover.rnx", "base.rnx", "nav.rnx"))
        rover.write_bytes(read_bytes(paths[score.station]))
        navigation.write_bytes(navigation_file(inputs.navigation, []))
        for station in sorted(places_m, key=lambda each: np.linalg.norm(np.subtract(places_m[each], true_m)))[
            :3
        ]:
            base.write_bytes(read_bytes(paths[station]))
            base_m = antenna_m(inputs.observations(station, kinds="C"))
            rows = rtklib.differential_fixes(rover, base, navigation, base_m, **SLOW_RTK)
            rows = rows[np.isin(np.rint(rows[:, 0]), time_s)]
            if 2 * len(rows) > len(time_s):
                found_m.append(rtklib.error_m(rows, true_m))
    return min(found_m, default=None)


def station_result(name: str, outcome: Outcome) -> Result:
    score, gps = outcome.score, outcome.score.gps
    error_m = {model: figures.position_rms_m for model, figures in gps.models.items()}
    ours = gps.models.get("ionocast_carrier") or gps.models["ionocast_ranges"]
    return Result(
        score.station + " ¹" * (score.station in REACH_KM),
        score.dgps_station_km,
        score.rate_bit_s,
        [*map(error_m.get, ("klobuchar", "ionocast", "dgps_best", "rtk_best")), rtklib_m(name, outcome)],
        error_m["ionocast_ranges"],
        ours.position_rms_m,
        ours.carrier_fixed or 0,
        ours.wrong_fixes or 0,
        ours.within_three_sigma,
        [gps.dgps_rate_bit_s, gps.rtk_rate_bit_s or np.nan],
    )


def code_row(outcome: Outcome) -> list[str]:
    models = outcome.score.gps.models
    return [
        outcome.score.station,
        *(number(models[m].position_rms_m) for m in ("dgps_best", "ionocast_ranges")),
    ]


def errors_m(recording: rovers.Recording, track: ionocast.Track, true_m=None) -> np.ndarray:
    true_m = recording.true_m(track.time_s) if true_m is None else true_m
    return (track.position_ecef_m - true_m)[recording.scored(track.time_s)]


def sizes_m(recording: rovers.Recording, track: ionocast.Track, true_m=None) -> np.ndarray:
    return np.linalg.norm(errors_m(recording, track, true_m), axis=1)


def first_fix_s(recording: rovers.Recording, time_s: np.ndarray, fixed: np.ndarray) -> float:
    since_s = time_s[fixed] - (recording.scored_from_s - rovers.SETTLING_S)
    return max(since_s[0], 0) if len(since_s) else np.inf


def rover_results(recording: rovers.Recording) -> tuple[Result, list[float]]:
    """The second has its median, scatter and RMS with motion; and ours and RTKLIB's time to the first fix."""
    network, stream = ionocast.gather(recording.stations), stream_for(recording)
    (observations, orbits), mark_m = recording.read(), recording.truth_m
    seen = [network.observations(name) for name in network.stations]
    nearest = min(seen, key=lambda each: np.linalg.norm(antenna_m(each) - mark_m))
    bases = [Base(open_signals(each, orbits), antenna_m(each), orbits) for each in (nearest, *seen)]
    signals = open_signals(observations, orbits)

    def ours_m(stream: bytes, **choices: bool) -> float:
        return rms(sizes_m(recording, rovers.track_of(observations, orbits, stream, **choices)))

    def best_m(method) -> float:
        tracks = (Positioner().update(signals, orbits, rivals=method(b, signals, mark_m)) for b in bases[1:])
        return min(rms(sizes_m(recording, track)) for track in tracks)

    with tempfile.TemporaryDirectory() as folder:
        stock = StockRover(recording, Path(folder))
        stock_m, _ = stock.on_station()
    track = rovers.track_of(observations, orbits, stream)
    size_m, fixed = sizes_m(recording, track), (track.carrier == "fixed")[recording.scored(track.time_s)]
    systems = np.unique(signals.sat // 64).tolist()
    result = Result(
        recording.name,
        np.linalg.norm(antenna_m(nearest) - mark_m) / 1000,
        rate_bit_s(stream),
        [ours_m(b""), ours_m(stream, ranges=False), best_m(Base.dgps), best_m(Base.rtk), rms(stock_m)],
        ours_m(stream, carrier=False),
        rms(size_m),
        fixed.mean(),
        int(np.sum(size_m[fixed] > WRONG_FIX_M)),
        recording.score(track).within_three_sigma,
        [bases[0].rate_bit_s([0]), bases[0].rtk_rate_bit_s(systems[:1])],
    )
    moving = rovers.track_of(rovers.driven(observations, orbits, mark_m), orbits, stream)
    return result, [
        np.nanmedian(size_m),
        np.linalg.norm(np.nanstd(errors_m(recording, track), axis=0)),
        rms(sizes_m(recording, moving, rovers.drive_m(moving.time_s, mark_m))),
        first_fix_s(recording, track.time_s, track.carrier == "fixed"),
        first_fix_s(recording, stock.rows[:, 0], stock.rows[:, 5] == 1),
    ]


def mean_of(results: list[Result]) -> Result:
    means = Result("**mean**", *(np.mean(column, axis=0) for column in list(zip(*results, strict=True))[1:]))
    return means._replace(wrong=sum(result.wrong for result in results))


def detail_table(names: list[str], details: list[list[float]]) -> Rows:
    yield "Recording", "Median", "Scatter", "RMS with motion added", "First fix, s", "RTKLIB's first fix, s"
    middle = [*np.mean(details, axis=0)[:3], *np.median(details, axis=0)[3:]]
    for name, row in zip([*names, "**mean**; of times, the median"], [*details, middle], strict=True):
        yield name, *(f"{m:.3f}" for m in row[:3]), *(f"{s:.0f}".replace("inf", "never") for s in row[3:])


def hard_cases() -> Rows:
    yield "Case", "RMS", "Median", "Sigma, RMS", "Within 3 sigma", "Fixed", "Wrong"

    def row(title: str, track: ionocast.Track, size_m: np.ndarray, truth_m: float = 0) -> list[str]:
        fixed, within = track.carrier == "fixed", (size_m <= 3 * track.sigma_m + truth_m)[track.fixed]
        metres = (f"{value:.3f}" for value in (rms(size_m), np.nanmedian(size_m), rms(track.sigma_m)))
        wrong = np.sum(size_m[fixed] > WRONG_FIX_M + truth_m)
        return [title, *metres, percent(within.mean()), percent(fixed.mean()), str(wrong)]

    for title, recording, choices, truth_m in (
        ("Kamakura, driving", rovers.kamakura(DATA), {}, 0),
        ("Shanghai, walking", rovers.shanghai(DATA), {}, 3),
        ("Shanghai, `--no-carrier`", rovers.shanghai(DATA), {"carrier": False}, 3),
        ("Shanghai, with no stream and no Klobuchar values", rovers.shanghai(DATA), None, 3),
    ):
        stream = b"" if choices is None else stream_for(recording)
        track = rovers.track_of(*recording.read(), stream, **choices or {})
        yield row(title, track.rows(recording.scored(track.time_s)), sizes_m(recording, track), truth_m)
    for name in ("storm-2003-303", "storm-2015-076"):
        inputs = inputs_of(name)
        observations = inputs.observations(inputs.stations[0], kinds="CLS")
        track = rovers.track_of(observations, inputs.orbits, b"", systems="G")
        size_m = np.linalg.norm(track.position_ecef_m - antenna_m(observations), axis=1)
        yield row(f"{name}, with no stream", track, size_m)


def headline(ublox: Result, stations: list[Result]) -> Rows:
    by_name = {result.name: result for result in stations}
    shown = {"Nine u-blox recordings in Paris": ublox} | {HEADLINE[n]: by_name[n] for n in HEADLINE}
    yield "3-D RMS error, m", "Nearest base", *RIVALS, "**ionocast**"
    for title, result in shown.items():
        yield title, f"{result.nearest_km:.0f} km", *map(number, result.rivals_m), f"**{result.ours_m:.2f}**"
    dgps, rtk = (f"{rate:.0f}" for rate in np.nanmean([each.rivals_bit_s for each in shown.values()], axis=0))
    ours = f"{np.mean([each.rate_bit_s for each in shown.values()]):.0f}"
    yield "Mean bit/s", "", "0", f"part of the {ours}", dgps, rtk, rtk, f"**{ours}**"


def main() -> None:
    logging.disable(logging.WARNING)
    ublox, details = zip(*map(rover_results, rovers.recordings(DATA)), strict=True)
    publish(ublox=table("Recording", [*ublox, mean_of(ublox)]))
    publish(ublox_details=detail_table([each.name for each in ublox], details), hard_cases=hard_cases())
    by_code, by_phase = zip(*(outcomes_at(*case) for case in HELD_OUT), strict=True)
    stations = [station_result(name, each) for (name, _), each in zip(HELD_OUT, by_phase, strict=True)]
    code = zip(("Station", "DGPS", "Ranges"), *map(code_row, by_code), strict=True)
    publish(stations=table("Station", stations), code=code, expected=expected_errors.table(by_code, by_phase))
    publish(ROOT / "README.md", headline=headline(mean_of(ublox), stations))


if __name__ == "__main__":
    main()
