"""A simulated network, as files."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError, argument
from formats.files.atomic import atomic_file, write_atomic
from formats.files.overwriting import guarded, will_write
from formats.gnss.satellites import SYSTEMS
from formats.gnss.time import iso_time
from formats.rinex import writing
from formats.rtcm.writing import encode_station
from generator.geometry import to_geodetic
from ionocast.progress import progress
from ionocast.simulation.network import Simulation
from ionocast.simulation.rover import Rover
from ionocast.simulation.rover_files import FILES, planned_rover, write_rover
from ionocast.simulation.station import Station, Truth

_TRUTH_HEADER = b"time,sat,lat_deg,lon_deg,height_m,az_deg,el_deg,station,true_stec_tecu\n"
_MARK = "SIMULATED by ionocast"
_EARLIER = ("S[0-9][0-9][0-9]*.rnx", "S[0-9][0-9][0-9].rtcm3", "truth.csv")
_EPOCHS_AT_ONCE = 480


def simulate(
    output: str | os.PathLike[str],
    *,
    stations: int = 8,
    hours: float = 6.0,
    scenario: str = "quiet",
    seed: int = 0,
    systems: str = SYSTEMS,
    centre_deg: tuple[float, float] | None = None,
    spread_km: float = 150.0,
    start: datetime | str | None = None,
    interval_s: int = 30,
    faults: Mapping[str, str] | None = None,
    truth: bool = True,
    rtcm: bool = False,
    rover: str | os.PathLike[str] | None = None,
    rover_sky: str = "open",
    rover_minutes: float | None = None,
    rover_km: float = 3.0,
    rover_hz: int = 1,
) -> list[Path]:
    """Write a simulated network into the folder ``output``, and return the paths of its files.

    These are RINEX 3 observations of stations ``S001`` and up, ``nav.rnx``, and ``truth.csv`` with the true
    slant TEC of every ray. ``scenario`` is ``quiet``, ``storm`` or ``equatorial``; it also sets the centre
    (latitude, longitude) and the start (GPS time) unless they are given. Stations lie within ``spread_km``
    of the centre. ``systems`` are letters of ``GRECJ``. ``faults`` maps a station to ``position``,
    ``bias-jump`` or ``slips``, and a satellite to ``clock-jump``, ``clock-drift``, ``ephemeris`` or
    ``unhealthy``. With ``rtcm``, each station is also written as RTCM 3. The same arguments give the same
    files.

    ``rover`` adds a cheap single-frequency module: ``stand``, ``walk``, ``drive``, or a track file to follow.
    It starts ``rover_km`` east of S001, under an ``open`` sky or in a ``town``, and logs the run's last
    ``rover_minutes``: by default 30, or the whole track. The network then goes into ``stations``, and the
    module's UBX, RTCM 3, NMEA, RINEX and true track into ``rover``.
    """
    simulation = Simulation(
        stations=stations,
        hours=hours,
        scenario=scenario.lower(),
        seed=seed,
        systems=systems.upper().replace(",", "").replace(" ", ""),
        centre_deg=centre_deg,
        spread_km=spread_km,
        start=start,
        interval_s=interval_s,
        faults=faults or {},
    )
    if rover is None:
        if (rover_sky, rover_minutes, rover_km, rover_hz) != ("open", None, 3.0, 1):
            raise IonocastError(f"the rover's options need a rover; add {argument('rover', 'walk')}")
        return write_network(simulation, Path(output), truth=truth, rtcm=rtcm)
    with guarded():
        will_write(*(Path(output, "rover", name) for name in FILES))
        return write_both(
            planned_rover(
                simulation,
                rover,
                sky=rover_sky,
                minutes=rover_minutes,
                distance_km=rover_km,
                rate_hz=rover_hz,
            ),
            Path(output),
            truth=truth,
            rtcm=rtcm,
        )


def write_both(
    rover: Rover, folder: Path, stations: str = "stations", *, truth: bool = True, rtcm: bool = False
) -> list[Path]:
    """In two folders, so that whoever reads the stations' does not take the rover for one."""
    paths = [folder / "rover" / name for name in FILES]
    _check_folder(folder, [])
    _check_own(paths, paths[0])
    paths = write_network(rover.simulation, folder / stations, truth=truth, rtcm=rtcm)
    return paths + write_rover(rover, folder / "rover", _comments(rover.simulation))


def _comments(simulation: Simulation) -> list[str]:
    return [f"{_MARK}: not real measurements", f"scenario {simulation.scenario}, seed {simulation.seed}"]


