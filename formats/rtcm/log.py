"""A recorded RTCM 3 stream of one station."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats
from formats.errors import IonocastError, notes
from formats.gnss.ephemerides import Navigation
from formats.gnss.observations import Observations
from formats.gnss.satellites import GLONASS, system_of
from formats.gnss.stations import day_in_name_s, log_name
from formats.gnss.time import DAY_S, WEEK_S, iso_time
from formats.rtcm.ephemerides import EPHEMERIS_SYSTEMS, Date, date_of, decode_ephemerides
from formats.rtcm.framing import Framer, message_number
from formats.rtcm.observations import POSITION_MESSAGES, ObservationDecoder, antenna_height_m, position_ecef_m
from formats.rtcm.signals import OBSERVATION_SYSTEMS
from formats.rtcm.times import ERA_S, Epochs, clock_s, epoch_s, has_epoch, latest_era_s, nearest_s, period_s

MOVED_M = 100.0
"""An antenna position that changes by more is another station's."""
_ORBITS_NEAR_S = 3 * 3600
_BATCH_MESSAGES = 10_000


@dataclass(frozen=True, kw_only=True)
class RawLog:
    observations: Observations | None
    navigation: Navigation
    messages: dict[str, int]
    """How many there are of each, by RTCM's number or u-blox's name."""
    dated: bool
    """False if nothing gave the date: the times are then those of the past week."""
    antenna_height_m: float = 0.0
    """Above the marker. The position in ``observations`` is the antenna's own."""
    moved_m: float = 0.0
    """How far apart its stated positions lie. Beyond ``MOVED_M`` it has none, and is no fixed station."""


def read_log(
    content: bytes,
    name: str,
    *,
    near_s: ArrayLike | None = None,
    channels: dict[int, int] | None = None,
    kinds: str = "CL",
) -> RawLog:
    """``channels`` are GLONASS channels.

    A log with no date of its own takes that in its name, or else the week that ``near_s`` covers: one time,
    or all those of the other inputs.
    """
    framer = Framer()
    payloads = framer.feed(content, last=True)
    if not payloads:
        raise IonocastError(f"{name} holds no whole RTCM 3 frame; `ionocast info` says what it is")
    if framer.skipped_bytes:
        notes.info(f"{name}: skipped {framer.skipped_bytes:,} bytes that are no whole RTCM 3 frame")
    numbers = [message_number(payload) for payload in payloads]
    observed = [at for at, number in enumerate(numbers) if number in OBSERVATION_SYSTEMS]
    observed = [at for at in observed if has_epoch(payloads[at])]
    orbits = [at for at, number in enumerate(numbers) if number in EPHEMERIS_SYSTEMS]
    firsts = {
        payloads[at]: at for at in reversed(range(len(numbers))) if numbers[at] not in OBSERVATION_SYSTEMS
    }
    dates = {at: date for payload, at in firsts.items() if (date := date_of(payload))}
    others_s, named_s = np.ravel([] if near_s is None else near_s), day_in_name_s(name)
    hint_s = float(np.median(others_s)) if len(others_s) else named_s
    dates_s = dict(zip(dates, resolve_dates_s(list(dates.values()), hint_s, name), strict=True))
    dated = bool(dates or hint_s is not None)

    fallback_s = median(dates_s.values()) if dates else clock_s() - WEEK_S / 2 if hint_s is None else hint_s
    stamped = [payloads[at] for at in observed]
    epochs_s = _epochs_s(stamped, observed, dates_s, fallback_s, name)
    if observed and not dates:
        start_s, origin = _undated_start_s(epochs_s, max(map(period_s, stamped)), others_s, name)
        epochs_s = epochs_s if start_s == epochs_s[0] else _followed_s(stamped, start_s)
        notes.warning(f"{name} holds no date: taking its start to be {iso_time(start_s)[:10]}, from {origin}")
    sent_s = (
        np.interp(orbits, observed, epochs_s) if observed else [dates_s.get(at, fallback_s) for at in orbits]
    )
    fresh = {payloads[at]: float(time_s) for at, time_s in zip(orbits[::-1], sent_s[::-1], strict=True)}
    navigation = decode_ephemerides(fresh.items())

    decoder = ObservationDecoder(log_name(name), kinds)
    positions = [payload for payload in firsts if message_number(payload) in POSITION_MESSAGES]
    decoder.position_ecef_m, moved_m = stated_position_m(sorted(positions, key=firsts.__getitem__))
    messages = [(payloads[observed[at]], epochs_s[at]) for at in np.argsort(epochs_s, kind="stable")]
    channels = (channels or {}) | glonass_channels(navigation)
    return RawLog(
        observations=_observations(decoder, messages, channels, name),
        navigation=navigation,
        messages={str(number): count for number, count in sorted(Counter(numbers).items())},
        dated=dated,
        antenna_height_m=antenna_height_m(positions),
        moved_m=moved_m,
    )


def glonass_channels(navigation: Navigation) -> dict[int, int]:
    """Each satellite's latest."""
    return {int(record["sat"]): int(record["channel"]) for record in navigation.glonass}


