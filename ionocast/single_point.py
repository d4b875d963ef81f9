"""Single-point positions, every epoch at once.

One fix without an ionosphere model gives the geometry. A model moves it by metres, so its own fix is one
linear step from there, on the same rays with the same weights.
"""

from dataclasses import dataclass

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.satellites import GLONASS, system_of
from generator.geometry import Geodetic, LookAngles, look_angles, to_geodetic
from generator.orbits import Orbits
from generator.pseudoranges import Ranges
from generator.range_model import on_arrival_m, troposphere_m

MASK_DEG = 10.0
LARGEST_PDOP = 6.0

_BLUNDER_M = 100.0  # above what the uncorrected atmosphere leaves, so that no model is favoured
_MOST_BLUNDERS = 3
_STEPS_FROM_CENTRE = 5


@dataclass(frozen=True)
class Geometry:
    """Usable rays, linearised at each epoch's uncorrected fix."""

    ranges: Ranges
    epoch: Ints
    """Of each ray: its row in ``time_s`` and ``position_m``."""
    time_s: Floats
    position_m: Floats
    satellite_m: Floats
    look: LookAngles
    residual_m: Floats

    @property
    def place(self) -> Geodetic:
        """Where each ray ends."""
        return Geodetic(*(part[self.epoch] for part in to_geodetic(self.position_m)))

    def fixes_m(self, used: Bools, delays_m: Floats) -> Floats:
        """Positions (models, epochs, 3) from the used rays less delays (models, rays); NaN for no fix."""
        epoch, sat = self.epoch[used], self.ranges.sat[used]
        towards_m = self.satellite_m[used] - self.position_m[epoch]
        solver = Solver(epoch, sat, towards_m, _weight(sat, self.look.elevation_deg[used]), len(self.time_s))
        steps_m = np.array([solver.step_m(self.residual_m[used] - delay_m) for delay_m in delays_m])
        return np.where(solver.strong()[:, None], self.position_m + steps_m, np.nan)


def linearised(ranges: Ranges, orbits: Orbits) -> Geometry:
    """Needs no approximate position, and the receiver may move."""
    sent_s = ranges.time_s - ranges.range_m / LIGHT_M_S
    state = orbits.broadcast_states(ranges.sat, sent_s - np.nan_to_num(orbits.clock_s(ranges.sat, sent_s)))
    known = np.isfinite(state.clock_s)
    ranges, sent_m = ranges.rows(known), state.position_m[known]
    range_m = ranges.range_m + LIGHT_M_S * state.clock_s[known]
    time_s, epoch = np.unique(ranges.time_s, return_inverse=True)
    position_m, sound = rough_fixes_m(epoch, ranges.sat, sent_m, range_m)

    for last in (False, True):
        satellite_m = on_arrival_m(sent_m, position_m[epoch])
        look, place = look_angles(position_m[epoch], satellite_m), to_geodetic(position_m)
        used = sound & (look.elevation_deg >= MASK_DEG) & (np.abs(place.height_m[epoch]) < 1e5)
        elevation_deg = look.elevation_deg[used]
        delay_m = troposphere_m(place.lat_deg[epoch[used]], place.height_m[epoch[used]], elevation_deg)
        if not last:
            weight = _weight(ranges.sat[used], elevation_deg)
            _descend(position_m, epoch[used], ranges.sat[used], sent_m[used], range_m[used] - delay_m, weight)
    distance_m = np.linalg.norm(satellite_m[used] - position_m[epoch[used]], axis=1)
    return Geometry(
        ranges.rows(used),
        epoch[used],
        time_s,
        position_m,
        satellite_m[used],
        LookAngles(look.azimuth_deg[used], elevation_deg),
        range_m[used] - distance_m - delay_m,
    )


