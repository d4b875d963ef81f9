"""What a link can carry, and when the next frame may go."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from formats.errors import IonocastError, argument

STALE_S = 120.0
"""A frame that has waited longer for the link is dropped."""
_HOUR_S = 3600.0
_BURST_S = 300.0
_BURST_PACKETS = 3
"""An update of a slow stream comes as several frames at once."""
_LINE_BITS_PER_BYTE = 10  # with a start and a stop bit
_LEAST_PACKET_BYTES = 13
_DWELL_915_S, _DWELL_PERIOD_S = 0.4, 20.0
"""47 CFR 15.247(a)(1)(i): a narrow channel may be occupied for so long within this period."""
_MOST_DROPPED = 0.1
_TYPICAL_FILL = 0.6
"""Frames are seldom full, and short ones spend more of their air time on the radio's own header."""


@dataclass(frozen=True, kw_only=True)
class Link:
    """The limits of a serial line or a radio. Named ones can be given by their name instead.

    A frame is on the air for ``overhead_s`` plus ``bits_per_byte`` bits a byte at ``bit_s``. With
    ``spreading_factor``, LoRa's formula for 125 kHz and coding rate 4/5 replaces those three.
    ``duty_percent`` bounds the air time in any hour. ``baud`` is the speed of the serial port.
    ``dwell_s`` is the longest that one packet may be on the air.
    """

    name: str = "custom"
    bit_s: float = 9600.0
    bits_per_byte: float = 10.0
    overhead_s: float = 0.0
    spreading_factor: int | None = None
    packet_bytes: int = 255
    duty_percent: float = 100.0
    baud: int = 9600
    dwell_s: float | None = None

    def __post_init__(self) -> None:
        for what, value, low, high in (
            ("bit rate", self.bit_s, 0.1, 1e10),
            ("number of bits a byte", self.bits_per_byte, 8, 1000),
            ("overhead in seconds", self.overhead_s, 0, 60),
            ("spreading factor", self.spreading_factor, 7, 12),
            ("packet size", self.packet_bytes, _LEAST_PACKET_BYTES, 65535),
            ("duty cycle in percent", self.duty_percent, 0.01, 100),
            ("baud rate", self.baud, 50, 2e7),
            ("dwell time in seconds", self.dwell_s, 0.001, 3600),
        ):
            if value is not None and not low <= value <= high:
                raise IonocastError(f"the link's {what}, {value:g}, is out of range; give {low} to {high:g}")

    def air_time_s(self, size_bytes: float) -> float:
        """How long one frame is on the air."""
        factor = self.spreading_factor
        if factor is None:
            return self.overhead_s + size_bytes * self.bits_per_byte / self.bit_s
        # 8 preamble symbols, explicit header and CRC; from factor 11 on, two bits a symbol are given up.
        symbol_bits = factor - 2 if factor >= 11 else factor
        blocks = math.ceil((8 * size_bytes - 4 * factor + 44) / (4 * symbol_bits))
        return (12.25 + 8 + 5 * blocks) * 2.0**factor / 125_000

    def busy_s(self, size_bytes: float) -> float:
        """Until the next frame may follow. A packet radio first takes it all from the serial line."""
        sends_packets = self.spreading_factor is not None or self.overhead_s > 0
        return self.air_time_s(size_bytes) + sends_packets * size_bytes * _LINE_BITS_PER_BYTE / self.baud

    def within_dwell(self) -> "Link":
        """The same link, with packets no longer than ``dwell_s`` allows."""
        sizes = range(self.packet_bytes, _LEAST_PACKET_BYTES - 1, -1)
        fitting = next((size for size in sizes if self.air_time_s(size) <= (self.dwell_s or math.inf)), None)
        if fitting is None:
            raise IonocastError(
                f"even the shortest frame is on the air for over the dwell time of {self.dwell_s:g} s; "
                "choose a faster link"
            )
        return self if fitting == self.packet_bytes else replace(self, packet_bytes=fitting)


