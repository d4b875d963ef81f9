"""A scenario as bytes for the device, with the truth behind them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats
from formats.errors import unheard
from formats.gnss.observations import Observations
from formats.gnss.satellites import GPS, satellite_name, system_of
from formats.gnss.time import iso_time
from formats.message import Found, encode, scan
from formats.message.frames import RANGE_STEP_M, RangeCorrection, RangeCorrections
from formats.raw.framing import UBX, Framer
from formats.rtcm import framing as rtcm
from formats.tables.cells import parse_time
from formats.ubx import framing as ubx
from generator.engine import replay_many
from generator.orbits import Orbits
from generator.settings import STEP_S, Settings
from generator.slant import slant_tec
from ionocast.links.radio import Radio
from ionocast.simulation.network import Simulation
from ionocast.simulation.routes import east_of, made_route
from ionocast.simulation.rover import Rover
from ionocast.tracker_bench.scenarios import EVENT_S, LOG_S, OUTAGE_S, SCENARIOS, SERVED_S, SLEEP_S, Scenario

_BASE_LEAD_S = 900  # the base has been on the air for so long when the device is switched on
_RADIO_DELAY_S = 0.5
_LATE_RADIO_S = 45
_RECOVERY_S = 75
_FORGED_M = 10.0
_DAMAGED_SHARE = 0.05
_DECOY_EVERY, _DECOY_M = 20, 50.0
_GPS_CLOCK_STEP_S = 2**-31  # 14 cm
_BASE_LATE_S = 90


class Cue(NamedTuple):
    """What the radio has delivered since the last epoch, and then the module's epoch."""

    radio: bytes
    module: bytes


class Script(NamedTuple):
    """The arrays have a row for each step."""

    steps: list[Cue]
    time_s: Floats
    true_m: Floats
    awake_s: Floats
    """Since the module was last switched on."""
    served: Bools
    """The device has had time to collect corrections, and they are fresh."""
    unserved: Bools
    """It cannot have any."""


@lru_cache(maxsize=2 * len(SCENARIOS))
def script_of(scenario: Scenario, key: bytes | None, protocol: str) -> Script:
    on_s, since_s = parse_time(scenario.event_at) - EVENT_S, np.arange(float(LOG_S))
    after = since_s >= EVENT_S
    awake_s = since_s - EVENT_S * (after & (scenario.event == "sleep"))
    time_s = on_s + since_s + SLEEP_S * (awake_s < since_s)
    simulation = _simulation(scenario, on_s, time_s[-1])
    orbits = _after_upload(simulation, on_s + EVENT_S) if scenario.event == "upload" else simulation.orbits
    start_m = east_of(simulation.positions_ecef_m[0], scenario.distance_km)
    route = made_route(scenario.motion, start_m, time_s[-1] - on_s, simulation.random(3003))
    rover = Rover(simulation, time_s, route, scenario.sky)
    module = _module(rover, protocol)

    epochs_s = np.arange(simulation.start_s, on_s + LOG_S, STEP_S, dtype=float)
    stations = [simulation.station(name).observe(epochs_s)[0] for name in simulation.names]
    silent_s = {
        "late radio": (0, _LATE_RADIO_S),
        "outage": (EVENT_S, EVENT_S + OUTAGE_S),
        "forgery": (EVENT_S, EVENT_S + OUTAGE_S),  # the forger jams the true sender
        "sleep": (EVENT_S, np.inf),
    }.get(scenario.event, (-1, -1))
    outages_s = [(-np.inf, on_s), (on_s + silent_s[0], on_s + silent_s[1])]
    radio = Radio(loss_percent=scenario.loss_percent, delay_s=_RADIO_DELAY_S, outages_s=outages_s)
    arrivals = list(radio.carry(frames := _frames(orbits, stations, key)))
    unserved = (time_s < arrivals[0][0]) | (awake_s < since_s)
    if scenario.event == "forgery":
        arrivals += _forged(frames, on_s + EVENT_S)
    heard = [b""] * (len(time_s) + 1)
    for arrival_s, content in sorted(arrivals, key=lambda arrival: arrival[0]):
        heard[np.searchsorted(time_s, arrival_s)] += content
    steps = list(map(Cue, heard, module))
    if scenario.event == "noise":
        rng, sentences = simulation.random(5000), [content for _, content in rover.nmea()]
        # A good filter survives random damage unchecked, so some bad messages agree on a wrong place.
        decoys = _module(replace(rover, route=lambda at_s: route(at_s) + _DECOY_M), protocol)
        module[EVENT_S::_DECOY_EVERY] = map(_with_wrong_checksums, decoys[EVENT_S::_DECOY_EVERY])
        for at in np.flatnonzero(after):
            steps[at] = Cue(_spoiled(heard[at], rng), _spoiled(module[at], rng) + sentences[at])
    interrupted = (silent_s[0] <= since_s) & (since_s < silent_s[1] + _RECOVERY_S)
    return Script(steps, time_s, rover.true_m, awake_s, (since_s >= SERVED_S) & ~interrupted, unserved)


