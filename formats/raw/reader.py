"""Bytes from one receiver in; every epoch and each new ephemeris out, as soon as it is whole."""

import math
from typing import NamedTuple

from formats.errors import notes
from formats.gnss.ephemerides import Navigation
from formats.gnss.observations import Observations
from formats.gnss.time import iso_time
from formats.nmea.reading import Place
from formats.raw.calendar import Calendar, middle_s
from formats.raw.framing import RAWX
from formats.raw.heard import HeardNavigation, covers
from formats.raw.receiver import NOISE, Dated, ReceiverOutput
from formats.rtcm.log import glonass_channels
from formats.rtcm.times import more_follow

_MOST_EPOCH_MESSAGES = 64
_LONGEST_STEP_S, _LIVE_GAP_S = 30.0, 10.0


class Heard(NamedTuple):
    observations: Observations | None
    """Whole epochs, with code, phase, Doppler and signal strength."""
    navigation: Navigation | None
    """Only what is new."""


class _Strays:
    """An epoch that is out of step waits for the next, which shows whether time has really jumped."""

    def __init__(self, name: str, recorded: bool) -> None:
        self._name, self._least_gap_s = name, 0.0 if recorded else _LIVE_GAP_S
        self._last_s: float | None = None
        self._step_s = _LONGEST_STEP_S
        self._held: list[Dated] = []

    def passed(self, epoch: list[Dated]) -> list[Dated]:
        time_s, last_s = epoch[0].time_s, self._last_s
        if self._held and last_s is not None and abs(time_s - last_s) < abs(time_s - self._held[0].time_s):
            notes.warning(f"{self._name}: left out a stray epoch, stamped {iso_time(self._held[0].time_s)}")
            self._held = []
        earlier = self.rest()
        step_s = 0.0 if self._last_s is None else abs(time_s - self._last_s)
        # After a jump the next epoch is not held too: the receiver may have slowed down.
        if not earlier and step_s > max(2.5 * self._step_s, self._least_gap_s):
            self._held = epoch
            return []
        self._last_s, self._step_s = time_s, step_s or self._step_s
        return earlier + epoch

    def rest(self) -> list[Dated]:
        held, self._held = self._held, []
        if held:
            self._last_s = held[0].time_s
        return held


class RawReader:
    """Reads RTCM 3 and UBX alike. ``known`` are ephemerides from files, for the date and GLONASS channels.

    ``near_s`` dates RTCM that has no date of its own. With ``recorded``, the computer's clock does not.
    ``number`` chooses among RTCM's station numbers.
    """

    def __init__(
        self,
        name: str,
        *,
        near_s: float | None = None,
        known: Navigation | None = None,
        recorded: bool = False,
        number: int | None = None,
    ) -> None:
        self._known = known or Navigation()
        self._heard = HeardNavigation(Calendar(given_s=near_s or middle_s(self._known), recorded=recorded))
        self._output = ReceiverOutput(name, self._heard, "CLDS", number)
        self._channels = glonass_channels(self._known)
        self._open: list[Dated] = []
        self._closed_s = -math.inf
        self._trusts_flag = True
        self._strays = _Strays(name, recorded)

    @property
    def navigation(self) -> Navigation:
        """All that the receiver has sent and that is still of use."""
        return self._heard.navigation

    @property
    def geoid_m(self) -> float | None:
        """The geoid's height, as the receiver's GGA sentences give it."""
        return self._output.geoid_m

    @property
    def own_fix(self) -> Place | None:
        """By the last GGA sentence, if the measurements are RTCM, and so may be another receiver's."""
        return None if self._output.by_rawx else self._output.own_fix

    @property
    def problem(self) -> str:
        """Why no epoch has come; empty if one has."""
        problem = self._output.problem
        return f"{problem} (on a serial port, is the baud rate right?)" if problem == NOISE else problem

    def feed(self, chunk: bytes) -> Heard:
        """Takes pieces of any size. An empty one says that the source has broken off or ended."""
        whole = [done for message in self._output.feed(chunk, last=not chunk) for done in self._sort(message)]
        if not chunk:
            whole += self._close() + self._strays.rest()
        if not whole:
            return Heard(None, None)
        new = self._heard.take(whole[-1].time_s, served=covers(self._known, whole[-1].time_s))
        if new is not None:
            self._channels |= glonass_channels(new)
        return Heard(self._output.decode(whole, self._channels), new)

    def navigation_at(self, time_s: float) -> Navigation | None:
        """What is new, for a receiver that sends ephemerides but no epochs: the caller gives the time."""
        return self._heard.take(time_s)

    def _sort(self, message: Dated) -> list[Dated]:
        """The messages of the epochs that this one ends."""
        if message.time_s == self._closed_s:
            # Where a stream has been filtered or merged, the flag misleads. The next epoch then ends one.
            self._trusts_flag = message.kind == RAWX and self._trusts_flag
            return []
        done = self._close() if self._open and message.time_s != self._open[0].time_s else []
        if len(self._open) < _MOST_EPOCH_MESSAGES:
            self._open.append(message)
        ends = message.kind == RAWX or (self._trusts_flag and not more_follow(message.payload))
        return done + self._close() if ends else done

    def _close(self) -> list[Dated]:
        done, self._open = self._open, []
        if done:
            self._closed_s = done[0].time_s
        return done and self._strays.passed(done)
