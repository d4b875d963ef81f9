"""The C position engine on this computer. ionocast_position.h and epochs.h explain the tables' fields."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from firmware_sim.engine import Records
from firmware_sim.host.receiver import HostEngine, ffi, lib


def _dtype(kind: Any) -> np.dtype[Any]:
    """A C type's layout, for numpy."""
    if kind.kind == "array":
        return np.dtype((_dtype(kind.item), kind.length))
    if kind.kind == "primitive":
        return np.dtype({"float": "f4", "double": "f8"}.get(kind.cname, kind.cname.removesuffix("_t")))
    names, fields = zip(*kind.fields, strict=True)
    formats, offsets = [_dtype(field.type) for field in fields], [field.offset for field in fields]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": ffi.sizeof(kind)})


SIGNAL, EPHEMERIS, SEEN, EPOCH, FIX, RIVAL = (
    _dtype(ffi.typeof(f"{name}_t"))
    for name in (
        *("ionocast_signal", "ionocast_ephemeris", "ionocast_seen"),
        *("epochs_input", "epochs_fix", "epochs_rival"),
    )
)
WHOLE_FIX = _dtype(ffi.typeof("ionocast_fix_t"))


def choices_bytes(**choices: float) -> bytes:
    """An ``ionocast_choices_t`` with these fields, which a 32-bit Arm lays out alike."""
    return bytes(ffi.buffer(ffi.new("ionocast_choices_t *", choices)))


class Solved(NamedTuple):
    fixes: Records
    """A row for each epoch."""
    seen: Records
    """A row for each signal. Its satellite is 0 if the engine passed it over."""


class PositionEngine:
    """``choices`` are the fields of ``ionocast_choices_t``."""

    def __init__(self, **choices: float) -> None:
        self._state, self._almanac = ffi.new("ionocast_position_t *"), ffi.new("epochs_almanac_t *")
        lib.ionocast_position_init(self._state, ffi.new("ionocast_choices_t *", choices))

    def set_ephemerides(self, ephemerides: Records) -> None:
        """In order of airing. The engine is given each when its time comes, and keeps what it has."""
        self._records = ffi.from_buffer("ionocast_ephemeris_t[]", ephemerides)
        self._almanac[0] = (self._records, len(ephemerides), 0)

    def solve(
        self,
        epochs: Records,
        signals: Records,
        receiver: HostEngine,
        listen: Callable[[int], int],
        rivals: Records | None = None,
    ) -> Solved:
        """``listen`` feeds the receiver for an epoch, and gives the first epoch that needs more."""
        solved = Solved(np.zeros(len(epochs), FIX), np.zeros(len(signals), SEEN))
        given = ffi.from_buffer("epochs_input_t[]", epochs)
        tables = (
            ffi.from_buffer("ionocast_signal_t[]", signals),
            ffi.NULL if rivals is None else ffi.from_buffer("epochs_rival_t[]", rivals),
            ffi.from_buffer("epochs_fix_t[]", solved.fixes, require_writable=True),
            ffi.from_buffer("ionocast_seen_t[]", solved.seen, require_writable=True),
        )
        end = 0
        while (first := end) < len(epochs):
            end = listen(first)
            lib.epochs_locate(self._state, receiver.state, self._almanac, given, first, end, *tables)
        return solved
