"""The real sets' streams, which several benchmarks score. They stay in build/ until the generator changes."""

import hashlib
from functools import cache
from pathlib import Path

import ionocast
from formats.files.atomic import write_atomic
from generator.engine import replay_many
from generator.settings import Settings
from tests.support import DATA, ROOT

NETWORKS = {
    "nl-2021-001": ("DELF", "EIJS", "ROVN", "WSRA", "ZEGV"),
    "paris-2023-313": ("BRET", "IGNF", "MELN", "MLVL", "OPMT", "PANA", "SIRT", "VITY"),
    "europe-2016-005": ("BRST", "BRUX", "M0SE", "ZIMJ"),
    "java-2026-141": ("BAKO", "CANG"),
    "cascadia-2020-001": ("ALBH", "BREW"),
}
"""Those that have a navigation file, and more than one station."""
HELD_OUT = [(name, station) for name, stations in NETWORKS.items() for station in stations]
REACH_KM = {"BRST": 1000, "BRUX": 1000, "M0SE": 1000, "GRAS": 1000, "PTBB": 1000, "ALBH": 400, "BREW": 400}
"""These lie outside the default area of the others."""
_FILES = {"cascadia-2020-001": ("*20200010000*", "brdc*", "codg0010*")}  # the one day with a navigation file


def settings_for(held_out: str, **changes) -> Settings:
    return Settings(reach_km=REACH_KM.get(held_out, Settings.reach_km), **changes)


def files_of(name: str) -> list[Path]:
    return sorted(path for pattern in _FILES.get(name, "*") for path in (DATA / name).glob(pattern))


@cache
def inputs_of(name: str) -> ionocast.Inputs:
    return ionocast.gather(files_of(name))


@cache
def network_of(name: str) -> list[ionocast.SlantTec]:
    return inputs_of(name).slant_tec(workers=1)


def stream_of(name: str, without: str = "", **changes) -> bytes:
    """``name`` is a folder of the data, and ``changes`` are settings."""
    return streams_of(name, without, [settings_for(without, **changes)])[0]


def streams_of(name: str, without: str, settings: list[Settings]) -> list[bytes]:
    paths = {each: _folder() / _digest(repr((name, without, each, each.key)).encode()) for each in settings}
    if lacking := [each for each, path in paths.items() if not path.exists()]:
        stations = [series for series in network_of(name) if series.station != without]
        for each, stream in zip(lacking, replay_many(lacking, inputs_of(name).orbits, stations), strict=True):
            write_atomic(paths[each], stream)
    return [paths[each].read_bytes() for each in settings]


def stream_for(recording, **changes) -> bytes:
    """From the stations of a rover's day."""
    return stream_of(str(recording.stations.relative_to(DATA)), **changes)


@cache
def _folder() -> Path:
    sources = sorted(path for package in ("formats", "generator") for path in (ROOT / package).rglob("*.py"))
    folder = ROOT / "build" / "streams" / _digest(b"".join(path.read_bytes() for path in sources))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
