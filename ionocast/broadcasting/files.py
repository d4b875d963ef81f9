"""Navigation, bias and ANTEX files, read at the start and again whenever one appears or changes."""

import glob
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from formats.errors import IonocastError, notes
from formats.files.detect import FAILED_DOWNLOADS, Kind, detect, expect
from formats.files.unpacking import read_bytes
from formats.gnss.antennas import Antennas
from formats.gnss.ephemerides import Navigation
from formats.products.antex import parse_antex
from formats.products.biases import Biases, parse_biases
from formats.raw.log import read_log
from formats.rinex.navigation import parse_navigation

LOOK_INTERVAL_S = 30.0
_NEWEST_FILES = 32
"""Of a folder or a pattern. It bounds the memory, however long downloads pile up there."""
_KINDS = (Kind.NAVIGATION, Kind.RTCM, Kind.UBX, Kind.BIAS_SINEX, Kind.DCB, Kind.ANTEX)
_UNFINISHED = (".part", ".tmp", ".crdownload")

_Stamp = tuple[int, int]
"""When a file was changed, and its size."""


class WatchedFiles:
    """``entries`` are files, folders or patterns. At the start, a file that is named must be sound."""

    def __init__(self, entries: Sequence[Path]) -> None:
        self.entries = entries
        self.navigation = Navigation()
        self.biases: Biases | None = None
        self.antennas: Antennas = {}
        self._named = [entry for entry in entries if not entry.is_dir() and not _is_pattern(entry)]
        self._seen = self._stamps()
        self._read = dict(self._seen)
        self._contents = {path: _content(path, named=True) for path in self._named}
        for path in self._seen:
            if path not in self._named:
                self._take(path)
        self._looked_s = time.monotonic()
        self._merge()

    def refresh(self) -> bool:
        """Whether anything has changed. A file is read once two looks have found it the same."""
        if time.monotonic() - self._looked_s < LOOK_INTERVAL_S:
            return False
        self._looked_s = time.monotonic()
        before, self._seen = self._seen, self._stamps()
        due = [
            path for path, stamp in self._seen.items() if before.get(path) == stamp != self._read.get(path)
        ]
        self._read = {path: stamp for path, stamp in self._read.items() if path in self._seen}
        self._read |= {path: self._seen[path] for path in due}
        if not (taken := [path for path in due if self._take(path)]):
            return False
        notes.info(f"read {', '.join(map(str, taken))}")
        # What a deleted file held serves until now, so that there is no gap while it is being replaced.
        self._contents = {
            p: content for p, content in self._contents.items() if p in self._seen or p in self._named
        }
        self._merge()
        return True

    def _take(self, path: Path) -> bool:
        try:
            self._contents[path] = _content(path, named=path in self._named)
        except IonocastError as error:
            notes.warning(
                f"{error}; going on {'with what it held before' if path in self._contents else 'without it'}"
            )
            return False
        return self._contents[path] is not None

    def _stamps(self) -> dict[Path, _Stamp]:
        stamps: dict[Path, _Stamp] = {}
        for entry in self.entries:
            found = {}
            for path in [entry] if entry in self._named else _listed(entry):
                with suppress(OSError):  # it has just gone
                    if path.is_file():
                        found[path] = path.stat().st_mtime_ns, path.stat().st_size
            stamps |= sorted(found.items(), key=lambda item: (item[1], item[0]))[-_NEWEST_FILES:]
        return stamps

    def _merge(self) -> None:
        contents = self._contents.values()
        self.navigation = Navigation().merged(*(part for part in contents if isinstance(part, Navigation)))
        biases = [part for part in contents if isinstance(part, Biases)]
        self.biases = Biases().merged(*biases) if biases else None
        self.antennas = {k: v for part in contents if isinstance(part, dict) for k, v in part.items()}


def is_watched(path: Path, entries: Sequence[Path]) -> bool:
    """Whether a file at this place would be picked up from a folder or by a pattern."""
    path = path.resolve()
    return any(
        path.match(str(entry.resolve()).replace("[", "[[]"))
        if _is_pattern(entry)
        else path.parent == entry.resolve()
        for entry in entries
    )


def _is_pattern(entry: Path) -> bool:
    return bool(set(str(entry)) & set("*?")) and not entry.exists()


def _listed(entry: Path) -> list[Path]:
    pattern = str(entry).replace("[", "[[]") + "/*" * (not _is_pattern(entry))
    return [Path(name) for name in glob.glob(pattern) if not name.endswith(_UNFINISHED)]  # noqa: PTH207


def _content(path: Path, *, named: bool) -> Navigation | Biases | Antennas | None:
    """None for a file of another kind, which a folder may well hold."""
    content = read_bytes(path)
    if not named and detect(content) not in (*_KINDS, *FAILED_DOWNLOADS):
        return None
    kind = expect(path, content, *_KINDS, way_out="mend files")
    if kind == Kind.NAVIGATION:
        return parse_navigation(content, str(path))
    if kind in (Kind.RTCM, Kind.UBX):
        return read_log(content, str(path)).navigation
    if kind == Kind.ANTEX:
        return parse_antex(content, str(path))
    return parse_biases(content, str(path))
