"""A broadcast's summary as a page with plots."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from html import escape
from itertools import cycle, groupby

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from formats.arrays import Floats
from formats.gnss.time import DAY_S, HOUR_S
from ionocast.broadcasting.status_log import Line
from ionocast.pages.drawing import MOST_DOTS, Panel, hours_along, oblong
from ionocast.pages.page import page, paragraph, section
from ionocast.pages.tracks import COLOURS

_SHADES = {"down": "#f3b9b5", "degraded": "#fde9c4"}
_CAPTIONS = {
    "Outages": "When users had no corrections, for how long, and why.",
    "Troubles": "What needed attention while users were served: since when, and for how long in all.",
    "Verdicts": "What the generator distrusted: since when, and for how long in all.",
    "Monitors": "The median of each one's RMS errors over an hour.",
}
_Series = Mapping[str, Sequence[float | None]]


def summary_page(
    headline: str,
    circumstances: list[str],
    sections: dict[str, list[tuple[str, str]]],
    lines: list[Line],
    air_percent: Floats,
) -> str:
    names = dict.fromkeys(name for line in lines for name, *_ in line.monitors)
    heard = [{name: figures for name, *figures in line.monitors} for line in lines]
    position, dstec = (
        {name: [own[name][column] if name in own else None for own in heard] for name in names}
        for column in (0, 1)
    )
    counts = {
        "stations in use": [line.stations for line in lines],
        "satellites with range corrections": [line.ranged for line in lines],
    }
    panels = [
        _panel("Stations and satellites", "count", lines, counts),
        _panel("Air time", "% of the hour before", lines, {"": air_percent.tolist()}),
        _panel("Position at the monitors", "3-D RMS, m", lines, position),
        _panel("Slant TEC at the monitors", "dSTEC RMS, TECU", lines, dstec),
    ]
    caption = "Outages are shaded red, and degraded times yellow."
    parts = [
        paragraph(" · ".join(circumstances)),
        section("Against time", caption, "oblongs", list(filter(None, panels))),
        *(section(title, _CAPTIONS[title], "oblongs", [], _listed(rows)) for title, rows in sections.items()),
    ]
    return page("ionocast broadcast", headline, parts)


def _panel(title: str, unit: str, lines: list[Line], series: _Series) -> Panel | None:
    known = {name: x for name, own in series.items() if np.isfinite(x := np.array(own, float)).any()}
    if not known:
        return None
    figure, axes = oblong("", unit)
    time_s = np.array([*(line.start_s for line in lines), lines[-1].end_s])
    hours = hours_along(axes, time_s)
    axes.set_xlabel("UTC", fontsize=9.5)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda at_h, _: _tick(time_s[0] // DAY_S * DAY_S, at_h)))
    shown = slice(None, None, len(lines) // MOST_DOTS + 1)
    for (name, values), colour in zip(known.items(), cycle(COLOURS[:1] + COLOURS[2:])):  # red is for outages
        label = f" {name}" if name else "_"  # matplotlib hides a label that starts with an underscore
        axes.step(hours[shown], np.append(values, values[-1])[shown], where="post", color=colour, label=label)
    first = 0
    for level, run in groupby(line.level for line in lines):
        last = first + len(list(run))
        if level in _SHADES:
            axes.axvspan(hours[first], hours[last], color=_SHADES[level], lw=0.5, zorder=0)
        first = last
    axes.set_ylim(0, 1.1 * max(0.01, *map(np.nanmax, known.values())))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=unit == "count", steps=[1, 2, 5, 10]))
    return Panel(title, figure)


def _tick(day_s: float, hours: float) -> str:
    moment = datetime.fromtimestamp(round(day_s + HOUR_S * hours), UTC)
    return f"{moment:%H:%M}" if moment.hour or moment.minute else f"{moment:%m-%d}"


def _listed(rows: list[tuple[str, str]]) -> str:
    """Not a table, since causes are sentences and must wrap on a phone."""
    return "".join(
        f'<p class="remark"><b>{escape(label)}</b>&emsp;{escape(text)}</p>' for label, text in rows
    )
