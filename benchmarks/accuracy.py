"""The tables of docs/accuracy.md: python -m benchmarks.accuracy ../shared/data"""

import argparse
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

import ionocast
from benchmarks.tables import DOCS, publish_tables
from formats.arrays import rms
from formats.errors import notes
from formats.gnss.time import DAY_S
from generator.engine import replay_many
from generator.geometry import Geodetic, LookAngles, to_geodetic
from generator.methods.maps import map_slant_tecu
from generator.pseudoranges import looked_up
from generator.settings import Settings
from generator.slant import SlantTec, slant_tec
from ionocast.evaluation.dstec import WARM_UP_S
from ionocast.evaluation.holding_out import HoldOut, hold_outs, run_hold_outs
from ionocast.evaluation.results import Evaluation
from ionocast.evaluation.scores import Figures, StationScore
from ionocast.evaluation.scoring import Outcome, scored
from ionocast.evaluation.site import Conditions, prepared, read_maps
from ionocast.evaluation.tables import number, percent
from ionocast.executor import Executor
from ionocast.inputs import gather
from ionocast.simulation.network import Simulation
from ionocast.simulation.scenarios import SCENARIOS

SETS = [
    "nl-2021-001",
    "paris-2023-313",
    "europe-2016-005",
    "java-2026-141",
    "cascadia-2020-001",
    "quiet-2010-001",
    "storm-2015-076",
    "storm-2003-303",
]
RATES_BIT_S = (1, 2, 4, 8, 15, 60, 100)
"""Beside the default."""
CURVES = ("ZEGV", "ZIMJ")
REACH_KM = {"BRST": 1000, "BRUX": 1000, "M0SE": 1000, "GRAS": 1000, "PTBB": 1000, "ALBH": 400, "BREW": 400}
"""These lie outside the default area of the others."""
FAR_USER_KM = 400
TROUGH_DEG = 9.0, 100.0
"""On the geomagnetic equator, between the anomaly's crests. The scenario's own place is under one."""

Row = Sequence[str]


class Case(NamedTuple):
    title: str
    job: HoldOut
    positions: bool = True


def settings_for(held_out: str) -> Settings:
    return Settings(reach_km=REACH_KM[held_out]) if held_out in REACH_KM else Settings()


def cases(folder: Path) -> Iterator[Case]:
    inputs = gather(folder)
    conditions, network = Conditions(orbits=inputs.orbits, maps=read_maps(inputs)), inputs.slant_tec()
    if len(network) > 1:
        for job in hold_outs(inputs, conditions, network, inputs.stations, Settings()):
            name = job.own.station
            rates = RATES_BIT_S if name in CURVES else ()
            title = name + " ¹" * (name in REACH_KM)
            yield from day_by_day(title, replace(job, settings=settings_for(name), other_rates_bit_s=rates))
    else:
        (own,) = network
        job = HoldOut(inputs=inputs, conditions=conditions, own=own, others=[own], settings=Settings())
        unseen = own.sat % 3 == 0
        # Satellites that the generator saw would have a part in the fixes.
        split = replace(job, own=own.rows(unseen), others=[own.rows(~unseen)])
        yield Case(f"{own.station} ²", split, positions=False)
        yield Case(f"{own.station} ³", job)


def day_by_day(title: str, job: HoldOut) -> Iterator[Case]:
    """Each day of a longer set with all that went before it, and the last day also from a cold start."""
    days = round(job.span_s / DAY_S)
    if days < 2:
        yield Case(title, job)
        return

    def part(series: SlantTec, first: int, last: int) -> SlantTec:
        day = (series.time_s - job.start_s) // DAY_S + 1
        return series.rows((day >= first) & (day <= last))

    for since, day in [*((1, day) for day in range(1, days + 1)), (days, days)]:
        cut = replace(job, own=part(job.own, day, day), others=[part(s, since, day) for s in job.others])
        # Only the first day has a navigation file.
        yield Case(f"{title} day {day}{', cold' * (since > 1)}", cut, positions=day == 1)


