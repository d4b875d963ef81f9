"""Finding frames among noise, cut frames and other protocols, by the same rule as the receiver."""

from dataclasses import dataclass
from functools import cached_property

from formats.crc import crc24q
from formats.message.codec import decode, decode_header
from formats.message.frames import MAX_FRAME_BYTES, Frame
from formats.message.layout import MIN_FRAME_BYTES, STAMP_BYTES, SYNC


@dataclass(frozen=True)
class Found:
    """Bytes with a good CRC, and where in the stream they start. The payload is decoded on demand."""

    offset: int
    content: bytes

    @property
    def size(self) -> int:
        return len(self.content)

    @property
    def time_s(self) -> int:
        return int.from_bytes(self.content[STAMP_BYTES])

    @property
    def signed(self) -> bool:
        return decode_header(self.content).signed

    @cached_property
    def frame(self) -> Frame:
        """Raises FrameError if the payload breaks the format's limits."""
        return decode(self.content)


class Scanner:
    """Takes a stream in pieces of any size, and gives each frame as soon as its last byte is in."""

    def __init__(self) -> None:
        self._pending = b""
        self._offset = 0

    def feed(self, content: bytes) -> list[Found]:
        stream, found, done = self._pending + content, [], 0
        while span := _first_to_end(stream, done):
            start, done = span
            found.append(Found(self._offset + start, stream[start:done]))
        done = max(done, len(stream) - MAX_FRAME_BYTES)
        self._pending, self._offset = stream[done:], self._offset + done
        return found


def _first_to_end(stream: bytes, start: int) -> tuple[int, int] | None:
    """Every sync is a candidate, so a false one can neither hide nor delay a frame that starts inside it."""
    best, limit = None, len(stream)
    while 0 <= (start := stream.find(SYNC, start, limit)) <= limit - MIN_FRAME_BYTES:
        end = start + stream[start + len(SYNC)]
        if start + MIN_FRAME_BYTES <= end <= limit and not crc24q(stream[start:end]):
            best, limit = (start, end), end - 1
        start += 1
    return best


def has_frame(stream: bytes) -> bool:
    return _first_to_end(stream, 0) is not None


def scan(stream: bytes) -> list[Found]:
    """Every frame of a stream, in the order sent."""
    return Scanner().feed(stream)
