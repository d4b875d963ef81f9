"""The whole tracker in the emulator. It gets a module's bytes and a radio's bytes, and nothing else."""

import struct
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from firmware_sim import tracker
from firmware_sim.cortex_m0.build import compile_image, compilers
from firmware_sim.cortex_m0.image import Image
from firmware_sim.cortex_m0.machine import Machine
from formats.errors import IonocastError
from formats.message import scan

_FUNCTIONS = ("start", "from_module", "end_module", "from_radio", "solve", "problem")
_CHUNK_BYTES = 4096
_TEXT_BYTES = 4096  # an epoch's sentences take under 1,500


class Solved(NamedTuple):
    fix_address: int
    """Of the ``ionocast_fix_t``, which holds until the next epoch."""
    signals: int
    sentences: bytes


@cache
def tracker_image(compiler: str = "gcc-m4f") -> Image:
    """With the default sizes, and authentication. The compiler ``gcc`` builds it for the Cortex-M0."""
    if "gcc" not in compilers():
        raise IonocastError(
            "the emulated tracker is built with arm-none-eabi-gcc and newlib; install Arm's GNU toolchain, "
            "which on Debian is `apt install gcc-arm-none-eabi libnewlib-arm-none-eabi`"
        )
    return Image(
        compile_image(
            [*tracker.SOURCES, Path(__file__).with_name("device.c")],
            [*(f"device_{name}" for name in _FUNCTIONS), "ionocast_module_startup"],
            options=(*tracker.NEEDED_OPTIONS, "AUTH"),
            compiler=compiler,
            libm=True,
            flags=tracker.COMPILER_FLAGS,
        )
    )


class EmulatedTracker:
    """``choices`` are the bytes of an ``ionocast_choices_t``, and ``station`` is RTCM's number."""

    def __init__(
        self,
        *,
        choices: bytes | None = None,
        key: bytes | None = None,
        sender: int | None = None,
        station: int | None = None,
        machine: Machine | None = None,
    ) -> None:
        self.machine = machine or Machine(tracker_image())
        sender, station = (-1 if number is None else int(number) for number in (sender, station))
        self.machine.call("device_start", sender, choices or 0, key or 0, len(key or b""), station)

    @property
    def problem(self) -> str:
        """Why no epoch comes; empty if they do."""
        text = self.machine.read(self.machine.call("device_problem"), _TEXT_BYTES)
        return text.partition(b"\0")[0].decode()

    def play(self, module: Iterable[bytes], stream: bytes) -> Iterator[Solved]:
        """Each frame comes at its stamp, before the first epoch that is later."""
        frames, solved_s = deque(sorted(scan(stream), key=lambda found: found.time_s)), 0
        for _ in self._whole_epochs(module):
            (epoch_s,) = struct.unpack("<d", self.machine.read(self._pointer("device_epoch_s"), 8))
            while frames and frames[0].time_s < epoch_s:
                found = frames.popleft()
                self.machine.call(
                    "device_from_radio", found.content, found.size, max(found.time_s - solved_s, 0)
                )
            length, solved_s = self.machine.call("device_solve", text := bytearray(_TEXT_BYTES)), int(epoch_s)
            signals = int.from_bytes(self.machine.read(self._pointer("device_signals"), 4), "little")
            yield Solved(self._pointer("device_fix"), signals, bytes(text[:length]))

    def _whole_epochs(self, module: Iterable[bytes]) -> Iterator[None]:
        for piece in module:
            at = 0
            while chunk := piece[at : at + _CHUNK_BYTES]:
                if taken := self.machine.call("device_from_module", chunk, len(chunk)):
                    yield
                at += taken or len(chunk)
        while self.machine.call("device_end_module"):
            yield

    def _pointer(self, name: str) -> int:
        return int.from_bytes(self.machine.read(self.machine.address(name), 4), "little")
