"""What a buyer must decide: which link, how many stations, and which of them matter."""

from collections import defaultdict
from collections.abc import Sequence
from html import escape

import numpy as np

from formats.arrays import rms
from formats.errors import argument
from generator.geometry import unit_vector
from generator.verdict import Scope, Verdict
from ionocast.comparison.spans import Span
from ionocast.evaluation.expected import Expectation, nearest_km
from ionocast.evaluation.results import Evaluation
from ionocast.evaluation.scores import MODEL_TITLES, Trial
from ionocast.evaluation.scoring import Outcome
from ionocast.evaluation.sentences import best_row, listed, model_error_m, position_m
from ionocast.evaluation.tables import carrier_remarks, system_names
from ionocast.pages.tables import TextTable, number, span_text

KEPT_RATIO, KEPT_M = 1.25, 0.05
"""A trial keeps the gain if its error is at most this times the usual, or this much more."""
_MOST_VERDICTS = 4
_EFFECTS = {
    Scope.DATA: "set aside",
    Scope.CODE: "code not used for the ionosphere",
    Scope.RANGES: "not used for ranges",
    Scope.BIAS: "code bias learned anew",
    Scope.COORDINATES: "coordinates not believed",
    Scope.SATELLITE: "marked 'do not use'",
    Scope.SIGMA: "sigma raised",
    Scope.RANGE_SIGMA: "range sigma raised",
}


def keeps(trial: Trial, usual: Trial) -> bool:
    if trial.position_rms_m is None or usual.position_rms_m is None:
        return False
    return trial.position_rms_m <= max(KEPT_RATIO * usual.position_rms_m, usual.position_rms_m + KEPT_M)


def answers(evaluation: Evaluation, shown: Outcome) -> list[tuple[str, str]]:
    """Each has its topic, and some plain sentences."""
    found = [("The gain", _gain(evaluation, shown))]
    if shown.trials and shown.trials[0].position_rms_m is not None:
        found += [("The link", _link(shown)), ("The stations", _stations(shown))]
    return [(topic, " ".join(sentences)) for topic, sentences in found if sentences]


def _gain(evaluation: Evaluation, shown: Outcome) -> list[str]:
    scores, sentences = evaluation.stations, []
    best = best_row(scores)
    if (ours_m := position_m(scores, best)) and best != "ionocast":
        ratios = [
            f"{_compared(ours_m, theirs_m)} {title}"
            for name, title in (
                ("klobuchar", "Klobuchar's"),
                ("dgps_best", "that of DGPS"),
                ("rtk_best", "slow RTK's"),
            )
            if (theirs_m := position_m([s for s in scores if best in s.headline.models], name))
        ]
        sentences += [f"The error is {listed(ratios)}."] if ratios else []
    figures = shown.score.all_systems
    every_m = evaluation.mean("position_rms_m", best, all_systems=True)
    if every_m and figures.systems != shown.score.headline.systems:
        sentences.append(f"With {listed(system_names(figures))} it is {every_m:.2f} m.")
    if len(scores) == 1:
        sentences += carrier_remarks(shown.score.headline, ["ionocast_carrier"])
    alone_m, klobuchar_m = (model_error_m(scores, name) for name in ("ionocast", "klobuchar"))
    if alone_m and klobuchar_m and best != "ionocast":
        less = ", both less the base's own offset" if shown.score.base_offset_en_m else ""
        sentences.append(
            f"The ionosphere alone gives {alone_m:.2f} m, against Klobuchar's {klobuchar_m:.2f} m{less}."
        )
    if evaluation.solver != "locate":
        sentences.append(
            f"These fixes are from code; {argument('solver', 'locate')} adds the carrier and slow RTK."
        )
    return sentences


def _compared(ours_m: float, theirs_m: float) -> str:
    ratio = ours_m / theirs_m
    return (
        f"{100 * (1 - ratio):.0f} % below"
        if ratio < 0.9
        else "about"
        if ratio < 1.1
        else f"{ratio:.1f} times"
    )


def _link(shown: Outcome) -> list[str]:
    trials, errors = shown.trials, shown.errors
    usual, links = trials[0], [trial for trial in trials if trial.link]
    failed = max((index for index, trial in enumerate(links) if not keeps(trial, usual)), default=-1)
    kept = links[failed + 1 :]
    least_bit_s = min(trial.rate_bit_s for trial in (usual, *kept))
    sentences = [f"The least bit rate that kept the gain is {least_bit_s:.1f} bit/s."]
    if kept:
        sentences.append(
            f"The slowest link that keeps it is {kept[0].link}, with {kept[0].position_rms_m:.2f} m "
            f"against {usual.position_rms_m:.2f} m in the same trial."
        )
    elif links:
        sentences.append(f"No link up to {links[-1].link} keeps it.")
    if failed >= 0:
        slower = links[failed]
        result = (
            "no steady corrections" if slower.position_rms_m is None else f"{slower.position_rms_m:.2f} m"
        )
        sentences.append(f"At {slower.rate_bit_s:.1f} bit/s, {slower.link} gives {result}.")
    if failed >= 0 and "dgps_best" in errors.east_north_up_m:
        rows = Span(*usual.span_s).holds(errors.fix_time_s)
        dgps_m = rms(np.linalg.norm(errors.east_north_up_m["dgps_best"][rows], axis=1))
        if ahead := [trial for trial in links[: failed + 1] if (trial.position_rms_m or np.inf) < dgps_m]:
            sentences.append(
                f"Even {ahead[0].link}, at {ahead[0].rate_bit_s:.1f} bit/s, is better than DGPS."
            )
    return sentences


