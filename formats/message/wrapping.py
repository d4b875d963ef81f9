"""Frames inside RTCM 3 messages, for casters that read what they pass on.

The frame follows the message number on a byte's boundary, unchanged. So every receiver finds it as it would
among any other bytes, and the frame's own sync and CRC tell it from others' use of that number.
"""

from formats.crc import crc24q
from formats.message.framing import Found
from formats.rtcm.framing import frame

MESSAGE_NUMBER = 4001
"""In the proprietary block, which is assigned from the top down. It is unlisted, not ours."""
_HEAD_BYTES, _CRC_BYTES = 5, 3
KEEP_ALIVE = frame(b"")


def wrapped(content: bytes, number: int = MESSAGE_NUMBER) -> bytes:
    return frame((number << 4).to_bytes(2) + content)


def stray_bytes(stream: bytes, frames: list[Found]) -> int:
    """How many bytes are in no frame, wrapper or empty RTCM message."""
    stray, end = 0, 0
    for found in frames:
        start, stop = found.offset - _HEAD_BYTES, found.offset + found.size + _CRC_BYTES
        if not (start >= end and stream[start] == KEEP_ALIVE[0] and not crc24q(stream[start:stop])):
            start, stop = found.offset, found.offset + found.size
        stray += len(stream[end:start].replace(KEEP_ALIVE, b""))
        end = stop
    return stray + len(stream[end:].replace(KEEP_ALIVE, b""))
