"""The report's plots of errors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from formats.arrays import Floats, rms
from ionocast.evaluation.scores import MODEL_TITLES, OURS, Trial
from ionocast.evaluation.scoring import Errors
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
    "rtk_best": "#b39ad4",
    "ionocast_carrier": "#00a3a3",
}
FOR_PHASE_TITLE, FOR_PHASE_COLOUR = "delay for phase", "#062f54"
_SCATTERED = (
    "ionocast_carrier",
    "rtk_best",
    "dgps_best",
    "klobuchar",
    "ionocast_ranges",
    "ionocast",
    "none",
    "second_frequency",
)
"""The first four that there are."""
_NOT_DRAWN = ("dgps", "rtk", "ntcm_g", "nequick_g")  # more lines could not be told apart
_BINS = 48
_CLOSER = 5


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
    widest_m, panels = max([*radii_m.values(), 0.01]), []
    size, alpha = (3, 0.4) if len(errors.fix_time_s) > 600 else (5, 0.7)
    for name in names:
        figure, axes = square("east, m", "north, m")
        axes.plot(
            *fixes_m[name][:, :2].T, ".", color=COLOURS[name], mew=0, ms=size, alpha=alpha, rasterized=True
        )
        axes.add_patch(Circle((0, 0), radii_m[name], fill=False, color=INK, lw=0.8, zorder=3))
        closer = 0 < _CLOSER * radii_m[name] < widest_m
        reach_m = 1.35 * widest_m / (_CLOSER if closer else 1)
        axes.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m), aspect="equal")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, symmetric=True))
        error_m = rms(np.linalg.norm(fixes_m[name], axis=1))
        remark = (
            f"3-D RMS {error_m:.2f} m\ncircle {radii_m[name]:.2f} m" + f"\nenlarged {_CLOSER} times" * closer
        )
        panels.append(Panel(MODEL_TITLES[name], figure, remark))
    return panels


def track_errors(errors: Errors) -> list[Panel]:
    fixes_m = errors.east_north_up_m
    if not (ours := [name for name in OURS if name in fixes_m]):
        return []
    first, by_model = oblong("", "3-D RMS, m")
    hours = hours_along(by_model, errors.fix_time_s)
    for name in _in_order({name: fixes_m[name] for name in fixes_m if name not in _NOT_DRAWN}):
        _line(by_model, name, *binned_rms(hours, np.linalg.norm(fixes_m[name], axis=1), _BINS))
    logarithmic(by_model)

    second, by_axis = oblong("", "error, m")
    hours_along(by_axis, errors.fix_time_s)
    best, shown = ours[-1], slice(None, None, len(hours) // MOST_DOTS + 1)
    for (axis, colour), error_m in zip(AXIS_COLOURS.items(), fixes_m[best].T[::-1], strict=True):
        by_axis.plot(hours[shown], error_m[shown], color=colour, lw=0.6, label=axis)
    if best in errors.sigma_m:
        reach_m = 1.2 * max(np.nanmax(np.abs(fixes_m[best])), np.nanmedian(errors.sigma_m[best]), 0.01)
        by_axis.set_ylim(-reach_m, reach_m)
        by_axis.plot(
            hours[shown], errors.sigma_m[best][shown], "--", color=INK, lw=1, label="stated 3-D sigma"
        )
        by_axis.plot(hours[shown], -errors.sigma_m[best][shown], "--", color=INK, lw=1)
    return [Panel("By model", first), Panel(f"Each fix of {MODEL_TITLES[best]}", second)]


def rate_curves(trials: Sequence[Trial]) -> list[Panel]:
    usual, panels = trials[0], []
    points = sorted((usual, *(trial for trial in trials if trial.link)), key=lambda trial: trial.rate_bit_s)
    rates = [trial.rate_bit_s for trial in points]
    kinds = (("Position", "position_rms_m", "3-D RMS, m"), ("Slant TEC", "dstec_rms_tecu", "dSTEC RMS, TECU"))
    for title, field, label in kinds:
        if getattr(usual, field) is None or not min(rates):
            continue
        figure, axes = oblong("bit/s used", label)
        values = np.array([getattr(trial, field) for trial in points], float)
        axes.plot(rates, values, "o-", color=COLOURS["ionocast"], lw=2, ms=5)
        axes.plot(usual.rate_bit_s, getattr(usual, field), "o", ms=12, mfc="none", color=COLOURS["ionocast"])
        axes.set_ylim(0, 1.12 * np.nanmax(values))
        logarithmic(axes, along="x")
        panels.append(Panel(title, figure))
    return panels


def _in_order(models: dict[str, Floats]) -> list[str]:
    return [name for name in MODEL_TITLES if name in models]


def _line(axes: Axes, name: str, along: Floats, values: Floats) -> None:
    axes.plot(along, values, color=COLOURS[name], lw=2 if name in OURS else 1.2, label=MODEL_TITLES[name])