LINKS = {
    link.name: link
    for link in (
        Link(name="serial-9600"),
        # A 64 kbit/s radio with half-rate error correction, in a band that allows 10 %.
        Link(
            name="telemetry", bit_s=64_000, bits_per_byte=16, overhead_s=0.005,
            packet_bytes=120, duty_percent=10, baud=57_600,
        ),
        Link(name="lora", spreading_factor=7, packet_bytes=222, duty_percent=1),
        Link(name="lora-sf9", spreading_factor=9, packet_bytes=115, duty_percent=1),
        Link(name="lora-sf12", spreading_factor=12, packet_bytes=51, duty_percent=1),
        # US915 and AU915 limit a packet's air time. The sizes are LoRaWAN's, which leave room for its header.
        Link(name="lora-915", spreading_factor=7, packet_bytes=222, duty_percent=1, dwell_s=_DWELL_915_S),
        Link(name="lora-915-sf9", spreading_factor=9, packet_bytes=53, duty_percent=1, dwell_s=_DWELL_915_S),
        # Ebyte's E32 at its factory rate. Captures show SF11 at 500 kHz, and 2 N + 12 bytes on the air for N
        # (github.com/sandeepmistry/arduino-LoRa, issue 203). This line lies just above LoRa's formula for
        # that, with the low data rate optimisation, which the captures do not rule out.
        Link(name="e32", bit_s=2400, bits_per_byte=21.85, overhead_s=0.156, packet_bytes=58, duty_percent=1),
    )
}  # fmt: skip
"""The named links: serial-9600, telemetry, and at 1 % duty the LoRa links and e32."""


def named_link(name: str) -> Link:
    if name.lower() not in LINKS:
        raise IonocastError(f"there is no link {name!r}; choose one of {', '.join(LINKS)}")
    return LINKS[name.lower()]


class Pacer:
    """A bucket of air time. Its depth and its refill together come to the duty cycle over any hour."""

    def __init__(self, link: Link) -> None:
        self.link = link
        duty = link.duty_percent / 100
        longest_s = link.air_time_s(min(link.packet_bytes, 255))
        self._depth_s = max(duty * _BURST_S, min(_BURST_PACKETS * longest_s, duty * _HOUR_S / 4), longest_s)
        self.share = 1.0 if duty == 1 else duty - self._depth_s / _HOUR_S
        """The part of the time that can be used for ever."""
        if self.share <= 0:
            raise IonocastError(
                f"one packet takes {longest_s:.1f} s, more than {link.duty_percent:g} % of an hour; "
                "choose smaller packets or a faster link"
            )
        self._free_s = self._full_s = -math.inf

    def ready_s(self, size_bytes: int) -> float:
        """The earliest time at which a frame may start."""
        spare_s = self._depth_s - self.link.air_time_s(size_bytes)
        return max(self._free_s, self._full_s - spare_s / self.share)

    def sent(self, size_bytes: int, now_s: float) -> None:
        air_s = self.link.air_time_s(size_bytes)
        self._free_s = now_s + self.link.busy_s(size_bytes)
        self._full_s = max(self._full_s, now_s) + air_s / self.share


def starts_s(link: Link, times_s: Sequence[int], sizes_bytes: Sequence[int]) -> Iterator[float | None]:
    """When each frame would go on the air; None for one that would be stale by then."""
    pacer = Pacer(link)
    for time_s, size_bytes in zip(times_s, sizes_bytes, strict=True):
        start_s = max(time_s, pacer.ready_s(size_bytes))
        if fresh := start_s - time_s <= STALE_S:
            pacer.sent(size_bytes, start_s)
        yield start_s if fresh else None


def _lasting_share(link: Link, frame_bytes: int) -> float:
    """The share of air time that can be kept up: the duty cycle's, or what the serial line leaves."""
    typical_bytes = _TYPICAL_FILL * frame_bytes
    return min(Pacer(link).share, link.air_time_s(typical_bytes) / link.busy_s(typical_bytes))


def capacity_bit_s(link: Link, frame_bytes: int) -> float:
    """The highest mean rate of a stream whose frames are at most ``frame_bytes`` long."""
    typical_bytes = _TYPICAL_FILL * frame_bytes
    return _two_digits(_lasting_share(link, frame_bytes) * 8 * typical_bytes / link.air_time_s(typical_bytes))


