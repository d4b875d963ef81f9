"""Carrier corrections of a small simulated network, as a user gets them from the bytes."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import LIGHT_M_S
from formats.message import decode, scan
from formats.message.frames import (
    ANCHOR_STEP_DEG,
    CARRIER_COUNTS_PER_CYCLE,
    Carrier,
    CarrierBlock,
    CarrierRow,
)
from generator.engine import Generator
from generator.geometry import local_axes, to_geodetic
from generator.settings import Settings
from generator.slant import slant_tec
from ionocast.simulation.network import Simulation

NAMES = FIRST, SECOND, THIRD = "S001", "S002", "S003"
AMPLE = Settings(rate_bit_s=100, anchor=FIRST)
"""Every satellite of every anchor goes out at every step."""


class Sent(NamedTuple):
    block: CarrierBlock
    row: CarrierRow

    @property
    def cycles(self):
        return self.row.phase_counts / CARRIER_COUNTS_PER_CYCLE


class Network:
    def __init__(self, minutes, systems, sky):
        self.day = Simulation(
            stations=3, hours=minutes / 60, systems=systems, scenario=sky, spread_km=30, seed=3
        )
        self.start_s, self.orbits = int(self.day.start_s), self.day.orbits
        self.observations = {name: self.day.observe(name)[0] for name in NAMES}
        places = {name: to_geodetic(each.position_ecef_m) for name, each in self.observations.items()}
        self._names = {round(float(at.lat_deg) / ANCHOR_STEP_DEG): name for name, at in places.items()}

    def stations(self, names=NAMES, **changed):
        return [slant_tec((self.observations | changed)[name], self.orbits) for name in names]

    def run(self, settings=AMPLE, names=NAMES, **changed):
        """The stream, and its generator."""
        generator = Generator(settings, self.orbits)
        return generator.replay(self.stations(names, **changed))[0], generator

    def sent(self, stream, key=None):
        """By station, seconds since the start, and satellite."""
        return {
            (self._name(block), frame.time_s - self.start_s, row.sat): Sent(block, row)
            for frame in frames(stream, key)
            if isinstance(frame.body, Carrier)
            for block in frame.body.blocks
            for row in block.rows
        }

    def _name(self, block):
        return self._names[min(self._names, key=lambda counts: abs(counts - block.lat_counts))]

    @cache  # noqa: B019
    def clean(self):
        return self.sent(self.run()[0])

    def since(self, observations, from_s, sat=None):
        """Which rows lie so many seconds after the start, or later."""
        later = observations.time_s > self.start_s + from_s - 1
        return later if sat is None else later & (observations.sat == sat)

    def longer(self, observations, added_m, kinds="CL"):
        """With something added to each row's ranges."""

        def added(name):
            per_m = carrier_hz(observations.sat, np.full(len(added_m), int(name[1])), np.zeros(1)) / LIGHT_M_S
            return added_m * (per_m if name[0] == "L" else 1) * (name[0] in kinds)

        return replace(observations, values={n: old + added(n) for n, old in observations.values.items()})

    def towards_enu(self, observations):
        towards_m = (
            self.orbits.position_m(observations.sat, observations.time_s) - observations.position_ecef_m
        )
        axes = local_axes(*to_geodetic(observations.position_ecef_m)[:2])
        return towards_m @ axes.T / np.linalg.norm(towards_m, axis=1, keepdims=True)

    def moved(self, name, enu_m, from_s=0):
        """A station whose antenna is off its coordinates."""
        own = self.observations[name]
        return self.longer(own, -self.towards_enu(own) @ np.array(enu_m) * self.since(own, from_s))


@cache
def network(minutes=12, systems="G", sky="quiet"):
    return Network(minutes, systems, sky)


def frames(stream, key=None):
    return [decode(found.content, key) for found in scan(stream)]


def wrapped(cycles):
    """To within the message's modulus of four cycles."""
    return (np.asarray(cycles) + 2) % 4 - 2
