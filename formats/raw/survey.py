"""A first pass over a log, in bounded memory: its receivers, its date and its ephemerides."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import IO

from formats.arrays import Floats
from formats.gnss.time import WEEK_S
from formats.nmea.reading import NmeaReader
from formats.raw.framing import RAWX, SFRBX, UBX, Framer, Message
from formats.raw.heard import Item
from formats.rtcm.ephemerides import DATE_MESSAGE, EPHEMERIS_SYSTEMS
from formats.rtcm.framing import message_number, station_number
from formats.rtcm.observations import (
    ANTENNA_MESSAGES,
    POSITION_MESSAGES,
    antenna_descriptor,
    antenna_height_m,
    position_ecef_m,
)
from formats.rtcm.signals import OBSERVATION_SYSTEMS
from formats.rtcm.times import Epochs, has_epoch, period_s
from formats.ubx import measurements
from formats.ubx.subframes import SubframeCollector

PIECE_BYTES = 2**19
_SENTENCE = re.compile(rb"\$[A-Z]{4,5},[ -~]{0,120}\r?\n")
_LONGEST_SENTENCE_BYTES = 130
_GEOID = re.compile(rb"\$G[A-Z]GGA,(?:[^,]*,){5}[1-9],(?:[^,]*,){4}(-?\d{1,3}\.\d+),M")
_LAST_EPOCHS_BYTES = 4096
_STEADY_S = 3600


def pieces(file: IO[bytes], framer: Framer) -> Iterator[list[Message]]:
    file.seek(0)
    while piece := file.read(PIECE_BYTES):
        yield framer.feed(piece)
    yield framer.feed(b"", last=True)


def geoid_height_m(content: bytes) -> float | None:
    """What the first GGA sentence with a fix says."""
    return float(found[1]) if (found := _GEOID.search(content)) else None


class Stamps:
    """Follows the stamps of RTCM messages from one to the next. One wild stamp does not mislead it."""

    def __init__(self, near_s: float, glonass_late_s: dict[int, int] | None = None) -> None:
        self._near_s = self._last_s = near_s
        self.epochs = defaultdict(Epochs, {n: Epochs(late_s) for n, late_s in (glonass_late_s or {}).items()})
        """By station number."""

    def time_s(self, payload: bytes) -> float:
        time_s = self.epochs[station_number(payload)].time_s(payload, self._near_s)
        if abs(time_s - self._last_s) < _STEADY_S:
            self._near_s = time_s
        self._last_s = time_s
        return time_s


@dataclass
class Span:
    """The epochs of one source of measurements."""

    start_s: float = math.inf
    end_s: float = -math.inf
    minutes: set[int] = field(default_factory=set)

    def add(self, time_s: float) -> None:
        self.start_s, self.end_s = min(self.start_s, time_s), max(self.end_s, time_s)
        self.minutes.add(int(time_s // 60))

    def runs_beside(self, other: "Span") -> bool:
        overlap = max(self.start_s, other.start_s) < min(self.end_s, other.end_s)
        return overlap and 2 * len(self.minutes & other.minutes) > min(len(self.minutes), len(other.minutes))


@dataclass
class Antenna:
    """What one station number's messages 1005 and 1006 say."""

    first_m: Floats
    last_m: Floats
    moved_m: float = 0.0
    height_m: float = 0.0


@dataclass
class Between:
    """The epochs on either side of a message; None at the log's ends."""

    before_s: float | None
    after_s: float | None = None


class Clock:
    """The epochs of one protocol, and where the navigation data first came among them."""

    def __init__(self) -> None:
        self.last_s: float | None = None
        self.heard: dict[Item, Between] = {}
        self.earliest_s: list[float] = []
        """In each piece of the log."""
        self._waiting: list[Between] = []

    def tick(self, time_s: float) -> None:
        self.last_s, self.earliest_s[-1] = time_s, min(self.earliest_s[-1], time_s)
        while self._waiting:
            self._waiting.pop().after_s = time_s

    def hear(self, item: Item) -> None:
        self.heard[item] = Between(self.last_s)
        self._waiting.append(self.heard[item])


