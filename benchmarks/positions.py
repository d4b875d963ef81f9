"""The tables of docs/positions.md: python -m benchmarks.positions ../shared/data [PART...]

The parts are stations, rovers, speed and picture. The last takes docs/report.png, and needs Chromium.
"""

import argparse
import gzip
import logging
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

import ionocast
from benchmarks.accuracy import REACH_KM, settings_for
from benchmarks.tables import DOCS, publish_tables
from formats.errors import notes
from formats.gnss.ephemerides import Navigation
from formats.message import scan
from formats.raw.reader import RawReader
from generator.engine import replay_many
from generator.pseudoranges import open_signals
from generator.settings import Settings
from generator.slant import slant_tec
from ionocast.evaluation.base_station import Base
from ionocast.evaluation.holding_out import HoldOut, hold_outs, run_hold_outs
from ionocast.evaluation.scores import Figures, StationScore
from ionocast.evaluation.scoring import scored
from ionocast.evaluation.site import Conditions, prepared
from ionocast.evaluation.tables import number, percent, ranges_truth_remarks
from ionocast.evaluation.tracks import antenna_m
from ionocast.executor import Executor
from ionocast.locating.locator import Locator
from ionocast.locating.positioning import Positioner
from ionocast.locating.writing import as_nmea
from ionocast.simulation.network import Simulation
from tests import rovers, rtklib
from tests.ubx import encode_receiver

SETS = {
    "nl-2021-001": ("*",),
    "paris-2023-313": ("*",),
    "europe-2016-005": ("*",),
    "java-2026-141": ("*",),
    "cascadia-2020-001": ("*20200010000*", "brdc*"),  # the one day that has a navigation file
}
SLOW_STATION, SLOW_BIT_S = "ZEGV", 4
SMOOTHING_S = 100
MODELS = ("klobuchar", "ionocast", "dgps", "ionocast_ranges")
MODEL_TITLES = ("Klobuchar", "Ionosphere alone", "DGPS", "**Ranges**")

Row = Sequence[str]


def station_jobs(data: Path, workers: int | None) -> Iterator[tuple[str, HoldOut]]:
    for name, patterns in SETS.items():
        inputs = ionocast.gather([path for pattern in patterns for path in (data / name).glob(pattern)])
        conditions, network = Conditions(orbits=inputs.orbits), inputs.slant_tec(workers=workers)
        for job in hold_outs(inputs, conditions, network, inputs.stations, Settings()):
            station = job.own.station
            job = replace(job, settings=settings_for(station))
            yield name, job
            if station == SLOW_STATION:
                yield name, replace(job, settings=Settings(rate_bit_s=SLOW_BIT_S))


def three_ways(job: HoldOut) -> list[StationScore]:
    """One stream, scored from code alone, with smoothed code, and with ``locate``."""
    (outcome,) = run_hold_outs([job], workers=1)
    if isinstance(outcome, str):
        raise SystemExit(outcome)
    scores, observations = [outcome.score], job.inputs.observations(job.own.station, kinds="CLS")
    for conditions in (
        replace(job.conditions, smoothing_s=SMOOTHING_S),
        replace(job.conditions, solver="locate"),
    ):
        site = prepared(observations, job.own, conditions, job.start_s, job.inputs)
        scores.append(scored(site, outcome.stream, None, rate_bit_s=0, nearest_km=None).score)
    return scores


