"""The evaluation as one HTML page that needs no other file and no script. The verdict comes first."""

from collections.abc import Sequence
from html import escape

from formats.files.atomic import write_atomic
from formats.files.unpacking import PathLike
from ionocast.evaluation.report import maps, plots
from ionocast.evaluation.results import Evaluation
from ionocast.evaluation.scores import MODEL_TITLES, OURS
from ionocast.evaluation.scoring import Outcome
from ionocast.evaluation.sentences import gain
from ionocast.evaluation.tables import (
    SIMULATED,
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
    "The row “ionocast” is the stream's ionosphere alone, and “ionocast + ranges” adds its range "
    "corrections. DGPS has the same solver, with the nearest station's ranges as corrections at no delay."
)


def write_report(
    path: PathLike, evaluation: Evaluation, outcomes: Sequence[Outcome], key: bytes | None
) -> None:
    shown = max(outcomes, key=lambda outcome: len(outcome.by_rate))
    parts = [
        f"<p>{escape(_circumstances(evaluation, shown))}</p>",
        *(f'<p class="warning">{escape(text)}</p>' for text in _warnings(evaluation)),
        '<div class="panels">',
        _bars(evaluation, "position_rms_m", "Position error, 3-D RMS, m"),
        _bars(evaluation, "dstec_rms_tecu", "Slant TEC error, dSTEC RMS, TECU"),
        "</div>",
        *_pictures(shown, key),
        "<h2>All figures</h2>",
        as_html(summary_table(evaluation.stations)) if len(evaluation.stations) > 1 else "",
    ]
    for score in evaluation.stations:
        parts += [f"<h3>{escape(station_title(score, evaluation.held_out))}</h3>"]
        parts += map(as_html, station_tables(score, evaluation.smoothing_s, evaluation.solver))
    write_atomic(
        path,
        page.page(
            "ionocast evaluation",
            gain(evaluation.stations),
            [*parts, "<h2>Method</h2>", page.paragraph(_METHOD)],
        ),
    )


def _circumstances(evaluation: Evaluation, shown: Outcome) -> str:
    parts = [f"{evaluation.rate_bit_s:.1f} bit/s"]
    if len(evaluation.stations) > 1:
        parts.append("means of the stations" + (", each held out in turn" if evaluation.held_out else ""))
    elif evaluation.held_out:
        parts.append(f"held out, {number(shown.score.nearest_station_km, '{:.0f}')} km from a station")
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
    bars = [
        (label, value, plots.COLOURS[name], name in OURS)
        for name, label in MODEL_TITLES.items()
        if (value := evaluation.mean(figure, name)) is not None
    ]
    if figure == "dstec_rms_tecu" and (value := evaluation.mean("dstec_for_phase_rms_tecu", "ionocast")):
        bars.append((plots.FOR_PHASE_TITLE, value, plots.FOR_PHASE_COLOUR, True))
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
            f"The star is {station}"
            + (", and triangles are the generator's stations." if shown.network_ecef_m else "."),
            "squares",
            maps.tec_maps(shown, key),
        ),
        (
            "Slant TEC error",
            f"Each model against the carrier phase at {station}.",
            "oblongs",
            plots.slant_errors(shown.errors),
        ),
        (
            "Accuracy against bit rate",
            f"The same data at {station}, encoded for other links. The ring is the stream scored above.",
            "oblongs",
            plots.rate_curves(shown),
        ),
    ]
    return [page.section(*each) for each in sections]
