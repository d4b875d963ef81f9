"""Generating from a simulated network in memory, and judging the stream against the simulator's truth."""

from dataclasses import replace
from functools import cache

import numpy as np

import ionocast
from formats.arrays import rms
from generator.engine import replay_many
from generator.geometry import to_geodetic
from generator.pseudoranges import looked_up
from generator.settings import Settings
from generator.slant import slant_tec
from ionocast.evaluation.dstec import dstec_tecu
from ionocast.simulation.network import Simulation


class Network:
    """S001 is the user, and the other stations are the generator's."""

    def __init__(self, **options):
        self.day = day = Simulation(**{"stations": 5, "hours": 1.5, "systems": "G", **options})
        self.orbits = day.orbits
        (observations, truth), *others = map(day.observe, day.names)
        self.stations = [slant_tec(each, day.orbits) for each, _ in others]
        user = slant_tec(observations, day.orbits)
        self.user = user.rows((user.elevation_deg > 10) & (user.time_s >= day.start_s + 1800))
        self.true_tecu = looked_up(truth.time_s, truth.sat, truth.stec_tecu, self.user.time_s, self.user.sat)

    def streams(self, *settings, stations=None):
        return replay_many(settings, self.orbits, stations or self.stations)

    @cache  # noqa: B019
    def stream(self):
        return self.streams(Settings())[0]

    def delays(self, stream, late_s=0, **options):
        user = replace(self.user, time_s=self.user.time_s + late_s)
        place = to_geodetic(user.position_ecef_m)
        look = user.azimuth_deg, user.elevation_deg
        return ionocast.delay(stream, user.time_s, user.sat, *place, *look, **options)

    def error_share(self, stream, **options):
        """The dSTEC over that of no correction. Every ray must be served, and its sigma must hold."""
        delays = self.delays(stream, **options)
        assert delays.ok.mean() >= 0.99
        assert np.mean(np.abs(delays.stec_tecu - self.true_tecu) > 3.29 * delays.sigma_tecu) <= 0.001
        errors_tecu = (dstec_tecu(self.user, share * delays.stec_tecu) for share in (1, 0))
        return np.divide(*map(rms, errors_tecu))


@cache
def network(**options):
    return Network(**options)
