"""UBX frames: two sync bytes, class, id, a length, the payload and a Fletcher checksum."""

import numpy as np

SYNC = b"\xb5\x62"
HEAD_BYTES, CHECKSUM_BYTES = 6, 2
RAWX, SFRBX, OLD_RAW, MEASX = 0x0215, 0x0213, 0x0210, 0x0214
"""Class and id."""
NAMES = {RAWX: "RXM-RAWX", SFRBX: "RXM-SFRBX", OLD_RAW: "RXM-RAW", MEASX: "RXM-MEASX"}

_LONGEST_PAYLOAD_BYTES = 16 + 32 * 255  # RXM-RAWX with all the measurements that it can count
_LONGEST_OTHER_BYTES = 4096
_BODY_BYTES = 4 + _LONGEST_PAYLOAD_BYTES
# The second sum counts each byte as often as it lies from the end. Products of bytes wrap as the sums do.
_WEIGHTS = np.array([np.ones(_BODY_BYTES, int), np.arange(_BODY_BYTES, 0, -1)]).astype(np.uint8)


def checksum(body: bytes) -> bytes:
    """Of the class, the id, the length and the payload."""
    return bytes(_WEIGHTS[:, _BODY_BYTES - len(body) :] @ np.frombuffer(body, np.uint8))


def frame(message: int, payload: bytes) -> bytes:
    body = message.to_bytes(2) + len(payload).to_bytes(2, "little") + payload
    return SYNC + body + checksum(body)


def frame_bytes(head: bytes) -> int | None:
    """The size that a frame's first bytes announce; None if no receiver would send that.

    A damaged length would otherwise hold up a live stream until 64 kB had come.
    """
    message, size = int.from_bytes(head[2:4]), int.from_bytes(head[4:6], "little")
    possible = (
        size <= _LONGEST_PAYLOAD_BYTES and size % 32 == 16
        if message == RAWX
        else size <= _LONGEST_OTHER_BYTES
    )
    return HEAD_BYTES + size + CHECKSUM_BYTES if possible else None


def message_name(message: int) -> str:
    return NAMES.get(message) or f"UBX-{message >> 8:02X}-{message & 255:02X}"
