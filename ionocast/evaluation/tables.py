"""An evaluation as tables of text, for the terminal and for the report."""

import math
from collections.abc import Sequence
from statistics import fmean

from formats.errors import argument
from formats.gnss.satellites import SYSTEM_NAMES, SYSTEMS
from ionocast.evaluation.base_station import MESSAGE_INTERVAL_S
from ionocast.evaluation.scores import (
    MODEL_TITLES,
    NEAREST,
    OURS,
    RANGED,
    Figures,
    ModelScore,
    StationScore,
    mean_over,
)
from ionocast.pages.tables import TextTable, clock_text, span_text
from ionocast.pages.tables import number as number
from ionocast.pages.tables import percent as percent

_COLUMNS = {
    "dstec_rms_tecu": ("dSTEC", "RMS TECU"),
    "dstec_for_phase_rms_tecu": ("", "for phase"),
    "position_rms_m": ("3-D, m", "RMS"),
    "position_95_m": ("", "95 %"),
    "horizontal_rms_m": ("horizontal, m", "RMS"),
    "horizontal_95_m": ("", "95 %"),
    "vertical_rms_m": ("vertical, m", "RMS"),
    "vertical_95_m": ("", "95 %"),
    "true_rms_tecu": ("true error", "RMS TECU"),
    "position_less_offset_rms_m": ("less offset", "3-D RMS"),
}
_LATER_COLUMNS = {"dgps_best": "best DGPS", "rtk_best": "best RTK", "ionocast_carrier": "+ carrier"}
_TRUTHS = {
    "given": "Position errors are against the given position.",
    "track": "Position errors are against the given track.",
    "dual-frequency mean": "Position errors are against the mean of the dual-frequency fixes.",
    "own mean": "No true position: each model's fixes are taken about their own mean, which shows the "
    "scatter but hides any offset. Give {true_position} to see it.",
}
_STATED_BY = {"header": "its header", "sinex": "SINEX", "table": "the table of coordinates"}
_DOUBTFUL_M = 0.3
SIMULATED = "SIMULATED data: these figures say nothing about the real ionosphere."


def station_title(score: StationScore, held_out: bool, link: str | None = None) -> str:
    over = f" on the link {link}" if link else ""
    if not held_out:
        return f"{score.station} with the given stream of {score.rate_bit_s:.1f} bit/s{over}"
    return (
        f"{score.station} held out, {number(score.nearest_station_km, '{:.0f}')} km from the nearest "
        f"station; {score.rate_bit_s:.1f} bit/s used{over}"
    )


def station_tables(score: StationScore, smoothing_s: float, solver: str = "single-point") -> list[TextTable]:
    """GPS alone, then all systems if there are others."""
    groups = [
        score.headline,
        *([score.all_systems] if score.all_systems.systems != score.headline.systems else []),
    ]
    tables = [_figures_table(figures) for figures in groups]
    remarks = tables[-1].remarks
    remarks += _span_remarks(score)
    if score.all_systems.position_epochs:
        remarks.append(_TRUTHS[score.truth].format(true_position=argument("true_position")))
        remarks += ranges_truth_remarks(score) + offset_remarks(score)
        if smoothing_s:
            remarks.append(f"The code is smoothed by the carrier over {smoothing_s:g} s.")
        if solver == "locate":
            remarks.append(
                "Every position is from the carrier-phase filter of `locate`, which estimates some of the "
                "ionosphere itself."
            )
    if (dgps_bit_s := score.headline.dgps_rate_bit_s) is not None:
        remarks.append(
            f"DGPS is from {score.dgps_station}, {number(score.dgps_station_km, '{:,.0f}')} km away, "
            f"at no delay. As RTCM 2.3 it takes {dgps_bit_s:.0f} bit/s with a message every "
            f"{MESSAGE_INTERVAL_S} s, and {dgps_bit_s * MESSAGE_INTERVAL_S:.0f} bit/s with one a second."
        )
    if (rtk_bit_s := score.headline.rtk_rate_bit_s) is not None:
        remarks.append(
            f"Slow RTK has that station's code and phase every 30 s: {rtk_bit_s:.0f} bit/s as RTCM 3."
        )
    if score.dgps_best_station != score.dgps_station and score.dgps_best_station:
        remarks.append(
            f"The best of the nearest bases is {score.dgps_best_station}, "
            f"{number(score.dgps_best_station_km, '{:,.0f}')} km away."
        )
    return tables


