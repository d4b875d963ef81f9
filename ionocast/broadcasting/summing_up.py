"""What happened over a span of a broadcast's status log."""

import os
import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from statistics import median

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError, argument
from formats.files.atomic import write_atomic
from formats.files.overwriting import writes
from formats.files.unpacking import PathLike
from formats.gnss.time import HOUR_S
from ionocast.broadcasting.status_log import Line, read_lines
from ionocast.pages.files import check_report_path

_MOST_ROWS = 20
_FIGURE = re.compile(r"(?<![\w.:/])\d[\d,]*(\.\d+)?(?= )")


@dataclass(frozen=True)
class Episode:
    """It was first seen at ``start``, and lasted for ``duration_s`` in all."""

    start: datetime
    duration_s: float
    cause: str


@dataclass(frozen=True, kw_only=True)
class BroadcastSummary:
    """A span of a broadcast, with times in UTC; ``str()`` gives it as text.

    ``uptime_percent`` is the time for which users had corrections, and ``degraded_percent`` the part of the
    span in which something needed attention besides; ``troubles`` says what. ``monitors`` has the median and
    the worst of each one's ``position_m`` and ``dstec_tecu``. The air time is None for a log without it.
    """

    start: datetime
    end: datetime
    uptime_percent: float
    degraded_percent: float
    outages: list[Episode]
    troubles: list[Episode]
    verdicts: list[Episode]
    monitors: dict[str, dict[str, tuple[float, float]]]
    frames: int
    dropped: int
    air_time_percent: float | None
    busiest_hour_percent: float | None

    @property
    def headline(self) -> str:
        down_s, count = sum(each.duration_s for each in self.outages), len(self.outages)
        outages = f"{count} outage{'s' * (count > 1)} of {_duration(down_s)}{' in all' * (count > 1)}"
        uptime = f"{min(self.uptime_percent, 99.99):.2f} % of the time" if count else "all the time"
        return f"Users had corrections {uptime}" + f", with {outages}" * bool(count)

    @property
    def circumstances(self) -> list[str]:
        parts = [
            f"{self.start:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M} UTC",
            f"degraded for {self.degraded_percent:.1f} %",
            f"{self.frames} frames, {self.dropped} dropped",
        ]
        if self.air_time_percent is not None:
            busiest = f"{self.busiest_hour_percent:.2f} % in the busiest hour"
            parts.append(f"air time {self.air_time_percent:.2f} %, and {busiest}")
        return parts

    @property
    def sections(self) -> dict[str, list[tuple[str, str]]]:
        """Those that have any rows, each of a label and a text."""
        monitors = [(name, _errors(figures)) for name, figures in self.monitors.items()]
        sections = {
            "Outages": _rows(self.outages),
            "Troubles": _rows(self.troubles),
            "Verdicts": _rows(self.verdicts),
            "Monitors": monitors,
        }
        return {title: rows for title, rows in sections.items() if rows}

    def __str__(self) -> str:
        lines = [self.headline, " | ".join(self.circumstances)]
        for title, rows in self.sections.items():
            width = max(len(label) for label, _ in rows)
            lines += ["", title, *(f"  {label:{width}}  {text}" for label, text in rows)]
        return "\n".join(lines)


@writes("report")
def summary(
    logs: PathLike | Iterable[PathLike],
    *,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    hours: float | None = None,
    report: PathLike | None = None,
) -> BroadcastSummary:
    """Sum up a broadcast's status log: the folder that it records in, or files of its JSON Lines.

    ``start`` and ``end`` are in UTC unless they have a zone. ``hours`` stands for ``start``, and counts back
    from ``end`` or from now. ``report`` is an HTML page with plots.
    """
    if report:
        check_report_path(report)
    start_s, end_s = _posix_s("start", start), _posix_s("end", end)
    if hours is not None:
        if start is not None or not 0 < hours < 1e5:
            raise IonocastError(f"give {argument('hours')} above 0, and without {argument('start')}")
        end_s = end_s or time.time()
        start_s = end_s - hours * HOUR_S
    paths = [Path(log) for log in ([logs] if isinstance(logs, str | os.PathLike) else logs)]
    lines = read_lines(paths, start_s, end_s and min(end_s, time.time()))
    if not lines or lines[-1].end_s <= lines[0].start_s:
        raise IonocastError("the log has nothing in that span; leave the span out to see what it covers")
    result = _summed(lines)
    if report:
        from ionocast.broadcasting.summary_page import summary_page

        words = result.headline, result.circumstances, result.sections
        write_atomic(report, summary_page(*words, lines, hourly_air_percent(lines)))
    return result


