"""One station's outcome: with a stream generated from the others, or with one that is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError, argument, notes
from formats.gnss.time import iso_time
from formats.message import scan
from generator.engine import STEP_S, Generator, Start
from generator.settings import Settings
from generator.slant import SlantTec, slant_tec
from ionocast.evaluation.scores import StationScore
from ionocast.evaluation.scoring import Outcome, scored
from ionocast.evaluation.site import Conditions, Site, prepared
from ionocast.evaluation.trials import carried, trials
from ionocast.executor import Executor, encoding_aside
from ionocast.inputs import Inputs
from ionocast.progress import progress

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
    own: SlantTec | None
    """None for a rover."""
    others: Sequence[SlantTec]
    settings: Settings
    other_rates_bit_s: Sequence[float] = ()
    rover: str = ""
    with_trials: bool = False

    @property
    def station(self) -> str:
        return self.own.station if self.own else self.rover

    @property
    def start_s(self) -> float:
        return float(min(series.time_s[0] for series in self.others))

    @property
    def span_s(self) -> float:
        return float(max(series.time_s[-1] for series in self.others)) - self.start_s

    @property
    def distances_km(self) -> Floats:
        assert self.own is not None
        return self.distances_from_km(self.own.position_ecef_m)

    def distances_from_km(self, place_ecef_m: Floats) -> Floats:
        apart_m = [series.position_ecef_m - place_ecef_m for series in self.others]
        return np.asarray(np.linalg.norm(apart_m, axis=1) / 1000)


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
            f"stream from the other stations and give it with {argument('stream')}"
        )
    if len(network) < 2:
        raise IonocastError(
            f"{network[0].station} is the only usable station, so none is left to generate from; add a "
            "second station within a few hundred kilometres, "
            f"or score an existing stream with {argument('stream')}"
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
) -> list[Outcome | str]:
    """Each station's outcome, or why it has none."""
    if len(jobs) == 1:
        with (
            encoding_aside(workers, jobs[0].span_s) as executor,
            progress(f"Generating without {jobs[0].station}", jobs[0].span_s) as advance,
        ):
            return [_held_out(jobs[0], executor.start, partial(advance, STEP_S))]
    outcomes = []
    with (
        Executor(workers, scheduler, useful=len(jobs)) as executor,
        progress("Holding out", len(jobs)) as advance,
    ):
        for outcome in executor.map(_held_out, jobs):
            outcomes.append(outcome)
            advance(1)
    return outcomes


def _held_out(
    job: HoldOut, start: Start = partial, stepped: Callable[[], None] = lambda: None
) -> Outcome | str:
    name, start_s, span_s = job.station, job.start_s, job.span_s
    site = prepared(job.inputs.observations(name, kinds="CLS"), job.own, job.conditions, start_s, job.inputs)
    if problem := _nothing_to_score(site, start_s):
        return problem
    distances_km = job.distances_km if job.own else job.distances_from_km(site.place_ecef_m)
    nearest_km = float(distances_km.min())
    if job.own and nearest_km < _SAME_SITE_KM:
        notes.warning(
            f"the generator has a station {1000 * nearest_km:.0f} m from {name}, which flatters the figures"
        )
    rates = [job.settings.rate_bit_s, *job.other_rates_bit_s]
    settings = [replace(job.settings, rate_bit_s=rate) for rate in rates]
    generator = Generator(settings[0], job.conditions.orbits, also=settings[1:])
    streams = [
        carried(stream, job.conditions.link) for stream in generator.replay(job.others, start, stepped)
    ]
    if not streams[0]:
        return (
            f"the stations other than {name} give no frame in {span_s:.0f} s at {rates[0]:g} bit/s; "
            f"give a longer span or a higher {argument('rate_bit_s')}"
        )
    outcomes = [
        scored(
            site, stream, job.settings.key, rate_bit_s=8 * len(stream) / max(span_s, 1), nearest_km=nearest_km
        )
        for stream in streams
    ]
    if problem := _nothing_served(outcomes[0].score):
        wider = (
            f"; the nearest station is {nearest_km:,.0f} km away, "
            f"so raise {argument('reach_km')} or hold out another"
        )
        return problem + (wider if "outside_area" in outcomes[0].score.all_systems.refusals else "")
    return replace(
        outcomes[0],
        network_ecef_m={series.station: series.position_ecef_m for series in job.others},
        by_rate=[outcomes[index].score for index in np.argsort(rates)],
        verdicts=(*generator.ledger.history(), *chain.from_iterable(job.inputs.refusals.values())),
        trials=trials(site, outcomes[0], job.settings, [job.others[i] for i in np.argsort(distances_km)])
        if job.with_trials
        else [],
    )


def with_stream(
    inputs: Inputs, conditions: Conditions, name: str, stream: bytes, key: bytes | None
) -> Outcome | str:
    frames = scan(stream)
    if not frames:
        raise IonocastError("the stream holds no frame; make one with `ionocast generate`")
    start_s, end_s = min(frame.time_s for frame in frames), max(frame.time_s for frame in frames)
    sent_bytes = sum(frame.size for frame in frames if frame.time_s < end_s)
    observations = inputs.observations(name, kinds="CLS")
    series = None
    if observations.position_ecef_m is not None and conditions.true_track is None:
        series = slant_tec(observations, conditions.orbits, interval_s=30, biases=inputs.biases)
    site = prepared(observations, series if series and len(series.sat) else None, conditions, start_s, inputs)
    if problem := _nothing_to_score(site, start_s):
        return problem
    outcome = scored(site, stream, key, rate_bit_s=8 * sent_bytes / max(end_s - start_s, 1), nearest_km=None)
    if problem := _nothing_served(outcome.score):
        unserved = outcome.score.all_systems.availability == 0
        return problem + f"; the stream runs from {iso_time(start_s)} to {iso_time(end_s)}" * unserved
    return outcome


def _nothing_to_score(site: Site, start_s: float) -> str | None:
    if site.phase or len(site.code.rays.sat):
        return None
    if site.end_s < start_s + site.conditions.warm_up_s:
        return (
            f"{site.station} ends at {iso_time(site.end_s)}, but the corrections start at "
            f"{iso_time(start_s)} and their first {site.conditions.warm_up_s:g} s are not scored; "
            f"give later data or lower {argument('warm_up_s')}"
        )
    first_s = float(site.user.ranges.time_s.min(initial=site.end_s))
    own = f"{site.station} runs from {iso_time(first_s)} to {iso_time(site.end_s)}"
    span, track = site.conditions.span, site.conditions.true_track
    if span.end_s < max(first_s, start_s + site.conditions.warm_up_s) or span.start_s > site.end_s:
        return (
            f"{own}, and none of that is within the span and after the warm-up; "
            f"check {argument('start')}, {argument('end')} and {argument('warm_up_s')}"
        )
    if track and not np.isfinite(track.at(np.unique(site.user.ranges.time_s))).any():
        return (
            f"{own}, but {track.name} from {iso_time(track.time_s[0])} to {iso_time(track.time_s[-1])}; "
            "give this receiver's true track"
        )
    return (
        f"{site.station} has no epoch with four first-frequency ranges of healthy satellites; "
        f"check that a RINEX navigation file covers {iso_time(site.end_s)[:10]}"
    )


def _nothing_served(score: StationScore) -> str | None:
    if score.all_systems.models:
        return None
    if score.all_systems.availability > 0:
        return f"{score.station} has no figures: {score.all_systems.missing['position']}"
    reason = next(iter(score.all_systems.refusals))
    return f"the receiver refuses every ray at {score.station}: {_ADVICE.get(reason, reason)}"
