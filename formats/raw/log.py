"""A recording of RTCM 3, UBX or both. ``open_log`` says what it holds; its epochs are then read in pieces."""

import io
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate
from operator import itemgetter
from statistics import median
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats
from formats.errors import IonocastError, notes, unheard
from formats.gnss.ephemerides import Navigation
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.observations import Observations
from formats.gnss.satellites import GLONASS, system_of
from formats.gnss.stations import day_in_name_s, log_name
from formats.gnss.time import WEEK_S, iso_time
from formats.raw.advice import why_no_observations
from formats.raw.framing import RAWX, UBX, Framer, Message, message_name
from formats.raw.heard import Item, just_after_s, navigation_of
from formats.raw.survey import Antenna, Between, Stamps, Survey, pieces
from formats.rtcm.ephemerides import Date, date_of
from formats.rtcm.framing import station_number
from formats.rtcm.log import MOVED_M, glonass_channels, resolve_dates_s, undated_start_s
from formats.rtcm.observations import ObservationDecoder
from formats.rtcm.signals import OBSERVATION_SYSTEMS
from formats.rtcm.times import ERA_S, clock_s, epoch_s, glonass_note, has_epoch, is_an_era_behind, period_s
from formats.ubx import measurements

_SLACK_S = 30.0  # more than a count of leap seconds can be wrong by


@dataclass(frozen=True, kw_only=True)
class LoggedReceiver:
    """One receiver of a log, with all that is needed to read its epochs."""

    source: str
    station: str
    number: int | None
    """RTCM's station number, if that tells it from the log's other receivers."""
    start_s: float
    end_s: float
    position_ecef_m: Floats | None
    """The antenna's own, as last stated; None if the stated ones lie more than ``MOVED_M`` apart."""
    moved_m: float
    antenna_height_m: float
    """Above the marker."""
    stamps: tuple[float, dict[int, int]] | None
    """What ``Stamps`` starts from; None for RXM-RAWX."""
    behind_s: float
    """What to add to the times of RXM-RAWX."""
    floors_s: list[float]
    """For each piece of the log, a time before which no later piece has an epoch."""
    undamaged: bool
    antenna: str = ""

    def chunks(
        self, file: IO[bytes], kinds: str, channels: Mapping[int, int], *, first_band: bool = False
    ) -> Iterator[Observations]:
        """Whole epochs, in order. ``kinds`` are the first letters of the values to keep, of C, L, D and S."""
        ubx = measurements.MeasurementDecoder(self.station, kinds, first_band=first_band)
        rtcm = ObservationDecoder(self.station, kinds, first_band=first_band)
        glonass = set[int]()
        for batch in self._batches(file):
            if self.stamps:
                part = rtcm.decode(batch, channels)
            else:  # of an epoch that is repeated, the last
                part = ubx.decode(list({message[1]: message for message in batch}.values()))
            if part is not None:
                glonass.update(np.unique(part.sat[system_of(part.sat) == GLONASS]).tolist())
                yield replace(part, position_ecef_m=self.position_ecef_m)
        if rtcm.malformed:
            notes.warning(f"{self.source}: left out {rtcm.malformed} malformed observation messages")
        if self.stamps and (unknown := len(glonass - {*channels, *rtcm.channels})):
            notes.info(
                f"{self.source} gives no channel for {unknown} GLONASS satellites; their phase is left out"
            )

    def observations(self, file: IO[bytes], kinds: str, channels: Mapping[int, int]) -> Observations | None:
        if not (parts := list(self.chunks(file, kinds, channels))):
            return None
        skipped = sum((Counter(part.skipped) for part in parts), Counter[str]())
        return replace(parts[0].joined(*parts[1:]), skipped=dict(skipped))

    def _batches(self, file: IO[bytes]) -> Iterator[list[tuple[bytes, float]]]:
        """Payloads with their times. One waits for as long as an earlier one may still come."""
        stamps = self.stamps and Stamps(*self.stamps)
        held: list[tuple[bytes, float]] = []
        framer = Framer(checking=not self.undamaged)
        for floor_s, messages in zip(self.floors_s, pieces(file, framer), strict=False):
            held += self._stamped(messages, stamps) if stamps else self._rawx(messages)
            if ready := [message for message in held if message[1] < floor_s]:
                held = [message for message in held if message[1] >= floor_s]
                yield sorted(ready, key=itemgetter(1))

    def _stamped(self, messages: list[Message], stamps: Stamps) -> list[tuple[bytes, float]]:
        own = ((payload, stamps.time_s(payload)) for payload in _observed(messages))
        return [message for message in own if self.number in (None, station_number(message[0]))]

    def _rawx(self, messages: list[Message]) -> list[tuple[bytes, float]]:
        own = ((payload, measurements.epoch_s(payload)) for kind, payload in messages if kind == RAWX)
        return [(payload, time_s + self.behind_s) for payload, time_s in own if time_s]


