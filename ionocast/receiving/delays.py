"""Delays along rays: from a whole stream, or from a receiver that is fed as bytes come."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.engine import (
    ANY_EPHEMERIS,
    TIME_UNKNOWN,
    Answers,
    Engine,
    PhaseAnswers,
    Rays,
    Status,
)
from firmware_sim.engines import open_engine
from firmware_sim.host.receiver import HostEngine
from formats.arrays import Bools, Floats, Ints
from formats.errors import IonocastError
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, L1_HZ
from formats.gnss.satellites import satellite_name
from ionocast.receiving.carrier import CarrierCorrections, shaped_carrier
from ionocast.receiving.ranges import RangeRequest, Ranges
from ionocast.receiving.rays import STATUS_NAMES, checking_rays, rays_of, replay_progress
from ionocast.receiving.streams import StreamLike, read_stream

_CARRIERS_HZ = (650e6, 100e9)


@dataclass(frozen=True, eq=False)
class Delays:
    """A receiver's answers, in the shape of the rays. The values of a refused ray are NaN.

    Subtract ``delay_m`` from code, and add it to carrier phase.
    """

    stec_tecu: Floats
    sigma_tecu: Floats
    delay_m: Floats
    sigma_m: Floats
    status_code: NDArray[np.uint8]
    """The C library's ``ionocast_status_t``."""
    arc: Ints | None = None
    """For phase: the level starts anew when this differs from the satellite's last. -1 if not ``ok``."""

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """``ok``; ``klobuchar`` for the fall-back; or the reason for a refusal, such as ``expired``."""
        return np.asarray(STATUS_NAMES[self.status_code])

    @property
    def ok(self) -> Bools:
        """Where the answer comes from the stream."""
        return np.asarray(self.status_code == Status.OK)


class _Request(NamedTuple):
    rays: Rays
    shape: tuple[int, ...]
    m_per_tecu: Floats
    klobuchar: Floats | None

    def finish(self, engine: Engine, given: Answers | PhaseAnswers) -> Delays:
        answers = Answers(*given[:3])
        arc = given.arc.reshape(self.shape) if isinstance(given, PhaseAnswers) else None
        if self.klobuchar is not None:
            refused = (answers.status > Status.KLOBUCHAR) & np.isfinite(self.klobuchar).all(axis=-1)
            fallback = engine.klobuchar(self.klobuchar[refused], self.rays.pick(refused))
            taken = fallback.status == Status.KLOBUCHAR
            answers.put(np.flatnonzero(refused)[taken], fallback.pick(taken))
        stec_tecu, sigma_tecu = answers.stec_tecu.reshape(self.shape), answers.sigma_tecu.reshape(self.shape)
        delay_m, sigma_m = (np.asarray(tecu * self.m_per_tecu) for tecu in (stec_tecu, sigma_tecu))
        return Delays(stec_tecu, sigma_tecu, delay_m, sigma_m, answers.status.reshape(self.shape), arc)


def _request(
    time_s: ArrayLike,
    sat: ArrayLike,
    look: tuple[ArrayLike, ...],
    carrier_hz: ArrayLike,
    klobuchar: ArrayLike | None,
) -> _Request:
    with checking_rays():
        carriers_hz, coefficients = np.asarray(carrier_hz, float), None
        rays, shape = rays_of(time_s, sat, look, carriers_hz)
        if klobuchar is not None:
            if np.shape(klobuchar)[-1:] != (8,):
                raise ValueError("klobuchar needs four alphas and four betas on its last axis")
            coefficients = np.broadcast_to(np.asarray(klobuchar, float), (*shape, 8)).reshape(-1, 8)
    if not ((carriers_hz >= _CARRIERS_HZ[0]) & (carriers_hz <= _CARRIERS_HZ[1])).all():
        raise IonocastError("carrier_hz must be from 650e6 to 100e9; GPS L1 is 1575.42e6")
    return _Request(rays, shape, DELAY_M_HZ2_PER_TECU / carriers_hz**2, coefficients)


