"""The C library on this computer."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_sim.engine import (
    TIME_UNKNOWN,
    Counters,
    Event,
    NextBurst,
    Rays,
    Records,
    Schedule,
    Status,
    make_rays,
)
from firmware_sim.fixed_point import (
    ANSWER,
    CARRIER_ANSWER,
    PHASE_ANSWER,
    RANGE_ANSWER,
    RAY,
    FixedPointEngine,
    to_fixed,
)
from formats.arrays import Floats
from formats.errors import IonocastError
from formats.message.frames import Area
from formats.message.layout import MAX_SATELLITE, MIN_FRAME_BYTES

try:
    from firmware_sim._native import ffi, lib
except ImportError as error:
    raise IonocastError(
        "the receiver's C extension is not built; run `pip install -e .` in the checkout, with a C compiler"
    ) from error

__all__ = ["Held", "HostEngine", "Trouble", "ffi", "lib"]


class Held(NamedTuple):
    """What a receiver has."""

    sender: int
    stamp_s: int
    epoch_s: int | None
    valid_until_s: int
    area: Area
    sats: list[int]
    ranged_sats: list[int]
    marked_sats: list[int]


class Trouble(NamedTuple):
    """Why frames are being skipped."""

    last_skip: Event | None
    clock_lead_s: int
    """The receiver's clock less the last frame's stamp."""
    clock_is_suspect: bool


def _members(satellites: Any) -> list[int]:
    bits = np.unpackbits(np.frombuffer(ffi.buffer(satellites), np.uint8), bitorder="little")
    return list(np.flatnonzero(bits).tolist())


def _rays(rays: Records) -> Any:
    return ffi.from_buffer("ionocast_ray_t[]", np.ascontiguousarray(rays, RAY))


def _answers(answers: NDArray[Any], kind: str = "batch_answer_t") -> Any:
    return ffi.from_buffer(f"{kind}[]", answers, require_writable=True)


class HostEngine(FixedPointEngine):
    def __init__(self, *, key: bytes | None = None, sender: int | None = None) -> None:
        self.state = ffi.new("ionocast_t *")
        lib.ionocast_init(self.state, -1 if sender is None else sender)
        if key is not None:
            self._key = ffi.from_buffer("uint8_t[]", key)  # the library keeps only a pointer
            lib.ionocast_set_key(self.state, self._key, len(key))

    def feed(self, content: bytes, now_s: int = TIME_UNKNOWN) -> list[Event]:
        events = ffi.new("uint8_t[]", len(content) // MIN_FRAME_BYTES + 1)
        frames = lib.batch_feed(
            self.state, ffi.from_buffer("uint8_t[]", content), len(content), now_s, events
        )
        return list(map(Event, events[0:frames]))

    @property
    def counters(self) -> Counters:
        return Counters(*(getattr(self.state.counters, name) for name in Counters._fields))

    def delay_fixed(self, rays: Records) -> Records:
        answers = np.empty(len(rays), ANSWER)
        lib.batch_delay(self.state, _rays(rays), _answers(answers), len(rays))
        return answers

    def epochs_fixed(self, rays: Records) -> Records:
        answers = np.empty(len(rays), ANSWER)
        lib.batch_epochs(self.state, _rays(rays), _answers(answers), len(rays))
        return answers

    def phase_fixed(self, rays: Records) -> Records:
        answers = np.empty(len(rays), PHASE_ANSWER)
        lib.batch_phase(self.state, _rays(rays), _answers(answers, "batch_phase_t"), len(rays))
        return answers

    def ranges_fixed(self, rays: Records, names: NDArray[np.int32]) -> Records:
        answers = np.empty(len(rays), RANGE_ANSWER)
        given = ffi.from_buffer(
            "int32_t[]", np.ascontiguousarray(np.broadcast_to(names, len(rays)), np.int32)
        )
        lib.batch_range(self.state, _rays(rays), given, _answers(answers, "batch_range_t"), len(rays))
        return answers

    def carrier_fixed(self, rays: Records) -> Records:
        answers = np.empty(len(rays), CARRIER_ANSWER)
        lib.batch_carrier(self.state, _rays(rays), _answers(answers, "batch_carrier_t"), len(rays))
        return answers

    def carried(self, time_s: float) -> list[int]:
        """The satellites that have a carrier correction at this time."""
        answers = self.carrier_fixed(
            to_fixed(make_rays(time_s, np.arange(MAX_SATELLITE + 1), 0, 0, 0, 0, 90))
        )
        return list(np.flatnonzero(answers["status"] == Status.OK).tolist())

    def place_fixed(self, lat_turns_q32: int, lon_turns_q32: int) -> None:
        lib.ionocast_carrier_place(self.state, lat_turns_q32, lon_turns_q32)

    def next_burst(self, now_s: int = TIME_UNKNOWN) -> NextBurst:
        times_s = ffi.new("uint32_t[2]")
        return NextBurst(Status(lib.ionocast_next_burst(self.state, now_s, times_s, times_s + 1)), *times_s)

    def own_share(self, rays: Rays) -> Floats:
        """How much of each delay rests on the satellite's own terms."""
        shares_q16 = np.empty(len(rays.sat), np.int32)
        lib.batch_own_share(
            self.state, _rays(to_fixed(rays)), _answers(shares_q16, "int32_t"), len(shares_q16)
        )
        return shares_q16 / 2**16

    def klobuchar_fixed(self, models: NDArray[np.int32], rays: Records) -> Records:
        answers = np.empty(len(rays), ANSWER)
        rows = np.ascontiguousarray(np.broadcast_to(models, (len(rays), 8)), np.int32)
        lib.batch_klobuchar(
            ffi.from_buffer("ionocast_klobuchar_t[]", rows), _rays(rays), _answers(answers), len(rays)
        )
        return answers

    def follow_fixed(self, schedule: Schedule, rays: Records) -> Records:
        answers = np.empty(len(rays), ANSWER)
        content = ffi.from_buffer("uint8_t[]", schedule.content)
        steps = ffi.from_buffer("batch_step_t[]", np.ascontiguousarray(schedule.steps, np.uint64))
        lib.batch_replay(self.state, content, steps, len(steps), _rays(rays), _answers(answers))
        return answers

    def _reception(self, time_s: int) -> Any:
        reception = ffi.new("ionocast_reception_t *")
        lib.ionocast_reception(self.state, time_s, reception)
        return reception

    def held(self, time_s: int) -> Held | None:
        it = self._reception(time_s)
        if not it.radius_km:
            return None
        lat_deg, lon_deg = it.lat_turns_q32 * 360 / 2**32, it.lon_turns_q32 * 360 / 2**32
        area = Area(lat_deg, lon_deg, it.radius_km, it.core_sixteenths, it.mask_deg)
        sats = _members(it.corrected), _members(it.ranged), _members(it.marked)
        return Held(it.sender, it.stamp_s, it.epoch_s or None, it.valid_until_s, area, *sats)

    def trouble(self, time_s: int = TIME_UNKNOWN) -> Trouble:
        it = self._reception(time_s)
        return Trouble(
            Event(it.last_skip) if it.last_skip else None, it.clock_lead_s, bool(it.clock_is_suspect)
        )
