"""A track as CSV, GPX, NMEA, KML or RTKLIB's .pos, written a piece at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError
from formats.files.atomic import atomic_file
from formats.files.unpacking import PathLike
from formats.gnss.ephemerides import Records
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.time import gps_datetime
from formats.nmea import Fix, Quality, fix_sentences
from formats.nmea.writing import gsv
from formats.tables.writing import csv_text, format_numbers, format_times
from ionocast.locating.track import Carrier, Source, Track

_DEGREE_DECIMALS = 9  # 0.1 mm
_WITH_CARRIER = {Carrier.FIXED: Quality.RTK_FIXED, Carrier.FLOAT: Quality.RTK_FLOAT}
_AXES = ("east", "north", "up")
MOST_GEOID_M = 120.0  # it lies from 106 m below the ellipsoid to 85 m above
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_POS_HEADER = (
    "% program   : ionocast\n"
    "% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,3:sbas,4:dgps,5:single,6:ppp,ns=# of satellites)\n"
    "%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)"
    "  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio\n"
)
_POS_ROW = " %14.9f %14.9f %10.4f %3d %3d" + 6 * " %8.4f" + "   0.00    0.0\n"
_OTHER_SUFFIXES = {"nma": "nmea", "llh": "pos"}
_NOT_WRITTEN = {
    "kmz", "geojson", "json", "jsonl", "shp", "gpkg", "gml", "tcx", "fit", "igc", "dxf", "xml", "html",
    "xlsx", "xls", "ods", "parquet", "gz", "zip",
}  # fmt: skip


class Sky(NamedTuple):
    """What the engine made of each signal."""

    time_s: Floats
    seen: Records
    before_s: float | None
    """The time of the epoch before these."""


class Piece(NamedTuple):
    """Some epochs of a track."""

    track: Track
    sky: Sky | None = None
    geoid_m: float | None = None


def as_csv(track: Track, *, header: bool = True) -> str:
    def counts(values: list[int]) -> list[str]:
        return [str(value) if value else "" for value in values]

    return csv_text(
        {
            "time": format_times(track.time_s),
            **{
                f"{axis}_m": format_numbers(v, 3)
                for axis, v in zip("xyz", track.position_ecef_m.T, strict=True)
            },
            "lat_deg": format_numbers(track.lat_deg, _DEGREE_DECIMALS),
            "lon_deg": format_numbers(track.lon_deg, _DEGREE_DECIMALS),
            "height_m": format_numbers(track.height_m, 3),
            "sigma_m": format_numbers(track.sigma_m, 3),
            "satellites": counts(track.satellites.tolist()),
            "status": track.status.tolist(),
            "corrected": counts(track.corrected.tolist()),
            **{f"sigma_{a}_m": format_numbers(v, 3) for a, v in zip(_AXES, track.sigma_enu_m.T, strict=True)},
            **{
                f"{a}_m_s": format_numbers(v, 2) for a, v in zip(_AXES, track.velocity_enu_m_s.T, strict=True)
            },
            "carrier": track.carrier.tolist(),
        },
        header=header,
    )


def _gpx_points(piece: Piece) -> list[str]:
    """Times are UTC, and ``ele`` is above the ellipsoid."""
    fixes = piece.track.rows(piece.track.fixed)
    columns = (
        *_degrees(fixes),
        format_numbers(fixes.height_m, 3),
        format_times(np.round(fixes.time_s - leap_seconds(fixes.time_s), 3)),
        fixes.status.tolist(),
        format_numbers(fixes.sigma_m, 2),
        np.where(fixes.status_code >= Source.IONOSPHERE, "dgps", "3d").tolist(),
        fixes.satellites.tolist(),
    )
    return [
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{height}</ele><time>{time}Z</time>'
        f"<desc>{status}, sigma {sigma} m</desc><fix>{kind}</fix><sat>{count}</sat></trkpt>\n"
        for lat, lon, height, time, status, sigma, kind, count in zip(*columns, strict=True)
    ]


def _kml_points(piece: Piece) -> list[str]:
    """KML's heights are above sea level, so there are none without the geoid's."""
    fixes = piece.track.rows(piece.track.fixed)
    columns = list(_degrees(fixes)[::-1])
    if piece.geoid_m is not None:
        columns.append(format_numbers(fixes.height_m - piece.geoid_m, 3))
    return [",".join(cells) + "\n" for cells in zip(*columns, strict=True)]


def _degrees(fixes: Track) -> tuple[list[str], list[str]]:
    lon_deg = (fixes.lon_deg + 180) % 360 - 180
    return format_numbers(fixes.lat_deg, _DEGREE_DECIMALS), format_numbers(lon_deg, _DEGREE_DECIMALS)


def _segments(
    pieces: Iterable[Piece], points_of: Callable[[Piece], list[str]], start: str, end: str
) -> Iterator[str]:
    """A new one after each gap."""
    is_open = False
    for piece in pieces:
        points, parts = iter(points_of(piece)), []
        for fixed in piece.track.fixed.tolist():
            if fixed != is_open:
                parts.append(start if fixed else end)
            if is_open := fixed:
                parts.append(next(points))
        yield "".join(parts)
    yield end * is_open


def _gpx(pieces: Iterable[Piece]) -> Iterator[str]:
    yield _XML + '<gpx version="1.1" creator="ionocast" xmlns="http://www.topografix.com/GPX/1/1">\n'
    yield "<trk><desc>Heights are above the ellipsoid.</desc>\n"
    yield from _segments(pieces, _gpx_points, "<trkseg>\n", "</trkseg>\n")
    yield "</trk>\n</gpx>\n"


def _kml(pieces: Iterable[Piece]) -> Iterator[str]:
    yield (
        _XML
        + '<kml xmlns="http://www.opengis.net/kml/2.2">\n<Placemark><name>ionocast</name><MultiGeometry>\n'
    )
    yield from _segments(pieces, _kml_points, "<LineString><coordinates>\n", "</coordinates></LineString>\n")
    yield "</MultiGeometry></Placemark>\n</kml>\n"


def _pos(pieces: Iterable[Piece]) -> Iterator[str]:
    """RTKLIB's solution file (its manual, appendix B.1). The age and the ratio are left at 0."""
    yield _POS_HEADER
    for piece in pieces:
        fixes = piece.track.rows(piece.track.fixed)
        quality = np.where(fixes.status_code >= Source.IONOSPHERE, 4, 5)
        quality = np.choose(fixes.carrier_code, [quality, 2, 1])
        covariance_m2 = fixes.covariance_enu_m2[:, [1, 0, 2, 1, 0, 2], [1, 0, 2, 0, 2, 1]]
        roots_m = np.sign(covariance_m2) * np.sqrt(np.abs(covariance_m2))
        rows = np.column_stack(
            [fixes.lat_deg, fixes.lon_deg, fixes.height_m, quality, fixes.satellites, roots_m]
        )
        yield "".join(
            f"{gps_datetime(round(time_s, 3)):%Y/%m/%d %H:%M:%S.%f}"[:-3] + _POS_ROW % tuple(row)
            for time_s, row in zip(fixes.time_s.tolist(), rows.tolist(), strict=True)
        )


