"""Absolute vertical TEC above one station from its phase alone (Pavlov and Padokhin 2025).

Vertical TEC is a second-order Taylor series in the pierce point's latitude, longitude and time. Differences
along each arc remove the phase constants; what remains fixes the level because the mapping factor changes.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from formats.arrays import Floats, Ints
from generator.bases import not_negative, solve
from generator.bases.solver import UndeterminedError
from generator.geometry import LookAngles, lat_lon_deg, local_axes, pierce_point, to_geodetic
from generator.groups import group_mean, group_sum
from generator.series import SlantTec

_SCALE_DEG, _SCALE_S = 10.0, 3600.0
_POLAR_DEG = 70.0
_LEAST_ARCS = 3
_FASTEST_TECU_S = 0.5  # a faster step is a slip that was missed
_TIE_S = 1800.0  # between the windows that the arcs' constants are fitted to
_ROW_WEIGHT = 0.1  # against the ridge: rows 30 s apart are alike for some five minutes
_UNKNOWN_ARC = 1e-11  # keeps the equations solvable if an arc is seen by no window that has a level
_NEAREST_ROW_S, _LEAST_SPAN_S = 300, 600


@dataclass(frozen=True)
class Window:
    half_s: float
    tapered: bool
    """Whether rows count for less towards the window's ends."""
    ridge: float
    """On the second-order terms, in TECU per (10 degrees or hour) squared."""
    shell_km: float = 450.0
    crests: bool = False
    """Whether the series goes on to the terms that a crest of the equatorial anomaly needs."""
    tied_s: float = 0.0
    """If not 0, arcs tie the windows' levels together, and an epoch wants so much data beyond its window."""


PRESETS = {
    "stable": Window(7200, True, 0.01, tied_s=43_200),
    "published": Window(900, False, 0.0),
    "equatorial": Window(10_800, True, 0.0003, shell_km=500.0, crests=True),
}
_CREST_ROUGHNESS = 0.3  # beside 1 for the second order: a crest is narrow, so its terms are large


def taylor_terms(north: Floats, east: Floats, time: Floats) -> Floats:
    """1, the three offsets, and their six products."""
    pairs = combinations_with_replacement((np.ones_like(time), north, east, time), 2)
    return np.column_stack([first * second for first, second in pairs])


def crest_terms(north: Floats, east: Floats, time: Floats) -> Floats:
    """A crest is narrow from north to south, and grows and moves through the day."""
    return np.column_stack([north**3, north**4, north**2 * time, north**2 * east, north * time**2, time**3])


