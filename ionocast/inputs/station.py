"""The work for one station and one day, as a worker does it."""

import math
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from formats.arrays import Bools, Floats
from formats.errors import IonocastError, notes
from formats.files.detect import Kind
from formats.files.unpacking import HEAD_BYTES, MAX_LOG_BYTES, is_hatanaka, open_unpacked, read_head
from formats.gnss.antennas import Calibration
from formats.gnss.observations import Observations
from formats.gnss.satellites import SYSTEM_NAMES, SYSTEMS, row_key, system_of
from formats.gnss.stations import rinex_name
from formats.rinex.observations import ObservationText, read_observations, read_start
from generator.orbits import Orbits
from generator.slant import SlantTec, SlantTracker
from generator.verdict import Verdict
from ionocast.inputs.chunks import file_chunks
from ionocast.inputs.sorting import StationFile

_SAME_ANTENNA_M = 0.01
_SAME_CODE_M = 0.03  # the same measurement, rounded by another format


@dataclass
class StationState:
    """What a station carries from one day to the next."""

    name: str
    position_ecef_m: Floats | None
    systems: str
    tracker: SlantTracker
    pending: Observations | None = None
    """Rows that were read but lie beyond the day."""
    placed_by_code: bool = False
    placed_at_marker: bool = False
    """Or else the position is the antenna's own, as a log or a fix from the code gives it."""
    antenna_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    calibrations: dict[str, Calibration | None] = field(default_factory=dict)
    """By the antennas' names in the station's files."""
    calibration: Calibration | None = None


@dataclass(frozen=True)
class StationDay:
    state: StationState
    files: list[StationFile]
    end_s: float
    orbits: Orbits


@dataclass
class DayResult:
    state: StationState
    slant: SlantTec | None = None
    refusals: tuple[Verdict, ...] = ()
    """The screening's verdicts, if they leave no rows to carry them."""
    problems: list[str] = field(default_factory=list)
    hours_s: set[float] = field(default_factory=set)
    """The middles of the hours that have observations."""
    systems: set[int] = field(default_factory=set)
    """Those with phase on two bands."""
    signals: set[str] = field(default_factory=set)
    skipped: Counter[str] = field(default_factory=Counter)


def station_file(path: Path) -> StationFile:
    """What the header of a RINEX file says."""
    header, start_s = read_start(path)
    name = rinex_name(header.marker, header.source)
    return StationFile(
        path,
        Kind.OBSERVATIONS,
        name.short,
        start_s,
        header.position_ecef_m,
        corrected=header.corrected,
        marker=name.whole,
        antenna=header.antenna,
        antenna_enu_m=header.antenna_enu_m or (0.0, 0.0, 0.0),
    )


def read_first_rows(file: StationFile) -> Observations:
    """Some epochs of a large file, which saves reading it twice; all of any other."""
    if file.receiver is not None:
        with closing(file_chunks(file, "CL")) as chunks:
            return next(chunks, None) or read_station_file(file, "CL")
    if len(head := read_head(file.path)) == HEAD_BYTES and not is_hatanaka(head):
        with suppress(IonocastError):
            return ObservationText(head[: head.rfind(b"\n") + 1], str(file.path)).observations("CL").ordered()
    return read_station_file(file, "CL")


def read_station_file(file: StationFile, kinds: str, systems: str = SYSTEMS) -> Observations:
    if file.receiver is None:
        return file.loaded or read_observations(file.path, kinds=kinds, systems=systems)
    observations = file.loaded
    if observations is None:
        with open_unpacked(file.path, MAX_LOG_BYTES) as content:
            observations = file.receiver.observations(content, kinds, file.glonass_channels or {})
    if observations is None:
        raise IonocastError(f"{file.path} holds no measurement; record for longer, under an open sky")
    values = {name: column for name, column in observations.values.items() if name[0] in kinds}
    return replace(observations, values=values).rows(
        np.isin(system_of(observations.sat), [SYSTEMS.index(system) for system in systems])
    )


