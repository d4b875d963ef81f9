"""Small plots in one style. Each is a figure of its own, so that a page can wrap them."""

from base64 import b64encode
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, MultipleLocator, NullLocator

from formats.arrays import Floats
from formats.errors import IonocastError
from formats.files.atomic import atomic_file
from formats.files.unpacking import PathLike
from formats.gnss.time import DAY_S, iso_time

INK = "#17212b"
AXIS_COLOURS = {"up": "#7b52ab", "north": "#1a9473", "east": "#e08a00"}
MOST_DOTS = 3000
_TICKS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)


class Panel(NamedTuple):
    """The page sets a panel's words and legend as text, which stays legible on a narrow screen."""

    title: str
    figure: Figure
    remark: str = ""


def square(x_label: str, y_label: str, height_in: float = 2.3) -> tuple[Figure, Axes]:
    """Four to a page's width, and two to a phone's."""
    figure = Figure(figsize=(2.3, height_in), layout="constrained")
    return figure, styled(figure.subplots(), x_label, y_label)


def oblong(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    """Two to a page's width, and one to a phone's."""
    figure = Figure(figsize=(4.6, 2.9), layout="constrained")
    return figure, styled(figure.subplots(), x_label, y_label)


def styled(axes: Axes, x_label: str, y_label: str) -> Axes:
    axes.set_xlabel(x_label, fontsize=9.5)
    axes.set_ylabel(y_label, fontsize=9.5)
    axes.tick_params(labelsize=9, color="#aab3bb")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#aab3bb")
    axes.grid(color="#e8ecef", linewidth=0.7)
    axes.set_axisbelow(True)
    return axes


def legend_of(figure: Figure) -> list[tuple[str, str, str]]:
    """Each labelled line's title and colour, and whether it is ``solid``, ``dashed`` or ``dots``."""
    lines = [line for line in figure.axes[0].lines if not str(line.get_label()).startswith("_")]
    styles = {"--": "dashed", "None": "dots"}
    return [
        (str(line.get_label()), str(line.get_color()), styles.get(str(line.get_linestyle()), "solid"))
        for line in lines
    ]


def save(figure: Figure, path: PathLike) -> None:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise IonocastError(f"cannot draw to {path}; end the name with .png, .svg or .pdf")
    with atomic_file(path) as file:
        figure.savefig(file, format=kind, dpi=120)


def data_url(figure: Figure) -> str:
    content = BytesIO()
    with rc_context({"svg.hashsalt": "ionocast"}):  # the same figures give the same page
        figure.savefig(
            content, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return "data:image/svg+xml;base64," + b64encode(content.getvalue()).decode()


def logarithmic(axes: Axes, along: str = "y") -> None:
    """With plain numbers at the ticks."""
    axes.set(**{f"{along}scale": "log"})
    axis = axes.xaxis if along == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    steps = (
        (1,) if high > 3000 * low else (1, 3) if high > 12 * low else (1, 2, 5) if high > 4 * low else None
    )
    axis.set_major_locator(LogLocator(subs=steps) if steps else MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def hours_along(axes: Axes, time_s: Floats) -> Floats:
    """Hours from the first midnight, with the axis labelled for them."""
    day_s = time_s.min() // DAY_S * DAY_S
    axes.set_xlabel(f"GPS time from {iso_time(day_s)[:10]}", fontsize=9.5)
    span_min = np.ptp(time_s) / 60
    step_min = next(
        (step for step in _TICKS_MIN if span_min <= 6 * step), 1440 * np.ceil(span_min / 1440 / 6)
    )
    axes.xaxis.set_major_locator(MultipleLocator(step_min / 60))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda h, _: "{:02d}:{:02d}".format(*divmod(round(60 * h), 60)))
    )
    axes.margins(x=0.01)
    return np.asarray((time_s - day_s) / 3600)


def binned_rms(along: Floats, values: Floats, bins: int) -> tuple[Floats, Floats]:
    known = np.isfinite(values)
    edges = np.histogram_bin_edges(along, min(bins, max(1, len(np.unique(along)) // 4)))
    counts, squares = (np.histogram(along[known], edges, weights=w)[0] for w in (None, values[known] ** 2))
    return (edges[:-1] + edges[1:]) / 2, np.sqrt(squares / np.where(counts > 0, counts, np.nan))
