"""The CSV of a live track, which holds whole rows even when the disk fills."""

import os
from contextlib import suppress
from pathlib import Path

from formats.errors import IonocastError, notes
from ionocast.locating.track import Track
from ionocast.locating.writing import as_csv

_FEWEST_COLUMNS = 17  # those of the first release that had ``locate``


class GrowingTable:
    """A track goes on where an earlier run left off, with that run's columns. No other file is added to."""

    def __init__(self, path: Path) -> None:
        self.loss: IonocastError | None = None
        """Set once a row has been lost."""
        self._path, self._failing = path, False
        header = as_csv(Track.unfixed())
        titles = header.strip().split(",")
        try:
            found = titles
            if path.is_file() and path.stat().st_size:
                with path.open("rb") as file:
                    found = file.readline(len(header) + 1).decode("latin-1").strip().split(",")
                    file.seek(-1, os.SEEK_END)
                    header = "" if file.read() == b"\n" else "\n"
            if found != titles[: max(len(found), _FEWEST_COLUMNS)]:
                raise IonocastError(f"{path} exists and is no track of `locate`; choose another output path")
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise IonocastError(
                f"cannot write {path}: {error.strerror}; choose another output path"
            ) from error
        self._columns, self._owed = len(found), header
        self._write("")

    def append(self, track: Track) -> None:
        for row in as_csv(track, header=False).splitlines():
            self._write(",".join(row.split(",")[: self._columns]) + "\n")

    def close(self) -> None:
        self._file.close()

    def _write(self, row: str) -> None:
        content, written = (self._owed + row).encode(), 0
        try:
            while written < len(content):
                written += self._file.write(content[written:])
        except OSError as error:
            with suppress(OSError):  # a device cannot be cut
                self._file.truncate(self._file.seek(0, os.SEEK_END) - written)
            self.loss = IonocastError(f"{self._path} is incomplete: {error.strerror}")
            if not self._failing:
                notes.warning(
                    f"cannot write {self._path}: {error.strerror}; its rows are lost until it can be"
                )
            self._failing = True
        else:
            self._owed, self._failing = "", False
