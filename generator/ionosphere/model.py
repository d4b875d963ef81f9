"""The ionosphere as a linear model: what each state adds to a ray, and how the states change with time.

Every component has two states, a value and its rate per minute, side by side. The layers' components come
first, then one block for each satellite.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from formats.arrays import Floats
from formats.gnss.constants import KM_PER_DEG
from generator.geometry import (
    Geodetic,
    LookAngles,
    PiercePoint,
    lat_lon_deg,
    pierce_points,
    pierce_reach_deg,
    unit_vector,
)
from generator.ionosphere.modes import Modes
from generator.ionosphere.prior import Layer, Prior
from generator.network import enclosing_circle, spread_out, sunflower

SUN_RAD_PER_MIN = 2 * np.pi / 1440
RESIDUAL_POINTS = 60  # so many stations show a network's shape well enough for its few modes
PATTERNS = 10  # a little over the number of a satellite's wave modes
GEOMAGNETIC_POLE = unit_vector(np.array(80.7), np.array(-72.7))  # of the IGRF-13 dipole in 2020
MIDDLE_SINE_SQUARED = 0.55  # the prior's sizes hold at this geomagnetic latitude, 48 degrees


class Features(NamedTuple):
    """TECU on a ray for one unit of each state, on the last axis."""

    layers: Floats
    own: Floats
    mean_tecu: Floats
    mapping: Floats

    def times(self, layers: Floats, own: Floats) -> Floats:
        """For (satellite, place) rays, with a row of ``own`` states for each satellite."""
        return np.asarray(self.layers @ layers + (self.own @ own[:, :, None])[..., 0])


class Dynamics(NamedTuple):
    """One step of the layers' states, or of one satellite's."""

    transition: Floats
    noise: Floats


class Model:
    def __init__(self, stations: Floats, prior: Prior) -> None:
        self.prior = prior
        self.stations = stations
        self.places = Geodetic(*lat_lon_deg(stations), np.zeros(len(stations)))
        self.centre, self.radius_km = enclosing_circle(stations)
        self.layer_modes = [self._modes_of(layer) for layer in prior.layers]
        points = stations[spread_out(stations, RESIDUAL_POINTS)]
        self.residuals = (prior.waves, prior.drifts)
        self.own_modes = [Modes(points, r.length_km, r.modes) for r in self.residuals]
        self.patterns = Modes(points, prior.waves.length_km, PATTERNS).at(stations)
        """(station, pattern): the smooth shapes over the network to which many stations are reduced."""
        resolved = np.sum(self.own_modes[0].at(stations) ** 2, axis=1)
        self.unresolved_share = np.sqrt(np.maximum(1 - resolved, 0))
        """For each station, the part of the waves that is too fine for the states, and so counts as noise."""

        lifetimes_min, turning_per_rad = [], []
        for layer, modes in zip(prior.layers, self.layer_modes, strict=True):
            # Each layer's level comes first, and does not turn with the Sun.
            modes_min = layer.slowest_min * modes.relative_variance**layer.time_exponent
            lifetimes_min += [layer.level_min, *modes_min]
            turning_per_rad += [np.zeros((1, 1)), layer.sun_share * modes.turning_per_rad()]
        self._layer_lifetimes_min = np.array(lifetimes_min)
        self._turning_per_min = SUN_RAD_PER_MIN * block_diag(*turning_per_rad)
        counts = [modes.count for modes in self.own_modes]
        self._own_lifetimes_min = np.repeat([residual.lifetime_min for residual in self.residuals], counts)
        self.layer_states = 2 * len(self._layer_lifetimes_min)
        self.own_states = 2 * len(self._own_lifetimes_min)
        self.is_wave = np.arange(self.own_states) < 2 * counts[0]
        self.layer_variance = _stationary_variance(self._layer_lifetimes_min)
        self.own_variance = _stationary_variance(self._own_lifetimes_min)
        self.central = self.layer_design([PiercePoint(self.centre, one) for one in np.eye(len(prior.layers))])
        """The ``layer_design`` of each layer's vertical TEC over the centre."""
        self.geomagnetic_sine = float(self.centre @ GEOMAGNETIC_POLE)
        self.upper_density = float(_density(prior.layers[-1], self.centre))
        """The highest layer's size over the centre, as a multiple of its size at middle latitudes."""
        self._dynamics: dict[float, tuple[Dynamics, Dynamics]] = {}

    def _modes_of(self, layer: Layer) -> Modes:
        """Over all that the network's lowest rays reach on the shell."""
        radius_km = self.radius_km + KM_PER_DEG * pierce_reach_deg(self.prior.mask_deg, layer.height_km)
        # The weakest eigenvectors show only the sampling, so there are more points than modes.
        points = sunflower(self.centre, radius_km, round(1.6 * layer.modes) + 6, self.prior.crowding)
        return Modes(points, layer.length_km, layer.modes)

    def dynamics(self, step_s: float) -> tuple[Dynamics, Dynamics]:
        """For the layers and for one satellite."""
        if step_s not in self._dynamics:
            if len(self._dynamics) > 64:  # a run needs a dozen; irregular steps must not fill the memory
                self._dynamics.clear()
            layers = _matern_step(self._layer_lifetimes_min, step_s / 60)
            turn = also_for_rates(expm(self._turning_per_min * step_s / 60))
            # A step back undoes a step ahead exactly.
            transition = layers.transition @ turn if step_s > 0 else turn @ layers.transition
            own = _matern_step(self._own_lifetimes_min, step_s / 60)
            self._dynamics[step_s] = Dynamics(transition, layers.noise), own
        return self._dynamics[step_s]

    def features(self, places: Geodetic, look: LookAngles, late_min: Floats) -> Features:
        """For rays whose last axis runs over the places, taken ``late_min`` after the states' time."""
        pierced = pierce_points(places, look, [layer.height_km for layer in self.prior.layers])
        design, mapping = self.layer_design(pierced), pierced[0].mapping
        own = self.own_features(places, mapping)
        layers = _with_rates(design[..., 1:], late_min)
        return Features(layers, _with_rates(own, late_min), design[..., 0], mapping)

    def layer_design(self, pierced: list[PiercePoint]) -> Floats:
        """TECU before any measurement, and then for one unit of each of the layers' values."""
        parts, mean_tecu = [], np.zeros(())
        for layer, modes, (unit, mapping) in zip(self.prior.layers, self.layer_modes, pierced, strict=True):
            slant = (mapping * _density(layer, unit))[..., None]
            parts += [layer.level_sigma_tecu * slant, layer.sigma_tecu * slant * modes.at(unit)]
            mean_tecu = mean_tecu + layer.level_tecu * slant
        return np.concatenate([mean_tecu, *parts], axis=-1)

    def own_features(self, places: Geodetic, mapping: Floats) -> Floats:
        """For the values alone."""
        unit = unit_vector(places.lat_deg, places.lon_deg)
        return np.concatenate(
            [
                residual.sigma_tecu * mapping[..., None] ** residual.mapping_power * modes.at(unit)
                for residual, modes in zip(self.residuals, self.own_modes, strict=True)
            ],
            axis=-1,
        )

    def residual_variance(self, mapping: Floats, *scales: Floats) -> Floats:
        """Of one satellite's residuals before any measurement, given the scale of each."""
        pairs = zip(self.residuals, scales, strict=True)
        return np.asarray(sum((r.sigma_tecu * scale * mapping**r.mapping_power) ** 2 for r, scale in pairs))

    def layers_tecu(self, pierced: list[PiercePoint], values: Floats) -> Floats:
        """For (time, satellite, place) rays and (time, value); quicker than by ``layer_design``."""
        total_tecu = np.zeros(())
        for layer, modes, (unit, mapping) in zip(self.prior.layers, self.layer_modes, pierced, strict=True):
            level_tecu = layer.level_tecu + layer.level_sigma_tecu * values[:, 0, None, None]
            field_tecu = layer.sigma_tecu * modes.sum_at(unit, values[:, 1 : 1 + modes.count])
            total_tecu = total_tecu + mapping * _density(layer, unit) * (level_tecu + field_tecu)
            values = values[:, 1 + modes.count :]
        return total_tecu

    def central_vtec_tecu(self, mean: Floats) -> float:
        return float(self.central.sum(axis=0) @ np.r_[1, mean[: self.layer_states : 2]])

    def fingerprint(self) -> Floats:
        """Numbers that differ if the states of two models mean different things."""
        look = LookAngles(np.array([40.0]), np.array([25.0]))
        features = self.features(Geodetic(*(values[:1] for values in self.places)), look, np.zeros(1))
        return np.concatenate([features.layers[0, ::2], features.own[0, ::2], features.mean_tecu])

    def given(self, other: "Model") -> tuple[Floats, Floats]:
        """Matrices that carry the layers' states, and one satellite's, over from another network's model."""
        pairs = zip(self.layer_modes, other.layer_modes, strict=True)
        layers = [block_diag([1.0], a.given(b)) for a, b in pairs]
        own = [a.given(b) for a, b in zip(self.own_modes, other.own_modes, strict=True)]
        return also_for_rates(block_diag(*layers)), also_for_rates(block_diag(*own))


