"""Station coordinates from a table."""

from pathlib import Path

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError
from formats.files import read_head
from formats.tables import parse_table, read_table
from generator.geometry import to_ecef_m, to_geodetic

_GEODETIC, _CARTESIAN = ("lat_deg", "lon_deg"), ("x_m", "y_m", "z_m")


def is_station_table(path: Path) -> bool:
    """Whether the header names stations and places, and nothing that changes with time or satellite."""
    head = read_head(path)[:4096]
    try:
        table = parse_table(
            head[: head.rfind(b"\n") + 1] if len(head) == 4096 else head, str(path), ["station"]
        )
    except IonocastError:
        return False
    return (table.has(*_CARTESIAN) or table.has(*_GEODETIC)) and not any(map(table.has, ("sat", "vtec_tecu")))


def read_station_table(path: Path) -> dict[str, Floats]:
    table = read_table(path, ["station"])
    if table.has(*_CARTESIAN):
        places_m = np.column_stack([table.numbers(column, -7e6, 7e6) for column in _CARTESIAN])
    else:
        if not table.has("height_m"):
            raise IonocastError(f"{path} has no column height_m; add the heights above the ellipsoid")
        places_m = to_ecef_m(
            table.numbers("lat_deg", -90, 90),
            table.numbers("lon_deg", -180, 360),
            table.numbers("height_m", -1000, 10_000),
        )
    places: dict[str, Floats] = {}
    for row, (text, place_m) in enumerate(zip(table.texts("station"), places_m, strict=True)):
        name = text.strip().upper()[:4]
        if not -1000 <= to_geodetic(place_m).height_m <= 10_000:
            raise table.error(row, f"{name} is not on the ground; give Earth-fixed coordinates in metres")
        if np.linalg.norm(places.setdefault(name, place_m) - place_m) > 1:
            raise table.error(row, f"{name} was given another place above; keep one row")
    return places
