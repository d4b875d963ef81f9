"""The Kalman filter's states: which there are, how they move in time, and how they are saved."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from formats.arrays import Bools, Floats, Ints
from generator.geometry import Geodetic, LookAngles
from generator.ionosphere.activity import Activity
from generator.ionosphere.biases import Biases
from generator.ionosphere.gaussian import GAUSSIAN_ARRAYS, Equations, Gaussian, Shift, TimeUpdate
from generator.ionosphere.model import Features, Model
from generator.ionosphere.prior import Prior
from generator.ionosphere.repairs import Repairs
from generator.ionosphere.revisions import RUN_S, RevisionSums

SATELLITE_MEMORY_S = 600  # a satellite keeps its states through a gap of this length


class SeenRays(NamedTuple):
    """(satellite, station) rays of the latest update; only those that are ``seen`` were measured."""

    sats: Ints
    places: Geodetic
    look: LookAngles
    seen: Bools


class Filter:
    """The shared states are the layers', then the code biases. Each of ``sats`` has a block of its own."""

    def __init__(self, stations: Floats, time_s: int, prior: Prior) -> None:
        self.prior = prior
        self.time_s = time_s
        self.model = model = Model(stations, prior)
        self.activity = Activity(prior)
        self.sats: Ints = np.zeros(0, dtype=np.int64)
        self.seen_s: Floats = np.zeros(0)
        self.gaussian = Gaussian(
            np.zeros(model.layer_states), np.diag(model.layer_variance), model.own_states
        )
        self.biases = Biases(self.gaussian, prior)
        self.repairs = Repairs()
        self.revisions = RevisionSums(time_s)

    def start_afresh(self, time_s: int, vtec_tecu: float = 0, sigma_tecu: float = 0) -> None:
        """Forget the ionosphere but keep the biases, given a rough vertical TEC."""
        self.biases.drift(self.time_s, time_s)
        self.time_s = max(time_s, self.time_s)
        self.activity.guess(vtec_tecu, sigma_tecu)
        self.sats, self.seen_s = self.sats[:0], self.seen_s[:0]
        model, gaussian, start = self.model, self.gaussian, self.biases.start
        layers = np.diag(model.layer_variance * self.activity.level**2)
        mean = np.r_[np.zeros(len(layers)), gaussian.mean[start:]]
        gaussian.reset(mean, block_diag(layers, gaussian.covariance[start:, start:]), model.own_states)

    def own_scale(self, sats: Ints) -> Floats:
        """(satellite, state): how much larger each satellite's residual is than on a quiet day."""
        waves, drifts = self.activity.wave_scale(sats), self.activity.drift_scale(sats)
        return np.where(self.model.is_wave, waves[:, None], drifts[:, None])

    def blocks(self, sats: Ints) -> Ints:
        order = np.argsort(self.sats)
        return order[np.searchsorted(self.sats, sats, sorter=order)]

    def central_vtec_tecu(self) -> float:
        return self.model.central_vtec_tecu(self.gaussian.mean)

    def expected_tecu(self, features: Features, blocks: Ints, ahead_s: float = 0) -> Floats:
        """For (satellite, place) rays."""
        layers, own = self.gaussian.mean[: self.model.layer_states], self.gaussian.own_mean[blocks]
        if ahead_s:
            of_layers, of_own = self.model.dynamics(ahead_s)
            layers, own = of_layers.transition @ layers, own @ of_own.transition.T
        return features.mean_tecu + features.times(layers, own)

    def advance(self, time_s: int, now: Equations, before: Equations, innovation: Floats) -> Shift:
        """Move on by a few minutes, with measurements of the change. See ``Gaussian.advance``."""
        step_s = time_s - self.time_s
        (layers, own), (back, _) = self.model.dynamics(step_s), self.model.dynamics(-step_s)
        # The layers are slow, so a short step's noise may as well come at its start, and all in the rates.
        rates = np.arange(1, self.model.layer_states, 2)
        self.gaussian.loosen(rates, layers.noise[rates, rates] * self.activity.layer_scale() ** 2)
        self.biases.drift(self.time_s, time_s)
        self.time_s = time_s
        step = TimeUpdate(layers.transition, back.transition, own.transition, self._own_noise(own.noise))
        return self.gaussian.advance(step, now, before, innovation)

    def skip_to(self, time_s: int) -> None:
        """Move on across a gap of any length."""
        layers, own = self.model.dynamics(time_s - self.time_s)
        noise = layers.noise * self.activity.layer_scale() ** 2
        self.gaussian.transform(layers.transition, noise, own.transition, self._own_noise(own.noise))
        self.revisions.start_anew(self.sats)  # what the ionosphere did meanwhile is not known
        self.biases.drift(self.time_s, time_s)
        self.time_s = time_s

    def _own_noise(self, on_a_quiet_day: Floats) -> Floats:
        return on_a_quiet_day * self.own_scale(self.sats)[:, :, None] ** 2

    def admit_satellites(self, sats: Ints, time_s: int) -> None:
        """Give states to satellites that have risen, and take them from those that have set."""
        kept = time_s - self.seen_s <= SATELLITE_MEMORY_S
        self.seen_s[np.isin(self.sats, sats)] = time_s
        new = np.setdiff1d(sats, self.sats[kept])
        if kept.all() and not len(new):
            return
        self.activity.own_power[new] = self.activity.sky_power
        self.repairs.stec_tecu[new] = 0
        self.revisions.start_anew(new)
        self.gaussian.change_blocks(np.flatnonzero(kept), self.own_scale(new) ** 2 * self.model.own_variance)
        self.sats = np.r_[self.sats[kept], new]
        self.seen_s = np.r_[self.seen_s[kept], np.full(len(new), time_s)]

    def move_to(self, stations: Floats, latest: SeenRays | None) -> None:
        """Carry what is known over to the model of a changed network. That revises the latest rays."""
        was_tecu = self._along(latest) if latest else 0
        model = Model(stations, self.prior)
        layers, own = model.given(self.model)
        self.model = model
        noise = _unexplained(layers, model.layer_variance) * self.activity.layer_scale() ** 2
        self.gaussian.transform(layers, noise, own, self._own_noise(_unexplained(own, model.own_variance)))
        if latest:
            self.revisions.add(latest.sats, self._along(latest) - was_tecu, latest.seen)

    def _along(self, rays: SeenRays) -> Floats:
        features = self.model.features(rays.places, rays.look, np.zeros(rays.seen.shape))
        return self.expected_tecu(features, self.blocks(rays.sats))

    def state(self) -> dict[str, NDArray[Any]]:
        return {
            "time_s": np.array(self.time_s),
            "sats": self.sats,
            "seen_s": self.seen_s.copy(),
            "repair_tecu": self.repairs.stec_tecu.copy(),
            "activity": np.array([self.activity.level, self.activity.sky_power, self.activity.peak_level]),
            "own_power": self.activity.own_power.copy(),
            "model": self.model.fingerprint(),
            **self.biases.state(),
            **{name: getattr(self.gaussian, name).copy() for name in GAUSSIAN_ARRAYS},
        }

    def restore(self, state: dict[str, NDArray[Any]]) -> bool:
        """Returns False if the state is another model's, so that only the biases could be kept."""
        self.time_s = int(state["time_s"])
        self.activity.level, self.activity.sky_power, self.activity.peak_level = state["activity"]
        self.activity.own_power[:] = state["own_power"]
        self.repairs.stec_tecu[:] = state["repair_tecu"]
        self.biases.restore(state)
        for name in GAUSSIAN_ARRAYS:
            setattr(self.gaussian, name, state[name].copy())
        ours = self.model.fingerprint()
        if state["model"].shape == ours.shape and np.allclose(state["model"], ours, atol=1e-6):
            self.sats, self.seen_s = state["sats"].copy(), state["seen_s"].copy()
            self.revisions = RevisionSums(self.time_s + RUN_S)
            self.revisions.start_anew(self.sats)
            return True
        self.start_afresh(self.time_s)
        return False


def _unexplained(carry: Floats, variance: Floats) -> Floats:
    """The part of the new modes' prior covariance that the old modes, carried over, leave open."""
    return np.asarray((np.eye(len(carry)) - carry @ carry.T) * np.sqrt(np.outer(variance, variance)))
