"""The report's map against the error that is measured at each held-out station; a table of ``positions``."""

from collections.abc import Sequence

import numpy as np

from benchmarks.tables import Rows
from generator.geometry import unit_vector
from ionocast.evaluation.expected import Expectation
from ionocast.evaluation.scoring import Outcome
from ionocast.evaluation.sentences import position_m
from ionocast.evaluation.site import SOLVERS


def table(*by_solver: Sequence[Outcome]) -> Rows:
    yield "Solver", "Within a factor of two", "Expected over measured: least, median, most", "Misses"
    for solver, outcomes in zip(SOLVERS, by_solver, strict=True):
        ratios = {}
        for outcome in outcomes:
            expectation = Expectation(outcome, None, with_phase=solver == "locate")
            expected_m = float(expectation.error_m(unit_vector(*outcome.lat_lon_deg)))
            ratios[outcome.score.station] = expected_m / position_m([outcome.score], expectation.model)
        print(solver, {name: round(ratio, 2) for name, ratio in ratios.items()})
        misses = [name for name, ratio in ratios.items() if not 0.5 <= ratio <= 2]
        spread = ", ".join(f"{ratio:.2f}" for ratio in np.percentile(list(ratios.values()), (0, 50, 100)))
        yield f"`{solver}`", f"{len(ratios) - len(misses)} of {len(ratios)}", spread, ", ".join(misses) or "-"
