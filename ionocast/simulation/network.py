"""A simulated network, in memory."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from formats.arrays import Floats, Ints
from formats.errors import IonocastError, argument, check_range
from formats.gnss.ephemerides import Navigation
from formats.gnss.observations import Observations
from formats.gnss.satellites import SYSTEMS, satellite_name, satellite_number
from formats.gnss.time import DAY_S, gps_seconds
from formats.tables.cells import parse_time
from generator.geometry import EARTH_RADIUS_KM, lat_lon_deg, local_axes, to_ecef_m
from generator.network import GOLDEN_ANGLE_RAD
from generator.orbits import Orbits
from ionocast.places import parse_place
from ionocast.simulation.ionosphere import Ionosphere
from ionocast.simulation.rays import World
from ionocast.simulation.satellite_faults import SATELLITE_FAULTS
from ionocast.simulation.scenarios import SCENARIOS
from ionocast.simulation.sky import Sky
from ionocast.simulation.station import FAULTS, Station, Truth
from ionocast.simulation.weather import Weather

_SATELLITE = re.compile(rf"[{SYSTEMS}](?!00)[0-5]\d")


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The arguments of ``simulate``, and the data that they stand for."""

    stations: int = 8
    hours: float = 6.0
    scenario: str = "quiet"
    seed: int = 0
    systems: str = SYSTEMS
    centre_deg: tuple[float, float] | None = None
    spread_km: float = 150.0
    start: datetime | str | None = None
    interval_s: int = 30
    faults: Mapping[str, str] = field(default_factory=dict)
    satellites_fail_s: float | None = None
    """By default, half-way through the run."""

    def __post_init__(self) -> None:
        if self.scenario not in SCENARIOS:
            raise IonocastError(
                f"there is no scenario {self.scenario!r}; choose one of {', '.join(SCENARIOS)}"
            )
        if not self.systems or set(self.systems) - set(SYSTEMS):
            raise IonocastError(
                f"{argument('systems', self.systems)} is not understood; give letters of {SYSTEMS}, like GE"
            )
        check_range("stations", self.stations, 1, 999)
        check_range("hours", self.hours, 0.01, 744)
        check_range("seed", self.seed, 0, math.inf)
        check_range("spread_km", self.spread_km, 0, 4000)
        check_range("interval_s", self.interval_s, 1, 3600)
        parse_place("centre_deg", self._centre_deg)
        if not gps_seconds(datetime(2007, 1, 1)) <= self.start_s < gps_seconds(datetime(2099, 1, 1)):
            raise IonocastError(
                f"{argument('start', str(self.start))} is out of range; give a time in 2007 to 2098"
            )
        for name, fault in self.faults.items():
            kinds = FAULTS if name in self.names else SATELLITE_FAULTS if _SATELLITE.fullmatch(name) else ()
            if fault not in kinds:
                raise IonocastError(
                    f"{argument('faults')} has {name}:{fault}, which is not understood; "
                    f"give a station, S001 to {self.names[-1]}, "
                    f"and one of {', '.join(FAULTS)}; "
                    f"or a satellite, like G05, and one of {', '.join(SATELLITE_FAULTS)}"
                )

    @cached_property
    def names(self) -> list[str]:
        """S001 stands in the middle, and the others ever farther out."""
        return [f"S{number:03d}" for number in range(1, self.stations + 1)]

    @cached_property
    def start_s(self) -> int:
        start = SCENARIOS[self.scenario].start if self.start is None else self.start
        try:
            return round(parse_time(start if isinstance(start, str) else start.isoformat()))
        except ValueError:
            raise IonocastError(
                f"{argument('start', start)} is not a time; write it like 2024-03-20T09:00"
            ) from None

    @property
    def end_s(self) -> int:
        """The last epoch is the last one before this."""
        return self.start_s + round(3600 * self.hours)

    @property
    def navigation(self) -> Navigation:
        return self.sky.navigation

    @cached_property
    def orbits(self) -> Orbits:
        return Orbits(self.navigation)

    @cached_property
    def ionosphere(self) -> Ionosphere:
        return Ionosphere(SCENARIOS[self.scenario], self._centre_deg, self.start_s, self.random(0))

    @cached_property
    def weather(self) -> Weather:
        return Weather(self.random(2000))  # beyond the numbers that stations take

    @cached_property
    def positions_ecef_m(self) -> Floats:
        """A sunflower pattern, shaken a little."""
        order = np.arange(self.stations)
        outward, sideways, height_m = (
            self.random(1).uniform([0.85, -0.3, 0], [1, 0.3, 500], (len(order), 3)).T
        )
        arc_rad = self.spread_km / EARTH_RADIUS_KM * outward * np.sqrt(order / max(order[-1], 1))
        azimuth_rad = GOLDEN_ANGLE_RAD * order + sideways / np.sqrt(order + 1)
        level = np.sin(arc_rad) * np.array([np.sin(azimuth_rad), np.cos(azimuth_rad)])
        unit = np.column_stack([*level, np.cos(arc_rad)]) @ local_axes(*self._centre_deg)
        return to_ecef_m(*lat_lon_deg(unit), height_m)

    def code_biases_m(self) -> tuple[Ints, Floats]:
        """The satellites, and the true bias of each one's first code, second code and P1."""
        return self.sky.sat, np.column_stack([self.sky.code_bias_m, self.sky.p1_bias_m])

    def days_s(self) -> Iterator[Floats]:
        """The epochs, 24 hours at a time."""
        per_day = math.ceil(DAY_S / self.interval_s)
        epochs_s = range(self.start_s, self.end_s, self.interval_s)
        for first in range(0, len(epochs_s), per_day):
            yield np.array(epochs_s[first : first + per_day], float)

    def station(self, name: str) -> Station:
        """A receiver that has just been switched on. Two in three also track GPS P1."""
        index = self.names.index(name)
        span_s = self.end_s - self.start_s
        return Station(
            name,
            self.positions_ecef_m[index],
            self.world,
            self.random(3 + index),
            interval_s=self.interval_s,
            has_p1=index % 3 != 2,
            fault=self.faults.get(name),
            fault_span_s=(self.start_s + span_s / 2, self.start_s + 0.75 * span_s),
        )

    def observe(self, name: str) -> tuple[Observations, Truth]:
        """One station's whole run, just as its files would give it."""
        return self.station(name).observe(np.concatenate(list(self.days_s())))

    @property
    def _centre_deg(self) -> tuple[float, float]:
        return self.centre_deg or SCENARIOS[self.scenario].centre_deg

    @cached_property
    def sky(self) -> Sky:
        faults = {
            satellite_number(name): kind for name, kind in self.faults.items() if name not in self.names
        }
        fail_s = self.satellites_fail_s or (self.start_s + self.end_s) // 2
        sky = Sky(
            SCENARIOS[self.scenario], self.systems, self.start_s, self.end_s, self.random(2), faults, fail_s
        )
        if absent := sorted(faults.keys() - set(sky.sat.tolist())):
            raise IonocastError(
                f"{argument('faults')} names {satellite_name(absent[0])}, which is not simulated; "
                f"choose another satellite, or add its letter to {argument('systems')}"
            )
        return sky

    @cached_property
    def world(self) -> World:
        return World(self.sky, self.ionosphere, self.weather)

    def random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])
