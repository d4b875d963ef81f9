"""A module and a link in; NMEA out, as each epoch ends."""

import math
import os
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from firmware_sim.tracker.startup import startup_commands
from formats.errors import IonocastError, argument, check_range, notes
from formats.files.overwriting import guarded, will_read, will_write
from formats.files.unpacking import PathLike, read_head
from formats.gnss.ephemerides import Navigation
from formats.gnss.observations import Observations
from formats.gnss.satellites import SYSTEMS
from formats.gnss.time import DAY_S, HOUR_S, iso_time
from formats.message import scan
from formats.raw.reader import RawReader
from generator.geometry import to_ecef_m
from generator.orbits import Orbits
from ionocast.inputs import gather
from ionocast.links.endpoints import Endpoint, parse_endpoint
from ionocast.links.health import Health, far_end_health
from ionocast.links.outputs import Output
from ionocast.links.pacing import Link
from ionocast.links.sources import Source, open_source
from ionocast.locating.choices import MASK_DEG, Choices
from ionocast.locating.files import is_anothers
from ionocast.locating.growing import GrowingTable
from ionocast.locating.locator import Locator
from ionocast.locating.track import Track
from ionocast.locating.writing import MOST_GEOID_M, Sky, as_nmea, format_of

_IDLE_S = 0.005  # a twentieth of an epoch at 10 Hz
_LINK_SILENCE_S = 1800.0  # a slow link can be quiet for minutes
_QUIET_S = 2.0
_PATIENCE_S = 10.0
_AHEAD_S = 60


@dataclass(frozen=True, kw_only=True)
class LocateStatus:
    """What live ``locate`` has just done. ``str()`` gives the status line."""

    track: Track | None
    """The new epochs, usually one; None while the module is silent."""
    age_s: float | None
    """Of the last frame that the receiver took."""
    frames: int
    lost: int
    problem: str
    """Why there is no fix, or no better one; empty if all is well."""

    @property
    def health(self) -> Health:
        """``down`` without a fix that the stream has corrected; ``degraded`` if it could be better, or if the
        link has been quiet for five minutes."""
        status = self.track.status[-1] if self.track else "no fix"
        if status not in ("ranges", "ionosphere"):
            return far_end_health(f"no corrected fix: {self.problem or status}", self.age_s)
        reasons = [self.problem] * bool(self.problem) + far_end_health("", self.age_s).reasons
        return Health("degraded" if reasons else "ok", reasons)

    def __str__(self) -> str:
        parts = []
        if track := self.track:
            parts += [
                f"{iso_time(round(track.time_s[-1]))[11:]} {track.status[-1]} {track.carrier[-1]}".rstrip()
            ]
            if track.fixed[-1]:
                place = f"{track.lat_deg[-1]:.7f},{track.lon_deg[-1]:.7f},{track.height_m[-1]:.2f}"
                parts += [f"{place} +/- {track.sigma_m[-1]:.2f} m"]
                parts += [f"{track.corrected[-1]} of {track.satellites[-1]} satellites"]
        age = "" if self.age_s is None else f", age {self.age_s:.0f} s"
        return " | ".join(
            filter(None, [*parts, self.problem, f"{self.frames} frames, {self.lost} lost{age}"])
        )