def delay(
    stream: StreamLike,
    time_s: ArrayLike,
    sat: ArrayLike,
    lat_deg: ArrayLike,
    lon_deg: ArrayLike,
    height_m: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    *,
    carrier_hz: ArrayLike = L1_HZ,
    klobuchar: ArrayLike | None = None,
    engine: str = "c",
    key: bytes | None = None,
    sender: int | None = None,
    for_phase: bool = False,
) -> Delays:
    """What a receiver computes from a stream (bytes or a file) along rays, given as arrays that broadcast.

    Rays may come in any order. Each sees only the frames stamped before its time, as if every frame had
    arrived at its stamp. ``time_s`` is in GPS time: seconds since 1980-01-06, ISO text or datetimes. ``sat``
    is a name like ``"G05"`` or the message's number; 0 asks for the regional model alone.

    With ``klobuchar`` (four alphas and four betas as in RINEX, or such a row for each ray), a ray that the
    stream refuses gets that model's delay and the status ``klobuchar``. ``engine`` is ``c``, ``float``,
    ``micropython`` or ``cortex-m0``. With a ``key`` only signed frames count, and with a ``sender`` only its.

    ``for_phase`` gives the delay for phase, whose changes are the ionosphere's own while ``arc`` stays the
    same. It may be negative, and its sigma is that of its change over 600 s.
    """
    request = _request(
        time_s, sat, (lat_deg, lon_deg, height_m, azimuth_deg, elevation_deg), carrier_hz, klobuchar
    )
    content = read_stream(stream)
    receiver = open_engine(engine, key=key, sender=sender)
    replay = receiver.replay_phase if for_phase else receiver.replay
    with replay_progress(receiver, engine, request.rays) as advance:
        return request.finish(receiver, replay(content, request.rays, advance))


@dataclass(frozen=True)
class Reception:
    """What a receiver holds. Times are GPS seconds."""

    sender: int
    stamp_s: int
    """Of the last frame admitted."""
    epoch_s: int | None
    """Of the newest regional model; None if the stream has only arcs."""
    valid_until_s: int
    lat_deg: float
    lon_deg: float
    radius_km: int
    mask_deg: int
    satellites: tuple[str, ...]
    """Those with an ionospheric correction of their own."""
    ranged: tuple[str, ...] = ()
    """Those with a range correction."""
    do_not_use: tuple[str, ...] = ()
    """Those that the sender has found faulty."""
    carried: tuple[str, ...] = ()
    """Those with a carrier correction."""