def station_tables(data: Path, workers: int | None) -> dict[str, list[Row]]:
    code: list[Row] = [
        (
            *("Set", "Station", "Nearest, km", "bit/s", *MODEL_TITLES),
            *("Smoothed: DGPS / ranges", "All systems: ranges", "DGPS, bit/s"),
        )
    ]
    phase: list[Row] = [("Station", *MODEL_TITLES, "All systems: ranges", "Sigma, RMS", "Within 3 sigma")]
    sets, jobs = zip(*station_jobs(data, workers), strict=True)
    with Executor(workers, useful=len(jobs)) as executor:
        for index, (alone, smooth, located) in enumerate(executor.map(three_ways, jobs)):
            slow = jobs[index].settings.rate_bit_s == SLOW_BIT_S
            doubted = len(ranges_truth_remarks(located)) > 1
            title = alone.station + f" at {SLOW_BIT_S} bit/s" * slow + " ¹" * (alone.station in REACH_KM)
            title += " ²" * doubted
            code.append(
                (
                    sets[index] if sets[index] not in sets[:index] else "",
                    title,
                    number(alone.dgps_station_km, "{:.0f}"),
                    f"{alone.rate_bit_s:.1f}",
                    *_errors(alone.headline, MODELS),
                    " / ".join(_errors(smooth.headline, MODELS[2:])),
                    _with_all_systems(alone),
                    number(alone.headline.dgps_rate_bit_s, "{:.0f}"),
                )
            )
            ours = located.headline.models.get("ionocast_ranges")
            honesty = (number(ours.sigma_rms_m), percent(ours.within_three_sigma)) if ours else ("-", "-")
            phase.append((title, *_errors(located.headline, MODELS), _with_all_systems(located), *honesty))
            print(*code[-1], "|", *phase[-1][1:], flush=True)
    return {"code": code, "phase": phase}


def _errors(figures: Figures, names: Sequence[str]) -> list[str]:
    return [number(figures.models[name].position_rms_m) if name in figures.models else "-" for name in names]


def _with_all_systems(score: StationScore) -> str:
    every = score.all_systems
    return "-" if every.systems == "G" else f"{every.systems}: {_errors(every, MODELS[-1:])[0]}"


def rover_tables(data: Path) -> dict[str, list[Row]]:
    head = (
        *("Recording", "Nearest, km", "bit/s", "Klobuchar", "Ionosphere alone", "DGPS by RTKLIB"),
        *(
            "DGPS",
            "Ranges, code alone",
            "**Ranges**",
            "With motion added",
            "Sigma, RMS",
            "Fixed",
            "Within 3 sigma",
        ),
    )
    recordings = rovers.recordings(data)
    table = [_rover_figures(recording) for recording in recordings]

    def cells(figures: Sequence[float]) -> list[str]:
        km, bit_s, *metres, fixed, within = figures
        return [f"{km:.0f}", f"{bit_s:.1f}", *map(number, metres), percent(fixed), percent(within)]

    rows = [(each.name, *cells(figures)) for each, figures in zip(recordings, table, strict=True)]
    return {"rovers": [head, *rows, ("**mean**", *cells(list(map(fmean, zip(*table, strict=True)))))]}


def _rover_figures(recording: rovers.Recording) -> list[float]:
    network, stream = ionocast.gather(recording.stations), recording.stream()
    (observations, orbits), mark_m = recording.read(), recording.truth_m
    bases = {name: antenna_m(network.observations(name)) for name in network.stations}
    base = min(bases, key=lambda name: np.linalg.norm(bases[name] - mark_m))

    def score(stream: bytes, **choices: bool) -> rovers.Score:
        return recording.score(rovers.track_of(observations, orbits, stream, **choices))

    moving = rovers.track_of(rovers.driven(observations, orbits, mark_m), orbits, stream)
    ours = score(stream)
    stamps_s = [frame.time_s for frame in scan(stream)]
    with tempfile.TemporaryDirectory() as folder:
        (base_path,) = recording.stations.glob(f"{base.lower()}*o.gz")
        log, *others = (
            _unpacked(path, folder) for path in (recording.path, base_path, _navigation(recording))
        )
        log = rtklib.converted(log, recording.scored_from_s) if log.suffix == ".ubx" else log
        rows = rtklib.differential_fixes(log, *others, bases[base])
    rival = Base(open_signals(network.observations(base), orbits), bases[base], orbits)
    signals = open_signals(observations, orbits)
    by_dgps = Positioner().update(signals, orbits, rivals=rival.dgps(signals, mark_m))
    return [
        np.linalg.norm(bases[base] - mark_m) / 1000,
        8 * len(stream) / (max(stamps_s) - min(stamps_s)),
        score(b"").rms_m,
        score(stream, ranges=False).rms_m,
        rtklib.error_m(rows[recording.scored(rows[:, 0])], mark_m),
        recording.score(by_dgps).rms_m,
        score(stream, code_only=True).rms_m,
        ours.rms_m,
        recording.score(moving, rovers.drive_m(moving.time_s, mark_m)).rms_m,
        ours.sigma_rms_m,
        ours.fixed,
        ours.within_three_sigma,
    ]


