"""Frames to ports, sockets and files, paced to the link. Each output has a thread and a queue of its own."""

import errno
import math
import threading
import time
from collections import deque

from formats.errors import IonocastError
from formats.message import wrapping
from ionocast.links.endpoints import CONNECT_TIMEOUT_S, POLL_S, WRITE_TIMEOUT_S, Endpoint
from ionocast.links.pacing import STALE_S, Link, Pacer
from ionocast.links.retrying import Retry, cause_of
from ionocast.links.writers import OPENERS, Write

QUEUE_FRAMES = 256
KEEP_ALIVE_S = 4.0
"""RTKLIB's tools drop a connection that has been idle for 10 s, and casters a source that is idle."""
_FILLER = b"\n"  # no frame starts with it, of ours, RTCM's or NMEA's
_KEPT_ALIVE = ("listen", "ntrip", "ntrips")
_LEAST_STALE_S = 2.0
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ON_DISK = ("file", "stdio")


class Output:
    """``speed`` is how much faster than real time the link's clock runs.

    At infinite speed nothing is paced, and ``send`` waits for an output that works instead of dropping.
    With ``must_open``, a first attempt that fails is the last; by default that goes for files and servers,
    which waiting would not mend. With no ``link``, all goes out at once, and what
    cannot is stale after two seconds. An idle server or caster sends a line feed every ``keep_alive_s``.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        link: Link | None = None,
        *,
        speed: float = 1.0,
        must_open: bool | None = None,
        keep_alive_s: float = KEEP_ALIVE_S,
    ) -> None:
        self.endpoint, self.link, self.keep_alive_s = endpoint, link, keep_alive_s
        self.frames = self.sent_bytes = self.dropped = 0
        self.air_s = 0.0
        self.failure: Exception | None = None
        """What ended this output for good."""
        self.loss: IonocastError | None = None
        """Set once a file has missed something. The job goes on, and raises this at its end."""
        self._speed, self._pacer = speed, Pacer(link) if link else None
        self._stale_s = max(STALE_S / speed if link else 0.0, _LEAST_STALE_S)
        self._write_failed = False
        self._must_open = endpoint.kind in ("file", "listen") if must_open is None else must_open
        self._retry = Retry(endpoint.text, 60.0 if endpoint.kind.startswith("ntrip") else 5.0)
        self._queue: deque[tuple[float, bytes]] = deque()
        self._changed = threading.Condition()
        self._stop, self._tried = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=endpoint.text, daemon=True)
        self._thread.start()
        self._tried.wait(CONNECT_TIMEOUT_S + 1 if self._must_open else 1.0)

    @property
    def problem(self) -> str:
        return self._retry.problem

    def send(self, frame: bytes, stop: threading.Event | None = None) -> None:
        if math.isinf(self._speed):
            self.drain(stop or self._stop, down_to=QUEUE_FRAMES - 1)
        with self._changed:
            self._queue.append((time.monotonic(), frame))
            self._shed()

    def _shed(self) -> None:
        if len(self._queue) > QUEUE_FRAMES:
            self._queue.popleft()
            self._drop(1)
        self._changed.notify_all()

    def _drop(self, count: int) -> None:
        self.dropped += count
        if count and self.endpoint.kind in _ON_DISK and (problem := self.problem):
            self.loss = IonocastError(f"{self.endpoint.text} is incomplete: {problem}")

    def drain(self, stop: threading.Event, *, down_to: int = 0) -> None:
        """Wait for the queue to empty, unless the output is down."""
        with self._changed:
            while len(self._queue) > down_to and not (self.problem or self.failure or stop.is_set()):
                self._changed.wait(POLL_S)

    def close(self) -> None:
        """Finish the frame that is being written, and drop the rest."""
        self._stop.set()
        with self._changed:
            self._changed.notify_all()
        self._thread.join(WRITE_TIMEOUT_S + 1 if self._tried.is_set() and not self.problem else POLL_S)
        with self._changed:
            self._drop(len(self._queue))
            self._queue.clear()

    def _run(self) -> None:
        kind = self.endpoint.kind
        while not self._stop.is_set():
            try:
                with OPENERS[kind](self.endpoint) as write:
                    if not (self._write_failed and kind in _ON_DISK):  # a full disk lets a file be opened
                        self._retry.worked()
                    self._tried.set()
                    self._pump(write)
            except OSError as error:
                if kind == "stdio" and error.errno not in _DISK_FULL:
                    self.failure = error
                elif self._must_open and not self._tried.is_set():
                    self.failure = IonocastError(f"cannot open {self.endpoint.text}: {cause_of(error)}")
                pause_s = 0.0 if self.failure else self._retry.failed(error)
                self._tried.set()
                if self.failure:
                    return
                self._stop.wait(pause_s)

    def _pump(self, write: Write) -> None:
        idle_s = self.keep_alive_s if self.keep_alive_s and self.endpoint.kind in _KEPT_ALIVE else math.inf
        number = self.endpoint.rtcm_number
        while not self._stop.is_set():
            if (queued := self._next(idle_s)) is None:
                if not self._stop.is_set():
                    write(wrapping.KEEP_ALIVE if number else _FILLER)
                    self._retry.worked()
                continue
            frame = queued[1]
            if self._pacer:
                self._pacer.sent(len(frame), time.monotonic() * self._speed)
            try:
                write(wrapping.wrapped(frame, number) if number else frame)
            except OSError:
                self._write_failed = True
                with self._changed:  # it goes again; a receiver skips any part of it that went out
                    self._queue.appendleft(queued)
                    self._shed()
                raise
            self._retry.worked()
            self.frames += 1
            self.sent_bytes += len(frame)
            self.air_s += self.link.air_time_s(len(frame)) if self.link else 0.0

    def _next(self, idle_s: float) -> tuple[float, bytes] | None:
        """The oldest fresh frame, once the link may take it; None on a stop, or after ``idle_s``."""
        until_s, paced = time.monotonic() + idle_s, math.isfinite(self._speed)
        with self._changed:
            while not self._stop.is_set() and (now_s := time.monotonic()) < until_s:
                ready_s = math.inf
                if self._queue:
                    queued_s, frame = self._queue[0]
                    stale = paced and now_s - queued_s > self._stale_s
                    ready_s = (
                        self._pacer.ready_s(len(frame)) / self._speed if paced and self._pacer else now_s
                    )
                    if stale or ready_s <= now_s:
                        self._queue.popleft()
                        self._changed.notify_all()
                        if not stale:
                            return queued_s, frame
                        self._drop(1)
                        continue
                self._changed.wait(min(ready_s, until_s, now_s + STALE_S) - now_s)
        return None
