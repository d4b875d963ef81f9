"""From stations' rows to what one filter step measures: phase increments and averaged code."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.groups import grown
from generator.series import SlantTec

LONGEST_INCREMENT_S = 330.0  # five-minute data, and one step to spare
_COPIED = (
    "time_s", "arc", "azimuth_deg", "elevation_deg", "phase_tecu",
    "code_pair", "bias_tecu", "bias_sigma_tecu",
)  # fmt: skip
_SUMS = ("offset_sum_tecu", "offset_count", "settled_sum_tecu", "settled_count")
FIELDS = _COPIED + _SUMS


class LatestRows:
    """Named planes of a (field, satellite, station) array: the latest row of each station and satellite.

    The offset is code less phase. It is summed since the last code update, and, as "settled", before it.
    """

    def __init__(self, planes: Floats) -> None:
        self.planes = planes

    def __getitem__(self, name: str) -> Floats:
        return np.asarray(self.planes[FIELDS.index(name)])

    def offset_tecu(self) -> Floats:
        """The mean of code less phase since the last code update; 0 where there was no code."""
        return self["offset_sum_tecu"] / np.maximum(self["offset_count"], 1)


@dataclass(frozen=True)
class Epoch:
    """Arrays are (satellite, station). Entries that are not ``fresh`` hold harmless leftovers."""

    sats: Ints
    now: LatestRows
    before: LatestRows
    fresh: Bools
    followed: Bools
    """Fresh, and with a row in a recent step."""
    continued: Bools
    """Followed, and on the same arc."""
    has_code: Bools
    """Fresh, and with code since the last code update."""


class Tracks:
    """Collects rows between filter steps."""

    def __init__(self) -> None:
        self._now: Floats = np.zeros((len(FIELDS), SATELLITE_SLOTS, 0))
        self._before = self._now.copy()

    def keep(self, columns: Ints) -> None:
        self._now, self._before = self._now.take(columns, axis=2), self._before.take(columns, axis=2)

    def clear(self, stations: Bools) -> None:
        self._now[..., stations] = self._before[..., stations] = 0

    def add(self, columns: Sequence[int], chunks: Sequence[SlantTec]) -> None:
        """Take in one chunk for each of the given station columns."""
        rows = {name: np.concatenate([getattr(c, name) for c in chunks]) for name in (*_COPIED, "code_tecu")}
        width = max(self._now.shape[2], max(columns) + 1)
        self._now, self._before = grown(self._now, width, axis=2), grown(self._before, width, axis=2)
        cell = np.concatenate([c.sat * width + column for column, c in zip(columns, chunks, strict=True)])
        flat = self._now.reshape(len(FIELDS), -1)
        now = LatestRows(flat)
        usable = np.flatnonzero((rows["time_s"] > now["time_s"][cell]) & np.isfinite(rows["phase_tecu"]))
        cells, from_end = np.unique(cell[usable][::-1], return_index=True)
        last = usable[::-1][from_end]
        # Sums of code less phase hold only while both the arc and the code signals stay the same.
        changed = rows["arc"][last] != now["arc"][cells]
        changed |= rows["code_pair"][last] != now["code_pair"][cells]
        flat[len(_COPIED) :, cells[changed]] = 0
        flat[: len(_COPIED), cells] = [rows[name][last] for name in _COPIED]

        offset_tecu = rows["code_tecu"] - rows["phase_tecu"]
        same = (rows["arc"] == now["arc"][cell]) & (rows["code_pair"] == now["code_pair"][cell])
        summed = usable[(same & np.isfinite(offset_tecu))[usable]]
        np.add.at(now["offset_sum_tecu"], cell[summed], offset_tecu[summed])
        np.add.at(now["offset_count"], cell[summed], 1)

    def close_epoch(self, time_s: float, mask_deg: float) -> Epoch:
        now, before = LatestRows(self._now), LatestRows(self._before)
        is_new = now["time_s"] > np.maximum(before["time_s"], time_s - LONGEST_INCREMENT_S)
        fresh = is_new & (now["elevation_deg"] >= mask_deg)
        sats = np.flatnonzero(fresh.any(axis=1))
        now, before, fresh = LatestRows(self._now[:, sats]), LatestRows(self._before[:, sats]), fresh[sats]
        followed = fresh & (now["time_s"] - before["time_s"] <= LONGEST_INCREMENT_S)
        self._before[:, sats] = now.planes
        continued = followed & (now["arc"] == before["arc"])
        return Epoch(sats, now, before, fresh, followed, continued, fresh & (now["offset_count"] > 0))

    def settle_code(self, forget: Bools) -> None:
        """Start a new code interval. Older ones count half, and for stations in ``forget`` not at all."""
        now = LatestRows(self._now)
        for recent, settled in (("offset_sum_tecu", "settled_sum_tecu"), ("offset_count", "settled_count")):
            now[settled][:] = np.where(forget, 0, now[settled] / 2 + now[recent])
            now[recent][:] = 0

    def state(self) -> dict[str, NDArray[Any]]:
        cells = np.flatnonzero(LatestRows(self._now)["time_s"])
        now, before = (planes.reshape(len(FIELDS), -1)[:, cells] for planes in (self._now, self._before))
        return {"track_cells": cells, "track_now": now, "track_before": before}

    def restore(self, state: dict[str, NDArray[Any]], stations: int) -> None:
        self._now, self._before = np.zeros((2, len(FIELDS), SATELLITE_SLOTS, stations))
        for planes, name in ((self._now, "track_now"), (self._before, "track_before")):
            planes.reshape(len(FIELDS), -1)[:, state["track_cells"]] = state[name]
