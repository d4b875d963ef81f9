"""What a file is and what it holds."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats
from formats.config import parse_config
from formats.errors import IonocastError, notes
from formats.files.detect import ADVICE, FAILED_DOWNLOADS, Kind, detect, detect_file
from formats.files.unpacking import PathLike, archive_members, read_bytes
from formats.gnss.observations import Observations
from formats.gnss.satellites import SYSTEMS, system_of
from formats.gnss.time import iso_time
from formats.products.antex import parse_antex
from formats.products.biases import parse_biases
from formats.products.ionex import parse_ionex
from formats.products.pivot import parse_pivot
from formats.products.sinex import parse_sinex
from formats.products.sp3 import parse_sp3
from formats.rinex.navigation import parse_navigation
from formats.rinex.observations import ObservationText
from formats.tables.reading import Table, parse_table, read_pieces
from formats.tables.rows import UnknownHeader
from generator.geometry import to_geodetic

Facts = dict[str, Any]


def describe(path: PathLike) -> Facts:
    """Read a whole file of any supported kind and say what it holds, as ``ionocast info --json`` does.

    Every result has ``file``, ``kind``, ``description``, ``start``, ``end``, ``systems`` (RINEX letters) and
    ``epochs``, with None for what a kind lacks. Each kind adds its own counts. A file that is no data at all
    raises :class:`IonocastError`, which says what it is.
    """
    if (members := archive_members(Path(path))) != [Path(path)]:
        kinds = {member: _member_kind(member) for member in members}
        if len(data := [member for member in members if kinds[member] not in (Kind.TEXT, Kind.UNKNOWN)]) == 1:
            return describe(data[0])
        files = {str(member.relative_to(path)): kind.value for member, kind in kinds.items()}
        return _facts(path, Kind.ARCHIVE, {"description": "an archive", "files": files})
    if Path(path).is_file():  # before all of a large file is read in vain
        _refuse_other_than_data(path, kind := detect_file(path))
        if kind in ADVICE:
            return _facts(path, kind, {"advice": ADVICE[kind]})
        if kind == Kind.TABLE:
            return _facts(path, kind, _table_in_pieces(lambda: read_pieces(path, [])))
    content = read_bytes(path)
    kind = detect(content)
    _refuse_other_than_data(path, kind)
    return _facts(path, kind, _DESCRIBERS[kind](content, str(path)) if kind in _DESCRIBERS else {})


def _member_kind(member: Path) -> Kind:
    try:
        return detect_file(member)
    except IonocastError as error:
        notes.warning(str(error))
        return Kind.UNKNOWN


def _refuse_other_than_data(path: PathLike, kind: Kind) -> None:
    if kind in FAILED_DOWNLOADS:
        raise IonocastError(f"{path} is {kind.phrase}; fetch it again")
    if kind in (Kind.ARCHIVE, Kind.TEXT, Kind.UNKNOWN):
        raise IonocastError(f"{path} is {kind.phrase}; docs/stations.md lists the files that are read")


def _facts(path: PathLike, kind: Kind, own: Facts) -> Facts:
    common = {"file": str(path), "kind": kind.value, "description": kind.phrase}
    return common | {"start": None, "end": None, "systems": [], "epochs": None} | own


def _span(time_s: ArrayLike) -> Facts:
    times_s = np.asarray(time_s, float)
    times_s = times_s[np.isfinite(times_s)]
    return {"start": iso_time(times_s.min()), "end": iso_time(times_s.max())} if len(times_s) else {}


def _epochs(time_s: ArrayLike) -> Facts:
    epochs_s = np.unique(time_s)
    steps_s = np.sort(np.diff(epochs_s))
    interval_s = round(float(steps_s[(len(steps_s) - 1) // 2]), 3) if len(steps_s) else None
    return _span(epochs_s) | {"epochs": len(epochs_s), "interval_s": interval_s}


def _satellites(sat: ArrayLike) -> Facts:
    sats = np.unique(sat)
    return {"systems": [SYSTEMS[system] for system in np.unique(system_of(sats))], "satellites": len(sats)}


def _place(position_m: Floats | None) -> Facts:
    if position_m is None:
        return dict.fromkeys(("lat_deg", "lon_deg", "height_m"))
    lat_deg, lon_deg, height_m = map(float, to_geodetic(position_m))
    return {"lat_deg": round(lat_deg, 6), "lon_deg": round(lon_deg, 6), "height_m": round(height_m, 1)}


def _observations(content: bytes, name: str) -> Facts:
    text = ObservationText(content, name)
    return {
        **_epochs(text.epochs_s),
        **_satellites(text.sat),
        "version": f"{text.header.version:.2f}",
        "station": text.header.station,
        **_place(text.header.position_ecef_m),
        "signals": _signals(text.observations()),
        "skipped_records": dict(text.skipped),
    }


def _navigation(content: bytes, name: str) -> Facts:
    navigation = parse_navigation(content, name)
    return {
        **_span(navigation.toc_s),
        **_satellites(navigation.sat),
        "ephemerides": len(navigation.sat),
        "klobuchar": bool(len(navigation.klobuchar)),
        "galileo_ionosphere": bool(len(navigation.galileo_ionosphere)),
    }


def _ionex(content: bytes, name: str) -> Facts:
    maps = parse_ionex(content, name)
    known_tecu = maps.vtec_tecu[np.isfinite(maps.vtec_tecu)]
    return {
        **_epochs(maps.time_s),
        "lat_deg": maps.lat_deg[[0, -1]].tolist(),
        "lon_deg": maps.lon_deg[[0, -1]].tolist(),
        "height_km": float(maps.height_km),
        "vtec_tecu": np.round([known_tecu.min(), known_tecu.max()], 4).tolist() if len(known_tecu) else None,
        "missing_values": maps.vtec_tecu.size - len(known_tecu),
        "rms_maps": maps.rms_tecu is not None,
    }


def _sp3(content: bytes, name: str) -> Facts:
    orbits = parse_sp3(content, name)
    return _epochs(orbits.time_s) | _satellites(orbits.sat)


def _biases(content: bytes, name: str) -> Facts:
    biases = parse_biases(content, name)
    return _span([*biases.start_s, *biases.end_s]) | _satellites(biases.sat) | {"biases": len(biases.rows)}


def _sinex(content: bytes, name: str) -> Facts:
    coordinates = parse_sinex(content, name)
    limits_s = [(solution.start_s, solution.end_s) for solution in coordinates.solutions]
    return _span(np.ravel(limits_s)) | {"stations": len(coordinates.stations)}


def _log(content: bytes, name: str) -> Facts:
    from formats.raw.log import read_log

    log = read_log(content, name)
    facts = _satellites(log.navigation.sat) | {"epochs": 0}
    if log.observations is not None:
        seen = log.observations
        facts = _epochs(seen.time_s) | _satellites(seen.sat) | {"station": seen.station}
        facts |= _place(seen.position_ecef_m) | {"signals": _signals(seen)}
    if not log.dated:
        facts |= {"start": None, "end": None}
    facts |= {"ephemerides": len(log.navigation.sat), "messages": log.messages}
    if len(log.receivers) > 1:
        facts |= {"stations": [receiver.station for receiver in log.receivers]}
    return facts | ({"advice": log.problem} if log.problem else {})


def _signals(observations: Observations) -> dict[str, list[str]]:
    signals: dict[str, list[str]] = {}
    for signal, values in sorted(observations.values.items()):
        for system in np.unique(system_of(observations.sat[np.isfinite(values)])):
            signals.setdefault(SYSTEMS[system], []).append(signal)
    return dict(sorted(signals.items(), key=lambda item: SYSTEMS.index(item[0])))


def _stream(content: bytes, name: str) -> Facts:
    from formats.message import scan

    frames = scan(content)
    stamps_s = [found.time_s for found in frames]
    framed_bytes = sum(found.size for found in frames)
    return {
        **_epochs(stamps_s),
        "frames": len(frames),
        "signed_frames": sum(found.signed for found in frames),
        "largest_frame_bytes": max((found.size for found in frames), default=0),
        "bytes": len(content),
        "bytes_outside_frames": len(content) - framed_bytes,
    }


def _pivot(content: bytes, name: str) -> Facts:
    pivot = parse_pivot(content, name)
    letters = {satellite[0] for satellite in pivot.satellites}
    return {
        **_epochs(pivot.time_s),
        "systems": [system for system in SYSTEMS if system in letters],
        "satellites": len(pivot.satellites),
        "stations": len(pivot.stations),
        "values": len(pivot.vtec_tecu),
    }


def _table(content: bytes, name: str) -> Facts:
    return _table_in_pieces(lambda: [parse_table(content, name, [])])


def _table_in_pieces(read: Callable[[], Iterable[Table]]) -> Facts:
    times_s, sats, rows = set[float](), set[int](), 0
    try:
        for table in read():
            times_s.update(table.times().tolist() if table.has("time") else ())
            sats.update(table.satellites().tolist() if table.has("sat") else ())
            rows += len(table)
    except UnknownHeader:
        return {"columns": []}
    facts = _epochs(list(times_s)) if table.has("time") else {}
    facts |= _satellites(np.array(list(sats), np.int64)) if table.has("sat") else {}
    return facts | {"rows": rows, "columns": table.header}


def _config(content: bytes, name: str) -> Facts:
    return {"stations": len(parse_config(content, Path(name)).stations)}


def _antex(content: bytes, name: str) -> Facts:
    return {"antennas": len(parse_antex(content, name))}


_DESCRIBERS: dict[Kind, Callable[[bytes, str], Facts]] = {
    Kind.OBSERVATIONS: _observations,
    Kind.NAVIGATION: _navigation,
    Kind.IONEX: _ionex,
    Kind.SP3: _sp3,
    Kind.BIAS_SINEX: _biases,
    Kind.DCB: _biases,
    Kind.SINEX: _sinex,
    Kind.ANTEX: _antex,
    Kind.RTCM: _log,
    Kind.UBX: _log,
    Kind.STREAM: _stream,
    Kind.PIVOT: _pivot,
    Kind.TABLE: _table,
    Kind.CONFIG: _config,
}
