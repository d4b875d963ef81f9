"""The evaluation as one HTML page that needs no other file and no script. The verdict comes first."""

from collections.abc import Sequence
from html import escape

from formats.files.atomic import write_atomic
from formats.files.unpacking import PathLike
from ionocast.evaluation.expected import Expectation
from ionocast.evaluation.report import decisions, maps, plots
from ionocast.evaluation.results import Evaluation
from ionocast.evaluation.scores import MODEL_TITLES, NEAREST
from ionocast.evaluation.scoring import Outcome
from ionocast.evaluation.sentences import best_row, gain, position_m
from ionocast.evaluation.tables import (
    SIMULATED,
    offset_remarks,
    ranges_truth_remarks,
    station_tables,
    station_title,
    summary_table,
)
from ionocast.pages import page
from ionocast.pages.tables import as_html, clock_text, number, percent, span_text

_METHOD = (
    "Corrections pass through the encoded bytes and the fixed-point C receiver, and each ray sees only the "
    "frames before it. All models are scored on the same rays above 10 degrees, after the stream's warm-up. "
    "dSTEC is the model less the carrier phase along an arc of 20 minutes or more, less the same at its "
    "highest point; 1 TECU is 0.162 m on L1. It cannot see an error that is constant along an arc, but the "
    "single-point position can. The station's own second frequency shows what is left with no ionosphere. "
    "“ionocast, ionosphere” uses only that part of the stream; the ranges and then the carrier are added. "
    "DGPS has a station's ranges at no delay, and slow RTK its code and phase every 30 s. Both have our "
    "solver, and the verdict quotes them from the best of the nearest three stations."
)


def write_report(
    path: PathLike, evaluation: Evaluation, outcomes: Sequence[Outcome], key: bytes | None
) -> None:
    shown = max(outcomes, key=lambda outcome: len(outcome.trials))
    answers = "".join(
        f"<dt>{topic}</dt><dd>{escape(text)}</dd>" for topic, text in decisions.answers(evaluation, shown)
    )
    parts = [
        page.paragraph(_circumstances(evaluation, shown)),
        f'<dl class="answers">{answers}</dl>' if answers else "",
        *(page.paragraph(text, "warning") for text in _warnings(evaluation)),
        '<div class="panels">',
        _bars(evaluation, "position_rms_m", "Position error, 3-D RMS, m"),
        _bars(evaluation, "position_less_offset_rms_m", "The same less the base's own offset, m"),
        _bars(evaluation, "dstec_rms_tecu", "Slant TEC error, dSTEC RMS, TECU"),
        "</div>",
        *(page.paragraph(text, "remark") for text in offset_remarks(shown.score)),
        *(_planning(evaluation, shown, outcomes, key) if evaluation.held_out else []),
        *_pictures(shown, key),
        "<h2>All figures</h2>",
        as_html(summary_table(evaluation.stations)) if len(evaluation.stations) > 1 else "",
    ]
    for score in evaluation.stations:
        parts += [f"<h3>{escape(station_title(score, evaluation.held_out, evaluation.link))}</h3>"]
        parts += map(as_html, station_tables(score, evaluation.smoothing_s, evaluation.solver))
    parts += ["<h2>Method</h2>", page.paragraph(_METHOD)]
    write_atomic(path, page.page("ionocast evaluation", gain(evaluation.stations), parts))


def _planning(
    evaluation: Evaluation, shown: Outcome, outcomes: Sequence[Outcome], key: bytes | None
) -> list[str]:
    """How far, over which link, and from which stations."""
    station, parts = shown.score.station, []
    expectation = Expectation(shown, key, with_phase=evaluation.solver == "locate")
    if position_m([shown.score], expectation.model) is not None:
        caption = (
            f"The error with {MODEL_TITLES[expectation.model]} that the stream's sigmas and the distances "
            "lead one to expect, for a good antenna under an open sky. It is good to about a factor of two. "
            f"Triangles are the generator's stations, and the star is {station}."
        )
        panels = maps.error_maps(shown, expectation, outcomes)
        parts.append(
            page.section("Expected error", caption, "thirds" if len(panels) == 3 else "oblongs", panels)
        )
    if shown.trials:
        caption = (
            f"Trials at {station} from {span_text(*shown.trials[0].span_s)}, when plain fixes were worst, "
            "with a stream made for each link's rate and packets. The ring is the stream's own setting."
        )
        table = as_html(decisions.link_table(shown.trials), scrolls=False)
        parts.append(
            page.section("Bit rate and link", caption, "oblongs", plots.rate_curves(shown.trials), table)
        )
    if shown.trials and len(shown.network_ecef_m) > 1:
        table = as_html(decisions.loss_table(shown, expectation, outcomes))
        parts.append(
            page.section("Losing a station", "What each station's failure costs.", "oblongs", [], table)
        )
    verdicts = decisions.verdict_list(
        list(shown.network_ecef_m), shown.verdicts, shown.score.stream_end_s or 0
    )
    caption = f"What the generator distrusted while it made the stream for {station}."
    return [*parts, page.section("Verdicts", caption, "oblongs", [], verdicts)]


