"""Finding RTCM 3 and UBX frames in one stream of bytes."""

import re
from functools import lru_cache
from typing import NamedTuple

from formats.crc import crc24q
from formats.rtcm.framing import message_number
from formats.ubx import framing as ubx

UBX = 1 << 16
"""Added to a UBX message's class and id, to set it apart from RTCM's numbers."""
RAWX, SFRBX = UBX + ubx.RAWX, UBX + ubx.SFRBX

_RTCM_SYNC = 0xD3
_RTCM_FRAMING_BYTES = 6
_EPHEMERIS_BYTES = 72  # the longest such frame
_START = re.compile(rb"\xd3(?:[\0-\3]|\Z)|\xb5(?:\x62|\Z)")


class Message(NamedTuple):
    kind: int
    payload: bytes


def message_name(kind: int) -> str:
    return ubx.message_name(kind - UBX) if kind >= UBX else str(kind)


class Framer:
    """Takes bytes in pieces of any size. After a false sync it resumes at the next byte."""

    def __init__(self, *, checking: bool = True) -> None:
        """Without ``checking``, checksums are passed over: for bytes that have had no false start before."""
        self.skipped_bytes = self.false_starts = 0
        self.between = b""
        """What the last piece had outside frames, such as NMEA."""
        self._checking = checking
        self._rest = b""

    def feed(self, chunk: bytes, *, last: bool = False) -> list[Message]:
        """The messages that ``chunk`` completes. ``last`` gives up on an unfinished frame."""
        content = self._rest + chunk
        found = []
        start, end, between = 0, 0, []
        self._rest = b""
        while sync := _START.search(content, start):
            start = sync.start()
            size = _announced_bytes(content[start : start + ubx.HEAD_BYTES])
            frame = content[start : start + size]
            if len(frame) < size and not last:
                self._rest = frame
                break
            if not size or len(frame) < size or (self._checking and not _sound(frame)):
                self.false_starts += 0 < size == len(frame)
                start += 1
                continue
            if frame[0] != _RTCM_SYNC:
                kind = UBX + int.from_bytes(frame[2:4])
                found.append(Message(kind, frame[ubx.HEAD_BYTES : -ubx.CHECKSUM_BYTES]))
            elif size >= _RTCM_FRAMING_BYTES + 2:  # casters send empty frames to keep a connection alive
                found.append(Message(message_number(frame[3:5]), frame[3:-3]))
            if end < start:
                between.append(content[end:start])
            start = end = start + size
        self.between = b"".join([*between, content[end : len(content) - len(self._rest)]])
        self.skipped_bytes += len(self.between)
        return found


def _announced_bytes(head: bytes) -> int:
    """The frame's size, or more than ``head`` if that does not tell yet; 0 if it starts no frame."""
    if len(head) < ubx.HEAD_BYTES:
        return ubx.HEAD_BYTES
    if head[0] == _RTCM_SYNC:
        return _RTCM_FRAMING_BYTES + int.from_bytes(head[1:3])
    return ubx.frame_bytes(head) or 0


_known_crc = lru_cache(maxsize=2048)(crc24q)  # all stations of a network repeat the same ephemerides


def _sound(frame: bytes) -> bool:
    if frame[0] == _RTCM_SYNC:
        return not (_known_crc if len(frame) <= _EPHEMERIS_BYTES else crc24q)(frame)
    return ubx.checksum(frame[2 : -ubx.CHECKSUM_BYTES]) == frame[-ubx.CHECKSUM_BYTES :]