class Receiver:
    """The C receiver, fed as firmware would feed it.

    With a ``key`` it takes only signed frames. It follows ``sender``, or else the first one heard until that
    one's data expires.
    """

    def __init__(self, *, key: bytes | None = None, sender: int | None = None) -> None:
        engine = open_engine("c", key=key, sender=sender)
        assert isinstance(engine, HostEngine)
        self._engine = engine

    def feed(self, content: bytes, now_s: float | None = None) -> list[str]:
        """Take bytes that arrived at the GPS time ``now_s``; if that is not given, at their frames' stamps.

        For each frame that ends in them it returns ``accepted``, ``repeat``, or why it was skipped:
        ``unknown``, ``malformed``, ``unauthentic``, ``other_sender``, ``other_kind``, ``replayed``,
        ``untimely``, ``no_base`` or ``no_room``.
        """
        events = self._engine.feed(content, TIME_UNKNOWN if now_s is None else _whole_seconds(now_s))
        return [event.name.lower() for event in events]

    def delay(
        self,
        time_s: ArrayLike,
        sat: ArrayLike,
        lat_deg: ArrayLike,
        lon_deg: ArrayLike,
        height_m: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        *,
        carrier_hz: ArrayLike = L1_HZ,
        klobuchar: ArrayLike | None = None,
        for_phase: bool = False,
    ) -> Delays:
        """As ``ionocast.delay``, from what has been fed so far. Times may lag the last ``now_s`` by 2 s."""
        look = (lat_deg, lon_deg, height_m, azimuth_deg, elevation_deg)
        request = _request(time_s, sat, look, carrier_hz, klobuchar)
        ask = self._engine.phase if for_phase else self._engine.delay
        return request.finish(self._engine, ask(request.rays))

    def range_correction(
        self,
        time_s: ArrayLike,
        sat: ArrayLike,
        lat_deg: ArrayLike,
        lon_deg: ArrayLike,
        height_m: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        *,
        ephemeris: ArrayLike = ANY_EPHEMERIS,
    ) -> Ranges:
        """As ``ionocast.range_correction``, from what has been fed so far."""
        look = (lat_deg, lon_deg, height_m, azimuth_deg, elevation_deg)
        request = RangeRequest.of(time_s, sat, look, ephemeris)
        return request.finish(self._engine.ranges(request.rays, request.names))

    def carrier_correction(
        self,
        time_s: ArrayLike,
        sat: ArrayLike,
        lat_deg: ArrayLike,
        lon_deg: ArrayLike,
        height_m: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
    ) -> CarrierCorrections:
        """As ``ionocast.carrier_correction``, from what has been fed so far. See ``carrier_place``."""
        rays, shape = rays_of(time_s, sat, (lat_deg, lon_deg, height_m, azimuth_deg, elevation_deg))
        return shaped_carrier(self._engine.carrier(rays), shape)

    def carrier_place(self, lat_deg: float, lon_deg: float) -> None:
        """Say roughly where the user is, so that later frames give the nearest anchor and not the first."""
        if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360):
            raise IonocastError(f"{lat_deg}, {lon_deg} is no place; give latitude and longitude in degrees")
        self._engine.place(lat_deg, lon_deg)

    def next_burst(self, now_s: float | None = None) -> tuple[int, int] | None:
        """The start in GPS seconds and the length of the burst that is running, or else of the next.

        None if no schedule holds, so that the radio must keep listening.
        """
        burst = self._engine.next_burst(TIME_UNKNOWN if now_s is None else _whole_seconds(now_s))
        return (burst.start_s, burst.length_s) if burst.status == Status.OK else None

    def own_share(
        self,
        time_s: ArrayLike,
        sat: ArrayLike,
        lat_deg: ArrayLike,
        lon_deg: ArrayLike,
        height_m: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
    ) -> Floats:
        """How much of each delay rests on the satellite's own terms: from 0, the regional model, to 1."""
        rays, shape = rays_of(time_s, sat, (lat_deg, lon_deg, height_m, azimuth_deg, elevation_deg))
        return self._engine.own_share(rays).reshape(shape)

    @property
    def last_skip(self) -> str | None:
        """Why the last frame that was skipped was skipped, as ``feed`` said; None if none was."""
        event = self._engine.trouble().last_skip
        return None if event is None else event.name.lower()

    @property
    def clock_error_s(self) -> int | None:
        """If frames are being skipped for their time, how far ``now_s`` was ahead of the last one's stamp."""
        trouble = self._engine.trouble()
        return trouble.clock_lead_s if trouble.clock_is_suspect else None

    @property
    def counters(self) -> dict[str, int]:
        """Frames so far: ``good`` (by CRC), ``bad_crc``, ``lost`` (by sequence), and good but ``skipped``."""
        return self._engine.counters._asdict()

    def reception(self, time_s: float | None = None) -> Reception | None:
        """What is held at a time, by default that of the last frame; None if nothing is."""
        held = self._engine.held(TIME_UNKNOWN if time_s is None else _whole_seconds(time_s))
        if held is None:
            return None
        area, times_s = held.area, (held.stamp_s, held.epoch_s, held.valid_until_s)
        sets = held.sats, held.ranged_sats, held.marked_sats, self._engine.carried(time_s or held.stamp_s)
        names = (tuple(map(satellite_name, sats)) for sats in sets)
        return Reception(
            held.sender, *times_s, area.lat_deg, area.lon_deg, area.radius_km, area.mask_deg, *names
        )


def _whole_seconds(time_s: float) -> int:
    if not 0 <= time_s < 2**32:
        raise IonocastError(f"the time is {time_s}, but must be seconds since 1980-01-06, below 2^32")
    return int(time_s)
