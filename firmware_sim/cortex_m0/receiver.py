"""The engine that runs the C library as a Cortex-M0 would."""

import struct
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_sim.cortex_m0.build import LIBRARY, OPTIONS, RECEIVER_SOURCES, compile_image
from firmware_sim.cortex_m0.image import Image
from firmware_sim.cortex_m0.machine import Machine
from firmware_sim.engine import CARRIER_PLACES, TIME_UNKNOWN, Counters, Event, NextBurst, Records, Status
from firmware_sim.fixed_point import ANSWER, CARRIER_ANSWER, PHASE_ANSWER, RANGE_ANSWER, FixedPointEngine

_CHUNK = 4096  # bytes or rays in one call
_KEY_ADDRESS = 0x2000_E000  # between the receiver and the stack


@cache
def engine_image(compiler: str | None = None, options: tuple[str, ...] = OPTIONS) -> Image:
    functions = ["ionocast_init", "ionocast_on_carrier", "batch_feed", "batch_delay", "batch_epochs"]
    functions += ["batch_klobuchar", "ionocast_next_burst"]
    functions += ["batch_carrier", "ionocast_carrier_place"] * ("CARRIER" in options)
    functions += ["ionocast_set_key"] * ("AUTH" in options)
    functions += ["batch_range"] * ("RANGES" in options) + ["batch_phase"] * ("PHASE" in options)
    sources = [*RECEIVER_SOURCES, LIBRARY.parent / "host" / "batch.c"]
    sized = (*options, f"CARRIER_SATELLITES={CARRIER_PLACES}")
    return Image(compile_image(sources, functions, options=sized, compiler=compiler))


class CortexM0Engine(FixedPointEngine):
    def __init__(
        self, *, key: bytes | None = None, sender: int | None = None, image: Image | None = None
    ) -> None:
        self.machine = Machine(image or engine_image())
        self._state = self.machine.address("receiver")
        self.machine.call("ionocast_init", self._state, -1 if sender is None else int(sender))
        if key is not None:
            self.machine.write(_KEY_ADDRESS, key)
            self.machine.call("ionocast_set_key", self._state, _KEY_ADDRESS, len(key))

    def feed(self, content: bytes, now_s: int = TIME_UNKNOWN) -> list[Event]:
        events: list[Event] = []
        for start in range(0, len(content), _CHUNK):
            part = content[start : start + _CHUNK]
            codes = bytearray(len(part))
            frames = self.machine.call("batch_feed", self._state, part, len(part), int(now_s), codes)
            events += map(Event, codes[:frames])
        return events

    @property
    def counters(self) -> Counters:
        (address,) = struct.unpack("<I", self.machine.read(self.machine.address("counters"), 4))
        return Counters(*struct.unpack("<4I", self.machine.read(address, 16)))

    def _answers(self, function: str, kind: np.dtype[Any], *inputs: int | NDArray[Any]) -> Records:
        """Call one of batch.h's loops. Each array among its inputs has a row for each ray."""
        answers = np.empty(next(len(one) for one in inputs if not isinstance(one, int)), kind)
        for start in range(0, len(answers), _CHUNK):
            rows = slice(start, start + _CHUNK)
            arguments = (one if isinstance(one, int) else one[rows].tobytes() for one in inputs)
            given = bytearray(answers[rows].nbytes)
            self.machine.call(function, *arguments, given, len(answers[rows]))
            answers[rows] = np.frombuffer(given, kind)
        return answers

    def delay_fixed(self, rays: Records) -> Records:
        return self._answers("batch_delay", ANSWER, self._state, rays)

    def epochs_fixed(self, rays: Records) -> Records:
        return self._answers("batch_epochs", ANSWER, self._state, rays)

    def phase_fixed(self, rays: Records) -> Records:
        return self._answers("batch_phase", PHASE_ANSWER, self._state, rays)

    def ranges_fixed(self, rays: Records, names: NDArray[np.int32]) -> Records:
        each = np.broadcast_to(names, len(rays)).astype(np.int32)
        return self._answers("batch_range", RANGE_ANSWER, self._state, rays, each)

    def carrier_fixed(self, rays: Records) -> Records:
        return self._answers("batch_carrier", CARRIER_ANSWER, self._state, rays)

    def place_fixed(self, lat_turns_q32: int, lon_turns_q32: int) -> None:
        self.machine.call("ionocast_carrier_place", self._state, lat_turns_q32, lon_turns_q32)

    def next_burst(self, now_s: int = TIME_UNKNOWN) -> NextBurst:
        start, length = bytearray(4), bytearray(4)
        status = self.machine.call("ionocast_next_burst", self._state, int(now_s), start, length)
        return NextBurst(Status(status), *struct.unpack("<2I", start + length))

    def klobuchar_fixed(self, models: NDArray[np.int32], rays: Records) -> Records:
        each = np.broadcast_to(models, (len(rays), 8)).astype(np.int32)
        return self._answers("batch_klobuchar", ANSWER, each, rays)
