"""What the filter expects in the coming minutes, and how sure it is. This is all that an encoder sees."""

from collections.abc import Sequence

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.geometry import Geodetic, LookAngles, PiercePoint, pierce_points
from generator.ionosphere.filter import Filter, SeenRays
from generator.ionosphere.tracks import Epoch

# The filter's variance knows nothing of what its shells leave out. That is a share of each ray, and a delay
# that all rays have alike: it passes for the receivers' biases, and outlasts the day's peak that caused it.
SHELL_SHARE = 0.015
COMMON_TECU = 0.6
TROUGH_TECU, TROUGH_SINE = 1.3, 0.2
"""A further common delay within 12 degrees of the geomagnetic equator, where the layers are highest."""
EQUATOR_POWER = 0.75
"""Sigma grows towards the equator with this power of the upper layer's density, by up to 1.6. A crest of the
anomaly passes for a lower level, above all after a cold start, and the filter's variance does not show it."""
# In ten minutes the waves are wholly new, and the layers have moved by about this much on a quiet day.
WAVE_GROWTH, LAYER_GROWTH_TECU = 1.5, 0.2
GROWTH_FACTOR = 1.7  # a margin, since receivers draw a straight line through an error that grows unevenly
# The drift of the delay for phase, in units of the growth: far from all stations, and for each second between
# corrections.
UNSEEN_DRIFT, LATE_DRIFT = 0.7, 0.0015


