"""Slant TEC of many stations, a day at a time, through the executor."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError, notes
from formats.gnss.satellites import GLONASS, SYSTEM_NAMES, satellite_of, system_of
from formats.gnss.time import DAY_S, iso_time
from generator.orbits import Orbits
from generator.slant import SlantTec
from generator.verdict import Verdict
from ionocast.executor import Executor
from ionocast.inputs.sorting import Problems, StationFile
from ionocast.inputs.station import DayResult, StationDay, StationState, run_day
from ionocast.progress import progress

_BYTES_PER_WORKER = 12e6  # less than this is read sooner than a process starts
_FRESH_S = 3 * 3600


def slant_days(
    waiting: dict[str, list[StationFile]],
    states: dict[str, StationState],
    orbits_on: Callable[[float], Orbits],
    record_times_s: Floats,
    refusals: dict[str, tuple[Verdict, ...]],
    *,
    workers: int | None,
    scheduler: str | None,
) -> Iterator[list[SlantTec]]:
    """``orbits_on`` gives the orbits for the day that starts at a time; ``record_times_s`` are in order.

    ``refusals`` gets the verdicts on each station that has no rows on a day.
    """
    if scheduler is not None:  # its workers run in other folders
        waiting = {name: [replace(f, path=f.path.absolute()) for f in own] for name, own in waiting.items()}
    problems, report, produced = Problems(), _Report(record_times_s), False
    while starts_s := _starts_s(waiting, states):
        end_s = (min(starts_s.values()) // DAY_S + 1) * DAY_S
        orbits = orbits_on(end_s - DAY_S)
        tasks = [
            StationDay(states[name], [f for f in waiting[name] if f.start_s < end_s], end_s, orbits)
            for name, start_s in starts_s.items()
            if start_s < end_s
        ]
        waiting = {name: [f for f in own if f.start_s >= end_s] for name, own in waiting.items()}
        results = _read(tasks, workers, scheduler)
        states.update({result.state.name: result.state for result in results})
        later_s = [file.start_s for own in waiting.values() for file in own]
        rests = (state.pending.time_s for state in states.values() if state.pending is not None)
        later_s += [rest_s[-1] for rest_s in rests if len(rest_s) and np.ptp(rest_s) > _FRESH_S / 10]
        report.check_day(
            {hour_s for result in results for hour_s in result.hours_s},
            other_hopes_s=None if produced else later_s,
        )
        report.add(results, orbits)
        refusals.update({result.state.name: result.refusals for result in results if result.refusals})
        batch = [result.slant for result in results if result.slant is not None]
        problems.quiet = not (produced or batch or _starts_s(waiting, states))  # the error will say it
        for result in results:
            for message in result.problems:
                if message not in problems.messages:
                    problems.report(message)
        del results, result, tasks
        if batch:
            produced = True
            yield batch
        del batch
    if not produced:
        raise problems.error("no station gave any slant TEC:")
    report.finish()


def _read(tasks: list[StationDay], workers: int | None, scheduler: str | None) -> list[DayResult]:
    """The workers end with the day's reading, so that they hold no memory while it is used."""
    size = sum(file.path.stat().st_size if file.path.exists() else 1e6 for t in tasks for file in t.files)
    results = []
    with (
        Executor(workers, scheduler, useful=min(len(tasks), int(size / _BYTES_PER_WORKER))) as executor,
        progress(f"Reading {day_name(tasks[0].end_s - DAY_S)}", len(tasks)) as advance,
    ):
        for result in executor.map(run_day, tasks):
            results.append(result)
            advance(1)
    return results


def day_name(time_s: float) -> str:
    return iso_time(time_s)[:10]


def _starts_s(waiting: dict[str, list[StationFile]], states: dict[str, StationState]) -> dict[str, float]:
    starts_s = {name: own[0].start_s for name, own in waiting.items() if own}
    for name, state in states.items():
        if state.pending is not None and len(state.pending.time_s):
            starts_s[name] = min(starts_s.get(name, np.inf), state.pending.time_s[0])
    return dict(sorted(starts_s.items()))


class _Report:
    """What the orbits did not cover, said once for all stations."""

    def __init__(self, record_times_s: Floats) -> None:
        self.record_times_s = record_times_s
        self.unserved: dict[int, list[str]] = {}
        """The days on which a system was tracked and had no orbits."""
        self.skipped: Counter[str] = Counter()

    def _fresh_share(self, times_s: list[float]) -> float:
        before, after = np.searchsorted(self.record_times_s, np.add.outer([-_FRESH_S, _FRESH_S], times_s))
        return float(np.mean(after > before)) if times_s else 0.0

    def check_day(self, hours_s: set[float], other_hopes_s: list[float] | None) -> None:
        """``other_hopes_s`` are times of later observations, or None if an earlier day was good."""
        share = self._fresh_share(sorted(hours_s))
        if not hours_s or share > 0.9:
            return
        day = day_name(min(hours_s))
        first, last = (iso_time(time_s)[:16] for time_s in self.record_times_s[[0, -1]])
        cause = f"the observations are of {day}, but the orbits run from {first} to {last}"
        way_out = f"add a RINEX navigation file for {day}"
        if share < 0.2 and other_hopes_s is not None and not self._fresh_share(other_hopes_s):
            raise IonocastError(f"{cause}; {way_out}")
        notes.warning(f"{cause} and leave a gap; ephemerides up to a day old stand in, or {way_out}")

    def add(self, results: list[DayResult], orbits: Orbits) -> None:
        self.skipped += sum((result.skipped for result in results), Counter[str]())
        hours_s = sorted({hour_s for result in results for hour_s in result.hours_s})
        tracked = {system for result in results for system in result.systems}
        for series in (result.slant for result in results if result.slant is not None):
            tracked -= set(np.flatnonzero(np.bincount(system_of(series.sat))).tolist())
        for system in tracked:
            sats = satellite_of(system, np.arange(1, 64)[:, None])
            # SP3 files have GLONASS orbits, but not the channels, without which its phases are of no use.
            known = orbits.glonass_channel if system == GLONASS else orbits.position_m
            if not np.isfinite(known(sats, hours_s)).any():
                self.unserved.setdefault(system, []).append(day_name(hours_s[0]))

    def finish(self) -> None:
        for system, days in sorted(self.unserved.items()):
            name, more = SYSTEM_NAMES[system], f" and {len(days) - 1} more days" * (len(days) > 1)
            notes.warning(
                f"{name} observations are not used: add a {name} navigation file for {days[0]}{more}"
            )
        if self.skipped:
            counts = ", ".join(f"{records:,} {name}" for name, records in sorted(self.skipped.items()))
            notes.info(f"skipped records of other satellite systems: {counts}")
