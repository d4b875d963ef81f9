"""Issues of the regional model from the estimator's forecast: what to fit, its sigma, and its hand-over."""

import math
from dataclasses import dataclass

import numpy as np

from formats.arrays import Floats, rms
from formats.message.frames import GROWTH_S, BasisKind, Regional, Shell
from generator.bases import Basis, basis_kind, extent_of_circle
from generator.encoder.plan import Plan, handover_s
from generator.encoder.region import MASK_DEG, Region
from generator.encoder.regional import RegionalEncoder
from generator.encoder.shapes import TIMES, allowed_shapes
from generator.encoder.sigmas import covering_tecu
from generator.geometry import EARTH_RADIUS_KM, LookAngles, PiercePoint, pierce_points, pierce_reach_deg
from generator.ionosphere.forecast import Forecast
from generator.methods.kriging import LEAST_POINTS, Kriging
from generator.network import spread_out
from generator.settings import Settings

MOST_CHOSEN_DEGREE = 6
"""Beyond it a ray costs the receiver more than the fit gains."""
MOST_KRIGED_POINTS = 120
UNKNOWN_JUMP_TECU = 40.0
"""Receivers may still hold a model from before a restart."""
HARMONIC_MARGIN = 1.4
"""Harmonics are tied down at the edge of their region, so that must lie well beyond the rays."""


@dataclass(frozen=True)
class Issue:
    body: Regional
    region: Region
    bases: tuple[Basis, ...]
    jump_tecu: float
    """The largest difference from the issue before."""

    def slant_tecu(self, pierced: list[PiercePoint], time_s: Floats) -> Floats:
        time, total_tecu = (time_s - self.body.epoch_s) / self.body.valid_s, np.zeros(())
        for shell, basis, (unit, mapping) in zip(self.body.shells, self.bases, pierced, strict=False):
            design = basis.design(unit)
            for power, block in enumerate(shell.blocks):
                counts = np.array(block.counts, float)
                total_tecu = total_tecu + design[..., : len(counts)] @ counts * mapping * time**power
        return total_tecu * self.body.step_tecu


