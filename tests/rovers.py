"""Single-frequency receivers for tests and benchmarks: real recordings, and added motion."""

import csv
import math
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ionocast
from formats.arrays import rms
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.time import gps_seconds
from generator.geometry import local_axes, to_geodetic
from generator.pseudoranges import open_carrier_hz
from ionocast.locating.choices import Choices
from ionocast.locating.locator import Locator, at_their_stamps

SETTLING_S = 600
_TRUTH_GAP_S = 1.5  # a true track has a row each second; across a missing one, a turning car is a metre off


class Recording(NamedTuple):
    """A receiver's log, the folder of that day's stations and ephemerides, and where the antenna was."""

    name: str
    path: Path
    stations: Path
    scored_from_s: float
    scored_to_s: float
    truth_m: np.ndarray
    """One surveyed mark, or a row for each of ``truth_time_s``."""
    truth_time_s: np.ndarray | None = None

    def stream(self):
        return _stream(self.stations)

    def navigation(self):
        return ionocast.gather(self.stations).files["navigation"]

    def read(self):
        """The observations, and the orbits of the navigation files and of the log itself."""
        inputs = ionocast.gather([self.path, *self.navigation()])
        return inputs.observations(inputs.stations[0]), inputs.orbits

    def true_m(self, time_s):
        """A row for each time; NaN where a true track has a gap."""
        if (known_s := self.truth_time_s) is None:
            return np.broadcast_to(self.truth_m, (len(time_s), 3))
        between_m = np.column_stack([np.interp(time_s, known_s, axis_m) for axis_m in self.truth_m.T])
        edges_s = np.r_[-math.inf, known_s, math.inf]
        before_s = edges_s[np.searchsorted(edges_s, time_s, "right") - 1]
        after_s = edges_s[np.searchsorted(edges_s, time_s, "left")]
        return np.where((after_s - before_s <= _TRUTH_GAP_S)[:, None], between_m, np.nan)

    def scored(self, time_s):
        """Which epochs count: all within the span that have a truth."""
        within = (time_s >= self.scored_from_s) & (time_s <= self.scored_to_s)
        return within & np.isfinite(self.true_m(time_s)[:, 0])

    def score(self, track, true_m=None):
        """``true_m`` has a row for each epoch, and stands in for the truth where motion was added."""
        rows = self.scored(track.time_s)
        true_m = self.true_m(track.time_s) if true_m is None else true_m
        return score(track.rows(rows), true_m[rows], self.scored_from_s)


class Score(NamedTuple):
    rms_m: float
    fixed: float
    within_three_sigma: float
    sigma_rms_m: float


def recordings(data):
    """The nine u-blox recordings in Paris, scored from ten minutes after set-up until the antenna left."""
    return [
        Recording(
            name=Path(row["file"]).name.partition(".")[0],
            path=data / row["set"] / row["file"],
            stations=data / row["set"] / "stations",
            scored_from_s=_time_s(row["from"]) + SETTLING_S,
            scored_to_s=_time_s(row["to"]),
            truth_m=_place_m(row),
        )
        for row in _rows(data / "paris-rovers.csv")
    ]


def kamakura(data):
    """A vehicle with a geodetic receiver, scored after two minutes. Its truth is good to 5 cm."""
    return _moving(data / "kamakura-2021-265", "SEPT265G.21O.gz", settling_s=120)


def shanghai(data):
    """A walk with a cheap module and poor signals, scored whole. Its truth is good only to about 3 m."""
    return _moving(data / "shanghai-2023-139", "rover.rtcm3.gz", settling_s=0)


def _moving(folder, log, settling_s):
    rows = _rows(folder / "truth.csv")
    time_s = np.array([_time_s(row["time"]) for row in rows])
    return Recording(
        name=folder.name.partition("-")[0],
        path=folder / "rovers" / log,
        stations=folder / "stations",
        scored_from_s=time_s[0] + settling_s,
        scored_to_s=time_s[-1],
        truth_m=np.array([_place_m(row) for row in rows]),
        truth_time_s=time_s,
    )


def _rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def _time_s(text):
    return gps_seconds(datetime.fromisoformat(text))


def _place_m(row):
    return np.array([float(row[f"{axis}_m"]) for axis in "xyz"])


@cache
def _stream(stations):
    return ionocast.generate(stations, workers=1)


def track_of(observations, orbits, stream, **choices):
    """What ``locate`` gives, from data in memory."""
    return Locator(Choices(**choices), at_their_stamps(stream)).update(observations, orbits)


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
