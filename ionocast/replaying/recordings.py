"""A recording, cut into the pieces that its source sent at each time."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from formats.errors import IonocastError, argument, unheard
from formats.files.detect import Kind, detect
from formats.files.unpacking import PathLike, read_bytes
from formats.message import Found, scan
from formats.nmea import NmeaReader
from formats.raw.framing import RAWX, UBX, Framer
from formats.rtcm.signals import OBSERVATION_SYSTEMS
from formats.rtcm.times import Epochs, has_epoch
from formats.rtcm.writing import encode_station
from formats.ubx.measurements import epoch_s
from ionocast.inputs import gather

Pieces = list[tuple[float, bytes]]
_RTCM_CRC_BYTES, _UBX_CHECKSUM_BYTES = 3, 2


class Recording(NamedTuple):
    """A receiver's pieces, or a stream's frames."""

    pieces: Pieces
    frames: list[Found]

    @property
    def times_s(self) -> list[float]:
        return [time_s for time_s, _ in self.pieces] + [float(found.time_s) for found in self.frames]


def read_recording(path: PathLike, navigation: Sequence[PathLike]) -> Recording:
    """Logs keep every byte. RINEX becomes RTCM 3, with the ephemerides of ``navigation``."""
    content = read_bytes(path)
    kind, pieces = detect(content), Pieces()
    if kind == Kind.STREAM:
        return Recording([], scan(content))
    if kind == Kind.OBSERVATIONS:
        found = gather([path, *navigation])
        if not len(found.navigation.sat):
            raise IonocastError(f"{path} is RINEX, and has no ephemerides; add {argument('navigation')}")
        pieces = list(encode_station(found.observations(found.stations[0], kinds="CLDS"), found.navigation))
    elif kind in (Kind.UBX, Kind.RTCM):
        pieces = _cut(content, list(_epoch_ends(content, [path, *navigation])))
    if not (pieces := pieces or _cut(content, list(_sentence_ends(content)))):
        raise IonocastError(
            f"{path} is {kind.phrase}, with no dated epoch to play; "
            "give a stream, RINEX observations, or a log of UBX, RTCM 3 or NMEA"
        )
    return Recording(pieces, [])


def _epoch_ends(content: bytes, paths: list[PathLike]) -> Iterator[tuple[float, int]]:
    messages = Framer().feed(content, last=True)
    has_rawx, near_s = any(kind == RAWX for kind, _ in messages), 0.0
    if not has_rawx and any(kind in OBSERVATION_SYSTEMS for kind, _ in messages):
        with unheard():  # RTCM has no date of its own, and the reader knows where to find one
            found = gather(paths)
            near_s = float(found.observations(found.stations[0]).time_s[0])
    epochs, end = Epochs(), 0
    for kind, payload in messages:
        end = content.index(payload, end) + len(payload)
        if kind == RAWX and (time_s := epoch_s(payload)):
            yield time_s, end + _UBX_CHECKSUM_BYTES
        elif kind < UBX and not has_rawx and kind in OBSERVATION_SYSTEMS and has_epoch(payload):
            yield (near_s := epochs.time_s(payload, near_s)), end + _RTCM_CRC_BYTES


def _sentence_ends(content: bytes) -> Iterator[tuple[float, int]]:
    reader, lines = NmeaReader(), content.splitlines(keepends=True)
    for line, end in zip(lines, accumulate(map(len, lines)), strict=True):
        yield from ((report.time_s, end) for report in reader.feed(line) if report.time_s)


def _cut(content: bytes, ends: list[tuple[float, int]]) -> Pieces:
    """At each epoch's last end. What is out of order goes with the next epoch, so time never runs back."""
    last: dict[float, int] = {}
    for (time_s, end), (next_s, _) in zip(ends, [*ends[1:], *ends[-1:]], strict=True):
        if next(reversed(last), time_s) <= time_s <= next_s:
            last[time_s] = end
    cuts = [0, *list(last.values())[:-1], len(content)]
    return [(time_s, content[cuts[at] : cuts[at + 1]]) for at, time_s in enumerate(last)]
