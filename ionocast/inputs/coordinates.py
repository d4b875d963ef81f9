"""Station coordinates from a table, or from the station's own code ranges."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats
from formats.errors import IonocastError, notes
from formats.gnss.observations import Observations
from formats.tables.reading import read_table
from generator.geometry import to_ecef_m, to_geodetic
from generator.orbits import Orbits, SatelliteStates
from generator.pseudoranges import first_frequency_ranges
from ionocast.inputs.identity import Names
from ionocast.inputs.sorting import CARTESIAN
from ionocast.single_point import linearised

_SAME_ROW_M = 1.0
_FIX_ROWS, _FIX_RAYS = 4000, 5


def read_station_table(path: Path) -> dict[str, Floats]:
    table = read_table(path, ["station"])
    if table.has(*CARTESIAN):
        places_m = np.column_stack([table.numbers(column, -7e6, 7e6) for column in CARTESIAN])
    else:
        if not table.has("height_m"):
            notes.warning(f"{path} is not used: add a column height_m with the heights above the ellipsoid")
            return {}
        places_m = to_ecef_m(
            table.numbers("lat_deg", -90, 90),
            table.numbers("lon_deg", -180, 360),
            table.numbers("height_m", -1000, 10_000),
        )
    names, first_rows = table.texts("station"), dict[str, int]()
    for row, (name, place_m) in enumerate(zip(names, places_m, strict=True)):
        if not name:
            raise table.error(row, "the station has no name; fill it in or remove the row")
        if not -1000 <= to_geodetic(place_m).height_m <= 10_000:
            raise table.error(row, f"{name} is not on the ground; give Earth-fixed coordinates in metres")
        if np.linalg.norm(places_m[first_rows.setdefault(name.upper(), row)] - place_m) > _SAME_ROW_M:
            raise table.error(row, f"{name} was given another place above; keep one row")
    return {name: places_m[row] for name, row in first_rows.items()}


def tabled_positions_m(paths: list[Path], names: Names) -> dict[str, Floats]:
    """By station. A row with a station's whole name comes before those that only resemble it."""
    rows: dict[str, dict[str, Floats]] = defaultdict(dict)
    for path in paths:
        for typed, place_m in read_station_table(path).items():
            if len(meant := names.meant_by(typed)) == 1:
                rows[meant[0]][typed] = place_m
            elif meant:
                notes.warning(f"{path}: {typed} may be {' or '.join(meant)}; not using that row")
    positions_m = {}
    for name, own in rows.items():
        best = [typed for typed in own if names.is_whole(typed, name)] or list(own)
        positions_m[name] = own[best[0]]
        for other in (typed for typed in best if np.linalg.norm(own[typed] - own[best[0]]) > _SAME_ROW_M):
            raise IonocastError(f"the rows {best[0]} and {other} give {name} two places; keep one row")
    return positions_m


class _AnyOrbits(Orbits):
    """Lets SP3 orbits and old ephemerides serve a fix, at a cost of some tens of metres."""

    def __init__(self, orbits: Orbits) -> None:
        vars(self).update(vars(orbits))

    def broadcast_states(self, sat: ArrayLike, time_s: ArrayLike) -> SatelliteStates:
        return SatelliteStates(self.position_m(sat, time_s), self.clock_s(sat, time_s))


def code_position_m(observations: Observations, orbits: Orbits) -> Floats | None:
    """The first sound fix, good to some metres. A mean would make early rows depend on later ones."""
    ranges = first_frequency_ranges(observations.rows(slice(_FIX_ROWS)), orbits, 0.0)
    for source in (orbits, _AnyOrbits(orbits)):
        if np.isfinite(source.broadcast_states(ranges.sat, ranges.time_s).clock_s).any():
            geometry = linearised(ranges, source)
            if len(sound := np.flatnonzero(np.bincount(geometry.epoch) >= _FIX_RAYS)):
                return np.array(geometry.position_m[sound[0]])
    return None