def locate_live(
    module: str | os.PathLike[str],
    stream: str | os.PathLike[str] | None = None,
    *,
    navigation: PathLike | Iterable[PathLike] = (),
    to: str | Iterable[str] = (),
    output: PathLike | None = None,
    baud: int = 9600,
    module_baud: int = 115_200,
    dtr: bool = False,
    code_only: bool = False,
    ranges: bool = True,
    systems: str = SYSTEMS,
    key: bytes | None = None,
    sender: int | None = None,
    carrier: bool = True,
    mask_deg: float = MASK_DEG,
    mask_db_hz: float = 0.0,
    start_module: str | None = None,
    station: str | None = None,
    geoid_m: float | None = None,
    stop: threading.Event | None = None,
) -> Iterator[LocateStatus]:
    """As :func:`locate`, from two ports or addresses; yields after each epoch, and while none comes.

    ``module`` gives UBX or RTCM 3 at ``module_baud``, and ``stream`` the link's frames at ``baud``. Either
    may be a recorded file. ``navigation`` files serve a module that sends no ephemerides. NMEA goes to each
    address in ``to``, and CSV rows are appended to ``output``. It runs until ``stop`` is set or a module's
    file ends. ``start_module`` names a kind of module, such as ``ublox-f9``, whose raw measurements are then
    turned on; that has been tried on none. ``station`` is RTCM's number, on a port with two receivers. If a
    disk fills, the rest goes on, and the error is raised at the end.
    """
    locator = Locator(
        Choices(
            code_only=code_only,
            ranges=ranges,
            systems=systems,
            key=key,
            sender=sender,
            carrier=carrier,
            mask_deg=mask_deg,
            mask_db_hz=mask_db_hz,
        )
    )
    number = _station_number(station)
    check_range("geoid_m", geoid_m, -MOST_GEOID_M, MOST_GEOID_M)
    if format_of(output, None) != "csv":
        raise IonocastError(f"a live track is written as CSV; for NMEA, give {argument('to', 'file:NAME')}")
    from_module = _endpoint(module, module_baud, dtr, reading=True)
    commands = b"" if start_module is None else startup_commands(start_module)
    if commands and from_module.kind not in ("serial", "tcp"):
        raise IonocastError(f"{argument('start_module')} needs the module's serial port or TCP address")
    from_link = None if stream is None else _endpoint(stream, baud, dtr, reading=True)
    outlets = [
        _endpoint(text, module_baud, dtr, reading=False) for text in ([to] if isinstance(to, str) else to)
    ]
    with guarded():
        known = gather(navigation).navigation
        will_read(*(each.path for each in (from_module, from_link) if each and each.kind == "file"))
        will_write(output, *(each.path for each in outlets if each.kind == "file"))
    recorded, stop = from_module.kind == "file", stop or threading.Event()

    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(from_module, from_module.text)))
        link = None
        if from_link:
            link = stack.enter_context(
                closing(open_source(from_link, from_link.text, silence_s=_LINK_SILENCE_S))
            )
        outputs = [
            stack.enter_context(closing(Output(e, speed=math.inf if recorded else 1))) for e in outlets
        ]
        _check(outputs)
        table = None if output is None else stack.enter_context(closing(GrowingTable(Path(output))))
        near_s = _first_stamp_s(from_link) if recorded and not len(known.sat) else None
        reader = RawReader(from_module.text, near_s=near_s, known=known, recorded=recorded, number=number)
        session = _Session(locator, reader, known, commands)
        for status in session.statuses(source, link, bool(from_link and from_link.kind == "file"), stop):
            if status.track:
                age_s = math.nan if status.age_s is None else status.age_s
                height_m = reader.geoid_m if geoid_m is None else geoid_m
                sentences = as_nmea(status.track, age_s, sky=session.sky, geoid_m=height_m)
                for each in outputs:
                    each.send(sentences.encode(), stop)
                if table:
                    table.append(status.track)
            _check(outputs)
            yield status
        for each in outputs:
            each.drain(stop)
    if losses := [str(each.loss) for each in (table, *outputs) if each and each.loss]:
        raise IonocastError("; ".join(losses))


def _station_number(station: str | None) -> int | None:
    if station is not None and not (station.isdecimal() and int(station) < 4096):
        raise IonocastError(
            f"live, a receiver is chosen by RTCM's station number, as in {argument('station', '0')}"
        )
    return None if station is None else int(station)


def _first_stamp_s(link: Endpoint | None) -> float | None:
    """A recorded stream helps to date a recorded module."""
    if link is None or link.kind != "file" or not Path(link.path).is_file():
        return None
    return next((frame.time_s for frame in scan(read_head(link.path)[:4096])), None)


def _endpoint(text: str | os.PathLike[str], baud: int, dtr: bool, *, reading: bool) -> Endpoint:
    return replace(parse_endpoint(os.fspath(text), reading=reading), baud=Link(baud=baud).baud, dtr=dtr)


def _check(outputs: list[Output]) -> None:
    for output in outputs:
        if output.failure:
            raise output.failure