class Issuer:
    """For one set of stations."""

    def __init__(self, forecast: Forecast, settings: Settings, plan: Plan) -> None:
        self._kriges, self._valid_s = settings.model == "kriging", plan.regional_valid_s
        self.region = region = Region(forecast.stations, settings.reach_km)
        self._pierced = pierce_points(region.sky.places, region.look, forecast.heights_km)
        self._layers = forecast.layer_design(self._pierced)

        shells = [_shell(basis_kind(settings.model), region, height_km) for height_km in forecast.heights_km]
        self._encoder = RegionalEncoder(region.area, shells, settings, plan.regional_bytes)
        degree = MOST_CHOSEN_DEGREE if settings.degree is None else settings.degree
        self._shapes = list(allowed_shapes(settings, degree, len(shells)))
        self._fitter = self._encoder.fitter(self._pierced, region.sky.weight, max(degree, MOST_CHOSEN_DEGREE))

    def issue(self, time_s: int, forecast: Forecast, before: Issue | None) -> Issue:
        target_tecu, doubt_tecu = self._target(time_s, forecast)
        model = self._encoder.best(time_s, self._fitter, target_tecu, self._shapes, first=before is None)
        sent_tecu = self._fitter.values_tecu(model)

        jump_tecu = UNKNOWN_JUMP_TECU
        if before and before.region is self.region:
            held_tecu = before.slant_tecu(self._pierced, time_s + TIMES[0] * self._valid_s)
            jump_tecu = np.abs(held_tecu - sent_tecu[:, 0]).max()
        sigmas_tecu = self._sigmas_tecu(forecast, sent_tecu - target_tecu, doubt_tecu)
        body = self._encoder.body(model, time_s, self._valid_s, handover_s(jump_tecu), sigmas_tecu)
        bases = (self._encoder.basis(shell, degrees[0]) for shell, degrees in enumerate(model.shape.degrees))
        return Issue(body, self.region, tuple(bases), jump_tecu)

    def _target(self, time_s: int, forecast: Forecast) -> tuple[Floats, Floats]:
        """(ray, time) slant TEC to fit, and for each ray the doubt that the model adds to the estimator's."""
        times_s = [forecast.measured_s, *(time_s + TIMES * self._valid_s)]
        layers_tecu = self._layers @ forecast.layer_values(times_s)
        target_tecu, doubt_tecu = layers_tecu[:, 1:], np.zeros(len(layers_tecu))
        if self._kriges and (kriged := _kriged_tecu(forecast, self._pierced[0])):
            shift_tecu = kriged[0] - layers_tecu[:, 0]
            target_tecu, doubt_tecu = target_tecu + shift_tecu[:, None], np.hypot(kriged[1], shift_tecu)
        elif self._kriges:
            self._encoder.note(
                "too few satellites are in view for kriging; the filter's own field is sent then"
            )
        return np.maximum(target_tecu, 0), doubt_tecu

    def _sigmas_tecu(self, forecast: Forecast, miss_tecu: Floats, doubt_tecu: Floats) -> list[float]:
        """The vertical sigmas of core, edge and growth: the estimator's own, and what the fit has missed."""
        region, mapping = self.region, self._pierced[0].mapping
        look = LookAngles(*(angles[region.gauged, None].repeat(2, axis=1) for angles in region.look))
        known_tecu = forecast.sigma_tecu(region.loneliest.places, look) / mapping[region.gauged, None]
        core_tecu, rim_tecu = map(rms, known_tecu.T)

        # The second of TIMES is the middle of an issue's normal use, and the last is its expiry.
        usual_tecu, last_tecu = miss_tecu[:, 1] / mapping, miss_tecu[:, -1] / mapping
        misfit_tecu = np.hypot(usual_tecu, doubt_tecu / mapping)
        core_miss_tecu, edge_miss_tecu = covering_tecu(misfit_tecu, region.sky.outward)
        ageing_tecu = rms(last_tecu - usual_tecu) * GROWTH_S / self._valid_s
        edge_tecu = math.sqrt(max(rim_tecu**2 - core_tecu**2, 0) + edge_miss_tecu**2)
        growth_tecu = math.hypot(forecast.growth_tecu, ageing_tecu)
        return [math.hypot(core_tecu, core_miss_tecu), edge_tecu, growth_tecu]


def _shell(kind: BasisKind, region: Region, height_km: float) -> Shell:
    """It takes every ray from the area down to the mask."""
    margin = 1 if kind is BasisKind.POLYNOMIAL else HARMONIC_MARGIN
    # The half degree is for users below sea level, and for the receiver's rounding.
    reach_deg = (
        np.degrees(region.area.radius_km / EARTH_RADIUS_KM) + pierce_reach_deg(MASK_DEG, height_km) + 0.5
    )
    return Shell(round(height_km), extent_of_circle(kind, region.area, min(margin * reach_deg, 90)), ())


def _kriged_tecu(forecast: Forecast, onto: PiercePoint) -> tuple[Floats, Floats] | None:
    """Slant TEC and its sigma, kriged from the latest pierce points; None from too few of them."""
    _, places, look, seen = forecast.rays
    if seen.any(axis=1).sum() < LEAST_POINTS:
        return None
    pierced = pierce_points(places, LookAngles(*(angles[None] for angles in look)), forecast.heights_km)
    slant_tecu = forecast.slant_tecu(forecast.sats, places, pierced, np.array([forecast.measured_s]))[0, seen]
    unit, mapping = pierced[0].unit[0, seen], pierced[0].mapping[0, seen]
    some = spread_out(unit, MOST_KRIGED_POINTS)
    kriging = Kriging(unit[some], (slant_tecu / mapping)[some], weights=mapping[some] ** -2.0)
    vtec_tecu, variance_tecu2 = kriging.predict(onto.unit)
    return np.maximum(vtec_tecu, 0) * onto.mapping, np.sqrt(variance_tecu2) * onto.mapping
