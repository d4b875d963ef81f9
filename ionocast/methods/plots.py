"""The figures of the published methods. No window is opened."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from formats.arrays import Floats, Ints
from formats.files.unpacking import PathLike
from formats.gnss.time import iso_time
from generator.geometry import lat_lon_deg, unit_vector
from generator.methods.kriging import Variogram
from generator.methods.samples import Hull, Samples
from generator.methods.surfaces import BasisSurface, KrigedSurface
from ionocast.pages.drawing import save


def draw_fit(
    path: PathLike, model: str, samples: Samples, surface: BasisSurface | KrigedSurface, hull: Hull
) -> None:
    """Of many epochs, the middle one."""
    time_s = float(samples.time_s[len(samples) // 2])
    now = samples.rows(samples.time_s == time_s)

    def degrees(unit: Floats) -> tuple[Floats, Floats]:
        lat_deg, lon_deg = lat_lon_deg(unit)
        return (lon_deg - hull.area.lon_deg + 180) % 360 - 180 + hull.area.lon_deg, lat_deg

    axes_deg = (
        np.linspace(along.min(), along.max(), 160)
        for along in degrees(np.vstack([hull.points(4000), now.unit]))
    )
    lons, lats = np.meshgrid(*axes_deg)
    unit = unit_vector(lats, lons)
    inside = hull.contains(unit) & surface.contains(unit.reshape(-1, 3)).reshape(lats.shape)

    def gridded(values: Floats) -> Floats:
        grid = np.full(lats.shape, np.nan)
        grid[inside] = values
        return grid

    modelled = gridded(surface.values(unit[inside], time_s))
    residuals = now.vtec_tecu - surface.values(now.unit, time_s)
    both = np.append(modelled[inside], now.vtec_tecu)
    largest = max(float(np.abs(residuals).max()), 0.01)
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle(f"Vertical TEC, {model} model" + (f", {iso_time(time_s)}" if samples.timed else ""))
    kriged = isinstance(surface, KrigedSurface)
    if not kriged:
        figure.set_size_inches(15, 4.2)
    panels: Sequence[Axes] = list(np.ravel(np.asarray(figure.subplots(*((2, 2) if kriged else (1, 3))))))
    low, high, dots = both.min(), both.max(), degrees(now.unit)
    drawn = [
        panels[0].scatter(*dots, c=now.vtec_tecu, vmin=low, vmax=high, edgecolors="k", linewidths=0.4),
        panels[1].pcolormesh(lons, lats, modelled, vmin=low, vmax=high, rasterized=True),
        panels[2].scatter(
            *dots, c=residuals, vmin=-largest, vmax=largest, cmap="RdBu_r", edgecolors="k", linewidths=0.4
        ),
    ]
    if isinstance(surface, KrigedSurface):
        variance = gridded(surface.predict(unit[inside], time_s)[1])
        drawn.append(panels[3].pcolormesh(lons, lats, variance, cmap="magma_r", rasterized=True))
    titles = ("Input", "Model", "Input less model", "Kriging variance")
    for index, (panel, colours) in enumerate(zip(panels, drawn, strict=True)):
        if index % 2:
            panel.plot(*dots, "k.", markersize=2)
        figure.colorbar(colours, ax=panel, label="TECU²" if index == 3 else "TECU", shrink=0.85)
        panel.set(title=titles[index], xlabel="Longitude, °E", ylabel="Latitude, °N")
        panel.set(xlim=(lons.min(), lons.max()), ylim=(lats.min(), lats.max()))
    save(figure, path)


def draw_smoothing(
    path: PathLike, title: str, time_s: Floats, raw_m: Floats, smooth_m: Floats, arcs: Sequence[Ints]
) -> None:
    figure = Figure(figsize=(12, 8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    delay, change, residual = figure.subplots(3, sharex=True)
    hours = (time_s - time_s.min()) / 3600
    for index, rows in enumerate(arcs):
        for values_m, label, colour, width in ((raw_m, "before", "C1", 1.4), (smooth_m, "after", "C0", 0.8)):
            style: dict[str, Any] = {"color": colour, "linewidth": width, "zorder": 3 - width}
            delay.plot(hours[rows], values_m[rows], label=None if index else label, **style)
            change.plot(hours[rows[1:-1]], 100 * np.diff(values_m[rows], 2), **style)
        residual.plot(hours[rows], 100 * (raw_m - smooth_m)[rows], color="0.3", linewidth=0.6)
    figure.legend(loc="outside upper right", ncols=2)
    delay.set(ylabel="Delay on L1, m")
    change.set_yscale("symlog", linthresh=0.1)
    change.set(ylabel="Second difference, cm")
    residual.set(ylabel="Before less after, cm", xlabel=f"Hours from {iso_time(time_s.min())}")
    save(figure, path)


def draw_correlation(
    path: PathLike,
    distance_km: Floats,
    r: Floats,
    quadratic: Sequence[float] | None,
    variogram: Variogram | None,
    time_s: Floats,
    series_tecu: dict[str, Floats],
) -> None:
    figure = Figure(figsize=(13 if series_tecu else 7, 4.8), layout="constrained")
    panel = figure.add_subplot(1, 1 + bool(series_tecu), 1)
    panel.plot(distance_km, r, "k.", label="pairs")
    along_km = np.linspace(distance_km.min(), distance_km.max(), 200)
    if quadratic:
        panel.plot(along_km, np.polyval(quadratic[::-1], along_km), "C3", label="quadratic")
    if variogram:
        panel.plot(along_km, variogram.covariance_tecu2(along_km), "C0--", label="valid variogram")
    panel.set(
        xlabel="Distance, km", ylabel="Pearson's r", title="Correlation of vertical TEC between stations"
    )
    panel.legend()
    if series_tecu:
        panel = figure.add_subplot(1, 2, 2)
        lines = [
            panel.plot((time_s - time_s[0]) / 3600, values, linewidth=0.9)[0]
            for values in series_tecu.values()
        ]
        panel.set(xlabel=f"Hours from {iso_time(time_s[0])}", ylabel="TECU", title="Filtered series")
        for text in (
            panel.legend(lines, list(series_tecu), fontsize="small").get_texts() if len(lines) <= 12 else ()
        ):
            text.set_parse_math(False)
    save(figure, path)
