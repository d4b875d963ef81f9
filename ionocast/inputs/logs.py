"""RTCM and UBX logs, which have no header, and so are read whole to be sorted."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from formats.errors import IonocastError
from formats.files.detect import Kind
from formats.files.unpacking import read_bytes, read_head
from ionocast.inputs.orbit_files import OrbitFiles
from ionocast.inputs.sorting import Problems, StationFile

KEPT_ROWS = 1_000_000
"""Logs beyond this many rows are read again when their day comes."""


def read_logs(
    files: dict[Kind, list[Path]], others: list[StationFile], orbit_files: OrbitFiles, problems: Problems
) -> list[StationFile]:
    """The logs that have observations. The ephemerides of all join ``orbit_files``."""
    from formats.raw.log import read_log
    from formats.rtcm.log import MOVED_M, glonass_channels

    logs = [(path, kind) for kind in (Kind.RTCM, Kind.UBX) for path in files[kind]]
    dating = {path for path, kind in logs if kind == Kind.UBX or _starts_with_a_date(path)}
    found, rows = [], 0
    for first in (True, False):  # the logs that know their date tell it to the rest
        near_s = np.concatenate([[file.start_s for file in others], orbit_files.times_s()])
        channels = glonass_channels(orbit_files.navigation())
        for path, kind in (log for log in logs if (log[0] in dating) == first):
            try:
                log = read_log(read_bytes(path), str(path), near_s=near_s, channels=channels, kinds="CLDS")
            except IonocastError as error:
                problems.report(error)
                continue
            orbit_files.add(log.navigation)
            if (seen := log.observations) is None or not len(seen.time_s):
                continue
            rows += len(seen.time_s)
            found.append(
                StationFile(
                    path,
                    kind,
                    seen.station,
                    float(seen.time_s[0]),
                    seen.position_ecef_m,
                    loaded=seen if rows <= KEPT_ROWS else None,
                    end_s=float(seen.time_s[-1]),
                    glonass_channels=channels,
                    antenna_enu_m=(0.0, 0.0, log.antenna_height_m),
                    unfit=f"gives antenna positions {log.moved_m:,.0f} m apart; give each station its own log"
                    * (log.moved_m > MOVED_M),
                )
            )
    return found


def _starts_with_a_date(path: Path) -> bool:
    from formats.rtcm.log import has_date

    with suppress(IonocastError):  # it is reported when it is read
        return has_date(read_head(path))
    return False
