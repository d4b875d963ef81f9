"""The C library on this computer."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_sim.engine import TIME_UNKNOWN, Counters, Event, Records, Schedule
from firmware_sim.fixed_point import ANSWER, RAY, FixedPointEngine
from formats.errors import IonocastError
from formats.message.frames import Area
from formats.message.layout import AREA, MIN_FRAME_BYTES

try:
    from firmware_sim._native import ffi, lib
except ImportError as error:
    raise IonocastError(
        "the receiver's C extension is not built; run `pip install -e .` in the checkout, with a C compiler"
    ) from error


class Held(NamedTuple):
    """What a receiver has."""

    sender: int
    stamp_s: int
    epoch_s: int | None
    valid_until_s: int
    area: Area
    sats: list[int]


def _rays(rays: Records) -> Any:
    return ffi.from_buffer("ionocast_ray_t[]", np.ascontiguousarray(rays, RAY))


def _answers(answers: Records) -> Any:
    return ffi.from_buffer("batch_answer_t[]", answers, require_writable=True)


class HostEngine(FixedPointEngine):
    def __init__(self, *, key: bytes | None = None, sender: int | None = None) -> None:
        self._state = ffi.new("ionocast_t *")
        lib.ionocast_init(self._state, -1 if sender is None else sender)
        if key is not None:
            self._key = ffi.from_buffer("uint8_t[]", key)  # the library keeps only a pointer
            lib.ionocast_set_key(self._state, self._key, len(key))

    def feed(self, content: bytes, now_s: int = TIME_UNKNOWN) -> list[Event]:
        events = ffi.new("uint8_t[]", len(content) // MIN_FRAME_BYTES + 1)
        frames = lib.batch_feed(
            self._state, ffi.from_buffer("uint8_t[]", content), len(content), now_s, events
        )
        return list(map(Event, events[0:frames]))

    @property
    def counters(self) -> Counters:
        return Counters(*(getattr(self._state.counters, name) for name in Counters._fields))

    def delay_fixed(self, rays: Records) -> Records:
        answers = np.empty(len(rays), ANSWER)
        lib.batch_delay(self._state, _rays(rays), _answers(answers), len(rays))
        return answers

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
        lib.batch_replay(self._state, content, steps, len(steps), _rays(rays), _answers(answers))
        return answers

    def held(self, time_s: int) -> Held | None:
        summary = ffi.new("batch_summary_t *")
        lib.batch_summarise(self._state, time_s, summary)
        if not summary.rim:
            return None
        area = AREA.parse(f"{summary.centre:025b}{summary.rim % 2**18:018b}".encode())
        return Held(
            summary.sender,
            summary.stamp_s,
            summary.epoch_s or None,
            summary.held_until_s,
            Area(area.lat_deg, area.lon_deg, area.radius_km, area.core_sixteenths, area.mask_deg),
            [sat for sat, corrected in enumerate(summary.corrected) if corrected],
        )
