"""A verdict on either end of a link, and the file through which a supervisor reads it."""

import json
import math
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from formats.errors import IonocastError, notes
from formats.files.atomic import write_atomic

LEVELS = ("ok", "degraded", "down", "unknown")
"""Their places are the exit statuses that monitoring systems expect of a check."""
WRITE_INTERVAL_S = 10.0
STALE_S = 60.0
QUIET_S = 300.0
"""From 2 bit/s up, a stream has frames more often than this. Its corrections outlast it."""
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
        return " | ".join([self.level, *first_few(self.reasons)])


def first_few(texts: list[str]) -> list[str]:
    more = len(texts) - _SHOWN_PROBLEMS
    return texts[:_SHOWN_PROBLEMS] + [f"and {more} more"] * (more > 0)


def far_end_health(refusal: str, age_s: float | None) -> Health:
    """``refusal`` is why the user has no correction, or empty. ``age_s`` is that of the newest frame."""
    quiet = (
        [f"no frame for {age_s:.0f} s; check the radio and the sender"] if age_s and age_s > QUIET_S else []
    )
    return Health("down", [refusal, *quiet]) if refusal else Health("degraded" if quiet else "ok", quiet)


def status_line(health: Health, fields: Mapping[str, Any]) -> str:
    """JSON that ``check_health`` reads. ``fields`` has at least ``time``."""
    head = {
        "time": fields["time"],
        "written_utc": datetime.fromtimestamp(time.time(), UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "health": health.level,
        "reasons": health.reasons,
    }
    return json.dumps(head | dict(fields)) + "\n"


class StatusFile:
    """Replaced every 10 s. A disk that fails is told of once, and stops nothing."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.problem = path, ""
        self._written_s = -math.inf

    def write(self, line: Callable[[], str], *, at_once: bool = False) -> None:
        if not at_once and time.monotonic() - self._written_s < WRITE_INTERVAL_S:
            return
        self._written_s, problem = time.monotonic(), ""
        try:
            if self.path:
                write_atomic(self.path, line())
        except IonocastError as error:
            if (problem := f"the status is not written: {error}") != self.problem:
                notes.warning(problem)
        self.problem = problem


def check_health(status_file: str | os.PathLike[str], *, max_age_s: float = STALE_S) -> Health:
    """The verdict in a running command's status file, or in the last line of a broadcast's JSON Lines.

    A status that is older than ``max_age_s`` means ``down``: the command hangs, or has been killed.
    """
    try:
        with Path(status_file).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            lines = file.read().splitlines()
    except OSError as error:
        return Health("unknown", [f"cannot read {status_file}: {error.strerror}; is it the --status-file?"])
    for line in reversed(lines[-2:]):  # the last one may be half written
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            status = json.loads(line)
            age_s = time.time() - datetime.fromisoformat(status["written_utc"]).timestamp()
            if not abs(age_s) <= max_age_s:
                return Health("down", [f"the status is {age_s:.0f} s old; its writer hangs or has ended"])
            return Health(LEVELS[LEVELS.index(status["health"])], [str(text) for text in status["reasons"]])
    return Health("unknown", [f"{status_file} holds no status; name the file that --status-file names"])
