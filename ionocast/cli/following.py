"""What the commands at a link's far end share: their lines on the screen, and their status file."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TextIO, TypeVar

from formats.files.overwriting import will_write
from ionocast.cli.running import Screen
from ionocast.links.health import Health, StatusFile, status_line


class _Checked(Protocol):
    @property
    def health(self) -> Health: ...


_Status = TypeVar("_Status", bound=_Checked)


def supervised(
    statuses: Iterable[_Status], path: Path | None, fields: Callable[[_Status], dict[str, Any]]
) -> Iterator[_Status]:
    """The same statuses, of which ``path`` keeps the latest."""
    will_write(path)
    file, level, last = StatusFile(path), "", {"time": None}
    try:
        for status in statuses:
            if path:
                last, health = fields(status), status.health
                file.write(partial(status_line, health, last), at_once=health.level != level)
                level = health.level
            yield status
    finally:
        file.write(partial(status_line, Health("down", ["the receiver has stopped"]), last), at_once=True)


def show(
    statuses: Iterable[_Status],
    stream: TextIO,
    is_news: Callable[[_Status, _Status], bool],
    fields: Callable[[_Status], dict[str, Any]] | None,
) -> _Status | None:
    """Print what is news, as JSON if ``fields`` are given, and return the last status."""
    screen, shown, status = Screen(stream), None, None
    for status in statuses:
        if shown is None or is_news(status, shown):
            shown = status
            screen.write(f"{json.dumps(fields(status)) if fields else status}\n")
            if screen.is_closed:
                raise BrokenPipeError
    screen.check()
    return status