def run_day(day: StationDay) -> DayResult:
    """Files pass through the tracker one at a time, so that a day of 1 Hz data is never in memory at once."""
    state, result = day.state, DayResult(day.state)
    parts: list[SlantTec] = []
    _take_antenna(state, day.files)
    limits_s = [*(file.start_s for file in day.files), day.end_s]
    for file, until_s in zip([None, *day.files], limits_s, strict=True):
        if file is not None:
            try:
                if (log := file.receiver) and log.moved_m and log.position_ecef_m is None:
                    raise IonocastError(
                        f"{file.path} gives antenna positions {log.moved_m:,.0f} m apart; "
                        "give each fixed station its own log"
                    )
                if file.corrected:
                    raise IonocastError(
                        f"{file.path} has had the ionosphere taken out; give the original file"
                    )
                new = read_station_file(file, "CL", state.systems)
            except IonocastError as error:
                result.problems.append(str(error))
            else:
                result.skipped.update(new.skipped)
                _note_rival(state, new, file)
                state.pending = state.pending.joined(new) if state.pending else new
        if state.pending is None or not (split := int(np.searchsorted(state.pending.time_s, until_s))):
            continue
        ready = replace(
            state.pending.rows(slice(split)),
            station=state.name,
            position_ecef_m=state.position_ecef_m,
            antenna_enu_m=state.antenna_enu_m,
            calibration=state.calibration,
            placed_by_code=state.placed_by_code,
        )
        rest = np.arange(split, len(state.pending.time_s))
        state.pending = state.pending.rows(rest) if len(rest) else None
        _survey(ready, result)
        try:
            parts.append(state.tracker.update(ready, day.orbits))
        except IonocastError as error:
            result.problems.append(str(error))
            break
    if any(len(part.sat) for part in parts):
        result.slant = parts[0].joined(*parts[1:]) if len(parts) > 1 else parts[0]
    elif parts:
        result.refusals = parts[0].joined(*parts[1:]).verdicts
        result.problems += _why_no_rows(result)
    return result


def _note_rival(state: StationState, new: Observations, file: StationFile) -> None:
    """Files may overlap, but where they disagree they are of two receivers, and one's rows are lost."""
    if (old := state.pending) is None:
        return
    keys = row_key(old.time_s, old.sat), row_key(new.time_s, new.sat)
    _, old_rows, new_rows = np.intersect1d(*keys, return_indices=True)
    codes = [name for name in sorted(old.values.keys() & new.values.keys()) if name[0] == "C"]
    apart_m = [np.abs(old.values[name][old_rows] - new.values[name][new_rows]) for name in codes]
    if any(np.count_nonzero(each_m > _SAME_CODE_M) > len(each_m) / 2 for each_m in apart_m):
        notes.warning(
            f"{file.path} has other values than an earlier file of {state.name} for the same epochs, "
            "which are left out; if it is another receiver's, give it a marker or a name of its own"
        )


def _take_antenna(state: StationState, files: list[StationFile]) -> None:
    """A day's rows have one antenna: that of its first file."""
    if files and files[0].antenna:
        state.calibration = state.calibrations.get(files[0].antenna)
    if not files or not state.placed_at_marker:
        return
    state.antenna_enu_m = files[0].antenna_enu_m
    moved = (file for file in files if math.dist(file.antenna_enu_m, state.antenna_enu_m) > _SAME_ANTENNA_M)
    if file := next(moved, None):
        notes.warning(f"{file.path} gives {state.name} another antenna offset; using that of {files[0].path}")


def _survey(observations: Observations, result: DayResult) -> None:
    epochs_s = observations.time_s[np.diff(observations.time_s, prepend=-1) > 0]
    result.hours_s.update((np.unique(epochs_s // 3600) * 3600 + 1800).tolist())
    bands: dict[str, Bools] = {}
    for name, values in observations.values.items():
        result.signals.add(name)
        if name[0] == "L":
            bands[name[1]] = bands.get(name[1], False) | np.isfinite(values)
    paired = np.sum(list(bands.values()), axis=0, dtype=np.int8) >= 2 if bands else slice(0)
    result.systems.update(np.flatnonzero(np.bincount(system_of(observations.sat[paired]))).tolist())


def _why_no_rows(result: DayResult) -> list[str]:
    name, signals = result.state.name, " ".join(sorted(result.signals)) or "no code or phase"
    if cause := result.state.tracker.set_aside:
        return [f"station {name} is of no use: {cause}"]
    if not result.systems:
        return [
            f"station {name} is single-frequency or has no carrier phase (it has {signals}); "
            "a reference station needs phase on two frequencies"
        ]
    systems = " and ".join(SYSTEM_NAMES[system] for system in sorted(result.systems))
    return [
        f"station {name} has no pair of phases (of {signals}) from a satellite with a known orbit above its "
        f"horizon; check its position, and that the navigation files cover {systems} at that time"
    ]
