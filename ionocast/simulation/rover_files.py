"""The rover that ``simulate`` is asked for, and its files."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError, argument, check_range, notes
from formats.files.atomic import atomic_file, write_atomic
from formats.gnss.time import iso_time
from formats.rinex import writing
from formats.tracks.reading import read_fixes
from generator.geometry import to_ecef_m, to_geodetic
from ionocast.simulation.network import Simulation
from ionocast.simulation.routes import MOTIONS, east_of, given_route, made_route
from ionocast.simulation.rover import Rover
from ionocast.simulation.tracking import SKIES

FILES = ("rover.rnx", "rover.ubx", "rover.rtcm3", "rover.nmea", "truth.csv")
_MOST_EPOCHS = 43_200  # the log is made in memory
_RATES_HZ = (1, 2, 4, 5, 10)


def planned_rover(
    simulation: Simulation,
    motion: str | os.PathLike[str],
    *,
    sky: str = "open",
    minutes: float | None = None,
    distance_km: float = 3.0,
    rate_hz: int = 1,
) -> Rover:
    """One that logs until the run ends. In its ``simulation``, satellites fail during the log."""
    if sky not in SKIES:
        raise IonocastError(f"{argument('rover_sky', sky)} is not understood; choose {' or '.join(SKIES)}")
    if rate_hz not in _RATES_HZ:
        raise IonocastError(f"{argument('rover_hz', rate_hz)} is not offered; choose 1, 2, 4, 5 or 10")
    check_range("rover_km", distance_km, 0, 4000)
    check_range("rover_minutes", minutes, 0.5, max(60 * simulation.hours, 0.5))
    run_s = simulation.end_s - simulation.start_s
    if motion in MOTIONS:
        span_s = min(round(60 * (minutes or 30)), run_s)
        start_m = east_of(simulation.positions_ecef_m[0], distance_km)
        route = made_route(str(motion), start_m, span_s, simulation.random(3003))
    else:
        if not Path(motion).exists():
            raise IonocastError(
                f"{argument('rover', str(motion))} is no file, nor one of {', '.join(MOTIONS)}"
            )
        time_s, ecef_m = _read_track(motion)
        span_s = min(int(np.ptp(time_s)) + 1, round(60 * minutes) if minutes else 10**9)
        if not 30 <= span_s <= run_s:
            raise IonocastError(
                f"{motion} lasts {span_s} s; give a track of 30 s or more, and "
                f"{argument('hours')} or {argument('rover_minutes')} so that it fits the run"
            )
        route = given_route(time_s, ecef_m)
        if simulation.centre_deg is None:
            lat_deg, lon_deg, _ = to_geodetic(east_of(ecef_m[0], -distance_km))
            simulation = replace(simulation, centre_deg=(float(lat_deg), float(lon_deg)))
        notes.info(f"the rover follows {motion} from {iso_time(simulation.end_s - span_s)}")
    if span_s * rate_hz > _MOST_EPOCHS:
        raise IonocastError(
            f"the rover would log over {_MOST_EPOCHS:,} epochs; "
            f"lower {argument('rover_minutes')} or {argument('rover_hz')}"
        )
    simulation = replace(simulation, satellites_fail_s=simulation.end_s - span_s // 2)
    return Rover(simulation, simulation.end_s - span_s + np.arange(span_s * rate_hz) / rate_hz, route, sky)


def _read_track(path: str | os.PathLike[str]) -> tuple[Floats, Floats]:
    """Its heights are taken as above the ellipsoid, or as 0 if it has none."""
    fixes = read_fixes(path)
    rows = np.flatnonzero(np.isfinite(fixes.place[:, 0] + fixes.time_s))
    if not len(rows):
        raise IonocastError(f"{path} has no times, so the rover's pace is unknown; give a track with times")
    time_s, first = np.unique(fixes.time_s[rows], return_index=True)
    place = np.nan_to_num(fixes.place[rows[first]])
    return time_s, place if fixes.cartesian else to_ecef_m(*place.T)


def write_rover(rover: Rover, folder: Path, comments: Sequence[str]) -> list[Path]:
    paths = rinex, *logs, truth = [folder / name for name in FILES]
    observations, interval_s = rover.observations, round(rover.epochs_s[1] - rover.epochs_s[0], 3)
    if not len(observations.sat):
        raise IonocastError(f"the rover sees no satellite; add to {argument('systems')}")
    header = writing.observation_header(observations, rover.signals, interval_s, comments, "NON_GEODETIC")
    write_atomic(rinex, header + writing.observation_epochs(observations, rover.signals))
    for path, epochs in zip(logs, (rover.ubx, rover.rtcm, rover.nmea), strict=True):
        with atomic_file(path) as file:
            file.writelines(content for _, content in epochs())
    rows = zip(map(iso_time, rover.epochs_s), *rover.true_m.T, strict=True)
    write_atomic(
        truth, "time,x_m,y_m,z_m\n" + "".join(f"{t},{x:.4f},{y:.4f},{z:.4f}\n" for t, x, y, z in rows)
    )
    return paths
