"""The report's plots of errors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator, NullLocator

from formats.arrays import Floats, rms
from ionocast.evaluation.scores import MODEL_TITLES, OURS, StationScore
from ionocast.evaluation.scoring import Errors, Outcome
from ionocast.pages.drawing import (
    AXIS_COLOURS,
    INK,
    MOST_DOTS,
    Panel,
    binned_rms,
    hours_along,
    logarithmic,
    oblong,
    square,
)

COLOURS = {
    "none": "#9aa5b0",
    "klobuchar": "#e08a00",
    "ntcm_g": "#b07aa1",
    "nequick_g": "#8c613c",
    "ionex": "#5fb3d4",
    "ionocast": "#0b6fb8",
    "second_frequency": "#1a9473",
    "dgps": "#c8433b",
    "ionocast_ranges": "#062f54",
    "module": "#6b7783",
    "dgps_best": "#e58a84",
    "rtk": "#7b52ab",
    "ionocast_carrier": "#00a3a3",
}
FOR_PHASE_TITLE, FOR_PHASE_COLOUR = "delay for phase", "#062f54"
_SCATTERED = ("ionocast", "klobuchar", "ionocast_ranges", "dgps", "none", "second_frequency")
"""The first four that there are."""
_BINS = 48


def slant_errors(errors: Errors) -> list[Panel]:
    if not np.isfinite(errors.dstec_tecu.get("ionocast", np.nan)).any():
        return []
    (first, by_time), (second, by_elevation) = (
        oblong(x, "dSTEC RMS, TECU") for x in ("", "elevation, degrees")
    )
    hours = hours_along(by_time, errors.time_s)
    for axes, along, bins in ((by_time, hours, _BINS), (by_elevation, errors.elevation_deg, 16)):
        for name in _in_order(errors.dstec_tecu):
            _line(axes, name, *binned_rms(along, errors.dstec_tecu[name], bins))
        if np.isfinite(errors.for_phase_tecu).any():
            for_phase = binned_rms(along, errors.for_phase_tecu, bins)
            axes.plot(*for_phase, color=FOR_PHASE_COLOUR, lw=2, label=FOR_PHASE_TITLE)
        sigma = binned_rms(along, errors.sigma_tecu, bins)
        axes.plot(*sigma, "--", color=COLOURS["ionocast"], lw=1, label="ionocast's stated sigma")
        logarithmic(axes)
    return [Panel("By time", first), Panel("By elevation", second)]


def scatters(errors: Errors) -> list[Panel]:
    fixes_m = errors.east_north_up_m
    names = _in_order({name: fixes_m[name] for name in [name for name in _SCATTERED if name in fixes_m][:4]})
    radii_m = {name: float(np.nanpercentile(np.hypot(*fixes_m[name][:, :2].T), 95)) for name in names}
    reach_m, panels = 1.35 * max([*radii_m.values(), 0.01]), []
    size, alpha = (3, 0.4) if len(errors.fix_time_s) > 600 else (5, 0.7)
    for name in names:
        figure, axes = square("east, m", "north, m")
        axes.plot(
            *fixes_m[name][:, :2].T, ".", color=COLOURS[name], mew=0, ms=size, alpha=alpha, rasterized=True
        )
        axes.add_patch(Circle((0, 0), radii_m[name], fill=False, color=INK, lw=0.8, zorder=3))
        axes.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m), aspect="equal")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, symmetric=True))
        error_m = rms(np.linalg.norm(fixes_m[name], axis=1))
        remark = f"3-D RMS {error_m:.2f} m\ncircle {radii_m[name]:.2f} m"
        panels.append(Panel(MODEL_TITLES[name], figure, remark))
    return panels


def track_errors(errors: Errors) -> list[Panel]:
    fixes_m = errors.east_north_up_m
    if not (ours := [name for name in OURS if name in fixes_m]):
        return []
    first, by_model = oblong("", "3-D RMS, m")
    hours = hours_along(by_model, errors.fix_time_s)
    for name in _in_order(fixes_m):
        _line(by_model, name, *binned_rms(hours, np.linalg.norm(fixes_m[name], axis=1), _BINS))
    logarithmic(by_model)

    second, by_axis = oblong("", "error, m")
    hours_along(by_axis, errors.fix_time_s)
    best, shown = ours[-1], slice(None, None, len(hours) // MOST_DOTS + 1)
    for (axis, colour), error_m in zip(AXIS_COLOURS.items(), fixes_m[best].T[::-1], strict=True):
        by_axis.plot(hours[shown], error_m[shown], color=colour, lw=0.6, label=axis)
    if best in errors.sigma_m:
        by_axis.plot(
            hours[shown], errors.sigma_m[best][shown], "--", color=INK, lw=1, label="stated 3-D sigma"
        )
        by_axis.plot(hours[shown], -errors.sigma_m[best][shown], "--", color=INK, lw=1)
    return [Panel("Every model", first), Panel(f"Each fix of {MODEL_TITLES[best]}", second)]


def rate_curves(outcome: Outcome) -> list[Panel]:
    scores = [score for score in outcome.by_rate if "ionocast" in score.headline.models]
    if len(scores) < 2:
        return []
    kinds = (("Position", "position_rms_m", "3-D RMS, m"), ("Slant TEC", "dstec_rms_tecu", "dSTEC RMS, TECU"))
    return [Panel(title, _rate_curve(outcome.score, scores, field, label)) for title, field, label in kinds]


def _rate_curve(shown: StationScore, scores: list[StationScore], field: str, label: str) -> Figure:
    figure, axes = oblong("bit/s used", label)
    rates = [score.rate_bit_s for score in scores]
    for name, model in shown.headline.models.items():
        if (value := getattr(model, field)) is None:
            continue
        if name in OURS:
            values = np.array([getattr(s.headline.models.get(name), field, None) for s in scores], float)
            axes.plot(rates, values, "o-", color=COLOURS[name], lw=2, ms=5, label=MODEL_TITLES[name])
            axes.plot(shown.rate_bit_s, value, "o", ms=12, mfc="none", color=COLOURS[name])
        else:
            axes.axhline(value, color=COLOURS[name], lw=1.2, label=MODEL_TITLES[name])
    axes.set_xscale("log")
    axes.set_xticks(rates, [f"{rate:.1f}" for rate in rates])
    axes.xaxis.set_minor_locator(NullLocator())
    logarithmic(axes)
    return figure


def _in_order(models: dict[str, Floats]) -> list[str]:
    return [name for name in MODEL_TITLES if name in models]


def _line(axes: Axes, name: str, along: Floats, values: Floats) -> None:
    axes.plot(along, values, color=COLOURS[name], lw=2 if name in OURS else 1.2, label=MODEL_TITLES[name])
