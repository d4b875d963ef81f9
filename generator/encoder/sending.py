"""Bodies to frames, under the link's limits."""

from collections.abc import Sequence

from formats.message import encode
from formats.message.frames import Body, Frame
from generator.encoder.sent import SentIonosphere
from generator.settings import Settings


class Sender:
    """Numbers and signs a stream's frames, and keeps what they have told a receiver."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._sequence = settings, 0
        self.ionosphere = SentIonosphere()

    def frame(self, time_s: int, body: Body, most_bytes: float) -> bytes | None:
        """None if it would be too long."""
        settings = self._settings
        frame = encode(Frame(time_s, settings.sender, self._sequence, body), settings.key)
        if len(frame) > min(most_bytes, settings.frame_bytes):
            return None
        self._sequence = (self._sequence + 1) % 256
        self.ionosphere.take(time_s, body)
        return frame


class Bucket:
    """A token bucket. It starts empty, so its share of the rate holds from the start to any moment."""

    def __init__(self, sender: Sender, bytes_s: float) -> None:
        self._sender, self._bytes_s = sender, bytes_s
        self._time_s: int | None = None
        self.credit_bytes = self._spilled_bytes = 0.0

    def fill(self, time_s: int, most_bytes: float) -> bool:
        """Says whether it is full."""
        earned_bytes = self._bytes_s * (0 if self._time_s is None else time_s - self._time_s)
        self._spilled_bytes = max(self.credit_bytes + earned_bytes - most_bytes, 0)
        self._time_s, self.credit_bytes = time_s, min(self.credit_bytes + earned_bytes, most_bytes)
        return self.credit_bytes >= most_bytes

    def take_spilled_bytes(self) -> float:
        """What the last filling had no room for. Another bucket may have it."""
        spilled_bytes, self._spilled_bytes = self._spilled_bytes, 0.0
        return spilled_bytes

    def send(self, time_s: int, bodies: Sequence[Body]) -> list[bytes]:
        """The frames of those that there is credit for."""
        frames = []
        for body in bodies:
            if frame := self._sender.frame(time_s, body, self.credit_bytes):
                self.credit_bytes -= len(frame)
                frames.append(frame)
        return frames
