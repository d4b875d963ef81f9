"""The C library on this computer as a device, and cases recorded from it."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from firmware_sim._native import ffi, lib
from firmware_sim.engine import ANY_EPHEMERIS, Event, Records, make_rays
from firmware_sim.fixed_point import RAY, to_fixed
from firmware_sim.host.receiver import Held, HostEngine
from formats.errors import IonocastError
from formats.gnss.constants import KM_PER_DEG
from formats.gnss.time import iso_time
from formats.message import Found, FrameError, decode_header, scan
from formats.message.frames import (
    MAX_CARRIER_LAG_S,
    Arcs,
    BasisKind,
    Body,
    Burst,
    Carrier,
    RangeCorrections,
    Regional,
    Satellites,
)
from formats.message.payloads import PAYLOADS
from formats.vectors import FEATURES, HELPER_VERBS, Case, Exchange, command, feed_commands
from ionocast.kit.devices import Device

_RAYS_A_STAMP = 4
_MOVING_SHARE = 0.1  # of stamps after which the user is put elsewhere, and so may get another anchor
_FEATURE_OF_BODY = {RangeCorrections: "ranges", Carrier: "carrier-phase", Burst: "burst"}
_FEATURE_OF_TYPE = {PAYLOADS[kind].type: feature for kind, feature in _FEATURE_OF_BODY.items()}
_DEFAULT_PLACES = 40
_QUESTIONS: dict[str | None, Callable[..., str]] = {
    None: partial(command, "delay"),
    "phase": partial(command, "phase"),
    "ranges": lambda *ray: command("range", *ray, ANY_EPHEMERIS),
    "carrier-phase": partial(command, "carrier-phase"),
    "burst": lambda time_s, *_: command("burst", time_s),
}


class ReferenceDevice(Device):
    name = "the reference receiver"

    def __init__(self) -> None:
        self.engine = HostEngine()
        self._sender: int | None = None

    def greet(self) -> tuple[str, ...]:
        return FEATURES

    def ask(self, command: str) -> list[str]:
        return list(map(str, self.answer(command)))

    def close(self) -> None:
        pass

    def answer(self, command: str) -> tuple[int, ...]:
        verb, *words = command.split()
        if verb == "key":
            key = bytes.fromhex(words[0])
            self.engine = HostEngine(key=key, sender=self._sender)
            return (_key_status(key),)
        if verb == "feed":
            return tuple(map(int, self.engine.feed(bytes.fromhex(words[1]), int(words[0]) % 2**32)))
        numbers = np.array(words, np.int64)
        if verb == "init":
            self._sender = int(numbers[0])
            self.engine = HostEngine(sender=self._sender)
            return ()
        if verb == "counters":
            return self.engine.counters
        if verb == "carrier":
            return _on_carrier(*numbers.tolist())
        if verb in HELPER_VERBS:
            return _converted(verb, *numbers.astype(np.int32).tolist())
        if verb == "place":
            self.engine.place_fixed(*numbers.astype(np.int32).tolist())
            return ()
        if verb == "burst":
            return tuple(map(int, self.engine.next_burst(int(numbers[0]) % 2**32)))
        ray = numbers[:8].view([(name, np.int64) for name in RAY.names or ()]).astype(RAY)
        if verb == "delay":
            return tuple(self.engine.delay_fixed(ray)[0].tolist())
        if verb == "epoch":
            return tuple(self.engine.epochs_fixed(ray)[0].tolist())
        if verb == "phase":
            return tuple(self.engine.phase_fixed(ray)[0].tolist())
        if verb == "carrier-phase":
            return tuple(self.engine.carrier_fixed(ray)[0].tolist())
        if verb == "range":
            return tuple(self.engine.ranges_fixed(ray, numbers[8:].astype(np.int32))[0].tolist())
        return tuple(self.engine.klobuchar_fixed(numbers[8:].astype(np.int32), ray)[0].tolist())


def _converted(verb: str, first: int, second: int = 0) -> tuple[int, ...]:
    """By the header's own macros and functions."""
    match verb:
        case "time":
            return (lib.IONOCAST_GPS_TIME_S(first % 2**32, second % 2**32),)
        case "turns":
            return (lib.IONOCAST_TURNS_Q32(first),)
        case "satellite":
            return (lib.IONOCAST_SATELLITE(first % 256, second % 256),)
        case "ubx":
            return (lib.ionocast_satellite_from_ubx(first % 256, second % 256),)
        case "names":
            return lib.IONOCAST_GLONASS_NAME(first % 2**32), lib.IONOCAST_BEIDOU_NAME(second % 2**32)
    ray = np.zeros(1, RAY)
    lib.ionocast_set_look(ffi.from_buffer("ionocast_ray_t *", ray), first, second)
    return tuple(ray[0].tolist()[-2:])


def _key_status(key: bytes) -> int:
    return int(lib.ionocast_set_key(ffi.new("ionocast_t *"), key, len(key)))