@dataclass(frozen=True, kw_only=True)
class RawLog:
    receivers: list[LoggedReceiver]
    navigation: Navigation
    messages: dict[str, int]
    """How many there are of each, by RTCM's number or u-blox's name."""
    dated: bool
    """False if nothing gave the date: the times are then those of the past week."""
    problem: str
    """Why it has no receiver, and what to do."""
    own_fix: tuple[float, float, float] | None
    """Latitude, longitude and height, by the last GGA sentence among its messages."""
    geoid_m: float | None
    observations: Observations | None = None
    """From ``read_log``: those of the first receiver."""


def read_log(
    content: bytes,
    name: str,
    *,
    near_s: ArrayLike | None = None,
    channels: dict[int, int] | None = None,
    kinds: str = "CL",
) -> RawLog:
    """All of a log at once. ``channels`` are GLONASS channels."""
    log = open_log(io.BytesIO(content), name, near_s=near_s)
    channels = (channels or {}) | glonass_channels(log.navigation)
    found = (receiver.observations(io.BytesIO(content), kinds, channels) for receiver in log.receivers)
    return replace(log, observations=next(found, None))


def open_log(file: IO[bytes], name: str, *, near_s: ArrayLike | None = None) -> RawLog:
    """Where a log has measurements in both protocols, those of UBX are taken.

    RTCM with no date of its own takes that in its name, or else the week that ``near_s`` covers: one time, or
    all those of the other inputs.
    """
    others_s = np.ravel([] if near_s is None else near_s)
    hint_s = float(np.median(others_s)) if len(others_s) else day_in_name_s(name)
    survey = Survey(file, _likely_start_s(file, hint_s))
    if not survey.counts:
        raise IonocastError(f"{name} holds no whole RTCM 3 frame; `ionocast info` says what it is")
    if (skipped_bytes := survey.framer.skipped_bytes - survey.nmea_bytes) > 0:
        known = "UBX, RTCM 3 or NMEA message" if max(survey.counts) >= UBX else "RTCM 3 frame"
        notes.info(f"{name}: skipped {skipped_bytes:,} bytes that are no whole {known}")

    dates = _dates(survey.rtcm.heard)
    if survey.rawx.minutes:
        shift_s = _era_behind_s(survey, dates, hint_s, name)
        heard_s = {item: _after_s(between) + shift_s for item, between in survey.ubx.heard.items()}
    elif survey.spans:
        shift_s = _shift_s(survey, dates, others_s, hint_s, name)
        if leap_seconds(survey.near_s + shift_s) != leap_seconds(survey.near_s):
            survey, shift_s = Survey(file, survey.near_s + shift_s), 0.0
        heard_s = {item: _midway_s(between) + shift_s for item, between in survey.rtcm.heard.items()}
    else:
        dates_s = dict(zip(dates, resolve_dates_s(list(dates.values()), hint_s, name), strict=True))
        usual_s = median(dates_s.values()) if dates else hint_s or survey.near_s
        shift_s, heard_s = 0.0, {item: dates_s.get(item, usual_s) for item in survey.rtcm.heard}
    receivers = _receivers(survey, name, shift_s)
    problem = "" if receivers else why_no_observations(survey.counts)
    if problem and not heard_s:
        notes.warning(f"{name} has no observations: {problem}")
    return RawLog(
        receivers=receivers,
        navigation=navigation_of(heard_s),
        messages={message_name(kind): survey.counts[kind] for kind in sorted(survey.counts)},
        dated=bool(survey.rawx.minutes or dates or (survey.spans and hint_s is not None)),
        problem=problem,
        own_fix=survey.own_fix,
        geoid_m=survey.geoid_m,
    )


def has_date(content: bytes) -> bool:
    return bool(_dates(payload for kind, payload in Framer().feed(content, last=True) if kind < UBX))


def _observed(messages: list[Message]) -> Iterator[bytes]:
    return (payload for kind, payload in messages if kind in OBSERVATION_SYSTEMS and has_epoch(payload))


def _dates(items: Iterable[Item]) -> dict[Item, Date]:
    return {item: date for item in items if isinstance(item, bytes) and (date := date_of(item))}


