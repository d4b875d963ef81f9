"""The report's map against the error that is measured at each real station, held out.

Run ``python -m benchmarks.expected_errors ../shared/data``. It writes the table of docs/measuring.md.
"""

import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.positions import station_jobs
from benchmarks.tables import DOCS, publish_tables
from formats.errors import notes
from formats.gnss.time import HOUR_S
from generator.engine import replay_many
from generator.geometry import unit_vector
from ionocast.comparison.spans import Span
from ionocast.evaluation.expected import Expectation
from ionocast.evaluation.scoring import Outcome, scored
from ionocast.evaluation.sentences import position_m
from ionocast.evaluation.site import SOLVERS, prepared

HOURS = 3
"""From the middle of each station's data. The first is the warm-up."""


def outcomes(data: Path) -> Iterator[tuple[str, Outcome]]:
    """With each solver, for each station."""
    seen = set()
    for _, job in station_jobs(data, workers=1):
        if job.station in seen:
            continue
        seen.add(job.station)
        start_s = np.median(np.concatenate([series.time_s for series in job.others])) // HOUR_S * HOUR_S
        span = Span(start_s - HOUR_S, start_s + (HOURS - 1) * HOUR_S)
        own, *others = (series.rows(span.holds(series.time_s)) for series in (job.own, *job.others))
        others = [series for series in others if len(series.sat)]
        (stream,) = replay_many([job.settings], job.conditions.orbits, others)
        observations = job.inputs.observations(job.station, kinds="CLS")
        observations = observations.rows(span.holds(observations.time_s) & (observations.sat < 64))
        for solver in SOLVERS:
            site = prepared(
                observations, own.rows(own.sat < 64), replace(job.conditions, solver=solver), span.start_s
            )
            outcome = scored(site, stream, None, rate_bit_s=0, nearest_km=None)
            yield solver, replace(outcome, network_ecef_m={s.station: s.position_ecef_m for s in others})


def table(results: list[tuple[str, Outcome]]) -> list[list[str]]:
    rows = [
        [
            "Solver",
            "Stations",
            "Within a factor of two",
            "Expected over measured: least, median, most",
            "Misses",
        ]
    ]
    for solver in SOLVERS:
        ratios = {}
        for outcome in (outcome for own, outcome in results if own == solver):
            expectation = Expectation(outcome, None, with_phase=solver == "locate")
            expected_m = float(expectation.error_m(unit_vector(*outcome.lat_lon_deg)))
            measured_m = position_m([outcome.score], expectation.model)
            print(f"{outcome.score.station} {expectation.model}: {expected_m:.2f}, {measured_m:.2f} m")
            ratios[outcome.score.station] = expected_m / measured_m
        misses = [name for name, ratio in ratios.items() if not 0.5 <= ratio <= 2]
        spread = ", ".join(f"{ratio:.2f}" for ratio in np.percentile(list(ratios.values()), (0, 50, 100)))
        within = f"{100 * (1 - len(misses) / len(ratios)):.0f} %"
        rows.append([f"`{solver}`", str(len(ratios)), within, spread, ", ".join(misses) or "-"])
    return rows


if __name__ == "__main__":
    notes.setLevel(logging.ERROR)
    publish_tables(DOCS / "measuring.md", expected=table(list(outcomes(Path(sys.argv[1])))))
