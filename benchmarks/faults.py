"""The campaign of simulated faults, which prints each run that misses a limit; and the checks' cost."""

import argparse
import logging
from collections import defaultdict
from unittest.mock import patch

import numpy as np

import ionocast
from benchmarks.streams import files_of, settings_for, stream_of
from benchmarks.tables import Rows, publish
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.encoder import range_check
from generator.engine import replay_many
from generator.guard import Checked, Guard
from generator.quality.station_screen import StationScreen
from generator.ranges.measuring import RangeInput
from ionocast.inputs import gather
from tests.campaign import KINDS, SIZES, SKIES, Run, run

SECOND_FAULT_SHARE = 0.3
SCORED = {
    "nl-2021-001": "ZEGV",
    "europe-2016-005": "ZIMJ",
    "java-2026-141": "CANG",
    "paris-2023-313": "VITY",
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
        holds = result.ionosphere.holds and result.ranges.holds and not result.rover.wrong
        if not (holds and result.is_served) or result.wrongly_named:
            print(f"run{plan}", *result[:3], result.rover, sorted(result.wrongly_named), flush=True)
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


def campaign(rounds: int, seed: int) -> Rows:
    yield (
        *(
            "Stations",
            "Runs",
            "Ionosphere holds",
            "Its answers within",
            "Ranges hold",
            "Their answers within",
        ),
        *("98 % served", "Culprit named", "Another named", "Rover fixed", "Of those wrong", "Runs with one"),
    )
    by_size = defaultdict(list)
    for stations, _, result in runs(rounds, seed):
        by_size[stations].append(result)
    for size in SIZES:
        epochs, fixed, wrong = np.transpose([result.rover for result in by_size[size]])
        shares = f"{100 * fixed.sum() / epochs.sum():.0f} %", f"{100 * wrong.sum() / fixed.sum():.2f} %"
        yield size, *summary(by_size[size]), *shares, np.count_nonzero(wrong)


def figures(name: str, station: str, stream: bytes) -> list[float]:
    with patch.object(StationScreen, "judge", believe_all):  # both streams are scored on the same rays
        gps = (
            ionocast.evaluate(files_of(name), hold_out=station, stream=stream, workers=1).stations[0].headline
        )
    return [
        gps.models["ionocast"].dstec_rms_tecu,
        gps.models["ionocast_ranges"].position_rms_m,
        100 * gps.availability,
    ]


def believe_all(self, station, position_m, rows, orbits):
    return np.ones(len(rows.sat), bool)


def unguarded(self, estimator, time_s, chunks, orbits):
    no_spikes = {chunk.station: np.zeros(SATELLITE_SLOTS, bool) for chunk in chunks}
    forecast = estimator.step(time_s, chunks, orbits)
    return Checked(forecast, RangeInput(time_s, chunks, no_spikes), np.zeros(0, np.int64))


def alarms() -> Rows:
    """At a station that is held out, or, if it is the only one, at that station."""
    yield "Set", "Scored at", "dSTEC, TECU", "Position with ranges, m", "Delays served, %"
    for name, station in SCORED.items():
        inputs = gather(files_of(name))
        others = [each for each in inputs.stations if each != station]
        with (
            patch.object(StationScreen, "judge", believe_all),
            patch.object(Guard, "step", unguarded),
            patch.object(range_check, "checked", lambda body, *_: body),
        ):
            network = inputs.slant_tec(others or None, workers=1)
            (plain,) = replay_many([settings_for(station)], inputs.orbits, network)
        both = (figures(name, station, stream) for stream in (plain, stream_of(name, station * bool(others))))
        yield name, station, *(f"{a:.3f} → {b:.3f}" for a, b in zip(*both, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2, metavar="N")
    parser.add_argument("--seed", type=int, default=1, metavar="N")
    parser.add_argument("--only", choices=("campaign", "alarms"))
    arguments = parser.parse_args()
    logger = logging.getLogger("ionocast")
    logger.addHandler(logging.NullHandler())
    logger.propagate = False
    tables = {"campaign": campaign(arguments.rounds, arguments.seed), "alarms": alarms()}
    publish(**{name: rows for name, rows in tables.items() if arguments.only in (None, name)})


if __name__ == "__main__":
    main()
