"""Maps of what a receiver makes of the stream, on a plane that touches the Earth at the area's centre."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from firmware_sim.engine import make_rays
from firmware_sim.engines import open_engine
from formats.arrays import Floats
from formats.gnss.time import iso_time
from formats.message import scan
from generator.geometry import EARTH_RADIUS_KM, lat_lon_deg, local_axes, to_geodetic, unit_vector
from ionocast.evaluation.scoring import Outcome
from ionocast.pages.drawing import INK, Panel, square

_MAPS = 4
_MOST_LABELS = 12
_LABEL_RADII = np.array([0.3, 0.16])
_SIDES = np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [1, -0.5], [-1, 0.5]])


def tec_maps(outcome: Outcome, key: bytes | None) -> list[Panel]:
    if not len(outcome.errors.times_s):
        return []
    times_s = np.quantile(outcome.errors.times_s, (np.arange(_MAPS) + 0.5) / _MAPS, method="higher")
    areas = (
        getattr(found.frame.body, "area", None)
        for found in scan(outcome.stream)[::-1]
        if found.time_s < times_s[-1]
    )
    area = next(filter(None, areas))
    frame = local_axes(area.lat_deg, area.lon_deg)
    rim_km = EARTH_RADIUS_KM * np.sin(min(area.radius_km / EARTH_RADIUS_KM, 1.5))
    # Rings fill the circle to its rim, where a square grid would leave steps.
    ring_km, angle_rad = np.meshgrid(np.linspace(0, 0.99 * rim_km, 24), np.linspace(0, 2 * np.pi, 73))
    east_km, north_km = ring_km * np.sin(angle_rad), ring_km * np.cos(angle_rad)
    local_km = np.stack([east_km, north_km, np.sqrt(EARTH_RADIUS_KM**2 - ring_km**2)], axis=-1)
    rays = make_rays(times_s[:, None, None], 0, *lat_lon_deg(local_km @ frame), 0, 0, 90)
    vertical_tecu = open_engine(key=key).replay(outcome.stream, rays).stec_tecu.reshape(_MAPS, *ring_km.shape)
    if not np.isfinite(vertical_tecu).any():
        return []

    places = {name: to_geodetic(ecef_m)[:2] for name, ecef_m in outcome.network_ecef_m.items()}
    places_km = {
        name: EARTH_RADIUS_KM * frame[:2] @ unit_vector(*place)
        for name, place in (places | {outcome.score.station: outcome.lat_lon_deg}).items()
    }
    panels: list[Panel] = []
    for time_s, own_tecu in zip(times_s, vertical_tecu, strict=True):
        figure, axes = square("east, km", "north, km", 2.75)
        axes.set(xlim=(-rim_km, rim_km), ylim=(-rim_km, rim_km), aspect="equal")
        axes.locator_params(nbins=3)
        axes.add_patch(Circle((0, 0), 0.99 * rim_km, fill=False, color="#aab3bb", lw=0.8))
        if np.isfinite(own_tecu).any():
            levels = MaxNLocator(12).tick_values(np.nanmin(own_tecu) - 0.01, np.nanmax(own_tecu) + 0.01)
            filled = axes.contourf(east_km, north_km, own_tecu, levels, cmap="YlGnBu_r", alpha=0.75)
            # The bar is short so that a label at its end fits, and all maps keep one size.
            bar = figure.colorbar(
                filled, ax=axes, location="bottom", ticks=MaxNLocator(3), pad=0.03, shrink=0.85
            )
            bar.ax.tick_params(labelsize=9)
            bar.set_label("TECU", fontsize=9)
        _mark_stations(axes, places_km, outcome.score.station, rim_km, named=not panels)
        centre = "" if panels else f"Centre {area.lat_deg:.1f}°, {area.lon_deg:.1f}°"
        panels.append(Panel(iso_time(time_s)[:16].replace("T", " "), figure, centre))
    return panels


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
            if name != user:
                axes.text(x_km, y_km, name, ha="center", va="center", fontsize=7, parse_math=False)


def _label_spots_km(places_km: Floats, rim_km: float) -> Floats:
    """Beside each place, on the side that is farthest from other markers and labels."""
    size_km, taken = _LABEL_RADII * rim_km, places_km
    for index, place_km in enumerate(places_km):
        spots_km = place_km + _SIDES * size_km
        apart = np.abs(spots_km[:, None] - np.delete(taken, index, axis=0)) / size_km
        taken = np.vstack([taken, spots_km[apart.max(axis=-1).min(axis=-1, initial=2).argmax()]])
    return taken[len(places_km) :]
