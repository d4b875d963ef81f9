"""How a broadcast is doing, as a line and as JSON."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any

from formats.gnss.time import iso_time
from generator.quality.policy import DATUM_M, MONITOR_M
from generator.verdict import Verdict
from ionocast.links.health import Health, first_few, status_line

LINE_INTERVAL_S = 30
STOPPED = "the broadcast has stopped"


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
    lie from the orbits' frame, to ``frame_sigma_m``.
    ``warnings`` are any other troubles. ``verdicts`` are those in force.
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
    air_time_s: float = 0.0
    """Since the start."""
    frame_sigma_m: float | None = None

    @property
    def health(self) -> Health:
        """``down`` if users get no corrections, and ``degraded`` if anything else needs attention."""
        reasons = self._problems()
        reasons += [f"{name}: {each.problem}" for name, each in self.monitors.items() if each.problem]
        reasons += self._errors()
        if self.corrections != "ok":
            return Health("down", [f"receivers have no correction ({self.corrections})", *reasons])
        return Health("down" if all(self.outputs.values()) else "degraded" if reasons else "ok", reasons)

    def _errors(self) -> list[str]:
        """What users are off by, with corrections that flow."""
        errors = []
        if self.frame_m is not None and self.frame_m - (self.frame_sigma_m or 0) > DATUM_M:
            errors.append(
                f"the stations' coordinates lie {self.frame_m:.1f} m from the orbits' frame, more than any "
                "datum does, and users inherit that"
            )
        if self.ranged or self.frame_m is not None:  # the ionosphere alone leaves metres
            errors += [
                f"{name}: positions there are {each.position_m:.1f} m off; check all the coordinates"
                for name, each in self.monitors.items()
                if (each.position_m or 0) > MONITOR_M
            ]
        return errors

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
        parts += first_few([f"at {name}: {monitor}" for name, monitor in self.monitors.items()])
        return " | ".join([*parts, *first_few(self._problems())])


def json_line(status: BroadcastStatus, *, stopped: bool = False) -> str:
    health = Health("down", [STOPPED]) if stopped else status.health
    fields = asdict(status)
    time_s = fields.pop("time_s")
    for verdict in fields["verdicts"]:
        since_s, until_s = verdict.pop("since_s"), verdict.pop("until_s")
        verdict |= {"since": iso_time(since_s), "until": until_s and iso_time(until_s)}
    return status_line(health, {"time": time_s and iso_time(time_s)} | _rounded(fields))


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(item) for name, item in value.items()}
    return round(value, 4) if isinstance(value, float) else value


class StatusLog:
    """A line for each update and each change of health, and one every 30 s."""

    def __init__(self) -> None:
        self._news: object = None
        self._line_s = 0.0

    def line(self, status: BroadcastStatus, *, stopped: bool = False) -> str:
        """Empty if none is due."""
        news = (status.time_s, status.health.level, stopped)
        if news == self._news and time.monotonic() - self._line_s < LINE_INTERVAL_S:
            return ""
        self._news, self._line_s = news, time.monotonic()
        return json_line(status, stopped=stopped)
