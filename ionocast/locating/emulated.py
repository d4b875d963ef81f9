"""A track from the kit's whole tracker in an emulated Cortex-M4F, which gets only the two files' bytes."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from firmware_sim.host.position import WHOLE_FIX, Solved, choices_bytes
from formats.errors import IonocastError, argument, notes
from formats.files.detect import Kind, detect_file
from formats.files.unpacking import PathLike, open_unpacked
from ionocast.locating.choices import Choices
from ionocast.locating.positioning import track_of
from ionocast.locating.track import Track

_PIECE_BYTES = 2**16
_STATION_NUMBERS = 4096


def emulated_track(
    inputs: PathLike | Iterable[PathLike], stream: bytes, choices: Choices, station: str | None = None
) -> Track:
    """Several logs are played in the order given. ``station`` is RTCM's number."""
    from firmware_sim.cortex_m4.tracker import EmulatedTracker  # it needs optional packages

    logs = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    for log in logs:
        if Path(log).is_dir() or detect_file(log) not in (Kind.UBX, Kind.RTCM):
            raise IonocastError(
                f"{log} is {'a folder' if Path(log).is_dir() else detect_file(log).phrase}, but the emulated "
                "tracker takes only a module's UBX or RTCM 3, with its own ephemerides; "
                f"leave out {argument('engine')}"
            )
    if station is not None and not (station.isdecimal() and int(station) < _STATION_NUMBERS):
        raise IonocastError(
            f"the emulated tracker takes RTCM's station number, as in {argument('station', '0')}"
        )
    device = EmulatedTracker(
        choices=choices_bytes(**choices.for_the_engine),
        key=choices.key,
        sender=choices.sender,
        station=None if station is None else int(station),
    )
    read, solved = device.machine.read, device.play(_pieces(logs), stream)
    content = b"".join(read(each.fix_address, WHOLE_FIX.itemsize) for each in solved if each.signals)
    fixes = np.frombuffer(content, WHOLE_FIX)
    if problem := device.problem or "it holds no signal" * (not len(fixes)):
        if len(fixes) < 2:  # one epoch may come before a second station shows
            raise IonocastError(f"the emulated tracker cannot use {', '.join(map(str, logs))}: {problem}")
        notes.warning(f"the emulated tracker gives no epochs at the end of {logs[-1]}: {problem}")

    # This computer's fix has room for more satellites than the device's, which ends sooner.
    is_seen = np.arange(fixes["seen"].shape[1]) < fixes["seen_count"][:, None]
    track = track_of(fixes["time_s"].copy(), np.nonzero(is_seen)[0], Solved(fixes, fixes["seen"][is_seen]))
    if not track.fixed.any():
        notes.warning("no epoch has a fix; the emulated tracker has only the ephemerides that the log holds")
    return track


def _pieces(logs: list[PathLike]) -> Iterator[bytes]:
    for log in logs:
        with open_unpacked(log) as file:
            while piece := file.read(_PIECE_BYTES):
                yield piece
