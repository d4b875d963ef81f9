"""The evaluation from files to figures: hold a station out and generate, or take a stream as it is."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats
from formats.detect import Kind, detect_file, read_as
from formats.errors import IonocastError, notes
from formats.files import PathLike, read_head
from formats.gnss import iso_time
from formats.ionex import Ionex, merge_ionex, read_ionex
from formats.message import scan
from generator.engine import replay_many
from generator.geometry import to_ecef_m, to_geodetic
from generator.settings import Settings
from generator.slant import SlantTec, slant_tec
from ionocast.evaluation.dstec import WARM_UP_S
from ionocast.evaluation.results import Evaluation, StationScore
from ionocast.evaluation.scoring import Outcome, scored
from ionocast.evaluation.site import Conditions, Site, is_truth_table, prepared
from ionocast.executor import Executor
from ionocast.inputs import Inputs, gather
from ionocast.progress import progress

REPORT_RATES_BIT_S = (2.0, 5.0, 12.0, 30.0, 80.0)

_SAME_SITE_KM = 1.0
_ADVICE = {
    "outside_area": "it lies outside the area that the stream serves",
    "no_message": "its rays come before the first frame, or the frames need another key",
    "expired": "the stream has expired by the time of its rays",
}


@dataclass(frozen=True, kw_only=True)
class HoldOut:
    """One worker's job. The generator is given ``others`` and nothing else of the observations."""

    inputs: Inputs
    conditions: Conditions
    own: SlantTec
    others: Sequence[SlantTec]
    settings: Settings
    other_rates_bit_s: Sequence[float] = ()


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
) -> Evaluation:
    """Measure what the corrections gain, from the encoded bytes and through the fixed-point receiver.

    With ``hold_out``, a station's name or ``"all"``, a stream is generated with ``settings`` from the other
    stations and scored at that one. With ``stream``, that stream is scored at each station of the input, or
    at the one that ``hold_out`` names; these may have one frequency, but must stand still.

    ``true_position`` is x, y and z, or latitude, longitude and ellipsoidal height. ``smoothing_s`` smooths
    the code by the carrier. The first ``warm_up_s`` of the stream are not scored. ``report`` is an HTML file
    to write.
    """
    for flag, value_s in (("--smoothing-s", smoothing_s), ("--warm-up-s", warm_up_s)):
        if not 0 <= value_s < math.inf:
            raise IonocastError(f"{flag} {value_s:g} is out of range; give 0 or more seconds")
    if report is not None:
        _check_report_path(Path(report))
    settings = settings or Settings()
    if stream is not None and settings != Settings(key=settings.key):
        raise IonocastError(
            "--stream is scored as it is, so the generator's options have no effect; leave them out"
        )
    true_m = None if true_position is None else _ecef_m(true_position)
    found = gather(inputs)
    names = _stations(found, hold_out, stream)
    if true_m is not None and len(names) > 1:
        raise IonocastError(
            "--true-position is for one station; name it with --hold-out, or give its files alone"
        )
    conditions = Conditions(
        orbits=found.orbits,
        warm_up_s=warm_up_s,
        maps=_maps(found),
        truth_tables=tuple(filter(is_truth_table, found.files[Kind.TABLE])),
        smoothing_s=smoothing_s,
        true_position_ecef_m=true_m,
    )
    if stream is None:
        network = found.slant_tec(workers=workers, scheduler=scheduler)
        jobs = hold_outs(found, conditions, network, names, settings)
        if report is not None:
            rates = [rate for rate in REPORT_RATES_BIT_S if not 0.7 < rate / settings.rate_bit_s < 1.4]
            shown = min(jobs, key=lambda job: _distances_km(job).mean())
            jobs = [replace(job, other_rates_bit_s=rates) if job is shown else job for job in jobs]
        outcomes = run_hold_outs(jobs, workers=workers, scheduler=scheduler)
    else:
        content = stream if isinstance(stream, bytes) else read_as(stream, Kind.STREAM)
        outcomes = {name: _with_stream(found, conditions, name, content, settings.key) for name in names}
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
    )
    if report is not None:
        from ionocast.evaluation.report import write_report

        write_report(report, evaluation, good, settings.key)
    return evaluation


