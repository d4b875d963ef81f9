"""Single-frequency receivers for tests and benchmarks: the real u-blox recordings, and added motion."""

import csv
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from formats.arrays import rms
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.time import gps_seconds
from generator.geometry import local_axes, to_geodetic
from generator.pseudoranges import open_carrier_hz
from ionocast.locating.choices import Choices
from ionocast.locating.positioning import Positioner
from ionocast.locating.streamed import Replay, Streamed

SETTLING_S = 600


class Recording(NamedTuple):
    name: str
    path: Path
    stations: Path
    scored_from_s: float
    mark_m: np.ndarray


class Score(NamedTuple):
    rms_m: float
    fixed: float
    within_three_sigma: float
    sigma_rms_m: float


def recordings(data):
    with (data / "paris-rovers.csv").open() as file:
        return [
            Recording(
                name=Path(row["file"]).name.partition(".")[0],
                path=data / row["set"] / row["file"],
                stations=data / row["set"] / "stations",
                scored_from_s=gps_seconds(datetime.fromisoformat(row["from"])) + SETTLING_S,
                mark_m=np.array([float(row[f"{axis}_m"]) for axis in "xyz"]),
            )
            for row in csv.DictReader(file)
        ]


def track_of(observations, orbits, stream, **choices):
    """What ``locate`` gives, from data in memory."""
    chosen = Choices(**choices)
    positioner = Positioner(Streamed(Replay(stream, chosen.key), chosen.best), code_only=chosen.code_only)
    return positioner.update(chosen.signals(observations, orbits), orbits)


def score(track, true_m, from_s):
    """``true_m`` is one place, or one for each epoch."""
    scored = track.time_s >= from_s
    error_m = np.linalg.norm(track.position_ecef_m - true_m, axis=1)[scored & track.fixed]
    sigma_m = track.sigma_m[scored & track.fixed]
    return Score(rms(error_m), track.fixed[scored].mean(), np.mean(error_m <= 3 * sigma_m), rms(sigma_m))


def drive_m(time_s, start_m):
    """A figure of eight 600 m long, at up to 21 m/s and 1.5 m/s^2, over bumps of 2 m."""
    turn_rad = time_s % 86_400 / 20
    local_m = np.column_stack([300 * np.sin(turn_rad), 150 * np.sin(2 * turn_rad), 2 * np.sin(7 * turn_rad)])
    return start_m + local_m @ local_axes(*to_geodetic(start_m)[:2])


def driven(observations, orbits, start_m):
    """The first frequency as it would be on ``drive_m``, with the noise and multipath that it had."""
    time_s, sat = observations.time_s, observations.sat

    def longer_m(later_s):
        satellite_m = orbits.position_m(sat, time_s + later_s - 0.075)
        ends_m = (drive_m(time_s + later_s, start_m), start_m)
        moving_m, standing_m = (np.linalg.norm(satellite_m - end_m, axis=1) for end_m in ends_m)
        return moving_m - standing_m

    cycles_per_m = open_carrier_hz(sat, time_s, orbits) / LIGHT_M_S
    change_m, rate_m_s = longer_m(0), (longer_m(1 / 16) - longer_m(-1 / 16)) * 8
    changes = {"C": change_m, "L": change_m * cycles_per_m, "D": -rate_m_s * cycles_per_m, "S": 0}
    values = {name: old + changes[name[0]] for name, old in observations.values.items()}
    return replace(observations, values=values)
