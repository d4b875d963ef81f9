"""A track as CSV, GPX or NMEA."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from formats.errors import IonocastError
from formats.files.unpacking import PathLike
from formats.gnss.leap_seconds import leap_seconds
from formats.nmea import Fix, Quality, fix_sentences
from formats.tables.writing import csv_text, format_numbers, format_times
from ionocast.locating.track import Carrier, Source, Track

_DEGREE_DECIMALS = 9  # 0.1 mm
_WITH_CARRIER = {Carrier.FIXED: Quality.RTK_FIXED, Carrier.FLOAT: Quality.RTK_FLOAT}
_AXES = ("east", "north", "up")


def as_csv(track: Track) -> str:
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
        }
    )


def as_gpx(track: Track) -> str:
    """GPX 1.1, with a new segment after each gap. Times are UTC, and ``ele`` is above the ellipsoid."""
    fixes = track.rows(track.fixed)
    starts_segment = np.diff(np.flatnonzero(track.fixed), prepend=-2) > 1
    columns = (
        format_numbers(fixes.lat_deg, _DEGREE_DECIMALS),
        format_numbers((fixes.lon_deg + 180) % 360 - 180, _DEGREE_DECIMALS),
        format_numbers(fixes.height_m, 3),
        format_times(np.round(fixes.time_s - leap_seconds(fixes.time_s), 3)),
        fixes.status.tolist(),
        format_numbers(fixes.sigma_m, 2),
        np.where(fixes.status_code >= Source.IONOSPHERE, "dgps", "3d").tolist(),
        fixes.satellites.tolist(),
    )
    points = [
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{height}</ele><time>{time}Z</time>'
        f"<desc>{status}, sigma {sigma} m</desc><fix>{kind}</fix><sat>{count}</sat></trkpt>\n"
        for lat, lon, height, time, status, sigma, kind, count in zip(*columns, strict=True)
    ]
    segments = np.split(np.array(points, object), np.flatnonzero(starts_segment))[1:]
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" creator="ionocast" xmlns="http://www.topografix.com/GPX/1/1">\n'
        "<trk><desc>Heights are above the ellipsoid.</desc>\n"
        + "".join(f"<trkseg>\n{''.join(segment)}</trkseg>\n" for segment in segments)
        + "</trk>\n</gpx>\n"
    )


def as_nmea(track: Track, correction_age_s: float = math.nan) -> str:
    """RMC, GGA, GSA and GST for each epoch. A fix with the stream's corrections counts as differential."""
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
    return b"".join(sentences).decode()


WRITERS: dict[str, Callable[[Track], str]] = {"csv": as_csv, "gpx": as_gpx, "nmea": as_nmea}


def format_of(output: PathLike | None, format: str | None) -> str:
    """The one that is named; else as the file's name ends; else CSV."""
    if format is None:
        suffix = Path(output or "").suffix.lower().removeprefix(".")
        return suffix if suffix in WRITERS else "csv"
    if format.lower() not in WRITERS:
        raise IonocastError(f"there is no format {format!r}; choose from {', '.join(WRITERS)}")
    return format.lower()