def hold_outs(
    inputs: Inputs,
    conditions: Conditions,
    network: Sequence[SlantTec],
    names: Sequence[str],
    settings: Settings,
) -> list[HoldOut]:
    if len(names) == 1 and names[0] not in [series.station for series in network]:
        raise IonocastError(
            f"{names[0]} has no usable dual-frequency observations; to score its positions alone, generate a "
            "stream from the other stations and give it with --stream"
        )
    if len(network) < 2:
        raise IonocastError(
            f"{network[0].station} is the only usable station, so none is left to generate from; add a "
            "second station within a few hundred kilometres, or score an existing stream with --stream"
        )
    return [
        HoldOut(
            inputs=inputs,
            conditions=conditions,
            own=own,
            others=[series for series in network if series is not own],
            settings=settings,
        )
        for own in network
        if own.station in names
    ]


def run_hold_outs(
    jobs: Sequence[HoldOut], *, workers: int | None = None, scheduler: str | None = None
) -> dict[str, Outcome | str]:
    """Each station's outcome, or why it has none."""
    outcomes = {}
    with (
        Executor(workers if len(jobs) > 1 else None, scheduler, useful=len(jobs)) as executor,
        progress("Holding out", len(jobs)) as advance,
    ):
        for job, outcome in zip(jobs, executor.map(_held_out, jobs), strict=True):
            outcomes[job.own.station] = outcome
            advance(1)
    return outcomes


def _held_out(job: HoldOut) -> Outcome | str:
    name, nearest_km = job.own.station, float(_distances_km(job).min())
    if nearest_km < _SAME_SITE_KM:
        notes.warning(
            f"the generator has a station {1000 * nearest_km:.0f} m from {name}, which flatters the figures"
        )
    start_s = min(series.time_s[0] for series in job.others)
    span_s = max(series.time_s[-1] for series in job.others) - start_s
    site = prepared(job.inputs.observations(name, kinds="CL"), job.own, job.conditions, start_s)
    if problem := _nothing_to_score(site, start_s):
        return problem
    rates = [job.settings.rate_bit_s, *job.other_rates_bit_s]
    settings = [replace(job.settings, rate_bit_s=rate) for rate in rates]
    streams = replay_many(settings, job.conditions.orbits, job.others)
    if not streams[0]:
        return (
            f"the stations other than {name} give no frame in {span_s:.0f} s at {rates[0]:g} bit/s; "
            "give a longer span or a higher --rate"
        )
    outcomes = [
        scored(
            site, stream, job.settings.key, rate_bit_s=8 * len(stream) / max(span_s, 1), nearest_km=nearest_km
        )
        for stream in streams
    ]
    if problem := _nothing_served(outcomes[0].score):
        wider = f"; the nearest station is {nearest_km:,.0f} km away, so raise --reach-km or hold out another"
        return problem + (wider if "outside_area" in outcomes[0].score.all_systems.refusals else "")
    return replace(
        outcomes[0],
        network_ecef_m={series.station: series.position_ecef_m for series in job.others},
        by_rate=sorted((outcome.score for outcome in outcomes), key=lambda score: score.rate_bit_s),
    )


