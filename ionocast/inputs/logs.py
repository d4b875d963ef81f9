"""RTCM and UBX logs, which have no header, and so are passed over once to be sorted."""

import io
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError
from formats.files.detect import Kind
from formats.files.unpacking import MAX_LOG_BYTES, open_unpacked, read_head
from formats.raw.log import LoggedReceiver, RawLog, has_date, open_log
from formats.rtcm.log import glonass_channels
from generator.geometry import to_ecef_m
from ionocast.inputs.orbit_files import OrbitFiles
from ionocast.inputs.sorting import Problems, StationFile

KEPT_BYTES = 2**22
"""Logs are decoded at once until they add up to this much; the rest, when their epochs are needed."""


def read_logs(
    files: dict[Kind, list[Path]],
    others: list[StationFile],
    orbit_files: OrbitFiles,
    problems: Problems,
    hint_s: float | None,
) -> tuple[list[StationFile], list[str]]:
    """The logs' receivers, and why the other logs have none. The ephemerides of all join ``orbit_files``."""
    logs = [(path, kind) for kind in (Kind.RTCM, Kind.UBX) for path in files[kind]]
    dating = {path for path, kind in logs if kind == Kind.UBX or _starts_with_a_date(path)}
    found: list[StationFile] = []
    idle, size = [], 0
    for first in (True, False):  # the logs that know their date tell it to the rest
        near_s = np.concatenate([[file.start_s for file in others], orbit_files.times_s()])
        near_s = near_s if len(near_s) or hint_s is None else np.array([hint_s])
        known = glonass_channels(orbit_files.navigation())
        for path, kind in (log for log in logs if (log[0] in dating) == first):
            try:
                with open_unpacked(path, MAX_LOG_BYTES) as content:
                    log = open_log(content, str(path), near_s=near_s)
                    size += content.seek(0, io.SEEK_END)
                    channels = known | glonass_channels(log.navigation)
                    for receiver in log.receivers:
                        file = _station_file(path, kind, log, receiver, channels)
                        if size > KEPT_BYTES:
                            found.append(file)
                        elif seen := receiver.observations(content, "CLDS", channels):
                            span_s = float(seen.time_s[0]), float(seen.time_s[-1])
                            found.append(replace(file, loaded=seen, start_s=span_s[0], end_s=span_s[1]))
            except IonocastError as error:
                problems.report(error)
                continue
            orbit_files.add(log.navigation)
            idle += [f"{path} is {kind.phrase}; {log.problem}"] if log.problem else []
    return found, idle


def _station_file(
    path: Path, kind: Kind, log: RawLog, receiver: LoggedReceiver, channels: dict[int, int]
) -> StationFile:
    return StationFile(
        path,
        kind,
        receiver.station,
        receiver.start_s,
        receiver.position_ecef_m,
        end_s=receiver.end_s,
        glonass_channels=channels,
        antenna_enu_m=(0.0, 0.0, receiver.antenna_height_m),
        antenna=receiver.antenna,
        receiver=receiver,
        geoid_m=log.geoid_m,
        own_fix_m=_own_fix_m(log) if receiver.stamps else None,
    )


def _own_fix_m(log: RawLog) -> Floats | None:
    return None if log.own_fix is None else to_ecef_m(*log.own_fix)


def _starts_with_a_date(path: Path) -> bool:
    with suppress(IonocastError):  # it is reported when it is read
        return has_date(read_head(path))
    return False