def _module(rover: Rover, protocol: str) -> list[bytes]:
    return [content for _, content in (rover.ubx() if protocol == "ubx" else rover.rtcm())]


def _after_upload(simulation: Simulation, from_s: float) -> Orbits:
    """Make the ephemerides that start then differ by metres. Gives the base's orbits: it hears them late."""
    records = simulation.navigation.kepler
    new = records["toc_s"] > from_s
    records["clock_s"][new] += simulation.random(5001).integers(-70, 71, new.sum()) * _GPS_CLOCK_STEP_S
    late = records.copy()
    late["sent_week_s"][new] += _BASE_LATE_S
    return Orbits(replace(simulation.navigation, kepler=late))


def _simulation(scenario: Scenario, on_s: float, last_s: float) -> Simulation:
    simulation = Simulation(
        stations=scenario.stations,
        spread_km=2 * scenario.distance_km,
        hours=(last_s + 1 - on_s + _BASE_LEAD_S) / 3600,
        start=iso_time(on_s - _BASE_LEAD_S),
        scenario=scenario.ionosphere,
        systems=scenario.systems,
        centre_deg=scenario.centre_deg,
        seed=SCENARIOS.index(scenario),
        satellites_fail_s=on_s + EVENT_S + 5,
    )
    if scenario.event not in ("clock-jump", "unhealthy"):
        return simulation
    sky = simulation.station(simulation.names[0]).observe(np.array([on_s]))[1]
    highest = sky.sat[np.argmax(sky.elevation_deg * (system_of(sky.sat) == GPS))]
    return replace(simulation, faults={satellite_name(int(highest)): scenario.event})


def _frames(orbits: Orbits, stations: list[Observations], key: bytes | None) -> list[Found]:
    with unheard():  # the base's notes are no news about the device
        network = [slant_tec(each, orbits) for each in stations]
        return scan(replay_many([Settings(key=key)], orbits, network)[0])


def _forged(frames: list[Found], from_s: float) -> Iterator[tuple[float, bytes]]:
    """Ranges that are metres off, and later "do not use" for all; signed with another key, and unsigned."""
    known = [found.frame for found in frames if from_s - SERVED_S < found.time_s < from_s]
    numbers = count(known[-1].sequence + 1)
    for after_s in range(0, OUTAGE_S, STEP_S):
        for frame in known:
            if isinstance(body := frame.body, RangeCorrections):
                rows = tuple(_forged_row(row, marked=after_s >= OUTAGE_S / 2) for row in body.corrections)
                forged = replace(
                    frame,
                    time_s=int(from_s) + after_s,
                    sequence=next(numbers) % 256,
                    body=replace(body, corrections=rows),
                )
                yield from (
                    (forged.time_s + _RADIO_DELAY_S, encode(forged, key)) for key in (bytes(32), None)
                )


def _forged_row(row: RangeCorrection, *, marked: bool) -> RangeCorrection:
    if marked or row.sigma_m is None:
        return RangeCorrection(row.sat, None, 0, (0,) * len(row.counts))
    shift = round(_FORGED_M / RANGE_STEP_M) * (row.sat % 3 - 1)
    return replace(row, counts=(row.counts[0] + shift, *row.counts[1:]))


def _with_wrong_checksums(content: bytes) -> bytes:
    frames = (
        ubx.frame(kind - UBX, payload) if kind >= UBX else rtcm.frame(payload)
        for kind, payload in Framer().feed(content)
    )
    return b"".join(frame[:-1] + bytes([frame[-1] ^ 1]) for frame in frames)


def _spoiled(content: bytes, rng: np.random.Generator) -> bytes:
    """Noise, and then the content, now and then with a few wrong bytes."""
    spoiled = bytearray(content)
    if content and rng.random() < _DAMAGED_SHARE:
        for at in rng.integers(len(content), size=3):
            spoiled[at] ^= int(rng.integers(1, 256))
    return rng.bytes(int(rng.integers(8))) + bytes(spoiled)