def _stations(shown: Outcome) -> list[str]:
    usual, count, where = shown.trials[0], len(shown.network_ecef_m), shown.score.station
    if not (alone := next((trial for trial in shown.trials if trial.alone), None)):
        return ["One base gave these figures, and there is no other to take over if it fails."]
    result = "does not serve it" if alone.position_rms_m is None else f"gives {alone.position_rms_m:.2f} m"
    sentences = [
        f"One base {'would' if keeps(alone, usual) else 'would not'} do at {where}: "
        f"{alone.alone} alone {result}, against {usual.position_rms_m:.2f} m from all {count}."
    ]
    worst = max((trial for trial in shown.trials if trial.without), key=lambda t: t.position_rms_m or np.inf)
    if worst.position_rms_m is None:
        sentences.append(f"If {worst.without} fails, {where} is not served.")
    else:
        sentences.append(f"If {worst.without} fails, the error is {worst.position_rms_m:.2f} m.")
    return sentences


def link_table(trials: Sequence[Trial]) -> TextTable:
    usual = trials[0]
    rows = [
        [
            trial.link or "as scored",
            f"{trial.rate_bit_s:.1f}",
            number(trial.position_rms_m),
            number(trial.dstec_rms_tecu),
            "" if trial is usual else "yes" if keeps(trial, usual) else "no",
        ]
        for trial in (*(trial for trial in trials if trial.link), usual)
    ]
    head = ["link", "bit/s", "3-D RMS, m", "dSTEC, TECU", "keeps the gain"]
    shown = [column for column in range(len(head)) if column != 3 or usual.dstec_rms_tecu is not None]
    remark = (
        f"A link keeps the gain if the error grows by at most {100 * (KEPT_RATIO - 1):.0f} % or {KEPT_M} m. "
        "Frames wait for the link's duty cycle, but none is lost on the air."
    )
    return TextTable(
        "",
        [[""] * len(shown), [head[column] for column in shown]],
        [[row[column] for column in shown] for row in rows],
        [remark],
        ("as scored",),
    )


def loss_table(shown: Outcome, expectation: Expectation, outcomes: Sequence[Outcome]) -> TextTable:
    """A row for each of the generator's stations, nearest first."""
    user, stations = unit_vector(*shown.lat_lon_deg), expectation.stations
    names = sorted(stations, key=lambda name: float(nearest_km(user, [stations[name]])))
    places = np.array([stations[name] for name in names])
    tried_m = {trial.without: trial.position_rms_m for trial in shown.trials if trial.without}
    held_out_m = {each.score.station: position_m([each.score], expectation.model) for each in outcomes}
    rows = []
    for name, place, with_m in zip(names, places, expectation.error_m(places), strict=True):
        without_m = float(expectation.error_m(place, without=name))
        rows.append(
            [
                name,
                f"{nearest_km(user, [place]):.0f}",
                number(tried_m[name]).replace("-", "not served") if name in tried_m else "",
                f"{nearest_km(place, [stations[other] for other in names if other != name]):.0f}",
                *(
                    number(float(value_m) if np.isfinite(value_m) else None)
                    for value_m in (with_m, without_m)
                ),
                *([number(held_out_m.get(name))] if len(outcomes) > 1 else []),
            ]
        )
    head = [
        ["", f"at {shown.score.station}", "", "for a user beside it", "", "", ""][: len(rows[0])],
        ["", "km", "without, m", "next station, km", "with, m", "without, m", "measured, m"][: len(rows[0])],
    ]
    remarks = [
        f"The figures at {shown.score.station} are trials, in which all stations give "
        f"{number(shown.trials[0].position_rms_m if shown.trials else None)} m; "
        f"{argument('exclude')} measures the loss of any others. "
        "Those for a user beside the station are expected, as on the map"
        + (", and the last is measured with that station held out." if len(outcomes) > 1 else ".")
    ]
    return TextTable(f"3-D RMS with {MODEL_TITLES[expectation.model]}", head, rows, remarks)


def verdict_list(stations: Sequence[str], verdicts: Sequence[Verdict], end_s: float) -> str:
    """As HTML: what the generator distrusted at each station, and then of the satellites."""
    by_station: dict[str, list[Verdict]] = {name: [] for name in sorted(stations)}
    for verdict in verdicts:
        by_station.setdefault(verdict.station or "Satellites", []).append(verdict)
    items = (
        f"<dt>{escape(name)}</dt><dd>{'<br>'.join(map(escape, _in_words(own, end_s)))}</dd>"
        for name, own in by_station.items()
    )
    return f"<dl>{''.join(items)}</dl>"


def _in_words(verdicts: Sequence[Verdict], end_s: float) -> list[str]:
    """Alike verdicts are counted together. Those on the whole station come first."""
    groups: dict[tuple[bool, str], list[Verdict]] = defaultdict(list)
    for verdict in verdicts:
        groups[bool(verdict.satellite), verdict.rule].append(verdict)
    lines = []
    for _, own in sorted(groups.items())[:_MOST_VERDICTS]:
        first, times = own[0], len({(each.since_s, each.satellite) for each in own})
        satellites = sorted({each.satellite for each in own} - {""})
        who = f"{len(satellites)} satellites" if len(satellites) > 3 else listed(satellites) or "The station"
        effects = dict.fromkeys(_EFFECTS.get(Scope(each.scope), f"{each.scope} not used") for each in own)
        last_s = max(first.since_s, min(end_s, max(each.until_s or end_s for each in own)))
        when = f"{times} times, " * (times > 1) + span_text(first.since_s, last_s)
        lines.append(f"{who}: {listed(list(effects))}, {when}: {first.cause}.")
    more = len(groups) - _MOST_VERDICTS
    return [*lines, f"And {more} more kinds."] if more > 0 else lines or ["Nothing was distrusted."]
