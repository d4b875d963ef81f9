"""Everything that a job was given, sorted by kind and station."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError, notes, unheard
from formats.files.detect import ADVICE, Kind
from formats.files.overwriting import will_read
from formats.files.unpacking import PathLike
from formats.gnss.antennas import Antennas, Calibration, noted_calibration
from formats.gnss.ephemerides import Navigation
from formats.gnss.observations import Observations
from formats.gnss.satellites import SYSTEMS
from formats.gnss.time import DAY_S
from formats.products.antex import read_antex
from formats.products.biases import LONGEST_OVERHANG_S, Biases, read_biases
from formats.products.sinex import Coordinates, read_sinex
from generator.orbits import Orbits
from generator.slant import SlantTec, SlantTracker
from generator.slant.tracker import MASK_DEG
from generator.verdict import Verdict
from ionocast.inputs.chunks import station_chunks
from ionocast.inputs.coordinates import code_position_m, tabled_positions_m
from ionocast.inputs.days import day_name, slant_days
from ionocast.inputs.identity import SAME_STATION_M, Names, by_station
from ionocast.inputs.orbit_files import OrbitFiles
from ionocast.inputs.sorting import Problems, StationFile, is_ray_table, is_station_table, sort_files
from ionocast.inputs.station import StationState, read_first_rows, read_station_file, station_file

_File = TypeVar("_File")
_Content = TypeVar("_Content")
_UNUSED = (Kind.OTHER_RINEX, Kind.ARCHIVE, *ADVICE, Kind.TEXT, Kind.UNKNOWN)


class Inputs:
    """Files sorted by kind and station; made by :func:`gather`. Contents are read when first needed.

    What ``navigation``, ``orbits``, ``orbits_on`` and ``biases`` give is internal, and may change.
    """

    def __init__(self, paths: Iterable[PathLike], *, near_s: float | None = None) -> None:
        """``near_s`` helps to date a log if no other input does."""
        self._problems = Problems()
        self.files = sort_files(paths, self._problems)
        """The paths of each kind, such as ``files["ionex"]``."""
        self.refusals: dict[str, tuple[Verdict, ...]] = {}
        """The verdicts on each station that the screening has left without slant TEC for a day."""
        self._orbit_files = OrbitFiles(self.files, self._problems)
        self._positions: dict[str, Floats | None] = {}
        self._stations: dict[str, list[StationFile]] = {}
        found = self._read_each(self.files[Kind.OBSERVATIONS], station_file)
        self._idle_logs: list[str] = []
        if self.files[Kind.RTCM] or self.files[Kind.UBX]:
            from ionocast.inputs.logs import read_logs

            logs, self._idle_logs = read_logs(self.files, found, self._orbit_files, self._problems, near_s)
            found += logs
        self._stations = by_station(found, self._code_fix_m)
        self._names = Names(self._stations)
        self._station_tables = [
            path for path in self.files[Kind.TABLE] + self.files[Kind.TEXT] if is_station_table(path)
        ]
        if self._stations:
            unused = [
                f"{path} ({kind.phrase})"
                for kind in _UNUSED
                for path in self.files[kind]
                if path not in self._station_tables
            ]
            unused += [
                f"{path} (a table, but not of station coordinates)"
                for path in self.files[Kind.TABLE]
                if path not in self._station_tables and not is_ray_table(path)
            ]
            if unused:
                more = f" and {len(unused) - 3} more files" if len(unused) > 3 else ""
                notes.info(f"skipped {', '.join(unused[:3])}{more}")

    @property
    def stations(self) -> list[str]:
        """The names of the stations that have observation files, in order."""
        return list(self._stations)

    def station(self, name: str) -> str:
        """The station that a user means by ``zegv``, ``ZEGV00NLD``, its whole marker or its file's name."""
        self._need_stations()
        meant = [name] if name in self._stations else self._names.meant_by(name)
        if len(meant) > 1:
            raise IonocastError(f"{name} may be {' or '.join(meant[:20])}; give one of those names")
        if not meant or meant[0] not in self._stations:
            raise self._problems.error(
                f"there is no station {name} in the input; it has {_listed(self.stations)}"
            )
        return meant[0]

    def logs_of(self, station: str) -> list[Path]:
        """Its UBX and RTCM 3 files."""
        return [file.path for file in self._stations[self.station(station)] if file.kind != Kind.OBSERVATIONS]

    def without(self, station: str) -> Self:
        """The same input, less one station's observations."""
        rest, name = copy(self), self.station(station)
        rest._stations = {other: files for other, files in self._stations.items() if other != name}
        return rest

    @cached_property
    def navigation(self) -> Navigation:
        """All broadcast records, from RINEX files and logs; empty if there are none."""
        return self._orbit_files.navigation()

    @property
    def orbits(self) -> Orbits:
        """From the navigation and SP3 files. With neither, an error says what to add."""
        self._need_orbits()
        return self._orbit_files.orbits

    def orbits_on(self, day_s: float) -> Orbits:
        """The same values as ``orbits`` for the day from ``day_s`` on, in memory that does not grow."""
        self._need_orbits()
        return self._orbit_files.orbits_on(day_s)

    @cached_property
    def biases(self) -> Biases | None:
        """The code biases of the DCB and Bias-SINEX files, if there are any."""
        parts = self._read_each(self.files[Kind.BIAS_SINEX] + self.files[Kind.DCB], read_biases)
        return Biases().merged(*parts) if parts else None

    def position_ecef_m(self, station: str) -> Floats | None:
        """From a table, else SINEX, else the first header that has one; None if nothing states it."""
        name = self.station(station)
        if name not in self._positions:
            self._positions[name] = self._stated_position_m(name)
        return self._positions[name]

    def position_source(self, station: str) -> str:
        """Where a station's coordinates come from: ``table``, ``sinex``, ``header`` or its own ``code``."""
        name = self.station(station)
        if (stated_m := self.position_ecef_m(name)) is None:
            return "code"
        if any(stated_m is file.position_ecef_m for file in self._stations[name]):
            return "header"
        return "table" if name in self._tabled else "sinex"

    def antenna_enu_m(self, station: str) -> tuple[float, float, float]:
        """From ``position_ecef_m`` to the antenna's reference point, as the station's first file gives it."""
        name = self.station(station)
        return self._stations[name][0].antenna_enu_m if self._placed_at_marker(name) else (0.0, 0.0, 0.0)

    def observations(self, station: str, *, kinds: str = "CLDS") -> Observations:
        """All of a station's files, joined. ``kinds`` are the first letters of the signals to keep."""
        name = self.station(station)
        parts = self._read_each(self._stations[name], lambda file: read_station_file(file, kinds))
        if not parts:
            raise self._problems.error(f"no file of station {name} can be read:")
        joined = parts[0].joined(*parts[1:]) if len(parts) > 1 else parts[0]
        return replace(
            joined,
            station=name,
            position_ecef_m=self.position_ecef_m(name),
            antenna_enu_m=self.antenna_enu_m(name),
        )

    def chunks(self, station: str, *, first_band: bool = False) -> Iterator[tuple[Observations, Orbits]]:
        """Internal. A station's epochs in order, some at a time, in memory that does not grow.

        Each chunk comes with orbits that cover it, whose records say when they were first heard.
        ``first_band`` allows signals other than L1, G1, E1 and B1I to be left out.
        """
        name = self.station(station)
        self._need_orbits()
        chunk = None
        for chunk in station_chunks(self._stations[name], self._problems, first_band=first_band):
            yield replace(chunk, station=name), self._orbit_files.orbits_on(chunk.time_s[0] // DAY_S * DAY_S)
        if chunk is None:
            raise self._problems.error(f"no file of station {name} can be read:")

    def geoid_m(self, station: str) -> float | None:
        """Internal. The geoid's height, as a GGA sentence in the station's logs gives it."""
        files = self._stations[self.station(station)]
        return next((file.geoid_m for file in files if file.geoid_m is not None), None)

    def own_fix_m(self, station: str) -> Floats | None:
        """Internal. The last GGA sentence's place, if the measurements beside it may be another's."""
        return self._stations[self.station(station)][-1].own_fix_m

    def slant_tec_by_day(
        self,
        stations: Iterable[str] | None = None,
        *,
        systems: str = SYSTEMS,
        mask_deg: float = MASK_DEG,
        interval_s: float | None = 30.0,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Iterator[list[SlantTec]]:
        """For each day of GPS time, the stations that have rows, by name. Arcs go on over midnight.

        Only one day is in memory. ``systems`` are RINEX letters, and ``interval_s=None`` keeps every epoch.
        The work runs in ``workers`` local processes, or on the Dask cluster at ``scheduler``.
        """
        self._need_stations()
        will_read(*(file.path for files in self._stations.values() for file in files))
        if not systems or set(systems) - set(SYSTEMS):
            raise IonocastError(f"{systems!r} names no systems; give letters of {SYSTEMS}")
        if interval_s is not None and not interval_s > 0:
            raise IonocastError(f"interval_s is {interval_s}; give a positive time, or None for every epoch")
        names = self.stations if stations is None else sorted(map(self.station, stations))
        files = {name: list(self._stations[name]) for name in names}
        if len(names) == 1 and scheduler is None:
            # With no other station to work on, the file can at least unpack while the orbits are read.
            with ThreadPoolExecutor(1) as thread:
                (own,) = files.values()
                reading = thread.submit(read_station_file, own[0], "CL", systems)
                self.orbits_on(own[0].start_s // DAY_S * DAY_S)
                with suppress(IonocastError):  # it is reported when its turn comes
                    own[0] = replace(own[0], loaded=reading.result())
        self._note_fall_backs(names)
        tracker = partial(SlantTracker, mask_deg=mask_deg, interval_s=interval_s, biases=self.biases)
        states = {}
        for name in names:
            position_m, by_code = self._working_position_m(name)
            states[name] = StationState(
                name,
                position_m,
                systems,
                tracker(),
                placed_by_code=by_code,
                calibrations=self._calibrations(name),
                placed_at_marker=not by_code and self._placed_at_marker(name),
            )
        orbits = self.orbits_on, self._need_orbits()
        return slant_days(files, states, *orbits, self.refusals, workers=workers, scheduler=scheduler)

    def slant_tec(
        self,
        stations: Iterable[str] | None = None,
        *,
        systems: str = SYSTEMS,
        mask_deg: float = MASK_DEG,
        interval_s: float | None = 30.0,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> list[SlantTec]:
        """All the days of :meth:`slant_tec_by_day`, joined for each station."""
        parts: dict[str, list[SlantTec]] = defaultdict(list)
        for day in self.slant_tec_by_day(
            stations,
            systems=systems,
            mask_deg=mask_deg,
            interval_s=interval_s,
            workers=workers,
            scheduler=scheduler,
        ):
            for series in day:
                parts[series.station].append(series)
        return [first.joined(*rest) if rest else first for _, (first, *rest) in sorted(parts.items())]

    @cached_property
    def _antennas(self) -> Antennas:
        tables = self._read_each(self.files[Kind.ANTEX], read_antex)
        return {name: calibration for table in tables for name, calibration in table.items()}

    def _calibrations(self, name: str) -> dict[str, Calibration | None]:
        if not self._antennas:
            return {}
        named = dict.fromkeys(file.antenna for file in self._stations[name] if file.antenna) or [""]
        return {each: noted_calibration(name, each, self._antennas) for each in named}

    def _note_fall_backs(self, names: list[str]) -> None:
        """Where a bias file or a list of coordinates was given and does not serve."""
        starts_s = {name: self._stations[name][0].start_s for name in names}
        if self._station_tables or self.files[Kind.SINEX]:
            unlisted = [
                n for n in names if n not in self._tabled and self._sinex.position_m(n, starts_s[n]) is None
            ]
            if unlisted:
                notes.info(f"no coordinates are given for {_listed(unlisted)}; using the files' own")
        if (biases := self.biases) is not None:
            first_s = biases.start_s.min(initial=np.inf) - LONGEST_OVERHANG_S
            last_s = biases.end_s.max(initial=-np.inf) + LONGEST_OVERHANG_S
            files = (file for name in names for file in self._stations[name])
            if days := sorted({day_name(f.start_s) for f in files if not first_s <= f.start_s <= last_s}):
                notes.warning(
                    f"the bias files are more than {LONGEST_OVERHANG_S // DAY_S} days from {_listed(days)}; "
                    "using the broadcast group delays"
                )

    def _placed_at_marker(self, name: str) -> bool:
        stated_m = self.position_ecef_m(name)
        logs = (file for file in self._stations[name] if file.kind != Kind.OBSERVATIONS)
        return not any(stated_m is file.position_ecef_m for file in logs)

    def _stated_position_m(self, name: str) -> Floats | None:
        if name in self._tabled:
            return self._tabled[name]
        files = self._stations[name]
        header_m = next((file.position_ecef_m for file in files if file.position_ecef_m is not None), None)
        sinex_m = self._sinex.position_m(name, files[0].start_s)
        if sinex_m is None or header_m is None:
            return header_m if sinex_m is None else sinex_m
        apart_m = np.linalg.norm(sinex_m - header_m)
        if apart_m < SAME_STATION_M:
            return sinex_m
        # Four-letter names are not unique, so the SINEX entry may be another station's.
        fix_m = self._code_position_m(name)
        header_fits = fix_m is not None and np.linalg.norm(fix_m - header_m) < np.linalg.norm(fix_m - sinex_m)
        choice = "the header, which fits its code ranges" if header_fits else "SINEX"
        notes.warning(f"SINEX puts {name} {apart_m / 1000:,.0f} km from its header position; using {choice}")
        return header_m if header_fits else sinex_m

    def _working_position_m(self, name: str) -> tuple[Floats | None, bool]:
        """And whether it is a fix from the station's own code."""
        stated_m, files = self.position_ecef_m(name), self._stations[name]
        # A later file's header would make the first rows depend on whether that file is given.
        late = any(stated_m is file.position_ecef_m for file in files if file.start_s > files[0].start_s)
        if (stated_m is None or late) and (fix_m := self._code_position_m(name)) is not None:
            notes.warning(f"{files[0].path} states no position; using a fix from the code ranges of {name}")
            return fix_m, True
        return stated_m, False

    def _code_position_m(self, name: str) -> Floats | None:
        fixes_m = map(self._code_fix_m, self._stations[name][:3])
        return next((fix_m for fix_m in fixes_m if fix_m is not None), None)

    def _code_fix_m(self, file: StationFile) -> Floats | None:
        try:
            orbits = self.orbits_on(file.start_s // DAY_S * DAY_S)
            with unheard():
                return code_position_m(read_first_rows(file), orbits)
        except IonocastError:  # the file is reported when its turn comes
            return None

    @cached_property
    def _sinex(self) -> Coordinates:
        return Coordinates().merged(*self._read_each(self.files[Kind.SINEX], read_sinex))

    @cached_property
    def _tabled(self) -> dict[str, Floats]:
        # A table is the operator's own word, so a fault in it stops the job.
        return tabled_positions_m(self._station_tables, self._names)

    def _read_each(self, files: Iterable[_File], read: Callable[[_File], _Content]) -> list[_Content]:
        contents = []
        for file in files:
            try:
                contents.append(read(file))
            except IonocastError as error:
                self._problems.report(error)
        return contents

    def _others(self, wanted: str, kinds: Iterable[Kind]) -> str:
        given = [(path, kind) for kind in kinds for path in self.files[kind]]
        given = [] if self._problems.messages else given  # a bad file is the likelier cause
        return f" ({given[0][0]} is {given[0][1].phrase}, not {wanted})" if given else ""

    def _need_stations(self) -> None:
        if not self._stations:
            causes = self._idle_logs + [
                f"{path} is {kind.phrase}; {advice}"
                for kind, advice in ADVICE.items()
                for path in self.files[kind]
            ]
            if causes:
                raise self._problems.error(f"the input has no observations: {causes[0]}")
            given = self._others("an observation file", [k for k in reversed(Kind) if k != Kind.OBSERVATIONS])
            raise self._problems.error(
                f"the input has no observations{given}; add RINEX observation files or RTCM 3 or UBX logs"
            )

    def _need_orbits(self) -> Floats:
        """The times of all orbit records, in order."""
        times_s = self._orbit_files.times_s()
        if not len(times_s):
            days = sorted({day_name(file.start_s) for files in self._stations.values() for file in files})
            span = " to ".join(dict.fromkeys(days[:1] + days[-1:])) or "the day"
            given = self._others("a navigation file", (Kind.IONEX, Kind.OTHER_RINEX, Kind.ARCHIVE))
            raise self._problems.error(
                f"the input has no orbits{given}; add a RINEX navigation file, or an SP3 file, for {span}"
            )
        return times_s


def gather(paths: PathLike | Iterable[PathLike]) -> Inputs:
    """Sort files and folders, in any order and container, by their content.

    Folders are searched to any depth. A file that cannot be read is reported on the ``ionocast`` logger, and
    the rest go on.
    """
    return Inputs([paths] if isinstance(paths, str | os.PathLike) else paths)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
