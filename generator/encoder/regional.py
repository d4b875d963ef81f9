"""Issues of the regional model."""

from dataclasses import dataclass

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError, notes
from formats.message.frames import BasisKind, Block, Regional, Shell
from generator.bases import Basis, basis_for, extent_of_circle
from generator.encoder.kriged import kriged_tecu
from generator.encoder.plan import Plan, handover_s
from generator.encoder.region import MASK_DEG, Region
from generator.encoder.shapes import MOST_CHOSEN_DEGREE, TIMES, UPPER_DEGREE, Fit, Fitter
from generator.encoder.sigmas import covering_tecu, sendable_tecu
from generator.estimator.outlook import Outlook
from generator.geometry import EARTH_RADIUS_KM, LookAngles, PiercePoint, pierce_points, pierce_reach_deg
from generator.settings import Settings

SEARCH_S = 3600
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


class RegionalEncoder:
    """For one set of stations."""

    def __init__(self, outlook: Outlook, settings: Settings, plan: Plan) -> None:
        self._settings, self._plan = settings, plan
        self.region = region = Region(outlook.stations, settings.reach_km)
        self._pierced = pierce_points(region.sky.places, region.look, outlook.heights_km)
        self._layers = outlook.layer_design(self._pierced)
        margin = 1 if plan.basis is BasisKind.POLYNOMIAL else HARMONIC_MARGIN
        area_deg = np.degrees(region.area.radius_km / EARTH_RADIUS_KM)
        self._extents_deg = [
            # The half degree is for users below sea level, and for the receiver's rounding.
            extent_of_circle(plan.basis, region.area, min(margin * (area_deg + reach_deg + 0.5), 90))
            for reach_deg in (pierce_reach_deg(MASK_DEG, height_km) for height_km in outlook.heights_km)
        ]
        self._bases: dict[tuple[int, int], Basis] = {}
        degrees = (max(settings.degree or 0, MOST_CHOSEN_DEGREE), UPPER_DEGREE)
        designs = [
            self._basis(shell, degree).design(unit) * mapping[:, None]
            for shell, (degree, (unit, mapping)) in enumerate(zip(degrees, self._pierced, strict=True))
        ]
        self._fitter = Fitter(designs, region.sky.weight, plan.basis, settings)
        self._fit: Fit | None = None
        self._searched_s = 0
        self._noted: set[str] = set()

    def _basis(self, shell: int, degree: int) -> Basis:
        if (shell, degree) not in self._bases:
            extent_deg = self._extents_deg[shell]
            self._bases[shell, degree] = basis_for(self._plan.basis, self.region.area, extent_deg, degree)
        return self._bases[shell, degree]

    def issue(self, time_s: int, outlook: Outlook, before: Issue | None) -> Issue:
        valid_s, region, mapping = self._plan.regional_valid_s, self.region, self._pierced[0].mapping
        target_tecu, doubt_tecu = self._target(time_s, outlook)
        fit = self._best_fit(time_s, target_tecu, first=before is None)
        sent_tecu = self._fitter.values_tecu(fit, TIMES)
        miss_tecu = (sent_tecu - target_tecu) / mapping[:, None]

        look = LookAngles(*(angles[region.gauged, None].repeat(2, axis=1) for angles in region.look))
        known_tecu = outlook.sigma_tecu(region.loneliest.places, look) / mapping[region.gauged, None]
        core_tecu, rim_tecu = np.sqrt(np.mean(known_tecu**2, axis=0))
        misfit_tecu = np.hypot(miss_tecu[:, 1], doubt_tecu / mapping)
        core_miss_tecu, edge_miss_tecu = covering_tecu(misfit_tecu, region.sky.outward)
        ageing_tecu = np.sqrt(np.mean((miss_tecu[:, -1] - miss_tecu[:, 1]) ** 2)) * 600 / valid_s

        jump_tecu = UNKNOWN_JUMP_TECU
        if before and before.region is region:
            jump_tecu = np.abs(
                before.slant_tecu(self._pierced, time_s + TIMES[0] * valid_s) - sent_tecu[:, 0]
            ).max()
        blocks = iter(np.split(fit.counts, np.cumsum(fit.shape.sizes)))
        shells = tuple(
            Shell(
                round(height_km), extent_deg, tuple(Block(d, tuple(next(blocks).tolist())) for d in degrees)
            )
            for height_km, extent_deg, degrees in zip(
                outlook.heights_km, self._extents_deg, fit.shape.degrees, strict=False
            )
        )
        body = Regional(
            epoch_s=time_s,
            valid_s=valid_s,
            handover_s=handover_s(jump_tecu),
            area=region.area,
            sigma_tecu=sendable_tecu(np.hypot(core_tecu, core_miss_tecu)),
            sigma_edge_tecu=sendable_tecu(np.sqrt(max(rim_tecu**2 - core_tecu**2, 0) + edge_miss_tecu**2)),
            sigma_growth_tecu=sendable_tecu(np.hypot(outlook.growth_tecu, ageing_tecu)),
            basis=self._plan.basis,
            step_tecu=fit.step_tecu,
            shells=shells,
        )
        bases = tuple(self._basis(shell, degrees[0]) for shell, degrees in enumerate(fit.shape.degrees))
        return Issue(body, region, bases, jump_tecu)

    def _target(self, time_s: int, outlook: Outlook) -> tuple[Floats, Floats]:
        """(ray, time) slant TEC to fit, and for each ray the doubt that the model adds to the estimator's."""
        times_s = [outlook.measured_s, *(time_s + TIMES * self._plan.regional_valid_s)]
        layers_tecu = self._layers @ outlook.layer_values(times_s)
        target_tecu, doubt_tecu = layers_tecu[:, 1:], np.zeros(len(layers_tecu))
        if self._settings.model == "kriging":
            if kriged := kriged_tecu(outlook, self._pierced[0]):
                shift_tecu = kriged[0] - layers_tecu[:, 0]
                target_tecu, doubt_tecu = target_tecu + shift_tecu[:, None], np.hypot(kriged[1], shift_tecu)
            else:
                self._note("too few satellites are in view for kriging; the filter's own field is sent then")
        return np.maximum(target_tecu, 0), doubt_tecu

    def _best_fit(self, time_s: int, target_tecu: Floats, first: bool) -> Fit:
        plan, degree = self._plan, self._settings.degree
        kept = self._fit.shape if self._fit and time_s < self._searched_s + SEARCH_S else None
        fit = self._fitter.best(target_tecu, 8 * (plan.regional_bytes - plan.overhead_bytes), kept)
        lowered = fit is not None and degree not in (None, fit.shape.degrees[0][0])
        if fit is None or (lowered and first):
            raise IonocastError(
                f"the {self._settings.model} model does not fit into {plan.regional_bytes} bytes; "
                "raise --max-frame, or lower --degree or --time-order"
            )
        if lowered:
            self._note(f"degree {degree} does not always fit into a frame; a lower one is sent then")
        if fit.shape is not kept:
            self._searched_s = time_s
        self._fit = fit
        return fit

    def _note(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            notes.warning(text)
