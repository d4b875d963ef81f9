"""A make-believe radio: when each frame arrives, if it does."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from formats.errors import check_range
from formats.message import Found
from ionocast.links.pacing import STALE_S, Link, Pacer


class Radio:
    """Frames wait for the ``link``, take its air time and ``delay_s``, and are lost at random or in outages.

    An outage is a first and a last time. Without a link, a frame takes no air time.
    """

    def __init__(
        self,
        link: Link | None = None,
        *,
        loss_percent: float = 0.0,
        delay_s: float = 0.0,
        outages_s: Sequence[tuple[float, float]] = (),
        seed: int = 0,
    ) -> None:
        check_range("loss_percent", loss_percent, 0, 100)
        check_range("delay_s", delay_s, 0, 86_400)
        check_range("seed", seed, 0, math.inf)
        self._link, self._pacer = link, Pacer(link) if link else None
        self._loss, self._delay_s, self._outages_s = loss_percent / 100, delay_s, outages_s
        self._rng = np.random.default_rng(seed)
        self.frames = self.lost = 0

    def arrival_s(self, time_s: float, size_bytes: int) -> float | None:
        """Of the next frame, which is handed over at ``time_s``."""
        start_s = end_s = time_s
        lost = self._rng.random() < self._loss
        if self._link and self._pacer:
            start_s = max(time_s, self._pacer.ready_s(size_bytes))
            end_s = start_s + self._link.busy_s(size_bytes)
            if start_s - time_s > STALE_S or size_bytes > self._link.packet_bytes:
                lost = True
            else:
                self._pacer.sent(size_bytes, start_s)
        lost = lost or any(first_s <= end_s and start_s < last_s for first_s, last_s in self._outages_s)
        self.frames += 1
        self.lost += lost
        return None if lost else end_s + self._delay_s

    def carry(self, frames: Iterable[Found]) -> Iterator[tuple[float, bytes]]:
        """Those that arrive, and when, if each is handed over at the time of its stamp."""
        for found in frames:
            if (arrival_s := self.arrival_s(found.time_s, found.size)) is not None:
                yield arrival_s, found.content