def _density(layer: Layer, unit: Floats) -> Floats:
    """The layer's size at each place, as a multiple of its size at middle latitudes."""
    return np.asarray(np.exp(layer.equator_gain * (MIDDLE_SINE_SQUARED - (unit @ GEOMAGNETIC_POLE) ** 2)))


def also_for_rates(matrix: Floats) -> Floats:
    return np.asarray(np.kron(matrix, np.eye(2)))


def _with_rates(values: Floats, late_min: Floats) -> Floats:
    both = np.empty((*values.shape[:-1], 2 * values.shape[-1]))
    both[..., ::2] = values
    both[..., 1::2] = values * late_min[..., None]
    return both


def _stationary_variance(lifetimes_min: Floats) -> Floats:
    return np.stack([np.ones_like(lifetimes_min), 3 / lifetimes_min**2], axis=-1).ravel()


def _matern_step(lifetimes_min: Floats, step_min: float) -> Dynamics:
    """Once-differentiable processes of unit variance: a rate carries on, and fades.

    This is the Matern 3/2 process as a state-space model (Hartikainen and Sarkka, 2010), over one step.
    """
    decay = np.sqrt(3) / lifetimes_min
    x = decay * step_min
    blocks = np.exp(-x) * np.array([[1 + x, np.full_like(x, step_min)], [-decay * x, 1 - x]])
    transition = np.einsum("ijk,kl->kilj", blocks, np.eye(len(x))).reshape(2 * len(x), -1)
    stationary = np.diag(_stationary_variance(lifetimes_min))
    return Dynamics(transition, stationary - transition @ stationary @ transition.T)
