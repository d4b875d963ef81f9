"""The integers that the C library takes and gives, and the base of the engines that work in them."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.engine import (
    ANY_EPHEMERIS,
    KLOBUCHAR_UNITS,
    Answers,
    CarrierAnswers,
    Counters,
    Engine,
    PhaseAnswers,
    RangeAnswers,
    Rays,
    Records,
    Schedule,
    Status,
    ephemeris_names,
)
from formats.arrays import Floats, Ints

_ANGLES = ("lat", "lon", "azimuth", "elevation")
RAY = np.dtype(
    [
        ("time_s", "u4"),
        ("time_ms", "u2"),
        ("satellite", "u2"),
        ("lat_turns_q32", "i4"),
        ("lon_turns_q32", "i4"),
        ("height_m", "i4"),
        ("azimuth_turns_q32", "i4"),
        ("elevation_turns_q32", "i4"),
    ]
)
"""``ionocast_ray_t``"""
ANSWER = np.dtype(
    [(name, "i4") for name in ("status", "stec_tecu_q16", "sigma_tecu_q16", "delay_m_q16", "sigma_m_q16")]
)
"""A status and an ``ionocast_result_t``"""
PHASE_ANSWER = np.dtype([*ANSWER.descr, ("arc", "i4")])
RANGE_ANSWER = np.dtype(
    [(name, "i4") for name in ("status", "correction_m_q16", "troposphere_m_q16", "sigma_m_q16", "ephemeris")]
)
"""A status and an ``ionocast_range_t``"""
_CARRIER_UNITS = {
    **dict.fromkeys(
        ("phase_cycles_q16", "troposphere_m_q16", "sigma_m_q16", "gradient_mm_per_km_q16"), 2.0**-16
    ),
    **dict.fromkeys(("lat_turns_q32", "lon_turns_q32"), 360 / 2**32),
}
_CARRIER_NUMBERS = {"epoch_s": "u4", "ephemeris": "u2", "ephemeris_mask": "u2", "arc": "u2"}
CARRIER_ANSWER = np.dtype(
    [("status", "i4"), *((name, "i4") for name in _CARRIER_UNITS), *_CARRIER_NUMBERS.items()], align=True
)
"""A status and an ``ionocast_carrier_t``"""

_NO_SUCH_SATELLITE = 0xFFFF
_CHUNK = 16384  # rays whose intermediate arrays stay in the cache


def to_fixed(rays: Rays) -> Records:
    """A ray that is out of range gets a satellite that is, so that the receiver itself refuses it."""
    fixed = np.empty(len(rays.sat), RAY)
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, len(fixed), _CHUNK):
            part, target = rays.pick(slice(start, start + _CHUNK)), fixed[start : start + _CHUNK]
            target["time_s"], target["time_ms"] = np.divmod(part.time_ms.astype(np.int64), 1000)
            target["satellite"] = np.where(part.sound(), part.sat, _NO_SUCH_SATELLITE)
            target["height_m"] = np.rint(part.height_m)
            for angle in _ANGLES:
                rounded = np.rint(getattr(part, f"{angle}_deg") * (2**32 / 360))
                target[f"{angle}_turns_q32"] = rounded.astype(np.int64)
    return fixed


def klobuchar_to_fixed(coefficients: Floats) -> NDArray[np.int32]:
    """Rows of ``ionocast_klobuchar_t``. What is NaN or far too large stays out of range."""
    scaled = np.nan_to_num(coefficients / KLOBUCHAR_UNITS * 2**16, nan=2**30)
    return np.ascontiguousarray(np.rint(np.clip(scaled, -(2**30), 2**30)), np.int32)


def from_fixed(answers: Records) -> Answers:
    status = answers["status"].astype(np.uint8)
    unit_tecu = np.where(status <= Status.KLOBUCHAR, 2.0**-16, np.nan)
    return Answers(status, answers["stec_tecu_q16"] * unit_tecu, answers["sigma_tecu_q16"] * unit_tecu)


def phase_from_fixed(answers: Records) -> PhaseAnswers:
    arc = np.where(answers["status"] == Status.OK, answers["arc"], -1)
    return PhaseAnswers(*from_fixed(answers), arc.astype(np.int64))


def ranges_from_fixed(answers: Records) -> RangeAnswers:
    ok = answers["status"] == Status.OK
    unit_m = np.where(ok, 2.0**-16, np.nan)
    return RangeAnswers(
        answers["status"].astype(np.uint8),
        answers["correction_m_q16"] * unit_m,
        answers["troposphere_m_q16"] * unit_m,
        answers["sigma_m_q16"] * unit_m,
        np.where(ok, answers["ephemeris"], -1).astype(np.int64),
    )


def carrier_from_fixed(answers: Records) -> CarrierAnswers:
    ok = answers["status"] == Status.OK
    reals = (np.where(ok, answers[name] * unit, np.nan) for name, unit in _CARRIER_UNITS.items())
    numbers = (np.where(ok, answers[name].astype(np.int64), -1) for name in _CARRIER_NUMBERS)
    return CarrierAnswers._make([answers["status"].astype(np.uint8), *reals, *numbers])


def turns_q32(angle_deg: float) -> int:
    return (round(angle_deg * (2**32 / 360)) + 2**31) % 2**32 - 2**31


class FixedPointEngine(Engine):
    """These all give the same integers. Arrays of rays have the type RAY, and of answers ANSWER."""

    @property
    @abstractmethod
    def counters(self) -> Counters: ...

    @abstractmethod
    def delay_fixed(self, rays: Records) -> Records: ...

    @abstractmethod
    def epochs_fixed(self, rays: Records) -> Records:
        """By ``ionocast_epoch_delay``. Rays that follow each other with one time and place share an epoch."""

    @abstractmethod
    def phase_fixed(self, rays: Records) -> Records:
        """The answers have the type PHASE_ANSWER."""

    @abstractmethod
    def ranges_fixed(self, rays: Records, names: NDArray[np.int32]) -> Records:
        """The answers have the type RANGE_ANSWER."""

    @abstractmethod
    def carrier_fixed(self, rays: Records) -> Records:
        """The answers have the type CARRIER_ANSWER."""

    @abstractmethod
    def place_fixed(self, lat_turns_q32: int, lon_turns_q32: int) -> None: ...

    @abstractmethod
    def klobuchar_fixed(self, models: NDArray[np.int32], rays: Records) -> Records: ...

    def follow_fixed(self, schedule: Schedule, rays: Records) -> Records:
        """An engine for which each call is dear takes the whole schedule at once here."""
        answers = np.empty(len(rays), ANSWER)
        for rows, content, now_s in schedule.each_step():
            answers[rows] = self.delay_fixed(rays[rows])
            self.feed(content, now_s)
        return answers

    def delay(self, rays: Rays) -> Answers:
        return from_fixed(self.delay_fixed(to_fixed(rays)))

    def phase(self, rays: Rays) -> PhaseAnswers:
        return phase_from_fixed(self.phase_fixed(to_fixed(rays)))

    def ranges(self, rays: Rays, ephemeris: ArrayLike = ANY_EPHEMERIS) -> RangeAnswers:
        return ranges_from_fixed(self.ranges_fixed(to_fixed(rays), ephemeris_names(ephemeris, rays)))

    def carrier(self, rays: Rays) -> CarrierAnswers:
        return carrier_from_fixed(self.carrier_fixed(to_fixed(rays)))

    def place(self, lat_deg: float, lon_deg: float) -> None:
        self.place_fixed(turns_q32(lat_deg), turns_q32(lon_deg))

    def klobuchar(self, coefficients: Floats, rays: Rays) -> Answers:
        return from_fixed(self.klobuchar_fixed(klobuchar_to_fixed(coefficients), to_fixed(rays)))

    def follow(self, schedule: Schedule, rays: Rays, order: Ints | None = None) -> Answers:
        if order is None:
            return from_fixed(self.follow_fixed(schedule, to_fixed(rays)))
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return from_fixed(self.follow_fixed(schedule, to_fixed(rays).take(order)).take(places))

    # These convert once for the whole stream, not at each step.

    def replay_phase(
        self, stream: bytes, rays: Rays, advance: Callable[[float], None] | None = None
    ) -> PhaseAnswers:
        fixed, answers = to_fixed(rays), np.empty(len(rays.sat), PHASE_ANSWER)
        for rows in self.play(stream, rays, advance):
            answers[rows] = self.phase_fixed(fixed[rows])
        return phase_from_fixed(answers)

    def replay_ranges(
        self,
        stream: bytes,
        rays: Rays,
        ephemeris: ArrayLike = ANY_EPHEMERIS,
        advance: Callable[[float], None] | None = None,
    ) -> RangeAnswers:
        fixed, names = to_fixed(rays), ephemeris_names(ephemeris, rays)
        answers = np.empty(len(fixed), RANGE_ANSWER)
        for rows in self.play(stream, rays, advance):
            answers[rows] = self.ranges_fixed(fixed[rows], names[rows])
        return ranges_from_fixed(answers)

    def replay_carrier(
        self, stream: bytes, rays: Rays, advance: Callable[[float], None] | None = None
    ) -> CarrierAnswers:
        fixed, answers = to_fixed(rays), np.empty(len(rays.sat), CARRIER_ANSWER)
        for rows in self.play_placed(stream, rays, advance):
            answers[rows] = self.carrier_fixed(fixed[rows])
        return carrier_from_fixed(answers)
