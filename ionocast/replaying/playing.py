"""Several recordings on one clock."""

import heapq
import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count

from formats.errors import IonocastError, argument, check_range, notes
from formats.files.overwriting import guarded, will_write
from formats.files.unpacking import PathLike
from formats.gnss.time import iso_time
from formats.message import Scanner
from formats.tables.cells import parse_time
from ionocast.links.endpoints import Endpoint, parse_endpoint
from ionocast.links.outputs import Output
from ionocast.links.pacing import Link, named_link
from ionocast.links.radio import Radio
from ionocast.links.sources import Source, open_source
from ionocast.replaying.recordings import Recording, read_recording

_POLL_S = 0.01
_LINK_SILENCE_S = 1800.0  # a slow link can be quiet for minutes


@dataclass(frozen=True, kw_only=True)
class ReplayStatus:
    """How far ``replay`` has come. ``str()`` gives the status line."""

    time_s: float
    """The recordings' own time, in GPS seconds."""
    end_s: float
    sent_bytes: int
    frames: int
    """Handed to the radio, and ``lost`` by it."""
    lost: int
    problem: str

    def __str__(self) -> str:
        radio = f"radio: {self.frames} frames, {self.lost} lost" if self.frames else ""
        left = f"{max(self.end_s - self.time_s, 0):.0f} s left"
        parts = [iso_time(round(self.time_s)), left, f"{self.sent_bytes:,} bytes", radio, self.problem]
        return " | ".join(filter(None, parts))


def replay(
    routes: Mapping[PathLike, str] | Iterable[tuple[PathLike, str]],
    *,
    speed: float = 1.0,
    start: datetime | str | None = None,
    navigation: PathLike | Iterable[PathLike] = (),
    link: str | Link | None = None,
    loss_percent: float = 0.0,
    delay_s: float = 0.0,
    outages_s: Iterable[tuple[float, float]] = (),
    seed: int = 0,
    baud: int = 115_200,
    on_status: Callable[[ReplayStatus], object] | None = None,
    stop: threading.Event | None = None,
) -> ReplayStatus:
    """Play each source to its address, all in step, at ``speed`` times real time, until the last file ends.

    A source is a log of UBX, RTCM 3 or NMEA; RINEX, which goes out as RTCM 3 with the ephemerides of
    ``navigation``; a stream; or an address from which a stream comes live. What lies before ``start`` is
    skipped. Streams pass through a radio, with a ``link``'s air time, random loss, a delay, and outages,
    each given as its start and length in seconds from the beginning. ``on_status`` is called at each step,
    and the replay waits for it.
    """
    check_range("speed", speed, 1e-3, math.inf)
    pairs = list(routes.items() if isinstance(routes, Mapping) else routes)
    orbits = [navigation] if isinstance(navigation, str | os.PathLike) else list(navigation)
    chosen = named_link(link) if isinstance(link, str) else link
    with guarded():
        sources = [_source(source, orbits, baud) for source, _ in pairs]
        outlets = [_endpoint(address, baud, reading=False) for _, address in pairs]
        will_write(*{outlet.path for outlet in outlets if outlet.kind == "file"})
    start_s, end_s = _span_s([os.fspath(source) for source, _ in pairs], sources, start)
    outages = [(start_s + after_s, start_s + after_s + length_s) for after_s, length_s in outages_s]
    if not all(start_s <= first_s < last_s for first_s, last_s in outages):
        raise IonocastError(f"{argument('outages_s')} needs a start of 0 s or more, and a length above 0 s")
    radios = [
        Radio(chosen, loss_percent=loss_percent, delay_s=delay_s, outages_s=outages, seed=seed + number)
        for number in range(len(pairs))
    ]
    _check_radio(sources, chosen, bool(chosen or loss_percent or delay_s or outages))
    if math.isinf(speed) and (math.isinf(end_s) or not on_status) and Endpoint in map(type, sources):
        raise IonocastError(f"a live source cannot keep up with {argument('speed', speed)}; give a number")

    with ExitStack() as stack:
        pace = math.inf if math.isinf(speed) else 1.0
        outputs = {
            each: stack.enter_context(closing(Output(each, speed=pace))) for each in dict.fromkeys(outlets)
        }
        player = _Player(start_s, end_s, list(outputs.values()), radios, stop or threading.Event())
        for source, outlet, radio in zip(sources, outlets, radios, strict=True):
            if isinstance(source, Recording):
                player.load(
                    [*source.pieces, *radio.carry(f for f in source.frames if f.time_s >= start_s)],
                    outputs[outlet],
                )
            else:
                live = stack.enter_context(
                    closing(open_source(source, source.text, silence_s=_LINK_SILENCE_S))
                )
                player.relays.append((live, Scanner(), radio, outputs[outlet]))
        status = player.play(speed, on_status)
    for output in outputs.values():
        if output.loss:
            raise output.loss
        if output.dropped and not (stop and stop.is_set()):
            notes.warning(
                f"{output.endpoint.text} missed {output.dropped} pieces: "
                + (output.problem or f"it is too slow; lower {argument('speed')} or raise {argument('baud')}")
            )
    return status


