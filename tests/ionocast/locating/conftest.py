from dataclasses import replace

import numpy as np
import pytest

from generator.engine import replay_many
from generator.settings import Settings
from generator.slant import slant_tec
from ionocast.simulation.network import Simulation
from tests import rovers


class Scene:
    """Three simulated stations make a stream, and S001 logs ten minutes at 1 Hz on one frequency."""

    def __init__(self, **options):
        self.day = day = Simulation(**{"stations": 4, "hours": 0.75, "systems": "GE", **options})
        self.orbits, self.true_m, self.start_s = day.orbits, day.positions_ecef_m[0], day.end_s - 600
        self.stations = [day.observe(name)[0] for name in day.names[1:]]
        (self.stream,) = replay_many(
            [Settings()], day.orbits, [slant_tec(o, day.orbits) for o in self.stations]
        )
        self.user = self.observed(np.arange(self.start_s, day.end_s, dtype=float))
        self.clean = self.track(self.user)

    def observed(self, times_s):
        whole, _ = replace(self.day, interval_s=1).station("S001").observe(times_s)
        return replace(
            whole, values={name: column for name, column in whole.values.items() if name[1] == "1"}
        )

    def track(self, observations, stream=None, **choices):
        return rovers.track_of(
            observations, self.orbits, self.stream if stream is None else stream, **choices
        )

    def score(self, track, after_s=120):
        return rovers.score(track, self.true_m, self.start_s + after_s)


@pytest.fixture(scope="session")
def scene():
    return Scene()
