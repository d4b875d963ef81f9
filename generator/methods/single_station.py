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
from generator.series import SlantTec

_SCALE_DEG, _SCALE_S = 10.0, 3600.0
_POLAR_DEG = 70.0
_LEAST_ARCS = 3
_FASTEST_TECU_S = 0.5  # a faster step is a slip that was missed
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


PRESETS = {
    "stable": Window(7200, True, 0.01),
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


def station_vtec(slant: SlantTec, epochs_s: Floats, window: Window, mask_deg: float) -> Floats:
    """NaN at an epoch with no rows near it, or whose window does not fix the series."""
    rows = slant.rows(np.flatnonzero((slant.elevation_deg >= mask_deg) & np.isfinite(slant.phase_tecu)))
    place = to_geodetic(slant.position_ecef_m)
    pierce = pierce_point(place, LookAngles(rows.azimuth_deg, rows.elevation_deg), window.shell_km)
    lat_deg, lon_deg = lat_lon_deg(pierce.unit)
    north_deg = lat_deg - place.lat_deg
    east_deg = ((lon_deg - place.lon_deg + 180) % 360 - 180) * np.cos(np.radians(place.lat_deg))
    if abs(place.lat_deg) > _POLAR_DEG:  # meridians converge too fast for a series in longitude
        east_deg, north_deg, _ = np.degrees(local_axes(place.lat_deg, place.lon_deg) @ pierce.unit.T)
    roughness = np.repeat([0.0, 1.0, _CREST_ROUGHNESS], [4, 6, 6 * window.crests])
    vtec_tecu = np.full(len(epochs_s), np.nan)
    for index, epoch_s in enumerate(epochs_s):
        span = np.arange(
            *np.searchsorted(rows.time_s, [epoch_s - window.half_s + 1e-3, epoch_s + window.half_s])
        )
        span = span[np.argsort(rows.arc[span], kind="stable")]
        since_s = rows.time_s[span] - epoch_s
        possible = np.abs(np.diff(rows.phase_tecu[span])) <= _FASTEST_TECU_S * np.diff(since_s)
        later: Ints = np.flatnonzero((np.diff(rows.arc[span]) == 0) & possible) + 1
        if len(np.unique(rows.sat[span[later]])) < _LEAST_ARCS or np.abs(since_s).min() > _NEAREST_ROW_S:
            continue
        if np.ptp(since_s) < _LEAST_SPAN_S:
            continue
        offsets = north_deg[span] / _SCALE_DEG, east_deg[span] / _SCALE_DEG, since_s / _SCALE_S
        terms = taylor_terms(*offsets)
        if window.crests:
            terms = np.hstack([terms, crest_terms(*offsets)])
        design, phase_tecu = terms * pierce.mapping[span, None], rows.phase_tecu[span]
        # What the series leaves out wanders along an arc like a random walk, the faster the lower the ray.
        step_s = since_s[later] - since_s[later - 1]
        weights = np.sin(np.radians(rows.elevation_deg[span[later]])) ** 2 * 30 / np.maximum(step_s, 1e-3)
        if window.tapered:
            weights *= 1 - (since_s[later] / window.half_s) ** 2
        try:
            solution = solve(
                design[later] - design[later - 1],
                phase_tecu[later] - phase_tecu[later - 1],
                weights=weights,
                ridge=window.ridge,
                roughness=roughness,
            )
        except UndeterminedError:
            continue
        overhead = np.eye(1, terms.shape[1])
        vtec_tecu[index] = max(0.0, not_negative(solution, np.vstack([overhead, terms]))[0])
    return vtec_tecu
