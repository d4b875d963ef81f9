"""Station streams in, frames out: the generator, kept in step with live data and with its state file."""

import math
import time
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Self, cast

from formats.errors import IonocastError, notes
from formats.gnss.time import iso_time
from formats.message.frames import RESTART_S
from formats.raw.heard import covers
from formats.rtcm.times import clock_s
from formats.state import load_state, save_state, set_aside
from generator.engine import STEP_S, Generator
from generator.orbits import Orbits
from generator.quality.policy import DISPLACED, TAG_OFFSET
from generator.slant import SlantTec
from ionocast.broadcasting import checkpoints
from ionocast.broadcasting.ephemerides import Ephemerides
from ionocast.broadcasting.files import WatchedFiles
from ionocast.broadcasting.monitors import Audience, Monitor
from ionocast.broadcasting.plan import NetworkPlan
from ionocast.broadcasting.recorder import Recorder
from ionocast.broadcasting.schedule import LIVE_S, Schedule
from ionocast.broadcasting.stations import LATEST_USE_S, Station, StationPlan
from ionocast.broadcasting.status import BroadcastStatus
from ionocast.links.sources import Source, open_source

SAVE_INTERVAL_S = 300
_OPERATORS_TO_MEND = DISPLACED.name, TAG_OFFSET.name
_FEWEST_RANGED = 5  # with fewer, `locate` falls back and a bridge is silent


