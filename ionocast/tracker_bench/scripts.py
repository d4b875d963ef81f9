"""A scenario as bytes for the device, with the truth behind them."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats
from formats.errors import unheard
from formats.gnss.observations import Observations
from formats.gnss.satellites import GPS, satellite_name, system_of
from formats.gnss.time import iso_time
from formats.message import Found, encode, scan
from formats.tables.cells import parse_time
from generator.engine import replay_many
from generator.geometry import offset_ecef_m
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
_FORGED_ENU_M = (6.0, -6.0, 0.0)
_DAMAGED_SHARE = 0.1


class Step(NamedTuple):
    """What the radio has delivered since the last epoch, and then the module's epoch."""

    radio: bytes
    module: bytes


class Script(NamedTuple):
    """The arrays have a row for each step."""

    steps: list[Step]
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
    start_m = east_of(simulation.positions_ecef_m[0], scenario.distance_km)
    route = made_route(scenario.motion, start_m, time_s[-1] - on_s, simulation.random(3003))
    rover = Rover(simulation, time_s, route, scenario.sky)
    module = [content for _, content in (rover.ubx() if protocol == "ubx" else rover.rtcm())]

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
    arrivals = list(radio.carry(_frames(simulation, stations, key)))
    unserved = (time_s < arrivals[0][0]) | (awake_s < since_s)
    if scenario.event == "forgery":
        arrivals += _forged(simulation, stations, on_s + EVENT_S)
    heard = [b""] * (len(time_s) + 1)
    for arrival_s, content in sorted(arrivals, key=lambda arrival: arrival[0]):
        heard[np.searchsorted(time_s, arrival_s)] += content
    steps = list(map(Step, heard, module))
    if scenario.event == "noise":
        rng, sentences = simulation.random(5000), [content for _, content in rover.nmea()]
        for at in np.flatnonzero(after):
            steps[at] = Step(_spoiled(heard[at], rng), _spoiled(module[at], rng) + sentences[at])
    interrupted = (silent_s[0] <= since_s) & (since_s < silent_s[1] + _RECOVERY_S)
    return Script(steps, time_s, rover.true_m, awake_s, (since_s >= SERVED_S) & ~interrupted, unserved)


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


def _frames(simulation: Simulation, stations: list[Observations], key: bytes | None) -> list[Found]:
    with unheard():  # the base's notes are no news about the device
        network = [slant_tec(each, simulation.orbits) for each in stations]
        return scan(replay_many([Settings(key=key)], simulation.orbits, network)[0])


def _forged(simulation: Simulation, stations: list[Observations], from_s: float) -> list[tuple[float, bytes]]:
    """A whole stream that would move its users, both signed with another key and unsigned."""
    moved = [
        replace(each, position_ecef_m=offset_ecef_m(true_m, _FORGED_ENU_M))
        for each, true_m in zip(stations, simulation.positions_ecef_m, strict=True)
    ]
    return [
        (found.time_s + _RADIO_DELAY_S, content)
        for found in _frames(simulation, moved, bytes(range(32)))
        for content in (found.content, encode(found.frame))
        if found.time_s >= from_s
    ]


def _spoiled(content: bytes, rng: np.random.Generator) -> bytes:
    """Noise, and then the content, now and then with a few wrong bytes."""
    spoiled = bytearray(content)
    if content and rng.random() < _DAMAGED_SHARE:
        for at in rng.integers(len(content), size=3):
            spoiled[at] ^= int(rng.integers(1, 256))
    return rng.bytes(int(rng.integers(8))) + bytes(spoiled)
