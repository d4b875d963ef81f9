"""What every receiver engine takes and gives, and the replay of a stream through one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from formats.arrays import Bools, Floats, Ints
from formats.message import scan

Records = NDArray[np.void]
Rows = slice | Ints | Bools
TIME_UNKNOWN = 0
ANY_EPHEMERIS = -1
CARRIER_PLACES = 64
"""How many satellites' carrier corrections every engine holds; the default C build has 40."""
KLOBUCHAR_UNITS = 2.0 ** np.array([-30, -27, -24, -24, 11, 14, 16, 16])
"""Of the eight bytes that GPS broadcasts."""


class Status(IntEnum):
    """``ionocast_status_t``. Users see the names in lower case."""

    OK = 0
    KLOBUCHAR = 1
    NO_MESSAGE = 2
    EXPIRED = 3
    OUTSIDE_AREA = 4
    BELOW_MASK = 5
    OUTSIDE_EXTENT = 6
    NO_SATELLITE = 7
    IMPLAUSIBLE = 8
    BAD_INPUT = 9
    DO_NOT_USE = 10
    OTHER_EPHEMERIS = 11


class Event(IntEnum):
    """``ionocast_event_t``: what became of a frame."""

    ACCEPTED = 1
    REPEAT = 2
    UNKNOWN = 3
    MALFORMED = 4
    UNAUTHENTIC = 5
    OTHER_SENDER = 6
    OTHER_KIND = 7
    REPLAYED = 8
    UNTIMELY = 9
    NO_BASE = 10
    NO_ROOM = 11


class Counters(NamedTuple):
    good: int
    bad_crc: int
    lost: int
    skipped: int


class Rays(NamedTuple):
    """Flat arrays of one length. Values out of range, and NaN, are refused by the engine."""

    time_s: Floats
    sat: Ints
    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats
    azimuth_deg: Floats
    elevation_deg: Floats

    def pick(self, rows: Rows) -> "Rays":
        time_s, sat, *others = self
        return Rays(time_s[rows], sat[rows], *(column[rows] for column in others))

    @property
    def time_ms(self) -> Floats:
        """Every engine takes time to the millisecond."""
        return np.asarray(np.rint(self.time_s * 1000))

    def sound(self) -> Bools:
        """Which rays are within the ranges of ``ionocast_ray_t``."""
        return np.asarray(
            (self.time_s >= 0)
            & (self.time_s <= 2**32 - 1)
            & (self.sat >= 0)
            & (self.sat <= 511)
            & (np.abs(self.lat_deg) <= 90)
            & (np.abs(self.lon_deg) <= 360)
            & (self.height_m >= -5000)
            & (self.height_m <= 45000)
            & (np.abs(self.azimuth_deg) <= 360)
            & (np.abs(self.elevation_deg) <= 90)
        )


def make_rays(
    time_s: ArrayLike,
    sat: ArrayLike,
    lat_deg: ArrayLike,
    lon_deg: ArrayLike,
    height_m: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
) -> Rays:
    """Broadcast the arguments against each other, and flatten them."""
    reals = (
        np.asarray(one, float) for one in (time_s, lat_deg, lon_deg, height_m, azimuth_deg, elevation_deg)
    )
    sats, times, *others = (one.reshape(-1) for one in np.broadcast_arrays(np.asarray(sat, np.int64), *reals))
    return Rays(times, sats, *others)


class Answers(NamedTuple):
    """The values of a refused ray are NaN."""

    status: NDArray[np.uint8]
    stec_tecu: Floats
    sigma_tecu: Floats

    @classmethod
    def refusals(cls, count: int, status: Status) -> "Answers":
        return cls(np.full(count, status, np.uint8), np.full(count, np.nan), np.full(count, np.nan))

    def pick(self, rows: Rows) -> "Answers":
        return Answers(self.status[rows], self.stec_tecu[rows], self.sigma_tecu[rows])

    def put(self, rows: Rows, others: "Answers") -> None:
        self.status[rows], self.stec_tecu[rows], self.sigma_tecu[rows] = others


class PhaseAnswers(NamedTuple):
    """The delay for phase. A refused ray has NaN, and the arc -1."""

    status: NDArray[np.uint8]
    stec_tecu: Floats
    sigma_tecu: Floats
    """Of the change over 600 s."""
    arc: Ints
    """0 to 255. When it differs from the satellite's last, the level has started anew."""

    @classmethod
    def refusals(cls, count: int, status: Status) -> "PhaseAnswers":
        return cls(*Answers.refusals(count, status), np.full(count, -1))