def resolve_dates_s(dates: Sequence[Date], near_s: float | None, name: str) -> list[float]:
    """With 10-bit weeks put in the era of the other dates, else of ``near_s``, else the latest era."""
    if certain_s := [date.time_s for date in dates if date.certain]:
        near_s = median(certain_s)
    elif near_s is None and dates:
        near_s = median(latest_era_s(date.time_s) for date in dates)
        if near_s - ERA_S > 1250 * WEEK_S:  # RTCM 3 dates from 2004
            notes.info(f"{name} gives its week modulo 1024: taking it to be in {iso_time(near_s)[:4]}")
    return [date.time_s if date.certain else nearest_s(date.time_s, ERA_S, near_s or 0) for date in dates]


def _epochs_s(
    payloads: list[bytes], places: list[int], dates_s: dict[int, float], near_s: float, name: str
) -> Floats:
    """Follow the stamps from one to the next; then let every date vote on the week."""
    if not payloads:
        return np.zeros(0)
    weekly = next((payload for payload in payloads if period_s(payload) == WEEK_S), None)
    start_s = epoch_s(weekly or payloads[0], near_s)
    epochs_s = _followed_s(payloads, start_s)
    if not dates_s:
        return epochs_s
    span_s = WEEK_S if weekly else DAY_S
    apart_s = np.array(list(dates_s.values())) - np.interp(list(dates_s), places, epochs_s)
    (shift, votes), *others = Counter(np.rint(apart_s / span_s).tolist()).most_common()
    if others and others[0][1] > max(20, votes / 4):
        notes.warning(f"{name}: its ephemerides disagree on the date; if it joins logs days apart, split it")
    return _followed_s(payloads, start_s + shift * span_s) if shift else epochs_s


def _undated_start_s(epochs_s: Floats, repeat_s: int, others_s: Floats, name: str) -> tuple[float, str]:
    """The first epoch, moved by the whole weeks or days that the stamps leave open; and what tells."""
    start_s = float(epochs_s[0])
    if (named_s := day_in_name_s(name)) is not None:
        named_start_s = nearest_s(start_s, repeat_s, named_s + DAY_S / 2)
        if abs(named_start_s - named_s - DAY_S / 2) <= DAY_S:  # the name may be in local time
            return named_start_s, "its name"
    if not len(others_s):
        return start_s, "this computer's clock; add the day's navigation file"

    hours_s = np.unique(others_s // 3600) * 3600
    shifts, into_s = np.divmod(hours_s - (start_s - _ORBITS_NEAR_S), repeat_s)
    covered = Counter(shifts[into_s <= np.ptp(epochs_s) + 2 * _ORBITS_NEAR_S].tolist())
    most = max(covered.values(), default=0)
    starts_s = sorted(start_s + shift * repeat_s for shift, hours in covered.items() if 2 * hours > most)
    if len(starts_s) > 1:
        days = [iso_time(time_s)[:10] for time_s in starts_s]
        raise IonocastError(
            f"{name} holds no date, and the other inputs fit {' or '.join(days[:4])}; "
            f"put the date in its name, like base_{days[0]}.rtcm3"
        )
    return starts_s[0] if starts_s else start_s, "the other inputs"


def has_date(content: bytes) -> bool:
    return any(map(date_of, Framer().feed(content, last=True)))


def _followed_s(payloads: list[bytes], near_s: float) -> Floats:
    """One wild stamp does not move the time that the next is taken to be near."""
    epochs_s = np.zeros(len(payloads))
    epochs, last_s = Epochs(), near_s
    for at, payload in enumerate(payloads):
        time_s = epochs.time_s(payload, near_s)
        if abs(time_s - last_s) < 3600:
            near_s = time_s
        epochs_s[at] = last_s = time_s
    return epochs_s


def stated_position_m(payloads: list[bytes]) -> tuple[Floats | None, float]:
    """The last one, unless they lie too far apart; and how far that is."""
    found = [place_m for payload in payloads if (place_m := position_ecef_m(payload)) is not None]
    apart_m = max((float(np.linalg.norm(place_m - found[0])) for place_m in found), default=0.0)
    return found[-1] if found and apart_m <= MOVED_M else None, apart_m


def _observations(
    decoder: ObservationDecoder, messages: list[tuple[bytes, float]], channels: dict[int, int], name: str
) -> Observations | None:
    epochs_s = np.array([time_s for _, time_s in messages])
    starts = np.unique(np.searchsorted(epochs_s, epochs_s[::_BATCH_MESSAGES]))  # no epoch is split
    batches = (messages[start:end] for start, end in pairwise([*starts, len(messages)]))
    parts = [part for batch in batches if (part := decoder.decode(batch, channels))]
    if decoder.malformed:
        notes.warning(f"{name}: left out {decoder.malformed} malformed observation messages")
    if not parts:
        return None
    observations = parts[0].joined(*parts[1:])
    glonass = set(np.unique(observations.sat[system_of(observations.sat) == GLONASS]).tolist())
    if unknown := glonass - set(observations.glonass_channels):
        notes.info(f"{name} gives no channel for {len(unknown)} GLONASS satellites; their phase is left out")
    return observations
