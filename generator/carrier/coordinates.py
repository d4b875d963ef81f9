"""Whether each station's antenna is where its coordinates say, by ionosphere-free phase.

A move shows in one step. Wrong coordinates show within half an hour, since a range that is computed from the
wrong place drifts as the satellite moves.
"""

from collections.abc import Sequence

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.carrier.phases import PhaseRows, Phases
from generator.geometry import local_axes, to_geodetic
from generator.groups import LEAST_ROWS, grown
from generator.quality import policy
from generator.quality.ledger import Ledger
from generator.ranges.measuring import Site
from generator.ranges.offsets import POSITION, WET, Misfits, Offsets

_SURVEY_STEPS = 10
_SURVEY_DEG = 12.0
# What a change over those steps keeps at the zenith: two stations' noise, and their orbit and weather errors.
_NOISE_M, _NOISE_M_KM = 0.006, 3e-5
_WET_M, _WET_M_KM, _MOST_WET_M = 0.005, 3e-4, 0.05  # between two stations' wet delays
_LIMIT_BY_AXIS = np.array([1, 1, 2.5])  # without an antenna file, phase centres differ by 0.2 m in height
_LIKELY_SIGMAS = 1.5  # enough to prefer another anchor, though not to blame this one
_SUSPECT_SIGMAS, _SURE_SIGMAS = 3.0, 6.0  # a survey has few spare satellites, so its errors have long tails
_KEPT = 0.98  # of that offset from one survey to the next, so that anchors do not come and go
_MOVED_CHI2 = 60.0  # chance gives 16 once in a thousand steps, and the noise has longer tails than Gauss's
_FITTING_CHI2 = 3.0  # for each spare satellite
_LEAST_MOVED_ROWS = 6