class Forecast:
    """A copy of the little that encoders need, so that they can work while the filter moves on."""

    def __init__(self, kalman: Filter, epoch: Epoch, trusted: Bools, update_s: int) -> None:
        self._model = model = kalman.model
        self.measured_s, self.update_s = kalman.time_s, update_s
        self.repair_tecu = kalman.repairs.stec_tecu.copy()
        self.doubt_tecu: Floats = np.zeros(SATELLITE_SLOTS)
        """What a check against the stations adds to each satellite's sigma. Entry 0 is for all rays."""
        sums = kalman.revisions
        self.run, self.revision_tecu, self.passes = sums.run, sums.stec_tecu.copy(), sums.passes.copy()
        self.stations = model.stations
        self.heights_km = tuple(layer.height_km for layer in kalman.prior.layers)
        self.sats = epoch.sats
        look = LookAngles(epoch.now["azimuth_deg"].copy(), epoch.now["elevation_deg"].copy())
        self.rays = SeenRays(self.sats, model.places, look, epoch.fresh & trusted)

        gaussian, blocks = kalman.gaussian, kalman.blocks(self.sats)
        self._layer_mean, self._own_mean = (
            gaussian.mean[: model.layer_states].copy(),
            gaussian.own_mean[blocks],
        )
        # Sigma is for the present, so the rates play no part in it.
        layer_values, own_values = slice(0, model.layer_states, 2), slice(0, None, 2)
        self._layer_covariance = gaussian.covariance[layer_values, layer_values].copy()
        cross, self._own_covariance = gaussian.marginals(blocks, own_values)
        self._cross_covariance = cross[..., layer_values].copy()
        self._own_scale = kalman.own_scale(self.sats)[:, ::2]

        activity = kalman.activity
        trough_tecu = TROUGH_TECU * np.exp(-((model.geomagnetic_sine / TROUGH_SINE) ** 2))
        self._common_tecu = float(np.hypot(COMMON_TECU, trough_tecu)) * activity.peak_level
        self._margin = max(model.upper_density, 1) ** EQUATOR_POWER
        waves_tecu = kalman.prior.waves.sigma_tecu * np.sqrt(np.mean(self._own_scale[:, 0] ** 2))
        layers_tecu = LAYER_GROWTH_TECU * activity.layer_scale()
        self.growth_tecu = GROWTH_FACTOR * float(np.hypot(WAVE_GROWTH * waves_tecu, layers_tecu))
        """The vertical error that ten minutes without news add."""

    def drift_tecu(self, gap_km: Floats, interval_s: float) -> Floats:
        """The vertical error of a change over ten minutes, so far from a station and with news so often."""
        x = np.sqrt(3) * gap_km / self._model.prior.waves.length_km
        unseen = 1 - ((1 + x) * np.exp(-x)) ** 2  # of the waves' variance, by their Matern correlation
        return np.asarray(
            self.growth_tecu * np.sqrt(UNSEEN_DRIFT**2 * unseen + (LATE_DRIFT * interval_s) ** 2)
        )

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
        layers, own = map(np.array, zip(*map(self._ahead, times_s), strict=True))
        own = own[:, np.searchsorted(self.sats, sats), :, None]
        own_tecu = (self._model.own_features(places, pierced[0].mapping) @ own)[..., 0]
        return np.asarray(np.maximum(self._model.layers_tecu(pierced, layers) + own_tecu, 0))

    def along(self, sat: Ints, column: Ints) -> tuple[Ints, Floats, Floats]:
        """Which of these rays were measured, their slant TEC, and its sigma at the most central station.

        ``column`` is each ray's station, or -1.
        """
        sats, places, look, seen = self.rays
        index = np.minimum(np.searchsorted(sats, sat), len(sats) - 1)
        row = np.flatnonzero((sats[index] == sat) & (column >= 0) & seen[index, column])
        pierced = pierce_points(places, LookAngles(*(angles[None] for angles in look)), self.heights_km)
        stec_tecu = self.slant_tecu(sats, places, pierced, np.array([self.measured_s]))[0]
        central = [int(np.argmax(self.stations @ self.stations.mean(axis=0)))]
        seeing = np.where(seen[:, central], central, np.argmax(seen, axis=1)[:, None])
        towards = LookAngles(*(np.take_along_axis(angles, seeing, 1) for angles in look))
        sigma_tecu = self.sigma_tecu(Geodetic(*(part[central] for part in places)), towards, sats)
        return row, stec_tecu[index[row], column[row]], sigma_tecu[index[row], 0]

    def _ahead(self, time_s: float) -> tuple[Floats, Floats]:
        """The values, without their rates, of the layers' states and of each satellite's own."""
        layers, own = self._model.dynamics(time_s - self.measured_s)
        return layers.transition[::2] @ self._layer_mean, self._own_mean @ own.transition[::2].T

    def sigma_tecu(self, places: Geodetic, look: LookAngles, sats: Ints | None = None) -> Floats:
        """Of ``slant_tecu`` for (satellite, place) rays or, without satellites, of the layers alone."""
        model, pierced = self._model, pierce_points(places, look, self.heights_km)
        design, mapping = model.layer_design(pierced), pierced[0].mapping
        layers = design[..., 1:]
        variance = np.sum(layers @ self._layer_covariance * layers, axis=-1) + self.doubt_tecu[0] ** 2
        # What no state holds of a residual counts too: a part between stations, and all with no satellite.
        if sats is None:
            scale = np.sqrt(np.mean(self._own_scale**2, axis=0))
            variance += model.residual_variance(mapping, scale[0], scale[-1])
        else:
            rows, own = np.searchsorted(self.sats, sats), model.own_features(places, mapping)
            variance += 2 * np.sum(own @ self._cross_covariance[rows] * layers, axis=-1)
            variance += np.sum(own @ self._own_covariance[rows] * own, axis=-1)
            variance += self.doubt_tecu[sats, None] ** 2
            scale = self._own_scale[rows, None]
            whole = model.residual_variance(mapping, scale[..., 0], scale[..., -1])
            variance += np.maximum(whole - np.sum((own * scale) ** 2, axis=-1), 0)
        stec_tecu = design @ np.r_[1, self._layer_mean[::2]]
        variance += (SHELL_SHARE * stec_tecu) ** 2 + self._common_tecu**2
        return np.asarray(self._margin * np.sqrt(variance))
