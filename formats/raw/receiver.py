"""One receiver's live output, sorted into dated observation messages, its position and navigation data."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formats.arrays import Floats
from formats.errors import notes
from formats.gnss.observations import Observations
from formats.nmea.reading import NmeaReader, Place
from formats.raw.advice import TURN_ON, why_no_observations
from formats.raw.framing import RAWX, SFRBX, UBX, Framer
from formats.raw.heard import HeardNavigation, just_after_s
from formats.raw.survey import geoid_height_m
from formats.rtcm.ephemerides import EPHEMERIS_SYSTEMS
from formats.rtcm.framing import message_number, station_number
from formats.rtcm.observations import (
    ANTENNA_MESSAGES,
    POSITION_MESSAGES,
    ObservationDecoder,
    antenna_descriptor,
    position_ecef_m,
)
from formats.rtcm.signals import OBSERVATION_SYSTEMS
from formats.rtcm.times import Epochs, epoch_s, glonass_note, has_epoch
from formats.ubx import measurements
from formats.ubx.subframes import SubframeCollector

_MOST_UNDATED_MESSAGES = 1000
_SENTENCE_BYTES = 120
_RAWX_HOLDS_S = 120.0
"""A receiver that sends both is read by its RXM-RAWX, unless that has stopped for so long."""
_OWN_HOLDS_S = 120.0
NOISE = "what it sends is not RTCM 3 or UBX"
_NO_DATE = "no date yet: it needs ephemerides, in the stream or under files, or a clock that agrees with it"


class Dated(NamedTuple):
    """An observation message."""

    time_s: float
    kind: int
    payload: bytes
    position_ecef_m: Floats | None = None
    """As stated when it came: a recording is read ahead, and the station may have changed by then."""


class _StationNumbers:
    """A port may carry a second receiver's MSM, such as the corrections that a rover is sent."""

    def __init__(self, name: str, chosen: int | None) -> None:
        self._name, self._chosen = name, chosen
        self._own: int | None = None
        self._foreign = set[int]()
        self._last_s: dict[int, float] = {}
        """The own receiver's last stamp, by system."""

    def is_foreign(self, payload: bytes) -> bool:
        number = station_number(payload)
        return number in self._foreign or self._chosen not in (None, number)

    def admits(self, payload: bytes, near_s: float) -> bool:
        """A new number takes over, unless it gives an epoch that the old one has given."""
        number, system = station_number(payload), OBSERVATION_SYSTEMS[message_number(payload)]
        if self._chosen is not None:
            return number == self._chosen
        time_s = epoch_s(payload, near_s)
        since_s = time_s - self._last_s.get(system, -math.inf)
        if self._own not in (None, number):
            if number not in self._foreign and -_OWN_HOLDS_S < since_s <= 0:
                self._foreign.add(number)
                notes.warning(
                    f"{self._name} gives the measurements of two receivers, with station numbers {self._own} "
                    f"and {number}; using {self._own}. If that is wrong, choose the other's number"
                )
            if number in self._foreign and abs(time_s - max(self._last_s.values())) < _OWN_HOLDS_S:
                return False
            self._foreign.discard(number)
        self._own, self._last_s[system] = number, time_s
        return True


