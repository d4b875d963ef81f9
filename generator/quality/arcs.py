"""Code against carrier phase along each arc, which needs no model of the ionosphere and no other station.

Two codes and two phases measure one range and one ionosphere, so two combinations of them are constant along
an arc. Each of the four signals moves the two in a ratio of its own, which tells which of them is at fault:

    a metre more in    first code   second code   first phase   second phase
    multipath             +1             0           -4.1          +3.1
    offset                -1            +1           -1            +1        (GPS L1 and L2)
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS, SYSTEMS, system_of
from generator.groups import LEAST_ROWS, SIGMAS_PER_MEDIAN, group_median, group_sum, grown
from generator.series import SlantTec

MULTIPATH, OFFSET = 0, 1
M_PER_TECU = 0.105
"""Between GPS L1 and L2. It is near enough for the other pairs, since only limits are set with it."""
LONGEST_STEP_S = 330.0
_FIRST_NOISE_M, _LEAST_NOISE_M, _NOISE_STEPS = 0.5, 0.1, 60
_SLOW_ECHO_M = 0.15  # near reflectors and antenna patterns, which even a quiet receiver has
_STRAYED_SIGMAS = 2.0
_RECENT_S, _SETTLED_S = 240.0, 3600.0
_LEVEL_RECENT_S, _LEVEL_SETTLED_S = 150.0, 1800.0

_ARC = np.dtype(
    [("arc", np.int64), ("pair", np.int64), ("time_s", float), ("rows", float), ("weight", float),
     ("settled_m", float, 2), ("recent_m", float, 2)]
)  # fmt: skip
_RECEIVER = np.dtype(
    [("steps", float), *((name, float, 2) for name in ("noise_m", "level_m", "recent_m", "settled_m"))]
)
_NEW_RECEIVER = np.array((0, _FIRST_NOISE_M, 0, 0, 0), _RECEIVER)


class Latest(NamedTuple):
    """The last epoch of each station in a step, side by side."""

    station: Ints
    sat: Ints
    time_s: Floats
    arc: Ints
    code_pair: Ints
    elevation_deg: Floats
    phase_tecu: Floats
    code_tecu: Floats
    bias_tecu: Floats
    bias_sigma_tecu: Floats
    multipath_m: Floats

    def rows(self, which: Bools | Ints) -> "Latest":
        return Latest._make(column[which] for column in self)

    @property
    def receiver(self) -> Ints:
        """A number for each station and system."""
        return self.station * len(SYSTEMS) + system_of(self.sat)


def latest(stations: Sequence[int], chunks: Sequence[SlantTec]) -> Latest:
    sizes = [len(chunk.sat) for chunk in chunks]
    columns = (np.concatenate([getattr(chunk, name) for chunk in chunks]) for name in Latest._fields[1:])
    rows = Latest(np.repeat(stations, sizes), *columns)
    # Systems may come at different epochs, so each satellite's own last row is taken.
    if any(chunk.time_s[0] != chunk.time_s[-1] for chunk in chunks):
        cell = rows.station * SATELLITE_SLOTS + rows.sat
        last = len(cell) - 1 - np.unique(cell[::-1], return_index=True)[1]
        rows = rows.rows(last)
    return rows


class Drifts(NamedTuple):
    """The last axis has the multipath combination and the offset, both in metres."""

    sigma_m: Floats
    """By row: the noise of one epoch."""
    followed: Bools
    """By row: it goes on from the row before, with code."""
    surprise_m: Floats
    """By row: against the arc's past, less what its receiver's arcs share."""
    recent_m: Floats
    """By row: the same, over the last minutes."""
    smooth_tecu: Floats
    smooth_sigma_tecu: Floats
    """By row: the code, smoothed by the phase."""
    common_m: Floats
    """By receiver: what all its arcs have gained lately."""
    noise_m: Floats
    """By receiver: at the zenith."""


def is_of_phase(moved_m: Floats) -> Bools:
    """Only a phase moves both combinations the same way, and the first by much more."""
    multipath_m, offset_m = moved_m[..., MULTIPATH], moved_m[..., OFFSET]
    return np.asarray(
        (multipath_m * offset_m > 1.5 * offset_m**2) & (np.abs(multipath_m) < 10 * np.abs(offset_m))
    )


class Arcs:
    def __init__(self) -> None:
        self._arcs = np.zeros((0, SATELLITE_SLOTS), _ARC)
        self._receivers = np.zeros(0, _RECEIVER)

    def restart(self, station: Ints, sat: Ints) -> None:
        self._arcs["arc"][station, sat] = 0

    def settle(self, receivers: Bools) -> None:
        """Take what these have drifted so far as given."""
        self._receivers["settled_m"][receivers] = self._receivers["recent_m"][receivers]

    def update(self, rows: Latest) -> Drifts:
        self._arcs = grown(self._arcs, rows.station.max() + 1)
        self._receivers = grown(self._receivers, len(self._arcs) * len(SYSTEMS), _NEW_RECEIVER)
        held, receiver, own = self._arcs[rows.station, rows.sat], rows.receiver, self._receivers
        step_s = rows.time_s - held["time_s"]
        goes_on = (held["arc"] == rows.arc) & (held["pair"] == rows.code_pair) & (step_s <= LONGEST_STEP_S)
        growth = 0.3 + 0.7 / np.sin(np.radians(np.maximum(rows.elevation_deg, 3)))  # of noise, lower down
        measured_m = np.column_stack([rows.multipath_m, M_PER_TECU * (rows.code_tecu - rows.phase_tecu)])
        surprise_m = measured_m - own["level_m"][receiver] - held["settled_m"]
        known = goes_on[:, None] & np.isfinite(surprise_m)
        surprise_m = np.where(known, surprise_m, 0)

        spread = growth * np.sqrt(1 + 1 / np.maximum(held["rows"] * goes_on, 1))
        sigma_m = np.hypot(own["noise_m"][receiver] * spread[:, None], _SLOW_ECHO_M)
        surprise_m -= known * self._follow_receivers(receiver, surprise_m, known, spread, step_s)[receiver]

        # A spike counts only up to a limit. An arc that has strayed keeps its mean until it comes back.
        tamed_m = np.clip(surprise_m, -4 * sigma_m, 4 * sigma_m)
        strayed = (np.abs(held["recent_m"]) > _STRAYED_SIGMAS * sigma_m) | (tamed_m != surprise_m)
        weight = growth**-2
        held["weight"] = weight + np.where(goes_on, held["weight"] * np.exp(-np.abs(step_s) / _SETTLED_S), 0)
        settled_m = held["settled_m"] + ~strayed * tamed_m * (weight / held["weight"])[:, None]
        fresh_m = measured_m - own["level_m"][receiver]
        held["settled_m"] = np.where(known, settled_m, fresh_m)
        share = np.minimum(step_s / _RECENT_S, 0.5)[:, None]
        held["recent_m"] = known * (held["recent_m"] + share * (tamed_m - held["recent_m"]))
        held["rows"] = 1 + held["rows"] * goes_on
        held["arc"], held["pair"], held["time_s"] = rows.arc, rows.code_pair, rows.time_s
        self._arcs[rows.station, rows.sat] = held

        offset_m = held["settled_m"][:, OFFSET] + own["level_m"][receiver, OFFSET]
        # Echoes last for minutes, so only about every fifth row is news.
        smooth_sigma_m = own["noise_m"][receiver, OFFSET] / np.sqrt(np.maximum(held["weight"] / 5, weight))
        return Drifts(
            sigma_m=sigma_m,
            followed=known[:, OFFSET],
            surprise_m=surprise_m,
            recent_m=held["recent_m"],
            smooth_tecu=rows.phase_tecu + offset_m / M_PER_TECU,
            smooth_sigma_tecu=smooth_sigma_m / M_PER_TECU,
            common_m=own["recent_m"] - own["settled_m"],
            noise_m=own["noise_m"],
        )

    def _follow_receivers(
        self, receiver: Ints, surprise_m: Floats, known: Bools, spread: Floats, step_s: Floats
    ) -> Floats:
        """Follow each receiver's level and noise. Returns the step of its level."""
        own = self._receivers
        cells, shape = 2 * len(own), (len(own), 2)
        row, column = np.nonzero(known)
        cell, value_m, spread = 2 * receiver[row] + column, surprise_m[known], spread[row]
        enough = np.bincount(cell, minlength=cells) >= LEAST_ROWS

        # The median, then a weighted mean in which no row is far from it.
        middle_m = group_median(cell, value_m, cells)
        limit_m = 2 * own["noise_m"].ravel()[cell] * spread
        apart_m, weight = value_m - middle_m[cell], spread**-2
        pull_m = group_sum(cell, weight * np.clip(apart_m, -limit_m, limit_m), cells)
        moved_m = (enough * (middle_m + pull_m / np.maximum(group_sum(cell, weight, cells), 1e-9))).reshape(
            shape
        )
        seen_m = SIGMAS_PER_MEDIAN * group_median(
            cell, np.abs(value_m - moved_m.ravel()[cell]) / spread, cells
        )

        enough = enough.reshape(shape)
        own["steps"] = np.minimum(own["steps"] + enough.any(axis=1), _NOISE_STEPS)
        # A receiver may step its clock in the code alone, or its code bias. Neither is a drift.
        stepped = (np.abs(moved_m) > 0.3 + 3 * own["noise_m"]).any(axis=1, keepdims=True)
        own["noise_m"] += enough * (seen_m.reshape(shape) - own["noise_m"]) / (1 + own["steps"][:, None])
        own["noise_m"] = np.maximum(own["noise_m"], _LEAST_NOISE_M)
        own["level_m"] += moved_m
        usual_s = float(step_s[row].max(initial=0))
        for name, memory_s in (("recent_m", _LEVEL_RECENT_S), ("settled_m", _LEVEL_SETTLED_S)):
            share = np.maximum(min(usual_s / memory_s, 0.5), 1 / (1 + own["steps"] ** 2))[:, None]
            own[name] += stepped * moved_m
            own[name] += enough * share * (own["level_m"] - own[name])
        return np.asarray(moved_m)
