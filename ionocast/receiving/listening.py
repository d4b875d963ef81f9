"""The receiving end: a link fed into the C receiver, and what that then holds."""

import math
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from firmware_sim.engine import TIME_UNKNOWN, Event, Status, make_rays
from formats.arrays import Floats
from formats.errors import IonocastError, argument, notes
from formats.files.overwriting import guarded, will_read, will_write
from formats.gnss.constants import L1_M_PER_TECU
from formats.gnss.satellites import satellite_name, satellite_number
from formats.gnss.time import iso_time
from formats.message import Found, Scanner
from formats.message.frames import RESTART_S
from formats.message.keys import checked_key
from formats.rtcm.times import clock_s
from ionocast.links.endpoints import parse_endpoint
from ionocast.links.health import Health, far_end_health
from ionocast.links.pacing import Link
from ionocast.links.sources import Source, open_source
from ionocast.places import parse_numbers, parse_place

CLOCKS = ("auto", "computer", "stream")
_IDLE_S = 0.02
_SILENCE_S = 1800.0  # a slow link can be quiet for minutes
_AHEAD_S, _BEHIND_S = 30, 3600


@dataclass(frozen=True, kw_only=True)
class ReceiveStatus:
    """What a receiver holds at ``time_s`` (GPS seconds); ``str()`` gives the status line.

    ``age_s`` counts from the newest frame's stamp. The area is ``radius_km`` around ``centre_deg``
    (latitude, longitude). ``lost`` frames are gaps in the sender's numbering, ``corrupt`` ones failed their
    CRC, and ``refused`` counts sound frames by the reason. ``status`` is ``ok`` or why there is no delay on
    the chosen ray. ``ranged`` satellites have range corrections, and ``do_not_use`` ones are marked. For a
    named satellite there are also its range correction, the ephemeris that this is for, the troposphere,
    and ``revision_m``: the delay less the delay for phase. ``clock_error_s`` is how far the clock is ahead
    of the stamps, while frames are skipped as untimely. ``carried`` satellites have carrier corrections, from
    the anchor at ``anchor_deg``, and ``carrier_cycles`` is the named one's. ``next_burst_s`` is the time
    until the next burst, and 0 during one. What is not known is None.
    """

    time_s: float | None
    sender: int | None
    age_s: float | None
    centre_deg: tuple[float, float] | None
    radius_km: int | None
    satellites: list[str]
    frames: int
    lost: int
    corrupt: int
    refused: dict[str, int]
    status: str
    stec_tecu: float | None
    delay_m: float | None
    sigma_tecu: float | None
    ranged: list[str] = field(default_factory=list)
    do_not_use: list[str] = field(default_factory=list)
    range_correction_m: float | None = None
    range_sigma_m: float | None = None
    ephemeris: int | None = None
    troposphere_m: float | None = None
    revision_m: float | None = None
    clock_error_s: int | None = None
    carried: list[str] = field(default_factory=list)
    anchor_deg: tuple[float, float] | None = None
    carrier_cycles: float | None = None
    carrier_sigma_m: float | None = None
    next_burst_s: float | None = None

    @property
    def loss_percent(self) -> float:
        return 100 * self.lost / max(self.frames + self.lost, 1)

    @property
    def health(self) -> Health:
        """``down`` without a delay, and ``degraded`` if the link has been quiet for five minutes."""
        return far_end_health("" if self.status == "ok" else f"no correction ({self.status})", self.age_s)

    def __str__(self) -> str:
        parts = [iso_time(int(self.time_s))] if self.time_s else []
        if self.delay_m is None or self.sigma_tecu is None:
            parts.append(self.status)
        else:
            parts.append(f"delay {self.delay_m:.2f} +/- {L1_M_PER_TECU * self.sigma_tecu:.2f} m")
        if self.revision_m is not None:
            parts.append(f"revised by {self.revision_m:+.2f} m")
        if self.range_correction_m is not None:
            parts.append(f"range {self.range_correction_m:+.2f} +/- {self.range_sigma_m:.2f} m")
        if self.carrier_cycles is not None:
            parts.append(f"carrier {self.carrier_cycles:+.2f} cycles +/- {self.carrier_sigma_m:.3f} m")
        if self.clock_error_s is not None:
            parts.append(
                f"the clock is {abs(self.clock_error_s)} s {'fast' if self.clock_error_s > 0 else 'slow'}"
            )
        if self.centre_deg and self.age_s is not None:
            parts.append(f"age {self.age_s:.0f} s")
            parts.append(f"{self.radius_km} km around {self.centre_deg[0]:.2f},{self.centre_deg[1]:.2f}")
            parts.append(
                f"{len(self.satellites)} satellites" + f", {len(self.ranged)} ranged" * bool(self.ranged)
            )
        if self.anchor_deg:
            parts.append(
                f"carrier of {len(self.carried)} from {self.anchor_deg[0]:.2f},{self.anchor_deg[1]:.2f}"
            )
        if self.next_burst_s is not None:
            parts.append(f"next burst in {self.next_burst_s:.0f} s" if self.next_burst_s else "in a burst")
        if self.do_not_use:
            parts.append(f"do not use {' '.join(self.do_not_use)}")
        counts = [
            f"{self.frames} frames",
            f"{self.lost} lost ({self.loss_percent:.0f} %)",
            f"{self.corrupt} corrupt",
        ]
        counts += [f"{count} {reason}" for reason, count in self.refused.items()]
        return " | ".join([*parts, ", ".join(counts)])


