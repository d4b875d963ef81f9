"""The ``bridge`` command's job: a link and a module in, corrections out."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from math import inf

from numpy.typing import ArrayLike

from firmware_sim.engine import TIME_UNKNOWN
from firmware_sim.host.receiver import HostEngine
from formats.errors import IonocastError, argument, check_range
from formats.gnss.ephemerides import Navigation
from formats.gnss.satellites import satellite_name
from formats.gnss.time import iso_time
from formats.message.keys import checked_key
from formats.nmea import NmeaReader, Place, Report
from formats.raw.reader import RawReader
from formats.rtcm.times import clock_s
from ionocast.bridges.addresses import Address, Addresses
from ionocast.bridges.corrections import Epoch
from ionocast.bridges.module import ModuleBridge
from ionocast.inputs import gather
from ionocast.links.health import Health, far_end_health
from ionocast.links.outputs import Output
from ionocast.links.sources import Source, open_source
from ionocast.places import parse_place
from ionocast.receiving.recording import Recording
from ionocast.receiving.streams import read_stream

FORMATS = ("rtcm2", "rtcm3")
_IDLE_S = 0.02
_LINK_SILENCE_S = 1800.0  # a slow link can be quiet for minutes
_MODULE_SILENCE_S = 5.0
_FIXES = {0: "no_fix", 1: "autonomous", 2: "differential", 4: "rtk_fixed", 5: "rtk_float"}
_PHASES = {"": "", "real": ", with real phase", "too_far": ", too far from the anchor for real phase"}
_ADVICE = {
    "no_module": "no GGA sentence comes from the module; check its port and speed",
    "no_time": "the module does not know the time yet",
    "no_place": "the module has no fix, or its GGA gives no height",
    "no_sky": "fewer than five satellites are known; for rtcm2 the module must send GSV",
    "no_orbit": "ephemerides are lacking; the module must send UBX-RXM-SFRBX",
    "no_satellite": "the stream has no range corrections for enough satellites in view; rtcm2 needs "
    "GPS ranges, and the base two frequencies of GPS for those",
    "no_message": "the link has brought no corrections yet",
}


@dataclass(frozen=True, kw_only=True)
class BridgeStatus:
    """What a bridge did at ``time_s`` (GPS seconds); ``str()`` gives the status line.

    ``status`` is the correction that was sent, ``ranges`` or ``ionosphere``; or why none was: ``no_module``,
    ``no_time``, ``no_place``, ``no_sky``, ``no_orbit`` or the receiver's refusal. ``module`` is the kind of
    fix that the module last reported, like ``differential``. ``last_skip`` is why the receiver last skipped a
    frame, and ``age_s`` counts from the stamp of the newest that it took. ``carrier`` is ``real`` if a
    virtual base has phase that may be fixed, and ``too_far`` if that is withheld.
    """

    time_s: int | None
    status: str
    satellites: list[str]
    module: str | None
    sent_bytes: int
    frames: int
    lost: int
    corrupt: int
    last_skip: str | None
    age_s: int | None = None
    carrier: str = ""

    @property
    def health(self) -> Health:
        """``down`` while nothing is sent, and ``degraded`` if the link has been quiet for five minutes."""
        return far_end_health("" if self.satellites else _ADVICE.get(self.status, self.status), self.age_s)

    def __str__(self) -> str:
        parts = [iso_time(self.time_s)] if self.time_s else []
        if self.satellites:
            parts.append(
                f"sending {self.status} for {len(self.satellites)} satellites{_PHASES[self.carrier]}"
            )
        else:
            parts.append(f"silent: {_ADVICE.get(self.status, self.status)}")
        if self.age_s is not None:
            parts.append(f"age {self.age_s} s")
        if self.module:
            parts.append(f"module {self.module}")
        link = f"{self.frames} frames, {self.lost} lost, {self.corrupt} corrupt"
        if self.last_skip and not self.satellites:
            link += f", one skipped as {self.last_skip}"
        return " | ".join([*parts, link])


def bridge(
    stream: Address,
    module: Address | None = None,
    *,
    format: str = "rtcm2",
    to: Address | None = None,
    at: str | ArrayLike | None = None,
    navigation: Address | Iterable[Address] | None = None,
    interval_s: int = 1,
    baud: int = 9600,
    module_baud: int = 9600,
    dtr: bool = False,
    key: bytes | None = None,
    sender: int | None = None,
    stop: threading.Event | None = None,
) -> Iterator[BridgeStatus]:
    """Turn a link into corrections for a stock GNSS module; yield after each epoch, until ``stop`` is set.

    ``format`` is ``rtcm2`` (DGPS corrections) or ``rtcm3`` (a virtual base). They go back to ``module``, or
    to the address ``to``. The module's NMEA gives the time, the place and the sky, and its UBX the
    ephemerides that ``rtcm3`` needs. ``at`` and ``navigation`` (files, or addresses that send ephemerides)
    can stand in for it; with no module, the computer gives the time. A file as ``stream`` is played by the
    module's clock, and a file as ``module`` is read to its end at once.
    """
    if (format := format.lower()) not in FORMATS:
        raise IonocastError(f"there is no bridge format {format!r}; choose {' or '.join(FORMATS)}")
    check_range("interval_s", interval_s, 1, 30)  # modules drop a correction after 60 s
    check_range("sender", sender, 0, 255)
    place = None if at is None else Place(*parse_place("at", at, needs_height=True))
    addresses = Addresses.checked(stream, module, to, navigation, baud=baud, module_baud=module_baud, dtr=dtr)
    if module is None and (place is None or navigation is None):
        raise IonocastError(
            f"give {argument('module')}, or else both {argument('at')} and {argument('navigation')}"
        )

    engine = HostEngine(key=checked_key(key), sender=sender)
    recording = Recording(read_stream(addresses.link.path)) if addresses.link.kind == "file" else None
    known = gather(addresses.navigation_files).navigation if addresses.navigation_files else Navigation()
    translator = ModuleBridge(engine, format, int(interval_s), place, recording)
    translator.use(known)

    # A module may give no date. That of the recording, or else the computer's, is then the nearest.
    near_s = float(recording.stamps_s[0]) if recording else clock_s()
    session = _Session(engine, translator, known, NmeaReader(near_s))
    return session.run(addresses, stop or threading.Event(), hears_ephemerides=format == "rtcm3")


class _Session:
    def __init__(
        self, engine: HostEngine, translator: ModuleBridge, known: Navigation, nmea: NmeaReader
    ) -> None:
        self._engine, self._translator, self._known, self._nmea = engine, translator, known, nmea
        self._report: Report | None = None
        self._reported_s = self._shown_s = time.monotonic()
        self._sent_bytes, self._status_name = 0, ""
        self._readers: dict[Source, RawReader] = {}

    def run(
        self, addresses: Addresses, stop: threading.Event, *, hears_ephemerides: bool
    ) -> Iterator[BridgeStatus]:
        with ExitStack() as stack:
            link, module, output = self._open(stack, addresses, hears_ephemerides)
            while not (stop.is_set() or (module and module.ended) or (link and link.ended)):
                self._feed(link)
                chunk = module.take() if module else None
                for report in self._reports(module, chunk):
                    if epoch := self._take(report):
                        if epoch.content and (target := output or module):
                            target.send(epoch.content)
                        yield self._status(epoch, module)
                if output and output.failure:
                    raise output.failure
                if self._is_silent and time.monotonic() - self._shown_s >= 1:
                    yield self._status(Epoch(0, "no_module", []), None)
                if chunk is None:
                    stop.wait(_IDLE_S)
            if output:
                output.drain(stop)
            if addresses.module and module and module.ended and self._report is None:
                raise IonocastError(f"{addresses.module.text} holds no GGA sentence; give the module's NMEA")
            if self._nmea.without_height and self._status_name == "no_place" and module and module.ended:
                raise IonocastError(f"the module's GGA gives no height; give the place with {argument('at')}")
        if output and (error := output.failure or output.loss):
            raise error

    def _open(
        self, stack: ExitStack, addresses: Addresses, hears_ephemerides: bool
    ) -> tuple[Source | None, Source | None, Output | None]:
        """The link, unless it is a recording; the module; and the output, unless that is the module."""
        link = module = output = None
        if addresses.to:
            output = stack.enter_context(
                closing(Output(addresses.to, speed=inf if addresses.is_replay else 1))
            )
            if output.failure:
                raise output.failure
        if addresses.link.kind != "file":
            opened = open_source(addresses.link, addresses.link.text, silence_s=_LINK_SILENCE_S)
            link = stack.enter_context(closing(opened))
        if addresses.module:
            module = stack.enter_context(closing(open_source(addresses.module, addresses.module.text)))
            if hears_ephemerides:
                self._readers[module] = RawReader(addresses.module.text)
        for endpoint in addresses.navigation_sources:
            source = stack.enter_context(
                closing(open_source(endpoint, endpoint.text, silence_s=_LINK_SILENCE_S))
            )
            self._readers[source] = RawReader(endpoint.text)
        return link, module, output

    @property
    def _is_silent(self) -> bool:
        return time.monotonic() - self._reported_s > _MODULE_SILENCE_S

    def _feed(self, link: Source | None) -> None:
        now_s = None if self._is_silent or not self._report else self._report.time_s
        while link and (chunk := link.take()) is not None:
            self._engine.feed(chunk, int(now_s or TIME_UNKNOWN))

    def _reports(self, module: Source | None, chunk: bytes | None) -> list[Report]:
        """Those that the module's chunk completes; or with no module, the computer's time."""
        for source, reader in self._readers.items():
            heard = chunk if source is module else source.take()
            if heard is not None and reader.feed(heard).navigation:
                self._renew_ephemerides()
        return self._nmea.feed(chunk or b"") if module else [Report(clock_s(), None, 0, {})]

    def _take(self, report: Report) -> Epoch | None:
        self._report, self._reported_s = report, time.monotonic()
        if report.time_s and sum(
            bool(reader.navigation_at(report.time_s)) for reader in self._readers.values()
        ):
            self._renew_ephemerides()
        return self._translator.take(report)

    def _renew_ephemerides(self) -> None:
        self._translator.use(self._known.merged(*(reader.navigation for reader in self._readers.values())))

    def _status(self, epoch: Epoch, module: Source | None) -> BridgeStatus:
        self._shown_s, self._status_name = time.monotonic(), epoch.status
        self._sent_bytes += len(epoch.content)
        counters, last_skip = self._engine.counters, self._engine.trouble().last_skip
        held = self._engine.held(epoch.time_s) if epoch.time_s else None
        return BridgeStatus(
            time_s=epoch.time_s or None,
            status=epoch.status,
            satellites=[satellite_name(sat) for sat in epoch.sats],
            module=_FIXES.get(self._report.quality, "other") if module and self._report else None,
            sent_bytes=self._sent_bytes,
            frames=counters.good,
            lost=counters.lost,
            corrupt=counters.bad_crc,
            last_skip=last_skip.name.lower() if last_skip else None,
            age_s=epoch.time_s - held.stamp_s if held else None,
            carrier=epoch.carrier,
        )
