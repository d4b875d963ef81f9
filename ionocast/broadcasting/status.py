"""How a broadcast is doing: as a line, as JSON, and as a verdict for a supervisor."""

import json
import os
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from formats.gnss.time import iso_time
from generator.verdict import Verdict

LEVELS = ("ok", "degraded", "down", "unknown")
"""Their places are the exit statuses that monitoring systems expect of a check."""
WRITE_INTERVAL_S = 10.0
STALE_S = 60.0
_TAIL_BYTES = 1 << 20
_SHOWN_PROBLEMS = 3


@dataclass(frozen=True)
class Health:
    """``level`` is ``ok``, ``degraded``, ``down`` or ``unknown``; ``str()`` adds the reasons."""

    level: str
    reasons: list[str]

    @property
    def exit_status(self) -> int:
        """0, 1, 2 or 3, in the order of the levels."""
        return LEVELS.index(self.level)

    def __str__(self) -> str:
        return " | ".join([self.level, *_first_few(self.reasons)])


@dataclass(frozen=True, kw_only=True)
class MonitorStatus:
    """What a user at a monitor station has had from the stream lately. What is not known yet is None.

    ``dstec_tecu`` and ``position_m`` are RMS errors, and ``availability`` is the share of rays served.
    """

    problem: str = ""
    dstec_tecu: float | None = None
    availability: float | None = None
    position_m: float | None = None

    def __str__(self) -> str:
        figures = [f"{self.dstec_tecu:.2f} TECU"] if self.dstec_tecu is not None else []
        figures += [f"{self.position_m:.2f} m"] if self.position_m is not None else []
        return self.problem or ", ".join(figures) or "no figures yet"


@dataclass(frozen=True, kw_only=True)
class BroadcastStatus:
    """How a broadcast is doing; ``str()`` gives the status line.

    ``stations``, ``outputs`` and ``ephemeris_sources`` map each name to its problem, which is empty if all
    is well. ``time_s`` is the GPS time of the last update. The figures are those of the output that has
    sent the least. ``corrections`` is what a receiver in the middle of the area says now: ``ok``, or why it
    refuses. ``ranged`` satellites have range corrections. ``frame_m`` is how far the stations' coordinates
    lie from the orbits' frame. ``warnings`` are any other troubles. ``verdicts`` are those in force.
    """

    time_s: int | None
    stations: dict[str, str]
    outputs: dict[str, str]
    frames: int
    dropped: int
    rate_bit_s: float
    air_time_percent: float
    corrections: str = "ok"
    ranged: list[str] = field(default_factory=list)
    do_not_use: list[str] = field(default_factory=list)
    frame_m: float | None = None
    ephemeris_sources: dict[str, str] = field(default_factory=dict)
    monitors: dict[str, MonitorStatus] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)

    @property
    def health(self) -> Health:
        """``down`` if users get no corrections, and ``degraded`` if anything else needs attention."""
        reasons = self._problems()
        reasons += [f"{name}: {each.problem}" for name, each in self.monitors.items() if each.problem]
        if self.corrections != "ok":
            return Health("down", [f"receivers have no correction ({self.corrections})", *reasons])
        return Health("down" if all(self.outputs.values()) else "degraded" if reasons else "ok", reasons)

    def _problems(self) -> list[str]:
        named = [*self.outputs.items(), *self.stations.items(), *self.ephemeris_sources.items()]
        return [*(f"{name}: {problem}" for name, problem in named if problem), *self.warnings]

    def __str__(self) -> str:
        parts = [iso_time(self.time_s) if self.time_s else "waiting for data"]
        if self.stations:
            in_use = sum(not problem for problem in self.stations.values())
            parts.append(f"{in_use}/{len(self.stations)} stations")
        parts.append(f"{self.frames} frames, {self.dropped} dropped")
        parts.append(f"{self.rate_bit_s:.1f} bit/s, air time {self.air_time_percent:.2f} %")
        parts += _first_few([f"at {name}: {monitor}" for name, monitor in self.monitors.items()])
        return " | ".join([*parts, *_first_few(self._problems())])


def _first_few(texts: list[str]) -> list[str]:
    more = len(texts) - _SHOWN_PROBLEMS
    return texts[:_SHOWN_PROBLEMS] + [f"and {more} more"] * (more > 0)


def json_line(status: BroadcastStatus, *, stopped: bool = False) -> str:
    health = Health("down", ["the broadcast has stopped"]) if stopped else status.health
    fields = asdict(status)
    time_s = fields.pop("time_s")
    for verdict in fields["verdicts"]:
        since_s, until_s = verdict.pop("since_s"), verdict.pop("until_s")
        verdict |= {"since": iso_time(since_s), "until": until_s and iso_time(until_s)}
    head = {
        "time": time_s and iso_time(time_s),
        "written_utc": datetime.fromtimestamp(time.time(), UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "health": health.level,
        "reasons": health.reasons,
    }
    return json.dumps(head | _rounded(fields)) + "\n"


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(item) for name, item in value.items()}
    return round(value, 4) if isinstance(value, float) else value


def check_health(status_file: str | os.PathLike[str], *, max_age_s: float = STALE_S) -> Health:
    """The verdict in a running broadcast's status file, or in the last line of its JSON Lines.

    A status that is older than ``max_age_s`` means ``down``: the broadcast hangs, or has been killed.
    """
    try:
        with Path(status_file).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            lines = file.read().splitlines()
    except OSError as error:
        return Health("unknown", [f"cannot read {status_file}: {error.strerror}; does broadcast write it?"])
    for line in reversed(lines[-2:]):  # the last one may be half written
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            status = json.loads(line)
            age_s = time.time() - datetime.fromisoformat(status["written_utc"]).timestamp()
            if not abs(age_s) <= max_age_s:
                return Health("down", [f"the status is {age_s:.0f} s old; the broadcast hangs or has ended"])
            return Health(LEVELS[LEVELS.index(status["health"])], [str(text) for text in status["reasons"]])
    return Health("unknown", [f"{status_file} holds no status; name the file that broadcast writes it to"])