def _likely_start_s(file: IO[bytes], hint_s: float | None) -> float:
    """From the log's first bytes. With the right leap seconds, one pass is enough."""
    file.seek(0)
    messages = Framer().feed(file.read(2**16))
    dates = _dates({payload for kind, payload in messages if kind < UBX and kind not in OBSERVATION_SYSTEMS})
    with unheard():
        dates_s = resolve_dates_s(list(dates.values()), hint_s, "")
    near_s = median(dates_s) if dates else clock_s() - WEEK_S / 2 if hint_s is None else hint_s
    first = max(_observed(messages), key=period_s, default=None)
    return near_s if first is None else epoch_s(first, near_s)


def _after_s(between: Between) -> float:
    if between.before_s is None:
        return (between.after_s or 0) - 1
    return just_after_s(min(between.before_s, between.after_s or math.inf))


def _midway_s(between: Between) -> float:
    before_s, after_s = between.before_s or between.after_s or 0, between.after_s or between.before_s or 0
    return min((before_s + after_s) / 2, after_s)


def _era_behind_s(survey: Survey, dates: dict[Item, Date], hint_s: float | None, name: str) -> float:
    certain_s = [date.time_s for date in dates.values() if date.certain]
    true_s = median(certain_s) if certain_s else hint_s
    return ERA_S if is_an_era_behind(survey.rawx.start_s, true_s, name) else 0.0


def _shift_s(
    survey: Survey, dates: dict[Item, Date], others_s: Floats, hint_s: float | None, name: str
) -> float:
    """The whole weeks or days that the stamps leave open. Every date votes."""
    if not dates:
        first_s = min(span.start_s for span in survey.spans.values())
        last_s = max(span.end_s for span in survey.spans.values())
        start_s, origin = undated_start_s(first_s, last_s, survey.period_s, others_s, name)
        notes.warning(f"{name} holds no date: taking its start to be {iso_time(start_s)[:10]}, from {origin}")
        return start_s - first_s
    heard_s = [_midway_s(survey.rtcm.heard[item]) for item in dates]
    dates_s = resolve_dates_s(list(dates.values()), hint_s, name, heard_s=heard_s[0])
    shifts = Counter(np.rint(np.subtract(dates_s, heard_s) / survey.period_s).tolist())
    (shift, votes), *others = shifts.most_common()
    if others and others[0][1] > max(20, votes / 4):
        notes.warning(f"{name}: its ephemerides disagree on the date; if it joins logs days apart, split it")
    return float(shift * survey.period_s)


def _receivers(survey: Survey, name: str, shift_s: float) -> list[LoggedReceiver]:
    by_rawx = bool(survey.rawx.minutes)
    if not by_rawx and not survey.spans:
        return []
    late_s = {n: late for n, epochs in survey.stamps.epochs.items() if (late := epochs.first_glonass_late_s)}
    if not by_rawx and (
        wrong_s := next(filter(None, (e.worst_glonass_late_s for e in survey.stamps.epochs.values())), 0)
    ):
        notes.warning(glonass_note(name, wrong_s))
    earliest_s = (survey.ubx if by_rawx else survey.rtcm).earliest_s
    later_s = list(accumulate([math.inf, *earliest_s[:0:-1]], min))[::-1]
    numbers = sorted({number for number, _ in survey.spans})

    def receiver(number: int | None) -> LoggedReceiver:
        own = numbers if number is None else [number]
        spans = [survey.rawx] if by_rawx else [span for (n, _), span in survey.spans.items() if n in own]
        # Some encoders number the position otherwise than the measurements.
        antennas = [antenna for n, antenna in survey.antennas.items() if n in own]
        antennas = antennas or list(survey.antennas.values() if number is None else ())
        moved_m = _moved_m(antennas)
        return LoggedReceiver(
            source=name,
            station=log_name(name) + ("" if number is None else f"-{number}"),
            number=number,
            start_s=min(span.start_s for span in spans) + shift_s,
            end_s=max(span.end_s for span in spans) + shift_s,
            position_ecef_m=antennas[-1].last_m if antennas and moved_m <= MOVED_M else None,
            moved_m=moved_m,
            antenna_height_m=antennas[-1].height_m if antennas else 0.0,
            stamps=None if by_rawx else (survey.near_s + shift_s, late_s),
            behind_s=shift_s,
            floors_s=[time_s + shift_s - _SLACK_S for time_s in later_s],
            undamaged=not survey.framer.false_starts,
            antenna=next((text for n, text in survey.antenna_names.items() if number in (None, n)), ""),
        )

    return list(map(receiver, numbers)) if not by_rawx and survey.has_several_receivers else [receiver(None)]


def _moved_m(antennas: list[Antenna]) -> float:
    return max((max(a.moved_m, math.dist(a.last_m, antennas[0].first_m)) for a in antennas), default=0.0)