def _with_stream(
    inputs: Inputs, conditions: Conditions, name: str, stream: bytes, key: bytes | None
) -> Outcome | str:
    frames = scan(stream)
    if not frames:
        raise IonocastError("the stream holds no frame; make one with `ionocast generate`")
    start_s, end_s = min(frame.time_s for frame in frames), max(frame.time_s for frame in frames)
    sent_bytes = sum(frame.size for frame in frames if frame.time_s < end_s)
    observations = inputs.observations(name, kinds="CL")
    series = None
    if observations.position_ecef_m is not None:
        series = slant_tec(observations, conditions.orbits, interval_s=30, biases=inputs.biases)
    site = prepared(observations, series if series and len(series.sat) else None, conditions, start_s)
    if problem := _nothing_to_score(site, start_s):
        return problem
    outcome = scored(site, stream, key, rate_bit_s=8 * sent_bytes / max(end_s - start_s, 1), nearest_km=None)
    if problem := _nothing_served(outcome.score):
        return f"{problem}; the stream runs from {iso_time(start_s)} to {iso_time(end_s)}"
    return outcome


def _nothing_to_score(site: Site, start_s: float) -> str | None:
    if site.phase or len(site.code.rays.sat):
        return None
    if site.end_s < start_s + site.conditions.warm_up_s:
        return (
            f"{site.station} ends at {iso_time(site.end_s)}, but the corrections start at "
            f"{iso_time(start_s)} and their first {site.conditions.warm_up_s:g} s are not scored; "
            "give later data or lower --warm-up-s"
        )
    return (
        f"{site.station} has no epoch with four first-frequency ranges of healthy satellites; "
        f"check that a RINEX navigation file covers {iso_time(site.end_s)[:10]}"
    )


def _nothing_served(score: StationScore) -> str | None:
    if score.all_systems.availability > 0:
        return None
    reason = next(iter(score.all_systems.refusals))
    return f"the receiver refuses every ray at {score.station}: {_ADVICE.get(reason, reason)}"


def _check_report_path(path: Path) -> None:
    """A forgotten name would make the first input the report."""
    if path.is_dir():
        raise IonocastError(f"--report {path} is a folder; give the name of an HTML file")
    suspect = path.is_file() and path.suffix.lower() not in (".html", ".htm")
    if suspect and (kind := detect_file(path)) not in (Kind.HTML, Kind.EMPTY):
        raise IonocastError(f"--report would overwrite {path}, which is {kind.phrase}; give another name")


def _distances_km(job: HoldOut) -> Floats:
    apart_m = [series.position_ecef_m - job.own.position_ecef_m for series in job.others]
    return np.asarray(np.linalg.norm(apart_m, axis=1) / 1000)


def _stations(inputs: Inputs, hold_out: str | None, stream: object) -> list[str]:
    if not inputs.stations:
        inputs.slant_tec()  # its error says what the input holds instead
    if hold_out is None and stream is None:
        raise IonocastError(
            f"say where to measure: --hold-out {inputs.stations[0]} or --hold-out all, "
            "or --stream for a stream that exists"
        )
    return inputs.stations if hold_out is None or hold_out.lower() == "all" else [inputs.station(hold_out)]


def _maps(inputs: Inputs) -> Ionex | None:
    """A rival's bad file does not stop the job."""
    maps = []
    for path in inputs.files[Kind.IONEX]:
        try:
            maps.append(merge_ionex([*maps[-1:], read_ionex(path)]))
        except IonocastError as error:
            notes.warning(f"{path} is left out: {error}")
    return maps[-1] if maps else None


def _ecef_m(position: ArrayLike) -> Floats:
    try:
        values = np.array(position, float).reshape(3)
    except (TypeError, ValueError):
        values = np.full(3, np.nan)
    if np.isfinite(values).all():
        ecef_m = (
            to_ecef_m(*values)
            if abs(values[0]) <= 90 and abs(values[1]) <= 360 and abs(values[2]) < 1e5
            else values
        )
        if np.abs(ecef_m).max() < 1e7 and abs(to_geodetic(ecef_m).height_m) < 1e5:
            return ecef_m
    raise IonocastError(
        "--true-position is no place on the Earth; give X,Y,Z or LAT,LON,HEIGHT, in degrees and metres"
    )