def real_tables(data: Path) -> dict[str, list[Row]]:
    real: list[Row] = [
        (
            *("Set", "Station", "Nearest, km", "bit/s", "Available"),
            *("dSTEC, TECU: none / Klobuchar / ionocast", "Ratio", "dSTEC for phase"),
            *("3-D, m: none / Klobuchar / ionocast / second frequency", "Ratio"),
            *("All systems: dSTEC, TECU; 3-D, m", "dSTEC over sigma"),
        )
    ]
    rivals: list[Row] = [("Station", "Klobuchar", "NTCM-G", "NeQuick-G", "IGS final map", "ionocast")]
    levels: list[Row] = [("Station", "The map, TECU", "ionocast less the map", "RMS", "Sigma, RMS")]
    curves = {}
    for name in SETS:
        print(name, flush=True)
        titles, jobs, with_positions = zip(*cases(data / name), strict=True)
        outcomes = run_hold_outs(jobs)
        if problems := [outcome for outcome in outcomes if isinstance(outcome, str)]:
            raise SystemExit("\n".join(problems))
        for title, job, positions, outcome in zip(titles, jobs, with_positions, outcomes, strict=True):
            row = _real_row(_evaluation(outcome), positions=positions)
            real.append((name if title == titles[0] else "", title, *row))
            if outcome.score.station in CURVES:
                curves[outcome.score.station] = outcome
            if title in (*CURVES, "VITY", "ALBH ¹ day 1", "GRAS ¹", "BOR1 ²"):
                rivals.append((title, *_rivals_row(outcome.score.headline, positions=positions)))
            if job.conditions.maps and "²" not in title:
                levels.append((title, *_level_row(job, outcome.stream)))
        if len(titles) == len({job.own.station for job in jobs}) > 2:
            real.append(("", "**mean**", *_real_row(_evaluation(*outcomes), positions=True)))
    return {"real": real, "rivals": rivals, "levels": levels, "rates": list(_rate_rows(curves))}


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
    def mean(figure: str, *models: str | None, all_systems: bool = False) -> str:
        if figure.startswith("position") and not (positions and scores.mean("position_epochs")):
            return "-"
        values = (scores.mean(figure, model, all_systems=all_systems) for model in models or [None])
        return " / ".join(map(number, values))

    systems = scores.stations[0].all_systems.systems
    every = [mean(figure, "ionocast", all_systems=True) for figure in ("dstec_rms_tecu", "position_rms_m")]
    return (
        f"{np.mean([score.nearest_station_km for score in scores.stations]):.0f}",
        f"{scores.rate_bit_s:.1f}",
        percent(fmean(_availability(score.headline) for score in scores.stations)),
        mean("dstec_rms_tecu", "none", "klobuchar", "ionocast"),
        mean("dstec_over_klobuchar"),
        mean("dstec_for_phase_rms_tecu", "ionocast"),
        mean("position_rms_m", "none", "klobuchar", "ionocast", "second_frequency"),
        mean("position_over_klobuchar"),
        "-" if systems == "G" else f"{systems}: {'; '.join(every)}",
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


def _rate_rows(curves: dict[str, Outcome]) -> Iterator[Row]:
    columns = ("bit/s used", "available", "dSTEC, TECU (ratio)", "3-D, m (ratio)")
    yield (
        "`--rate`",
        *(f"{name}: {column}" if column == columns[0] else column for name in curves for column in columns),
    )
    for index, rate in enumerate(sorted([*RATES_BIT_S, Settings().rate_bit_s])):
        yield (
            f"{rate:g}",
            *(cell for outcome in curves.values() for cell in _rate_cells(outcome.by_rate[index])),
        )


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
    days = {name: Simulation(stations=7, hours=24, scenario=name) for name in SCENARIOS}
    days["equatorial, in the trough"] = replace(days["equatorial"], centre_deg=TROUGH_DEG)
    with Executor(useful=len(days)) as executor:
        for name, users in zip(days, executor.map(against_the_truth, list(days.values())), strict=True):
            print(name, flush=True)
            rows += [
                (
                    *(name, place, f"{figures.rays:,}", percent(figures.availability)),
                    number(figures.models["ionocast"].true_rms_tecu),
                    f"{mean_tecu:+.1f}",
                    f"{100 * figures.true_within_sigma_bound:.2f} %",
                    *map(number, (figures.sigma_over_true_error, figures.dstec_over_sigma)),
                )
                for place, (figures, mean_tecu) in users.items()
            ]
    return {"simulated": rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the real sets")
    parser.add_argument("--only", choices=("real", "simulated"))
    arguments = parser.parse_args()
    notes.setLevel(logging.ERROR)
    for part, measure in (("real", lambda: real_tables(arguments.data)), ("simulated", simulated_tables)):
        if arguments.only in (None, part):
            publish_tables(DOCS / "accuracy.md", **measure())


if __name__ == "__main__":
    main()
