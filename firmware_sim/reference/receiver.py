"""The floating-point engine: which frames it admits, and its answers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.engine import (
    ANY_EPHEMERIS,
    KLOBUCHAR_UNITS,
    TIME_UNKNOWN,
    Answers,
    CarrierAnswers,
    Engine,
    Event,
    NextBurst,
    PhaseAnswers,
    RangeAnswers,
    Rays,
    Status,
    ephemeris_names,
    put_rows,
)
from firmware_sim.reference.blend import MOST_STEC_TECU, arc_answers, regional_answers
from firmware_sim.reference.carrier_store import CarrierTable
from firmware_sim.reference.klobuchar import klobuchar_tecu
from firmware_sim.reference.phase import phase_answers
from firmware_sim.reference.store import Store
from formats.arrays import Bools, Floats
from formats.message import Found, FrameError, Scanner, decode_header, is_authentic
from formats.message.frames import (
    MAX_EPHEMERIS_NAME,
    Arcs,
    Burst,
    Carrier,
    RangeCorrections,
    Regional,
    Satellites,
)
from formats.message.layout import MIN_FRAME_BYTES, TAG_BYTES, VERSION

_MAX_AHEAD_S = 30
_LAST_STAMP_S = 0xFFFE0000
_REGIONAL, _SATELLITES, _ARCS, _RANGES, _CARRIER, _BURST = 1, 2, 3, 5, 6, 8
_BURSTS_AHEAD = 3


class FloatEngine(Engine):
    def __init__(self, *, key: bytes | None = None, sender: int | None = None) -> None:
        self._key, self._wanted_sender = key, sender
        self._scanner, self._store = Scanner(), Store()
        self._carriers = CarrierTable()
        self._bursts: list[NextBurst] = []
        self._sender: int | None = None
        self._stamp_s = self._sequence = 0
        self._unclocked = self._holds_arcs = False

    def feed(self, content: bytes, now_s: int = TIME_UNKNOWN) -> list[Event]:
        return [self._take(found, now_s) for found in self._scanner.feed(content)]

    def _take(self, found: Found, clock_s: int) -> Event:
        header = decode_header(found.content)
        now_s = clock_s or header.stamp_s
        if header.version != VERSION:
            return Event.UNKNOWN
        if found.size < MIN_FRAME_BYTES + TAG_BYTES * header.signed:
            return Event.MALFORMED
        if self._key is not None and not is_authentic(found.content, self._key):
            return Event.UNAUTHENTIC
        if refusal := self._admit(header.sender, header.sequence, header.stamp_s, clock_s):
            return refusal
        if header.type not in (_REGIONAL, _SATELLITES, _ARCS, _RANGES, _CARRIER, _BURST):
            return Event.UNKNOWN
        if header.type <= _ARCS and self._holds_arcs != (header.type == _ARCS):
            if not self._start_afresh(now_s):
                return Event.OTHER_KIND
            self._holds_arcs = not self._holds_arcs
        try:
            body = found.frame.body
        except FrameError:
            return Event.MALFORMED
        if isinstance(body, Regional):
            return self._store.take_regional(body, header.stamp_s, now_s)
        if isinstance(body, Satellites):
            return self._store.take_satellites(body, header.stamp_s, now_s)
        if isinstance(body, Arcs):
            return self._store.take_arcs(body, header.stamp_s, now_s)
        if isinstance(body, RangeCorrections):
            return self._store.ranges.take(body, header.stamp_s, now_s)
        if isinstance(body, Carrier):
            return self._carriers.take(body, header.stamp_s, now_s)
        if isinstance(body, Burst):
            starts_s = (header.stamp_s + body.lead_s + k * body.period_s for k in range(-1, _BURSTS_AHEAD))
            self._bursts = [NextBurst(Status.OK, start_s, body.length_s) for start_s in starts_s]
            return Event.ACCEPTED
        return Event.UNKNOWN

    def _admit(self, sender: int, sequence: int, stamp_s: int, clock_s: int) -> Event | None:
        now_s = clock_s or stamp_s
        if self._wanted_sender not in (None, sender):
            return Event.OTHER_SENDER
        if stamp_s > min(_LAST_STAMP_S, now_s + _MAX_AHEAD_S):
            return Event.UNTIMELY
        if clock_s and self._unclocked and self._stamp_s > now_s + _MAX_AHEAD_S:
            self._sender, self._store = None, Store()
        if sender != self._sender:
            if not self._start_afresh(now_s):
                return Event.OTHER_SENDER
        elif (stamp_s, 1 <= (sequence - self._sequence) % 256 <= 127) <= (self._stamp_s, False):
            return Event.REPLAYED
        self._sender, self._sequence, self._stamp_s, self._unclocked = sender, sequence, stamp_s, not clock_s
        return None

    def _start_afresh(self, now_s: int) -> bool:
        """Drop what is held, if it has expired."""
        until_s = self._store.held_until_s
        if until_s and now_s <= until_s + 1:
            return False
        self._store, self._bursts = Store(until_s), []
        self._carriers.drop()
        return True

    def _screen(self, rays: Rays, status: NDArray[np.uint8]) -> tuple[Bools, Rays]:
        """Mark the rays that come after all has ended. Returns where the other sound ones are, and those."""
        sound, rays = rays.sound(), rays._replace(time_s=rays.time_ms / 1000)
        late = sound & (rays.time_s > (self._store.held_until_s or np.inf))
        status[late] = Status.EXPIRED
        return sound & ~late, rays.pick(sound & ~late)

    def delay(self, rays: Rays) -> Answers:
        answers = Answers.refusals(len(rays.sat), Status.BAD_INPUT)
        rows, rays = self._screen(rays, answers.status)
        evaluate = arc_answers if self._holds_arcs else regional_answers
        answers.put(rows, evaluate(self._store, rays))
        return answers

    def phase(self, rays: Rays) -> PhaseAnswers:
        answers = PhaseAnswers.refusals(len(rays.sat), Status.BAD_INPUT)
        rows, rays = self._screen(rays, answers.status)
        if self._holds_arcs:  # which have no revisions
            status = arc_answers(self._store, rays).status
            answers.status[rows] = np.where(status == Status.OK, Status.NO_SATELLITE, status)
        else:
            put_rows(answers, rows, phase_answers(self._store, rays))
        return answers

    def ranges(self, rays: Rays, ephemeris: ArrayLike = ANY_EPHEMERIS) -> RangeAnswers:
        answers, names = (
            RangeAnswers.refusals(len(rays.sat), Status.BAD_INPUT),
            ephemeris_names(ephemeris, rays),
        )
        rows = rays.sound() & (names >= ANY_EPHEMERIS) & (names <= MAX_EPHEMERIS_NAME)
        rays = rays._replace(time_s=rays.time_ms / 1000).pick(rows)
        corrected = self._store.is_corrected(rays)
        put_rows(answers, rows, self._store.ranges.answers(rays, names[rows].astype(np.int64), corrected))
        return answers

    def carrier(self, rays: Rays) -> CarrierAnswers:
        answers, rows = CarrierAnswers.refusals(len(rays.sat), Status.BAD_INPUT), rays.sound()
        rays = rays._replace(time_s=rays.time_ms / 1000).pick(rows)
        put_rows(answers, rows, self._carriers.answers(rays, self._store.ranges.is_marked(rays)))
        return answers

    def place(self, lat_deg: float, lon_deg: float) -> None:
        self._carriers.place(lat_deg, lon_deg)

    def next_burst(self, now_s: int = TIME_UNKNOWN) -> NextBurst:
        coming = (
            burst for burst in self._bursts if (now_s or self._stamp_s) < burst.start_s + burst.length_s
        )
        return next(coming, NextBurst(Status.EXPIRED if self._bursts else Status.NO_MESSAGE))

    def klobuchar(self, coefficients: Floats, rays: Rays) -> Answers:
        answers = Answers.refusals(len(rays.sat), Status.BAD_INPUT)
        sound = rays.sound() & (np.abs(coefficients) < 256 * KLOBUCHAR_UNITS).all(axis=-1)
        answers.status[sound] = Status.BELOW_MASK
        rows = sound & (rays.elevation_deg >= 0)
        tecu = klobuchar_tecu(coefficients[rows], rays.pick(rows))
        tecu[tecu > MOST_STEC_TECU] = np.nan
        status = np.where(np.isnan(tecu), Status.IMPLAUSIBLE, Status.KLOBUCHAR).astype(np.uint8)
        answers.put(rows, Answers(status, tecu, tecu / 2))
        return answers
