"""The evaluation from files to figures: hold a station out and generate, or take a stream as it is."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from functools import reduce

from formats.errors import IonocastError, argument, notes
from formats.files.detect import Kind, read_as
from formats.files.overwriting import writes
from formats.files.unpacking import PathLike, read_head
from formats.tracks import Heights
from generator.settings import Settings
from ionocast.comparison.positions import Positions, TruthLike, name_of, positions, truth_fixes
from ionocast.comparison.spans import parse_span
from ionocast.evaluation.dstec import WARM_UP_S
from ionocast.evaluation.holding_out import hold_outs, run_hold_outs, with_stream
from ionocast.evaluation.results import Evaluation
from ionocast.evaluation.rovers import find_rovers, rover_jobs
from ionocast.evaluation.scoring import Outcome
from ionocast.evaluation.site import SOLVERS, Conditions, is_truth_table, read_maps
from ionocast.evaluation.trials import carried, for_link
from ionocast.inputs import Inputs, gather
from ionocast.links.pacing import Link, named_link
from ionocast.pages.files import check_report_path


class _UsualSolver(str):
    """A default, which a rover replaces. The same value from a caller is kept."""


class _UsualWarmUp(float):
    """Likewise."""


_SOLVER, _WARM_UP_S = _UsualSolver(SOLVERS[0]), _UsualWarmUp(WARM_UP_S)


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
    true_position: TruthLike | None = None,
    smoothing_s: float = 0.0,
    warm_up_s: float = _WARM_UP_S,
    report: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    solver: str = _SOLVER,
    link: Link | str | None = None,
    exclude: str | Iterable[str] = (),
    start: str | datetime | None = None,
    end: str | datetime | None = None,
) -> Evaluation:
    """Measure what the corrections gain, from the encoded bytes and through the fixed-point receiver.

    With ``hold_out``, a station's name or ``"all"``, a stream is generated with ``settings`` from the other
    stations and scored at that one. With ``stream``, that stream is scored at each station of the input, or
    at the one that ``hold_out`` names; these may have one frequency. With neither, the input must have a
    rover: a receiver with one frequency, or the one at ``true_position``. By default, a rover gets
    ``solver="locate"``, and is scored from ten minutes after it starts.

    ``true_position`` is x, y and z, or latitude, longitude and ellipsoidal height, or a track as
    :func:`score` takes it. ``smoothing_s`` smooths the code by the carrier. The first ``warm_up_s`` of the
    stream are not scored, nor is anything outside ``start`` and ``end``. ``report`` is an HTML file to write.
    With ``solver="locate"``, every model's positions come from the filter of :func:`locate`. ``link`` lowers
    the rate and the frames' size to what a radio carries, and the stations in ``exclude`` are left out.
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
    span, truth = parse_span(start, end), _truth(true_position)
    link = named_link(link).within_dwell() if isinstance(link, str) else link
    found = _less(gather(inputs), exclude, hold_out)
    rovers = find_rovers(found, hold_out, truth) if stream is None else {}
    names = list(rovers) or _stations(found, hold_out, stream)
    if truth is not None and len(names) > 1:
        raise IonocastError(
            f"{argument('true_position')} is for one station; "
            f"name it with {argument('hold_out', names[0])}, or give its files alone"
        )
    if rovers and solver is _SOLVER and not smoothing_s:
        solver = "locate"
    conditions = Conditions(
        orbits=found.orbits,
        warm_up_s=float(warm_up_s),
        maps=read_maps(found),
        truth_tables=tuple(filter(is_truth_table, found.files[Kind.TABLE])),
        smoothing_s=smoothing_s,
        true_position_ecef_m=truth.ecef_m[0] if truth and truth.is_mark else None,
        solver=str(solver),
        true_track=truth if truth and not truth.is_mark else None,
        span=span,
        link=link,
    )
    outcomes: dict[str, Outcome | str] = {}
    if stream is None:
        if settings.anchor is not None:
            settings = replace(settings, anchor=found.station(settings.anchor))
        settings = for_link(settings, link) if link else settings
        stations = [name for name in found.stations if name not in rovers]
        if not stations:
            raise IonocastError(
                f"the input has only {' and '.join(rovers)} and no reference station; add the files of a "
                f"dual-frequency station, or give a {argument('stream')}"
            )
        network = found.slant_tec(stations, workers=workers, scheduler=scheduler)
        if rovers:
            jobs = rover_jobs(found, conditions, network, rovers, settings, settles=warm_up_s is _WARM_UP_S)
        else:
            jobs = hold_outs(found, conditions, network, names, settings)
        shown = jobs[0] if rovers else min(jobs, key=lambda job: job.distances_km.mean())
        jobs = [replace(job, with_trials=job is shown and report is not None) for job in jobs]
        held_out = run_hold_outs(jobs, workers=workers, scheduler=scheduler)
        outcomes = {job.station: outcome for job, outcome in zip(jobs, held_out, strict=True)}
    else:
        content = stream if isinstance(stream, bytes) else read_as(stream, Kind.STREAM)
        content = carried(content, link, must_fit=True)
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
        solver=conditions.solver,
        link=link.name if link else None,
    )
    if report is not None:
        from ionocast.evaluation.report import write_report

        write_report(report, evaluation, good, settings.key)
    return evaluation


def _truth(given: TruthLike | None) -> Positions | None:
    if given is None:
        return None
    name, fixes = name_of(given, "the true track"), truth_fixes("true_position", given)
    if fixes.period_s is not None or fixes.heights != Heights.ELLIPSOID or not fixes.count:
        raise IonocastError(
            f"{name} needs fixes with dates and ellipsoidal heights to serve as {argument('true_position')}; "
            "give a table with time,x_m,y_m,z_m"
        )
    return positions(name, fixes)


def _less(inputs: Inputs, exclude: str | Iterable[str], hold_out: str | None) -> Inputs:
    typed = ",".join([exclude] if isinstance(exclude, str) else exclude).split(",")
    names = {inputs.station(name.strip()) for name in typed if name.strip()}
    if names and hold_out and hold_out.lower() != "all" and inputs.station(hold_out) in names:
        raise IonocastError(
            f"{hold_out} is held out, so no generator sees it; take it off {argument('exclude')}"
        )
    if names and names == set(inputs.stations):
        raise IonocastError(f"{argument('exclude')} leaves no station; name fewer")
    return reduce(Inputs.without, names, inputs)


def _stations(inputs: Inputs, hold_out: str | None, stream: object) -> list[str]:
    if not inputs.stations:
        inputs.slant_tec()  # its error says what the input holds instead
    if hold_out is None and stream is None:
        raise IonocastError(
            "say where to measure: "
            f"{argument('hold_out', inputs.stations[0])} or {argument('hold_out', 'all')}, "
            f"or {argument('stream')} for a stream that exists, or add a rover's log"
        )
    return inputs.stations if hold_out is None or hold_out.lower() == "all" else [inputs.station(hold_out)]
