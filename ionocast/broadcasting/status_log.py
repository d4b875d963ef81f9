"""A broadcast's JSON Lines, read back as stretches of time."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from formats.errors import IonocastError, notes
from formats.files.unpacking import read_bytes
from ionocast.broadcasting.recorder import STATUS, periods
from ionocast.broadcasting.status import STOPPED
from ionocast.links.health import LEVELS, STALE_S

_UNWRITTEN = "no status was written: the service hung or was killed, or the computer was off"
_VERDICT_KEYS = ("station", "satellite", "scope", "cause")


class Line(NamedTuple):
    """It holds from ``start_s`` to ``end_s``, in POSIX seconds. What it does not say is None."""

    start_s: float
    end_s: float
    level: str
    reasons: tuple[str, ...]
    stations: int | None = None
    ranged: int | None = None
    counts: tuple[float, float, float] | None = None
    """Frames, dropped frames and seconds on the air. ``read_lines`` gives those since the line before."""
    monitors: tuple[tuple[str, float | None, float | None], ...] = ()
    """Each one's name, position error and dSTEC."""
    verdicts: tuple[tuple[str, ...], ...] = ()


def read_lines(logs: Sequence[Path], start_s: float | None, end_s: float | None) -> list[Line]:
    """They cover the span without a gap, from the log's first line at the earliest."""
    files = [path for log in logs for path in _files(log)]
    written = sorted(dict.fromkeys(line for path in files for line in _read(path)), key=lambda x: x.start_s)
    if not written:
        raise IonocastError(
            f"there is no broadcast's status in {', '.join(map(str, logs))}; "
            "give the folder that it records in, or a file of its JSON Lines"
        )
    end_s = written[-1].start_s + 1 if end_s is None else end_s
    lines, before = [], written[0].counts
    for line, next_s in zip(written, [*(line.start_s for line in written[1:]), end_s], strict=True):
        assert line.counts and before
        restarted = line.counts[0] < before[0]
        frames, dropped, air_s = (
            new if restarted else max(new - old, 0) for new, old in zip(line.counts, before, strict=True)
        )
        stopped = STOPPED in line.reasons
        before = (0, 0, 0) if stopped else line.counts
        until_s = next_s if stopped else min(next_s, line.start_s + STALE_S)
        lines.append(line._replace(end_s=until_s, counts=(frames, dropped, air_s)))
        if until_s < next_s:
            lines.append(Line(until_s, next_s, "down", (_UNWRITTEN,)))
    start_s = start_s or 0
    return [
        line._replace(
            start_s=max(line.start_s, start_s),
            end_s=min(line.end_s, end_s),
            counts=line.counts if line.start_s >= start_s else None,
        )
        for line in lines
        if line.end_s > start_s and line.start_s < end_s
    ]


def _files(log: Path) -> list[Path]:
    return (
        [period / STATUS for period in periods(log) if (period / STATUS).exists()] if log.is_dir() else [log]
    )


def _read(path: Path) -> Iterator[Line]:
    skipped = 0
    for text in read_bytes(path).splitlines():
        try:
            yield _parse(text)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            skipped += bool(text.strip())
    if skipped:
        notes.warning(f"{path}: {skipped} lines are no broadcast's status; skipped")


def _parse(text: bytes) -> Line:
    status = json.loads(text)
    time_s = datetime.fromisoformat(status["written_utc"]).timestamp()
    return Line(
        start_s=time_s,
        end_s=time_s,
        level=LEVELS[LEVELS.index(status["health"], 0, 3)],
        reasons=tuple(map(str, status["reasons"])),
        stations=sum(not problem for problem in status["stations"].values()),
        ranged=len(status["ranged"]),
        counts=(float(status["frames"]), float(status["dropped"]), float(status.get("air_time_s", "nan"))),
        monitors=tuple(
            (name, _figure(own["position_m"]), _figure(own["dstec_tecu"]))
            for name, own in status["monitors"].items()
        ),
        verdicts=tuple(tuple(str(each[key]) for key in _VERDICT_KEYS) for each in status.get("verdicts", ())),
    )


def _figure(value: float | None) -> float | None:
    return None if value is None else float(value)