def _on_carrier(carrier_khz: int, stec_tecu_q16: int, sigma_tecu_q16: int) -> tuple[int, ...]:
    result = np.array([stec_tecu_q16, sigma_tecu_q16, 0, 0]).astype(np.int32)
    status = lib.ionocast_on_carrier(ffi.from_buffer("ionocast_result_t *", result), carrier_khz % 2**32)
    return (status, *result.tolist())


class Recorder:
    """Makes a case of commands and the reference's replies."""

    def __init__(self, case: Case) -> None:
        self.case, self.device, self.remark = case, ReferenceDevice(), ""

    def ask(self, command: str) -> tuple[int, ...]:
        reply = self.device.answer(command)
        self.case.steps.append(Exchange(command, reply, self.remark))
        return reply

    def feed(self, content: bytes, now_s: int) -> list[Event]:
        return [Event(code) for line in feed_commands(content, now_s) for code in self.ask(line)]

    def delay(self, rays: Records) -> list[tuple[int, ...]]:
        return [self.ask(command("delay", *ray)) for ray in rays.tolist()]


def stream_cases(name: str, stream: bytes) -> list[Case]:
    """One case for the delays, and one for each optional part that the stream has."""
    bodies = [_body(found) for found in scan(stream)]
    features = [feature for kind, feature in _FEATURE_OF_BODY.items() if kind in map(type, bodies)]
    features += ["phase"] * any(isinstance(body, Satellites) and body.revisions for body in bodies)
    return [stream_case(name, stream), *(stream_case(f"{name}-{one}", stream, one) for one in features)]


def _body(found: Found) -> Body | None:
    try:
        return found.frame.body
    except FrameError:
        return None


def _within_default_places(frames: list[Found]) -> Iterator[Found]:
    """Lose the carrier frames that might overfill a default build, since the reference has more room."""
    ends_s: dict[int, int] = {}
    for found in frames:
        if isinstance(body := _body(found), Carrier):
            held = {sat: end_s for sat, end_s in ends_s.items() if end_s + MAX_CARRIER_LAG_S >= found.time_s}
            held |= {row.sat: found.time_s + block.valid_s for block in body.blocks for row in block.rows}
            if len(held) > _DEFAULT_PLACES:
                continue
            ends_s = {sat: max(end_s, ends_s.get(sat, 0)) for sat, end_s in held.items()}
        yield found


def stream_case(name: str, stream: bytes, feature: str | None = None) -> Case:
    """Each frame at its stamp, and until the next some rays from all over the area.

    An optional type of frame is fed only in its own case, since a device without it gives another event.
    """
    frames = sorted(scan(stream), key=lambda found: found.time_s)
    if not frames:
        raise IonocastError("the stream has no frame; make one with `ionocast generate`")
    frames = [
        one for one in frames if _FEATURE_OF_TYPE.get(decode_header(one.content).type) in (None, feature)
    ]
    frames = list(_within_default_places(frames))
    recorder, rng = Recorder(Case("stream", name)), np.random.default_rng(0)
    needs = {feature} if feature else set()
    recorder.ask("init -1")
    next_stamps_s = [*(found.time_s for found in frames[1:]), 2**32 - 1]
    for found, next_s in zip(frames, next_stamps_s, strict=False):
        recorder.remark = f"At the frame of byte {found.offset}, stamped {iso_time(found.time_s)}."
        if Event.NO_ROOM in recorder.feed(found.content, found.time_s):
            needs.add("default-table")
        body = _body(found)
        if isinstance(body, Arcs):
            needs.add("arcs")
        if isinstance(body, Regional) and body.basis != BasisKind.POLYNOMIAL:
            needs.add("harmonics")
        if next_s > found.time_s and (held := recorder.device.engine.held(found.time_s)):
            last_s = min(next_s, max(held.valid_until_s, found.time_s) + 10)
            rays = _rays(rng, held, found.time_s, last_s)
            for ray in rays.tolist():
                recorder.ask(_QUESTIONS[feature](*ray))
            if feature == "carrier-phase" and rng.random() < _MOVING_SHARE:
                recorder.ask(command("place", rays[0]["lat_turns_q32"], rays[0]["lon_turns_q32"]))
    recorder.ask("counters")
    recorder.case.needs = tuple(sorted(needs))
    return recorder.case


def _rays(rng: np.random.Generator, held: Held, first_s: int, last_s: int) -> Records:
    count = _RAYS_A_STAMP * (1 + (last_s - first_s) // 300)
    reach_deg = held.area.radius_km / KM_PER_DEG * 0.75  # the corners of this square are outside the area
    north_deg, east_deg = rng.uniform(-reach_deg, reach_deg, (2, count))
    lon_deg = held.area.lon_deg + east_deg / np.cos(np.radians(held.area.lat_deg))
    rays = make_rays(
        np.sort(rng.uniform(first_s, last_s, count)),
        rng.choice([0, *held.sats], count),
        np.clip(held.area.lat_deg + north_deg, -90, 90),
        (lon_deg + 180) % 360 - 180,
        rng.uniform(0, 2000, count),
        rng.uniform(0, 360, count),
        rng.uniform(3, 90, count),
    )
    return to_fixed(rays)
