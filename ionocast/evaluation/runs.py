"""The evaluation from files to figures: hold a station out and generate, or take a stream as it is."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from numpy.typing import ArrayLike

from formats.errors import IonocastError, argument, notes
from formats.files.detect import Kind, read_as
from formats.files.overwriting import writes
from formats.files.unpacking import PathLike, read_head
from generator.settings import Settings
from ionocast.evaluation.dstec import WARM_UP_S
from ionocast.evaluation.holding_out import hold_outs, run_hold_outs, with_stream
from ionocast.evaluation.results import Evaluation
from ionocast.evaluation.scoring import Outcome
from ionocast.evaluation.site import SOLVERS, Conditions, is_truth_table, read_maps
from ionocast.inputs import Inputs, gather
from ionocast.pages.files import check_report_path
from ionocast.places import parse_place_ecef_m

REPORT_RATES_BIT_S = (1.0, 3.0, 10.0, 30.0)


@contextmanager
def _each_note_once() -> Iterator[None]:
    """A station is read twice, and serves several generators, which would each say the same of it."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    notes.addFilter(is_new)
    try:
        yield
    finally:
        notes.removeFilter(is_new)


@writes("report")
@_each_note_once()
def evaluate(
    inputs: PathLike | Iterable[PathLike],
    *,
    hold_out: str | None = None,
    stream: PathLike | bytes | None = None,
    settings: Settings | None = None,
    true_position: ArrayLike | None = None,
    smoothing_s: float = 0.0,
    warm_up_s: float = WARM_UP_S,
    report: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    solver: str = "single-point",
) -> Evaluation:
    """Measure what the corrections gain, from the encoded bytes and through the fixed-point receiver.

    With ``hold_out``, a station's name or ``"all"``, a stream is generated with ``settings`` from the other
    stations and scored at that one. With ``stream``, that stream is scored at each station of the input, or
    at the one that ``hold_out`` names; these may have one frequency, but must stand still.

    ``true_position`` is x, y and z, or latitude, longitude and ellipsoidal height. ``smoothing_s`` smooths
    the code by the carrier. The first ``warm_up_s`` of the stream are not scored. ``report`` is an HTML file
    to write. With ``solver="locate"``, every model's positions come from the filter of :func:`locate`.
    """
    for name, value_s in (("smoothing_s", smoothing_s), ("warm_up_s", warm_up_s)):
        if not 0 <= value_s < math.inf:
            raise IonocastError(f"{argument(name, value_s)} is out of range; give 0 or more seconds")
    if solver not in SOLVERS:
        raise IonocastError(f"there is no solver {solver!r}; choose from {', '.join(SOLVERS)}")
    if solver == "locate" and smoothing_s:
        raise IonocastError(
            f"{argument('solver', solver)} uses the carrier itself; leave out {argument('smoothing_s')}"
        )
    if report is not None:
        check_report_path(report)
    settings = settings or Settings()
    if stream is not None and settings != Settings(key=settings.key):
        raise IonocastError(
            f"{argument('stream')} is scored as it is, so the generator's options have no effect; "
            "leave them out"
        )
    true_m = None
    if true_position is not None:
        true_m = parse_place_ecef_m("true_position", true_position, needs_height=True)
    found = gather(inputs)
    names = _stations(found, hold_out, stream)
    if true_m is not None and len(names) > 1:
        raise IonocastError(
            f"{argument('true_position')} is for one station; "
            f"name it with {argument('hold_out')}, or give its files alone"
        )
    conditions = Conditions(
        orbits=found.orbits,
        warm_up_s=warm_up_s,
        maps=read_maps(found),
        truth_tables=tuple(filter(is_truth_table, found.files[Kind.TABLE])),
        smoothing_s=smoothing_s,
        true_position_ecef_m=true_m,
        solver=solver,
    )
    if stream is None:
        network = found.slant_tec(workers=workers, scheduler=scheduler)
        jobs = hold_outs(found, conditions, network, names, settings)
        if report is not None:
            rates = [rate for rate in REPORT_RATES_BIT_S if not 0.7 < rate / settings.rate_bit_s < 1.4]
            shown = min(jobs, key=lambda job: job.distances_km.mean())
            jobs = [replace(job, other_rates_bit_s=rates) if job is shown else job for job in jobs]
        held_out = run_hold_outs(jobs, workers=workers, scheduler=scheduler)
        outcomes = {job.own.station: outcome for job, outcome in zip(jobs, held_out, strict=True)}
    else:
        content = stream if isinstance(stream, bytes) else read_as(stream, Kind.STREAM)
        outcomes = {name: with_stream(found, conditions, name, content, settings.key) for name in names}
    for name in names:
        outcomes.setdefault(name, f"{name} has no usable dual-frequency observations")

    good = [outcome for outcome in outcomes.values() if isinstance(outcome, Outcome)]
    skipped = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, str)}
    if not good:
        raise IonocastError("\n".join(skipped.values()))
    evaluation = Evaluation(
        stations=tuple(outcome.score for outcome in good),
        skipped=skipped,
        held_out=stream is None,
        simulated=any(b"SIMULATED" in read_head(path) for path in found.files[Kind.OBSERVATIONS]),
        smoothing_s=smoothing_s,
        streams={outcome.score.station: outcome.stream for outcome in good},
        solver=solver,
    )
    if report is not None:
        from ionocast.evaluation.report import write_report

        write_report(report, evaluation, good, settings.key)
    return evaluation


def _stations(inputs: Inputs, hold_out: str | None, stream: object) -> list[str]:
    if not inputs.stations:
        inputs.slant_tec()  # its error says what the input holds instead
    if hold_out is None and stream is None:
        raise IonocastError(
            "say where to measure: "
            f"{argument('hold_out', inputs.stations[0])} or {argument('hold_out', 'all')}, "
            f"or {argument('stream')} for a stream that exists"
        )
    return inputs.stations if hold_out is None or hold_out.lower() == "all" else [inputs.station(hold_out)]