def _endpoint(text: str, baud: int, *, reading: bool) -> Endpoint:
    return replace(parse_endpoint(text, reading=reading), baud=Link(baud=baud).baud)


def _source(source: PathLike, navigation: Sequence[PathLike], baud: int) -> Recording | Endpoint:
    endpoint = _endpoint(os.fspath(source), baud, reading=True)
    return read_recording(endpoint.path, navigation) if endpoint.kind == "file" else endpoint


def _span_s(
    names: list[str], sources: list[Recording | Endpoint], start: datetime | str | None
) -> tuple[float, float]:
    """With only live sources, the clock counts from 0 and never ends."""
    if not sources:
        raise IonocastError("there is nothing to play; give a file and an address")
    spans = sorted(
        (min(source.times_s), max(source.times_s), name)
        for name, source in zip(names, sources, strict=True)
        if isinstance(source, Recording)
    )
    if not spans:
        return 0.0, math.inf
    start_s, end_s = spans[0][:2]
    for first_s, last_s, name in spans[1:]:
        if first_s > end_s:
            raise IonocastError(
                f"{name} starts at {iso_time(round(first_s))}, after {spans[0][2]} has ended; "
                "give recordings of the same time"
            )
        end_s = max(end_s, last_s)
    if start is not None:
        span = " to ".join(iso_time(round(time_s)) for time_s in (start_s, end_s))
        try:
            wanted_s = parse_time(start if isinstance(start, str) else start.isoformat())
        except ValueError:
            wanted_s = math.inf
        if wanted_s > end_s:
            raise IonocastError(f"{argument('start', str(start))} is no time of the recordings; give {span}")
        start_s = max(start_s, wanted_s)
    return start_s, end_s


def _check_radio(sources: list[Recording | Endpoint], link: Link | None, is_set: bool) -> None:
    recorded = [source for source in sources if isinstance(source, Recording)]
    largest = max((found.size for source in recorded for found in source.frames), default=0)
    if is_set and not largest and len(recorded) == len(sources):
        raise IonocastError("only a stream goes through the radio, and no source is one; add a stream")
    if link and largest > link.packet_bytes:
        raise IonocastError(
            f"frames of {largest} bytes do not fit the link {link.name}; "
            f"generate the stream with {argument('max_frame_bytes', link.packet_bytes)}"
        )


class _Player:
    def __init__(
        self, start_s: float, end_s: float, outputs: list[Output], radios: list[Radio], stop: threading.Event
    ) -> None:
        self._start_s, self._end_s, self._outputs, self._radios = start_s, end_s, outputs, radios
        self._stop, self._order, self._sent_bytes = stop, count(), 0
        self._due: list[tuple[float, int, bytes, Output]] = []
        self.relays: list[tuple[Source, Scanner, Radio, Output]] = []

    def load(self, pieces: Iterable[tuple[float, bytes]], output: Output) -> None:
        for time_s, content in pieces:
            if time_s >= self._start_s:
                heapq.heappush(self._due, (time_s, next(self._order), content, output))

    def play(self, speed: float, on_status: Callable[[ReplayStatus], object] | None) -> ReplayStatus:
        now_s, began_s = self._start_s, time.monotonic()
        while not self._stop.is_set() and (self._due or (self.relays and now_s < self._end_s)):
            next_s = self._due[0][0] if self._due else self._end_s
            if math.isinf(speed):
                now_s = next_s
            else:
                ahead_s = (next_s - self._start_s) / speed - (time.monotonic() - began_s)
                self._stop.wait(min(ahead_s, _POLL_S if self.relays else 1.0))
                # A late clock catches up one piece at a time, so that the order holds across the outputs.
                now_s = min(self._start_s + (time.monotonic() - began_s) * speed, next_s)
            if now_s < self._end_s:
                self._relay(now_s)
            while self._due and self._due[0][0] <= now_s:
                *_, content, output = heapq.heappop(self._due)
                output.send(content, self._stop)
                self._sent_bytes += len(content)
            status = self._status(now_s)
            if on_status:
                on_status(status)
        for output in self._outputs:
            output.drain(self._stop)
        return self._status(now_s)

    def _relay(self, now_s: float) -> None:
        for source, scanner, radio, output in self.relays:
            while (chunk := source.take()) is not None:
                for found in scanner.feed(chunk):
                    if (arrival_s := radio.arrival_s(now_s, found.size)) is not None:
                        self.load([(arrival_s, found.content)], output)

    def _status(self, now_s: float) -> ReplayStatus:
        for output in self._outputs:
            if output.failure:
                raise output.failure
        problems = [f"{each.endpoint.text}: {each.problem}" for each in self._outputs if each.problem]
        return ReplayStatus(
            time_s=now_s,
            end_s=self._end_s,
            sent_bytes=self._sent_bytes,
            frames=sum(radio.frames for radio in self._radios),
            lost=sum(radio.lost for radio in self._radios),
            problem=next(iter(problems + [relay[0].problem for relay in self.relays]), ""),
        )