class RangeAnswers(NamedTuple):
    """Subtract both values, and the delay, from a pseudorange. A refused ray has NaN, and the name -1."""

    status: NDArray[np.uint8]
    correction_m: Floats
    troposphere_m: Floats
    sigma_m: Floats
    ephemeris: Ints
    """The name of the ephemeris that the correction is for."""

    @classmethod
    def refusals(cls, count: int, status: Status) -> "RangeAnswers":
        return cls(*Answers.refusals(count, status), np.full(count, np.nan), np.full(count, -1))


class CarrierAnswers(NamedTuple):
    """``ionocast_carrier_t``. A refused ray has NaN, and -1 for the whole numbers."""

    status: NDArray[np.uint8]
    phase_cycles: Floats
    troposphere_m: Floats
    sigma_m: Floats
    gradient_mm_per_km: Floats
    anchor_lat_deg: Floats
    anchor_lon_deg: Floats
    epoch_s: Ints
    ephemeris: Ints
    ephemeris_mask: Ints
    arc: Ints

    @classmethod
    def refusals(cls, count: int, status: Status) -> "CarrierAnswers":
        return cls._make(
            [np.full(count, status, np.uint8), *np.full((6, count), np.nan), *np.full((4, count), -1)]
        )


class NextBurst(NamedTuple):
    """The burst that is running, or else the next. A refusal has zeros."""

    status: Status
    start_s: int = 0
    length_s: int = 0


def put_rows(answers: tuple[NDArray[Any], ...], rows: Rows, others: tuple[ArrayLike, ...]) -> None:
    """Copy answers of one kind into some rows of more."""
    for column, values in zip(answers, others, strict=True):
        column[rows] = values


def ephemeris_names(ephemeris: ArrayLike, rays: Rays) -> NDArray[np.int32]:
    """One for each ray. A name that is out of range stays so."""
    names = np.clip(np.asarray(ephemeris, np.int64), -2, 2**30)
    return np.ascontiguousarray(np.broadcast_to(names, rays.sat.shape), np.int32)


class Schedule(NamedTuple):
    """Frames and rays in order of time. Each step answers some rays and then feeds some bytes."""

    content: bytes
    steps: Ints
    """Rows of: the end of its rays, the end of its bytes, and the time at which they arrive."""
    advance: Callable[[float], None] | None = None
    """Told of the rays that are done, by engines that go step by step."""

    def each_step(self) -> Iterator[tuple[slice, bytes, int]]:
        ray = byte = 0
        for ray_end, byte_end, now_s in self.steps.tolist():
            yield slice(ray, ray_end), self.content[byte:byte_end], now_s
            if self.advance:
                self.advance(ray_end - ray)
            ray, byte = ray_end, byte_end


def schedule_for(stream: bytes, rays: Rays) -> tuple[Schedule, Ints | None]:
    """The schedule of a replay, and the order that it takes the rays in, if not their own."""
    frames = sorted(scan(stream), key=lambda found: found.time_s)
    stamps_s, counts = np.unique(np.array([found.time_s for found in frames], np.int64), return_counts=True)
    byte_ends = np.cumsum([found.size for found in frames], dtype=np.int64)[np.cumsum(counts) - 1]
    # The smallest type that holds them lets numpy sort these by radix.
    seen = np.searchsorted(1000.0 * stamps_s, rays.time_ms).astype(np.min_scalar_type(len(stamps_s)))
    ray_ends = np.cumsum(np.bincount(seen, minlength=1))
    needed = len(ray_ends) - 1  # frames after the last ray are not fed
    fed_bytes = byte_ends[needed - 1] if needed else 0
    steps = np.column_stack(
        [ray_ends, np.append(byte_ends[:needed], fed_bytes), np.append(stamps_s[:needed], 0)]
    )
    schedule = Schedule(b"".join(found.content for found in frames)[:fed_bytes], steps)
    in_order = (seen[1:] >= seen[:-1]).all()
    return schedule, None if in_order else np.argsort(seen, kind="stable")


