"""Which files were given, and of what kind. Only the start of each file is read."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

from formats.arrays import Floats
from formats.errors import IonocastError, notes
from formats.files.detect import FAILED_DOWNLOADS, Kind, detect_file
from formats.files.overwriting import Overwriting, will_read
from formats.files.unpacking import PathLike, archive_members, read_head
from formats.gnss.observations import Observations
from formats.rinex.observations.header import CORRECTED
from formats.tables.reading import names_columns

if TYPE_CHECKING:
    from formats.raw.log import LoggedReceiver

MAX_FILES = 200_000
CARTESIAN = ("x_m", "y_m", "z_m")


@dataclass(frozen=True)
class StationFile:
    path: Path
    kind: Kind
    station: str
    start_s: float
    position_ecef_m: Floats | None
    loaded: Observations | None = None
    """The content, if it has been read already."""
    corrected: bool = False
    marker: str = ""
    """The station's whole name, if ``station`` is only the start of it."""
    end_s: float | None = None
    """Known for a log only."""
    glonass_channels: dict[int, int] | None = None
    """What a log is read with."""
    antenna_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """From the marker. A header gives the marker's position, but a log the antenna's."""
    receiver: "LoggedReceiver | None" = None
    """Which of a log's receivers this is."""
    geoid_m: float | None = None
    """The geoid's height, if the log has GGA sentences."""
    own_fix_m: Floats | None = None
    """The last of those, if the measurements are RTCM, and so may be another receiver's."""
    antenna: str = ""
    """Its name."""


class Problems:
    """Bad files are reported and the rest go on. If too little is left, the error names them again."""

    def __init__(self, *, quiet: bool = False) -> None:
        self.messages: list[str] = []
        self.quiet = quiet

    def report(self, message: object) -> None:
        if isinstance(message, Overwriting):
            raise message
        self.messages.append(str(message))
        if not self.quiet:
            notes.warning(f"{message}; going on without it")

    def error(self, message: str) -> IonocastError:
        more = [f"and {len(self.messages) - 5} more"] if len(self.messages) > 5 else []
        return IonocastError("\n  ".join([message, *self.messages[:5], *more]))


def sort_files(paths: Iterable[PathLike], problems: Problems) -> dict[Kind, list[Path]]:
    """Every kind's files, in an order that does not depend on that of the arguments."""
    named = list(map(Path, paths))
    will_read(*named)
    found = list(islice(chain.from_iterable(map(_files_under, named)), MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise IonocastError(f"the input has more than the limit of {MAX_FILES:,} files; give fewer folders")
    distinct = {path.resolve(): path for path in found}
    files: dict[Kind, list[Path]] = {kind: [] for kind in Kind}
    for real in sorted(distinct, key=lambda path: (path.name, path)):
        for path in archive_members(distinct[real]):
            try:
                kind = detect_file(path)
            except IonocastError as error:
                problems.report(error)
                continue
            files[kind].append(path)
            if not _may_be_earlier_output(path, kind):
                will_read(path)
            if kind in FAILED_DOWNLOADS:
                problems.report(f"{path} is {kind.phrase}; fetch it again")
    return files


def is_station_table(path: Path) -> bool:
    """Whether the header names stations and places, and nothing that changes with time or satellite."""
    head = read_head(path)[:8192]
    placed = any(names_columns(head, ("station", *place)) for place in (("lat_deg", "lon_deg"), CARTESIAN))
    return placed and not any(names_columns(head, ("station", other)) for other in ("sat", "vtec_tecu"))


def is_ray_table(path: Path) -> bool:
    return names_columns(read_head(path)[:8192], ("time", "sat"))


def _may_be_earlier_output(path: Path, kind: Kind) -> bool:
    """Outputs are often kept beside the inputs. A job may replace such a file, unless it reads it."""
    if kind == Kind.TABLE:
        head = read_head(path)[:8192]
        return not is_station_table(path) and b"true_stec_tecu" not in head
    if kind in (Kind.OBSERVATIONS, Kind.IONEX):
        head = read_head(path)[:8192]
        return bool(re.search(rb"(?m)^ionocast .{51}PGM", head) and b"SIMULATED" not in head) or (
            CORRECTED.encode() in head
        )
    return kind in (
        Kind.STREAM,
        Kind.STATE,
        Kind.HTML,
        Kind.EMPTY,
        Kind.NMEA,
        Kind.SERVICE_LOG,
        Kind.TEXT,
        Kind.UNKNOWN,
    )


def _files_under(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        if not path.exists() and not any(parent.is_file() for parent in path.parents):
            raise IonocastError(f"{path} does not exist; check the path")
        if path.exists() and not path.is_file():
            raise IonocastError(
                f"{path} is a pipe or a device, which cannot be read twice; save it to a file"
            )
        yield path
        return
    visited = set()
    for folder, folders, names in os.walk(path, followlinks=True, onerror=_unlisted):
        visited.add(Path(folder).resolve())
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith((".", "__MACOSX")) and Path(folder, name).resolve() not in visited
        )
        for file in (Path(folder, name) for name in names if not name.startswith(".")):
            if file.is_file() or (file.is_symlink() and not file.exists()):
                yield file


def _unlisted(error: OSError) -> None:
    notes.warning(f"cannot list {error.filename}: {error.strerror}; going on without it")