class ReceiverOutput:
    """Measurements are decoded only when asked for, so a caller may leave out most epochs at little cost."""

    def __init__(
        self, name: str, heard: HeardNavigation, kinds: str = "CL", number: int | None = None
    ) -> None:
        """With a station ``number``, the RTCM measurements of others are passed over."""
        self.position_ecef_m: Floats | None = None
        """The antenna, as the last message 1005 or 1006 gave it."""
        self.antenna = ""
        """Its name, as the last message 1007, 1008 or 1033 gave it."""
        self.geoid_m: float | None = None
        """The geoid's height, as the receiver's GGA sentences give it."""
        self.own_fix: Place | None = None
        """The last of those sentences' places."""
        self._text, self._nmea = b"", NmeaReader()
        self.sends_ephemerides = self.sends_observations = self.sends_rtcm = False
        self._name, self._heard, self._kinds = name, heard, kinds
        self._framer, self._epochs, self._subframes = Framer(), Epochs(), SubframeCollector()
        self._undated: deque[tuple[int, bytes]] = deque(maxlen=_MOST_UNDATED_MESSAGES)
        self._last_s = self._rawx_s = -math.inf
        self._kinds_sent, self._sends_nmea = set[int](), False
        self._numbers = _StationNumbers(name, number)
        self._told_of_glonass = False
        self.start_again()

    def start_again(self) -> None:
        """Forget the signals' locks."""
        self._rtcm = ObservationDecoder(self._name, self._kinds)
        self._ubx = measurements.MeasurementDecoder(self._name, self._kinds)
        self._decoded_ubx: bool | None = None

    @property
    def problem(self) -> str:
        """Why no epoch has come; empty if one has."""
        if math.isfinite(self._last_s):
            return ""
        if self._undated:
            return _NO_DATE
        if self._kinds_sent:
            return why_no_observations(self._kinds_sent)
        if self._sends_nmea:
            return f"it sends NMEA, but no raw measurements: {TURN_ON}"
        if self._framer.skipped_bytes:
            return NOISE
        return "no data yet"

    def feed(self, chunk: bytes, *, last: bool = False) -> list[Dated]:
        """The observation messages that can now be dated. ``last`` gives up on an unfinished frame."""
        dated = []
        for kind, payload in self._framer.feed(chunk, last=last):
            self._kinds_sent.add(kind)
            if kind in OBSERVATION_SYSTEMS:
                self.sends_observations = self.sends_rtcm = True
                self._undated.append((kind, payload))
                if self._heard.calendar.near_s is not None:
                    dated += self.date()
            elif kind == RAWX:
                self.sends_observations = True
                if (time_s := measurements.epoch_s(payload)) is not None:
                    time_s = self._heard.calendar.told(time_s, self._name)
                    self._last_s = self._rawx_s = time_s
                    dated.append(Dated(time_s, kind, payload, self.position_ecef_m))
            else:
                self._note(kind, payload)
        if self._framer.between:
            self._text = self._text[-_SENTENCE_BYTES:] + self._framer.between
            self._sends_nmea |= b"$G" in self._text and b"GGA," in self._text
            self.geoid_m = geoid_height_m(self._text) or self.geoid_m
            for report in self._nmea.feed(self._framer.between):
                self.own_fix = report.place
        return dated + self.date()

    def _note(self, kind: int, payload: bytes) -> None:
        heard_s = just_after_s(self._last_s) if math.isfinite(self._last_s) else -math.inf
        self.sends_ephemerides |= kind == SFRBX or kind in EPHEMERIS_SYSTEMS
        self.sends_rtcm |= kind < UBX
        if kind == SFRBX:
            for item in self._subframes.feed(payload, max(heard_s, 0)):
                self._heard.add(item, heard_s)
        elif kind in POSITION_MESSAGES:
            if (position_m := position_ecef_m(payload)) is not None and not self._numbers.is_foreign(payload):
                self.position_ecef_m = position_m
        elif kind in ANTENNA_MESSAGES:
            if (name := antenna_descriptor(payload)) and not self._numbers.is_foreign(payload):
                self.antenna = name
        elif kind < UBX:
            self._heard.add(payload, heard_s)

    def date(self) -> list[Dated]:
        """The messages that were waiting for the date, if that is known by now."""
        if not self._undated or (near_s := self._heard.calendar.date_s(self._undated[-1][1])) is None:
            return []
        stamped = [
            (kind, payload)
            for kind, payload in self._undated
            if has_epoch(payload) and self._numbers.admits(payload, near_s)
        ]
        dated = [
            Dated(self._epochs.time_s(payload, near_s), kind, payload, self.position_ecef_m)
            for kind, payload in stamped
        ]
        self._undated.clear()
        if self._epochs.worst_glonass_late_s and not self._told_of_glonass:
            self._told_of_glonass = True
            notes.warning(glonass_note(self._name, self._epochs.worst_glonass_late_s))
        dated = [message for message in dated if abs(message.time_s - self._rawx_s) > _RAWX_HOLDS_S]
        if dated:
            self._last_s = dated[-1].time_s
        return dated

    @property
    def by_rawx(self) -> bool:
        return bool(self._decoded_ubx)

    def decode(self, messages: Sequence[Dated], channels: Mapping[int, int]) -> Observations | None:
        """Any choice of epochs, in order; None if they hold no measurement. ``channels`` are GLONASS's."""
        ubx = any(message.kind == RAWX for message in messages)
        own = [(message.payload, message.time_s) for message in messages if (message.kind == RAWX) == ubx]
        found = self._ubx.decode(own) if ubx else self._rtcm.decode(own, channels)
        if found is None:
            return None
        if self._decoded_ubx == (not ubx):  # the two count their cycles from different starts
            for flags in found.lock_lost.values():
                flags[np.unique(found.sat, return_index=True)[1]] = True
        self._decoded_ubx = ubx
        stated_m = messages[-1].position_ecef_m
        return replace(found, position_ecef_m=self.position_ecef_m if stated_m is None else stated_m)
