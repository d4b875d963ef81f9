"""A three-dimensional electron density, and its integral along rays.

It has no thin shell and no basis that an estimator fits, so a simulated score is not flattered by a shared
model. Single precision is five times as fast here, and good to 0.001 TECU.
"""

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats
from formats.gnss.time import DAY_S
from generator.geometry import EARTH_RADIUS_KM, local_axes, unit_vector
from ionocast.simulation.scenarios import Scenario

Singles = NDArray[np.float32]

_MAGNETIC_POLE = unit_vector(80.7, -72.7)
_EQUINOX_S = 6_408_000  # 1980-03-20
_YEAR_S = 365.2422 * DAY_S
_LAG_S = 6000  # the layer peaks in the early afternoon
_STORM_PERIOD_S = 14 * 3600
_BUBBLE_DRIFT_KM_S = 0.1
_WAVES = 20
_RAYS_AT_ONCE = 1024  # keeps the working arrays in the cache

# Heights from 85 to 18,000 km, closest together in the F layer; the weights are their spacing.
_NODES = np.arange(-1.75, 6.3, 0.2)
_HEIGHTS_KM = 315 + 80 * np.sinh(_NODES)
_WEIGHTS_KM = 80 * np.cosh(_NODES) * 0.2


class Ionosphere:
    """A Chapman layer with day and night, anomaly crests, a trough and waves, under a plasmasphere."""

    def __init__(
        self, scenario: Scenario, centre_deg: tuple[float, float], start_s: float, rng: np.random.Generator
    ) -> None:
        self._scenario = scenario
        self._start_s = start_s
        east, north, up = local_axes(*centre_deg)
        magnetic_east = np.cross(_MAGNETIC_POLE, up) + 1e-9 * east
        self._magnetic_east = magnetic_east / np.linalg.norm(magnetic_east)
        self._storm_mlat_sine = float(np.clip(abs(up @ _MAGNETIC_POLE), 0.55, 0.85))

        # From medium-scale travelling disturbances to the weather of a continent: longer is stronger.
        length_km = np.geomspace(180, 7000, _WAVES) * rng.uniform(0.9, 1.1, _WAVES)
        heading_rad = rng.uniform(0, 2 * np.pi, (_WAVES, 1))
        period_s = 900 * (length_km / 180) ** 0.85 * rng.uniform(0.7, 1.5, _WAVES)
        share = length_km**0.3
        share *= scenario.waves * np.sqrt(2 / np.sum(share**2))
        direction = np.sin(heading_rad) * east + np.cos(heading_rad) * north
        self._wave_rad = 2 * np.pi * (EARTH_RADIUS_KM + 300) / length_km[:, None] * direction
        self._wave_tilt_rad_km = 2 * np.pi / (500 + length_km)  # fronts lean forward with height
        self._wave_rad_s = 2 * np.pi / period_s
        self._wave_phase_rad = rng.uniform(0, 2 * np.pi, _WAVES)
        self._wave_share = share

    def slant_tecu(self, time_s: Floats, receiver_ecef_m: Floats, satellite_ecef_m: Floats) -> Floats:
        """The electrons between each satellite position and one receiver, or a receiver for each."""
        toward = satellite_ecef_m - receiver_ecef_m
        toward /= np.linalg.norm(toward, axis=-1, keepdims=True)
        origins_km = np.broadcast_to(receiver_ecef_m / 1000, toward.shape)
        radius_km = (EARTH_RADIUS_KM + _HEIGHTS_KM)[:, None]
        total_tecu = np.empty(len(time_s))
        for first in range(0, len(time_s), _RAYS_AT_ONCE):
            rays = slice(first, first + _RAYS_AT_ONCE)
            origin_km = origins_km[rays].T
            rise_km = np.sum(toward[rays].T * origin_km, axis=0)
            chord_km = np.sqrt(_single(rise_km**2 - np.sum(origin_km**2, axis=0)) + _single(radius_km**2))
            points_km = _single(origin_km)[:, None] + _single(toward[rays].T)[:, None] * (
                chord_km - _single(rise_km)
            )
            density = self.density_tecu_km(time_s[rays], points_km / _single(radius_km), _HEIGHTS_KM)
            total_tecu[rays] = (density * _single(radius_km * _WEIGHTS_KM[:, None]) / chord_km).sum(axis=0)
        return total_tecu

    def density_tecu_km(self, time_s: Floats, unit: Singles, heights_km: Floats) -> Singles:
        """At unit vectors of shape (3, heights, times), for ascending heights; 1 TECU/km is 1e13 per m^3."""
        mlat_sine = _dot(unit, _MAGNETIC_POLE)
        density = self._plasmasphere(mlat_sine, _single(heights_km)[:, None])
        low = slice(np.searchsorted(heights_km, 3000))
        density[low] += self._layer(time_s, unit[:, low], mlat_sine[low], heights_km[low])
        return density

    def _plasmasphere(self, mlat_sine: Singles, height_km: Singles) -> Singles:
        radii = 1 + height_km / EARTH_RADIUS_KM
        inverse_apex = (1 - mlat_sine**2) / radii  # of the dipole field line, in Earth radii
        inside = _step(4 * (inverse_apex * self._scenario.plasmapause_radii - 1))
        profile = _step((height_km - 900) / 300) / radii**4 / 1400  # integrates to about 1
        return _single(self._scenario.plasmasphere_tecu * profile * inside)

    def _layer(self, time_s: Floats, unit: Singles, mlat_sine: Singles, heights_km: Floats) -> Singles:
        scenario = self._scenario
        height_km = _single(heights_km)[:, None]
        sun = _dot(unit, _sun(time_s - _LAG_S))
        day = _step(3 * sun)
        evening = _step(5 * _dot(unit, _sun(time_s - 8.5 * 3600)) - 3.5)
        late_sun = _step(2 * _dot(unit, _sun(time_s - 3.5 * 3600)) + 0.3)
        poleward = np.abs(mlat_sine)
        activity = _single(0.65 - 0.35 * np.cos(2 * np.pi * (time_s - self._start_s) / _STORM_PERIOD_S))
        storm = scenario.storm * activity

        content_tecu = scenario.night_tecu * (1.3 - 0.6 * mlat_sine**2)
        content_tecu = content_tecu + (scenario.day_tecu - scenario.night_tecu) * day * (0.45 + 0.55 * sun)
        crests = _bump(mlat_sine - 0.26, 0.13) + _bump(mlat_sine + 0.26, 0.13)
        content_tecu *= 1 + scenario.anomaly * late_sun * crests
        content_tecu *= 1 - 0.5 * (1 - day) * _bump(poleward - (0.87 - 0.12 * storm), 0.04)
        waves = self._waves(time_s, unit, heights_km)
        if scenario.storm:
            # An afternoon ridge with a steep poleward wall sweeps over the network, and the waves grow.
            beyond = poleward - (self._storm_mlat_sine + 0.2 - 0.26 * activity)
            ridge = _bump(beyond, 0.15) * (1 - 1.4 * _step(beyond / 0.025))
            content_tecu *= 1 + storm * late_sun * ridge
            waves *= 1 + 1.5 * storm
        if scenario.bubbles:
            bubbles = self._bubbles(time_s, unit) * _bump(mlat_sine, 0.35)
            content_tecu *= 1 - scenario.bubbles * evening * bubbles

        peak_km = 350 - 70 * day + (50 + 60 * late_sun) * _bump(mlat_sine, 0.25) + 60 * storm
        above_km = height_km - peak_km
        scale_km = 48 + 0.05 * (above_km + np.hypot(above_km, 40))  # the topside is hotter
        z = np.maximum(above_km / scale_km, -4)
        chapman = np.exp(0.5 * (1 - z - np.exp(-z))) * (1 - _step((height_km - 2000) / 300))
        return _single(content_tecu * np.exp(waves) * chapman / 290)  # the profile's equivalent thickness

    def _waves(self, time_s: Floats, unit: Singles, heights_km: Floats) -> Singles:
        """Relative density. Waves die out above the F layer."""
        low = np.searchsorted(heights_km, 900)
        elapsed_s = time_s - self._start_s
        turn_rad = (self._wave_phase_rad[:, None] - np.outer(self._wave_rad_s, elapsed_s)) % (2 * np.pi)
        phase_rad = np.tensordot(_single(self._wave_rad), unit[:, :low], 1)
        phase_rad += _single(turn_rad)[:, None]
        phase_rad += _single(np.outer(self._wave_tilt_rad_km, heights_km[:low]))[..., None]
        waves = np.zeros(unit.shape[1:], np.float32)
        waves[:low] = np.tensordot(_single(self._wave_share), np.sin(phase_rad), 1)
        return waves * _step((650 - _single(heights_km)[:, None]) / 100)

    def _bubbles(self, time_s: Floats, unit: Singles) -> Singles:
        """From 0 to 1: walls along the magnetic meridians, about 150 km thick, that drift east."""
        east_km = (EARTH_RADIUS_KM + 300) * _dot(unit, self._magnetic_east)
        east_km -= _single(_BUBBLE_DRIFT_KM_S * (time_s - self._start_s))
        return _single(np.exp(4 * (np.cos(east_km / 130 + 1.2 * np.sin(east_km / 310)) - 1)))


def _sun(time_s: Floats) -> Floats:
    """The direction of the mean Sun, of shape (3, times)."""
    declination_deg = 23.44 * np.sin(2 * np.pi * (time_s - _EQUINOX_S) / _YEAR_S)
    return unit_vector(declination_deg, 180 - 360 * (time_s % DAY_S) / DAY_S).T


def _single(values: NDArray[np.floating]) -> Singles:
    return values.astype(np.float32, copy=False)


def _dot(unit: Singles, direction: Floats) -> Singles:
    x, y, z = _single(direction)
    return _single(unit[0] * x + unit[1] * y + unit[2] * z)


def _step(x: NDArray[np.floating]) -> Singles:
    return _single(0.5 + 0.5 * np.tanh(x))


def _bump(x: NDArray[np.floating], width: float) -> Singles:
    return _single(np.exp(-np.minimum((x / width) ** 2, 40)))  # the limit avoids slow denormal numbers