def receive(
    source: str | os.PathLike[str],
    *,
    at: str | tuple[float, ...] | None = None,
    look_deg: str | tuple[float, ...] = (0.0, 90.0),
    sat: str | None = None,
    baud: int = 9600,
    dtr: bool = False,
    key: bytes | None = None,
    sender: int | None = None,
    clock: str = "auto",
    record: str | os.PathLike[str] | None = None,
    stop: threading.Event | None = None,
) -> Iterator[ReceiveStatus]:
    """Feed a port, an address or a file into the C receiver; yield after each update, and once a second.

    The delay is for the place ``at`` (latitude, longitude and optionally height; the area's centre if None),
    towards ``look_deg`` (azimuth, elevation), with the terms of ``sat`` if one is named. ``clock`` is
    ``computer``, ``stream`` (the frames' own stamps, for a replay) or ``auto``. Frames with a sound CRC are
    appended to ``record``. It runs until ``stop`` is set or a file ends.
    """
    endpoint = replace(parse_endpoint(os.fspath(source), reading=True), baud=Link(baud=baud).baud, dtr=dtr)
    recorded = endpoint.kind == "file"
    if endpoint.kind == "serial" and Path(endpoint.path).is_absolute() and not Path(endpoint.path).exists():
        raise IonocastError(
            f"there is no port {endpoint.path}; `python -m serial.tools.list_ports` lists them"
        )
    if clock not in CLOCKS:
        raise IonocastError(f"there is no clock {clock!r}; choose from {', '.join(CLOCKS)}")
    if clock == "auto" and (recorded or key):  # with a key, an old frame played again must not set the time
        clock = "stream" if recorded else "computer"
    listener = _Listener(_Ray.checked(at, look_deg, sat), checked_key(key), sender, clock, recorded=recorded)
    with guarded():
        will_read(endpoint.path if recorded else None)
        will_write(record)
    with ExitStack() as stack:
        file = stack.enter_context(Path(record).open("ab", buffering=0)) if record else None
        opened = stack.enter_context(closing(open_source(endpoint, endpoint.text, silence_s=_SILENCE_S)))
        shown_s, shown_frames = time.monotonic(), 0
        for chunk in _chunks(opened, stop or threading.Event()):
            for piece, found in listener.split(chunk):
                if found and found.time_s != listener.stamp_s and listener.frames > shown_frames:
                    shown_s, shown_frames = time.monotonic(), listener.frames
                    yield listener.status()
                listener.feed(piece, found)
                if found and file:
                    try:
                        file.write(found.content)
                    except OSError as error:
                        raise IonocastError(f"{record} is incomplete: {error.strerror}") from None
            if not recorded and time.monotonic() - shown_s >= 1:
                shown_s, shown_frames = time.monotonic(), listener.frames
                yield listener.status()
        if opened.ended and not listener.frames:
            raise IonocastError(
                f"{endpoint.text} holds no ionocast frame; `ionocast info` says what a file is"
            )
        yield listener.status()


def _chunks(source: Source, stop: threading.Event) -> Iterator[bytes]:
    while not (stop.is_set() or source.ended):
        if (chunk := source.take()) is None:
            stop.wait(_IDLE_S)
        yield chunk or b""


@dataclass(frozen=True)
class _Ray:
    place: tuple[float, ...] | None
    look_deg: tuple[float, ...]
    sat: int

    @classmethod
    def checked(
        cls, at: str | tuple[float, ...] | None, look_deg: str | tuple[float, ...], sat: str | None
    ) -> "_Ray":
        place = None if at is None else parse_place("at", at)
        look_deg = tuple(parse_numbers(look_deg).tolist())
        if len(look_deg) != 2 or not make_rays(0, 0, 0, 0, 0, *look_deg).sound().all():
            raise IonocastError(f"{argument('look_deg')} takes azimuth and elevation in degrees, like 180,30")
        try:
            return cls(place, look_deg, satellite_number(sat) if sat else 0)
        except ValueError as error:
            raise IonocastError(str(error)) from None


