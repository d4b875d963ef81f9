"""What the filter expects in the coming minutes, and how sure it is. This is all that an encoder sees."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from generator.estimator.filter import Filter
from generator.estimator.tracks import Epoch
from generator.geometry import Geodetic, LookAngles, PiercePoint

# The filter's variance knows nothing of what its shells leave out. That is a share of each ray, and a delay
# that all rays have alike: it passes for the receivers' biases, and outlasts the day's peak that caused it.
SHELL_SHARE = 0.02
COMMON_TECU = 0.8
COMMON_POWER = 1.2
GROWTH_FACTOR = 1.7


class SeenRays(NamedTuple):
    """(satellite, station) rays of the latest update; only those that are ``seen`` were measured."""

    places: Geodetic
    look: LookAngles
    seen: Bools


class Outlook:
    """It reads the filter's own arrays, so it holds only until the filter's next update."""

    def __init__(self, kalman: Filter, epoch: Epoch, trusted: Bools, update_s: int) -> None:
        self._kalman, self._model = kalman, kalman.model
        self.measured_s, self.update_s = kalman.time_s, update_s
        self.repair_tecu = kalman.repair_tecu
        self.stations = kalman.model.stations
        self.heights_km = tuple(layer.height_km for layer in kalman.prior.layers)
        self.sats = epoch.sats
        look = LookAngles(epoch.now["azimuth_deg"], epoch.now["elevation_deg"])
        self.rays = SeenRays(kalman.model.places, look, epoch.fresh & trusted)

    def layer_design(self, pierced: list[PiercePoint]) -> Floats:
        """Times ``layer_values``, it is slant TEC without any satellite's own part.

        There is a pierce point for each of ``heights_km``. It holds for as long as ``stations`` is the same.
        """
        return self._model.layer_design(pierced)

    def layer_values(self, times_s: Sequence[float]) -> Floats:
        """A column for each time."""
        return np.transpose([np.r_[1, self._ahead(time_s)[0]] for time_s in times_s])

    def slant_tecu(self, sats: Ints, places: Geodetic, pierced: list[PiercePoint], times_s: Floats) -> Floats:
        """For (time, satellite, place) rays."""
        layers, own = zip(*(self._ahead(time_s, sats) for time_s in times_s), strict=True)
        own_tecu = (self._model.own_features(places, pierced[0].mapping) @ np.array(own)[..., None])[..., 0]
        return np.asarray(np.maximum(self._model.layers_tecu(pierced, np.array(layers)) + own_tecu, 0))

    def _ahead(self, time_s: float, sats: Ints | None = None) -> tuple[Floats, Floats]:
        """The values, without their rates, of the layers' states and of some satellites' own."""
        layers, own = self._model.dynamics(time_s - self.measured_s)
        mean = self._kalman.gaussian.mean
        columns = (
            np.zeros((0, self._model.own_states), int) if sats is None else self._kalman.own_columns(sats)
        )
        layer_values = layers.transition[::2] @ mean[: self._model.layer_states]
        return layer_values, mean[columns] @ own.transition[::2].T

    def sigma_tecu(self, places: Geodetic, look: LookAngles, sats: Ints | None = None) -> Floats:
        """Of ``slant_tecu`` for (satellite, place) rays or, without satellites, of the layers alone."""
        kalman, model = self._kalman, self._model
        shape = look.elevation_deg.shape
        features = model.features(places, look, np.zeros(shape))
        layers, own = (part.reshape(-1, part.shape[-1]) for part in (features.layers, features.own))
        if sats is None:
            columns, own = np.zeros((len(own), 0), dtype=np.int64), own[:, :0]
            scale = np.sqrt(np.mean(kalman.own_scale(self.sats) ** 2, axis=0))
        else:
            columns = np.repeat(kalman.own_columns(sats), shape[1], axis=0)
            scale = kalman.own_scale(sats)[:, None]
        # What no state holds of a residual: a part between stations, and all if no satellite is named.
        unheld = model.residual_variance(features.mapping, scale[..., 0], scale[..., -1])
        if sats is not None:
            unheld = np.maximum(unheld - np.sum((features.own * scale) ** 2, axis=-1), 0)
        variance = kalman.gaussian.variance(kalman.rows(layers, own, columns)).reshape(shape) + unheld
        stec_tecu = features.mean_tecu + features.layers @ kalman.gaussian.mean[: model.layer_states]
        common_tecu = COMMON_TECU * kalman.activity.peak_level**COMMON_POWER
        return np.asarray(np.sqrt(variance + (SHELL_SHARE * stec_tecu) ** 2 + common_tecu**2))

    def growth_tecu(self) -> float:
        """The vertical error that ten minutes without news add."""
        activity, prior = self._kalman.activity, self._kalman.prior
        waves = np.sqrt(np.mean(activity.wave_scale(self.sats) ** 2))
        growth_tecu = np.hypot(1.5 * prior.waves.sigma_tecu * waves, 0.2 * activity.layer_scale())
        return GROWTH_FACTOR * float(growth_tecu)