def _posix_s(name: str, moment: str | datetime | None) -> float | None:
    if moment is None:
        return None
    try:
        moment = datetime.fromisoformat(moment.strip()) if isinstance(moment, str) else moment
    except ValueError:
        raise IonocastError(f"{argument(name, moment)} is no time; write it like 2024-03-20T18:00") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _summed(lines: list[Line]) -> BroadcastSummary:
    span_s = lines[-1].end_s - lines[0].start_s
    outages = [_outage(list(run)) for level, run in groupby(lines, lambda x: x.level) if level == "down"]
    degraded = [line for line in lines if line.level == "degraded"]
    frames, dropped, air_s = np.sum(
        [(0, 0, 0), *(line.counts for line in lines if line.counts)], axis=0
    ).tolist()
    return BroadcastSummary(
        start=_utc(lines[0].start_s),
        end=_utc(lines[-1].end_s),
        uptime_percent=100 - 100 * sum(each.duration_s for each in outages) / span_s,
        degraded_percent=100 * sum(line.end_s - line.start_s for line in degraded) / span_s,
        outages=outages,
        troubles=_episodes(degraded, lambda line: line.reasons),
        verdicts=_episodes(lines, lambda line: [_verdict(*each) for each in line.verdicts]),
        monitors=_monitors(lines),
        frames=int(frames),
        dropped=int(dropped),
        air_time_percent=None if np.isnan(air_s) else 100 * air_s / span_s,
        busiest_hour_percent=None if np.isnan(air_s) else float(hourly_air_percent(lines).max()),
    )


def hourly_air_percent(lines: list[Line]) -> Floats:
    """Over the hour up to each line, which is how duty cycles are ruled."""
    time_s = np.array([line.start_s for line in lines])
    total_s = np.cumsum([0, *(line.counts[2] if line.counts else 0 for line in lines)])
    return np.asarray(
        100 * (total_s[1:] - total_s[np.searchsorted(time_s, time_s - HOUR_S, "right")]) / HOUR_S
    )


def _outage(lines: list[Line]) -> Episode:
    causes = sorted(_episodes(lines, lambda line: line.reasons), key=lambda each: -each.duration_s)
    text = "; ".join(each.cause for each in causes[:3]) + f"; and {len(causes) - 3} more" * (len(causes) > 3)
    return Episode(_utc(lines[0].start_s), lines[-1].end_s - lines[0].start_s, text)


def _episodes(lines: list[Line], causes: Callable[[Line], Sequence[str]]) -> list[Episode]:
    """Causes that differ only in a figure, like a growing silence, are one, in its last wording."""
    first_s, texts, durations_s = dict[str, float](), dict[str, str](), Counter[str]()
    for line in lines:
        for kind, cause in {_FIGURE.sub("", cause): cause for cause in causes(line)}.items():
            first_s.setdefault(kind, line.start_s)
            texts[kind] = cause
            durations_s[kind] += round(line.end_s - line.start_s)
    return [Episode(_utc(start_s), durations_s[kind], texts[kind]) for kind, start_s in first_s.items()]


def _verdict(station: str, satellite: str, scope: str, cause: str) -> str:
    return f"{' at '.join(filter(None, (satellite, station))) or 'all'} ({scope}): {cause}"


def _monitors(lines: list[Line]) -> dict[str, dict[str, tuple[float, float]]]:
    values: dict[str, dict[str, list[float]]] = {}
    for name, *figures in (monitor for line in lines for monitor in line.monitors):
        own = values.setdefault(name, {})
        for key, value in zip(("position_m", "dstec_tecu"), figures, strict=True):
            if value is not None:
                own.setdefault(key, []).append(value)
    return {name: {key: (median(x), max(x)) for key, x in own.items()} for name, own in values.items()}


def _errors(figures: dict[str, tuple[float, float]]) -> str:
    patterns = {
        "position_m": "position {:.2f} m, at worst {:.2f}",
        "dstec_tecu": "dSTEC {:.2f} TECU, at worst {:.2f}",
    }
    return (
        "; ".join(text.format(*figures[key]) for key, text in patterns.items() if key in figures)
        or "no figures"
    )


def _rows(episodes: list[Episode]) -> list[tuple[str, str]]:
    """The longest, in order of time."""
    shown = sorted(sorted(episodes, key=lambda each: -each.duration_s)[:_MOST_ROWS], key=lambda x: x.start)
    rows = [(f"{each.start:%m-%d %H:%M}, {_duration(each.duration_s)}", each.cause) for each in shown]
    return rows + [("", f"and {len(episodes) - len(shown)} shorter ones")] * (len(shown) < len(episodes))


def _duration(time_s: float) -> str:
    if time_s < 90:
        return f"{time_s:.0f} s"
    return f"{time_s / 60:.0f} min" if time_s < 2 * HOUR_S else f"{time_s / HOUR_S:.1f} h"


def _utc(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)