def write_network(
    simulation: Simulation, folder: Path, *, truth: bool = True, rtcm: bool = False
) -> list[Path]:
    days = sum(1 for _ in simulation.days_s())
    endings = [f"_day{day + 1:02d}.rnx" for day in range(days)] if days > 1 else [".rnx"]
    paths = [folder / (name + ending) for name in simulation.names for ending in endings]
    paths += [folder / "nav.rnx", *([folder / "truth.csv"] if truth else [])]
    logs = [folder / f"{name}.rtcm3" for name in simulation.names if rtcm]
    _check_folder(folder, paths + logs)

    comments = _comments(simulation)
    write_atomic(folder / "nav.rnx", writing.navigation_file(simulation.navigation, comments))
    count = simulation.stations * sum(map(len, simulation.days_s()))
    with ExitStack() as stack, progress("Simulating", count) as advance:
        table = stack.enter_context(atomic_file(folder / "truth.csv")) if truth else None
        if table:
            table.write(_TRUTH_HEADER)
        for name in simulation.names:
            station = simulation.station(name)
            for ending, epochs_s in zip(endings, simulation.days_s(), strict=True):
                with atomic_file(folder / (name + ending)) as file:
                    for rays in _write_day(file, station, epochs_s, simulation.interval_s, comments):
                        if table:
                            table.write(_truth_rows(name, rays))
                advance(len(epochs_s))
    for log in logs:
        with atomic_file(log) as file:
            epochs = encode_station(simulation.observe(log.stem)[0], simulation.navigation)
            file.writelines(frames for _, frames in epochs)
    return paths + logs


def _write_day(
    file: BinaryIO, station: Station, epochs_s: Floats, interval_s: int, comments: list[str]
) -> Iterator[Truth]:
    """Yields the truth behind each piece that it writes."""
    header_due = True
    for first in range(0, len(epochs_s), _EPOCHS_AT_ONCE):
        observations, rays = station.observe(epochs_s[first : first + _EPOCHS_AT_ONCE])
        if header_due and len(rays.sat):
            header_due = False
            file.write(writing.observation_header(observations, station.signals, interval_s, comments))
        file.write(writing.observation_epochs(observations, station.signals))
        yield rays
    if header_due:
        raise IonocastError(
            f"{observations.station} sees no satellite; "
            f"add to {argument('systems')} or move {argument('centre_deg')}"
        )


def _check_folder(folder: Path, paths: list[Path]) -> None:
    if folder.exists() and not folder.is_dir():
        raise IonocastError(f"{folder} is a file; give a folder to write into")
    for path in paths:
        _check_own([path], path.with_name("nav.rnx") if path.suffix == ".rtcm3" else path)
    # Stations of two runs saw different ionospheres, and whoever reads the folder would mix them.
    earlier = {path for pattern in _EARLIER for path in folder.glob(pattern)}
    if paths:
        earlier |= {*folder.glob("stations/S001*.rnx")}
    if leftovers := sorted(earlier - set(paths)):
        raise IonocastError(
            f"{leftovers[0]} is from an earlier run and would be mixed with this one; "
            f"empty {folder} or choose another folder"
        )


def _check_own(paths: list[Path], witness: Path) -> None:
    """Binary logs cannot say that they are simulated, so a file that is written with them does."""
    head = b""
    if witness.is_file():
        with witness.open("rb") as file:
            head = file.read(400)
    if _MARK.encode() not in head and not head.startswith(_TRUTH_HEADER):
        for path in paths:
            if path.is_file() and path.stat().st_size:
                raise IonocastError(
                    f"{path} is not simulated and would be overwritten; choose another folder"
                )


def _truth_rows(name: str, truth: Truth) -> bytes:
    def repeated(text: str) -> writing.Characters:
        return np.broadcast_to(np.frombuffer(text.encode(), np.uint8), (len(truth.sat), len(text)))

    place = to_geodetic(truth.position_ecef_m)
    epochs_s, epoch = np.unique(truth.time_s, return_inverse=True)
    times = np.array([iso_time(time_s) for time_s in epochs_s], "S19").view(np.uint8).reshape(-1, 19)
    columns = [
        times[epoch],
        repeated(","),
        writing.satellite_names(truth.sat),
        repeated(f",{place.lat_deg:.6f},{place.lon_deg:.6f},{place.height_m:.2f},"),
        writing.fixed_point(truth.azimuth_deg, 7, 3),
        repeated(","),
        writing.fixed_point(truth.elevation_deg, 6, 3),
        repeated(f",{name},"),
        writing.fixed_point(truth.stec_tecu, 8, 3),
        repeated("\n"),
    ]
    return np.hstack(columns).tobytes().replace(b" ", b"")