def _csv(pieces: Iterable[Piece]) -> Iterator[str]:
    yield as_csv(Track.unfixed())
    yield from (as_csv(piece.track, header=False) for piece in pieces)


def _nmea(pieces: Iterable[Piece]) -> Iterator[str]:
    return (as_nmea(piece.track, sky=piece.sky, geoid_m=piece.geoid_m) for piece in pieces)


def as_nmea(
    track: Track, correction_age_s: float = math.nan, *, sky: Sky | None = None, geoid_m: float | None = None
) -> str:
    """RMC, GGA, GSA and GST for each epoch, and GSV once a second. Corrected fixes count as differential."""
    sentences, sigma_enu_m = [], track.sigma_enu_m
    for row, source in enumerate(track.status_code.tolist()):
        differential = source >= Source.IONOSPHERE
        quality = Quality.DIFFERENTIAL if differential else Quality(source != Source.NO_FIX)
        east, north, up = track.dilution_enu[row].tolist()
        fix = Fix(
            time_s=float(track.time_s[row]),
            quality=_WITH_CARRIER.get(track.carrier_code[row], quality),
            lat_deg=float(track.lat_deg[row]),
            lon_deg=float(track.lon_deg[row]),
            height_m=float(track.height_m[row]),
            geoid_m=round(geoid_m or 0.0, 1),  # as GGA gives it, so that the two heights add up
            sats=np.flatnonzero(track.used[row]).tolist(),
            pdop=math.hypot(east, north, up),
            hdop=math.hypot(east, north),
            vdop=up,
            sigma_enu_m=sigma_enu_m[row].tolist(),
            east_north_covariance_m2=float(track.covariance_enu_m2[row, 0, 1]),
            velocity_en_m_s=track.velocity_enu_m_s[row, :2].tolist(),
            correction_age_s=correction_age_s if differential else math.nan,
        )
        sentences.append(fix_sentences(fix))
        before_s = track.time_s[row - 1] if row else sky and sky.before_s
        if sky and (before_s is None or round(before_s) != round(fix.time_s)):
            sentences.append(_gsv(sky, fix.time_s))
    return b"".join(sentences).decode()


def _gsv(sky: Sky, time_s: float) -> bytes:
    seen = sky.seen[slice(*sky.time_s.searchsorted([time_s, np.nextafter(time_s, np.inf)]))]
    seen = seen[(seen["satellite"] > 0) & (seen["elevation_deg"] > 0)]
    sats = seen["satellite"].tolist()
    strengths = np.nan_to_num(seen["strength_db_hz"]).round().clip(0, 99).astype(int).tolist()
    return gsv(
        dict(zip(sats, seen[["azimuth_deg", "elevation_deg"]].tolist(), strict=True)),
        dict(zip(sats, strengths, strict=True)),
    )


WRITERS: dict[str, Callable[[Iterable[Piece]], Iterator[str]]] = {
    "csv": _csv,
    "gpx": _gpx,
    "nmea": _nmea,
    "kml": _kml,
    "pos": _pos,
}
"""Each turns the pieces of a track into those of a text."""


def format_of(output: PathLike | None, format: str | None) -> str:
    """The one that is named; else as the file's name ends; else CSV."""
    if format is None:
        suffix = Path(output or "").suffix.lower().removeprefix(".")
        if suffix in _NOT_WRITTEN:
            raise IonocastError(f"{output}: .{suffix} is not written; end the name in .{', .'.join(WRITERS)}")
        return suffix if suffix in WRITERS else _OTHER_SUFFIXES.get(suffix, "csv")
    if format.lower() not in WRITERS:
        raise IonocastError(f"there is no format {format!r}; choose from {', '.join(WRITERS)}")
    return format.lower()


def write_track(pieces: Iterable[Piece], output: PathLike, format: str) -> None:
    with atomic_file(output) as file:
        for text in WRITERS[format](pieces):
            file.write(text.encode())