def plan_rate(link: Link, rate_bit_s: float, frame_bytes: int) -> str:
    """One line on the air time of a stream that is yet to be made. Refuses one that does not fit."""
    _check_size(link, frame_bytes, f"set max_frame_bytes to {link.packet_bytes} or less")
    typical_bytes = _TYPICAL_FILL * frame_bytes
    used = rate_bit_s / (8 * typical_bytes) * link.air_time_s(typical_bytes)
    # An update's frames follow one another at once, and the pacer lets several through.
    burst_s = _BURST_PACKETS * link.air_time_s(frame_bytes)
    return _plan(link, rate_bit_s, frame_bytes, used, "set rate_bit_s to") + _one_channel(link, burst_s)


def plan_stream(link: Link, times_s: Sequence[int], sizes_bytes: Sequence[int], span_s: float) -> str:
    """The same for frames that exist, with their times in order. These may also come in too large bursts."""
    largest = max(sizes_bytes)
    _check_size(link, largest, f"generate the stream with {argument('max_frame_bytes', link.packet_bytes)}")
    used = sum(map(link.air_time_s, sizes_bytes)) / span_s
    line = _plan(
        link,
        8 * sum(sizes_bytes) / span_s,
        largest,
        used,
        f"generate the stream with {argument('rate_bit_s')} at",
    )
    starts = list(starts_s(link, times_s, sizes_bytes))
    line += _one_channel(link, _busiest_s(link, starts, sizes_bytes))
    dropped = starts.count(None)
    loss = f"{dropped} of {len(times_s)} frames would wait over {STALE_S:g} s and be dropped"
    if dropped > _MOST_DROPPED * len(times_s):
        raise IonocastError(
            f"the stream's bursts do not fit the link {link.name}: {loss}; "
            f"generate it with a lower {argument('rate_bit_s')}, or choose a faster link"
        )
    return f"{line}; {loss}" if dropped else line


def _busiest_s(link: Link, starts: Sequence[float | None], sizes_bytes: Sequence[int]) -> float:
    """The most air time of the frames that start within one dwell period."""
    sent = [(at_s, size) for at_s, size in zip(starts, sizes_bytes, strict=True) if at_s is not None]
    sent_s = np.array([at_s for at_s, _ in sent])
    total_s = np.cumsum([0.0, *(link.air_time_s(size) for _, size in sent)])
    return float((total_s[np.searchsorted(sent_s, sent_s + _DWELL_PERIOD_S)] - total_s[:-1]).max())


def _one_channel(link: Link, busiest_s: float) -> str:
    if link.dwell_s is None or busiest_s <= link.dwell_s:
        return ""
    return (
        f"; warning: the modem must hop between channels, since frames may take {busiest_s:.2f} s within "
        f"{_DWELL_PERIOD_S:g} s, and 47 CFR 15.247 allows {_DWELL_915_S:g} s on one"
    )


def _check_size(link: Link, frame_bytes: int, way_out: str) -> None:
    if frame_bytes > link.packet_bytes:
        raise IonocastError(
            f"frames of {frame_bytes} bytes do not fit the link {link.name}, whose packets hold "
            f"{link.packet_bytes}; {way_out}"
        )


def _plan(link: Link, rate_bit_s: float, frame_bytes: int, used: float, way_out: str) -> str:
    share = _lasting_share(link, frame_bytes)
    need = f"{rate_bit_s:.3g} bit/s in frames of at most {frame_bytes} bytes"
    if used > share:
        raise IonocastError(
            f"{need} does not fit the link {link.name}: it needs {100 * used:.2f} % of the air time, and "
            f"{100 * share:.2f} % can be kept up; {way_out} {_two_digits(rate_bit_s * share / used):g} "
            "or less, or choose a faster link"
        )
    longest_s, dwell = link.air_time_s(frame_bytes), ""
    if link.spreading_factor and link.dwell_s is None and longest_s > _DWELL_915_S:
        dwell = f"; a packet takes up to {longest_s:.2f} s, over the {_DWELL_915_S:g} s of US915 and AU915"
    return (
        f"link {link.name}: {need}; air time {100 * used:.2f} % ({used * _HOUR_S:.1f} s an hour) "
        f"of the {link.duty_percent:g} % allowed{dwell}"
    )


def _two_digits(value: float) -> float:
    """Rounded down, so that a rate that is advised does fit."""
    places = 1 - math.floor(math.log10(value))
    return round(math.floor(value * 0.999 * 10.0**places) / 10.0**places, places)