class Survey:
    """RTCM's epochs are taken to start near ``near_s``; the caller moves them by whole weeks or days."""

    def __init__(self, file: IO[bytes], near_s: float) -> None:
        self.near_s = near_s
        self.counts = Counter[int]()
        self.ubx, self.rtcm, self.stamps = Clock(), Clock(), Stamps(near_s)
        self.rawx = Span()
        self.spans: dict[tuple[int, int], Span] = defaultdict(Span)
        """By station number and system."""
        self.period_s = 0
        """After how long RTCM's stamps repeat."""
        self.antennas: dict[int, Antenna] = {}
        self.antenna_names: dict[int, str] = {}
        self.nmea_bytes = 0
        self.own_fix: tuple[float, float, float] | None = None
        """Latitude, longitude and height of the last GGA sentence."""
        self.geoid_m: float | None = None
        self.framer = Framer()
        self._subframes, self._text = SubframeCollector(), b""
        self._known: set[Item] = set()
        self._last_position = b""
        for messages in pieces(file, self.framer):
            self._take(messages)
            self._take_text(self.framer.between)

    @property
    def has_several_receivers(self) -> bool:
        """A station number that takes over from another is the same receiver's, or the same mountpoint's."""
        lasting = [(key, span) for key, span in self.spans.items() if span.start_s < span.end_s]
        return any(
            a[1] == b[1] and one.runs_beside(other) for (a, one), (b, other) in combinations(lasting, 2)
        )

    def _take(self, messages: list[Message]) -> None:
        self.counts.update(kind for kind, _ in messages)
        for clock in (self.ubx, self.rtcm):
            clock.earliest_s.append(math.inf)
        for kind, payload in messages:
            if kind == RAWX:
                if (time_s := measurements.epoch_s(payload)) is not None:
                    self.ubx.tick(time_s)
                    self.rawx.add(time_s)
            elif kind in OBSERVATION_SYSTEMS:
                if has_epoch(payload):
                    self.rtcm.tick(time_s := self.stamps.time_s(payload))
                    self.spans[station_number(payload), OBSERVATION_SYSTEMS[kind]].add(time_s)
                    if self.period_s < WEEK_S:
                        self.period_s = period_s(payload)
            elif kind == SFRBX:
                for item in self._subframes.feed(payload, self.ubx.last_s or self.rtcm.last_s or 0.0):
                    self._hear(item)
            elif kind in POSITION_MESSAGES:
                self._place(payload)
            elif kind in ANTENNA_MESSAGES and (name := antenna_descriptor(payload)):
                self.antenna_names.setdefault(station_number(payload), name)
            elif kind < UBX and (kind in EPHEMERIS_SYSTEMS or kind == DATE_MESSAGE):
                self._hear(payload)

    def _hear(self, item: Item) -> None:
        if (content := _timeless(item) if isinstance(item, bytes) else item) not in self._known:
            self._known.add(content)
            self.ubx.hear(item)
            self.rtcm.hear(item)

    def _place(self, payload: bytes) -> None:
        if payload == self._last_position or (position_m := position_ecef_m(payload)) is None:
            return
        self._last_position = payload
        antenna = self.antennas.pop(station_number(payload), None) or Antenna(position_m, position_m)
        self.antennas[station_number(payload)] = antenna  # the latest comes last
        antenna.last_m = position_m
        antenna.moved_m = max(antenna.moved_m, math.dist(position_m, antenna.first_m))
        if message_number(payload) == 1006:
            antenna.height_m = antenna_height_m([payload])

    def _take_text(self, between: bytes) -> None:
        text = self._text + between
        self._text = text[text.rfind(b"\n") + 1 :][-_LONGEST_SENTENCE_BYTES:]
        self.nmea_bytes += sum(map(len, _SENTENCE.findall(text)))
        if self.geoid_m is None:
            self.geoid_m = geoid_height_m(text)
        for report in NmeaReader().feed(text[max(text.rfind(b"GGA,") - _LAST_EPOCHS_BYTES, 0) :]):
            self.own_fix = report.place


def _timeless(payload: bytes) -> bytes:
    """Without the fields that change each time that the same thing is said."""
    number = message_number(payload)
    if number == DATE_MESSAGE:
        return payload[:6]  # to nine minutes
    if number == 1020 and len(payload) > 5:
        return payload[:3] + bytes([payload[4] & 1]) + payload[5:]  # the frame's time; the health bit stays
    return payload