class _Listener:
    def __init__(
        self, ray: _Ray, key: bytes | None, sender: int | None, clock: str, *, recorded: bool
    ) -> None:
        from firmware_sim.host.receiver import HostEngine

        if sender is not None and sender not in range(256):
            raise IonocastError(f"{argument('sender', sender)} is out of range; give 0 to 255")
        self.frames = self.stamp_s = 0
        self._ray, self._key, self._clock, self._recorded = ray, key, clock, recorded
        self._new_engine = partial(HostEngine, key=key, sender=sender)
        self._engine, self._scanner = self._new_engine(), Scanner()
        self._fed_bytes, self._stamped_s = 0, -math.inf
        self._refused: Counter[str] = Counter()

    def split(self, chunk: bytes) -> Iterator[tuple[bytes, Found | None]]:
        """The same bytes, cut at the end of each frame, so that its stamp is known before it is fed."""
        start = 0
        for found in self._scanner.feed(chunk) if chunk else ():
            end = max(found.offset + found.size - self._fed_bytes, start)
            yield chunk[start:end], found
            start = end
        self._fed_bytes += len(chunk)
        yield chunk[start:], None

    def feed(self, piece: bytes, found: Found | None) -> None:
        if found and self._clock == "auto":
            self._clock = "computer" if -_AHEAD_S <= clock_s() - found.time_s <= _BEHIND_S else "stream"
            if self._clock == "stream":
                notes.info(
                    f"frames are stamped {iso_time(found.time_s)}, which is not now; going by their time"
                )
        if found and self._clock == "stream" and not self._key and found.time_s < self.stamp_s - RESTART_S:
            notes.info("the stream has gone back in time; starting again")
            self._engine, self.frames, self.stamp_s = self._new_engine(), 0, 0
            self._refused.clear()
        if self._ray.place:
            self._engine.place(*self._ray.place[:2])
        for event in self._engine.feed(piece, int(clock_s()) if self._clock == "computer" else TIME_UNKNOWN):
            self.frames += 1
            if event == Event.UNTIMELY and self._clock == "computer" and "untimely" not in self._refused:
                notes.warning(
                    "a frame is not of this time; set the clock, "
                    f"or use {argument('clock', 'stream')} for a replay"
                )
            if event > Event.REPEAT:
                self._refused[event.name.lower()] += 1
            if found and found.time_s != self.stamp_s and not Event.UNKNOWN <= event <= Event.UNTIMELY:
                self.stamp_s, self._stamped_s = found.time_s, time.monotonic()

    def status(self) -> ReceiveStatus:
        time_s = clock_s() if self._clock == "computer" else None
        if time_s is None and self.stamp_s:
            time_s = self.stamp_s + (0 if self._recorded else time.monotonic() - self._stamped_s)
        held = self._engine.held(int(time_s or 0))
        place = self._ray.place or ((held.area.lat_deg, held.area.lon_deg, 0) if held else (0, 0, 0))
        ray = make_rays(time_s or 0, self._ray.sat, *place, *self._ray.look_deg)
        answer, ranged, for_phase = self._engine.delay(ray), self._engine.ranges(ray), self._engine.phase(ray)
        revision_m = L1_M_PER_TECU * (answer.stec_tecu - for_phase.stec_tecu)
        carried, carrier = self._engine.carried(time_s or 0), self._engine.carrier(ray)
        anchor = self._engine.carrier(make_rays(time_s or 0, carried[:1], 0, 0, 0, 0, 90))
        trouble, burst = self._engine.trouble(), self._engine.next_burst(int(time_s or 0))
        status, counters = Status(answer.status[0]), self._engine.counters
        ok = status == Status.OK
        return ReceiveStatus(
            time_s=time_s,
            sender=held.sender if held else None,
            age_s=time_s - held.stamp_s if held and time_s else None,
            centre_deg=(held.area.lat_deg, held.area.lon_deg) if held else None,
            radius_km=held.area.radius_km if held else None,
            satellites=[satellite_name(sat) for sat in held.sats] if held else [],
            frames=counters.good,
            lost=counters.lost,
            corrupt=counters.bad_crc,
            refused=dict(self._refused),
            status=status.name.lower(),
            stec_tecu=float(answer.stec_tecu[0]) if ok else None,
            delay_m=L1_M_PER_TECU * float(answer.stec_tecu[0]) if ok else None,
            sigma_tecu=float(answer.sigma_tecu[0]) if ok else None,
            ranged=[satellite_name(sat) for sat in held.ranged_sats] if held else [],
            do_not_use=[satellite_name(sat) for sat in held.marked_sats] if held else [],
            range_correction_m=_known(ranged.correction_m),
            range_sigma_m=_known(ranged.sigma_m),
            ephemeris=int(ranged.ephemeris[0]) if ranged.status[0] == Status.OK else None,
            troposphere_m=_known(ranged.troposphere_m),
            revision_m=_known(revision_m) if self._ray.sat else None,
            clock_error_s=trouble.clock_lead_s if trouble.clock_is_suspect else None,
            carried=list(map(satellite_name, carried)),
            anchor_deg=(anchor.anchor_lat_deg.item(), anchor.anchor_lon_deg.item()) if carried else None,
            carrier_cycles=_known(carrier.phase_cycles),
            carrier_sigma_m=_known(carrier.sigma_m),
            next_burst_s=max(burst.start_s - (time_s or 0), 0) if burst.status == Status.OK else None,
        )


def _known(values: Floats) -> float | None:
    return None if math.isnan(values[0]) else float(values[0])
