"""Plots of tracks and their errors: on a page as panels, and in a notebook as one figure."""

from collections.abc import Callable, Sequence
from functools import partial
from io import BytesIO
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from formats.arrays import Floats
from formats.errors import IonocastError
from formats.files.unpacking import PathLike
from generator.geometry import local_axes, to_geodetic
from ionocast.pages.drawing import AXIS_COLOURS, INK, MOST_DOTS, hours_along, logarithmic, save, styled

COLOURS = ("#0b6fb8", "#c8433b", "#1a9473", "#e08a00", "#7b52ab", "#8c613c", "#5fb3d4", "#6b7783")
_SMALLEST_M = 0.001
_GAP_INTERVALS = 5


class Trace(NamedTuple):
    name: str
    time_s: Floats
    position_ecef_m: Floats
    error_enu_m: Floats
    sigma_m: Floats


Plot = Callable[[Axes], None]


class NotebookFigure(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        content = BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def side_by_side(plots: dict[str, Plot], path: PathLike | None) -> Figure:
    figure = NotebookFigure(figsize=(4.2 * len(plots), 3.6), layout="constrained")
    for index, (title, plot) in enumerate(plots.items(), 1):
        axes = styled(figure.add_subplot(1, len(plots), index), "", "")
        plot(axes)
        axes.set_title(title, fontsize=10)
        if axes.get_legend_handles_labels()[0]:
            for text in axes.legend(fontsize=8, frameon=False).get_texts():
                text.set_parse_math(False)
    if path is not None:
        save(figure, path)
    return figure


def track_plots(time_s: Floats, position_ecef_m: Floats, sigma_m: Floats) -> dict[str, Plot]:
    """Of a track that has no truth."""
    if not np.isfinite(position_ecef_m).any():
        raise IonocastError("the track has no fix, so there is nothing to plot")
    middle_m = np.nanmedian(position_ecef_m, axis=0)
    trace = Trace("", time_s, position_ecef_m, _local_m(position_ecef_m, middle_m), sigma_m)

    def sigma(axes: Axes) -> None:
        _against_time(axes, time_s, sigma_m, color=INK)
        axes.set_ylabel("3-D sigma, m", fontsize=9.5)
        logarithmic(axes)

    return {
        "From above": partial(from_above, [trace], middle_m[None], ""),
        "From the median position": partial(by_axis, trace._replace(sigma_m=sigma_m * np.nan)),
        "Stated sigma": sigma,
    }


def from_above(traces: Sequence[Trace], truth_m: Floats, truth_label: str, axes: Axes) -> None:
    """``truth_m`` has a row for each point of a reference track, or one for a mark."""
    origin_m = np.median(truth_m, axis=0)
    if truth_label:
        local_m = _local_m(_thinned(truth_m), origin_m)
        style = "+" if len(truth_m) == 1 else "-"
        axes.plot(*local_m[:, :2].T, style, color=INK, lw=0.7, ms=12, zorder=4, label=truth_label)
    _dots(axes, traces, [_local_m(trace.position_ecef_m, origin_m) for trace in traces])


def scatter(traces: Sequence[Trace], axes: Axes) -> None:
    axes.plot(0, 0, "+", color=INK, ms=12, zorder=4)
    _dots(axes, traces, [trace.error_enu_m for trace in traces])


def by_time(traces: Sequence[Trace], horizontal: bool, axes: Axes) -> None:
    time_s = np.concatenate([trace.time_s for trace in traces])
    for trace, colour in zip(traces, cycle(COLOURS)):
        size_m = _size_m(trace, horizontal)
        _against_time(axes, trace.time_s, size_m, all_s=time_s, color=colour, label=_label(trace.name))
    axes.set_ylabel(_title(horizontal), fontsize=9.5)
    logarithmic(axes)


def distribution(traces: Sequence[Trace], horizontal: bool, axes: Axes) -> None:
    shares = np.linspace(0, 100, 401)
    for trace, colour in zip(traces, cycle(COLOURS)):
        sizes_m = np.nanpercentile(_size_m(trace, horizontal), shares)
        axes.plot(sizes_m, shares, color=colour, lw=1.6, label=_label(trace.name))
    axes.set(yticks=(0, 25, 50, 75, 95), ylim=(0, 101))
    axes.set_xlabel(_title(horizontal), fontsize=9.5)
    axes.set_ylabel("fixes within it, %", fontsize=9.5)
    logarithmic(axes, along="x")


def by_axis(trace: Trace, axes: Axes) -> None:
    for (axis, colour), error_m in zip(AXIS_COLOURS.items(), trace.error_enu_m.T[::-1], strict=True):
        if np.isfinite(error_m).any():
            _against_time(axes, trace.time_s, error_m, color=colour, label=axis)
    if np.isfinite(trace.sigma_m).any():
        axes.set_ylim(axes.get_ylim())  # a first sigma of many metres would flatten the errors
        for sign, label in ((1, "stated 3-D sigma"), (-1, "_")):
            _against_time(axes, trace.time_s, sign * trace.sigma_m, color=INK, label=label, dashed=True)
        reach_m = 1.2 * np.nanmedian(trace.sigma_m)
        axes.set_ylim(min(axes.get_ylim()[0], -reach_m), max(axes.get_ylim()[1], reach_m))
    axes.set_ylabel("m", fontsize=9.5)


def _dots(axes: Axes, traces: Sequence[Trace], places_m: Sequence[Floats]) -> None:
    spreads_m = [np.nanmean(np.hypot(*trace.error_enu_m[:, :2].T)) for trace in traces]
    for trace, local_m, spread_m, colour in zip(traces, places_m, spreads_m, cycle(COLOURS)):
        east_m, north_m = _thinned(local_m)[:, :2].T
        layer = 2 + 1 / (1 + spread_m)  # the closest on top
        label = _label(trace.name)
        axes.plot(east_m, north_m, ".", color=colour, mew=0, ms=4, zorder=layer, rasterized=True, label=label)
    axes.set_aspect("equal", "datalim")
    axes.set_xlabel("east, m", fontsize=9.5)
    axes.set_ylabel("north, m", fontsize=9.5)


def _against_time(
    axes: Axes, time_s: Floats, values: Floats, *,
    color: str, label: str = "_", all_s: Floats | None = None, dashed: bool = False,
) -> None:  # fmt: skip
    """The line breaks at gaps. A long one is thinned to the largest value of each stretch."""
    all_s = time_s if all_s is None else all_s
    hours = hours_along(axes, all_s)[0] + (time_s - all_s[0]) / 3600
    step = len(values) // MOST_DOTS + 1
    sizes = np.pad(np.nan_to_num(np.abs(values)), (0, -len(values) % step), constant_values=-1)
    rows = np.arange(0, len(values), step) + sizes.reshape(-1, step).argmax(axis=1)
    hours, values = hours[rows], values[rows]
    if len(hours) > 1:
        gaps = np.flatnonzero(np.diff(hours) > _GAP_INTERVALS * np.median(np.diff(hours))) + 1
        hours, values = np.insert(hours, gaps, np.nan), np.insert(values, gaps, np.nan)
    style = "." if len(hours) == 1 else "--" if dashed else "-"
    axes.plot(hours, values, style, color=color, lw=0.9, label=label)


def _label(name: str) -> str:
    """matplotlib hides a label that starts with an underscore."""
    return " " + name if name.startswith("_") else name


def _size_m(trace: Trace, horizontal: bool) -> Floats:
    return np.asarray(np.maximum(np.linalg.norm(trace.error_enu_m[:, : 3 - horizontal], axis=1), _SMALLEST_M))


def _title(horizontal: bool) -> str:
    return "horizontal error, m" if horizontal else "3-D error, m"


def _thinned(rows: Floats) -> Floats:
    return rows[:: len(rows) // MOST_DOTS + 1]


def _local_m(position_ecef_m: Floats, origin_m: Floats) -> Floats:
    return np.asarray((position_ecef_m - origin_m) @ local_axes(*to_geodetic(origin_m)[:2]).T)