class Network:
    def __init__(self, plan: NetworkPlan, stack: ExitStack, audience: Audience | None = None) -> None:
        """``stack`` closes the sources. ``audience`` is the receiver that the monitors ask."""
        self.plan, self._audience = plan, audience or Audience()
        files = WatchedFiles(plan.files)
        self.generator = Generator(plan.settings, Orbits())
        self._restore()
        self._ephemerides = Ephemerides(files, recorded=plan.recorded, earliest_s=self.generator.time_s or 0)
        self.stations: list[Station] = []
        self._monitors: dict[str, Monitor] = {}
        self._opened_s: dict[str, float] = {}
        stack.callback(self._close)
        self._open(plan.stations)
        self._schedule = Schedule(self.stations, plan.wait_s, recorded=plan.recorded)
        self._saved_s, self._saved_at_s = self.generator.time_s, -math.inf
        self._save_problem = ""
        self._reported: set[str] = set()
        self.recorder: Recorder | None = None
        self.time_s: int | None = None
        self.busy = False
        """Whether the last look found work, so that another should follow at once."""

    def _open(self, plans: list[StationPlan]) -> None:
        running = {station.name: station for station in self.stations}
        for plan in plans:
            if plan.name in running:
                running[plan.name].plan = plan
                continue
            source = open_source(plan.endpoint, f"station {plan.name}")
            self.stations.append(Station(plan, source, self._ephemerides))
            self._opened_s[plan.name] = time.monotonic()
        self._monitors = {
            plan.name: self._monitors.get(plan.name) or Monitor(self._audience)
            for plan in plans
            if plan.monitor
        }

    def _close(self) -> None:
        for station in self.stations:
            station.source.close()

    def adopt(self, plan: NetworkPlan) -> None:
        """Go on with a changed plan. Stations that stay keep their connections and arcs.

        If it raises, nothing has changed.
        """
        if plan.recorded or self.plan.recorded:
            raise IonocastError("only live stations can be changed while they are being read")
        files, generator = WatchedFiles(plan.files), self.generator
        if plan.settings != self.plan.settings:
            generator = Generator(plan.settings, self._ephemerides.orbits)
            if self.generator.time_s is not None:
                generator.restore(self.generator.state())
        if plan.settings.sender != self.plan.settings.sender:
            self._audience.start_again()
        generator.estimator.roster.expect_only(plan.solved)
        self.plan, self.generator, self._saved_s = plan, generator, None
        self._ephemerides.use(files)
        self._schedule.wait_s = plan.wait_s
        wanted = {each.name: each.endpoint for each in plan.stations}
        for station in [each for each in self.stations if wanted.get(each.name) != each.plan.endpoint]:
            station.source.close()
            self.stations.remove(station)
        self._open(plan.stations)
        if self.recorder:
            self.recorder.needs_checkpoint = True

    @property
    def ended(self) -> bool:
        return not self.busy and all(station.source.ended for station in self.stations)

    def due_s(self) -> int | None:
        """Read what has come in, and say which step to take, if any."""
        now_s = time.monotonic()
        arrived = [station.read(now_s) for station in self.stations]
        for station, chunks in zip(self.stations, arrived, strict=True):
            if self.recorder and chunks:
                self.recorder.heard(station.name, chunks)
        step_s = self._schedule.due_s(now_s, clock_s())
        if step_s is not None and self._ephemerides.refresh() and self.recorder:
            self.recorder.needs_checkpoint = True
        self.busy = step_s is not None or (self.plan.recorded and any(arrived))
        if step_s is not None and self.plan.recorded and step_s <= (self.generator.time_s or 0):
            self._rows(step_s)  # a recording goes on from where the state left it
            return None
        return step_s

    def _rows(self, step_s: int) -> dict[str, SlantTec]:
        calendar = self._ephemerides.heard.calendar
        corrections = calendar.corrections
        self._ephemerides.advance(step_s, clock_agrees=self._schedule.clock_agrees)
        if calendar.corrections != corrections:  # all that has been dated so far is wrong
            for station in self.stations:
                station.forget_time()
            self._schedule = Schedule(self.stations, self.plan.wait_s, recorded=self.plan.recorded)
        return {station.name: rows for station in self.stations if (rows := station.slant_tec(step_s))}

    def step(self, step_s: int) -> list[bytes]:
        if not self.recorder:
            return self._step(step_s)
        stations = {s.name: {"windows": list(s.windows), "ended": s.source.ended} for s in self.stations}
        entry = {"step_s": step_s, "clock_agrees": self._schedule.clock_agrees, "stations": stations}
        self.recorder.step(entry, self._checkpoint)
        self.recorder.sent(frames := self._step(step_s))
        return frames

    def _checkpoint(self) -> bytes:
        held = vars(self) | {"_audience": None, "_monitors": list(self._monitors), "recorder": None}
        return checkpoints.dump(held, self.plan.settings.key)

    @classmethod
    def resumed(cls, held: dict[str, Any]) -> Self:
        """From a checkpoint, for ``step_again``. It opens nothing, and keeps no state."""
        network, audience = cls.__new__(cls), Audience()
        monitors = {name: Monitor(audience) for name in held["_monitors"]}
        vars(network).update(
            held, plan=replace(held["plan"], state=None), _audience=audience, _monitors=monitors
        )
        return network

    def step_again(self, entry: dict[str, Any]) -> list[bytes]:
        """With what the schedule had decided, once the stations have taken the bytes that they had then."""
        self._schedule.clock_agrees = entry["clock_agrees"]
        for station in self.stations:
            own = entry["stations"][station.name]
            station.windows = {
                due_s: held for due_s, held in station.windows.items() if due_s in own["windows"]
            }
            station.source = cast(Source, SimpleNamespace(ended=own["ended"]))
        return self._step(entry["step_s"])

    def _step(self, step_s: int) -> list[bytes]:
        self.time_s = step_s
        chunks = self._rows(step_s)
        if not covers(self._ephemerides.orbits.navigation, step_s) and not chunks:
            return []  # the date is not sure yet, and a wrong one must not cost the state
        for station in self.stations:
            if monitor := self._monitors.get(station.name):
                monitor.step(
                    step_s, chunks.pop(station.name, None), station.observations, self._ephemerides.orbits
                )
        last_s = self.generator.time_s
        if last_s is not None and step_s <= last_s:
            if step_s > last_s - RESTART_S:
                return []
            self._start_again(f"time has gone back from {iso_time(last_s)} to {iso_time(step_s)}")
        self.generator.orbits = self._ephemerides.orbits
        frames = self.generator.step(step_s, list(chunks.values()))
        # In a fast replay the disk need not keep up.
        if step_s >= (self._saved_s or 0) + SAVE_INTERVAL_S and time.monotonic() >= self._saved_at_s + 1:
            self.save()
        return frames

    def finish(self) -> None:
        if self._save_problem:
            self._saved_s = None  # one more try
        self.save()
        if self.ended and self.time_s is None and self.generator.time_s and self._schedule.next_s:
            raise IonocastError(
                f"the recording ends before {iso_time(self.generator.time_s + STEP_S)}, where the state in "
                f"{self.plan.state} goes on; give later logs, or another state file"
            )

    @property
    def loss(self) -> IonocastError | None:
        """What a disk has failed to keep, by the end."""
        return IonocastError(self._save_problem) if self._save_problem else None

    def problems(self) -> dict[str, str]:
        """For each station, why it is not in use; empty if it is."""
        now_s = time.monotonic()
        aside = self.generator.set_aside
        return {
            station.name: self._problem(station, now_s) or aside.get(station.name, "")
            for station in self.stations
        }

    def described(self, status: BroadcastStatus) -> BroadcastStatus:
        """The status with all that the stations and the generator add to it."""
        problems, survey = self.problems(), self.generator.survey
        monitors = {
            name: replace(monitor.status, problem=problems.pop(name))
            for name, monitor in self._monitors.items()
        }
        sources = {
            each.name: problems.pop(each.name) for each in self._ephemeris_sources() if each.name in problems
        }
        warnings = [
            f"{name} is {off_m:.1f} m off its coordinates"
            for name, off_m in survey.corrected_m.items()
            if name in problems
        ]
        frame_m, frame_sigma_m = survey.frame_m or (None, None)
        if self.plan.settings.ranges and frame_m is not None and not survey.frame_is_sound:
            warnings.append(
                f"no range corrections: the coordinates lie {frame_m:.1f} m from the orbits' frame"
            )
        elif (
            self.generator.sends_ranges and status.corrections == "ok" and len(status.ranged) < _FEWEST_RANGED
        ):
            warnings.append(f"only {len(status.ranged)} satellites have range corrections, too few for a fix")
        warnings += [self._save_problem] * bool(self._save_problem)
        in_force = self.generator.ledger.in_force(self.generator.time_s or 0)
        verdicts = [each for each in in_force if not each.station or each.station in problems]
        warnings += [f"{each.station}: {each.cause}" for each in verdicts if each.rule in _OPERATORS_TO_MEND]
        return replace(
            status, stations=problems, frame_m=frame_m, ephemeris_sources=sources, monitors=monitors,
            warnings=status.warnings + warnings, verdicts=verdicts,
            frame_sigma_m=frame_sigma_m,
        )  # fmt: skip

    def _ephemeris_sources(self) -> list[Station]:
        """None if there is nothing else, since then it is the observations that are missing."""
        sources = [station for station in self.stations if station.sends_only_ephemerides]
        return sources if len(sources) < len(self.stations) else []

    def report(self) -> None:
        """Log the stations that have dropped out or come back. Sources and the estimator log their own."""
        now_s = time.monotonic()
        for station in self.stations:
            problem = self._problem(station, now_s)
            settled = station.used_s is not None or now_s - self._opened_s[station.name] >= LIVE_S
            if problem and settled and not station.source.problem and station.name not in self._reported:
                notes.warning(f"station {station.name} is not in use: {problem}")
                self._reported.add(station.name)
            elif not problem and station.name in self._reported:
                notes.info(f"station {station.name} is in use again")
                self._reported.remove(station.name)

    def _problem(self, station: Station, now_s: float) -> str:
        if station.source.problem:
            return station.source.problem
        if station.sends_only_ephemerides and station in self._ephemeris_sources():
            return ""
        if station.latest_s is None or self.time_s is None:
            return station.problem
        if not self.plan.recorded and not station.full and now_s - station.heard_s > LIVE_S:
            return f"silent for {now_s - station.heard_s:.0f} s"
        if station.used_s is not None and 0 <= self.time_s - station.used_s <= LATEST_USE_S:
            return station.refusal if station.plan.monitor else ""
        if station.latest_s < self.time_s - LATEST_USE_S:
            return f"its last epoch is {self.time_s - station.latest_s:.0f} s behind the others"
        if not station.windows and station.latest_s > self._schedule.front_s + STEP_S:
            return f"its epochs are {station.latest_s - self._schedule.front_s:.0f} s ahead of the others"
        return station.problem or "a gap in its data"

    def save(self) -> None:
        """A disk that fails is reported, and tried again later."""
        if self.plan.state is None or self.generator.time_s in (None, self._saved_s):
            return
        self._saved_s, self._saved_at_s = self.generator.time_s, time.monotonic()
        try:
            save_state(self.plan.state, self.generator.state())
        except IonocastError as error:
            if (problem := f"the state is not saved: {error}") != self._save_problem:
                notes.warning(f"{problem}; will keep trying")
            self._save_problem = problem
        else:
            if self._save_problem:
                notes.info("the state is saved again")
            self._save_problem = ""

    def _restore(self) -> None:
        path = self.plan.state
        if path is None or (state := load_state(path)) is None:
            return
        try:
            self.generator.restore(state, stations=self.plan.solved)
        except ValueError as error:
            self._start_again(str(error))
        else:
            notes.info(f"going on from the state of {iso_time(self.generator.time_s or 0)} in {path}")

    def _start_again(self, cause: str) -> None:
        self.generator = Generator(self.plan.settings, self.generator.orbits)
        self._saved_s = None
        if self.plan.state and self.plan.state.exists():
            set_aside(self.plan.state, cause)
        else:
            notes.warning(f"{cause}; starting afresh")
