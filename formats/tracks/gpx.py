"""The track points of a GPX 1.0 or 1.1 file. Its times are UTC."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np

from formats.errors import IonocastError
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.time import gps_seconds
from formats.tracks.fixes import NO_FIX, Fixes, Heights, Row

_ELLIPSOIDAL_WRITERS = ("ionocast", "rtklib")
"""Others mostly give ``ele`` above sea level."""


def gpx_fixes(content: bytes, name: str) -> Fixes:
    try:
        root = ElementTree.fromstring(content.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise IonocastError(f"{name} is cut, or is not sound GPX ({error}); save it again") from None
    points = root.findall(".//{*}trkpt") or root.findall("{*}wpt")
    rows = []
    for number, point in enumerate(points, 1):
        try:
            rows.append(_row(point))
        except (ValueError, OverflowError) as error:
            raise IonocastError(f"{name}, point {number}: {error}; mend it or remove it") from None
    fixes = Fixes.from_rows("GPX", rows)
    fixed = [point for point, row in zip(points, rows, strict=True) if math.isfinite(row[1])]
    heights = Heights.UNSTATED
    if np.isnan(fixes.place[:, 2]).all():
        heights = Heights.NONE
    elif root.get("creator", "").lower().startswith(_ELLIPSOIDAL_WRITERS) or all(
        point.findtext("{*}geoidheight") for point in fixed
    ):
        heights = Heights.ELLIPSOID
    return replace(fixes, time_s=fixes.time_s + leap_seconds(fixes.time_s), heights=heights)


def _row(point: ElementTree.Element) -> Row:
    if not (text := point.findtext("{*}time", "").strip()):
        raise ValueError("it has no time")
    moment = datetime.fromisoformat(text)
    utc_s = gps_seconds(moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment)
    if point.findtext("{*}fix") == "none":
        return utc_s, *NO_FIX
    lat_deg, lon_deg = float(point.get("lat", "nan")), float(point.get("lon", "nan"))
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360):
        raise ValueError("its lat and lon are no place")
    height_m = float(point.findtext("{*}ele") or "nan") + float(point.findtext("{*}geoidheight") or 0)
    return utc_s, lat_deg, lon_deg, height_m, math.nan, ""
