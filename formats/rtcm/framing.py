"""Finding RTCM 3 frames among other bytes, and making them."""

from formats.crc import crc24q

MAX_PAYLOAD_BYTES = 1023
_SYNC = 0xD3


def frame(payload: bytes) -> bytes:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"an RTCM payload holds {MAX_PAYLOAD_BYTES} bytes, not {len(payload)}")
    head = bytes([_SYNC]) + len(payload).to_bytes(2) + payload
    return head + crc24q(head).to_bytes(3)


def message_number(payload: bytes) -> int:
    return payload[0] << 4 | payload[1] >> 4


def station_number(payload: bytes) -> int:
    """Of an observation or position message."""
    return int.from_bytes(payload[1:3]) & 4095


class Framer:
    """Takes bytes in pieces of any size. After a false sync it resumes at the next byte."""

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._rest = b""

    def feed(self, chunk: bytes, *, last: bool = False) -> list[bytes]:
        """The payloads of the frames that ``chunk`` completes. ``last`` gives up on an unfinished frame."""
        content = self._rest + chunk
        size = len(content)
        found = []
        start = framed = 0
        while (start := content.find(_SYNC, start)) >= 0:
            end = start + 6
            if end <= size:
                if content[start + 1] > 3:
                    start += 1
                    continue
                end += content[start + 1] << 8 | content[start + 2]
            if end > size and not last:
                break
            if end > size or crc24q(content[start:end]):
                start += 1
                continue
            if end - start >= 8:  # casters send empty frames to keep a connection alive
                found.append(content[start + 3 : end - 3])
            framed += end - start
            start = end
        self._rest = content[start:] if start >= 0 else b""
        self.skipped_bytes += size - framed - len(self._rest)
        return found


def payloads(content: bytes) -> list[bytes]:
    """Of every whole frame in a log."""
    return Framer().feed(content, last=True)