def ranges_truth_remarks(score: StationScore) -> list[str]:
    """What the fixes with range corrections are scored against, and then any doubt of it."""
    if score.ranges_truth not in _STATED_BY or not score.all_systems.models.keys() & RANGED:
        return []
    remarks = [
        f"Those of DGPS and the ranges are against the antenna by {_STATED_BY[score.ranges_truth]}, "
        "since such fixes are in the frame of the stations' coordinates."
    ]
    if score.ranges_mean_error_enu_m:
        offset_m = math.hypot(*score.ranges_mean_error_enu_m)
        error_m = score.headline.models["ionocast_ranges"].position_rms_m or 0
        if offset_m > _DOUBTFUL_M and offset_m**2 > error_m**2 / 2:
            east_m, north_m, up_m = score.ranges_mean_error_enu_m
            remarks.append(
                f"Most of the error with ranges is constant: {east_m:+.1f} m east, {north_m:+.1f} m north "
                f"and {up_m:+.1f} m up. If the coordinates of {score.station} are rough, or not in the "
                f"others' datum, they cannot serve as the truth; give {argument('true_position')}."
            )
    return remarks


def offset_remarks(score: StationScore) -> list[str]:
    if score.base_offset_en_m:
        east_m, north_m = score.base_offset_en_m
        return [
            f"Even with two frequencies, the fixes of {score.dgps_station} lie {east_m:+.1f} m east and "
            f"{north_m:+.1f} m north of its coordinates, by their datum and the broadcast orbits. That "
            "counts against every row without DGPS or ranges, and may favour a worse model by chance: "
            "compare those rows less the offset."
        ]
    if score.truth in ("given", "track") and score.dgps_station is None:
        return [
            "If the truth is in a national datum, the rows without ranges include the metre or two between "
            "that and the orbits'; add a station's files to measure it."
        ]
    return []


def system_names(figures: Figures) -> list[str]:
    return [SYSTEM_NAMES[SYSTEMS.index(letter)] for letter in figures.systems]


def carrier_remarks(figures: Figures, names: Sequence[str] = ("ionocast_carrier", "rtk")) -> list[str]:
    remarks = []
    for name in names:
        title, model = MODEL_TITLES[name], figures.models.get(name, ModelScore())
        if model.carrier_fixed:
            remarks.append(
                f"With {title}, {percent(model.carrier_fixed)} of the epochs have fixed integers, "
                f"first after {number(model.first_fixed_s, '{:,.0f}')} s; "
                f"{model.wrong_fixes:,} of them are over 0.3 m off."
            )
        elif model.carrier_fixed is not None:
            remarks.append(f"With {title}, no epoch has fixed integers.")
    return remarks


def _span_remarks(score: StationScore) -> list[str]:
    if score.scored_s is None:
        return []
    remark = f"Rays are scored from {span_text(*score.scored_s)}, GPS time."
    if score.stream_end_s and (share := score.headline.availability_until_end) is not None:
        end = clock_text(score.stream_end_s)
        remark += f" The stream ends at {end}; up to then, availability is {percent(share)}."
    return [remark]


