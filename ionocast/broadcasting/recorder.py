"""What a broadcast heard, sent and said, in a folder for each hour or day.

Each folder stands alone. Beside the stations' bytes, its journal says how far each had been read at every
step, since on the air that depends on timing. ``reenacting`` goes through those steps again.
"""

import json
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from formats.errors import IonocastError, argument, notes
from formats.gnss.time import iso_time
from formats.rtcm.times import clock_s

JOURNAL, SENT, STATUS = "steps.jsonl", "sent.bin", "status.jsonl"
_NAME_LETTERS = {"day": len("2024-03-20"), "hour": len("2024-03-20T09")}
_PERIOD = re.compile(r"\d{4}-\d\d-\d\d(T\d\d)?")
_RETRY_S = 300.0
_MEGABYTE = 1_000_000


@dataclass(frozen=True)
class RecordPlan:
    folder: Path
    by: str = "day"
    limit_mb: float = 1000.0

    def __post_init__(self) -> None:
        if self.by not in _NAME_LETTERS:
            raise IonocastError(f"{argument('record_by')} must be hour or day")
        if not self.limit_mb > 0:
            raise IonocastError(f"{argument('record_limit_mb')} must be more than 0")
        if self.folder.exists() and not self.folder.is_dir():
            raise IonocastError(f"{self.folder} is a file; give {argument('record')} a folder")


def periods(folder: Path) -> list[Path]:
    """A recording's folders, oldest first; or ``folder`` itself, if it is one."""
    if (folder / JOURNAL).is_file():
        return [folder]
    return sorted(path.parent for path in folder.glob(f"*/{JOURNAL}") if _PERIOD.fullmatch(path.parent.name))


def log_path(period: Path, station: str) -> Path:
    return period / "stations" / f"{quote(station, safe='')}.log"


class Recorder:
    """It never stops a broadcast. After a failure it rests for five minutes, and ``loss`` tells of it."""

    def __init__(self, plan: RecordPlan) -> None:
        self.plan, self.problem = plan, ""
        self.loss: IonocastError | None = None
        self.needs_checkpoint = True
        """The journal so far does not lead to the generator's present state."""
        self._period: Path | None = None
        self._used_bytes = 0
        self._failed_s: float | None = None
        self._sizes: dict[Path, int] = {}
        self._breaks: dict[str, list[int]] = {}

    def heard(self, station: str, chunks: list[bytes]) -> None:
        """An empty chunk is where the connection broke."""
        with self._writing() as period:
            if period:
                path = log_path(period, station)
                size = self._size(path)
                for chunk in chunks:
                    size += len(chunk)
                    if not chunk:
                        self._breaks.setdefault(station, []).append(size)
                self._append(path, b"".join(chunks))

    def step(self, entry: dict[str, Any], checkpoint: Callable[[], bytes]) -> None:
        """Before the generator takes it, so that a step that goes badly wrong is kept too."""
        with self._writing() as period:
            if period:
                for name, station in entry["stations"].items():
                    station |= {
                        "end": self._size(log_path(period, name)),
                        "breaks": self._breaks.get(name, []),
                    }
                entry["sent_from"], self._breaks = self._size(period / SENT), {}
                if self.needs_checkpoint:
                    entry["checkpoint"] = f"{self._size(period / JOURNAL)}.checkpoint"
                    (period / entry["checkpoint"]).unlink(missing_ok=True)
                    self._append(period / entry["checkpoint"], checkpoint())
                # The first line feed ends whatever a crash has left half written.
                self._append(
                    period / JOURNAL, b"\n" * self.needs_checkpoint + f"{json.dumps(entry)}\n".encode()
                )
                self.needs_checkpoint = False

    def sent(self, frames: list[bytes]) -> None:
        """They go with their step, even if the hour has just ended."""
        with self._writing(may_turn=False) as period:
            if period and not self.needs_checkpoint:
                self._append(period / SENT, b"".join(frames))

    def said(self, line: str) -> None:
        with self._writing() as period:
            if period:
                self._append(period / STATUS, line.encode())

    @contextmanager
    def _writing(self, *, may_turn: bool = True) -> Iterator[Path | None]:
        """The folder to write in, or None while it rests."""
        period = self.plan.folder / iso_time(int(clock_s()))[: _NAME_LETTERS[self.plan.by]]
        rests = self._failed_s is not None and time.monotonic() - self._failed_s < _RETRY_S
        if may_turn and not rests and period != self._period:
            with self._surviving():
                self._open(period)
        with self._surviving():
            yield self._period

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except IonocastError as error:
            self._fail(str(error))
        except OSError as error:
            self._fail(f"cannot write {error.filename or self.plan.folder}: {error.strerror}")

    def _fail(self, cause: str) -> None:
        if (problem := f"the recording is incomplete: {cause}") != self.problem:
            notes.warning(f"{problem}; will keep trying")
        self.problem, self.loss = problem, IonocastError(problem)
        self._period, self._failed_s = None, time.monotonic()

    def _open(self, period: Path) -> None:
        (period / "stations").mkdir(parents=True, exist_ok=True)
        (period / JOURNAL).touch()
        self._used_bytes = sum(map(_folder_bytes, periods(self.plan.folder)))
        self._period, self._sizes, self._breaks, self.needs_checkpoint = period, {}, {}, True

    def _size(self, path: Path) -> int:
        if path not in self._sizes:
            self._sizes[path] = path.stat().st_size if path.exists() else 0
        return self._sizes[path]

    def _append(self, path: Path, content: bytes) -> None:
        self._make_room(len(content))
        size = self._size(path)
        try:
            with path.open("ab") as file:
                file.write(content)
        except OSError as error:
            raise IonocastError(f"cannot write {path}: {error.strerror}") from None
        self._sizes[path], self._used_bytes = size + len(content), self._used_bytes + len(content)
        if path.name == JOURNAL:  # a whole step has been kept
            self.problem = ""

    def _make_room(self, size_bytes: int) -> None:
        while self._used_bytes + size_bytes > self.plan.limit_mb * _MEGABYTE:
            if not (older := [path for path in periods(self.plan.folder) if path != self._period]):
                raise IonocastError(
                    f"{self._period} has reached the limit of {self.plan.limit_mb:g} MB; "
                    "raise it, or record by the hour"
                )
            shutil.rmtree(older[0])
            self._used_bytes = sum(map(_folder_bytes, periods(self.plan.folder)))


def _folder_bytes(folder: Path) -> int:
    size_bytes = 0
    for path in folder.rglob("*"):
        with suppress(OSError):  # someone has just taken it away
            size_bytes += path.stat().st_size if path.is_file() else 0
    return size_bytes
