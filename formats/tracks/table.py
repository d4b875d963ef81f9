"""A table of times and places: the CSV of ``locate``, or a reference track as people save it."""

import numpy as np

from formats.errors import IonocastError
from formats.tables.reading import Table, names_columns, parse_table
from formats.tracks.fixes import Fixes, Heights

_CARTESIAN, _GEODETIC = ("x_m", "y_m", "z_m"), ("lat_deg", "lon_deg")
_HEAD_BYTES = 2**16
_SURFACE_M = 6.3e6, 6.5e6


def table_columns(content: bytes) -> tuple[str, ...] | None:
    """Those that give the place, if the content is a table that has them."""
    return next((own for own in (_CARTESIAN, _GEODETIC) if names_columns(content[:_HEAD_BYTES], own)), None)


def table_fixes(content: bytes, name: str) -> Fixes:
    """A row with no coordinates has no fix. A single place needs no time."""
    columns = table_columns(content) or _CARTESIAN
    table = parse_table(content, name, columns)
    heights = Heights.ELLIPSOID
    if columns == _CARTESIAN:
        place = np.column_stack([table.numbers(column, -7e6, 7e6, optional=True) for column in columns])
        radius_m = np.linalg.norm(place, axis=1)
        for row in np.flatnonzero((radius_m < _SURFACE_M[0]) | (radius_m > _SURFACE_M[1]))[:1]:
            raise table.error(row, "this is no place on the Earth; give Earth-fixed x, y and z in metres")
    else:
        place = np.full((len(table), 3), np.nan)
        place[:, 0] = table.numbers("lat_deg", -90, 90, optional=True)
        place[:, 1] = table.numbers("lon_deg", -180, 360, optional=True)
        if (heights := _heights(table)) != Heights.NONE:
            place[:, 2] = table.numbers("height_m", -5000, 100_000, optional=True)
    empty = np.isnan(place[:, : 2 if heights == Heights.NONE else 3])
    for row in np.flatnonzero(empty.any(axis=1) & ~empty.all(axis=1))[:1]:
        raise table.error(row, "a coordinate is missing; fill it in or remove the row")

    unknown = np.full(len(table), np.nan)
    timed = table.has("time") or table.has("date")
    if not timed and len(table) > 1:
        raise IonocastError(
            f"{name} has {len(table):,} places and no column time; add one, in GPS time or with Z for UTC"
        )
    carrier = [cell.lower() for cell in table.texts("carrier")] if table.has("carrier") else [""] * len(table)
    return Fixes(
        format="table",
        time_s=table.times() if timed else unknown,
        place=place,
        sigma_m=table.numbers("sigma_m", 0, optional=True) if table.has("sigma_m") else unknown,
        carrier=np.array(carrier, "U5"),
        cartesian=columns == _CARTESIAN,
        heights=heights,
    )


def _heights(table: Table) -> Heights:
    if not table.has("height_m"):
        return Heights.NONE
    is_altitude = "alt" in table.header[table.keys.index("height_m")].lower()
    return Heights.UNSTATED if is_altitude else Heights.ELLIPSOID