def _circumstances(evaluation: Evaluation, shown: Outcome) -> str:
    parts = [f"{evaluation.rate_bit_s:.1f} bit/s"]
    if len(evaluation.stations) > 1:
        parts.append("means of the stations" + (", each held out in turn" if evaluation.held_out else ""))
    elif evaluation.held_out:
        parts.append(f"held out, {number(shown.score.nearest_station_km, '{:.0f}')} km from a station")
    if evaluation.link:
        parts.append(f"link {evaluation.link}")
    if shown.score.gps:
        parts.append("GPS alone")
    smoothed = f"code smoothed over {evaluation.smoothing_s:g} s" if evaluation.smoothing_s else "code alone"
    parts.append("code and carrier" if evaluation.solver == "locate" else smoothed)
    spans_s = [time_s for score in evaluation.stations for time_s in score.scored_s or ()]
    served = f"{percent(evaluation.mean('availability'))} of rays served"
    parts.append(f"{served} from {span_text(min(spans_s), max(spans_s))}" if spans_s else served)
    if len(evaluation.stations) == 1 and (share := shown.score.headline.availability_until_end) is not None:
        parts.append(f"{percent(share)} until the stream ends at {clock_text(shown.score.stream_end_s or 0)}")
    return " · ".join(parts)


def _warnings(evaluation: Evaluation) -> list[str]:
    warnings = [SIMULATED] if evaluation.simulated else []
    if not evaluation.held_out:
        warnings.append(
            "The stream was given. The figures flatter it if its generator used this receiver's data."
        )
    warnings += [doubt for score in evaluation.stations for doubt in ranges_truth_remarks(score)[1:]]
    return warnings + [f"Not scored: {reason}" for reason in evaluation.skipped.values()]


def _bars(evaluation: Evaluation, figure: str, title: str) -> str:
    values = {name: value for name in MODEL_TITLES if (value := evaluation.mean(figure, name)) is not None}
    titles = dict(MODEL_TITLES)
    for name, nearest in NEAREST.items():
        if values.get(name) == values.get(nearest):
            values.pop(name, None)
        else:
            titles[nearest] += ", nearest"
    best = best_row(evaluation.stations)
    stressed = best if best in values else "ionocast"
    bars = [(titles[name], value, plots.COLOURS[name], name == stressed) for name, value in values.items()]
    if figure == "dstec_rms_tecu" and (value := evaluation.mean("dstec_for_phase_rms_tecu", "ionocast")):
        bars.append((plots.FOR_PHASE_TITLE, value, plots.FOR_PHASE_COLOUR, False))
    return page.bars(title, bars)


def _pictures(shown: Outcome, key: bytes | None) -> list[str]:
    station = shown.score.station
    sections = [
        (
            "Position scatter",
            f"Each single-frequency fix at {station}, from above. A circle holds 95 % of them, and its "
            "radius is given after the 3-D RMS, which counts height too.",
            "squares",
            plots.scatters(shown.errors),
        ),
        (
            "Position error against time",
            f"The track at {station}, less the true position.",
            "oblongs",
            plots.track_errors(shown.errors),
        ),
        (
            "The ionosphere as broadcast",
            "Vertical TEC that a receiver computes across the service area; each map has its own scale. "
            f"The star is {station}.",
            "squares",
            maps.tec_maps(shown, key),
        ),
        (
            "Slant TEC error",
            f"Each model against the carrier phase at {station}.",
            "oblongs",
            plots.slant_errors(shown.errors),
        ),
    ]
    return [page.section(*each) for each in sections]