class _Sky:
    """One station's rows, and the series that each window fits to them."""

    def __init__(self, slant: SlantTec, window: Window, mask_deg: float) -> None:
        rows = slant.rows(np.flatnonzero((slant.elevation_deg >= mask_deg) & np.isfinite(slant.phase_tecu)))
        place = to_geodetic(slant.position_ecef_m)
        pierce = pierce_point(place, LookAngles(rows.azimuth_deg, rows.elevation_deg), window.shell_km)
        lat_deg, lon_deg = lat_lon_deg(pierce.unit)
        north_deg = lat_deg - place.lat_deg
        east_deg = ((lon_deg - place.lon_deg + 180) % 360 - 180) * np.cos(np.radians(place.lat_deg))
        if abs(place.lat_deg) > _POLAR_DEG:  # meridians converge too fast for a series in longitude
            east_deg, north_deg, _ = np.degrees(local_axes(place.lat_deg, place.lon_deg) @ pierce.unit.T)
        self.rows, self.window, self.mapping = rows, window, pierce.mapping
        self._north, self._east = north_deg / _SCALE_DEG, east_deg / _SCALE_DEG
        self.sine = np.sin(np.radians(rows.elevation_deg))
        self.roughness = np.repeat([0.0, 1.0, _CREST_ROUGHNESS], [4, 6, 6 * window.crests])

        order = np.argsort(rows.arc, kind="stable")
        slipped = np.abs(np.diff(rows.phase_tecu[order])) > _FASTEST_TECU_S * np.diff(rows.time_s[order])
        self.arc: Ints = np.zeros(len(order), np.int64)
        """Numbered from 0, and cut at the slips that were missed."""
        self.arc[order[1:]] = np.cumsum((np.diff(rows.arc[order]) != 0) | slipped)

    def span(self, epoch_s: float) -> Ints:
        """The window's rows, by arc."""
        half_s = self.window.half_s
        span = np.arange(*np.searchsorted(self.rows.time_s, [epoch_s - half_s + 1e-3, epoch_s + half_s]))
        return np.asarray(span[np.argsort(self.arc[span], kind="stable")])

    def terms(self, span: Ints, epoch_s: float) -> Floats:
        offsets = self._north[span], self._east[span], (self.rows.time_s[span] - epoch_s) / _SCALE_S
        terms = taylor_terms(*offsets)
        return np.hstack([terms, crest_terms(*offsets)]) if self.window.crests else terms

    def taper(self, span: Ints, epoch_s: float) -> Floats:
        return np.asarray(
            1 - self.window.tapered * ((self.rows.time_s[span] - epoch_s) / self.window.half_s) ** 2
        )

    def level_weights(self, span: Ints, epoch_s: float) -> Floats:
        """For whole slant TEC, of which the series misses far more on low rays."""
        return np.asarray(_ROW_WEIGHT * self.sine[span] ** 3 * self.taper(span, epoch_s))

    def levelled_tecu(self) -> Floats:
        """The phase less one constant for each arc, on which all the windows that it crosses agree best.

        One window's level is wrong by whatever bends the sky as the mapping factor does. That changes sign
        through the day, and an arc carries the level on from each window to the next.
        """
        arcs, time_s = self.arc.max(initial=0) + 1, self.rows.time_s
        phase_tecu = self.rows.phase_tecu
        phase_tecu = phase_tecu - group_mean(self.arc, phase_tecu, np.ones(len(time_s)), arcs)[self.arc]
        normal, right = _UNKNOWN_ARC * np.eye(arcs), np.zeros(arcs)
        for epoch_s in (np.unique(time_s // _TIE_S) + 0.5) * _TIE_S:
            span = self.span(epoch_s)
            own, which = np.unique(self.arc[span], return_inverse=True)
            design, weights = (
                self.terms(span, epoch_s) * self.mapping[span, None],
                self.level_weights(span, epoch_s),
            )
            weighted = design * weights[:, None]
            # The window's own series is eliminated from its normal equations.
            inverse = np.linalg.pinv(weighted.T @ design + np.diag(self.window.ridge * self.roughness**2))
            shared = group_sum(which, weighted, len(own))
            normal[np.ix_(own, own)] += np.diag(np.bincount(which, weights)) - shared @ inverse @ shared.T
            right[own] += np.bincount(which, weights * phase_tecu[span])
            right[own] -= shared @ inverse @ (weighted.T @ phase_tecu[span])
        return np.asarray(phase_tecu - np.linalg.solve(normal, right)[self.arc])


def station_vtec(slant: SlantTec, epochs_s: Floats, window: Window, mask_deg: float) -> Floats:
    """NaN at an epoch with no rows near it, or whose window does not fix the series."""
    sky, vtec_tecu = _Sky(slant, window, mask_deg), np.full(len(epochs_s), np.nan)
    phase_tecu = sky.levelled_tecu() if window.tied_s and len(epochs_s) else sky.rows.phase_tecu
    for index, epoch_s in enumerate(epochs_s):
        span = sky.span(epoch_s)
        since_s = sky.rows.time_s[span] - epoch_s
        later: Ints = np.flatnonzero(np.diff(sky.arc[span]) == 0) + 1
        if len(np.unique(sky.rows.sat[span[later]])) < _LEAST_ARCS or np.abs(since_s).min() > _NEAREST_ROW_S:
            continue
        if np.ptp(since_s) < _LEAST_SPAN_S:
            continue
        terms = sky.terms(span, epoch_s)
        design, values_tecu = terms * sky.mapping[span, None], phase_tecu[span]
        if window.tied_s:
            weights = sky.level_weights(span, epoch_s)
        else:
            # What the series leaves out wanders along an arc like a random walk, faster on low rays.
            weights = sky.sine[span[later]] ** 2 * 30 / np.maximum(since_s[later] - since_s[later - 1], 1e-3)
            weights *= sky.taper(span[later], epoch_s)
            design, values_tecu = (each[later] - each[later - 1] for each in (design, values_tecu))
        try:
            solution = solve(
                design, values_tecu, weights=weights, ridge=window.ridge, roughness=sky.roughness
            )
        except UndeterminedError:
            continue
        overhead = np.eye(1, terms.shape[1])
        vtec_tecu[index] = max(0.0, not_negative(solution, np.vstack([overhead, terms]))[0])
    return vtec_tecu
