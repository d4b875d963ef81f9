"""Maps of what a receiver makes of the stream, on a plane that touches the Earth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from firmware_sim.engine import make_rays
from firmware_sim.engines import open_engine
from formats.arrays import Floats
from formats.gnss.time import iso_time
from formats.message import scan
from generator.geometry import EARTH_RADIUS_KM, lat_lon_deg, local_axes, to_geodetic, unit_vector
from ionocast.evaluation.expected import Expectation, nearest_km
from ionocast.evaluation.report.plots import COLOURS
from ionocast.evaluation.scores import MODEL_TITLES, NEAREST
from ionocast.evaluation.scoring import Outcome
from ionocast.evaluation.sentences import position_m
from ionocast.pages.drawing import INK, Panel, logarithmic, square, styled

_MAPS = 4
_MOST_LABELS = 16
_SIDES = np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [1, -0.7], [-1, 0.7], [1, 0.7], [-1, -0.7]])
_RINGS, _SPOKES = 24, 73
_LEAST_RIM_KM = 10.0
_CROWDED = 0.4  # of the area's radius: stations within this get a map of their own
_LEVELS_M = np.outer([0.01, 0.1, 1, 10], [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel()
_MOST_LEVELS = 9


class _Disc(NamedTuple):
    """Rings fill the circle to its rim, where a square grid would leave steps."""

    axes: Floats
    rim_km: float

    @property
    def east_north_km(self) -> Floats:
        ring_km, angle_rad = np.meshgrid(
            np.linspace(0, 0.99 * self.rim_km, _RINGS), np.linspace(0, 2 * np.pi, _SPOKES)
        )
        return np.array([ring_km * np.sin(angle_rad), ring_km * np.cos(angle_rad)])

    @property
    def unit(self) -> Floats:
        east, north = self.east_north_km / EARTH_RADIUS_KM
        return np.asarray(np.stack([east, north, np.sqrt(1 - east**2 - north**2)], axis=-1) @ self.axes)

    def places_km(self, outcome: Outcome) -> dict[str, Floats]:
        return {name: EARTH_RADIUS_KM * self.axes[:2] @ unit for name, unit in _places(outcome).items()}

    def frame(self, axes: Axes) -> None:
        axes.set(xlim=(-self.rim_km, self.rim_km), ylim=(-self.rim_km, self.rim_km), aspect="equal")
        axes.add_patch(Circle((0, 0), 0.99 * self.rim_km, fill=False, color="#aab3bb", lw=0.8))


def tec_maps(outcome: Outcome, key: bytes | None) -> list[Panel]:
    if not len(outcome.errors.times_s):
        return []
    times_s = np.quantile(outcome.errors.times_s, (np.arange(_MAPS) + 0.5) / _MAPS, method="higher")
    if (disc := _service_area(outcome, times_s[-1])) is None:
        return []
    rays = make_rays(times_s[:, None, None], 0, *lat_lon_deg(disc.unit), 0, 0, 90)
    vertical_tecu = (
        open_engine(key=key).replay(outcome.stream, rays).stec_tecu.reshape(_MAPS, _SPOKES, _RINGS)
    )
    if not np.isfinite(vertical_tecu).any():
        return []

    places_km, user = disc.places_km(outcome), outcome.score.station
    if _extent_km(places_km) < _CROWDED * disc.rim_km:
        places_km = {user: places_km[user]}
    panels: list[Panel] = []
    for time_s, own_tecu in zip(times_s, vertical_tecu, strict=True):
        figure, axes = square("east, km", "north, km", 2.75)
        disc.frame(axes)
        axes.locator_params(nbins=3)
        if np.isfinite(own_tecu).any():
            levels = MaxNLocator(12).tick_values(np.nanmin(own_tecu) - 0.01, np.nanmax(own_tecu) + 0.01)
            filled = axes.contourf(*disc.east_north_km, own_tecu, levels, cmap="YlGnBu_r", alpha=0.75)
            # The bar is short so that a label at its end fits, and all maps keep one size.
            bar = figure.colorbar(
                filled, ax=axes, location="bottom", ticks=MaxNLocator(3), pad=0.03, shrink=0.85
            )
            bar.ax.tick_params(labelsize=9)
            bar.set_label("TECU", fontsize=9)
        _mark_stations(axes, places_km, user, disc.rim_km, named=False)
        panels.append(Panel(iso_time(time_s)[:16].replace("T", " "), figure))
    return panels


def error_maps(shown: Outcome, expectation: Expectation, outcomes: Sequence[Outcome]) -> list[Panel]:
    """The whole area, the stations' own surroundings if they are a small part of it, and the distance."""
    if (area := _service_area(shown, float(shown.sky.time_s.max()))) is None:
        return []
    near = _Disc(local_axes(*lat_lon_deg(np.mean(list(_places(shown).values()), axis=0))), 0)
    near = near._replace(rim_km=max(1.35 * _extent_km(near.places_km(shown)), _LEAST_RIM_KM))
    discs = {"Around the stations": near} if near.rim_km < 1.35 * _CROWDED * area.rim_km else {}
    discs["The whole area"] = area
    units = np.array([disc.unit for disc in discs.values()])
    errors_m = expectation.error_m(units)
    if not np.isfinite(errors_m).any(axis=(1, 2)).all():
        return []
    drawn_m = np.clip(errors_m, *_LEVELS_M[[1, -2]])
    levels_m = _levels_m(drawn_m)  # one scale, so that a colour means the same on both maps
    panels = [
        _error_map(title, disc, error_m, levels_m, shown, crowded=len(discs) > 1 and disc is area)
        for (title, disc), error_m in zip(discs.items(), drawn_m, strict=True)
    ]
    apart_km = nearest_km(units, expectation.stations.values())
    return [*panels, _by_distance(apart_km.ravel(), errors_m.ravel(), expectation.model, outcomes)]


