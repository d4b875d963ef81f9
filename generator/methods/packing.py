"""A field of vertical TEC as one regional issue that fits a frame, with a sigma that covers its errors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError
from formats.message import frame_bytes
from formats.message.frames import (
    MAX_COEFFICIENTS,
    MAX_COUNT,
    STEPS_TECU,
    Area,
    BasisKind,
    Block,
    Regional,
    Shell,
    term_count,
)
from generator.bases import Basis, basis_for, extent_of_circle, solve, with_time
from generator.geometry import EARTH_RADIUS_KM, pierce_reach_deg
from generator.methods.fields import Field, PointField
from generator.methods.samples import disc
from generator.methods.surfaces import MAX_DEGREE, basis_kind, rms, roughness
from generator.settings import Settings

_GRID_POINTS = 400
_SHELL_SHARE, _SHELL_FLOOR_TECU = 0.08, 0.5
"""What one thin shell gets wrong along a slant ray, as a share of vertical TEC and at the least."""
_GROWTH_SHARE, _GROWTH_FLOOR_TECU = 0.035, 0.15
"""How far a prediction drifts in 600 s."""
_LEAST_ERROR_TECU = 0.3
_MOST_SIGMA_TECU = 1500.0


@dataclass(frozen=True)
class Timing:
    epoch_s: int
    valid_s: int
    handover_s: int
    predicts: bool
    """Whether the issue runs ahead of its data, so that its sigma must grow."""


class Packer:
    """Issues for one area. With no ``extent_deg`` the shell takes every ray down to the area's mask."""

    def __init__(
        self,
        area: Area,
        settings: Settings,
        height_km: int,
        most_bytes: int,
        extent_deg: tuple[float, ...] = (),
    ) -> None:
        self.area, self.settings, self.height_km, self.most_bytes = area, settings, height_km, most_bytes
        self.kind = basis_kind(settings.model)
        radius_deg = math.degrees(area.radius_km / EARTH_RADIUS_KM)
        reach_deg = radius_deg + pierce_reach_deg(area.mask_deg, height_km) + 0.1
        # The harmonic families are pinned at their edges.
        margin = 1.0 if self.kind is BasisKind.POLYNOMIAL else 1.25
        self.extent_deg = extent_deg or extent_of_circle(self.kind, area, min(90.0, margin * reach_deg))
        grid = disc(area, radius_deg if extent_deg else reach_deg, _GRID_POINTS)
        self.grid = grid[self.basis(0).contains(grid)]
        # Rays crowd towards the zenith, so the middle of the shell counts for more than its rim.
        out = np.linspace(0, 1, len(self.grid))
        self._use = 1 / (1 + 4 * out * (1 - radius_deg / reach_deg))
        self._degree: int | None = None

    def moved(self, area: Area) -> "Packer":
        """The same for another area, starting from the same degree."""
        packer = Packer(area, self.settings, self.height_km, self.most_bytes)
        packer._degree = self._degree
        return packer

    def basis(self, degree: int) -> Basis:
        return basis_for(self.kind, self.area, self.extent_deg, degree)

    def issue(self, field: Field, timing: Timing, time_order: int, *, search: bool) -> Regional:
        """The least-squares image of a field. Unless told to ``search``, the last degree is tried first."""
        unit, use, measured = self.grid, self._use, np.zeros(0)
        if isinstance(field, PointField):
            inside = self.basis(0).contains(field.unit)
            unit, use = np.vstack([unit, field.unit[inside]]), np.append(use, np.ones(inside.sum()))
            measured = field.vtec_tecu[inside]
        times = np.linspace(0, 1, time_order + 2) if time_order else np.array([0.5])
        known = [field.at(unit, timing.epoch_s + share * timing.valid_s) for share in times]
        values, variances = (np.array(column) for column in zip(*known, strict=True))
        # However little is known far out, the surface is not left free to swing there.
        loosest_tecu2 = max(float(variances.min()), (0.3 * rms(values)) ** 2)
        weights = (use / (np.minimum(variances, loosest_tecu2) + _LEAST_ERROR_TECU**2)).ravel()
        targets = values.copy()
        if len(measured) and self.settings.model != "kriging":
            targets[:, -len(measured) :] += (
                measured - field.at(unit, timing.epoch_s).vtec_tecu[-len(measured) :]
            )

        def attempt(degree: int) -> tuple[float, Regional, Floats] | None:
            basis = self.basis(degree)
            design = np.vstack([with_time(basis.design(unit), share, time_order) for share in times])
            # The rates of a snapshot are common to the region; those of maps need less detail than the level.
            rate_degree = 0 if len(measured) else max(0, degree - 2)
            blocks = [degree, *[rate_degree] * time_order]
            while sum(term_count(self.kind, block) for block in blocks) > MAX_COEFFICIENTS:
                blocks[1:] = [block - 1 for block in blocks[1:]]
            used = np.concatenate([basis.term_degrees <= block for block in blocks])
            design, rough = design[:, used], roughness(basis, time_order)[used]
            solution = solve(
                design, targets.ravel(), weights=weights, ridge=self.settings.ridge, roughness=rough
            )
            body = self.quantised(solution.coefficients, blocks, timing, finest_tecu=1 / 64)
            if body is None:
                return None
            errors = design @ coefficients_tecu(body) - values.ravel()
            return rms(errors * np.sqrt(weights)), body, errors

        fixed = self.settings.degree
        first = fixed if fixed is not None else None if search else self._degree
        best = None if first is None else attempt(first)
        if best is None and fixed is None:
            tried = [result for degree in range(MAX_DEGREE + 1) if (result := attempt(degree))]
            least = min((result[0] for result in tried), default=0.0)
            best = next((result for result in tried if result[0] <= 1.03 * least + 0.01), None)
        if best is None:
            raise self.too_large()
        self._degree = best[1].shells[0].blocks[0].degree
        return self.with_sigma(best[1], timing, best[2], values.ravel(), variances.ravel())

    def too_large(self) -> IonocastError:
        return IonocastError(
            f"the {self.settings.model} model does not fit a frame of {self.most_bytes} bytes; "
            "lower --degree or --time-order, or raise --max-frame and --rate"
        )

    def quantised(
        self, coefficients: Floats, degrees: list[int], timing: Timing, finest_tecu: float
    ) -> Regional | None:
        """With the finest step that fits the frame, and no sigma yet."""
        ends = np.cumsum([term_count(self.kind, degree) for degree in degrees])
        for step_tecu in STEPS_TECU[STEPS_TECU.index(finest_tecu) :]:
            counts = np.round(coefficients / step_tecu)
            if np.abs(counts).max() > MAX_COUNT:
                continue
            runs = np.split(counts.astype(int), ends[:-1])
            blocks = tuple(
                Block(degree, tuple(run.tolist())) for degree, run in zip(degrees, runs, strict=True)
            )
            shell = Shell(self.height_km, self.extent_deg, blocks)
            body = Regional(
                timing.epoch_s,
                timing.valid_s,
                timing.handover_s,
                self.area,
                0,
                0,
                0,
                self.kind,
                step_tecu,
                (shell,),
            )
            if frame_bytes(body, signed=self.settings.key is not None) <= self.most_bytes:
                return body
        return None

    def with_sigma(
        self, body: Regional, timing: Timing, errors: Floats, values: Floats, variances: Floats
    ) -> Regional:
        """One sigma serves every ray, so it is set to cover the worst part of the shell as well."""
        shell_tecu = _SHELL_SHARE * np.abs(values) + _SHELL_FLOOR_TECU
        local_tecu = np.sqrt(errors**2 + variances + shell_tecu**2)
        sigma_tecu = max(rms(local_tecu), float(local_tecu.max()) / 2)
        growth_tecu = (_GROWTH_SHARE * rms(values) + _GROWTH_FLOOR_TECU) * timing.predicts
        sigma_tecu = min(sigma_tecu, _MOST_SIGMA_TECU)
        return replace(
            body, sigma_tecu=sigma_tecu, sigma_edge_tecu=sigma_tecu / 2, sigma_growth_tecu=growth_tecu
        )


def coefficients_tecu(body: Regional) -> Floats:
    return np.array([count * body.step_tecu for block in body.shells[0].blocks for count in block.counts])