class CoordinateCheck:
    """Arrays are by station."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.offsets = Offsets()
        """Against the first anchor."""
        self._moved_m: Floats = np.zeros((0, 3))
        self._astray: Bools = np.zeros(0, bool)
        self._suspect: Bools = np.zeros(0, bool)
        """By its last survey, which the next must confirm."""
        self._sums = np.zeros((0, SATELLITE_SLOTS, 6))
        """Since the last survey: the changes of the design and of the phase, and the steps."""
        self._steps = 0
        self._first: int | None = None
        self.sound: Bools = np.zeros(0, bool)
        self.off_m: Floats = np.zeros(0)
        """How far each phase centre is likely to be from where the other stations put it, at least."""

    def forget(self, station: int) -> None:
        """It is new, or has new coordinates."""
        self.offsets.add(max(station + 1 - len(self.sound), 0), _MOST_WET_M)
        for name in ("_moved_m", "_astray", "_suspect", "_sums", "sound", "off_m"):
            setattr(self, name, grown(getattr(self, name), station + 1))
        self.off_m[station], self._suspect[station] = 0, False
        self.offsets.forget_position(station)
        self._moved_m[station], self._astray[station], self.sound[station] = 0, False, True

    def change_first(self, first: int) -> None:
        """The offsets are counted from this station now, and are no surer than its own was."""
        offsets, sigma_m = self.offsets, self.offsets.position_sigma_m()
        offsets.mean_m -= offsets.mean_m[first].copy()
        unsure = sigma_m < sigma_m[first]
        if self._first is not None:
            unsure[self._first] = True
        offsets.covariance_m2[unsure], self._first = offsets.covariance_m2[first], first
        self._sums[:], self._steps = 0, 0

    def update(
        self, time_s: int, rows: PhaseRows, phases: Phases, first: int, sites: Sequence[Site], away_km: Floats
    ) -> None:
        if not phases.steady[phases.compared].all() or _is_rough(phases).any():
            self._find_moves(time_s, rows, phases, first, sites)
        own = phases.steady & (rows.station != first) & (rows.elevation_deg >= _SURVEY_DEG)
        changes = np.column_stack([phases.design, phases.free_m, np.ones(len(own))])
        self._sums[rows.station[own], rows.sat[own]] += changes[own]
        self._steps += 1
        if self._steps == _SURVEY_STEPS:
            whole = self._sums[rows.station, rows.sat, -1] == _SURVEY_STEPS
            if whole.any():
                self._survey(rows.rows(whole), away_km)
                self._judge(time_s, first, sites, np.unique(rows.station[whole]))
            self._sums[:], self._steps = 0, 0

    def _find_moves(
        self, time_s: int, rows: PhaseRows, phases: Phases, first: int, sites: Sequence[Site]
    ) -> None:
        # A slip shows in the ionosphere's delay too, and a move does not.
        usable = phases.compared & phases.delay_is_steady
        rough = np.bincount(rows.station, usable & _is_rough(phases)) >= 2
        moves_m = {}
        for station in np.flatnonzero(rough).tolist():
            own = usable & (rows.station == station)
            move_m = _move_m(rows.design[own, POSITION], phases.free_miss_m[own], phases.free_m2[own])
            if move_m is not None:
                moves_m[station] = move_m
        # The others are followed against the first anchor, so they all seem to move when it does.
        others = len(np.unique(rows.station[phases.compared])) - 1
        if first in moves_m and (len(moves_m) > 1 or not others):
            moves_m = {first: moves_m[first]}
        elif len(moves_m) >= max(2, others / 2):
            moves_m = {first: -np.median(list(moves_m.values()), axis=0)}
        else:
            moves_m.pop(first, None)
        for station, move_m in moves_m.items():
            self._moved_m[station] += move_m
            # One step measures a move to some centimetres, so that is how well a move back can match it.
            if np.linalg.norm(self._moved_m[station]) < np.linalg.norm(move_m) / 2:
                self._moved_m[station] = 0
            self._tell(time_s, station, sites[station], np.zeros(3), "")

    def _survey(self, rows: PhaseRows, away_km: Floats) -> None:
        offsets, sums = self.offsets, self._sums[rows.station, rows.sat]
        offsets.advance(_SURVEY_STEPS * 30, np.minimum(_WET_M + _WET_M_KM * away_km, _MOST_WET_M))
        design = sums[:, :4]
        misfit_m = sums[:, 4] - np.einsum("ij,ij->i", design, offsets.mean_m[rows.station])
        sigma_m = (_NOISE_M + _NOISE_M_KM * away_km[rows.station]) * rows.design[:, WET]
        misfits = Misfits(rows.station, rows.station, design, misfit_m, sigma_m**2)
        step_m, offsets.covariance_m2 = offsets.step_m(misfits, np.ones(len(sums)))
        offsets.mean_m += step_m

    def _judge(self, time_s: int, first: int, sites: Sequence[Site], surveyed: Ints) -> None:
        """Against the median of the stations; of two, the first anchor is taken to be right."""
        axes = local_axes(*to_geodetic(np.array(sites[first].position_ecef_m))[:2])
        offset_m = self.offsets.mean_m[:, POSITION] @ axes.T
        sigma_m = np.sqrt(
            np.einsum("ai,sij,aj->sa", axes, self.offsets.covariance_m2[:, POSITION, POSITION], axes)
        )
        judged, others = (
            [each for each in surveyed.tolist() if not sites[each].placed_by_code],
            sites[first].name,
        )
        if 1 + len(judged) >= LEAST_ROWS:
            sigma_m[first] = np.median(sigma_m[judged], axis=0)
            judged, others = [first, *judged], "the other stations"
            offset_m, sigma_m = (
                offset_m - np.median(offset_m[judged], axis=0),
                np.maximum(sigma_m, sigma_m[first]),
            )
            likely_m = np.maximum(np.abs(offset_m) - _LIKELY_SIGMAS * sigma_m, 0)
            self.off_m[judged] = np.maximum(np.linalg.norm(likely_m, axis=1), _KEPT * self.off_m)[judged]
        excess_m = np.abs(offset_m) - policy.ANCHOR_ASTRAY.limit * _LIMIT_BY_AXIS
        for station in judged:
            blaming_sigmas = _SUSPECT_SIGMAS if self._suspect[station] else _SURE_SIGMAS
            self._suspect[station] = (excess_m[station] > _SUSPECT_SIGMAS * sigma_m[station]).any()
            if (excess_m[station] > blaming_sigmas * sigma_m[station]).any():
                self._astray[station] = True
            elif (excess_m[station] < -sigma_m[station]).all():
                self._astray[station] = False
            self._tell(time_s, station, sites[station], offset_m[station], others)

    def _tell(self, time_s: int, station: int, site: Site, offset_enu_m: Floats, others: str) -> None:
        moved_m = float(np.linalg.norm(self._moved_m[station]))
        self.sound[station] = not (moved_m or self._astray[station])
        if moved_m:
            self._ledger.stand(time_s, site.name, policy.ANCHOR_MOVED, m=moved_m)
        elif not self._astray[station]:
            self._ledger.stand(time_s, site.name, None)
        elif site.name not in self._ledger.standing:
            east, north, up = offset_enu_m
            facts = {"east": east, "north": north, "up": up, "others": others}
            self._ledger.stand(time_s, site.name, policy.ANCHOR_ASTRAY, **facts)


def _is_rough(phases: Phases) -> Bools:
    return np.asarray(phases.free_miss_m**2 > 3**2 * phases.free_m2)


def _move_m(towards: Floats, miss_m: Floats, variance_m2: Floats) -> Floats | None:
    """The move that explains one step's misses, if one does and no single satellite's error would."""
    if len(miss_m) < _LEAST_MOVED_ROWS:
        return None
    weight = 1 / variance_m2
    design = np.column_stack([towards, np.ones(len(miss_m))]) * np.sqrt(weight)[:, None]
    solution_m = np.linalg.lstsq(design, miss_m * np.sqrt(weight), rcond=None)[0]
    moved_chi2 = np.sum((design @ solution_m - miss_m * np.sqrt(weight)) ** 2)
    off_m = miss_m - np.average(miss_m, weights=weight)
    without_one_chi2 = np.sum(weight * off_m**2) - np.max(weight * off_m**2 / (1 - weight / weight.sum()))
    fits = moved_chi2 < _FITTING_CHI2 * (len(miss_m) - 4) + without_one_chi2 / 50
    far = np.linalg.norm(solution_m[:3]) > policy.ANCHOR_MOVED.limit
    return np.asarray(solution_m[:3], float) if fits and far and without_one_chi2 > _MOVED_CHI2 else None
