"""A recording of one receiver: RTCM 3, UBX or both."""

import re
from collections import Counter
from dataclasses import replace

from numpy.typing import ArrayLike

from formats.errors import notes
from formats.gnss.ephemerides import Navigation
from formats.gnss.observations import Observations
from formats.gnss.stations import log_name
from formats.raw.framing import RAWX, SFRBX, UBX, Framer, Message, message_name
from formats.raw.heard import Item, just_after_s, navigation_of
from formats.rtcm import log as rtcm
from formats.rtcm.ephemerides import EPHEMERIS_SYSTEMS
from formats.rtcm.framing import frame
from formats.rtcm.log import RawLog
from formats.rtcm.observations import POSITION_MESSAGES, antenna_height_m
from formats.ubx.framing import OLD_RAW
from formats.ubx.measurements import MeasurementDecoder, epoch_s
from formats.ubx.subframes import Ionosphere, SubframeCollector

_BATCH_EPOCHS = 2000
_UBX_START = re.compile(rb"\xb5\x62[\x01\x02\x0a\x0d]")
_SENTENCE = re.compile(rb"\$[A-Z]{4,5},[ -~]{0,120}\r?\n")


def read_log(
    content: bytes,
    name: str,
    *,
    near_s: ArrayLike | None = None,
    channels: dict[int, int] | None = None,
    kinds: str = "CL",
) -> RawLog:
    """``near_s`` dates RTCM that has no date of its own, and ``channels`` are GLONASS channels.

    ``kinds`` are the first letters of the values to keep, of C, L, D and S. Where a log has the same
    measurements in both protocols, those of UBX are taken.
    """
    framer = Framer()
    messages = framer.feed(content, last=True) if _UBX_START.search(content) else []
    counts = Counter(message.kind for message in messages)
    if max(counts, default=0) < UBX:
        return rtcm.read_log(content, name, near_s=near_s, channels=channels, kinds=kinds)

    if (skipped_bytes := framer.skipped_bytes - sum(map(len, _SENTENCE.findall(content)))) > 0:
        notes.info(f"{name}: skipped {skipped_bytes:,} bytes that are no whole UBX, RTCM 3 or NMEA message")
    names = {message_name(kind): counts[kind] for kind in sorted(counts)}
    epochs_s = [epoch_s(payload) if kind == RAWX else None for kind, payload in messages]
    height_m = antenna_height_m(payload for kind, payload in messages if kind in POSITION_MESSAGES)
    positions = dict.fromkeys(payload for kind, payload in messages if kind in POSITION_MESSAGES)
    position_m, moved_m = rtcm.stated_position_m(list(positions))
    if any(epochs_s):
        observations = _observations(messages, epochs_s, name, kinds)
        observations = observations and replace(observations, position_ecef_m=position_m)
        navigation = navigation_of(_first_heard_s(messages, epochs_s))
        return RawLog(
            observations=observations,
            navigation=navigation,
            messages=names,
            dated=True,
            moved_m=moved_m,
            antenna_height_m=height_m,
        )

    as_rtcm, ionosphere = _as_rtcm(messages)
    if not as_rtcm:
        notes.warning(f"{name} has no observations: {_why_none(counts)}")
        return RawLog(observations=None, navigation=Navigation(), messages=names, dated=False)
    log = rtcm.read_log(as_rtcm, name, near_s=near_s, channels=channels, kinds=kinds)
    navigation = log.navigation
    if log.observations is not None:
        navigation = navigation.merged(navigation_of(dict.fromkeys(ionosphere, log.observations.time_s[0])))
    return RawLog(
        observations=log.observations,
        navigation=navigation,
        messages=names,
        dated=log.dated,
        moved_m=moved_m,
        antenna_height_m=height_m,
    )


def _why_none(counts: Counter[int]) -> str:
    if counts[RAWX]:
        return "the receiver never found the date; record for longer, under an open sky"
    if counts[UBX + OLD_RAW]:
        return "the RXM-RAW of u-blox 4 to 7 is not read; RTKLIB's convbin turns it into RINEX"
    return "turn on RXM-RAWX and RXM-SFRBX in the receiver"


def _observations(
    messages: list[Message], epochs_s: list[float | None], name: str, kinds: str
) -> Observations | None:
    dated = {time_s: message.payload for message, time_s in zip(messages, epochs_s, strict=True) if time_s}
    epochs = [(dated[time_s], time_s) for time_s in sorted(dated)]
    decoder = MeasurementDecoder(log_name(name), kinds)
    batches = (epochs[start : start + _BATCH_EPOCHS] for start in range(0, len(epochs), _BATCH_EPOCHS))
    parts = [part for batch in batches if (part := decoder.decode(batch))]
    if not parts:
        return None
    return replace(
        parts[0].joined(*parts[1:]),
        skipped=dict(sum((Counter(part.skipped) for part in parts), Counter[str]())),
    )


def _first_heard_s(messages: list[Message], epochs_s: list[float | None]) -> dict[Item, float]:
    collector = SubframeCollector()
    first_s: dict[Item, float] = {}
    heard_s = next(filter(None, epochs_s)) - 1
    for (kind, payload), time_s in zip(messages, epochs_s, strict=True):
        if time_s:
            heard_s = just_after_s(time_s)
        elif kind in EPHEMERIS_SYSTEMS:
            first_s.setdefault(payload, heard_s)
        elif kind == SFRBX:
            for item in collector.feed(payload, heard_s):
                first_s.setdefault(item, heard_s)
    return first_s


def _as_rtcm(messages: list[Message]) -> tuple[bytes, list[Item]]:
    """A base station's usual output, MSM with RXM-SFRBX, as RTCM alone; and its ionosphere values."""
    collector = SubframeCollector()
    items: list[Item] = []
    for kind, payload in messages:
        if kind < UBX:
            items.append(payload)
        elif kind == SFRBX:
            items += collector.feed(payload, 0.0)
    as_rtcm = b"".join(frame(item) for item in items if isinstance(item, bytes))
    return as_rtcm, [item for item in items if isinstance(item, Ionosphere)]