class _Session:
    def __init__(self, locator: Locator, reader: RawReader, known: Navigation, commands: bytes) -> None:
        self._commands = commands
        self._locator, self._reader, self._known = locator, reader, known
        self._orbits: Orbits | None = None
        self._orbits_s = 0.0
        self._link_stamp_s = 0
        self.sky: Sky | None = None
        """Of the last status's epochs."""
        self._doubts_owner = False

    def statuses(
        self, module: Source, link: Source | None, link_is_recorded: bool, stop: threading.Event
    ) -> Iterator[LocateStatus]:
        heard_s = told_s = time.monotonic()
        epochs, warned, started = 0, False, False
        while not (stop.is_set() or module.ended):
            chunk = module.take()
            if self._commands and chunk and not started:  # only now is the port sure to be open
                module.send(self._commands)
            started = started if chunk is None else bool(chunk)
            observations = None if chunk is None else self._read(chunk)
            if link and (observations or not link_is_recorded):
                self._listen(link, observations.time_s[-1] if observations and link_is_recorded else math.inf)
            if observations and self._orbits:
                heard_s, warned = time.monotonic(), False
                epochs += 1
                track = self._locator.update(observations, self._orbits)
                self.sky = Sky(
                    observations.time_s, self._locator.positioner.seen, self.sky and self.sky.time_s[-1]
                )
                if not self._doubts_owner and (own := self._reader.own_fix):
                    self._doubts_owner = is_anothers(track, self.sky.before_s, to_ecef_m(*own))
                yield self._status(track, link)
            elif time.monotonic() - max(heard_s, told_s) > _QUIET_S:
                told_s = time.monotonic()
                if self._commands:
                    module.send(self._commands)
                status = self._status(None, link)
                status = replace(
                    status, problem=module.problem or self._reader.problem or "the module is silent"
                )
                if told_s - heard_s > _PATIENCE_S and not (warned or module.problem):
                    notes.warning(f"no measurements come from the module: {status.problem}")
                    warned = True
                yield status
            if chunk is None:
                stop.wait(_IDLE_S)
        if module.ended and not epochs:
            raise IonocastError(f"the module's data hold no epoch: {self._reader.problem}")

    def _read(self, chunk: bytes) -> Observations | None:
        observations, new = self._reader.feed(chunk)
        if observations is None or not len(observations.sat):
            return None
        time_s = float(observations.time_s[-1])
        if self._orbits is None or new is not None or abs(time_s - self._orbits_s) > DAY_S / 2:
            near = self._known.between(time_s - DAY_S / 4, time_s + DAY_S)
            near = replace(near, klobuchar=self._known.klobuchar)
            self._orbits, self._orbits_s = Orbits(near.merged(self._reader.navigation)), time_s
        return observations

    def _listen(self, link: Source, until_s: float) -> None:
        """Takes what has come; from a recording, only as much as the module has reached."""
        while self._link_stamp_s <= until_s and (chunk := link.take()) is not None:
            self._link_stamp_s = self._locator.feed(chunk) or self._link_stamp_s
            if math.isfinite(until_s):
                self._locator.advance(until_s - HOUR_S)  # so that a long recording does not pile up

    def _status(self, track: Track | None, link: Source | None) -> LocateStatus:
        stamp_s, counters = self._locator.stamp_s, self._locator.engine.counters
        return LocateStatus(
            track=track,
            age_s=float(track.time_s[-1]) - stamp_s if track and stamp_s else None,
            frames=counters.good,
            lost=counters.lost,
            problem=self._problem(track, link) if track else "",
        )

    def _problem(self, track: Track, link: Source | None) -> str:
        locator = self._locator
        refusal = locator.positioner.commonest_refusal
        locator.positioner.refusals.clear()
        if not track.fixed[-1]:
            has_orbits = self._orbits and len(self._orbits.navigation.sat)
            return "too few satellites with an ephemeris" if has_orbits else "waiting for ephemerides"
        if link is None or track.status_code[-1] >= locator.positioner.choices.best:
            return ""
        if (locator.next_stamp_s or 0) > track.time_s[-1] + _AHEAD_S:
            return f"the link's frames are from {iso_time(locator.next_stamp_s or 0)}"
        if locator.stamp_s is None and (skip := locator.engine.trouble().last_skip):
            return f"frames are skipped as {skip.name.lower()}"
        return link.problem or refusal