def _levels_m(error_m: Floats) -> Floats:
    low, high = np.searchsorted(_LEVELS_M, [np.nanmin(error_m), np.nanmax(error_m)])
    step = (high - low) // _MOST_LEVELS + 1
    return _LEVELS_M[low - 1 : high + step : step]


def _error_map(
    title: str, disc: _Disc, error_m: Floats, levels_m: Floats, shown: Outcome, *, crowded: bool
) -> Panel:
    figure, axes = _plot("east, km", "north, km")
    disc.frame(axes)
    axes.locator_params(nbins=5)
    filled = axes.contourf(
        *disc.east_north_km, error_m, levels_m, cmap="YlOrBr", norm=BoundaryNorm(levels_m, 170)
    )
    bar = figure.colorbar(filled, ax=axes, ticks=levels_m, format="%g", shrink=0.85)
    bar.ax.tick_params(labelsize=9)
    bar.set_label("3-D RMS, m", fontsize=9.5)
    places_km, user = disc.places_km(shown), shown.score.station
    _mark_stations(
        axes, {user: places_km[user]} if crowded else places_km, user, disc.rim_km, named=not crowded
    )
    lat_deg, lon_deg = lat_lon_deg(disc.axes[2])
    return Panel(title, figure, f"Centre {lat_deg:.2f}°, {lon_deg:.2f}°")


def _by_distance(apart_km: Floats, error_m: Floats, model: str, outcomes: Sequence[Outcome]) -> Panel:
    figure, axes = _plot("km from the nearest station", "3-D RMS, m")
    known = np.isfinite(error_m)
    edges_km = np.geomspace(max(apart_km[known].min(), 0.5), max(apart_km[known].max(), 1), 16)
    ring = np.where(known, np.searchsorted(edges_km, apart_km), -1)
    rings = [ring == each for each in np.unique(ring[known])]
    middle_km = [max(np.median(apart_km[rows]), edges_km[0]) for rows in rings]
    low_m, usual_m, high_m = np.transpose([np.percentile(error_m[rows], (0, 50, 100)) for rows in rings])
    axes.fill_between(middle_km, low_m, high_m, color=COLOURS[model], alpha=0.15, lw=0)
    axes.plot(middle_km, usual_m, "--", color=COLOURS[model], lw=1.5, label="expected")
    for name in (model, "rtk_best", "dgps_best", "klobuchar"):
        points = [(each.score.nearest_station_km, position_m([each.score], name)) for each in outcomes]
        if measured := [point for point in points if all(point)]:
            axes.plot(
                *zip(*measured, strict=True),
                "o",
                color=COLOURS[name],
                ms=6,
                label=MODEL_TITLES[NEAREST.get(name, name)],
            )
    logarithmic(axes)
    logarithmic(axes, along="x")
    return Panel("Against distance", figure, "Dots are measured.")


def _plot(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(3.9, 3.2), layout="constrained")
    return figure, styled(figure.subplots(), x_label, y_label)


def _service_area(outcome: Outcome, time_s: float) -> _Disc | None:
    bodies = (found.frame.body for found in scan(outcome.stream)[::-1] if found.time_s < time_s)
    if (area := next(filter(None, (getattr(body, "area", None) for body in bodies)), None)) is None:
        return None
    rim_km = EARTH_RADIUS_KM * np.sin(min(area.radius_km / EARTH_RADIUS_KM, 1.5))
    return _Disc(local_axes(area.lat_deg, area.lon_deg), rim_km)


def _places(outcome: Outcome) -> dict[str, Floats]:
    places = {name: unit_vector(*to_geodetic(ecef_m)[:2]) for name, ecef_m in outcome.network_ecef_m.items()}
    return places | {outcome.score.station: unit_vector(*outcome.lat_lon_deg)}


def _extent_km(places_km: dict[str, Floats]) -> float:
    return float(np.linalg.norm(list(places_km.values()), axis=1).max())


def _mark_stations(
    axes: Axes, places_km: dict[str, Floats], user: str, rim_km: float, *, named: bool
) -> None:
    for name, place_km in places_km.items():
        marker, size, colour = ("*", 12, "#e8442e") if name == user else ("^", 5, "white")
        # A station next to the user is drawn over the larger star, so that both show.
        axes.plot(*place_km, marker, ms=size, mfc=colour, mec=INK, mew=0.6, zorder=2 if name == user else 3)
    if named and len(places_km) <= _MOST_LABELS:
        spots_km = _label_spots_km(np.array(list(places_km.values())), rim_km)
        for name, (x_km, y_km) in zip(places_km, spots_km, strict=True):
            axes.text(x_km, y_km, name, ha="center", va="center", fontsize=8, parse_math=False)


def _label_spots_km(places_km: Floats, rim_km: float) -> Floats:
    """Beside each place, on the side that is farthest from other markers and labels."""
    size_km, taken = np.array([0.2, 0.1]) * rim_km, places_km
    for index, place_km in enumerate(places_km):
        spots_km = place_km + _SIDES * size_km
        apart = np.abs(spots_km[:, None] - np.delete(taken, index, axis=0)) / size_km
        taken = np.vstack([taken, spots_km[apart.max(axis=-1).min(axis=-1, initial=2).argmax()]])
    return taken[len(places_km) :]
