"""Measures the figures of docs/faults.md and rewrites its tables.

    python -m benchmarks.faults [--data DIR] [--rounds N] [--seed N] [TABLE ...]

`campaign` needs no data, and prints each run that misses a limit. `alarms` needs the real files.
"""

import argparse
import logging
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ionocast
from benchmarks.accuracy import settings_for
from benchmarks.tables import DOCS, Rows, markdown, publish
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.encoder import range_check
from generator.engine import replay_many
from generator.geometry import to_geodetic
from generator.guard import Checked, Guard
from generator.quality.station_screen import StationScreen
from generator.ranges.measuring import RangeInput
from ionocast.inputs import gather
from tests.campaign import KINDS, SIZES, SKIES, Run, run
from tests.support import DATA

PAGE = DOCS / "faults.md"
SECOND_FAULT_SHARE = 0.3
SCORED = {
    "nl-2021-001": "ZEGV",
    "europe-2016-005": "ZIMJ",
    "java-2026-141": "CANG",
    "paris-2023-313": "VITY",
    "paris-2023-240/stations": "PANA",
    "paris-2023-309/stations": "VITY",
    "cascadia-2020-001": "BREW",
    "quiet-2010-001": "GRAS",
    "storm-2015-076": "BOR1",
    "storm-2003-303": "GARL",
}


def runs(rounds: int, seed: int) -> list[tuple[int, str, Run]]:
    """In each round, every kind comes once at every size of network."""
    rng, planned = np.random.default_rng(seed), []
    for number, (kind, stations) in enumerate(rounds * [(k, size) for k in KINDS for size in SIZES]):
        kinds = [kind, *[str(rng.choice(list(KINDS)))] * (rng.random() < SECOND_FAULT_SHARE)]
        sky = len(SKIES) * (10 * seed + number // (len(KINDS) * len(SIZES))) + int(rng.integers(len(SKIES)))
        planned.append((sky, stations, kinds, number))
    done = []
    for plan in sorted(planned):  # by sky, so that each is simulated once
        done.append((plan[1], plan[2][0], result := run(*plan)))
        if not (result.ionosphere.holds and result.ranges.holds and result.is_served) or result.wrongly_named:
            print(f"run{plan}", *result[:3], sorted(result.wrongly_named), flush=True)
    return done


def summary(results: list[Run]) -> list[object]:
    def within(part: str) -> tuple[int, str]:
        tallies = [getattr(result, part) for result in results]
        beyond, given = (sum(getattr(tally, name) for tally in tallies) for name in ("beyond", "given"))
        return sum(tally.holds for tally in tallies), f"{100 - 100 * beyond / max(given, 1):.3f} %"

    left = [result for result in results if result.sound_station_left]
    served = f"{sum(result.is_served for result in left)} of {len(left)}"
    named, blamed = (
        sum(bool(getattr(r, name)) for r in results) for name in ("culprit_named", "wrongly_named")
    )
    return [len(results), *within("ionosphere"), *within("ranges"), served, named, blamed]


def campaign(rounds: int, seed: int) -> None:
    header = "Runs", "Ionosphere holds", "Its answers within", "Ranges hold", "Their answers within"
    header += "98 % served", "Culprit named", "Another named"
    by_size, by_kind = defaultdict(list), defaultdict(list)
    for stations, kind, result in runs(rounds, seed):
        by_size[stations].append(result)
        by_kind[kind].append(result)
    rows = [[size, *summary(by_size[size])] for size in SIZES]
    publish(PAGE, "campaign", markdown([["Stations", *header], *rows]))
    rows = [[kind, *np.array(summary(by_kind[kind]), object)[[0, 1, 3, 6, 7]]] for kind in KINDS]
    publish(PAGE, "kinds", markdown([["First fault", *np.array(header)[[0, 1, 3, 6, 7]]], *rows]))


def figures(folder: Path, station: str) -> list[float]:
    """At a station that is held out, or, if it is the only one, at that station."""
    inputs = gather(folder)
    network = inputs.slant_tec([name for name in inputs.stations if name != station] or None, workers=1)
    (stream,) = replay_many([settings_for(station)], inputs.orbits, network)
    with patch.object(StationScreen, "judge", believe_all):  # both streams are scored on the same rays
        gps = ionocast.evaluate(folder, hold_out=station, stream=stream, workers=1).stations[0].headline
    ranged = gps.models.get("ionocast_ranges")
    (own,) = inputs.slant_tec([station], workers=1)
    own = own.rows((own.elevation_deg >= 10) & (own.sat < 64) & (own.time_s >= own.time_s[0] + 3600))
    rays = own.time_s, own.sat, *to_geodetic(own.position_ecef_m), own.azimuth_deg, own.elevation_deg
    ranges_served = ionocast.range_correction(stream, *rays).ok.mean()
    position_m = ranged.position_rms_m if ranged else None
    return [
        gps.models["ionocast"].dstec_rms_tecu,
        position_m or np.nan,
        gps.availability,
        ranges_served or np.nan,
    ]


def believe_all(self, station, position_m, rows, orbits):
    return np.ones(len(rows.sat), bool)


def unguarded(self, estimator, time_s, chunks, orbits):
    no_spikes = {chunk.station: np.zeros(SATELLITE_SLOTS, bool) for chunk in chunks}
    forecast = estimator.step(time_s, chunks, orbits)
    return Checked(forecast, RangeInput(time_s, chunks, no_spikes), np.zeros(0, np.int64))


def alarms(data: Path) -> Rows:
    yield "Set", "Scored at", "dSTEC, TECU", "Position with ranges, m", "Delays served, %", "Ranges served, %"
    for folder, station in SCORED.items():
        checked = figures(data / folder, station)
        with (
            patch.object(StationScreen, "judge", believe_all),
            patch.object(Guard, "step", unguarded),
            patch.object(range_check, "checked", lambda body, *_: body),
        ):
            plain = figures(data / folder, station)
        shown = zip(plain, checked, ("{:.3f}", "{:.3f}", "{:.2%}", "{:.2%}"), strict=True)
        cells = [
            f"{form.format(a)} → {form.format(b)}".replace("%", "") * bool(np.isfinite(a))
            for a, b, form in shown
        ]
        print(folder, *cells, flush=True)
        yield folder.removesuffix("/stations"), station, *cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--rounds", type=int, default=2, metavar="N")
    parser.add_argument("--seed", type=int, default=1, metavar="N")
    parser.add_argument("names", nargs="*", metavar="TABLE", help="campaign, alarms; by default both")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {"campaign", "alarms"}:
        parser.error(f"there is no table {unknown.pop()}")
    logger = logging.getLogger("ionocast")
    logger.addHandler(logging.NullHandler())
    logger.propagate = False
    if "campaign" in (arguments.names or ["campaign"]):
        campaign(arguments.rounds, arguments.seed)
    if "alarms" in (arguments.names or ["alarms"]):
        publish(PAGE, "alarms", markdown(alarms(arguments.data)))


if __name__ == "__main__":
    main()
