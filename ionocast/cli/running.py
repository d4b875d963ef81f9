"""What the commands that run until they are stopped share: signals, the log and the status line."""

import io
import logging
import os
import shutil
import signal
import sys
import threading
import time
from pathlib import Path
from typing import TextIO

from formats.errors import IonocastError, notes
from formats.files.atomic import remove_unfinished
from ionocast.cli.printing import harmless

_LOG_BYTES = 10_000_000


def end_at_once(number: int, _: object) -> None:
    """What a signal does by default, but with no half-written output left behind."""
    remove_unfinished()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def end_cleanly_on_signals() -> None:
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(number) == signal.SIG_DFL
        ):
            signal.signal(number, end_at_once)


def stop_on_signals() -> threading.Event:
    """Set by SIGTERM or Ctrl-C. A second signal ends the program at once."""
    stop = threading.Event()

    def handle(number: int, _: object) -> None:
        signal.signal(number, end_at_once)
        threading.Thread(target=stop.set).start()  # the interrupted code may hold the event's lock

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)
    return stop


def reload_on_hang_up() -> threading.Event:
    """Set by SIGHUP, where there is one."""
    reload = threading.Event()
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: threading.Thread(target=reload.set).start())
    return reload


class _LogFile(logging.Handler):
    """Rotated by size. Each cause that keeps it from being written is told once, to ``console``."""

    def __init__(self, path: Path, console: logging.Handler) -> None:
        super().__init__()
        self._path, self._console, self._problem = path, console, ""
        path.open("ab").close()

    def emit(self, record: logging.LogRecord) -> None:
        problem = ""
        try:
            # Opened each time, so that logrotate may move it.
            with self._path.open("a", encoding="utf-8", errors="backslashreplace") as file:
                file.write(harmless(self.format(record)) + "\n")
            if self._path.stat().st_size >= _LOG_BYTES:
                self._path.replace(f"{self._path}.1")
        except OSError as error:
            problem = f"cannot write the log {self._path}: {error.strerror}; going on without it"
        if problem != self._problem:
            text = problem or f"the log {self._path} is written again"
            self._console.handle(
                logging.makeLogRecord({"msg": text, "levelname": "WARNING" if problem else "INFO"})
            )
        self._problem = problem


class Console(logging.Handler):
    """Notes with their time on standard error, and in a file if one is named.

    A terminal shows the status in its last line; the log gets it once a minute.
    """

    def __init__(self, log_file: Path | None) -> None:
        super().__init__()
        self._terminal, self._line = sys.stderr.isatty(), ""
        self._logged_s = time.monotonic()
        notes.handlers = [self]
        if log_file:
            notes.addHandler(_LogFile(log_file, self))
        formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        formatter.converter = time.gmtime
        for handler in notes.handlers:
            handler.setFormatter(formatter)

    def emit(self, record: logging.LogRecord) -> None:
        self._write(harmless(self.format(record)) + "\n")

    def status(self, line: str) -> None:
        if time.monotonic() - self._logged_s >= 60:
            self._logged_s = time.monotonic()
            notes.info(line)
        if self._terminal:
            self._line = harmless(line)[: shutil.get_terminal_size().columns - 1]
            self._write("")

    def clear(self) -> None:
        self._line = ""
        self._write("")

    def _write(self, text: str) -> None:
        try:
            sys.stderr.write(f"\r\x1b[K{text}{self._line}" if self._terminal else text)
            sys.stderr.flush()
        except OSError:  # a lost terminal or a full disk is no reason to go off the air
            self._terminal = False


class Screen:
    """Status lines, which may have been sent to a file. A full disk is no reason to go off the air."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._loss = stream, ""
        self.is_closed = False
        """Whether its reader has gone."""

    def write(self, text: str) -> None:
        content = text.encode(errors="backslashreplace")
        try:
            while content:  # unbuffered, or what has failed would fail again at the exit
                content = content[os.write(self._stream.fileno(), content) :]
        except io.UnsupportedOperation:  # a caller has put a stream in memory in its place
            self._stream.write(text)
        except BrokenPipeError:
            self.is_closed = True
        except OSError as error:
            name = "standard output" if self._stream is sys.stdout else "standard error"
            if not self._loss:
                notes.warning(f"{name}: {error.strerror}; going on")
            self._loss = f"{name} is incomplete: {error.strerror}"

    def check(self) -> None:
        """At the end."""
        if self._loss:
            raise IonocastError(self._loss)
