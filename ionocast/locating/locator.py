"""Fixes as the bytes of a link and the epochs of a receiver come in."""

import heapq
from collections.abc import Iterable
from itertools import count

import numpy as np

from firmware_sim.engine import Event
from formats.arrays import Floats
from formats.gnss.observations import Observations
from formats.message import Scanner, scan
from generator.orbits import Orbits
from generator.pseudoranges import Signals, open_signals
from ionocast.locating.choices import Choices
from ionocast.locating.positioning import Positioner
from ionocast.locating.track import Track

_MOST_WAITING = 4096

Arrivals = Iterable[tuple[int, bytes]]


def at_their_stamps(stream: bytes) -> list[tuple[int, bytes]]:
    return [(frame.time_s, frame.content) for frame in scan(stream)]


class Locator:
    """The receiver's epochs are the only clock. A frame waits until an epoch is later than its stamp.

    So frames that come in time give just the fixes that a recording gives. ``recorded`` are all the frames
    of one, each with the time at which it is heard.
    """

    def __init__(self, choices: Choices | None = None, recorded: Arrivals = ()) -> None:
        self.positioner = Positioner(choices)
        self.engine = self.positioner.receiver
        self.stamp_s: int | None = None
        """Of the last frame that the receiver took."""
        self._scanner, self._arrivals = Scanner(), count()
        self._time_s = 0.0
        self._waiting = sorted((time_s, next(self._arrivals), content) for time_s, content in recorded)

    @property
    def next_stamp_s(self) -> int | None:
        """Of the first frame that waits."""
        return self._waiting[0][0] if self._waiting else None

    def feed(self, chunk: bytes) -> int | None:
        """Takes bytes from the link, in any pieces. Gives the stamp of the last frame that they end."""
        frames = self._scanner.feed(chunk)
        for frame in frames:
            heapq.heappush(self._waiting, (frame.time_s, next(self._arrivals), frame.content))
        if len(self._waiting) > _MOST_WAITING:  # the receiver is silent, or the link is from another time
            self._waiting = sorted(heapq.nlargest(_MOST_WAITING // 2, self._waiting, key=lambda w: w[1]))
        return frames[-1].time_s if frames else None

    def update(self, observations: Observations, orbits: Orbits) -> Track:
        """A row for each of these epochs, which are whole and follow the last."""
        return self.take(open_signals(observations, orbits), orbits)

    def take(self, signals: Signals, orbits: Orbits) -> Track:
        return self.positioner.update(signals, orbits, self._listen)

    def advance(self, time_s: float) -> None:
        """Gives the receiver the frames that are stamped before this time."""
        while self._waiting and self._waiting[0][0] < time_s:
            stamp_s, _, content = heapq.heappop(self._waiting)
            # A frame fades in from its stamp, or from the last epoch if it came later than that.
            if Event.ACCEPTED in self.engine.feed(content, max(stamp_s, int(self._time_s))):
                self.stamp_s = stamp_s

    def _listen(self, times_s: Floats, first: int) -> int:
        self.advance(float(times_s[first]))
        end = max(int(times_s.searchsorted(self.next_stamp_s or np.inf, side="right")), first + 1)
        self._time_s = float(times_s[end - 1])
        return end
