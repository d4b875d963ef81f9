"""The ionosphere alone: at held-out stations, against the bit rate, and on simulated days."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

import ionocast
from benchmarks.streams import NETWORKS, REACH_KM, inputs_of, network_of, settings_for, stream_of, streams_of
from benchmarks.tables import publish
from formats.arrays import rms
from generator.engine import replay_many
from generator.geometry import Geodetic, LookAngles, to_geodetic
from generator.methods.maps import map_slant_tecu
from generator.pseudoranges import looked_up
from generator.settings import Settings
from generator.slant import SlantTec, slant_tec
from ionocast.evaluation.dstec import WARM_UP_S
from ionocast.evaluation.holding_out import HoldOut, hold_outs
from ionocast.evaluation.results import Evaluation
from ionocast.evaluation.scores import Figures, StationScore
from ionocast.evaluation.scoring import Outcome, scored
from ionocast.evaluation.site import Conditions, prepared, read_maps
from ionocast.evaluation.tables import number, percent
from ionocast.simulation.network import Simulation
from ionocast.simulation.scenarios import SCENARIOS

SETS = [*NETWORKS, "quiet-2010-001", "storm-2015-076", "storm-2003-303"]
CURVE, RATES_BIT_S = ("nl-2021-001", "ZEGV"), (1, 2, 4, 8, 12, 30, 60)
WITH_RIVALS = ("ZEGV", "ZIMJ", "ALBH ¹", "GRAS ¹", "BOR1 ²")
FAR_USER_KM = 400
TROUGH_DEG = 9.0, 100.0
"""On the geomagnetic equator, between the anomaly's crests. The scenario's own place is under one."""

Row = Sequence[str]


class Case(NamedTuple):
    title: str
    job: HoldOut
    positions: bool = True


def cases(name: str) -> Iterator[Case]:
    inputs, network = inputs_of(name), network_of(name)
    conditions = Conditions(orbits=inputs.orbits, maps=read_maps(inputs))
    if len(network) > 1:
        for job in hold_outs(inputs, conditions, network, inputs.stations, Settings()):
            title = job.station + " ¹" * (job.station in REACH_KM)
            yield Case(title, replace(job, settings=settings_for(job.station)))
    else:
        (own,) = network
        job = HoldOut(inputs=inputs, conditions=conditions, own=own, others=[own], settings=Settings())
        unseen = own.sat % 3 == 0
        # Satellites that the generator saw would have a part in the fixes.
        split = replace(job, own=own.rows(unseen), others=[own.rows(~unseen)])
        yield Case(f"{own.station} ²", split, positions=False)
        yield Case(f"{own.station} ³", job)


def outcomes(job: HoldOut, streams: list[bytes]) -> list[Outcome]:
    site = prepared(job.inputs.observations(job.station, kinds="CLS"), job.own, job.conditions, job.start_s)
    nearest_km = float(job.distances_km.min())
    return [scored(site, s, None, rate_bit_s=8 * len(s) / job.span_s, nearest_km=nearest_km) for s in streams]


def real_tables() -> dict[str, list[Row]]:
    real: list[Row] = [
        (
            *("Set", "Station", "Nearest, km", "Available"),
            *("dSTEC, TECU: none / Klobuchar / ionocast", "Ratio", "dSTEC for phase"),
            *("3-D, m: none / Klobuchar / ionocast / second frequency", "Ratio", "dSTEC over sigma"),
        )
    ]
    rivals: list[Row] = [("Station", "Klobuchar", "NTCM-G", "NeQuick-G", "Final map", "ionocast")]
    levels: list[Row] = [("Station", "The map, TECU", "ionocast less the map", "RMS", "Sigma, RMS")]
    for name in SETS:
        for index, (title, job, positions) in enumerate(cases(name)):
            if positions:
                stream = stream_of(name, job.station * (len(network_of(name)) > 1))
            else:
                (stream,) = replay_many([job.settings], job.conditions.orbits, job.others)
            (outcome,) = outcomes(job, [stream])
            real.append((name * (not index), title, *_real_row(_evaluation(outcome), positions=positions)))
            if title in WITH_RIVALS:
                rivals.append((title, *_rivals_row(outcome.score.headline, positions=positions)))
            if job.conditions.maps and positions:
                levels.append((title, *_level_row(job, stream)))
    return {"ionosphere": real, "rivals": rivals, "levels": levels}


def _level_row(job: HoldOut, stream: bytes) -> Row:
    """Vertical TEC over the station, from the regional model and from the map, every five minutes."""
    time_s = np.arange(max(job.own.time_s[0], job.start_s + WARM_UP_S), job.own.time_s[-1], 300)
    place = Geodetic(*(np.full(len(time_s), value) for value in to_geodetic(job.own.position_ecef_m)))
    zenith = LookAngles(np.zeros(len(time_s)), np.full(len(time_s), 90.0))
    map_tecu = map_slant_tecu(job.conditions.maps, time_s, place, zenith)
    ours = ionocast.delay(stream, time_s, 0, *place, *zenith)
    both = np.isfinite(map_tecu + ours.stec_tecu)
    excess_tecu = (ours.stec_tecu - map_tecu)[both]
    return (
        f"{map_tecu[both].mean():.1f}",
        f"{excess_tecu.mean():+.1f}",
        *(f"{rms(values):.1f}" for values in (excess_tecu, ours.sigma_tecu[both])),
    )


def _evaluation(*outcomes: Outcome) -> Evaluation:
    scores = tuple(outcome.score for outcome in outcomes)
    return Evaluation(stations=scores, skipped={}, held_out=True, simulated=False, smoothing_s=0)


def _real_row(scores: Evaluation, *, positions: bool) -> Row:
    def mean(figure: str, *models: str | None) -> str:
        if figure.startswith("position") and not (positions and scores.mean("position_epochs")):
            return "-"
        values = (scores.mean(figure, model) for model in models or [None])
        return " / ".join(map(number, values))

    return (
        f"{np.mean([score.nearest_station_km for score in scores.stations]):.0f}",
        percent(fmean(_availability(score.headline) for score in scores.stations)),
        mean("dstec_rms_tecu", "none", "klobuchar", "ionocast"),
        mean("dstec_over_klobuchar"),
        mean("dstec_for_phase_rms_tecu", "ionocast"),
        mean("position_rms_m", "none", "klobuchar", "ionocast", "second_frequency"),
        mean("position_over_klobuchar"),
        mean("dstec_over_sigma"),
    )


def _availability(figures: Figures) -> float:
    """A station may go on for hours after the others, and so the stream, have ended."""
    return figures.availability if figures.availability_until_end is None else figures.availability_until_end


def _rivals_row(figures: Figures, *, positions: bool) -> Iterator[str]:
    for name in ("klobuchar", "ntcm_g", "nequick_g", "ionex", "ionocast"):
        model = figures.models.get(name)
        yield (
            f"{number(model.dstec_rms_tecu)}; {number(model.position_rms_m if positions else None)}"
            if model
            else "-"
        )


def rate_rows() -> Iterator[Row]:
    yield "`--rate`", "bit/s used", "Available", "dSTEC, TECU (ratio)", "3-D, m (ratio)", "With ranges, m"
    (job,) = (case.job for case in cases(CURVE[0]) if case.title == CURVE[1])
    streams = streams_of(*CURVE, [Settings(rate_bit_s=float(rate)) for rate in RATES_BIT_S])
    for rate, outcome in zip(RATES_BIT_S, outcomes(job, streams), strict=True):
        ranged = outcome.score.headline.models.get("ionocast_ranges")
        yield str(rate), *_rate_cells(outcome.score), number(ranged and ranged.position_rms_m)


def _rate_cells(score: StationScore) -> Row:
    figures = score.headline
    ours = figures.models["ionocast"]
    return (
        f"{score.rate_bit_s:.1f}",
        percent(figures.availability),
        f"{number(ours.dstec_rms_tecu)} ({number(figures.dstec_over_klobuchar)})",
        f"{number(ours.position_rms_m)} ({number(figures.position_over_klobuchar)})",
    )


def against_the_truth(day: Simulation) -> dict[str, tuple[Figures, float]]:
    """The figures and the mean error of two unseen users: amid the stations, and far outside them."""

    def tracked(name: str) -> SlantTec:
        return slant_tec(day.observe(name)[0], day.orbits)

    (stream,) = replay_many([Settings()], day.orbits, [tracked(name) for name in day.names[1:]])
    figures, far = {}, replace(day, stations=day.stations + 1, spread_km=FAR_USER_KM)
    for place, (observations, truth) in (
        ("inside", day.observe("S001")),
        ("outside", far.observe(far.names[-1])),
    ):
        site = prepared(
            observations, slant_tec(observations, day.orbits), Conditions(orbits=day.orbits), day.start_s
        )
        true_tecu = looked_up(truth.time_s, truth.sat, truth.stec_tecu, site.series.time_s, site.series.sat)
        outcome = scored(replace(site, true_tecu=true_tecu), stream, None, rate_bit_s=0, nearest_km=None)
        rays = site.series
        place_and_look = *to_geodetic(rays.position_ecef_m), rays.azimuth_deg, rays.elevation_deg
        error_tecu = ionocast.delay(stream, rays.time_s, rays.sat, *place_and_look).stec_tecu - true_tecu
        figures[place] = outcome.score.all_systems, float(np.nanmean(error_tecu))
    return figures


def simulated_tables() -> dict[str, list[Row]]:
    rows: list[Row] = [
        (
            *("Simulated day", "User", "Rays", "Available", "True error, TECU RMS", "Its mean"),
            *("Within 3.29 sigma", "RMS sigma over RMS error", "dSTEC over sigma"),
        )
    ]
    days = {name: Simulation(stations=7, hours=24, systems="GE", scenario=name) for name in SCENARIOS}
    days["equatorial, in the trough"] = replace(days["equatorial"], centre_deg=TROUGH_DEG)
    for name, day in days.items():
        rows += [
            (
                *(name, place, f"{figures.rays:,}", percent(figures.availability)),
                number(figures.models["ionocast"].true_rms_tecu),
                f"{mean_tecu:+.1f}",
                f"{100 * figures.true_within_sigma_bound:.2f} %",
                *map(number, (figures.sigma_over_true_error, figures.dstec_over_sigma)),
            )
            for place, (figures, mean_tecu) in against_the_truth(day).items()
        ]
    return {"simulated": rows}


def main() -> None:
    logging.disable(logging.WARNING)
    publish(**real_tables(), rates=rate_rows())
    publish(**simulated_tables())


if __name__ == "__main__":
    main()