class Engine(ABC):
    """One receiver. With a ``key`` it takes only signed frames, and with a ``sender`` only that one's."""

    @abstractmethod
    def __init__(self, *, key: bytes | None = None, sender: int | None = None) -> None: ...

    @abstractmethod
    def feed(self, content: bytes, now_s: int = TIME_UNKNOWN) -> list[Event]:
        """Take bytes from the link; there is an event for each frame that ends in them."""

    @abstractmethod
    def delay(self, rays: Rays) -> Answers: ...

    @abstractmethod
    def phase(self, rays: Rays) -> PhaseAnswers: ...

    @abstractmethod
    def ranges(self, rays: Rays, ephemeris: ArrayLike = ANY_EPHEMERIS) -> RangeAnswers:
        """``ephemeris`` is the name of the one in use, for all rays or for each."""

    @abstractmethod
    def carrier(self, rays: Rays) -> CarrierAnswers: ...

    @abstractmethod
    def place(self, lat_deg: float, lon_deg: float) -> None:
        """Say where the user is, so that later frames give the carrier of the nearest anchor."""

    @abstractmethod
    def next_burst(self, now_s: int = TIME_UNKNOWN) -> NextBurst: ...

    @abstractmethod
    def klobuchar(self, coefficients: Floats, rays: Rays) -> Answers:
        """``coefficients`` has a row for each ray: four alphas and four betas, as in RINEX."""

    def steps(self, schedule: Schedule, order: Ints | None = None) -> Iterator[Rows]:
        """Feed a schedule's bytes, and stop wherever some rays are due, to yield their rows.

        ``order`` lists the rays as the schedule counts them, if they do not come that way.
        """
        for rows, content, now_s in schedule.each_step():
            if rows.stop > rows.start:
                yield rows if order is None else order[rows]
            self.feed(content, now_s)

    def play(
        self, stream: bytes, rays: Rays, advance: Callable[[float], None] | None = None
    ) -> Iterator[Rows]:
        """As ``replay``, but the caller asks what it wants about the rows that are yielded."""
        schedule, order = schedule_for(stream, rays)
        return self.steps(schedule._replace(advance=advance), order)

    def follow(self, schedule: Schedule, rays: Rays, order: Ints | None = None) -> Answers:
        answers = Answers.refusals(len(rays.sat), Status.NO_MESSAGE)
        for rows in self.steps(schedule, order):
            answers.put(rows, self.delay(rays.pick(rows)))
        return answers

    def replay(self, stream: bytes, rays: Rays, advance: Callable[[float], None] | None = None) -> Answers:
        """Give a fresh receiver each frame at its stamp. A ray sees those stamped before its time."""
        schedule, order = schedule_for(stream, rays)
        return self.follow(schedule._replace(advance=advance), rays, order)

    def replay_phase(
        self, stream: bytes, rays: Rays, advance: Callable[[float], None] | None = None
    ) -> PhaseAnswers:
        answers = PhaseAnswers.refusals(len(rays.sat), Status.NO_MESSAGE)
        for rows in self.play(stream, rays, advance):
            put_rows(answers, rows, self.phase(rays.pick(rows)))
        return answers

    def replay_ranges(
        self,
        stream: bytes,
        rays: Rays,
        ephemeris: ArrayLike = ANY_EPHEMERIS,
        advance: Callable[[float], None] | None = None,
    ) -> RangeAnswers:
        answers, names = (
            RangeAnswers.refusals(len(rays.sat), Status.NO_MESSAGE),
            ephemeris_names(ephemeris, rays),
        )
        for rows in self.play(stream, rays, advance):
            put_rows(answers, rows, self.ranges(rays.pick(rows), names[rows]))
        return answers

    def play_placed(
        self, stream: bytes, rays: Rays, advance: Callable[[float], None] | None = None
    ) -> Iterator[Rows]:
        """As ``play``. The user's place is that of the latest ray so far, and at the start of the first."""
        sound = rays.sound()
        if sound.any():
            first = np.where(sound, rays.time_s, np.inf).argmin()
            self.place(rays.lat_deg[first], rays.lon_deg[first])
        numbers = np.arange(len(sound))
        for rows in self.play(stream, rays, advance):
            yield rows
            if len(asked := numbers[rows][sound[rows]]):
                last = asked[rays.time_s[asked].argmax()]
                self.place(rays.lat_deg[last], rays.lon_deg[last])

    def replay_carrier(
        self, stream: bytes, rays: Rays, advance: Callable[[float], None] | None = None
    ) -> CarrierAnswers:
        """The rays are one user's, since the receiver follows the anchor that is nearest to them."""
        answers = CarrierAnswers.refusals(len(rays.sat), Status.NO_MESSAGE)
        for rows in self.play_placed(stream, rays, advance):
            put_rows(answers, rows, self.carrier(rays.pick(rows)))
        return answers