def summary_table(stations: Sequence[StationScore]) -> TextTable:
    """A row for each station, and their mean."""
    figures = [
        ("dSTEC RMS, TECU", "none", "dstec_rms_tecu", "none"),
        ("", "Klobuchar", "dstec_rms_tecu", "klobuchar"),
        ("", "ionocast", "dstec_rms_tecu", "ionocast"),
        ("", "ratio", "dstec_over_klobuchar", None),
        ("3-D RMS, m", "Klobuchar", "position_rms_m", "klobuchar"),
        ("", "ionocast", "position_rms_m", "ionocast"),
        ("", "ratio", "position_over_klobuchar", None),
        ("", "DGPS", "position_rms_m", "dgps"),
        ("", "+ ranges", "position_rms_m", "ionocast_ranges"),
    ]
    later = [model for model in _LATER_COLUMNS if mean_over(stations, "position_rms_m", model) is not None]
    rows = []
    for name, part in [*((score.station, (score,)) for score in stations), ("mean", stations)]:
        cells = [number(mean_over(part, figure, model)) for _, _, figure, model in figures]
        rate_bit_s = fmean(score.rate_bit_s for score in part)
        rows.append([name, *cells, percent(mean_over(part, "availability")), f"{rate_bit_s:.1f}"])
        rows[-1] += [number(mean_over(part, "position_rms_m", model)) for model in later]
    # An empty title would extend the one before it, so a blank stands over the last two columns.
    head = [["", *(f[0] for f in figures), " ", ""], ["", *(f[1] for f in figures), "available", "bit/s"]]
    head[0] += ["" if index else "3-D RMS, m" for index in range(len(later))]
    head[1] += [_LATER_COLUMNS[model] for model in later]
    remark = 'The columns "ionocast" and "ratio" are of the ionosphere alone.'
    return TextTable("Every station, GPS alone where it has GPS", head, rows, [remark], ("mean",))


def _error_m(figures: Figures, model: str) -> float | None:
    return figures.models.get(model, ModelScore()).position_rms_m


def _figures_table(figures: Figures) -> TextTable:
    columns = [c for c in _COLUMNS if any(getattr(model, c) is not None for model in figures.models.values())]
    rows = []
    for name, title in MODEL_TITLES.items():
        if name in NEAREST and _error_m(figures, name) == _error_m(figures, NEAREST[name]):
            continue
        if name in figures.models:
            rows.append([title, *(number(getattr(figures.models[name], column)) for column in columns)])
        elif name in figures.missing:
            rows.append([title, figures.missing[name]])
    ratios = {
        "dSTEC is {} times Klobuchar's": figures.dstec_over_klobuchar,
        "3-D error {} times Klobuchar's": figures.position_over_klobuchar,
        "dSTEC over the stated sigma {}": figures.dstec_over_sigma,
    }
    stated = "; ".join(text.format(number(value)) for text, value in ratios.items() if value is not None)
    remarks = [f"The ionosphere alone: {stated}."] if stated else []
    if figures.true_within_sigma_bound is not None:
        remarks.append(
            f"{100 * figures.true_within_sigma_bound:.2f} % of true errors lie within 3.29 sigma; "
            f"RMS sigma is {number(figures.sigma_over_true_error)} times the RMS error."
        )
    if figures.with_ranges is not None:
        ranged = figures.models["ionocast_ranges"]
        remarks.append(
            f"{percent(figures.with_ranges)} of the fixes have range corrections; their sigma is "
            f"{number(ranged.sigma_rms_m)} m RMS, "
            f"and {percent(ranged.within_three_sigma)} are within three sigma."
        )
    remarks += carrier_remarks(figures)
    errors_m = {
        name: model.position_rms_m or math.inf for name, model in figures.models.items() if name not in RANGED
    }
    if errors_m.get("second_frequency", 0) > min(errors_m.values(), default=0):
        remarks.append(
            "The second frequency is no bound here: it adds code biases that a bias file would remove."
        )
    if figures.refusals:
        remarks.append(
            "Refused rays: " + ", ".join(f"{n:,} {why}" for why, n in figures.refusals.items()) + "."
        )
    for key, title in (("dstec", "dSTEC"), ("position", "position")):
        if key in figures.missing:
            remarks.append(f"No {title} figures: {figures.missing[key]}.")
    names = ", ".join(system_names(figures))
    title = f"{names}: availability {percent(figures.availability)} of {figures.rays:,} rays"
    head = [["", *(_COLUMNS[column][line] for column in columns)] for line in (0, 1)]
    return TextTable(
        f"{title}, {figures.position_epochs:,} fixes",
        head,
        rows,
        remarks,
        tuple(MODEL_TITLES[name] for name in OURS),
    )
