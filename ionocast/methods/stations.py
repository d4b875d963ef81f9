"""Absolute vertical TEC above each station, from its own carrier phase."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats
from formats.errors import IonocastError, argument, check_range, notes
from formats.tables.writing import csv_text, format_numbers, format_times
from generator.geometry import to_geodetic
from generator.methods.single_station import PRESETS, station_vtec
from generator.slant import SlantTec
from ionocast.inputs import gather
from ionocast.methods.vertical import Paths

_TOO_LITTLE = "each needs 10 minutes of unbroken phase near it, from 3 satellites"


@dataclass(frozen=True)
class StationVtec:
    """A row for each station and epoch, in that order."""

    station: NDArray[np.str_]
    time_s: Floats
    vtec_tecu: Floats
    lat_deg: Floats
    lon_deg: Floats

    def csv(self, *, coordinates: bool = False) -> str:
        """With ``coordinates``, it is a table that ``fit``, ``correlate`` and ``generate`` take."""
        columns = {
            "station": self.station.tolist(),
            "time": format_times(self.time_s),
            "vtec_tecu": format_numbers(self.vtec_tecu, 3),
        }
        if coordinates:
            columns |= {
                "lat_deg": format_numbers(self.lat_deg, 5),
                "lon_deg": format_numbers(self.lon_deg, 5),
            }
        return csv_text(columns)


def vtec(
    inputs: Paths,
    *,
    preset: str = "stable",
    interval_s: float = 900.0,
    mask_deg: float = 10.0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> StationVtec:
    """Vertical TEC above each station, with no code and no biases; it is never negative.

    An epoch uses the phase on both sides of it: two hours with a ridge for the ``stable`` preset, whose arcs
    tie the day's levels together, and 15 minutes with none for ``published``. ``equatorial`` has three hours,
    and terms for the crests.
    """
    if preset not in PRESETS:
        raise IonocastError(f"there is no preset {preset!r}; choose {' or '.join(PRESETS)}")
    check_range("interval_s", interval_s, 1, 86_400)
    check_range("mask_deg", mask_deg, 0, 60)
    window = PRESETS[preset]
    reach_s = window.half_s + window.tied_s
    held: dict[str, SlantTec] = {}
    solved: dict[str, list[tuple[Floats, Floats]]] = {}
    done_s: dict[str, float] = {}

    def solve_to(name: str, end_s: float) -> None:
        series = held[name]
        first = math.floor(done_s.setdefault(name, series.time_s[0] - 0.5) / interval_s) + 1
        epochs_s = np.arange(first, end_s // interval_s + 1, dtype=float) * interval_s
        solved.setdefault(name, []).append((epochs_s, station_vtec(series, epochs_s, window, mask_deg)))
        done_s[name] = max(done_s[name], end_s)
        held[name] = series.rows(series.time_s >= end_s - reach_s)

    for day in gather(inputs).slant_tec_by_day(workers=workers, scheduler=scheduler):
        for series in day:
            name = series.station
            held[name] = held[name].joined(series) if name in held else series
            solve_to(name, series.time_s[-1] - reach_s)
    rows = []
    for name in sorted(held):
        solve_to(name, held[name].time_s[-1])
        time_s, vtec_tecu = (np.concatenate(column) for column in zip(*solved[name], strict=True))
        known, place = np.isfinite(vtec_tecu), to_geodetic(held[name].position_ecef_m)
        if not known.all():
            notes.warning(f"{name}: no value at {np.count_nonzero(~known)} epochs: {_TOO_LITTLE}")
        rows.append(np.broadcast_arrays(name, time_s[known], vtec_tecu[known], place.lat_deg, place.lon_deg))
    if not sum(len(row[0]) for row in rows):
        raise IonocastError(
            f"no epoch has a value: {_TOO_LITTLE}; give a longer span, or a shorter {argument('interval_s')}"
        )
    return StationVtec(*(np.concatenate(column) for column in zip(*rows, strict=True)))