def rough_fixes_m(epoch: Ints, sat: Ints, sent_m: Floats, range_m: Floats) -> tuple[Floats, Bools]:
    """Each epoch's position with no atmosphere, good to tens of metres; and the rays that are no blunders.

    ``range_m`` is free of the satellite's clock. An epoch with too few rays gets a meaningless position.
    """
    position_m, sound = np.zeros((epoch.max(initial=-1) + 1, 3)), np.ones(len(epoch), bool)
    doubtful, blunder_m = sound.copy(), np.zeros(len(epoch))
    for _ in range(_MOST_BLUNDERS + 1):
        if not doubtful.any():
            break
        rays = epoch[doubtful], sat[doubtful], sent_m[doubtful], range_m[doubtful], np.ones(doubtful.sum())
        position_m[epoch[doubtful]] = 0
        for _ in range(_STEPS_FROM_CENTRE):
            solver, misfit_m = _descend(position_m, *rays)
        blunder_m[doubtful] = np.abs(solver.standardised_m(misfit_m))
        worst_m = np.zeros(len(position_m))
        np.maximum.at(worst_m, epoch[doubtful], blunder_m[doubtful])
        doubtful &= worst_m[epoch] > _BLUNDER_M
        sound &= ~doubtful | (blunder_m < worst_m[epoch])
        doubtful &= sound
    return position_m, sound & ~doubtful


def _descend(
    position_m: Floats, epoch: Ints, sat: Ints, sent_m: Floats, range_m: Floats, weight: Floats
) -> tuple["Solver", Floats]:
    """Moves ``position_m`` by one Gauss-Newton step. Gives that step's solver, and the misfits before it."""
    towards_m = on_arrival_m(sent_m, position_m[epoch]) - position_m[epoch]
    misfit_m = range_m - np.linalg.norm(towards_m, axis=1)
    solver = Solver(epoch, sat, towards_m, weight, len(position_m))
    position_m += np.clip(solver.step_m(misfit_m), -1e7, 1e7)
    return solver, misfit_m


def _weight(sat: Ints, elevation_deg: Floats) -> Floats:
    """One over the variance of orbit and clock, and of code noise that grows towards the horizon."""
    signal_in_space_m = np.where(system_of(sat) == GLONASS, 2.5, 0.8)
    return np.asarray(1 / (signal_in_space_m**2 + (0.2 / np.sin(np.radians(elevation_deg))) ** 2))


class Solver:
    """Least squares for a position at each epoch. Each system's clock is removed by taking out its mean."""

    def __init__(self, epoch: Ints, sat: Ints, towards_m: Floats, weight: Floats, epochs: int) -> None:
        self._epoch, self._weight, self._epochs = epoch, weight, epochs
        self._clock = 8 * epoch + system_of(sat)
        self._clock_weight = np.bincount(self._clock, weight)[self._clock]
        unit = towards_m / np.linalg.norm(towards_m, axis=1)[:, None]
        self._design = -np.array([self._centred(column) for column in unit.T])
        self._inverse = self._inverted(weight)

    def step_m(self, misfit_m: Floats) -> Floats:
        right = np.column_stack(
            [self._sum(row) for row in self._design * (self._weight * self._centred(misfit_m))]
        )
        return np.asarray(np.einsum("eij,ej->ei", self._inverse, right))

    def standardised_m(self, misfit_m: Floats) -> Floats:
        """Residuals over the root of their redundancy: that of a single blunder is the largest."""
        left_m = self._centred(misfit_m) - (self._design.T * self.step_m(misfit_m)[self._epoch]).sum(axis=1)
        leverage = np.einsum("ir,rij,jr->r", self._design, self._inverse[self._epoch], self._design)
        redundancy = 1 - self._weight * (leverage + 1 / self._clock_weight)
        return np.asarray(left_m / np.sqrt(np.maximum(redundancy, 1e-4)))

    def strong(self) -> Bools:
        """Epochs with a ray to spare and a usable geometry."""
        spare = self._sum(1 - self._weight / self._clock_weight) - 3
        pdop_squared = np.trace(self.cofactors(), axis1=1, axis2=2)
        return np.asarray((spare > 0.5) & (pdop_squared <= LARGEST_PDOP**2))

    def cofactors(self) -> Floats:
        """(epochs, 3, 3): the positions' covariances if every ray had a variance of 1."""
        return self._inverted(np.ones(len(self._epoch)))

    def _centred(self, values: Floats) -> Floats:
        return np.asarray(
            values - np.bincount(self._clock, self._weight * values)[self._clock] / self._clock_weight
        )

    def _sum(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._epoch, values, self._epochs), dtype=float)

    def _inverted(self, weight: Floats) -> Floats:
        normal = np.array([[self._sum(weight * a * b) for a in self._design] for b in self._design])
        return np.asarray(np.linalg.inv(normal.T + 1e-9 * np.eye(3)), dtype=float)