def _navigation(recording: rovers.Recording) -> Path:
    return next(recording.stations.glob("*n.gz"))


def _unpacked(path: Path, folder: str) -> Path:
    target = Path(folder, path.stem)
    target.write_bytes(gzip.decompress(path.read_bytes()))
    return target


def speed_tables(data: Path) -> dict[str, list[Row]]:
    recording = rovers.recordings(data)[0]
    with tempfile.TemporaryDirectory() as folder:
        files = [_unpacked(path, folder) for path in (recording.path, _navigation(recording))]
        stream, track = Path(folder, "stream.bin"), Path(folder, "track.csv")
        ionocast.generate(recording.stations, stream, workers=1)
        ours_s = _cpu_s(sys.executable, "-m", "ionocast", "locate", *files, "--stream", stream, "-o", track)
        theirs_s = _cpu_s("rnx2rtkp", "-p", "0", "-m", "10", "-o", Path(folder, "track.pos"), *files)
        epochs = len(track.read_text().splitlines()) - 1
    rows = [
        ("Job", "CPU time"),
        (f"`locate`: {epochs:,} epochs of u-blox GPS, start to end", f"{ours_s:.1f} s"),
    ]
    rows.append(("`rnx2rtkp`, single-point, on the same files", f"{theirs_s:.1f} s"))
    return {"speed": [*rows, *(_live_row(systems) for systems in ("G", "GRECJ"))]}


def _cpu_s(*command: object) -> float:
    """The least of three runs."""
    spent_s = []
    for _ in range(3):
        before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        spent_s.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s)
    return min(spent_s)


def _live_row(systems: str, epochs: int = 300) -> Row:
    """From an epoch's UBX bytes to its NMEA, one epoch at a time."""
    day = Simulation(stations=3, hours=0.5, systems=systems)
    stations = [slant_tec(day.observe(name)[0], day.orbits) for name in day.names[1:]]
    locator, reader = Locator(), RawReader("module", known=day.navigation, recorded=True)
    locator.feed(replay_many([Settings()], day.orbits, stations)[0])
    times_s = np.arange(day.end_s - epochs, day.end_s, dtype=float)
    observations, _ = replace(day, interval_s=1).station(day.names[0]).observe(times_s)
    chunks = [chunk for _, chunk in encode_receiver(observations, Navigation())]
    start_s = time.process_time()
    for chunk in chunks:
        track = locator.update(reader.feed(chunk).observations, day.orbits)
        as_nmea(track)
    spent_ms = 1000 * (time.process_time() - start_s) / epochs
    if track.status[-1] != "ranges":
        raise SystemExit("the live fixes have no range corrections")
    return (
        f"Live: one epoch of {track.satellites[-1]} simulated satellites, UBX to NMEA",
        f"{spent_ms:.0f} ms",
    )


def take_picture(data: Path) -> dict[str, list[Row]]:
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise SystemExit("docs/report.png needs Chromium")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        page = Path(folder, "report.html")
        ionocast.evaluate(data / next(iter(SETS)), hold_out=SLOW_STATION, report=page, workers=1)
        options = ["--headless", "--disable-background-networking", "--disable-component-update"]
        options += ["--disable-gpu", "--hide-scrollbars", "--window-size=1080,1010"]
        options += ["--no-sandbox"] * (os.geteuid() == 0)  # Chromium does not start as root otherwise
        paths = f"--user-data-dir={folder}", f"--screenshot={DOCS / 'report.png'}", page.as_uri()
        subprocess.run([browser, *options, *paths], check=True, capture_output=True, timeout=300)
    return {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the real sets")
    parser.add_argument("parts", nargs="*", metavar="PART", help="all, if none is given")
    parser.add_argument("--workers", type=int, help="processes for the stations")
    options = parser.parse_args()
    parts = {
        "stations": partial(station_tables, workers=options.workers),
        "rovers": rover_tables,
        "speed": speed_tables,
        "picture": take_picture,
    }
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    notes.setLevel(logging.ERROR)
    for part in options.parts or parts:
        publish_tables(DOCS / "positions.md", **parts[part](options.data))


if __name__ == "__main__":
    main()
